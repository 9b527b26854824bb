//! The parent's side: starting a process, and telling how it ended.

pub(crate) mod child;
pub(super) mod exit_cause;
mod launch;
mod leak_report;
mod linkage;
pub(super) mod preload;
pub(super) mod process;
pub(super) mod stack;

pub(crate) use exit_cause::{cause_of_exit, complains, report_start};
pub(crate) use launch::{Launch, LeakCheck, overridden_options, prepare_sanitizers};
pub(crate) use leak_report::{
    before_leak_report, has_leak_sanitizer, is_leak_check_declined, leak_in,
};
pub(crate) use linkage::Linkage;
pub(crate) use preload::{NO_SCHEDULER, SCHEDULER, compile};
pub(crate) use process::{Event, Worker};
