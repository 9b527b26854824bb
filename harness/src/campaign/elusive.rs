//! Failures that one replay does not show, as they come only now and then, or need what earlier cases left in
//! the process.

use std::path::PathBuf;

use anyhow::Result;

use super::retest::{Budget, Retest};
use super::triage::{Reproduction, Triage};
use super::{Finding, History};
use crate::case::Case;
use crate::check::{Cause, Divergence, Violation};
use crate::execute::{Evidence, Mode, Sighting, Target};
use crate::limits;
use crate::shrink::{remove_runs, shrink};
use crate::trace::snapshot::Detail;
use crate::worker::parent::Launch;
use crate::worker::protocol::CaseSource;

/// Up to this many earlier cases are shrunk as well.
const SHRUNK_CASES: usize = 4;

/// A case that may fail though it has passed once.
pub(crate) struct Lead {
    pub(super) collector: String,
    pub(super) case: Case,
    /// What the journal calls its failures.
    pub(super) seen_as: Option<String>,
    /// How many failures it stands for, unless the journal says.
    pub(super) count: u64,
    /// What it needed when it last failed.
    pub(super) history: History,
    /// The failure as it was seen, if that is a finding even when it does not come back.
    pub(super) sighting: Option<Sighting>,
    /// For a finding of an earlier report: its case's file, and all that the report said of it.
    pub(super) precedent: Option<(PathBuf, serde_json::Value)>,
}

impl From<Sighting> for Lead {
    fn from(sighting: Sighting) -> Self {
        Self {
            collector: sighting.divergence.collector.clone(),
            case: sighting.case.clone(),
            seen_as: Some(sighting.divergence.identity()),
            count: 1,
            history: History::NONE,
            sighting: Some(sighting),
            precedent: None,
        }
    }
}

/// Cases that fail in one process: the last of them does, in round `rounds`.
#[derive(Clone)]
struct Series {
    cases: Vec<Case>,
    rounds: usize,
    divergence: Divergence,
}

/// Tries series of cases on fresh workers, and keeps the latest that failed.
struct HistorySearch<'a> {
    retest: Retest<'a>,
    best: Option<Series>,
}

impl Triage<'_> {
    /// `None` if the lead passes now.
    pub(super) fn investigate(&self, lead: &Lead, target: &Target) -> Result<Option<Finding>> {
        let mut finding = None;
        if lead.history.is_none() {
            finding = self.by_chance(lead, target)?;
        }
        if finding.is_none() && target.properties(&lead.case).shares_process {
            finding = self.after_history(lead, target)?;
        }
        let finding = finding
            .or_else(|| lead.sighting.clone().map(|sighting| unreproduced(target, sighting)));
        Ok(finding.map(|finding| Finding { seen_as: lead.seen_as.clone(), ..finding }))
    }

    fn by_chance(&self, Lead { case, .. }: &Lead, target: &Target) -> Result<Option<Finding>> {
        let properties = target.properties(case);
        if !properties.may_vary {
            return Ok(None);
        }
        // A search for scripts runs so, and the plain mode may show nothing.
        let as_searched = properties.leaves_freed_memory.then_some(Mode::FixedAddresses);
        for mode in [Mode::Plain].into_iter().chain(as_searched) {
            // Filling a large block that was only reserved takes time and memory.
            let counts = |divergence: &Divergence| {
                mode == Mode::Plain || !matches!(divergence.cause, Cause::TimedOut | Cause::Runaway)
            };
            let mut retest = Retest::new(
                (target, mode.launch()),
                self.timeout,
                self.measuring_budget(),
                &counts,
            );
            let rate = retest.measure(case);
            let seen = retest.latest.take().filter(|_| rate.failures > 0);
            retest.finish()?;
            if let Some(divergence) = seen {
                return self
                    .minimize(&[Reproduction::of(target, mode, divergence, case.clone(), 1)])
                    .map(Some);
            }
        }
        Ok(None)
    }

    fn after_history(&self, lead: &Lead, target: &Target) -> Result<Option<Finding>> {
        let budget = Budget::new(self.interrupt, self.shrink_time.max(limits::CALL_TIME * 5));
        let retest = Retest::new((target, Launch::default()), self.timeout, budget, &|_| true);
        let mut search = HistorySearch { retest, best: None };
        if lead.history.is_none() {
            search.reproduce(lead);
        } else {
            search.fails(
                [&lead.history.before[..], std::slice::from_ref(&lead.case)].concat(),
                lead.history.rounds,
            );
        }
        search.reduce();
        search.retest.finish()?;
        let Some(Series { cases: mut before, rounds, divergence }) = search.best else {
            return Ok(None);
        };
        let case = before.pop().expect("one of the cases failed");
        let finding = Finding {
            was_shrink_cut: budget.is_spent(),
            history: History { before, rounds },
            ..Finding::new(target, divergence, 1, case, Mode::Plain)
        };
        // A picture of each of many rounds would take long.
        let detail = (rounds == 1).then_some(Detail::Excerpt);
        let execution = self.replay_whole(&finding, Mode::Plain.explaining_launch(), detail)?;
        Ok(Some(Finding {
            evidence: execution.map(|execution| execution.evidence).unwrap_or_default(),
            ..finding
        }))
    }
}

