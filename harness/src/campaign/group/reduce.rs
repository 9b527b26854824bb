//! Taking from a finding's case all that only brings its bug to light.

use std::time::Instant;

use anyhow::Result;

use super::ingredients::Ingredients;
use super::{family, minor_collections, self_pointers, stated_cause};
use crate::campaign::triage::{Finding, Triage, is_overdue};
use crate::campaign::{Aid, Replayer};
use crate::case::Case;
use crate::check::{Divergence, Failure};
use crate::shrink::shrink;
use crate::worker::Timeout;

/// Runs cases, and asks only that they fail in some way that the finding's bug might.
struct Reducer<'a> {
    finding: &'a Finding,
    replayer: Replayer<'a>,
    timeout: Timeout,
    must_stop: &'a dyn Fn() -> bool,
    /// The latest failure of that sort.
    latest: Option<Divergence>,
    trouble: Result<()>,
}

impl Triage<'_> {
    pub(in crate::campaign) fn group_of(
        &self,
        finding: &Finding,
        timeout: Timeout,
    ) -> Result<String> {
        let Finding { subject, divergence, case, aid, .. } = finding;
        if let Some(cause) = stated_cause(divergence) {
            return Ok(cause);
        }
        let deadline = Instant::now() + self.shrink_time / 4;
        // Once freed memory is filled, a script needs no statements that only overwrite it.
        let aid = if subject.runtime.is_some() { &Aid::DirtyMalloc } else { aid };
        let mut replayer = Replayer::new(subject, aid.launch());
        replayer.deadline = Some(deadline);
        let must_stop = &|| self.interrupt.has_come() || Instant::now() >= deadline;
        let mut reducer =
            Reducer { finding, replayer, timeout, must_stop, latest: None, trouble: Ok(()) };
        // A race is told by where its threads switch, which further shrinking would lose.
        let ingredients = match case.with_threads() {
            Some(_) => Ingredients::of(case),
            None => reducer.needed_ingredients(),
        };
        reducer.trouble?;
        let latest = reducer.latest.as_ref().unwrap_or(divergence);
        // Only memory that is read after each phase shows where the damage was done.
        let is_blamed = subject.abilities.shows_memory || latest.own_phase.is_some();
        let phase = if is_blamed { format!(" in {}", latest.phase_name()) } else { String::new() };
        let given = ingredients.describe();
        Ok(format!("{}: {}{phase}, given {given}", subject.name(), family(latest)))
    }
}

impl Reducer<'_> {
    fn needed_ingredients(&mut self) -> Ingredients {
        let core = self.shrunk(self.finding.case.clone());
        let mut ingredients = Ingredients::of(&core);
        // Steps, settings and actions may each be one more way to reach a container's missing barrier.
        // If the container is then no longer needed, the minor collections have met some other bug.
        if ingredients.has_container_and_more()
            && self.finding.subject.abilities.minor
            && let Some(plainer) =
                minor_collections::instead_of_pauses(&core).find(|case| self.fails_alike(case))
            && let plainer = Ingredients::of(&self.shrunk(plainer))
            && plainer.shares_a_container_with(&ingredients)
        {
            return plainer;
        }
        if ingredients.has_self_pointer()
            && self_pointers::redirected(&core).is_some_and(|other| self.fails_alike(&other))
        {
            ingredients.leave_out_self_pointer();
        }
        ingredients
    }

    fn shrunk(&mut self, case: Case) -> Case {
        shrink(case, self.must_stop, |case| self.fails_alike(case))
    }

    fn fails_alike(&mut self, case: &Case) -> bool {
        match self.replayer.run(case, self.timeout, None).map(|replay| replay.outcome) {
            Ok(Err(Failure::Diverged(other))) if self.is_alike(&other) => {
                self.latest = Some(*other);
                return true;
            }
            Ok(_) => {}
            Err(error) => self.trouble = Err(error),
        }
        false
    }

    fn is_alike(&self, other: &Divergence) -> bool {
        let Finding { subject, divergence, .. } = self.finding;
        family(other) == family(divergence)
            && stated_cause(other).is_none()
            && (!is_overdue(other) || is_overdue(divergence))
            && (!subject.abilities.shows_memory || other.phase == divergence.phase)
    }
}
