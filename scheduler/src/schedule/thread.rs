//! What the schedule knows of one thread.

use super::Time;
use crate::policy::Standing;
use crate::signals::Signal;

/// What a thread can wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// A change of the lock, the condition or the futex at this address.
    At(usize),
    /// The end of the thread with this index.
    EndOf(usize),
    /// Only its deadline, or a signal, as in `sleep`.
    Nothing,
}

#[derive(Clone, Copy)]
pub struct Wait {
    pub(super) event: Event,
    pub(super) deadline: Option<Time>,
    /// The count of points when it began.
    pub(super) since: u64,
}

#[derive(Default)]
pub struct Thread {
    pub number: u32,
    /// A collector's thread takes the statement of the thread that woke it.
    pub statement: u32,
    pub has_ended: bool,
    pub wait: Option<Wait>,
    pub has_timed_out: bool,
    /// The signals that were sent to it. It raises them on itself at its next point.
    pub signals: Vec<Signal>,
    /// Whether it has signals to look at, its own or the process's.
    pub is_signalled: bool,
    /// One bit for each signal that its `sigwait` takes.
    pub awaited_signals: u64,
    pub is_cancelled: bool,
    /// Its `pthread_t`, and the kernel's number for it.
    pub handle: usize,
    pub task: i32,
    pub result: usize,
}

impl Thread {
    pub fn is_ready(&self) -> bool {
        !self.has_ended && (self.wait.is_none() || self.is_signalled)
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.wait?.deadline
    }

    pub(super) fn is_asleep(&self) -> bool {
        self.wait.is_some_and(|wait| wait.event == Event::Nothing)
    }

    /// `horizon` is the latest time to which a schedule may move the clock.
    pub fn standing(&self, horizon: Time) -> Standing {
        match self.deadline() {
            _ if self.is_ready() => Standing::Ready,
            Some(deadline) if deadline <= horizon && self.is_asleep() => Standing::Napping,
            Some(deadline) if deadline <= horizon => Standing::NearTimeout,
            _ => Standing::Blocked,
        }
    }
}
