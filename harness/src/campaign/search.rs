//! One search, with either engine: lanes that each drive a worker, and the clock that stops them.

use std::collections::HashSet;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::history::Earlier;
use super::journal::{Journal, Point};
use super::triage::is_overdue;
use super::{
    Fuzzers, Ignored, IndexedSearch, Interrupt, RemoteSubject, ScriptSearch, Sighting,
    ThreadSearch, in_parallel,
};
use crate::case::Case;
use crate::check::Divergence;
use crate::limits;
use crate::run::locate;
use crate::worker::{Event, Reply, Timeout, Worker};

const TICK: Duration = Duration::from_millis(100);
const SAVE_EVERY: Duration = Duration::from_secs(2);

#[allow(clippy::large_enum_variant, reason = "a search has only one")]
pub(crate) enum Engine {
    /// The random engine, and enumeration.
    Indexed(IndexedSearch),
    LibFuzzer(Fuzzers),
    Scripts(ScriptSearch),
    Threads(ThreadSearch),
}

pub(crate) struct Plan<'a> {
    pub(crate) subjects: &'a [RemoteSubject],
    /// The workers are dealt among them, and each gets at least one.
    pub(crate) engines: &'a [Engine],
    pub(crate) jobs: usize,
    pub(crate) timeout: Timeout,
    pub(crate) time: Option<Duration>,
    pub(crate) stop_at_first: bool,
    pub(crate) ignored: &'a Ignored,
}

/// How far this search has got. It leaves out earlier starts of the campaign.
#[derive(Clone, Default)]
pub(crate) struct Progress {
    pub(crate) elapsed: Duration,
    pub(crate) cases: u64,
    pub(crate) coverage: u64,
    pub(crate) signatures: usize,
    /// The first divergence, and the cases and time up to it.
    pub(crate) first: Option<(Divergence, u64, Duration)>,
    /// The first failure of each signature, once the search is over.
    pub(crate) sightings: Vec<Sighting>,
}

/// What came of waiting for a worker.
#[expect(clippy::large_enum_variant, reason = "nearly every value is a reply")]
pub(super) enum News {
    Reply(Reply, Vec<u8>),
    Died,
    /// The case in progress has taken this long, and is to be cut.
    Slow(Duration),
    Over,
}

/// What the lanes share.
pub(super) struct Search<'a> {
    pub(super) plan: &'a Plan<'a>,
    interrupt: &'a Interrupt,
    started: Instant,
    is_over: AtomicBool,
    next_job: AtomicU64,
    state: Mutex<State<'a>>,
}

struct State<'a> {
    journal: &'a mut Journal,
    progress: Progress,
    earlier_seconds: f64,
    /// The subjects that are known to hang.
    hanging: HashSet<String>,
    sightings: Vec<Sighting>,
    cases_cut: u32,
}

/// Runs `plan` into `journal`, and calls `watch` a few times a second.
pub(crate) fn search(
    plan: &Plan,
    journal: &mut Journal,
    interrupt: &Interrupt,
    mut watch: impl FnMut(&Progress),
) -> Result<Progress> {
    let totals = journal.totals();
    plan.subjects
        .iter()
        .filter(|_| !matches!(plan.engines, [Engine::Threads(_)]))
        .flat_map(RemoteSubject::counters)
        .for_each(|name| _ = totals.reach.entry(name.into()).or_default());
    let state = State {
        earlier_seconds: totals.seconds,
        journal,
        progress: Progress::default(),
        hanging: HashSet::new(),
        sightings: Vec::new(),
        cases_cut: 0,
    };
    let search = Search {
        plan,
        interrupt,
        started: Instant::now(),
        is_over: false.into(),
        next_job: 0.into(),
        state: state.into(),
    };
    let lanes: Vec<&Engine> =
        plan.engines.iter().cycle().take(plan.jobs.max(plan.engines.len())).collect();
    let lane = |engine: &&Engine| {
        let outcome = match engine {
            Engine::Indexed(cases) => cases.run_lane(&search),
            Engine::LibFuzzer(fuzzers) => fuzzers.run_lane(&search),
            Engine::Scripts(scripts) => scripts.run_lane(&search),
            Engine::Threads(threads) => threads.run_lane(&search),
        };
        outcome.inspect_err(|_| search.end())
    };
    thread::scope(|scope| {
        let (done, finished) = mpsc::channel();
        scope.spawn(move || done.send(in_parallel(lanes.len(), &lanes, lane)));
        let mut saved = Instant::now();
        loop {
            let outcome = finished.recv_timeout(TICK);
            let progress = search.update_progress();
            let is_running = matches!(outcome, Err(RecvTimeoutError::Timeout));
            if !is_running || saved.elapsed() >= SAVE_EVERY {
                search.state().journal.save().inspect_err(|_| search.end())?;
                saved = Instant::now();
            }
            if !is_running {
                let sightings = std::mem::take(&mut search.state().sightings);
                return outcome?.map(|_| Progress { sightings, ..progress });
            }
            watch(&progress);
        }
    })
}

impl<'a> Search<'a> {
    fn state(&self) -> MutexGuard<'_, State<'a>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn end(&self) {
        self.is_over.store(true, Relaxed);
    }

    pub(super) fn goes_on(&self) -> bool {
        !self.is_over.load(Relaxed)
            && !self.interrupt.has_come()
            && self.plan.time.is_none_or(|time| self.started.elapsed() < time)
    }

    /// The number of the next piece of work, unless the search is over.
    pub(super) fn next_job(&self) -> Option<u64> {
        self.goes_on().then(|| self.next_job.fetch_add(1, Relaxed))
    }

