//! Calls that the scheduler cannot take over. Each would run code out of turn, or time out because the other threads
//! stand still, so it ends the case as a limit.

use std::ffi::c_int;

use crate::clock::{MILLISECOND, Timespec, Timeval, after, sleep_until};
use crate::schedule::Time;
use crate::state::give_up;
use crate::system::{EINTR, fail};

macro_rules! refuse {
    ($($name:ident)*) => {
        interpose! {$(
            // None takes more than these, and a register that a caller has not set is only passed on.
            fn $name(a: usize, b: usize, c: usize, d: usize, e: usize, f: usize, g: usize) -> usize {
                give_up(concat!("it calls `", stringify!($name), "`, which the scheduler does not replace"))
            }
        )*}
    };
}

refuse!(clone fork posix_spawn posix_spawnp system timer_create mq_notify);
refuse!(aio_read aio_write aio_fsync lio_listio getaddrinfo_a);

/// A wait on no files is a sleep. Any other passes if `look`, which does not block, finds a file that is ready.
fn await_files(has_files: bool, span: Option<Time>, look: impl FnOnce() -> c_int) -> c_int {
    if !has_files {
        return sleep_until(after(span.unwrap_or(Time::MAX))).map_or_else(|_| fail(EINTR), |()| 0);
    }
    match look() {
        0 if span != Some(0) => give_up("a thread waits for a file, in `poll` or the like"),
        ready => ready,
    }
}

fn milliseconds(span: c_int) -> Option<Time> {
    Time::try_from(span).ok().map(|span| span * MILLISECOND)
}

interpose! {
    pub fn poll(files: usize, count: usize, span: c_int) -> c_int {
        await_files(count > 0, milliseconds(span), || real!(poll: fn(usize, usize, c_int) -> c_int)(files, count, 0))
    }
    fn ppoll(files: usize, count: usize, span: *const Timespec, mask: usize) -> c_int {
        await_files(count > 0, span.as_ref().map(Timespec::time), || poll(files, count, 0))
    }
    pub fn select(count: c_int, reads: usize, writes: usize, errors: usize, span: *mut Timeval) -> c_int {
        await_files(count > 0, span.as_ref().map(Timeval::time), || {
            real!(select: fn(c_int, usize, usize, usize, &mut Timeval) -> c_int)(count, reads, writes, errors, &mut Timeval::of(0))
        })
    }
    fn pselect(count: c_int, reads: usize, writes: usize, errors: usize, span: *const Timespec, mask: usize) -> c_int {
        await_files(count > 0, span.as_ref().map(Timespec::time), || select(count, reads, writes, errors, &mut Timeval::of(0)))
    }
    pub fn epoll_wait(set: c_int, events: usize, most: c_int, span: c_int) -> c_int {
        await_files(true, milliseconds(span), || real!(epoll_wait: fn(c_int, usize, c_int, c_int) -> c_int)(set, events, most, 0))
    }
    fn epoll_pwait(set: c_int, events: usize, most: c_int, span: c_int, mask: usize) -> c_int {
        epoll_wait(set, events, most, span)
    }
}
