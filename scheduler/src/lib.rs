//! Runs real threads one at a time, and chooses which. A worker preloads this library, so that no other
//! process has its functions in place of the system's.
//!
//! Until `Interface::run`, each function that it replaces is the system's. After that, one thread has the
//! *turn*, and the others sleep. At a *point*, such as a call of `pthread_mutex_lock`, [`schedule`] says who is
//! next, and [`turns`] hands over. A call that cannot be scheduled ends the case with `give_up`, which the
//! harness reports as a limit of gcdiff, and never as a bug of the subject.

#![cfg(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"))]
#![allow(unsafe_code, clippy::missing_safety_doc)]
// The unit tests must keep the system's functions, so nothing is exported in them.
#![cfg_attr(test, allow(dead_code))]

#[macro_use]
mod interpose;

mod annotations;
mod c11;
mod clock;
mod copies;
mod hooks;
mod locks;
mod malloc;
mod policy;
mod process;
mod processors;
mod protocol;
mod schedule;
mod signals;
mod state;
mod syscall;
mod system;
mod threads;
mod turns;
mod unscheduled;
mod waits;
mod wipe;

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use protocol::{Interface, Plan, Routine, Site};
use schedule::{Reason, Schedule};

static INTERFACE: Interface =
    Interface { run, name_next, start_statement, progress, pause, has_ended, join, stop };

/// A worker calls this once, before it starts a thread or loads the subject.
#[cfg_attr(not(test), unsafe(no_mangle))]
extern "C" fn gcdiff_scheduler() -> &'static Interface {
    interpose::Hidden::look_up_all();
    threads::prepare();
    &INTERFACE
}

unsafe extern "C" fn run(plan: &'static Plan, first: Routine) -> ! {
    state::adopt(plan);
    std::panic::set_hook(Box::new(|_| state::give_up("gcdiff's scheduler failed")));
    malloc::reserve();
    // SAFETY: the harness passes the plan's switches, and calls this from the only thread of a process.
    unsafe { state::begin(Schedule::new(plan)) };
    threads::start_first(first)
}

extern "C" fn name_next(thread: u32) {
    state::with(|schedule| schedule.next_number = Some(thread));
}

extern "C" fn start_statement(statement: u32) {
    state::with(|schedule| schedule.enter_statement(statement));
    turns::point(Site::START, Reason::Statement);
}

extern "C" fn progress() {
    let calls = &state::plan().log.calls;
    calls.store(calls.load(Relaxed) + 1, Relaxed);
    state::with(Schedule::note_progress);
}

extern "C" fn pause() {
    turns::point(Site::WAIT, Reason::Yield);
}

extern "C" fn has_ended(thread: u32) -> bool {
    state::with(|schedule| {
        schedule.threads.iter().any(|other| other.number == thread && other.has_ended)
    })
}

extern "C" fn stop() {
    interpose::IS_SCHEDULING.store(false, SeqCst);
}

extern "C" fn join(thread: u32) {
    let index =
        state::with(|schedule| schedule.threads.iter().position(|other| other.number == thread));
    if let Some(index) = index {
        threads::await_end(Site::WAIT, index, locks::Deadline::Never);
    }
}
