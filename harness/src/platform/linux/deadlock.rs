//! Telling that nothing can ever wake a worker's threads, so that a deadlock needs no long wait.
//!
//! It does not allocate, as the subject may be stuck with the allocator locked.

use std::ffi::CStr;
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};

/// Whether each other thread waits for a futex with no timeout, and no timer or child could end that.
pub(crate) fn are_all_threads_stuck() -> bool {
    all_other_threads(waits_for_good) == Some(true) && !may_be_woken()
}

fn open(path: &CStr) -> Option<File> {
    // SAFETY: the path is a C string, and nothing else owns the new descriptor.
    unsafe {
        Some(libc::open(path.as_ptr(), libc::O_RDONLY | libc::O_CLOEXEC))
            .filter(|&file| file >= 0)
            .map(|file| File::from_raw_fd(file))
    }
}

fn all_other_threads(holds: fn(libc::pid_t) -> Option<bool>) -> Option<bool> {
    /// Where an entry of a folder has its length, and its name.
    const LENGTH: usize = 16;
    const NAME: usize = 19;
    let folder = open(c"/proc/self/task")?;
    let mut buffer = [0u8; 4096];
    loop {
        // SAFETY: the buffer is valid for writes of its length.
        let (filled, own) = unsafe {
            (
                libc::syscall(
                    libc::SYS_getdents64,
                    folder.as_raw_fd(),
                    buffer.as_mut_ptr(),
                    buffer.len(),
                ),
                libc::syscall(libc::SYS_gettid) as libc::pid_t,
            )
        };
        let mut entries = &buffer[..usize::try_from(filled).ok()?];
        if entries.is_empty() {
            return Some(true);
        }
        while let Some(&[low, high]) = entries.get(LENGTH..LENGTH + 2) {
            let name = CStr::from_bytes_until_nul(&entries[NAME..]).ok()?.to_str().ok()?;
            if let Some(thread) = name.parse().ok().filter(|&thread| thread != own)
                && !holds(thread)?
            {
                return Some(false);
            }
            entries = &entries[u16::from_ne_bytes([low, high]).into()..];
        }
    }
}

fn waits_for_good(thread: libc::pid_t) -> Option<bool> {
    let mut path = [0u8; 64];
    write!(&mut path[..], "/proc/self/task/{thread}/syscall").ok()?;
    let mut text = [0u8; 256];
    let len = open(CStr::from_bytes_until_nul(&path).ok()?)?.read(&mut text).ok()?;
    // The number of the call, and its arguments, of which a futex's timeout is the fourth.
    let mut words = str::from_utf8(&text[..len]).ok()?.split(' ');
    Some(words.next()?.parse() == Ok(libc::SYS_futex) && words.nth(3)? == "0x0")
}

fn may_be_woken() -> bool {
    let has_timers = open(c"/proc/self/timers")
        .is_some_and(|mut timers| timers.read(&mut [0]).is_ok_and(|len| len > 0));
    // SAFETY: zeros are valid for both structures, which are valid for the writes.
    unsafe {
        let mut alarm: libc::itimerval = std::mem::zeroed();
        let mut child: libc::siginfo_t = std::mem::zeroed();
        libc::syscall(libc::SYS_getitimer, libc::ITIMER_REAL, &raw mut alarm);
        let has_child =
            libc::waitid(libc::P_ALL, 0, &mut child, libc::WEXITED | libc::WNOHANG | libc::WNOWAIT)
                == 0;
        has_timers || has_child || (alarm.it_value.tv_sec, alarm.it_value.tv_usec) != (0, 0)
    }
}
