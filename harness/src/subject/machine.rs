//! Built-in subjects: the same operations as any other, and memory to look at after each phase.

use gcdiff_naive::Kind;
use jonkers::{Observer, Rule};
use serde::{Deserialize, Serialize};

use super::{Arena, Full, Loaded, Phase, Pulse, Root, Slot, Stored};

/// Which of the two built-in collectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Algorithm {
    Jonkers,
    Jsw,
}

impl Algorithm {
    #[cfg(feature = "cli")]
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Jonkers => "jonkers",
            Self::Jsw => "jsw",
        }
    }

    pub(crate) fn phases(self) -> &'static [Phase] {
        match self {
            Self::Jonkers => &[Phase::Mark, Phase::Unthread, Phase::Compact],
            Self::Jsw => &[Phase::Mark, Phase::Unthread, Phase::Sweep, Phase::Compact],
        }
    }
}

/// The free pointers that a machine claims.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Reported {
    pub(crate) free: usize,
    /// Only after unthread.
    pub(crate) future_free: Option<usize>,
    /// The number of the first free pair. It is not claimed between mark and sweep.
    pub(crate) free_pair: Option<usize>,
}

/// Roots past those of the heap are registers of the machine. They are no roots to the collector,
/// which is sound because a machine never collects by itself, and a collection empties them.
pub(crate) trait Machine {
    fn allocate(&mut self, into: Root, kind: Kind, len: usize) -> Result<(), Full>;
    fn load(&mut self, from: Slot, into: Root) -> Loaded;
    fn store(&mut self, to: Slot, value: Stored);
    /// Runs the next phase, which is `phase`.
    fn run(&mut self, phase: Phase, rules: &mut RuleLog);
    /// Runs all the phases, the way that a runtime would.
    fn collect(&mut self, pulse: &Pulse);
    fn reported(&self) -> Reported;
    fn arena(&self) -> &Arena;
}

/// Counts the rules that fire, and for a trace, lists them with their cells.
pub(crate) struct RuleLog<'a> {
    pub(crate) counts: &'a mut [u64],
    pub(crate) steps: Option<Vec<(Rule, usize)>>,
}

impl Observer for RuleLog<'_> {
    #[inline]
    fn fired(&mut self, rule: Rule, cell: usize) {
        self.counts[rule as usize] += 1;
        if let Some(steps) = &mut self.steps {
            steps.push((rule, cell));
        }
    }
}
