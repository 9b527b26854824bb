//! Searching with programs that have threads. Each runs in a process of its own, so a worker outlives them all.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use anyhow::{Result, bail};

use super::RemoteSubject;
use super::remote::unexpected;
use super::search::{News, Search};
use crate::check::Failure;
use crate::generate::Generator;
use crate::worker::{CaseSource, Reply, Request, Worker};

const BATCH: u64 = 32;
/// Each case that meets a limit of the scheduler costs a wait, so a subject gets only so many.
const MOST_LIMITS: u32 = 3;

pub(crate) struct ThreadSearch {
    targets: Vec<Target>,
    cases: u64,
    next_job: AtomicU64,
}

struct Target {
    /// Its place in the plan.
    subject: usize,
    source: CaseSource,
    limits_met: AtomicU32,
}

impl ThreadSearch {
    /// The first `cases` cases for each subject that has threads, if any has.
    pub(crate) fn new(
        subjects: &[RemoteSubject],
        seed: u64,
        max_objects: usize,
        cases: u64,
    ) -> Option<Self> {
        let target = |(subject, RemoteSubject { abilities, .. }): (usize, &RemoteSubject)| {
            let generator =
                Generator::for_abilities(abilities.clone(), seed).max_objects(max_objects);
            let source = CaseSource::Threads(generator);
            abilities.inside.has_threads.then(|| Target { subject, source, limits_met: 0.into() })
        };
        let targets: Vec<Target> = subjects.iter().enumerate().filter_map(target).collect();
        (!targets.is_empty()).then(|| Self { targets, cases, next_job: 0.into() })
    }

    pub(super) fn run_lane(&self, search: &Search) -> Result<()> {
        let mut workers: Vec<Option<Worker>> = self.targets.iter().map(|_| None).collect();
        let count = self.targets.len() as u64;
        while search.goes_on() && self.targets.iter().any(Target::is_open) {
            let job = self.next_job.fetch_add(1, Relaxed);
            let (turn, mut next) = ((job % count) as usize, job / count * BATCH);
            if next >= self.cases {
                break;
            }
            let end = self.cases.min(next + BATCH);
            while next < end && search.goes_on() && self.targets[turn].is_open() {
                next =
                    self.targets[turn].run_until_failure(search, next..end, &mut workers[turn])?;
            }
        }
        Ok(())
    }
}

impl Target {
    fn is_open(&self) -> bool {
        self.limits_met.load(Relaxed) < MOST_LIMITS
    }

    /// Returns the number of the first case that has not run.
    fn run_until_failure(
        &self,
        search: &Search,
        indices: std::ops::Range<u64>,
        idle: &mut Option<Worker>,
    ) -> Result<u64> {
        let subject = &search.plan.subjects[self.subject];
        let mut worker =
            idle.take().map_or_else(|| subject.spawn(&subject.scheduled_launch()), Ok)?;
        let request = Request::Search {
            subject: subject.scheduled_selector(),
            timeout: search.plan.timeout,
            source: self.source.clone(),
            indices: indices.clone(),
            step: 1,
            allowance: None,
        };
        worker.send(&request, &[]);
        let news = search.await_news(&mut worker, |_, _| false);
        let reached = worker.page().position.load(Relaxed).clamp(indices.start, indices.end - 1);
        let case = || Some(self.source.case(reached));
        match news {
            News::Over => return Ok(indices.end),
            News::Slow(time) => {
                return search.record_slow(subject, time, case).map(|()| reached + 1);
            }
            News::Died => {
                let divergence = subject.divergence(&mut worker, None)?;
                return search.record(divergence, &worker, case, || None).map(|()| reached + 1);
            }
            News::Reply(Reply::Searched(..), _) => {}
            News::Reply(Reply::Failed(_, Failure::Diverged(divergence)), _) => {
                search.record(*divergence, &worker, case, || None)?
            }
            News::Reply(Reply::Failed(_, Failure::Unfit(cause)), _) => {
                if self.limits_met.fetch_add(1, Relaxed) == 0 {
                    search.record_gap(subject, format!("programs with threads in which {cause}"));
                }
            }
            News::Reply(reply, _) => bail!(unexpected(reply)),
        }
        *idle = Some(worker);
        Ok(reached + 1)
    }
}
