//! A case's own `malloc`, which starts empty and at a fixed address. It uses a freed block again at once, fills
//! it meanwhile, and aborts at a second `free` or at a use of it.

use std::alloc::{GlobalAlloc, Layout};
use std::ffi::c_int;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicUsize, compiler_fence};

use crate::interpose::is_scheduling;
use crate::system::{self, EINVAL, ENOMEM, PAGE, abort_with, region};
use crate::{state, threads};

const OWN_BYTES: usize = 1 << 32;
const BYTES: usize = 1 << 35;
/// Filling a larger block would touch memory that was only reserved.
const FILLED_BYTES: usize = 1 << 16;
const FRESH: u8 = 0xa5;
const FREED: u8 = 0x5a;
const LEAST_ALIGNMENT: usize = 16;
/// Up to here, a freed block goes only to a request of the very same size. So an object of the same type gets its
/// address, as an ABA race needs, but an unrelated one seldom takes it and hides a use after `free`.
const EXACT_BYTES: usize = 1 << 10;
const IN_USE: usize = 0x7573_6564;

/// The requests that may use each other's blocks.
#[derive(Clone, Copy)]
struct Class(usize);

impl Class {
    const COUNT: usize = EXACT_BYTES + usize::BITS as usize;

    fn of(bytes: usize) -> Self {
        match bytes {
            ..=EXACT_BYTES => Self(bytes),
            _ => Self(EXACT_BYTES + bytes.min(2 * BYTES).next_power_of_two().ilog2() as usize),
        }
    }

    fn block_bytes(self) -> usize {
        match self.0 {
            ..=EXACT_BYTES => self.0.max(1).next_multiple_of(LEAST_ALIGNMENT),
            _ => 1 << (self.0 - EXACT_BYTES),
        }
    }

    fn free_blocks(self) -> &'static AtomicUsize {
        &FREE_BLOCKS[self.0]
    }
}

/// It lies just before a block.
#[repr(C)]
struct Header {
    class: Class,
    /// [`IN_USE`], or the next free block of the class, or 0.
    next: usize,
}

/// Memory that is handed out from its start.
struct Arena {
    start: AtomicUsize,
    used: AtomicUsize,
    bytes: usize,
}

impl Arena {
    const fn new(bytes: usize) -> Self {
        Self { start: AtomicUsize::new(0), used: AtomicUsize::new(0), bytes }
    }

    /// With room for `before` bytes in front. Returns 0 if it is full.
    fn take(&self, before: usize, bytes: usize, alignment: usize) -> usize {
        let offset = (self.used.load(Relaxed) + before).next_multiple_of(alignment);
        let Some(end) = offset.checked_add(bytes).filter(|&end| end <= self.bytes) else {
            return 0;
        };
        self.used.store(end, Relaxed);
        self.start.load(Relaxed) + offset
    }

    fn holds(&self, block: usize) -> bool {
        let start = self.start.load(Relaxed);
        start != 0 && block.wrapping_sub(start) < self.bytes
    }
}

/// The scheduler's own memory is apart, as a list of switches must not move the subject's addresses.
#[cfg_attr(not(test), global_allocator)]
static OWN: Arena = Arena::new(OWN_BYTES);
static CASE: Arena = Arena::new(BYTES);
static FREE_BLOCKS: [AtomicUsize; Class::COUNT] = [const { AtomicUsize::new(0) }; _];

// SAFETY: no byte is handed out twice. Only the running thread of a case allocates.
unsafe impl GlobalAlloc for Arena {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.take(0, layout.size(), layout.align()) as *mut u8
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}

pub fn reserve() {
    OWN.start.store(system::reserve(region::SCHEDULER, OWN_BYTES), Relaxed);
    CASE.start.store(system::reserve(region::MALLOC, BYTES + BYTES / LEAST_ALIGNMENT), Relaxed);
}

/// After the case's blocks there is a byte for each 16 of theirs, which is 1 while a filled block is free.
fn state_of(address: usize) -> *mut u8 {
    let start = CASE.start.load(Relaxed);
    (start + BYTES + (address - start) / LEAST_ALIGNMENT) as *mut u8
}

/// For an address that the subject is about to read or write.
#[inline(always)]
pub fn check_use(address: usize) {
    // SAFETY: each address in the arena has its state.
    if CASE.holds(address) && unsafe { *state_of(address) } != 0 {
        abort_with("invalid use of a block after it was freed");
    }
}

/// For `len` bytes that are about to be copied or filled.
#[inline(always)]
pub fn check_use_of(start: usize, len: usize) {
    if len > 0 {
        check_use(start);
    }
}

/// The free lists have no lock. The reaper frees what a thread leaves, while no other runs.
fn check_turn() {
    if is_scheduling() && !threads::is_reaper() {
        state::check_turn();
    }
}

fn header(block: usize) -> *mut Header {
    (block - size_of::<Header>()) as *mut Header
}

