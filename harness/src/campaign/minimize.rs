//! From the cases of one signature to a finding with a small case.

use std::time::Duration;

use anyhow::Result;

use super::retest::{Budget, Retest};
use super::triage::{Reproduction, Triage};
use super::{Finding, Rate};
use crate::case::program::Statement;
use crate::case::{Case, Form};
use crate::check::{Cause, Divergence, Outcome, Violation};
use crate::execute::{Execution, Mode, Orders, Replayer, Target};
use crate::generate::Generator;
use crate::limits;
use crate::trace::snapshot::Detail;
use crate::worker::parent::Launch;
use crate::worker::protocol::Timeout;

/// If the smallest case of a group does not get down to this many objects, or statements for a
/// program, the next is tried too.
const SMALL_ENOUGH: usize = 3;
/// But only a program, or a heap this small, as it shrinks in a moment.
const QUICK_CELLS: usize = 200;
/// No bug needs all of a case this long, so if nothing could be taken from it, it fails only now and then.
const UNSHRUNK_WEIGHT: usize = 200;
const STARTS: usize = 4;
/// Measuring how often a case fails may take this long, if shrinking has less.
const LEAST_MEASURING_TIME: Duration = Duration::from_secs(5);
/// A finding is shown in a plainer mode if it fails there at least this often.
const USABLE_SHARE: f64 = 0.25;

