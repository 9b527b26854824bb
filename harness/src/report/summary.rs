//! A run's findings and totals, as text, JSON and files.

use std::fmt::{self, Display, Formatter};
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde_json::json;

use super::{html, interleaving};
use crate::campaign::gather::REPORT_FILE;
use crate::campaign::group::groups;
use crate::campaign::triage::{Dismissal, Verdicts};
use crate::campaign::{Finding, SlowCase, Totals, VERSION, file_stem};
use crate::files::{self, shown};
use crate::fingerprint::fingerprint;
use crate::text::{counted, grouped, printable};
use crate::trace::snapshot::Stop;

/// The text lists this many dismissed cases. The files list them all.
const SHOWN_DISMISSALS: usize = 10;

pub(crate) struct Report {
    /// How to start this program in a shell, with the options that a replay needs.
    pub(crate) check_command: String,
    pub(crate) folder: PathBuf,
    /// Those that the cases were replayed on.
    pub(crate) subjects: Vec<String>,
    pub(crate) totals: Totals,
    /// The cases of the search that has just ended, if one has.
    pub(crate) latest: Option<u64>,
    pub(crate) verdicts: Verdicts,
    pub(crate) was_cut_short: bool,
}

impl Dismissal {
    pub(super) fn reason(&self) -> String {
        match self {
            Self::Passes => "does not reproduce".into(),
            Self::NotReplayed(cause) => format!("was not replayed: {}", printable(cause)),
        }
    }
}

impl Report {
    /// Writes the shrunk cases, report.json and report.html.
    pub(crate) fn write(&self) -> Result<()> {
        files::create_folder(&self.folder)?;
        self.verdicts.findings.iter().try_for_each(|finding| finding.write(&self.folder))?;
        files::write(&self.folder.join(REPORT_FILE), format!("{:#}\n", self.json()))?;
        files::write(&self.page(), html::report(self)?)
    }

    pub(crate) fn page(&self) -> PathBuf {
        self.folder.join("report.html")
    }

    /// Copies each shrunk case into `folder`, under a name that no other case has, and lists them.
    pub(crate) fn keep(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let keep = |finding: &Finding| {
            let text = finding.file_text();
            let path = folder.join(format!(
                "{}-{:08x}.heap",
                file_stem(&finding.divergence.signature()),
                fingerprint(text.as_bytes()) as u32
            ));
            files::create_folder(folder).and_then(|()| files::write(&path, text)).map(|()| path)
        };
        self.verdicts.findings.iter().map(keep).collect()
    }

    pub(super) fn replay_command(&self, finding: &Finding) -> String {
        format!("{} {}", self.check_command, finding.replay_arguments(&self.folder))
    }

    /// `None` for a script, which any debugger can run as it is.
    pub(super) fn debug_command(&self, finding: &Finding) -> Option<String> {
        finding.target.hosted()?;
        Some(format!(
            "gdb --args {} --debug {}",
            self.check_command,
            finding.replay_arguments(&self.folder)
        ))
    }

    pub(super) fn ignored(&self) -> Option<String> {
        let Verdicts { ignored, ignored_unshrunk, .. } = &self.verdicts;
        let unshrunk = match ignored_unshrunk {
            0 => String::new(),
            count => format!(
                " {} of them were not shrunk, and only share a signature with an ignored group.",
                grouped(*count)
            ),
        };
        (!ignored.is_empty()).then(|| {
            let failures =
                counted(ignored.values().copied().fold(0, u64::saturating_add), "failure");
            format!("Ignored {failures}, with {}.{unshrunk}", counted(ignored.len(), "signature"))
        })
    }

    /// What came of each case that was generated, and then one line for each reason why some were not run.
    pub(super) fn counts(&self) -> (String, Vec<String>) {
        let Totals { failed, not_run, .. } = &self.totals;
        let [passed, failed, all_not_run] =
            [self.totals.passed(), *failed, not_run.values().copied().fold(0, u64::saturating_add)]
                .map(grouped);
        let reason = |(reason, &count): (&String, &u64)| {
            format!("{}, as {}", grouped(count), printable(reason))
        };
        (
            format!("Cases: {passed} passed, {failed} failed, {all_not_run} not run"),
            not_run.iter().map(reason).collect(),
        )
    }

    /// How many were found and called, if any were looked for.
    pub(super) fn builtins(&self) -> Option<String> {
        let found = self.totals.builtins.len();
        let [found, called] =
            [found, found - self.totals.never_called().len()].map(|count| grouped(count as u64));
        (!self.totals.builtins.is_empty())
            .then(|| format!("Builtins: {found} found, {called} called with success."))
    }

