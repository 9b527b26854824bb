//! The one loop over cases that are known by their numbers, so that the death of a process loses none of them.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::search::Search;
use super::shift::Shift;
use crate::execute::{Batch, Executor, Monitor, Stop, Target, Threading, Why};
use crate::generate::pacing::{Costs, Demand, Pacer};
use crate::generate::{Generator, heap, program};
use crate::text::{counted, printable};
use crate::worker::parent::Launch;
use crate::worker::protocol::CaseSource;

/// A paced batch takes about this share of the time so far, within these bounds.
const BATCHES_SO_FAR: u32 = 64;
const BATCH_TIME: [Duration; 2] = [Duration::from_millis(1), Duration::from_millis(200)];
/// A worker counts the enumerated programs anew for each batch, so those batches are this many times as long.
const COUNTED_BATCHES: u64 = 64;
/// A stream is given up once this many of its cases, and most of them, have met a limit of gcdiff.
const MOST_LIMITS: u64 = 8;

/// Which cases are enumerated: all heaps or all programs, up to this size.
#[derive(Clone, Copy)]
pub(crate) enum Bound {
    Objects(usize),
    Statements(usize),
}

/// Every `count`th case, from the one numbered `first`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shard {
    pub(crate) first: u64,
    pub(crate) count: u64,
}

/// The cases of one target.
struct Stream {
    /// The target's place in the plan.
    target: usize,
    source: CaseSource,
    /// The number at which the cases end.
    end: u64,
    /// For a search that is bounded by time alone. Otherwise the cases come in order.
    pacing: Option<Mutex<Pacing>>,
    tried: AtomicU64,
    /// How many cases have met a limit, and the first such limit.
    limits: Mutex<(u64, String)>,
}

struct Pacing {
    pacer: Pacer,
    costs: Costs,
    spent: Duration,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Stream {
    fn new(target: usize, source: CaseSource, end: u64) -> Self {
        Self { target, source, end, pacing: None, tried: 0.into(), limits: Mutex::default() }
    }

    /// Whether most of its cases, and at least `least`, have met a limit.
    fn is_limited(&self, least: u64) -> bool {
        let limits = locked(&self.limits).0;
        limits >= least && 2 * limits > self.tried.load(Relaxed)
    }
}

/// An engine whose streams all have the same threading. It goes on where it stopped, if it is run again.
pub(crate) struct Numbered {
    streams: Vec<Stream>,
    shard: Shard,
    next_job: AtomicU64,
    /// What was left of a batch when a search ended, by stream.
    unfinished: Mutex<Vec<(usize, Range<u64>)>>,
}

impl Numbered {
    fn new(streams: Vec<Stream>, shard: Shard) -> Self {
        Self { streams, shard, next_job: 0.into(), unfinished: Mutex::default() }
    }

    /// The first `cases` cases for each target that can run such cases. `configure` gets each target's generator.
    pub(crate) fn random(
        targets: &[Target],
        threading: Threading,
        (seed, cases): (u64, u64),
        configure: impl Fn(Generator) -> Generator,
    ) -> Self {
        let stream = |(place, target): (usize, &Target)| {
            let generator = configure(Generator::for_abilities(target.abilities.clone(), seed));
            let pacing = (cases == u64::MAX && target.properties(threading).is_paced).then(|| {
                Pacing {
                    pacer: Pacer::new(&generator, |_| 1),
                    costs: Costs::default(),
                    spent: Duration::ZERO,
                }
                .into()
            });
            let source = match threading {
                Threading::Single => CaseSource::Random(generator),
                Threading::Scheduled if target.abilities.inside.has_threads => {
                    CaseSource::Threads(generator)
                }
                Threading::Scheduled => return None,
            };
            Some(Stream { pacing, ..Stream::new(place, source, cases) })
        };
        Self::new(
            targets.iter().enumerate().filter_map(stream).collect(),
            Shard { first: 0, count: 1 },
        )
    }

    pub(crate) fn exhaustive(targets: &[Target], bound: Bound, shard: Shard) -> Self {
        let stream = |(place, Target { abilities, .. }): (usize, &Target)| match bound {
            Bound::Objects(objects) => {
                let universe = heap::exhaust::Universe::new(abilities.clone(), objects);
                Stream::new(place, CaseSource::Heaps(universe.clone()), universe.len())
            }
            Bound::Statements(statements) => {
                let universe = program::exhaust::Universe::new(abilities.clone(), statements);
                Stream::new(place, CaseSource::Programs(universe.clone()), universe.len())
            }
        };
        Self::new(targets.iter().enumerate().map(stream).collect(), shard)
    }

    /// `None` if it has no streams.
    pub(crate) fn threading(&self) -> Option<Threading> {
        self.streams.first().map(|stream| (&stream.source).into())
    }

    /// How many cases each target gets.
    pub(crate) fn lens(&self) -> impl Iterator<Item = u64> {
        self.streams
            .iter()
            .map(|stream| stream.end.saturating_sub(self.shard.first).div_ceil(self.shard.count))
    }

