//! The one test of whether a case still fails alike, which shrinking, grouping and the search for a history share.

use std::time::{Duration, Instant};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::case::Case;
use crate::check::{Divergence, Outcome};
use crate::execute::{self, Execution, Orders, Replayer, Target};
use crate::interrupt::Interrupt;
use crate::trace::snapshot::Detail;
use crate::worker::parent::Launch;
use crate::worker::protocol::Timeout;

/// A case that fails in this many fresh processes in a row is taken to fail always.
const STEADY_RUNS: u32 = 6;
/// Any other gets this many runs, and more if it has not failed twice by then.
const MEASURED_RUNS: u32 = 20;
const MOST_RUNS: u32 = 40;

/// How often a case has failed in fresh processes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Rate {
    pub(crate) failures: u32,
    pub(crate) runs: u32,
}

impl Rate {
    pub(super) fn is_steady(self) -> bool {
        self.failures == self.runs
    }

    pub(super) fn share(self) -> f64 {
        if self.is_steady() { 1.0 } else { f64::from(self.failures) / f64::from(self.runs) }
    }

    /// The runs among which such a case can be expected to fail `times` times.
    pub(crate) fn runs_for(self, times: u32) -> u32 {
        times.saturating_mul(self.runs.max(1)).div_ceil(self.failures.max(1)).min(times * MOST_RUNS)
    }
}

/// A time that ends early at Ctrl-C.
#[derive(Clone, Copy)]
pub(super) struct Budget<'a> {
    interrupt: &'a Interrupt,
    started: Instant,
    time: Duration,
    /// So much of the time is left to it even then.
    least: Duration,
}

impl<'a> Budget<'a> {
    pub(super) fn new(interrupt: &'a Interrupt, time: Duration) -> Self {
        Self { interrupt, started: Instant::now(), time, least: Duration::ZERO }
    }

    /// For a run without which a finding has little to show.
    pub(super) fn until_interrupt(interrupt: &'a Interrupt) -> Self {
        Self { least: Duration::from_secs(1), ..Self::new(interrupt, Duration::MAX) }
    }

    pub(super) fn is_spent(&self) -> bool {
        self.started.elapsed() >= if self.interrupt.has_come() { self.least } else { self.time }
    }
}

pub(super) struct Retest<'a> {
    target: &'a Target,
    replayer: Replayer<'a>,
    pub(super) timeout: Timeout,
    pub(super) budget: Budget<'a>,
    pub(super) detail: Option<Detail>,
    /// That of the case at the start. The less often it fails, the more runs each candidate gets.
    pub(super) rate: Rate,
    is_alike: &'a dyn Fn(&Divergence) -> bool,
    /// The latest failure that was alike.
    pub(super) latest: Option<Divergence>,
    /// After an error of gcdiff's own, no case fails any more, and [`Self::finish`] returns it.
    trouble: Result<()>,
}

impl<'a> Retest<'a> {
    pub(super) fn new(
        (target, launch): (&'a Target, Launch),
        timeout: Timeout,
        budget: Budget<'a>,
        is_alike: &'a dyn Fn(&Divergence) -> bool,
    ) -> Self {
        let replayer = Replayer::new(target, launch);
        Self {
            target,
            replayer,
            timeout,
            budget,
            detail: None,
            rate: Rate::default(),
            is_alike,
            latest: None,
            trouble: Ok(()),
        }
    }

    pub(super) fn finish(self) -> Result<()> {
        self.trouble
    }

    /// One run, whose failure counts as a pass unless it is alike.
    fn run(&mut self, case: &Case) -> Execution {
        if self.trouble.is_err() || self.budget.is_spent() {
            return Outcome::STOPPED.into();
        }
        let budget = self.budget;
        let orders =
            Orders { timeout: self.timeout, detail: self.detail, must_stop: &|| budget.is_spent() };
        self.replayer.run(case, orders).unwrap_or_else(|error| {
            self.trouble = Err(error);
            Outcome::STOPPED.into()
        })
    }

    fn is_alike(&self, execution: &Execution) -> bool {
        execution.outcome.divergence().is_some_and(self.is_alike)
    }

    /// The first of up to `runs` runs in which the case fails alike.
    pub(super) fn fails_within(&mut self, case: &Case, runs: u32) -> Option<Execution> {
        let execution = (0..runs).find_map(|_| {
            // The chance may lie in how a process starts, as its addresses do.
            if !self.rate.is_steady() {
                self.replayer.restart();
            }
            Some(self.run(case)).filter(|execution| self.is_alike(execution))
        })?;
        self.latest = execution.outcome.divergence().cloned();
        Some(execution)
    }

    /// Whether a smaller case can take the place of the one so far. One that fails by chance, or only through what
    /// earlier cases left in the process, is no gain, so any such failure must come twice.
    pub(super) fn fails(&mut self, case: &Case) -> Option<Execution> {
        let properties = self.target.properties(case);
        let may_be_chance = self.replayer.has_history()
            || properties.may_vary && !properties.shares_process && case.with_threads().is_none();
        if !self.rate.is_steady() {
            self.fails_within(case, self.rate.runs_for(2))?;
            return self.fails_within(case, self.rate.runs_for(2));
        }
        let execution = self.fails_within(case, 1)?;
        if may_be_chance { self.fails_within(case, 1) } else { Some(execution) }
    }

    /// Runs the cases in one fresh process, up to the first that fails in any way. Returns its place and its
    /// execution, if it failed alike.
    pub(super) fn fails_among<'c>(
        &mut self,
        cases: impl Iterator<Item = &'c Case>,
    ) -> Option<(usize, Execution)> {
        self.replayer.restart();
        let mut calls = Vec::new();
        for (place, case) in cases.enumerate() {
            let mut execution = self.run(case);
            calls.append(&mut execution.evidence.calls);
            if self.budget.is_spent() && execution.outcome.divergence().is_none()
                || calls.len() > crate::limits::LOGGED_BYTES
            {
                break;
            }
            if execution.outcome.divergence().is_some() {
                execution.evidence.calls = calls;
                return self.is_alike(&execution).then_some((place, execution));
            }
        }
        None
    }

    /// Runs the case in one fresh process after another.
    pub(super) fn measure(&mut self, case: &Case) -> Rate {
        let mut rate = Rate::default();
        let wants_more = |Rate { failures, runs }| match runs {
            _ if failures == runs => runs < STEADY_RUNS,
            _ => runs < if failures < 2 { MOST_RUNS } else { MEASURED_RUNS },
        };
        while wants_more(rate) {
            self.replayer.restart();
            let execution = self.run(case);
            if let Outcome::NotRun(_) = execution.outcome {
                break;
            }
            rate.runs += 1;
            if self.is_alike(&execution) {
                rate.failures += 1;
                self.latest = execution.outcome.divergence().cloned();
            }
        }
        rate
    }

    pub(super) fn shrink(&mut self, case: Case) -> Case {
        let budget = self.budget;
        execute::shrink(case, &|| budget.is_spent(), |case| self.fails(case))
    }
}
