//! Writing a program statement by statement, within a budget, and choosing names, fields and values.

use std::ops::RangeBounds;

use gcdiff_naive::{Kind, Object, ObjectId, Strength, Value};

use super::mix::{Mix, Pause, edge_length};
use crate::case::program::{
    Builder, Constructor, Extent, Fields, Name, Operand, Program, Statement,
};
use crate::generate::Generator;
use crate::generate::dice::Dice;
use crate::subject::Abilities;

/// Names that an idiom uses for itself, and empties before it ends.
pub(super) const FRESH: Name = Name(18);
pub(super) const OTHER: Name = Name(19);
pub(super) const CURSOR: Name = Name(20);
pub(super) const ELEMENT: Name = Name(21);
/// Those of a blend, which the idioms and themes inside it leave alone.
pub(super) const CROWD: Name = Name(22);
pub(super) const PLACE: Name = Name(23);
pub(super) const MEMBER: Name = Name(24);
pub(super) const WATCHERS: Name = Name(25);
pub(super) const NAMES: usize = 26;

/// A loop is begun on an estimate, and may overrun the budget this many times.
const OVERRUN: usize = 4;

pub(super) struct Composer<'a> {
    pub(super) dice: Dice,
    pub(super) subject: &'a Abilities,
    pub(super) mix: Mix,
    pub(super) budget: usize,
    /// Numbers that the subject's code compares with.
    constants: &'a [u64],
    builder: Builder,
    pub(super) max_objects: usize,
    extent: Extent,
    /// What full collections and walks cost beyond `extent`.
    traced: usize,
    /// How often the next statement will run.
    turns: usize,
    serial: i64,
    /// The length of the latest object that an idiom stored and let go of.
    pub(super) victim_len: usize,
    /// How many bodies of finalizers are open.
    pub(super) bodies: usize,
    /// The name that such a body is mostly about.
    pub(super) focus: Option<Name>,
    /// Any pause or order after so many is left out.
    pub(super) most_pauses: usize,
}

impl<'a> Composer<'a> {
    pub(super) fn new(
        dice: Dice,
        generator: &'a Generator,
        mix: Mix,
        budget: usize,
        builder: Builder,
    ) -> Self {
        Self {
            dice,
            subject: &generator.subject,
            mix,
            budget,
            constants: &generator.constants,
            builder,
            max_objects: generator.max_objects,
            extent: Extent::default(),
            traced: 0,
            turns: 1,
            serial: 0,
            victim_len: 1,
            bodies: 0,
            focus: None,
            most_pauses: usize::MAX,
        }
    }

    pub(super) fn finish(self) -> Option<Program> {
        self.builder.finish()
    }

    pub(super) fn finish_with(mut self, rest: Vec<Statement>) -> Option<Program> {
        rest.into_iter().try_for_each(|statement| self.builder.push(statement)).ok()?;
        self.finish()
    }

    /// What each turn of the open loops may still cost.
    pub(super) fn left(&self) -> usize {
        self.budget.saturating_sub(self.extent.cost() + self.traced) / self.turns
    }

    pub(super) fn objects_left(&self) -> usize {
        let named =
            self.subject.max_depth.unwrap_or(usize::MAX).saturating_sub(self.extent.named_objects);
        (named / self.turns).min(self.churnable_objects())
    }

    /// Objects that get no name are under no limit on depth.
    pub(super) fn churnable_objects(&self) -> usize {
        (self.max_objects - self.extent.objects()) / self.turns
    }

    /// How many pauses of this sort there have been, as far as they are counted apart.
    pub(super) fn count_of(&self, pause: Pause) -> usize {
        if pause == Pause::Collect { self.extent.collections } else { 0 }
    }

    pub(super) fn is_in_loop(&self) -> bool {
        self.turns > 1
    }

    /// Adds a statement, unless it is past a bound or its names do not suit it.
    pub(super) fn emit(&mut self, statement: Statement) {
        let mut extent = self.extent;
        extent.add(&statement, self.turns);
        let is_traced = matches!(statement, Statement::Collect | Statement::Check);
        let traced = self.traced
            + if is_traced { self.builder.oracle().objects().len() * self.turns } else { 0 };
        let is_short_enough = match &statement {
            Statement::New { fields, .. } => fields.len() <= self.max_objects,
            _ => true,
        };
        let is_affordable = extent.cost() + traced <= OVERRUN * self.budget
            && is_short_enough
            && extent.collections + extent.other_pauses + extent.orders <= self.most_pauses
            && extent.objects() <= self.max_objects
            && extent.named_objects <= self.subject.max_depth.unwrap_or(usize::MAX);
        if is_affordable || statement.is_edge_of_block() || matches!(statement, Statement::Drop(_))
        {
            (self.extent, self.traced) = (extent, traced);
            // What is past a limit is refused again when the program is finished.
            _ = self.builder.push(statement);
        }
    }

