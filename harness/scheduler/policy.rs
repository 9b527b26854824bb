//! Choosing where a case departs from the default schedule.

use crate::protocol::{Plan, Point, Site};
use crate::turns::{Map, Reason, Thread};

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

    /// Any other thread that is ready, or now and then one whose timer is still to fire.
    fn other(&mut self, threads: &[Thread], running: usize) -> Option<usize> {
        let is_early = self.one_in(16);
        let may_run = |&index: &usize| {
            index != running
                && (threads[index].is_ready() || is_early && threads[index].deadline().is_some())
        };
        let mut others = (0..threads.len()).filter(may_run);
        others.nth(self.below(others.clone().count() as u64) as usize)
    }
}

impl Policy {
    /// The plan must point to its switches.
    pub unsafe fn of(plan: &Plan) -> Self {
        let mut dice = Dice(mix(plan.seed));
        let (rule, sees_accesses) = if !plan.is_seeded {
            // SAFETY: the caller's promise.
            let switches = unsafe { std::slice::from_raw_parts(plan.switches, plan.switch_count) };
            let listed = switches.iter().map(|switch| (switch.point, switch.to)).collect();
            (Rule::Listed(listed), switches.iter().any(|switch| switch.point.is_plain != 0))
        } else if dice.one_in(4) {
            (Rule::Random { odds: 4 << dice.below(9) }, dice.one_in(3))
        } else {
            (Rule::Rare { odds: 2 << dice.below(5), visits: Map::default() }, dice.one_in(3))
        };
        Self { rule, dice, sees_accesses, priorities: Vec::new() }
    }

    pub fn add_thread(&mut self) {
        self.priorities.push(1 + self.dice.below(1000) as i64);
    }

    /// The index of the thread to run, or `None` for the default.
    pub fn choose(
        &mut self,
        threads: &[Thread],
        running: usize,
        point: Point,
        reason: Reason,
    ) -> Option<usize> {
        let Self { rule, dice, priorities, .. } = self;
        match rule {
            Rule::Listed(switches) => {
                let &to = switches.get(&point)?;
                let may_run = |thread: &Thread| thread.is_ready() || thread.deadline().is_some();
                threads.iter().position(|thread| thread.number == to && may_run(thread))
            }
            Rule::Random { odds } => {
                let odds = match reason {
                    Reason::Yield => 1,
                    Reason::Statement => 4,
                    Reason::Step | Reason::Access => *odds,
                };
                dice.one_in(odds).then(|| dice.other(threads, running))?
            }
            Rule::Rare { odds, visits } => {
                let drops = match reason {
                    Reason::Yield => threads[running].is_ready(),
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
                        dice.one_in(16).then(|| dice.other(threads, running)).flatten()
                    {
                        return Some(other);
                    }
                }
                let ready = (0..threads.len()).filter(|&index| threads[index].is_ready());
                ready.max_by_key(|&index| priorities[index])
            }
        }
    }
}
