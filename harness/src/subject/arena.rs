//! The memory that a built-in collector runs in, between guard cells.
#![allow(unsafe_code)]

use std::ops::Range;
use std::ptr::{self, NonNull};

/// The cells on either side of the heap that nothing may touch.
pub(crate) const GUARD_CELLS: usize = 8;

/// The sizes of a built-in heap's regions, which lie in this order.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Geometry {
    pub(crate) roots: usize,
    /// The cells for chunks. One more follows them, for the sentinel.
    pub(crate) capacity: usize,
    pub(crate) pairs: usize,
    pub(crate) max_size: usize,
}

impl Geometry {
    /// The highest free pointer.
    pub(crate) fn limit(self) -> usize {
        self.roots + self.capacity
    }

    pub(crate) fn first_pair(self) -> usize {
        self.limit() + 1
    }

    pub(crate) fn cells(self) -> usize {
        self.first_pair() + 2 * self.pairs
    }
}

/// Owns its words through a raw pointer, so that a collector can hold one too.
pub(crate) struct Arena(NonNull<[u64]>);

impl Arena {
    /// Memory that starts out dirty, with words that pass for pointers, links and headers.
    pub(crate) fn new(cells: usize) -> Self {
        let mut words = vec![0; cells + 2 * GUARD_CELLS].into_boxed_slice();
        let base = words.as_ptr().addr() as u64 + (GUARD_CELLS * size_of::<u64>()) as u64;
        let mut dirt = [
            base + 10,
            0x14,
            0x100_0027,
            !0,
            base + 19,
            0x2c,
            0x5,
            0x4,
            0x8000_0000_0000_0000,
            0x20e,
            0x38,
        ];
        let turn = cells % dirt.len();
        dirt.rotate_left(turn);
        words.chunks_mut(dirt.len()).for_each(|run| run.copy_from_slice(&dirt[..run.len()]));
        Self(NonNull::from(Box::leak(words)))
    }

    /// The heap's part, without the guards.
    pub(crate) fn heap(&self) -> NonNull<[u64]> {
        // SAFETY: the allocation is longer than its two guards.
        let first = unsafe { self.0.cast::<u64>().add(GUARD_CELLS) };
        NonNull::slice_from_raw_parts(first, self.0.len() - 2 * GUARD_CELLS)
    }

    /// The address of cell 0.
    pub(crate) fn base(&self) -> u64 {
        self.heap().addr().get() as u64
    }

    /// Every word, the guards included.
    fn words(&self) -> &[u64] {
        // SAFETY: a machine lends its arena only for as long as it does not run.
        unsafe { self.0.as_ref() }
    }

    pub(crate) fn copy_into(&self, words: &mut Vec<u64>) {
        self.words().clone_into(words);
    }

    /// The first of `cells` that is not 0, counted from their start, and its bits.
    pub(crate) fn first_nonzero(&self, cells: Range<usize>) -> Option<(usize, u64)> {
        self.words()[GUARD_CELLS..][cells].iter().copied().enumerate().find(|&(_, bits)| bits != 0)
    }

    /// A cell for a collector that may ask for any. Guards count, from -1 down. Beyond them the
    /// process dies of a segmentation fault, as it would on a wild pointer, but without undefined
    /// behaviour first.
    pub(crate) fn cell(&mut self, cell: usize) -> &mut u64 {
        // SAFETY: `&mut self` is the only way to these words for a collector that uses this method.
        let words = unsafe { self.0.as_mut() };
        words.get_mut(cell.wrapping_add(GUARD_CELLS)).unwrap_or_else(|| segfault())
    }

    /// Under AddressSanitizer, makes any access to the guards or to `cells` an error.
    pub(crate) fn poison(&self, cells: &[Range<usize>]) {
        let guards = [0..GUARD_CELLS, self.0.len() - GUARD_CELLS..self.0.len()];
        let inner = cells.iter().map(|cells| cells.start + GUARD_CELLS..cells.end + GUARD_CELLS);
        if cfg!(asan) {
            inner.chain(guards).for_each(|words| self.shade(words, Access::Forbidden));
        }
    }

    pub(crate) fn unpoison(&self) {
        self.shade(0..self.0.len(), Access::Allowed);
    }

    #[cfg(asan)]
    fn shade(&self, words: Range<usize>, access: Access) {
        unsafe extern "C" {
            fn __asan_poison_memory_region(start: *const u64, bytes: usize);
            fn __asan_unpoison_memory_region(start: *const u64, bytes: usize);
        }
        assert!(words.end <= self.0.len(), "only the arena may be poisoned");
        let start = self.0.cast::<u64>().as_ptr().wrapping_add(words.start);
        let bytes = words.len() * size_of::<u64>();
        // SAFETY: the range lies within this arena's allocation.
        unsafe {
            match access {
                Access::Forbidden => __asan_poison_memory_region(start, bytes),
                Access::Allowed => __asan_unpoison_memory_region(start, bytes),
            }
        }
    }

    #[cfg(not(asan))]
    fn shade(&self, _: Range<usize>, _: Access) {}
}

enum Access {
    Forbidden,
    Allowed,
}

impl Drop for Arena {
    fn drop(&mut self) {
        self.unpoison();
        // SAFETY: this is the box that `new` leaked.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

#[cold]
fn segfault() -> ! {
    // SAFETY: libc does the write, to a fresh mapping that allows none, so nothing is overwritten.
    unsafe {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        let page = libc::mmap(ptr::null_mut(), 1, libc::PROT_NONE, flags, -1, 0);
        if page != libc::MAP_FAILED {
            libc::sigemptyset(page.cast());
        }
    }
    std::process::abort()
}
