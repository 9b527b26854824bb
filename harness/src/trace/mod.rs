//! Snapshots of a run, which reports draw. The checks do not depend on them.

mod cell_capture;
mod graph_capture;
pub(crate) mod snapshot;
pub(crate) mod tracer;
