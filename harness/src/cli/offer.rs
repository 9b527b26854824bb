//! What a program built on gcdiff offers to test.

use std::path::PathBuf;

use anyhow::{Result, anyhow};

use crate::case::Case;
use crate::check::Divergence;
use crate::execute::{Target, Translator};
use crate::fixtures::in_c;
use crate::subject::Subject;
use crate::worker::protocol::Timeout;

/// The subjects of a program, for one that needs more than [`main`](super::main) gives.
///
/// ```no_run
/// fn main() -> std::process::ExitCode {
///     gcdiff::cli::Offer::new(&[]).library("mine", "target/mine.so").main()
/// }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Offer {
    pub(super) subjects: Vec<Subject>,
    libraries: Vec<(String, PathBuf)>,
    translators: Vec<(String, Translator)>,
    pub(super) is_guided: bool,
}

impl Offer {
    /// These subjects, which are all tested unless a flag names one.
    pub fn new(subjects: &[Subject]) -> Self {
        Self {
            subjects: subjects.to_vec(),
            libraries: Vec::new(),
            translators: Vec::new(),
            is_guided: true,
        }
    }

    /// Adds a collector in a shared library, as `--lib` would load it, for `--collector` to name.
    pub fn library(mut self, name: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        self.libraries.push((name.into(), path.into()));
        self
    }

    /// Has each finding on the subject `name` come with a script in that runtime's own language, in a
    /// file with this extension. `translate` returns `None` if no script can show the finding.
    pub fn script(
        mut self,
        name: impl Into<String>,
        extension: &'static str,
        translate: fn(&Case, &Divergence) -> Option<String>,
    ) -> Self {
        self.translators.push((name.into(), Translator { extension, translate }));
        self
    }

    /// Has `fuzz` build a copy of the program for libFuzzer only when `--engine` asks for that.
    pub fn unguided(self) -> Self {
        Self { is_guided: false, ..self }
    }

    pub(super) fn names(&self) -> Vec<&str> {
        self.subjects
            .iter()
            .map(Subject::name)
            .chain(self.libraries.iter().map(|(name, _)| name.as_str()))
            .collect()
    }

    pub(super) fn subject(&self, name: &str, timeout: Timeout) -> Result<Target> {
        let offered = self
            .libraries
            .iter()
            .find(|(known, _)| known == name)
            .map(|(_, path)| Ok(path.clone()));
        let is_own = self.subjects.iter().any(|subject| subject.name() == name);
        let mut subject = match offered.or_else(|| in_c::library(name).filter(|_| !is_own)) {
            Some(path) => {
                let mut target = Target::library(&path?, timeout)?;
                target.hosted_mut().into_iter().for_each(|hosted| hosted.is_offered = true);
                target
            }
            None => Target::from(
                &Subject::find_among(name, &self.subjects, &self.names())
                    .map_err(|unknown| anyhow!(unknown))?,
            )
            .backed(timeout)?,
        };
        subject.translator = self
            .translators
            .iter()
            .find(|(known, _)| known == name)
            .map(|&(_, translator)| translator);
        Ok(subject)
    }
}
