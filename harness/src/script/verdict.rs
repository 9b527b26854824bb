//! What a script prints, and what that and its end say of the runtime.

use std::collections::HashSet;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use super::language::Language;
use super::process::{End, Ran};
use crate::check::message::without_numbers;
use crate::check::{Cause, Divergence, Violation};
use crate::subject::Phase;
use crate::text::excerpt;
use crate::worker::parent::{LeakCheck, before_leak_report, cause_of_exit, complains, leak_in};

pub(super) const DONE: &str = "passed";
const PROMPT_WORDS: usize = 8;
const AT: &str = "_at_";
const NEXT: &str = "next: program ";
pub(super) const CHECKS: [Violation; 9] = [
    Violation::Contents,
    Violation::WeakDangling,
    Violation::FinalizedEarly,
    Violation::FinalizedTwice,
    Violation::FinalizedInside,
    Violation::RevivedDamaged,
    Violation::Leak,
    Violation::NeverFinalized,
    Violation::SystemGrowth,
];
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
    format!("{}{AT}", kind.name().replace('-', "_"))
}

/// How far a script had come when it failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    /// It had named no program, as after a compiler's error.
    Start,
    /// In the program with this place in the batch.
    Program(usize),
    /// Its last line had run, so any program may be the cause.
    Exit,
}

