//! The threads and the clock of a case, and which thread is to run at each point. Nothing here calls the system.

mod thread;

use std::sync::atomic::Ordering::Relaxed;

use thread::Wait;
pub use thread::{Event, Thread};

use crate::policy::{Map, Policy, mix};
use crate::protocol::{
    FIRST_COLLECTOR_THREAD, Handover, Handovers, Log, MOST_DEPARTURES, Plan, Point, Site, Stall,
};
use crate::signals::{IntervalTimer, Signal};

pub const MOST_THREADS: usize = 512;
/// A thread may be spinning, and so yields, after this many atomic reads with no write, or points in a row.
const IDLE_READS: u32 = 300;
const STREAK: u32 = 20_000;
/// Those limits vary by up to this much. Fixed ones could stop a loop at the same place each time, while it holds
/// a lock of its own making, and so starve the threads that spin on that.
const MOST_EXTRA: u64 = 64;
/// A yield costs about as much time as this many points, so it counts as many towards a livelock.
const POINTS_PER_YIELD: u64 = 200;

/// A reading of the clock, or a span of it, in nanoseconds.
pub type Time = u64;
pub const SECOND: Time = 1_000_000_000;
const TIME_PER_POINT: Time = 50;
/// In one case, a schedule may move the clock on by this much while threads could run, as a loaded machine
/// would. So a timer of 10 ms can fire in the middle of a statement, and a guard of a second cannot.
const MOST_SKIPPED: Time = SECOND / 4;
/// A deadline that is further off than a year stands for none.
const FOREVER: Time = 366 * 86_400 * SECOND;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    /// An operation that other threads can see is next.
    Step,
    /// A plain load or store is next.
    Access,
    Statement,
    /// The thread cannot go on, or asks not to.
    Yield,
}

const VISITS_AT_FIRST: usize = 400;

/// What has happened since a call to the subject last returned.
#[derive(Default)]
struct Stagnation {
    points: u64,
    /// How often no thread could run until a timer fired, not counting a program's thread that polls.
    idle_timers: u64,
    has_fired_all_timers: bool,
}

pub struct Schedule {
    log: &'static Log,
    most_points: u64,
    policy: Policy,
    pub threads: Vec<Thread>,
    /// The index of the thread that has the turn.
    pub running: usize,
    pub next_number: Option<u32>,
    pub now: Time,
    /// No timer is due before this.
    next_deadline: Time,
    pub interval_timer: Option<IntervalTimer>,
    /// The signals that were sent to the process, and that no thread has taken.
    pub signals: Vec<Signal>,
    pub idle_reads: u32,
    streak: u32,
    forced_yields: u64,
    stagnation: Stagnation,
    /// By the address of the code.
    pub sites: Map<usize, Site>,
    /// By the point with visit 0.
    visits: Map<Point, u32>,
    pub stall: Option<Stall>,
}

impl<const N: usize> Handovers<N> {
    fn push(&self, Handover { point, to }: Handover, is_waiting: bool) {
        let len = self.len.load(Relaxed);
        let Some(words) = self.words.get(len) else { return };
        let values = [
            point.thread,
            point.statement,
            point.site.0,
            point.is_plain,
            point.visit,
            to,
            is_waiting.into(),
        ];
        words.iter().zip(values).for_each(|(word, value)| word.store(value, Relaxed));
        self.len.store(len + 1, Relaxed);
    }
}

impl Schedule {
    /// The plan must point to its switches.
    pub unsafe fn new(plan: &Plan) -> Self {
        // SAFETY: the caller's promise.
        let switches = unsafe { std::slice::from_raw_parts(plan.switches, plan.switch_count) };
        let policy =
            if plan.is_seeded { Policy::seeded(plan.seed) } else { Policy::listed(switches) };
        Self::with_policy(policy, plan.log, plan.most_points)
    }

    fn with_policy(policy: Policy, log: &'static Log, most_points: u64) -> Self {
        Self {
            log,
            most_points,
            policy,
            threads: Vec::new(),
            running: 0,
            next_number: Some(0),
            now: SECOND,
            next_deadline: Time::MAX,
            interval_timer: None,
            signals: Vec::new(),
            idle_reads: 0,
            streak: 0,
            forced_yields: 0,
            stagnation: Stagnation::default(),
            sites: Map::default(),
            // Growing from nothing would touch several times the memory.
            visits: Map::with_capacity_and_hasher(VISITS_AT_FIRST, Default::default()),
            stall: None,
        }
    }

    pub fn sees_accesses(&self) -> bool {
        self.policy.sees_accesses
    }

    pub fn thread(&mut self) -> &mut Thread {
        &mut self.threads[self.running]
    }

