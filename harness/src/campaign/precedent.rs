//! What an earlier report says: its build, and its findings.

use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::elusive::Lead;
use super::journal::read_versioned;
use super::marks::{Conditions, Marks};
use super::{History, Rate, Regression, Totals};
use crate::case::Case;
use crate::case::file::CaseFile;
use crate::check::{Divergence, Violation};
use crate::execute::{Build, ModeName, Sighting};
use crate::files::{self, shown};
use crate::subject::Phase;
use crate::text;

pub(crate) const REPORT_FILE: &str = "report.json";

pub(crate) struct EarlierReport {
    pub(super) folder: PathBuf,
    /// An older release names none.
    pub(super) builds: Vec<Build>,
    pub(super) findings: Vec<Precedent>,
    /// Whether the user has named it as the one to compare with.
    pub(super) is_baseline: bool,
}

impl EarlierReport {
    pub(super) fn read(folder: &Path) -> Result<(Self, Totals)> {
        #[derive(Deserialize)]
        struct Contents {
            #[serde(flatten)]
            totals: Totals,
            #[serde(default)]
            builds: Vec<Build>,
            findings: Vec<serde_json::Value>,
            #[serde(default)]
            findings_not_replayed: Vec<serde_json::Value>,
        }
        let path = folder.join(REPORT_FILE);
        let Contents { mut totals, builds, findings, findings_not_replayed } =
            read_versioned(&path)?;
        let read = |entry| {
            let old = Precedent::deserialize(&entry)
                .with_context(|| format!("{} is damaged", shown(&path)))?;
            let is_inside =
                |file: &PathBuf| file.components().all(|part| matches!(part, Component::Normal(_)));
            ensure!(
                is_inside(&old.case) && old.script.iter().all(is_inside),
                "{} names a case outside its folder",
                shown(&path)
            );
            let script = old.script.as_ref().map(|script| folder.join(script));
            Ok(Precedent { case: folder.join(&old.case), script, entry, ..old })
        };
        let findings: Vec<Precedent> =
            findings.into_iter().chain(findings_not_replayed).map(read).collect::<Result<_>>()?;
        // An older report has only the count of each finding.
        let failed = findings.iter().map(|old| old.count).fold(0, u64::saturating_add);
        totals.failed = totals.failed.max(failed.min(totals.cases));
        Ok((Self { folder: folder.into(), builds, findings, is_baseline: false }, totals))
    }
}

/// A finding of an earlier report. The first release has only the first three fields for certain.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Precedent {
    pub(super) collector: String,
    pub(super) count: u64,
    /// Relative to the report in the file, and to the working folder once that has been read.
    pub(super) case: PathBuf,
    pub(super) kind: Option<Violation>,
    signature: String,
    group: String,
    mode: ModeName,
    phase: String,
    place: String,
    expected: String,
    found: String,
    message: Option<String>,
    backtrace: Vec<String>,
    output: String,
    script: Option<PathBuf>,
    cases_before: usize,
    rounds: usize,
    pub(super) rate: Option<Rate>,
    seen_as: Option<String>,
    /// All that the report said of it.
    #[serde(skip)]
    entry: serde_json::Value,
}

impl Precedent {
    pub(super) fn is_unreproduced(&self) -> bool {
        self.kind == Some(Violation::Unreproduced)
    }

    /// Whether one replay of its case may pass while the bug is there.
    pub(super) fn is_elusive(&self) -> bool {
        self.is_unreproduced()
            || self.cases_before > 0
            || self.rounds > 1
            || self.rate.is_some()
            || self.mode == ModeName::FixedAddresses
    }

    pub(super) fn signature(&self) -> String {
        match self.signature.as_str() {
            "" => self.case.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
            signature => signature.into(),
        }
    }

    pub(super) fn group(&self) -> String {
        if self.group.is_empty() { self.signature() } else { self.group.clone() }
    }

    /// What a journal calls its failures.
    pub(super) fn journal_name(&self) -> String {
        let message = self.message.as_ref().map_or(String::new(), |text| format!(": {text}"));
        self.seen_as.clone().unwrap_or_else(|| self.signature() + &message)
    }

    /// Lines move and functions are renamed from one build to the next, so where it failed does not count.
    pub(super) fn fails_like(&self, other: &Divergence) -> bool {
        self.kind.is_none_or(|kind| {
            (kind, self.phase.as_str()) == (other.kind, other.phase_name())
                && (self.message.is_none() || self.message == other.message)
        })
    }

    pub(super) fn regression(&self) -> Result<Regression> {
        let before = self.before()?;
        let conditions = Conditions::new(self.mode, (before.len(), self.rounds), self.rate);
        Ok(Regression {
            signature: self.signature(),
            text: text::decode(&files::read(&self.case, |file| file)?).into_owned(),
            before,
            marks: Marks { expected_failure: None, conditions },
        })
    }

    fn before(&self) -> Result<Vec<Case>> {
        let files = if self.cases_before > 0 { CaseFile::before(&self.case)? } else { Vec::new() };
        Ok(files.into_iter().map(|file| file.case).collect())
    }

    fn divergence(&self) -> Divergence {
        let phase = Phase::ALL.iter().copied().find(|phase| phase.name() == self.phase);
        let plain = Divergence::of_call(
            &self.collector,
            phase.unwrap_or(Phase::Collect),
            Violation::Unreproduced,
            self.found.clone(),
        );
        Divergence {
            own_phase: phase.is_none().then(|| self.phase.clone()),
            origin: self.signature.rsplit_once('@').map(|(_, origin)| origin.into()),
            place: self.place.clone(),
            expected: self.expected.clone(),
            message: self.message.clone(),
            backtrace: self.backtrace.clone(),
            ..plain
        }
    }

    pub(super) fn lead(&self) -> Result<Lead> {
        let case = CaseFile::load(&self.case)?.case;
        let sighting = self.is_unreproduced().then(|| Sighting {
            divergence: self.divergence(),
            case: case.clone(),
            output: self.output.clone(),
            script: self
                .script
                .as_ref()
                .and_then(|script| String::from_utf8(files::read(script, |file| file).ok()?).ok()),
            earlier: None,
        });
        Ok(Lead {
            collector: self.collector.clone(),
            case,
            seen_as: self.seen_as.clone(),
            count: self.count,
            history: History { before: self.before()?, rounds: self.rounds.max(1) },
            sighting,
            precedent: Some((self.case.clone(), self.entry.clone())),
        })
    }
}
