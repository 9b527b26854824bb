//! A thread that ends its worker when one call to the subject takes too much time or memory.
//!
//! It counts processor time and its own ticks, never the clock, so a busy or suspended machine
//! raises no alarm. It does not allocate, as the subject may hang with the allocator locked.
#![allow(unsafe_code)]

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use super::deadlock;
use super::shared_memory::{Page, Verdict};
use crate::limits;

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
    let [statm, stat] =
        ["/proc/self/statm", "/proc/thread-self/stat"].map(|path| File::open(path).ok());
    let watch = move || {
        let resident = || statm.as_ref().and_then(resident_bytes).unwrap_or(0);
        page.set_verdict(await_verdict(page, resident, || stat.as_ref().is_some_and(is_runnable)));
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

fn await_verdict(
    page: &Page,
    resident: impl Fn() -> u64,
    is_runnable: impl Fn() -> bool,
) -> Verdict {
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
            let is_asleep = !is_runnable();
            slept += if is_asleep { TICK } else { Duration::ZERO };
            let others_time = processor_time().saturating_sub(clock(libc::CLOCK_THREAD_CPUTIME_ID));
            stuck_since = (is_asleep && deadlock::are_all_threads_stuck())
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

/// A thread that waits only for a processor is not asleep.
fn is_runnable(stat: &File) -> bool {
    let mut text = [0; 64];
    let len = stat.read_at(&mut text, 0).unwrap_or(0);
    text[..len].rsplit(|&byte| byte == b')').next().is_some_and(|rest| rest.starts_with(b" R"))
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

fn resident_bytes(statm: &File) -> Option<u64> {
    let mut text = [0; 128];
    let len = statm.read_at(&mut text, 0).ok()?;
    let pages: u64 = str::from_utf8(&text[..len]).ok()?.split(' ').nth(1)?.parse().ok()?;
    // SAFETY: it takes and returns plain numbers.
    Some(pages * unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as u64)
}
