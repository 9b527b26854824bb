//! The settings that gcdiff itself offers on a runtime that is a command.

use serde::{Deserialize, Serialize};

named_enum! {
    /// A setting that changes what a program's script looks for. Its value is 1 if it is chosen.
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "kebab-case")]
    pub(crate) enum Aim {
        /// All that the program has made must die, once it has ended.
        AllDies = "all-dies",
        /// Its names outlive it, and what those do not reach must die.
        GarbageDies = "garbage-dies",
        /// The heap must level off, as the program is called again and again between collections.
        LevelsOff = "levels-off",
        /// The same with no collections but the runtime's own.
        CollectsItself = "collects-itself",
        /// `collect-at` has each allocation collect, for that many statements.
        EachAllocation = "each-allocation",
        /// `collect-at` counts the runtime's own allocations.
        NthAllocation = "nth-allocation",
    }
}

impl Aim {
    pub(crate) fn is_at_leaks(self) -> bool {
        self.counts_survivors() || self.measures_heap()
    }

    pub(crate) fn counts_survivors(self) -> bool {
        matches!(self, Self::AllDies | Self::GarbageDies)
    }

    pub(crate) fn measures_heap(self) -> bool {
        matches!(self, Self::LevelsOff | Self::CollectsItself)
    }
}