/// What does not come back is a finding of its own sort.
fn unreproduced(
    target: &Target,
    Sighting { divergence: seen, case, output, script, .. }: Sighting,
) -> Finding {
    let again = match script {
        Some(_) => "in the script that is kept, but not in a script of this case alone",
        None => "but not again in a fresh process, alone or after the same cases",
    };
    let divergence = match seen.kind {
        Violation::Unreproduced => seen,
        kind => Divergence {
            kind: Violation::Unreproduced,
            cause: Cause::Plain,
            origin: Some(kind.name().into()),
            found: format!("{}, {again}", seen.found),
            ..seen
        },
    };
    Finding {
        evidence: Evidence { output, script, ..Evidence::default() },
        ..Finding::new(target, divergence, 1, case, Mode::Plain)
    }
}

impl HistorySearch<'_> {
    fn is_over(&self) -> bool {
        self.retest.budget.is_spent()
    }

    /// Says whether the cases fail, in the same way as the best so far if there is one.
    fn fails(&mut self, mut cases: Vec<Case>, rounds: usize) -> bool {
        let in_order = cases.iter().cycle().take(cases.len().saturating_mul(rounds));
        let Some((place, execution)) = self.retest.fails_among(in_order) else { return false };
        let is_alike = |found: &&Divergence| {
            self.best.as_ref().is_none_or(|best| best.divergence.identity() == found.identity())
        };
        let Some(divergence) = execution.outcome.divergence().filter(is_alike).cloned() else {
            return false;
        };
        let rounds = place / cases.len() + 1;
        cases.truncate(place + 1);
        self.best = Some(Series { cases, rounds, divergence });
        true
    }

    /// Goes ever further back, and repeats the case ever more often.
    fn reproduce(&mut self, Lead { case, sighting, .. }: &Lead) {
        let earlier = sighting.iter().flat_map(|sighting| &sighting.earlier);
        let numbers = earlier.flat_map(|(source, runs)| {
            let numbers =
                runs.iter().flat_map(|(range, step)| range.clone().step_by(*step as usize));
            numbers.map(move |number| (source, number))
        });
        let numbers: Vec<(&CaseSource, u64)> = numbers.collect();
        for reach in (0..=limits::HISTORY_CASES.ilog2()).step_by(2).map(|power| 1 << power) {
            let latest = numbers[numbers.len().saturating_sub(reach)..]
                .iter()
                .take_while(|_| !self.is_over());
            let is_further = reach / 4 < numbers.len();
            let cases = is_further.then(|| {
                latest
                    .filter_map(|(source, number)| source.case(*number))
                    .chain([case.clone()])
                    .collect()
            });
            let is_repeatable = reach <= 4 * numbers.len().max(1024);
            if cases.is_some_and(|cases| self.fails(cases, 1))
                || is_repeatable && self.fails(vec![case.clone()], 2 * reach)
            {
                break;
            }
        }
    }

    fn reduce(&mut self) {
        let Some(Series { cases, rounds, .. }) = self.best.clone() else { return };
        // If only the number of cases matters, any one will do.
        let shortest =
            cases.iter().min_by_key(|case| case.cell_count()).filter(|_| cases.len() > 1);
        let budget = self.retest.budget;
        if shortest.is_some_and(|case| !self.fails(vec![case.clone()], 4 * cases.len() * rounds)) {
            remove_runs(cases.len() - 1, &|| budget.is_spent(), |run| {
                let Series { mut cases, rounds, .. } = self.best.clone()?;
                cases.drain(run);
                self.fails(cases, rounds)
                    .then(|| self.best.as_ref().map_or(0, |best| best.cases.len() - 1))
            });
        }
        for index in 0..SHRUNK_CASES {
            let is_short = |best: &Series| (index + 1..=SHRUNK_CASES).contains(&best.cases.len());
            let Some(Series { cases, rounds, .. }) = self.best.clone().filter(is_short) else {
                break;
            };
            shrink(cases[index].clone(), &|| budget.is_spent(), |smaller| {
                let mut cases = cases.clone();
                cases[index] = smaller.clone();
                self.fails(cases, rounds)
            });
        }
    }
}
