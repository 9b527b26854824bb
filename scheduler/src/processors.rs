//! The processors that a case sees. There are always four, so a collector that sizes its pool by them has helpers,
//! and has as many on any machine. The case really runs on one, and stays there.

use std::ffi::{c_int, c_long};

use crate::state::with;

const PROCESSORS: usize = 4;

/// `set` must have this many bytes.
unsafe fn fill(bytes: usize, set: *mut u8) -> c_int {
    // SAFETY: the caller's promise.
    let set = unsafe { std::slice::from_raw_parts_mut(set, bytes) };
    set.fill(0);
    if let Some(first) = set.first_mut() {
        *first = (1 << PROCESSORS) - 1;
    }
    0
}

interpose! {
    fn sched_getaffinity(task: c_int, bytes: usize, set: *mut u8) -> c_int { fill(bytes, set) }
    fn pthread_getaffinity_np(handle: usize, bytes: usize, set: *mut u8) -> c_int { fill(bytes, set) }
    fn sched_setaffinity(task: c_int, bytes: usize, set: usize) -> c_int { 0 }
    fn pthread_setaffinity_np(handle: usize, bytes: usize, set: usize) -> c_int { 0 }
    fn sched_getcpu() -> c_int { with(|schedule| schedule.running % PROCESSORS) as c_int }
    fn get_nprocs() -> c_int { PROCESSORS as c_int }
    fn get_nprocs_conf() -> c_int { PROCESSORS as c_int }
    fn sysconf(name: c_int) -> c_long {
        const CONFIGURED: c_int = 83;
        const ONLINE: c_int = 84;
        match name {
            CONFIGURED | ONLINE => PROCESSORS as c_long,
            _ => real!(sysconf: fn(c_int) -> c_long)(name),
        }
    }
}