    pub(super) fn repeat(&mut self, times: usize, body: impl FnOnce(&mut Self)) {
        if times <= 1 {
            return body(self);
        }
        self.emit(Statement::Repeat(times as u32));
        self.turns *= times;
        body(self);
        self.turns /= times;
        self.emit(Statement::End);
    }

    /// A number of turns on a log scale, for a loop whose body costs `cost` and makes `objects`.
    pub(super) fn turns_for(&mut self, cost: usize, objects: usize) -> usize {
        let most = (self.left() / (2 * cost)).min(self.objects_left() / objects.max(1));
        self.dice.scaled(1, most.max(1))
    }

    // Names.

    /// Any name that idioms share, though not an anchor that has its object.
    pub(super) fn free_name(&mut self) -> Name {
        Name(self.dice.between(self.mix.anchors, self.mix.names - 1) as u32)
    }

    pub(super) fn held(&self, name: Name) -> Option<(Object, Strength)> {
        let oracle = self.builder.oracle();
        let Value::Ref(id) = oracle.roots()[name.index()] else { return None };
        Some((oracle.object(id), oracle.strength(id)))
    }

    pub(super) fn has_finalizer(&self, id: ObjectId) -> bool {
        self.builder.oracle().finalizers().contains_key(&id)
    }

    /// A shared name whose object `suits`.
    pub(super) fn name_with(&mut self, suits: impl Fn(Object, Strength) -> bool) -> Option<Name> {
        let first = if self.dice.one_in(3) {
            self.dice.below(self.mix.anchors)
        } else {
            self.dice.below(self.mix.names)
        };
        let mut names = (first..self.mix.names).chain(0..first).map(|name| Name(name as u32));
        names
            .find(|&name| self.held(name).is_some_and(|(object, strength)| suits(object, strength)))
    }

    pub(super) fn any_object(&mut self) -> Option<Name> {
        self.name_with(|_, _| true)
    }

    /// A name that `set` can store a reference through, and one of its fields.
    pub(super) fn slot(&mut self) -> Option<(Name, u32)> {
        let name = self.name_with(|object, strength| {
            object.len > 0 && object.kind != Kind::Raw && strength != Strength::Ephemeron
        })?;
        Some((name, self.field_of(name)))
    }

    /// A name and a field of its object that holds a reference.
    pub(super) fn edge(&mut self, suits: impl Fn(Strength) -> bool) -> Option<(Name, u32)> {
        const TRIES: usize = 4;
        (0..TRIES).find_map(|_| {
            let name = self.name_with(|object, strength| {
                object.len > 0 && object.kind != Kind::Raw && suits(strength)
            })?;
            Some((name, self.reference_in(name)?))
        })
    }

    /// A field that holds a reference.
    pub(super) fn reference_in(&mut self, name: Name) -> Option<u32> {
        const SEARCHED: usize = 256;
        let (object, _) = self.held(name)?;
        let first = self.dice.below(object.len);
        let fields = self.builder.oracle().fields(object.id);
        let mut searched = (first..object.len).chain(0..first).take(SEARCHED);
        searched.find(|&field| matches!(fields[field], Value::Ref(_))).map(|field| field as u32)
    }

    /// The ends and the edges of cards matter most in a long object.
    pub(super) fn field_of(&mut self, name: Name) -> u32 {
        let len = self.held(name).map_or(1, |(object, _)| object.len.max(1));
        let anywhere = self.dice.below(len);
        let field = match self.dice.below(8) {
            0 => 0,
            1 | 2 => len - 1,
            3 if len > 16 => {
                (anywhere | self.dice.pick(&[15, 31, 63, 127])) + self.dice.below(4) - 2
            }
            _ => anywhere,
        };
        field.min(len - 1) as u32
    }

    // Values and objects.

    /// An atom that no other statement has, so that a stale pointer to a reused cell cannot read right.
    pub(super) fn serial(&mut self) -> Operand {
        self.serial += 1;
        let atom = match (self.constant(1 << 8..), *self.subject.atoms().end()) {
            (Some(constant), _) => self.subject.nearest_atom(constant as i64),
            (None, 0) => -1,
            (None, greatest) => 1 + self.serial % greatest,
        };
        Operand::Atom(atom)
    }

