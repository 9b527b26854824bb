//! Making a failing case small: one engine, which is given the edits of a heap, a program or a sequence.

mod heap;
mod program;
#[cfg(feature = "cli")]
pub(crate) mod schedule;
pub(crate) mod sequence;

use std::collections::HashSet;

use crate::case::{Case, Form};
use crate::fingerprint::fingerprint;

/// Cases are ordered by this, and every edit that is kept lowers it, so shrinking ends.
type Weight = [u128; 6];

/// Tries one family of edits.
type Pass<C> = fn(&mut Shrinker<C>);

trait Shrinkable: Clone + Into<Case> + 'static {
    /// What its passes remember.
    type State;
    /// The earlier ones gain more for a try.
    const PASSES: &[Pass<Self>];

    fn state(&self) -> Self::State;
    fn weight(&self) -> Weight;
    /// Whether it has lost so much since it weighed `before` that the earlier passes may gain again.
    fn is_much_lighter(&self, before: Weight) -> bool;
}

/// Returns the simplest case found for which `fails` holds. `fails` must mean the same bug, not any.
/// It ends early once `must_stop` says so.
pub(crate) fn shrink(
    case: Case,
    must_stop: &dyn Fn() -> bool,
    mut fails: impl FnMut(&Case) -> bool,
) -> Case {
    match case.0 {
        Form::Heap(heap) => Shrinker::run(heap, must_stop, &mut fails),
        Form::Program(program) => Shrinker::run(program, must_stop, &mut fails),
        Form::Sequence(sequence) => Shrinker::run(sequence, must_stop, &mut fails),
    }
}

/// Takes ever shorter runs out of a list of `len` items, from its end. `without` tries the list without one run,
/// and if that is kept, returns the new length.
pub(crate) fn remove_runs(
    mut len: usize,
    must_stop: &dyn Fn() -> bool,
    mut without: impl FnMut(std::ops::Range<usize>) -> Option<usize>,
) {
    let mut width = len.next_power_of_two();
    while width > 0 {
        let mut end = len;
        while end > 0 && !must_stop() {
            let start = end.saturating_sub(width);
            len = without(start..end).unwrap_or(len);
            end = start.min(len);
        }
        width /= 2;
    }
}

struct Shrinker<'a, C: Shrinkable> {
    case: C,
    weight: Weight,
    state: C::State,
    fails: &'a mut dyn FnMut(&Case) -> bool,
    must_stop: &'a dyn Fn() -> bool,
    /// The fingerprints of cases that did not fail, as different edits often give the same one.
    tried: HashSet<u64>,
}

impl<'a, C: Shrinkable> Shrinker<'a, C> {
    fn new(
        case: C,
        must_stop: &'a dyn Fn() -> bool,
        fails: &'a mut dyn FnMut(&Case) -> bool,
    ) -> Self {
        Self {
            weight: case.weight(),
            state: case.state(),
            case,
            fails,
            must_stop,
            tried: HashSet::new(),
        }
    }

    fn run(
        case: C,
        must_stop: &'a dyn Fn() -> bool,
        fails: &'a mut dyn FnMut(&Case) -> bool,
    ) -> Case {
        let mut shrinker = Self::new(case, must_stop, fails);
        let mut next = 0;
        while let Some(pass) = C::PASSES.get(next).filter(|_| !must_stop()) {
            let before = shrinker.weight;
            pass(&mut shrinker);
            let has_gained = next > 0 && shrinker.case.is_much_lighter(before)
                || next + 1 == C::PASSES.len() && shrinker.weight < before;
            next = if has_gained { 0 } else { next + 1 };
        }
        shrinker.case.into()
    }

    /// Keeps what `edit` makes if that is simpler and still fails, and says whether it did.
    fn keeps_edited(&mut self, edit: impl FnOnce(&C) -> Option<C>) -> bool {
        if (self.must_stop)() {
            return false;
        }
        let Some(edited) = edit(&self.case) else { return false };
        let weight = edited.weight();
        if weight >= self.weight {
            return false;
        }
        let case = edited.clone().into();
        let is_kept = self.tried.insert(fingerprint(&case.to_bytes())) && (self.fails)(&case);
        if is_kept {
            self.case = edited;
            self.weight = weight;
        }
        is_kept
    }
}
