//! How each builtin has fared under each tactic. One that keeps failing is called less, or it would hide the rest.

use std::collections::HashMap;

use super::blame::holder;
use super::compose::Tactic;
use crate::case::sequence::Sequence;
use crate::generate::dice::Dice;

/// A builtin may have one setback in so many runs, and be called as often as ever.
const RUNS_PER_SETBACK: u32 = 400;
/// Each further one makes it this many times rarer, up to a number of them.
const BACKOFF: usize = 4;
const MOST_BACKOFFS: u32 = 5;

#[derive(Default)]
struct Tally {
    runs: u32,
    /// Its failures, and its runs that took time and gave no verdict.
    setbacks: u32,
    /// The suspects that have had it since it was found at fault, that one included.
    suspects: u32,
}

/// By the name of a builtin or of a type.
#[derive(Default)]
pub(super) struct Record(HashMap<(String, Tactic), Tally>);

fn names(sequence: &Sequence, tactic: Tactic) -> impl Iterator<Item = (String, Tactic)> {
    let builtins = sequence.calls().map(|call| &*call.builtin);
    builtins.map(move |name| (if tactic == Tactic::Cycle { holder(name) } else { name }.into(), tactic))
}

impl Record {
    /// Decides whether the sequence is to run.
    pub(super) fn admits(&mut self, sequence: &Sequence, tactic: Tactic, dice: &mut Dice) -> bool {
        let excess = |tally: &Tally| tally.setbacks.saturating_sub(tally.runs / RUNS_PER_SETBACK);
        let worst = names(sequence, tactic).filter_map(|name| self.0.get(&name).map(excess)).max();
        let is_admitted = dice.one_in(BACKOFF.pow(worst.unwrap_or(0).min(MOST_BACKOFFS)));
        for name in names(sequence, tactic).filter(|_| is_admitted) {
            self.0.entry(name).or_default().runs += 1;
        }
        is_admitted
    }

    /// For a sequence that gave no verdict, which any of its builtins may be the cause of.
    pub(super) fn note_setback(&mut self, sequence: &Sequence, tactic: Tactic) {
        names(sequence, tactic).for_each(|name| self.0.entry(name).or_default().setbacks += 1);
    }

    pub(super) fn note_fault(&mut self, origin: &str, tactic: Tactic) {
        let tally = self.0.entry((origin.into(), tactic)).or_default();
        (tally.setbacks, tally.suspects) = (tally.setbacks + 2, tally.suspects.max(1));
    }

    /// Whether a suspect most likely has a fault that is known. Ever fewer of those are looked into all the same, as a
    /// builtin may have two.
    pub(super) fn explains(&mut self, sequence: &Sequence, tactic: Tactic) -> bool {
        let known = names(sequence, tactic).find(|name| self.0.get(name).is_some_and(|tally| tally.suspects > 0));
        known.and_then(|name| self.0.get_mut(&name)).is_some_and(|tally| {
            (tally.setbacks, tally.suspects) = (tally.setbacks + 1, tally.suspects + 1);
            !(tally.suspects.is_power_of_two() && tally.suspects.ilog2() % 3 == 0)
        })
    }
}
