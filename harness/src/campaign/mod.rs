//! Searching for failures, and making findings of them. How a case is run is the business of `execute`.

pub(crate) mod comparison;
mod elusive;
mod finding;
pub(crate) mod gather;
pub(crate) mod group;
mod ignore;
mod journal;
mod lane;
mod libfuzzer;
pub(crate) mod marks;
mod minimize;
mod namesakes;
mod precedent;
mod regression;
mod retest;
mod search;
mod shift;
mod totals;
pub(crate) mod triage;
mod unsteady;

pub(crate) use finding::{Finding, History};
pub(crate) use ignore::Ignored;
pub(crate) use journal::{Journal, VERSION, file_stem, lock};
pub(crate) use lane::{Bound, Numbered, Shard};
pub(crate) use libfuzzer::Fuzzers;
pub(crate) use precedent::REPORT_FILE;
pub(crate) use regression::{OldMarks, Regression, write_before};
pub(crate) use retest::Rate;
pub(crate) use search::{Engine, Plan, Progress, Seen, Stopping, search};
pub(crate) use totals::{CampaignStart, SlowCase, Totals};
