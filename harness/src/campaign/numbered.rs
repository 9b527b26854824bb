//! Searching cases that are known by their numbers, so that a worker's death loses none of them.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Result, bail};

use super::Contender;
use super::replay::unexpected;
use super::search::Search;
use crate::generate::ROUND;
use crate::generate::exhaust::Universe;
use crate::worker::{Event, Program, Reply, Request, Source, Worker};
use crate::{Failure, Generator};

/// A worker is replaced at this age, so that a subject's slow leak cannot add up over a night.
const WORKER_LIFE: Duration = Duration::from_secs(5);

/// Every `count`th case, from the one numbered `first`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shard {
    pub(crate) first: u64,
    pub(crate) count: u64,
}

impl Shard {
    const WHOLE: Self = Self { first: 0, count: 1 };
}

/// For each subject, its cases and the number at which they end.
pub(crate) struct Numbered {
    sources: Vec<(Source, u64)>,
    shard: Shard,
}

impl Numbered {
    /// The first `cases` cases for each subject.
    pub(crate) fn random(
        contenders: &[Contender],
        seed: u64,
        max_objects: usize,
        cases: u64,
    ) -> Self {
        let source = |contender: &Contender| {
            Source::Random(
                Generator::for_abilities(contender.abilities.clone(), seed)
                    .max_objects(max_objects),
            )
        };
        Self {
            sources: contenders.iter().map(|contender| (source(contender), cases)).collect(),
            shard: Shard::WHOLE,
        }
    }

    pub(crate) fn exhaustive(contenders: &[Contender], objects: usize, shard: Shard) -> Self {
        let universes =
            contenders.iter().map(|contender| Universe::new(contender.abilities.clone(), objects));
        Self {
            sources: universes
                .map(|universe| (universe.len(), universe))
                .map(|(len, universe)| (Source::Exhaustive(universe), len))
                .collect(),
            shard,
        }
    }

    /// How many cases each subject gets.
    pub(crate) fn lens(&self) -> impl Iterator<Item = u64> {
        self.sources
            .iter()
            .map(|&(_, end)| end.saturating_sub(self.shard.first).div_ceil(self.shard.count))
    }

    /// The subjects take turns, a round of cases each.
    pub(super) fn run_lane(&self, search: &Search) -> Result<()> {
        let (mut worker, subjects) = (None, self.sources.len() as u64);
        let (span, last_end) =
            (ROUND * self.shard.count, self.sources.iter().map(|&(_, end)| end).max().unwrap_or(0));
        while let Some(job) = search.next_job() {
            let (subject, start) = (
                (job % subjects) as usize,
                (job / subjects).saturating_mul(span).saturating_add(self.shard.first),
            );
            if start >= last_end {
                break;
            }
            let mut indices = start..start.saturating_add(span).min(self.sources[subject].1);
            while !indices.is_empty() && search.goes_on() {
                indices.start =
                    self.run_until_failure(search, subject, indices.clone(), &mut worker)?;
            }
        }
        Ok(())
    }

    /// Returns the number of the first case that has not been run.
    fn run_until_failure(
        &self,
        search: &Search,
        subject: usize,
        indices: Range<u64>,
        idle: &mut Option<Worker>,
    ) -> Result<u64> {
        let (contender, source, step) =
            (&search.plan.contenders[subject], &self.sources[subject].0, self.shard.count);
        let mut worker = idle
            .take()
            .filter(|worker| worker.started.elapsed() < WORKER_LIFE)
            .map_or_else(|| Worker::spawn(&Program::This), Ok)?;
        let (subject, pace) = (contender.selector.clone(), search.pace(contender));
        worker.send(
            &Request::Search {
                subject,
                pace,
                source: source.clone(),
                indices: indices.clone(),
                step,
            },
            &[],
        );
        let (index, divergence) = loop {
            let event = worker.poll();
            search.count(&worker);
            match event {
                Event::Silence if search.goes_on() => {}
                Event::Silence => return Ok(indices.start),
                Event::Reply(Reply::Passed, _) => {
                    *idle = Some(worker);
                    return Ok(indices.end);
                }
                Event::Reply(Reply::Failed(index, Failure::Diverged(divergence)), _) => {
                    // Only our own faulty collectors are known to damage nothing but their arena.
                    *idle = contender.built_in.map(|_| worker);
                    break (index, *divergence);
                }
                Event::Reply(reply, _) => bail!(unexpected(reply)),
                Event::Died => {
                    break (
                        worker.page().position.load(Relaxed).clamp(indices.start, indices.end - 1),
                        worker.autopsy(contender.name())?,
                    );
                }
            }
        };
        search.record(divergence, || Some(source.case(index)))?;
        Ok(index + step)
    }
}
