//! Making frames from the oracle's heap and the subject's memory. The checks do not use it.

use std::collections::BTreeSet;

use gcdiff_naive::{Heap, Kind, Placed, Value};

use super::snapshot::{Cell, Content, Detail, Frame, Held};
use crate::check::expectation::{Expectation, Occasion, When};
use crate::check::memory::{Memory, Word, steadied};
use crate::limits;
use crate::run::Seen;
use crate::subject::Phase;

#[derive(Clone, Copy, Default)]
struct Entry {
    owner: Option<Placed>,
    held: Option<Held>,
    /// Whether it is a word of a raw body, or inside a stretch.
    is_bits: bool,
}

/// The oracle's memory after one phase.
pub(super) struct Sheet<'a> {
    expected: &'a Expectation<'a>,
    phase: Phase,
    base: u64,
    settled: usize,
    entries: Vec<Entry>,
}

impl<'a> Sheet<'a> {
    pub(super) fn new(
        expected: &'a Expectation<'a>,
        phase: Phase,
        base: u64,
        seen: Option<&Seen>,
    ) -> Self {
        let memory = seen.map(|seen| seen.memory);
        let settled = seen.and_then(|seen| seen.reported.settled).unwrap_or(0);
        let mut sheet = Self {
            expected,
            phase,
            base,
            settled,
            entries: vec![Entry::default(); expected.geometry.cells()],
        };
        let whole = expected.whole.expect("a traced run keeps the whole heap");
        for (slot, &value) in whole.roots().iter().enumerate() {
            sheet.put(slot, sheet.content(value), false);
        }
        for &object in sheet.objects() {
            sheet.put_object(object, whole);
        }
        match phase {
            Phase::Mark => sheet.put_threads(memory),
            Phase::Unthread | Phase::Sweep => {
                for stretch in &expected.stretches {
                    sheet.put(
                        stretch.cell,
                        Content::Header { size: stretch.span - 1, raw: true },
                        false,
                    );
                    sheet.entries[stretch.cell].is_bits = false;
                }
            }
            _ => {}
        }
        let is_swept = matches!(phase, Phase::Sweep | Phase::Compact | Phase::Collect);
        let mut free_pairs =
            if is_swept { expected.after } else { expected.before }.free_pairs().peekable();
        while let Some(pair) = free_pairs.next() {
            sheet.entries[pair..pair + 2].fill(Entry::default());
            sheet.put(
                pair,
                free_pairs.peek().map_or(Content::Atom(0), |&next| Content::Pointer(next as isize)),
                false,
            );
        }
        sheet
    }

