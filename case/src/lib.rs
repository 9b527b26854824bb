//! What gcdiff stores: heaps, programs and sequences of builtins, their text and their bytes. Only a builder
//! makes a heap or a program, so each is valid. It knows nothing of subjects.
//!
//! This crate is a part of gcdiff, and may change in any release. Use `gcdiff::Case`.

#![forbid(unsafe_code)]
#![allow(missing_docs, clippy::len_without_is_empty)]

#[macro_use]
mod named_enum;

mod encoding;
pub mod heap;
pub mod limits;
mod names;
pub mod program;
pub mod sequence;
mod shape;
mod syntax;
pub mod text;

pub use encoding::DecodeError;
pub use names::Names;
pub use shape::Shape;
pub use syntax::ParseError;

/// What to do about a step that makes no sense.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Policy {
    /// For text, where it is the author's mistake.
    Refuse,
    /// For generated and edited cases: take the nearest thing that does.
    Repair,
}
