//! Reading the live graph through a subject's own operations, and comparing it with the oracle's.

mod read;
mod tree;
mod walk;

pub(crate) use read::{Reading, Route, SlotReader, check_cleared};
#[cfg(feature = "cli")]
pub(crate) use tree::{Branch, spanning_tree};
pub(crate) use walk::{Walked, walk_along_tree, walk_into_registers};
