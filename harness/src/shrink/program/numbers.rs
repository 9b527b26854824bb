//! Edits of a program's counts, lengths and fields.

use std::collections::BTreeSet;

use super::{SHORT, Shrinker};
use crate::case::program::{Program, Statement};

/// A large number is bisected to within this fraction of the least that fails, as each try is slow.
const PRECISION: u32 = 2048;
/// The numbers that an order is tried with in a new place are below this.
const RECOUNTS: u32 = 8;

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

    /// Leaving a setting out has tried its least value, and one below that does not fail.
    pub(super) fn lower_setting(&mut self, at: usize, setting: &str, old: i64) {
        for step in (0..i64::BITS - old.unsigned_abs().leading_zeros())
            .rev()
            .map(|power| 1i64 << power.min(62))
        {
            let Some(&Statement::With { value, .. }) = self.case.statements.get(at) else { return };
            self.keeps(|statements| {
                statements[at] =
                    Statement::With { setting: setting.into(), value: value.saturating_sub(step) }
            });
        }
    }

    /// With fewer statements before it, the request or the question that matters has another number.
    pub(super) fn recount(&mut self) {
        let is_count = |statement: &Statement| {
            matches!(
                statement,
                Statement::FailAt(_) | Statement::FailFrom(_) | Statement::CollectAt(_)
            )
        };
        for at in (0..self.len().min(SHORT)).rev() {
            let Some(mut order) =
                self.case.statements.get(at).filter(|statement| is_count(statement)).cloned()
            else {
                continue;
            };
            let old = *order.numbers()[0];
            // It moves towards the call that it is about, past statements that can then go.
            (at + 1..self.len().min(SHORT)).rev().any(|to| {
                (1..old.min(RECOUNTS)).any(|number| {
                    *order.numbers()[0] = number;
                    self.keeps(|statements| {
                        statements.insert(to, order.clone());
                        statements.remove(at);
                    })
                })
            });
        }
    }

    /// A statement that only adds to some count can go if another one adds more.
    pub(super) fn trade_statements_for_numbers(&mut self) {
        for left_out in (0..self.len()).rev() {
            if self.len() > SHORT
                || self.case.statements.get(left_out).is_none_or(Statement::is_edge_of_block)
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
