//! Running heaps and programs in a worker, one after another.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use super::{
    Batch, Evidence, Execution, Executor, Hosted, Monitor, Orders, Properties, Sighting, Stop,
    Target, Why,
};
use crate::case::Case;
use crate::check::{NotRun, Outcome, Skip};
use crate::generate::{ROUND, sweep};
use crate::limits;
use crate::run::locate;
use crate::trace::snapshot::Detail;
use crate::worker::parent::{Event, Launch, Worker};
use crate::worker::protocol::{Reply, Request, Selector};

/// A search replaces a worker at this age, so that a subject's slow leak cannot add up over a night.
const WORKER_LIFE: Duration = Duration::from_secs(5);

pub(super) fn properties(target: &Target) -> Properties {
    let is_foreign = target.profile.may_damage_process();
    Properties {
        batch: ROUND,
        is_paced: true,
        shares_process: true,
        may_vary: is_foreign,
        has_modes: true,
        has_reproducer: true,
        has_rust_test: true,
        leaves_freed_memory: false,
        shrink_time: limits::SHRINK_TIME,
    }
}

/// A worker's socket, and how to name the subject to it.
pub(super) struct Channel<'a> {
    pub(super) target: &'a Target,
    pub(super) hosted: &'a Hosted,
    pub(super) launch: Launch,
    pub(super) selector: Selector,
    /// The worker between two requests.
    pub(super) idle: Option<Worker>,
}

impl Channel<'_> {
    fn worker(&mut self) -> Result<Worker> {
        // A small number that overwrites half of an old address on the stack makes a word that may lead into
        // the heap, depending on where that lies.
        self.launch.has_fixed_addresses |= self.target.abilities.is_conservative();
        self.idle.take().map_or_else(|| self.hosted.spawn(&self.launch), Ok)
    }

    /// Returns the worker too, which the caller may keep or end.
    pub(super) fn run(&mut self, case: &Case, orders: Orders) -> Result<(Execution, Worker)> {
        let Orders { timeout, detail, must_stop } = orders;
        let mut worker = self.worker()?;
        let request =
            Request::Run { subject: self.selector.clone(), timeout, detail, names: case.names() };
        worker.send(&request, &case.to_bytes());
        let mut evidence = Evidence::default();
        let replied = loop {
            match worker.poll() {
                Event::Silence if must_stop() => {
                    worker.final_output();
                    return Ok((Outcome::STOPPED.into(), worker));
                }
                Event::Silence => {}
                Event::Reply(Reply::Snapshot(snapshot), _) => {
                    evidence.snapshots.add(snapshot, detail.unwrap_or(Detail::Excerpt))
                }
                Event::Reply(Reply::Calls, _) if evidence.calls.len() > limits::LOGGED_BYTES => {}
                Event::Reply(Reply::Calls, part) => evidence.calls.extend(part),
                Event::Reply(Reply::Ended(_, Outcome::Failed(replied)), _) => break Some(*replied),
                Event::Reply(Reply::Ended(_, outcome), _) => {
                    return Ok((Execution { outcome, evidence }, worker));
                }
                Event::Reply(reply, _) => bail!(unexpected(reply)),
                Event::Died => break None,
            }
        };
        let outcome = Outcome::Failed(self.target.divergence(&mut worker, replied)?.into());
        Ok((Execution { outcome, evidence }, worker))
    }

    /// The worker is idle afterwards, unless it has died or is in the middle of a case.
    pub(super) fn run_batch(
        &mut self,
        batch: &Batch,
        monitor: &dyn Monitor,
    ) -> Result<(Stop, Vec<u64>)> {
        let Batch { source, ref numbers, step, timeout, ref allowance } = *batch;
        let mut worker = self.worker()?;
        let request = Request::Search {
            subject: self.selector.clone(),
            timeout,
            source: Box::new(source.clone()),
            indices: numbers.clone(),
            step,
            allowance: allowance.clone(),
        };
        worker.page().position.store(numbers.start, Relaxed);
        worker.send(&request, &[]);
        let news = await_news(&mut worker, monitor, |_| false);
        let reached = worker.page().position.load(Relaxed);
        let number = sweep::origin(reached).clamp(numbers.start, numbers.end - 1);
        let stop = |why| Ok((Stop { next: number + step, why }, Vec::new()));
        let replied = match news {
            News::Over => return stop(Why::done()),
            News::Slow(time) => return stop(Why::Cut(source.case(number).map(Box::new), time)),
            News::Reply(Reply::Searched(skipped, costs), _) => {
                self.idle = Some(worker);
                let why = Why::Done { skipped: skipped.len() as u64, costs };
                return Ok((Stop { next: numbers.end, why }, skipped));
            }
            News::Reply(Reply::Ended(_, Outcome::NotRun(NotRun::Limit(cause))), _) => {
                self.idle = Some(worker);
                return stop(Why::Limit(cause));
            }
            News::Reply(Reply::Ended(_, Outcome::Failed(divergence)), _) => Some(*divergence),
            News::Reply(reply, _) => bail!(unexpected(reply)),
            News::Died => None,
        };
        let is_alive = replied.is_some();
        let mut divergence = self.target.divergence(&mut worker, replied)?;
        let Some(case) =
            source.case(if sweep::origin(reached) == number { reached } else { number })
        else {
            bail!("a worker process ended between two cases: {}", divergence.found);
        };
        locate(&mut divergence, &case, &worker.page().heartbeat);
        let sighting =
            Sighting { divergence, case, output: worker.output(), script: None, earlier: None };
        self.idle = is_alive.then_some(worker);
        stop(Why::Failed(sighting.into()))
    }
}

