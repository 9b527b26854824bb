//! Running a command to its end, within limits on its time and memory.

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::process::{Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use crate::limits;
use crate::worker::child::{Owned, leave_no_core};

/// The processes are looked at this often. They are asked whether they have ended more often than that.
const LOOK: Duration = Duration::from_millis(50);
const LONGEST_NAP: Duration = Duration::from_millis(2);
/// /proc counts time in these, and memory in pages of at least this size.
const CLOCK_TICK: Duration = Duration::from_millis(10);
const PAGE_BYTES: u64 = 4096;
/// So much of the output is read. A process that prints far more counts as out of memory.
const READ_BYTES: u64 = 1 << 20;
const MOST_OUTPUT_BYTES: u64 = 256 << 20;

pub(super) enum End {
    Exit(ExitStatus),
    OutOfTime,
    OutOfMemory,
}

pub(super) struct Ran {
    pub(super) end: End,
    pub(super) output: String,
}

/// `time` is processor time, so that a busy machine raises no alarm. `None` if it was told to stop.
pub(super) fn run(
    command: &mut Command,
    time: Duration,
    must_stop: &dyn Fn() -> bool,
) -> io::Result<Option<Ran>> {
    let mut output = tempfile::tempfile()?;
    leave_no_core(
        command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output.try_clone()?),
    );
    let mut child = Owned::spawn(command)?;
    let started = Instant::now();
    let mut looked = started;
    let mut slept = Duration::ZERO;
    let end = loop {
        if let Some(status) = child.try_wait()? {
            break End::Exit(status);
        }
        thread::sleep((started.elapsed() / 16).min(LONGEST_NAP));
        if looked.elapsed() < LOOK {
            continue;
        }
        if must_stop() {
            return Ok(None);
        }
        looked = Instant::now();
        let usage = Usage::of(child.id());
        slept += if usage.is_running { Duration::ZERO } else { LOOK };
        if usage.bytes > limits::SCRIPT_BYTES || output.metadata()?.len() > MOST_OUTPUT_BYTES {
            break End::OutOfMemory;
        }
        if usage.time > time || slept > time {
            break End::OutOfTime;
        }
    };
    child.end()?;
    Ok(Some(Ran { end, output: read(&mut output)? }))
}

/// The start and the end of it.
fn read(output: &mut File) -> io::Result<String> {
    let mut bytes = Vec::new();
    output.rewind()?;
    output.take(READ_BYTES).read_to_end(&mut bytes)?;
    output.seek(io::SeekFrom::Start(
        output.metadata()?.len().saturating_sub(READ_BYTES).max(bytes.len() as u64),
    ))?;
    output.take(READ_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

#[derive(Default)]
struct Usage {
    time: Duration,
    bytes: u64,
    is_running: bool,
}

impl Usage {
    /// With the children of its first thread, as the command may be a wrapper.
    fn of(process: u32) -> Self {
        let mut usage = Self::default();
        let mut unseen = vec![process];
        while let Some(process) = unseen.pop() {
            let read = |file: &str| {
                fs::read_to_string(format!("/proc/{process}/{file}")).unwrap_or_default()
            };
            let stat = read("stat");
            let fields: Vec<&str> =
                stat.rsplit(')').next().unwrap_or_default().split_whitespace().collect();
            let number =
                |at: usize| fields.get(at).and_then(|field| field.parse::<u32>().ok()).unwrap_or(0);
            usage.is_running |= fields.first().is_some_and(|state| ["R", "D", "T"].contains(state));
            usage.time += CLOCK_TICK * (11..=14).map(number).sum::<u32>();
            usage.bytes += PAGE_BYTES * u64::from(number(21));
            unseen.extend(
                read(&format!("task/{process}/children"))
                    .split_whitespace()
                    .filter_map(|child| child.parse::<u32>().ok()),
            );
        }
        usage
    }
}
