//! What keeps a runtime from harming the machine, while it calls functions that were found by reflection.
//!
//! Landlock allows writes only in a scratch folder, and signals only among the runtime's own processes. A seccomp
//! filter refuses sockets, and the other calls that change something outside without writing to a file.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::sync::OnceLock;

use anyhow::{Context, Result};
use landlock::{
    ABI, AccessFs, CompatLevel, Compatible, PathBeneath, PathFd, Ruleset, RulesetAttr,
    RulesetCreated, RulesetCreatedAttr, RulesetStatus, Scope,
};
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use crate::limits;

/// The first version that also guards against emptying a file.
const LANDLOCK: ABI = ABI::V3;

/// A ring can open sockets too. `socketpair` is allowed, as it reaches nobody else.
const REFUSED: &[libc::c_long] = &[
    libc::SYS_socket,
    libc::SYS_io_uring_setup,
    libc::SYS_truncate,
    libc::SYS_fchmodat,
    libc::SYS_fchownat,
    libc::SYS_utimensat,
    libc::SYS_setxattr,
    libc::SYS_lsetxattr,
    libc::SYS_removexattr,
    libc::SYS_lremovexattr,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_chmod,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_chown,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_lchown,
    libc::SYS_setpriority,
    libc::SYS_sched_setscheduler,
    libc::SYS_sethostname,
    libc::SYS_setdomainname,
    libc::SYS_clock_settime,
    libc::SYS_settimeofday,
    libc::SYS_reboot,
    libc::SYS_shmget,
    libc::SYS_shmctl,
    libc::SYS_semget,
    libc::SYS_semctl,
    libc::SYS_msgget,
    libc::SYS_msgctl,
    // A process that left its group would outlive the run.
    libc::SYS_setsid,
    libc::SYS_setpgid,
];

/// The parts that this kernel enforces.
#[derive(Debug)]
pub(crate) struct Sandbox {
    has_landlock: bool,
    filter: Option<BpfProgram>,
}

fn ruleset(scratch: &Path) -> Result<RulesetCreated> {
    let writing = AccessFs::from_write(LANDLOCK);
    Ok(Ruleset::default()
        .handle_access(writing)?
        .scope(Scope::Signal)?
        .create()?
        .add_rule(PathBeneath::new(PathFd::new(scratch)?, writing))?
        .add_rule(PathBeneath::new(PathFd::new("/dev/null")?, writing))?)
}

fn filter(has_scope: bool) -> Option<BpfProgram> {
    // `abort` and `raise` do not use `kill`.
    let calls = REFUSED.iter().chain((!has_scope).then_some(&libc::SYS_kill));
    let filter = SeccompFilter::new(
        calls.map(|&call| (call, Vec::new())).collect(),
        SeccompAction::Allow,
        SeccompAction::Errno(libc::EPERM as u32),
        std::env::consts::ARCH.try_into().ok()?,
    );
    filter.ok()?.try_into().ok()
}

impl Sandbox {
    pub(crate) fn of_this_kernel() -> &'static Self {
        static SANDBOX: OnceLock<Sandbox> = OnceLock::new();
        SANDBOX.get_or_init(|| Self::probe(Path::new("/")))
    }

    /// Both parts hold only for the thread that asks for them, so a thread that then ends tries each.
    fn probe(scratch: &Path) -> Self {
        let try_both = || {
            let strict = Ruleset::default().set_compatibility(CompatLevel::HardRequirement);
            let status = ruleset(scratch).ok().and_then(|ruleset| ruleset.restrict_self().ok());
            let has_landlock =
                status.is_some_and(|status| status.ruleset != RulesetStatus::NotEnforced);
            let filter = filter(has_landlock && strict.scope(Scope::Signal).is_ok())
                .filter(|filter| seccompiler::apply_filter(filter).is_ok());
            Self { has_landlock, filter }
        };
        let tried = std::thread::scope(|scope| scope.spawn(try_both).join());
        tried.unwrap_or(Self { has_landlock: false, filter: None })
    }

    /// One sentence for each thing that it cannot stop here.
    pub(crate) fn holes(&self) -> Vec<String> {
        let holes = [
            (!self.has_landlock, "writes outside the scratch folder", "Landlock"),
            (self.filter.is_none(), "sockets", "seccomp"),
        ];
        let open = holes.iter().filter(|(is_open, ..)| *is_open);
        open.map(|(_, what, means)| {
            format!("{what} cannot be stopped, as this kernel offers no {means}")
        })
        .collect()
    }

    /// The command will start in `scratch`.
    pub(crate) fn confine(&self, command: &mut Command, scratch: &Path) -> Result<()> {
        let ruleset = self.has_landlock.then(|| ruleset(scratch)).transpose();
        let ruleset: Option<OwnedFd> =
            ruleset.context("cannot confine the runtime")?.and_then(Into::into);
        let filter = self.filter.clone();
        let enter = move || {
            let most = limits::SCRATCH_FILE_BYTES;
            // SAFETY: the limit is valid for its call, and the closure owns the ruleset's descriptor.
            let has_failed = unsafe {
                libc::setrlimit(
                    libc::RLIMIT_FSIZE,
                    &libc::rlimit { rlim_cur: most, rlim_max: most },
                );
                ruleset.as_ref().is_some_and(|ruleset| {
                    libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0
                        || libc::syscall(libc::SYS_landlock_restrict_self, ruleset.as_raw_fd(), 0)
                            != 0
                })
            };
            if has_failed || filter.iter().any(|filter| seccompiler::apply_filter(filter).is_err())
            {
                return Err(io::Error::last_os_error());
            }
            Ok(())
        };
        // SAFETY: the closure makes only system calls, which are safe between fork and exec.
        unsafe { command.pre_exec(enter) };
        command.current_dir(scratch).env("TMPDIR", scratch);
        Ok(())
    }
}