pub(super) struct InWorker<'a> {
    channel: Channel<'a>,
    /// What the idle worker has run in a search.
    runs: super::Runs,
}

impl<'a> InWorker<'a> {
    pub(super) fn new(target: &'a Target, hosted: &'a Hosted, launch: Launch) -> Self {
        let selector = hosted.selector.clone();
        Self { channel: Channel { target, hosted, launch, selector, idle: None }, runs: Vec::new() }
    }

    /// Whether a fault of the subject can outlast its case.
    fn is_foreign(&self) -> bool {
        self.channel.target.profile.may_damage_process()
    }
}

impl<'a> Executor<'a> for InWorker<'a> {
    fn run(&mut self, case: &Case, orders: Orders) -> Result<Execution> {
        let (Execution { mut outcome, mut evidence }, mut worker) =
            self.channel.run(case, orders)?;
        let page = worker.page();
        evidence.calls.extend(page.calls.get());
        if let Outcome::Failed(divergence) = &mut outcome {
            locate(divergence, case, &page.heartbeat);
            if orders.detail.is_some_and(|detail| detail != Detail::Calls)
                && evidence.snapshots.graphs.last().is_none_or(|graph| graph.damage.is_none())
            {
                evidence.snapshots.add_model(case, page.heartbeat.moment());
            }
        }
        if worker.has_ended() || outcome.divergence().is_some() && self.is_foreign() {
            evidence.output = worker.final_output();
        } else {
            self.channel.idle = Some(worker);
        }
        Ok(Execution { outcome, evidence })
    }

    fn run_batch(&mut self, batch: &Batch, monitor: &dyn Monitor) -> Result<Stop> {
        self.channel.idle.take_if(|worker| worker.started.elapsed() > WORKER_LIFE);
        if self.channel.idle.is_none() {
            self.runs.clear();
        }
        let Batch { numbers: Range { start, end }, step, .. } = *batch;
        let is_single_use = self.channel.target.abilities.inside.is_single_use;
        let batch = Batch {
            numbers: start..if is_single_use { start + 1 } else { end },
            allowance: batch.allowance.clone(),
            ..*batch
        };
        let (mut stop, skipped) = self.channel.run_batch(&batch, monitor)?;
        if is_single_use {
            stop.next = start + step;
        } else if self.is_foreign() {
            let end =
                if matches!(stop.why, Why::Done { .. }) { stop.next } else { stop.next - step };
            let starts = [start].into_iter().chain(skipped.iter().map(|number| number + step));
            let ends = skipped.iter().copied().chain([end]);
            self.runs.extend(starts.zip(ends).map(|(start, end)| (start..end, step)));
        }
        if let (Why::Failed(sighting), true) = (&mut stop.why, self.is_foreign()) {
            sighting.earlier = Some((batch.source.clone(), std::mem::take(&mut self.runs)));
            self.channel.idle = None;
        }
        Ok(stop)
    }

    /// A user's collector has its process to itself, as it may have one heap for the life of that.
    fn take_over(&mut self, target: &'a Target) -> bool {
        let can_share = !self.is_foreign() && !target.profile.may_damage_process();
        if let (true, Some(hosted)) = (can_share, target.hosted()) {
            let Channel { selector, .. } = &mut self.channel;
            selector.clone_from(&hosted.selector);
            (self.channel.target, self.channel.hosted) = (target, hosted);
        }
        std::ptr::eq(self.channel.target, target)
    }

    fn has_history(&self) -> bool {
        self.channel.idle.is_some() && self.is_foreign()
    }
}

/// What came of waiting for a worker that searches.
#[expect(clippy::large_enum_variant, reason = "nearly every value is a reply")]
pub(crate) enum News {
    Reply(Reply, Vec<u8>),
    Died,
    /// The case in progress has taken this long, and is to be cut.
    Slow(Duration),
    Over,
}

/// Waits until the worker replies or dies, the search ends, `until` holds, or a case has had more than its share
/// of the time. Meanwhile it hands the worker's counts to `monitor`.
pub(crate) fn await_news(
    worker: &mut Worker,
    monitor: &dyn Monitor,
    until: impl Fn(&Worker) -> bool,
) -> News {
    let mut case_began = Instant::now();
    let mut overdue_at = None;
    loop {
        let event = worker.poll();
        let (ended, reach) = worker.page().take_counts();
        monitor.count(ended, &reach);
        for (skip, cases) in worker.page().take_skips() {
            monitor.count_not_run(&NotRun::Skipped(skip), cases);
        }
        let beat = worker.page().heartbeat.read();
        let spent = case_began.elapsed();
        match event {
            Event::Reply(reply, attachment) => return News::Reply(reply, attachment),
            Event::Died => return News::Died,
            Event::Silence if ended > 0 || !beat.has_begun() => {
                (case_began, overdue_at) = (Instant::now(), None)
            }
            // A call that never returns is the watchdog's to judge.
            Event::Silence if spent > monitor.share() => {
                if *overdue_at.get_or_insert(beat) != beat || !monitor.goes_on() {
                    return News::Slow(spent);
                }
            }
            Event::Silence => {}
        }
        if !monitor.goes_on() || until(worker) {
            monitor.count_not_run(&NotRun::Skipped(Skip::Stopped), beat.has_begun().into());
            return News::Over;
        }
    }
}

pub(crate) fn unexpected(reply: Reply) -> anyhow::Error {
    match reply {
        Reply::Refused(cause) => anyhow::Error::msg(cause),
        Reply::Ended(_, Outcome::NotRun(reason)) => anyhow::Error::msg(reason.to_string()),
        _ => anyhow::anyhow!("a worker process answered out of turn"),
    }
}
