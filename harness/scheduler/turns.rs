//! The threads of a case, and the points at which one hands over to another.

use std::cell::UnsafeCell;
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crate::interpose::{CALLER, IS_SCHEDULING};
use crate::policy::{Policy, mix};
use crate::protocol::{
    FIRST_COLLECTOR_THREAD, Handover, Handovers, MOST_DEPARTURES, Plan, Point, Site, Stall,
};
use crate::signals::{self, Signals};
use crate::system;

pub const MOST_THREADS: usize = 64;
/// A thread may be spinning, and so yields, after this many atomic reads with no write, or points in a row.
const IDLE_READS: u32 = 300;
const STREAK: u32 = 20_000;
/// Those limits vary by up to this much. Fixed ones could stop a loop at the same place each time, while it holds
/// a lock of its own making, and so starve the threads that spin on that.
const MOST_EXTRA: u64 = 64;
/// A periodic timer must not hide a deadlock.
const IDLE_TIMERS: u32 = 30;
/// A yield costs about as much time as this many points, so it counts as many towards a livelock.
const POINTS_PER_YIELD: u64 = 200;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    /// An operation that other threads can see is next.
    Step,
    /// A plain load or store is next.
    Access,
    Statement,
    /// It cannot go on, or asks not to.
    Yield,
}

#[derive(Default)]
pub struct Thread {
    pub number: u32,
    /// A collector's thread takes that of the thread that woke it.
    statement: u32,
    pub has_ended: bool,
    pub wait: Option<Wait>,
    has_timed_out: bool,
    pub signals: Signals,
    pub handle: usize,
    pub task: i32,
    pub result: usize,
}

#[derive(Clone, Copy)]
pub struct Wait {
    on: usize,
    deadline: Option<u64>,
    since: u64,
}

impl Thread {
    pub fn is_ready(&self) -> bool {
        !self.has_ended && (self.wait.is_none() || self.signals.are_due())
    }

    pub fn deadline(&self) -> Option<u64> {
        self.wait.filter(|_| !self.has_ended)?.deadline
    }
}

/// The standard one would ask for random bytes.
#[derive(Default)]
pub struct FixedHasher(u64);

impl Hasher for FixedHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u32(byte.into()));
    }

    fn write_u32(&mut self, word: u32) {
        self.write_usize(word as usize);
    }

    fn write_usize(&mut self, word: usize) {
        self.0 = (self.0.rotate_left(23) ^ word as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    fn finish(&self) -> u64 {
        self.0.rotate_left(26)
    }
}

pub type Map<K, V> = HashMap<K, V, BuildHasherDefault<FixedHasher>>;

pub struct State {
    pub plan: &'static Plan,
    pub policy: Policy,
    pub threads: Vec<Thread>,
    /// The index of the one that runs.
    pub running: usize,
    pub next_number: Option<u32>,
    /// In nanoseconds.
    pub now: u64,
    pub idle_reads: u32,
    streak: u32,
    forced_yields: u64,
    idle_timers: u32,
    points_without_progress: u64,
    sites: Map<usize, Site>,
    /// By the point with visit 0.
    visits: Map<Point, u32>,
    stall: Option<Stall>,
}

struct Global(UnsafeCell<Option<State>>);

// SAFETY: see the crate's documentation.
unsafe impl Sync for Global {}

static STATE: Global = Global(UnsafeCell::new(None));
/// For each thread, 1 once it is to run.
static TURNS: [AtomicU32; MOST_THREADS] = [const { AtomicU32::new(0) }; MOST_THREADS];

/// For the running thread of a case, until its next point or its next call of this.
#[inline(always)]
pub fn state() -> &'static mut State {
    // SAFETY: see the crate's documentation. `begin` has filled it.
    unsafe { (*STATE.0.get()).as_mut().unwrap_unchecked() }
}

/// For the only thread of a process.
pub unsafe fn begin(plan: &'static Plan) {
    let state = State {
        plan,
        // SAFETY: the caller's promise about the plan.
        policy: unsafe { Policy::of(plan) },
        threads: Vec::with_capacity(MOST_THREADS),
        running: 0,
        next_number: Some(0),
        now: 1_000_000_000,
        idle_reads: 0,
        streak: 0,
        forced_yields: 0,
        idle_timers: 0,
        points_without_progress: 0,
        sites: Map::default(),
        visits: Map::default(),
        stall: None,
    };
    // SAFETY: no other thread is there.
    unsafe { *STATE.0.get() = Some(state) };
    IS_SCHEDULING.store(true, Relaxed);
}

