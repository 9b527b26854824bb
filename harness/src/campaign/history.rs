//! Failures that do not come back alone, as they need what earlier cases left in the process.

use std::ops::Range;
use std::time::Instant;

use anyhow::Result;

use super::triage::{Finding, Triage};
use super::{Aid, RemoteSubject, Replayer};
use crate::case::Case;
use crate::check::{Divergence, Failure, Violation};
use crate::limits;
use crate::shrink::shrink;
use crate::trace::snapshot::Detail;
use crate::worker::{CaseSource, Launch};

/// Up to this many earlier cases are shrunk as well.
const SHRUNK_CASES: usize = 4;

/// The first failure with some signature, as a search saw it.
#[derive(Clone)]
pub(crate) struct Sighting {
    pub(super) divergence: Divergence,
    pub(super) output: String,
    pub(super) case: Case,
    pub(super) earlier: Option<Earlier>,
}

/// The cases that a worker has run, as ranges of numbers and their steps.
pub(super) type Earlier = (CaseSource, Vec<(Range<u64>, u64)>);

/// What must run in one process for a case to fail: the cases `before` and then it, `rounds` times.
#[derive(Clone)]
pub(crate) struct History {
    pub(crate) before: Vec<Case>,
    pub(crate) rounds: usize,
}

impl History {
    pub(crate) const NONE: Self = Self { before: Vec::new(), rounds: 1 };

    pub(crate) fn is_none(&self) -> bool {
        self.before.is_empty() && self.rounds == 1
    }
}

/// Tries sequences of cases on fresh workers, and keeps the latest that failed.
struct HistorySearch<'a> {
    triage: &'a Triage<'a>,
    subject: &'a RemoteSubject,
    deadline: Instant,
    /// The cases, of which the last fails, the rounds, and how it fails.
    best: Option<(Vec<Case>, usize, Divergence)>,
}

impl Triage<'_> {
    /// What does not come back even so is a finding of its own sort.
    pub(super) fn investigate(
        &self,
        sighting: &Sighting,
        subject: &RemoteSubject,
        count: u64,
    ) -> Result<Finding> {
        let mut search = HistorySearch {
            triage: self,
            subject,
            deadline: Instant::now() + self.shrink_time.max(limits::CALL_TIME * 5),
            best: None,
        };
        // A script or a program with threads has a process to itself, and a script's batch has been tried.
        if subject.runtime.is_none() && sighting.case.with_threads().is_none() {
            search.reproduce(sighting)?;
        }
        search.reduce()?;
        let Sighting { divergence: seen, output, case, .. } = sighting.clone();
        let was_shrink_cut = search.is_over();
        let Some((mut before, rounds, divergence)) = search.best else {
            let expected = seen.expected.clone();
            let again = match subject.runtime {
                Some(_) => "in the script that is kept, but not in a script of this case alone",
                None => "but not again in a fresh process, alone or after the same cases",
            };
            let found = format!("{}, {again}", seen.found);
            let divergence = Divergence {
                kind: Violation::Unreproduced,
                origin: Some(seen.kind.name().into()),
                expected,
                found,
                ..seen
            };
            return Ok(Finding {
                output,
                ..Finding::new(subject, divergence, count, case, Aid::Nothing)
            });
        };
        let case = before.pop().expect("one of the cases failed");
        let finding = Finding {
            was_shrink_cut,
            history: History { before, rounds },
            ..Finding::new(subject, divergence, count, case, Aid::Nothing)
        };
        let mut replayer = Replayer::new(subject, Aid::Nothing.explaining_launch());
        let mut failed = None;
        for (turn, case) in finding.cases_in_order().enumerate() {
            let is_first_round = turn <= finding.history.before.len();
            let replay =
                replayer.run(case, self.timeout, is_first_round.then_some(Detail::Excerpt))?;
            if replay.outcome.is_err() {
                failed = Some((replay.output, replay.snapshots));
                break;
            }
        }
        let (output, snapshots) = failed.unwrap_or_default();
        Ok(Finding { output, snapshots, ..finding })
    }
}

