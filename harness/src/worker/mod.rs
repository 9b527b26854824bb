//! Subjects in processes of their own, so that a crash, a hang or a runaway allocation is a finding
//! and not the end of the run.
//!
//! A worker is this same program, or a fuzz target, started with [`PAGE_VARIABLE`] set. Requests and
//! replies go over a socket on its standard input. What must outlive its death, such as the phase
//! and case in progress, it keeps on a page of shared memory.

mod call_log;
#[cfg(feature = "cli")]
pub(crate) mod debug;
#[cfg(feature = "cli")]
mod fatal_signals;
#[cfg(feature = "cli")]
pub(crate) mod libfuzzer;
#[cfg(feature = "cli")]
pub(crate) mod parent;
pub(crate) mod protocol;
#[cfg(feature = "cli")]
pub(crate) mod scheduled;
mod search;
mod serve;
mod shared_memory;
mod watchdog;

pub(crate) use serve::{Purpose, Server};

/// Holds the file descriptor of the shared page.
const PAGE_VARIABLE: &str = "GCDIFF_WORKER_PAGE";

/// Is set for a library that has a sanitizer or coverage counters.
const INSTRUMENTED_VARIABLE: &str = "GCDIFF_INSTRUMENTED";

/// Is set for a subject that was built with `--coverage` or the like.
const COUNTING_VARIABLE: &str = "GCDIFF_COUNTS_LINES";

/// Whether each process that runs the subject must exit in good order, to write its counts of lines.
fn counts_lines() -> bool {
    static IS_SET: std::sync::LazyLock<bool> =
        std::sync::LazyLock::new(|| std::env::var_os(COUNTING_VARIABLE).is_some());
    *IS_SET
}

/// Whether this is a worker for such a library. A sanitizer sees more if it sees each block freed.
pub(crate) fn is_instrumented() -> bool {
    static IS_SET: std::sync::LazyLock<bool> =
        std::sync::LazyLock::new(|| std::env::var_os(INSTRUMENTED_VARIABLE).is_some());
    *IS_SET
}
