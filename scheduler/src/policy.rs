//! Choosing where a case departs from the default schedule.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hash, Hasher};

use crate::protocol::{Handover, Point, Site};
use crate::schedule::{Reason, Thread, Time};

pub type Map<K, V> = HashMap<K, V, BuildHasherDefault<FixedHasher>>;

/// The standard hasher would ask for random bytes.
#[derive(Default)]
pub struct FixedHasher(u64);

impl Hasher for FixedHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u32(byte.into()));
    }

    fn write_u32(&mut self, word: u32) {
        self.write_usize(word as usize);
    }

    fn write_usize(&mut self, word: usize) {
        self.0 = (self.0.rotate_left(23) ^ word as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    fn finish(&self) -> u64 {
        self.0 ^ self.0 >> 32
    }
}

/// As one word, since each point is looked up.
impl Hash for Point {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let Self { thread, statement, site, is_plain, visit } = *self;
        let (high, low) = (statement ^ thread.rotate_left(20), site.0 ^ visit << 1 ^ is_plain);
        hasher.write_usize((high as usize) << 32 | low as usize);
    }
}

/// How willing a policy is to run a thread, from most to least.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    Ready,
    /// It is in a short sleep, which may end at any point.
    Napping,
    /// Its timed wait is short enough to run out early, which a seed has it do now and then.
    NearTimeout,
    Blocked,
}

pub struct Policy {
    rule: Rule,
    dice: Dice,
    /// Whether plain loads and stores are points.
    pub sees_accesses: bool,
    /// For each thread. The highest that is ready runs under [`Rule::Rare`].
    priorities: Vec<i64>,
}

enum Rule {
    /// The thread to go to at each of these points.
    Listed(Map<Point, u32>),
    /// A switch to any thread, once in so many points.
    Random { odds: u64 },
    /// The running thread drops to the lowest priority, once in so many points times the visits to
    /// the site so far. So hot loops take few of the switches.
    Rare { odds: u64, visits: Map<Site, u64> },
}

struct Dice(u64);

pub fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

impl Dice {
    fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        ((u128::from(mix(self.0)) * u128::from(bound)) >> 64) as u64
    }

    fn one_in(&mut self, times: u64) -> bool {
        self.below(times) == 0
    }

    /// Any other thread that is ready or napping, or now and then one that is near its timeout.
    fn other(&mut self, threads: &[Thread], running: usize, horizon: Time) -> Option<usize> {
        let worst = if self.one_in(16) { Standing::NearTimeout } else { Standing::Napping };
        let may_run =
            |&index: &usize| index != running && threads[index].standing(horizon) <= worst;
        let mut others = (0..threads.len()).filter(may_run);
        others.nth(self.below(others.clone().count() as u64) as usize)
    }
}

impl Policy {
    pub fn listed(switches: &[Handover]) -> Self {
        Self {
            rule: Rule::Listed(switches.iter().map(|switch| (switch.point, switch.to)).collect()),
            dice: Dice(0),
            sees_accesses: switches.iter().any(|switch| switch.point.is_plain != 0),
            priorities: Vec::new(),
        }
    }

    pub fn seeded(seed: u64) -> Self {
        let mut dice = Dice(mix(seed));
        let rule = match dice.one_in(4) {
            true => Rule::Random { odds: 4 << dice.below(9) },
            false => Rule::Rare { odds: 2 << dice.below(5), visits: Map::default() },
        };
        Self { rule, sees_accesses: dice.one_in(3), dice, priorities: Vec::new() }
    }

    pub fn add_thread(&mut self) {
        self.priorities.push(1 + self.dice.below(1000) as i64);
    }

    /// The index of the thread to run, or `None` for the default. It may move the clock on as far as `horizon`.
    pub fn choose(
        &mut self,
        threads: &[Thread],
        running: usize,
        horizon: Time,
        point: Point,
        reason: Reason,
    ) -> Option<usize> {
        let Self { rule, dice, priorities, .. } = self;
        match rule {
            Rule::Listed(switches) => {
                let &to = switches.get(&point)?;
                let may_run = |thread: &Thread| thread.standing(horizon) < Standing::Blocked;
                threads.iter().position(|thread| thread.number == to && may_run(thread))
            }
            Rule::Random { odds } => {
                let odds = match reason {
                    Reason::Yield => 1,
                    Reason::Statement => 4,
                    Reason::Step | Reason::Access => *odds,
                };
                dice.one_in(odds).then(|| dice.other(threads, running, horizon))?
            }
            Rule::Rare { odds, visits } => {
                let may_run = |index: usize| threads[index].standing(horizon) <= Standing::Napping;
                let drops = match reason {
                    Reason::Yield => may_run(running),
                    Reason::Statement => dice.one_in(2 * *odds),
                    Reason::Step | Reason::Access => {
                        let visits = visits.entry(point.site).or_default();
                        *visits += 1;
                        dice.one_in(*odds * *visits)
                    }
                };
                if drops {
                    priorities[running] = priorities.iter().min().map_or(0, |lowest| lowest - 1);
                    if let Some(other) =
                        dice.one_in(16).then(|| dice.other(threads, running, horizon)).flatten()
                    {
                        return Some(other);
                    }
                }
                // The running thread is nearly always still the first, and then few others need a look.
                let mut first = may_run(running).then(|| (priorities[running], running));
                for (index, &priority) in priorities.iter().enumerate() {
                    if Some((priority, index)) > first && may_run(index) {
                        first = Some((priority, index));
                    }
                }
                first.map(|(_, index)| index)
            }
        }
    }
}
