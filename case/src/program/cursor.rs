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
    /// For the statements from `first` to the end of the slice that `advance` is given.
    pub fn from(first: usize) -> Self {
        Self { next: first, loops: Vec::new() }
    }

    /// If `index` is the first statement of the outermost loop, how many of its turns have ended, and of how many.
    pub fn turns_before(&self, statements: &[Statement], index: usize) -> Option<(u32, u32)> {
        let &(start, left) = self.loops.first()?;
        let is_first = self.loops.iter().zip(start..).all(|(&(own, left), at)| {
            own == at && (at == start || statements[at - 1] == Statement::Repeat(left + 1))
        });
        match statements[start - 1] {
            Statement::Repeat(turns) if is_first && index + 1 == start + self.loops.len() => {
                Some((turns - 1 - left, turns))
            }
            _ => None,
        }
    }

    /// The index of the next statement to run, other than `repeat` and `end`. It passes over
    /// a finalizer's body.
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
                Statement::OnDeath(_) => {
                    self.next = end_of(statements, index) + 1;
                    return Some(index);
                }
                _ => return Some(index),
            }
        }
    }
}

/// The index of the `end` of the block at `start`.
pub fn end_of(statements: &[Statement], start: usize) -> usize {
    let mut depth = 0;
    let closes = |statement: &Statement| {
        match statement {
            _ if statement.opens_block() => depth += 1,
            Statement::End => depth -= 1,
            _ => {}
        }
        depth == 0
    };
    start + statements[start..].iter().position(closes).expect("each block has its `end`")
}
