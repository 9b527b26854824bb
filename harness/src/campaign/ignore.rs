//! The failures that a user knows of, and wants passed over.

use std::path::Path;

use anyhow::{Result, ensure};

use super::group::stated_cause;
use crate::check::Divergence;
use crate::files::{self, shown};
use crate::text;

/// A failure is ignored if its signature, group, message or backtrace holds one of these texts.
#[derive(Clone, Default)]
pub(crate) struct Ignored(Vec<String>);

impl Ignored {
    pub(crate) fn add(&mut self, text: String) {
        self.0.push(text);
    }

    /// Each line is a text, unless it is blank or starts with `#`.
    pub(crate) fn add_file(&mut self, path: &Path) -> Result<()> {
        let bytes = files::read(path, |file| file)?;
        for (line, number) in text::lines(&text::decode(&bytes)).zip(1..) {
            let line = line.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
            if !line.is_empty() && !line.starts_with('#') {
                ensure!(
                    !line.contains(char::REPLACEMENT_CHARACTER),
                    "{}:{number}: the text is not UTF-8 or UTF-16; save the file as UTF-8",
                    shown(path)
                );
                self.add(line.into());
            }
        }
        Ok(())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// As far as is known before its case has been shrunk.
    pub(crate) fn covers(&self, divergence: &Divergence) -> bool {
        let Divergence { found, backtrace, .. } = divergence;
        !self.is_empty()
            && [divergence.identity()]
                .iter()
                .chain(&stated_cause(divergence))
                .chain([found])
                .chain(backtrace)
                .any(|text| self.covers_text(text))
    }

    pub(crate) fn covers_text(&self, text: &str) -> bool {
        self.0.iter().any(|ignored| text.contains(ignored))
    }
}
