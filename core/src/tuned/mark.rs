//! Marking through a ring of prefetched edges. Edges that overflow it wait in their own slots.

use core::marker::PhantomData;

use super::prefetch::{prefetch, prefetch_ahead};
use super::ring::Ring;
use crate::arena::{Address, Arena, Idle, Regions, Threaded};
use crate::cell::{Cell, WAITING_CELLS};
use crate::config::RING;
use crate::{Algorithm, Limits, Observer, Rule};

/// A root or live slot that has not been followed yet, and what it points to.
#[derive(Clone, Copy)]
struct Edge {
    slot: Address,
    target: Address,
}

/// Roots, or all the slots of an object that was just marked.
struct Unscanned {
    first: Address,
    len: usize,
}

struct Marker<'a, A, O> {
    heap: Regions,
    length_limit: usize,
    ring: Ring<'a, Edge>,
    /// The first slot of the overflow list. The list ends at the sentinel's cell, which is no slot.
    overflow: Address,
    observer: &'a mut O,
    algorithm: PhantomData<A>,
}

pub(crate) fn mark<A: Algorithm>(
    arena: Arena<Idle>,
    limits: Limits,
    observer: &mut impl Observer,
) -> Arena<Threaded> {
    let heap = arena.regions;
    assert!(heap.index(heap.end) <= WAITING_CELLS, "two indices must fit in a waiting slot");
    assert!(A::HAS_PAIRS || heap.pair_count() == 0, "pairs would be taken for chunks");
    let mut entries = [Edge { slot: heap.base, target: heap.base }; RING];
    let mut marker = Marker {
        heap,
        length_limit: limits.length,
        ring: Ring::new(&mut entries, limits.ring),
        overflow: heap.limit(),
        observer,
        algorithm: PhantomData::<A>,
    };
    marker.scan(Unscanned { first: heap.base, len: heap.index(heap.chunks) });
    while let Some(edge) = marker.next_edge() {
        if let Some(slots) = marker.follow(edge) {
            marker.scan(slots);
        }
    }
    // SAFETY: no edge is left, so every slot that the roots lead to has been followed.
    unsafe { arena.advance() }
}

impl<A: Algorithm, O: Observer> Marker<'_, A, O> {
    #[inline(always)]
    fn scan(&mut self, slots: Unscanned) {
        for index in 0..slots.len {
            let slot = slots.first.plus(index);
            // SAFETY: these are live slots, and none has been followed.
            let cell = unsafe { slot.read() };
            if cell.is_pointer() {
                self.enqueue(Edge { slot, target: self.heap.target(cell) });
            }
        }
    }

    #[inline(always)]
    fn enqueue(&mut self, edge: Edge) {
        if self.ring.is_full() {
            self.heap.report(self.observer, Rule::TunedOverflow, edge.slot);
            let waiting =
                Cell::waiting(self.heap.index(edge.target), self.heap.index(self.overflow));
            // SAFETY: the slot is live, and `next_edge` gives it its pointer back.
            unsafe { self.store(edge.slot, waiting) };
            self.overflow = edge.slot;
        } else {
            prefetch(edge.target);
            self.ring.push(edge);
        }
    }

    #[inline(always)]
    fn next_edge(&mut self) -> Option<Edge> {
        while self.overflow != self.heap.limit() && !self.ring.is_full() {
            let slot = self.overflow;
            // SAFETY: the overflow list is made of live slots.
            let (target, next) = unsafe { slot.read() }.waiting_parts();
            let target = self.heap.base.plus(target);
            // SAFETY: this is the pointer that the slot held.
            unsafe { self.store(slot, target.as_pointer()) };
            self.overflow = self.heap.base.plus(next);
            prefetch(target);
            self.ring.push(Edge { slot, target });
        }
        self.ring.pop()
    }

    /// Marks the target, and threads the slot if the target is a chunk.
    #[inline(always)]
    fn follow(&mut self, Edge { slot, target }: Edge) -> Option<Unscanned> {
        // SAFETY: the target of an edge is the first cell of a live object.
        let first = unsafe { target.read() };
        if A::HAS_PAIRS && self.heap.is_in_pair(target) {
            if first.is_marked() {
                return None;
            }
            self.heap.report(self.observer, Rule::MarkPair, slot);
            // SAFETY: as above.
            unsafe { target.write(first.marked()) };
            return Some(Unscanned { first: target, len: 2 });
        }
        let index = self.heap.index(slot);
        let fits = first.is_marked() || first.size() < self.length_limit;
        // SAFETY: this threads a live slot to the chunk that it points to.
        unsafe {
            self.store(slot, first);
            target.write(if fits { first.link_with_shape(index) } else { Cell::link(index) });
        }
        if first.is_marked() {
            self.heap.report(self.observer, Rule::MarkShared, slot);
            return None;
        }
        self.heap.report(self.observer, Rule::MarkChunk, slot);
        prefetch_ahead(target);
        (!first.is_raw()).then(|| Unscanned { first: target.plus(1), len: first.size() })
    }

    /// Writes a slot, and reads its mark first only if it may be that of a pair.
    ///
    /// # Safety
    /// As for [`Address::write`].
    #[inline(always)]
    unsafe fn store(&self, slot: Address, cell: Cell) {
        // SAFETY: the caller's promise.
        unsafe {
            if A::HAS_PAIRS && self.heap.is_in_pair(slot) {
                slot.replace(cell);
            } else {
                slot.write(cell.unmarked());
            }
        }
    }
}
