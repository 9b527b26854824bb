//! The things that a program does. Each is a few statements that some class of bug needs together.

use gcdiff_naive::{Kind, Strength};

use super::composer::{CURSOR, Composer, ELEMENT, FRESH, OTHER};
use crate::case::program::{Constructor, Name, Operand, Statement};
use crate::subject::Abilities;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Idiom {
    Make,
    /// Make an object, store it into another and drop it, so that the store is its only path.
    StoreFresh,
    Store,
    Read,
    Alias,
    Drop,
    /// Move a reference to a root or another object, and erase the old one.
    Move,
    Cons,
    List,
    /// Copy from a new object into an older one, and drop the source.
    CopyFresh,
    Copy,
    /// Two objects of one length side by side, both filled.
    Neighbours,
    Overwrite,
    Age,
    Check,
    Loop,
    /// Many of one sort of object, kept in a list.
    Many,
    Pin,
    Unpin,
    WeakSight,
    WeakStore,
    WeakRead,
    /// A wide tree, seen by a weak chunk.
    WeakTree,
    Ephemeron,
    /// Each value is the next key.
    EphemeronChain,
    Link,
    Finalize,
    /// An object that dies at once, and whose finalizer saves something.
    Revive,
    OnDeath,
    Mortal,
    /// Another idiom, with a collection or a refusal inside it.
    Interrupted,
    Scramble,
    /// Only a word on the stack holds an object through a pause.
    Hide,
    Stray,
}

impl Idiom {
    pub(super) const WEIGHTS: [(Self, usize); 34] = [
        (Self::Make, 8),
        (Self::StoreFresh, 12),
        (Self::Store, 6),
        (Self::Read, 5),
        (Self::Alias, 1),
        (Self::Drop, 4),
        (Self::Move, 8),
        (Self::Cons, 3),
        (Self::List, 1),
        (Self::CopyFresh, 4),
        (Self::Copy, 2),
        (Self::Neighbours, 1),
        (Self::Overwrite, 1),
        (Self::Age, 1),
        (Self::Check, 1),
        (Self::Loop, 1),
        (Self::Many, 1),
        (Self::Pin, 4),
        (Self::Unpin, 1),
        (Self::WeakSight, 4),
        (Self::WeakStore, 5),
        (Self::WeakRead, 5),
        (Self::WeakTree, 1),
        (Self::Ephemeron, 5),
        (Self::EphemeronChain, 2),
        (Self::Link, 5),
        (Self::Finalize, 3),
        (Self::Revive, 4),
        (Self::OnDeath, 3),
        (Self::Mortal, 5),
        (Self::Interrupted, 8),
        (Self::Scramble, 2),
        (Self::Hide, 16),
        (Self::Stray, 6),
    ];

    /// Whether it can hide an object from a marker that is under way.
    pub(super) fn can_outrun_a_marker(self) -> bool {
        matches!(
            self,
            Self::Move
                | Self::Hide
                | Self::CopyFresh
                | Self::WeakStore
                | Self::WeakRead
                | Self::Link
        )
    }

    pub(super) fn is_open_to(self, subject: &Abilities) -> bool {
        match self {
            Self::Pin | Self::Unpin => subject.pins,
            Self::WeakSight | Self::WeakStore | Self::WeakTree => subject.weak,
            Self::WeakRead => subject.weak || subject.ephemerons,
            Self::Ephemeron | Self::EphemeronChain | Self::Link => subject.ephemerons,
            Self::Finalize | Self::Revive => subject.finalizers,
            Self::OnDeath | Self::Mortal => subject.inside.bodies,
            Self::Interrupted => subject.inside.asks_to_collect || subject.inside.recovers,
            Self::Scramble => subject.inside.is_open(),
            Self::Hide | Self::Stray => subject.inside.scans_stack,
            _ => true,
        }
    }
}

