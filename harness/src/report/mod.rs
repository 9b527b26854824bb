//! What the user reads: findings as text, JSON, JUnit and HTML, and traces.

mod chart;
mod comparison;
mod drawing;
mod finding;
mod graph_drawing;
mod group;
pub(crate) mod html;
pub(crate) mod interleaving;
pub(crate) mod json;
pub(crate) mod junit;
mod notation;
mod reproducer;
mod rust_test;
mod summary;
pub(crate) mod trace;

pub(crate) use summary::Report;
