//! Names for the steps of a collection, for tracing and statistics.

/// Is told of each step of a phase. `()` listens to nothing and costs nothing.
pub trait Observer {
    /// `rule` fired at the cell with index `cell`.
    fn fired(&mut self, rule: Rule, cell: usize);
}

impl Observer for () {
    fn fired(&mut self, _: Rule, _: usize) {}
}

macro_rules! rules {
    ($($(#[$doc:meta])* $rule:ident = $name:literal,)*) => {
        /// One step of a phase.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Rule {
            $($(#[$doc])* $rule,)*
        }

        impl Rule {
            /// Every rule, in the order of its discriminant.
            pub const ALL: &[Self] = &[$(Self::$rule),*];

            /// The rule's name, as `phase/step`.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$rule => $name,)*
                }
            }
        }
    };
}

rules! {
    /// A slot leads to a chunk not seen before.
    MarkChunk = "mark/new-chunk",
    /// A slot leads to a chunk already marked, and joins its thread.
    MarkShared = "mark/shared-chunk",
    /// A slot leads to a pair not seen before.
    MarkPair = "mark/new-pair",
    /// An object is done, and the scan returns to the slot that discovered it.
    MarkRetreat = "mark/retreat",
    /// The sentinel is placed, and the scan starts after the roots.
    UnthreadStart = "unthread/start",
    /// The scan meets a live chunk, and enters its thread.
    UnthreadEnter = "unthread/enter-thread",
    /// A slot inside a thread gets the future address.
    UnthreadForward = "unthread/forward-slot",
    /// The last slot of a thread gets the future address, and the header goes back.
    UnthreadRestore = "unthread/restore-header",
    /// The scan meets a dead chunk, and opens a gap.
    UnthreadOpenGap = "unthread/open-gap",
    /// Another dead chunk joins the gap.
    UnthreadExtendGap = "unthread/extend-gap",
    /// The next dead chunk would make the gap too long, so the gap becomes a stretch.
    UnthreadSplitGap = "unthread/split-gap",
    /// A live chunk or the sentinel ends the gap, which becomes a stretch.
    UnthreadCloseGap = "unthread/close-gap",
    /// The scan meets the sentinel.
    UnthreadStop = "unthread/stop",
    /// A live pair loses its mark.
    SweepKeep = "sweep/keep",
    /// A dead or unused pair joins the free list.
    SweepRelease = "sweep/release",
    /// The sentinel is placed, and the scan starts after the roots.
    CompactStart = "compact/start",
    /// A live header moves down, unmarked.
    CompactHeader = "compact/move-header",
    /// A body cell moves down.
    CompactCell = "compact/move-cell",
    /// The scan passes a stretch.
    CompactSkip = "compact/skip-stretch",
    /// The scan meets the sentinel, and the free pointer comes down.
    CompactStop = "compact/stop",
    /// The stack is full and the heap is past its limit, so the plain marker takes an edge.
    TunedHeapLimit = "tuned/heap-limit",
    /// The marker's stack is full, so an edge waits in its own slot.
    TunedOverflow = "tuned/stack-full",
    /// An edge leads far away, so it waits in the ring while its target is prefetched.
    TunedFarEdge = "tuned/far-edge",
    /// The ring is full, so its oldest edge is followed.
    TunedRingFull = "tuned/ring-full",
    /// A link does not know its chunk's size, so the thread is walked at once.
    TunedLengthLimit = "tuned/length-limit",
    /// A thread is set aside until its next slot has been prefetched.
    TunedDefer = "tuned/defer-thread",
    /// No more threads can be set aside, so those that wait advance.
    TunedThreadsFull = "tuned/threads-full",
    /// A chunk below the first gap stays where it is.
    TunedStay = "tuned/stay",
    /// A short chunk moves as one block of fixed size.
    TunedBlockMove = "tuned/block-move",
    /// A chunk moves by `memmove`.
    TunedExactMove = "tuned/exact-move",
    /// A chunk that is guessed not to move is marked, and its slot is not threaded.
    TunedGuess = "tuned/guess",
    /// Something below the guessed boundary has died, so a slot is threaded after all.
    TunedRepair = "tuned/repair",
    /// The stack is full and the heap is past its limit, so a chunk waits to be scanned.
    TunedChunkWaits = "tuned/chunk-waits",
    /// A dead chunk below the guessed boundary becomes dead wood.
    TunedDeadWood = "tuned/dead-wood",
    /// The dead wood is past its allowance, or its room is needed, so it all goes.
    TunedDeadWoodGoes = "tuned/dead-wood-goes",
}
