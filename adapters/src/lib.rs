//! Published collectors as gcdiff subjects. Each module is a working example of an adapter.

mod arena;
mod bacon_rajan;
#[cfg(feature = "crates")]
mod boa;
mod dumpster;
mod fields;
mod gc;
#[cfg(feature = "crates")]
mod jrsonnet;
#[cfg(feature = "lua")]
mod lua;
#[cfg(feature = "mmtk")]
mod mmtk;
#[cfg(feature = "crates")]
mod rust_cc;
mod safe_gc;

use gcdiff::Subject;
use gcdiff::cli::Offer;
use gcdiff::handles::{Handles, SyncHandles};

/// The adapters that need no feature, those with known bugs included.
pub fn subjects() -> [Subject; 7] {
    [
        Subject::of::<arena::GcArena<arena::WithBarrier>>(),
        Subject::of::<safe_gc::SafeGc>(),
        Subject::of::<Handles<gc::Handle>>(),
        Subject::of::<Handles<dumpster::plain::Handle>>(),
        Subject::of::<Handles<bacon_rajan::current::Handle>>(),
        Subject::of::<Handles<bacon_rajan::known_bad::Handle>>(),
        Subject::of::<arena::GcArena<arena::WithoutBarrier>>(),
    ]
}

/// Those, and all that the features add.
pub fn offer() -> Offer {
    let groups = [
        subjects().to_vec(),
        vec![Subject::of::<SyncHandles<dumpster::threads::Handle>>()],
        #[cfg(feature = "crates")]
        vec![
            Subject::of::<Handles<boa::current::Handle>>(),
            Subject::of::<Handles<boa::older::Handle>>(),
            Subject::of::<Handles<dumpster::sync::Handle>>(),
            Subject::of::<Handles<dumpster::older::Handle>>(),
            Subject::of::<Handles<dumpster::unsync::Handle>>(),
            Subject::of::<Handles<jrsonnet::Handle>>(),
            Subject::of::<Handles<rust_cc::current::Handle>>(),
            Subject::of::<Handles<rust_cc::known_bad::Handle>>(),
        ],
        #[cfg(feature = "mmtk")]
        mmtk::subjects(),
    ];
    // Building them all again for libFuzzer takes minutes, and the known bugs take seconds.
    let offer = Offer::new(&groups.concat()).unguided();
    #[cfg(feature = "lua")]
    let offer = lua::add_to(offer);
    offer
}
