//! Folding statements into loops, where they repeat and their numbers go up or down in even steps.

use std::collections::HashSet;
use std::rc::Rc;

/// The most statements in the body of a loop.
const LONGEST_PERIOD: usize = 96;
/// A loop has this many turns, and stands for twice as many statements, or more.
const FEWEST_TURNS: usize = 3;

/// Marks the place of a number. No code has it.
const HOLE: char = '\0';

/// How one language writes loops.
pub(crate) trait Syntax {
    /// The counters, from the innermost loop out.
    fn counters(&self) -> [String; 3];
    /// Statements in a row, each with its comment.
    fn lines(&self, statements: Vec<(String, &str)>) -> String;
    /// The counter goes from 0.
    fn repeat(&self, counter: &str, turns: usize, body: &str) -> String;

    fn sum(&self, left: &str, right: &str) -> String {
        infix_sum(left, right)
    }

    fn product(&self, left: &str, right: &str) -> String {
        infix_product(left, right)
    }
}

pub(crate) fn infix_sum(left: &str, right: &str) -> String {
    format!("({left} + {right})")
}

pub(crate) fn infix_product(left: &str, right: &str) -> String {
    format!("{left} * {right}")
}

/// One or more statements.
pub(crate) struct Piece {
    /// The text without its numbers. Equal ones are shared.
    outline: Rc<str>,
    numbers: Box<[i64]>,
    comment: Rc<str>,
}

#[derive(Default)]
pub(crate) struct Folder {
    outlines: HashSet<Rc<str>>,
}

impl Folder {
    pub(crate) fn piece(&mut self, mut code: &str, comment: Rc<str>) -> Piece {
        let is_in_word = |c: char| c.is_alphanumeric() || c == '_';
        let mut outline = String::with_capacity(code.len());
        let mut numbers = Vec::new();
        while let Some(first) = code.chars().next() {
            let start = first.len_utf8();
            let end = match is_in_word(first)
                || first == '-' && code[1..].starts_with(char::is_numeric)
            {
                true => {
                    code[start..].find(|c| !is_in_word(c)).map_or(code.len(), |end| start + end)
                }
                false => start,
            };
            match code[..end].parse() {
                Ok(number) => {
                    numbers.push(number);
                    outline.push(HOLE);
                }
                Err(_) => outline += &code[..end],
            }
            code = &code[end..];
        }
        let outline = self.outlines.get(&*outline).cloned().unwrap_or_else(|| outline.into());
        self.outlines.insert(outline.clone());
        Piece { outline, numbers: numbers.into(), comment }
    }

    /// The pieces as lines, with loops inside loops.
    pub(crate) fn text(&mut self, pieces: Vec<Piece>, syntax: &dyn Syntax) -> String {
        let folded = syntax
            .counters()
            .iter()
            .fold(pieces, |pieces, counter| self.fold(pieces, counter, syntax));
        syntax.lines(
            folded.iter().map(|piece| (piece.spell(piece, "", syntax), &*piece.comment)).collect(),
        )
    }

    fn fold(&mut self, pieces: Vec<Piece>, counter: &str, syntax: &dyn Syntax) -> Vec<Piece> {
        let mut folded = Vec::new();
        let mut left = pieces.into_iter();
        while !left.as_slice().is_empty() {
            let rest = left.as_slice();
            let loops = (1..=LONGEST_PERIOD).rev().map(|period| (period, turns(rest, period)));
            let worthwhile = loops.filter(|&(period, turns)| {
                turns >= FEWEST_TURNS && period * turns >= 2 * FEWEST_TURNS
            });
            let Some((period, turns)) = worthwhile.max_by_key(|&(period, turns)| period * turns)
            else {
                folded.extend(left.next());
                continue;
            };
            let body = (0..period).map(|at| {
                (rest[at].spell(&rest[at + period], counter, syntax), &*rest[at].comment)
            });
            let code = syntax.repeat(counter, turns, &syntax.lines(body.collect()));
            folded.push(self.piece(&code, "".into()));
            left.nth(period * turns - 1);
        }
        folded
    }
}

/// How often the first `period` pieces come in a row.
fn turns(pieces: &[Piece], period: usize) -> usize {
    let continues = |&at: &usize| {
        let [first, second, piece] = [at % period, at % period + period, at].map(|at| &pieces[at]);
        let is_in_step = |place: usize| {
            let step = second.numbers[place].checked_sub(first.numbers[place])?;
            Some(
                step.checked_mul((at / period) as i64)?.checked_add(first.numbers[place])?
                    == piece.numbers[place],
            )
        };
        Rc::ptr_eq(&first.outline, &piece.outline)
            && (0..first.numbers.len()).all(|place| is_in_step(place) == Some(true))
    };
    1 + (period..pieces.len()).take_while(continues).count() / period
}

impl Piece {
    /// `next` is what it becomes in the next turn of the loop with this counter.
    fn spell(&self, next: &Self, counter: &str, syntax: &dyn Syntax) -> String {
        let mut parts = self.outline.split(HOLE);
        let mut code = parts.next().unwrap_or_default().to_owned();
        for ((number, following), part) in self.numbers.iter().zip(&next.numbers).zip(parts) {
            code += &match (number, following - number) {
                (_, 0) => number.to_string(),
                (0, 1) => counter.to_string(),
                (_, 1) => syntax.sum(&number.to_string(), counter),
                (_, step) => {
                    syntax.sum(&number.to_string(), &syntax.product(&step.to_string(), counter))
                }
            };
            code += part;
        }
        code
    }
}
