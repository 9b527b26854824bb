//! Libraries that a worker loads before its subject.
//!
//! LD_PRELOAD cannot hold a path with a space or a colon, and the temporary folder may allow no code
//! to run. So each is kept open here, and named by its entry in /proc.

#![allow(unsafe_code)]

use std::ffi::{CStr, OsString};
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::process::{self, Command};

use anyhow::{Context, Result, bail, ensure};

use crate::files;
use crate::platform::memory_file;

/// The library that build.rs made of scheduler/.
pub(crate) const SCHEDULER: &[u8] =
    include_bytes!(concat!(env!("OUT_DIR"), "/libgcdiff_scheduler.so"));

/// Why that is empty on some platforms.
pub(crate) const NO_SCHEDULER: &str = "gcdiff's scheduler needs x86-64 Linux with glibc";

#[derive(Debug)]
pub(super) struct Preload {
    pub(super) path: PathBuf,
    file: Option<File>,
}

impl Preload {
    pub(super) fn of(path: &Path) -> Result<Self> {
        if path.as_os_str().as_encoded_bytes().iter().any(|byte| b" :".contains(byte)) {
            return Ok(Self::holding(File::open(path)?));
        }
        Ok(Self { path: path.into(), file: None })
    }

    fn holding(file: File) -> Self {
        Self {
            path: format!("/proc/{}/fd/{}", process::id(), file.as_raw_fd()).into(),
            file: Some(file),
        }
    }

    pub(super) fn compile(
        compilers: &[OsString],
        source: &str,
        arguments: &[OsString],
    ) -> Result<Self> {
        let folder = tempfile::tempdir().context("cannot create a temporary folder")?;
        let library = folder.path().join("preload.so");
        compile(compilers, source, arguments, &library).context("cannot build gcdiff's hooks")?;
        Self::in_memory(c"gcdiff-hooks", &fs::read(&library)?)
    }

    pub(super) fn scheduler() -> Result<Self> {
        ensure!(
            !SCHEDULER.is_empty(),
            "{NO_SCHEDULER}; build the library without -fsanitize=thread"
        );
        Self::in_memory(c"gcdiff_scheduler", SCHEDULER)
    }

    pub(super) fn keep_through_exec(&self) -> io::Result<()> {
        self.file.iter().try_for_each(keep_through_exec)
    }

    fn in_memory(name: &CStr, library: &[u8]) -> Result<Self> {
        let mut file = memory_file(name).context("cannot keep gcdiff's hooks in memory")?;
        file.write_all(library)?;
        Ok(Self::holding(file))
    }
}

pub(in crate::worker) fn keep_through_exec(file: &File) -> io::Result<()> {
    // SAFETY: it takes plain numbers.
    match unsafe { libc::fcntl(file.as_raw_fd(), libc::F_SETFD, 0) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Builds `library` with the first of `compilers` that is there.
pub(crate) fn compile(
    compilers: &[OsString],
    source: &str,
    arguments: &[OsString],
    library: &Path,
) -> Result<()> {
    let folder = tempfile::tempdir().context("cannot create a temporary folder")?;
    let file = folder.path().join("library.c");
    files::write(&file, source)?;
    let run = |compiler| {
        Command::new(compiler)
            .args(["-O2", "-shared", "-fPIC", "-o"])
            .arg(library)
            .arg(&file)
            .args(arguments)
            .output()
            .ok()
    };
    match compilers.iter().find_map(run) {
        Some(output) if output.status.success() => Ok(()),
        Some(output) => bail!("{}", String::from_utf8_lossy(&output.stderr).trim()),
        None => bail!("there is no C compiler"),
    }
}