    /// Once a subject is known to hang, waiting in full each time would hide its other bugs.
    pub(super) fn timeout(&self, subject: &RemoteSubject) -> Timeout {
        if self.state().hanging.contains(subject.name()) {
            Timeout::HURRIED
        } else {
            self.plan.timeout
        }
    }

    /// Waits until the worker replies or dies, the search ends, `until` has come, or a case has had more
    /// than its share of the time.
    pub(super) fn await_news(
        &self,
        worker: &mut Worker,
        until: impl Fn(&Worker, u64) -> bool,
    ) -> News {
        let mut case_began = Instant::now();
        let mut overdue_at = None;
        loop {
            let event = worker.poll();
            let (ended, total) = self.count(worker);
            let beat = worker.page().heartbeat.read();
            let spent = case_began.elapsed();
            match event {
                Event::Reply(reply, attachment) => return News::Reply(reply, attachment),
                Event::Died => return News::Died,
                Event::Silence if ended > 0 || !beat.has_begun() => {
                    (case_began, overdue_at) = (Instant::now(), None)
                }
                // A call that never returns is the watchdog's to judge.
                Event::Silence
                    if spent > self.share() && *overdue_at.get_or_insert(beat) != beat =>
                {
                    return News::Slow(spent);
                }
                Event::Silence if spent > self.share() && !self.goes_on() => {
                    return News::Slow(spent);
                }
                Event::Silence => {}
            }
            if !self.goes_on() || until(worker, total) {
                return News::Over;
            }
        }
    }

    /// What a case should be expected to take at most, so that it is not cut.
    pub(super) fn case_time(&self) -> Option<Duration> {
        self.plan.time.map(|_| self.share().mul_f64(0.6))
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// What one case may take. It shrinks with each case that is cut, as there may be many.
    pub(super) fn share(&self) -> Duration {
        let Some(time) = self.plan.time else { return Duration::MAX };
        let (least, most) = limits::CASE_TIME.into_inner();
        ((time / limits::CASES_PER_CAMPAIGN).min(most) / (1 + self.state().cases_cut)).max(least)
    }

    pub(super) fn record_slow(
        &self,
        subject: &RemoteSubject,
        time: Duration,
        case: impl FnOnce() -> Option<Case>,
    ) -> Result<()> {
        let mut state = self.state();
        state.cases_cut += 1;
        state.journal.record_slow(subject.name(), time, case)
    }

    /// Something that the search has turned out not to test.
    pub(super) fn record_gap(&self, subject: &RemoteSubject, gap: String) {
        self.state().journal.totals().gaps.entry(subject.name().into()).or_default().push(gap);
    }

    /// Takes over the worker's counts. Returns its cases since the last time, and all of this search.
    fn count(&self, worker: &Worker) -> (u64, u64) {
        let (cases, reach) = worker.page().take_counts();
        let mut state = self.state();
        state.journal.totals().add(cases, &reach);
        state.progress.cases += cases;
        (cases, state.progress.cases)
    }

    pub(super) fn count_scripts(&self, programs: usize) {
        let mut state = self.state();
        state.journal.totals().add(programs as u64, &Default::default());
        state.progress.cases += programs as u64;
    }

    pub(super) fn cases(&self) -> u64 {
        self.state().progress.cases
    }

    pub(super) fn cover(&self, edges: u64) {
        let coverage = &mut self.state().progress.coverage;
        *coverage = edges.max(*coverage);
    }

    /// `earlier` gives the cases that the worker had run before, if they are known.
    pub(super) fn record(
        &self,
        divergence: Divergence,
        worker: &Worker,
        case: impl Fn() -> Option<Case>,
        earlier: impl FnOnce() -> Option<Earlier>,
    ) -> Result<()> {
        self.record_seen(divergence, case, |mut divergence, case| {
            locate(&mut divergence, &case, &worker.page().heartbeat);
            Sighting { divergence, output: worker.output(), case, earlier: earlier() }
        })
    }

    pub(super) fn record_script(
        &self,
        divergence: Divergence,
        output: String,
        case: Case,
    ) -> Result<()> {
        self.record_seen(
            divergence,
            || Some(case.clone()),
            |divergence, case| Sighting { divergence, output, case, earlier: None },
        )
    }

    /// `sighting` is called for the first failure of each signature.
    fn record_seen(
        &self,
        divergence: Divergence,
        case: impl Fn() -> Option<Case>,
        sighting: impl FnOnce(Divergence, Case) -> Sighting,
    ) -> Result<()> {
        let mut state = self.state();
        let cases = state.progress.cases;
        let elapsed = self.started.elapsed();
        // A hurried worker may take a slow call for a hang.
        let is_proven =
            !is_overdue(&divergence) || state.hanging.insert(divergence.collector.clone());
        if self.plan.ignored.covers(&divergence) {
            return state.journal.record(&divergence, case);
        }
        let signature = divergence.identity();
        if is_proven
            && state.sightings.iter().all(|known| known.divergence.identity() != signature)
            && let Some(case) = case()
        {
            state.sightings.push(sighting(divergence.clone(), case));
        }
        if self.plan.stop_at_first {
            self.end();
        }
        state.journal.record(&divergence, case)?;
        state.progress.first.get_or_insert((divergence, cases, elapsed));
        Ok(())
    }

    fn update_progress(&self) -> Progress {
        let State { journal, progress, earlier_seconds, sightings, .. } = &mut *self.state();
        progress.elapsed = self.started.elapsed();
        progress.signatures = sightings.len();
        let totals = journal.totals();
        if let [Engine::Indexed(_), ..] = self.plan.engines {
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
