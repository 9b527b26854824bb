//! Words on the stack: those that alone keep an object, and stray ones.

use super::composer::{Composer, FRESH};
use crate::case::program::{Constructor, Name, Operand, Spot, Statement};
use crate::generate::dice::Dice;
use crate::limits::KEPT_ISLANDS;

/// Where a word points in an object of `len` fields: most often at one of its ends.
fn some_field(dice: &mut Dice, len: usize) -> Option<u32> {
    let anywhere = dice.below(len);
    let field =
        dice.pick(&[None, None, Some(0), len.checked_sub(1), len.checked_sub(1), Some(anywhere)]);
    field.filter(|&field| field < len).map(|field| field as u32)
}

pub(in crate::generate) fn hidden(dice: &mut Dice, object: Name, len: usize) -> Statement {
    let spot = if dice.one_in(4) { Spot::Stack } else { dice.pick(Spot::ALL) };
    Statement::Hide { object, spot, field: some_field(dice, len) }
}

/// It leads into the object, just before its header, just past its end, or to a neighbour.
pub(in crate::generate) fn stray(dice: &mut Dice, object: Name, len: usize) -> Statement {
    let near = dice.pick(&[1, 7, 8, 8, 16, 24]);
    let far = dice.scaled(32, 1 << 16) as i64;
    let (field, bytes) = match dice.below(6) {
        0 => (None, -near),
        1 => (len.checked_sub(1).map(|last| last as u32), near),
        2 => (None, dice.pick(&[far, -far])),
        _ => (some_field(dice, len), 0),
    };
    if dice.one_in(2) {
        Statement::Stray { object, bytes, field }
    } else {
        Statement::Stale { object, bytes, field }
    }
}

impl Composer<'_> {
    /// Gives `name` an object that little else leads to, and returns its length.
    fn loosely_held(&mut self, name: Name) -> Option<usize> {
        match self.dice.below(6) {
            0 => {}
            1 if self.take_reference().is_some() => {
                self.emit(Statement::Assign { name, value: Operand::Name(FRESH) });
                self.drop(&[FRESH]);
            }
            2 | 3 => {
                self.make_any(name);
                let padding = self.len();
                self.cons(name, Operand::Name(name), padding);
            }
            _ => self.make_any(name),
        }
        Some(self.held(name)?.0.len)
    }

    /// More objects than a nearly precise collector may keep are each hidden once, and then dropped.
    fn hide_many_in_turn(&mut self, name: Name) {
        let turns = self.dice.between(2 * KEPT_ISLANDS, 4 * KEPT_ISLANDS);
        let fields = [self.serial()].into_iter().collect();
        let hide = hidden(&mut self.dice, name, 1);
        self.repeat(turns, |this| {
            this.make(name, Constructor::Chunk, fields);
            this.emit(hide);
            this.emit(Statement::Collect);
        });
    }

    pub(super) fn hide(&mut self, name: Name) -> Option<()> {
        if self.subject.inside.is_nearly_precise && !self.is_in_loop() && self.dice.one_in(64) {
            self.hide_many_in_turn(name);
            return Some(());
        }
        let len = self.loosely_held(name)?;
        let hide = hidden(&mut self.dice, name, len);
        self.emit(hide);
        // Without a pause of its own it stays hidden beside the next, until an idiom takes its name.
        if !self.dice.one_in(3) {
            self.victim_len = len;
            if self.dice.one_in(2) {
                self.emit(Statement::Collect)
            } else {
                self.pause()
            }
            self.overwrite();
        }
        if self.dice.one_in(3) {
            self.emit(Statement::Check);
        }
        Some(())
    }

    pub(super) fn stray(&mut self, name: Name) -> Option<()> {
        let len = self.loosely_held(name)?;
        let stray = stray(&mut self.dice, name, len);
        self.emit(stray);
        if !self.dice.one_in(4) {
            self.drop(&[name]);
        }
        for _ in 0..self.dice.below(3) {
            self.emit(Statement::Collect);
            if self.dice.one_in(2) {
                self.overwrite();
            }
        }
        Some(())
    }
}
