//! Cases in files and folders.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};

use super::heap::bytes::SIGNATURE;
use super::{Case, Form, ParseError, heap, program};
use crate::campaign::marks::{Marks, is_mark};
use crate::check::Violation;
use crate::files::{read, shown};
use crate::subject::Abilities;
use crate::{limits, text};

/// How libFuzzer starts the names of its artifacts.
const ARTIFACT_PREFIXES: [&str; 6] =
    ["crash-", "timeout-", "oom-", "leak-", "slow-unit-", "minimized-from-"];
const SHA1_DIGITS: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Text,
    Bytes,
}

pub(crate) struct CaseFile {
    pub(crate) case: Case,
    pub(crate) format: Format,
    path: PathBuf,
}

impl CaseFile {
    pub(crate) fn load(path: &Path) -> Result<Self> {
        let contents = read(path, |file| file)?;
        let format = format_of(path, &contents);
        let is_blank = format == Format::Text
            && text::decode(&contents)
                .trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}')
                .is_empty();
        anyhow::ensure!(!is_blank, "{}: the file is empty", shown(path));
        let case = match format {
            Format::Text => Case::from_text(&contents).map_err(|error| located(path, &error))?,
            Format::Bytes => Case::from_bytes(&contents).with_context(|| shown(path))?,
        };
        Ok(Self { case, format, path: path.to_owned() })
    }

    /// The subject that the file is a finding on, if gcdiff wrote it as one.
    pub(crate) fn recorded_subject(path: &Path) -> Option<String> {
        let mut start = Vec::new();
        File::open(path)
            .ok()?
            .take(limits::FUZZ_INPUT_BYTES as u64)
            .read_to_end(&mut start)
            .ok()?;
        let text = text::decode(&start);
        let mut comments = text::lines(&text)
            .filter(|line| !is_mark(line))
            .map_while(|line| line.strip_prefix("# "));
        let (signature, rule) = comments.next().zip(comments.next())?;
        let kind = Violation::ALL.iter().find(|kind| kind.rule() == rule.trim())?;
        let (subject_and_phase, _) = signature.rsplit_once(&format!("/{}", kind.name()))?;
        Some(subject_and_phase.rsplit_once('/')?.0.into())
    }

    pub(crate) fn marks(&self) -> Result<Marks> {
        if self.format == Format::Bytes {
            return Ok(Marks::default());
        }
        Marks::in_text(&text::decode(&read(&self.path, |file| file)?))
            .map_err(|error| anyhow!("{}:{error:#}", shown(&self.path)))
    }

    /// The cases that must run before the one at `path`, which are in a folder beside it.
    pub(crate) fn before(path: &Path) -> Result<Vec<Self>> {
        list(&path.with_extension("before"), |_| Ok(true))?
            .iter()
            .map(|path| Self::load(path))
            .collect()
    }

    /// Bytes are fitted to the subject, as a fuzz target would fit them. Text is never altered, so
    /// text that the subject cannot represent is an error.
    pub(crate) fn case_for(&self, subject: &Abilities) -> Result<Cow<'_, Case>> {
        if self.format == Format::Bytes {
            return Ok(self.case.fitted(subject).map_or(Cow::Borrowed(&self.case), Cow::Owned));
        }
        let Some((step, cause)) = self.case.misfit(subject) else {
            return Ok(Cow::Borrowed(&self.case));
        };
        let contents = read(&self.path, |file| file)?;
        let error = match (&self.case.0, text::decode(&contents)) {
            (Form::Heap(_), source) => heap::parse::error_at_step(&source, step, &cause),
            (Form::Program(_), source) => {
                program::parse::error_at_statement(&source, step.unwrap_or(0), &cause)
            }
            (Form::Sequence(_), _) => anyhow::bail!("{}: {cause}", shown(&self.path)),
        };
        Err(located(&self.path, &error))
    }
}

fn located(path: &Path, error: &ParseError) -> anyhow::Error {
    anyhow!("{}:{}: {}", shown(path), error.line, error.cause)
}

/// Any bytes decode to some case, so whatever might be damaged text must be read as text.
fn format_of(path: &Path, contents: &[u8]) -> Format {
    if contents.starts_with(SIGNATURE) {
        return Format::Bytes;
    }
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let start = text::decode(&contents[..contents.len().min(limits::FUZZ_INPUT_BYTES)])
        .to_ascii_lowercase();
    if name.contains(".heap")
        || ["roots", "chunk", "collect", "heap ", "program ", "builtins "]
            .iter()
            .any(|word| start.contains(word))
    {
        return Format::Text;
    }
    let is_binary =
        |c: char| c == char::REPLACEMENT_CHARACTER || (c.is_control() && !c.is_whitespace());
    let mostly_binary = start.chars().filter(|&c| is_binary(c)).count() * 4 > start.chars().count();
    if mostly_binary || is_artifact_name(&name) { Format::Bytes } else { Format::Text }
}

/// The case files under `path`, sorted. `enter` says whether to look into each folder.
pub(crate) fn list(
    path: &Path,
    mut enter: impl FnMut(&Path) -> Result<bool>,
) -> Result<Vec<PathBuf>> {
    let cannot_read = |path: &Path| format!("cannot read {}", shown(path));
    if !fs::metadata(path).with_context(|| cannot_read(path))?.is_dir() {
        // A shell pattern such as `crash-*` takes in the summaries too.
        return Ok(Vec::from_iter((!is_summary(path)).then(|| path.to_owned())));
    }
    let mut files = Vec::new();
    let mut folders = vec![path.to_owned()];
    while let Some(folder) = folders.pop() {
        if !enter(&folder)? {
            continue;
        }
        for entry in fs::read_dir(&folder).with_context(|| cannot_read(&folder))? {
            let entry = entry.with_context(|| cannot_read(&folder))?;
            let path = entry.path();
            let name = entry.file_name().to_string_lossy().to_ascii_lowercase();
            if name.starts_with('.') {
                continue;
            }
            // Links to folders are not followed, as they can form a loop.
            if entry.file_type().with_context(|| cannot_read(&path))?.is_dir() {
                folders.push(path);
            } else if path.is_file() && !is_summary(&path) && may_be_case(&path, &name) {
                files.push(path);
            }
        }
    }
    files.sort();
    Ok(files)
}

/// Tells cases from the notes and reports that lie among them.
fn may_be_case(path: &Path, name: &str) -> bool {
    let mut start = [0; SIGNATURE.len()];
    let is_signed = File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == SIGNATURE;
    let has_case_name = [".heap", ".heap.txt", ".bin"].iter().any(|ending| name.ends_with(ending))
        || !name.contains('.');
    // The reproducers of a report have their library beside them.
    is_signed || has_case_name || is_artifact_name(name) && !name.contains(".so")
}

/// ClusterFuzzLite saves the fuzzer's output beside each artifact.
fn is_summary(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("summary"))
}

fn is_artifact_name(name: &str) -> bool {
    let is_hash = name.len() == SHA1_DIGITS && name.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_hash || ARTIFACT_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}
