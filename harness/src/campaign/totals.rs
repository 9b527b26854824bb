//! The counts of a campaign, as campaign.json and report.json both have them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::coverage::Reach;
use crate::limits;

/// Reasons that hold a place in the subject's code could be many, so any after these share one line.
const MOST_REASONS: usize = 24;

/// What a campaign has done, over all the times that it was started.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Totals {
    /// Those that have passed or failed.
    pub(crate) cases: u64,
    /// Those of them that have failed, ignored or not.
    #[serde(default)]
    pub(crate) failed: u64,
    /// The other cases that were generated, by the reason why they have no verdict.
    #[serde(default)]
    pub(crate) not_run: BTreeMap<String, u64>,
    /// Why the latest start did not do what it was asked to, if it did not.
    #[serde(default)]
    pub(crate) shortfall: Option<String>,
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
    /// Each builtin that was found, and whether a call of it has succeeded.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) builtins: BTreeMap<String, bool>,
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

impl Totals {
    pub(crate) fn never_reached(&self) -> Vec<&str> {
        self.reach.iter().filter(|&(_, &count)| count == 0).map(|(name, _)| name.as_str()).collect()
    }

    pub(crate) fn never_called(&self) -> Vec<&str> {
        let uncalled = self.builtins.iter().filter(|&(_, &is_called)| !is_called);
        uncalled.map(|(name, _)| name.as_str()).collect()
    }

    pub(super) fn add_builtins(&mut self, builtins: BTreeMap<String, bool>) {
        for (name, is_called) in builtins {
            *self.builtins.entry(name).or_default() |= is_called;
        }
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
        self.failed = self.failed.saturating_add(other.failed);
        other.not_run.into_iter().for_each(|(reason, cases)| self.add_not_run(reason, cases));
        self.shortfall = self.shortfall.take().or(other.shortfall);
        self.seconds += other.seconds;
        self.runs.extend(other.runs);
        self.add_builtins(other.builtins);
        other.gaps.into_iter().for_each(|(collector, gaps)| self.narrow_gaps(&collector, gaps));
        for (name, count) in other.reach {
            let total = self.reach.entry(name).or_default();
            *total = total.saturating_add(count);
        }
    }

    pub(crate) fn passed(&self) -> u64 {
        self.cases.saturating_sub(self.failed)
    }

    pub(crate) fn add_not_run(&mut self, mut reason: String, cases: u64) {
        if self.not_run.len() >= MOST_REASONS && !self.not_run.contains_key(&reason) {
            reason = "it met one of many other limits".into();
        }
        if cases > 0 {
            let total = self.not_run.entry(reason).or_default();
            *total = total.saturating_add(cases);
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
