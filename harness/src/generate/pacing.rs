//! Spending a search's time by what cases cost on its subject.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Class, Generator};
use crate::case::{Case, Form};

/// What a case asks of a subject. On any subject, its time is about so much for each pause and so much
/// for each cell.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Demand {
    is_program: bool,
    pauses: f64,
    cells: f64,
}

impl Demand {
    /// Making the heap, the collections at the end, and destroying it.
    const OWN_PAUSES: usize = 5;

    pub(crate) fn of(case: &Case) -> Self {
        let (pauses, cells) = match &case.0 {
            Form::Heap(heap) => {
                let pauses = heap.steps.len() - heap.object_count();
                let collections = if pauses > 1 { heap.collections() } else { 1 };
                (collections, (case.bulk() + 4 * heap.object_count()) * (collections + 2))
            }
            Form::Program(program) => {
                let extent = &program.extent;
                // In a tight heap, allocation starts collections.
                let forced = program
                    .settings
                    .slack
                    .map_or(0, |slack| extent.objects().min(extent.cells() / (slack + 1)));
                (
                    extent.collections + extent.other_pauses + forced,
                    extent.cost() + program.outcome.work,
                )
            }
            Form::Sequence(_) => (0, 0),
        };
        Self {
            is_program: matches!(case.0, Form::Program(_)),
            pauses: (pauses + Self::OWN_PAUSES) as f64,
            cells: (cells + 1) as f64,
        }
    }

    /// Demands within a factor of four of one another share a bucket.
    fn bucket(self) -> u32 {
        let band = |amount: f64| (amount as u64).ilog2() / 2;
        u32::from(self.is_program) << 16 | band(self.pauses) << 8 | band(self.cells)
    }

    fn times(self, other: Self) -> f64 {
        (self.pauses / other.pauses).max(self.cells / other.cells)
    }
}

/// What cases have cost on one subject.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Costs {
    /// For each bucket, the sum of its cases' demands and of their seconds.
    measured: BTreeMap<u32, (Demand, f64)>,
    cut: Vec<Demand>,
}

impl Costs {
    pub(crate) fn learn(&mut self, demand: Demand, time: Duration) {
        self.add(demand.bucket(), demand, time.as_secs_f64());
    }

    fn add(&mut self, bucket: u32, demand: Demand, seconds: f64) {
        let (sum, total) = self
            .measured
            .entry(bucket)
            .or_insert((Demand { pauses: 0.0, cells: 0.0, ..demand }, 0.0));
        sum.pauses += demand.pauses;
        sum.cells += demand.cells;
        *total += seconds;
    }

    #[cfg(feature = "cli")]
    pub(crate) fn learn_from_cut(&mut self, demand: Demand) {
        self.cut.push(demand);
    }

    #[cfg(feature = "cli")]
    pub(crate) fn merge(&mut self, other: Self) {
        other
            .measured
            .into_iter()
            .for_each(|(bucket, (demand, seconds))| self.add(bucket, demand, seconds));
    }

    /// A case that asks for at most n times the pauses and cells of others takes at most n times as long,
    /// whatever a pause and a cell cost. But cells differ, so cases like this one count for most.
    pub(crate) fn allow(&self, demand: Demand, time: Duration) -> bool {
        const NEAR_A_CUT: f64 = 2.0;
        let is_alike = |other: &Demand| other.is_program == demand.is_program;
        if self.cut.iter().any(|cut| is_alike(cut) && cut.times(demand) <= NEAR_A_CUT) {
            return false;
        }
        let fits =
            |&(other, seconds): &(Demand, f64)| demand.times(other) * seconds < time.as_secs_f64();
        if let Some(same) = self.measured.get(&demand.bucket()) {
            return fits(same);
        }
        let mut known = self.measured.values().filter(|(other, _)| is_alike(other)).peekable();
        known.peek().is_none() || known.any(fits)
    }
}

/// Chooses the class of the next cases, so that each gets its share of the time from the start.
pub(crate) struct Pacer {
    accounts: [Account; Class::ALL.len()],
}

#[derive(Clone, Copy, Default)]
struct Account {
    share: f64,
    next_turn: u64,
    end: u64,
    cases: u64,
    seconds: f64,
    /// What it is charged beside those, for cases that are under way or could not be afforded.
    debt: f64,
}

/// Cases of one class, by their numbers.
pub(crate) struct Batch {
    pub(crate) class: Class,
    pub(crate) numbers: Range<u64>,
    expected_seconds: f64,
}