/// A block that is too large to be filled is all zeros.
fn allocate(bytes: usize, alignment: usize, filling: u8) -> usize {
    check_turn();
    let class = Class::of(bytes);
    let size = class.block_bytes();
    let mut block = class.free_blocks().load(Relaxed);
    // SAFETY: a block on a list, or just taken, is ours, with its header.
    unsafe {
        if block == 0 || !block.is_multiple_of(alignment) {
            block = CASE.take(
                size_of::<Header>(),
                size,
                alignment.max(if size > FILLED_BYTES { PAGE } else { LEAST_ALIGNMENT }),
            );
            if block == 0 {
                system::fail(ENOMEM);
                return 0;
            }
        } else {
            class.free_blocks().store((*header(block)).next, Relaxed);
            let old = std::slice::from_raw_parts(block as *const u8, size);
            if size <= FILLED_BYTES
                && old.iter().fold(0, |changed, byte| changed | (byte ^ FREED)) != 0
            {
                abort_with("malloc: invalid write to a block after it was freed");
            }
        }
        *header(block) = Header { class, next: IN_USE };
        if size <= FILLED_BYTES {
            state_of(block).write_bytes(0, size / LEAST_ALIGNMENT);
            // The compiler must keep this order, as `memset` looks at the state.
            compiler_fence(SeqCst);
            (block as *mut u8).write_bytes(filling, bytes);
        }
    }
    block
}

/// `block` must be from [`allocate`].
unsafe fn class_of_block(block: usize) -> Class {
    // SAFETY: the caller's promise.
    let Header { class, next } = unsafe { header(block).read() };
    if next != IN_USE {
        abort_with("free: invalid pointer, or a block that is free already");
    }
    class
}

unsafe extern "C" {
    fn __libc_malloc(bytes: usize) -> usize;
    fn __libc_calloc(count: usize, each: usize) -> usize;
    fn __libc_realloc(block: usize, bytes: usize) -> usize;
    fn __libc_free(block: usize);
}

// Looking for the system's function may itself allocate, so these four call it by its other name.

#[cfg_attr(not(test), unsafe(no_mangle))]
extern "C" fn malloc(bytes: usize) -> usize {
    // SAFETY: it takes a plain number.
    if is_scheduling() { allocate(bytes, 1, FRESH) } else { unsafe { __libc_malloc(bytes) } }
}

#[cfg_attr(not(test), unsafe(no_mangle))]
extern "C" fn calloc(count: usize, each: usize) -> usize {
    if is_scheduling() {
        allocate(count.saturating_mul(each), 1, 0)
    } else {
        // SAFETY: it takes plain numbers.
        unsafe { __libc_calloc(count, each) }
    }
}

#[cfg_attr(not(test), unsafe(no_mangle))]
unsafe extern "C" fn free(block: usize) {
    const DISCARD: usize = 4;
    // SAFETY: the caller has done with the block, which is from one allocator or the other.
    unsafe {
        if !CASE.holds(block) {
            return __libc_free(block);
        }
        check_turn();
        let class = class_of_block(block);
        let size = class.block_bytes();
        match size {
            ..=FILLED_BYTES => {
                (block as *mut u8).write_bytes(FREED, size);
                compiler_fence(SeqCst);
                state_of(block).write_bytes(1, size / LEAST_ALIGNMENT);
            }
            _ => _ = system::call(system::MADVISE, [block, size, DISCARD]),
        }
        (*header(block)).next = class.free_blocks().swap(block, Relaxed);
    }
}

#[cfg_attr(not(test), unsafe(no_mangle))]
unsafe extern "C" fn realloc(block: usize, bytes: usize) -> usize {
    // SAFETY: as for `free`.
    unsafe {
        if !is_scheduling() && !CASE.holds(block) {
            return __libc_realloc(block, bytes);
        }
        if bytes == 0 && block != 0 {
            free(block);
            return 0;
        }
        let moved = malloc(bytes);
        if moved != 0 && block != 0 {
            (moved as *mut u8).copy_from(block as *const u8, bytes.min(malloc_usable_size(block)));
            free(block);
        }
        moved
    }
}

#[cfg_attr(not(test), unsafe(no_mangle))]
unsafe extern "C" fn malloc_usable_size(block: usize) -> usize {
    // SAFETY: the block is from one allocator or the other.
    unsafe {
        if CASE.holds(block) {
            class_of_block(block).block_bytes()
        } else {
            real!(malloc_usable_size: fn(usize) -> usize)(block)
        }
    }
}

interpose! {
    fn aligned_alloc(alignment: usize, bytes: usize) -> usize { allocate(bytes, alignment.max(1), FRESH) }
    fn memalign(alignment: usize, bytes: usize) -> usize { allocate(bytes, alignment.max(1), FRESH) }
    fn posix_memalign(block: *mut usize, alignment: usize, bytes: usize) -> c_int {
        if !alignment.is_power_of_two() || alignment < size_of::<usize>() {
            return EINVAL;
        }
        *block = allocate(bytes, alignment, FRESH);
        if *block == 0 { ENOMEM } else { 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_request_fits_its_class_and_small_ones_share_none() {
        for bytes in (0..5000).chain([FILLED_BYTES, FILLED_BYTES + 1, BYTES]) {
            let block_bytes = Class::of(bytes).block_bytes();
            assert!(block_bytes >= bytes && block_bytes.is_multiple_of(LEAST_ALIGNMENT));
        }
        assert_ne!(Class::of(23).0, Class::of(24).0);
        assert!(Class::of(usize::MAX).0 < Class::COUNT);
    }
}
