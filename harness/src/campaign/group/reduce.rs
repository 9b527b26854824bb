//! Taking from a finding's case all that only brings its bug to light.

use anyhow::Result;

use super::ingredients::Ingredients;
use super::{Family, Need, minor_collections, self_pointers, stated_cause};
use crate::campaign::Finding;
use crate::campaign::retest::{Budget, Retest};
use crate::campaign::triage::Triage;
use crate::check::Divergence;
use crate::execute::Mode;
use crate::script::builtins;
use crate::worker::protocol::Timeout;

impl Triage<'_> {
    pub(in crate::campaign) fn group_of(
        &self,
        finding: &Finding,
        timeout: Timeout,
    ) -> Result<(String, Need)> {
        match finding.case.with_threads() {
            Some(program) => self.group_with_threads(finding, program, timeout),
            None => Ok((self.plain_group(finding, timeout)?, Need::NoThreads)),
        }
    }

    pub(super) fn plain_group(&self, finding: &Finding, timeout: Timeout) -> Result<String> {
        let Finding { target, divergence, case, mode, .. } = finding;
        if let Some(sequence) = case.as_sequence() {
            let group = builtins::group(sequence, divergence, finding.needs_no_pause);
            return Ok(format!("{}: {group}", target.name()));
        }
        if let Some(cause) = stated_cause(divergence) {
            return Ok(cause);
        }
        let properties = target.properties(case);
        // Once freed memory is filled, a script needs no statements that only overwrite it.
        let mode = if properties.leaves_freed_memory { mode.max(&Mode::DirtyMalloc) } else { mode };
        // A case may fail in any way that the finding's bug might.
        let is_alike = |other: &Divergence| {
            Family::of(other) == Family::of(divergence)
                && stated_cause(other).is_none()
                && (!target.abilities.shows_memory || other.phase == divergence.phase)
        };
        let budget = Budget::new(self.interrupt, self.shrink_time / 4);
        let mut retest = Retest::new((target, mode.launch()), timeout, budget, &is_alike);
        retest.rate = finding.rate.unwrap_or_default();
        let mut ingredients = needed_ingredients(finding, &mut retest);
        if !target.abilities.minor {
            ingredients.call_minor_a_churn();
        }
        if !target.abilities.copies {
            ingredients.leave_out_copy();
        }
        let latest = retest.latest.take().unwrap_or_else(|| divergence.clone());
        retest.finish()?;
        // Only memory that is read after each phase shows where the damage was done.
        let is_blamed = target.abilities.shows_memory || latest.own_phase.is_some();
        let phase = if is_blamed { format!(" in {}", latest.phase_name()) } else { String::new() };
        let family = if finding.needs_no_pause {
            "a script fails with no pause"
        } else {
            Family::of(&latest).name()
        };
        Ok(format!("{}: {family}{phase}, given {}", target.name(), ingredients.describe()))
    }
}

fn needed_ingredients(finding: &Finding, retest: &mut Retest) -> Ingredients {
    let core = retest.shrink(finding.case.clone());
    let mut ingredients = Ingredients::of(&core);
    // Steps, settings and actions may each be one more way to reach a container's missing barrier.
    // If the container is then no longer needed, the minor collections have met some other bug.
    if ingredients.has_container_and_more()
        && finding.target.abilities.minor
        && let Some(plainer) =
            minor_collections::instead_of_pauses(&core).find(|case| retest.fails(case).is_some())
        && let plainer = Ingredients::of(&retest.shrink(plainer))
        && plainer.shares_a_container_with(&ingredients)
    {
        return plainer;
    }
    if ingredients.has_self_pointer()
        && self_pointers::redirected(&core).is_some_and(|other| retest.fails(&other).is_some())
    {
        ingredients.leave_out_self_pointer();
    }
    ingredients
}
