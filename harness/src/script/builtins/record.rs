//! How each builtin has fared under each tactic. One that keeps failing is called less, or it would hide the rest.

use std::collections::HashMap;

use super::blame::class_of;
use super::compose::Tactic;
use crate::case::sequence::Sequence;
use crate::check::NotRun;
use crate::generate::dice::Dice;

/// A builtin may have one setback, and one more in so many runs, and be called as often as ever.
const RUNS_PER_SETBACK: u32 = 400;
/// Each further one makes it this many times rarer, up to a number of them.
const BACKOFF: usize = 4;
const MOST_BACKOFFS: u32 = 5;
/// A known builtin's suspects are looked into when their number is a power of this.
const SECOND_LOOK: u32 = 6;

#[derive(Default)]
struct Tally {
    runs: u32,
    /// Its failures, and its runs that took time and gave no verdict.
    setbacks: u32,
    /// What came of the last suspect that was laid to it.
    explanation: Option<NotRun>,
    /// The suspects that it has been in since the first such one.
    suspects: u32,
}

/// By the name of a builtin or of a type.
#[derive(Default)]
pub(super) struct Record(HashMap<(String, Tactic), Tally>);

fn names(sequence: &Sequence, tactic: Tactic) -> impl Iterator<Item = (String, Tactic)> {
    // A cycle is laid to a type, and any other leak in the same sequence to a builtin.
    let both = move |name| {
        [Some(name), Some(class_of(name)).filter(|&class| tactic == Tactic::Cycle && class != name)]
    };
    let builtins = sequence.calls().flat_map(move |call| both(&*call.builtin)).flatten();
    builtins.map(move |name| (name.into(), tactic))
}

impl Record {
    /// Decides whether the sequence is to run.
    pub(super) fn admits(&mut self, sequence: &Sequence, tactic: Tactic, dice: &mut Dice) -> bool {
        let excess =
            |tally: &Tally| tally.setbacks.saturating_sub(1 + tally.runs / RUNS_PER_SETBACK);
        // What goes wrong in a call alone does so under any tactic.
        let all = names(sequence, tactic).chain(names(sequence, Tactic::Trial));
        let worst = all.filter_map(|name| self.0.get(&name).map(excess)).max();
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

    /// For a suspect that has been looked into. `explanation` is what to say of the next ones.
    pub(super) fn note_suspect(&mut self, origin: &str, tactic: Tactic, explanation: NotRun) {
        let tally = self.0.entry((origin.into(), tactic)).or_default();
        tally.setbacks += 2;
        tally.explanation = Some(explanation);
    }

    /// Why a suspect need not be looked into. Ever fewer are looked into all the same, as a builtin may have two bugs.
    pub(super) fn explanation(&mut self, sequence: &Sequence, tactic: Tactic) -> Option<NotRun> {
        let is_known = |name: &(String, Tactic)| {
            self.0.get(name).is_some_and(|tally| tally.explanation.is_some())
        };
        let tally = self.0.get_mut(&names(sequence, tactic).find(is_known)?)?;
        (tally.setbacks, tally.suspects) = (tally.setbacks + 1, tally.suspects + 1);
        let is_due = tally.suspects > 1
            && SECOND_LOOK.pow(tally.suspects.ilog(SECOND_LOOK)) == tally.suspects;
        tally.explanation.clone().filter(|_| !is_due)
    }
}
