//! The verdict on one sequence. It knows nothing of any builtin.
//!
//! A sequence must not crash. What it shows must be the same with collection off. And if it runs many times, what it
//! made must not pile up. Sound code can seem to break the last two rules, so each has its controls.

use std::collections::HashSet;

use anyhow::Result;

use super::blame;
use super::runner::{Run, excuse, values};
use super::writer::{Audience, Label, Measure, Pass, Style};
use crate::case::sequence::{Purpose, Sequence, Step};
use crate::check::message::without_numbers;
use crate::check::{Cause, Divergence, NotRun, Violation};
use crate::limits;
use crate::script::runtime::{Conditions, Failed, Runtime};
use crate::text::{excerpt, grouped};

/// What a holder shows in the place of an object that it held weakly.
const ABSENT: [&str; 8] = ["nil", "none", "null", "undefined", "false", "true", "dead", "error"];
const VARIES: &str = "its result varies even with collection off";
/// The further runs with collection off that must agree with the first. Their addresses vary.
const CONTROL_RUNS: usize = 4;
/// The digits in the number of a leaf.
const LONGEST_SERIAL: usize = 3;

pub(crate) enum Judgement {
    Passed,
    Failed(Box<Failed>),
    NotRun(NotRun),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rigor {
    /// For a try while shrinking: no controls, and short laps.
    Quick,
    Full,
}

/// Leaves the function with the verdict `NotRun`, if the script could not be run.
macro_rules! ran {
    ($run:expr) => {
        match $run? {
            Ok(run) => run,
            Err(reason) => return Ok(Judgement::NotRun(reason)),
        }
    };
}

fn no_verdict(reason: &str) -> Result<Judgement> {
    Ok(Judgement::NotRun(NotRun::Unfit(reason.into())))
}

/// A case that someone has edited may have a mistake in its code, so the reason has the script's last words.
fn excused(failed: &Failed) -> Option<Judgement> {
    let reason = excuse(failed)?;
    Some(Judgement::NotRun(match failed.divergence.cause {
        Cause::ScriptError => {
            NotRun::Unfit(format!("{reason}: {}", without_numbers(&failed.divergence.found)))
        }
        _ => reason,
    }))
}

/// Whether a script can have it between quotes.
pub(super) fn is_plain(text: &str) -> bool {
    text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == ' ')
}

pub(super) fn texts(printed: &str) -> Vec<String> {
    values(printed, Label::Text).map(String::from).collect()
}

pub(super) fn is_compared(sequence: &Sequence) -> bool {
    sequence.purpose == Purpose::Results && sequence.has(|step| matches!(step, Step::Show(_)))
}

/// A word with none of its long numbers, which may be addresses or ids. The number of a leaf is short.
fn without_long_numbers(word: &str) -> String {
    let pieces =
        word.as_bytes().chunk_by(|one, next| one.is_ascii_hexdigit() == next.is_ascii_hexdigit());
    let is_long_number = |piece: &[u8]| {
        piece.len() > LONGEST_SERIAL
            && piece[0].is_ascii_hexdigit()
            && piece.iter().any(u8::is_ascii_digit)
    };
    pieces.filter(|piece| !is_long_number(piece)).map(String::from_utf8_lossy).collect()
}

/// The first text with a word that collection has brought, and that word. Freed memory shows as something new. A weak
/// holder only shows less, and an order by address only shows the same in another order. A value that was too long to
/// show has an empty text.
pub(super) fn novelty<'a>(expected: &[String], found: &'a [String]) -> Option<(usize, &'a str)> {
    let known: HashSet<String> =
        expected.iter().flat_map(|text| text.split(' ')).map(without_long_numbers).collect();
    let is_new = |word: &&str| {
        !word.is_empty()
            && !known.contains(&without_long_numbers(word))
            && !ABSENT.iter().any(|absent| word.eq_ignore_ascii_case(absent))
    };
    let was_shown = |place: usize| expected.get(place).is_none_or(|text| !text.trim().is_empty());
    let mut shown = found.iter().enumerate().filter(|(place, _)| was_shown(*place));
    shown.find_map(|(place, text)| Some((place, text.split(' ').find(is_new)?)))
}

