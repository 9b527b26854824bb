//! What has become of the findings of earlier reports, and which findings are new.
//!
//! The answer comes from replaying each earlier finding's own case, as one search may miss what another has found.

use std::collections::HashSet;
use std::path::PathBuf;

use anyhow::Result;

use super::gather::Suspect;
use super::group::groups;
use super::precedent::{EarlierReport, Precedent};
use super::triage::{Dismissal, Verdicts};
use super::{Finding, Rate, Regression};
use crate::check::Violation;
use crate::execute::{Build, Target};

/// A case that failed less often than this may pass all its replays by luck.
const TELLING_SHARE: f64 = 0.25;

named_enum! {
    /// A group has the last of these that one of its findings has.
    pub(crate) enum Change {
        Fixed = "fixed",
        Unknown = "unknown",
        StillThere = "still-there",
        New = "new",
    }
}

/// One group of an earlier report, or a new one.
pub(crate) struct Entry {
    pub(crate) group: String,
    pub(crate) signature: String,
    pub(crate) change: Change,
    /// Why it is unknown, or why it is still there and no finding.
    pub(crate) reason: Option<String>,
    /// The cases of a fixed group.
    pub(crate) regressions: Vec<Regression>,
}

pub(crate) struct Comparison {
    /// The folders of the earlier reports, with their builds.
    pub(crate) since: Vec<(PathBuf, Vec<Build>)>,
    pub(crate) entries: Vec<Entry>,
    /// The files that pass because their finding is fixed.
    pub(crate) fixed_files: HashSet<PathBuf>,
}

/// The triage that has just ended.
pub(crate) struct Present<'a> {
    pub(crate) verdicts: &'a Verdicts,
    pub(crate) suspects: &'a [Suspect],
    pub(crate) targets: &'a [Target],
    pub(crate) builds: &'a [Build],
}

impl Comparison {
    pub(crate) fn change_of(&self, finding: &Finding) -> Change {
        let is_it = |entry: &Entry| entry.change == Change::New && entry.group == finding.group;
        if self.entries.iter().any(is_it) { Change::New } else { Change::StillThere }
    }
}

