//! What only the command line needs of Linux.

use std::ffi::CStr;
use std::fs::File;
use std::io;
use std::os::fd::FromRawFd;
use std::os::unix::process::CommandExt;
use std::process::Command;

/// The variable that has glibc fill each block that it gives out or takes back. Its thread cache would skip that.
pub(crate) const DIRTY_MALLOC: (&str, &str) =
    ("GLIBC_TUNABLES", "glibc.malloc.perturb=165:glibc.malloc.tcache_count=0");

/// Turns off the randomisation of the command's addresses, where that is allowed.
pub(crate) fn fix_addresses(command: &mut Command) {
    // SAFETY: the closure makes one system call, with a plain number.
    unsafe {
        command.pre_exec(|| {
            libc::personality(libc::ADDR_NO_RANDOMIZE as libc::c_ulong);
            Ok(())
        })
    };
}

/// A file with no name in any folder.
pub(crate) fn memory_file(name: &CStr) -> io::Result<File> {
    // SAFETY: the name is a C string, and nothing else owns the new descriptor.
    unsafe {
        match libc::memfd_create(name.as_ptr(), libc::MFD_CLOEXEC) {
            -1 => Err(io::Error::last_os_error()),
            descriptor => Ok(File::from_raw_fd(descriptor)),
        }
    }
}

/// The address that a loaded file's own symbols give to its start.
pub(crate) fn linked_address(_: &libc::Dl_info) -> u64 {
    0
}

/// `process` must be a child that has not been reaped, so that its number is still its own.
pub(crate) fn signal_thread(process: libc::pid_t, thread: libc::pid_t, signal: libc::c_int) {
    // SAFETY: it takes plain numbers, and reaches only the threads of that process.
    unsafe { libc::syscall(libc::SYS_tgkill, process, thread, signal) };
}
