//! Failures that come only now and then, as the collector's own threads run freely. Under the scheduler
//! the same program fails every time.

use std::time::Instant;

use anyhow::{Context, Result};

use super::gather::Suspect;
use super::triage::{Finding, Reproduction, Triage};
use super::{Aid, Replayer};
use crate::case::program::{Program, Statement};
use crate::case::{Case, Form};
use crate::check::Failure;
use crate::{files, limits};

/// A case that fails in this many fresh processes in a row is taken to fail always.
const STEADY_RUNS: usize = 10;

impl Triage<'_> {
    /// Marks each such finding, and puts it in the group of one that has its schedule, if that can be found.
    pub(super) fn schedule_unsteady(&self, findings: &mut Vec<Finding>) -> Result<()> {
        for index in 0..findings.len() {
            let finding = &findings[index];
            let ran_freely = finding.subject.abilities.inside.has_threads
                && finding.case.with_threads().is_none();
            if !ran_freely || self.interrupt.has_come() || self.is_steady(finding)? {
                continue;
            }
            let scheduled = self.under_scheduler(finding)?;
            findings[index].is_unsteady = true;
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

    fn is_steady(&self, finding: &Finding) -> Result<bool> {
        for _ in 0..STEADY_RUNS {
            let (_, has_failed) = self.replay_whole(finding, finding.aid.launch(), None)?;
            if !has_failed {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn under_scheduler(&self, Finding { subject, case, .. }: &Finding) -> Result<Option<Finding>> {
        let Some(case) = on_one_thread(case) else { return Ok(None) };
        let mut replayer = Replayer::new(subject, Aid::Nothing.launch());
        replayer.deadline = Some(Instant::now() + self.shrink_time);
        let (replay, other) =
            replayer.run_under_schedules(&case, self.timeout, limits::FRESH_SCHEDULES)?;
        let Err(Failure::Diverged(divergence)) = replay.outcome else { return Ok(None) };
        let case = other.unwrap_or(case);
        let folder = tempfile::tempdir().context("cannot create a temporary folder")?;
        let path = folder.path().join("case");
        files::write(&path, case.to_bytes())?;
        let reproduction = Reproduction {
            suspect: &Suspect { path, count: 1, collector: None, signature: None },
            subject: subject.clone(),
            aid: Aid::Nothing,
            divergence: *divergence,
            weight: case.weight(),
            is_program: true,
        };
        self.minimize(&[reproduction]).map(Some)
    }
}

/// It loses the statements that cannot stand beside threads.
fn on_one_thread(case: &Case) -> Option<Case> {
    let Form::Program(program) = &case.0 else { return None };
    let statements = [&program.statements[..], &[Statement::Schedule(0)]].concat();
    Program::repaired(program.settings, statements).map(Case::from)
}