impl Pacer {
    /// `weight` scales the share of a class.
    pub(crate) fn new(generator: &Generator, weight: impl Fn(Class) -> u32) -> Self {
        let account = |index: usize| {
            let class = Class::ALL[index];
            Account {
                share: (generator.share(class) * weight(class)).into(),
                end: generator.len_of(class),
                ..Account::default()
            }
        };
        Self { accounts: std::array::from_fn(account) }
    }

    /// What one case of the class is likely to take. A class waits until the one below has been measured.
    fn seconds_each(&self, class: Class) -> Option<f64> {
        const GROWTH: f64 = 8.0;
        let mean = |class: Class| {
            Some(self.accounts[class as usize])
                .filter(|account| account.cases > 0)
                .map(|account| account.seconds / account.cases as f64)
        };
        mean(class).or_else(|| {
            class.next_smaller().map_or(Some(0.0), |smaller| Some(GROWTH * mean(smaller)?))
        })
    }

    /// The class that would be least ahead of its share afterwards, and about `time` worth of its cases.
    pub(crate) fn next(&mut self, time: Duration) -> Batch {
        let open = Class::ALL.iter().filter_map(|&class| {
            let Account { share, next_turn, end, seconds, debt, .. } =
                self.accounts[class as usize];
            let each = self.seconds_each(class).filter(|_| share > 0.0 && next_turn < end)?;
            Some((class, each, (seconds + debt + each) / share))
        });
        let (class, each, _) = open
            .min_by(|one, other| one.2.total_cmp(&other.2))
            .expect("the smallest class never ends");
        let account = &mut self.accounts[class as usize];
        // The first few cases say little of the rest.
        let count = ((time.as_secs_f64() / each) as u64)
            .min(2 * account.cases)
            .clamp(1, account.end - account.next_turn);
        let first = class.number(account.next_turn);
        account.next_turn += count;
        account.debt += each * count as f64;
        Batch { class, numbers: first..first + count, expected_seconds: each * count as f64 }
    }

    /// `cases` of the batch were run, in `time`. If none was, the class waits as if it had taken `penalty`.
    pub(crate) fn settle(&mut self, batch: &Batch, cases: u64, time: Duration, penalty: Duration) {
        let account = &mut self.accounts[batch.class as usize];
        account.debt -= batch.expected_seconds;
        if cases == 0 {
            account.debt += (time + penalty).as_secs_f64();
        } else {
            account.cases += cases;
            account.seconds += time.as_secs_f64();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::subject::Abilities;

    /// Ten seconds of a search, on a subject whose time is only reckoned.
    fn search(seconds: impl Fn(Demand) -> f64) -> (Vec<(Class, f64)>, Vec<Case>) {
        const LIMIT: Duration = Duration::from_secs(1);
        let generator = Generator::for_abilities(Abilities::new("slow"), 1);
        let mut pacer = Pacer::new(&generator, |_| 1);
        let mut costs = Costs::default();
        let (mut run, mut cases) = (Vec::new(), Vec::new());
        while run.iter().map(|&(_, seconds)| seconds).sum::<f64>() < 10.0 {
            let batch = pacer.next(Duration::ZERO);
            let case = generator.case(batch.numbers.start);
            let demand = Demand::of(&case);
            let is_allowed = costs.allow(demand, LIMIT);
            let time = Duration::from_secs_f64(if is_allowed { seconds(demand) } else { 0.0 });
            pacer.settle(&batch, is_allowed.into(), time, LIMIT / 8);
            if is_allowed {
                costs.learn(demand, time);
                run.push((batch.class, time.as_secs_f64()));
                cases.push(case);
            }
        }
        (run, cases)
    }

    #[test]
    fn a_slow_subject_gets_large_cases_soon_and_none_that_takes_too_long() {
        for (pause, cell) in [(2e-3, 2e-8), (1e-4, 2e-6)] {
            let (run, cases) = search(|demand| pause * demand.pauses + cell * demand.cells);
            assert!(run.iter().all(|&(_, seconds)| seconds < 1.5), "{pause}");
            assert!(
                cases
                    .iter()
                    .any(|case| case.statement_count().is_none() && case.object_count() > 1 << 12)
            );
            let small: f64 = run
                .iter()
                .filter(|(class, _)| class.next_smaller().is_none())
                .map(|&(_, seconds)| seconds)
                .sum();
            assert!((3.0..8.0).contains(&small), "{small}");
        }
    }
}
