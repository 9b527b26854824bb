//! What only the command line needs of macOS.

use std::ffi::CStr;
use std::fs::File;
use std::io;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use anyhow::Result;

use crate::limits;

/// The variable that has `malloc` fill each block that it gives out or takes back.
pub(crate) const DIRTY_MALLOC: (&str, &str) = ("MallocScribble", "1");

/// macOS has no public way to do that.
pub(crate) fn fix_addresses(_: &mut Command) {}

/// A file with no name in any folder.
pub(crate) fn memory_file(_: &CStr) -> io::Result<File> {
    tempfile::tempfile()
}

/// The address that a loaded file's own symbols give to its start. A program lies above 4 GiB that stay empty.
pub(crate) fn linked_address(file: &libc::Dl_info) -> u64 {
    // SAFETY: the first image is the program, and is always there.
    #[allow(deprecated, reason = "the libc crate points to a crate for all of Mach")]
    let program = unsafe { libc::_dyld_get_image_header(0) };
    if file.dli_fbase.addr() == program.addr() { 1 << 32 } else { 0 }
}

/// `process` must be a child that has not been reaped. macOS chooses which of its threads gets the signal.
pub(crate) fn signal_thread(process: libc::pid_t, _: libc::pid_t, signal: libc::c_int) {
    // SAFETY: it takes plain numbers.
    unsafe { libc::kill(process, signal) };
}

/// Here a runtime only starts in a scratch folder. Nothing keeps it there.
#[derive(Debug)]
pub(crate) struct Sandbox;

impl Sandbox {
    pub(crate) fn of_this_kernel() -> &'static Self {
        &Self
    }

    /// One sentence for each thing that it cannot stop here.
    pub(crate) fn holes(&self) -> Vec<String> {
        vec![
            "writes outside the scratch folder, signals and sockets cannot be stopped, as gcdiff's sandbox needs Linux"
                .into(),
        ]
    }

    /// The command will start in `scratch`.
    pub(crate) fn confine(&self, command: &mut Command, scratch: &Path) -> Result<()> {
        let most = limits::SCRATCH_FILE_BYTES;
        // SAFETY: the closure makes one system call, with a limit that is valid for it.
        unsafe {
            command.pre_exec(move || {
                libc::setrlimit(
                    libc::RLIMIT_FSIZE,
                    &libc::rlimit { rlim_cur: most, rlim_max: most },
                );
                Ok(())
            })
        };
        command.current_dir(scratch).env("TMPDIR", scratch);
        Ok(())
    }
}
