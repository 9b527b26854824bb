//! Seeded randomness, the same on every platform.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

/// A probability, in sixteenths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Odds(pub(super) u8);

impl Odds {
    pub(super) const NEVER: Self = Self(0);
    pub(super) const ALWAYS: Self = Self(16);
}

pub(super) struct Dice(Xoshiro256PlusPlus);

impl Dice {
    pub(super) fn new(seed: u64, index: u64) -> Self {
        // An odd multiplier keeps the cases of nearby seeds apart.
        Self(Xoshiro256PlusPlus::seed_from_u64(
            seed.wrapping_mul(0xd1b5_4a32_d192_ed03).wrapping_add(index),
        ))
    }

    pub(super) fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// From 0 to `bound - 1`, or 0 if `bound` is.
    pub(super) fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.bits()) * bound as u128) >> 64) as usize
    }

    pub(super) fn between(&mut self, least: usize, most: usize) -> usize {
        least + self.below(most + 1 - least)
    }

    pub(super) fn one_in(&mut self, times: usize) -> bool {
        self.below(times) == 0
    }

    pub(super) fn roll(&mut self, odds: Odds) -> bool {
        self.below(Odds::ALWAYS.0.into()) < odds.0.into()
    }

    pub(super) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// One of `choices`, each in sixteenths.
    pub(super) fn odds(&mut self, choices: &[u8]) -> Odds {
        Odds(self.pick(choices))
    }

    pub(super) fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).rev().for_each(|last| items.swap(last, self.below(last + 1)));
    }
}
