//! Every heap of a few objects, numbered.
//!
//! An object is a chunk or a raw chunk of up to two fields, or a pair. A field of a chunk or a pair
//! and the one root each hold an atom or point to any object. Chunks come in every address order.
//! Pairs come after them, as they lie in a region of their own, and where a subject has no pairs
//! they would only repeat the chunks of two fields.

use gcdiff_naive::{Kind, ObjectId};
use serde::{Deserialize, Serialize};

use crate::case::Policy;
use crate::case::heap::{Builder, Datum, HeapCase, Setting, Settings};
use crate::subject::Abilities;

const LONGEST: usize = 2;

/// All heaps of up to some number of objects, for one subject.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Universe {
    subject: Abilities,
    objects: usize,
}

/// Takes an index apart, one choice at a time.
struct Digits(u64);

impl Digits {
    fn take(&mut self, choices: u64) -> u64 {
        let digit = self.0 % choices;
        self.0 /= choices;
        digit
    }
}

impl Universe {
    #[cfg(any(test, feature = "cli"))]
    pub(crate) fn new(subject: Abilities, objects: usize) -> Self {
        Self { subject, objects }
    }

    #[cfg(any(test, feature = "cli"))]
    pub(crate) fn len(&self) -> u64 {
        self.families().map(|(objects, pairs)| self.family_len(objects, pairs)).sum()
    }

    /// Each number of objects, with each number of pairs among them.
    fn families(&self) -> impl Iterator<Item = (usize, usize)> {
        let most_pairs = |objects| if self.subject.pairs { objects } else { 0 };
        (0..=self.objects)
            .flat_map(move |objects| (0..=most_pairs(objects)).map(move |pairs| (objects, pairs)))
    }

    /// Each kind and length of chunk, and in how many ways it can be filled.
    fn chunk_forms(&self, objects: usize) -> impl Iterator<Item = (Kind, usize, u64)> {
        let lengths = 0..=LONGEST.min(self.subject.max_len);
        let regular = lengths
            .clone()
            .map(move |len| (Kind::Chunk, len, (objects as u64 + 1).pow(len as u32)));
        regular.chain(lengths.filter(|_| self.subject.raw).map(|len| (Kind::Raw, len, 1)))
    }

    fn chunk_choices(&self, objects: usize) -> u64 {
        self.chunk_forms(objects).map(|(.., fillings)| fillings).sum()
    }

    fn family_len(&self, objects: usize, pairs: usize) -> u64 {
        (objects as u64 + 1).pow(1 + 2 * pairs as u32)
            * self.chunk_choices(objects).pow((objects - pairs) as u32)
    }

    pub(crate) fn case(&self, index: u64) -> HeapCase {
        let mut rest = index;
        let is_home = |&(objects, pairs): &(usize, usize)| {
            rest.checked_sub(self.family_len(objects, pairs)).inspect(|&left| rest = left).is_none()
        };
        let (objects, pairs) =
            self.families().find(is_home).expect("the index is below the length");
        let mut digits = Digits(rest);
        let values = objects as u64 + 1;
        let atom_limit = *self.subject.atoms().end();
        let value = |digits: &mut Digits, serial: usize| match digits.take(values).checked_sub(1) {
            Some(target) => Datum::Ref(ObjectId(target as u32)),
            None => Datum::Atom((serial as i64).min(atom_limit)),
        };
        let mut builder =
            Builder::new(settings(index), vec![value(&mut digits, 0)], Policy::Repair);
        let chunk_choices = self.chunk_choices(objects);
        for object in 0..objects {
            let (kind, len, mut filling) = if object < objects - pairs {
                let mut choice = digits.take(chunk_choices);
                let is_chosen = |&(.., fillings): &(Kind, usize, u64)| {
                    choice.checked_sub(fillings).inspect(|&left| choice = left).is_none()
                };
                let (kind, len, _) = self
                    .chunk_forms(objects)
                    .find(is_chosen)
                    .expect("the choice is among the forms");
                (kind, len, Digits(choice))
            } else {
                (Kind::Pair, 2, Digits(digits.take(values * values)))
            };
            // Raw words imitate a pointer to the first object and a marked one to their own.
            let field = |field: usize| match kind {
                Kind::Raw => Datum::AddressOf(ObjectId((object * field) as u32), field as i32),
                _ => value(&mut filling, 1 + LONGEST * object + field),
            };
            builder.object(kind, (0..len).map(field));
        }
        builder.finish().expect("a few objects are far below the limits")
    }
}

/// Gaps are cut as early as they can be. The slack and the tuned form's limits take turns.
fn settings(index: u64) -> Settings {
    // A hash, so that they do not keep step with any digit of the index.
    let mut turn = Digits(index.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40);
    let mut settings = Settings::default();
    settings.set(Setting::MaxSize, Some(LONGEST));
    settings.set(Setting::Slack, Some(turn.take(2) as usize));
    settings.set(Setting::RingLimit, [Some(1), Some(2), None][turn.take(3) as usize]);
    settings.set(Setting::CacheLimit, [Some(0), Some(3), None][turn.take(3) as usize]);
    settings.set(Setting::LengthLimit, [Some(1), Some(2), None, None][turn.take(4) as usize]);
    settings
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::subject::Subject;

    fn universe(name: &str, objects: usize) -> Universe {
        Universe::new(name.parse::<Subject>().unwrap().abilities, objects)
    }

    #[test]
    fn the_count_is_the_closed_formula() {
        for most in 0..=crate::limits::EXHAUST_OBJECTS as u32 {
            let mut without_pairs = 0;
            let mut with_pairs = 0;
            for n in 0..=most {
                let v = u128::from(n) + 1;
                let c = v * v + v + 4;
                let p = v * v;
                without_pairs += v * c.pow(n);
                with_pairs += v * (c.pow(n + 1) - p.pow(n + 1)) / (c - p);
            }
            assert_eq!(u128::from(universe("jonkers", most as usize).len()), without_pairs);
            assert_eq!(u128::from(universe("jsw", most as usize).len()), with_pairs);
        }
    }

    #[test]
    fn no_heap_comes_twice() {
        let universe = universe("jsw", 3);
        let heap =
            |index| HeapCase { settings: Settings::default(), ..universe.case(index) }.to_string();
        assert_eq!(
            (0..universe.len()).map(heap).collect::<HashSet<_>>().len() as u64,
            universe.len()
        );
    }
}