impl HistorySearch<'_> {
    fn is_over(&self) -> bool {
        Instant::now() > self.deadline || self.triage.interrupt.has_come()
    }

    /// Says whether the cases fail, in the same way as the best so far if there is one.
    fn fails(&mut self, mut cases: Vec<Case>, rounds: usize) -> Result<bool> {
        let mut replayer = Replayer::new(self.subject, Launch::default());
        replayer.deadline = Some(self.deadline);
        for turn in (0..cases.len() * rounds).take_while(|_| !self.is_over()) {
            let Err(Failure::Diverged(found)) =
                replayer.run(&cases[turn % cases.len()], self.triage.timeout, None)?.outcome
            else {
                continue;
            };
            if self.best.as_ref().is_some_and(|(.., known)| known.identity() != found.identity()) {
                break;
            }
            let rounds = turn / cases.len() + 1;
            cases.truncate(turn + 1);
            self.best = Some((cases, rounds, *found));
            return Ok(true);
        }
        Ok(false)
    }

    /// Goes ever further back, and repeats the case ever more often.
    fn reproduce(&mut self, Sighting { case, earlier, .. }: &Sighting) -> Result<()> {
        let numbers = earlier.iter().flat_map(|(source, runs)| {
            runs.iter()
                .flat_map(|(range, step)| range.clone().step_by(*step as usize))
                .map(move |number| (source, number))
        });
        let numbers: Vec<(&CaseSource, u64)> = numbers.collect();
        for reach in (0..=limits::HISTORY_CASES.ilog2()).step_by(2).map(|power| 1 << power) {
            let latest = numbers[numbers.len().saturating_sub(reach)..]
                .iter()
                .take_while(|_| !self.is_over());
            let is_further = reach / 4 < numbers.len();
            let cases = is_further.then(|| {
                latest.map(|(source, number)| source.case(*number)).chain([case.clone()]).collect()
            });
            let is_repeatable = reach <= 4 * numbers.len().max(1024);
            if cases.map_or(Ok(false), |cases| self.fails(cases, 1))?
                || is_repeatable && self.fails(vec![case.clone()], 2 * reach)?
            {
                break;
            }
        }
        Ok(())
    }

    fn reduce(&mut self) -> Result<()> {
        let Some((cases, rounds, _)) = self.best.clone() else { return Ok(()) };
        // If only the number of cases matters, any one will do.
        let shortest =
            cases.iter().min_by_key(|case| case.cell_count()).filter(|_| cases.len() > 1).cloned();
        let mut span = match shortest
            .map_or(Ok(true), |case| self.fails(vec![case], 4 * cases.len() * rounds))?
        {
            true => 0,
            false => cases.len() / 2,
        };
        while span > 0 && !self.is_over() {
            let mut start = 0;
            while let Some((mut cases, rounds, _)) = self
                .best
                .clone()
                .filter(|(cases, ..)| start + span < cases.len() && !self.is_over())
            {
                cases.drain(start..start + span);
                start += if self.fails(cases, rounds)? { 0 } else { span };
            }
            span /= 2;
        }
        let deadline = self.deadline;
        let interrupt = self.triage.interrupt;
        let mut trouble = None;
        for index in 0..SHRUNK_CASES {
            let Some((cases, rounds, _)) = self
                .best
                .clone()
                .filter(|(cases, ..)| (index + 1..=SHRUNK_CASES).contains(&cases.len()))
            else {
                break;
            };
            shrink(
                cases[index].clone(),
                &|| Instant::now() > deadline || interrupt.has_come(),
                |smaller| {
                    let mut cases = cases.clone();
                    cases[index] = smaller.clone();
                    self.fails(cases, rounds).map_err(|error| trouble = Some(error)) == Ok(true)
                },
            );
        }
        trouble.map_or(Ok(()), Err)
    }
}