    /// Returns the new thread's index.
    pub fn add_thread(&mut self) -> usize {
        let of_collector = |thread: &&Thread| thread.number >= FIRST_COLLECTOR_THREAD;
        let next = FIRST_COLLECTOR_THREAD + self.threads.iter().filter(of_collector).count() as u32;
        let number = self.next_number.take().unwrap_or(next);
        let statement = if number == next { self.thread().statement } else { 0 };
        self.threads.push(Thread { number, statement, ..Thread::default() });
        self.policy.add_thread();
        self.threads.len() - 1
    }

    pub fn enter_statement(&mut self, statement: u32) {
        let thread = self.thread();
        thread.statement = statement;
        let to = thread.number;
        let point = Point { thread: to, statement, site: Site::START, is_plain: 0, visit: 0 };
        self.log.statement.store(statement, Relaxed);
        self.log.events.push(Handover { point, to }, false);
        self.note_progress();
    }

    pub fn note_progress(&mut self) {
        self.stagnation = Stagnation::default();
    }

    /// Whether no call has returned for so long that the running thread may be starving others.
    pub fn is_stagnant(&self) -> bool {
        self.stagnation.points > STREAK.into()
    }

    pub fn begin_wait(&mut self, event: Event, deadline: Option<Time>) {
        let deadline = deadline.filter(|&deadline| deadline < self.now + FOREVER);
        let since = self.log.points.load(Relaxed);
        let thread = self.thread();
        (thread.wait, thread.has_timed_out) = (Some(Wait { event, deadline, since }), false);
        self.next_deadline = self.next_deadline.min(deadline.unwrap_or(Time::MAX));
    }

    /// Wakes the threads that have waited longest for `event`, and returns how many.
    pub fn wake(&mut self, event: Event, most: usize) -> usize {
        let statement = self.thread().statement;
        for woken in 0..most {
            let waiting = self
                .threads
                .iter_mut()
                .filter(|thread| thread.wait.is_some_and(|wait| wait.event == event));
            let Some(thread) = waiting.min_by_key(|thread| thread.wait.map(|wait| wait.since))
            else {
                return woken;
            };
            thread.wait = None;
            if thread.number >= FIRST_COLLECTOR_THREAD {
                thread.statement = statement;
            }
        }
        most
    }

    /// Each thread looks at the signal, as only the kernel knows which of them have it blocked.
    pub fn signal_process(&mut self, signal: Signal) {
        if signal.queues() || !self.signals.contains(&signal) {
            self.signals.push(signal);
        }
        self.threads.iter_mut().for_each(|thread| thread.is_signalled = true);
    }

    /// Returns the timer that was set before.
    pub fn set_interval_timer(&mut self, timer: Option<IntervalTimer>) -> Option<IntervalTimer> {
        self.next_deadline = 0;
        std::mem::replace(&mut self.interval_timer, timer)
    }

    fn deadlines(&self) -> impl Iterator<Item = Time> {
        let of_threads = self.threads.iter().filter_map(Thread::deadline);
        of_threads.chain(self.interval_timer.map(|timer| timer.deadline))
    }

    /// Moves the clock on to `time`, and ends each wait whose deadline has come.
    #[inline]
    fn advance_to(&mut self, time: Time) {
        self.now = self.now.max(time);
        if self.now >= self.next_deadline {
            self.fire_timers();
        }
    }

    #[cold]
    fn fire_timers(&mut self) {
        let now = self.now;
        for thread in &mut self.threads {
            if thread.deadline().is_some_and(|deadline| deadline <= now) {
                (thread.wait, thread.has_timed_out) = (None, true);
            }
        }
        if let Some(timer) = self.interval_timer.filter(|timer| timer.deadline <= now) {
            self.interval_timer = timer.rearmed(now);
            self.signal_process(Signal::ALARM);
        }
        self.next_deadline = self.deadlines().min().unwrap_or(Time::MAX);
    }

    fn visit(&mut self, site: Site, reason: Reason) -> Point {
        let &mut Thread { number: thread, statement, .. } = self.thread();
        let is_plain = (reason == Reason::Access).into();
        let first = Point { thread, statement, site, is_plain, visit: 0 };
        let visits = self.visits.entry(first).or_default();
        *visits = visits.wrapping_add(1);
        Point { visit: visits.wrapping_sub(1), ..first }
    }

