//! Sliding whole chunks.

use super::prefetch::{SHORT_STEP, prefetch_after_leap, prefetch_ahead};
use crate::arena::{Arena, Idle, Sliding};
use crate::{Observer, Rule};

/// Chunks up to this span move as one block, with no branch on their length.
const BLOCK: usize = 4;

pub(crate) fn compact(arena: Arena<Sliding>, observer: &mut impl Observer) -> Arena<Idle> {
    let (heap, free) = (arena.regions, arena.free.get());
    let (mut scan, mut destination) = (heap.chunks, heap.chunks);
    while scan != free {
        // Once the gap is a block wide it stays so, and blocks can move until the end is near.
        while destination.plus(BLOCK) <= scan && scan.plus(BLOCK) <= free {
            prefetch_ahead(scan);
            // SAFETY: chunks and stretches tile the heap up to the free pointer.
            let header = unsafe { scan.read() };
            if header.is_marked() && header.span() <= BLOCK {
                heap.report(observer, Rule::TunedBlockMove, scan);
                // SAFETY: the block is read below `free`, and lands in the gap below `scan`.
                unsafe {
                    scan.0.copy_to_nonoverlapping(destination.0, BLOCK);
                    destination.write(header.unmarked());
                }
                destination = destination.plus(header.span());
            } else if header.is_marked() || header.span() >= SHORT_STEP {
                break;
            }
            scan = scan.plus(header.span());
        }
        if scan == free {
            break;
        }
        // SAFETY: as above.
        let header = unsafe { scan.read() };
        if header.is_marked() {
            if destination == scan {
                heap.report(observer, Rule::TunedStay, scan);
            } else {
                heap.report(observer, Rule::TunedExactMove, scan);
                // SAFETY: the chunk moves down, over cells that have moved or are dead.
                unsafe { scan.0.copy_to(destination.0, header.span()) };
            }
            // SAFETY: the chunk now starts at `destination`.
            unsafe { destination.write(header.unmarked()) };
            destination = destination.plus(header.span());
        }
        scan = scan.plus(header.span());
        prefetch_ahead(scan);
        if header.span() >= SHORT_STEP {
            prefetch_after_leap(scan, header.span());
        }
    }
    arena.free.set(destination);
    // SAFETY: every live chunk is now where its referrers point.
    unsafe { arena.advance() }
}
