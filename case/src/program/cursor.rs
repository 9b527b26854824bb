//! Going through a program's blocks.

use super::Statement;

/// Goes through balanced statements as they run, round their loops.
#[derive(Default)]
pub struct Cursor {
    next: usize,
    /// For each open `repeat`, the start of its body and the turns still to come.
    loops: Vec<(usize, u32)>,
}

impl Cursor {
    /// The index of the next statement to run, other than `repeat` and `end`.
    #[inline]
    pub fn advance(&mut self, statements: &[Statement]) -> Option<usize> {
        loop {
            let index = self.next;
            self.next += 1;
            match *statements.get(index)? {
                Statement::Repeat(0) => self.next = end_of(statements, index) + 1,
                Statement::Repeat(turns) => self.loops.push((self.next, turns - 1)),
                Statement::End => match self.loops.last_mut() {
                    Some((start, left @ 1..)) => (self.next, *left) = (*start, *left - 1),
                    _ => _ = self.loops.pop(),
                },
                _ => return Some(index),
            }
        }
    }
}

/// The index of the `end` of the `repeat` at `start`.
pub fn end_of(statements: &[Statement], start: usize) -> usize {
    let mut depth = 0;
    let closes = |statement: &Statement| {
        match statement {
            Statement::Repeat(_) => depth += 1,
            Statement::End => depth -= 1,
            _ => {}
        }
        depth == 0
    };
    start + statements[start..].iter().position(closes).expect("each `repeat` has its `end`")
}