/// How much more was alive after the second lap than after the first.
pub(super) fn growth(printed: &str) -> Option<f64> {
    let mut counts =
        values(printed, Label::Alive).filter_map(|count| count.trim().parse::<f64>().ok());
    let before = counts.next()?;
    Some(counts.next()? - before)
}

pub(super) fn has_grown(printed: &str, style: Style) -> bool {
    growth(printed).is_some_and(|growth| growth > style.tolerance() as f64)
}

impl Runtime {
    pub(crate) fn judge(
        &self,
        sequence: &Sequence,
        rigor: Rigor,
        conditions: Conditions,
    ) -> Result<Judgement> {
        if let Some(module) = sequence.modules.iter().find(|module| !self.modules.contains(module))
        {
            return no_verdict(&format!("it needs --module {}", excerpt(module, 80)));
        }
        if let Err(error) = self.builtins() {
            return no_verdict(&error.to_string());
        }
        let mut judgement = self.judge_unsigned(sequence, rigor, conditions)?;
        let Judgement::Failed(failed) = &mut judgement else { return Ok(judgement) };
        blame::sign(&mut failed.divergence, sequence);
        if rigor == Rigor::Full && !sequence.modules.is_empty() && sequence.calls().next().is_none()
        {
            let unloaded = Sequence { modules: Vec::new(), ..sequence.clone() };
            if let Judgement::Failed(_) = self.judge_unsigned(&unloaded, rigor, conditions)? {
                return no_verdict("it fails in the runtime itself, with no module loaded");
            }
        }
        Ok(judgement)
    }

    fn judge_unsigned(
        &self,
        sequence: &Sequence,
        rigor: Rigor,
        conditions: Conditions,
    ) -> Result<Judgement> {
        let run = |style| self.run_sequences(&[sequence], style, conditions);
        let oracle = match is_compared(sequence) {
            true => ran!(run(Style::of_batch(Pass::Oracle))),
            false => Run { output: String::new(), failed: None },
        };
        if let Some(excused) = oracle.failed.as_deref().and_then(excused) {
            return Ok(excused);
        }
        let expected = texts(&oracle.output);
        if !expected.iter().all(|text| is_plain(text)) {
            return no_verdict("`builtins.text` gave more than letters, digits, _ and spaces");
        }
        let lap = if rigor == Rigor::Full { limits::LEAK_LAP } else { Style::QUICK_LAP };
        let audience = Audience::User(if oracle.failed.is_some() { &[] } else { &expected });
        let style = Style { audience, lap, ..Style::of_batch(Pass::Collecting) };
        let Some(mut failed) = ran!(run(style)).failed.or(oracle.failed) else {
            return Ok(Judgement::Passed);
        };
        if let Some(excused) = excused(&failed) {
            return Ok(excused);
        }
        let kind = failed.divergence.kind;
        // Most scripts need not catch errors, and are much shorter then.
        if rigor == Rigor::Full {
            let bare = ran!(run(Style { catches_errors: false, ..style })).failed;
            let is_alike = |bare: &Failed| bare.divergence.kind == kind && excuse(bare).is_none();
            failed = bare.filter(|bare| is_alike(bare)).unwrap_or(failed);
        }
        match kind {
            Violation::Contents => {
                self.confirm_difference(sequence, &expected, failed, rigor, conditions)
            }
            Violation::Leak => self.confirm_leak(sequence, style, failed, conditions),
            _ => Ok(Judgement::Failed(failed)),
        }
    }

