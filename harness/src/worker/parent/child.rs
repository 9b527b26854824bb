//! Child processes that never outlive their owner.
#![allow(unsafe_code)]

use std::collections::BTreeSet;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{self, Child, Command, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{io, thread};

use signal_hook::iterator::Signals;
use signal_hook::low_level;

use crate::limits;

/// The process groups of the children that have not been reaped.
static GROUPS: Mutex<BTreeSet<libc::pid_t>> = Mutex::new(BTreeSet::new());
static WINDS_UP: AtomicBool = AtomicBool::new(false);

fn groups() -> MutexGuard<'static, BTreeSet<libc::pid_t>> {
    GROUPS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// For a process that will have children. They stop with it at Ctrl-Z and end with it at Ctrl-C, though the
/// terminal does not reach their groups. Their statuses are kept even if it was started with SIGCHLD ignored.
pub(crate) fn prepare_parent() -> io::Result<()> {
    // SAFETY: the default action runs no code.
    unsafe { libc::signal(libc::SIGCHLD, libc::SIG_DFL) };
    let heeded = [libc::SIGTSTP, libc::SIGINT, libc::SIGTERM, libc::SIGHUP];
    let mut signals = Signals::new(heeded.into_iter().filter(|&signal| !is_ignored(signal)))?;
    let pass_on = move || {
        for signal in signals.forever() {
            let groups = groups();
            let tell = |signal| {
                for &group in groups.iter() {
                    // SAFETY: while the lock is held, each number still names the group of a child.
                    unsafe { libc::killpg(group, signal) };
                }
            };
            if signal == libc::SIGTSTP {
                tell(libc::SIGSTOP);
                _ = low_level::raise(libc::SIGSTOP);
                tell(libc::SIGCONT);
            } else if !WINDS_UP.load(Ordering::SeqCst) {
                tell(libc::SIGKILL);
                _ = low_level::emulate_default_handler(signal);
            }
        }
    };
    thread::Builder::new().spawn(pass_on).map(drop)
}

/// From now on Ctrl-C and its kin end no process, as the caller will wind up by itself.
pub(crate) fn outlive_interrupts() {
    WINDS_UP.store(true, Ordering::SeqCst);
}

/// Dropping it ends the child and whatever that started.
pub(crate) struct Owned {
    child: Child,
    is_reaped: bool,
    /// The kernel kills the child's group when this closes, as it does even if we are killed.
    _lifeline: UnixStream,
}

impl Owned {
    /// The child leads a process group, so that Ctrl-C reaches only us and is not taken for a crash.
    /// On Linux it is killed when the calling thread ends, and its whole group when this process does.
    pub(crate) fn spawn(command: &mut Command) -> io::Result<Self> {
        let parent = process::id();
        let (lifeline, their_end) = UnixStream::pair()?;
        let watched = their_end.as_raw_fd();
        let die_with_parent = move || {
            #[cfg(target_os = "linux")]
            // SAFETY: they take plain numbers, and `watched` is open until the spawn is over.
            unsafe {
                const F_SETSIG: libc::c_int = 10;
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                libc::fcntl(watched, libc::F_SETFD, 0);
                libc::fcntl(watched, libc::F_SETOWN, -libc::getpid());
                libc::fcntl(watched, F_SETSIG, libc::SIGKILL);
                libc::fcntl(watched, libc::F_SETFL, libc::O_ASYNC);
            }
            #[cfg(not(target_os = "linux"))]
            let _ = watched;
            if std::os::unix::process::parent_id() == parent {
                Ok(())
            } else {
                Err(io::ErrorKind::BrokenPipe.into())
            }
        };
        // SAFETY: the closure makes only system calls, which are safe between fork and exec.
        unsafe { command.pre_exec(die_with_parent) };
        let child = command.process_group(0).spawn()?;
        groups().insert(child.id() as libc::pid_t);
        Ok(Self { child, is_reaped: false, _lifeline: lifeline })
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    /// Returns `None` if the child is still running after `time`.
    pub(crate) fn wait_at_most(&mut self, time: Duration) -> io::Result<Option<ExitStatus>> {
        let started = Instant::now();
        loop {
            match self.try_wait()? {
                None if started.elapsed() < time => thread::sleep(Duration::from_millis(2)),
                status => return Ok(status),
            }
        }
    }

    /// If the child has ended, this also ends what it started.
    pub(crate) fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        if self.is_reaped || self.has_ended()? { self.end().map(Some) } else { Ok(None) }
    }

    /// Leaves the child unreaped, so that its number cannot go to another process.
    fn has_ended(&self) -> io::Result<bool> {
        let options = libc::WEXITED | libc::WNOHANG | libc::WNOWAIT;
        // SAFETY: zeros are a valid `siginfo_t`, which is valid for the write, and has a process or 0.
        unsafe {
            let mut about: libc::siginfo_t = std::mem::zeroed();
            match libc::waitid(libc::P_PID, self.child.id() as libc::id_t, &mut about, options) {
                0 => Ok(about.si_pid() != 0),
                _ => Err(io::Error::last_os_error()),
            }
        }
    }

    /// Ends the child unless it has ended, and its whole group, and returns how the child did.
    pub(crate) fn end(&mut self) -> io::Result<ExitStatus> {
        if !self.is_reaped {
            // SAFETY: the child has not been reaped, so its number still names its own group.
            unsafe { libc::killpg(self.child.id() as libc::pid_t, libc::SIGKILL) };
            groups().remove(&(self.child.id() as libc::pid_t));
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
        // SAFETY: `page` is open until the spawn is over.
        unsafe {
            libc::signal(libc::SIGINT, libc::SIG_IGN);
            libc::signal(libc::SIGTERM, libc::SIG_IGN);
            libc::signal(libc::SIGHUP, libc::SIG_IGN);
            if libc::fcntl(page, libc::F_SETFD, 0) == 0 {
                Ok(())
            } else {
                Err(io::Error::last_os_error())
            }
        }
    };
    // SAFETY: the closure makes only system calls, which are safe between fork and exec.
    unsafe { command.pre_exec(prepare) };
    limit_stack(command);
    leave_no_core(command);
}

/// So that an overflow comes at the same depth everywhere.
pub(in crate::worker) fn limit_stack(command: &mut Command) {
    // SAFETY: the closure makes only system calls, with limits that are valid for them.
    unsafe {
        command.pre_exec(|| {
            let mut stack = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
            libc::getrlimit(libc::RLIMIT_STACK, &mut stack);
            stack.rlim_cur = stack.rlim_max.min(limits::STACK_BYTES as libc::rlim_t);
            libc::setrlimit(libc::RLIMIT_STACK, &stack);
            Ok(())
        })
    };
}

/// Shrinking crashes a subject hundreds of times. A limit of 0 does not stop a dump that is piped to a program,
/// but Linux makes no dump at all for a limit of 1.
pub(crate) fn leave_no_core(command: &mut Command) {
    // SAFETY: the closure makes one system call, with a limit that is valid for it.
    unsafe {
        command.pre_exec(|| {
            libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 1, rlim_max: 1 });
            Ok(())
        })
    };
}

/// Whether this process was started with `signal` ignored, as `nohup` does with a hangup.
pub(crate) fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: zeros are a valid `sigaction`, which is valid for the write. Null changes nothing.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut current) == 0
            && current.sa_sigaction == libc::SIG_IGN
    }
}
