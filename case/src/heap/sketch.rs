//! A case as a flat list of operations. Every list means some case, so it can be mutated and shrunk
//! blindly, and a few operations can ask for a huge shape.
//!
//! What a list means is part of the byte encoding, and must not change within a version of it.

use std::ops::Range;

use gcdiff_naive::{Kind, ObjectId};

use super::{Builder, Datum, HeapCase, Policy, Setting, Settings, Step};
use crate::limits;

/// The most objects that one [`Op::Repeat`] copies.
pub const LONGEST_PERIOD: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Setting(Setting, u32),
    /// Starts an object. The [`Op::Values`] directly after it are its fields.
    Object(Kind),
    /// Fields, or before the first object, roots.
    Values(Run),
    /// Copies the last `period` objects that were spelled out, `copies` more times.
    Repeat {
        period: u8,
        copies: u32,
    },
    /// Any step but [`Step::New`].
    Step(Step),
}

/// `count` values from `first` on. An atom, or the number of an object, grows by `stride` from one
/// value to the next, and by `shift` from one copy of its object to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub first: Datum,
    /// At least 1.
    pub count: u32,
    pub stride: i64,
    pub shift: i64,
}

impl Run {
    pub fn single(first: Datum) -> Self {
        Self { first, count: 1, stride: 0, shift: 0 }
    }

    fn values(self, copy: i64) -> impl Iterator<Item = Datum> {
        let first = self.first.advanced(self.shift.wrapping_mul(copy));
        (0..self.count).map(move |index| first.advanced(self.stride.wrapping_mul(index.into())))
    }
}

impl Datum {
    pub fn advanced(self, distance: i64) -> Self {
        match self {
            Self::Atom(value) => Self::Atom(value.wrapping_add(distance)),
            _ => self.renamed(|id| Some(ObjectId(id.0.wrapping_add(distance as u32)))),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sketch(pub Vec<Op>);

impl Sketch {
    /// What each operation adds, as [`limits::CASE_CELLS`] counts, without expanding it.
    fn costs(&self) -> impl Iterator<Item = usize> {
        let mut recent = [0usize; LONGEST_PERIOD];
        let mut prepaid = 0;
        self.0.iter().map(move |op| match *op {
            Op::Setting(..) => 0,
            Op::Object(kind) => {
                // A pair has its two fields even if none are given.
                prepaid = if kind == Kind::Pair { 2 } else { 0 };
                recent.rotate_right(1);
                recent[0] = 1 + prepaid;
                recent[0]
            }
            Op::Values(run) => {
                let cost = (run.count as usize).saturating_sub(prepaid);
                prepaid = prepaid.saturating_sub(run.count as usize);
                recent[0] = recent[0].saturating_add(cost);
                cost
            }
            Op::Repeat { period, copies } => {
                recent.iter().take(period.into()).sum::<usize>().saturating_mul(copies as usize)
            }
            Op::Step(_) => 1,
        })
    }

    fn cells(&self) -> usize {
        self.costs().fold(0, usize::saturating_add)
    }

    /// Changes the number in every mention of an object.
    pub fn renumber(&mut self, renumber: impl Fn(u32) -> u32) {
        for op in &mut self.0 {
            if let Op::Step(Step::Set { object, .. }) = op {
                object.0 = renumber(object.0);
            }
            if let Op::Values(Run { first: value, .. })
            | Op::Step(Step::Set { value, .. } | Step::Root { value, .. }) = op
            {
                *value = value.renamed(|id| Some(ObjectId(renumber(id.0))));
            }
        }
    }

    pub fn objects(&self) -> usize {
        self.objects_before(self.0.len()) as usize
    }

    /// How many objects the operations before the one at `end` make.
    pub fn objects_before(&self, end: usize) -> u32 {
        let mut spelled_out = 0u32;
        let mut copied = 0u32;
        for op in &self.0[..end] {
            match *op {
                Op::Object(_) => spelled_out += 1,
                Op::Repeat { period, copies } => {
                    copied =
                        copied.saturating_add(spelled_out.min(period.into()).saturating_mul(copies))
                }
                _ => {}
            }
        }
        copied.saturating_add(spelled_out)
    }

    /// Roughly the cells that running it will visit.
    pub fn work(&self) -> usize {
        let pauses =
            self.0.iter().filter(|op| matches!(op, Op::Step(Step::Collect | Step::Work(_))));
        self.cells().saturating_add(self.settings().slack()).saturating_mul(pauses.count().max(1))
    }

    fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        for op in &self.0 {
            if let Op::Setting(setting, value) = *op {
                settings.set(setting, Some(value as usize));
            }
        }
        settings
    }

    fn values(&self, ops: Range<usize>, copy: i64) -> impl Iterator<Item = Datum> {
        let runs = self.0[ops]
            .iter()
            .filter_map(|op| if let Op::Values(run) = op { Some(run) } else { None });
        runs.flat_map(move |run| run.values(copy))
    }

    /// Returns `None` if the case would be past a limit.
    pub fn expand(&self) -> Option<HeapCase> {
        let ops = &self.0;
        if self.cells() > limits::CASE_CELLS + 1 {
            return None;
        }
        let first_object =
            ops.iter().position(|op| matches!(op, Op::Object(_))).unwrap_or(ops.len());
        let mut roots: Vec<Datum> = self.values(0..first_object, 0).collect();
        roots.resize(roots.len().max(1), Datum::Ref(ObjectId(0)));
        let mut builder = Builder::new(self.settings(), roots, Policy::Repair);
        let mut spelled_out = Vec::with_capacity(ops.len());
        for (index, op) in ops.iter().enumerate() {
            match *op {
                Op::Setting(..) | Op::Values(_) => {}
                Op::Object(kind) => {
                    let runs = ops[index + 1..]
                        .iter()
                        .take_while(|op| matches!(op, Op::Values(_)))
                        .count();
                    let fields = index + 1..index + 1 + runs;
                    builder.object(kind, self.values(fields.clone(), 0));
                    spelled_out.push((kind, fields));
                }
                Op::Repeat { period, copies } => {
                    let pattern = &spelled_out[spelled_out.len().saturating_sub(period.into())..];
                    for copy in (1..=copies).take_while(|_| !pattern.is_empty()) {
                        for (kind, fields) in pattern {
                            builder.object(*kind, self.values(fields.clone(), copy.into()));
                        }
                    }
                }
                Op::Step(step) => builder.step(step),
            }
        }
        builder.finish().ok()
    }
}
