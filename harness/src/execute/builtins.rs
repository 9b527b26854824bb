//! Running sequences of builtins. They have no numbers, as each is made from what earlier ones have shown.

use anyhow::Result;

use super::{Evidence, Execution, Monitor, Sighting, script};
use crate::case::sequence::Sequence;
use crate::check::{NotRun, Outcome};
use crate::script::builtins::{Explorer, Judgement, Observer, Rigor};
use crate::script::{Conditions, Failed, Runtime};
use crate::worker::protocol::Timeout;

pub(super) fn run(
    runtime: &Runtime,
    sequence: &Sequence,
    conditions: Conditions,
) -> Result<Execution> {
    let rigor = if conditions.timeout == Timeout::BRISK { Rigor::Quick } else { Rigor::Full };
    Ok(match runtime.judge(sequence, rigor, conditions)? {
        Judgement::Passed => Outcome::Passed.into(),
        Judgement::NotRun(reason) => Outcome::NotRun(reason).into(),
        Judgement::Failed(failed) => {
            let Failed { divergence, output, script, .. } = *failed;
            let evidence = Evidence { output, script: Some(script), ..Evidence::default() };
            Execution { outcome: Outcome::Failed(divergence.into()), evidence }
        }
    })
}

struct Relay<'a> {
    monitor: &'a dyn Monitor,
    record: &'a dyn Fn(Sighting) -> Result<()>,
}

impl Observer for Relay<'_> {
    fn passed(&self) {
        self.monitor.count(1, &Default::default());
    }

    fn not_run(&self, reason: &NotRun) {
        self.monitor.count_not_run(reason, 1);
    }

    fn failed(&self, sequence: Sequence, failed: Failed) -> Result<()> {
        self.monitor.count(1, &Default::default());
        (self.record)(script::sighting(sequence, failed))
    }
}

/// Runs the explorer's next batch, and says whether there is more to do.
pub(crate) fn run_round(
    explorer: &Explorer,
    timeout: Timeout,
    monitor: &dyn Monitor,
    record: &dyn Fn(Sighting) -> Result<()>,
) -> Result<bool> {
    let conditions = Conditions {
        has_dirty_malloc: true,
        has_fixed_addresses: true,
        must_stop: &|| !monitor.goes_on(),
        ..Conditions::plain(timeout)
    };
    explorer.run_round(conditions, &Relay { monitor, record })
}
