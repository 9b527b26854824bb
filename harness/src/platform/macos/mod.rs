//! macOS, which tells most things through libproc.
#![allow(unsafe_code)]

#[cfg(feature = "cli")]
mod parent;
#[cfg(feature = "cli")]
mod usage;

pub(crate) use std::env::current_exe as own_program;
use std::ffi::{c_int, c_void};
use std::{mem, process};

#[cfg(feature = "cli")]
pub(crate) use parent::*;

/// macOS does not tell what a thread waits for, so a deadlock shows only when its time is up.
pub(crate) fn are_all_threads_stuck() -> bool {
    false
}

pub(crate) fn stack_base() -> *mut c_void {
    // SAFETY: the calling thread is alive.
    unsafe { libc::pthread_get_stackaddr_np(libc::pthread_self()) }
}

/// A thread and its process, as another thread sees them. Asking does not allocate.
pub(crate) struct Watched(libc::mach_port_t);

impl Watched {
    pub(crate) fn this_thread() -> Self {
        // SAFETY: the calling thread is alive.
        Self(unsafe { libc::pthread_mach_thread_np(libc::pthread_self()) })
    }

    /// A thread that waits only for a processor is not asleep.
    pub(crate) fn is_runnable(&self) -> bool {
        let mut words = libc::THREAD_BASIC_INFO_COUNT;
        // SAFETY: zeros are valid for the structure, which has as many words as the call may write.
        unsafe {
            let mut about: libc::thread_basic_info = mem::zeroed();
            let flavor = libc::THREAD_BASIC_INFO as libc::thread_flavor_t;
            libc::thread_info(self.0, flavor, (&raw mut about).cast(), &mut words)
                == libc::KERN_SUCCESS
                && about.run_state == libc::TH_STATE_RUNNING
        }
    }

    pub(crate) fn resident_bytes(&self) -> Option<u64> {
        task_of(process::id() as libc::pid_t).map(|task| task.pti_resident_size)
    }
}

fn task_of(process: libc::pid_t) -> Option<libc::proc_taskinfo> {
    const BYTES: c_int = size_of::<libc::proc_taskinfo>() as c_int;
    // SAFETY: zeros are valid for the structure, which is as large as the call is told.
    unsafe {
        let mut task: libc::proc_taskinfo = mem::zeroed();
        let filled =
            libc::proc_pidinfo(process, libc::PROC_PIDTASKINFO, 0, (&raw mut task).cast(), BYTES);
        (filled == BYTES).then_some(task)
    }
}
