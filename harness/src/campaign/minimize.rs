//! From the cases of one signature to a finding with a small case.

use std::time::Instant;

use anyhow::Result;

use super::Replayer;
use super::triage::{Finding, Reproduction, Triage, is_overdue};
use crate::case::file::CaseFile;
use crate::case::program::Statement;
use crate::case::{Case, Form};
use crate::check::{Failure, Violation};
use crate::generate::Generator;
use crate::limits;
use crate::shrink::schedule::shrink_with_threads;
use crate::shrink::shrink;
use crate::trace::snapshot::Detail;
use crate::worker::{Launch, Timeout};

/// If the smallest case of a group does not get down to this many objects, or statements for a
/// program, the next is tried too.
const SMALL_ENOUGH: usize = 3;
/// But only a program, or a heap this small, as it shrinks in a moment.
const QUICK_CELLS: usize = 200;
/// No bug needs all of a case this long, so if nothing could be taken from it, it fails only now and then.
const UNSHRUNK_WEIGHT: usize = 200;
const STARTS: usize = 4;

impl Triage<'_> {
    /// `group` has one signature, and its best case first.
    pub(super) fn minimize(&self, group: &[Reproduction]) -> Result<Finding> {
        let best = &group[0];
        let deadline = Instant::now() + self.shrink_time;
        let subject = &best.subject;
        let signature = best.divergence.identity();
        let load = |one: &Reproduction| {
            CaseFile::load(&one.suspect.path)
                .and_then(|file| Ok(file.case_for(&subject.abilities)?.into_owned()))
        };
        let same_bug = |outcome| match outcome {
            Err(Failure::Diverged(divergence)) if divergence.identity() == signature => {
                Some(*divergence)
            }
            _ => None,
        };
        let mut replayer = Replayer::new(subject, best.aid.launch());
        let mut trouble = None;
        // A subject that is merely slow must not run out of time on every candidate.
        let mut timeout = if subject.abilities.shows_memory || is_overdue(&best.divergence) {
            Timeout::HURRIED
        } else {
            Timeout::BRISK
        };
        let mut original = load(best)?;
        if best.divergence.kind == Violation::StackOverflow && original.statement_count().is_none()
        {
            // As a heap, a long chain takes megabytes.
            for chain in
                Generator::for_abilities(subject.abilities.clone(), 0).chains().map(Case::from)
            {
                if same_bug(replayer.run(&chain, timeout, None)?.outcome).is_some() {
                    original = chain;
                    break;
                }
            }
        }
        let (first, rescheduled) =
            replayer.run_under_schedules(&original, timeout, limits::FRESH_SCHEDULES)?;
        original = rescheduled.unwrap_or(original);
        // On a subject with slow pauses, a hurried call ends as a hang before the bug can show.
        if same_bug(first.outcome).is_none() {
            timeout = self.timeout;
        }
        replayer.deadline = Some(deadline);
        let must_stop = || self.interrupt.has_come() || Instant::now() >= deadline;
        let mut shrunk = |case: Case| {
            if let Some(program) = case.with_threads() {
                return shrink_with_threads(program.clone(), &must_stop, |case| {
                    let replay = replayer
                        .run(case, timeout, None)
                        .map_err(|error| trouble = Some(error))
                        .ok()?;
                    same_bug(replay.outcome)
                        .and(replay.snapshots.interleaving)
                        .map(|run| run.departures)
                });
            }
            shrink(case, &must_stop, |case| {
                // A case may fail only through what earlier ones left in a process, and then it is no gain.
                let runs = if replayer.may_fail_by_chance() { 2 } else { 1 };
                (0..runs).all(|_| {
                    let replay =
                        replayer.run(case, timeout, None).map_err(|error| trouble = Some(error));
                    replay.is_ok_and(|replay| same_bug(replay.outcome).is_some())
                })
            })
        };
        let mut smallest = shrunk(original.clone());
        let mut was_shrink_cut = must_stop();
        for other in group.iter().take(STARTS).skip(1) {
            let size = |case: &Case| case.statement_count().unwrap_or(case.object_count());
            if size(&smallest) > SMALL_ENOUGH
                && (other.is_program || other.weight <= QUICK_CELLS)
                && !must_stop()
            {
                smallest = std::cmp::min_by_key(smallest, shrunk(load(other)?), size);
            }
        }
        trouble.map_or(Ok(()), Err)?;
        let count = group.iter().map(|one| one.suspect.count).fold(0, u64::saturating_add);

        // Shrinking was hurried, so its result must stand up at the usual timeout.
        let is_unshrunk = |case: &Case| {
            *case == original
                && (case.statement_count().is_some() && case.weight() > UNSHRUNK_WEIGHT
                    || smallest != original)
        };
        for case in [
            with_margin(smallest.clone(), best.divergence.kind),
            smallest.clone(),
            original.clone(),
        ] {
            let replay = Replayer::new(subject, best.aid.explaining_launch()).run(
                &case,
                self.timeout,
                Some(Detail::Excerpt),
            )?;
            if let Some(divergence) = same_bug(replay.outcome) {
                was_shrink_cut |= is_unshrunk(&case);
                let finding = Finding {
                    snapshots: replay.snapshots,
                    output: replay.output,
                    was_shrink_cut,
                    ..Finding::new(subject, divergence, count, case, best.aid.clone())
                };
                return Ok(Finding { group: self.group_of(&finding, timeout)?, ..finding });
            }
        }
        // Damaged memory shows in one way now and in another next time, so this is seldom a bug of its own.
        let finding = Finding {
            was_shrink_cut: true,
            ..Finding::new(subject, best.divergence.clone(), count, original, best.aid.clone())
        };
        Ok(Finding { group: self.group_of(&finding, timeout)?, ..finding })
    }

    /// Learns what a reproducer in C, or a test in Rust, needs to show a finding.
    pub(super) fn prepare_for_export(&self, finding: &mut Finding) -> Result<()> {
        let profile = finding.subject.profile;
        if finding.case.with_threads().is_some() {
            return Ok(());
        }
        if profile.has_c_interface() {
            (finding.calls, _) =
                self.replay_whole(finding, finding.aid.launch(), Some(Detail::Calls))?;
        } else if profile.rust_type().is_some() && !is_overdue(&finding.divergence) {
            let (_, has_failed) = self.replay_whole(
                finding,
                Launch { has_no_poison: true, ..Launch::default() },
                None,
            )?;
            // Without the allocator, a write to freed memory fails only by luck.
            finding.needs_poison =
                !has_failed || finding.divergence.kind == Violation::WriteAfterFree;
        }
        Ok(())
    }

    /// Returns the log of the calls, and whether a case failed.
    pub(super) fn replay_whole(
        &self,
        finding: &Finding,
        launch: Launch,
        detail: Option<Detail>,
    ) -> Result<(Vec<u8>, bool)> {
        let mut replayer = Replayer::new(&finding.subject, launch);
        let timeout = if is_overdue(&finding.divergence) { Timeout::BRISK } else { self.timeout };
        let mut calls = Vec::new();
        for case in finding.cases_in_order() {
            let replay = replayer.run(case, timeout, detail)?;
            calls.extend(replay.calls);
            if calls.len() > limits::LOGGED_BYTES {
                break;
            }
            if replay.outcome.is_err() {
                return Ok((calls, true));
            }
        }
        Ok((Vec::new(), false))
    }
}

/// How deep a stack may go differs a little from run to run, so the shortest chain that overflowed it
/// once is made longer.
fn with_margin(case: Case, kind: Violation) -> Case {
    let (Form::Program(program), Violation::StackOverflow) = (&case.0, kind) else { return case };
    let mut statements = program.statements.clone();
    for statement in &mut statements {
        if let Statement::Repeat(turns @ 1000..) = statement {
            *turns = (*turns + *turns / 16).next_multiple_of(1000);
        }
    }
    program.edited(program.settings, statements, usize::MAX).map_or(case, Case::from)
}
