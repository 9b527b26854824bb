//! Leaving a few dead chunks among the settled ones, so that nothing above them need move.

use super::super::arena::{Address, Regions};
use super::super::cell::Cell;
use super::edge::Marking;
use super::prefetch::prefetch_ahead;
use super::settle::header_behind;
use crate::{Observer, Rule};

/// What limits the dead wood of one collection.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    pub(super) cells: usize,
    /// The cells that the collection must free, for an allocation that has been refused.
    pub(super) needed: usize,
}

/// Goes on settling from the first dead chunk. Returns the end of the settled chunks, and the cells of
/// dead wood below that. With `None`, all the live chunks from `first` on are still marked.
///
/// # Safety
/// As for [`settle`](super::settle::settle), but the chunks below `first` are live and unmarked.
#[inline(never)]
pub(super) unsafe fn settle_past_dead(
    marking: Marking,
    first: Address,
    free: Address,
    allowance: Allowance,
    observer: &mut impl Observer,
) -> Option<(Address, usize)> {
    let heap = marking.heap;
    // A dead run is kept only once a live chunk follows it. Until then it starts at `settled`.
    let (mut scan, mut settled, mut kept) = (first, first, 0);
    while scan != marking.guess && kept <= allowance.cells {
        prefetch_ahead(scan);
        // SAFETY: a chunk below the guess has its header. A live one is settled, and nothing points to a dead one.
        unsafe {
            let header = scan.read();
            if header.is_marked() {
                scan.write(header.unmarked());
                kept += scan.cells_from(settled);
                settled = scan.plus(header.span());
            } else {
                heap.report(observer, Rule::TunedDeadWood, scan);
                scan.write(Cell::dead_wood(header.size()));
            }
            scan = scan.plus(header.span());
        }
    }
    // SAFETY: the caller's promise. No chunk from `settled` to `scan` is live.
    let has_room = || unsafe { frees(heap, settled, free, allowance.needed) };
    if kept <= allowance.cells && (kept == 0 || has_room()) {
        return Some((settled, kept));
    }
    heap.report(observer, Rule::TunedDeadWoodGoes, first);
    let mut chunk = first;
    while chunk != scan {
        // SAFETY: these chunks were passed above, and those that are not dead wood are live.
        unsafe {
            let header = chunk.read();
            chunk.write(if header.is_dead_wood() { header } else { header.marked() });
            chunk = chunk.plus(header.span());
        }
    }
    None
}

/// Whether the dead chunks from `scan` on have at least `needed` cells.
///
/// # Safety
/// Chunks tile the heap from `scan` to `free`, and just the live ones are marked.
unsafe fn frees(heap: Regions, mut scan: Address, free: Address, mut needed: usize) -> bool {
    while needed > 0 && scan != free {
        // SAFETY: the caller's promise.
        let (first, span) = unsafe { (scan.read(), header_behind(heap, scan.read()).span()) };
        needed = needed.saturating_sub(if first.is_marked() { 0 } else { span });
        scan = scan.plus(span);
    }
    needed == 0
}
