//! `memcpy`, `memmove` and `memset`, for which compilers add no hooks. Each is checked for a use of a freed block.
//! None is a point, as the harness and the scheduler call them too.

use std::ffi::c_int;

use crate::malloc::check_use_of;

#[cfg_attr(not(test), unsafe(no_mangle))]
pub unsafe extern "C-unwind" fn memmove(to: usize, from: usize, len: usize) -> usize {
    check_use_of(from, len);
    check_use_of(to, len);
    // SAFETY: the caller keeps to the manual, and the system's function has this type.
    unsafe { real!(memmove: fn(usize, usize, usize) -> usize)(to, from, len) }
}

#[cfg_attr(not(test), unsafe(no_mangle))]
unsafe extern "C-unwind" fn memcpy(to: usize, from: usize, len: usize) -> usize {
    // SAFETY: the caller keeps to the manual.
    unsafe { memmove(to, from, len) }
}

#[cfg_attr(not(test), unsafe(no_mangle))]
pub unsafe extern "C-unwind" fn memset(to: usize, byte: c_int, len: usize) -> usize {
    check_use_of(to, len);
    // SAFETY: the caller keeps to the manual, and the system's function has this type.
    unsafe { real!(memset: fn(usize, c_int, usize) -> usize)(to, byte, len) }
}
