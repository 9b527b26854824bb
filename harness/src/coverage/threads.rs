//! The situations of a program with threads.
#![cfg_attr(not(feature = "cli"), allow(dead_code))]

use serde::{Deserialize, Serialize};

use super::Reach;
use crate::subject::Abilities;

/// An object of this many fields is large to nearly every collector.
pub(crate) const LARGE_FIELDS: usize = 1 << 10;
/// So many children, or so many objects in all, are worth sharing among tracers.
pub(crate) const MANY_CHILDREN: usize = 1 << 6;
pub(crate) const MANY_OBJECTS: usize = 1 << 8;
pub(crate) const NURSERY_CELLS: usize = 1 << 15;

named_enum! {
    /// Something in a program with threads that some real race needed.
    pub(crate) enum Situation {
        TwoLarge = "threads/collect-with-two-large-objects",
        Wide = "threads/collect-with-2^6-children",
        Many = "threads/collect-with-2^8-objects",
        SharedChild = "threads/collect-with-a-shared-child",
        Nursery = "threads/churn-256-KiB",
        SwitchInCollection = "threads/switch-inside-collect",
        SwitchInAllocation = "threads/switch-inside-allocation",
        SwitchInStore = "threads/switch-inside-store",
        LoadBesideStore = "threads/load-beside-store",
        TwoCollections = "threads/collect-during-collect",
        CollectionWhileBlocked = "threads/collect-while-blocked",
        AttachInCollection = "threads/attach-during-collect",
        DetachInCollection = "threads/detach-during-collect",
        DetachedBlocked = "threads/detach-while-blocked",
        HiddenElsewhere = "threads/collect-with-a-word-on-another-thread",
        WeakCleared = "threads/weak-cleared",
        Finalized = "threads/finalizer-ran",
        ReportsJudged = "threads/reports-in-a-named-phase",
    }
}

impl Situation {
    pub(super) fn is_open_to(self, subject: &Abilities) -> bool {
        match self {
            Self::TwoLarge => subject.max_len > LARGE_FIELDS,
            Self::Wide => subject.max_len > MANY_CHILDREN,
            Self::DetachedBlocked => subject.inside.detaches_blocked,
            Self::HiddenElsewhere => subject.inside.scans_stack,
            Self::WeakCleared => subject.weak,
            Self::Finalized => subject.finalizers || subject.inside.bodies,
            Self::ReportsJudged => subject.observed,
            _ => true,
        }
    }
}

/// Those that a program has been in, one bit for each.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Situations(u64);

impl Situations {
    pub(crate) fn note(&mut self, situation: Situation, holds: bool) {
        self.0 |= u64::from(holds) << situation as u32;
    }

    pub(crate) fn count(self, reach: &mut Reach) {
        reach.add(super::FIRST_OF_THREADS, self.0);
    }
}
