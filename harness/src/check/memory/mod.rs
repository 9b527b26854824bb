//! Checks of a built-in collector's raw memory after one phase.

mod cells;
mod dead_wood;
mod graph;
mod postcondition;

pub(crate) use cells::{Memory, Word, steadied};
pub(crate) use dead_wood::Allowance;
pub(crate) use graph::{Inspection, Threads};
pub(crate) use postcondition::off_limits;
