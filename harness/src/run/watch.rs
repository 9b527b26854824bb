//! What a run tells the outside world while it goes.

use gcdiff_naive::Oracle;
use jonkers::Rule;

use crate::check::expectation::Expectation;
use crate::check::flaw::{Flaw, Labels};
use crate::check::memory::Memory;
use crate::check::reports::PhaseNotes;
use crate::coverage::Reach;
use crate::subject::{CallLog, Heartbeat, Moment, Phase, Reported};

pub(crate) struct Monitor<'a> {
    pub(crate) heartbeat: &'a Heartbeat,
    pub(crate) reach: &'a mut Reach,
    pub(crate) watcher: Option<&'a mut dyn Watcher>,
    /// For a reproducer.
    pub(crate) calls: Option<&'a dyn CallLog>,
    /// A search runs a heap in one order of roots, by turns. Without a turn it runs in each.
    pub(crate) turn: Option<u64>,
    /// Set once a request for system memory has been refused.
    pub(crate) has_refused: bool,
}

impl<'a> Monitor<'a> {
    pub(crate) fn new(heartbeat: &'a Heartbeat, reach: &'a mut Reach) -> Self {
        Self { heartbeat, reach, watcher: None, calls: None, turn: None, has_refused: false }
    }
}

/// Keeps what must outlive the process. Only a worker has one.
pub(crate) trait CrashRecord: Sync {
    fn save_notes(&self, phase_notes: &PhaseNotes);

    /// Records the frames of the calling thread. The harness catches only the panics of its own.
    fn record_panic(&self, panic: &std::panic::PanicHookInfo, will_be_caught: bool);
}

pub(crate) static CRASH_RECORD: std::sync::OnceLock<&dyn CrashRecord> = std::sync::OnceLock::new();

/// The oracle at some point of a run.
pub(crate) struct Scene<'a> {
    pub(crate) oracle: &'a Oracle,
    pub(crate) labels: &'a dyn Labels,
    pub(crate) moment: Moment,
    /// The one that is next or under way, from 1.
    pub(crate) collection: usize,
    pub(crate) flaw: Option<&'a Flaw>,
}

/// What a phase of a built-in collector did.
pub(crate) struct Seen<'a> {
    pub(crate) memory: &'a Memory,
    pub(crate) reported: Reported,
    pub(crate) steps: Vec<(Rule, usize)>,
    pub(crate) flaw: Option<&'a Flaw>,
}

/// Is shown a run, to draw it. The checks do not depend on it.
pub(crate) trait Watcher {
    /// Whether it wants to hear of each rule that fires.
    fn wants_steps(&self) -> bool;
    /// Comes before a phase with nothing seen, in case that never returns, and again after it.
    /// `base` is what a pointer to cell 0 holds.
    fn phase(&mut self, expected: &Expectation, phase: Phase, base: u64, seen: Option<Seen>);
    /// Comes before each pause of a subject whose memory cannot be seen, and at any flaw.
    fn graph(&mut self, scene: &Scene);
    /// Comes before each attempt at the case.
    fn restart(&mut self);
}
