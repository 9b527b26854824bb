//! After marking with a guess: finding how much of it was right, and repairing the rest.

use super::super::arena::{Address, Regions};
use super::super::cell::Cell;
use super::dead_wood::{Allowance, settle_past_dead};
use super::edge::{Grey, Marking};
use super::prefetch::prefetch_ahead;
use crate::{Algorithm, Observer, Rule};

/// Returns the end of the settled chunks, and the cells of dead wood among them.
///
/// # Safety
/// Exactly the live objects are marked, and slots are threaded to just the chunks from the guess on.
/// Chunks tile the heap up to `free`, and the guess is the start of one, or `free`.
pub(super) unsafe fn settle<A: Algorithm>(
    marking: Marking,
    free: Address,
    allowance: Allowance,
    observer: &mut impl Observer,
) -> (Address, usize) {
    let mut scan = marking.heap.chunks;
    while scan != marking.guess {
        prefetch_ahead(scan);
        // SAFETY: a chunk below the guess has its header.
        let header = unsafe { scan.read() };
        if !header.is_marked() {
            // SAFETY: the caller's promise, and this is the first dead chunk.
            unsafe {
                if allowance.cells > 0
                    && let Some(past) = settle_past_dead(marking, scan, free, allowance, observer)
                {
                    return past;
                }
                repair::<A>(marking, scan, free, observer);
            }
            break;
        }
        // SAFETY: it and all below it are live, so it is settled.
        unsafe { scan.write(header.unmarked()) };
        scan = scan.plus(header.span());
    }
    (scan, 0)
}

/// Threads each live slot that points to a chunk between `settled` and the guess.
///
/// # Safety
/// As for [`settle`], but the chunks below `settled` are live and unmarked.
#[inline(never)]
unsafe fn repair<A: Algorithm>(
    marking: Marking,
    settled: Address,
    free: Address,
    observer: &mut impl Observer,
) {
    let (heap, misjudged) = (marking.heap, marking.guess.cells_from(settled));
    let mut thread_all = |slots: Grey| {
        slots.for_each_edge(heap, |edge, target| {
            if target.wrapping_cells_from(settled) < misjudged {
                heap.report(observer, Rule::TunedRepair, edge.slot);
                // SAFETY: a live slot points to this chunk.
                unsafe {
                    match target.read() {
                        link if link.is_link() => edge.join::<A>(heap, target, link),
                        header => edge.start_thread::<A>(marking, target, header),
                    }
                }
            }
        });
    };
    // SAFETY: these are the roots, the marked pairs, and the bodies of the live regular chunks.
    unsafe {
        thread_all(Grey::new(heap.base, heap.index(heap.chunks)));
        let pairs = (0..heap.pair_count()).map(|number| heap.pairs.plus(2 * number));
        pairs
            .filter(|pair| pair.read().is_marked())
            .for_each(|pair| thread_all(Grey::new(pair, 2)));
        let mut scan = heap.chunks;
        while scan != free {
            prefetch_ahead(scan);
            let first = scan.read();
            let header = header_behind(heap, first);
            if (scan < settled || first.is_marked()) && !header.is_raw() {
                thread_all(Grey::new(scan.plus(1), header.size()));
            }
            scan = scan.plus(header.span());
        }
    }
}

/// # Safety
/// `cell` is the first cell of a chunk.
#[inline(always)]
pub(super) unsafe fn header_behind(heap: Regions, mut cell: Cell) -> Cell {
    while cell.is_link() {
        // SAFETY: a link names a slot on the thread, which ends in the header.
        cell = cell.repeated_header().unwrap_or_else(|| unsafe { heap.linked_slot(cell).read() });
    }
    cell
}
