//! Searching for failures in worker processes, and boiling them down to findings.

pub(crate) mod cargo_fuzz;
mod interrupt;
mod journal;
mod lanes;
mod libfuzzer;
mod numbered;
mod replay;
mod search;
pub(crate) mod suspects;
pub(crate) mod triage;

pub(crate) use interrupt::Interrupt;
pub(crate) use journal::{Journal, Sitting, Totals, VERSION, file_stem};
pub(crate) use lanes::in_parallel;
pub(crate) use libfuzzer::{Fuzzers, TARGETS};
pub(crate) use numbered::{Numbered, Shard};
pub(crate) use replay::{Aid, Contender, Replayer};
pub(crate) use search::{Engine, Plan, Progress, search};
