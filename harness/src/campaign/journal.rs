//! A campaign's folder: `campaign.json`, and the failing cases that it names in `artifacts/`.
//!
//! A case is written before the journal names it, and both are replaced atomically, so a kill at
//! any moment loses at most a few seconds of counts.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::case::Case;
use crate::check::Divergence;
use crate::coverage::Reach;
use crate::files::{self, shown};
use crate::fingerprint::fingerprint;
use crate::{limits, text};

pub(super) const FILE: &str = "campaign.json";
const ARTIFACTS: &str = "artifacts";
const SLOW: &str = "slow";
pub(crate) const VERSION: u32 = 1;
/// For each signature, only this many cases are looked at for smaller samples. Then one in as many.
const EAGER_SAMPLES: u64 = 256;

/// What a campaign has done, over all the times that it was started.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub(crate) cases: u64,
    pub(crate) seconds: f64,
    #[serde(default)]
    pub(crate) runs: Vec<CampaignStart>,
    #[serde(default)]
    pub(crate) timeline: Vec<Point>,
    #[serde(default)]
    pub(crate) reach: BTreeMap<String, u64>,
    /// For each subject, what no start of the campaign could test on it.
    #[serde(default)]
    pub(crate) gaps: BTreeMap<String, Vec<String>>,
    /// How many cases were cut for taking more than their share of the time, and the first of them.
    #[serde(default)]
    pub(crate) cases_cut: u64,
    #[serde(default)]
    pub(crate) slow_cases: Vec<SlowCase>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SlowCase {
    pub(crate) collector: String,
    pub(crate) seconds: f64,
    /// In the campaign's folder.
    pub(crate) case: PathBuf,
    /// Where that folder is now.
    #[serde(skip)]
    pub(crate) folder: PathBuf,
}

/// One start of a campaign.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct CampaignStart {
    pub(crate) engine: String,
    pub(crate) seed: u64,
    pub(crate) collectors: Vec<String>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Point {
    pub(crate) seconds: f64,
    pub(crate) cases: u64,
    /// libFuzzer's edges, or with the random engine, the reach counters above 0.
    pub(crate) coverage: u64,
}

/// The failures with one signature.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Tally {
    pub(super) signature: String,
    pub(super) collector: String,
    pub(super) count: u64,
    /// The smallest cases, smallest first.
    pub(super) samples: Vec<Sample>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Sample {
    file: String,
    cells: usize,
    /// What the samples are ordered by, if that is not their cells.
    #[serde(default)]
    weight: Option<usize>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Contents {
    version: u32,
    #[serde(flatten)]
    pub(super) totals: Totals,
    pub(super) failures: Vec<Tally>,
}

pub(crate) struct Journal {
    folder: PathBuf,
    pub(super) contents: Contents,
    _lock: File,
}

impl Sample {
    /// Only the last part of the name counts, so that a journal cannot name a file elsewhere.
    pub(super) fn path(&self, folder: &Path) -> PathBuf {
        folder.join(ARTIFACTS).join(Path::new(&self.file).file_name().unwrap_or_default())
    }
}

impl Totals {
    pub(crate) fn never_reached(&self) -> Vec<&str> {
        self.reach.iter().filter(|&(_, &count)| count == 0).map(|(name, _)| name.as_str()).collect()
    }

    pub(crate) fn not_tested(&self) -> impl Iterator<Item = String> {
        self.gaps
            .iter()
            .flat_map(|(collector, gaps)| gaps.iter().map(move |gap| format!("{collector}: {gap}")))
    }

    /// What any run has tested on a subject is no gap.
    pub(crate) fn narrow_gaps(&mut self, collector: &str, gaps: Vec<String>) {
        let known = self.gaps.entry(collector.into()).or_insert_with(|| gaps.clone());
        known.retain(|gap| gaps.contains(gap));
    }

    /// Adds the work of another machine. Its timeline follows ours, as if it had run afterwards.
    pub(super) fn merge(&mut self, other: Self, folder: &Path) {
        self.cases_cut = self.cases_cut.saturating_add(other.cases_cut);
        self.slow_cases.extend(
            other.slow_cases.into_iter().map(|slow| SlowCase { folder: folder.into(), ..slow }),
        );
        for moment in other.timeline {
            self.note(Point {
                seconds: self.seconds + moment.seconds,
                cases: self.cases.saturating_add(moment.cases),
                ..moment
            });
        }
        self.cases = self.cases.saturating_add(other.cases);
        self.seconds += other.seconds;
        self.runs.extend(other.runs);
        other.gaps.into_iter().for_each(|(collector, gaps)| self.narrow_gaps(&collector, gaps));
        for (name, count) in other.reach {
            let total = self.reach.entry(name).or_default();
            *total = total.saturating_add(count);
        }
    }

    pub(super) fn add(&mut self, cases: u64, reach: &Reach) {
        self.cases += cases;
        for (name, &count) in Reach::names().zip(&reach.0).filter(|&(_, &count)| count > 0) {
            match self.reach.get_mut(name) {
                Some(total) => *total += count,
                None => _ = self.reach.insert(name.into(), count),
            }
        }
    }

    /// Extends the timeline, and keeps its points about evenly spaced.
    pub(super) fn note(&mut self, moment: Point) {
        let spacing = moment.seconds / limits::TIMELINE_POINTS as f64;
        if let [.., before, last] = self.timeline[..]
            && last.seconds - before.seconds < spacing
        {
            self.timeline.pop();
        }
        if self.timeline.len() >= limits::TIMELINE_POINTS {
            self.timeline = self.timeline.iter().copied().step_by(2).collect();
        }
        self.timeline.push(moment);
    }
}

/// Reads one of our JSON files, and refuses a version from a later release.
pub(super) fn read_versioned<T: DeserializeOwned>(path: &Path) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        version: Option<u32>,
    }
    let bytes = files::read(path, |file| file)?;
    let json = text::decode(&bytes);
    let damaged = || format!("{} is damaged", shown(path));
    ensure!(!json.trim().is_empty(), "{}: the file is empty", shown(path));
    let version =
        serde_json::from_str::<Versioned>(&json).with_context(damaged)?.version.unwrap_or(VERSION);
    ensure!(
        version == VERSION,
        "{} has version {version}, and this gcdiff reads version {VERSION}",
        shown(path)
    );
    serde_json::from_str(&json).with_context(damaged)
}

