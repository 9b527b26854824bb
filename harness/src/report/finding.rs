//! One finding as text and files.

use std::path::Path;

use anyhow::Result;

use super::reproducer;
use crate::campaign::marks::{Conditions, Marks};
use crate::campaign::{Finding, Rate, Regression, file_stem, write_before};
use crate::check::Violation;
use crate::files::{self, shell_word};
use crate::text::{counted, excerpt, printable};
use crate::worker::parent::report_start;

/// A case is shown up to this many lines. Its file has them all.
const SHOWN_LINES: usize = 24;
const SHOWN_SCRIPT_LINES: usize = 40;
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
        let number = (self.namesakes > 0).then(|| format!("-{}", self.namesakes + 1));
        file_stem(&self.divergence.signature())
            + &message.unwrap_or_default()
            + &number.unwrap_or_default()
    }

    /// A file, or with threads a folder.
    pub(super) fn reproducer_path(&self) -> Option<String> {
        (!self.evidence.calls.is_empty()
            || self.target.profile.has_c_interface() && self.divergence.phase == crate::Phase::Load)
            .then(|| self.path(if self.case.with_threads().is_some() { "reproducer" } else { "c" }))
    }

    /// The path and the text of a script in the subject's own language.
    pub(super) fn script(&self) -> Option<(String, String)> {
        let extension = self.target.script_extension()?;
        let script = match &self.evidence.script {
            Some(script) => script.replacen(
                &format!(" script.{extension}"),
                &format!(" {}.{extension}", self.stem()),
                1,
            ),
            None => {
                let translator = self.target.translator.filter(|_| self.history.is_none())?;
                (translator.translate)(&self.case, &self.divergence)?
            }
        };
        Some((self.path(extension), script))
    }

    /// Writes its case, and whatever else shows it.
    pub(super) fn write(&self, folder: &Path) -> Result<()> {
        files::create_folder(&folder.join("findings"))?;
        files::write(&folder.join(self.path("heap")), self.file_text())?;
        write_before(&folder.join(self.path("heap")), &self.history.before)?;
        if let Some(path) = self.reproducer_path() {
            reproducer::write(self, &folder.join(&path))?;
        }
        self.script().map_or(Ok(()), |(path, text)| files::write(&folder.join(path), text))
    }

    fn conditions(&self) -> Conditions {
        Conditions::new(
            self.mode.name(),
            (self.history.before.len(), self.history.rounds),
            self.rate,
        )
    }

    /// With `is_expected`, its case is marked as one that should fail.
    pub(super) fn regression(&self, is_expected: bool) -> Regression {
        let kind = self.divergence.kind;
        // What comes by chance, or under another schedule, may show as other damage each time.
        let may_vary = self.rate.is_some() || self.case.with_threads().is_some();
        let failure = if may_vary { String::new() } else { format!("/{}", kind.name()) };
        let expected_failure = (is_expected && kind != Violation::Unreproduced).then_some(failure);
        Regression {
            signature: self.divergence.signature(),
            text: self.file_text(),
            before: self.history.before.clone(),
            marks: Marks { expected_failure, conditions: self.conditions() },
        }
    }

    /// The arguments of `check` that show it again.
    pub(super) fn replay_arguments(&self, folder: &Path) -> String {
        let word = |extension| {
            let path = folder.join(self.path(extension)).to_string_lossy().into_owned();
            shell_word(&if path.starts_with('-') { format!("./{path}") } else { path })
        };
        let before =
            if self.history.before.is_empty() { String::new() } else { word("before") + " " };
        format!(
            "{}{}",
            self.conditions().options(),
            self.target.replay_arguments(&format!("{before}{}", word("heap")))
        )
    }

    /// The start of a sanitizer's report or of a runtime's, or else the end of what the subject printed.
    pub(super) fn shown_output(&self) -> Vec<String> {
        let lines: Vec<&str> =
            self.evidence.output.lines().filter(|line| !line.trim().is_empty()).collect();
        let first = report_start(&lines)
            .or(self.evidence.script.as_ref().map(|_| 0))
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

    /// A sequence is shown as its script, which is as short and needs no gloss.
    pub(super) fn shown_case(&self) -> String {
        let is_own =
            self.case.as_sequence().is_some() && self.divergence.kind != Violation::Unreproduced;
        let script = self.script().filter(|_| is_own);
        let most = if script.is_some() { SHOWN_SCRIPT_LINES } else { SHOWN_LINES };
        let text = script.map_or_else(|| self.case.to_string(), |(_, text)| text);
        let lines = text.lines().count();
        let mut shown = String::new();
        text.lines().take(most).for_each(|line| shown += &(excerpt(line, SHOWN_COLUMNS) + "\n"));
        shown
            + &lines
                .checked_sub(most + 1)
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
            // More time would not help.
            (_, true) if self.rate.is_some() => format!("shrunk only to {size}"),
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
        let chance = self.rate.map_or(String::new(), |Rate { failures, runs }| {
            let cause = self
                .case
                .with_threads()
                .map_or("", |_| ", as the subject does not repeat under the same schedule");
            format!("; it fails only now and then, {failures} of {runs} times{cause}")
        });
        let unpaused = match self.needs_no_pause {
            true if self.case.as_sequence().is_some() => {
                "; it needs no collection, as it also crashes with collection off and every object kept"
            }
            true => {
                "; it fails with its pauses taken out too, so the cause may be a limit of the runtime or a mistake in the language file"
            }
            false => "",
        };
        format!("seen {}; {size}{history}{chance}{unpaused}", counted(self.count, "time"))
    }
}
