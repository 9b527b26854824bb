//! Signals between threads. The scheduler holds a signal until its thread has the turn, and the thread then raises
//! it on itself. So a handler runs in its thread's turn, and masks, queues and saved registers are the kernel's own.

use std::ffi::{c_int, c_uint};

use crate::clock::{MICROSECOND, Timespec, Timeval, after};
use crate::locks::Deadline;
use crate::schedule::{Event, SECOND, Thread, Time};
use crate::state::{give_up, with};
use crate::system::{self, EAGAIN, EINTR, EINVAL, ESRCH, fail};
use crate::threads::{exit_if_cancelled, exit_if_cancelled_at_once, index_of};
use crate::turns::{WaitEnd, caller, step, wait};

/// `sigset_t`, of which only the first word has signals.
type Set = [u64; 16];
/// `siginfo_t`.
type Details = [u64; 16];
/// `struct itimerval`: the period, and the time that is left.
type Setting = [Timeval; 2];

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Signal {
    pub number: c_int,
    /// What `sigqueue` sends with it.
    pub value: Option<usize>,
}

impl Signal {
    pub const ALARM: Self = Self { number: 14, value: None };

    /// Whether two of it stay two, as real-time signals do.
    pub fn queues(self) -> bool {
        self.number >= 32
    }

    fn bit(self) -> u64 {
        1 << (self.number - 1)
    }
}

/// What `setitimer` sets.
#[derive(Clone, Copy)]
pub struct IntervalTimer {
    pub deadline: Time,
    period: Time,
}

impl IntervalTimer {
    pub fn rearmed(self, now: Time) -> Option<Self> {
        (self.period > 0).then(|| Self { deadline: now.saturating_add(self.period), ..self })
    }
}

/// What a handler does to a wait that it interrupts, as `SA_RESTART` says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Interruption {
    Restarts,
    Fails,
}

/// The next signal for the running thread, and whether its `sigwait` wants that.
fn next_due() -> Option<(Signal, bool, u64)> {
    let blocked = system::swap_signal_mask(None);
    with(|schedule| {
        let Thread { signals, awaited_signals, is_signalled, .. } =
            &mut schedule.threads[schedule.running];
        let is_open = |signal: &Signal| signal.bit() & (!blocked | *awaited_signals) != 0;
        let signal = match schedule.signals.iter().position(is_open) {
            Some(index) => Some(schedule.signals.remove(index)),
            None => (!signals.is_empty()).then(|| signals.remove(0)),
        };
        *is_signalled = !signals.is_empty();
        signal.map(|signal| (signal, signal.bit() & *awaited_signals != 0, blocked))
    })
}

/// Raises the signals that are due to the running thread. Returns `None` if none of them ends a wait.
#[cold]
pub fn take() -> Option<Interruption> {
    const IGNORE: u64 = 1;
    const RESTART: u64 = 1 << 28;
    exit_if_cancelled_at_once();
    let mut interruption = None;
    while let Some((signal, is_awaited, blocked)) = next_due() {
        let number = signal.number as usize;
        // The kernel's `sigaction`: a handler, flags, a restorer and a mask.
        let mut action = [0u64; 4];
        // SAFETY: the pointer is valid for the write.
        unsafe { system::call(system::SIGACTION, [number, 0, action.as_mut_ptr() as usize, 8]) };
        let [handler, flags, ..] = action;
        let is_handled = handler > IGNORE && blocked & signal.bit() == 0;
        if is_handled && flags & RESTART == 0 {
            interruption = Some(Interruption::Fails);
        } else if is_handled || is_awaited {
            interruption.get_or_insert(Interruption::Restarts);
        }
        let own = system::own_thread();
        // SAFETY: the handler is the subject's.
        unsafe {
            match signal.value {
                Some(value) => real!(pthread_sigqueue: fn(usize, c_int, usize) -> c_int)(
                    own,
                    signal.number,
                    value,
                ),
                None => real!(raise: fn(c_int) -> c_int)(signal.number),
            }
        };
    }
    interruption
}

/// Sends it to the thread with this index, or with none to the process. Returns 0 or the error.
pub fn send(index: Option<usize>, signal: Signal) -> c_int {
    match (signal.number, index) {
        (0, _) => {}
        (1..=64, None) => with(|schedule| schedule.signal_process(signal)),
        (1..=64, Some(index)) => with(|schedule| {
            schedule.threads[index].signals.push(signal);
            schedule.threads[index].is_signalled = true;
        }),
        _ => return EINVAL,
    }
    step(caller());
    0
}

fn send_to_handle(handle: usize, number: c_int, value: Option<usize>) -> c_int {
    index_of(handle).map_or(ESRCH, |index| send(Some(index), Signal { number, value }))
}

pub fn send_to_task(task: c_int, number: c_int) -> c_int {
    let is_it = |thread: &Thread| thread.task == task && !thread.has_ended;
    let index = with(|schedule| schedule.threads.iter().position(is_it));
    fail(index.map_or(ESRCH, |index| send(Some(index), Signal { number, value: None })))
}

pub fn send_to_process(process: c_int, signal: Signal) -> c_int {
    if process != system::own_process() {
        give_up("it sends a signal to another process");
    }
    fail(send(None, signal))
}

