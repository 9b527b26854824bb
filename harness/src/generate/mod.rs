//! Making cases: from a seed, by mutation, by enumeration and for proptest.
//! Nothing here knows of any particular fault.

mod class;
pub(crate) mod constants;
pub(crate) mod dice;
pub(crate) mod heap;
pub(crate) mod mutate;
pub(crate) mod pacing;
pub(crate) mod program;
#[cfg(feature = "proptest")]
pub(crate) mod strategy;

pub(crate) mod sweep;
#[cfg(feature = "cli")]
mod threads;

pub(crate) use class::Class;
use heap::Texture;
#[cfg(feature = "cli")]
pub(crate) use heap::schedule::ROUND;
use serde::{Deserialize, Serialize};

use crate::case::Case;
use crate::case::program::Program;
use crate::subject::{Abilities, Subject};

/// Which cases are generated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Collections {
    /// One heap, collected once.
    One,
    /// A heap, then allocation, stores and root changes between several collections.
    Several,
    /// Heaps of both those sorts, and programs.
    Any,
    /// Heaps of both those sorts, and no programs.
    Heaps,
    /// Only programs.
    Programs,
}

/// An endless, reproducible sequence of cases that one subject can represent.
///
/// ```
/// let jsw: gcdiff::Subject = "jsw".parse()?;
/// let cases = gcdiff::Generator::new(&jsw, 7).max_objects(16);
/// for index in 0..1000 {
///     jsw.check(&cases.case(index))?;
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Generator {
    subject: Abilities,
    seed: u64,
    max_objects: usize,
    collections: Collections,
    /// Numbers that the subject's code compares with, to try as lengths, counts and atoms.
    #[serde(skip)]
    pub(crate) constants: Vec<u64>,
}

impl Generator {
    /// Cases of every kind and size. The same seed gives the same cases within one release.
    pub fn new(subject: &Subject, seed: u64) -> Self {
        Self::for_abilities(subject.backed().abilities.clone(), seed)
    }

    pub(crate) fn for_abilities(subject: Abilities, seed: u64) -> Self {
        Self {
            subject,
            seed,
            max_objects: usize::MAX,
            collections: Collections::Any,
            constants: Vec::new(),
        }
    }

    /// Allocates at most this many objects in a case, and makes no measure larger than that.
    #[must_use]
    pub fn max_objects(self, max_objects: usize) -> Self {
        Self { max_objects, ..self }
    }

    /// Chooses among single heaps, heaps with several collections, and programs.
    #[must_use]
    pub fn collections(self, collections: Collections) -> Self {
        Self { collections, ..self }
    }

    /// The case with this number.
    pub fn case(&self, index: u64) -> Case {
        self.try_case(index).unwrap_or_else(|| Program::default().into())
    }

    /// `None` for a program that came out past a limit.
    pub(crate) fn try_case(&self, index: u64) -> Option<Case> {
        if let Some(step) = self.swept(index) {
            return Some(step);
        }
        let heap = |turn| Some(self.draw(turn, Texture::Any));
        match Class::of(index) {
            Some((class, turn)) if class.is_of_programs() => {
                return self.program_of(class, turn).map(Case::from);
            }
            Some(_) => return heap(index),
            None => {}
        }
        match (self.collections, Rank::of(index, &self.subject)) {
            (Collections::Programs, _) => self.program(index).map(Case::from),
            (Collections::Any, Rank::Program(turn)) => self.program(turn).map(Case::from),
            (Collections::Any, Rank::Heap(turn)) => heap(turn),
            _ => heap(index),
        }
    }
}

/// A case's place among those of its kind.
enum Rank {
    Heap(u64),
    Program(u64),
}

impl Rank {
    /// Programs take the place of small heaps, whose numbers are even.
    fn of(index: u64, subject: &Abilities) -> Self {
        const ROUND: u64 = heap::schedule::ROUND;
        const ROUNDS_PER_HEAP_ROUND: u64 = 3;
        if subject.is_costly_per_cell() {
            return if index % 16 == 2 { Self::Program(index / 16) } else { Self::Heap(index) };
        }
        let span = if subject.has_history() { ROUNDS_PER_HEAP_ROUND * ROUND } else { ROUND };
        let earlier = index / span;
        let offset = index % span;
        let first_program = earlier * (span - ROUND / 2);
        match offset.checked_sub(ROUND) {
            Some(later) => Self::Program(first_program + ROUND / 2 + later),
            None if offset.is_multiple_of(2) => Self::Program(first_program + offset / 2),
            None => Self::Heap(earlier * ROUND + offset),
        }
    }
}
