//! The three ways in which a case can end.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Divergence, Failure};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Outcome {
    Passed,
    Failed(Box<Divergence>),
    NotRun(NotRun),
}

/// Why a case has no verdict. It displays as a clause that can follow "not run, as".
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum NotRun {
    /// The subject cannot represent the case, for this reason.
    Unfit(String),
    /// The case met a limit of gcdiff, such as a wait that the scheduler does not replace.
    Limit(String),
    Skipped(Skip),
}

named_enum! {
    /// The reasons that need no more words. A worker counts each on its shared page.
    #[derive(Serialize, Deserialize)]
    pub(crate) enum Skip {
        Stopped = "its time ran out first",
        Cut = "it took too large a share of the time, and was cut",
        TooCostly = "it would have taken too large a share of the time",
        TooLarge = "it is too large for the subject's heap",
        Unbuilt = "it came out past a limit on programs",
        KnownFatal = "the same input had ended a worker before",
        SlowBatch = "its batch ran out of time, and it did not do so alone",
    }
}

#[cfg(feature = "cli")]
impl Outcome {
    pub(crate) const STOPPED: Self = Self::NotRun(NotRun::Skipped(Skip::Stopped));

    pub(crate) fn divergence(&self) -> Option<&Divergence> {
        if let Self::Failed(divergence) = self { Some(divergence) } else { None }
    }
}

impl From<Result<(), Failure>> for Outcome {
    fn from(result: Result<(), Failure>) -> Self {
        match result {
            Ok(()) => Self::Passed,
            Err(Failure::Diverged(divergence)) => Self::Failed(divergence),
            Err(Failure::Unfit(cause)) => Self::NotRun(NotRun::Unfit(cause)),
        }
    }
}

impl fmt::Display for NotRun {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unfit(cause) => f.write_str(cause),
            Self::Limit(cause) => {
                write!(f, "{cause}. That is a limit of gcdiff, and no bug of the subject")
            }
            Self::Skipped(skip) => f.write_str(skip.name()),
        }
    }
}