    fn objects(&self) -> &'a [Placed] {
        if self.phase.objects_lie() == When::Before {
            self.expected.before
        } else {
            self.expected.after
        }
        .objects()
    }

    fn put(&mut self, cell: usize, content: Content, is_marked: bool) {
        self.entries[cell].held = Some(Held { content, is_marked });
    }

    /// A value of a root or a survivor.
    fn content(&self, value: Value) -> Content {
        match value {
            Value::Atom(atom) => Content::Atom(atom),
            Value::Ref(id) => {
                Content::Pointer(self.expected.place(id, self.phase.pointers_name()).cell as isize)
            }
        }
    }

    fn put_object(&mut self, object: Placed, whole: &Heap) {
        let is_live = self.expected.live.contains(object.id);
        let is_in_stretch =
            !is_live && object.kind != Kind::Pair && self.phase.pointers_name() == When::After;
        self.entries[object.cell..object.end()].fill(Entry {
            owner: Some(object),
            held: None,
            is_bits: is_in_stretch,
        });
        if is_in_stretch {
            return;
        }
        let is_marked = is_live && self.phase.leaves_marked(object, self.settled);
        if object.kind != Kind::Pair {
            self.put(
                object.cell,
                Content::Header { size: object.len, raw: object.kind == Kind::Raw },
                is_marked,
            );
        }
        for (cell, &value) in (object.body()..).zip(whole.fields(object.id)) {
            self.entries[cell].is_bits = object.kind == Kind::Raw;
            let content = match value {
                Value::Atom(bits) if object.kind == Kind::Raw => {
                    Content::Bits(steadied(bits as u64, self.base))
                }
                Value::Ref(id) if !is_live => {
                    let target =
                        whole.position(id).map(|position| self.expected.before.objects()[position]);
                    Content::Pointer(target.map_or(-1, |target| target.cell as isize))
                }
                _ => self.content(value),
            };
            self.put(cell, content, is_marked && cell == object.cell);
        }
    }

    /// A thread may be in any order, so each follows the subject's for as long as that is right.
    fn put_threads(&mut self, memory: Option<&Memory>) {
        let settled = self.settled;
        let mut referrers = vec![BTreeSet::new(); self.expected.survivors.len()];
        for (slot, value) in self.expected.live_slots() {
            if let Value::Ref(id) = value {
                referrers[self.expected.position(id)].insert(slot);
            }
        }
        for (chunk, mut slots) in self
            .expected
            .survivors
            .iter()
            .zip(referrers)
            .filter(|&(&object, _)| Phase::Mark.leaves_threaded(object, settled))
        {
            let mut cell = chunk.cell;
            loop {
                let chosen = memory.and_then(|memory| {
                    if let Word::Link(slot, _) = memory.word(cell) {
                        slots.take(&slot)
                    } else {
                        None
                    }
                });
                let next = chosen.or_else(|| slots.pop_first());
                let header = Content::Header { size: chunk.len, raw: chunk.kind == Kind::Raw };
                let is_marked = self.entries[cell].held.is_some_and(|held| held.is_marked);
                self.put(cell, next.map_or(header, Content::Link), is_marked);
                let Some(next) = next else { break };
                cell = next;
            }
        }
    }

    fn cell(
        &self,
        index: isize,
        memory: Option<&Memory>,
        flawed: Option<isize>,
    ) -> (Entry, Option<Held>, bool) {
        let entry = usize::try_from(index)
            .ok()
            .and_then(|cell| self.entries.get(cell).copied())
            .unwrap_or_default();
        let found = memory.map(|memory| {
            let cell = index as usize;
            let content = match memory.word(cell) {
                _ if entry.is_bits => Content::Bits(steadied(memory.bits(cell), self.base)),
                Word::Atom(atom) => Content::Atom(atom),
                Word::Pointer(target) => Content::Pointer(target),
                Word::Header(header) => Content::Header { size: header.size, raw: header.is_raw },
                Word::Link(slot, _) => Content::Link(slot),
            };
            Held { content, is_marked: !entry.is_bits && memory.is_marked(cell) }
        });
        let differs = entry.held.zip(found).is_some_and(|(expected, found)| expected != found);
        (entry, found, differs || flawed == Some(index))
    }

    pub(super) fn frame(
        &self,
        seen: Option<&Seen>,
        flawed: Option<isize>,
        detail: Detail,
    ) -> Frame {
        let Expectation { geometry, labels, live, before, after, .. } = *self.expected;
        let memory = seen.map(|seen| seen.memory);
        let expected_free =
            if self.phase.objects_lie() == When::Before { before } else { after }.free();
        let end = seen.map_or(0, |seen| seen.reported.free).clamp(expected_free, geometry.limit());
        let mut indices: Vec<isize> = (0..end)
            .chain(geometry.first_pair()..geometry.cells())
            .map(|cell| cell as isize)
            .collect();
        if let Some((flawed, Err(position))) =
            flawed.map(|flawed| (flawed, indices.binary_search(&flawed)))
        {
            indices.insert(position, flawed);
        }
        if detail == Detail::Excerpt {
            indices = self.excerpt(&indices, memory, flawed);
        }
        let cells = indices.into_iter().map(|index| {
            let (entry, found, is_wrong) = self.cell(index, memory, flawed);
            let owner = match entry.owner {
                Some(object) => labels.object(object.id).into_owned(),
                None if (0..geometry.roots as isize).contains(&index) => {
                    labels.root(index as usize).into_owned()
                }
                None => String::new(),
            };
            let is_garbage = entry.owner.is_some_and(|object| !live.contains(object.id));
            Cell { index, owner, is_garbage, expected: entry.held, found, is_wrong }
        });
        Frame {
            collection: self.expected.collection,
            is_repeat: self.expected.occasion == Occasion::Again,
            phase: self.phase,
            roots: geometry.roots,
            max_size: geometry.max_size,
            first_pair: geometry.first_pair(),
            pairs: geometry.pairs,
            expected_free,
            pointers: seen.map(|seen| seen.reported),
            cells: cells.collect(),
            steps: seen
                .iter()
                .flat_map(|seen| &seen.steps)
                .map(|&(rule, cell)| (rule.name().into(), cell))
                .collect(),
        }
    }

    fn excerpt(
        &self,
        indices: &[isize],
        memory: Option<&Memory>,
        flawed: Option<isize>,
    ) -> Vec<isize> {
        let cell = |index| self.cell(index, memory, flawed);
        // Free pairs say nothing unless they are wrong.
        let is_free_pair = |index: isize| {
            index >= self.expected.geometry.first_pair() as isize && cell(index).0.owner.is_none()
        };
        let eventful: Vec<isize> = indices
            .iter()
            .copied()
            .filter(|&index| !is_free_pair(index) || cell(index).2)
            .collect();
        if eventful.len() <= limits::DRAWN_CELLS {
            return eventful;
        }
        let wrong = flawed
            .into_iter()
            .chain(eventful.iter().copied().filter(|&index| cell(index).2).take(3));
        let related = wrong.flat_map(|index| {
            let (entry, found, _) = cell(index);
            let targets =
                [entry.held, found].into_iter().flatten().filter_map(|held| held.content.target());
            [index, index - 1, index + 1]
                .into_iter()
                .chain(entry.owner.map(|owner| owner.cell as isize))
                .chain(targets)
        });
        let objects = self.objects();
        let outermost = objects.iter().take(4).chain(objects.iter().rev().take(3));
        let landmarks = outermost
            .flat_map(|object| [object.cell, object.cell + 1, object.end() - 1])
            .map(|cell| cell as isize);
        let mut kept = BTreeSet::new();
        for index in related
            .chain(0..2)
            .chain(landmarks)
            .filter(|index| eventful.binary_search(index).is_ok())
        {
            if kept.len() < limits::DRAWN_CELLS {
                kept.insert(index);
            }
        }
        kept.into_iter().collect()
    }
}
