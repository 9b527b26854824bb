//! Published Rust collectors as gcdiff subjects. Each module is a working example of an adapter.

mod arena;
mod bacon_rajan;
mod dumpster;
mod gc;
mod handles;
mod safe_gc;

use gcdiff::Subject;
use handles::Handles;

/// Every adapter, those with known bugs included.
pub fn subjects() -> [Subject; 7] {
    [
        Subject::of::<arena::GcArena<arena::WithBarrier>>(),
        Subject::of::<safe_gc::SafeGc>(),
        Subject::of::<Handles<gc::Handle>>(),
        Subject::of::<Handles<dumpster::Handle>>(),
        Subject::of::<Handles<bacon_rajan::current::Handle>>(),
        Subject::of::<Handles<bacon_rajan::known_bad::Handle>>(),
        Subject::of::<arena::GcArena<arena::WithoutBarrier>>(),
    ]
}

/// Compiles and runs the Rust in the guide.
#[cfg(doctest)]
#[doc = include_str!("../../docs/your-collector.md")]
struct Guide;
