//! Searching for failures, and making findings of them. How a case is run is the business of `execute`.

mod elusive;
mod finding;
pub(crate) mod gather;
pub(crate) mod group;
mod ignore;
mod journal;
mod lane;
mod libfuzzer;
mod minimize;
mod namesakes;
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
pub(crate) use retest::Rate;
pub(crate) use search::{Engine, Plan, Progress, Stopping, search};
pub(crate) use totals::{CampaignStart, SlowCase, Totals};