impl Composer<'_> {
    /// One idiom of the mix. If the names hold nothing that it needs, a new object instead.
    pub(super) fn idiom(&mut self) {
        let idiom = self.mix.idioms.pick(&mut self.dice);
        if self.attempt(idiom).is_none() {
            let name = self.free_name();
            self.make_any(name);
        }
    }

    /// Idioms, with a pause now and then.
    pub(super) fn ramble(&mut self, idioms: usize) {
        for _ in 0..idioms {
            if self.left() == 0 {
                return;
            }
            self.idiom();
            if self.dice.one_in(self.mix.stretch) {
                self.pause();
            }
        }
    }

    pub(super) fn attempt(&mut self, idiom: Idiom) -> Option<()> {
        let name = self.free_name();
        match idiom {
            Idiom::Make => self.make_any(name),
            Idiom::OnDeath => {
                let object = self.any_object().filter(|&object| self.can_get_finalizer(object))?;
                self.on_death(object);
            }
            Idiom::Mortal => self.mortal(),
            Idiom::Interrupted => {
                self.order();
                let inner =
                    Some(self.mix.idioms.pick(&mut self.dice)).filter(|&inner| inner != idiom);
                if inner.and_then(|inner| self.attempt(inner)).is_none() {
                    self.make_any(name);
                }
                if self.subject.inside.recovers {
                    self.emit(Statement::Recover);
                }
            }
            Idiom::Scramble => self.scramble(4),
            Idiom::Hide => self.hide(name)?,
            Idiom::Stray => self.stray(name)?,
            Idiom::StoreFresh => {
                let slot = self.slot()?;
                self.store_fresh(slot);
            }
            Idiom::Store => {
                let slot = self.slot()?;
                let object = self.any_object()?;
                let value = if self.dice.one_in(4) { self.serial() } else { Operand::Name(object) };
                self.set(slot, value);
            }
            Idiom::Read => {
                let edge = self.edge(|_| true)?;
                self.get(name, edge);
            }
            Idiom::Alias => {
                let value = Operand::Name(self.any_object()?);
                self.emit(Statement::Assign { name, value });
            }
            Idiom::Drop => self.drop(&[name]),
            Idiom::Move => self.take_reference().map(|()| self.keep_fresh(name))?,
            Idiom::Cons => {
                let padding = self.len();
                self.cons(name, Operand::Name(name), padding);
            }
            Idiom::List => {
                let padding = self.len();
                let turns = self.turns_for(8 * (padding + 24), 1);
                self.repeat(turns, |composer| composer.cons(name, Operand::Name(name), padding));
            }
            Idiom::CopyFresh => self.copy_fresh()?,
            Idiom::Copy => self.copy_between()?,
            Idiom::Neighbours => {
                let len = self.mix.favourite_len;
                self.neighbours(name, len);
            }
            Idiom::Overwrite => self.overwrite(),
            Idiom::Age => self.age(),
            Idiom::Check => self.emit(Statement::Check),
            Idiom::Loop if self.is_in_loop() => return None,
            Idiom::Loop => {
                let turns = self.turns_for(400 + self.mix.churn_cells / 8, 8).clamp(2, 300);
                let idioms = self.dice.between(1, 4);
                self.repeat(turns, |composer| composer.ramble(idioms));
            }
            Idiom::Many => self.many(name),
            Idiom::Pin if self.dice.one_in(2) => {
                self.make_any(name);
                self.emit(Statement::Pin(name));
            }
            Idiom::Pin => self.any_object().map(|object| self.emit(Statement::Pin(object)))?,
            Idiom::Unpin => self.any_object().map(|object| self.emit(Statement::Unpin(object)))?,
            _ => self.weak_idiom(idiom, name)?,
        }
        Some(())
    }

    pub(super) fn store_fresh(&mut self, slot: (Name, u32)) {
        let pushes = self.dice.roll(self.mix.pushes);
        if pushes {
            self.get(FRESH, slot);
        } else {
            self.make_any(FRESH);
        }
        if pushes || self.dice.one_in(4) {
            self.victim_len = self.len().max(2);
            self.cons(FRESH, Operand::Name(FRESH), self.victim_len - 1);
        }
        self.set(slot, Operand::Name(FRESH));
        self.drop(&[FRESH]);
    }

    /// Puts what `FRESH` holds somewhere that keeps it alive: in `name`, a new object or an old one.
    pub(super) fn keep_fresh(&mut self, name: Name) {
        match (self.dice.below(4), self.slot()) {
            (0, _) => self.cons(name, Operand::Name(FRESH), 1),
            (1 | 2, Some(slot)) => self.set(slot, Operand::Name(FRESH)),
            _ => self.emit(Statement::Assign { name, value: Operand::Name(FRESH) }),
        }
        self.drop(&[FRESH]);
    }

    fn many(&mut self, list: Name) {
        let sorts = [Idiom::Make, Idiom::WeakSight, Idiom::Ephemeron, Idiom::Finalize];
        let sort = Some(self.dice.pick(&sorts)).filter(|sort| sort.is_open_to(self.subject));
        let turns = self.turns_for(160, 3) + 8;
        let element = ELEMENT;
        let heir = self.free_name();
        self.repeat(turns, |composer| {
            match sort {
                Some(Idiom::Finalize) => {
                    composer.cons(element, Operand::ZERO, 1);
                    composer.set((element, 0), Operand::Name(element));
                    composer.emit(Statement::Finalize {
                        object: element,
                        into: Some(heir).filter(|&heir| heir != list),
                    });
                }
                Some(Idiom::Make) | None => composer.make_any(element),
                Some(sort) => _ = composer.weak_idiom(sort, element),
            }
            composer.make(
                list,
                Constructor::Chunk,
                [list, element].map(Operand::Name).into_iter().collect(),
            );
        });
        self.drop(&[element]);
    }

    /// Moves a reference from the heap to `FRESH`. A marker has seen what the names hold, so it is
    /// often taken from further down.
    pub(super) fn take_reference(&mut self) -> Option<()> {
        let mut edge = self.edge(|strength| strength == Strength::Strong)?;
        let mut depth = 0;
        self.get(FRESH, edge);
        while !self.dice.one_in(3)
            && depth < 12
            && let Some(field) = self.reference_in(FRESH)
        {
            self.emit(Statement::Assign { name: CURSOR, value: Operand::Name(FRESH) });
            edge = (CURSOR, field);
            self.get(FRESH, edge);
            depth += 1;
        }
        self.set(edge, Operand::ZERO);
        if edge.0 == CURSOR {
            self.drop(&[CURSOR]);
        }
        Some(())
    }

    fn regular_chunk(&mut self) -> Option<(Name, usize)> {
        let name = self.name_with(|object, strength| {
            object.kind == Kind::Chunk && object.len > 0 && strength == Strength::Strong
        })?;
        Some((name, self.held(name)?.0.len))
    }

    /// The reference lies anywhere among atoms, and either range may start at an offset.
    fn copy_fresh(&mut self) -> Option<()> {
        let (to, len) = self.regular_chunk()?;
        let count = self.dice.scaled(1, len.min(self.left() / 8 + 2));
        let to_field = (self.field_of(to) as usize).min(len - count);
        let from_field = self.dice.pick(&[0, 0, 1, 3]).min(self.subject.max_len - count);
        let anywhere = self.dice.below(count);
        let before = self.dice.pick(&[0, anywhere, count - 1]);
        let references = if self.dice.one_in(4) { count - before } else { 1 };
        if self.dice.one_in(2) || self.take_reference().is_none() {
            self.make_any(FRESH);
        }
        let runs = [
            (self.serial(), from_field + before),
            (Operand::Name(FRESH), references),
            (Operand::ZERO, count - before - references),
        ];
        self.make(
            OTHER,
            Constructor::Chunk,
            runs.into_iter().map(|(value, count)| (value, count as u32)).collect(),
        );
        self.emit(Statement::Copy {
            to,
            to_field: to_field as u32,
            from: OTHER,
            from_field: from_field as u32,
            count: count as u32,
        });
        self.drop(&[FRESH, OTHER]);
        Some(())
    }

    fn copy_between(&mut self) -> Option<()> {
        let (to, to_len) = self.regular_chunk()?;
        let (from, from_len) = self.regular_chunk()?;
        let longest = to_len.min(from_len);
        let count = if self.dice.one_in(2) {
            self.dice.scaled(1, longest)
        } else {
            self.dice.between(longest / 2, longest)
        };
        let [to_field, from_field] =
            [to_len, from_len].map(|len| self.dice.between(0, len - count) as u32);
        self.emit(Statement::Copy { to, to_field, from, from_field, count: count as u32 });
        if to != from && from.index() >= self.mix.anchors && self.dice.one_in(2) {
            self.drop(&[from]);
        }
        Some(())
    }

    /// Both join the list in `name`.
    pub(super) fn neighbours(&mut self, name: Name, len: usize) {
        for _ in 0..2 {
            self.cons(name, Operand::Name(name), len.saturating_sub(1));
        }
    }
}
