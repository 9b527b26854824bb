//! The size classes of cases, and the share of a search's time that each is to get.

use super::{Collections, Generator};

/// The cases of a class have the numbers from its own times this. No search counts that far from 0.
const CLASS_NUMBERS: u64 = 1 << 48;

named_enum! {
    pub(crate) enum Class {
        SmallHeaps = "small heaps",
        HeapsOfHundreds = "heaps of hundreds",
        HeapsOfThousands = "heaps of thousands",
        HugeHeaps = "huge heaps",
        CheapPrograms = "cheap programs",
        ModestPrograms = "modest programs",
        CostlyPrograms = "costly programs",
        HugePrograms = "huge programs",
        /// Those with 32 MiB in one churn or one object.
        Giants = "giants",
        /// The few fixed programs.
        Extremes = "extremes",
    }
}

impl Class {
    /// The number of its case with this turn.
    pub(crate) fn number(self, turn: u64) -> u64 {
        (self as u64 + 1) * CLASS_NUMBERS + turn
    }

    /// The class and the turn of a case, unless its number is in the sequence that mixes all classes.
    pub(super) fn of(number: u64) -> Option<(Self, u64)> {
        let class = Self::ALL.get(((number / CLASS_NUMBERS) as usize).checked_sub(1)?)?;
        Some((*class, number % CLASS_NUMBERS))
    }

    pub(crate) fn is_of_programs(self) -> bool {
        self >= Self::CheapPrograms
    }

    /// The class whose cases cost about an eighth of its own.
    pub(crate) fn next_smaller(self) -> Option<Self> {
        match self {
            Self::SmallHeaps | Self::CheapPrograms => None,
            Self::Extremes => Some(Self::CostlyPrograms),
            _ => Some(Self::ALL[self as usize - 1]),
        }
    }
}

impl Generator {
    /// In parts of ten thousand. Programs get a fifth on a subject that is costly per cell, half on
    /// another, and most on one that has features which only they can use.
    pub(crate) fn share(&self, class: Class) -> u32 {
        let programs = match self.collections {
            Collections::Programs => 100,
            Collections::Any if self.subject.is_costly_per_cell() => 20,
            Collections::Any if self.subject.has_history() => 85,
            Collections::Any => 50,
            _ => 0,
        };
        let (within_kind, least_objects) = match class {
            Class::SmallHeaps => (45, 0),
            Class::HeapsOfHundreds => (12, 1 << 10),
            Class::HeapsOfThousands => (18, 1 << 14),
            Class::HugeHeaps => (25, 1 << 17),
            Class::CheapPrograms => (28, 0),
            Class::ModestPrograms | Class::CostlyPrograms => (20, 0),
            Class::HugePrograms => (18, 0),
            Class::Giants => (if self.subject.may_have_nursery() { 24 } else { 0 }, 0),
            Class::Extremes => (if self.subject.shows_memory { 80 } else { 25 }, 0),
        };
        let kind = if class.is_of_programs() { programs } else { 100 - programs };
        if self.max_objects < least_objects { 0 } else { kind * within_kind }
    }

    /// How many cases the class has.
    pub(crate) fn len_of(&self, class: Class) -> u64 {
        if class == Class::Extremes { self.extreme_count() } else { CLASS_NUMBERS }
    }
}
