//! Rebuilding the live graph from a built-in collector's memory, and comparing it with the oracle's.
//!
//! After mark, an edge to a chunk is a place on that chunk's thread. After unthread, it is the
//! chunk's future address. Every read is of a cell that the oracle named or that was found in range.

use gcdiff_naive::{Kind, Placed, Value};

use super::cells::{Header, Memory, Word};
use crate::check::Violation;
use crate::check::expectation::{Expectation, When};
use crate::check::flaw::{self, Checked, Flaw, Site};
use crate::subject::{Phase, Shape};
use crate::text::counted;

/// Memory as one phase left it, and what the oracle expects of it.
pub(crate) struct Inspection<'a> {
    pub(crate) memory: &'a Memory,
    pub(crate) expected: &'a Expectation<'a>,
    pub(crate) phase: Phase,
    /// The chunks below this cell have been left alone.
    pub(crate) settled: usize,
}

/// For each cell, the position of the survivor on whose thread it lies.
pub(crate) type Threads = Vec<Option<u32>>;

impl Header {
    pub(crate) fn of(object: Placed) -> Self {
        Self { size: object.len, is_raw: object.kind == Kind::Raw }
    }
}

impl Phase {
    /// Where the survivors lie after this phase.
    pub(crate) fn objects_lie(self) -> When {
        if matches!(self, Self::Compact | Self::Collect) { When::After } else { When::Before }
    }

    /// Which of its target's places a pointer names after this phase.
    pub(crate) fn pointers_name(self) -> When {
        if matches!(self, Self::Before | Self::Mark) { When::Before } else { When::After }
    }

    /// Whether a survivor is marked after this phase.
    pub(crate) fn leaves_marked(self, object: Placed, settled: usize) -> bool {
        object.cell >= settled
            && (matches!(self, Self::Mark | Self::Unthread)
                || self == Self::Sweep && object.kind != Kind::Pair)
    }

    /// Whether the slots that pointed to a survivor are on its thread after this phase.
    pub(crate) fn leaves_threaded(self, object: Placed, settled: usize) -> bool {
        self == Self::Mark && object.kind != Kind::Pair && object.cell >= settled
    }
}

