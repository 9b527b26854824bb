//! The proportions of one case. Each case draws its own, with many at none or all, because a bug
//! that needs many of one thing is out of reach of an average mix.

use gcdiff_naive::{Kind, ObjectId};

use crate::case::heap::Datum;
use crate::generate::dice::{Dice, Odds};
use crate::subject::Abilities;

/// Where an object's pointers lie among its atoms.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Placement {
    First,
    Last,
    Anywhere,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Atoms {
    Zero,
    /// All different, so that a misplaced one shows.
    Distinct,
    Extreme,
    /// Small numbers in the places where headers and links keep theirs.
    LookAlike,
    Any,
}

#[derive(Clone, Copy)]
pub(super) struct Mix<'a> {
    pub(super) subject: &'a Abilities,
    pub(super) pairs: Odds,
    pub(super) raws: Odds,
    /// Of an edge to anywhere, beside those of the shape.
    pub(super) cross_edges: Odds,
    /// The least and the most atoms in an object.
    pub(super) padding: (usize, usize),
    pub(super) placement: Placement,
    pub(super) atoms: Atoms,
}

impl<'a> Mix<'a> {
    pub(super) fn draw(dice: &mut Dice, subject: &'a Abilities) -> Self {
        Self {
            subject,
            pairs: if subject.pairs || subject.max_len >= 2 {
                dice.odds(&[0, 0, 0, 3, 8, 8, 13, 16])
            } else {
                Odds::NEVER
            },
            raws: if subject.raw { dice.odds(&[0, 4, 8, 16]) } else { Odds::NEVER },
            cross_edges: dice.odds(&[0, 0, 2, 5, 8, 11]),
            padding: (0, dice.pick(&[0, 0, 1, 1, 2, 2, 3, 6])),
            placement: dice.pick(&[
                Placement::First,
                Placement::Last,
                Placement::Anywhere,
                Placement::Anywhere,
            ]),
            atoms: dice.pick(&[
                Atoms::Zero,
                Atoms::Distinct,
                Atoms::Distinct,
                Atoms::Extreme,
                Atoms::LookAlike,
                Atoms::Any,
            ]),
        }
    }

    /// A mix in which all objects come out alike, so that any number of them encodes in a few bytes.
    pub(super) fn uniform(self, dice: &mut Dice) -> Self {
        let all_or_none =
            |odds: Odds, dice: &mut Dice| if dice.roll(odds) { Odds::ALWAYS } else { Odds::NEVER };
        let padding = dice.pick(&[0, 0, 1]);
        Self {
            pairs: all_or_none(self.pairs, dice),
            raws: all_or_none(self.raws, dice),
            cross_edges: Odds::NEVER,
            padding: (padding, padding),
            placement: dice.pick(&[Placement::First, Placement::Last]),
            atoms: Atoms::Distinct,
            ..self
        }
    }

    /// The kind of an object with this many pointers.
    pub(super) fn kind(&self, dice: &mut Dice, edges: usize) -> Kind {
        if edges == 0 && dice.roll(self.raws) {
            Kind::Raw
        } else if edges <= 2 && dice.roll(self.pairs) {
            Kind::Pair
        } else {
            Kind::Chunk
        }
    }

    /// Something that is no pointer. `serial` is distinct within the case, and the objects below
    /// `objects` may have their addresses taken.
    pub(super) fn payload(
        &self,
        dice: &mut Dice,
        holder: Kind,
        serial: usize,
        objects: usize,
    ) -> Datum {
        let style = match self.atoms {
            Atoms::Any => dice.pick(&[
                Atoms::Zero,
                Atoms::Distinct,
                Atoms::Extreme,
                Atoms::LookAlike,
                Atoms::Any,
            ]),
            style => style,
        };
        let width = if holder == Kind::Raw { i64::BITS } else { self.subject.atom_bits };
        let bits = match style {
            Atoms::Zero => 0,
            Atoms::Distinct => serial as i64 + 1,
            Atoms::Any => dice.bits() as i64,
            Atoms::Extreme => {
                let width =
                    if dice.one_in(3) { dice.pick(&[1, 8, 16, 31, 32, 33, 48]) } else { width };
                let least = -1i64 << (width - 1);
                let nudge = dice.pick(&[0, 0, 0, 1, -1]);
                if dice.one_in(2) { least } else { !least }.wrapping_add(nudge)
            }
            Atoms::LookAlike if holder == Kind::Raw && objects > 0 && dice.one_in(2) => {
                let offset = dice.pick(&[0, 0, 0, 0, 1, 1, 2, 3, 4, 5, 6, 7, 8, -1, -2, -8]);
                return Datum::AddressOf(ObjectId(dice.below(objects) as u32), offset);
            }
            Atoms::LookAlike => {
                let numbers = dice.pick(&[6, 6, 40]);
                let tags = dice.pick(&[2, 8, 8, 16, 256]);
                let field = dice.below(numbers)
                    << dice.pick(&[0, 1, 2, 3, 4, 8, 10, 16, 24, 32, 48, 56, 61]);
                let high_tag = if dice.one_in(8) { dice.below(16) << 60 } else { 0 };
                (high_tag | field | dice.below(tags)) as i64
            }
        };
        Datum::Atom(bits << (i64::BITS - width) >> (i64::BITS - width))
    }
}
