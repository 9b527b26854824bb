//! The trait through which gcdiff tests anyone's collector.

use std::ops::Range;

use gcdiff_naive::{Kind, Strength};

use super::trial::{missing, note_missing};
use super::{Abilities, Interface, Observer, Token};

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

    /// As [`Collector::new`], for one that can give up there. See [`host::gave_up`](crate::host::gave_up).
    fn try_new(capacity: usize, roots: usize) -> Option<Self>
    where
        Self: Sized,
    {
        Some(Self::new(capacity, roots))
    }

    #[doc(hidden)]
    fn interface() -> Interface
    where
        Self: Sized,
    {
        Interface::Collector
    }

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
    fn step(&mut self, _amount: usize) {
        note_missing("step")
    }

    /// The footprint in use, for [`Abilities::free_pointer`].
    fn used(&mut self) -> usize {
        note_missing("used");
        0
    }

    /// Loads these fields in order, and returns the first that is not `atom`, with what it holds.
    #[doc(hidden)]
    fn first_unlike(
        &mut self,
        atom: i64,
        object: Root,
        fields: Range<usize>,
        into: Root,
    ) -> Option<(usize, Loaded)> {
        let mut loads = fields.map(|field| (field, self.load(Slot::Field(object, field), into)));
        loads.find(|&(_, found)| found != Loaded::Atom(atom))
    }

    /// Comes once, just after [`Collector::new`], for [`Abilities::observed`]. Keep the observer, and
    /// report to it in [`Collector::collect`].
    fn observe(&mut self, _observer: Observer) {
        missing("observe")
    }

    /// Collects the young objects, for [`Abilities::minor`].
    fn minor(&mut self) {
        missing("minor")
    }

    /// Does the one of [`Abilities::actions`] that has this index. It may collect, and must keep the
    /// reachable graph. `object` is some object that the program holds.
    fn act(&mut self, _action: usize, _object: Option<Root>) {
        missing("act")
    }

    /// Copies fields between regular chunks, which may be one, for [`Abilities::copies`].
    fn copy_fields(
        &mut self,
        _to: Root,
        _to_field: usize,
        _from: Root,
        _from_field: usize,
        _count: usize,
    ) {
        missing("copy_fields")
    }

    /// Keeps the object's identity as it is until [`Collector::unpin`], for [`Abilities::pins`].
    /// Pins do not nest, and only an object in a root has one.
    fn pin(&mut self, _object: Root) {
        missing("pin")
    }

    /// Lets a pinned object move again.
    fn unpin(&mut self, _object: Root) {
        missing("unpin")
    }

    /// As [`Collector::allocate`], for a chunk whose references keep nothing alive. A field that has
    /// been cleared loads as atom 0. For [`Abilities::weak`].
    fn allocate_weak(&mut self, _into: Root, _len: usize, _token: Token) -> Result<(), Full> {
        missing("allocate_weak");
        Err(Full)
    }

    /// As [`Collector::allocate`], for an ephemeron. It loads as a chunk of two fields: a key, and a
    /// value that lives while the key and the ephemeron do. Both load as atom 0 when it is new and
    /// once it has been cleared. For [`Abilities::ephemerons`].
    fn allocate_ephemeron(&mut self, _into: Root, _token: Token) -> Result<(), Full> {
        missing("allocate_ephemeron");
        Err(Full)
    }

    /// Gives an ephemeron a new key and value. Nothing else writes to one.
    fn set_ephemeron(&mut self, _ephemeron: Root, _key: Root, _value: Stored) {
        missing("set_ephemeron")
    }

    /// What a weak chunk or an ephemeron takes, if that is not what a chunk does.
    fn weak_footprint(_strength: Strength, len: usize) -> usize
    where
        Self: Sized,
    {
        Self::footprint(Kind::Chunk, len)
    }

    /// Whether an object is a weak chunk, an ephemeron or neither. If you say, it is checked.
    fn strength(&mut self, _object: Root) -> Option<Strength> {
        None
    }

    /// Gives a regular chunk of at least one field its only finalizer, for
    /// [`Abilities::finalizers`]. That runs at most once, and appends `id` and the chunk's field 0 to
    /// a queue that is a root, so it may bring objects back.
    fn add_finalizer(&mut self, _object: Root, _id: u64) {
        missing("add_finalizer")
    }

    /// As [`Collector::allocate`], for the one of [`Abilities::form`] that has this number. It loads as a chunk.
    fn allocate_form(
        &mut self,
        _into: Root,
        _form: usize,
        _len: usize,
        _token: Token,
    ) -> Result<(), Full> {
        missing("allocate_form");
        Err(Full)
    }

    /// Gives a regular chunk of at least one field its only finalizer, for [`Abilities::on_death`]. That calls
    /// [`host::finalizing`](crate::host::finalizing) with `id`, inside any call that you like. With
    /// [`Abilities::finalizers_may_revive`] it first puts the object in `dying`, which is always the same root.
    fn on_death(&mut self, _object: Root, _id: u64, _dying: Root) {
        missing("on_death")
    }

    /// Takes an entry off the queue of [`Collector::add_finalizer`]. If the field is a reference, also puts that in `into`.
    fn next_finalized(&mut self, _into: Root) -> Option<(u64, Loaded)> {
        missing("next_finalized");
        None
    }

    /// For [`Abilities::threads`]: how another thread gets a collector of its own over the same objects. Then
    /// `load` and `store` must be atomic, and must take the fields of [`Root::SHARED`].
    fn attacher(&mut self) -> Option<Attacher> {
        missing("attacher");
        None
    }

    /// Comes before each statement of a program with threads. Identities need not hold across it.
    fn safepoint(&mut self) {}

    /// Runs `wait` in a state where a collection need not wait for this thread. A collector that stops its
    /// threads at safepoints must implement it.
    fn blocking(&mut self, wait: &mut dyn FnMut()) {
        wait()
    }

    /// For [`Abilities::detaches_blocked`]: runs `wait` as [`Collector::blocking`] does, and ends this thread's
    /// part before it leaves that state. Only a collector from an [`Attacher`] gets this call.
    fn detach_blocked(mut self: Box<Self>, wait: &mut dyn FnMut()) {
        self.blocking(wait)
    }

    /// For [`Abilities::scans_stack`]: a word that keeps the object alive and in place while it is on the stack or
    /// in a register. It is the address of a field, or with no field, of the object. Return `None` if you make
    /// no such promise for that field.
    fn address(&mut self, _object: Root, _field: Option<usize>) -> Option<usize> {
        missing("address");
        None
    }

    /// Puts in `into` the object for which [`Collector::address`] gave this word, for this field.
    fn adopt(&mut self, _into: Root, _word: usize, _field: Option<usize>) {
        missing("adopt")
    }
}

/// Makes the calling thread a mutator with so many roots. Dropping the result, on the same thread, ends that.
pub type Attacher = Box<dyn Fn(usize) -> Box<dyn Collector> + Send + Sync>;

/// The number of a root slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Root(pub usize);

impl Root {
    /// With threads, its [`Root::SHARED_FIELDS`] fields are roots that all threads share. They start as atom 0.
    pub const SHARED: Self = Self(usize::MAX - 1);
    /// How many shared roots there are.
    pub const SHARED_FIELDS: usize = crate::limits::SHARED_ROOTS as usize;
}

/// A place that holds a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Slot {
    /// A root slot.
    Root(Root),
    /// A field, from 0, of the object that a root holds.
    Field(Root, usize),
}

/// A value to write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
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
