//! The same two frames on any other processor, where each word stays in its berth.

use std::ffi::c_void;
use std::hint::black_box;

use super::{Berth, Runner};

/// Whether words move into the registers and to the top of the stack.
#[cfg(feature = "cli")]
pub(crate) const MOVES_WORDS: bool = false;

const WIPED_WORDS: usize = 512;

/// # Safety
/// The runner must take this errand.
#[inline(never)]
pub(super) unsafe fn reserve(errand: *mut c_void, runner: Runner) {
    let mut berths = [0; Berth::COUNT];
    // SAFETY: the caller's promise.
    unsafe { runner(errand, black_box(berths.as_mut_ptr())) }
}

/// # Safety
/// The runner must take this errand.
pub(super) unsafe fn enter(errand: *mut c_void, runner: Runner, berths: *mut usize) {
    // SAFETY: the caller's promise.
    unsafe { black_box(runner)(errand, berths) };
    wipe();
}

#[inline(never)]
fn wipe() {
    black_box(&mut [0usize; WIPED_WORDS]);
}
