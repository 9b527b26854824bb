//! The spelling of names, numbers and values in `.heap` text. Errors are causes, to which the
//! caller adds the line.

use std::num::IntErrorKind;

use crate::text::{self, excerpt, grouped};

/// Shorter runs of one value read better spelled out.
pub(crate) const SHORTEST_RUN: usize = 4;

/// Why `.heap` text is not a case.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
#[non_exhaustive]
pub struct ParseError {
    /// The line, from 1.
    pub line: usize,
    /// What is wrong, with the offending text.
    pub cause: String,
}

pub(crate) fn error_at(source: &str, line: usize, cause: &str) -> ParseError {
    let text = text::lines(source).nth(line - 1).unwrap_or_default();
    ParseError { line, cause: format!("{cause}, in `{}`", excerpt(text.trim(), 60)) }
}

#[derive(Clone, Copy)]
pub(crate) enum Literal<'s> {
    /// From -2^63 to 2^64 - 1. Only a raw word may use the top bit without a sign.
    Integer(i128),
    Name(&'s str),
    AddressOf(&'s str, i32),
}

/// A list of values, still as text.
#[derive(Clone, Copy)]
pub(crate) struct Values<'s>(pub(crate) &'s str);

impl<'s> Values<'s> {
    /// Each value, and how often it repeats.
    pub(crate) fn runs(self) -> impl Iterator<Item = Result<(Literal<'s>, usize), String>> {
        words(self.0).map(|word| {
            let (value, count) = match split_at_ascii(word, b'*') {
                Some((value, count)) => (value, count_of(count)?),
                None => (word, 1),
            };
            Ok((literal(value)?, count))
        })
    }

    pub(crate) fn count(self) -> Result<usize, String> {
        self.runs().try_fold(0usize, |total, run| Ok(total.saturating_add(run?.1)))
    }
}

/// A line without its comment.
pub(crate) fn code_of(line: &str) -> Result<&str, String> {
    let code = split_at_ascii(line, b'#').map_or(line, |(code, _)| code);
    if !code.is_ascii() && code.contains(char::REPLACEMENT_CHARACTER) {
        return Err("the text is not UTF-8 or UTF-16; save the file as UTF-8".into());
    }
    Ok(code)
}

/// Checks the operand of a first statement such as `heap 1`.
pub(crate) fn check_version(keyword: &str, rest: &str, newest: u32) -> Result<u32, String> {
    let [version] = operands(rest, &format!("{keyword} VERSION"))?;
    let known = if newest == 1 { "version 1".into() } else { format!("versions 1 to {newest}") };
    Some(number(version, u32::MAX)?)
        .filter(|version| (1..=newest).contains(version))
        .ok_or_else(|| format!("this gcdiff reads {known} of the format, not {version}"))
}

const MINUS: [char; 2] = ['-', '\u{2212}'];

pub(crate) fn is_separator(c: char) -> bool {
    c.is_whitespace() || c == ',' || c == '\u{feff}'
}

/// As `str::split_once`, which is slow to start on texts this short.
pub(crate) fn split_at_ascii(text: &str, delimiter: u8) -> Option<(&str, &str)> {
    let at = text.bytes().position(|byte| byte == delimiter)?;
    Some((&text[..at], &text[at + 1..]))
}

pub(crate) fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(is_separator).filter(|word| !word.is_empty())
}

pub(crate) fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim_start_matches(is_separator);
    text.split_once(is_separator).unwrap_or((text, ""))
}

pub(crate) fn operands<'s, const N: usize>(
    text: &'s str,
    usage: &str,
) -> Result<[&'s str; N], String> {
    let found: Vec<&str> = words(text).take(N + 1).collect();
    found.try_into().map_err(|_| format!("expected `{usage}`"))
}

pub(crate) fn name(word: &str) -> Result<&str, String> {
    let is_part = |c: char| c.is_alphanumeric() || unicode_ident::is_xid_continue(c);
    if word.starts_with(|c: char| !c.is_numeric()) && word.chars().all(is_part) {
        return Ok(word);
    }
    Err(format!(
        "`{}` is not a name: use letters, digits and `_`, and start with no digit",
        excerpt(word, 40)
    ))
}

/// A decimal or `0x` number with no sign, or `None` if it has more than 64 bits.
fn magnitude(word: &str) -> Result<Option<u64>, String> {
    let hex = word.strip_prefix("0x").or(word.strip_prefix("0X"));
    let digits = hex.unwrap_or(word);
    match u64::from_str_radix(digits, if hex.is_some() { 16 } else { 10 }) {
        Ok(value) if !digits.starts_with('+') => Ok(Some(value)),
        Err(error) if *error.kind() == IntErrorKind::PosOverflow => Ok(None),
        _ => Err(format!("`{}` is not a whole number from 0", excerpt(word, 40))),
    }
}

pub(crate) fn number(word: &str, largest: u32) -> Result<u32, String> {
    let value = magnitude(word)?.filter(|&value| value <= largest.into());
    let past =
        || format!("`{}` is past the limit of {}", excerpt(word, 40), grouped(largest.into()));
    value.map(|value| value as u32).ok_or_else(past)
}

fn count_of(word: &str) -> Result<usize, String> {
    Ok(magnitude(word)?.map_or(usize::MAX, |count| count as usize))
}

fn integer(word: &str) -> Result<i128, String> {
    let unsigned = word.strip_prefix(MINUS);
    let magnitude = magnitude(unsigned.or(word.strip_prefix('+')).unwrap_or(word));
    let magnitude = magnitude.map_err(|_| format!("`{}` is not an integer", excerpt(word, 40)))?;
    let value = match unsigned {
        Some(_) => {
            magnitude.and_then(|magnitude| 0i64.checked_sub_unsigned(magnitude)).map(i128::from)
        }
        None => magnitude.map(i128::from),
    };
    value.ok_or_else(|| format!("`{}` does not fit in 64 bits", excerpt(word, 40)))
}

pub(crate) fn literal(word: &str) -> Result<Literal<'_>, String> {
    if let Some(address) = word.strip_prefix('&') {
        let (object, offset) =
            address.split_at(address.find(['+', MINUS[0], MINUS[1]]).unwrap_or(address.len()));
        let offset = if offset.is_empty() { 0 } else { integer(offset)? };
        let offset = offset
            .try_into()
            .map_err(|_| format!("the offset {offset} does not fit in 32 bits"))?;
        return Ok(Literal::AddressOf(name(object)?, offset));
    }
    if word.starts_with(|c: char| c.is_ascii_digit() || c == '+' || MINUS.contains(&c)) {
        return integer(word).map(Literal::Integer);
    }
    name(word).map(Literal::Name)
}
