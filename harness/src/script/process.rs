//! Running a command to its end, within limits on its time and memory.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::process::{Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anstream::adapter::strip_str;

use crate::limits;
use crate::platform::Usage;
use crate::worker::parent::child::{Owned, leave_no_core};

/// The processes are looked at this often. They are asked whether they have ended more often than that.
const LOOK: Duration = Duration::from_millis(50);
const LONGEST_NAP: Duration = Duration::from_millis(2);
/// A process that has used this much more processor time has woken, and not just served a timer.
const WAKEFUL_TIME: Duration = Duration::from_millis(100);
/// So much of the output is read. A process that prints far more counts as out of memory.
const READ_BYTES: u64 = 4 << 20;
const MOST_OUTPUT_BYTES: u64 = 256 << 20;

pub(super) enum End {
    Exit(ExitStatus),
    OutOfTime,
    Asleep,
    OutOfMemory,
}

pub(super) struct Ran {
    pub(super) end: End,
    pub(super) output: String,
}

/// Neither is the time on the clock, so a busy machine raises no alarm.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    /// Processor time. All its sleep together may be as long.
    pub(super) time: Duration,
    /// For how long all its threads may sleep at a stretch, with no output.
    pub(super) sleep: Duration,
    /// The processor time that it may use with no output, once it has printed anything.
    pub(super) silence: Duration,
}

impl Allowance {
    pub(super) fn new(time: Duration, sleep: Duration) -> Self {
        Self { time, sleep, silence: time }
    }

    /// It may not be silent for longer, whether it runs or sleeps.
    pub(super) fn with_silence(self, silence: Duration) -> Self {
        Self { sleep: self.sleep.min(silence * limits::SLEEP_FACTOR), silence, ..self }
    }
}

/// How much a process had printed, run and slept when it was last seen to be awake.
#[derive(Default)]
struct SignOfLife {
    printed: u64,
    time: Duration,
    slept: Duration,
}

/// `None` if it was told to stop.
pub(super) fn run(
    command: &mut Command,
    Allowance { time, sleep, silence }: Allowance,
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
    let mut awake = SignOfLife::default();
    let mut last_output = (0, Duration::ZERO);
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
        let printed = output.metadata()?.len();
        if printed > awake.printed || usage.time > awake.time + WAKEFUL_TIME {
            awake = SignOfLife { printed, time: usage.time, slept };
        }
        if usage.resident_bytes > limits::SCRIPT_BYTES || printed > MOST_OUTPUT_BYTES {
            break End::OutOfMemory;
        }
        if printed > last_output.0 || printed == 0 {
            last_output = (printed, usage.time);
        }
        if usage.time > time || usage.time > last_output.1 + silence {
            break End::OutOfTime;
        }
        if slept > time || slept > awake.slept + sleep {
            break End::Asleep;
        }
    };
    child.end()?;
    Ok(Some(Ran { end, output: read(&mut output)? }))
}

/// The start and the end of it, without the codes that colour a terminal.
fn read(output: &mut File) -> io::Result<String> {
    let mut bytes = Vec::new();
    output.rewind()?;
    output.take(READ_BYTES).read_to_end(&mut bytes)?;
    output.seek(io::SeekFrom::Start(
        output.metadata()?.len().saturating_sub(READ_BYTES).max(bytes.len() as u64),
    ))?;
    output.take(READ_BYTES).read_to_end(&mut bytes)?;
    let text = String::from_utf8_lossy(&bytes);
    // Line by line, as a code that never ends would swallow all that follows.
    Ok(text.split('\n').map(|line| strip_str(line).to_string()).collect::<Vec<_>>().join("\n"))
}