    /// One line for each case that was cut and kept.
    pub(super) fn slow_cases(&self) -> Vec<String> {
        let line = |slow: &SlowCase| {
            format!(
                "{} on {}, after {:.1} s",
                shown(&slow.folder.join(&slow.case)),
                printable(&slow.collector),
                slow.seconds
            )
        };
        self.totals.slow_cases.iter().map(line).collect()
    }

    fn json(&self) -> serde_json::Value {
        let findings = self.verdicts.findings.iter().map(|finding| {
            let divergence = &finding.divergence;
            let run = finding.evidence.snapshots.interleaving.as_ref();
            let stop = |Stop { switch, frames, source, .. }: &Stop| {
                json!({ "switch": switch.to_string(), "stack": frames, "source": source })
            };
            json!({
                "signature": divergence.signature(),
                "group": finding.group,
                "message": divergence.message,
                "freed_at": divergence.freed_at,
                "collector": divergence.collector,
                "phase": divergence.phase_name(),
                "kind": divergence.kind,
                "count": finding.count,
                "objects": finding.case.object_count(),
                "cells": finding.case.cell_count(),
                "statements": finding.case.statement_count(),
                "statement": divergence.statement,
                "case": finding.path("heap"),
                "during": divergence.during,
                "backtrace": divergence.backtrace,
                "reproducer": finding.reproducer_path(),
                "script": finding.script().map(|(path, _)| path),
                "test": finding.test(&self.verdicts.findings),
                "cases_before": finding.history.before.len(),
                "rounds": finding.history.rounds,
                "rate": finding.rate,
                "needs_no_pause": finding.needs_no_pause,
                "seen_as": finding.seen_as,
                "shrink_cut": finding.was_shrink_cut,
                "rule": divergence.kind.rule(),
                "place": divergence.place,
                "expected": divergence.expected,
                "found": divergence.found,
                "path": divergence.path,
                "replay": self.replay_command(finding),
                "debug": self.debug_command(finding),
                "switches": run.map_or(Vec::new(), |run| run.stops.iter().map(stop).collect()),
                "thread_names": run.map(|run| &run.thread_names),
                "output": finding.evidence.output,
            })
        });
        let dismissed = self.verdicts.dismissed.iter().map(|(path, dismissal)| json!({ "path": path.to_string_lossy(), "reason": dismissal.reason() }));
        let mut report = json!(self.totals);
        report["version"] = VERSION.into();
        report["findings"] = findings.collect();
        report["groups"] = groups(&self.verdicts.findings).len().into();
        report["passed"] = self.totals.passed().into();
        // The files of those in other folders are not ours to name.
        let carried =
            self.verdicts.carried.iter().filter(|(case, _)| case.starts_with(&self.folder));
        report["findings_not_replayed"] = carried.map(|(_, finding)| finding.clone()).collect();
        report["ignored_unshrunk"] = self.verdicts.ignored_unshrunk.into();
        report["not_reproduced"] = dismissed.collect();
        report["ignored"] =
            self.verdicts.ignored.values().copied().fold(0, u64::saturating_add).into();
        report["ignored_signatures"] = json!(self.verdicts.ignored);
        report["never_called"] = self.totals.never_called().into();
        report["not_tested"] = self.totals.not_tested().collect();
        report["never_reached"] =
            if self.was_cut_short { json!([]) } else { self.totals.never_reached().into() };
        report
    }

    pub(super) fn headline(&self) -> String {
        let Verdicts { findings, dismissed, .. } = &self.verdicts;
        let unreplayed =
            dismissed.iter().filter(|(_, dismissal)| *dismissal != Dismissal::Passes).count();
        let subjects = printable(&self.subjects.join(", "));
        let extent = format!(
            "in {} and {:.1} s, on {subjects}",
            counted(self.totals.cases, "case"),
            self.totals.seconds
        );
        let passed = dismissed.len() - unreplayed;
        let found = match groups(findings).len() {
            groups if groups == findings.len() => counted(groups, "finding"),
            groups => {
                format!("{} in {},", counted(findings.len(), "finding"), counted(groups, "group"))
            }
        };
        // With one start, a kept case has failed only under a hurried timeout.
        let has_past = self.totals.runs.len() > usize::from(self.latest.is_some());
        match (findings.len(), unreplayed) {
            (0, 0) if self.totals.shortfall.is_some() => format!("No verdict {extent}."),
            (0, 0) if passed > 0 && has_past => {
                let latest = self.latest.map_or(String::new(), |cases| {
                    format!(" in the {} of this start", counted(cases, "case"))
                });
                format!(
                    "No findings{latest}, on {subjects}. {} that failed earlier now pass.",
                    counted(passed, "kept case")
                )
            }
            (0, 0) => format!("No findings {extent}."),
            (0, _) => format!("No verdict: {} not replayed.", counted(unreplayed, "case")),
            (_, 0) => format!("{found} {extent}."),
            (_, _) => {
                format!("{found} {extent}, and {} not replayed.", counted(unreplayed, "case"))
            }
        }
    }
}

