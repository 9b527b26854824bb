//! Testing a runtime's builtins, or a module's functions, which are found by reflection.
//!
//! `survey` lists them in a `catalog`, and `learn` finds out by trial what each accepts, and `fillers` which of them
//! fill a container. `compose` makes sequences of such calls, which `writer` spells and `runner` runs. An `Explorer`
//! does all that in rounds. It hands each suspect to `judge`, which alone gives verdicts.

mod blame;
mod catalog;
mod compose;
mod explorer;
mod fillers;
mod isolate;
mod judge;
mod learn;
mod record;
mod runner;
mod scene;
mod steps;
mod survey;
mod writer;

pub(crate) use blame::group;
pub(crate) use explorer::{Explorer, Observer};
pub(crate) use judge::{Judgement, Rigor};
pub(crate) use survey::Scope;
