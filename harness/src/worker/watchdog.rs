//! A thread that ends its worker when one call to the subject takes too much time or memory.
//!
//! It counts processor time and its own ticks, never the clock, so a busy or suspended machine
//! raises no alarm. It does not allocate, as the subject may hang with the allocator locked.
#![allow(unsafe_code)]

use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use super::shared_memory::{Page, Verdict};
use crate::limits;
use crate::platform::{Watched, are_all_threads_stuck};

const TICK: Duration = Duration::from_millis(4);
/// How long a call may sleep once another thread has panicked.
const SLEEP_AFTER_PANIC: Duration = Duration::from_millis(24);
/// Threads that take turns can each be seen asleep. So all must be, for this many ticks in a row, and
/// take next to no processor time in those.
const STUCK_TICKS: u32 = 4;
const STUCK_TIME: Duration = Duration::from_micros(100);
/// A call that has run out of time and also grown by this much is a runaway rather than a hang.
const NOTICEABLE_BYTES: u64 = 2 << 20;
const NOTICEABLE_BYTES_PER_CELL: u64 = 32;

/// How long the subject's thread gets to say where it is.
#[cfg(feature = "cli")]
const INQUIRY_TIME: Duration = Duration::from_millis(250);

/// For the thread that will call the subject.
pub(super) fn start(page: &'static Page) -> std::io::Result<()> {
    let watched = Watched::this_thread();
    let watch = move || {
        page.set_verdict(await_verdict(page, &watched));
        #[cfg(feature = "cli")]
        {
            super::fatal_signals::inquire();
            thread::sleep(INQUIRY_TIME);
        }
        // SAFETY: `_exit` runs nothing of this process, whose state is unknown.
        unsafe { libc::_exit(1) }
    };
    thread::Builder::new().name("watchdog".into()).spawn(watch).map(drop)
}

fn await_verdict(page: &Page, watched: &Watched) -> Verdict {
    let resident = || watched.resident_bytes().unwrap_or(0);
    loop {
        let beat = page.heartbeat.read();
        thread::sleep(TICK);
        if !beat.is_in_call() || page.heartbeat.read() != beat {
            continue;
        }
        let first_time = processor_time();
        let first_bytes = resident();
        let mut slept = Duration::ZERO;
        let mut stuck_since = None;
        loop {
            thread::sleep(TICK);
            let is_asleep = !watched.is_runnable();
            slept += if is_asleep { TICK } else { Duration::ZERO };
            let others_time = processor_time().saturating_sub(clock(libc::CLOCK_THREAD_CPUTIME_ID));
            stuck_since = (is_asleep && are_all_threads_stuck())
                .then(|| stuck_since.unwrap_or((slept, others_time)));
            let time = processor_time().saturating_sub(first_time);
            let bytes = resident().saturating_sub(first_bytes);
            if page.heartbeat.read() != beat {
                break;
            }
            let allowed = Duration::from_nanos(page.allowed_nanos.load(Relaxed));
            let has_grown = bytes
                > NOTICEABLE_BYTES + NOTICEABLE_BYTES_PER_CELL * page.case_cells.load(Relaxed);
            if bytes > page.allowed_bytes.load(Relaxed) || time > allowed && has_grown {
                return Verdict::Runaway;
            }
            if time > allowed {
                return Verdict::Spinning;
            }
            if slept > SLEEP_AFTER_PANIC && page.stray_panics.load(Relaxed) > 0 {
                return Verdict::Abandoned;
            }
            if let Some((first_slept, first_time)) = stuck_since
                && slept >= first_slept + TICK * STUCK_TICKS
                && page.stray_panics.load(Relaxed) == 0
            {
                if others_time.saturating_sub(first_time) < STUCK_TIME {
                    return Verdict::Deadlocked;
                }
                stuck_since = None;
            }
            if slept > allowed * limits::SLEEP_FACTOR {
                return Verdict::Asleep;
            }
        }
    }
}

fn processor_time() -> Duration {
    clock(libc::CLOCK_PROCESS_CPUTIME_ID)
}

fn clock(which: libc::clockid_t) -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is valid for the write.
    unsafe { libc::clock_gettime(which, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
