//! From a sequence that failed in a batch to one that fails alone, and has only the calls that matter.

use anyhow::Result;

use super::judge::{Judgement, Rigor};
use super::runner::{Ending, excuse};
use super::writer::Style;
use crate::Case;
use crate::case::sequence::{Act, Purpose, Sequence, Step};
use crate::check::Violation;
use crate::script::runtime::{Conditions, Runtime};
use crate::shrink::sequence::outline;
use crate::shrink::{remove_runs, shrink};

/// A reference too few shows only once a count has run down, or once the memory has been reused.
const MORE_TURNS: [u32; 2] = [20, 400];
/// The runs that are spent on finding the cause of a crash among the sequences before it.
const MOST_RUNS: usize = 40;

/// The same sequence with more chances for its damage to show.
fn amplified(sequence: &Sequence) -> Vec<Sequence> {
    let mut collected = sequence.clone();
    if sequence.purpose != Purpose::Leaks {
        let drops = sequence.steps.iter().filter_map(Step::target).map(Step::Drop);
        collected.steps.extend(drops.chain([Step::Act(Act::Collect)]));
    }
    vec![collected.clone(), Sequence { turns: MORE_TURNS[0], ..collected }]
}

fn sequence_in(case: &Case) -> &Sequence {
    case.as_sequence().expect("a sequence shrinks to sequences")
}

impl Runtime {
    /// The verdict on a suspect, and the sequence that it is for.
    pub(super) fn examine(
        &self,
        suspect: &Sequence,
        conditions: Conditions,
    ) -> Result<(Sequence, Judgement)> {
        let first = self.judge(suspect, Rigor::Quick, conditions)?;
        let Judgement::Failed(failed) = &first else { return Ok((suspect.clone(), first)) };
        let is_leak = failed.divergence.kind == Violation::Leak;
        let mut trouble = Ok(());
        let fails = |case: &Case| match self.judge(sequence_in(case), Rigor::Quick, conditions) {
            Ok(Judgement::Failed(other)) => (other.divergence.kind == Violation::Leak) == is_leak,
            other => {
                trouble = std::mem::replace(&mut trouble, Ok(())).and(other.map(drop));
                false
            }
        };
        let outlined = outline(suspect.clone(), conditions.must_stop, fails);
        trouble?;
        let last = self.judge(&outlined, Rigor::Full, conditions)?;
        if matches!(last, Judgement::Failed(_)) || is_leak {
            return Ok((outlined, last));
        }
        Ok((suspect.clone(), self.judge(suspect, Rigor::Full, conditions)?))
    }

    /// For a batch that has crashed, though its last sequence passes alone. Returns one that fails alone. Or else it
    /// returns the smallest batch that still crashes, if any does.
    pub(super) fn trace_back(
        &self,
        ran: &[&Sequence],
        style: Style,
        conditions: Conditions,
    ) -> Result<Option<(Sequence, Judgement)>> {
        let runs = std::cell::Cell::new(0);
        let crash_of = |batch: &[&Sequence]| {
            runs.set(runs.get() + 1);
            let failed =
                self.run_sequences(batch, style, conditions)?.ok().and_then(|run| run.failed);
            Ok::<_, anyhow::Error>(failed.filter(|failed| excuse(failed).is_none()))
        };
        let Some(mut crash) = crash_of(ran)? else { return Ok(None) };
        let mut needed = ran.to_vec();
        let must_stop = || runs.get() >= MOST_RUNS || (conditions.must_stop)();
        remove_runs(needed.len(), &must_stop, |run| {
            let rest = [&needed[..run.start], &needed[run.end..]].concat();
            crash = Some(&rest)
                .filter(|rest| !rest.is_empty())
                .and_then(|rest| crash_of(rest).ok()?)?;
            needed = rest;
            Some(needed.len())
        });
        let steps = needed.iter().flat_map(|sequence| sequence.steps.iter().cloned()).collect();
        let size = needed.iter().map(|sequence| sequence.size).max().unwrap_or(1);
        let joined = Sequence { steps, size, ..needed[0].clone() };
        let alone = needed.iter().take(4).flat_map(|sequence| amplified(sequence));
        let repeated = needed
            .iter()
            .take(2)
            .map(|&sequence| Sequence { turns: MORE_TURNS[1], ..sequence.clone() });
        for candidate in alone.chain([joined]).chain(repeated) {
            if let found @ (_, Judgement::Failed(_)) = self.examine(&candidate, conditions)? {
                return Ok(Some(found));
            }
        }
        let mut last = Case::from(needed[needed.len() - 1].clone());
        // Only the lines that a batch has around it may be lacking. Its script can then still be short.
        if needed.len() == 1 {
            let must_stop = || runs.get() >= 4 * MOST_RUNS || (conditions.must_stop)();
            last = shrink(last, &must_stop, |case| {
                crash_of(&[sequence_in(case)]).ok().flatten().map(|again| crash = again).is_some()
            });
        }
        crash.divergence.message = None;
        Ok(Some((sequence_in(&last).clone(), Judgement::Failed(crash))))
    }

    /// As [`Self::examine`], for a sequence that a batch has ended in.
    pub(super) fn examine_ending(
        &self,
        (batch, place): (&[&Sequence], usize),
        ending: &Ending,
        style: Style,
        conditions: Conditions,
    ) -> Result<(Sequence, Judgement)> {
        let alone = self.examine(batch[place], conditions)?;
        let (Ending::Crashed(ran, failed), (_, Judgement::Passed)) = (ending, &alone) else {
            return Ok(alone);
        };
        for candidate in amplified(batch[place]) {
            if let found @ (_, Judgement::Failed(_)) = self.examine(&candidate, conditions)? {
                return Ok(found);
            }
        }
        let mut seen = failed.clone();
        seen.divergence.message = None;
        let traced = self.trace_back(&batch[ran.clone()], style, conditions)?;
        Ok(traced.unwrap_or((alone.0, Judgement::Failed(seen))))
    }
}
