//! An abstract heap and a copying collector for it, simple enough to be believed.
//!
//! [`Heap`] knows objects and edges, and nothing of tags or addresses. [`Layout`] says where a
//! sliding collector must put those objects. [`Oracle`] adds the rule for weak references.
//!
//! ```
//! use gcdiff_naive::{Heap, Kind, ObjectId, Value};
//!
//! let mut heap = Heap::new(1);
//! let junk = heap.allocate(Kind::Chunk, [Value::Atom(1)]);
//! let kept = heap.allocate(Kind::Chunk, [Value::Ref(ObjectId(1))]);
//! heap.set_root(0, Value::Ref(kept));
//! heap.collect();
//! assert!(heap.contains(kept) && !heap.contains(junk));
//! ```
#![forbid(unsafe_code)]

mod heap;
mod layout;
mod oracle;

pub use heap::{Heap, Kind, Object, ObjectId, Value};
pub use layout::{Layout, Placed, Stretch};
pub use oracle::{Finalizer, Oracle, PendingStore, Strength};
