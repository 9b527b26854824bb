//! Why a worker died, and where.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use super::shared_memory::Verdict;
use super::stack::{Stack, freeing_frames, is_in_std};
use crate::check::message::without_numbers;
use crate::check::{Divergence, Violation};
use crate::subject::Phase;
use crate::text::excerpt;

const ADDRESS_REPORT: &str = "==ERROR: AddressSanitizer: ";
const UNDEFINED_REPORT: &str = ": runtime error: ";
/// A subject may print the line above for reasons of its own, but only the sanitizer adds this one.
const UNDEFINED_SUMMARY: &str = "SUMMARY: UndefinedBehaviorSanitizer: undefined-behavior";

/// What the worker said of itself as it ended.
pub(super) struct Ending {
    /// The watchdog's, if that ended it.
    pub(super) verdict: Option<Verdict>,
    pub(super) has_overflowed: bool,
}

/// For a process that is no worker.
pub(crate) fn cause_of_exit(
    collector: &str,
    phase: Phase,
    status: ExitStatus,
    output: &str,
) -> Divergence {
    cause(collector, phase, Ending { verdict: None, has_overflowed: false }, status, output)
}

pub(super) fn cause(
    collector: &str,
    phase: Phase,
    Ending { verdict, has_overflowed }: Ending,
    status: ExitStatus,
    output: &str,
) -> Divergence {
    let died = |(kind, found)| Divergence::of_call(collector, phase, kind, found);
    // Each report that ends a process does so with an abort. Before anything else, such words are the subject's.
    let reports = if status.signal() == Some(libc::SIGABRT) { output } else { "" };
    let undefined = reports.rsplit_once(UNDEFINED_SUMMARY).map_or("", |(report, _)| report);
    if let Some((place, report)) =
        undefined.lines().rev().find_map(|line| line.split_once(UNDEFINED_REPORT))
    {
        let place = without_column(place);
        let found = format!("an UndefinedBehaviorSanitizer report: {}", excerpt(report, 200));
        let origin = place.rsplit('/').next().map(Into::into);
        return Divergence { origin, place, ..died((Violation::Sanitizer, found)) };
    }
    if let (Some(Verdict::Abandoned), Some((_, rest))) =
        (verdict, output.rsplit_once(" panicked at "))
    {
        let mut lines = rest.lines();
        let place = without_column(lines.next().unwrap_or_default().trim_end_matches(':'));
        let found = format!(
            "a panic on another thread: {}",
            excerpt(lines.next().unwrap_or_default(), 300)
        );
        return Divergence { place, ..died((Violation::Panic, found)) };
    }
    let report = reports
        .rsplit_once(ADDRESS_REPORT)
        .and_then(|(_, report)| report.trim_start_matches("attempting ").split_whitespace().next());
    let has_overflowed = has_overflowed
        || ["fatal runtime error: stack overflow", "Sanitizer: stack-overflow"]
            .iter()
            .any(|report| reports.contains(report));
    let mut divergence = died(match (report, verdict, status.signal()) {
        _ if has_overflowed => (Violation::StackOverflow, "a stack overflow".into()),
        (Some("SEGV"), ..) => signal(libc::SIGSEGV),
        (Some(report), ..) => {
            (Violation::Sanitizer, format!("an AddressSanitizer report: {}", excerpt(report, 60)))
        }
        _ if reports.contains("Sanitizer: SEGV") => signal(libc::SIGSEGV),
        (_, Some(runaway @ Verdict::Runaway), _) => (Violation::OutOfMemory, runaway.name().into()),
        (_, Some(verdict), _) => (Violation::Hang, verdict.name().into()),
        _ if reports.lines().any(|line| {
            line.starts_with("memory allocation of ") && line.ends_with(" bytes failed")
        }) =>
        {
            (Violation::OutOfMemory, "it asked for more memory than there is".into())
        }
        (.., Some(number)) => signal(number),
        (.., None) => (
            Violation::Crash,
            format!("it ended the process with status {}", status.code().unwrap_or_default()),
        ),
    });
    divergence.freed_at = freeing_frames(reports);
    let is_on_purpose = status
        .signal()
        .is_none_or(|signal| [libc::SIGABRT, libc::SIGILL, libc::SIGTRAP].contains(&signal));
    if divergence.kind == Violation::Crash && is_on_purpose && report.is_none() {
        let said = last_complaint(output);
        if let Some(said) = said {
            divergence.found += &format!(", after it said: {}", excerpt(said, 300));
        }
        divergence.message = Some(said.map_or(String::new(), without_numbers));
    }
    divergence
}

/// The line with which a subject gave up. A dump of its state may follow that.
pub(crate) fn last_complaint(output: &str) -> Option<&str> {
    const WORDS: [&str; 9] =
        ["assert", "check", "fatal", "panic", "[bug]", "fail", "error", "invalid", "corrupt"];
    let lines = || output.lines().map(str::trim).filter(|line| !line.is_empty()).rev();
    let complains = |line: &&str| WORDS.iter().any(|word| line.to_ascii_lowercase().contains(word));
    lines().take(40).find(complains).or(lines().next())
}

/// The column would split one line's report into several findings.
fn without_column(place: &str) -> String {
    excerpt(
        place
            .rsplit_once(':')
            .filter(|(line, _)| line.contains(':'))
            .map_or(place, |(line, _)| line),
        200,
    )
}

fn signal(number: i32) -> (Violation, String) {
    let found = match number {
        libc::SIGSEGV => "a segmentation fault (SIGSEGV)".into(),
        libc::SIGABRT => "an abort (SIGABRT)".into(),
        _ => signal_hook::low_level::signal_name(number)
            .map_or_else(|| format!("signal {number}"), |name| format!("the signal {name}")),
    };
    (Violation::Crash, found)
}

/// Says in which of the subject's functions a call ended.
pub(super) fn place(divergence: &mut Divergence, stack: &Stack) {
    divergence.backtrace = stack.lines();
    if let (Violation::StackOverflow, Some(function)) = (divergence.kind, stack.recursion()) {
        divergence.found +=
            &format!(": `{function}` calls itself, so the stack grows with the chain of objects");
        return divergence.origin = Some(function.into());
    }
    let is_on_purpose = divergence.message.is_some();
    let mut callers = stack.callers(is_on_purpose);
    let frame = callers.next();
    // With no message, only its caller tells one use of a handler from another.
    if divergence.message.as_ref().is_some_and(String::is_empty) {
        divergence.message = callers.next().map(|caller| format!("called by {}", caller.function));
    }
    let Some(frame) = frame else { return };
    match divergence.kind {
        Violation::Panic if is_in_std(&divergence.place) => {
            divergence.origin = frame.location.is_none().then(|| frame.function.clone());
            divergence.place = frame.location.clone().unwrap_or(frame.function.clone());
        }
        Violation::Crash | Violation::Sanitizer if divergence.origin.is_none() => {
            (divergence.origin, divergence.place) =
                (Some(frame.function.clone()), frame.to_string());
        }
        // Where a loop happens to be stopped is chance, so it is no part of the signature.
        Violation::Hang | Violation::OutOfMemory => divergence.place = frame.to_string(),
        _ => {}
    }
}
