//! Gathering what is to be triaged: loose files, and the folders of earlier runs.

use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::elusive::Lead;
use super::journal::{self, Contents, read_versioned};
use super::{History, Rate, Totals};
use crate::case::file::{self, CaseFile};
use crate::check::{Divergence, Violation};
use crate::execute::Sighting;
use crate::files::{self, shown};
use crate::subject::Phase;

pub(crate) const REPORT_FILE: &str = "report.json";

/// A case that may fail.
pub(crate) struct Suspect {
    pub(crate) path: PathBuf,
    /// How many failures it stands for.
    pub(crate) count: u64,
    /// The subject that it failed on, where that was recorded.
    pub(crate) collector: Option<String>,
    /// How it failed, if a search recorded that.
    pub(crate) signature: Option<String>,
    pub(crate) kind: Option<Violation>,
}

#[derive(Default)]
pub(crate) struct Gathered {
    pub(crate) suspects: Vec<Suspect>,
    pub(crate) leads: Vec<Lead>,
    pub(crate) totals: Totals,
    /// The files that are in no run's totals. Triage counts them.
    pub(crate) loose: Vec<PathBuf>,
    /// Whether the search stopped at its first failure.
    pub(crate) was_cut_short: bool,
    /// The cases of the search that has just ended, if one has.
    pub(crate) latest: Option<u64>,
}

/// What triage needs of a report that it wrote earlier.
#[derive(Deserialize)]
struct OldReport {
    #[serde(flatten)]
    totals: Totals,
    findings: Vec<serde_json::Value>,
    #[serde(default)]
    findings_not_replayed: Vec<serde_json::Value>,
}

/// The first release has only the first three fields for certain.
#[derive(Default, Deserialize)]
#[serde(default)]
struct OldFinding {
    collector: String,
    count: u64,
    case: PathBuf,
    kind: Option<Violation>,
    signature: String,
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
    rate: Option<Rate>,
    seen_as: Option<String>,
}

impl OldFinding {
    fn is_unreproduced(&self) -> bool {
        self.kind == Some(Violation::Unreproduced)
    }

    /// Whether one replay of its case may pass while the bug is there.
    fn is_elusive(&self) -> bool {
        self.is_unreproduced() || self.cases_before > 0 || self.rounds > 1 || self.rate.is_some()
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

    fn lead(&self, folder: &Path, entry: serde_json::Value) -> Result<Lead> {
        let path = folder.join(&self.case);
        let case = CaseFile::load(&path)?.case;
        let mut before = Vec::new();
        if self.cases_before > 0 {
            for earlier in file::list(&path.with_extension("before"), |_| Ok(true))? {
                before.push(CaseFile::load(&earlier)?.case);
            }
        }
        let sighting = self.is_unreproduced().then(|| Sighting {
            divergence: self.divergence(),
            case: case.clone(),
            output: self.output.clone(),
            script: self.script.as_ref().and_then(|script| {
                String::from_utf8(files::read(&folder.join(script), |file| file).ok()?).ok()
            }),
            earlier: None,
        });
        Ok(Lead {
            collector: self.collector.clone(),
            case,
            seen_as: self.seen_as.clone(),
            count: self.count,
            history: History { before, rounds: self.rounds.max(1) },
            sighting,
            precedent: Some((path, entry)),
        })
    }
}

impl Gathered {
    pub(crate) fn from_paths(paths: &[PathBuf]) -> Result<Self> {
        let mut gathered = Self::default();
        let mut seen = std::collections::HashSet::new();
        // A path that is named twice, or lies within another, counts once.
        let mut is_new =
            |path: &Path| seen.insert(path.canonicalize().unwrap_or_else(|_| path.to_owned()));
        for path in paths {
            let files =
                file::list(path, |folder| Ok(is_new(folder) && !gathered.add_run(folder)?))?;
            for path in files.into_iter().filter(|path| is_new(path)) {
                gathered.loose.push(path.clone());
                let collector = CaseFile::recorded_subject(&path);
                gathered.suspects.push(Suspect {
                    collector,
                    path,
                    count: 1,
                    signature: None,
                    kind: None,
                });
            }
        }
        Ok(gathered)
    }

