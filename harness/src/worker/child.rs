//! Child processes that never outlive their owner.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::RawFd;
use std::os::unix::process::CommandExt;
use std::process::{self, Child, Command, ExitStatus};

use crate::limits;

/// Dropping it ends the child and whatever that started.
pub(crate) struct Owned {
    child: Child,
    is_reaped: bool,
}

impl Owned {
    /// The child leads a process group, so that Ctrl-C reaches only us and is not taken for a crash.
    /// On Linux it is killed when the calling thread ends, even by SIGKILL.
    pub(crate) fn spawn(command: &mut Command) -> io::Result<Self> {
        let parent = process::id();
        let die_with_parent = move || {
            #[cfg(target_os = "linux")]
            // SAFETY: it takes plain numbers.
            unsafe {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            }
            if std::os::unix::process::parent_id() == parent {
                Ok(())
            } else {
                Err(io::ErrorKind::BrokenPipe.into())
            }
        };
        // SAFETY: the closure makes only system calls, which are safe between fork and exec.
        unsafe { command.pre_exec(die_with_parent) };
        Ok(Self { child: command.process_group(0).spawn()?, is_reaped: false })
    }

    pub(crate) fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        self.child.try_wait().inspect(|status| self.is_reaped |= status.is_some())
    }

    /// Ends the child unless it has ended, and returns how it did.
    pub(crate) fn end(&mut self) -> io::Result<ExitStatus> {
        if !self.is_reaped {
            // SAFETY: the child has not been reaped, so its number still names its own group.
            unsafe { libc::killpg(self.child.id() as libc::pid_t, libc::SIGKILL) };
            self.is_reaped = true;
        }
        self.child.wait()
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        _ = self.end();
    }
}

/// Lets the child inherit `page`, gives it a stack of a known size, and has it leave no core
/// file. A signal to all of gcdiff's processes must not look like a crash, so it ignores those.
pub(super) fn prepare_worker(command: &mut Command, page: RawFd) {
    let prepare = move || {
        let mut stack = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the limits are valid for these calls, and `page` is open until the spawn is over.
        unsafe {
            libc::getrlimit(libc::RLIMIT_STACK, &mut stack);
            libc::setrlimit(
                libc::RLIMIT_STACK,
                &libc::rlimit { rlim_cur: limits::STACK_BYTES.min(stack.rlim_max), ..stack },
            );
            libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
            libc::signal(libc::SIGINT, libc::SIG_IGN);
            libc::signal(libc::SIGTERM, libc::SIG_IGN);
            if libc::fcntl(page, libc::F_SETFD, 0) == 0 {
                Ok(())
            } else {
                Err(io::Error::last_os_error())
            }
        }
    };
    // SAFETY: the closure makes only system calls, which are safe between fork and exec.
    unsafe { command.pre_exec(prepare) };
}