impl<const N: usize> Handovers<N> {
    fn push(&self, Handover { point, to }: Handover) {
        let len = self.len.load(Relaxed);
        let Some(words) = self.words.get(len) else { return };
        let values = [point.thread, point.statement, point.site.0, point.is_plain, point.visit, to];
        words.iter().zip(values).for_each(|(word, value)| word.store(value, Relaxed));
        self.len.store(len + 1, Relaxed);
    }
}

impl State {
    pub fn thread(&mut self) -> &mut Thread {
        &mut self.threads[self.running]
    }

    /// Returns its index.
    pub fn add_thread(&mut self) -> usize {
        if self.threads.len() == MOST_THREADS {
            (self.plan.stalled)(Stall::TooManyThreads);
        }
        let of_collector = |thread: &&Thread| thread.number >= FIRST_COLLECTOR_THREAD;
        let next = FIRST_COLLECTOR_THREAD + self.threads.iter().filter(of_collector).count() as u32;
        let parent = self.threads.get(self.running);
        let number = self.next_number.take().unwrap_or(next);
        let statement = parent.filter(|_| number == next).map_or(0, |parent| parent.statement);
        let signals = parent.map(|parent| parent.signals.inherited()).unwrap_or_default();
        self.threads.push(Thread { number, statement, signals, ..Thread::default() });
        self.policy.add_thread();
        self.threads.len() - 1
    }

    pub fn enter_statement(&mut self, statement: u32) {
        let thread = self.thread();
        thread.statement = statement;
        let to = thread.number;
        let point = Point { thread: to, statement, site: Site::START, is_plain: 0, visit: 0 };
        self.plan.log.statement.store(statement, Relaxed);
        self.plan.log.events.push(Handover { point, to });
        self.note_progress();
    }

    pub fn note_progress(&mut self) {
        (self.points_without_progress, self.idle_timers) = (0, 0);
    }

