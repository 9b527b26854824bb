//! The groups of findings with threads.
//!
//! One race shows in many places, and under many schedules. So its group names neither, but only what it needs.

use anyhow::Result;

use super::ingredients::{Ingredients, Racers};
use super::serial::serialized;
use super::{Family, stated_cause};
use crate::campaign::Finding;
use crate::campaign::retest::Retest;
use crate::campaign::triage::Triage;
use crate::case::Case;
use crate::case::program::{Constructor, Program, Spot, Statement};
use crate::check::{Divergence, Violation};
use crate::execute::Mode;
use crate::limits;
use crate::trace::snapshot::Interleaving;
use crate::worker::protocol::Timeout;
use crate::worker::scheduled::protocol::FIRST_COLLECTOR_THREAD;

/// A longer case, with its switches, still has much that its race does not need.
const CLEAR_STATEMENTS: usize = 20;
/// A case that fails under the default schedule, and under so many others, is not taken for a race.
const TRIED_SCHEDULES: u32 = 8;

/// Which threads a finding needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::campaign) enum Need {
    NoThreads,
    Race(Racers),
    /// Its case is too long to show what else it needs.
    UnclearRace,
    /// It came while the collector's threads ran freely, and no schedule has shown it.
    Unknown,
}

impl Need {
    pub(in crate::campaign) fn is_race(self) -> bool {
        matches!(self, Self::Race(_) | Self::UnclearRace)
    }

    fn may_go_with(self, other: Self) -> bool {
        match (self, other) {
            (Self::UnclearRace, Self::Race(_)) | (Self::Unknown, Self::NoThreads) => true,
            (Self::Unknown, Self::Race(racers)) => racers != Racers::Mutators,
            _ => false,
        }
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
    ) -> Result<(String, Need)> {
        let Finding { target, divergence, .. } = finding;
        let (family, cause) = (family_of(divergence), stated_cause(divergence));
        let is_alike =
            |other: &Divergence| family_of(other) == family && stated_cause(other) == cause;
        let retest =
            |budget| Retest::new((target, Mode::Plain.launch()), timeout, budget, &is_alike);

        let mut serials =
            interleaving_of(finding).into_iter().flat_map(|run| serialized(program, run));
        let mut trial = retest(self.measuring_budget());
        let serial = serials.find(|serial| fails_under_any_schedule(serial, &mut trial));
        let seen = trial.latest.take();
        trial.finish()?;
        if let Some((serial, seen)) = serial.zip(seen) {
            let plain = Finding::new(target, seen, 1, serial.into(), Mode::Plain);
            return Ok((self.plain_group(&plain, timeout)?, Need::NoThreads));
        }
        if let Some(cause) = &cause {
            // A deadlock says so itself.
            let need = if family == Family::NoReturn { "" } else { ", given threads" };
            return Ok((format!("{cause}{need}"), Need::Race(Racers::Unknown)));
        }

        let (needs, need) = if program.len() <= CLEAR_STATEMENTS {
            let mut trial = retest(self.measuring_budget());
            let core = plainest(program, &mut trial);
            trial.finish()?;
            let racers = racers(program, interleaving_of(finding).is_some_and(has_own_threads));
            (Ingredients::describe_race(&core, racers), Need::Race(racers))
        } else {
            (Racers::Unknown.name().into(), Need::UnclearRace)
        };
        Ok((format!("{}: {}, given {needs}", target.name(), family.name()), need))
    }
}

pub(in crate::campaign) fn fails_under_any_schedule(
    program: &Program,
    retest: &mut Retest,
) -> bool {
    schedules(program, TRIED_SCHEDULES).all(|case| retest.fails_within(&case, 1).is_some())
}

/// Leaves out each thing that only some collectors have, if some schedule then still fails. Shrinking tries too
/// few schedules for that.
fn plainest(program: &Program, retest: &mut Retest) -> Program {
    let edits: [fn(&mut Statement); 4] = [
        |statement| {
            if let Statement::New { constructor, form, .. } = statement {
                (*constructor, *form) = (Constructor::Chunk, None);
            }
        },
        |statement| {
            if let Statement::Step(_) | Statement::Minor | Statement::Act { .. } = statement {
                *statement = Statement::Collect;
            }
        },
        |statement| {
            if let Statement::Leave = statement {
                *statement = Statement::Rejoin;
            }
        },
        |statement| {
            if let Statement::Hide { spot, field, .. } = statement {
                (*spot, *field) = (Spot::Stack, None);
            }
        },
    ];
    edits.into_iter().fold(program.clone(), |program, edit| {
        let mut statements = program.statements.clone();
        statements.iter_mut().for_each(edit);
        let is_plainer = statements != program.statements;
        let plainer = Program::repaired(program.settings, statements).filter(|_| is_plainer);
        let mut fails = |plainer: &Program| {
            schedules(plainer, limits::FRESH_SCHEDULES)
                .any(|case| retest.fails_within(&case, 1).is_some())
        };
        plainer.filter(&mut fails).unwrap_or(program)
    })
}

/// The program under the default schedule, and under so many seeds.
fn schedules(program: &Program, seeds: u32) -> impl Iterator<Item = Case> {
    let seeds = (0..seeds).map(|seed| Some(Statement::Schedule(seed)));
    [None]
        .into_iter()
        .chain(seeds)
        .filter_map(|schedule| program.rescheduled(schedule))
        .map(Case::from)
}

fn interleaving_of(finding: &Finding) -> Option<&Interleaving> {
    finding.evidence.snapshots.interleaving.as_ref()
}

fn has_own_threads(interleaving: &Interleaving) -> bool {
    interleaving.events.iter().any(|event| event.switch.to >= FIRST_COLLECTOR_THREAD)
}

fn racers(core: &Program, has_own_threads: bool) -> Racers {
    let needs_own = core.switches().any(|switch| {
        switch.is_in_call() && switch.thread.max(switch.to) >= FIRST_COLLECTOR_THREAD
    });
    // Thread 0 makes the heap, and may have no statement of its own.
    let is_alone = core.threads().len() == 1;
    match (needs_own || is_alone && has_own_threads, is_alone) {
        (true, _) => Racers::Own,
        (false, false) => Racers::Mutators,
        (false, true) => Racers::Unknown,
    }
}

/// A finding that does not show what it needs goes with the group that fails alike, if there is only one.
pub(in crate::campaign) fn join_unclear(findings: &mut [Finding]) {
    // Each assertion fails in a way of its own.
    let way = |Finding { target, divergence, .. }: &Finding| {
        let family = family_of(divergence);
        let cause = stated_cause(divergence).filter(|_| family != Family::NoReturn);
        (target.name().to_owned(), family, cause)
    };
    for index in 0..findings.len() {
        let own = &findings[index];
        let mut groups = findings
            .iter()
            .filter(|other| own.need.may_go_with(other.need) && way(other) == way(own))
            .map(|other| &other.group);
        if let Some(group) = groups.next().filter(|&first| groups.all(|other| other == first)) {
            findings[index].group = group.clone();
        }
    }
}
