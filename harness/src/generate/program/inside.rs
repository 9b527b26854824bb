//! What happens inside a call: bodies of finalizers, collections and refusals.
//!
//! The subject chooses when a body runs, so nothing is known of what its names will hold. Its statements
//! are drawn blindly, and so are those of a scramble, which is a short program of few names.

use gcdiff_naive::{Kind, Strength};

use super::composer::{Composer, FRESH, OTHER};
use super::mix::{Pause, Weighted};
use crate::case::program::{Constructor, Name, Operand, Statement};
use crate::generate::dice::{Dice, Odds};
use crate::subject::Abilities;

/// Bodies are written this deep inside one another.
const DEEPEST: usize = 2;
/// Enough for memory to be measured after five doublings.
const LEVEL_TURNS: usize = 1025;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Move {
    Make,
    MakeMortal,
    Entangle,
    MakeWeak,
    MakeEphemeron,
    Give,
    Store,
    Clear,
    Tie,
    Read,
    Alias,
    Drop,
    Copy,
    Pause,
    Collect,
    Raise,
    Order,
    Recover,
}

impl Move {
    /// A subset of those that the subject has.
    pub(super) fn draw(dice: &mut Dice, subject: &Abilities) -> Weighted<Self> {
        let inside = &subject.inside;
        let moves = [
            (Self::Make, 4, true),
            (Self::MakeMortal, 6, inside.bodies),
            (Self::Entangle, 2, inside.bodies),
            (Self::MakeWeak, 1, subject.weak),
            (Self::MakeEphemeron, 1, subject.ephemerons),
            (Self::Give, 2, inside.bodies),
            (Self::Store, 6, true),
            (Self::Clear, 2, true),
            (Self::Tie, 2, true),
            (Self::Read, 3, true),
            (Self::Alias, 2, true),
            (Self::Drop, 4, true),
            (Self::Copy, 2, true),
            (Self::Pause, if subject.runs_scripts() && inside.bodies { 5 } else { 1 }, true),
            (Self::Collect, 2, true),
            (Self::Raise, 1, inside.may_raise),
            (Self::Order, 3, inside.asks_to_collect || inside.recovers),
            (Self::Recover, 1, inside.recovers),
        ];
        let kept = dice.odds(&[8, 12, 14]);
        Weighted::draw(
            dice,
            kept,
            moves
                .into_iter()
                .filter(|&(.., is_open)| is_open)
                .map(|(choice, weight, _)| (choice, weight)),
        )
    }
}

