//! Comparing a subject with the oracle: its graph, its promises, and its raw memory after a phase.

mod divergence;
pub(crate) mod drops;
pub(crate) mod expectation;
pub(crate) mod flaw;
pub(crate) mod graph;
pub(crate) mod islands;
pub(crate) mod memory;
pub(crate) mod message;
mod outcome;
pub(crate) mod promises;
#[cfg(feature = "cli")]
pub(crate) mod repeats;
pub(crate) mod reports;
#[cfg(feature = "cli")]
pub(crate) mod stores;
pub(crate) mod system;

pub(crate) use divergence::Cause;
pub use divergence::{Divergence, Failure, Violation};
#[cfg(feature = "cli")]
pub(crate) use outcome::NotRun;
pub(crate) use outcome::{Outcome, Skip};
