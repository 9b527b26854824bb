//! What a case's process has told its worker, and the verdict that follows from that.

use std::collections::{BTreeMap, BTreeSet};
use std::process::ExitStatus;
use std::sync::atomic::Ordering::Relaxed;

use super::alarm::Stuck;
use super::forked::Notice;
use super::protocol::{FIRST_COLLECTOR_THREAD, Log, Stall};
use crate::case::program::Program;
use crate::check::message::without_numbers;
use crate::check::{Cause, Divergence, NotRun, Outcome, Violation};
use crate::run::threads::Ending;
use crate::subject::Phase;
use crate::worker::parent::exit_cause;
use crate::worker::parent::stack::Stack;
use crate::worker::shared_memory::Page;

#[derive(Default)]
pub(super) struct Told {
    pub(super) ending: Option<Ending>,
    /// Its message, its place and its stack.
    first_panic: Option<(String, String, Stack)>,
    /// For each thread of a stall, its number and its statement.
    stacks: Vec<(u32, u32, Stack)>,
    stall: Option<Stall>,
    pub(super) stuck: Option<Stuck>,
    /// By the index of the departure.
    pub(super) stops: Vec<(usize, Stack)>,
    pub(super) thread_names: BTreeMap<u32, String>,
}

impl Told {
    pub(super) fn is_all(&self) -> bool {
        self.ending.is_some() || self.stall.is_some() || self.stuck.is_some()
    }

    pub(super) fn hear(&mut self, notice: Notice, frames: &[u8], log: &Log) {
        let stack = Stack::read(frames);
        match notice {
            Notice::Stack { thread, .. } | Notice::Switch { thread, .. } => {
                self.name(thread, &stack)
            }
            _ => self.name(log.thread.load(Relaxed), &stack),
        }
        match notice {
            Notice::Ended(Ending::Misreported(mut divergence)) => {
                divergence.backtrace = stack.lines();
                let reporter = stack.callers(false).next();
                divergence.origin = reporter.map(|frame| frame.function.clone());
                divergence.place = reporter.map(ToString::to_string).unwrap_or_default();
                self.ending = Some(Ending::Diverged(divergence));
            }
            Notice::Ended(ending) => self.ending = Some(ending),
            Notice::Panic { message, place } => {
                _ = self.first_panic.get_or_insert((message, place, stack))
            }
            Notice::Stack { thread, statement } => self.stacks.push((thread, statement, stack)),
            Notice::Switch { departure, .. } => {
                self.stops.extend(departure.map(|departure| (departure, stack)))
            }
            Notice::Deadlock => self.stall = Some(Stall::Deadlock),
            Notice::Livelock => self.stall = Some(Stall::Livelock),
        }
    }

    fn name(&mut self, thread: u32, stack: &Stack) {
        if let Some(start) = stack.start().filter(|_| thread >= FIRST_COLLECTOR_THREAD) {
            self.thread_names.entry(thread).or_insert(start);
        }
    }

