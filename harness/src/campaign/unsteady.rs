//! Failures that come only now and then, as the collector's own threads run freely. Under the scheduler
//! the same program fails every time.

use anyhow::Result;

use super::Finding;
use super::group::Race;
use super::triage::{Reproduction, Triage};
use crate::case::Case;
use crate::check::{Outcome, Violation};
use crate::execute::{Mode, Target, on_one_thread};

impl Triage<'_> {
    /// Puts each such finding in the group of one that has its schedule, if that can be found.
    pub(super) fn schedule_unsteady(&self, findings: &mut Vec<Finding>) -> Result<()> {
        for index in 0..findings.len() {
            let Some(case) = as_scheduled(&findings[index]) else { continue };
            let scheduled = self.under_scheduler(&findings[index].target, case)?;
            let Some(scheduled) = scheduled.filter(|one| !self.ignored.covers(&one.divergence))
            else {
                findings[index].race = Race::suspected(&findings[index].divergence);
                continue;
            };
            // Two races with one signature are one finding, as they are in a search.
            let is_same = |known: &&Finding| {
                known.divergence.identity() == scheduled.divergence.identity()
                    && (known.group == scheduled.group || known.race.and(scheduled.race).is_some())
            };
            let known = findings.iter().find(is_same);
            let (is_new, Finding { group, race, .. }) = (known.is_none(), known.unwrap_or(&scheduled));
            (findings[index].group, findings[index].race) = (group.clone(), *race);
            findings.extend(is_new.then_some(scheduled));
        }
        Ok(())
    }

    fn under_scheduler(&self, target: &Target, case: Case) -> Result<Option<Finding>> {
        let (execution, other) = self.replay(target, &Mode::Plain, &case, self.timeout)?;
        let Outcome::Failed(divergence) = execution.outcome else { return Ok(None) };
        self.minimize(&[Reproduction::of(
            target,
            Mode::Plain,
            *divergence,
            other.unwrap_or(case),
            1,
        )])
        .map(Some)
    }
}

/// A hang takes too long to be tried again and again, so one that hardly shrinks is taken to be unsteady too.
fn as_scheduled(finding: &Finding) -> Option<Case> {
    let Finding { target, case, divergence, rate, was_shrink_cut, history, .. } = finding;
    let is_unsteady = rate.is_some()
        || divergence.kind == Violation::Unreproduced
        || *was_shrink_cut && (divergence.cause.is_overdue() || !history.is_none());
    on_one_thread(target, case).filter(|_| is_unsteady)
}
