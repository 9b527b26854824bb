//! The groups of findings with threads.
//!
//! One race shows in many places, and under many schedules. So its group names neither, but only what it needs.

use anyhow::Result;

use super::ingredients::{Ingredients, Racers};
use super::serial::serialized;
use super::{Family, stated_cause};
use crate::campaign::Finding;
use crate::campaign::retest::{Budget, Retest};
use crate::campaign::triage::Triage;
use crate::case::Case;
use crate::case::program::Program;
use crate::check::{Divergence, Violation};
use crate::execute::Mode;
use crate::trace::snapshot::Interleaving;
use crate::worker::protocol::Timeout;
use crate::worker::scheduled::protocol::FIRST_COLLECTOR_THREAD;

/// A longer case, with its switches, still has much that its race does not need.
const CLEAR_STATEMENTS: usize = 20;

/// That a finding needs threads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::campaign) struct Race {
    family: Family,
    /// Whether its case shows what else it needs.
    is_clear: bool,
}

impl Race {
    /// For a failure that came while the collector's threads ran freely, and that no schedule has shown.
    pub(in crate::campaign) fn suspected(divergence: &Divergence) -> Option<Self> {
        let is_stated = stated_cause(divergence).is_some();
        (!is_stated).then(|| Self { family: family_of(divergence), is_clear: false })
    }
}

/// An update that is lost can leave a count too high or too low, and then refuse an allocation.
fn family_of(divergence: &Divergence) -> Family {
    match divergence.kind {
        Violation::FreePointer | Violation::Room => Family::Miscounting,
        // Its origin is the kind that was seen.
        Violation::Unreproduced if divergence.origin.as_deref() == Some(Violation::Hang.name()) => {
            Family::NoReturn
        }
        Violation::Unreproduced => Family::Damage,
        _ => Family::of(divergence),
    }
}

impl Triage<'_> {
    pub(super) fn group_with_threads(
        &self,
        finding: &Finding,
        program: &Program,
        timeout: Timeout,
    ) -> Result<(String, Option<Race>)> {
        if let Some(plain) = self.without_threads(finding, program, timeout)? {
            return self.group_of(&plain, timeout);
        }
        let Finding { target, divergence, .. } = finding;
        let family = family_of(divergence);
        match stated_cause(divergence) {
            Some(stall) if family == Family::NoReturn => {
                return Ok((stall, Some(Race { family, is_clear: true })));
            }
            Some(cause) => {
                let race = Race { family: Family::Stated, is_clear: true };
                return Ok((format!("{cause}, given threads"), Some(race)));
            }
            None => {}
        }
        let is_alike =
            |other: &Divergence| family_of(other) == family && stated_cause(other).is_none();
        let budget = Budget::new(self.interrupt, self.shrink_time / 4);
        let mut retest = Retest::new((target, Mode::Plain.launch()), timeout, budget, &is_alike);
        retest.rate = finding.rate.unwrap_or_default();
        let core = retest.shrink(finding.case.clone());
        retest.finish()?;
        let core = core.with_threads().filter(|core| core.len() <= CLEAR_STATEMENTS);
        let needs = core.map_or("threads".into(), |core| {
            let has_own_threads = interleaving_of(finding).is_some_and(has_own_threads);
            Ingredients::of(&core.clone().into()).describe_race(racers(core, has_own_threads))
        });
        let group = format!("{}: {}, given {needs}", target.name(), family.name());
        Ok((group, Some(Race { family, is_clear: core.is_some() })))
    }

    /// The same failure with the threads' statements in a row, if that comes every time.
    fn without_threads(
        &self,
        finding: &Finding,
        program: &Program,
        timeout: Timeout,
    ) -> Result<Option<Finding>> {
        let Finding { target, divergence, .. } = finding;
        let serial = interleaving_of(finding).and_then(|order| serialized(program, order));
        let Some(case) = serial.map(Case::from) else { return Ok(None) };
        let family = family_of(divergence);
        // Only the scheduler can say where threads are stuck.
        let is_alike = |other: &Divergence| {
            family_of(other) == family
                && (family == Family::NoReturn || stated_cause(other) == stated_cause(divergence))
        };
        // The scheduler's malloc has shown each use of a freed block.
        let mode = if target.profile.may_damage_process() { Mode::DirtyMalloc } else { Mode::Plain };
        let timeout = if family == Family::NoReturn { Timeout::BRISK } else { timeout };
        let mut retest =
            Retest::new((target, mode.launch()), timeout, self.measuring_budget(), &is_alike);
        let seen = retest.always_fails(&case).then(|| retest.latest.take()).flatten();
        retest.finish()?;
        Ok(seen.map(|divergence| Finding::new(target, divergence, 1, case, mode)))
    }
}

fn interleaving_of(finding: &Finding) -> Option<&Interleaving> {
    finding.evidence.snapshots.interleaving.as_ref()
}

fn has_own_threads(interleaving: &Interleaving) -> bool {
    interleaving.events.iter().any(|event| event.switch.to >= FIRST_COLLECTOR_THREAD)
}

fn racers(core: &Program, has_own_threads: bool) -> Racers {
    let needs_own = core
        .switches()
        .any(|switch| switch.is_in_call() && switch.thread.max(switch.to) >= FIRST_COLLECTOR_THREAD);
    // Thread 0 makes the heap, and may have no statement of its own.
    let is_alone = core.threads().len() == 1;
    match (needs_own || is_alone && has_own_threads, is_alone) {
        (true, _) => Racers::Own,
        (false, false) => Racers::Mutators,
        (false, true) => Racers::Unknown,
    }
}

/// A race whose case does not show what it needs goes with the one that fails alike, if there is only one.
pub(in crate::campaign) fn join_unclear_races(findings: &mut [Finding]) {
    for index in 0..findings.len() {
        let Finding { race: Some(Race { family, is_clear: false }), ref target, .. } =
            findings[index]
        else {
            continue;
        };
        let clear = Some(Race { family, is_clear: true });
        let mut groups = findings
            .iter()
            .filter(|other| other.race == clear && other.target.name() == target.name())
            .map(|other| &other.group);
        if let Some(group) = groups.next().filter(|&first| groups.all(|other| other == first)) {
            findings[index].group = group.clone();
        }
    }
}
