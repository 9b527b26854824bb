//! Mutating a heap, for a coverage-guided fuzzer.

use gcdiff_naive::{Kind, ObjectId};

use super::large::Texture;
use super::mix::Mix;
use crate::case::heap::sketch::{LONGEST_PERIOD, Op, Run, Sketch};
use crate::case::heap::{Datum, Setting, Step};
use crate::generate::Collections;
use crate::generate::dice::Dice;
use crate::generate::mutate::{ByteMutator, Mutator, mutated_bytes};
use crate::limits;

/// An input of more work than this is let through only now and then, in inverse proportion.
const CHEAP_WORK: usize = 32;
/// Large cases of the schedule are taken from this size up. Mutation reaches smaller ones itself.
const SCHEDULED_SIZE: usize = 100;

impl Mutator {
    /// For `tmin`.
    pub(in crate::generate) fn smaller_heap(
        &self,
        input: &[u8],
        max_size: usize,
        dice: &mut Dice,
    ) -> Vec<u8> {
        let mut editor = self.editor(Sketch::decode(input).unwrap_or_default(), dice);
        loop {
            editor.reduce();
            let bytes = editor.sketch.encode();
            if bytes.len() <= max_size || editor.sketch.0.is_empty() {
                return bytes;
            }
        }
    }

    pub(in crate::generate) fn different_heap(
        &mut self,
        input: &[u8],
        max_size: usize,
        dice: &mut Dice,
        mutate_bytes: ByteMutator,
    ) -> Vec<u8> {
        let turn = self.heap_turn.map_or_else(|| dice.bits() >> 8, |turn| turn + 1);
        self.heap_turn = Some(turn);
        let fits = |bytes: &Vec<u8>| bytes.len() <= max_size;
        let scheduled = self.generator.large(turn, &mut Dice::new(self.generator.seed, turn));
        if scheduled.is_some_and(|(_, size)| size >= SCHEDULED_SIZE)
            && let Some(bytes) =
                Some(self.generator.draw(turn, Texture::Regular).to_bytes()).filter(fits)
        {
            return bytes;
        }
        let mutated = match dice.below(16) {
            0 => None,
            1 => Sketch::decode(&mutated_bytes(input, max_size, mutate_bytes)).ok(),
            _ => Sketch::decode(input).ok().map(|sketch| {
                let mut editor = self.editor(sketch, dice);
                (0..editor.dice.pick(&[1, 1, 2, 3])).for_each(|_| editor.edit());
                editor.sketch
            }),
        };
        let affordable = mutated.filter(|sketch| self.is_affordable(sketch, dice));
        // Even turns are never large.
        let fresh = || self.generator.draw(turn & !1, Texture::Regular).to_bytes();
        affordable.map(|sketch| sketch.encode()).filter(fits).unwrap_or_else(fresh)
    }

    fn is_affordable(&self, sketch: &Sketch, dice: &mut Dice) -> bool {
        let work = sketch.work();
        let max_objects = self.generator.max_objects;
        let is_one_heap = || !sketch.0.iter().rev().skip(1).any(|op| matches!(op, Op::Step(_)));
        work <= limits::MUTATED_CELLS
            && dice.below(work) < CHEAP_WORK
            && (max_objects == usize::MAX
                || sketch.objects() <= max_objects && work / 16 <= max_objects)
            && (self.generator.collections != Collections::One || is_one_heap())
    }

    fn editor<'a>(&'a self, sketch: Sketch, dice: &'a mut Dice) -> Editor<'a> {
        let mix = Mix::draw(dice, &self.generator.subject);
        Editor {
            objects: sketch.objects(),
            sketch,
            dice,
            mix,
            has_history: self.generator.collections != Collections::One,
        }
    }
}

struct Editor<'a> {
    sketch: Sketch,
    objects: usize,
    dice: &'a mut Dice,
    mix: Mix<'a>,
    has_history: bool,
}

