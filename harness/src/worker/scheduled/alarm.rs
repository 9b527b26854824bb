//! Noticing a case that is stuck where the scheduler cannot see it. Like the watchdog, it counts ticks and
//! processor time, so a busy machine raises no alarm.

use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use super::protocol::Log;
use crate::platform::{Usage, signal_thread};
use crate::worker::fatal_signals::INQUIRY;

pub(super) const TICK: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stuck {
    Asleep,
    /// Another thread might have ended its loop.
    Spinning,
    /// It spins, and no other thread could run.
    Alone,
}

pub(super) struct Alarm<'a> {
    process: libc::pid_t,
    log: &'a Log,
    allowed: Duration,
    /// The log's counts when they last changed, and the processor time then.
    latest: ([u64; 3], Duration),
    slept: Duration,
}

impl<'a> Alarm<'a> {
    pub(super) fn new(process: libc::pid_t, log: &'a Log, allowed: Duration) -> Self {
        Self { process, log, allowed, latest: Default::default(), slept: Duration::ZERO }
    }

    /// If the case is stuck, its running thread has recorded its stack.
    pub(super) fn tick(&mut self) -> Option<Stuck> {
        let Log { points, hooks, calls, task, others_ready, .. } = self.log;
        let counts = [points, hooks, calls].map(|count| count.load(Relaxed));
        let task = task.load(Relaxed);
        let usage = Usage::of(self.process as u32);
        if counts != self.latest.0 {
            (self.latest, self.slept) = ((counts, usage.time), Duration::ZERO);
        }
        if !usage.is_running {
            self.slept += TICK;
        }
        let stuck = match usage.time.saturating_sub(self.latest.1) > self.allowed {
            true if others_ready.load(Relaxed) == 0 => Stuck::Alone,
            true => Stuck::Spinning,
            false if self.slept > self.allowed => Stuck::Asleep,
            false => return None,
        };
        signal_thread(self.process, task as libc::pid_t, INQUIRY);
        thread::sleep(4 * TICK);
        Some(stuck)
    }
}