impl Inspection<'_> {
    #[cold]
    pub(crate) fn flaw_at<T>(
        &self,
        kind: Violation,
        cell: isize,
        expected: String,
        found: String,
    ) -> Checked<T> {
        let site = self.expected.site(cell, self.phase.objects_lie());
        Err(Box::new(Flaw {
            phase: self.phase,
            own_phase: None,
            kind,
            site,
            cell: Some(cell),
            expected,
            found,
            due: Default::default(),
            cause: Default::default(),
        }))
    }

    /// Reports that `cell` should hold `expected`.
    #[cold]
    pub(crate) fn wrong<T>(&self, kind: Violation, cell: usize, expected: String) -> Checked<T> {
        self.flaw_at(kind, cell as isize, expected, self.describe_bits(self.memory.bits(cell)))
    }

    pub(crate) fn describe_bits(&self, bits: u64) -> String {
        self.describe(self.memory.decode(bits)) + if bits % 2 == 1 { ", marked" } else { "" }
    }

    pub(crate) fn describe(&self, word: Word) -> String {
        let Self { expected, phase, .. } = *self;
        let starting_at = |cell, when| match expected.site(cell, when) {
            Site::Object(id) => Some(expected.labels.object(id)),
            Site::Field(id, 0) if cell as usize >= expected.geometry.first_pair() => {
                Some(expected.labels.object(id))
            }
            _ => None,
        };
        match word {
            Word::Atom(atom) => flaw::atom(atom, Kind::Chunk),
            Word::Pointer(cell) if !(0..self.memory.cells() as isize).contains(&cell) => {
                "a pointer out of the heap".into()
            }
            Word::Pointer(cell) => {
                match (starting_at(cell, phase.pointers_name()), starting_at(cell, When::Before)) {
                    (Some(name), _) => format!("a pointer to {name} (cell {cell})"),
                    (None, Some(name)) => {
                        format!("a pointer to cell {cell}, the old place of {name}")
                    }
                    (None, None) => format!("a pointer to cell {cell}, where no object starts"),
                }
            }
            Word::Header(Header { size, is_raw }) => {
                format!(
                    "the header of {}",
                    Shape::strong(if is_raw { Kind::Raw } else { Kind::Chunk }, size)
                )
            }
            Word::Link(slot, _) => format!("a link to cell {slot}"),
        }
    }

    pub(crate) fn check_graph(&self, threads: &mut Threads) -> Checked {
        let live = self.expected.live;
        let objects = self.expected.places(self.phase.objects_lie());
        threads.clear();
        if self.phase == Phase::Mark {
            objects.iter().try_for_each(|&object| self.check_mark(object))?;
            self.follow_threads(threads)?;
        }
        for &object in objects {
            if !self.phase.leaves_threaded(object, self.settled) {
                self.check_header(object)?;
                self.check_mark(object)?;
            }
            match object.kind {
                Kind::Raw => self.check_raw_words(object.body(), live.fields(object.id))?,
                kind => self.check_slots(object.body(), live.fields(object.id), kind, threads)?,
            }
        }
        self.check_slots(0, live.roots(), Kind::Chunk, threads)
    }

    #[inline]
    fn check_mark(&self, object: Placed) -> Checked {
        let should_be_marked = self.phase.leaves_marked(object, self.settled);
        if self.memory.is_marked(object.cell) == should_be_marked {
            return Ok(());
        }
        let (expected, found) = if should_be_marked {
            ("a mark, as it is reachable", "no mark")
        } else {
            ("no mark", "a mark")
        };
        self.flaw_at(Violation::Liveness, object.cell as isize, expected.into(), found.into())
    }

    #[inline]
    fn check_header(&self, object: Placed) -> Checked {
        let header = Word::Header(Header::of(object));
        if object.kind == Kind::Pair || self.memory.word(object.cell) == header {
            return Ok(());
        }
        self.wrong(Violation::Contents, object.cell, self.describe(header))
    }

    fn describe_word(&self, bits: i64) -> String {
        flaw::atom(super::steadied(bits as u64, self.memory.base) as i64, Kind::Raw)
    }

    fn check_raw_words(&self, first: usize, values: &[Value]) -> Checked {
        for (cell, &value) in (first..).zip(values) {
            if let (Value::Atom(expected), found) = (value, self.memory.bits(cell) as i64)
                && expected != found
            {
                return self.flaw_at(
                    Violation::Contents,
                    cell as isize,
                    self.describe_word(expected),
                    self.describe_word(found),
                );
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn check_slots(
        &self,
        first: usize,
        values: &[Value],
        holder: Kind,
        threads: &Threads,
    ) -> Checked {
        let targets = self.expected.places(self.phase.pointers_name());
        for (cell, &value) in (first..).zip(values) {
            let on_thread = threads.get(cell).copied().flatten();
            let is_right = match value {
                Value::Atom(atom) => {
                    on_thread.is_none() && self.memory.word(cell) == Word::Atom(atom)
                }
                Value::Ref(id) => {
                    let target = self.expected.position(id);
                    if self.phase.leaves_threaded(targets[target], self.settled) {
                        on_thread == Some(target as u32)
                    } else {
                        on_thread.is_none()
                            && self.memory.word(cell)
                                == Word::Pointer(targets[target].cell as isize)
                    }
                }
            };
            // The first cell of a pair holds its mark. No other slot is ever marked.
            if !is_right || self.memory.is_marked(cell) && (holder, cell) != (Kind::Pair, first) {
                return self.wrong_slot(cell, value, on_thread.is_some());
            }
        }
        Ok(())
    }

    #[cold]
    fn wrong_slot(&self, cell: usize, value: Value, is_on_thread: bool) -> Checked {
        let (kind, expected) = match value {
            Value::Atom(atom) => (Violation::Contents, self.describe(Word::Atom(atom))),
            Value::Ref(id) => match self.expected.place(id, self.phase.pointers_name()) {
                target if self.phase.leaves_threaded(target, self.settled) => (
                    Violation::Thread,
                    format!("a place on the thread of {}", self.expected.labels.object(id)),
                ),
                target => {
                    // Compact moves cells without reading them, so a pointer is content like any other.
                    let kind = if self.phase == Phase::Compact {
                        Violation::Contents
                    } else {
                        Violation::Pointer
                    };
                    (kind, self.describe(Word::Pointer(target.cell as isize)))
                }
            },
        };
        self.wrong(if is_on_thread { Violation::Thread } else { kind }, cell, expected)
    }

    /// Each thread must be no longer than its chunk has referrers. That it holds them all is left
    /// to `check_slots`, and between them, it holds nothing else.
    fn follow_threads(&self, threads: &mut Threads) -> Checked {
        threads.resize(self.memory.cells(), None);
        let survivors = self.expected.survivors.iter().zip(&self.expected.referrers).zip(0..);
        for ((&chunk, &referrers), position) in
            survivors.filter(|&((&object, _), _)| self.phase.leaves_threaded(object, self.settled))
        {
            let header = Header::of(chunk);
            let mut cell = chunk.cell;
            let mut slots = 0;
            loop {
                match self.memory.word(cell) {
                    Word::Header(found) if found == header => break,
                    Word::Link(slot, repeated)
                        if slots < referrers
                            && repeated.is_none_or(|repeated| repeated == header)
                            && threads.get(slot) == Some(&None) =>
                    {
                        (threads[slot], cell, slots) = (Some(position), slot, slots + 1);
                    }
                    _ => return self.broken_thread(chunk, cell, slots, referrers),
                }
            }
        }
        Ok(())
    }

    #[cold]
    fn broken_thread(&self, chunk: Placed, cell: usize, slots: u32, referrers: u32) -> Checked {
        let name = self.expected.labels.object(chunk.id);
        let expected = if slots < referrers {
            format!(
                "a link, with the size of {name} or none, to another slot that pointed to {name}"
            )
        } else {
            format!("the header of {name}, after a thread of {}", counted(referrers, "slot"))
        };
        self.wrong(Violation::Thread, cell, expected)
    }
}
