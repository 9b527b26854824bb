//! Gathering what is to be triaged: loose files, and the folders of earlier runs.

use std::path::{Component, Path, PathBuf};

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::Sighting;
use super::journal::{self, Contents, Totals, read_versioned};
use crate::case::file;
use crate::files::shown;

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
}

#[derive(Default)]
pub(crate) struct Evidence {
    pub(crate) suspects: Vec<Suspect>,
    pub(crate) totals: Totals,
    /// Whether the search stopped at its first failure.
    pub(crate) was_cut_short: bool,
    /// The cases of the search that has just ended, if one has.
    pub(crate) latest: Option<u64>,
    pub(crate) sightings: Vec<Sighting>,
}

/// What triage needs of a report that it wrote earlier.
#[derive(Deserialize)]
struct OldReport {
    #[serde(flatten)]
    totals: Totals,
    findings: Vec<OldFinding>,
}

#[derive(Deserialize)]
struct OldFinding {
    collector: String,
    count: u64,
    case: PathBuf,
}

impl Evidence {
    pub(crate) fn gather(paths: &[PathBuf]) -> Result<Self> {
        let mut evidence = Self::default();
        let mut seen = std::collections::HashSet::new();
        // A path that is named twice, or lies within another, counts once.
        let mut is_new =
            |path: &Path| seen.insert(path.canonicalize().unwrap_or_else(|_| path.to_owned()));
        for path in paths {
            let files =
                file::list(path, |folder| Ok(is_new(folder) && !evidence.add_run(folder)?))?;
            for path in files.into_iter().filter(|path| is_new(path)) {
                evidence.totals.cases += 1;
                evidence.suspects.push(Suspect {
                    collector: file::CaseFile::recorded_subject(&path),
                    path,
                    count: 1,
                    signature: None,
                });
            }
        }
        Ok(evidence)
    }

    /// Returns whether `folder` is the output of a campaign or a triage.
    fn add_run(&mut self, folder: &Path) -> Result<bool> {
        if folder.join(journal::FILE).exists() {
            let contents: Contents = read_versioned(&folder.join(journal::FILE))?;
            for tally in &contents.failures {
                // The smallest sample stands for all the failures that were not kept.
                let counts = [tally.count.saturating_sub(tally.samples.len() as u64) + 1]
                    .into_iter()
                    .chain(std::iter::repeat(1));
                let suspect = |(sample, count): (&journal::Sample, u64)| Suspect {
                    path: sample.path(folder),
                    count,
                    collector: Some(tally.collector.clone()),
                    signature: Some(tally.signature.clone()),
                };
                self.suspects.extend(tally.samples.iter().zip(counts).map(suspect));
            }
            self.totals.merge(contents.totals, folder);
        } else if folder.join(REPORT_FILE).exists() {
            let report: OldReport = read_versioned(&folder.join(REPORT_FILE))?;
            for OldFinding { collector, count, case } in report.findings {
                let stays_inside =
                    case.components().all(|part| matches!(part, Component::Normal(_)));
                ensure!(
                    stays_inside,
                    "{} names a case outside its folder",
                    shown(&folder.join(REPORT_FILE))
                );
                self.suspects.push(Suspect {
                    path: folder.join(case),
                    count,
                    collector: Some(collector),
                    signature: None,
                });
            }
            self.totals.merge(report.totals, folder);
        } else {
            return Ok(false);
        }
        Ok(true)
    }
}
