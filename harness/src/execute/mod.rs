//! The only module that knows how a case is run: in a worker, under the scheduler, or as a script.
//!
//! A campaign holds a [`Target`], asks it for an [`Executor`], and gets an [`Outcome`] for each case. To add a way
//! to run, write a file like worker.rs, and name it in `Target::way`.

mod build;
pub(crate) mod builtins;
mod hosted;
mod replayer;
mod scheduled;
mod script;
mod target;
mod worker;

use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
pub(crate) use build::Build;
pub(crate) use hosted::Hosted;
pub(crate) use replayer::Replayer;
pub(crate) use scheduled::{on_one_thread, shrink};
pub(crate) use target::{Target, Threading, Translator};
pub(crate) use worker::{News, await_news, unexpected};

use crate::case::Case;
use crate::check::{Divergence, NotRun, Outcome};
use crate::coverage::Reach;
use crate::generate::pacing::Costs;
use crate::trace::snapshot::{Detail, Snapshots};
use crate::worker::parent::Launch;
use crate::worker::protocol::{CaseSource, Timeout};

/// Runs cases on one target in one way. It keeps its process from case to case, unless a case may have damaged that.
pub(crate) trait Executor<'a> {
    fn run(&mut self, case: &Case, orders: Orders) -> Result<Execution>;

    /// Runs the cases of a batch in order, up to the first that fails, is cut or meets a limit. It tells `monitor`
    /// of each case that has passed or failed, and of each that it skips and does not stop at.
    fn run_batch(&mut self, batch: &Batch, monitor: &dyn Monitor) -> Result<Stop>;

    /// Says whether it can run cases on `target` from now on.
    fn take_over(&mut self, target: &'a Target) -> bool;

    /// Whether the next case would come after others in a process that they may have changed.
    fn has_history(&self) -> bool {
        false
    }
}

/// What a campaign must know of a way to run.
#[derive(Clone, Copy)]
pub(crate) struct Properties {
    /// How many cases a lane takes at once, if it takes them in order.
    pub(crate) batch: u64,
    /// Whether a search that is bounded by time can choose its cases by what they cost.
    pub(crate) is_paced: bool,
    /// Whether cases run one after another in a process, so that one may need those before it.
    pub(crate) shares_process: bool,
    /// Whether one case may pass in one fresh process and fail in the next.
    pub(crate) may_vary: bool,
    /// Whether a failure may show only in another [`Mode`].
    pub(crate) has_modes: bool,
    /// Whether a C program can make the same calls, and whether a Rust test can.
    pub(crate) has_reproducer: bool,
    pub(crate) has_rust_test: bool,
    /// Whether it fills freed memory only when asked to, with [`Mode::DirtyMalloc`].
    pub(crate) leaves_freed_memory: bool,
    pub(crate) shrink_time: Duration,
}

/// What a fresh process needs to show a failure, from the plainest on.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Mode {
    Plain,
    /// `malloc` fills each block that it gives out or takes back.
    DirtyMalloc,
    /// That, and the addresses are the same in each run.
    FixedAddresses,
    /// This other build of the program, with AddressSanitizer.
    Sanitizer(PathBuf),
}

named_enum! {
    /// A [`Mode`] as files name it. Each but the first is also an option of `check`.
    #[derive(Default, serde::Serialize, serde::Deserialize)]
    #[serde(rename_all = "kebab-case")]
    pub(crate) enum ModeName {
        #[default]
        Plain = "plain",
        DirtyMalloc = "dirty-malloc",
        FixedAddresses = "fixed-addresses",
        Sanitize = "sanitize",
    }
}

impl Mode {
    pub(crate) fn name(&self) -> ModeName {
        match self {
            Self::Plain => ModeName::Plain,
            Self::DirtyMalloc => ModeName::DirtyMalloc,
            Self::FixedAddresses => ModeName::FixedAddresses,
            Self::Sanitizer(_) => ModeName::Sanitize,
        }
    }

    pub(crate) fn has_dirty_malloc(&self) -> bool {
        matches!(self, Self::DirtyMalloc | Self::FixedAddresses)
    }

    pub(crate) fn launch(&self) -> Launch {
        let executable = if let Self::Sanitizer(build) = self { Some(build.clone()) } else { None };
        Launch {
            has_sanitizer: executable.is_some(),
            executable,
            has_dirty_malloc: self.has_dirty_malloc(),
            has_fixed_addresses: *self == Self::FixedAddresses,
            ..Launch::default()
        }
    }

    /// For a replay whose output the user will read.
    pub(crate) fn explaining_launch(&self) -> Launch {
        Launch { is_explaining: true, ..self.launch() }
    }
}

/// How to run one case.
#[derive(Clone, Copy)]
pub(crate) struct Orders<'a> {
    pub(crate) timeout: Timeout,
    pub(crate) detail: Option<Detail>,
    /// Once this holds, the case is given up as not run.
    pub(crate) must_stop: &'a dyn Fn() -> bool,
}

impl Orders<'_> {
    pub(crate) fn new(timeout: Timeout) -> Self {
        Self { timeout, detail: None, must_stop: &|| false }
    }
}

pub(crate) struct Execution {
    pub(crate) outcome: Outcome,
    pub(crate) evidence: Evidence,
}

/// What shows a failure, beside its case.
#[derive(Default)]
pub(crate) struct Evidence {
    /// The end of what the subject printed.
    pub(crate) output: String,
    pub(crate) snapshots: Snapshots,
    /// The log of calls, for [`Detail::Calls`].
    pub(crate) calls: Vec<u8>,
    /// The script that failed, on a runtime that is a command.
    pub(crate) script: Option<String>,
}

impl From<Outcome> for Execution {
    fn from(outcome: Outcome) -> Self {
        Self { outcome, evidence: Evidence::default() }
    }
}

/// Every `step`th of some numbered cases.
pub(crate) struct Batch<'a> {
    pub(crate) source: &'a CaseSource,
    pub(crate) numbers: Range<u64>,
    pub(crate) step: u64,
    pub(crate) timeout: Timeout,
    /// With this, a case is skipped if it is likely to take longer.
    pub(crate) allowance: Option<(Duration, Costs)>,
}

/// The search, as an executor sees it.
pub(crate) trait Monitor {
    fn goes_on(&self) -> bool;
    /// What one case may take, before it is cut.
    fn share(&self) -> Duration;
    /// So many more cases have passed or failed.
    fn count(&self, cases: u64, reach: &Reach);
    fn count_not_run(&self, reason: &NotRun, cases: u64);
}

/// Where a batch has stopped, and why.
pub(crate) struct Stop {
    /// The first number that is still to run.
    pub(crate) next: u64,
    pub(crate) why: Why,
}

pub(crate) enum Why {
    /// Nothing is amiss. So many cases were skipped, and the others cost this.
    Done {
        skipped: u64,
        costs: Costs,
    },
    Failed(Box<Sighting>),
    /// This case had taken this long.
    Cut(Option<Box<Case>>, Duration),
    /// The last case met this limit of gcdiff.
    Limit(String),
}

impl Why {
    fn done() -> Self {
        Self::Done { skipped: 0, costs: Costs::default() }
    }
}

/// A failure, as a search saw it.
#[derive(Clone)]
pub(crate) struct Sighting {
    pub(crate) divergence: Divergence,
    pub(crate) case: Case,
    pub(crate) output: String,
    pub(crate) script: Option<String>,
    /// The cases that the process had run before.
    pub(crate) earlier: Option<(CaseSource, Runs)>,
}

/// Cases that have run, as ranges of numbers and their steps.
type Runs = Vec<(Range<u64>, u64)>;