impl Triage<'_> {
    /// How often the case fails as `seen` did. A timeout, or the many turns of a leak, take too long to be waited out
    /// again and again.
    fn rate_of(
        &self,
        target: &Target,
        mode: &Mode,
        case: &Case,
        seen: &Divergence,
    ) -> Result<Rate> {
        let is_long = case.as_sequence().is_some() && seen.kind == Violation::Leak;
        if !target.properties(case).may_vary || seen.cause.is_overdue() || is_long {
            return Ok(Rate::default());
        }
        let is_alike = |other: &Divergence| other.identity() == seen.identity();
        let mut retest =
            Retest::new((target, mode.launch()), self.timeout, self.measuring_budget(), &is_alike);
        let rate = retest.measure(case);
        retest.finish().map(|()| rate)
    }

    pub(super) fn measuring_budget(&self) -> Budget<'_> {
        Budget::new(self.interrupt, (self.shrink_time / 4).max(LEAST_MEASURING_TIME))
    }

    /// The mode in which the case fails most often, of `mode` and the one that takes away most chance.
    fn steadiest(&self, best: &Reproduction, case: &Case) -> Result<(Mode, Rate)> {
        let Reproduction { target, mode, divergence, .. } = best;
        let rate = self.rate_of(target, mode, case, divergence)?;
        if !rate.is_steady() && *mode < Mode::FixedAddresses && target.properties(case).has_modes {
            let fixed = self.rate_of(target, &Mode::FixedAddresses, case, divergence)?;
            if fixed.runs > 0 && fixed.share() > rate.share().max(USABLE_SHARE) {
                return Ok((Mode::FixedAddresses, fixed));
            }
        }
        Ok((mode.clone(), rate))
    }

    /// `group` has one signature, and its best case first.
    pub(super) fn minimize(&self, group: &[Reproduction]) -> Result<Finding> {
        let best = &group[0];
        let target = &best.target;
        let identity = best.divergence.identity();
        let is_alike = |divergence: &Divergence| divergence.identity() == identity;
        // A subject that is merely slow must not run out of time on every candidate.
        let is_quick = target.abilities.shows_memory || best.divergence.cause.is_overdue();
        let hurried = if is_quick { Timeout::HURRIED } else { Timeout::BRISK };
        let mut original = best.case()?;
        let (mode, rate) = self.steadiest(best, &original)?;
        let budget = Budget::new(self.interrupt, self.shrink_time);
        let mut retest = Retest::new(
            (target, mode.launch()),
            hurried,
            Budget::until_interrupt(self.interrupt),
            &is_alike,
        );
        retest.rate = rate;
        if best.divergence.kind == Violation::StackOverflow && original.statement_count().is_none()
        {
            // As a heap, a long chain takes megabytes.
            let generator = Generator::for_abilities(target.abilities.clone(), 0);
            let mut chains = generator.chains().map(Case::from);
            original =
                chains.find(|chain| retest.fails_within(chain, 1).is_some()).unwrap_or(original);
        }
        // On a subject with slow pauses, a hurried call ends as a hang before the bug can show.
        if retest.fails_within(&original, rate.runs_for(2)).is_none() {
            retest.timeout = self.timeout;
        }
        retest.budget = budget;
        let mut smallest = retest.shrink(original.clone());
        let mut was_shrink_cut = budget.is_spent();
        // A search has made each sequence short already.
        let starts = if original.as_sequence().is_some() { 1 } else { STARTS };
        for other in group.iter().take(starts).skip(1) {
            let size = |case: &Case| case.statement_count().unwrap_or(case.object_count());
            if size(&smallest) > SMALL_ENOUGH
                && (other.is_program || other.weight <= QUICK_CELLS)
                && !budget.is_spent()
            {
                smallest = std::cmp::min_by_key(smallest, retest.shrink(other.case()?), size);
            }
        }
        let timeout = retest.timeout;
        retest.finish()?;
        let count = group.iter().map(|one| one.count).fold(0, u64::saturating_add);

        // Shrinking was hurried, so its result must stand up to the usual timeout.
        let is_unshrunk = |case: &Case| {
            *case == original
                && (case.statement_count().is_some() && case.weight() > UNSHRUNK_WEIGHT
                    || smallest != original)
        };
        let mut cases = vec![
            with_margin(smallest.clone(), best.divergence.kind),
            smallest.clone(),
            original.clone(),
        ];
        cases.dedup();
        let mut modes = vec![best.mode.clone(), mode];
        modes.dedup();
        for case in cases {
            if let Some(finding) = self.show(best, &modes, &case)? {
                was_shrink_cut |= is_unshrunk(&case);
                return self.grouped(Finding { count, was_shrink_cut, ..finding }, timeout);
            }
        }
        // Damaged memory shows in one way now and in another next time, so this is seldom a bug of its own.
        let finding =
            Finding::new(target, best.divergence.clone(), count, original, best.mode.clone());
        let rate = Some(rate).filter(|rate| !rate.is_steady());
        self.grouped(
            Finding { was_shrink_cut: true, rate, evidence: best.evidence(), ..finding },
            timeout,
        )
    }

    /// The finding with this case, in the first of `modes` in which that fails often enough.
    fn show(&self, best: &Reproduction, modes: &[Mode], case: &Case) -> Result<Option<Finding>> {
        let Reproduction { target, divergence: seen, .. } = best;
        let is_alike = |divergence: &Divergence| divergence.identity() == seen.identity();
        for mode in modes {
            let rate = self.rate_of(target, mode, case, seen)?;
            if rate.share()
                < if Some(mode) == modes.last() { f64::MIN_POSITIVE } else { USABLE_SHARE }
            {
                continue;
            }
            let budget = Budget::until_interrupt(self.interrupt);
            let mut retest =
                Retest::new((target, mode.explaining_launch()), self.timeout, budget, &is_alike);
            (retest.detail, retest.rate) = (Some(Detail::Excerpt), rate);
            let execution =
                retest.fails_within(case, if rate.runs == 0 { 1 } else { rate.runs_for(5) });
            retest.finish()?;
            if let Some(Execution { outcome: Outcome::Failed(divergence), evidence }) = execution {
                let finding = Finding::new(target, *divergence, 0, case.clone(), mode.clone());
                return Ok(Some(Finding {
                    evidence,
                    rate: Some(rate).filter(|rate| !rate.is_steady()),
                    ..finding
                }));
            }
        }
        Ok(None)
    }

    fn grouped(&self, mut finding: Finding, timeout: Timeout) -> Result<Finding> {
        let Finding { target, case, mode, divergence, .. } = &finding;
        // In a program, an error or a wrong value may be a limit of the runtime. A builtin may crash for any reason.
        let may_be_unrelated = match case.as_sequence() {
            Some(_) => ![Violation::Contents, Violation::Leak].contains(&divergence.kind),
            None => {
                divergence.cause == Cause::ScriptError || divergence.kind == Violation::Contents
            }
        };
        if may_be_unrelated {
            let budget = self.measuring_budget();
            finding.needs_no_pause = target.fails_without_pauses(
                (case, divergence),
                &mode.launch(),
                self.timeout,
                &|| budget.is_spent(),
            )?;
        }
        let (group, need) = self.group_of(&finding, timeout)?;
        Ok(Finding { group, need, ..finding })
    }

    /// Learns what a reproducer in C, or a test in Rust, needs to show a finding.
    pub(super) fn prepare_for_export(&self, finding: &mut Finding) -> Result<()> {
        let profile = finding.target.profile;
        let properties = finding.target.properties(&finding.case);
        if properties.has_reproducer && profile.has_c_interface() {
            let execution =
                self.replay_whole(finding, finding.mode.launch(), Some(Detail::Calls))?;
            finding.evidence.calls =
                execution.map(|execution| execution.evidence.calls).unwrap_or_default();
        } else if properties.has_rust_test
            && profile.rust_type().is_some()
            && !finding.divergence.cause.is_overdue()
        {
            let execution = self.replay_whole(
                finding,
                Launch { has_no_poison: true, ..Launch::default() },
                None,
            )?;
            // Without the allocator, a write to freed memory fails only by luck.
            finding.needs_poison =
                execution.is_none() || finding.divergence.kind == Violation::WriteAfterFree;
        }
        Ok(())
    }

    /// Runs the finding's case after those that it needs. Returns the execution that failed, with the whole log of calls.
    pub(super) fn replay_whole(
        &self,
        finding: &Finding,
        launch: Launch,
        detail: Option<Detail>,
    ) -> Result<Option<Execution>> {
        let timeout =
            if finding.divergence.cause.is_overdue() { Timeout::BRISK } else { self.timeout };
        let mut retest = Retest::new(
            (&finding.target, launch),
            timeout,
            Budget::until_interrupt(self.interrupt),
            &|_| true,
        );
        retest.detail = detail;
        let runs = finding.rate.map_or(1, |rate| rate.runs_for(3));
        let failed = (0..runs).find_map(|_| retest.fails_among(finding.cases_in_order()));
        retest.finish().map(|()| failed.map(|(_, execution)| execution))
    }

    /// Runs the case in a fresh process. If that passes and has a schedule, fresh schedules follow for as long as
    /// shrinking might take. Returns the case that ran last, if that is another.
    pub(super) fn replay(
        &self,
        target: &Target,
        mode: &Mode,
        case: &Case,
        timeout: Timeout,
    ) -> Result<(Execution, Option<Case>)> {
        let budget = Budget::new(self.interrupt, self.shrink_time.max(limits::SHRINK_TIME));
        let orders = Orders { must_stop: &|| self.interrupt.has_come(), ..Orders::new(timeout) };
        let seeds = (0..limits::FRESH_SCHEDULES).take_while(|_| !budget.is_spent());
        let (execution, other) =
            Replayer::new(target, mode.launch()).run_under_schedules(case, orders, seeds)?;
        let is_cut_short =
            matches!(execution.outcome, Outcome::Passed) && self.interrupt.has_come();
        Ok((if is_cut_short { Outcome::STOPPED.into() } else { execution }, other))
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