    /// The next thread in turn that is ready. If none is, the clock goes on to the first deadline.
    fn next_in_turn(&mut self) -> Option<usize> {
        let ready = |this: &Self| {
            let count = this.threads.len();
            let mut turns = (1..=count).map(|step| (this.running + step) % count);
            turns.find(|&index| this.threads[index].is_ready())
        };
        ready(self).or_else(|| {
            let first = self.deadlines().min()?;
            let polls = |thread: &Thread| {
                thread.number < FIRST_COLLECTOR_THREAD
                    && thread.is_asleep()
                    && thread.deadline().is_some()
            };
            self.stagnation.idle_timers += u64::from(!self.threads.iter().any(polls));
            self.advance_to(first);
            ready(self)
        })
    }

    /// Counts a point that synchronizes, and returns whether the thread may be spinning.
    fn count(&mut self, point: Point, reason: Reason) -> bool {
        let log = self.log;
        let step = u64::from(point.thread) << 32 ^ u64::from(point.site.0);
        log.hash.store(mix(log.hash.load(Relaxed) ^ step), Relaxed);
        log.points.store(log.points.load(Relaxed) + 1, Relaxed);
        let points = if reason == Reason::Yield { POINTS_PER_YIELD } else { 1 };
        self.stagnation.points += points;
        self.advance_to(self.now + points * TIME_PER_POINT);
        self.streak += 1;
        let extra = (self.forced_yields % MOST_EXTRA) as u32;
        let may_spin = self.streak > STREAK + extra || self.idle_reads > IDLE_READS + extra;
        self.forced_yields += u64::from(may_spin);
        may_spin
    }

    /// No call has returned for too long. The threads may be polling for one whose timer is far off, so all timers
    /// fire once before that is called a stall.
    fn judge_stagnation(&mut self) -> Result<(), Stall> {
        let Stagnation { idle_timers, has_fired_all_timers, .. } = self.stagnation;
        match self.deadlines().max() {
            Some(last) if !has_fired_all_timers => {
                self.advance_to(last);
                self.stagnation.has_fired_all_timers = true;
                self.stagnation.points -= self.most_points / 2;
                Ok(())
            }
            // A periodic timer must not hide a deadlock.
            _ if 4 * POINTS_PER_YIELD * idle_timers > self.most_points => Err(Stall::Deadlock),
            _ => Err(Stall::Livelock),
        }
    }

    /// Returns the index of the thread that is to run from here.
    pub fn choose(&mut self, site: Site, mut reason: Reason) -> Result<usize, Stall> {
        let log = self.log;
        let point = self.visit(site, reason);
        // A schedule that lists no plain access looks at none, and must come out the same.
        if reason != Reason::Access && self.count(point, reason) {
            reason = Reason::Yield;
        }
        if self.stagnation.points > self.most_points {
            self.judge_stagnation()?;
        }
        let mut usual = self.running;
        if reason == Reason::Yield {
            (self.streak, self.idle_reads) = (0, 0);
            usual = self.next_in_turn().ok_or(Stall::Deadlock)?;
        }
        let horizon = self.now + MOST_SKIPPED - log.skipped_nanos.load(Relaxed);
        let may_depart = log.departures.len.load(Relaxed) < MOST_DEPARTURES;
        let chosen = may_depart
            .then(|| self.policy.choose(&self.threads, self.running, horizon, point, reason));
        let next = chosen.flatten().unwrap_or(usual);
        let is_waiting = self.thread().wait.is_some();
        if next == self.running && reason != Reason::Yield && !is_waiting {
            return Ok(next);
        }
        let handover = Handover { point, to: self.threads[next].number };
        if next != usual {
            log.departures.push(handover, is_waiting);
            // The schedule has held the usual thread back, so the wait for a call to return starts again.
            self.note_progress();
        }
        if next != self.running {
            log.events.push(handover, is_waiting);
            log.switches.store(log.switches.load(Relaxed) + 1, Relaxed);
            (self.streak, self.idle_reads) = (0, 0);
        }
        if let (false, Some(deadline)) =
            (self.threads[next].is_ready(), self.threads[next].deadline())
        {
            log.skipped_nanos.fetch_add(deadline.saturating_sub(self.now), Relaxed);
            self.advance_to(deadline);
        }
        Ok(next)
    }

    /// Tells the worker, which may find the process stuck, what the running thread is.
    pub fn publish(&mut self) {
        let log = self.log;
        let ready = self.threads.iter().filter(|thread| thread.is_ready()).count();
        let could_run = ready.saturating_sub(1) + self.deadlines().count();
        log.others_ready.store(could_run as u32, Relaxed);
        let thread = self.thread();
        log.thread.store(thread.number, Relaxed);
        log.statement.store(thread.statement, Relaxed);
        log.task.store(thread.task, Relaxed);
    }
}

#[cfg(test)]
mod tests;