    /// The process has ended with `status`, after it printed `output`. The page has the stack of any crash.
    pub(super) fn judge(
        &mut self,
        (name, program): (&str, &Program),
        (page, log): (&Page, &Log),
        status: ExitStatus,
        output: &str,
    ) -> Outcome {
        if let Some(cause) = limit_met(log) {
            return Outcome::NotRun(NotRun::Limit(cause));
        }
        if let Some(Ending::Passed(_)) = self.ending {
            return Outcome::Passed;
        }
        let of_call =
            |kind, found: &str| Divergence::of_call(name, Phase::Threads, kind, found.into());
        let placed = |mut divergence, stack: &Stack| {
            exit_cause::place(&mut divergence, stack);
            divergence
        };
        let last_stack = Stack::read(&page.stack.get());
        let thread = log.thread.load(Relaxed);
        self.name(thread, &last_stack);
        let divergence = match &*self {
            // Whatever else went wrong may follow from it.
            Self { first_panic: Some((message, place, stack)), .. } => {
                let panic = of_call(Violation::Panic, &format!("a panic: {message}"));
                placed(
                    Divergence {
                        place: place.clone(),
                        message: Some(without_numbers(message)),
                        ..panic
                    },
                    stack,
                )
            }
            Self { ending: Some(Ending::Diverged(divergence)), .. } => (**divergence).clone(),
            &Self { stall: Some(stall), .. } => {
                let cause =
                    if stall == Stall::Deadlock { Cause::Deadlock } else { Cause::Livelock };
                self.with_stacks(Divergence {
                    cause,
                    ..of_call(Violation::Hang, stall_text(stall))
                })
            }
            Self { stuck: Some(Stuck::Alone), .. } => placed(
                of_call(Violation::Hang, "it was still running when its time was up"),
                &last_stack,
            ),
            &Self { stuck: Some(stuck), .. } => {
                let frames = last_stack.lines();
                let links = [", in ", ", from ", ", from "].iter().zip(&frames);
                let place: String = links.map(|(link, frame)| format!("{link}{frame}")).collect();
                let verb = if stuck == Stuck::Asleep { "waits" } else { "spins" };
                return Outcome::NotRun(NotRun::Limit(format!(
                    "a thread {verb} where the scheduler cannot switch{place}"
                )));
            }
            Self { .. } => {
                let has_overflowed = page.has_overflowed.load(Relaxed) != 0;
                let ending = exit_cause::Ending { verdict: None, has_overflowed };
                placed(exit_cause::cause(name, Phase::Threads, ending, status, output), &last_stack)
            }
        };
        let statement = Some(whereabouts(program, log) + &self.start_of(thread));
        Outcome::Failed(Divergence { statement, during: skipped_time(log), ..divergence }.into())
    }

    /// What follows the number of a thread that has a name.
    fn start_of(&self, thread: u32) -> String {
        self.thread_names.get(&thread).map_or(String::new(), |name| format!(" ({name})"))
    }

    /// Its place is where the threads of the program are stuck.
    fn with_stacks(&self, mut divergence: Divergence) -> Divergence {
        let mut sorted: Vec<_> = self.stacks.iter().collect();
        sorted.sort_by_key(|(thread, ..)| thread);
        let mut functions = BTreeSet::new();
        for &(thread, statement, ref stack) in sorted {
            let (name, start) = (thread_name(thread), self.start_of(thread));
            divergence.backtrace.push(format!("{name}{start}, in statement {statement}:"));
            let mut frames = stack.lines();
            // The same frames start every thread.
            while frames.pop_if(|frame| frame.starts_with("libc.so")).is_some() {}
            if frames.is_empty() {
                divergence.backtrace.push("  waits for another thread to end".into());
            }
            divergence.backtrace.extend(frames.iter().map(|frame| format!("  {frame}")));
            let innermost = stack.callers(false).next().filter(|_| thread < FIRST_COLLECTOR_THREAD);
            functions.extend(innermost.map(|frame| frame.function.clone()));
        }
        Divergence { place: Vec::from_iter(functions).join(" and "), ..divergence }
    }
}

pub(super) fn stall_text(stall: Stall) -> &'static str {
    match stall {
        Stall::Deadlock => "a deadlock: every thread waits, with nothing to wake them",
        Stall::Livelock => "a livelock: its threads run on, and no call returns",
    }
}

fn limit_met(log: &Log) -> Option<String> {
    let bytes = log.limit.iter().map(|byte| byte.load(Relaxed)).take_while(|&byte| byte != 0);
    Some(bytes.map(char::from).collect::<String>()).filter(|cause| !cause.is_empty())
}

/// A guard against threads that are slow to stop may fire for no other reason.
fn skipped_time(log: &Log) -> Option<String> {
    let milliseconds = log.skipped_nanos.load(Relaxed) / 1_000_000;
    (milliseconds > 0).then(|| {
        format!("a schedule that let {milliseconds} ms pass while threads could run, as a loaded machine might")
    })
}

fn thread_name(thread: u32) -> String {
    if thread < FIRST_COLLECTOR_THREAD {
        format!("thread {thread}")
    } else {
        format!("the collector's thread {thread}")
    }
}

pub(super) fn whereabouts(program: &Program, log: &Log) -> String {
    format!(
        "{}, on {}",
        program.describe_numbered(log.statement.load(Relaxed) as usize),
        thread_name(log.thread.load(Relaxed))
    )
}
