//! An allocator that shows the use of freed memory.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::collections::VecDeque;
use std::ptr::NonNull;
use std::sync::LazyLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::{Heartbeat, Phase, host, system_memory};
use crate::limits::{QUARANTINE_BLOCKS, QUARANTINE_BYTES};

/// As a pointer it is outside any address space, and as a count it is far from 0 and from overflow.
pub(crate) const POISON: u8 = 0x5a;

/// An allocator that shows a collector's use of freed memory. One line turns it on:
///
/// ```
/// #[global_allocator] static POISON: gcdiff::Poison = gcdiff::Poison;
/// ```
///
/// While a case runs, it fills each block that the case's thread frees, so that a stale read gives
/// nonsense. It holds the latest 4,096 blocks or 4 MiB back, and a write to one of them is the
/// finding `write-after-free`. At other times it is the system's allocator.
#[derive(Clone, Copy, Debug, Default)]
pub struct Poison;

impl Poison {
    /// Whether it is this program's allocator.
    pub fn is_installed() -> bool {
        IS_INSTALLED.load(Relaxed)
    }
}

/// Is set for a worker that is to see whether a finding needs the allocator.
pub(crate) const OFF_VARIABLE: &str = "GCDIFF_NO_POISON";

static IS_OFF: LazyLock<bool> = LazyLock::new(|| std::env::var_os(OFF_VARIABLE).is_some());
static IS_INSTALLED: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// Set only by [`with_quarantine`], and taken while it is in use.
    static QUARANTINE: Cell<Option<NonNull<Quarantine<'static>>>> = const { Cell::new(None) };
}

/// A freed block that was written to.
pub(crate) struct Overwritten {
    pub(crate) freed_in: Phase,
    pub(crate) size: usize,
    pub(crate) offset: usize,
}

struct Quarantine<'a> {
    /// It never grows past the capacity that it starts with.
    blocks: VecDeque<(*mut u8, Layout, Phase)>,
    bytes: usize,
    overwritten: Option<Overwritten>,
    heartbeat: &'a Heartbeat,
}

impl Quarantine<'_> {
    /// # Safety
    /// `block` came from the system's allocator with `layout`, and its owner has freed it.
    unsafe fn admit(&mut self, block: *mut u8, layout: Layout) {
        while self.blocks.len() == QUARANTINE_BLOCKS
            || self.bytes + layout.size() > QUARANTINE_BYTES
        {
            self.release_oldest();
        }
        // SAFETY: the block is ours now.
        unsafe { block.write_bytes(POISON, layout.size()) };
        self.bytes += layout.size();
        self.blocks.push_back((block, layout, self.heartbeat.read().phase()));
    }

    fn release_oldest(&mut self) {
        let Some((block, layout, freed_in)) = self.blocks.pop_front() else { return };
        self.bytes -= layout.size();
        // SAFETY: `admit` filled the block, which is still allocated.
        let bytes = unsafe { std::slice::from_raw_parts(block, layout.size()) };
        if self.overwritten.is_none()
            && bytes.iter().fold(0, |changed, byte| changed | (byte ^ POISON)) != 0
        {
            let offset = bytes.iter().take_while(|&&byte| byte == POISON).count();
            self.overwritten = Some(Overwritten { freed_in, size: layout.size(), offset });
        }
        // SAFETY: the promise of the caller of `admit`.
        unsafe { System.dealloc(block, layout) };
    }
}

/// Also returns the first block that was written to after `run` had freed it.
pub(crate) fn with_quarantine<R>(
    heartbeat: &Heartbeat,
    is_hosted: bool,
    run: impl FnOnce() -> R,
) -> (R, Option<Overwritten>) {
    struct Restore(Option<NonNull<Quarantine<'static>>>);
    impl Drop for Restore {
        fn drop(&mut self) {
            QUARANTINE.set(self.0);
        }
    }
    // AddressSanitizer sees more, and only if it sees the blocks freed.
    if cfg!(asan) || !(Poison::is_installed() || is_hosted) || *IS_OFF {
        return (run(), None);
    }
    let blocks = VecDeque::with_capacity(QUARANTINE_BLOCKS);
    let mut quarantine = Quarantine { blocks, bytes: 0, overwritten: None, heartbeat };
    let restore = Restore(QUARANTINE.replace(Some(NonNull::from(&mut quarantine).cast())));
    let result = run();
    drop(restore);
    while !quarantine.blocks.is_empty() {
        quarantine.release_oldest();
    }
    (result, quarantine.overwritten)
}

// SAFETY: every block comes from the system's allocator, and goes back to it at most once.
unsafe impl GlobalAlloc for Poison {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if !IS_INSTALLED.load(Relaxed) {
            IS_INSTALLED.store(true, Relaxed);
        }
        // SAFETY: the caller's promise.
        take(layout, || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        take(layout, || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        system_memory::note_freed(block);
        // SAFETY: the caller's promise.
        unsafe { release(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promises, which cover a layout of the new size.
        unsafe {
            let is_counted = system_memory::is_in_scope() || system_memory::is_in_use();
            if !is_counted && (QUARANTINE.get().is_none() || layout.size() > QUARANTINE_BYTES / 4) {
                return System.realloc(block, layout, size);
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                block.copy_to_nonoverlapping(moved, layout.size().min(size));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

#[inline]
fn take(layout: Layout, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
    if !system_memory::is_in_scope() {
        return allocate();
    }
    let block = if host::refuses() { std::ptr::null_mut() } else { allocate() };
    system_memory::note_taken(block, layout.size());
    block
}

/// # Safety
/// `block` came from the system's allocator with `layout`, and its owner has done with it.
pub(super) unsafe fn release(block: *mut u8, layout: Layout) {
    let held = if layout.size() <= QUARANTINE_BYTES / 4 { QUARANTINE.take() } else { None };
    // SAFETY: the caller's promise. The quarantine outlives its place in the cell, and taking it
    // from there makes this its only user.
    unsafe {
        let Some(mut quarantine) = held else { return System.dealloc(block, layout) };
        quarantine.as_mut().admit(block, layout);
    }
    QUARANTINE.set(held);
}