    /// The failures that a search has just seen must not go unreported. They come first, as they know most.
    pub(crate) fn with_sightings(mut self, sightings: impl IntoIterator<Item = Sighting>) -> Self {
        self.leads.splice(..0, sightings.into_iter().map(Lead::from));
        self
    }

    /// Returns whether `folder` is the output of a campaign or a triage.
    fn add_run(&mut self, folder: &Path) -> Result<bool> {
        let [journal, report] = [journal::FILE, REPORT_FILE].map(|name| folder.join(name));
        if journal.exists() {
            // The journal has all but the findings that are hard to see, so a damaged report must not stop a resume.
            let has_report = report.is_file() && self.add_report(folder, None).is_ok();
            self.add_journal(folder, Contents::read(&journal)?, has_report);
        } else if report.exists() {
            let mut suspects = Vec::new();
            let totals = self.add_report(folder, Some(&mut suspects))?;
            self.suspects.extend(suspects);
            self.totals.merge(totals, folder);
        }
        Ok(journal.exists() || report.exists())
    }

    fn add_journal(&mut self, folder: &Path, contents: Contents, has_report: bool) {
        for tally in &contents.failures {
            // The smallest sample stands for all the failures that were not kept.
            let first = tally.count.saturating_sub(tally.samples.len() as u64).saturating_add(1);
            let suspect = |(sample, count): (&journal::Sample, u64)| Suspect {
                path: sample.path(folder),
                count,
                collector: Some(tally.collector.clone()),
                signature: Some(tally.signature.clone()),
                kind: tally.kind(),
            };
            let counts = [first].into_iter().chain(std::iter::repeat(1));
            self.suspects.extend(tally.samples.iter().zip(counts).map(suspect));
            // A campaign that was killed has never asked whether these fail alone.
            if !has_report
                && let Some(Ok(file)) =
                    tally.samples.first().map(|sample| CaseFile::load(&sample.path(folder)))
            {
                self.leads.push(Lead {
                    collector: tally.collector.clone(),
                    case: file.case,
                    seen_as: Some(tally.signature.clone()),
                    count: tally.count,
                    history: History::NONE,
                    sighting: None,
                    precedent: None,
                });
            }
        }
        self.totals.merge(contents.totals, folder);
    }

    /// Takes the report's elusive findings as leads, and puts the others in `suspects`.
    fn add_report(
        &mut self,
        folder: &Path,
        mut suspects: Option<&mut Vec<Suspect>>,
    ) -> Result<Totals> {
        let path = folder.join(REPORT_FILE);
        let OldReport { mut totals, findings, findings_not_replayed } = read_versioned(&path)?;
        let mut failed = 0u64;
        for entry in findings.into_iter().chain(findings_not_replayed) {
            let old = OldFinding::deserialize(&entry)
                .with_context(|| format!("{} is damaged", shown(&path)))?;
            let is_inside =
                |file: &PathBuf| file.components().all(|part| matches!(part, Component::Normal(_)));
            ensure!(
                is_inside(&old.case) && old.script.iter().all(is_inside),
                "{} names a case outside its folder",
                shown(&path)
            );
            failed = failed.saturating_add(old.count);
            // If a file is missing, replaying the suspect says so.
            match old.is_elusive().then(|| old.lead(folder, entry)) {
                Some(Ok(lead)) => self.leads.push(lead),
                _ => suspects.iter_mut().for_each(|suspects| {
                    let (path, collector) = (folder.join(&old.case), Some(old.collector.clone()));
                    suspects.push(Suspect {
                        path,
                        count: old.count,
                        collector,
                        signature: None,
                        kind: None,
                    })
                }),
            }
        }
        // An older report has only the count of each finding.
        totals.failed = totals.failed.max(failed.min(totals.cases));
        Ok(totals)
    }
}
