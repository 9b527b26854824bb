//! The system memory that subjects have taken through gcdiff, which may refuse it and wants it back.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};

use super::host::{self, SessionId};
use super::{Moment, Phase, poison};

/// What a fresh block is filled with, as far as that touches no memory which was only reserved.
const JUNK: u8 = 0xa5;
const JUNK_BYTES: usize = 1 << 20;
/// A block of C's follows its size, which takes this much so that the block is aligned for anything.
const HEADER: usize = 16;

/// Who took a block, and in which call.
#[derive(Clone, Copy)]
pub(crate) struct Owner {
    pub(super) session: SessionId,
    pub(crate) phase: Phase,
    pub(crate) moment: Moment,
}

#[derive(Clone, Copy)]
pub(crate) struct Block {
    pub(crate) owner: Owner,
    pub(crate) size: usize,
    serial: usize,
}

/// By address. A block may be freed on any thread.
static BLOCKS: Mutex<BTreeMap<usize, Block>> = Mutex::new(BTreeMap::new());
static EVER_TAKEN: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static IS_IN_SCOPE: Cell<bool> = const { Cell::new(false) };
    /// The table allocates too.
    static IS_IN_TABLE: Cell<bool> = const { Cell::new(false) };
}

fn with_blocks<R>(change: impl FnOnce(&mut BTreeMap<usize, Block>) -> R) -> R {
    IS_IN_TABLE.set(true);
    let result = change(&mut BLOCKS.lock().unwrap_or_else(PoisonError::into_inner));
    IS_IN_TABLE.set(false);
    result
}

/// What `allocate` takes from [`Poison`](crate::Poison) is system memory: it must be back once the heap
/// has been dropped, and with [`Abilities::recovers`](crate::Abilities::recovers) it is sometimes refused.
/// Rust aborts at a refusal unless the call allows for one, so keep it to the likes of `try_reserve`.
pub fn system<R>(allocate: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            IS_IN_SCOPE.set(self.0);
        }
    }
    let _restore = Restore(IS_IN_SCOPE.replace(true));
    allocate()
}

#[inline]
pub(super) fn is_in_scope() -> bool {
    IS_IN_SCOPE.get() && !IS_IN_TABLE.get()
}

pub(super) fn note_taken(block: *mut u8, size: usize) {
    if let Some(owner) = host::owner().filter(|_| !block.is_null()) {
        let serial = EVER_TAKEN.fetch_add(1, Relaxed);
        with_blocks(|blocks| blocks.insert(block.addr(), Block { owner, size, serial }));
    }
}

#[inline]
pub(super) fn is_in_use() -> bool {
    EVER_TAKEN.load(Relaxed) > 0
}

#[inline]
pub(super) fn note_freed(block: *mut u8) {
    if is_in_use() && !IS_IN_TABLE.get() {
        with_blocks(|blocks| blocks.remove(&block.addr()));
    }
}

pub(super) fn blocks_of(session: SessionId) -> Vec<Block> {
    let mut own: Vec<Block> = with_blocks(|blocks| {
        blocks.values().filter(|block| block.owner.session == session).copied().collect()
    });
    own.sort_by_key(|block| block.serial);
    own
}

pub(super) fn forget(session: SessionId) {
    if is_in_use() {
        with_blocks(|blocks| blocks.retain(|_, block| block.owner.session != session));
    }
}

/// `reallocate` of gcdiff.h. A block always moves as it grows, so that a stale pointer to it shows.
///
/// # Safety
/// `block` must be null, or have come from here and not been freed.
pub(super) unsafe extern "C" fn reallocate(block: *mut c_void, size: usize) -> *mut c_void {
    let layout = |size: usize| Layout::from_size_align(size.checked_add(HEADER)?, HEADER).ok();
    let block = block.cast::<u8>();
    // SAFETY: the caller's promise, by which the size lies before the block. The copy and the fill keep
    // within both blocks, and each is freed with the layout that it was made with.
    unsafe {
        let old_size = if block.is_null() { 0 } else { block.sub(HEADER).cast::<usize>().read() };
        let mut moved = ptr::null_mut();
        if size > 0 {
            let granted = layout(size).filter(|_| size <= old_size || !host::refuses());
            let Some(start) =
                granted.map(|layout| System.alloc(layout)).filter(|start| !start.is_null())
            else {
                return ptr::null_mut();
            };
            start.cast::<usize>().write(size);
            moved = start.add(HEADER);
            let kept = size.min(old_size);
            if kept > 0 {
                moved.copy_from_nonoverlapping(block, kept);
            }
            moved.add(kept).write_bytes(JUNK, (size - kept).min(JUNK_BYTES));
            note_taken(moved, size);
        }
        if let Some(layout) = layout(old_size).filter(|_| !block.is_null()) {
            note_freed(block);
            poison::release(block.sub(HEADER), layout);
        }
        moved.cast()
    }
}
