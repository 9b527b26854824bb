//! The trait through which gcdiff tests anyone's collector.

use gcdiff_naive::Kind;

use super::{Abilities, Token};

/// A heap under test. Every operation names objects by the root that holds them, so no handle of
/// yours ever leaves your code.
///
/// gcdiff calls it only with roots and fields in range, and with the kinds, lengths and atoms that
/// [`Collector::abilities`] allows. Dropping it ends the case.
pub trait Collector: 'static {
    /// What the collector has, and what it promises.
    fn abilities() -> Abilities
    where
        Self: Sized;

    /// An empty heap with `roots` root slots that hold atom 0, and room for `capacity` units of
    /// [`Collector::footprint`]. A heap that grows by itself can ignore `capacity`.
    fn new(capacity: usize, roots: usize) -> Self
    where
        Self: Sized;

    /// What one object takes, in any unit.
    fn footprint(_kind: Kind, len: usize) -> usize
    where
        Self: Sized,
    {
        len + 1
    }

    /// Puts in `into` a new object whose `len` fields are all 0. May collect.
    ///
    /// Keep `token` in the object if you promise [`Abilities::drops`].
    fn allocate(&mut self, into: Root, kind: Kind, len: usize, token: Token) -> Result<(), Full>;

    /// Reads a slot. If it holds a reference, also copies that to `into`. Must not move objects.
    fn load(&mut self, from: Slot, into: Root) -> Loaded;

    /// Writes a slot, through your write barrier.
    fn store(&mut self, to: Slot, value: Stored);

    /// One full collection.
    fn collect(&mut self);

    /// Does about `amount` small units of work, for [`Abilities::incremental`].
    fn step(&mut self, _amount: usize) {}

    /// The footprint in use, for [`Abilities::free_pointer`].
    fn used(&mut self) -> usize {
        0
    }
}

/// The number of a root slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Root(pub usize);

/// A place that holds a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    /// A root slot.
    Root(Root),
    /// A field, from 0, of the object that a root holds.
    Field(Root, usize),
}

/// A value to write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stored {
    /// An integer, or all 64 bits of a raw word.
    Atom(i64),
    /// A reference to the object that this root holds.
    Object(Root),
}

/// A value that was read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loaded {
    /// An integer, or all 64 bits of a raw word.
    Atom(i64),
    /// A reference.
    Object {
        /// Tells it from other objects until the next allocation or collection: usually its address.
        identity: u64,
        /// The kind that it was allocated with.
        kind: Kind,
        /// How many fields it has.
        len: usize,
    },
}

/// There is no room for the object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the heap is full")]
pub struct Full;
