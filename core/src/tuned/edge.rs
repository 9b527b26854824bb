//! The marker's unit of work. These types carry the proof that its accesses are sound.

use crate::arena::{Address, Arena, Idle, Regions};
use crate::cell::Cell;
use crate::{Algorithm, Observer, Rule};

/// The roots, or all the slots of an object that was just marked. It is scanned once.
pub(super) struct Grey {
    pub(super) first: Address,
    len: usize,
}

/// A root or live slot that holds a pointer. It is followed once.
#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub(super) slot: Address,
}

impl Grey {
    pub(super) fn roots<A: Algorithm>(arena: &Arena<Idle>) -> Self {
        let heap = arena.regions;
        assert!(A::HAS_PAIRS || heap.pair_count() == 0, "pairs would be taken for chunks");
        Self { first: heap.base, len: heap.index(heap.chunks) }
    }

    /// From the last down, so that a stack gives the first back first.
    #[inline(always)]
    pub(super) fn for_each_edge(self, mut visit: impl FnMut(Edge)) {
        for index in (0..self.len).rev() {
            let slot = self.first.plus(index);
            // SAFETY: these are live slots, and none has been threaded.
            if unsafe { slot.read() }.is_pointer() {
                visit(Edge { slot });
            }
        }
    }
}

impl Edge {
    #[inline(always)]
    pub(super) fn target(self, heap: Regions) -> Address {
        // SAFETY: the slot is live.
        heap.target(unsafe { self.slot.read() })
    }

    #[inline(always)]
    pub(super) fn is_target_marked(self, heap: Regions) -> bool {
        // SAFETY: the target is the first cell of a live object.
        unsafe { self.target(heap).read() }.is_marked()
    }

    /// Marks the target, and threads the slot if the target is a chunk.
    #[inline(always)]
    pub(super) fn follow<A: Algorithm>(
        self,
        heap: Regions,
        length_limit: usize,
        observer: &mut impl Observer,
    ) -> Option<Grey> {
        let (slot, target) = (self.slot, self.target(heap));
        // SAFETY: the target is the first cell of a live object.
        let first = unsafe { target.read() };
        if A::HAS_PAIRS && heap.is_in_pair(target) {
            return (!first.is_marked()).then(|| {
                heap.report(observer, Rule::MarkPair, slot);
                // SAFETY: as above.
                unsafe { target.write(first.marked()) };
                Grey { first: target, len: 2 }
            });
        }
        // SAFETY: this threads a live slot to the chunk that it points to. The shape of a chunk too
        // long for a link is put right below.
        unsafe {
            slot.store::<A>(first);
            target.write(first.link_with_shape(heap.index(slot)));
        }
        if first.is_marked() {
            heap.report(observer, Rule::MarkShared, slot);
            return None;
        }
        heap.report(observer, Rule::MarkChunk, slot);
        if first.size() >= length_limit {
            // SAFETY: the same link, without a shape.
            unsafe { target.write(Cell::link(heap.index(slot))) };
        }
        (!first.is_raw()).then(|| Grey { first: target.plus(1), len: first.size() })
    }
}
