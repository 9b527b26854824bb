//! Running single cases of any sort on one target.

use anyhow::Result;

use super::{Execution, Executor, Orders, Target, Threading};
use crate::case::Case;
use crate::case::program::Statement;
use crate::check::{Cause, Outcome};
use crate::worker::parent::Launch;

pub(crate) struct Replayer<'a> {
    target: &'a Target,
    launch: Launch,
    /// By [`Threading`].
    executors: [Option<Box<dyn Executor<'a> + 'a>>; 2],
}

impl<'a> Replayer<'a> {
    pub(crate) fn new(target: &'a Target, launch: Launch) -> Self {
        Self { target, launch, executors: [None, None] }
    }

    /// The next case gets a fresh process.
    pub(crate) fn restart(&mut self) {
        self.executors = [None, None];
    }

    pub(crate) fn has_history(&self) -> bool {
        self.executors.iter().flatten().any(|executor| executor.has_history())
    }

    /// A case whose process was killed from outside gets a second run, and that one counts.
    pub(crate) fn run(&mut self, case: &Case, orders: Orders) -> Result<Execution> {
        let threading = Threading::from(case);
        let executor = self.executors[threading as usize]
            .get_or_insert_with(|| self.target.executor(threading, &self.launch));
        match executor.run(case, orders)? {
            Execution { outcome: Outcome::Failed(failure), .. }
                if failure.cause == Cause::Killed =>
            {
                executor.run(case, orders)
            }
            execution => Ok(execution),
        }
    }

    /// As [`Self::run`]. A program with threads that passes is then tried under each of these seeds, as its
    /// sites change with each build. Returns the case that ran last, if that is another.
    pub(crate) fn run_under_schedules(
        &mut self,
        case: &Case,
        orders: Orders,
        seeds: impl Iterator<Item = u32>,
    ) -> Result<(Execution, Option<Case>)> {
        let execution = self.run(case, orders)?;
        let (Some(program), Outcome::Passed) = (case.with_threads(), &execution.outcome) else {
            return Ok((execution, None));
        };
        for other in seeds
            .filter_map(|seed| program.rescheduled([Statement::Schedule(seed)]))
            .map(Case::from)
        {
            let execution = self.run(&other, orders)?;
            if !matches!(execution.outcome, Outcome::Passed) {
                return Ok((execution, Some(other)));
            }
        }
        Ok((execution, None))
    }
}
