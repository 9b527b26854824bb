//! Searching cases that are known by their numbers, so that a worker's death loses none of them.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use super::RemoteSubject;
use super::remote::unexpected;
use super::search::{News, Search};
use crate::check::Failure;
use crate::generate::pacing::{Costs, Demand, Pacer};
use crate::generate::{Collections, Generator, ROUND, heap, program, sweep};
use crate::worker::{CaseSource, Launch, Reply, Request, Worker};

/// A worker is replaced at this age, so that a subject's slow leak cannot add up over a night.
const WORKER_LIFE: Duration = Duration::from_secs(5);
/// A batch takes about this share of the time so far, within these bounds.
const BATCHES_SO_FAR: u32 = 64;
const BATCH_TIME: [Duration; 2] = [Duration::from_millis(1), Duration::from_millis(200)];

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

impl Shard {
    const WHOLE: Self = Self { first: 0, count: 1 };
}

enum Progress {
    Finished {
        passed_over: u64,
    },
    /// This case failed, or was cut.
    StoppedAt(u64),
}

/// A worker between two requests.
struct IdleWorker {
    worker: Worker,
    subject: usize,
    /// What it has run, as ranges of numbers and their steps.
    runs: Vec<(Range<u64>, u64)>,
}

/// For each subject, its cases and the number at which they end.
pub(crate) struct IndexedSearch {
    sources: Vec<(CaseSource, u64)>,
    shard: Shard,
    /// For each subject, if the search is bounded by time alone. Otherwise the cases come in order.
    pacing: Vec<Mutex<Pacing>>,
}

struct Pacing {
    pacer: Pacer,
    costs: Costs,
    spent: Duration,
}

impl IndexedSearch {
    /// The first `cases` cases for each subject.
    pub(crate) fn random(
        subjects: &[RemoteSubject],
        seed: u64,
        max_objects: usize,
        collections: Collections,
        cases: u64,
    ) -> Self {
        let generators = subjects.iter().map(|subject| {
            Generator::for_abilities(subject.abilities.clone(), seed)
                .max_objects(max_objects)
                .collections(collections)
        });
        let pacing = |generator| {
            Pacing {
                pacer: Pacer::new(&generator, |_| 1),
                costs: Costs::default(),
                spent: Duration::ZERO,
            }
            .into()
        };
        Self {
            sources: generators
                .clone()
                .map(|generator| (CaseSource::Random(generator), cases))
                .collect(),
            shard: Shard::WHOLE,
            pacing: generators.filter(|_| cases == u64::MAX).map(pacing).collect(),
        }
    }

    pub(crate) fn exhaustive(subjects: &[RemoteSubject], bound: Bound, shard: Shard) -> Self {
        let source = |RemoteSubject { abilities, .. }: &RemoteSubject| match bound {
            Bound::Objects(objects) => {
                let universe = heap::exhaust::Universe::new(abilities.clone(), objects);
                (CaseSource::Heaps(universe.clone()), universe.len())
            }
            Bound::Statements(statements) => {
                let universe = program::exhaust::Universe::new(abilities.clone(), statements);
                (CaseSource::Programs(universe.clone()), universe.len())
            }
        };
        Self { sources: subjects.iter().map(source).collect(), shard, pacing: Vec::new() }
    }

    /// How many cases each subject gets.
    pub(crate) fn lens(&self) -> impl Iterator<Item = u64> {
        self.sources
            .iter()
            .map(|&(_, end)| end.saturating_sub(self.shard.first).div_ceil(self.shard.count))
    }

    pub(super) fn run_lane(&self, search: &Search) -> Result<()> {
        if self.pacing.is_empty() { self.run_in_order(search) } else { self.run_paced(search) }
    }