impl Composer<'_> {
    /// These come first, so that a refusal can reach `create`.
    pub(super) fn prologue(&mut self) {
        let inside = &self.subject.inside;
        // A theme chooses the aim.
        let is_free = |setting: &str| inside.aims.iter().all(|aim| aim.name() != setting);
        for (setting, range) in inside.settings.iter().filter(|(setting, _)| is_free(setting)) {
            let span = range.end().abs_diff(*range.start()).min(1 << 62) as usize;
            let above_least = match self.dice.below(8) {
                0..3 => continue,
                // A runtime has many, and most make it slow.
                _ if self.subject.runs_scripts() && self.dice.one_in(2) => continue,
                3 => span,
                4 => self.dice.below(span + 1),
                _ => self.dice.scaled(1, span).min(span),
            };
            self.emit(Statement::With {
                setting: setting.clone(),
                value: range.start() + above_least as i64,
            });
        }
        if self.subject.inside.recovers && self.dice.one_in(32) {
            let request = self.dice.scaled(1, 64) as u32;
            self.emit(Statement::FailAt(request));
        }
    }

    /// Now and then, one of the subject's forms that can have this length.
    pub(super) fn form_for(&mut self, len: usize) -> Option<String> {
        let forms = &self.subject.inside.forms;
        if forms.is_empty() || !self.dice.roll(self.mix.forms) {
            return None;
        }
        let first = if self.dice.one_in(3) {
            self.dice.below(forms.len())
        } else {
            self.mix.favourite_form
        };
        forms[first..]
            .iter()
            .chain(&forms[..first])
            .find(|(_, lengths)| lengths.contains(&len))
            .map(|(name, _)| name.clone())
    }

    /// Has something happen inside the calls that follow.
    pub(super) fn order(&mut self) {
        let inside = &self.subject.inside;
        let most = self.dice.pick(&[2, 4, 4, 32]);
        let number = self.dice.scaled(1, most) as u32;
        let orders = [
            inside.asks_to_collect.then_some(Statement::CollectAt(number)),
            inside.recovers.then(|| {
                if self.dice.one_in(4) {
                    Statement::FailFrom(number)
                } else {
                    Statement::FailAt(number)
                }
            }),
        ];
        let first = usize::from(self.dice.roll(self.mix.refusals));
        if let Some(order) = orders[first].clone().or(orders[1 - first].clone()) {
            self.emit(order);
        }
    }

    /// Gives the object a finalizer of up to four statements.
    pub(super) fn on_death(&mut self, object: Name) {
        self.emit(Statement::OnDeath(object));
        self.bodies += 1;
        (0..self.dice.below(5)).for_each(|_| self.blind_move());
        self.bodies -= 1;
        self.emit(Statement::End);
    }

    pub(super) fn can_get_finalizer(&self, name: Name) -> bool {
        self.held(name).is_some_and(|(object, strength)| {
            object.kind == Kind::Chunk
                && strength == Strength::Strong
                && object.len > 0
                && !self.has_finalizer(object.id)
        })
    }

    /// An object with a body, which dies at once or hangs from another.
    pub(super) fn mortal(&mut self) {
        let value = self.value();
        self.cons(FRESH, value, 1);
        if self.can_get_finalizer(FRESH) {
            self.on_death(FRESH);
        }
        match (self.dice.below(3), self.slot()) {
            (0, _) => self.set((FRESH, 0), Operand::Name(FRESH)),
            (1, Some(slot)) => self.set(slot, Operand::Name(FRESH)),
            _ => {}
        }
        self.drop(&[FRESH]);
    }

    /// An operation on a container sets off a finalizer whose body is about that same container.
    pub(super) fn entangle(&mut self, container: Name) {
        let len = self.len().clamp(2, 64).min(self.subject.max_len);
        self.make(
            container,
            Constructor::Chunk,
            [(Operand::ZERO, len as u32)].into_iter().collect(),
        );
        self.cons(FRESH, Operand::ZERO, 1);
        if !self.can_get_finalizer(FRESH) {
            return;
        }
        self.focus = Some(container);
        self.on_death(FRESH);
        self.focus = None;
        let field = if self.dice.one_in(2) { 0 } else { self.field_of(container) };
        // It dies of the operation itself, or of a collection inside that.
        let is_held = self.dice.one_in(2);
        self.set(if is_held { (container, field) } else { (FRESH, 0) }, Operand::Name(FRESH));
        self.drop(&[FRESH]);
        if !is_held || self.dice.one_in(4) {
            self.order();
        }
        if self.dice.one_in(2) {
            let value = self.some_value();
            return self.set((container, field), value);
        }
        let to_field = self.dice.below(field as usize + 1) as u32;
        let count = (field - to_field + self.dice.between(1, 2) as u32).min(len as u32 - to_field);
        let serial = self.serial();
        self.cons(OTHER, serial, count as usize);
        self.emit(Statement::Copy { to: container, to_field, from: OTHER, from_field: 0, count });
        self.drop(&[OTHER]);
    }

    /// Objects with bodies and children die one by one or in a crowd, among pauses. What a name still holds at the
    /// end is finalized as the runtime shuts down.
    pub(super) fn deaths(&mut self) {
        for _ in 0..self.dice.scaled(1, 6) {
            let name = self.free_name();
            match self.dice.below(6) {
                0 => self.idiom(),
                1 => self.entangle(name),
                2 => {
                    let turns = self.dice.scaled(2, 12);
                    self.repeat(turns, Self::mortal);
                }
                3 => self.mortal(),
                _ => {
                    self.make_any(OTHER);
                    let padding = self.dice.below(3);
                    self.cons(name, Operand::Name(OTHER), padding);
                    self.drop(&[OTHER]);
                    if self.can_get_finalizer(name) {
                        self.on_death(name);
                    }
                    if self.dice.one_in(3) {
                        let last = self.field_of(name);
                        self.set((name, last), Operand::Name(name));
                    }
                }
            }
            if self.dice.one_in(2) {
                self.pause();
            }
        }
    }

    pub(super) fn scramble(&mut self, moves: usize) {
        (0..moves).for_each(|_| self.blind_move());
    }

    /// A long loop whose turns each leave nothing behind.
    pub(super) fn level(&mut self) {
        self.budget = self.budget.max(LEVEL_TURNS << 9);
        let names: Vec<Name> =
            (self.mix.anchors..self.mix.names).map(|name| Name(name as u32)).collect();
        let moves = self.dice.between(2, 8);
        self.repeat(LEVEL_TURNS, |composer| {
            composer.scramble(moves);
            composer.drop(&names);
        });
    }

    /// In a body any name, and often `self`. Outside one, a name that holds an object if there is one.
    fn some_name(&mut self) -> Name {
        match (self.bodies, self.focus) {
            (0, _) => self.any_object().unwrap_or(Name(0)),
            (_, Some(focus)) if self.dice.one_in(2) => focus,
            _ if self.subject.inside.may_revive && self.dice.roll(Odds(6)) => Name::SELF,
            _ => Name(self.dice.below(self.mix.names) as u32),
        }
    }

    fn some_place(&mut self) -> (Name, u32) {
        let name = self.some_name();
        let is_known = name != Name::SELF && self.held(name).is_some();
        (name, if is_known { self.field_of(name) } else { self.dice.pick(&[0, 0, 1, 1, 2]) })
    }

    fn some_value(&mut self) -> Operand {
        if self.dice.one_in(4) { self.serial() } else { Operand::Name(self.some_name()) }
    }

    fn make_blindly(&mut self, name: Name, constructor: Constructor) {
        let len = if self.dice.one_in(8) { self.len().max(1) } else { self.dice.between(1, 3) };
        let given = if self.dice.one_in(3) { 0 } else { self.dice.between(1, len.min(3)) };
        let values: Vec<(Operand, u32)> = (0..given).map(|_| (self.some_value(), 1)).collect();
        self.make(
            name,
            constructor,
            values.into_iter().chain([(Operand::ZERO, (len - given) as u32)]).collect(),
        );
    }

    fn blind_move(&mut self) {
        let inside = &self.subject.inside;
        let is_in_body = self.bodies > 0;
        let may_allocate = !is_in_body || inside.may_allocate;
        let may_collect = !is_in_body || inside.may_collect;
        let name = self.free_name();
        match self.mix.moves.as_ref().map_or(Move::Make, |moves| moves.pick(&mut self.dice)) {
            choice @ (Move::Make | Move::MakeMortal) if may_allocate => {
                self.make_blindly(name, Constructor::Chunk);
                if choice == Move::MakeMortal
                    && self.bodies < DEEPEST
                    && (is_in_body || self.can_get_finalizer(name))
                {
                    self.on_death(name);
                }
            }
            Move::Entangle if !is_in_body => self.entangle(name),
            Move::MakeWeak if may_allocate => self.make_blindly(name, Constructor::Weak),
            Move::MakeEphemeron if may_allocate => {
                let fields =
                    [Operand::Name(self.some_name()), self.some_value()].into_iter().collect();
                self.make(name, Constructor::Ephemeron, fields);
            }
            Move::Give if self.bodies < DEEPEST => {
                let object = self.some_name();
                if is_in_body || self.can_get_finalizer(object) {
                    self.on_death(object);
                }
            }
            Move::Clear => {
                let place = self.some_place();
                self.set(place, Operand::ZERO);
            }
            Move::Tie => {
                let place = self.some_place();
                self.set(place, Operand::Name(place.0));
            }
            Move::Read => {
                let place = self.some_place();
                self.get(name, place);
            }
            Move::Alias => {
                let value = Operand::Name(self.some_name());
                self.emit(Statement::Assign { name, value });
            }
            Move::Drop => self.drop(&[name]),
            Move::Copy => {
                let (to, from, count) =
                    (self.some_name(), self.some_name(), self.dice.between(1, 3) as u32);
                let [to_field, from_field] = [(); 2].map(|()| self.dice.pick(&[0, 0, 0, 1]));
                self.emit(Statement::Copy { to, to_field, from, from_field, count });
            }
            Move::Pause if may_collect && may_allocate => {
                match self.mix.pauses.pick(&mut self.dice) {
                    Pause::Churn if is_in_body || self.is_in_loop() => self.overwrite(),
                    Pause::Act if is_in_body && self.subject.runs_scripts() => {
                        let object = self.some_name();
                        self.act_on(object);
                    }
                    Pause::Act if is_in_body => {}
                    pause => self.pause_by(pause),
                }
            }
            Move::Collect if may_collect => self.emit(Statement::Collect),
            Move::Raise if is_in_body => self.emit(Statement::Raise),
            Move::Order => self.order(),
            Move::Recover => self.emit(Statement::Recover),
            _ => {
                let (place, value) = (self.some_place(), self.some_value());
                self.set(place, value);
            }
        }
    }
}
