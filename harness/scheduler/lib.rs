//! Runs real threads one at a time, and chooses which. It is a library of its own, which build.rs compiles and
//! a worker preloads, so that no other process has its functions in place of the system's.
//!
//! Until `Interface::run`, each function that it replaces is the system's. After that, only one thread ever
//! runs, and the handovers between them order all memory. That is what makes its global state sound. No
//! reference into that state is held across a point.

#![allow(unsafe_code, clippy::missing_safety_doc)]

#[macro_use]
mod interpose;

mod clock;
mod hooks;
mod locks;
mod malloc;
mod policy;
mod process;
mod protocol;
mod signals;
mod system;
mod threads;
mod turns;
mod waits;

use std::ffi::c_void;
use std::sync::atomic::Ordering::Relaxed;

use protocol::{Interface, Plan, Site};
use turns::{Reason, state};

static INTERFACE: Interface =
    Interface { run, name_next, start_statement, progress, pause, has_ended, join };

#[unsafe(no_mangle)]
extern "C" fn gcdiff_scheduler() -> &'static Interface {
    &INTERFACE
}

unsafe extern "C" fn run(
    plan: *const Plan,
    first: extern "C" fn(*mut c_void) -> *mut c_void,
    data: *mut c_void,
) -> ! {
    malloc::reserve();
    // SAFETY: the harness's plan and its switches last, as this never returns.
    unsafe { turns::begin(&*plan) };
    threads::start_first(first, data)
}

extern "C" fn name_next(thread: u32) {
    state().next_number = Some(thread);
}

extern "C" fn start_statement(statement: u32) {
    state().enter_statement(statement);
    turns::point(Site::START, Reason::Statement);
}

extern "C" fn progress() {
    state().plan.log.calls.fetch_add(1, Relaxed);
    state().note_progress();
}

extern "C" fn pause() {
    turns::point(Site::WAIT, Reason::Yield);
}

extern "C" fn has_ended(thread: u32) -> bool {
    state().threads.iter().any(|other| other.number == thread && other.has_ended)
}

extern "C" fn join(thread: u32) {
    if let Some(index) = state().threads.iter().position(|other| other.number == thread) {
        threads::await_end(Site::WAIT, index);
    }
}
