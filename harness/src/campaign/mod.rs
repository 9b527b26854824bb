//! Searching for failures in worker processes, and making findings of them.

pub(crate) mod gather;
pub(crate) mod group;
pub(crate) mod guided_build;
mod history;
mod ignore;
mod indexed_search;
mod interrupt;
mod journal;
mod libfuzzer;
mod minimize;
pub(crate) mod own_build;
mod parallel;
mod remote;
mod replay;
mod scheduled_build;
mod script_search;
mod search;
mod thread_search;
pub(crate) mod triage;
mod unsteady;

pub(crate) use history::{History, Sighting};
pub(crate) use ignore::Ignored;
pub(crate) use indexed_search::{Bound, IndexedSearch, Shard};
pub(crate) use interrupt::Interrupt;
pub(crate) use journal::{CampaignStart, Journal, SlowCase, Totals, VERSION, file_stem};
pub(crate) use libfuzzer::Fuzzers;
pub(crate) use parallel::in_parallel;
pub(crate) use remote::{RemoteSubject, Translator};
pub(crate) use replay::{Aid, Replayer};
pub(crate) use script_search::ScriptSearch;
pub(crate) use search::{Engine, Plan, Progress, search};
pub(crate) use thread_search::ThreadSearch;
