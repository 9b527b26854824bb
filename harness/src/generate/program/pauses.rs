//! The statements that let the collector work.

use super::composer::Composer;
use super::mix::Pause;
use crate::case::program::{Name, Statement};

impl Composer<'_> {
    pub(super) fn churn(&mut self, cells: usize, len: usize) {
        let objects = self.churnable_objects() / 2;
        let len = len
            .max(cells / objects.max(1))
            .min(len.max(120))
            .min(self.subject.max_len)
            .min(self.max_objects);
        let count = cells.div_ceil(len + 1).min(objects);
        if count > 0 {
            self.emit(Statement::Churn { count: count as u32, len: len as u32 });
        }
    }

    pub(super) fn pause(&mut self) {
        let pause = self.mix.pauses.pick(&mut self.dice);
        self.pause_by(pause);
        if pause != Pause::Churn && self.dice.roll(self.mix.overwrites) {
            self.overwrite();
        }
    }

    pub(super) fn pause_by(&mut self, pause: Pause) {
        match pause {
            Pause::Churn => {
                let cells = self.dice.pick(&[2, 4, 4, 4, 5]) * self.mix.churn_cells / 4;
                self.churn(cells, self.mix.churn_len);
            }
            Pause::Minor => self.emit(Statement::Minor),
            Pause::Step => {
                let amount = self.dice.scaled(1, self.mix.largest_step);
                self.emit(Statement::Step(amount as u32));
            }
            Pause::Collect => self.emit(Statement::Collect),
            Pause::Act => {
                let actions = self.subject.offered_actions();
                let action = self.dice.pick(&actions).to_owned();
                let object = (!self.dice.one_in(4)).then(|| self.any_object()).flatten();
                self.emit(Statement::Act { action, object });
            }
        }
    }

    pub(super) fn act_on(&mut self, object: Name) {
        let actions = self.subject.offered_actions();
        if !actions.is_empty() {
            let action = self.dice.pick(&actions).to_owned();
            self.emit(Statement::Act { action, object: Some(object) });
        }
    }

    /// A stale pointer reads well until something is allocated over its target.
    pub(super) fn overwrite(&mut self) {
        let len = if self.dice.one_in(2) { self.victim_len } else { self.mix.churn_len };
        let count = self.dice.scaled(1, 8);
        self.churn(count * (len + 1), len);
    }

    /// Makes what there is old, in one of the ways that do.
    pub(super) fn age(&mut self) {
        match self.dice.below(4) {
            0 => (0..self.dice.between(1, 4)).for_each(|_| self.pause()),
            1 if self.subject.minor => {
                (0..self.dice.between(1, 4)).for_each(|_| self.emit(Statement::Minor))
            }
            _ => self.emit(Statement::Collect),
        }
    }
}
