//! Unthreading many threads in turn. A link knows its chunk's size, so the scan need not wait.

use super::prefetch::{prefetch, prefetch_ahead};
use super::ring::Ring;
use crate::arena::{Address, Arena, Forwarded, Regions, Threaded};
use crate::cell::Cell;
use crate::config::RING;
use crate::{Limits, Observer, Rule};

/// The rest of a thread, whose slots are all to hold `pointer`.
#[derive(Clone, Copy)]
struct Thread {
    slot: Address,
    pointer: Cell,
}

impl Thread {
    /// Forwards the first slot. Returns the rest of the thread, or the header that ended it.
    #[inline(always)]
    fn advance(self, heap: Regions) -> Result<Self, Cell> {
        // SAFETY: the slot is on a thread, and `pointer` is the future address of that chunk.
        let cell = unsafe { self.slot.replace(self.pointer) };
        if cell.is_link() { Ok(Self { slot: heap.linked_slot(cell), ..self }) } else { Err(cell) }
    }

    /// Forwards every slot, and returns the header.
    fn finish(mut self, heap: Regions) -> Cell {
        loop {
            match self.advance(heap) {
                Ok(rest) => self = rest,
                Err(header) => return header,
            }
        }
    }
}

/// Also returns the future free pointer.
pub(crate) fn unthread(
    arena: Arena<Threaded>,
    limits: Limits,
    observer: &mut impl Observer,
) -> (Arena<Forwarded>, Address) {
    let heap = arena.regions;
    let free = arena.place_sentinel();
    let mut entries = [Thread { slot: heap.base, pointer: Cell::ZERO }; RING];
    let mut deferred = Ring::new(&mut entries, limits.ring);
    let (mut scan, mut destination) = (heap.chunks, heap.chunks);
    while scan != free {
        prefetch_ahead(scan);
        // SAFETY: chunks tile the heap up to the sentinel.
        let cell = unsafe { scan.read() };
        if !cell.is_marked() {
            let start = scan;
            scan = scan.plus(cell.span());
            loop {
                prefetch_ahead(scan);
                // SAFETY: as above.
                let next = unsafe { scan.read() };
                if next.is_marked() || scan.cells_from(start) + next.size() > heap.max_size {
                    break;
                }
                scan = scan.plus(next.span());
            }
            // SAFETY: the chunks from `start` to `scan` are dead.
            unsafe { start.write(Cell::stretch(scan.cells_from(start))) };
            continue;
        }
        let thread = Thread { slot: heap.linked_slot(cell), pointer: destination.as_pointer() };
        let header = if let Some(header) = cell.repeated_header() {
            heap.report(observer, Rule::TunedDefer, scan);
            while deferred.is_full() {
                heap.report(observer, Rule::TunedThreadsFull, scan);
                advance_oldest(&mut deferred, heap);
            }
            prefetch(thread.slot);
            deferred.push(thread);
            header
        } else {
            heap.report(observer, Rule::TunedLengthLimit, scan);
            thread.finish(heap)
        };
        // SAFETY: this is the header of the chunk at `scan`, and `thread` has taken over its link.
        unsafe { scan.write(header.marked()) };
        (scan, destination) = (scan.plus(header.span()), destination.plus(header.span()));
    }
    while advance_oldest(&mut deferred, heap).is_some() {}
    // SAFETY: every thread is undone, and every gap is a stretch.
    (unsafe { arena.advance() }, destination)
}

/// Returns `None` if no thread was waiting.
#[inline(always)]
fn advance_oldest(deferred: &mut Ring<Thread>, heap: Regions) -> Option<()> {
    if let Ok(rest) = deferred.pop()?.advance(heap) {
        prefetch(rest.slot);
        deferred.push(rest);
    }
    Some(())
}
