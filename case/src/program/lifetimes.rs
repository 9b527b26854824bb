//! The most that is ever reachable in a program, without a trace at each allocation.
//!
//! An object dies when the last reference to it, or to a dead object that leads to it, is
//! overwritten. So each overwrite is dated, and the dates are spread among the garbage afterwards.

use gcdiff_naive::{Oracle, Value};

use crate::Shape;

pub(super) struct Lifetimes<'a> {
    size: &'a dyn Fn(Shape) -> usize,
    /// Time is counted in these: each allocation since the last settling, and what died just after it.
    allocations: Vec<Allocation>,
    /// For each of the oracle's objects, the time at which a reference to it was last overwritten.
    released: Vec<usize>,
    /// What had died before the first of `allocations`, and what was reachable before that.
    died_first: usize,
    reachable: usize,
    pub(super) peak: usize,
}

struct Allocation {
    born: usize,
    died: usize,
}

impl<'a> Lifetimes<'a> {
    pub(super) fn new(size: &'a dyn Fn(Shape) -> usize) -> Self {
        let allocations = Vec::new();
        let released = Vec::new();
        Self { size, allocations, released, died_first: 0, reachable: 0, peak: 0 }
    }

    pub(super) fn born(&mut self, shape: Shape) {
        self.allocations.push(Allocation { born: (self.size)(shape), died: 0 });
    }

    /// Only one churned object is reachable at a time.
    pub(super) fn churned(&mut self, shape: Shape) {
        let size = (self.size)(shape);
        self.allocations.push(Allocation { born: size, died: size });
    }

    pub(super) fn released(&mut self, oracle: &Oracle, old: Value) {
        if let Value::Ref(id) = old {
            self.released.resize(oracle.objects().len(), 0);
            self.released[oracle.position(id).expect("it was reachable")] = self.allocations.len();
        }
    }

    /// Accounts for the garbage that the oracle is about to forget.
    pub(super) fn settle(&mut self, oracle: &Oracle) {
        let objects = oracle.objects();
        self.released.resize(objects.len(), 0);
        let mut is_dated: Vec<bool> =
            oracle.referrer_counts(&[]).iter().map(|&count| count > 0).collect();
        let mut dead: Vec<usize> =
            (0..objects.len()).filter(|&position| !is_dated[position]).collect();
        // The earliest are at the bottom, so each object gets the latest date that leads to it.
        dead.sort_by_key(|&position| self.released[position]);
        let mut undated: Vec<(usize, usize)> =
            dead.iter().map(|&at| (at, self.released[at])).collect();
        while let Some((position, time)) = undated.pop() {
            if std::mem::replace(&mut is_dated[position], true) {
                continue;
            }
            let object = objects[position];
            let died = match time.checked_sub(1) {
                Some(latest) => &mut self.allocations[latest].died,
                None => &mut self.died_first,
            };
            *died = died.saturating_add((self.size)(Shape::of(oracle, object.id)));
            for &value in oracle.fields(object.id) {
                if let Value::Ref(child) = value {
                    undated.extend(oracle.position(child).map(|child| (child, time)));
                }
            }
        }
        self.reachable = self.reachable.saturating_sub(std::mem::take(&mut self.died_first));
        for Allocation { born, died } in self.allocations.drain(..) {
            self.peak = self.peak.max(self.reachable.saturating_add(born));
            self.reachable = self.reachable.saturating_add(born).saturating_sub(died);
        }
        self.released.clear();
    }
}
