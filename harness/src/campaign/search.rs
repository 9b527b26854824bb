//! One search: lanes that each drive an executor, what they have found, and the clock that stops them.

use std::collections::HashSet;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::journal::{Journal, Sampling};
use super::shift::Shift;
use super::totals::Point;
use super::{Fuzzers, Ignored, Numbered};
use crate::case::Case;
use crate::check::{Cause, Divergence, NotRun, Outcome, Skip};
use crate::coverage::Reach;
use crate::execute::{Monitor, Orders, Replayer, Sighting, Target, Threading, builtins};
use crate::interrupt::Interrupt;
use crate::limits;
use crate::parallel::in_parallel;
use crate::script::builtins::Explorer;
use crate::worker::parent::Launch;
use crate::worker::protocol::Timeout;

const TICK: Duration = Duration::from_millis(100);
const SAVE_EVERY: Duration = Duration::from_secs(2);

#[allow(clippy::large_enum_variant, reason = "a search has only one or two")]
pub(crate) enum Engine {
    /// The random engine, and enumeration.
    Numbered(Numbered),
    LibFuzzer(Fuzzers),
    /// For the plan's only target, which is a command.
    Builtins(Explorer),
}

/// What ends a search before its time and its cases have run out.
#[derive(Clone, Default)]
pub(crate) struct Stopping {
    pub(crate) at_first_failure: bool,
    /// The identities of failures that do not count as that first one.
    pub(crate) not_at: HashSet<String>,
    pub(crate) after_cases: Option<u64>,
}

impl Stopping {
    pub(crate) fn at_first_failure() -> Self {
        Self { at_first_failure: true, ..Self::default() }
    }
}

pub(crate) struct Plan<'a> {
    pub(crate) targets: &'a [Target],
    /// The workers are dealt among them. A worker that has several takes them in shifts.
    pub(crate) engines: &'a [Engine],
    pub(crate) jobs: usize,
    pub(crate) timeout: Timeout,
    pub(crate) time: Option<Duration>,
    pub(crate) stopping: &'a Stopping,
    pub(crate) ignored: &'a Ignored,
    /// Whether it starts with [`Target::early_failures`].
    pub(crate) is_first: bool,
}

/// How far this search has got. It leaves out earlier starts of the campaign.
#[derive(Clone, Default)]
pub(crate) struct Progress {
    pub(crate) elapsed: Duration,
    /// Those that have passed or failed.
    pub(crate) cases: u64,
    pub(crate) coverage: u64,
    /// Each signature, in the order in which they came.
    pub(crate) seen: Vec<Seen>,
    /// The first divergence, and the cases and time up to it.
    pub(crate) first: Option<(Divergence, u64, Duration)>,
    /// The first failure of each signature, once the search is over.
    pub(crate) sightings: Vec<Sighting>,
}

#[derive(Clone)]
pub(crate) struct Seen {
    pub(crate) identity: String,
    pub(crate) gist: String,
    /// The cases that had been counted by then.
    pub(crate) cases: u64,
}

/// What the lanes share.
pub(super) struct Search<'a> {
    pub(super) plan: &'a Plan<'a>,
    interrupt: &'a Interrupt,
    started: Instant,
    is_over: AtomicBool,
    state: Mutex<State>,
}

struct State {
    journal: Journal,
    progress: Progress,
    earlier_seconds: f64,
    /// The subjects that are known to hang.
    hanging: HashSet<String>,
    sightings: Vec<Sighting>,
    cases_cut: u32,
    /// What the lanes have spent on those cases.
    time_cut: Duration,
}