/// Waits with this mask, or the thread's own, until a handler has run.
fn suspend(mask: Option<u64>) -> c_int {
    let site = caller();
    let mut pending = 0u64;
    // SAFETY: the set is valid for the write.
    unsafe { system::call(system::SIGPENDING, [&raw mut pending as usize, 8]) };
    let usual = system::swap_signal_mask(mask);
    let mut has_run = pending & !mask.unwrap_or(usual) != 0 || take().is_some();
    while !has_run {
        exit_if_cancelled();
        has_run = matches!(wait(site, Event::Nothing, None), WaitEnd::Interrupted(_));
    }
    system::swap_signal_mask(Some(usual));
    fail(EINTR)
}

/// Returns the signal's number, or fails as `sigtimedwait` does. `details` may be null.
unsafe fn await_signal(set: *const Set, details: *mut Details, deadline: Deadline) -> c_int {
    let site = caller();
    let expect = |awaited| with(|schedule| schedule.thread().awaited_signals = awaited);
    // SAFETY: the caller gives a valid set.
    expect(unsafe { (*set)[0] });
    step(site);
    let mut end = Ok(WaitEnd::Woken);
    let result = loop {
        exit_if_cancelled();
        // SAFETY: the caller's pointers, and a time of 0, with which it does not block.
        let number = unsafe {
            real!(sigtimedwait: fn(*const Set, *mut Details, &Timespec) -> c_int)(
                set,
                details,
                &Timespec::of(0),
            )
        };
        match end {
            _ if number > 0 => break number,
            Ok(WaitEnd::Interrupted(_)) => break fail(EINTR),
            Ok(_) => end = deadline.wait(site, Event::Nothing),
            Err(_) => break fail(EAGAIN),
        }
    };
    expect(0);
    result
}

/// Returns the period and the time left of the timer that was set before.
fn set_timer(period: Time, span: Time) -> [Time; 2] {
    let timer = (span > 0).then(|| IntervalTimer { deadline: after(span), period });
    remaining(with(|schedule| schedule.set_interval_timer(timer)))
}

fn remaining(timer: Option<IntervalTimer>) -> [Time; 2] {
    timer.map_or([0; 2], |timer| [timer.period, timer.deadline.saturating_sub(after(0))])
}

fn require_real_time(clock: c_int) {
    if clock != 0 {
        give_up("it uses a timer of processor time");
    }
}

interpose! {
    fn pthread_kill(handle: usize, number: c_int) -> c_int { send_to_handle(handle, number, None) }
    fn pthread_sigqueue(handle: usize, number: c_int, value: usize) -> c_int {
        send_to_handle(handle, number, Some(value))
    }
    fn tgkill(process: c_int, task: c_int, number: c_int) -> c_int { send_to_task(task, number) }
    fn kill(process: c_int, number: c_int) -> c_int { send_to_process(process, Signal { number, value: None }) }
    fn sigqueue(process: c_int, number: c_int, value: usize) -> c_int {
        send_to_process(process, Signal { number, value: Some(value) })
    }

    pub fn pthread_sigmask(how: c_int, set: *const Set, old: *mut Set) -> c_int {
        let site = caller();
        let error = real!(pthread_sigmask: fn(c_int, *const Set, *mut Set) -> c_int)(how, set, old);
        step(site);
        error
    }
    fn sigprocmask(how: c_int, set: *const Set, old: *mut Set) -> c_int { fail(pthread_sigmask(how, set, old)) }
    fn sigpending(set: *mut Set) -> c_int {
        let result = real!(sigpending: fn(*mut Set) -> c_int)(set);
        (*set)[0] |= with(|schedule| schedule.signals.iter().fold(0, |bits, signal| bits | signal.bit()));
        result
    }

    fn sigsuspend(set: *const Set) -> c_int { suspend(Some((*set)[0])) }
    fn pause() -> c_int { suspend(None) }
    fn sigwaitinfo(set: *const Set, details: *mut Details) -> c_int { await_signal(set, details, Deadline::Never) }
    fn sigtimedwait(set: *const Set, details: *mut Details, span: *const Timespec) -> c_int {
        await_signal(set, details, span.as_ref().map_or(Deadline::Never, |span| Deadline::At(after(span.time()))))
    }
    fn sigwait(set: *const Set, number: *mut c_int) -> c_int {
        loop {
            *number = await_signal(set, std::ptr::null_mut(), Deadline::Never);
            if *number > 0 {
                return 0;
            }
        }
    }

    fn alarm(seconds: c_uint) -> c_uint { set_timer(0, Time::from(seconds) * SECOND)[1].div_ceil(SECOND) as c_uint }
    fn ualarm(span: c_uint, period: c_uint) -> c_uint {
        let [period, span] = [period, span].map(|microseconds| Time::from(microseconds) * MICROSECOND);
        (set_timer(period, span)[1] / MICROSECOND) as c_uint
    }
    fn setitimer(clock: c_int, new: *const Setting, old: *mut Setting) -> c_int {
        require_real_time(clock);
        let [period, span] = new.as_ref().map_or([0; 2], |new| new.map(|time| time.time()));
        let earlier = set_timer(period, span);
        if let Some(old) = old.as_mut() {
            *old = earlier.map(Timeval::of);
        }
        0
    }
    fn getitimer(clock: c_int, setting: *mut Setting) -> c_int {
        require_real_time(clock);
        *setting = remaining(with(|schedule| schedule.interval_timer)).map(Timeval::of);
        0
    }
}
