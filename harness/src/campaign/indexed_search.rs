//! Searching cases that are known by their numbers, so that a worker's death loses none of them.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use super::RemoteSubject;
use super::remote::unexpected;
use super::search::{News, Search};
use crate::check::Failure;
use crate::generate::{Collections, Generator, LARGE_EVERY, ROUND, heap, program};
use crate::worker::{CaseSource, Launch, Reply, Request, Worker};

/// A worker is replaced at this age, so that a subject's slow leak cannot add up over a night.
const WORKER_LIFE: Duration = Duration::from_secs(5);
/// A round with this many failures has spent its time on them rather than on cases.
const TROUBLED_FAILURES: usize = 16;
/// The rounds from here on are run only for their large cases. No night gets this far.
const FIRST_LARGE_ROUND: u64 = 1 << 40;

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
    large_rounds: AtomicU64,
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
        let source = |subject: &RemoteSubject| {
            CaseSource::Random(
                Generator::for_abilities(subject.abilities.clone(), seed)
                    .max_objects(max_objects)
                    .collections(collections),
            )
        };
        Self {
            sources: subjects.iter().map(|subject| (source(subject), cases)).collect(),
            shard: Shard::WHOLE,
            large_rounds: 0.into(),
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
        Self { sources: subjects.iter().map(source).collect(), shard, large_rounds: 0.into() }
    }

    /// How many cases each subject gets.
    pub(crate) fn lens(&self) -> impl Iterator<Item = u64> {
        self.sources
            .iter()
            .map(|&(_, end)| end.saturating_sub(self.shard.first).div_ceil(self.shard.count))
    }

    /// The subjects take turns, a round of cases each.
    pub(super) fn run_lane(&self, search: &Search) -> Result<()> {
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
            let began = Instant::now();
            let failures = self.run_all(
                search,
                subject,
                start..start.saturating_add(span).min(end),
                self.shard.count,
                &mut worker,
            )?;
            // A bug in every other case slows a round so much that its few large cases, and the bugs
            // that need them, would hardly come up. So an endless search gives them as long again.
            let spent = began.elapsed();
            while failures >= TROUBLED_FAILURES
                && end == u64::MAX
                && began.elapsed() < 2 * spent
                && search.goes_on()
            {
                let first = (FIRST_LARGE_ROUND + self.large_rounds.fetch_add(1, Relaxed)) * ROUND;
                self.run_all(
                    search,
                    subject,
                    first + LARGE_EVERY - 1..first + ROUND,
                    LARGE_EVERY,
                    &mut worker,
                )?;
            }
        }
        Ok(())
    }

    /// Runs every `step`th of these cases, and returns how many failed.
    fn run_all(
        &self,
        search: &Search,
        subject: usize,
        mut indices: Range<u64>,
        step: u64,
        worker: &mut Option<IdleWorker>,
    ) -> Result<usize> {
        let mut failures = 0;
        while !indices.is_empty() && search.goes_on() {
            let Some(failed) =
                self.run_until_failure(search, subject, indices.clone(), step, worker)?
            else {
                break;
            };
            (indices.start, failures) = (failed + step, failures + 1);
        }
        Ok(failures)
    }

    /// Returns the number of the case that failed or was cut, if there was one.
    fn run_until_failure(
        &self,
        search: &Search,
        position: usize,
        indices: Range<u64>,
        step: u64,
        idle: &mut Option<IdleWorker>,
    ) -> Result<Option<u64>> {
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
        let pace = search.pace(subject);
        worker.send(
            &Request::Search {
                subject: selector,
                pace,
                source: source.clone(),
                indices: indices.clone(),
                step,
            },
            &[],
        );
        let news = search.await_news(&mut worker, |_, _| false);
        let index = worker.page().position.load(Relaxed).clamp(indices.start, indices.end - 1);
        let case = || Some(source.case(index));
        let replied = match news {
            News::Over => return Ok(None),
            News::Slow(time) => {
                return search.record_slow(subject, time, case).map(|()| Some(index));
            }
            News::Reply(Reply::Passed, _) => {
                runs.push((indices, step));
                *idle = Some(IdleWorker { worker, subject: position, runs });
                return Ok(None);
            }
            News::Reply(Reply::Failed(_, Failure::Diverged(divergence)), _) => Some(*divergence),
            News::Reply(reply, _) => bail!(unexpected(reply)),
            News::Died => None,
        };
        let is_reusable = replied.is_some() && !subject.profile.may_damage_process();
        let divergence = subject.divergence(&mut worker, replied)?;
        runs.push((indices.start..index, step));
        search.record(divergence, &worker, case, || {
            Some((source.clone(), runs)).filter(|_| subject.profile.may_damage_process())
        })?;
        *idle = is_reusable.then(|| IdleWorker { worker, subject: position, runs: Vec::new() });
        Ok(Some(index))
    }
}
