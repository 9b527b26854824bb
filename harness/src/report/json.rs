//! report.json.

use serde_json::{Value, json};

use super::Report;
use crate::campaign::VERSION;
use crate::campaign::comparison::{Change, Comparison, Entry};
use crate::campaign::group::groups;
use crate::check::Divergence;
use crate::trace::snapshot::Stop;

impl Report {
    pub(super) fn json(&self) -> Value {
        let findings = self.verdicts.findings.iter().map(|finding| {
            let divergence = &finding.divergence;
            let run = finding.evidence.snapshots.interleaving.as_ref();
            let stop = |Stop { switch, frames, source, .. }: &Stop| {
                json!({ "switch": switch.to_string(), "stack": frames, "source": source })
            };
            let own = json!({
                "group": finding.group,
                "change": self.comparison.as_ref().map(|comparison| comparison.change_of(finding).name()),
                "mode": finding.mode.name(),
                "count": finding.count,
                "objects": finding.case.object_count(),
                "cells": finding.case.cell_count(),
                "statements": finding.case.statement_count(),
                "case": finding.path("heap"),
                "reproducer": finding.reproducer_path(),
                "script": finding.script().map(|(path, _)| path),
                "test": finding.test(&self.verdicts.findings),
                "cases_before": finding.history.before.len(),
                "rounds": finding.history.rounds,
                "rate": finding.rate,
                "needs_no_pause": finding.needs_no_pause,
                "seen_as": finding.seen_as,
                "shrink_cut": finding.was_shrink_cut,
                "replay": self.replay_command(finding),
                "debug": self.debug_command(finding),
                "switches": run.map_or(Vec::new(), |run| run.stops.iter().map(stop).collect()),
                "thread_names": run.map(|run| &run.thread_names),
                "output": finding.evidence.output,
            });
            with_divergence(own, divergence)
        });
        let dismissed = self.verdicts.dismissed.iter().map(|(path, dismissal)| json!({ "path": path.to_string_lossy(), "reason": dismissal.reason() }));
        let mut report = json!(self.totals);
        report["version"] = VERSION.into();
        report["findings"] = findings.collect();
        report["builds"] = json!(self.builds);
        report["comparison"] = self.comparison.as_ref().map(comparison).into();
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
}

/// Adds the fields that say how a case has failed.
pub(crate) fn with_divergence(mut object: Value, divergence: &Divergence) -> Value {
    let fields = [
        ("signature", json!(divergence.signature())),
        ("collector", json!(divergence.collector)),
        ("phase", json!(divergence.phase_name())),
        ("kind", json!(divergence.kind)),
        ("rule", json!(divergence.kind.rule())),
        ("message", json!(divergence.message)),
        ("statement", json!(divergence.statement)),
        ("during", json!(divergence.during)),
        ("place", json!(divergence.place)),
        ("expected", json!(divergence.expected)),
        ("found", json!(divergence.found)),
        ("path", json!(divergence.path)),
        ("backtrace", json!(divergence.backtrace)),
        ("freed_at", json!(divergence.freed_at)),
    ];
    fields.into_iter().for_each(|(name, value)| object[name] = value);
    object
}

fn comparison(Comparison { since, entries, .. }: &Comparison) -> Value {
    let since = since
        .iter()
        .map(|(folder, builds)| json!({ "folder": folder.to_string_lossy(), "builds": builds }));
    let mut comparison = json!({ "since": since.collect::<Value>() });
    for &change in Change::ALL {
        let entry = |Entry { group, signature, reason, .. }: &Entry| json!({ "group": group, "signature": signature, "reason": reason });
        comparison[change.name().replace('-', "_")] =
            entries.iter().filter(|entry| entry.change == change).map(entry).collect();
    }
    comparison
}
