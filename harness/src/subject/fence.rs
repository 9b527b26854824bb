//! Memory between two pages that allow no access.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr::{self, NonNull};

/// At least one page, on any system.
const BARRIER_BYTES: usize = 1 << 16;
/// Mapping takes longer than a small case does, so one of this size is used again and again.
const USUAL_BYTES: usize = 1 << 24;

pub(super) struct Fence {
    /// The first word after the lower barrier.
    start: NonNull<u64>,
    bytes: usize,
}

thread_local! {
    static SPARE: Cell<Option<Fence>> = const { Cell::new(None) };
}

impl Fence {
    /// `None` if the system has no room for so many words.
    pub(super) fn around(words: usize) -> Option<Self> {
        let bytes = (words * size_of::<u64>()).next_multiple_of(BARRIER_BYTES).max(USUAL_BYTES);
        if let spare @ Some(_) = (bytes == USUAL_BYTES).then(|| SPARE.take()).flatten() {
            return spare;
        }
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: the mapping is new, and the part that is opened lies inside it.
        unsafe {
            let whole = libc::mmap(
                ptr::null_mut(),
                bytes + 2 * BARRIER_BYTES,
                libc::PROT_NONE,
                flags,
                -1,
                0,
            );
            let start =
                NonNull::new(whole).filter(|_| whole != libc::MAP_FAILED)?.byte_add(BARRIER_BYTES);
            let fence = Self { start: start.cast(), bytes };
            (libc::mprotect(start.as_ptr(), bytes, libc::PROT_READ | libc::PROT_WRITE) == 0)
                .then_some(fence)
        }
    }

    /// So many words, just above the lower barrier.
    pub(super) fn lowest(&self, words: usize) -> NonNull<[u64]> {
        assert!(words * size_of::<u64>() <= self.bytes);
        NonNull::slice_from_raw_parts(self.start, words)
    }

    /// So many words, just below the upper one.
    pub(super) fn highest(&self, words: usize) -> NonNull<[u64]> {
        let skipped = (self.bytes / size_of::<u64>()).checked_sub(words).expect("they fit");
        // SAFETY: that is within the mapping.
        NonNull::slice_from_raw_parts(unsafe { self.start.add(skipped) }, words)
    }

    pub(super) fn keep_for_reuse(self) {
        if self.bytes == USUAL_BYTES {
            _ = SPARE.try_with(|spare| spare.set(Some(self)));
        }
    }
}

impl Drop for Fence {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and nothing uses it any more.
        unsafe {
            libc::munmap(
                self.start.byte_sub(BARRIER_BYTES).as_ptr().cast(),
                self.bytes + 2 * BARRIER_BYTES,
            )
        };
    }
}
