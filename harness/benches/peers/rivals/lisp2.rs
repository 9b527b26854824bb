//! The Lisp 2 compactor.

use super::{Outcome, SCAN_AHEAD, Side, Tuning, mark, prefetch, prefetch_ahead, slide};
use crate::cell::{self, FORWARD_SHIFT, MARK};

/// Marks, computes addresses, updates pointers and moves. As in HotSpot's serial collector, the
/// second pass makes each dead run one object, so that the later passes skip it, and the chunks below the
/// first gap get no addresses, nor are pointers to them looked up. The lowest gaps become raw chunks, up
/// to `allowance` cells.
///
/// # Safety
/// As the parent module says. `memory` has a few spare cells after its first `cells`.
pub unsafe fn lisp2(
    memory: &mut [u64],
    cells: usize,
    side: &mut Side,
    tuning: Tuning,
    allowance: usize,
) -> Outcome {
    let base = memory.as_mut_ptr();
    // SAFETY: the caller's promise.
    unsafe {
        let extra_bytes = mark(
            base,
            &mut side.stack,
            tuning,
            #[inline(always)]
            |object| {
                let is_new = *object & MARK == 0;
                if is_new {
                    *object |= MARK;
                }
                is_new
            },
        );
        let (first, end) = (base.add(1), base.add(cells));
        *end = MARK;
        let mut scan = first;
        let mut allowance = allowance;
        loop {
            while scan < end && *scan & MARK != 0 {
                prefetch(scan.wrapping_add(SCAN_AHEAD));
                *scan &= !MARK;
                scan = scan.add(cell::span(*scan));
            }
            let mut next = scan;
            while *next & MARK == 0 && next.offset_from_unsigned(scan) < allowance {
                next = next.add(cell::span(*next));
            }
            let gap = next.offset_from_unsigned(scan);
            if next == end || *next & MARK == 0 || gap > allowance {
                break;
            }
            *scan = cell::header(gap - 1, true);
            (scan, allowance) = (next, allowance - gap);
        }
        let (unmoved, mut free) = (scan, scan.offset_from_unsigned(base));
        while scan < end {
            let start = scan;
            if *scan & MARK != 0 {
                prefetch(scan.wrapping_add(SCAN_AHEAD));
                let span = cell::span(*scan);
                *scan |= (free as u64) << FORWARD_SHIFT;
                (scan, free) = (scan.add(span), free + span);
                continue;
            }
            while *scan & MARK == 0 {
                prefetch(scan.wrapping_add(SCAN_AHEAD));
                scan = scan.add(cell::span(*scan));
            }
            *start = cell::header(scan.offset_from_unsigned(start) - 1, true);
        }
        let update = |slot: *mut u64| {
            if cell::is_pointer(*slot) && cell::target(*slot) >= unmoved.addr() {
                *slot = cell::pointer(
                    base.add((*base.with_addr(cell::target(*slot)) >> FORWARD_SHIFT) as usize),
                );
            }
        };
        // If no survivor lies above a gap, no slot changes.
        if free == unmoved.offset_from_unsigned(base) {
            return Outcome { free, extra_bytes };
        }
        update(base);
        scan = first;
        while scan < end {
            let header = *scan;
            for field in 0..cell::slots(header) {
                update(scan.add(field + 1));
            }
            prefetch_ahead(scan, scan.add(cell::span(header)), tuning);
            scan = scan.add(cell::span(header));
        }
        scan = unmoved;
        while scan < end {
            let header = *scan;
            if header & MARK != 0 {
                let to = base.add((header >> FORWARD_SHIFT) as usize);
                slide(scan, to, cell::span(header));
                *to = u64::from(header as u32) & !MARK;
            }
            prefetch_ahead(scan, scan.add(cell::span(header)), tuning);
            scan = scan.add(cell::span(header));
        }
        Outcome { free, extra_bytes }
    }
}
