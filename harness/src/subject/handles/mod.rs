//! One adapter for all collectors whose pointers work like `Rc`: a handle that is held outside the
//! heap is a root, and the heap is the thread's.
//!
//! Implement [`Pointer`] for your handle, and test `Subject::of::<Handles<YourHandle>>()`. If it works like
//! `Arc`, test [`SyncHandles`].

use std::cell::{Ref, RefCell};
use std::collections::VecDeque;
use std::rc::{Rc, Weak};

mod sync;

pub use sync::SyncHandles;

use gcdiff_naive::Kind;

use super::trial::missing;
use super::{Abilities, Collector, Full, Interface, Loaded, Root, Slot, Stored, Token, host};

/// A reference, or else an atom. It is a tuple so that a collector can already trace it.
pub type Field<H> = (Option<H>, i64);

/// A handle on an object, which is a row of fields.
pub trait Pointer: Clone + 'static {
    /// What the collector has, and what it promises.
    fn abilities() -> Abilities;

    /// A new object whose `len` fields are all atom 0. Keep `token` in it.
    fn allocate(len: usize, token: Token) -> Self;

    /// The object's address and its length.
    fn describe(&self) -> (usize, usize);

    /// What a field holds. A weak field whose target has gone holds atom 0.
    fn get(&self, index: usize) -> Field<Self>;

    /// Writes a field. Drop the old value only once the object is no longer borrowed, as that may
    /// start a collection.
    fn set(&self, index: usize, value: Field<Self>);

    /// One full collection.
    fn collect();

    /// As [`Pointer::allocate`], with fields that keep nothing alive. For [`Abilities::weak`].
    fn allocate_weak(len: usize, token: Token) -> Self {
        missing("allocate_weak");
        Self::allocate(len, token)
    }

    /// As [`Collector::allocate_ephemeron`].
    fn allocate_ephemeron(token: Token) -> Self {
        missing("allocate_ephemeron");
        Self::allocate(1, token)
    }

    /// Gives an ephemeron a new key and value.
    fn set_ephemeron(&self, _key: &Self, _value: Field<Self>) {
        missing("set_ephemeron")
    }

    /// Keeps `finalizer` in the object, to be run when the collector finalizes that. For
    /// [`Abilities::finalizers`].
    fn add_finalizer(&self, _finalizer: Finalizer<Self>) {
        missing("add_finalizer")
    }

    /// As [`Pointer::allocate`], for the one of [`Abilities::form`] that has this number.
    fn allocate_form(_form: usize, len: usize, token: Token) -> Self {
        missing("allocate_form");
        Self::allocate(len, token)
    }

    /// Keeps `death` in the object, to be run from its `Drop` or its finalizer. For [`Abilities::on_death`].
    fn on_death(&self, _death: Death<Self>) {
        missing("on_death")
    }
}

type Queue<H> = RefCell<VecDeque<(u64, Field<H>)>>;

/// What an object's finalizer is to do. It holds no handle, so it need not be traced.
pub struct Finalizer<H> {
    id: u64,
    queue: Weak<Queue<H>>,
}

impl<H> Finalizer<H> {
    /// Saves what the object's field 0 holds, in a root.
    pub fn run(&self, field_0: Field<H>) {
        if let Some(queue) = self.queue.upgrade() {
            queue.borrow_mut().push_back((self.id, field_0));
        }
    }
}

/// A finalizer that runs code. It holds no handle, so it need not be traced.
pub struct Death<H> {
    id: u64,
    dying: Root,
    heap: Weak<Roots<H>>,
}

impl<H: Pointer> Death<H> {
    /// Plays its body, and returns whether the finalizer is now to end with an error. Give the object if
    /// you declare [`Abilities::finalizers_may_revive`]. A `Drop` gives `None`.
    pub fn run(self, object: Option<H>) -> bool {
        let Some(mut heap) = self.heap.upgrade().map(Handles) else { return false };
        if object.is_some() {
            heap.put(self.dying, (object, 0));
        }
        host::finalizing(self.id, &mut heap)
    }
}

