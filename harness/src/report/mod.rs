//! What the user reads: findings as text, JSON and HTML, and traces.

mod chart;
mod drawing;
mod finding;
mod graph_drawing;
pub(crate) mod html;
pub(crate) mod interleaving;
mod notation;
mod reproducer;
mod rust_test;
mod summary;
pub(crate) mod trace;

pub(crate) use summary::Report;
