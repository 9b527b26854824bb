//! Failures that come only now and then, as the collector's own threads run freely. Under the scheduler
//! the same program fails every time.

use anyhow::Result;

use super::Finding;
use super::triage::{Reproduction, Triage};
use crate::check::Outcome;
use crate::execute::{Mode, on_one_thread};

impl Triage<'_> {
    /// Puts each such finding in the group of one that has its schedule, if that can be found.
    pub(super) fn schedule_unsteady(&self, findings: &mut Vec<Finding>) -> Result<()> {
        for index in 0..findings.len() {
            let scheduled = self.under_scheduler(&findings[index])?;
            let Some(scheduled) = scheduled.filter(|one| !self.ignored.covers(&one.divergence))
            else {
                continue;
            };
            let signature = scheduled.divergence.identity();
            let known = findings.iter().find(|known| known.divergence.identity() == signature);
            let is_new = known.is_none();
            findings[index].group = known.unwrap_or(&scheduled).group.clone();
            findings.extend(is_new.then_some(scheduled));
        }
        Ok(())
    }

    fn under_scheduler(&self, finding: &Finding) -> Result<Option<Finding>> {
        let Finding { target, case, divergence, rate, .. } = finding;
        let is_unsteady = rate.is_some() || divergence.kind == crate::Violation::Unreproduced;
        let Some(case) = on_one_thread(target, case).filter(|_| is_unsteady) else {
            return Ok(None);
        };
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
