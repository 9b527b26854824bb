//! Failures that come only now and then, as the collector's own threads run freely, or long after their cause.
//! Under the scheduler the same program fails every time, and at the first use of a freed block.

use anyhow::Result;

use super::Finding;
use super::group::Need;
use super::triage::{Reproduction, Triage};
use crate::case::Case;
use crate::check::{Outcome, Violation};
use crate::execute::{Mode, Target, on_one_thread};
use crate::parallel::in_parallel;

/// Of the cases that a failure needs in one process, so many are tried.
const TRIED_CASES: usize = 4;

impl Triage<'_> {
    /// Puts each such finding in the group of one that has its schedule, if that can be found.
    pub(super) fn schedule_unsteady(&self, findings: &mut Vec<Finding>) -> Result<()> {
        let unsteady = findings.iter().map(as_scheduled).enumerate();
        let unsteady: Vec<_> = unsteady.filter(|(_, cases)| !cases.is_empty()).collect();
        let scheduled = in_parallel(self.jobs, &unsteady, |(index, cases)| {
            let target = &findings[*index].target;
            cases.iter().find_map(|case| self.under_scheduler(target, case).transpose()).transpose()
        })?;
        for ((index, _), scheduled) in unsteady.into_iter().zip(scheduled) {
            let Some(scheduled) = scheduled.filter(|one| !self.ignored.covers(&one.divergence))
            else {
                findings[index].need = Need::Unknown;
                continue;
            };
            // Two races with one signature are one finding, as they are in a search.
            let is_same = |known: &&Finding| {
                known.divergence.identity() == scheduled.divergence.identity()
                    && (known.group == scheduled.group
                        || known.need.is_race() && scheduled.need.is_race())
            };
            let known = findings.iter().find(is_same);
            let (is_new, Finding { group, need, .. }) =
                (known.is_none(), known.unwrap_or(&scheduled));
            (findings[index].group, findings[index].need) = (group.clone(), *need);
            findings.extend(is_new.then_some(scheduled));
        }
        Ok(())
    }

    fn under_scheduler(&self, target: &Target, case: &Case) -> Result<Option<Finding>> {
        let (execution, other) = self.replay(target, &Mode::Plain, case, self.timeout)?;
        let Outcome::Failed(divergence) = execution.outcome else { return Ok(None) };
        let case = other.unwrap_or_else(|| case.clone());
        self.minimize(&[Reproduction::of(target, Mode::Plain, *divergence, case, 1)]).map(Some)
    }
}

/// A hang takes too long to be tried again and again, and chance may be why a case did not shrink.
fn as_scheduled(finding: &Finding) -> Vec<Case> {
    let Finding { target, case, divergence, rate, history, was_shrink_cut, .. } = finding;
    let is_unsteady = rate.is_some()
        || divergence.kind == Violation::Unreproduced
        || divergence.cause.is_overdue()
        || *was_shrink_cut
        || !history.is_none();
    let cases = history.before.iter().chain([case]).rev().take(TRIED_CASES);
    cases.filter(|_| is_unsteady).filter_map(|case| on_one_thread(target, case)).collect()
}
