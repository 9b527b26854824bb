//! What a script prints, and what that and its end say of the runtime.

use super::process::{End, Ran};
use crate::check::message::without_numbers;
use crate::check::{Divergence, Violation};
use crate::subject::Phase;
use crate::text::excerpt;
use crate::worker::{cause_of_exit, last_complaint};

pub(super) const DONE: &str = "passed";
const NEXT: &str = "next: program ";
const CHECKS: [Violation; 3] =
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

pub(super) struct Failed {
    /// Its place in the batch.
    pub(super) program: usize,
    /// The number of the statement whose check failed.
    pub(super) statement: Option<usize>,
    pub(super) divergence: Divergence,
    /// What was printed since that program began.
    pub(super) output: String,
}

fn number_at(text: &str) -> Option<usize> {
    text[..text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len())].parse().ok()
}

/// `None` if the script ran to its end, and the runtime then ended well.
pub(super) fn judge(subject: &str, Ran { end, output }: Ran) -> Option<Failed> {
    let has_passed = output.lines().any(|line| line.trim() == DONE);
    let latest =
        output.rmatch_indices(NEXT).find(|&(at, _)| at == 0 || output[..at].ends_with('\n'));
    let program = latest.and_then(|(at, _)| number_at(&output[at + NEXT.len()..])).unwrap_or(0);
    let output = latest
        .map_or(&*output, |(at, _)| output[at..].split_once('\n').map_or("", |(_, rest)| rest));
    let failed =
        |kind, found: &str| Divergence::of_call(subject, Phase::Script, kind, found.into());
    let check = CHECKS
        .into_iter()
        .find_map(|kind| Some((kind, number_at(output.split_once(&prefix(kind))?.1)?)));
    let mut statement = None;
    let divergence = match end {
        End::OutOfTime => failed(Violation::Hang, "it was still running when its time was up"),
        End::OutOfMemory => {
            failed(Violation::OutOfMemory, "it took more memory than the script could need")
        }
        End::Exit(status) if status.success() && has_passed => return None,
        End::Exit(status) => {
            let last_words =
                output.lines().find(|line| LAST_WORDS.iter().any(|word| line.contains(word)));
            let is_reported = output.contains("Sanitizer");
            match (status.code(), check, last_words) {
                (Some(_), Some((kind, number)), _) if !is_reported => {
                    statement = Some(number);
                    Divergence {
                        place: "a value that the script read".into(),
                        expected: "what the oracle has".into(),
                        ..failed(kind, "something else")
                    }
                }
                (Some(0), ..) => {
                    failed(Violation::Crash, "it ended with status 0 before the script did")
                }
                // A damaged value makes all manner of errors, whose words say nothing of the cause.
                (Some(code), ..) if !is_reported => {
                    let said = last_complaint(output).map_or(String::new(), |said| {
                        format!(", after it said: {}", excerpt(said, 300))
                    });
                    Divergence {
                        origin: Some("error".into()),
                        ..failed(Violation::Crash, &format!("it ended with status {code}{said}"))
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
    Some(Failed {
        program,
        statement,
        divergence: Divergence { expected, ..divergence },
        output: output.into(),
    })
}
