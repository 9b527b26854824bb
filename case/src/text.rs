//! Text as editors and shells save it, and text on its way to a terminal.

use std::borrow::Cow;

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark. What is neither becomes U+FFFD,
/// which readers accept only where they ignore the text.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => String::from_utf8_lossy(rest),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Cow<'static, str> {
    let (units, odd_byte) = bytes.as_chunks();
    let decoded = char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok);
    let cut_short = odd_byte.first().map(|_| None);
    decoded.chain(cut_short).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

/// The lines of `text`, whichever way they end.
pub fn lines(text: &str) -> impl Iterator<Item = &str> {
    // DOS tools end a file with Ctrl-Z, and a CRLF file converted again has two CRs.
    let lines = text.trim_end_matches('\x1a').split('\n');
    lines.flat_map(|line| {
        line.trim_end_matches('\r').split(['\r', '\u{85}', '\u{2028}', '\u{2029}'])
    })
}

/// `text` with control characters spelled out, so that it cannot drive a terminal.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() && c != '\t' { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown
}

/// The start of `text`, for quoting in a message.
pub fn excerpt(text: &str, chars: usize) -> String {
    match text.char_indices().nth(chars) {
        Some((end, _)) => printable(&text[..end]) + "...",
        None => printable(text),
    }
}

/// "1 cell", "2 cells".
pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// "1,234,567".
pub fn grouped(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), number % 1000),
    }
}

/// A subject's name for something as one word of a program's text.
pub fn as_word(name: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "_-.:/+".contains(c);
    let word: String = name.chars().map(|c| if is_plain(c) { c } else { '-' }).collect();
    if word.is_empty() { "-".into() } else { word }
}
