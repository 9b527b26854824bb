//! The memory that a built-in collector runs in, between guard cells, or with one end against a page that
//! allows no access. Guard cells show a stray write, and the page shows a stray read too.
#![allow(unsafe_code)]

use std::ops::Range;
use std::ptr::{self, NonNull};

use super::fence::Fence;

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

/// How large a built-in collector's cells are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Width {
    #[default]
    Wide,
    Narrow,
}

impl Width {
    pub(crate) fn bytes(self) -> usize {
        if self == Self::Wide { size_of::<u64>() } else { size_of::<u32>() }
    }

    /// The most cells in a heap.
    pub(crate) fn most_cells(self) -> usize {
        if self == Self::Wide { 1 << 40 } else { 1 << 24 }
    }
}

/// Owns its words through a raw pointer, so that a collector can hold one too.
pub(crate) struct Arena {
    words: NonNull<[u64]>,
    /// Without the guards.
    cells: usize,
    /// The cells of `words` below the heap.
    below: usize,
    width: Width,
    /// What `words` lie in, unless they are a box.
    fence: Option<Fence>,
}

impl Arena {
    /// Memory that starts out dirty, with words that pass for pointers, links and headers.
    pub(crate) fn new(cells: usize, width: Width) -> Self {
        let len = ((cells + 2 * GUARD_CELLS) * width.bytes()).div_ceil(size_of::<u64>());
        let words = NonNull::from(Box::leak(vec![0; len].into_boxed_slice()));
        Self { words, cells, below: GUARD_CELLS, width, fence: None }.dirtied()
    }

    /// The count of cells chooses the end that has the page, so that a case replays. A sanitizer sees more in a box.
    pub(crate) fn fenced(cells: usize, width: Width) -> Self {
        let len = ((cells + GUARD_CELLS) * width.bytes()).div_ceil(size_of::<u64>());
        let Some(fence) = Fence::around(len).filter(|_| !cfg!(asan)) else {
            return Self::new(cells, width);
        };
        // A hash, so that the end does not keep step with any length.
        let (words, below) = match (cells as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 63 {
            0 => (fence.lowest(len), 0),
            _ => (fence.highest(len), len * size_of::<u64>() / width.bytes() - cells),
        };
        Self { words, cells, below, width, fence: Some(fence) }.dirtied()
    }

    fn dirtied(mut self) -> Self {
        let Self { cells, width, .. } = self;
        let base = self.base();
        // SAFETY: no collector has the words yet.
        let words = unsafe { self.words.as_mut() };
        let mut dirt = match width {
            Width::Wide => [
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
            ],
            Width::Narrow => {
                [10, 0x14, 0x127, 0xffff_ffff, 19, 0x2c, 0x5, 0x4, 0x8000_0000, 0x20e, 0x38]
                    .map(|cell| cell << 32 | (cell ^ 0x14))
            }
        };
        let turn = cells % dirt.len();
        dirt.rotate_left(turn);
        words.chunks_mut(dirt.len()).for_each(|run| run.copy_from_slice(&dirt[..run.len()]));
        self
    }

    pub(crate) fn cells(&self) -> usize {
        self.cells
    }

    pub(crate) fn width(&self) -> Width {
        self.width
    }

    /// The heap's part, without the guards.
    pub(crate) fn heap<Cell>(&self) -> NonNull<[Cell]> {
        assert_eq!(size_of::<Cell>(), self.width.bytes());
        // SAFETY: the heap lies within the words.
        NonNull::slice_from_raw_parts(
            unsafe { self.words.cast::<Cell>().add(self.below) },
            self.cells,
        )
    }

    /// What a pointer to cell 0 holds, besides its tag.
    pub(crate) fn base(&self) -> u64 {
        if self.width == Width::Wide { self.heap::<u64>().addr().get() as u64 } else { 0 }
    }

    /// Shows `look` these cells, counted from the start of the words, in 64 bits each.
    fn with_cells<R>(&self, cells: Range<usize>, look: impl FnOnce(&[u64]) -> R) -> R {
        // SAFETY: a machine lends its arena only for as long as it does not run. Any bits are a `u32`.
        let (words, (_, halves, _)) =
            unsafe { (self.words.as_ref(), self.words.as_ref().align_to::<u32>()) };
        match self.width {
            Width::Wide => look(&words[cells]),
            Width::Narrow => look(&Vec::from_iter(halves[cells].iter().copied().map(u64::from))),
        }
    }

    /// Every cell, the guards included. Those in whose place there is a page are 0.
    pub(crate) fn copy_into(&self, words: &mut Vec<u64>) {
        let all = self.words.len() * size_of::<u64>() / self.width.bytes();
        let there =
            self.below.saturating_sub(GUARD_CELLS)..all.min(self.below + self.cells + GUARD_CELLS);
        words.clear();
        words.resize(GUARD_CELLS.saturating_sub(self.below), 0);
        self.with_cells(there, |cells| words.extend_from_slice(cells));
        words.resize(self.cells + 2 * GUARD_CELLS, 0);
    }

    /// The first of `cells` that is not 0, counted from their start, and its bits.
    pub(crate) fn first_nonzero(&self, cells: Range<usize>) -> Option<(usize, u64)> {
        let with_guards = cells.start + self.below..cells.end + self.below;
        self.with_cells(with_guards, |cells| {
            cells.iter().copied().enumerate().find(|&(_, bits)| bits != 0)
        })
    }

    /// A cell for a collector that may ask for any. Guards count, from -1 down. Beyond them the
    /// process dies of a segmentation fault, as it would on a wild pointer, but without undefined
    /// behaviour first.
    pub(crate) fn cell(&mut self, cell: usize) -> &mut u64 {
        // SAFETY: `&mut self` is the only way to these words for a collector that uses this method.
        let words = unsafe { self.words.as_mut() };
        words.get_mut(cell.wrapping_add(self.below)).unwrap_or_else(|| segfault())
    }

    /// Under AddressSanitizer, makes any access to the guards or to `cells` an error.
    pub(crate) fn poison(&self, cells: &[Range<usize>]) {
        let guards = [0..GUARD_CELLS, self.cells + GUARD_CELLS..self.cells + 2 * GUARD_CELLS];
        let inner = cells.iter().map(|cells| cells.start + GUARD_CELLS..cells.end + GUARD_CELLS);
        if cfg!(asan) {
            inner.chain(guards).for_each(|words| self.shade(words, Access::Forbidden));
        }
    }

    pub(crate) fn unpoison(&self) {
        self.shade(0..self.words.len() * size_of::<u64>() / self.width.bytes(), Access::Allowed);
    }

    #[cfg(asan)]
    fn shade(&self, words: Range<usize>, access: Access) {
        unsafe extern "C" {
            fn __asan_poison_memory_region(start: *const u8, bytes: usize);
            fn __asan_unpoison_memory_region(start: *const u8, bytes: usize);
        }
        assert!(
            words.end * self.width.bytes() <= self.words.len() * size_of::<u64>(),
            "only the arena may be poisoned"
        );
        let start = self.words.cast::<u8>().as_ptr().wrapping_add(words.start * self.width.bytes());
        let bytes = words.len() * self.width.bytes();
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
        match self.fence.take() {
            Some(fence) => fence.keep_for_reuse(),
            // SAFETY: this is the box that `new` leaked.
            None => drop(unsafe { Box::from_raw(self.words.as_ptr()) }),
        }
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
