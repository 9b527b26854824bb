//! The way to the one [`Schedule`] of a process, which is open only to the thread that has the turn.

use std::cell::UnsafeCell;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicUsize, compiler_fence};

use crate::interpose::IS_SCHEDULING;
use crate::protocol::Plan;
use crate::schedule::Schedule;
use crate::system;

struct Global(UnsafeCell<Option<Schedule>>);

// SAFETY: `with` lets in one thread at a time, and the handovers between threads order all memory.
unsafe impl Sync for Global {}

static SCHEDULE: Global = Global(UnsafeCell::new(None));
static PLAN: OnceLock<&'static Plan> = OnceLock::new();
/// The `pthread_self` of the thread that may enter [`with`]. It is 0 inside that, and during a handover.
static OWNER: AtomicUsize = AtomicUsize::new(0);

pub fn adopt(plan: &'static Plan) {
    _ = PLAN.set(plan);
}

#[inline(always)]
pub fn plan() -> &'static Plan {
    PLAN.get().expect("a case has its plan")
}

/// Gives the calling thread the turn. It must be the only thread of the process.
pub unsafe fn begin(schedule: Schedule) {
    // SAFETY: no other thread is there, and this one is not in `with`.
    unsafe {
        *SCHEDULE.0.get() = Some(schedule);
        claim();
    }
    IS_SCHEDULING.store(true, Relaxed);
}

/// The calling thread must have been handed the turn, after its last owner has let go or exited.
pub unsafe fn claim() {
    OWNER.store(system::own_thread(), Relaxed);
}

pub fn release() {
    check_turn();
    OWNER.store(0, Relaxed);
}

/// Ends the case if the calling thread does not have the turn, as one that `clone` has started does not.
#[inline(always)]
pub fn check_turn() {
    if OWNER.load(Relaxed) != system::own_thread() {
        give_up("code runs on a thread, or in a signal handler, that the scheduler did not start");
    }
}

/// Lends the schedule to `borrow`, which must not come to a point. A second entry ends the case.
#[inline(always)]
pub fn with<R>(borrow: impl FnOnce(&mut Schedule) -> R) -> R {
    release();
    compiler_fence(Acquire);
    // SAFETY: only the owner gets here, and there is no owner until `borrow` has returned. A thread owns the
    // turn only after `begin` has filled the cell.
    let result = borrow(unsafe { (*SCHEDULE.0.get()).as_mut().unwrap_unchecked() });
    compiler_fence(Release);
    // SAFETY: this thread had the turn, and `borrow` cannot have passed it on.
    unsafe { claim() };
    result
}

/// Ends the case at a limit of the scheduler. `reason` completes "not run, as ...". Any thread may call this.
#[cold]
pub fn give_up(reason: &str) -> ! {
    plan().log.limit.iter().zip(reason.bytes()).for_each(|(kept, byte)| kept.store(byte, Relaxed));
    system::exit()
}
