//! The collectors, for whichever cells the module above describes. This source is compiled once for
//! each width.

mod arena;
mod cell;
mod heap;
mod phases;
mod plain;
mod tuned;
mod value;

pub use heap::Heap;
pub use phases::{Marked, Swept, Unthreaded};
pub use value::{Chunk, Pair, Raw, Value};

/// The types and constants that differ between the widths.
mod width {
    pub(super) use super::super::{Atom, HAS_ADDRESSES, LINK_SIZE_BITS, MAX_SIZE, Word};
}
