//! What happens to a heap after it is built: stores, allocation and more collections.

use gcdiff_naive::{Kind, ObjectId};

use super::mix::Mix;
use crate::case::heap::{Builder, Datum, Setting, Step};
use crate::generate::dice::{Dice, Odds};

pub(super) struct History<'a> {
    dice: &'a mut Dice,
    mix: Mix<'a>,
    builder: &'a mut Builder,
    /// The objects that a step may name.
    usable: Vec<ObjectId>,
    objects_left: usize,
    /// Of a little incremental work before a step.
    pauses: Odds,
}

/// Adds `rounds` collections, each followed by mutations, within `max_objects` objects in all.
pub(super) fn extend(
    dice: &mut Dice,
    mix: Mix,
    builder: &mut Builder,
    rounds: usize,
    max_objects: usize,
) {
    let case = builder.case();
    let capacity = case.cell_count();
    let objects_left = max_objects.saturating_sub(case.object_count());
    let pauses = if mix.subject.incremental { dice.odds(&[0, 4, 8, 12]) } else { Odds::NEVER };
    let fills_up = dice.one_in(2);
    let mut history =
        History { dice, mix, builder, usable: Vec::with_capacity(32), objects_left, pauses };
    for _ in 0..rounds {
        history.builder.step(Step::Collect);
        let survivors = history.builder.survivors();
        history.usable.clear();
        history.usable.extend(survivors.objects().iter().map(|object| object.id));
        let mut held = survivors.roots().len()
            + survivors.objects().iter().map(|object| object.len + 1).sum::<usize>();
        for _ in 0..history.dice.pick(&[1, 2, 3, 5, 8, 12]) {
            held += history.mutate();
        }
        // Allocating up to the first round's size makes the next collection one that had to come.
        for _ in 0..if fills_up { 16 } else { 0 } {
            if held + 2 < capacity {
                held += history.allocate();
            }
        }
    }
}

impl History<'_> {
    /// Returns the cells that it allocated.
    fn mutate(&mut self) -> usize {
        if self.dice.roll(self.pauses) {
            let amount = self.dice.pick(&[1, 1, 2, 3, 5, 8, 20]);
            self.builder.step(Step::Work(amount));
        }
        let value = match self.dice.below(8) {
            0..3 => return self.allocate(),
            3 | 4 => self.mix.payload(self.dice, Kind::Chunk, self.usable.len(), 0),
            _ => self.some_object(),
        };
        self.store(value);
        0
    }

    fn some_object(&mut self) -> Datum {
        if self.usable.is_empty() { Datum::ZERO } else { Datum::Ref(self.dice.pick(&self.usable)) }
    }

    /// Stores into some field, or else into some root.
    fn store(&mut self, value: Datum) {
        let case = self.builder.case();
        let object = self
            .usable
            .get(self.dice.below(self.usable.len()))
            .copied()
            .filter(|_| !self.dice.one_in(4));
        let step = match object.map(|id| (id, case.objects[id.index()])) {
            Some((object, shape)) if shape.len() > 0 => {
                Step::Set { object, field: self.dice.below(shape.len()) as u32, value }
            }
            _ => Step::Root { slot: self.dice.below(case.roots.len()) as u32, value },
        };
        self.builder.step(step);
    }

    fn allocate(&mut self) -> usize {
        let Some(left) = self.objects_left.checked_sub(1) else { return 0 };
        self.objects_left = left;
        let longest = self
            .mix
            .subject
            .max_len
            .min(self.builder.case().settings.get(Setting::MaxSize).unwrap_or(usize::MAX));
        let edges = self.dice.below(3).min(longest);
        let kind = self.mix.kind(self.dice, edges);
        let len = if kind == Kind::Pair {
            2
        } else {
            (edges + self.dice.below(self.mix.padding.1 + 1)).min(longest)
        };
        let mut fields = [Datum::ZERO; 8];
        let fields = &mut fields[..len.min(8)];
        let id = ObjectId(self.builder.case().object_count() as u32);
        self.usable.push(id);
        for (index, field) in fields.iter_mut().enumerate() {
            let serial = 8 * id.index() + index;
            *field = if index < edges {
                self.some_object()
            } else {
                self.mix.payload(self.dice, kind, serial, id.index())
            };
        }
        self.dice.shuffle(fields);
        self.builder.object(kind, fields.iter().copied());
        if !self.dice.one_in(3) {
            self.store(Datum::Ref(id));
        }
        fields.len() + 1
    }
}
