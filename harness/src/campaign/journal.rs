//! A campaign's folder: `campaign.json`, and the failing cases that it names in `artifacts/`.
//!
//! A case is written before the journal names it, and both are replaced atomically, so a kill at
//! any moment loses at most a few seconds of counts.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::group::mix_of;
use super::totals::{SlowCase, Totals};
use crate::case::Case;
use crate::check::{Divergence, Violation};
use crate::files::{self, shown};
use crate::fingerprint::fingerprint;
use crate::{limits, text};

pub(super) const FILE: &str = "campaign.json";
const ARTIFACTS: &str = "artifacts";
const SLOW: &str = "slow";
pub(crate) const VERSION: u32 = 1;

/// Which failing cases of a signature are kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sampling {
    Smallest,
    /// Also the smallest with each mix of ingredients, as another bug may be among them.
    Mixed,
}

impl Sampling {
    /// Only this many cases of a signature are looked at. Then one in as many.
    fn eager(self) -> u64 {
        if self == Self::Mixed { 4096 } else { 256 }
    }
}

/// The failures with one signature.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Tally {
    pub(super) signature: String,
    pub(super) collector: String,
    /// An older journal has it only as a part of the signature.
    #[serde(default)]
    kind: Option<Violation>,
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
    /// A hash of its ingredients, for [`Sampling::Mixed`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    mix: Option<u32>,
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

impl Tally {
    pub(super) fn kind(&self) -> Option<Violation> {
        self.kind.or_else(|| {
            let (_, name) =
                self.signature.strip_prefix(&self.collector)?.get(1..)?.split_once('/')?;
            let name = name.split(['@', ':']).next()?;
            Violation::ALL.iter().copied().find(|kind| kind.name() == name)
        })
    }
}

impl Contents {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let mut contents: Self = read_versioned(path)?;
        // An older journal has only the count of each signature.
        contents.totals.failed =
            contents.failures.iter().map(|tally| tally.count).fold(0, u64::saturating_add);
        Ok(contents)
    }
}

impl Sample {
    /// Only the last part of the name counts, so that a journal cannot name a file elsewhere.
    pub(super) fn path(&self, folder: &Path) -> PathBuf {
        folder.join(ARTIFACTS).join(Path::new(&self.file).file_name().unwrap_or_default())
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

/// Keeps any other run from writing in `folder`, for as long as the file is open.
pub(crate) fn lock(folder: &Path) -> Result<File> {
    let lock = File::create(folder.join(".lock"))
        .with_context(|| format!("cannot write in {}", shown(folder)))?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => bail!("another campaign is running in {}", shown(folder)),
        // Some network file systems have no locks, and the campaign is no worse off for it.
        Ok(()) | Err(TryLockError::Error(_)) => Ok(lock),
    }
}

impl Journal {
    /// Starts a campaign in `folder`, or resumes the one that is there.
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        files::create_folder(&folder.join(ARTIFACTS))?;
        let lock = lock(folder)?;
        let contents = match folder.join(FILE) {
            path if path.exists() => Contents::read(&path)?,
            _ => Contents { version: VERSION, totals: Totals::default(), failures: Vec::new() },
        };
        let journal = Self { folder: folder.to_owned(), contents, _lock: lock };
        journal.save().map(|()| journal)
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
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
        case: Option<Case>,
    ) -> Result<()> {
        let totals = &mut self.contents.totals;
        totals.cases_cut += 1;
        let Some(case) = case.filter(|_| totals.slow_cases.len() < limits::SLOW_CASES) else {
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
        case: &Case,
        sampling: Sampling,
    ) -> Result<()> {
        self.contents.totals.failed += 1;
        let signature = divergence.identity();
        let failures = &mut self.contents.failures;
        let index =
            failures.iter().position(|tally| tally.signature == signature).unwrap_or_else(|| {
                failures.push(Tally {
                    signature,
                    collector: divergence.collector.clone(),
                    kind: Some(divergence.kind),
                    count: 0,
                    samples: Vec::new(),
                });
                failures.len() - 1
            });
        let tally = &mut failures[index];
        tally.count += 1;
        if tally.count > sampling.eager() && !tally.count.is_multiple_of(sampling.eager()) {
            return Ok(());
        }
        let rank = tally
            .samples
            .partition_point(|sample| sample.weight.unwrap_or(sample.cells) <= case.weight());
        let mix = (sampling == Sampling::Mixed).then(|| mix_of(case));
        if !is_worth_keeping(&tally.samples[..rank], mix) {
            return Ok(());
        }
        let bytes = case.to_bytes();
        let sample = Sample {
            file: format!("{}-{:016x}", file_stem(&tally.signature), fingerprint(&bytes)),
            cells: case.cell_count(),
            weight: Some(case.weight()),
            mix,
        };
        if tally.samples.iter().any(|kept| kept.file == sample.file) {
            return Ok(());
        }
        files::write(&sample.path(&self.folder), bytes)?;
        tally.samples.insert(rank, sample);
        let mut outranked = Vec::new();
        for sample in tally.samples.split_off(rank + 1) {
            let is_kept = is_worth_keeping(&tally.samples, sample.mix);
            (if is_kept { &mut tally.samples } else { &mut outranked }).push(sample);
        }
        self.save()?;
        outranked.iter().for_each(|sample| _ = fs::remove_file(sample.path(&self.folder)));
        Ok(())
    }
}

fn is_worth_keeping(smaller: &[Sample], mix: Option<u32>) -> bool {
    let is_new_mix = mix.is_some() && smaller.iter().all(|sample| sample.mix != mix);
    smaller.len() < limits::SAMPLES + if is_new_mix { limits::MIXED_SAMPLES } else { 0 }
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
