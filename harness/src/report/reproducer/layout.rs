//! How a reproducer's statements are laid out in lines and loops.

use crate::loops::Syntax;

const LINE_CHARS: usize = 116;

pub(super) struct C;

impl Syntax for C {
    fn counters(&self) -> [String; 3] {
        ["i", "j", "k"].map(Into::into)
    }

    /// Statements with one comment share a line, as far as they fit.
    fn lines(&self, statements: Vec<(String, &str)>) -> String {
        let mut lines: Vec<(String, &str)> = Vec::new();
        for (code, comment) in statements {
            match lines.last_mut() {
                Some((line, last))
                    if *last == comment
                        && line.len() + code.len() < LINE_CHARS
                        && !line.ends_with('}')
                        && !code.ends_with('}') =>
                {
                    *line += &format!(" {code}")
                }
                _ => lines.push((code, comment)),
            }
        }
        let commented = |(at, (code, comment)): (usize, &(String, &str))| match at.checked_sub(1) {
            _ if comment.is_empty() => code.clone(),
            Some(previous) if lines[previous].1 == *comment => code.clone(),
            _ => format!("{code:<56} // {comment}"),
        };
        lines.iter().enumerate().map(commented).collect::<Vec<_>>().join("\n")
    }

    fn repeat(&self, counter: &str, turns: usize, body: &str) -> String {
        let head = format!("for (int64_t {counter} = 0; {counter} < {turns}; {counter}++)");
        format!("{head} {{\n    {}\n}}", body.replace('\n', "\n    "))
    }
}
