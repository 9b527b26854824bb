//! `syscall`, through which Rust's locks come, and any call for which an older glibc had no function.

use std::ffi::c_int;

use crate::clock::{clock_gettime, fill_with_fixed_bytes, nanosleep, yield_turn};
use crate::signals::{Signal, send_to_process, send_to_task};
use crate::state::give_up;
use crate::system::{self, fail};
use crate::waits::futex;

const SCHED_YIELD: usize = 24;
const NANOSLEEP: usize = 35;
const KILL: usize = 62;
const TKILL: usize = 200;
const CLOCK_GETTIME: usize = 228;
const TGKILL: usize = 234;
const GETRANDOM: usize = 318;
/// `setitimer`, `clone`, `fork`, `exit`, `rt_sigqueueinfo`, `timer_create`, `rt_tgsigqueueinfo`, `clone3` and
/// `futex_waitv`.
const UNSCHEDULED: [usize; 9] = [38, 56, 57, 60, 129, 222, 297, 435, 449];

interpose! {
    // On x86-64, variable arguments are passed as fixed ones are.
    fn syscall(number: usize, a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> isize {
        match number {
            system::FUTEX => futex(a as *mut u32, b, c as u32, d as *const _, f as u32),
            GETRANDOM => fill_with_fixed_bytes(a as *mut u8, b),
            SCHED_YIELD => yield_turn() as isize,
            NANOSLEEP => nanosleep(a as *const _, b as *mut _) as isize,
            CLOCK_GETTIME => clock_gettime(a as c_int, b as *mut _) as isize,
            KILL => send_to_process(a as c_int, Signal { number: b as c_int, value: None }) as isize,
            TKILL => send_to_task(a as c_int, b as c_int) as isize,
            TGKILL => send_to_task(b as c_int, c as c_int) as isize,
            _ if UNSCHEDULED.contains(&number) => {
                give_up("it starts or ends a thread, or sets a timer, by a raw system call")
            }
            _ => match system::call(number, [a, b, c, d, e, f]) {
                error @ -4095..0 => fail(-error as c_int) as isize,
                result => result,
            },
        }
    }
}
