//! Programs as scripts that check themselves, for a runtime that is only a command.
//!
//! A language file says how things are spelled. The oracle plays a program ahead of time, so its script holds
//! no model, only reads that are compared with constants. A [`Runtime`] runs that, and says what came of it.

pub(crate) mod builtins;
mod calls;
mod folder;
mod invocation;
mod language;
mod process;
mod runtime;
mod sample;
mod source;
mod template;
mod trial;
mod verdict;
mod vocabulary;
mod writer;

pub(crate) use language::{BUILT_IN, Language};
pub(crate) use runtime::{Conditions, Failed, Runtime, ScriptEnd};
pub(crate) use source::{Function, joined, with_ballast};
pub(crate) use verdict::Stage;
pub(crate) use writer::Pausing;
