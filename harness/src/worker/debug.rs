//! Running cases in the very process that a debugger has started, which stops at the first failure.
//!
//! The scheduler and the sanitizers must be preloaded, so the program first starts again in its own place.
#![allow(unsafe_code)]

use std::convert::Infallible;
use std::fmt::Display;
use std::fs::File;
use std::io::Seek;
use std::os::fd::{AsRawFd, FromRawFd, RawFd};
use std::os::unix::process::CommandExt;
use std::{env, panic, process};

use anyhow::{Context, Result, anyhow, bail};
use serde::{Deserialize, Serialize};

use super::parent::preload::keep_through_exec;
use super::parent::{Launch, Linkage, child};
use super::protocol::{self, Selector};
use super::scheduled::Scheduler;
use crate::case::{Case, Names};
use crate::check::Failure;
use crate::check::reports::PhaseNotes;
use crate::coverage::Reach;
use crate::platform::memory_file;
use crate::run::{CRASH_RECORD, CrashRecord, Monitor};
use crate::subject::{Heartbeat, Subject};

/// Holds the descriptor of the file with the orders.
const ORDERS_VARIABLE: &str = "GCDIFF_DEBUG_ORDERS";

#[derive(Serialize, Deserialize)]
struct Orders {
    subject: Selector,
    /// Each in the fuzzer's encoding.
    cases: Vec<(Vec<u8>, Names)>,
    rounds: u64,
}

/// Returns only if the program cannot start again.
pub(crate) fn start(
    (launch, linkage): (Launch, &Linkage),
    subject: Selector,
    cases: &[Case],
    rounds: u64,
) -> Result<Infallible> {
    let cases = cases.iter().map(|case| (case.to_bytes(), case.names())).collect();
    let mut file = memory_file(c"gcdiff-orders")?;
    protocol::send(&mut file, &Orders { subject, cases, rounds }, &[])?;
    file.rewind()?;
    keep_through_exec(&file)?;
    let mut command = Launch { replaces_this_process: true, ..launch }.command(linkage)?;
    child::limit_stack(&mut command);
    Err(command.env(ORDERS_VARIABLE, file.as_raw_fd().to_string()).exec())
        .context("cannot start again")
}

/// `None` unless [`start`] has started this program. Otherwise it returns if the cases pass.
pub(crate) fn carry_out(offered: &[Subject]) -> Option<Result<()>> {
    let descriptor: RawFd = env::var(ORDERS_VARIABLE).ok()?.parse().ok()?;
    // SAFETY: `start` has left the descriptor for this program to own.
    Some(run(unsafe { File::from_raw_fd(descriptor) }, offered))
}

fn run(mut file: File, offered: &[Subject]) -> Result<()> {
    let (Orders { subject, cases, rounds }, _) = protocol::receive(&mut file)?;
    let decode = |(bytes, names): (Vec<u8>, Names)| Ok(Case::from_bytes(&bytes)?.named(names));
    let cases = cases.into_iter().map(decode).collect::<Result<Vec<Case>>>()?;
    let scheduler = Scheduler::find();
    let subject = subject.load(offered).map_err(|cause| anyhow!(cause))?;
    if let Some((program, scheduler)) = cases.first().and_then(Case::with_threads).zip(scheduler) {
        let Err(error) = scheduler.run_here(&subject, program);
        return Err(error.into());
    }
    _ = CRASH_RECORD.set(&AtPanic);
    for case in (0..rounds).flat_map(|_| &cases) {
        match subject.run(case, &mut Monitor::new(&Heartbeat::default(), &mut Reach::default())) {
            Ok(()) => {}
            Err(Failure::Diverged(divergence)) => stop_at(divergence),
            Err(unfitness) => bail!(unfitness),
        }
    }
    say_passed();
    Ok(())
}

/// A debugger stops here, with the heap as the failure has left it.
pub(super) fn stop_at(failure: impl Display) -> ! {
    eprintln!("{failure}");
    process::abort()
}

pub(super) fn say_passed() {
    println!("It passed.");
}

/// Stops before a panic unwinds the subject's frames.
struct AtPanic;

impl CrashRecord for AtPanic {
    fn save_notes(&self, _: &PhaseNotes) {}

    fn record_panic(&self, panic: &panic::PanicHookInfo, _: bool) {
        stop_at(panic)
    }
}