impl Journal {
    /// Starts a campaign in `folder`, or resumes the one that is there.
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        files::create_folder(&folder.join(ARTIFACTS))?;
        let cannot_lock = || format!("cannot write in {}", shown(folder));
        let lock = File::create(folder.join(".lock")).with_context(cannot_lock)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                bail!("another campaign is running in {}", shown(folder))
            }
            // Some network file systems have no locks, and the campaign is no worse off for it.
            Ok(()) | Err(TryLockError::Error(_)) => {}
        }
        let contents = match folder.join(FILE) {
            path if path.exists() => read_versioned(&path)?,
            _ => Contents { version: VERSION, totals: Totals::default(), failures: Vec::new() },
        };
        let journal = Self { folder: folder.to_owned(), contents, _lock: lock };
        journal.save().map(|()| journal)
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(crate) fn failure_count(&self) -> u64 {
        self.contents.failures.iter().map(|tally| tally.count).sum()
    }

    pub(crate) fn totals(&mut self) -> &mut Totals {
        &mut self.contents.totals
    }

    pub(super) fn save(&self) -> Result<()> {
        files::write(&self.folder.join(FILE), serde_json::to_vec_pretty(&self.contents)?)
    }

    /// Counts a case that was cut, and keeps it if it is among the first.
    pub(super) fn record_slow(
        &mut self,
        collector: &str,
        time: Duration,
        case: impl FnOnce() -> Option<Case>,
    ) -> Result<()> {
        let totals = &mut self.contents.totals;
        totals.cases_cut += 1;
        let Some(case) = (totals.slow_cases.len() < limits::SLOW_CASES).then(case).flatten() else {
            return Ok(());
        };
        let path =
            Path::new(SLOW).join(format!("{}-{}.heap", file_stem(collector), totals.cases_cut));
        files::create_folder(&self.folder.join(SLOW))?;
        files::write(&self.folder.join(&path), case.to_string())?;
        totals.slow_cases.push(SlowCase {
            collector: collector.into(),
            seconds: time.as_secs_f64(),
            case: path,
            folder: PathBuf::new(),
        });
        Ok(())
    }

    /// Counts a failure, and keeps its case if that is among the smallest with its signature.
    pub(super) fn record(
        &mut self,
        divergence: &Divergence,
        case: impl FnOnce() -> Option<Case>,
    ) -> Result<()> {
        let signature = divergence.identity();
        let failures = &mut self.contents.failures;
        let index =
            failures.iter().position(|tally| tally.signature == signature).unwrap_or_else(|| {
                failures.push(Tally {
                    signature,
                    collector: divergence.collector.clone(),
                    count: 0,
                    samples: Vec::new(),
                });
                failures.len() - 1
            });
        let tally = &mut failures[index];
        tally.count += 1;
        let wants_a_look =
            tally.count <= EAGER_SAMPLES || tally.count.is_multiple_of(EAGER_SAMPLES);
        let Some(case) = wants_a_look.then(case).flatten() else { return Ok(()) };
        let rank = tally
            .samples
            .partition_point(|sample| sample.weight.unwrap_or(sample.cells) <= case.weight());
        if rank >= limits::SAMPLES {
            return Ok(());
        }
        let bytes = case.to_bytes();
        let sample = Sample {
            file: format!("{}-{:016x}", file_stem(&tally.signature), fingerprint(&bytes)),
            cells: case.cell_count(),
            weight: Some(case.weight()),
        };
        if tally.samples.iter().any(|kept| kept.file == sample.file) {
            return Ok(());
        }
        files::write(&sample.path(&self.folder), bytes)?;
        tally.samples.insert(rank, sample);
        let outranked = tally.samples.split_off(tally.samples.len().min(limits::SAMPLES));
        self.save()?;
        outranked.iter().for_each(|sample| _ = fs::remove_file(sample.path(&self.folder)));
        Ok(())
    }
}

/// A signature as part of a file name. One that loses more than its separators gets a hash.
pub(crate) fn file_stem(signature: &str) -> String {
    const LONGEST: usize = 96;
    let plain = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
    let stem: String =
        signature.chars().take(LONGEST).map(|c| if plain(c) { c } else { '-' }).collect();
    let stem = stem.trim_start_matches('-');
    if signature.len() <= LONGEST && signature.chars().all(|c| plain(c) || c == '/' || c == ':') {
        return stem.into();
    }
    format!("{stem}-{:08x}", fingerprint(signature.as_bytes()) as u32)
}
