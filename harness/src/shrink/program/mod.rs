//! Shrinking a failing program: leave statements out, fold runs into `repeat` and `churn`, and lower
//! the numbers.

mod edits;
mod numbers;

use super::{Pass, Shrinkable, Shrinker, Weight};
use crate::case::program::{Constructor, Operand, Program, Settings, Spot, Statement};
use crate::subject::RootOrder;

/// Edits that are tried at each statement, or each pair, wait until the program is this short.
const SHORT: usize = 40;
/// An edit may make a program this many times as costly to run as the one that it started from.
const COST_GROWTH: usize = 4;

/// The most that an edited program may cost to run.
pub(super) struct Budget(usize);

impl Shrinkable for Program {
    type State = Budget;
    const PASSES: &[Pass<Self>] = &[
        |shrinker| shrinker.leave_out_ranges(),
        |shrinker| shrinker.fold(),
        |shrinker| shrinker.simplify_settings(),
        |shrinker| shrinker.lower_turns(),
        |shrinker| shrinker.simplify_statements(),
        |shrinker| shrinker.replace_names(),
        |shrinker| shrinker.recount(),
        |shrinker| shrinker.lower_numbers(),
        |shrinker| shrinker.trade_statements_for_numbers(),
        |shrinker| shrinker.simplify_values(),
    ];

    fn state(&self) -> Budget {
        Budget(COST_GROWTH * self.extent.cost() + (1 << 16))
    }

    fn weight(&self) -> Weight {
        let Settings { slack, root_order } = self.settings;
        let mut intricacy = 0;
        let mut numbers = 0;
        let mut atoms = 0;
        for statement in &self.statements {
            let mut statement = statement.clone();
            statement.visit_names(|_, _| intricacy += 2);
            intricacy += match &statement {
                Statement::FailFrom(_) | Statement::Leave => 2,
                Statement::Hide { spot, field, .. } => {
                    1 + u128::from(*spot != Spot::Stack) + u128::from(field.is_some())
                }
                Statement::Stray { bytes, field, .. } | Statement::Stale { bytes, field, .. } => {
                    let is_stale = matches!(statement, Statement::Stale { .. });
                    1 + u128::from(is_stale) + u128::from(*bytes != 0) + u128::from(field.is_some())
                }
                Statement::New { constructor, fields, form, .. } => {
                    4 + u128::from(form.is_some())
                        + fields.runs().len() as u128
                        + u128::from(*constructor != Constructor::Chunk)
                }
                Statement::Churn { .. } => 2,
                Statement::Collect => 0,
                _ => 1,
            };
            numbers +=
                statement.numbers().into_iter().map(|number| u128::from(*number)).sum::<u128>();
            if let Statement::With { value, .. } = statement {
                numbers += value.abs_diff(i64::MIN) as u128;
            }
            statement.map_values(|value| {
                atoms += match value {
                    Operand::Atom(atom) => u128::from(atom.unsigned_abs()),
                    Operand::Name(_) => 0,
                    Operand::Word(_) | Operand::AddressOf(..) => 1 << 64,
                };
                value
            });
        }
        let settings = slack.map_or(0, |slack| (1 << 32) + slack as u128)
            + u128::from(root_order == RootOrder::CaseLast);
        [
            self.statements.len() as u128,
            intricacy,
            settings,
            numbers,
            atoms + self.name_count as u128,
            0,
        ]
    }

    fn is_much_lighter(&self, before: Weight) -> bool {
        (self.statements.len() as u128) < before[0]
    }
}

impl Shrinker<'_, Program> {
    /// Keeps the edit if it makes the program simpler and that still fails, and says whether it did.
    fn keeps(&mut self, edit: impl FnOnce(&mut Vec<Statement>)) -> bool {
        let mut statements = self.case.statements.clone();
        edit(&mut statements);
        self.keeps_with(self.case.settings, statements)
    }

    fn keeps_with(&mut self, settings: Settings, statements: Vec<Statement>) -> bool {
        let Budget(most_cost) = self.state;
        self.keeps_edited(|program| program.edited(settings, statements, most_cost))
    }

    fn len(&self) -> usize {
        self.case.statements.len()
    }

    fn simplify_settings(&mut self) {
        let keeps = |shrinker: &mut Self, edit: &dyn Fn(Settings) -> Settings| {
            shrinker.keeps_with(edit(shrinker.case.settings), shrinker.case.statements.clone())
        };
        keeps(self, &|settings| Settings { root_order: RootOrder::CaseFirst, ..settings });
        if !keeps(self, &|settings| Settings { slack: None, ..settings }) {
            keeps(self, &|settings| Settings { slack: settings.slack.map(|_| 0), ..settings });
        }
    }
}
