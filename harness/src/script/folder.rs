//! The temporary folder that a runtime's scripts are written to.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};
use tempfile::TempDir;

/// It goes away even if gcdiff is killed: a shell waits for our end of a pipe to close, and then removes it.
#[derive(Debug)]
pub(super) struct ScriptFolder {
    folder: TempDir,
    remover: Option<Child>,
}

impl ScriptFolder {
    pub(super) fn new() -> Result<Self> {
        let folder = tempfile::tempdir().context("cannot create a temporary folder")?;
        let remover = Command::new("sh")
            .args(["-c", r#"read -r line; rm -rf -- "$0""#])
            .arg(std::path::absolute(folder.path())?)
            .current_dir("/")
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn();
        Ok(Self { folder, remover: remover.ok() })
    }

    pub(super) fn path(&self) -> &Path {
        self.folder.path()
    }
}

impl Drop for ScriptFolder {
    fn drop(&mut self) {
        // Waiting closes the pipe first.
        _ = self.remover.as_mut().map(Child::wait);
    }
}
