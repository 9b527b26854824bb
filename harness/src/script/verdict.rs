//! What a script prints, and what that and its end say of the runtime.

use std::collections::HashSet;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use super::process::{End, Ran};
use crate::check::message::without_numbers;
use crate::check::{Cause, Divergence, Violation};
use crate::subject::Phase;
use crate::text::excerpt;
use crate::worker::parent::{cause_of_exit, complains};

pub(super) const DONE: &str = "passed";
const NEXT: &str = "next: program ";
pub(super) const CHECKS: [Violation; 3] =
    [Violation::Contents, Violation::WeakDangling, Violation::FinalizedEarly];
/// After one of these, runtimes print a long account of their state.
const LAST_WORDS: [&str; 5] = ["[BUG]", "Check failed", "Fatal ", "FATAL ", "panic"];

pub(super) fn marker(program: usize) -> String {
    format!("{NEXT}{program}")
}

/// It is one word, so that no loop is folded over its number.
pub(super) fn message(kind: Violation, statement: usize) -> String {
    format!("{}{statement}", prefix(kind))
}

fn prefix(kind: Violation) -> String {
    format!("{}_at_", kind.name().replace('-', "_"))
}

pub(super) struct Judged {
    /// Its place in the batch, if the script has said so.
    pub(super) program: Option<usize>,
    /// The number of the statement whose check failed.
    pub(super) statement: Option<usize>,
    pub(super) divergence: Divergence,
    /// What was printed since that program began.
    pub(super) output: String,
}

fn number_at(text: &str) -> Option<usize> {
    text[..text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len())].parse().ok()
}

/// The line in which a runtime says what is wrong. Its backtrace is indented, and its usage comes last.
fn complaint(output: &str) -> Option<&str> {
    let lines = || output.lines().filter(|line| line.starts_with(|c: char| !c.is_whitespace()));
    let is_before_usage = |line: &&str| !line.to_ascii_lowercase().starts_with("usage");
    lines().take_while(is_before_usage).find(|line| complains(line)).or(lines().next())
}

/// The check that failed, and its statement. A runtime may quote the line of any error, with the message in it.
fn failed_check(output: &str, script: &str) -> Option<(Violation, usize)> {
    let quotable: HashSet<&str> = script.lines().map(str::trim).collect();
    output.lines().filter(|line| !quotable.contains(line.trim())).find_map(|line| {
        CHECKS
            .into_iter()
            .find_map(|kind| Some((kind, number_at(line.split_once(&prefix(kind))?.1)?)))
    })
}

/// A shell that wraps the runtime ends with 128 and the number of the signal that ended that.
fn unwrapped(status: ExitStatus) -> ExitStatus {
    use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGKILL, SIGSEGV, SIGTERM, SIGTRAP};
    match status.code().map(|code| code - 128) {
        Some(
            signal @ (SIGILL | SIGTRAP | SIGABRT | SIGBUS | SIGFPE | SIGKILL | SIGSEGV | SIGTERM),
        ) => ExitStatus::from_raw(signal),
        _ => status,
    }
}

/// A runtime may put a prompt or a time before each line. It may also sum up a failed run with the same word.
fn has_passed(output: &str, script: &str) -> bool {
    let lines = || output.lines().map(str::trim);
    lines().any(|line| line == DONE)
        || lines().any(|line| line.ends_with(DONE)) && failed_check(output, script).is_none()
}

/// The program of a batch that was named last, and what was printed after that.
fn latest_program(output: &str) -> (Option<usize>, &str) {
    let named = output.rmatch_indices(NEXT).find_map(|(at, _)| {
        let rest = &output[at + NEXT.len()..];
        let (number, later) = rest.split_once('\n').unwrap_or((rest, ""));
        Some((Some(number.trim().parse().ok()?), later))
    });
    named.unwrap_or((None, output))
}

