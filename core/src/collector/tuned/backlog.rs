//! A stack of chunks that are marked but not yet scanned, for a heap too large for [`Overflow`](super::overflow).
//!
//! It takes no memory either. The end of a chunk's thread holds its header, and the header of a short chunk
//! has room for the index of the next one.

use super::super::arena::{Address, Regions};
use super::super::cell::LINK_SIZES;
use super::super::plain;
use super::edge::{Edge, Grey, Marking};
use super::prefetch::{prefetch, prefetch_object};
use crate::{Algorithm, Observer, Rule};

/// As in `Overflow`, the stack is dealt round this many lists. As many edges wait for their prefetch.
const LISTS: usize = 16;

pub(super) struct Backlog {
    heap: Regions,
    /// The index of the first chunk of each list.
    heads: [usize; LISTS],
    len: usize,
    /// Edges whose targets are being prefetched, in a ring.
    arriving: [Edge; LISTS],
    arrived: usize,
    followed: usize,
    /// Chunks that have left the lists. What is left of each is still to be scanned.
    ready: [Grey; LISTS],
    ready_count: usize,
}

impl Backlog {
    pub(super) fn new(heap: Regions) -> Self {
        Self {
            heap,
            heads: [0; LISTS],
            len: 0,
            arriving: [Edge { slot: heap.base }; LISTS],
            arrived: 0,
            followed: 0,
            ready: [Grey { first: heap.base, len: 0 }; LISTS],
            ready_count: 0,
        }
    }

    /// # Safety
    /// The edge has not been followed.
    pub(super) unsafe fn push<A: Algorithm>(
        &mut self,
        edge: Edge,
        marking: Marking,
        observer: &mut impl Observer,
    ) {
        prefetch(edge.target(self.heap));
        let oldest = core::mem::replace(&mut self.arriving[self.arrived % LISTS], edge);
        self.arrived += 1;
        if self.arrived - self.followed > LISTS {
            self.followed += 1;
            // SAFETY: the caller's promise, when it was pushed.
            unsafe { self.follow::<A>(oldest, marking, observer) };
        }
    }

    /// The plain marker takes what has no thread, or no room in its header.
    ///
    /// # Safety
    /// The edge has not been followed.
    #[inline(always)]
    unsafe fn follow<A: Algorithm>(
        &mut self,
        edge: Edge,
        marking: Marking,
        observer: &mut impl Observer,
    ) {
        let (heap, target) = (self.heap, edge.target(self.heap));
        // SAFETY: the target is the first cell of a live object.
        let first = unsafe { target.read() };
        let is_threaded = target >= marking.guess && !(A::HAS_PAIRS && heap.is_in_pair(target));
        if !(first.is_marked() || is_threaded && (first.is_raw() || first.size() < LINK_SIZES)) {
            heap.report(observer, Rule::TunedHeapLimit, edge.slot);
            // SAFETY: the caller's promise.
            return unsafe { plain::mark_from(heap, edge.slot, marking.guess, observer) };
        }
        if edge.follow::<A, true>(marking, observer).is_some() {
            heap.report(observer, Rule::TunedChunkWaits, target);
            self.len += 1;
            let next = core::mem::replace(&mut self.heads[self.len % LISTS], heap.index(target));
            // SAFETY: the slot is the end of the chunk's thread, and no marker looks there until `take_round` has.
            unsafe { edge.slot.replace(first.header_before(next)) };
        }
    }

    /// Out of line, to leave the marker's registers to its common case.
    #[inline(never)]
    pub(super) fn pop(&mut self) -> Option<Edge> {
        loop {
            while let Some(grey) = self.ready_count.checked_sub(1).map(|top| &mut self.ready[top]) {
                let Some(last) = grey.len.checked_sub(1) else {
                    self.ready_count -= 1;
                    continue;
                };
                grey.len = last;
                let slot = grey.first.plus(last);
                // SAFETY: it is a live slot.
                if unsafe { slot.read() }.is_pointer() {
                    return Some(Edge { slot });
                }
            }
            if self.len == 0 {
                let oldest =
                    (self.followed < self.arrived).then(|| self.arriving[self.followed % LISTS])?;
                self.followed += 1;
                return Some(oldest);
            }
            self.take_round();
        }
    }

    /// Takes the first chunk of each list. Their threads are walked in turn, so that the misses overlap.
    fn take_round(&mut self) {
        let heap = self.heap;
        let mut walks: [(usize, Address); LISTS] = core::array::from_fn(|taken| {
            let list = self.len.wrapping_sub(taken) % LISTS;
            (list, heap.base.plus(self.heads[list]))
        });
        let mut left = self.len.min(LISTS);
        self.len -= left;
        while left > 0 {
            for walk in 0..core::mem::take(&mut left) {
                let (list, place) = walks[walk];
                // SAFETY: this is the first cell of a waiting chunk, or a slot on its thread.
                let cell = unsafe { place.read() };
                if cell.is_link() {
                    prefetch(heap.linked_slot(cell));
                    walks[left] = (list, heap.linked_slot(cell));
                    left += 1;
                    continue;
                }
                let (header, next) = cell.header_and_next();
                let chunk = heap.base.plus(core::mem::replace(&mut self.heads[list], next));
                prefetch_object(heap.base.plus(next));
                // SAFETY: the thread ends in its header again, and these are the slots of a live regular chunk.
                self.ready[self.ready_count] = unsafe {
                    place.replace(header);
                    Grey::new(chunk.plus(1), header.size())
                };
                self.ready_count += 1;
            }
        }
    }
}
