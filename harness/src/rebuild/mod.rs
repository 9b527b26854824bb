//! Having cargo build the subjects again, with instrumentation.

pub(crate) mod guided;
pub(crate) mod own;
pub(crate) mod scheduled;