pub(super) struct Judged {
    pub(super) stage: Stage,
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

/// The check that failed, its statement, and where its line begins. A runtime may quote the line of any error, with
/// the message in it.
fn failed_check(output: &str, script: &str) -> Option<(Violation, usize, usize)> {
    if !output.contains(AT) {
        return None;
    }
    let quotable: HashSet<&str> = script.lines().map(str::trim).collect();
    // A runtime that echoes its input may put a prompt first.
    let is_quoted = |line: &str| {
        let line = line.trim();
        let starts =
            [0].into_iter().chain(line.match_indices(' ').map(|(at, _)| at)).take(PROMPT_WORDS);
        starts
            .map(|start| line[start..].trim_start())
            .any(|rest| rest.contains(AT) && quotable.contains(rest))
    };
    let starts = output
        .split_inclusive('\n')
        .scan(0, |end, line| Some((std::mem::replace(end, *end + line.len()), line)));
    starts.filter(|(_, line)| line.contains(AT) && !is_quoted(line)).find_map(|(start, line)| {
        CHECKS
            .into_iter()
            .find_map(|kind| Some((kind, number_at(line.split_once(&prefix(kind))?.1)?, start)))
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

/// Whether the runtime has said, in the latest program, that it has crashed.
pub(super) fn has_begun_to_die(output: &str) -> bool {
    let said = latest_program(output).1;
    said.contains(LAST_WORDS[0]) || said.contains("Sanitizer")
}

/// What each program of a batch printed, by its place.
pub(super) fn sections(output: &str) -> impl Iterator<Item = (usize, &str)> {
    output.split(NEXT).skip(1).filter_map(|rest| {
        let (number, printed) = rest.split_once('\n')?;
        Some((number.trim().parse().ok()?, printed))
    })
}

/// What a failed check says, as place, expected and found.
fn facts_of(kind: Violation) -> [&'static str; 3] {
    match kind {
        Violation::Leak => {
            ["the object that this statement made", "its copies to die", "most copies of it alive"]
        }
        Violation::NeverFinalized => [
            "the finalizer that this statement gave",
            "it to run for some copy",
            "a finalizer that has run for no copy",
        ],
        Violation::SystemGrowth => [
            "the runtime's count of its heap",
            "it to level off",
            "a heap that grew with each doubling of the calls",
        ],
        Violation::FinalizedEarly | Violation::FinalizedTwice | Violation::FinalizedInside => {
            ["a finalizer's note", "a finalizer that has not run", "one that has"]
        }
        _ => ["a value that the script read", "what the oracle has", "another value"],
    }
}

fn failure(subject: &str, kind: Violation, cause: Cause, found: &str) -> Divergence {
    Divergence { cause, ..Divergence::of_call(subject, Phase::Script, kind, found.into()) }
}

/// For a runtime that has ended with no failed check, and not as it should.
fn bad_exit(subject: &str, status: ExitStatus, output: &str) -> Divergence {
    let last_words = output
        .lines()
        .find_map(|line| LAST_WORDS.iter().find_map(|word| Some(&line[line.find(word)?..])));
    let error = |found: &str| failure(subject, Violation::Crash, Cause::ScriptError, found);
    let is_reported = output.contains("Sanitizer");
    match (status.code(), last_words) {
        (Some(0), _) => error("it ended with status 0 before the script did"),
        // A damaged value makes all manner of errors, whose words say nothing of the cause.
        (Some(code), _) if !is_reported => {
            let said = complaint(output)
                .map_or(String::new(), |said| format!(", after it said: {}", excerpt(said, 300)));
            Divergence {
                origin: Some("error".into()),
                ..error(&format!("it ended with status {code}{said}"))
            }
        }
        (_, Some(said)) if !is_reported => {
            let said = excerpt(said, 300);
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

/// LeakSanitizer's report, or else a line of the runtime's own that has one of `words`.
fn reported_leak(subject: &str, output: &str, words: &[String]) -> Option<Divergence> {
    let own = || {
        let line = output.lines().find(|line| words.iter().any(|words| line.contains(words)))?;
        let found = format!("the runtime's own report, as it ended: {}", excerpt(line.trim(), 300));
        Some(Divergence {
            origin: Some("exit".into()),
            ..failure(subject, Violation::Leak, Cause::Plain, &found)
        })
    };
    let leak = leak_in(subject, Phase::Script, output).or_else(own)?;
    Some(Divergence { expected: "all memory to be freed by the end".into(), ..leak })
}

/// `None` if the script ran to its end, and the runtime then ended well.
pub(super) fn judge(
    language: &Language,
    leak_check: LeakCheck,
    script: &str,
    Ran { end, output }: &Ran,
) -> Option<Judged> {
    let subject = &*language.name;
    let leaks = language.leaks.as_ref().filter(|_| leak_check != LeakCheck::Off);
    let leak_words = leaks.map_or(&[][..], |leaks| &leaks.at_exit);
    let has_passed = has_passed(output, script);
    // A check in a finalizer cannot end the script, so its message may be anywhere.
    let has_ended_well = has_passed && matches!(end, End::Exit(status) if status.success());
    let check = (!has_ended_well || language.bodies.is_some())
        .then(|| failed_check(output, script))
        .flatten();
    let before_check = &output[..check.map_or(output.len(), |(.., start)| start)];
    let (program, since) = latest_program(before_check);
    let latest = &output[before_check.len() - since.len()..];
    let stage = program.map_or(Stage::Start, Stage::Program);
    let judged = |stage, statement, divergence| {
        Some(Judged { stage, statement, divergence, output: latest.into() })
    };
    let failed = |kind, cause, found| failure(subject, kind, cause, found);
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
        End::Exit(status) => {
            let status = unwrapped(status);
            let leak = reported_leak(subject, latest, leak_words);
            // A script that ends at a failed check leaves its memory behind.
            let has_ended_itself =
                leak.is_some() || status.code().is_some() && !latest.contains("Sanitizer");
            match (check, leak) {
                (Some((kind, number, _)), _) if has_ended_itself => {
                    let [place, expected, found] = facts_of(kind);
                    let divergence = Divergence {
                        place: place.into(),
                        expected: expected.into(),
                        ..failed(kind, Cause::Plain, found)
                    };
                    return judged(stage, Some(number), divergence);
                }
                (_, Some(leak)) if has_passed => return judged(Stage::Exit, None, leak),
                // So does one that ends with an error.
                (_, Some(_)) => {
                    bad_exit(subject, ExitStatus::from_raw(1 << 8), before_leak_report(latest))
                }
                _ if has_ended_well => return None,
                _ => bad_exit(subject, status, latest),
            }
        }
    };
    let divergence = Divergence { expected: "the script to run to its end".into(), ..divergence };
    judged(if has_passed { Stage::Exit } else { stage }, None, divergence)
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
        assert_eq!(failed, Some((Violation::Contents, 3, line.len() + 3)));
    }
}
