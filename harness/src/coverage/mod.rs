//! What a run has reached: how often each transition rule fired and each situation held.

mod heap;
mod program;
pub(crate) mod threads;

use jonkers::Rule;
pub(crate) use program::{PauseKind, Survey as ProgramSurvey};

#[cfg(feature = "cli")]
use crate::subject::{Abilities, Profile};

const FIRST_OF_HEAPS: usize = Rule::ALL.len();
const FIRST_OF_PROGRAMS: usize = FIRST_OF_HEAPS + heap::Situation::ALL.len();
const FIRST_OF_THREADS: usize = FIRST_OF_PROGRAMS + program::Situation::ALL.len();
pub(crate) const COUNTERS: usize = FIRST_OF_THREADS + threads::Situation::ALL.len();

/// The rules that fired, then the collections of heaps and the programs in which each situation held.
#[derive(Clone)]
pub(crate) struct Reach(pub(crate) [u64; COUNTERS]);

impl Default for Reach {
    fn default() -> Self {
        Self([0; COUNTERS])
    }
}

impl Reach {
    /// The name of each counter.
    #[cfg(any(test, feature = "cli"))]
    pub(crate) fn names() -> impl Iterator<Item = &'static str> {
        let rules = Rule::ALL.iter().map(|rule| rule.name());
        let of_heaps = heap::Situation::ALL.iter().map(|situation| situation.name());
        rules
            .chain(of_heaps)
            .chain(program::Situation::ALL.iter().map(|situation| situation.name()))
            .chain(threads::Situation::ALL.iter().map(|situation| situation.name()))
    }

    /// The counters that programs with threads can move on this subject.
    #[cfg(feature = "cli")]
    pub(crate) fn names_with_threads(subject: &Abilities) -> impl Iterator<Item = &'static str> {
        let open = threads::Situation::ALL.iter().filter(|situation| situation.is_open_to(subject));
        open.map(|situation| situation.name())
    }

    /// The counters that the other cases can move on it.
    #[cfg(feature = "cli")]
    pub(crate) fn names_open_to(
        subject: &Abilities,
        profile: Profile,
    ) -> impl Iterator<Item = &'static str> {
        let can_move = move |index: usize, name: &str| {
            if let Some(situation) = index.checked_sub(FIRST_OF_PROGRAMS) {
                return program::Situation::ALL[situation].is_open_to(subject);
            }
            let needs_pairs = name.contains("pair") || name.starts_with("sweep/");
            (profile.fires(name) || index >= FIRST_OF_HEAPS)
                && (subject.pairs || !needs_pairs)
                && (subject.raw || !name.contains("raw"))
                && (subject.leaves_dead_wood || !name.contains("dead-wood"))
        };
        Self::names()
            .take(FIRST_OF_THREADS)
            .enumerate()
            .filter(move |&(index, name)| can_move(index, name))
            .map(|(_, name)| name)
    }

    pub(crate) fn rules(&mut self) -> &mut [u64] {
        &mut self.0[..FIRST_OF_HEAPS]
    }

    /// Counts once for each bit of `seen`, whose lowest stands for the counter `first`.
    fn add(&mut self, first: usize, mut seen: u64) {
        while seen != 0 {
            self.0[first + seen.trailing_zeros() as usize] += 1;
            seen &= seen - 1;
        }
    }
}
