//! Reading and writing files, with errors that name them.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use crate::limits;
use crate::text::{counted, printable};

/// A path as it is safe to print.
pub(crate) fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

/// Reads a user's file through `watch`, and refuses one past the limit.
pub(crate) fn read<R: Read>(path: &Path, watch: impl FnOnce(File) -> R) -> Result<Vec<u8>> {
    let context = || format!("cannot read {}", shown(path));
    let too_large = || {
        format!(
            "{} is larger than the limit of {}",
            shown(path),
            counted(limits::FILE_BYTES, "byte")
        )
    };
    let file = File::open(path).with_context(context)?;
    let len = file.metadata().with_context(context)?.len();
    ensure!(len <= limits::FILE_BYTES, too_large());
    let mut contents = Vec::with_capacity(len as usize);
    watch(file).take(limits::FILE_BYTES + 1).read_to_end(&mut contents).with_context(context)?;
    ensure!(contents.len() as u64 <= limits::FILE_BYTES, too_large());
    Ok(contents)
}

/// Replaces `path` in one step, so that a kill or a full disk leaves the old contents whole.
pub(crate) fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    let context = || format!("cannot write {}", shown(path));
    let Some(name) = path.file_name() else { bail!("{}: not a file name", context()) };
    // Renaming over a device or a link would replace it instead of writing to it.
    if fs::symlink_metadata(path).is_ok_and(|existing| !existing.is_file()) {
        return fs::write(path, contents).with_context(context);
    }
    let partial = path.with_file_name(format!(".{}.partial", name.to_string_lossy()));
    let written = fs::write(&partial, contents).and_then(|()| fs::rename(&partial, path));
    written.inspect_err(|_| _ = fs::remove_file(&partial)).with_context(context)
}

pub(crate) fn create_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path).with_context(|| format!("cannot create the folder {}", shown(path)))
}

/// `word` as a POSIX shell will read it back.
pub(crate) fn shell_word(word: &str) -> String {
    let is_plain = !word.is_empty()
        && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_./:+@,".contains(c));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
