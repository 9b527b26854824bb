//! One adapter for all collectors whose pointers work like `Rc`: a handle held outside the heap is
//! a root, and the heap is the thread's.

use gcdiff::{Abilities, Collector, Full, Kind, Loaded, Root, Slot, Stored, Token};

/// A reference, or else an atom.
pub type Field<H> = (Option<H>, i64);

pub trait Pointer: Clone + 'static {
    fn abilities() -> Abilities;
    fn allocate(len: usize, token: Token) -> Self;
    /// The object's address and its length.
    fn describe(&self) -> (usize, usize);
    fn get(&self, index: usize) -> Field<Self>;
    /// Returns the old value, as dropping it while the field is borrowed could start a collection.
    fn replace(&self, index: usize, value: Field<Self>) -> Field<Self>;
    fn collect();
}

pub struct Handles<H>(Vec<Field<H>>);

impl<H> Handles<H> {
    fn object(&self, Root(root): Root) -> &H {
        self.0[root].0.as_ref().expect("gcdiff names only roots that hold objects")
    }
}

impl<H: Pointer> Collector for Handles<H> {
    fn abilities() -> Abilities {
        H::abilities()
    }

    fn new(_: usize, roots: usize) -> Self {
        Self(vec![(None, 0); roots])
    }

    fn allocate(
        &mut self,
        Root(into): Root,
        _: Kind,
        len: usize,
        token: Token,
    ) -> Result<(), Full> {
        self.0[into] = (Some(H::allocate(len, token)), 0);
        Ok(())
    }

    fn load(&mut self, from: Slot, Root(into): Root) -> Loaded {
        let (handle, atom) = match from {
            Slot::Root(Root(root)) => self.0[root].clone(),
            Slot::Field(object, index) => self.object(object).get(index),
        };
        let Some((address, len)) = handle.as_ref().map(H::describe) else {
            return Loaded::Atom(atom);
        };
        self.0[into] = (handle, 0);
        Loaded::Object { identity: address as u64, kind: Kind::Chunk, len }
    }

    fn store(&mut self, to: Slot, value: Stored) {
        let value = match value {
            Stored::Atom(atom) => (None, atom),
            Stored::Object(Root(root)) => self.0[root].clone(),
        };
        match to {
            Slot::Root(Root(root)) => self.0[root] = value,
            Slot::Field(object, index) => drop(self.object(object).replace(index, value)),
        }
    }

    fn collect(&mut self) {
        H::collect();
    }
}
