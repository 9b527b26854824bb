//! The idioms of weak chunks, ephemerons and finalizers.

use gcdiff_naive::{Kind, Strength};

use super::composer::{CURSOR, Composer, FRESH, OTHER};
use super::idioms::Idiom;
use crate::case::program::{Constructor, Name, Operand, Statement};

impl Composer<'_> {
    pub(super) fn weak_idiom(&mut self, idiom: Idiom, name: Name) -> Option<()> {
        match idiom {
            Idiom::WeakSight => {
                let len = self.len().max(1);
                self.target();
                let before = self.dice.pick(&[0, len / 2, len - 1]);
                let others = self.value();
                let runs = [
                    (others, before as u32),
                    (Operand::Name(FRESH), 1),
                    (Operand::ZERO, (len - 1 - before) as u32),
                ];
                self.make(name, Constructor::Weak, runs.into_iter().collect());
                self.let_target_live_or_die();
            }
            Idiom::WeakStore => {
                let Some(holder) =
                    self.name_with(|object, strength| strength == Strength::Weak && object.len > 0)
                else {
                    let len = self.len().max(1);
                    self.make(
                        name,
                        Constructor::Weak,
                        [(Operand::ZERO, len as u32)].into_iter().collect(),
                    );
                    return Some(());
                };
                let field = self.field_of(holder);
                // A marker that is under way has not seen what comes from deep in the heap.
                if !(self.subject.incremental
                    && self.dice.one_in(3)
                    && self.take_reference().is_some())
                {
                    self.target();
                }
                self.set((holder, field), Operand::Name(FRESH));
                self.let_target_live_or_die();
            }
            Idiom::WeakRead => {
                let edge = self.edge(|strength| strength != Strength::Strong)?;
                self.get(FRESH, edge);
                self.keep_fresh(name);
            }
            Idiom::WeakTree => self.weak_tree(name),
            Idiom::Ephemeron => {
                let value = self.key_and_value();
                self.make(
                    name,
                    Constructor::Ephemeron,
                    [Operand::Name(FRESH), value].into_iter().collect(),
                );
                self.drop(&[OTHER]);
                self.let_target_live_or_die();
            }
            Idiom::Link => {
                let Some(ephemeron) = self.name_with(|_, strength| strength == Strength::Ephemeron)
                else {
                    return self.weak_idiom(Idiom::Ephemeron, name);
                };
                let value = self.key_and_value();
                self.emit(Statement::Link { ephemeron, key: FRESH, value });
                self.drop(&[OTHER]);
                self.let_target_live_or_die();
            }
            Idiom::EphemeronChain => self.ephemeron_chain(name),
            Idiom::Finalize => {
                let object = self.name_with(|object, strength| {
                    object.kind == Kind::Chunk && object.len > 0 && strength == Strength::Strong
                })?;
                let into = (!self.dice.one_in(4)).then_some(name);
                self.emit(Statement::Finalize { object, into });
            }
            _ => {
                let turns = if self.dice.one_in(8) { self.turns_for(600, 4) } else { 1 };
                self.repeat(turns, |composer| composer.revive(name));
            }
        }
        Some(())
    }

    /// Puts in `FRESH` something for a link to lead to: a new object, or one that is held elsewhere.
    fn target(&mut self) {
        match (
            self.dice.below(5),
            self.any_object(),
            self.edge(|strength| strength == Strength::Strong),
        ) {
            (0, Some(held), _) => {
                self.emit(Statement::Assign { name: FRESH, value: Operand::Name(held) })
            }
            (1, _, Some(edge)) => self.get(FRESH, edge),
            (2, _, Some(_)) if self.take_reference().is_some() => {}
            _ => self.make_any(FRESH),
        }
    }

    fn let_target_live_or_die(&mut self) {
        if self.dice.one_in(2) {
            return self.drop(&[FRESH]);
        }
        let name = self.free_name();
        self.keep_fresh(name);
    }

    /// The key is in `FRESH`. The value is often a new object in `OTHER`, which may hold the key.
    fn key_and_value(&mut self) -> Operand {
        self.target();
        match self.dice.below(8) {
            0 => return self.value(),
            1 | 2 => self.cons(OTHER, Operand::Name(FRESH), 1),
            _ => self.make_any(OTHER),
        }
        Operand::Name(OTHER)
    }

    fn weak_tree(&mut self, name: Name) {
        self.make_any(FRESH);
        let turns = self.turns_for(300, 2);
        self.repeat(turns, |composer| {
            composer.cons(OTHER, Operand::ZERO, 1);
            composer.make(
                FRESH,
                Constructor::Chunk,
                [OTHER, FRESH].map(Operand::Name).into_iter().collect(),
            );
        });
        self.make(name, Constructor::Weak, [FRESH, OTHER].map(Operand::Name).into_iter().collect());
        self.drop(&[OTHER]);
        self.let_target_live_or_die();
    }

    /// A collector meets the ephemerons in the order of their keys or against it. `FRESH` ends up
    /// with the key that all the others hang on.
    fn ephemeron_chain(&mut self, list: Name) {
        let is_backward = self.dice.one_in(2);
        let list_field = self.dice.below(2);
        let turns = self.turns_for(200, 3).min(500) + 1;
        self.target();
        self.emit(Statement::Assign { name: CURSOR, value: Operand::Name(FRESH) });
        let (walking, fixed) = if is_backward { (FRESH, CURSOR) } else { (CURSOR, FRESH) };
        self.repeat(turns, |composer| {
            composer.cons(OTHER, Operand::ZERO, 1);
            let link = if is_backward { [OTHER, walking] } else { [walking, OTHER] };
            composer.make(
                walking,
                Constructor::Ephemeron,
                link.map(Operand::Name).into_iter().collect(),
            );
            let mut cell = [walking, walking];
            cell[list_field] = list;
            composer.make(list, Constructor::Chunk, cell.map(Operand::Name).into_iter().collect());
            composer.emit(Statement::Assign { name: walking, value: Operand::Name(OTHER) });
        });
        self.drop(&[OTHER, if is_backward { fixed } else { walking }]);
        self.let_target_live_or_die();
    }

    /// What the finalizer saves is the object itself, a child, or a way to weak links.
    fn revive(&mut self, heir: Name) {
        let choice = self.dice.below(6);
        match choice {
            0 if self.subject.weak => {
                self.target();
                self.make(OTHER, Constructor::Weak, [Operand::Name(FRESH)].into_iter().collect());
            }
            1 if self.subject.ephemerons => {
                let value = self.key_and_value();
                self.make(
                    OTHER,
                    Constructor::Ephemeron,
                    [Operand::Name(FRESH), value].into_iter().collect(),
                );
            }
            _ => {
                self.target();
                self.emit(Statement::Assign { name: OTHER, value: Operand::Name(FRESH) });
            }
        }
        if self.dice.one_in(2) {
            self.make(
                OTHER,
                Constructor::Chunk,
                [OTHER, FRESH].map(Operand::Name).into_iter().collect(),
            );
        }
        let padding = self.len();
        self.cons(CURSOR, Operand::Name(OTHER), padding);
        if choice == 2 {
            self.set((CURSOR, 0), Operand::Name(CURSOR));
        }
        self.emit(Statement::Finalize { object: CURSOR, into: Some(heir) });
        if self.dice.one_in(4) {
            self.pause();
        }
        self.drop(&[FRESH, OTHER, CURSOR]);
    }
}
