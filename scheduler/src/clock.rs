//! Time, which is a counter, and random bytes, which are fixed.

use std::ffi::{c_int, c_uint};

use crate::policy::mix;
use crate::schedule::{Event, Reason, SECOND, Time};
use crate::state::with;
use crate::system::{EINTR, fail};
use crate::threads::exit_if_cancelled;
use crate::turns::{WaitEnd, caller, point, wait};

pub const MICROSECOND: Time = 1000;
pub const MILLISECOND: Time = 1000 * MICROSECOND;

/// A `timespec` counts its fraction in units of 1 ns, and a `timeval` in units of 1,000.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct CTime<const UNIT: Time> {
    seconds: i64,
    fraction: i64,
}

pub type Timespec = CTime<1>;
pub type Timeval = CTime<MICROSECOND>;

impl<const UNIT: Time> CTime<UNIT> {
    pub fn of(time: Time) -> Self {
        Self { seconds: (time / SECOND) as i64, fraction: (time % SECOND / UNIT) as i64 }
    }

    /// A time before 0 has passed, as 0 has.
    pub fn time(&self) -> Time {
        let time = i128::from(self.seconds) * i128::from(SECOND)
            + i128::from(self.fraction) * i128::from(UNIT);
        time.clamp(0, Time::MAX.into()) as Time
    }
}

/// Each reading is later than the one before, so a loop that waits for a time ends.
fn read_clock() -> Time {
    with(|schedule| {
        schedule.now += MICROSECOND;
        schedule.now
    })
}

pub fn after(span: Time) -> Time {
    with(|schedule| schedule.now.saturating_add(span))
}

/// The error is the time that was left when a signal's handler ran.
pub fn sleep_until(deadline: Time) -> Result<(), Time> {
    let site = caller();
    loop {
        exit_if_cancelled();
        match wait(site, Event::Nothing, Some(deadline)) {
            WaitEnd::TimedOut => return Ok(()),
            WaitEnd::Interrupted(_) => return Err(deadline.saturating_sub(after(0))),
            WaitEnd::Woken => {}
        }
    }
}

/// Returns 0 or the error. `left` must be valid or null.
pub unsafe fn sleep_and_tell(deadline: Time, left: *mut Timespec) -> c_int {
    let Err(time) = sleep_until(deadline) else { return 0 };
    // SAFETY: the caller's promise.
    if let Some(left) = unsafe { left.as_mut() } {
        *left = Timespec::of(time);
    }
    EINTR
}

pub fn yield_turn() -> c_int {
    point(caller(), Reason::Yield);
    0
}

/// Hash tables are seeded from these, and their order can decide the order of tracing.
pub unsafe fn fill_with_fixed_bytes(bytes: *mut u8, len: usize) -> isize {
    // SAFETY: the caller gives that many.
    (0..len).for_each(|at| unsafe { *bytes.add(at) = mix(at as u64 + 1) as u8 });
    len as isize
}

interpose! {
    pub fn clock_gettime(clock: c_int, time: *mut Timespec) -> c_int {
        *time = Timespec::of(read_clock());
        0
    }
    fn timespec_get(time: *mut Timespec, base: c_int) -> c_int {
        *time = Timespec::of(read_clock());
        base
    }
    fn gettimeofday(time: *mut Timeval, zone: usize) -> c_int {
        if let Some(time) = time.as_mut() {
            *time = Timeval::of(read_clock());
        }
        0
    }
    fn time(copy: *mut u64) -> u64 {
        let seconds = read_clock() / SECOND;
        if let Some(copy) = copy.as_mut() {
            *copy = seconds;
        }
        seconds
    }
    fn clock() -> u64 { read_clock() / MICROSECOND }

    fn sched_yield() -> c_int { yield_turn() }
    fn sleep(seconds: c_uint) -> c_int {
        sleep_until(after(Time::from(seconds) * SECOND)).err().map_or(0, |left| (left / SECOND) as c_int)
    }
    fn usleep(microseconds: c_uint) -> c_int {
        sleep_until(after(Time::from(microseconds) * MICROSECOND)).map_or_else(|_| fail(EINTR), |()| 0)
    }
    pub fn nanosleep(span: *const Timespec, left: *mut Timespec) -> c_int {
        fail(sleep_and_tell(after((*span).time()), left))
    }
    fn clock_nanosleep(clock: c_int, is_deadline: c_int, time: *const Timespec, left: *mut Timespec) -> c_int {
        match is_deadline {
            0 => sleep_and_tell(after((*time).time()), left),
            _ => sleep_and_tell((*time).time(), std::ptr::null_mut()),
        }
    }

    fn getrandom(bytes: *mut u8, len: usize, flags: c_uint) -> isize { fill_with_fixed_bytes(bytes, len) }
}
