//! Collectors that use memory beside the heap. They work on raw pointers with no bounds checks, get
//! their side memory already paged in, prefetch ahead of their scans, and have our short move.
//!
//! Every function takes a heap that the `jonkers` crate has just built, with one root and no pairs.
//! That is what makes their accesses sound: chunks tile it, and its pointers lead to headers.
#![allow(unsafe_code)]

use crate::cell::{self, FORWARD_SHIFT, MARK};

const SCAN_AHEAD: usize = 256;
const LINE: usize = 8;
const SHORT_STEP: usize = 24;
const QUEUE: usize = 16;
const BLOCK: usize = 4;

/// How hard a collector works to hide cache misses.
#[derive(Clone, Copy)]
pub enum Tuning {
    /// The usual marker, and one line prefetched at each step of a scan.
    Textbook,
    /// As ours: the marker has a queue of prefetched objects, and a leap prefetches many lines.
    Prefetching,
}

pub struct Outcome {
    pub free: usize,
    pub extra_bytes: usize,
}

/// The memory on the side.
pub struct Side {
    stack: Vec<*mut u64>,
    bits: Vec<u64>,
    offsets: Vec<u32>,
    pub to_space: Vec<u64>,
}

impl Side {
    pub fn new(cells: usize) -> Self {
        let (words, dirty) = (cells / 64 + 2, std::ptr::dangling_mut());
        Self {
            stack: vec![dirty; cells],
            bits: vec![1; words],
            offsets: vec![1; words],
            to_space: vec![1; cells + BLOCK],
        }
    }
}

fn prefetch(address: *const u64) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch of any address is harmless.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// For a scan that has just stepped from `from` to `to`.
#[inline(always)]
fn prefetch_ahead(from: *const u64, to: *const u64, tuning: Tuning) {
    prefetch(to.wrapping_add(SCAN_AHEAD));
    let step = to.addr().wrapping_sub(from.addr()) / size_of::<u64>();
    if matches!(tuning, Tuning::Prefetching) && (SHORT_STEP..2 * SCAN_AHEAD).contains(&step) {
        for line in 1..(step.min(SCAN_AHEAD) + SHORT_STEP).div_ceil(LINE) {
            prefetch(to.wrapping_add(SCAN_AHEAD).wrapping_sub(line * LINE));
        }
    }
}

/// Calls `claim` on each object that a pointer leads to. It marks the object, and says whether that
/// was news. Returns the most bytes that the stack held.
///
/// # Safety
/// As the module says, and `stack` has room for every slot.
#[inline(always)]
unsafe fn mark(
    base: *mut u64,
    stack: &mut [*mut u64],
    tuning: Tuning,
    mut claim: impl FnMut(*mut u64) -> bool,
) -> usize {
    let (stack, mut depth, mut deepest) = (stack.as_mut_ptr(), 0, 1);
    // SAFETY: the caller's promise.
    unsafe {
        let child = |object: *mut u64, field: usize| {
            let word = *object.add(field);
            cell::is_pointer(word).then(|| base.with_addr(cell::target(word)))
        };
        let mut object = base.with_addr(cell::target(*base));
        match tuning {
            Tuning::Textbook => {
                claim(object);
                loop {
                    prefetch(object.wrapping_add(SCAN_AHEAD));
                    for field in (0..cell::slots(*object)).rev() {
                        if let Some(child) = child(object, field + 1)
                            && claim(child)
                        {
                            *stack.add(depth) = child;
                            depth += 1;
                        }
                    }
                    deepest = deepest.max(depth);
                    let Some(top) = depth.checked_sub(1) else { break };
                    (object, depth) = (*stack.add(top), top);
                }
            }
            Tuning::Prefetching => {
                let (mut queue, mut pushed, mut popped) = ([object; QUEUE], 1, 0);
                while popped != pushed {
                    let previous = object;
                    (object, popped) = (queue[popped % QUEUE], popped + 1);
                    if claim(object) {
                        prefetch_ahead(previous, object, tuning);
                        for field in (0..cell::slots(*object)).rev() {
                            if let Some(child) = child(object, field + 1) {
                                *stack.add(depth) = child;
                                depth += 1;
                            }
                        }
                        deepest = deepest.max(depth);
                    }
                    while depth > 0 && pushed - popped < QUEUE {
                        depth -= 1;
                        prefetch(*stack.add(depth));
                        (queue[pushed % QUEUE], pushed) = (*stack.add(depth), pushed + 1);
                    }
                }
            }
        }
    }
    deepest * size_of::<*mut u64>()
}

/// # Safety
/// `to` is not above `from`, the cells between are free, and `BLOCK` cells can be read at `from`.
#[inline(always)]
unsafe fn slide(from: *mut u64, to: *mut u64, span: usize) {
    // SAFETY: the caller's promise.
    unsafe {
        if span <= BLOCK && to.add(BLOCK) <= from {
            from.copy_to_nonoverlapping(to, BLOCK);
        } else if from != to {
            from.copy_to(to, span);
        }
    }
}

/// Marks, computes addresses, updates pointers and moves. As in HotSpot's serial collector, the
/// second pass makes each dead run one object, so that the later passes skip it, and the chunks below the
/// first gap get no addresses, nor are pointers to them looked up. The lowest gaps become raw chunks, up
/// to `allowance` cells.
///
/// # Safety
/// As the module says. `memory` has a few spare cells after its first `cells`.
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

/// Marks one bit for each live cell, sums the bits into a table, then updates and moves in one pass.
/// It does not look up pointers to the chunks below the first gap.
///
/// # Safety
/// As for [`lisp2`].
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

/// Copies breadth-first into `side.to_space`.
///
/// # Safety
/// As for [`lisp2`].
pub unsafe fn cheney(memory: &mut [u64], cells: usize, side: &mut Side) -> Outcome {
    let (from_space, to_space) = (memory.as_mut_ptr(), side.to_space.as_mut_ptr());
    // SAFETY: the caller's promise, and to-space is as large as the heap.
    unsafe {
        *to_space = *from_space;
        let (mut slot, mut slots, mut next, mut free) =
            (to_space, 1, to_space.add(1), to_space.add(1));
        loop {
            for slot in
                (0..slots).map(|index| slot.add(index)).filter(|&slot| cell::is_pointer(*slot))
            {
                let object = from_space.with_addr(cell::target(*slot));
                if !cell::is_pointer(*object) {
                    prefetch(object.wrapping_add(SCAN_AHEAD));
                    let span = cell::span(*object);
                    if span <= BLOCK {
                        object.copy_to_nonoverlapping(free, BLOCK)
                    } else {
                        object.copy_to_nonoverlapping(free, span)
                    }
                    (*object, free) = (cell::pointer(free), free.add(span));
                }
                *slot = *object;
            }
            if next == free {
                return Outcome {
                    free: free.offset_from_unsigned(to_space),
                    extra_bytes: cells * size_of::<u64>(),
                };
            }
            (slot, slots, next) = (next.add(1), cell::slots(*next), next.add(cell::span(*next)));
        }
    }
}
