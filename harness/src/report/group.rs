//! A group of findings as text.

use std::fmt::{self, Display, Formatter};

use super::{Report, interleaving};
use crate::campaign::Finding;
use crate::files::shown;
use crate::text::{counted, printable};

pub(super) struct GroupText<'a> {
    pub(super) report: &'a Report,
    pub(super) group: &'a [&'a Finding],
}

impl Display for GroupText<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { report, group } = self;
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
        for stop in finding.evidence.snapshots.interleaving.iter().flat_map(interleaving::stops) {
            row("switch", stop.lines().map(Into::into).collect())?;
        }
        row("group", vec![printable(&finding.group)])?;
        row("also as", other_ways(group))?;
        row("output", finding.shown_output())?;
        row(
            "test",
            finding
                .test(&report.verdicts.findings)
                .iter()
                .flat_map(|test| test.lines().map(printable))
                .collect(),
        )?;
        let files = [
            ("reproducer", finding.reproducer_path()),
            ("script", finding.script().map(|(path, _)| path)),
        ];
        files.into_iter().try_for_each(|(label, path)| {
            row(label, path.iter().map(|path| shown(&report.folder.join(path))).collect())
        })?;
        row("replay", vec![printable(&report.replay_command(finding))])?;
        row("debug", report.debug_command(finding).iter().map(|line| printable(line)).collect())?;
        Ok(())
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
