//! Making programs: from a seed, by mutation, by enumeration and for proptest.

mod aims;
mod blend;
mod composer;
pub(crate) mod exhaust;
pub(super) mod extremes;
mod idioms;
mod inside;
mod mix;
pub(super) mod mutate;
mod pauses;
mod schedule;
pub(super) mod stack_words;
#[cfg(feature = "proptest")]
pub(super) mod strategy;
mod themes;
mod weak_idioms;

use composer::{Composer, NAMES};
use mix::Mix;
use schedule::Theme;

use super::dice::Dice;
use super::{Class, Generator};
use crate::case::Policy;
use crate::case::program::{Builder, Program, Settings};
use crate::subject::RootOrder;

/// Keeps the dice of a program apart from those of the heap with its number.
const PROGRAM_DICE: u64 = 1 << 62;

impl Generator {
    /// The program whose turn this is, unless the builder refuses it.
    pub(super) fn program(&self, turn: u64) -> Option<Program> {
        if !self.subject.runs_scripts()
            && let Some(extreme) = self.extreme(turn)
        {
            return Some(extreme);
        }
        let (class, turn_in_class) = schedule::class_of(turn, &self.subject);
        self.composed(class, turn_in_class, Dice::new(self.seed, turn | PROGRAM_DICE))
    }

    pub(super) fn program_of(&self, class: Class, turn: u64) -> Option<Program> {
        let extreme = (class == Class::Extremes).then(|| self.nth_extreme(turn)).flatten();
        extreme.or_else(|| {
            self.composed(class, turn, Dice::new(self.seed, class.number(turn) | PROGRAM_DICE))
        })
    }

    fn composed(&self, class: Class, turn: u64, mut dice: Dice) -> Option<Program> {
        let (theme, budget) = schedule::plan(class, turn, &self.subject, &mut dice);
        let mix = Mix::draw(&mut dice, &self.subject, theme, budget);
        let builder = Builder::new(NAMES, settings(&mut dice, &mix, theme, budget), Policy::Repair);
        let mut composer = Composer::new(dice, self, mix, budget, builder);
        composer.prologue();
        composer.compose(theme);
        let program = composer.finish()?;
        self.subject
            .max_referrers
            .and_then(|_| crate::case::fitted_program(&program, &self.subject))
            .or(Some(program))
    }
}

/// In a tight heap allocation starts full collections, which only a cheap program can afford often.
fn settings(dice: &mut Dice, mix: &Mix, theme: Theme, budget: usize) -> Settings {
    let slack = match dice.below(8) {
        0 if budget <= 1 << 10 => Some(dice.pick(&[0, 0, 1, 2])),
        1 if !matches!(theme, Theme::Nursery | Theme::HugeNursery | Theme::HugeObject) => {
            Some(dice.scaled(budget / 32 + mix.churn_cells / 2, budget + mix.churn_cells))
        }
        _ => None,
    };
    Settings { slack, root_order: dice.pick(&[RootOrder::CaseFirst, RootOrder::CaseLast]) }
}
