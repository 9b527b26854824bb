//! Mutating a program, for a coverage-guided fuzzer.

use super::composer::{Composer, NAMES};
use super::mix::{Mix, edge_length};
use super::schedule::Theme;
use crate::case::Policy;
use crate::case::program::{Builder, Extent, Name, Operand, Program, Settings, Statement, end_of};
use crate::generate::Generator;
use crate::generate::dice::Dice;

/// A mutant that costs more than this is let through only now and then, in inverse proportion.
const CHEAP_COST: usize = 1 << 14;
const DEAREST_COST: usize = 1 << 21;
/// What the idioms that are spliced in may cost.
const SPLICE_BUDGET: usize = 1 << 12;

impl Generator {
    /// Returns `None` if the mutant would cost too much.
    pub(in crate::generate) fn mutant(
        &self,
        (settings, mut statements): (Settings, Vec<Statement>),
        dice: &mut Dice,
    ) -> Option<Program> {
        for _ in 0..dice.pick(&[1, 1, 2, 3]) {
            self.edit(&mut statements, dice);
        }
        let program = self.affordable(settings, statements, dice)?;
        if dice.one_in(2) { self.spliced(program, dice) } else { Some(program) }
    }

    /// Looks at the cost before anything is rehearsed.
    pub(in crate::generate) fn affordable(
        &self,
        settings: Settings,
        statements: Vec<Statement>,
        dice: &mut Dice,
    ) -> Option<Program> {
        let extent = Extent::of_any(&statements)?;
        let cost = extent.cost() + settings.slack.unwrap_or(0) / 4;
        let is_affordable = cost <= DEAREST_COST
            && dice.below(cost) < CHEAP_COST
            && extent.objects() <= self.max_objects;
        // Without slack, each object of a churn can cost a collection.
        let is_too_tight =
            settings.slack.is_some_and(|slack| extent.cells() / (slack + 1) > CHEAP_COST / 4);
        let program =
            (is_affordable && !is_too_tight).then(|| Program::repaired(settings, statements))??;
        Some(program).filter(|program| program.outcome.work <= DEAREST_COST)
    }

    fn edit(&self, statements: &mut Vec<Statement>, dice: &mut Dice) {
        let at = dice.below(statements.len());
        let end = (at + dice.scaled(1, 6)).min(statements.len());
        let Some(statement) = statements.get_mut(at) else { return };
        match dice.below(12) {
            0..4 => {
                let mut numbers = statement.numbers();
                let chosen = dice.below(numbers.len());
                if let Some(number) = numbers.get_mut(chosen) {
                    **number = self.number_near(**number, dice);
                }
            }
            4 => statement.visit_names(|name, _| {
                *name = if dice.one_in(2) { Name(dice.below(8) as u32) } else { *name }
            }),
            5 | 6 => statement.map_values(|value| match dice.below(4) {
                0 => Operand::Name(Name(dice.below(8) as u32)),
                1 if !self.constants.is_empty() => {
                    Operand::Atom(self.subject.nearest_atom(dice.near(&self.constants) as i64))
                }
                _ => value,
            }),
            7 => {
                let copied = statements[at..end].to_vec();
                let to = dice.below(statements.len() + 1);
                statements.splice(to..to, copied);
            }
            8 => {
                statements.insert(end, Statement::End);
                statements.insert(at, Statement::Repeat(self.number_near(2, dice)));
            }
            _ => reduce(statements, dice),
        }
    }

    fn number_near(&self, old: u32, dice: &mut Dice) -> u32 {
        match dice.below(8) {
            0..3 if !self.constants.is_empty() => dice.near(&self.constants) as u32,
            0 | 3 => old.saturating_add(1),
            1 | 4 => old.saturating_sub(1),
            2 | 5 => old.saturating_mul(2),
            6 => old / 2,
            _ => edge_length(dice, 1 << 12) as u32,
        }
    }

    /// Adds a few idioms, which see the heap as the statements before them leave it.
    fn spliced(&self, program: Program, dice: &mut Dice) -> Option<Program> {
        let Program { settings, mut statements, name_count, .. } = program;
        let mut at = 0;
        for _ in 0..dice.below(statements.len() + 1) {
            at = match statements.get(at) {
                Some(opener) if opener.opens_block() => end_of(&statements, at) + 1,
                Some(_) => at + 1,
                None => 0,
            };
        }
        let rest = statements.split_off(at);
        let mut builder = Builder::new(name_count.max(NAMES), settings, Policy::Repair);
        statements.into_iter().try_for_each(|statement| builder.push(statement)).ok()?;
        let mut mix = Mix::draw(dice, &self.subject, Theme::Ramble, SPLICE_BUDGET);
        (mix.names, mix.anchors) = (name_count.clamp(3, mix.names.max(name_count).min(NAMES)), 0);
        let idioms = dice.scaled(1, 4);
        let own_dice = Dice::new(dice.bits(), 0);
        let mut composer = Composer::new(own_dice, self, mix, SPLICE_BUDGET, builder);
        composer.ramble(idioms);
        composer.finish_with(rest).filter(|program| program.extent.objects() <= self.max_objects)
    }
}

/// Removes a few statements, or halves a number.
pub(in crate::generate) fn reduce(statements: &mut Vec<Statement>, dice: &mut Dice) {
    let at = dice.below(statements.len());
    match statements.get_mut(at).and_then(|statement| statement.numbers().into_iter().max()) {
        Some(number @ 2..) if dice.one_in(2) => *number /= 2,
        _ => _ = statements.drain(at..(at + dice.scaled(1, 4)).min(statements.len())),
    }
}