    /// Wakes those that have waited longest for `on`, and returns how many.
    pub fn wake(&mut self, on: usize, most: usize) -> usize {
        let statement = self.thread().statement;
        for woken in 0..most {
            let waiting = self
                .threads
                .iter_mut()
                .filter(|thread| thread.wait.is_some_and(|wait| wait.on == on));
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

    fn visit(&mut self, site: Site, reason: Reason) -> Point {
        let &mut Thread { number: thread, statement, .. } = self.thread();
        let is_plain = (reason == Reason::Access).into();
        let first = Point { thread, statement, site, is_plain, visit: 0 };
        let visits = self.visits.entry(first).or_default();
        *visits = visits.wrapping_add(1);
        Point { visit: visits.wrapping_sub(1), ..first }
    }

    /// The next in turn that is ready. Time passes only when none is.
    fn next_in_turn(&mut self) -> Option<usize> {
        let count = self.threads.len();
        let mut turns = (1..=count).map(|step| (self.running + step) % count);
        turns.find(|&index| self.threads[index].is_ready()).or_else(|| {
            self.idle_timers += 1;
            let timers =
                (0..count).filter_map(|index| Some((self.threads[index].deadline()?, index)));
            timers.min().map(|(_, index)| index).filter(|_| self.idle_timers <= IDLE_TIMERS)
        })
    }

    /// Returns the index of the thread that is to run from here.
    fn choose(&mut self, site: Site, mut reason: Reason) -> Result<usize, Stall> {
        let log = self.plan.log;
        let point = self.visit(site, reason);
        // A schedule that lists no plain access looks at none, and must come out the same.
        if reason != Reason::Access {
            log.hash.store(
                mix(log.hash.load(Relaxed) ^ u64::from(point.thread) << 32 ^ u64::from(site.0)),
                Relaxed,
            );
            log.points.store(log.points.load(Relaxed) + 1, Relaxed);
            self.points_without_progress +=
                if reason == Reason::Yield { POINTS_PER_YIELD } else { 1 };
            self.streak += 1;
            let extra = (self.forced_yields % MOST_EXTRA) as u32;
            if self.streak > STREAK + extra || self.idle_reads > IDLE_READS + extra {
                self.forced_yields += 1;
                reason = Reason::Yield;
            }
        }
        if self.points_without_progress > self.plan.patience {
            return Err(Stall::Livelock);
        }
        let mut usual = self.running;
        if reason == Reason::Yield {
            (self.streak, self.idle_reads) = (0, 0);
            usual = self.next_in_turn().ok_or(Stall::Deadlock)?;
        }
        let may_depart = log.departures.len.load(Relaxed) < MOST_DEPARTURES;
        let chosen =
            may_depart.then(|| self.policy.choose(&self.threads, self.running, point, reason));
        let next = chosen.flatten().unwrap_or(usual);
        let handover = Handover { point, to: self.threads[next].number };
        if next != usual {
            log.departures.push(handover);
            // Whoever was stopped for no reason of its own is not stuck.
            self.note_progress();
        }
        if next != self.running {
            log.events.push(handover);
            log.switches.store(log.switches.load(Relaxed) + 1, Relaxed);
            (self.streak, self.idle_reads) = (0, 0);
        }
        let thread = &mut self.threads[next];
        if !thread.is_ready() {
            self.now = self.now.max(thread.deadline().unwrap_or(0));
            (thread.wait, thread.has_timed_out) = (None, true);
        }
        Ok(next)
    }

    /// Tells whoever finds the process stuck what it was doing.
    pub fn publish(&mut self) {
        let log = self.plan.log;
        let ready = self.threads.iter().filter(|thread| thread.is_ready()).count();
        log.others_ready.store(ready.saturating_sub(1) as u32, Relaxed);
        let thread = self.thread();
        log.thread.store(thread.number, Relaxed);
        log.statement.store(thread.statement, Relaxed);
        log.task.store(thread.task, Relaxed);
    }
}

/// The site that called the function which was entered last.
#[inline]
pub fn caller() -> Site {
    let State { sites, plan, .. } = state();
    let code = CALLER.load(Relaxed);
    *sites.entry(code).or_insert_with(|| (plan.site_of)(code))
}

pub fn point(site: Site, reason: Reason) {
    let own = state().running;
    match state().choose(site, reason) {
        Ok(next) if next == own => {}
        Ok(next) => {
            give_turn(next);
            await_turn(own);
        }
        Err(stall) => {
            state().stall = Some(stall);
            show_stacks(own);
        }
    }
    if state().thread().signals.are_due() {
        signals::take();
    }
}

pub fn step(site: Site) {
    point(site, Reason::Step);
}

/// This may be the only point at which a loop leaves its lock free for the threads that it has woken. So once no
/// call has returned for long, they get their turn.
pub fn step_after_waking(site: Site, woken: usize) {
    let may_starve_them = woken > 0 && state().points_without_progress > STREAK.into();
    point(site, if may_starve_them { Reason::Yield } else { Reason::Step });
}

/// Waits for a wake of `on`, and returns whether the deadline came first. Like any wait, it may end early.
pub fn wait(site: Site, on: usize, deadline: Option<u64>) -> bool {
    let since = state().plan.log.points.load(Relaxed);
    let thread = state().thread();
    (thread.wait, thread.has_timed_out) = (Some(Wait { on, deadline, since }), false);
    point(site, Reason::Yield);
    state().thread().has_timed_out
}

pub fn give_turn(index: usize) {
    const WAKE_PRIVATE: usize = 129;
    state().running = index;
    TURNS[index].store(1, SeqCst);
    // SAFETY: the word is static.
    unsafe { system::call(system::FUTEX, [TURNS[index].as_ptr() as usize, WAKE_PRIVATE, 1]) };
}

pub fn await_turn(own: usize) {
    const WAIT_PRIVATE: usize = 128;
    while TURNS[own].swap(0, SeqCst) == 0 {
        // SAFETY: the word is static.
        unsafe { system::call(system::FUTEX, [TURNS[own].as_ptr() as usize, WAIT_PRIVATE, 0]) };
    }
    if state().stall.is_some() {
        show_stacks(own);
    }
    state().publish();
}

/// Each thread shows its stack, and hands over to one that has not yet.
fn show_stacks(own: usize) -> ! {
    let State { plan, threads, stall, .. } = state();
    let (plan, stall) = (*plan, stall.unwrap_or(Stall::Deadlock));
    let Thread { number, statement, .. } = threads[own];
    let had_ended = std::mem::replace(&mut threads[own].has_ended, true);
    let next = threads.iter().position(|thread| !thread.has_ended);
    // The unwinder takes locks of its own.
    IS_SCHEDULING.store(false, Relaxed);
    if !had_ended {
        (plan.show_stack)(number, statement);
    }
    next.map_or_else(|| (plan.stalled)(stall), give_turn);
    system::sleep_for_good()
}
