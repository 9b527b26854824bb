//! C11's `<threads.h>`. glibc builds it on its own POSIX functions, and calls those without coming here.

use std::ffi::c_int;

use crate::clock::{Timespec, after, sleep_and_tell, yield_turn};
use crate::locks::{Deadline, Mutex, lock, run_once, unlock};
use crate::protocol::Routine;
use crate::schedule::MOST_THREADS;
use crate::system::{EBUSY, ETIMEDOUT};
use crate::threads::{exit, join, pthread_create};
use crate::turns::caller;
use crate::waits::{await_condition, notify};

/// `thrd_success`, `thrd_busy`, `thrd_timedout` or `thrd_error`.
fn status(error: c_int) -> c_int {
    match error {
        0 => 0,
        EBUSY => 1,
        ETIMEDOUT => 4,
        _ => 2,
    }
}

interpose! {
    // The routine returns an `int`, which is the low half of what a POSIX one returns.
    fn thrd_create(handle: *mut usize, routine: Routine, argument: usize) -> c_int {
        status(pthread_create(handle, std::ptr::null(), routine, argument))
    }
    fn thrd_join(handle: usize, result: *mut c_int) -> c_int {
        let keep = |value| result.as_mut().map(|result| *result = value as c_int);
        status(join(handle, Deadline::Never).map(keep).err().unwrap_or(0))
    }
    fn thrd_detach(handle: usize) -> c_int { 0 }
    fn thrd_exit(result: c_int) -> () { exit(result as usize) }
    fn thrd_yield() -> () { yield_turn(); }
    fn thrd_sleep(span: *const Timespec, left: *mut Timespec) -> c_int {
        -sleep_and_tell(after((*span).time()), left).signum()
    }

    fn mtx_lock(mutex: *mut Mutex) -> c_int { status(lock(caller(), mutex, Deadline::Never)) }
    fn mtx_trylock(mutex: *mut Mutex) -> c_int { status(lock(caller(), mutex, Deadline::Now)) }
    fn mtx_timedlock(mutex: *mut Mutex, time: *const Timespec) -> c_int {
        status(lock(caller(), mutex, Deadline::at(time)))
    }
    fn mtx_unlock(mutex: *mut Mutex) -> c_int { status(unlock(mutex)) }
    fn call_once(once: *mut c_int, routine: extern "C-unwind" fn()) -> () { run_once(once, routine); }

    fn cnd_wait(condition: usize, mutex: *mut Mutex) -> c_int {
        status(await_condition(condition, mutex, Deadline::Never))
    }
    fn cnd_timedwait(condition: usize, mutex: *mut Mutex, time: *const Timespec) -> c_int {
        status(await_condition(condition, mutex, Deadline::at(time)))
    }
    fn cnd_signal(condition: usize) -> c_int {
        notify(condition, 1);
        0
    }
    fn cnd_broadcast(condition: usize) -> c_int {
        notify(condition, MOST_THREADS);
        0
    }
}
