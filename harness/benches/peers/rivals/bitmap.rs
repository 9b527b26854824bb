//! A compactor that finds each address from a bitmap.

use super::{Outcome, SCAN_AHEAD, Side, Tuning, mark, prefetch, prefetch_ahead, slide};
use crate::cell;

/// Marks one bit for each live cell, sums the bits into a table, then updates and moves in one pass.
/// It does not look up pointers to the chunks below the first gap.
///
/// # Safety
/// As for [`super::lisp2()`].
pub unsafe fn bitmap(
    memory: &mut [u64],
    cells: usize,
    side: &mut Side,
    tuning: Tuning,
    allowance: usize,
) -> Outcome {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("popcnt") && is_x86_feature_detected!("bmi2") {
        #[target_feature(enable = "popcnt,bmi1,bmi2")]
        unsafe fn with_bit_instructions(
            memory: &mut [u64],
            cells: usize,
            side: &mut Side,
            tuning: Tuning,
            allowance: usize,
        ) -> Outcome {
            // SAFETY: the caller's promise.
            unsafe { compact_by_bitmap(memory, cells, side, tuning, allowance) }
        }
        // SAFETY: the caller's promise, and every processor with BMI2 has BMI1.
        return unsafe { with_bit_instructions(memory, cells, side, tuning, allowance) };
    }
    // SAFETY: the caller's promise.
    unsafe { compact_by_bitmap(memory, cells, side, tuning, allowance) }
}

#[inline(always)]
unsafe fn compact_by_bitmap(
    memory: &mut [u64],
    cells: usize,
    side: &mut Side,
    tuning: Tuning,
    allowance: usize,
) -> Outcome {
    side.bits.fill(0);
    let (base, bits, offsets) =
        (memory.as_mut_ptr(), side.bits.as_mut_ptr(), side.offsets.as_mut_ptr());
    // SAFETY: the caller's promise, and the tables cover every cell.
    unsafe {
        let stack_bytes = mark(
            base,
            &mut side.stack,
            tuning,
            #[inline(always)]
            |object| {
                let mut index = object.offset_from_unsigned(base);
                if *bits.add(index / 64) >> (index % 64) & 1 != 0 {
                    return false;
                }
                let end = index + cell::span(*object);
                while index < end {
                    let run = (end - index).min(64 - index % 64);
                    *bits.add(index / 64) |= (!0 >> (64 - run)) << (index % 64);
                    index += run;
                }
                true
            },
        );
        // The first cell from `start` on whose bit differs from those of `flip`, or else `cells`.
        let next = |start: usize, flip: u64| {
            let found = |word: usize| {
                let unlike = (*bits.add(word) ^ flip)
                    & if word == start / 64 { !0 << (start % 64) } else { !0 };
                (unlike != 0).then(|| 64 * word + unlike.trailing_zeros() as usize)
            };
            (start / 64..=cells / 64).find_map(found).unwrap_or(cells)
        };
        // Cell 0 is the root's, and has no bit.
        let (mut unmoved, mut allowance) = (next(1, !0), allowance);
        while allowance > 0
            && let live = next(unmoved, 0)
            && live < cells
            && live - unmoved <= allowance
        {
            *base.add(unmoved) = cell::header(live - unmoved - 1, true);
            (unmoved..live).for_each(|index| *bits.add(index / 64) |= 1 << (index % 64));
            (allowance, unmoved) = (allowance - (live - unmoved), next(live, !0));
        }
        let mut free = 1;
        for word in 0..=cells / 64 {
            *offsets.add(word) = free;
            free += (*bits.add(word)).count_ones();
        }
        let update = |slot: *mut u64| {
            if cell::is_pointer(*slot) && cell::target(*slot) >= base.add(unmoved).addr() {
                let index = (cell::target(*slot) - base.addr()) / size_of::<u64>();
                let below = (*bits.add(index / 64) & !(!0 << (index % 64))).count_ones();
                *slot = cell::pointer(base.add((*offsets.add(index / 64) + below) as usize));
            }
        };
        update(base);
        let (mut index, mut to, end) = (unmoved, base.add(unmoved), base.add(free as usize));
        let mut scan = base.add(1);
        while scan < to && to < end {
            prefetch(scan.wrapping_add(SCAN_AHEAD));
            (0..cell::slots(*scan)).for_each(|field| update(scan.add(field + 1)));
            scan = scan.add(cell::span(*scan));
        }
        let mut previous = to;
        while to < end {
            let ahead = *bits.add(index / 64) >> (index % 64);
            if ahead == 0 {
                index = index / 64 * 64 + 64;
                continue;
            }
            index += ahead.trailing_zeros() as usize;
            let (from, header) = (base.add(index), *base.add(index));
            prefetch_ahead(previous, from, tuning);
            previous = from;
            slide(from, to, cell::span(header));
            for field in 0..cell::slots(header) {
                update(to.add(field + 1));
            }
            (index, to) = (index + cell::span(header), to.add(cell::span(header)));
        }
        Outcome {
            free: free as usize,
            extra_bytes: stack_bytes + size_of_val(&*side.bits) + size_of_val(&*side.offsets),
        }
    }
}
