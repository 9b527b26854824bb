//! The same phases, arranged so that cache misses overlap instead of following one another.

mod backlog;
mod compact;
mod dead_wood;
mod edge;
mod mark;
mod old;
mod overflow;
mod pending;
mod prefetch;
mod ring;
mod settle;
mod unthread;

pub(crate) use compact::compact;
pub(crate) use mark::mark;
pub(crate) use unthread::unthread;
