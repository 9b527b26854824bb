//! Built-in subjects: the same operations as any other, and memory to look at after each phase.

use jonkers::{Limits, Observer, Rule};
use serde::{Deserialize, Serialize};

use super::{Abilities, Arena, Collector, Geometry, Heartbeat, Phase, Width};

/// Which of the two built-in collectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Algorithm {
    Jonkers,
    Jsw,
}

impl Algorithm {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Jonkers => "jonkers",
            Self::Jsw => "jsw",
        }
    }

    pub(crate) fn abilities(self, name: String, width: Width) -> Abilities {
        let (atom_bits, max_len) = match width {
            Width::Wide => (jonkers::ATOM_BITS, jonkers::MAX_SIZE),
            Width::Narrow => (jonkers::narrow::ATOM_BITS, jonkers::narrow::MAX_SIZE),
        };
        let shapes = Abilities::new(name).raw().atom_bits(atom_bits).max_len(max_len);
        Abilities {
            pairs: self == Self::Jsw,
            shows_memory: true,
            width,
            ..shapes.exact().ordered().free_pointer()
        }
    }

    pub(crate) fn phases(self) -> &'static [Phase] {
        match self {
            Self::Jonkers => &[Phase::Mark, Phase::Unthread, Phase::Compact],
            Self::Jsw => &[Phase::Mark, Phase::Unthread, Phase::Sweep, Phase::Compact],
        }
    }
}

/// The heap that a machine is to make.
#[derive(Clone, Copy)]
pub(crate) struct Blueprint {
    pub(crate) geometry: Geometry,
    /// For the tuned form.
    pub(crate) limits: Limits,
    pub(crate) registers: usize,
    /// The cells of dead wood that it may leave.
    pub(crate) allowance: usize,
    /// Makes the memory of a sound collector.
    pub(crate) arena: fn(usize, Width) -> Arena,
}

impl Blueprint {
    /// For a machine that is run like anyone's collector, with all its roots in the heap.
    pub(crate) fn of_chunks(capacity: usize, roots: usize) -> Self {
        let geometry = Geometry { roots, capacity, pairs: 0, max_size: jonkers::MAX_SIZE };
        Self { geometry, limits: Limits::FULL, registers: 0, allowance: 0, arena: Arena::fenced }
    }

    /// A case counts on exact collections, so a subject that leaves dead wood gets that much more room. The
    /// allowance is one that a small case can stay within, or pass.
    pub(crate) fn suited_to(mut self, subject: &Abilities) -> Self {
        if subject.leaves_dead_wood {
            self.allowance = (2 + self.geometry.capacity / 4).min(1 << 12);
            self.geometry.capacity += self.allowance;
        }
        self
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
    /// During a collection, the chunks below this cell are claimed to be live or dead wood, and are left alone.
    pub(crate) settled: Option<usize>,
    /// The cells of dead chunks that this collection, or else the latest, leaves in place.
    pub(crate) dead_wood: usize,
}

/// Which chunks the first phase threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Marking {
    All,
    /// Only those that may move.
    Moving,
}

/// A call of a machine's own API that gave the wrong answer.
pub(crate) struct Misstep {
    pub(crate) call: &'static str,
    pub(crate) expected: String,
    pub(crate) found: String,
}

/// Roots past those of the heap are registers of the machine. They are no roots to the collector,
/// which is sound because a machine never collects by itself, and a collection empties them.
pub(crate) trait Machine: Collector {
    /// Runs the next phase, which is `phase`.
    fn run(&mut self, phase: Phase, marking: Marking, rules: &mut RuleLog);

    /// Makes calls that must be refused, and so must change nothing.
    fn probe_api(&self) -> Result<(), Misstep> {
        Ok(())
    }
    /// Runs all the phases, the way that a runtime would.
    fn collect_whole(&mut self, heartbeat: &Heartbeat);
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
