//! Time, which is a counter, and random bytes, which are fixed.

use std::ffi::{c_int, c_uint};

use crate::policy::mix;
use crate::turns::{Reason, caller, point, state};

const SECOND: u64 = 1_000_000_000;
const MICROSECOND: u64 = 1000;

/// `timespec`, or with microseconds, `timeval`.
#[repr(C)]
pub struct Time {
    seconds: u64,
    fraction: u64,
}

impl Time {
    pub fn nanoseconds(&self) -> u64 {
        self.seconds.saturating_mul(SECOND).saturating_add(self.fraction)
    }
}

/// Each reading is later than the one before, so a loop that waits for a time ends.
fn read_clock() -> u64 {
    state().now += MICROSECOND;
    state().now
}

/// Whoever sleeps is waiting for another thread, so it yields.
fn sleep_for(nanoseconds: u64) -> c_int {
    state().now = state().now.saturating_add(nanoseconds.min(3600 * SECOND));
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
    fn clock_gettime(clock: c_int, time: *mut Time) -> c_int {
        let now = read_clock();
        *time = Time { seconds: now / SECOND, fraction: now % SECOND };
        0
    }
    fn gettimeofday(time: *mut Time, zone: usize) -> c_int {
        let now = read_clock();
        if let Some(time) = time.as_mut() {
            *time = Time { seconds: now / SECOND, fraction: now % SECOND / MICROSECOND };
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

    fn sched_yield() -> c_int { sleep_for(0) }
    fn sleep(seconds: c_uint) -> c_int { sleep_for(u64::from(seconds) * SECOND) }
    fn usleep(microseconds: c_uint) -> c_int { sleep_for(u64::from(microseconds) * MICROSECOND) }
    fn nanosleep(time: *const Time, left: usize) -> c_int { sleep_for((*time).nanoseconds()) }
    fn clock_nanosleep(clock: c_int, is_deadline: c_int, time: *const Time, left: usize) -> c_int {
        sleep_for((*time).nanoseconds().saturating_sub(if is_deadline == 0 { 0 } else { state().now }))
    }

    fn getrandom(bytes: *mut u8, len: usize, flags: c_uint) -> isize { fill_with_fixed_bytes(bytes, len) }
}