/// The [`Collector`] whose roots are handles of type `H`.
pub struct Handles<H>(Rc<Roots<H>>);

/// A finalizer comes back into these from inside any operation. It writes no root that the operation uses.
struct Roots<H> {
    slots: Box<[RefCell<Field<H>>]>,
    finalized: Rc<Queue<H>>,
}

impl<H: Pointer> Handles<H> {
    fn object(&self, Root(root): Root) -> Ref<'_, H> {
        Ref::map(self.0.slots[root].borrow(), |(handle, _)| {
            handle.as_ref().expect("gcdiff names only roots that hold objects")
        })
    }

    fn field(&self, value: Stored) -> Field<H> {
        match value {
            Stored::Atom(atom) => (None, atom),
            Stored::Object(Root(root)) => self.0.slots[root].borrow().clone(),
        }
    }

    /// The old value is dropped once the root is no longer borrowed.
    fn put(&self, Root(root): Root, value: Field<H>) {
        drop(self.0.slots[root].replace(value));
    }

    fn hold(&self, into: Root, handle: H) -> Result<(), Full> {
        if host::has_given_up() {
            return Err(Full);
        }
        self.put(into, (Some(handle), 0));
        Ok(())
    }

    fn loaded(&self, (handle, atom): Field<H>, into: Root) -> Loaded {
        let Some((address, len)) = handle.as_ref().map(H::describe) else {
            return Loaded::Atom(atom);
        };
        self.put(into, (handle, 0));
        Loaded::Object { identity: address as u64, kind: Kind::Chunk, len }
    }
}

impl<H: Pointer> Collector for Handles<H> {
    fn abilities() -> Abilities {
        H::abilities()
    }

    fn interface() -> Interface {
        Interface::Pointer
    }

    fn new(_: usize, roots: usize) -> Self {
        Self(Rc::new(Roots {
            slots: vec![RefCell::new((None, 0)); roots].into(),
            finalized: Rc::default(),
        }))
    }

    fn allocate(&mut self, into: Root, _: Kind, len: usize, token: Token) -> Result<(), Full> {
        self.hold(into, H::allocate(len, token))
    }

    fn allocate_form(
        &mut self,
        into: Root,
        form: usize,
        len: usize,
        token: Token,
    ) -> Result<(), Full> {
        self.hold(into, H::allocate_form(form, len, token))
    }

    fn allocate_weak(&mut self, into: Root, len: usize, token: Token) -> Result<(), Full> {
        self.hold(into, H::allocate_weak(len, token))
    }

    fn allocate_ephemeron(&mut self, into: Root, token: Token) -> Result<(), Full> {
        self.hold(into, H::allocate_ephemeron(token))
    }

    fn load(&mut self, from: Slot, into: Root) -> Loaded {
        let field = match from {
            Slot::Root(root) => self.field(Stored::Object(root)),
            Slot::Field(object, index) => self.object(object).get(index),
        };
        self.loaded(field, into)
    }

    fn store(&mut self, to: Slot, value: Stored) {
        match to {
            Slot::Root(root) => self.put(root, self.field(value)),
            Slot::Field(object, index) => self.object(object).set(index, self.field(value)),
        }
    }

    fn set_ephemeron(&mut self, ephemeron: Root, key: Root, value: Stored) {
        self.object(ephemeron).set_ephemeron(&self.object(key), self.field(value));
    }

    fn add_finalizer(&mut self, object: Root, id: u64) {
        self.object(object)
            .add_finalizer(Finalizer { id, queue: Rc::downgrade(&self.0.finalized) });
    }

    fn on_death(&mut self, object: Root, id: u64, dying: Root) {
        self.object(object).on_death(Death { id, dying, heap: Rc::downgrade(&self.0) });
    }

    fn next_finalized(&mut self, into: Root) -> Option<(u64, Loaded)> {
        let (id, saved) = self.0.finalized.borrow_mut().pop_front()?;
        Some((id, self.loaded(saved, into)))
    }

    fn collect(&mut self) {
        H::collect();
    }
}