impl Present<'_> {
    /// `None` if there is no earlier report.
    pub(crate) fn compare(&self, reports: &[EarlierReport]) -> Result<Option<Comparison>> {
        let baseline = self.baseline(reports);
        let mut known_groups = HashSet::new();
        let mut earlier: Vec<(Entry, Vec<&Precedent>)> = Vec::new();
        for (report, old) in
            baseline.iter().flat_map(|report| report.findings.iter().map(move |old| (report, old)))
        {
            let successors = self.successors(old);
            known_groups.extend(successors.iter().map(|finding| &finding.group));
            let (change, reason) = self.change_of(old, report, !successors.is_empty());
            let entry = Entry {
                group: old.group(),
                signature: old.signature(),
                change,
                reason,
                regressions: Vec::new(),
            };
            match earlier.iter_mut().find(|(known, _)| known.group == entry.group) {
                None => earlier.push((entry, vec![old])),
                Some((known, members)) => {
                    members.push(old);
                    if entry.change > known.change {
                        *known = entry;
                    }
                }
            }
        }
        let mut fixed_files = HashSet::new();
        for (entry, members) in
            earlier.iter_mut().filter(|(entry, _)| entry.change == Change::Fixed)
        {
            for old in members {
                entry.regressions.push(old.regression()?);
                let identity = Some(old.journal_name());
                let samples = self.suspects.iter().filter(|suspect| suspect.signature == identity);
                fixed_files.extend(samples.map(|sample| &sample.path).chain([&old.case]).cloned());
            }
        }
        let new = groups(&self.verdicts.findings).into_iter().map(|group| group[0]);
        let new =
            new.filter(|finding| !known_groups.contains(&finding.group)).map(|finding| Entry {
                group: finding.group.clone(),
                signature: finding.divergence.signature(),
                change: Change::New,
                reason: None,
                regressions: Vec::new(),
            });
        let mut entries: Vec<Entry> =
            earlier.into_iter().map(|(entry, _)| entry).chain(new).collect();
        entries.sort_by_key(|entry| entry.change);
        let since = baseline.iter().map(|report| (report.folder.clone(), report.builds.clone()));
        Ok((!baseline.is_empty()).then(|| Comparison {
            since: since.collect(),
            entries,
            fixed_files,
        }))
    }

    /// The report that the user has named, or else those of other builds, or else all.
    fn baseline<'r>(&self, reports: &'r [EarlierReport]) -> Vec<&'r EarlierReport> {
        let is_present = |old: &Build| self.builds.iter().any(|build| build.is_same_as(old));
        let choices: [&dyn Fn(&&EarlierReport) -> bool; 3] = [
            &|report| report.is_baseline,
            &|report| !report.builds.iter().any(is_present),
            &|_| true,
        ];
        let chosen = choices
            .into_iter()
            .map(|is_chosen| reports.iter().filter(is_chosen).collect::<Vec<_>>());
        chosen.into_iter().find(|chosen| !chosen.is_empty()).unwrap_or_default()
    }

    /// The findings that are taken for the same bug as `old`.
    fn successors(&self, old: &Precedent) -> Vec<&Finding> {
        let failures = self.verdicts.replays.get(&old.case).into_iter().flatten().flatten();
        let alike: Vec<String> = failures
            .filter(|failure| old.fails_like(failure))
            .map(|failure| failure.identity())
            .collect();
        let old_group = old.group();
        // Triage looks into an elusive signature only once, which may have been through another case.
        let unreplayed =
            (!self.verdicts.replays.contains_key(&old.case)).then(|| old.journal_name());
        let is_successor = |finding: &&Finding| {
            let identity = finding.divergence.identity();
            alike.contains(&identity)
                || cause(&finding.group, &finding.divergence.collector)
                    == cause(&old_group, &old.collector)
                || unreplayed
                    .iter()
                    .any(|name| *name == identity || finding.seen_as.as_ref() == Some(name))
        };
        self.verdicts.findings.iter().filter(is_successor).collect()
    }

    fn change_of(
        &self,
        old: &Precedent,
        report: &EarlierReport,
        has_successor: bool,
    ) -> (Change, Option<String>) {
        let doubt = match self.verdicts.replays.get(&old.case) {
            _ if old.is_unreproduced() => {
                Some("it never failed in a replay, so no replay can tell".into())
            }
            _ if has_successor => return (Change::StillThere, None),
            Some(Ok(failures)) if failures.iter().any(|failure| old.fails_like(failure)) => {
                let is_ignored = failures
                    .iter()
                    .any(|failure| self.verdicts.ignored.contains_key(&failure.identity()));
                return (Change::StillThere, is_ignored.then(|| "it is ignored".into()));
            }
            Some(Ok(failures)) => failures
                .first()
                .map(|failure| format!("its case now fails as {}", failure.signature())),
            Some(Err(Dismissal::NotReplayed(cause))) => {
                Some(format!("its case was not replayed: {cause}"))
            }
            Some(Err(Dismissal::Passes)) => self.doubt_of_pass(old, report),
            None => Some("its case was not replayed".into()),
        };
        (if doubt.is_some() { Change::Unknown } else { Change::Fixed }, doubt)
    }

    /// Why it is no sign of a fix that the case of `old` passes, if it is none.
    fn doubt_of_pass(&self, old: &Precedent, report: &EarlierReport) -> Option<String> {
        let is_same = |then: &Build| {
            then.subject == old.collector && self.builds.iter().any(|now| now.is_same_as(then))
        };
        // A runtime's command need not name the file that has changed, such as a module.
        let has_whole_id = self.targets.iter().all(|target| target.hosted().is_some());
        let has_sanitizer =
            self.verdicts.has_sanitized || self.targets.iter().all(Target::has_sanitizer);
        let is_sibling = |now: &Build| {
            now.subject != old.collector
                && report.builds.iter().any(|then| then.subject == now.subject)
        };
        match old.rate {
            _ if self.builds.iter().all(is_sibling) => Some(format!(
                "it was found on {}, and replayed only on another subject",
                old.collector
            )),
            _ if has_whole_id && report.builds.iter().any(is_same) => {
                Some("its case passes, but on the very build on which it failed".into())
            }
            _ if old.kind == Some(Violation::Sanitizer) && !has_sanitizer => {
                Some("a sanitizer found it, and this build has none".into())
            }
            Some(rate @ Rate { failures, runs }) if rate.share() < TELLING_SHARE => Some(format!(
                "its case passes, but it failed only {failures} of {runs} times before"
            )),
            _ => None,
        }
    }
}

/// A group without its subject's name, which may differ between builds.
fn cause<'a>(group: &'a str, subject: &str) -> &'a str {
    group.strip_prefix(subject).unwrap_or(group)
}
