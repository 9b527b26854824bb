//! Condition variables, semaphores, barriers and futexes.

use std::ffi::{c_int, c_uint};

use crate::clock::{Timespec, after};
use crate::locks::{Deadline, Mutex, acquire, announce, lock, release};
use crate::schedule::{Event, MOST_THREADS};
use crate::signals::Interruption;
use crate::state::{give_up, with};
use crate::system::{EAGAIN, EBUSY, EINTR, fail};
use crate::threads::exit_if_cancelled;
use crate::turns::{WaitEnd, caller, step, wake};

/// The start of glibc's `pthread_barrier_t`, whose counts run on from round to round.
#[repr(C)]
struct Barrier {
    arrived: c_uint,
    released: c_uint,
    parties: c_uint,
    _is_shared: c_int,
    left: c_uint,
}

const LAST_TO_ARRIVE: c_int = -1;

/// The pointers must be valid, here and below.
pub unsafe fn await_condition(condition: usize, mutex: *mut Mutex, deadline: Deadline) -> c_int {
    let site = caller();
    step(site);
    exit_if_cancelled();
    // SAFETY: the caller's promise.
    if let error @ 1.. = unsafe { release(mutex) } {
        return error;
    }
    with(|schedule| schedule.wake(Event::At(mutex.addr()), MOST_THREADS));
    let end = deadline.wait(site, Event::At(condition));
    // SAFETY: the caller's promise.
    unsafe { lock(site, mutex, Deadline::Never) };
    // A thread that is cancelled must not take with it a notice that was meant for any waiter.
    with(|schedule| schedule.thread().is_cancelled && schedule.wake(Event::At(condition), 1) > 0);
    exit_if_cancelled();
    end.err().unwrap_or(0)
}

/// Another thread can come in before a notice, which matters if no lock is held, and after it.
pub fn notify(address: usize, most: usize) -> usize {
    let site = caller();
    step(site);
    wake(site, Event::At(address), most)
}

/// glibc has the value in the first word too.
unsafe fn lower(semaphore: *mut c_uint, deadline: Deadline) -> c_int {
    let site = caller();
    step(site);
    loop {
        if !matches!(deadline, Deadline::Now) {
            exit_if_cancelled();
        }
        // SAFETY: the caller's promise.
        if unsafe { semaphore.replace((*semaphore).saturating_sub(1)) } > 0 {
            return 0;
        }
        match deadline.wait(site, Event::At(semaphore.addr())) {
            Ok(WaitEnd::Interrupted(Interruption::Fails)) => return fail(EINTR),
            Ok(_) => {}
            Err(EBUSY) => return fail(EAGAIN),
            Err(error) => return fail(error),
        }
    }
}

pub unsafe fn futex(
    word: *mut u32,
    operation: usize,
    value: u32,
    time: *const Timespec,
    bits: u32,
) -> isize {
    const COMMAND: usize = 0x7f;
    const WAIT: usize = 0;
    const WAKE: usize = 1;
    const WAIT_BITSET: usize = 9;
    const WAKE_BITSET: usize = 10;
    let command = operation & COMMAND;
    let deadline = match command {
        // The bits of the waiters are not kept, and a futex may wake one too many.
        WAKE_BITSET if bits != u32::MAX => return notify(word.addr(), MOST_THREADS) as isize,
        WAKE | WAKE_BITSET => return notify(word.addr(), value as usize) as isize,
        // SAFETY: the caller's promise.
        WAIT | WAIT_BITSET => match unsafe { Deadline::at(time) } {
            Deadline::At(span) if command == WAIT => Deadline::At(after(span)),
            deadline => deadline,
        },
        _ => give_up("it uses a futex for more than to wait and to wake"),
    };
    let site = caller();
    step(site);
    // SAFETY: the caller's promise.
    let is_unchanged = unsafe { *word } == value;
    let end = if is_unchanged { deadline.wait(site, Event::At(word.addr())) } else { Err(EAGAIN) };
    let error = match end {
        Ok(WaitEnd::Interrupted(Interruption::Fails)) => EINTR,
        end => end.err().unwrap_or(0),
    };
    fail(error) as isize
}

interpose! {
    fn pthread_cond_wait(condition: usize, mutex: *mut Mutex) -> c_int {
        await_condition(condition, mutex, Deadline::Never)
    }
    fn pthread_cond_timedwait(condition: usize, mutex: *mut Mutex, time: *const Timespec) -> c_int {
        await_condition(condition, mutex, Deadline::at(time))
    }
    fn pthread_cond_clockwait(condition: usize, mutex: *mut Mutex, clock: c_int, time: *const Timespec) -> c_int {
        await_condition(condition, mutex, Deadline::at(time))
    }
    fn pthread_cond_signal(condition: usize) -> c_int {
        notify(condition, 1);
        0
    }
    fn pthread_cond_broadcast(condition: usize) -> c_int {
        notify(condition, MOST_THREADS);
        0
    }

    fn sem_wait(semaphore: *mut c_uint) -> c_int { lower(semaphore, Deadline::Never) }
    fn sem_trywait(semaphore: *mut c_uint) -> c_int { lower(semaphore, Deadline::Now) }
    fn sem_timedwait(semaphore: *mut c_uint, time: *const Timespec) -> c_int {
        lower(semaphore, Deadline::at(time))
    }
    fn sem_clockwait(semaphore: *mut c_uint, clock: c_int, time: *const Timespec) -> c_int {
        lower(semaphore, Deadline::at(time))
    }
    fn sem_post(semaphore: *mut c_uint) -> c_int {
        *semaphore += 1;
        announce(caller(), semaphore)
    }

    fn pthread_barrier_wait(barrier: *mut Barrier) -> c_int {
        let site = caller();
        (*barrier).arrived += 1;
        let place = (*barrier).arrived;
        let is_last = place - (*barrier).released == (*barrier).parties;
        if is_last {
            (*barrier).released = place;
        } else {
            acquire(site, barrier, Deadline::Never, || (*barrier).released >= place);
        }
        (*barrier).left += 1;
        announce(site, barrier);
        if is_last { LAST_TO_ARRIVE } else { 0 }
    }
    // The first thread to leave may free the barrier while the others are still inside.
    fn pthread_barrier_destroy(barrier: *mut Barrier) -> c_int {
        acquire(caller(), barrier, Deadline::Never, || (*barrier).left == (*barrier).arrived)
    }
}
