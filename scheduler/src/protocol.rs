//! What the harness and the scheduler say to each other. Both are one build, so none of this is a format.
//! harness/templates/reproducer_threads.c has the same in C, for the copy of the scheduler that goes with it.

use std::sync::atomic::{AtomicI32, AtomicU8, AtomicU32, AtomicU64, AtomicUsize};

/// The collector's own threads count from here, in the order in which they start.
pub const FIRST_COLLECTOR_THREAD: u32 = 100;
/// After this many departures, a case keeps to the default schedule.
pub const MOST_DEPARTURES: usize = 1 << 13;
pub const MOST_EVENTS: usize = 256;

/// What a thread runs: it takes a pointer and returns one.
pub type Routine = extern "C-unwind" fn(usize) -> usize;

/// Stands for a source line, and is the same in every process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Site(pub u32);

/// The points that are not in the subject's code.
impl Site {
    pub const START: Self = Self(0);
    pub const WAIT: Self = Self(1);
    pub const EXIT: Self = Self(2);
}

/// A moment at which the running thread can change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Point {
    pub thread: u32,
    pub statement: u32,
    pub site: Site,
    /// 1 at a plain load or store, and otherwise 0. It is a number because it may lie in shared memory.
    pub is_plain: u32,
    pub visit: u32,
}

/// At `point`, the thread `to` runs. If that is the point's own thread, it goes on.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Handover {
    pub point: Point,
    pub to: u32,
}

/// Each has the fields of its [`Handover`], and then 1 if the thread has to wait. Any bytes are valid in it.
#[repr(C)]
pub struct Handovers<const N: usize> {
    pub len: AtomicUsize,
    pub words: [[AtomicU32; 7]; N],
}

/// What a case leaves in shared memory, so that it outlives a crash. It starts as zeros.
#[repr(C)]
pub struct Log {
    /// Of the thread and the site at each point that synchronizes.
    pub hash: AtomicU64,
    pub points: AtomicU64,
    pub switches: AtomicU64,
    /// How often instrumented code has called a hook.
    pub hooks: AtomicU64,
    /// How many calls to the subject have returned.
    pub calls: AtomicU64,
    /// The thread that is running: its number, its statement, and the kernel's number for it.
    pub thread: AtomicU32,
    pub statement: AtomicU32,
    pub task: AtomicI32,
    /// How many others could run, now or once a timer has fired.
    pub others_ready: AtomicU32,
    /// How far the schedule has moved the clock on while threads could run.
    pub skipped_nanos: AtomicU64,
    /// The limit of the scheduler that ended the case, as text up to the first zero.
    pub limit: [AtomicU8; 128],
    pub departures: Handovers<MOST_DEPARTURES>,
    /// The first starts of statements and changes of thread.
    pub events: Handovers<MOST_EVENTS>,
}

/// Why no call will ever return.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub enum Stall {
    Deadlock,
    Livelock,
}

#[repr(C)]
pub struct Plan {
    /// Whether `seed` chooses the switches, and not `switches`.
    pub is_seeded: bool,
    pub seed: u64,
    pub switches: *const Handover,
    pub switch_count: usize,
    /// How many points may pass with no call returning.
    pub most_points: u64,
    pub log: &'static Log,
    pub site_of: extern "C" fn(code: usize) -> Site,
    /// At a stall, each thread that has not ended calls this in turn.
    pub show_stack: extern "C" fn(thread: u32, statement: u32),
    /// A thread calls this as it hands the turn on, once the log has that.
    pub show_switch: Option<extern "C" fn()>,
    /// Ends the process.
    pub stalled: extern "C" fn(Stall) -> !,
    /// Whether the subject takes words on its stacks for pointers.
    pub is_conservative: bool,
}

// SAFETY: the switches are never written.
unsafe impl Sync for Plan {}

/// What `gcdiff_scheduler` returns. All but `run` are for the thread that is running in a case.
#[repr(C)]
pub struct Interface {
    /// Runs `first` as thread 0, which must end the process.
    pub run: unsafe extern "C" fn(plan: &'static Plan, first: Routine) -> !,
    /// The next thread that starts is this thread of the program.
    pub name_next: unsafe extern "C" fn(thread: u32),
    pub start_statement: unsafe extern "C" fn(statement: u32),
    /// A call to the subject has returned.
    pub progress: unsafe extern "C" fn(),
    /// Lets the other threads run.
    pub pause: unsafe extern "C" fn(),
    pub has_ended: unsafe extern "C" fn(thread: u32) -> bool,
    pub join: unsafe extern "C" fn(thread: u32),
    /// From here on each function is the system's, and no other thread runs again.
    pub stop: unsafe extern "C" fn(),
}
