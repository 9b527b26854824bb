//! Two bugs can share a signature. Where one of them would hide the other, more of its cases are shrunk.

use std::collections::HashMap;

use anyhow::Result;

use super::Finding;
use super::group::{fails_under_any_schedule, shared_ingredients};
use super::retest::{Budget, Retest};
use super::triage::{Reproduction, Triage};
use crate::case::Case;
use crate::check::Divergence;
use crate::execute::{Mode, Target};

/// So many cases are shrunk in search of a race, once a signature has shown a bug that needs no threads.
const TRIED_FOR_RACE: usize = 3;

impl Triage<'_> {
    pub(super) fn is_ignored(&self, finding: &Finding) -> bool {
        self.ignored.covers_text(&finding.group) || self.ignored.covers(&finding.divergence)
    }

    /// Whether a case that has just failed is ignored. That may show only once it has been shrunk.
    pub(crate) fn ignores(
        &self,
        target: &Target,
        mode: Mode,
        divergence: &Divergence,
        case: &Case,
    ) -> Result<bool> {
        if self.ignored.is_empty() || self.ignored.covers(divergence) {
            return Ok(!self.ignored.is_empty());
        }
        let reproduction = Reproduction::of(target, mode, divergence.clone(), case.clone(), 1);
        Ok(self.is_ignored(&self.minimize(&[reproduction])?))
    }

    /// `group` has one signature. Returns its findings, and how many ignored failures it has not looked at.
    pub(super) fn minimize_each_bug(&self, group: &[Reproduction]) -> Result<(Vec<Finding>, u64)> {
        let first = self.minimize(group)?;
        if self.ignored.covers(&first.divergence) {
            Ok((vec![first], 0))
        } else if self.is_ignored(&first) {
            self.look_past_ignored(first, group)
        } else if first.case.with_threads().is_some() && !first.need.is_race() {
            Ok((self.look_for_race(first, group)?, 0))
        } else {
            Ok((vec![first], 0))
        }
    }

    fn look_past_ignored(
        &self,
        first: Finding,
        group: &[Reproduction],
    ) -> Result<(Vec<Finding>, u64)> {
        let budget = Budget::new(self.interrupt, 4 * self.shrink_time);
        let mut unshrunk = first.count.saturating_sub(1);
        for other in least_alike(&first, group)?.take_while(|_| !budget.is_spent()) {
            let finding = self.minimize(std::slice::from_ref(other))?;
            unshrunk = unshrunk.saturating_sub(1);
            if !self.is_ignored(&finding) {
                return Ok((both(first, finding), unshrunk));
            }
        }
        Ok((vec![first], unshrunk))
    }

    fn look_for_race(&self, first: Finding, group: &[Reproduction]) -> Result<Vec<Finding>> {
        let budget = Budget::new(self.interrupt, self.shrink_time);
        let mut tried = 0;
        for other in least_alike(&first, group)?.take_while(|_| !budget.is_spent()) {
            if tried < TRIED_FOR_RACE && self.needs_its_schedule(other)? {
                tried += 1;
                let finding = self.minimize(std::slice::from_ref(other))?;
                if finding.need.is_race() {
                    return Ok(both(first, finding));
                }
            }
        }
        Ok(vec![first])
    }

    fn needs_its_schedule(&self, one: &Reproduction) -> Result<bool> {
        let case = one.case()?;
        let Some(program) = case.with_threads() else { return Ok(false) };
        let launch = (&one.target, Mode::Plain.launch());
        let mut retest = Retest::new(launch, self.timeout, self.measuring_budget(), &|_| true);
        let passes = !fails_under_any_schedule(program, &mut retest);
        retest.finish().map(|()| passes)
    }
}

/// The cases of `group` after its best, those least like the finding's first.
fn least_alike<'a>(
    finding: &Finding,
    group: &'a [Reproduction],
) -> Result<impl Iterator<Item = &'a Reproduction> + use<'a>> {
    let mut others = Vec::new();
    for other in &group[1..] {
        others.push((shared_ingredients(&other.case()?, &finding.case), other.weight, other));
    }
    others.sort_by_key(|&(shared, weight, _)| (shared, weight));
    Ok(others.into_iter().map(|(.., other)| other))
}

/// The count of `first` has been that of the whole signature.
fn both(first: Finding, second: Finding) -> Vec<Finding> {
    vec![Finding { count: first.count.saturating_sub(second.count), ..first }, second]
}

/// Findings with one signature need files with different names.
pub(super) fn number_namesakes(findings: &mut [Finding]) {
    let mut seen = HashMap::<String, usize>::new();
    for finding in findings {
        let earlier = seen.entry(finding.divergence.identity()).or_default();
        finding.namesakes = std::mem::replace(earlier, *earlier + 1);
    }
}
