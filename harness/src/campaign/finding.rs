//! One way in which a subject fails, with the smallest case found for it.

use super::Rate;
use super::group::{Need, stated_cause};
use crate::case::Case;
use crate::check::Divergence;
use crate::execute::{Evidence, Mode, Target};

pub(crate) struct Finding {
    pub(crate) target: Target,
    pub(crate) divergence: Divergence,
    /// Findings with the same one are taken for one bug.
    pub(crate) group: String,
    pub(super) need: Need,
    /// How many findings before it have its signature, and another group.
    pub(crate) namesakes: usize,
    pub(crate) count: u64,
    pub(crate) case: Case,
    pub(crate) evidence: Evidence,
    pub(crate) mode: Mode,
    pub(crate) history: History,
    /// How often the case fails in a fresh process, if that is not always.
    pub(crate) rate: Option<Rate>,
    /// What the journal calls the failures that led to it, if one replay of their cases does not show them.
    pub(crate) seen_as: Option<String>,
    /// Whether it passes unless freed memory is filled.
    pub(crate) needs_poison: bool,
    /// Whether it fails in the same way with its pauses taken out.
    pub(crate) needs_no_pause: bool,
    /// Whether shrinking ran out of time.
    pub(crate) was_shrink_cut: bool,
}

impl Finding {
    pub(super) fn new(
        target: &Target,
        divergence: Divergence,
        count: u64,
        case: Case,
        mode: Mode,
    ) -> Self {
        Self {
            target: target.clone(),
            group: stated_cause(&divergence).unwrap_or_else(|| divergence.identity()),
            need: Need::NoThreads,
            namesakes: 0,
            divergence,
            count,
            case,
            evidence: Evidence::default(),
            mode,
            history: History::NONE,
            rate: None,
            seen_as: None,
            needs_poison: false,
            needs_no_pause: false,
            was_shrink_cut: false,
        }
    }

    /// All that must run in one process to show it.
    pub(super) fn cases_in_order(&self) -> impl Iterator<Item = &Case> {
        let History { before, rounds } = &self.history;
        before.iter().chain([&self.case]).cycle().take((before.len() + 1) * rounds)
    }
}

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