    /// Now and then, a number that the subject's code compares with, or one next to it.
    fn constant(&mut self, range: impl RangeBounds<u64>) -> Option<u64> {
        let is_wanted = !self.constants.is_empty() && self.dice.roll(self.mix.constants);
        (0..if is_wanted { 4 } else { 0 })
            .map(|_| self.dice.near(self.constants))
            .find(|constant| range.contains(constant))
    }

    pub(super) fn value(&mut self) -> Operand {
        let name = self.dice.roll(self.mix.edges).then(|| self.any_object()).flatten();
        name.map_or_else(|| self.serial(), Operand::Name)
    }

    pub(super) fn len(&mut self) -> usize {
        let Mix { favourite_len, favourites, longs, long_len, short_len, .. } = self.mix;
        if let Some(constant) = self.constant(..1 << 17).filter(|_| self.left() > 0) {
            // The budget must not keep a cheap program from having one such object.
            self.budget = self.budget.max(constant as usize);
            return self.subject.max_len.min(constant as usize);
        }
        let form = self.subject.inside.forms.get(self.mix.favourite_form);
        if let Some((_, lengths)) =
            form.filter(|_| self.dice.roll(self.mix.forms) && self.dice.one_in(2))
        {
            let most = (*lengths.end()).min(lengths.start() + long_len.max(40));
            return self.dice.scaled((*lengths.start()).max(1), most).min(self.subject.max_len);
        }
        let len = if self.dice.roll(favourites) {
            favourite_len
        } else if self.dice.roll(longs) {
            edge_length(&mut self.dice, long_len)
        } else {
            let shortest = usize::from(!self.dice.one_in(8));
            self.dice.between(shortest, short_len)
        };
        len.min(self.subject.max_len).min(self.left() / 2 + short_len)
    }

    /// A short object has a value for each field, and a long one a run between its ends.
    pub(super) fn fields(&mut self, len: usize) -> Fields {
        if len <= 4 {
            return (0..len).map(|_| self.value()).collect();
        }
        let middle = if self.dice.one_in(if len > 64 { 4 } else { 2 }) {
            self.value()
        } else {
            Operand::ZERO
        };
        [(self.value(), 1), (middle, len as u32 - 2), (self.value(), 1)].into_iter().collect()
    }

    pub(super) fn make(&mut self, name: Name, constructor: Constructor, fields: Fields) {
        let fields =
            if constructor == Constructor::Ephemeron || fields.len() <= self.subject.max_len {
                fields
            } else {
                fields.truncated(self.subject.max_len)
            };
        let form =
            (constructor == Constructor::Chunk).then(|| self.form_for(fields.len())).flatten();
        self.emit(Statement::New { name, constructor, fields, form });
    }

    /// A chunk of `first` and `padding` more fields, which end with a serial number.
    pub(super) fn cons(&mut self, name: Name, first: Operand, padding: usize) {
        // Zeros cost no stores.
        let zeros = if padding > 8 && !self.dice.one_in(4) { padding as u32 - 1 } else { 0 };
        let fields = [(first, 1), (Operand::ZERO, zeros), (self.serial(), padding as u32 - zeros)]
            .into_iter()
            .collect();
        self.make(name, Constructor::Chunk, fields);
    }

    /// An object of any sort that the mix has.
    pub(super) fn make_any(&mut self, name: Name) {
        let len = self.len();
        self.victim_len = len;
        let (constructor, fields) = if self.dice.roll(self.mix.raws) {
            (Constructor::Raw, [(self.serial(), len as u32)].into_iter().collect())
        } else if self.dice.roll(self.mix.pairs) && self.subject.max_len >= 2 {
            (Constructor::Pair, self.fields(2))
        } else if self.dice.roll(self.mix.weaks) {
            (Constructor::Weak, self.fields(len))
        } else {
            (Constructor::Chunk, self.fields(len))
        };
        self.make(name, constructor, fields);
    }

    pub(super) fn set(&mut self, (object, field): (Name, u32), value: Operand) {
        self.emit(Statement::Set { object, field, value });
    }

    pub(super) fn get(&mut self, name: Name, (object, field): (Name, u32)) {
        self.emit(Statement::Get { name, object, field });
    }

    pub(super) fn drop(&mut self, names: &[Name]) {
        self.emit(Statement::Drop(names.to_vec()));
    }
}
