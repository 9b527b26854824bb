//! Handing the turn from one real thread to another.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crate::interpose::{CALLER, IS_SCHEDULING};
use crate::protocol::{Site, Stall};
use crate::schedule::{Event, MOST_THREADS, Reason, Schedule, Time};
use crate::signals::{self, Interruption};
use crate::state::{self, with};
use crate::system::Gate;
use crate::wipe;

/// For each thread, what it sleeps on until its turn.
static GATES: [Gate; MOST_THREADS] = [const { Gate(AtomicU32::new(0)) }; MOST_THREADS];

/// Why a wait has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WaitEnd {
    /// As with any wait, this may come with no cause.
    Woken,
    TimedOut,
    Interrupted(Interruption),
}

/// The site that called the function which was entered last.
#[inline]
pub fn caller() -> Site {
    let code = CALLER.load(Relaxed);
    with(|schedule| schedule.sites.get(&code).copied()).unwrap_or_else(|| {
        let site = (state::plan().site_of)(code);
        with(|schedule| schedule.sites.insert(code, site));
        site
    })
}

/// Asks the schedule who is next. A stall ends the process.
#[inline]
pub fn choose(site: Site, reason: Reason) -> (usize, usize) {
    let (own, next) = with(|schedule| (schedule.running, schedule.choose(site, reason)));
    (own, next.unwrap_or_else(|stall| show_stacks(stall)))
}

/// Returns once the calling thread has the turn again.
#[inline(always)]
fn switch(site: Site, reason: Reason) {
    if state::plan().is_conservative {
        let bytes = if switch_apart(site, reason) { wipe::AFTER_SWITCH } else { wipe::AFTER_POINT };
        // SAFETY: the subject's own calls need more of its stack than that.
        unsafe { wipe::wipe(bytes) }
    } else {
        switch_if_chosen(site, reason);
    }
}

/// Its frame lies in what is wiped.
#[inline(never)]
fn switch_apart(site: Site, reason: Reason) -> bool {
    switch_if_chosen(site, reason)
}

/// Says whether other threads have run.
#[inline(always)]
fn switch_if_chosen(site: Site, reason: Reason) -> bool {
    let (own, next) = choose(site, reason);
    if next != own {
        if let Some(show) = state::plan().show_switch {
            // The unwinder takes locks of its own.
            IS_SCHEDULING.store(false, SeqCst);
            show();
            IS_SCHEDULING.store(true, SeqCst);
        }
        give_turn(next);
        await_turn(own);
    }
    next != own
}

#[inline]
fn take_signals() -> Option<Interruption> {
    with(|schedule| schedule.thread().is_signalled || !schedule.signals.is_empty())
        .then(signals::take)
        .flatten()
}

pub fn point(site: Site, reason: Reason) {
    switch(site, reason);
    take_signals();
}

pub fn step(site: Site) {
    point(site, Reason::Step);
}

/// Wakes up to `most` threads, comes to a point, and returns how many woke. That may be the only point at which a
/// polling loop leaves its lock free, so once no call has returned for long, the woken threads get their turn.
pub fn wake(site: Site, event: Event, most: usize) -> usize {
    let (woken, is_stagnant) =
        with(|schedule| (schedule.wake(event, most), schedule.is_stagnant()));
    point(site, if woken > 0 && is_stagnant { Reason::Yield } else { Reason::Step });
    woken
}

pub fn wait(site: Site, event: Event, deadline: Option<Time>) -> WaitEnd {
    with(|schedule| schedule.begin_wait(event, deadline));
    loop {
        switch(site, Reason::Yield);
        // A handler may wait too, so this wait is set aside while one could run.
        let (unfinished, has_timed_out) =
            with(|schedule| (schedule.thread().wait.take(), schedule.thread().has_timed_out));
        match (unfinished, take_signals()) {
            (None, _) => return if has_timed_out { WaitEnd::TimedOut } else { WaitEnd::Woken },
            (_, Some(interruption)) => return WaitEnd::Interrupted(interruption),
            (_, None) => with(|schedule| schedule.thread().wait = unfinished),
        }
    }
}

pub fn give_turn(index: usize) {
    with(|schedule| schedule.running = index);
    state::release();
    GATES[index].open();
}

pub fn await_turn(own: usize) {
    GATES[own].pass();
    // SAFETY: only `give_turn` opens the gate, after it has let go.
    unsafe { state::claim() };
    match with(|schedule| schedule.stall) {
        Some(stall) => show_stacks(stall),
        None => with(Schedule::publish),
    }
}

/// Each thread shows its stack, and hands over to one that has not yet. The last ends the process.
#[cold]
fn show_stacks(stall: Stall) -> ! {
    let (shown, next) = with(|schedule| {
        schedule.stall = Some(stall);
        let thread = schedule.thread();
        let had_ended = std::mem::replace(&mut thread.has_ended, true);
        let shown = (!had_ended).then_some((thread.number, thread.statement));
        (shown, schedule.threads.iter().position(|thread| !thread.has_ended))
    });
    // The unwinder takes locks of its own.
    IS_SCHEDULING.store(false, SeqCst);
    if let Some((number, statement)) = shown {
        (state::plan().show_stack)(number, statement);
    }
    next.map_or_else(|| (state::plan().stalled)(stall), give_turn);
    loop {
        Gate(AtomicU32::new(0)).pass();
    }
}
