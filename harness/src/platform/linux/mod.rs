//! Linux, which tells most things through /proc.
#![allow(unsafe_code)]

mod deadlock;
#[cfg(feature = "cli")]
mod parent;
#[cfg(feature = "cli")]
mod sandbox;
#[cfg(feature = "cli")]
mod usage;

use std::ffi::c_void;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::{env, io, ptr};

pub(crate) use deadlock::are_all_threads_stuck;
#[cfg(feature = "cli")]
pub(crate) use parent::*;
#[cfg(feature = "cli")]
pub(crate) use sandbox::Sandbox;

/// A rebuild during the night removes the program's file, but Linux still has the program.
pub(crate) fn own_program() -> io::Result<PathBuf> {
    env::current_exe().map(|path| if path.exists() { path } else { "/proc/self/exe".into() })
}

pub(crate) fn stack_base() -> *mut c_void {
    // SAFETY: zeros will do for attributes that the first call fills in, and all pointers are valid for writes.
    unsafe {
        let mut attributes = std::mem::zeroed();
        let mut lowest = ptr::null_mut();
        let mut size = 0;
        if libc::pthread_getattr_np(libc::pthread_self(), &mut attributes) == 0 {
            libc::pthread_attr_getstack(&attributes, &mut lowest, &mut size);
            libc::pthread_attr_destroy(&mut attributes);
        }
        lowest.wrapping_byte_add(size)
    }
}

/// A thread and its process, as another thread sees them. Asking does not allocate.
pub(crate) struct Watched {
    statm: Option<File>,
    stat: Option<File>,
}

impl Watched {
    pub(crate) fn this_thread() -> Self {
        let [statm, stat] =
            ["/proc/self/statm", "/proc/thread-self/stat"].map(|path| File::open(path).ok());
        Self { statm, stat }
    }

    /// A thread that waits only for a processor is not asleep.
    pub(crate) fn is_runnable(&self) -> bool {
        let mut text = [0; 64];
        let len = self.stat.as_ref().and_then(|stat| stat.read_at(&mut text, 0).ok()).unwrap_or(0);
        text[..len].rsplit(|&byte| byte == b')').next().is_some_and(|rest| rest.starts_with(b" R"))
    }

    pub(crate) fn resident_bytes(&self) -> Option<u64> {
        let mut text = [0; 128];
        let len = self.statm.as_ref()?.read_at(&mut text, 0).ok()?;
        let pages: u64 = str::from_utf8(&text[..len]).ok()?.split(' ').nth(1)?.parse().ok()?;
        Some(pages * page_bytes())
    }
}

fn page_bytes() -> u64 {
    // SAFETY: it takes and returns plain numbers.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as u64 }
}
