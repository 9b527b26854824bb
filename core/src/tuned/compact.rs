//! Sliding whole chunks.

use super::prefetch::prefetch_ahead;
use crate::arena::{Arena, Idle, Sliding};
use crate::cell::Cell;
use crate::{Observer, Rule};

/// Chunks up to this span move as one block, with no branch on their length.
const BLOCK: usize = 4;

pub(crate) fn compact(arena: Arena<Sliding>, observer: &mut impl Observer) -> Arena<Idle> {
    let heap = arena.regions;
    let free = arena.free.get();
    let (mut scan, mut destination) = (heap.chunks, heap.chunks);
    while scan != free {
        prefetch_ahead(scan);
        // SAFETY: chunks and stretches tile the heap up to the free pointer.
        let header = unsafe { scan.read() };
        let span = header.span();
        if header.is_marked() {
            if destination == scan {
                heap.report(observer, Rule::TunedStay, scan);
            } else if span <= BLOCK && destination.plus(BLOCK) <= scan && scan.plus(BLOCK) <= free {
                heap.report(observer, Rule::TunedBlockMove, scan);
                // SAFETY: the block is read below `free`, and lands in the gap below `scan`.
                unsafe {
                    destination
                        .0
                        .cast::<[Cell; BLOCK]>()
                        .write(scan.0.cast::<[Cell; BLOCK]>().read())
                };
            } else {
                heap.report(observer, Rule::TunedExactMove, scan);
                // SAFETY: the chunk moves down, over cells that have moved or are dead.
                unsafe { scan.0.copy_to(destination.0, span) };
            }
            // SAFETY: the chunk now starts at `destination`.
            unsafe { destination.write(header.unmarked()) };
            destination = destination.plus(span);
        }
        scan = scan.plus(span);
    }
    arena.free.set(destination);
    // SAFETY: every live chunk is now where its referrers point.
    unsafe { arena.advance() }
}