/// Runs `plan` into `journal`, and calls `watch` a few times a second.
pub(crate) fn search(
    plan: &Plan,
    mut journal: Journal,
    interrupt: &Interrupt,
    mut watch: impl FnMut(&Progress),
) -> Result<(Progress, Journal)> {
    let totals = journal.totals();
    for engine in plan.engines {
        let threading = if let Engine::Numbered(cases) = engine { cases.threading() } else { None };
        for name in plan
            .targets
            .iter()
            .flat_map(|target| target.counters(threading.unwrap_or(Threading::Single)))
        {
            totals.reach.entry(name.into()).or_default();
        }
    }
    let state = State {
        earlier_seconds: totals.seconds,
        journal,
        progress: Progress::default(),
        hanging: HashSet::new(),
        sightings: Vec::new(),
        cases_cut: 0,
        time_cut: Duration::ZERO,
    };
    let search = Search {
        plan,
        interrupt,
        started: Instant::now(),
        is_over: false.into(),
        state: state.into(),
    };
    let has_programs = plan.engines.iter().any(|engine| !matches!(engine, Engine::Builtins(_)));
    for target in plan.targets.iter().filter(|_| plan.is_first && has_programs) {
        for sighting in target.early_failures() {
            search.count(1, &Reach::default());
            search.record(target, sighting)?;
        }
    }
    let dealt = || plan.engines.iter().cycle().take(plan.jobs.max(plan.engines.len()));
    let lanes: Vec<Vec<&Engine>> =
        (0..plan.jobs).map(|lane| dealt().skip(lane).step_by(plan.jobs).collect()).collect();
    let lane = |engines: &Vec<&Engine>| search.run_lane(engines).inspect_err(|_| search.end());
    let outcome = thread::scope(|scope| {
        let (done, finished) = mpsc::channel();
        let lanes = &lanes;
        scope.spawn(move || done.send(in_parallel(lanes.len(), lanes, lane)));
        let mut saved = Instant::now();
        loop {
            match finished.recv_timeout(TICK) {
                Err(RecvTimeoutError::Timeout) => watch(&search.update_progress()),
                outcome => return outcome?,
            }
            if saved.elapsed() >= SAVE_EVERY {
                search.state().journal.save().inspect_err(|_| search.end())?;
                saved = Instant::now();
            }
        }
    });
    let progress = search.update_progress();
    let shortfall = search.shortfall(lanes.len());
    let State { mut journal, sightings, .. } =
        search.state.into_inner().unwrap_or_else(PoisonError::into_inner);
    journal.totals().shortfall = shortfall;
    journal.save()?;
    outcome.map(|_| (Progress { sightings, ..progress }, journal))
}

impl Monitor for Search<'_> {
    fn goes_on(&self) -> bool {
        !self.is_over.load(Relaxed)
            && !self.interrupt.has_come()
            && self.plan.time.is_none_or(|time| self.started.elapsed() < time)
    }

    /// It shrinks with each case that is cut, as there may be many.
    fn share(&self) -> Duration {
        let Some(time) = self.plan.time else { return Duration::MAX };
        let (least, most) = limits::CASE_TIME.into_inner();
        ((time / limits::CASES_PER_CAMPAIGN).min(most) / (1 + self.state().cases_cut)).max(least)
    }

    fn count(&self, cases: u64, reach: &Reach) {
        let mut state = self.state();
        state.journal.totals().add(cases, reach);
        state.progress.cases += cases;
        if self.plan.stopping.after_cases.is_some_and(|most| state.progress.cases >= most) {
            self.end();
        }
    }

    fn count_not_run(&self, reason: &NotRun, cases: u64) {
        self.state().journal.totals().add_not_run(reason.to_string(), cases);
    }
}

