//! Gathering what is to be triaged: loose files, and the folders of earlier runs.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::elusive::Lead;
use super::journal::{self, Contents};
use super::precedent::{EarlierReport, REPORT_FILE};
use super::{History, Totals};
use crate::case::file::{self, CaseFile};
use crate::check::Violation;
use crate::execute::Sighting;

/// A case that may fail.
pub(crate) struct Suspect {
    pub(crate) path: PathBuf,
    /// How many failures it stands for. It is 0 for the case of an earlier finding whose failures count elsewhere.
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
    pub(crate) reports: Vec<EarlierReport>,
    /// The files that are in no run's totals. Triage counts them.
    pub(crate) loose: Vec<PathBuf>,
    /// Whether the search stopped at its first failure.
    pub(crate) was_cut_short: bool,
    /// The cases of the search that has just ended, if one has.
    pub(crate) latest: Option<u64>,
}

/// Why a report is read.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Alone,
    /// The journal has counted its failures, and has cases for them.
    BesideJournal,
    /// Only to be compared with.
    Baseline,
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

    /// Adds the report to compare with. Its findings are replayed, but its cases are not counted again.
    pub(crate) fn since(mut self, folder: Option<&Path>) -> Result<Self> {
        let Some(folder) = folder else { return Ok(self) };
        let is_it = |report: &&mut EarlierReport| {
            report.folder.canonicalize().ok() == folder.canonicalize().ok()
        };
        if let Some(report) = self.reports.iter_mut().find(is_it) {
            report.is_baseline = true;
            return Ok(self);
        }
        let (report, _) =
            EarlierReport::read(folder).context("--since takes the folder of a report")?;
        self.add_report(EarlierReport { is_baseline: true, ..report }, Role::Baseline);
        Ok(self)
    }

    /// Returns whether `folder` is the output of a campaign or a triage.
    fn add_run(&mut self, folder: &Path) -> Result<bool> {
        let [journal, report] = [journal::FILE, REPORT_FILE].map(|name| folder.join(name));
        if journal.exists() {
            // The journal has all but the findings that are hard to see, so a damaged report must not stop a resume.
            let report = EarlierReport::read(folder).ok();
            let has_report = report.is_some();
            report.into_iter().for_each(|(report, _)| self.add_report(report, Role::BesideJournal));
            self.add_journal(folder, Contents::read(&journal)?, has_report);
        } else if report.exists() {
            let (report, totals) = EarlierReport::read(folder)?;
            self.add_report(report, Role::Alone);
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

    /// Takes the report's elusive findings as leads, and the others as suspects.
    fn add_report(&mut self, report: EarlierReport, role: Role) {
        for old in &report.findings {
            // If a file is missing, replaying the suspect says so.
            match (old.is_elusive().then(|| old.lead()), role) {
                (_, Role::Baseline) if old.is_unreproduced() => {}
                (Some(Ok(lead)), Role::Baseline) => self.leads.push(Lead { count: 1, ..lead }),
                (Some(Ok(lead)), _) => self.leads.push(lead),
                (_, Role::BesideJournal) if !old.case.exists() => {}
                _ => self.suspects.push(Suspect {
                    path: old.case.clone(),
                    count: if role == Role::Alone { old.count } else { 0 },
                    collector: Some(old.collector.clone()),
                    signature: None,
                    kind: old.kind,
                }),
            }
        }
        self.reports.push(report);
    }
}
