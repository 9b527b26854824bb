//! Cases that are kept for `check` to run again.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::file_stem;
use super::marks::Marks;
use crate::case::Case;
use crate::fingerprint::fingerprint;
use crate::{files, text};

pub(crate) struct Regression {
    pub(crate) signature: String,
    /// The finding's file.
    pub(crate) text: String,
    pub(crate) before: Vec<Case>,
    pub(crate) marks: Marks,
}

/// What to do with the marks of a case that was kept before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OldMarks {
    Leave,
    Replace,
}

impl Regression {
    /// Its name comes from its text, so a case is kept only once. The user's edits to that file stay.
    pub(crate) fn keep(&self, folder: &Path, old_marks: OldMarks) -> Result<PathBuf> {
        let hash = fingerprint(self.text.as_bytes()) as u32;
        let path = folder.join(format!("{}-{hash:08x}.heap", file_stem(&self.signature)));
        files::create_folder(folder)?;
        if !path.exists() {
            write_before(&path, &self.before)?;
            files::write(&path, self.marks.applied_to(&self.text))?;
        } else if old_marks == OldMarks::Replace {
            let kept = files::read(&path, |file| file)?;
            let kept = text::decode(&kept);
            let conditions =
                Marks::in_text(&kept).map_or(self.marks.conditions, |old| old.conditions);
            let marks = Marks { conditions, ..self.marks.clone() };
            if Marks::in_text(&kept).ok().as_ref() != Some(&marks) {
                files::write(&path, marks.applied_to(&kept))?;
            }
        }
        Ok(path)
    }
}

/// Writes the cases that must run before the one at `path`, in a folder beside it.
pub(crate) fn write_before(path: &Path, before: &[Case]) -> Result<()> {
    let folder = path.with_extension("before");
    _ = fs::remove_dir_all(&folder);
    for (number, case) in before.iter().enumerate() {
        files::create_folder(&folder)?;
        files::write(&folder.join(format!("{number:05}.heap")), case.to_string())?;
    }
    Ok(())
}