    /// Says so if a target's cases have mostly met limits of gcdiff.
    pub(super) fn shortfall(&self, targets: &[Target]) -> Option<String> {
        let stream = self.streams.iter().find(|stream| stream.is_limited(1))?;
        let (count, cause) = &*locked(&stream.limits);
        Some(format!(
            "{count} of {} on {} met a limit of gcdiff: {}",
            counted(stream.tried.load(Relaxed), "case"),
            printable(targets[stream.target].name()),
            printable(cause)
        ))
    }

    pub(super) fn run_lane(&self, search: &Search, shift: Shift) -> Result<()> {
        let mut lane = Lane { engine: self, search, executors: Vec::new() };
        while search.goes_on()
            && !shift.is_over()
            && !self.streams.iter().all(|stream| stream.is_limited(MOST_LIMITS))
        {
            let paced = self
                .streams
                .iter()
                .enumerate()
                .filter_map(|(index, stream)| Some((index, stream.pacing.as_ref()?)));
            match paced.min_by_key(|(_, pacing)| locked(pacing).spent) {
                Some((index, pacing)) => lane.run_paced(index, pacing)?,
                None => {
                    let Some((index, numbers)) = self.next_in_order(search.plan.targets) else {
                        break;
                    };
                    let left = lane.run_all(index, numbers)?.1;
                    locked(&self.unfinished)
                        .extend((!left.is_empty() && !search.goes_on()).then_some((index, left)));
                }
            }
        }
        Ok(())
    }

    /// The streams take turns, a batch each.
    fn next_in_order(&self, targets: &[Target]) -> Option<(usize, Range<u64>)> {
        locked(&self.unfinished).pop().or_else(|| {
            let (job, count) = (self.next_job.fetch_add(1, Relaxed), self.streams.len() as u64);
            let index = (job % count) as usize;
            let Stream { target, source, end, .. } = &self.streams[index];
            let batches =
                if matches!(source, CaseSource::Programs(_)) { COUNTED_BATCHES } else { 1 };
            let span = targets[*target].properties(source).batch * batches * self.shard.count;
            let start = (job / count).saturating_mul(span).saturating_add(self.shard.first);
            let goes_on = self.streams.iter().any(|stream| start < stream.end);
            goes_on.then(|| (index, start..start.saturating_add(span).min(*end)))
        })
    }
}

/// One thread of a search.
struct Lane<'a> {
    engine: &'a Numbered,
    search: &'a Search<'a>,
    executors: Vec<Box<dyn Executor<'a> + 'a>>,
}

impl Lane<'_> {
    /// The stream has had the least time so far. It gets the class of cases that is furthest behind its share.
    fn run_paced(&mut self, index: usize, pacing: &Mutex<Pacing>) -> Result<()> {
        let time = (self.search.elapsed() / BATCHES_SO_FAR).clamp(BATCH_TIME[0], BATCH_TIME[1]);
        let batch = locked(pacing).pacer.next(time);
        let began = Instant::now();
        let (skipped, _) = self.run_all(index, batch.numbers.clone())?;
        let cases = batch.numbers.end - batch.numbers.start - skipped;
        let case_time = self.search.case_time().unwrap_or_default();
        let mut pacing = locked(pacing);
        pacing.spent += began.elapsed();
        pacing.pacer.settle(&batch, cases, began.elapsed(), case_time / 8);
        Ok(())
    }

    /// Returns how many cases were skipped, and the numbers that the search has ended before.
    fn run_all(&mut self, index: usize, mut numbers: Range<u64>) -> Result<(u64, Range<u64>)> {
        let Self { engine, search, executors } = self;
        let stream = &engine.streams[index];
        let (target, step) = (&search.plan.targets[stream.target], engine.shard.count);
        let place = executors
            .iter_mut()
            .position(|executor| executor.take_over(target))
            .unwrap_or_else(|| {
                executors.push(target.executor((&stream.source).into(), &Launch::default()));
                executors.len() - 1
            });
        let pacing = || stream.pacing.as_ref().map(locked);
        let mut all_skipped = 0;
        while !numbers.is_empty() && search.goes_on() && !stream.is_limited(MOST_LIMITS) {
            let batch = Batch {
                source: &stream.source,
                numbers: numbers.clone(),
                step,
                timeout: search.timeout(target),
                allowance: search.case_time().zip(pacing().map(|pacing| pacing.costs.clone())),
            };
            let Stop { next, why } = executors[place].run_batch(&batch, *search)?;
            stream.tried.fetch_add((next - numbers.start).div_ceil(step), Relaxed);
            numbers.start = next;
            match why {
                Why::Done { skipped, costs } => {
                    all_skipped += skipped;
                    if let Some(mut pacing) = pacing() {
                        pacing.costs.merge(costs);
                    }
                }
                Why::Failed(sighting) => search.record(target, *sighting)?,
                Why::Cut(case, time) => {
                    if let Some((case, mut pacing)) = case.as_ref().zip(pacing()) {
                        pacing.costs.learn_from_cut(Demand::of(case));
                    }
                    search.record_cut(target, time, case.map(|case| *case))?
                }
                Why::Limit(cause) => {
                    let (count, first) = &mut *locked(&stream.limits);
                    *count += 1;
                    if first.is_empty() {
                        first.clone_from(&cause);
                    }
                    search.count_not_run(&crate::check::NotRun::Limit(cause), 1);
                }
            }
        }
        Ok((all_skipped, numbers))
    }
}