/// `None` if the script ran to its end, and the runtime then ended well.
pub(super) fn judge(subject: &str, script: &str, Ran { end, output }: &Ran) -> Option<Judged> {
    let has_passed = has_passed(output, script);
    let (program, output) = latest_program(output);
    let failed = |kind, cause, found: &str| Divergence {
        cause,
        ..Divergence::of_call(subject, Phase::Script, kind, found.into())
    };
    let mut statement = None;
    let divergence = match *end {
        End::OutOfTime => {
            failed(Violation::Hang, Cause::TimedOut, "it was still running when its time was up")
        }
        End::Asleep => failed(
            Violation::Hang,
            Cause::Asleep,
            "it was asleep when its time was up, as in a deadlock",
        ),
        End::OutOfMemory => failed(
            Violation::OutOfMemory,
            Cause::Runaway,
            "it took more memory than the script could need",
        ),
        End::Exit(status) if status.success() && has_passed => return None,
        End::Exit(status) => {
            let status = unwrapped(status);
            let last_words =
                output.lines().find(|line| LAST_WORDS.iter().any(|word| line.contains(word)));
            let is_reported = output.contains("Sanitizer");
            match (status.code(), failed_check(output, script), last_words) {
                (Some(_), Some((kind, number)), _) if !is_reported => {
                    statement = Some(number);
                    Divergence {
                        place: "a value that the script read".into(),
                        expected: "what the oracle has".into(),
                        ..failed(kind, Cause::Plain, "another value")
                    }
                }
                (Some(0), ..) => failed(
                    Violation::Crash,
                    Cause::ScriptError,
                    "it ended with status 0 before the script did",
                ),
                // A damaged value makes all manner of errors, whose words say nothing of the cause.
                (Some(code), ..) if !is_reported => {
                    let said = complaint(output).map_or(String::new(), |said| {
                        format!(", after it said: {}", excerpt(said, 300))
                    });
                    Divergence {
                        origin: Some("error".into()),
                        ..failed(
                            Violation::Crash,
                            Cause::ScriptError,
                            &format!("it ended with status {code}{said}"),
                        )
                    }
                }
                (.., Some(said)) if !is_reported => {
                    let said = excerpt(
                        LAST_WORDS
                            .iter()
                            .find_map(|word| said.find(word))
                            .map_or(said, |at| &said[at..]),
                        300,
                    );
                    let died = cause_of_exit(subject, Phase::Script, status, "");
                    Divergence {
                        found: format!("{}, after it said: {said}", died.found),
                        message: Some(without_numbers(&said)),
                        ..died
                    }
                }
                _ => {
                    let died = cause_of_exit(subject, Phase::Script, status, output);
                    Divergence {
                        message: died.message.clone().filter(|message| !message.is_empty()),
                        ..died
                    }
                }
            }
        }
    };
    let expected = if statement.is_some() {
        divergence.expected.clone()
    } else {
        "the script to run to its end".into()
    };
    Some(Judged {
        program,
        statement,
        divergence: Divergence { expected, ..divergence },
        output: output.into(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_complaint_is_the_error_and_no_frame_or_help() {
        for (output, said) in [
            ("lua: s.lua:3: attempt to call a nil value\nstack traceback:\n\t[C]: in ?", "lua: s"),
            ("Traceback:\n  File 's.py'\n    raise Error\nTypeError: no\n", "TypeError"),
            ("vm: unknown option -x\nUsage: vm FILE\n-W turns errors off", "vm: unknown"),
        ] {
            assert!(complaint(output).unwrap().starts_with(said), "{output}");
        }
    }

    #[test]
    fn a_prefix_hides_no_marker_and_a_quoted_line_is_none() {
        let output = "> next: program 1\n> next: program 2\r\nprint('next: program 3')\n";
        assert_eq!(latest_program(output), (Some(2), "print('next: program 3')\n"));
        assert!(has_passed("[12:00] passed\n", ""));
        assert!(!has_passed("contents_at_3\n0 tests passed\n", ""));
    }

    #[test]
    fn a_quoted_line_is_no_failed_check() {
        let line = "if (a.b !== 1) throw new Error('contents_at_3');";
        assert_eq!(failed_check(&format!("  {line}\nTypeError: no b"), line), None);
        let failed = failed_check(&format!("  {line}\nError: contents_at_3"), line);
        assert_eq!(failed, Some((Violation::Contents, 3)));
    }
}
