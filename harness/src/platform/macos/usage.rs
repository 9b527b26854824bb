//! What another process has used, as libproc tells it.

use std::ffi::c_int;
use std::mem;
use std::time::Duration;

use super::task_of;
use crate::platform::Usage;

/// The children of one process that are looked at.
const MOST_CHILDREN: usize = 1024;

unsafe extern "C" {
    /// Gives the nanoseconds in a tick, as a numerator and a denominator.
    safe fn mach_timebase_info(fraction: &mut [u32; 2]) -> c_int;
}

impl Usage {
    pub(crate) fn of(process: u32) -> Self {
        let mut usage = Self::default();
        let mut unseen = vec![process as libc::pid_t];
        while let Some(process) = unseen.pop() {
            usage.time += processor_time(process);
            if let Some(task) = task_of(process) {
                usage.resident_bytes += task.pti_resident_size;
                usage.is_running |= task.pti_numrunning > 0;
            }
            unseen.extend(children(process));
        }
        usage
    }
}

/// With that of the children which it has reaped.
fn processor_time(process: libc::pid_t) -> Duration {
    // SAFETY: zeros are valid for the structure, which is the one that this flavor writes.
    let used = unsafe {
        let mut used: libc::rusage_info_v2 = mem::zeroed();
        libc::proc_pid_rusage(process, libc::RUSAGE_INFO_V2, (&raw mut used).cast());
        used
    };
    let ticks = used.ri_user_time
        + used.ri_system_time
        + used.ri_child_user_time
        + used.ri_child_system_time;
    let mut fraction = [1, 1];
    mach_timebase_info(&mut fraction);
    let [numerator, denominator] = fraction.map(u64::from);
    Duration::from_nanos(ticks.saturating_mul(numerator) / denominator.max(1))
}

fn children(process: libc::pid_t) -> impl Iterator<Item = libc::pid_t> {
    let mut children = [0; MOST_CHILDREN];
    let bytes = size_of_val(&children) as c_int;
    // SAFETY: the buffer is as large as the call is told.
    unsafe { libc::proc_listchildpids(process, children.as_mut_ptr().cast(), bytes) };
    children.into_iter().filter(|&child| child > 0)
}
