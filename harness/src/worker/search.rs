//! A worker's part of a search: one numbered case after another.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::protocol::{CaseSource, Reply, Timeout};
use super::{Purpose, Server};
use crate::check::{Outcome, Skip};
use crate::generate::pacing::{Costs, Demand};
use crate::generate::sweep;
use crate::subject::Subject;

impl Server {
    /// Stops at the first case that fails.
    pub(super) fn search(
        &mut self,
        subject: &Subject,
        timeout: Timeout,
        source: &CaseSource,
        numbers: impl Iterator<Item = u64>,
        allowance: Option<(Duration, Costs)>,
    ) -> Reply {
        let mut passed_over = Vec::new();
        let mut learned = Costs::default();
        for number in numbers {
            self.exit_if_dismissed();
            self.page.position.store(number, Relaxed);
            let Some(case) = source.case(number) else {
                self.skip(Skip::Unbuilt);
                passed_over.push(number);
                continue;
            };
            let mut timing = None;
            if let Some((time, costs)) = &allowance {
                let demand = Demand::of(&case);
                if !costs.allow(demand, *time) {
                    self.skip(Skip::TooCostly);
                    passed_over.push(number);
                    continue;
                }
                timing = Some((demand, Instant::now()));
            }
            match self.run(subject, &case, timeout, Purpose::Search(number)) {
                Outcome::Passed => {}
                outcome => return Reply::Ended(number, outcome),
            }
            if let Some((demand, began)) = timing {
                learned.learn(demand, began.elapsed());
            }
            let mut step = number;
            while let Some(next) = sweep::next(step, &case).filter(|_| {
                self.has_refused
                    && matches!(source, CaseSource::Random(_))
                    && !subject.abilities.inside.is_single_use
            }) {
                step = next;
                self.page.position.store(step, Relaxed);
                let Some(swept) = source.case(step) else { break };
                match self.run(subject, &swept, timeout, Purpose::Sweep) {
                    Outcome::Passed => {}
                    outcome => return Reply::Ended(step, outcome),
                }
            }
        }
        Reply::Searched(passed_over, learned)
    }
}