    fn pacing(&self, subject: usize) -> Option<MutexGuard<'_, Pacing>> {
        Some(self.pacing.get(subject)?.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// The subject that has had the least time is next, with the class that is furthest behind its share.
    fn run_paced(&self, search: &Search) -> Result<()> {
        let mut worker = None;
        let pacing = |subject| self.pacing(subject).expect("each subject has its pacing");
        while search.goes_on() {
            let subject =
                (0..self.pacing.len()).min_by_key(|&subject| pacing(subject).spent).unwrap_or(0);
            let time = (search.elapsed() / BATCHES_SO_FAR).clamp(BATCH_TIME[0], BATCH_TIME[1]);
            let batch = pacing(subject).pacer.next(time);
            let began = Instant::now();
            let passed_over =
                self.run_all(search, subject, batch.numbers.clone(), 1, &mut worker)?;
            let cases = batch.numbers.end - batch.numbers.start - passed_over;
            let mut pacing = pacing(subject);
            pacing.spent += began.elapsed();
            pacing.pacer.settle(
                &batch,
                cases,
                began.elapsed(),
                search.case_time().unwrap_or_default() / 8,
            );
        }
        Ok(())
    }

    /// The subjects take turns, a round of cases each.
    fn run_in_order(&self, search: &Search) -> Result<()> {
        let mut worker = None;
        let subjects = self.sources.len() as u64;
        // A worker counts the programs anew for each request.
        let is_counted = matches!(self.sources.first(), Some((CaseSource::Programs(_), _)));
        let span = ROUND * self.shard.count * if is_counted { 64 } else { 1 };
        let last_end = self.sources.iter().map(|&(_, end)| end).max().unwrap_or(0);
        while let Some(job) = search.next_job() {
            let subject = (job % subjects) as usize;
            let start = (job / subjects).saturating_mul(span).saturating_add(self.shard.first);
            if start >= last_end {
                break;
            }
            let end = self.sources[subject].1;
            self.run_all(
                search,
                subject,
                start..start.saturating_add(span).min(end),
                self.shard.count,
                &mut worker,
            )?;
        }
        Ok(())
    }

    /// Runs every `step`th of these cases, and returns how many were passed over as too costly.
    fn run_all(
        &self,
        search: &Search,
        subject: usize,
        mut indices: Range<u64>,
        step: u64,
        worker: &mut Option<IdleWorker>,
    ) -> Result<u64> {
        let is_single_use = search.plan.subjects[subject].abilities.inside.is_single_use;
        let mut all_passed_over = 0;
        while !indices.is_empty() && search.goes_on() {
            let end = if is_single_use { indices.start + 1 } else { indices.end };
            match self.run_until_failure(search, subject, indices.start..end, step, worker)? {
                Progress::Finished { passed_over } => {
                    all_passed_over += passed_over;
                    indices.start = if is_single_use { indices.start + step } else { end };
                }
                Progress::StoppedAt(number) => indices.start = number + step,
            }
        }
        Ok(all_passed_over)
    }

    fn run_until_failure(
        &self,
        search: &Search,
        position: usize,
        indices: Range<u64>,
        step: u64,
        idle: &mut Option<IdleWorker>,
    ) -> Result<Progress> {
        let subject = &search.plan.subjects[position];
        let source = &self.sources[position].0;
        // A user's collector has its process to itself, as it may have one heap for the life of that.
        let can_share = |other: usize| {
            other == position
                || !subject.profile.may_damage_process()
                    && !search.plan.subjects[other].profile.may_damage_process()
        };
        let (mut worker, mut runs) = match idle.take() {
            Some(idle)
                if can_share(idle.subject) && idle.worker.started.elapsed() < WORKER_LIFE =>
            {
                (idle.worker, idle.runs)
            }
            _ => (subject.spawn(&Launch::default())?, Vec::new()),
        };
        let selector = subject.selector.clone();
        let timeout = search.timeout(subject);
        worker.send(
            &Request::Search {
                subject: selector,
                timeout,
                source: source.clone(),
                indices: indices.clone(),
                step,
                allowance: search
                    .case_time()
                    .zip(self.pacing(position).map(|pacing| pacing.costs.clone())),
            },
            &[],
        );
        let news = search.await_news(&mut worker, |_, _| false);
        let reached = worker.page().position.load(Relaxed);
        let index = sweep::origin(reached).clamp(indices.start, indices.end - 1);
        let case =
            || Some(source.case(if sweep::origin(reached) == index { reached } else { index }));
        let replied = match news {
            News::Over => return Ok(Progress::Finished { passed_over: 0 }),
            News::Slow(time) => {
                let case = source.case(index);
                if let Some(mut pacing) = self.pacing(position) {
                    pacing.costs.learn_from_cut(Demand::of(&case));
                }
                return search
                    .record_slow(subject, time, || Some(case))
                    .map(|()| Progress::StoppedAt(index));
            }
            News::Reply(Reply::Searched(passed_over, costs), _) => {
                if let Some(mut pacing) = self.pacing(position) {
                    pacing.costs.merge(costs);
                }
                let starts = [indices.start]
                    .into_iter()
                    .chain(passed_over.iter().map(|number| number + step));
                runs.extend(
                    starts
                        .zip(passed_over.iter().copied().chain([indices.end]))
                        .map(|(start, end)| (start..end, step)),
                );
                *idle = Some(IdleWorker { worker, subject: position, runs });
                return Ok(Progress::Finished { passed_over: passed_over.len() as u64 });
            }
            News::Reply(Reply::Failed(_, Failure::Diverged(divergence)), _) => Some(*divergence),
            News::Reply(reply, _) => bail!(unexpected(reply)),
            News::Died => None,
        };
        let is_reusable = replied.is_some() && !subject.profile.may_damage_process();
        let divergence = subject.divergence(&mut worker, replied)?;
        runs.push((indices.start..index, step));
        search.record(divergence, &worker, case, || {
            Some((source.clone(), runs)).filter(|_| {
                subject.profile.may_damage_process() && !subject.abilities.inside.is_single_use
            })
        })?;
        *idle = is_reusable.then(|| IdleWorker { worker, subject: position, runs: Vec::new() });
        Ok(Progress::StoppedAt(index))
    }
}
