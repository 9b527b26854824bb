//! The kernel, reached without any function that this library replaces.

use std::arch::asm;
use std::ffi::c_int;

pub const WRITE: usize = 1;
pub const MMAP: usize = 9;
pub const MADVISE: usize = 28;
pub const SIGACTION: usize = 13;
pub const SIGPROCMASK: usize = 14;
pub const PAUSE: usize = 34;
pub const GETPID: usize = 39;
pub const SIGALTSTACK: usize = 131;
pub const GETTID: usize = 186;
pub const FUTEX: usize = 202;
pub const TGKILL: usize = 234;
pub const GETRANDOM: usize = 318;

pub const EINTR: c_int = 4;
pub const EAGAIN: c_int = 11;
pub const ENOMEM: c_int = 12;
pub const EBUSY: c_int = 16;
pub const ETIMEDOUT: c_int = 110;

pub const PAGE: usize = 4096;

/// Parts of the address space that Linux leaves alone, so that a case has the same addresses in any process.
pub mod region {
    pub const SCHEDULER: usize = 0x6000 << 32;
    pub const MALLOC: usize = 0x6001 << 32;
    pub const STACKS: usize = 0x6010 << 32;
    pub const MAPPINGS: usize = 0x6100 << 32;
}

unsafe extern "C" {
    safe fn __errno_location() -> *mut c_int;
}

/// Returns what the kernel does: an error is its negated number.
pub unsafe fn call<const N: usize>(number: usize, given: [usize; N]) -> isize {
    let argument = |index: usize| given.get(index).copied().unwrap_or(0);
    let result;
    // SAFETY: the caller vouches for the call. These are the registers that it uses.
    unsafe {
        asm!("syscall", inlateout("rax") number => result,
            in("rdi") argument(0), in("rsi") argument(1), in("rdx") argument(2),
            in("r10") argument(3), in("r8") argument(4), in("r9") argument(5),
            lateout("rcx") _, lateout("r11") _, options(nostack));
    }
    result
}

/// Fails as a C function does.
pub fn fail(error: c_int) -> c_int {
    // SAFETY: each thread has an `errno`.
    unsafe { *__errno_location() = error };
    -1
}

/// Zeroed memory that takes no room until it is touched. It lies at `address` if that is free.
pub fn reserve(address: usize, bytes: usize) -> usize {
    const READ_WRITE: usize = 3;
    const PRIVATE_ANONYMOUS_UNRESERVED: usize = 0x4022;
    // SAFETY: without MAP_FIXED, it replaces nothing.
    let start = unsafe {
        call(MMAP, [address, bytes, READ_WRITE, PRIVATE_ANONYMOUS_UNRESERVED, usize::MAX])
    };
    if start < 0 {
        give_up("gcdiff's scheduler cannot reserve memory");
    }
    start as usize
}

pub fn give_up(message: &str) -> ! {
    for text in [message, "\n"] {
        // SAFETY: the text is valid for reads of its length.
        unsafe { call(WRITE, [2, text.as_ptr() as usize, text.len()]) };
    }
    std::process::abort()
}

pub fn sleep_for_good() -> ! {
    loop {
        // SAFETY: it takes nothing.
        unsafe { call(PAUSE, []) };
    }
}
