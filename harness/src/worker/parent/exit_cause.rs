//! Why a worker died, and where.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use super::stack::{Stack, freeing_frames, is_in_std};
use crate::check::message::without_numbers;
use crate::check::{Cause, Divergence, Violation};
use crate::subject::Phase;
use crate::text::excerpt;
use crate::worker::shared_memory::Verdict;

const ADDRESS_REPORT: &str = "==ERROR: AddressSanitizer: ";
const UNDEFINED_REPORT: &str = ": runtime error: ";
/// A subject may print the line above for reasons of its own, but only the sanitizer adds this one.
const UNDEFINED_SUMMARY: &str = "SUMMARY: UndefinedBehaviorSanitizer: undefined-behavior";

/// A user, the kernel when memory is short, or a limit of the shell sends these. No collector raises them.
const FROM_OUTSIDE: [i32; 6] =
    [libc::SIGKILL, libc::SIGTERM, libc::SIGINT, libc::SIGHUP, libc::SIGQUIT, libc::SIGXCPU];

/// What the worker said of itself as it ended.
pub(in crate::worker) struct Ending {
    /// The watchdog's, if that ended it.
    pub(in crate::worker) verdict: Option<Verdict>,
    pub(in crate::worker) has_overflowed: bool,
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

pub(in crate::worker) fn cause(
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
        return Divergence {
            origin,
            place,
            cause: Cause::Undefined,
            ..died((Violation::Sanitizer, found))
        };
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
    divergence.cause = match (divergence.kind, verdict) {
        (Violation::OutOfMemory, _) => Cause::Runaway,
        (Violation::Hang, Some(Verdict::Deadlocked)) => Cause::Deadlock,
        (Violation::Hang, Some(Verdict::Asleep)) => Cause::Asleep,
        (Violation::Hang, _) => Cause::TimedOut,
        _ if status.signal().is_some_and(|signal| FROM_OUTSIDE.contains(&signal)) => Cause::Killed,
        _ => Cause::Plain,
    };
    let is_on_purpose = status
        .signal()
        .is_none_or(|signal| [libc::SIGABRT, libc::SIGILL, libc::SIGTRAP].contains(&signal));
    if divergence.kind == Violation::Crash && is_on_purpose && report.is_none() {
        let lines = || output.lines().map(str::trim).filter(|line| !line.is_empty()).rev();
        // A dump of the subject's state may follow its complaint.
        let complaint = lines().take(40).find(|line| complains(line) || is_of_damaged_malloc(line));
        if let Some(said) = complaint.or(lines().next()) {
            divergence.found += &format!(", after it said: {}", excerpt(said, 300));
        }
        // Any other last line may be from a log, and name no cause.
        divergence.message = Some(complaint.map_or(String::new(), without_numbers));
        if complaint.is_some_and(is_of_damaged_malloc) {
            divergence.cause = Cause::DamagedMalloc;
        }
    }
    divergence
}

/// Whether a subject might give up with this line.
pub(crate) fn complains(line: &str) -> bool {
    const WORDS: [&str; 10] = [
        "assert",
        "check",
        "fatal",
        "panic",
        "[bug]",
        "fail",
        "error",
        "invalid",
        "corrupt",
        "double free",
    ];
    let line = line.to_ascii_lowercase();
    WORDS.iter().any(|word| line.contains(word))
}

/// glibc, or the scheduler's `malloc`, says so where it meets damage that was done earlier.
fn is_of_damaged_malloc(line: &str) -> bool {
    const STARTS: [&str; 11] = [
        "invalid use of a block",
        "malloc: invalid",
        "free: invalid",
        "malloc(): ",
        "malloc_consolidate(): ",
        "realloc(): ",
        "munmap_chunk(): ",
        "free(): invalid",
        "free(): corrupted",
        "corrupted size vs. prev_size",
        "corrupted double-linked list",
    ];
    STARTS.iter().any(|start| line.starts_with(start)) || line.contains("double free or corruption")
}

/// The index of the line at which AddressSanitizer's last report begins.
pub(crate) fn report_start(lines: &[&str]) -> Option<usize> {
    lines.iter().rposition(|line| line.contains(ADDRESS_REPORT))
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
pub(in crate::worker) fn place(divergence: &mut Divergence, stack: &Stack) {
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

#[cfg(test)]
mod tests {
    use super::*;

    fn aborted(output: &str) -> Divergence {
        cause_of_exit("gc", Phase::Read, ExitStatus::from_raw(libc::SIGABRT), output)
    }

    #[test]
    fn damage_that_malloc_meets_is_told_from_a_fault_that_it_names() {
        assert_eq!(aborted("malloc(): corrupted top size").cause, Cause::DamagedMalloc);
        assert_eq!(aborted("double free or corruption (out)").cause, Cause::DamagedMalloc);
        assert_eq!(aborted("free(): double free detected in tcache 2").cause, Cause::Plain);
    }

    #[test]
    fn the_last_line_of_a_log_is_shown_but_names_no_cause() {
        let crash = aborted("marking chunk 7\nsweeping page 3\n");
        assert!(crash.found.ends_with("sweeping page 3"));
        assert_eq!(crash.message.as_deref(), Some(""));
        assert_eq!(aborted("check failed: 7\ndump\n").message.as_deref(), Some("check failed: N"));
    }
}
