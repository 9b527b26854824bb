//! What must hold after each phase besides the live graph: stretches, free pointers, the free list,
//! and cells left alone.

use std::ops::Range;

use gcdiff_naive::{Kind, Layout};

use super::cells::{Header, Memory, Word};
use super::graph::Inspection;
use crate::check::Violation;
use crate::check::expectation::{Expectation, When};
use crate::check::flaw::{Checked, Site, flaw};
use crate::subject::{GUARD_CELLS, Phase, Reported};

/// Lists the cells that `phase` has no reason to read, let alone write.
pub(crate) fn off_limits(
    expected: &Expectation,
    phase: Phase,
    makes_dead_wood: bool,
    cells: &mut Vec<Range<usize>>,
) {
    let geometry = expected.geometry;
    let free = expected.before.free();
    cells.clear();
    match phase {
        Phase::Mark | Phase::Unthread => {
            let mut add = |more: Range<usize>| match cells.last_mut() {
                Some(last) if last.end == more.start => last.end = more.end,
                _ => cells.push(more),
            };
            for object in expected.before.objects() {
                let is_live = expected.live.contains(object.id);
                if !is_live
                    && phase == Phase::Mark
                    && (!makes_dead_wood || object.kind == Kind::Pair)
                {
                    add(object.cell..object.end());
                } else if !is_live || object.kind == Kind::Raw {
                    add(object.body()..object.end());
                }
            }
            expected.before.free_pairs().for_each(|pair| add(pair..pair + 2));
            add(free + usize::from(phase == Phase::Unthread)..geometry.first_pair());
        }
        Phase::Sweep => cells.push(0..geometry.first_pair()),
        Phase::Collect => cells.push(free + 1..geometry.first_pair()),
        _ => cells.extend([0..geometry.roots, free + 1..geometry.cells()]),
    }
}

impl Inspection<'_> {
    /// The guards and `cells` must be as they were in `previous`.
    pub(crate) fn check_untouched(&self, previous: &Memory, cells: &[Range<usize>]) -> Checked {
        let old = &previous.words;
        let new = &self.memory.words;
        let guards = [0..GUARD_CELLS, new.len() - GUARD_CELLS..new.len()];
        for words in cells
            .iter()
            .map(|cells| cells.start + GUARD_CELLS..cells.end + GUARD_CELLS)
            .chain(guards)
        {
            if old[words.clone()] == new[words.clone()] {
                continue;
            }
            let word = words.clone().find(|&word| old[word] != new[word]).unwrap_or(words.start);
            let cell = word as isize - GUARD_CELLS as isize;
            let is_new_mark =
                self.phase == Phase::Mark && old[word].is_multiple_of(2) && new[word] % 2 == 1;
            if is_new_mark && self.expected.dead().any(|object| object.cell as isize == cell) {
                return self.flaw_at(
                    Violation::Liveness,
                    cell,
                    "no mark, as it is unreachable".into(),
                    "a mark".into(),
                );
            }
            let expected = format!("{}, as before", self.describe_bits(old[word]));
            return self.flaw_at(
                Violation::StrayWrite,
                cell,
                expected,
                self.describe_bits(new[word]),
            );
        }
        Ok(())
    }

    /// What is left alone must be whole chunks, with all the dead wood among them and no other garbage.
    pub(crate) fn check_settled(&self, may_settle: bool) -> Checked {
        let Expectation { survivors, after, geometry, .. } = self.expected;
        let settled = self.settled;
        let has_all_wood = after.dead_wood().last().is_none_or(|chunk| chunk.end() < settled);
        if settled == 0 || settled == geometry.roots && has_all_wood {
            return Ok(());
        }
        let mut places =
            survivors.iter().zip(after.objects()).filter(|(old, _)| old.kind != Kind::Pair);
        if may_settle && has_all_wood && places.any(|(old, new)| old == new && old.end() == settled)
        {
            return Ok(());
        }
        let expected = if may_settle {
            "the end of a chunk with no garbage below it"
        } else {
            "the first chunk"
        };
        flaw(
            self.phase,
            Violation::Liveness,
            Site::Other("the end of the settled chunks"),
            expected,
            format!("cell {settled}"),
        )
    }

    pub(crate) fn check_stretches(&self) -> Checked {
        self.expected.stretches.iter().try_for_each(|stretch| {
            let header = Word::Header(Header { size: stretch.span - 1, is_raw: true });
            if self.memory.word(stretch.cell) == header && !self.memory.is_marked(stretch.cell) {
                return Ok(());
            }
            self.wrong(Violation::Stretch, stretch.cell, self.describe(header))
        })
    }

    pub(crate) fn check_free_pointer(&self, reported: Reported) -> Checked {
        let Expectation { before, after, .. } = *self.expected;
        let compare = |what, expected: usize, found: Option<usize>| {
            if found == Some(expected) {
                return Ok(());
            }
            let found = found.map_or("none".into(), |found| format!("cell {found}"));
            flaw(
                self.phase,
                Violation::FreePointer,
                Site::Other(what),
                format!("cell {expected}"),
                found,
            )
        };
        let layout = if self.phase.objects_lie() == When::Before { before } else { after };
        compare("the free pointer", layout.free(), Some(reported.free))?;
        if self.phase != Phase::Unthread {
            return Ok(());
        }
        compare("the future free pointer", after.free(), reported.future_free)
    }

    pub(crate) fn check_free_pairs(&self, reported: Reported) -> Checked {
        match self.phase {
            Phase::Mark | Phase::Unthread => Ok(()),
            Phase::Before => self.check_free_list(self.expected.before, reported.free_pair),
            _ => self.check_free_list(self.expected.after, reported.free_pair),
        }
    }

    fn check_free_list(&self, layout: &Layout, head: Option<usize>) -> Checked {
        let number = |cell: usize| (cell - self.expected.geometry.first_pair()) / 2;
        let describe = |pair: Option<usize>| {
            pair.map_or("the end of the list".into(), |pair| format!("pair {pair}"))
        };
        let mut pairs = layout.free_pairs().peekable();
        let first = pairs.peek().copied().map(number);
        if head != first {
            return flaw(
                self.phase,
                Violation::FreeList,
                Site::Other("the head of the free list"),
                describe(first),
                describe(head),
            );
        }
        while let Some(pair) = pairs.next() {
            let next = pairs.peek().copied();
            let expected = next.map_or(Word::Atom(0), |next| Word::Pointer(next as isize));
            if self.memory.word(pair) != expected || self.memory.is_marked(pair) {
                return self.wrong(Violation::FreeList, pair, describe(next.map(number)));
            }
        }
        Ok(())
    }
}
