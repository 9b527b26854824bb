//! Seeded randomness, the same on every platform.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

/// A probability, in sixteenths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Odds(pub(super) u8);

impl Odds {
    pub(crate) const NEVER: Self = Self(0);
    pub(crate) const ALWAYS: Self = Self(16);
}

pub(crate) struct Dice(Xoshiro256PlusPlus);

impl Dice {
    pub(crate) fn new(seed: u64, index: u64) -> Self {
        // An odd multiplier keeps the cases of nearby seeds apart.
        Self(Xoshiro256PlusPlus::seed_from_u64(
            seed.wrapping_mul(0xd1b5_4a32_d192_ed03).wrapping_add(index),
        ))
    }

    pub(crate) fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// From 0 to `bound - 1`, or 0 if `bound` is.
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.bits()) * bound as u128) >> 64) as usize
    }

    pub(crate) fn between(&mut self, least: usize, most: usize) -> usize {
        least + self.below(most + 1 - least)
    }

    /// From `least`, which is at least 1, to `most`, with about as many in each power of two.
    pub(crate) fn scaled(&mut self, least: usize, most: usize) -> usize {
        let most = most.max(least);
        let power = 1 << self.between(least.ilog2() as usize, most.ilog2() as usize);
        self.between(least.max(power), most.min(2 * power - 1))
    }

    /// One of `numbers`, or one next to it, or what it is as a count of words or without a tag.
    pub(crate) fn near(&mut self, numbers: &[u64]) -> u64 {
        let number = self.pick(numbers) as i64 >> self.pick(&[0, 0, 0, 0, 0, 1, 1, 2, 3, 3]);
        number.wrapping_add(self.pick(&[0, 0, 0, 0, 0, -1, -1, 1, -2])) as u64
    }

    pub(crate) fn one_in(&mut self, times: usize) -> bool {
        self.below(times) == 0
    }

    pub(crate) fn roll(&mut self, odds: Odds) -> bool {
        self.below(Odds::ALWAYS.0.into()) < odds.0.into()
    }

    pub(crate) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// `None` if there are none.
    #[cfg(feature = "cli")]
    pub(crate) fn choose<'a, T>(&mut self, choices: &'a [T]) -> Option<&'a T> {
        choices.get(self.below(choices.len()))
    }

    /// One of `choices`, each in sixteenths.
    pub(crate) fn odds(&mut self, choices: &[u8]) -> Odds {
        Odds(self.pick(choices))
    }

    pub(crate) fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).rev().for_each(|last| items.swap(last, self.below(last + 1)));
    }
}