/// The page lists them all.
fn first_few(names: &[&str]) -> String {
    const SHOWN: usize = 6;
    let (shown, others) = names.split_at(names.len().min(SHOWN));
    let more = (!others.is_empty()).then(|| format!(", and {} more", others.len()));
    printable(&shown.join(", ")) + &more.unwrap_or_default()
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        for group in groups(&self.verdicts.findings) {
            let finding = group[0];
            writeln!(f, "{}\n  {:<9} {}\n", finding.divergence, "case", finding.extent())?;
            finding.shown_case().lines().try_for_each(|line| writeln!(f, "    {line}"))?;
            writeln!(f)?;
            let mut row = |label: &str, lines: Vec<String>| {
                if lines.is_empty() {
                    Ok(())
                } else {
                    writeln!(f, "  {label:<9} {}", lines.join("\n            "))
                }
            };
            for stop in finding.evidence.snapshots.interleaving.iter().flat_map(interleaving::stops)
            {
                row("switch", stop.lines().map(Into::into).collect())?;
            }
            row("group", vec![printable(&finding.group)])?;
            row("also as", other_ways(&group))?;
            row("output", finding.shown_output())?;
            row(
                "test",
                finding
                    .test(&self.verdicts.findings)
                    .iter()
                    .flat_map(|test| test.lines().map(printable))
                    .collect(),
            )?;
            let files = [
                ("reproducer", finding.reproducer_path()),
                ("script", finding.script().map(|(path, _)| path)),
            ];
            files.into_iter().try_for_each(|(label, path)| {
                row(label, path.iter().map(|path| shown(&self.folder.join(path))).collect())
            })?;
            row("replay", vec![printable(&self.replay_command(finding))])?;
            row("debug", self.debug_command(finding).iter().map(|line| printable(line)).collect())?;
            writeln!(f)?;
        }
        let dismissed = &self.verdicts.dismissed;
        dismissed.iter().take(SHOWN_DISMISSALS).try_for_each(|(path, dismissal)| {
            writeln!(f, "{} {}", shown(path), dismissal.reason())
        })?;
        if dismissed.len() > SHOWN_DISMISSALS {
            writeln!(
                f,
                "The report lists {} that gave no finding.",
                counted(dismissed.len() - SHOWN_DISMISSALS, "more case")
            )?;
        }
        writeln!(f, "{}", self.headline())?;
        if let Some(shortfall) = &self.totals.shortfall {
            writeln!(f, "Incomplete: {}.", printable(shortfall))?;
        }
        let (counts, reasons) = self.counts();
        writeln!(f, "{counts}{}", if reasons.is_empty() { "." } else { ":" })?;
        reasons.iter().try_for_each(|reason| writeln!(f, "  - {reason}"))?;
        if let Some(ignored) = self.ignored() {
            writeln!(f, "{ignored}")?;
        }
        if self.totals.cases_cut > 0 {
            writeln!(
                f,
                "Cut {} that took too large a share of the time:",
                counted(self.totals.cases_cut, "slow case")
            )?;
            self.slow_cases().iter().try_for_each(|line| writeln!(f, "  - {line}"))?;
        }
        match self.totals.never_reached() {
            // A search that stops at a finding has had no time to reach much.
            _ if self.totals.reach.is_empty() || self.was_cut_short => {}
            never if never.is_empty() => {
                writeln!(f, "Reached all {} rules and situations.", self.totals.reach.len())?
            }
            never => writeln!(
                f,
                "Never reached: {}. A longer --time may reach those that the subject and the options allow.",
                first_few(&never)
            )?,
        }
        match (self.builtins(), self.totals.never_called()) {
            (None, _) => {}
            (Some(builtins), never) if never.is_empty() => writeln!(f, "{builtins}")?,
            (Some(builtins), never) => writeln!(f, "{builtins} Never: {}.", first_few(&never))?,
        }
        if self.verdicts.findings.is_empty() {
            for (collector, gaps) in self.totals.gaps.iter().filter(|(_, gaps)| !gaps.is_empty()) {
                writeln!(f, "Not tested on {}:", printable(collector))?;
                gaps.iter().try_for_each(|gap| writeln!(f, "  - {}", printable(gap)))?;
            }
        }
        write!(f, "Report: {}", shown(&self.page()))
    }
}

/// One line for each finding of a group after its first.
pub(super) fn other_ways(group: &[&Finding]) -> Vec<String> {
    let line = |finding: &&Finding| {
        format!(
            "{}, seen {}: {}",
            printable(&finding.divergence.signature()),
            counted(finding.count, "time"),
            finding.path("heap")
        )
    };
    group[1..].iter().map(line).collect()
}