impl Search<'_> {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn end(&self) {
        self.is_over.store(true, Relaxed);
    }

    /// The engine that has had the least time gets the next shift, and the last one that has work keeps it.
    fn run_lane(&self, engines: &[&Engine]) -> Result<()> {
        let mut engines: Vec<(Duration, &Engine)> =
            engines.iter().map(|&engine| (Duration::ZERO, engine)).collect();
        while let Some(next) =
            (0..engines.len()).min_by_key(|&index| engines[index].0).filter(|_| self.goes_on())
        {
            let began = Instant::now();
            let shift =
                if engines.len() == 1 { Shift::ENDLESS } else { Shift::after(self.elapsed()) };
            match engines[next].1 {
                Engine::Numbered(cases) => cases.run_lane(self, shift),
                Engine::LibFuzzer(fuzzers) => fuzzers.run_lane(self, shift),
                Engine::Builtins(explorer) => self.explore(explorer, shift),
            }?;
            engines[next].0 += began.elapsed();
            if !shift.is_over() {
                engines.remove(next);
            }
        }
        Ok(())
    }

    fn explore(&self, explorer: &Explorer, shift: Shift) -> Result<()> {
        let record = |sighting| self.record(&self.plan.targets[0], sighting);
        while self.goes_on()
            && !shift.is_over()
            && builtins::run_round(explorer, self.plan.timeout, self, &record)?
        {
            self.state().journal.totals().add_builtins(explorer.coverage());
        }
        Ok(())
    }

    /// Once a subject is known to hang, waiting in full each time would hide its other bugs.
    pub(super) fn timeout(&self, target: &Target) -> Timeout {
        if self.state().hanging.contains(target.name()) {
            Timeout::HURRIED
        } else {
            self.plan.timeout
        }
    }

    /// What a case should be expected to take at most, so that it is not cut.
    pub(super) fn case_time(&self) -> Option<Duration> {
        self.plan.time.map(|_| self.share().mul_f64(0.6))
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    pub(super) fn cases(&self) -> u64 {
        self.state().progress.cases
    }

    pub(super) fn cover(&self, edges: u64) {
        let coverage = &mut self.state().progress.coverage;
        *coverage = edges.max(*coverage);
    }

    pub(super) fn record_cut(
        &self,
        target: &Target,
        time: Duration,
        case: Option<Case>,
    ) -> Result<()> {
        self.count_not_run(&NotRun::Skipped(Skip::Cut), 1);
        let mut state = self.state();
        state.cases_cut += 1;
        state.time_cut += time;
        state.journal.record_slow(target.name(), time, case)
    }

    /// For a case that has been counted, and has failed.
    pub(super) fn record(&self, target: &Target, sighting: Sighting) -> Result<()> {
        let Sighting { divergence, case, .. } = &sighting;
        if divergence.cause == Cause::Killed {
            let orders = Orders {
                must_stop: &|| self.interrupt.has_come(),
                ..Orders::new(self.plan.timeout)
            };
            let again = Replayer::new(target, Launch::default()).run(case, orders)?;
            if !matches!(again.outcome, Outcome::Failed(_)) {
                return Ok(());
            }
        }
        let Plan { ignored, stopping, .. } = self.plan;
        let mut state = self.state();
        let (cases, elapsed) = (state.progress.cases, self.started.elapsed());
        // A hurried worker may take a slow call for a hang.
        let is_proven =
            !divergence.cause.is_overdue() || state.hanging.insert(divergence.collector.clone());
        if ignored.covers(divergence) {
            return state.journal.record(divergence, case, Sampling::Smallest);
        }
        // A text that no failure shows by itself may name a group, which shares its signature with other bugs.
        let sampling = if ignored.is_empty() { Sampling::Smallest } else { Sampling::Mixed };
        state.journal.record(divergence, case, sampling)?;
        let identity = divergence.identity();
        if !stopping.not_at.contains(&identity) {
            state.progress.first.get_or_insert_with(|| (divergence.clone(), cases, elapsed));
            if stopping.at_first_failure {
                self.end();
            }
        }
        if is_proven && state.sightings.iter().all(|known| known.divergence.identity() != identity)
        {
            state.progress.seen.push(Seen { identity, gist: divergence.gist(), cases });
            state.sightings.push(sighting);
        }
        Ok(())
    }

    /// Why the search has not done what it was asked to, if it has not.
    fn shortfall(&self, lanes: usize) -> Option<String> {
        let limited = self.plan.engines.iter().find_map(|engine| match engine {
            Engine::Numbered(cases) => cases.shortfall(self.plan.targets),
            Engine::LibFuzzer(_) | Engine::Builtins(_) => None,
        });
        let State { progress, time_cut, .. } = &*self.state();
        match limited {
            Some(cause) => Some(cause),
            None if progress.cases == 0 && self.plan.is_first => {
                Some("the search ended before it had checked a single case".into())
            }
            None if self.plan.time.is_some_and(|time| *time_cut > time * lanes as u32 / 2) => Some(
                "most of the search's time went to cases that were cut, which may be hangs".into(),
            ),
            None => None,
        }
    }

    fn update_progress(&self) -> Progress {
        let State { journal, progress, earlier_seconds, .. } = &mut *self.state();
        progress.elapsed = self.started.elapsed();
        let totals = journal.totals();
        if let [Engine::Numbered(_), ..] = self.plan.engines {
            progress.coverage = totals.reach.values().filter(|&&count| count > 0).count() as u64;
        }
        totals.seconds = *earlier_seconds + progress.elapsed.as_secs_f64();
        totals.note(Point {
            seconds: totals.seconds,
            cases: totals.cases,
            coverage: progress.coverage,
        });
        progress.clone()
    }
}