    fn confirm_difference(
        &self,
        sequence: &Sequence,
        expected: &[String],
        mut failed: Box<Failed>,
        rigor: Rigor,
        conditions: Conditions,
    ) -> Result<Judgement> {
        let run =
            |pass, conditions| self.run_sequences(&[sequence], Style::of_batch(pass), conditions);
        let again = ran!(run(Pass::Collecting, conditions));
        let found = texts(&again.output);
        let has_crashed = again.failed.is_some_and(|failed| excuse(&failed).is_none());
        let new = novelty(expected, &found);
        if new.is_none() && !has_crashed {
            return no_verdict("collection only took from its result, as from a weak holder");
        }
        let elsewhere = Conditions { has_fixed_addresses: false, ..conditions };
        for _ in 0..if rigor == Rigor::Full { CONTROL_RUNS } else { 1 } {
            if texts(&ran!(run(Pass::Oracle, elsewhere)).output) != expected {
                return no_verdict(VARIES);
            }
        }
        // The oracle's script has other lines than the user's, and a value may depend on those.
        let uncollected =
            Style { audience: Audience::User(expected), ..Style::of_batch(Pass::Oracle) };
        if ran!(self.run_sequences(&[sequence], uncollected, conditions)).failed.is_some() {
            return no_verdict(VARIES);
        }
        let divergence = &mut failed.divergence;
        divergence.place = "the words of a value's text".into();
        divergence.expected = "what it shows with collection off".into();
        if let Some((place, word)) = new {
            let text = &found[place];
            let start = text.floor_char_boundary(text.find(word).unwrap_or(0).saturating_sub(40));
            let around = |text: &str| excerpt(text.get(start..).unwrap_or(text).trim(), 120);
            let original = expected.get(place).map_or(String::new(), |text| around(text));
            divergence.expected = format!("`{original}`, as with collection off");
            divergence.found = format!("`{}`", around(text));
        }
        Ok(Judgement::Failed(failed))
    }

    fn confirm_leak(
        &self,
        sequence: &Sequence,
        style: Style,
        mut failed: Box<Failed>,
        conditions: Conditions,
    ) -> Result<Judgement> {
        if style.lap == limits::LEAK_LAP && self.builtins()?.largest.is_some() {
            let control = Style { measure: Measure::Largest, ..style };
            let grown = ran!(self.run_sequences(&[sequence], control, conditions)).failed;
            if grown.is_some_and(|grown| grown.divergence.kind == Violation::Leak) {
                return no_verdict(
                    "what it kept is in a container that the program can see, as in a registry",
                );
            }
        }
        failed.divergence = Divergence {
            place: String::new(),
            expected: "all that the calls made to die, once it is dropped".into(),
            found: format!("more alive after each of {} turns", grouped(2 * u64::from(style.lap))),
            cause: Cause::Plain,
            ..failed.divergence
        };
        Ok(Judgement::Failed(failed))
    }

    /// Whether it crashes with collection off and every object kept.
    pub(crate) fn crashes_uncollected(
        &self,
        sequence: &Sequence,
        conditions: Conditions,
    ) -> Result<bool> {
        let style = Style { lap: limits::LEAK_LAP, ..Style::of_batch(Pass::Hoarding) };
        let failed =
            self.run_sequences(&[sequence], style, conditions)?.ok().and_then(|run| run.failed);
        Ok(failed.is_some_and(|failed| excuse(&failed).is_none()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_new_word_is_a_difference() {
        let expected = ["Box k1 k2".to_owned(), "k1".to_owned()];
        let new_in = |found: [&str; 2]| {
            novelty(&expected, &found.map(String::from)).map(|(at, word)| (at, word.to_owned()))
        };
        assert_eq!(new_in(["Box k2 k1", "k2"]), None);
        assert_eq!(new_in(["Box  ", "None"]), None);
        assert_eq!(new_in(["Box k1 k2", "zzz"]), Some((1, "zzz".into())));
        assert_eq!(new_in(["Box k1 k2", "k3"]), Some((1, "k3".into())));
        assert_eq!(novelty(&[String::new()], &["k1".into()]), None);
    }

    #[test]
    fn an_address_or_an_id_inside_a_word_is_no_difference() {
        let new_in =
            |word: &str| novelty(&["at_0x7f3a10 id_1024".into()], &[word.into()]).is_some();
        assert!(!new_in("at_0x7f3b58") && !new_in("id_2048"));
        assert!(new_in("to_0x7f3a10") && new_in("at_0xdeadbeef"));
    }
}
