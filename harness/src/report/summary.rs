//! A run's findings and totals, as text and files.

use std::fmt::{self, Display, Formatter};
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::group::GroupText;
use super::html;
use crate::campaign::comparison::Comparison;
use crate::campaign::group::groups;
use crate::campaign::triage::{Dismissal, Verdicts};
use crate::campaign::{Finding, OldMarks, REPORT_FILE, SlowCase, Totals};
use crate::execute::Build;
use crate::files::{self, shown};
use crate::text::{counted, grouped, printable};

/// The text lists this many dismissed cases. The files list them all.
const SHOWN_DISMISSALS: usize = 10;

pub(crate) struct Report {
    /// How to start this program in a shell, with the options that a replay needs.
    pub(crate) check_command: String,
    pub(crate) folder: PathBuf,
    /// Those that the cases were replayed on.
    pub(crate) subjects: Vec<String>,
    pub(crate) builds: Vec<Build>,
    pub(crate) comparison: Option<Comparison>,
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
        self.keep_fixed(&self.folder.join("fixed")).try_for_each(|kept| kept.map(drop))?;
        files::write(&self.folder.join(REPORT_FILE), format!("{:#}\n", self.json()))?;
        files::write(&self.page(), html::report(self)?)
    }

    pub(crate) fn page(&self) -> PathBuf {
        self.folder.join("report.html")
    }

    /// Copies into `folder` the cases of the findings, and of those that are fixed, and lists them. With
    /// `expects_failure`, the former are marked as cases that should fail.
    pub(crate) fn keep(&self, folder: &Path, expects_failure: bool) -> Result<Vec<PathBuf>> {
        let old_marks = if expects_failure { OldMarks::Replace } else { OldMarks::Leave };
        let failing = self.verdicts.findings.iter();
        let failing =
            failing.map(|finding| finding.regression(expects_failure).keep(folder, old_marks));
        self.keep_fixed(folder).chain(failing).collect()
    }

    fn keep_fixed(&self, folder: &Path) -> impl Iterator<Item = Result<PathBuf>> {
        let entries = self.comparison.iter().flat_map(|comparison| &comparison.entries);
        entries
            .flat_map(|entry| &entry.regressions)
            .map(|fixed| fixed.keep(folder, OldMarks::Replace))
    }

    /// The cases that gave no finding, apart from those of a fixed one.
    pub(super) fn unexplained(&self) -> Vec<&(PathBuf, Dismissal)> {
        let is_fixed = |path: &PathBuf| {
            self.comparison.iter().any(|comparison| comparison.fixed_files.contains(path))
        };
        let is_shown =
            |(path, why): &&(PathBuf, Dismissal)| *why != Dismissal::Passes || !is_fixed(path);
        self.verdicts.dismissed.iter().filter(is_shown).collect()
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
            writeln!(f, "{}", GroupText { report: self, group: &group })?;
        }
        let dismissed = self.unexplained();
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
        write!(f, "{}", Conclusion(self))?;
        write!(f, "Report: {}", shown(&self.page()))
    }
}

/// The last lines of the text: what was found, and how far to trust that.
pub(super) struct Conclusion<'a>(pub(super) &'a Report);

impl Display for Conclusion<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self(report) = self;
        if let Some(comparison) = &report.comparison {
            writeln!(f, "{comparison}")?;
        }
        writeln!(f, "{}", report.headline())?;
        if !report.builds.is_empty() {
            writeln!(f, "Build: {}.", Build::listed(&report.builds))?;
        }
        if let Some(shortfall) = &report.totals.shortfall {
            writeln!(f, "Incomplete: {}.", printable(shortfall))?;
        }
        let (counts, reasons) = report.counts();
        writeln!(f, "{counts}{}", if reasons.is_empty() { "." } else { ":" })?;
        reasons.iter().try_for_each(|reason| writeln!(f, "  - {reason}"))?;
        if let Some(ignored) = report.ignored() {
            writeln!(f, "{ignored}")?;
        }
        if report.totals.cases_cut > 0 {
            writeln!(
                f,
                "Cut {} that took too large a share of the time:",
                counted(report.totals.cases_cut, "slow case")
            )?;
            report.slow_cases().iter().try_for_each(|line| writeln!(f, "  - {line}"))?;
        }
        match report.totals.never_reached() {
            // A search that stops at a finding has had no time to reach much.
            _ if report.totals.reach.is_empty() || report.was_cut_short => {}
            never if never.is_empty() => {
                writeln!(f, "Reached all {} rules and situations.", report.totals.reach.len())?
            }
            never => writeln!(
                f,
                "Never reached: {}. A longer --time may reach those that the subject and the options allow.",
                first_few(&never)
            )?,
        }
        match (report.builtins(), report.totals.never_called()) {
            (None, _) => {}
            (Some(builtins), never) if never.is_empty() => writeln!(f, "{builtins}")?,
            (Some(builtins), never) => writeln!(f, "{builtins} Never: {}.", first_few(&never))?,
        }
        if report.verdicts.findings.is_empty() {
            for (collector, gaps) in report.totals.gaps.iter().filter(|(_, gaps)| !gaps.is_empty())
            {
                writeln!(f, "Not tested on {}:", printable(collector))?;
                gaps.iter().try_for_each(|gap| writeln!(f, "  - {}", printable(gap)))?;
            }
        }
        Ok(())
    }
}
