//! The kernel, reached without any function that this library replaces.

use std::arch::asm;
use std::ffi::c_int;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

const WRITE: usize = 1;
pub const MMAP: usize = 9;
pub const SIGACTION: usize = 13;
const SIGPROCMASK: usize = 14;
pub const MADVISE: usize = 28;
const GETPID: usize = 39;
pub const SIGPENDING: usize = 127;
pub const SIGALTSTACK: usize = 131;
pub const GETTID: usize = 186;
pub const FUTEX: usize = 202;
const EXIT_GROUP: usize = 231;

pub const EPERM: c_int = 1;
pub const ESRCH: c_int = 3;
pub const EINTR: c_int = 4;
pub const EAGAIN: c_int = 11;
pub const ENOMEM: c_int = 12;
pub const EBUSY: c_int = 16;
pub const EINVAL: c_int = 22;
pub const EDEADLK: c_int = 35;
pub const ETIMEDOUT: c_int = 110;

pub const PAGE: usize = 4096;

/// Parts of the address space that Linux leaves alone, so that a case has the same addresses in any process.
pub mod region {
    /// A small number that overwrites the lower half of an old address must not make an address in the heap,
    /// which a conservative collector would follow.
    const FAR_FROM_SMALL: usize = 0x5000_0000;

    pub const SCHEDULER: usize = 0x6000 << 32;
    pub const MALLOC: usize = 0x6001 << 32 | FAR_FROM_SMALL;
    pub const STACKS: usize = 0x6010 << 32;
    pub const MAPPINGS: usize = 0x6100 << 32 | FAR_FROM_SMALL;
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

/// Fails as a C function does, unless `error` is 0.
pub fn fail(error: c_int) -> c_int {
    if error == 0 {
        return 0;
    }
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
        crate::state::give_up(
            "the scheduler cannot reserve its 38 GiB of addresses; raise `ulimit -v`",
        );
    }
    start as usize
}

/// Ends the case as a crash of the subject.
#[cold]
pub fn abort_with(message: &str) -> ! {
    for text in [message, "\n"] {
        // SAFETY: the text is valid for reads of its length.
        unsafe { call(WRITE, [2, text.as_ptr() as usize, text.len()]) };
    }
    std::process::abort()
}

pub fn exit() -> ! {
    loop {
        // SAFETY: it takes a plain number.
        unsafe { call(EXIT_GROUP, [0]) };
    }
}

/// `pthread_self`, without a call.
#[inline(always)]
pub fn own_thread() -> usize {
    let thread;
    // SAFETY: the ABI keeps a thread's address in the first word of its control block.
    unsafe {
        asm!("mov {}, fs:0", out(reg) thread, options(nostack, pure, readonly, preserves_flags))
    };
    thread
}

pub fn own_process() -> c_int {
    // SAFETY: it takes nothing.
    unsafe { call(GETPID, []) as c_int }
}

/// Returns the signals that the calling thread had blocked, one bit for each.
pub fn swap_signal_mask(new: Option<u64>) -> u64 {
    const SET: usize = 2;
    let mut old = 0u64;
    let new = new.as_ref().map_or(0, |new| &raw const *new as usize);
    // SAFETY: each set is valid or null.
    unsafe { call(SIGPROCMASK, [SET, new, &raw mut old as usize, 8]) };
    old
}

/// A place where one thread sleeps until another lets it through.
pub struct Gate(pub AtomicU32);

impl Gate {
    pub fn open(&self) {
        const WAKE_PRIVATE: usize = 129;
        self.0.store(1, SeqCst);
        // SAFETY: the word is valid.
        unsafe { call(FUTEX, [self.0.as_ptr() as usize, WAKE_PRIVATE, 1]) };
    }

    pub fn pass(&self) {
        const WAIT_PRIVATE: usize = 128;
        while self.0.swap(0, SeqCst) == 0 {
            // SAFETY: the word is valid.
            unsafe { call(FUTEX, [self.0.as_ptr() as usize, WAIT_PRIVATE, 0]) };
        }
    }
}
