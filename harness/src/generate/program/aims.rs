//! Short programs for the aims of a script: garbage that must go, and windows around a few allocations.

use gcdiff_naive::Strength;

use super::composer::{CURSOR, Composer, FRESH, OTHER};
use super::mix::Pause;
use crate::case::program::{Constructor, Operand, Statement};
use crate::subject::Aim;

/// A program that looks for leaks is called many times, so it may have only this many pauses.
const PAUSES_IN_LEAKS: usize = 2;

impl Composer<'_> {
    pub(super) fn aim_at(&mut self, aim: Aim) {
        self.emit(Statement::With { setting: aim.name().into(), value: 1 });
        if !aim.is_at_leaks() {
            return self.windows();
        }
        self.most_pauses = PAUSES_IN_LEAKS;
        // Any other allocation might start the collection that a builtin forgets.
        if aim == Aim::CollectsItself && self.dice.one_in(2) {
            return self.lone_step();
        }
        for _ in 0..self.dice.scaled(1, if aim.measures_heap() { 4 } else { 10 }) {
            match self.dice.below(8) {
                0..3 => self.ring(),
                3 => self.use_and_forget(),
                4 if self.dice.one_in(2) => self.pause_or_act(),
                _ => self.idiom(),
            }
        }
    }

    fn lone_step(&mut self) {
        if self.subject.actions.is_empty() || self.dice.one_in(2) {
            return self.make_any(FRESH);
        }
        self.pause_by(Pause::Act);
    }

    fn pause_or_act(&mut self) {
        match self.mix.pauses.pick(&mut self.dice) {
            Pause::Churn => self.overwrite(),
            pause => self.pause_by(pause),
        }
    }

    /// A cycle of a few objects, each of any form, which a weak link, an ephemeron or a finalizer may join.
    fn ring(&mut self) {
        let name = self.free_name();
        let len = self.len().clamp(1, 40).min(self.subject.max_len);
        self.cons(FRESH, Operand::ZERO, len - 1);
        self.emit(Statement::Assign { name: CURSOR, value: Operand::Name(FRESH) });
        for _ in 0..self.dice.below(3) {
            let padding = self.dice.below(3);
            self.cons(CURSOR, Operand::Name(CURSOR), padding);
        }
        let ends = [FRESH, CURSOR].map(Operand::Name).into_iter().collect();
        match self.dice.below(8) {
            0 | 1 if self.subject.ephemerons => self.make(name, Constructor::Ephemeron, ends),
            2 if self.subject.weak => self.make(name, Constructor::Weak, ends),
            3 if self.subject.finalizers => {
                self.emit(Statement::Finalize { object: CURSOR, into: None })
            }
            4 if self.subject.inside.bodies && self.can_get_finalizer(CURSOR) => {
                self.on_death(CURSOR)
            }
            5 => self.act_on(FRESH),
            _ => {}
        }
        let closing = (FRESH, self.field_of(FRESH));
        // The link itself may be a part of the cycle.
        if self.held(name).is_some_and(|(_, strength)| strength != Strength::Strong)
            && self.dice.one_in(3)
        {
            self.make(
                CURSOR,
                Constructor::Chunk,
                [CURSOR, name].map(Operand::Name).into_iter().collect(),
            );
            self.drop(&[name]);
        }
        self.set(closing, Operand::Name(CURSOR));
        self.drop(&[FRESH, CURSOR]);
    }

    /// A container that stays gets an object, has it read, and gets another in its place.
    fn use_and_forget(&mut self) {
        let name = self.free_name();
        self.make_any(FRESH);
        let padding = self.dice.below(3);
        self.cons(name, Operand::Name(FRESH), padding);
        let slot = (name, self.field_of(name));
        for _ in 0..self.dice.between(1, 3) {
            match self.dice.below(4) {
                0 => self.get(OTHER, slot),
                1 => self.act_on(name),
                _ => self.store_fresh(slot),
            }
        }
        self.set(slot, Operand::ZERO);
        self.drop(&[FRESH, OTHER]);
    }

    /// Operations on one container, each with a collection inside it, whose finalizer reshapes that container.
    fn ambushes(&mut self) {
        let reentrant = &self.subject.inside.reentrant;
        // Of two forms, the one with more ways to be reshaped.
        let candidates = [(); 2].map(|()| &reentrant[self.dice.below(reentrant.len())]);
        let Some((form, actions)) = candidates.into_iter().max_by_key(|(_, actions)| actions.len())
        else {
            return;
        };
        let (container, len) =
            (self.free_name(), self.dice.between(2, 6).min(self.subject.max_len));
        let fields = self.fields(len);
        self.emit(Statement::New {
            name: container,
            constructor: Constructor::Chunk,
            fields,
            form: Some(form.clone()),
        });
        for _ in 0..self.dice.between(2, 8) {
            let fields = [Operand::ZERO].into_iter().collect();
            self.emit(Statement::New {
                name: FRESH,
                constructor: Constructor::Chunk,
                fields,
                form: None,
            });
            self.emit(Statement::OnDeath(FRESH));
            for _ in 0..self.dice.between(1, 2) {
                match actions.get(self.dice.below(actions.len() + 1)) {
                    Some(action) => self
                        .emit(Statement::Act { action: action.clone(), object: Some(container) }),
                    None => self.set((container, 0), Operand::Name(container)),
                }
            }
            self.emit(Statement::End);
            // Only a collection can find a cycle dead.
            self.set((FRESH, 0), Operand::Name(FRESH));
            self.drop(&[FRESH]);
            let count = self.dice.scaled(1, 4) as u32;
            self.emit(Statement::CollectAt(count));
            let slot = (container, self.dice.between(1, len.max(2) - 1) as u32);
            match self.dice.below(3) {
                0 => self.get(OTHER, slot),
                1 => {
                    let serial = self.serial();
                    self.set(slot, serial);
                }
                _ => self.store_fresh(slot),
            }
            self.emit(Statement::Check);
        }
    }

    /// Each window is around one idiom, and often has a finalizer that is due.
    fn windows(&mut self) {
        if !self.subject.inside.reentrant.is_empty() && self.dice.one_in(2) {
            return self.ambushes();
        }
        (0..self.dice.between(1, 4)).for_each(|_| self.idiom());
        for _ in 0..self.dice.scaled(1, 6) {
            let container = self.free_name();
            match self.dice.below(4) {
                0 if self.subject.inside.bodies => {
                    self.entangle(container);
                    continue;
                }
                1 if self.subject.inside.bodies => self.mortal(),
                _ => {}
            }
            let most = self.dice.pick(&[4, 4, 16]);
            let count = self.dice.scaled(1, most) as u32;
            self.emit(Statement::CollectAt(count));
            match (self.dice.below(4), self.any_object()) {
                (0, Some(object)) => self.act_on(object),
                (1, _) => self.make_any(container),
                _ => self.idiom(),
            }
        }
        self.overwrite();
    }
}
