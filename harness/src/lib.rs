//! Differential fuzzing for garbage collectors.
//!
//! A [`Case`] is a heap or a small program. A [`Subject`] runs it beside a copying
//! oracle, and the first difference between them is a [`Divergence`].
//!
//! To test your own collector, implement [`Collector`]. Then, with `Subject::of::<Mine>()`:
//!
//! | for | write |
//! |---|---|
//! | a `#[test]` with shrinking | [`Subject::assert_sound`] |
//! | a cargo-fuzz target | [`fuzz_target!`] |
//! | campaigns, triage and reports | `cli::main`, with the default feature `cli` |
//! | a collector whose pointers work like `Rc` | [`handles`], in place of [`Collector`] |
//! | finalizers that run code, and memory that fails | [`host`] |
//! | writes to freed memory | [`Poison`] |
//! | a proptest strategy | `strategy`, with the feature `proptest` |
//!
//! ```
//! let jsw: gcdiff::Subject = "jsw".parse()?;
//! jsw.assert_sound(500);
//! # Ok::<(), gcdiff::UnknownSubject>(())
//! ```

#[cfg(not(any(target_os = "linux", target_os = "macos")))]
compile_error!("gcdiff runs on Linux and macOS");

#[macro_use]
extern crate gcdiff_case;

#[cfg(feature = "cli")]
mod campaign;
mod case;
mod check;
#[cfg(feature = "cli")]
pub mod cli;
mod coverage;
#[cfg(feature = "cli")]
mod execute;
#[cfg(feature = "cli")]
mod files;
mod fingerprint;
#[path = "../fixtures/mod.rs"]
mod fixtures;
#[doc(hidden)]
pub mod fuzzing;
mod generate;
#[cfg(feature = "cli")]
mod interrupt;
mod limits;
#[cfg(feature = "cli")]
mod loops;
#[cfg(feature = "cli")]
mod parallel;
mod platform;
mod property;
#[cfg(feature = "cli")]
mod rebuild;
#[cfg(feature = "cli")]
mod report;
mod run;
#[cfg(feature = "cli")]
mod script;
mod shrink;
mod subject;
mod trace;
mod worker;

pub use case::{Case, DecodeError, Import, ParseError, SnapshotError};
pub use check::{Divergence, Failure, Violation};
use gcdiff_case::text;
pub use gcdiff_naive::{Kind, Strength};
#[cfg(feature = "proptest")]
pub use generate::strategy::strategy;
pub use generate::{Collections, Generator};
pub use property::Counterexample;
pub use subject::poison::Poison;
pub use subject::{
    Abilities, Attacher, Collector, Full, Loaded, Observer, Phase, Root, Slot, Stored, Subject,
    Token, UnknownSubject, handles, host,
};
