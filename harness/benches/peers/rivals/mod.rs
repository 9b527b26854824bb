//! Collectors that use memory beside the heap. They work on raw pointers with no bounds checks, get
//! their side memory already paged in, prefetch ahead of their scans, and have our short move.
//!
//! Every function takes a heap that the `jonkers` crate has just built, with one root and no pairs.
//! That is what makes their accesses sound: chunks tile it, and its pointers lead to headers.
#![allow(unsafe_code)]

mod bitmap;
mod cheney;
mod lisp2;

pub use bitmap::bitmap;
pub use cheney::cheney;
pub use lisp2::lisp2;

use crate::cell;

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
