//! What stays the same in a message each time that one assertion fails.

use crate::text::excerpt;

const LONGEST: usize = 160;

/// Its first line, with `N` for each number and address but the line number after a file's name.
pub(crate) fn without_numbers(message: &str) -> String {
    let line = message.lines().next().unwrap_or_default().trim();
    let mut kept = String::new();
    let mut previous = "";
    for part in line.split_inclusive(|c: char| !c.is_alphanumeric() && c != '_') {
        let (word, end) =
            part.split_at(part.trim_end_matches(|c: char| !c.is_alphanumeric() && c != '_').len());
        let is_line_number = previous.ends_with(':')
            && previous.starts_with(char::is_alphabetic)
            && kept[..kept.len() - previous.len()].ends_with('.');
        let is_bare_address = word.len() >= 8 && word.bytes().all(|byte| byte.is_ascii_hexdigit());
        if (word.starts_with(|c: char| c.is_ascii_digit()) || is_bare_address) && !is_line_number {
            // A sign, a fraction or a list is part of the number.
            let start = kept.trim_end_matches(['-', '.', ',', ' ']);
            kept.truncate(if start.ends_with('N') {
                start.len() - 1
            } else {
                kept.trim_end_matches('-').len()
            });
            kept += "N";
            kept += end;
        } else {
            kept += part;
        }
        previous = part;
    }
    excerpt(&kept.replace("(nil)", "N"), LONGEST)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_go_and_the_place_stays() {
        for (message, kept) in [
            ("gc.c:41: bad cell 0x7f3a10 of -12 bytes\nmore", "gc.c:41: bad cell N of N bytes"),
            (
                "[812] u32 at 00007ffd1234abcd, fields [1, 2, 3] in 0.5 s",
                "[N] u32 at N, fields [N] in N s",
            ),
            ("holder (nil) is größer", "holder N is größer"),
        ] {
            assert_eq!(without_numbers(message), kept);
        }
    }
}
