//! What a subject is doing, and how it lets a watchdog know.

use std::fmt;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use serde::{Deserialize, Serialize};

use super::Moment;

named_enum! {
    /// The part of a subject that a divergence is blamed on.
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "kebab-case")]
    #[non_exhaustive]
    pub enum Phase {
        /// Loading a library, and asking what it has.
        Load = "load",
        /// Making the heap.
        Create = "create",
        /// Allocating an object.
        Allocate = "allocate",
        /// Writing a root or a field.
        Store = "store",
        /// Reading a root or a field.
        Read = "read",
        /// Incremental work.
        Step = "step",
        /// The heap was already wrong when a collection was about to start.
        Before = "before",
        /// Marking and threading.
        Mark = "mark",
        /// Giving slots the future addresses of their targets.
        Unthread = "unthread",
        /// Rebuilding the list of free pairs.
        Sweep = "sweep",
        /// Sliding the survivors together.
        Compact = "compact",
        /// A whole collection, in a subject whose phases cannot be seen.
        Collect = "collect",
        /// Destroying the heap.
        Destroy = "destroy",
        /// A collection of the young objects.
        Minor = "minor",
        /// One of the subject's own actions.
        Act = "act",
        /// A bulk copy.
        Copy = "copy",
        /// Pinning or unpinning.
        Pin = "pin",
        /// Adding a finalizer, or taking what one saved.
        Finalize = "finalize",
        /// Somewhere in a script.
        Script = "script",
        /// Somewhere in a program with threads.
        Threads = "threads",
    }
}

impl Phase {
    /// Whether it is a collection or a part of one, as a built-in subject's memory shows them.
    #[cfg(feature = "cli")]
    pub(crate) fn is_in_collection(self) -> bool {
        (Self::Before..=Self::Collect).contains(&self)
    }
}

impl fmt::Display for Phase {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Changes with every call to a subject. It has one writer, and may lie in shared memory.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Heartbeat {
    beat: AtomicU64,
    /// The index of the statement in progress, and how many ran before it.
    moment: AtomicU64,
    /// One more than the index of the own work in progress, or 0.
    own_work: AtomicUsize,
}

named_enum! {
    /// What the harness does of its own accord, between and after the steps of a case.
    #[derive(Serialize, Deserialize)]
    pub(crate) enum OwnWork {
        Filling = "gcdiff's filling of the free space with new objects, after the last collection",
        Overfilling = "gcdiff's allocation in the heap that it had filled, after the last collection",
        Repeating = "gcdiff's extra collection, after the last one and the filling of free space",
        Emptying = "gcdiff's emptying of the heap at the end: it clears every root, and collects",
    }
}

/// One reading of a [`Heartbeat`]: a count of calls, whether one is in progress, and its phase.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Beat(u64);

const PHASE: u64 = 0x7f;
const IN_CALL: u64 = 0x80;

impl Heartbeat {
    #[inline]
    pub(crate) fn enter(&self, phase: Phase) {
        let next_call = (self.read().0 | PHASE | IN_CALL).wrapping_add(1);
        self.beat.store(next_call | IN_CALL | phase as u64, Ordering::Relaxed);
    }

    /// The harness's own time is not the subject's.
    #[inline]
    pub(crate) fn leave(&self) {
        self.beat.store(self.read().0 & !IN_CALL, Ordering::Relaxed);
    }

    #[inline]
    pub(crate) fn reach(&self, Moment { statement, elapsed }: Moment) {
        self.moment.store(u64::from(statement) << 32 | u64::from(elapsed), Ordering::Relaxed);
    }

    pub(crate) fn begin(&self, own_work: Option<OwnWork>) {
        self.own_work
            .store(own_work.map_or(0, |own_work| own_work as usize + 1), Ordering::Relaxed);
    }

    pub(crate) fn own_work(&self) -> Option<OwnWork> {
        OwnWork::ALL.get(self.own_work.load(Ordering::Relaxed).checked_sub(1)?).copied()
    }

    pub(crate) fn moment(&self) -> Moment {
        let bits = self.moment.load(Ordering::Relaxed);
        Moment { statement: (bits >> 32) as u32, elapsed: bits as u32 }
    }

    #[inline]
    pub(crate) fn read(&self) -> Beat {
        Beat(self.beat.load(Ordering::Relaxed))
    }
}

impl Beat {
    #[cfg(feature = "cli")]
    pub(crate) fn has_begun(self) -> bool {
        self.0 != 0
    }

    /// The phase of the latest call.
    pub(crate) fn phase(self) -> Phase {
        Phase::ALL.get((self.0 & PHASE) as usize).copied().unwrap_or(Phase::Load)
    }

    pub(crate) fn is_in_call(self) -> bool {
        self.0 & IN_CALL != 0
    }
}
