//! Condition variables, semaphores, barriers and futexes.

use std::ffi::{c_int, c_uint};

use crate::clock::{Time, fill_with_fixed_bytes};
use crate::locks::{Mutex, Patience, acquire, announce, lock, unlock};
use crate::protocol::Stall;
use crate::system::{self, EAGAIN, EBUSY, ETIMEDOUT, fail};
use crate::turns::{MOST_THREADS, caller, state, step, step_after_waking, wait};

/// The start of a `pthread_barrier_t`, as we use it.
#[repr(C)]
struct Barrier {
    parties: c_uint,
    arrived: c_uint,
    round: c_uint,
}

const LAST_TO_ARRIVE: c_int = -1;

/// The pointers must be valid, here and below. A null time is never.
unsafe fn await_condition(condition: usize, mutex: *mut Mutex, time: *const Time) -> c_int {
    let site = caller();
    step(site);
    // SAFETY: the caller's promise.
    unsafe {
        unlock(mutex);
        let is_late = wait(site, condition, time.as_ref().map(Time::nanoseconds));
        lock(site, mutex, Patience::Endless);
        if is_late { ETIMEDOUT } else { 0 }
    }
}

/// Another thread can come in before a notice, which matters if no lock is held, and after it.
fn notify(on: usize, most: usize) -> usize {
    let site = caller();
    step(site);
    let woken = state().wake(on, most);
    step_after_waking(site, woken);
    woken
}

/// glibc has the value in the first word too.
unsafe fn lower(semaphore: *mut c_uint, patience: Patience) -> c_int {
    // SAFETY: the caller's promise.
    let takes = || unsafe { semaphore.replace((*semaphore).saturating_sub(1)) } > 0;
    match acquire(caller(), semaphore, patience, takes) {
        0 => 0,
        EBUSY => fail(EAGAIN),
        error => fail(error),
    }
}

unsafe fn futex(word: *mut u32, operation: usize, value: u32, time: *const Time) -> isize {
    const COMMAND: usize = 0x7f;
    const WAIT: usize = 0;
    const WAKE: usize = 1;
    const WAIT_UNTIL: usize = 9;
    const WAKE_SOME: usize = 10;
    let since = match operation & COMMAND {
        WAKE | WAKE_SOME => {
            return notify(word as usize, MOST_THREADS.min(value as usize)) as isize;
        }
        WAIT => state().now,
        WAIT_UNTIL => 0,
        _ => (state().plan.stalled)(Stall::UnknownWait),
    };
    let site = caller();
    step(site);
    // SAFETY: the caller's promise.
    let (found, time) = unsafe { (*word, time.as_ref()) };
    if found != value {
        return fail(EAGAIN) as isize;
    }
    let is_late =
        wait(site, word as usize, time.map(|time| time.nanoseconds().saturating_add(since)));
    if is_late { fail(ETIMEDOUT) as isize } else { 0 }
}

interpose! {
    fn pthread_cond_wait(condition: usize, mutex: *mut Mutex) -> c_int {
        await_condition(condition, mutex, std::ptr::null())
    }
    fn pthread_cond_timedwait(condition: usize, mutex: *mut Mutex, time: *const Time) -> c_int {
        await_condition(condition, mutex, time)
    }
    fn pthread_cond_clockwait(condition: usize, mutex: *mut Mutex, clock: c_int, time: *const Time) -> c_int {
        await_condition(condition, mutex, time)
    }
    fn pthread_cond_signal(condition: usize) -> c_int {
        notify(condition, 1);
        0
    }
    fn pthread_cond_broadcast(condition: usize) -> c_int {
        notify(condition, MOST_THREADS);
        0
    }

    fn sem_wait(semaphore: *mut c_uint) -> c_int { lower(semaphore, Patience::Endless) }
    fn sem_trywait(semaphore: *mut c_uint) -> c_int { lower(semaphore, Patience::None) }
    fn sem_timedwait(semaphore: *mut c_uint, time: *const Time) -> c_int {
        lower(semaphore, Patience::until(time))
    }
    fn sem_clockwait(semaphore: *mut c_uint, clock: c_int, time: *const Time) -> c_int {
        lower(semaphore, Patience::until(time))
    }
    fn sem_post(semaphore: *mut c_uint) -> c_int {
        *semaphore += 1;
        announce(caller(), semaphore)
    }

    fn pthread_barrier_init(barrier: *mut Barrier, attributes: usize, parties: c_uint) -> c_int {
        *barrier = Barrier { parties, arrived: 0, round: 0 };
        0
    }
    fn pthread_barrier_destroy(barrier: *mut Barrier) -> c_int { 0 }
    fn pthread_barrier_wait(barrier: *mut Barrier) -> c_int {
        let Barrier { parties, arrived, round } = barrier.read();
        if arrived + 1 == parties {
            *barrier = Barrier { parties, arrived: 0, round: round.wrapping_add(1) };
            announce(caller(), barrier);
            return LAST_TO_ARRIVE;
        }
        (*barrier).arrived += 1;
        acquire(caller(), barrier, Patience::Endless, || (*barrier).round != round)
    }

    // Rust's locks come through here. On x86-64, variable arguments are passed as fixed ones are.
    fn syscall(number: usize, a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> isize {
        match number {
            system::FUTEX => futex(a as *mut u32, b, c as u32, d as *const Time),
            system::GETRANDOM => fill_with_fixed_bytes(a as *mut u8, b),
            _ => match system::call(number, [a, b, c, d, e, f]) {
                error @ -4095..0 => fail(-error as c_int) as isize,
                result => result,
            },
        }
    }
}
