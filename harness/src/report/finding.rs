//! One finding as text and files.

use std::path::Path;

use anyhow::Result;

use super::{reproducer, shell_word};
use crate::campaign::triage::Finding;
use crate::campaign::{Aid, file_stem};

use crate::check::Violation;
use crate::files;
use crate::text::{counted, excerpt, printable};
use crate::worker::Selector;

/// A case is shown up to this many lines. Its file has them all.
const SHOWN_LINES: usize = 24;
const SHOWN_COLUMNS: usize = 160;
/// The text shows this many lines of what the subject printed. The files have more.
const SHOWN_OUTPUT_LINES: usize = 12;

impl Finding {
    /// Where one of its files is in the report's folder.
    pub(super) fn path(&self, extension: &str) -> String {
        format!("findings/{}.{extension}", self.stem())
    }

    /// A message is too long for the name of a file, but two findings may differ in nothing else.
    fn stem(&self) -> String {
        let message = self.divergence.message.as_ref().map(|message| {
            format!("-{:04x}", crate::fingerprint::fingerprint(message.as_bytes()) as u16)
        });
        file_stem(&self.divergence.signature()) + &message.unwrap_or_default()
    }

    pub(super) fn reproducer_path(&self) -> Option<String> {
        (!self.calls.is_empty()
            || self.subject.profile.has_c_interface()
                && self.divergence.phase == crate::Phase::Load)
            .then(|| self.path("c"))
    }

    /// The path and the text of a script in the subject's own language.
    pub(super) fn script(&self) -> Option<(String, String)> {
        if let (Some(runtime), Some(script)) = (&self.subject.runtime, &self.divergence.script) {
            let extension = &runtime.language.extension;
            let named = script.replacen(
                &format!(" script.{extension}"),
                &format!(" {}.{extension}", self.stem()),
                1,
            );
            return Some((self.path(extension), named));
        }
        let translator = self.subject.translator.filter(|_| self.history.is_none())?;
        Some((
            self.path(translator.extension),
            (translator.translate)(&self.case, &self.divergence)?,
        ))
    }

    /// Writes its case, and whatever else shows it.
    pub(super) fn write(&self, folder: &Path) -> Result<()> {
        files::create_folder(&folder.join("findings"))?;
        files::write(&folder.join(self.path("heap")), self.file_text())?;
        let earlier = folder.join(self.path("before"));
        _ = std::fs::remove_dir_all(&earlier);
        for (number, case) in self.history.before.iter().enumerate() {
            files::create_folder(&earlier)?;
            files::write(&earlier.join(format!("{number:05}.heap")), case.to_string())?;
        }
        if let Some(path) = self.reproducer_path() {
            files::write(&folder.join(&path), reproducer::source(self)?)?;
        }
        self.script().map_or(Ok(()), |(path, text)| files::write(&folder.join(path), text))
    }

    /// The arguments of `check` that show it again.
    pub(super) fn replay_arguments(&self, folder: &Path) -> String {
        let subject = match &self.subject.selector {
            Selector::Library(path) if !self.subject.is_offered => {
                format!("--lib {}", shell_word(&path.to_string_lossy()))
            }
            _ => format!("--collector {}", shell_word(self.subject.name())),
        };
        let aid = match self.aid {
            Aid::Nothing => "",
            Aid::DirtyMalloc => "--dirty-malloc ",
            Aid::Sanitizer(_) => "--sanitize ",
        };
        let repeat = if self.history.rounds > 1 {
            format!("--repeat {} ", self.history.rounds)
        } else {
            String::new()
        };
        let word = |extension| {
            let path = folder.join(self.path(extension)).to_string_lossy().into_owned();
            shell_word(&if path.starts_with('-') { format!("./{path}") } else { path })
        };
        let before =
            if self.history.before.is_empty() { String::new() } else { word("before") + " " };
        match &self.subject.runtime {
            Some(runtime) => format!("{aid}{} {}", word("heap"), runtime.arguments()),
            None => format!("{aid}{repeat}{subject} {before}{}", word("heap")),
        }
    }

    /// The start of a sanitizer's report or of a runtime's, or else the end of what the subject printed.
    pub(super) fn shown_output(&self) -> Vec<String> {
        let lines: Vec<&str> = self.output.lines().filter(|line| !line.trim().is_empty()).collect();
        let report = lines.iter().rposition(|line| line.contains("ERROR: AddressSanitizer"));
        let first = report
            .or(self.subject.runtime.as_ref().map(|_| 0))
            .unwrap_or(lines.len().saturating_sub(SHOWN_OUTPUT_LINES));
        lines[first..]
            .iter()
            .take(SHOWN_OUTPUT_LINES)
            .map(|line| excerpt(line, SHOWN_COLUMNS))
            .collect()
    }

    /// The case as `.heap` text, under a comment that says what it shows.
    pub(super) fn file_text(&self) -> String {
        format!(
            "# {}\n# {}\n{}",
            printable(&self.divergence.signature()),
            self.divergence.kind.rule(),
            self.case
        )
    }

    pub(super) fn shown_case(&self) -> String {
        let text = self.case.to_string();
        let lines = text.lines().count();
        let mut shown = String::new();
        text.lines()
            .take(SHOWN_LINES)
            .for_each(|line| shown += &(excerpt(line, SHOWN_COLUMNS) + "\n"));
        shown
            + &lines
                .checked_sub(SHOWN_LINES + 1)
                .map_or(String::new(), |more| format!("# and {}\n", counted(more + 1, "more line")))
    }

    pub(super) fn extent(&self) -> String {
        let size = format!(
            "{} and {}",
            counted(self.case.object_count(), "object"),
            counted(self.case.cell_count(), "cell")
        );
        let size = self.case.statement_count().map_or(size, |count| counted(count, "statement"));
        let size = match (self.divergence.kind, self.was_shrink_cut) {
            (Violation::Unreproduced, _) => format!("it has {size}"),
            (_, true) => format!(
                "shrunk to {size} when shrinking was cut short; --shrink-time allows longer"
            ),
            _ => format!("shrunk to {size}"),
        };
        let history = match (self.history.before.len(), self.history.rounds) {
            (0, 1) => String::new(),
            (0, rounds) => format!(
                "; it fails only when it has run {} in one process",
                counted(rounds, "time")
            ),
            (cases, _) => format!(
                "; it fails only after {} in the same process",
                counted(cases, "other case")
            ),
        };
        let chance = if self.is_unsteady { "; it fails only now and then" } else { "" };
        format!("seen {}; {size}{history}{chance}", counted(self.count, "time"))
    }
}
