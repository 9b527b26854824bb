//! Comments in a case's file that tell `check` how to run it, and whether it should fail.

use std::fmt::{self, Display, Formatter};

use anyhow::{Context, Result, bail};

use super::Rate;
use crate::execute::ModeName;
use crate::text::{self, excerpt};

const EXPECT_FAIL: &str = "expect-fail";
const CHECK_WITH: &str = "check-with";
/// A case that fails only now and then gets enough runs to fail about so many times.
const EXPECTED_FAILURES: u32 = 8;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Marks {
    /// The case should fail, with this text in its failure. An empty text fits any failure.
    pub(crate) expected_failure: Option<String>,
    pub(crate) conditions: Conditions,
}

/// What a case needs in order to fail, beyond one plain run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Conditions {
    pub(crate) mode: ModeName,
    pub(crate) rounds: u64,
    /// Whether the cases in the folder NAME.before must run first.
    pub(crate) has_before: bool,
}

impl Default for Conditions {
    fn default() -> Self {
        Self { mode: ModeName::Plain, rounds: 1, has_before: false }
    }
}

impl Conditions {
    pub(crate) fn new(
        mode: ModeName,
        (before, rounds): (usize, usize),
        rate: Option<Rate>,
    ) -> Self {
        let rounds = rate.map_or(rounds as u64, |rate| rate.runs_for(EXPECTED_FAILURES).into());
        Self { mode, rounds: rounds.max(1), has_before: before > 0 }
    }

    /// The options of `check` for the mode and the rounds, each with a space after it.
    pub(crate) fn options(self) -> String {
        let mode = (self.mode != ModeName::Plain).then(|| format!("--{} ", self.mode.name()));
        let repeat = (self.rounds > 1).then(|| format!("--repeat {} ", self.rounds));
        mode.into_iter().chain(repeat).collect()
    }

    fn add(&mut self, options: &str) -> Result<()> {
        let mut words =
            options.split(|c: char| c.is_whitespace() || c == '=').filter(|word| !word.is_empty());
        while let Some(word) = words.next() {
            let name = word.to_ascii_lowercase();
            match name.trim_start_matches('-') {
                "before" => self.has_before = true,
                "repeat" => {
                    let rounds = words.next().and_then(|number| number.parse().ok());
                    self.rounds = rounds
                        .filter(|&rounds| rounds > 0)
                        .context("--repeat takes a number from 1 up")?;
                }
                name => match ModeName::ALL.iter().find(|mode| mode.name() == name) {
                    Some(&mode) => self.mode = mode,
                    None => bail!(
                        "{CHECK_WITH} takes --dirty-malloc, --fixed-addresses, --sanitize, --repeat N and --before, not `{}`",
                        excerpt(word, 60)
                    ),
                },
            }
        }
        Ok(())
    }
}

/// What follows the colon, if the line is a mark with this name.
fn mark<'a>(line: &'a str, name: &str) -> Option<&'a str> {
    let comment = line
        .trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}')
        .strip_prefix('#')?;
    let (key, value) = comment.split_once(':').unwrap_or((comment, ""));
    key.trim().eq_ignore_ascii_case(name).then(|| value.trim())
}

pub(crate) fn is_mark(line: &str) -> bool {
    mark(line, EXPECT_FAIL).or(mark(line, CHECK_WITH)).is_some()
}

impl Marks {
    /// An error starts with the number of its line.
    pub(crate) fn in_text(source: &str) -> Result<Self> {
        let mut marks = Self::default();
        for (line, number) in text::lines(source).zip(1u64..) {
            if let Some(expected) = mark(line, EXPECT_FAIL) {
                marks.expected_failure = Some(expected.into());
            } else if let Some(options) = mark(line, CHECK_WITH) {
                marks.conditions.add(options).context(number)?;
            }
        }
        Ok(marks)
    }

    /// The text of a case, with these marks in the place of any that it had. They follow its first comments.
    pub(crate) fn applied_to(&self, source: &str) -> String {
        let lines: Vec<&str> = text::lines(source).filter(|line| !is_mark(line)).collect();
        let (comments, case) =
            lines.split_at(lines.iter().take_while(|line| line.starts_with('#')).count());
        let comments: String = comments.iter().map(|line| format!("{line}\n")).collect();
        format!("{comments}{self}{}", case.join("\n"))
    }
}

impl Display for Marks {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self.expected_failure.as_deref() {
            None => {}
            Some("") => writeln!(f, "# {EXPECT_FAIL}")?,
            Some(expected) => writeln!(f, "# {EXPECT_FAIL}: {}", text::printable(expected))?,
        }
        if self.conditions != Conditions::default() {
            let before = if self.conditions.has_before { "--before" } else { "" };
            writeln!(f, "# {CHECK_WITH}: {}", (self.conditions.options() + before).trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_are_read_as_they_were_written_and_replace_older_ones() {
        let conditions = Conditions { mode: ModeName::DirtyMalloc, rounds: 8, has_before: true };
        let marks = Marks { expected_failure: Some("read/pointer: x".into()), conditions };
        let plain = "# a note\nprogram 1\na = chunk\n";
        let marked = marks.applied_to(&format!("#Expect-Fail\r\n{plain}"));
        assert_eq!(
            marked,
            "# a note\n# expect-fail: read/pointer: x\n# check-with: --dirty-malloc --repeat 8 --before\nprogram 1\na = chunk\n"
        );
        assert_eq!(Marks::in_text(&marked).unwrap(), marks);
        assert_eq!(Marks::default().applied_to(&marked), plain);
    }

    #[test]
    fn a_comment_that_only_mentions_a_mark_is_none() {
        let text = "# expect-fail was here\n# do not expect-fail: no\na = chunk # expect-fail\n";
        assert_eq!(Marks::in_text(text).unwrap(), Marks::default());
    }
}
