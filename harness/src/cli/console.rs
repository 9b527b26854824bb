//! Results on standard output, and progress on standard error.

use std::fmt::Display;
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};

/// Off a terminal, a line of progress comes this soon, and then ever more rarely down to the slowest.
const FIRST_LINE: Duration = Duration::from_secs(2);
const SLOWEST_LINES: Duration = Duration::from_secs(60);
const BAR_STEPS: u64 = 1000;

/// Prints a result and ends its line. A reader that has left is no error.
pub(super) fn print(text: impl Display) -> Result<()> {
    let mut stdout = BufWriter::new(io::stdout().lock());
    match writeln!(stdout, "{text}").and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

/// Tells the user something that is no result.
pub(super) fn note(text: impl Display) {
    _ = writeln!(io::stderr(), "{text}");
}

/// A bar on a terminal, and plain lines elsewhere.
pub(super) enum Meter {
    Bar(ProgressBar),
    Lines { started: Instant, due: Mutex<Duration> },
}

impl Meter {
    pub(super) fn new() -> Self {
        let bar = ProgressBar::new(BAR_STEPS);
        if !io::stderr().is_terminal() || bar.is_hidden() {
            return Self::Lines { started: Instant::now(), due: FIRST_LINE.into() };
        }
        let style =
            ProgressStyle::with_template("[{bar:12}] {wide_msg}").expect("the template is valid");
        Self::Bar(bar.with_style(style.progress_chars("=> ")))
    }

    /// `done` is from 0 to 1.
    pub(super) fn show(&self, done: f64, message: impl FnOnce() -> String) {
        match self {
            Self::Bar(bar) => {
                bar.set_position((done * BAR_STEPS as f64) as u64);
                bar.set_message(message());
            }
            Self::Lines { started, due } => {
                let elapsed = started.elapsed();
                let mut due = due.lock().unwrap_or_else(PoisonError::into_inner);
                if elapsed >= *due {
                    *due = elapsed + (elapsed / 2).clamp(FIRST_LINE, SLOWEST_LINES);
                    note(message());
                }
            }
        }
    }

    /// Runs `write` with the bar out of its way.
    pub(super) fn aside<R>(&self, write: impl FnOnce() -> R) -> R {
        match self {
            Self::Bar(bar) => bar.suspend(write),
            Self::Lines { .. } => write(),
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        if let Self::Bar(bar) = self {
            bar.finish_and_clear();
        }
    }
}

/// "45s", "12m05s" or "7h59m".
pub(super) fn clock(time: Duration) -> String {
    match time.as_secs_f64().ceil() as u64 {
        seconds @ ..60 => format!("{seconds}s"),
        seconds @ ..3600 => format!("{}m{:02}s", seconds / 60, seconds % 60),
        seconds => format!("{}h{:02}m", seconds / 3600, seconds / 60 % 60),
    }
}