impl Editor<'_> {
    fn edit(&mut self) {
        let at = self.dice.below(self.sketch.0.len());
        match self.dice.below(16) {
            0..6 if at < self.sketch.0.len() => self.sketch.0[at] = self.altered(self.sketch.0[at]),
            6..9 => self.reduce(),
            9..12 => self.insert_object(),
            12 | 13 if self.has_history => {
                let step = self.step();
                self.sketch.0.insert(self.boundary_from(at), Op::Step(step));
            }
            14 => {
                let op = match self.dice.one_in(2) {
                    true => {
                        Op::Repeat { period: self.dice.between(1, 3) as u8, copies: self.size() }
                    }
                    false => Op::Setting(self.dice.pick(&Setting::ALL), self.size()),
                };
                self.sketch.0.insert(self.boundary_from(at), op);
            }
            _ => {
                let value = Op::Values(Run::single(self.datum()));
                self.sketch.0.insert((at + 1).min(self.sketch.0.len()), value);
            }
        }
    }

    /// Removes an object or any other operation, or makes a number smaller.
    fn reduce(&mut self) {
        let at = self.dice.below(self.sketch.0.len());
        let halve = self.dice.one_in(2);
        match self.sketch.0.get_mut(at) {
            None => {}
            Some(Op::Object(_)) => {
                let id = self.sketch.objects_before(at);
                self.sketch.0.drain(at..self.boundary_from(at + 1));
                self.sketch.renumber(|other| other - u32::from(other > id));
            }
            Some(
                Op::Repeat { copies: number @ 2.., .. }
                | Op::Values(Run { count: number @ 2.., .. }),
            ) if halve => *number /= 2,
            Some(Op::Values(Run { first: atom @ Datum::Atom(..=-1 | 1..), .. })) if halve => {
                *atom = Datum::ZERO
            }
            Some(_) => _ = self.sketch.0.remove(at),
        }
    }

    /// The new object is garbage until some other edit points to it.
    fn insert_object(&mut self) {
        let at = self.dice.below(self.sketch.0.len() + 1);
        let at = self.boundary_from(at);
        let id = self.sketch.objects_before(at);
        self.sketch.renumber(|other| other.saturating_add(u32::from(other >= id)));
        self.objects += 1;
        let mut ops =
            vec![Op::Object(self.dice.pick(&[Kind::Chunk, Kind::Chunk, Kind::Raw, Kind::Pair]))];
        ops.extend((0..self.dice.below(4)).map(|_| Op::Values(Run::single(self.datum()))));
        self.sketch.0.splice(at..at, ops);
    }

    /// The first place from `at` on that does not part an object from its fields.
    fn boundary_from(&self, at: usize) -> usize {
        at + self.sketch.0[at..].iter().take_while(|op| matches!(op, Op::Values(_))).count()
    }

    fn altered(&mut self, op: Op) -> Op {
        match op {
            Op::Object(_) => Op::Object(self.dice.pick(&[Kind::Chunk, Kind::Raw, Kind::Pair])),
            Op::Values(run) => Op::Values(match self.dice.below(8) {
                0 => Run { count: self.size().max(1), ..run },
                1 => Run {
                    stride: self.dice.pick(&[-1, 0, 1, 2]),
                    shift: self.dice.pick(&[-1, 0, 1, 2]),
                    ..run
                },
                _ => Run { first: self.datum(), ..run },
            }),
            Op::Repeat { .. } => Op::Repeat {
                period: self.dice.between(1, LONGEST_PERIOD / 2) as u8,
                copies: self.size(),
            },
            Op::Setting(setting, _) => Op::Setting(setting, self.size()),
            Op::Step(_) if self.has_history => Op::Step(self.step()),
            Op::Step(_) => op,
        }
    }

    /// Mostly tiny, and otherwise next to a power of two.
    fn size(&mut self) -> u32 {
        if !self.dice.one_in(4) {
            return self.dice.below(5) as u32;
        }
        (1 << self.dice.between(2, limits::LARGEST_POWER as usize)) + self.dice.below(5) as u32 - 2
    }

    fn object(&mut self) -> ObjectId {
        ObjectId(self.dice.below(self.objects) as u32)
    }

    fn datum(&mut self) -> Datum {
        if self.dice.one_in(2) {
            return Datum::Ref(self.object());
        }
        let holder = self.dice.pick(&[Kind::Chunk, Kind::Raw]);
        let serial = self.dice.below(60);
        self.mix.payload(self.dice, holder, serial, self.objects)
    }

    fn step(&mut self) -> Step {
        match self.dice.below(8) {
            0 | 1 => Step::Collect,
            2 | 3 => Step::Root { slot: self.dice.below(4) as u32, value: self.datum() },
            4 if self.mix.subject.incremental => Step::Work(self.dice.between(1, 8) as u32),
            _ => Step::Set {
                object: self.object(),
                field: self.dice.below(4) as u32,
                value: self.datum(),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::Case;
    use crate::generate::Generator;
    use crate::subject::Subject;

    fn mutated(mutator: &mut Mutator, input: &[u8], max_size: usize, seed: u32) -> Vec<u8> {
        let mut data = input.to_vec();
        data.resize(input.len().max(max_size), 0);
        let size = mutator.mutate(&mut data, input.len(), max_size, seed, |_, size, _| size);
        data[..size].to_vec()
    }

    fn mutator() -> Mutator {
        Mutator::new(Generator::new(&Subject::built_in()[1], 0).max_objects(16))
    }

    #[test]
    fn mutations_are_cases_within_the_bound_and_mostly_new() {
        let mut mutator = mutator();
        let mut input = Vec::new();
        let mut seen = std::collections::HashSet::new();
        for seed in 0..5000 {
            input = mutated(&mut mutator, &input, 256, seed);
            let case = Case::from_bytes(&input).unwrap();
            assert!(case.object_count() <= 16);
            seen.insert(case.to_string());
        }
        assert!(seen.len() > 3500, "{}", seen.len());
    }

    #[test]
    fn minimising_removes_whole_objects_and_keeps_references_right() {
        let input = "roots b \n a = chunk 1 \n b = chunk b".parse::<Case>().unwrap().to_bytes();
        let smaller: Vec<Vec<u8>> =
            (0..100).map(|seed| mutated(&mut mutator(), &input, input.len() - 1, seed)).collect();
        assert!(smaller.iter().all(|bytes| bytes.len() < input.len()));
        assert!(smaller.contains(&"roots a \n a = chunk a".parse::<Case>().unwrap().to_bytes()));
    }
}
