//! Edits of a program's counts, lengths and fields.

use std::collections::BTreeSet;

use super::{SHORT, Shrinker};
use crate::case::program::{Program, Statement};

/// A large number is bisected to within this fraction of the least that fails, as each try is slow.
const PRECISION: u32 = 2048;

impl Shrinker<'_, Program> {
    /// Makes every later try cheaper.
    pub(super) fn lower_turns(&mut self) {
        for at in 0..self.len() {
            if let Some(&Statement::Repeat(times)) = self.case.statements.get(at) {
                self.lower_everywhere(times);
            }
        }
    }

    pub(super) fn lower_numbers(&mut self) {
        if self.len() > 4 * SHORT {
            return;
        }
        let all: Vec<u32> = self
            .case
            .statements
            .clone()
            .iter_mut()
            .flat_map(|statement| statement.numbers())
            .map(|number| *number)
            .collect();
        let recurring: BTreeSet<u32> = all
            .iter()
            .copied()
            .filter(|number| all.iter().filter(|&other| other == number).count() > 1)
            .collect();
        recurring
            .into_iter()
            .rev()
            .filter(|&number| number > 2)
            .for_each(|number| self.lower_everywhere(number));
        // Fields come after the objects that they are in, and must go down first.
        for at in (0..self.len()).rev() {
            for place in 0..SHORT {
                let Some(old) = self.case.statements.get(at).and_then(|statement| {
                    statement.clone().numbers().get(place).map(|number| **number)
                }) else {
                    break;
                };
                self.lower(old, |statements, _, new| {
                    let number = statements
                        .get_mut(at)
                        .and_then(|statement| statement.numbers().into_iter().nth(place));
                    if let Some(number) = number {
                        *number = new;
                    }
                });
            }
        }
    }

    /// Loops over one list, and neighbours of one length, must change together.
    fn lower_everywhere(&mut self, old: u32) {
        self.lower(old, |statements, old, new| {
            statements
                .iter_mut()
                .flat_map(Statement::numbers)
                .filter(|number| **number == old)
                .for_each(|number| *number = new)
        });
    }

    /// `set` replaces the number's present value with a lower one.
    fn lower(&mut self, old: u32, set: impl Fn(&mut Vec<Statement>, u32, u32)) {
        let mut passing = 0;
        let mut failing = old;
        let mut fails_at = |failing, new| self.keeps(|statements| set(statements, failing, new));
        if [0, 1, 2].into_iter().any(|new| new < old && fails_at(old, new)) {
            return;
        }
        while failing - passing > 1.max(failing / PRECISION) {
            let middle = passing.midpoint(failing);
            *(if fails_at(failing, middle) { &mut failing } else { &mut passing }) = middle;
        }
    }

    /// A statement that only adds to some count can go if another one adds more.
    pub(super) fn trade_statements_for_numbers(&mut self) {
        for left_out in (0..self.len()).rev() {
            if self.len() > SHORT
                || matches!(
                    self.case.statements.get(left_out),
                    None | Some(Statement::Repeat(_) | Statement::End)
                )
            {
                continue;
            }
            let raises: [fn(u32) -> u32; 2] = [|number| number + 1, |number| 2 * number + 8];
            let counts = |statement: &Statement| {
                matches!(
                    statement,
                    Statement::Repeat(_) | Statement::Churn { .. } | Statement::Step(_)
                )
            };
            let raised: Vec<usize> = (0..self.len())
                .filter(|&at| at != left_out && counts(&self.case.statements[at]))
                .collect();
            raised.into_iter().flat_map(|at| raises.map(|raise| (at, raise))).any(|(at, raise)| {
                self.keeps(|statements| {
                    statements[at]
                        .numbers()
                        .into_iter()
                        .take(1)
                        .for_each(|number| *number = raise((*number).min(1 << 30)));
                    statements.remove(left_out);
                })
            });
        }
    }
}
