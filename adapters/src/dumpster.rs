//! `dumpster`: reference counts, and a search for cycles.

use std::cell::RefCell;

use dumpster::unsync::Gc;
use dumpster::{TraceWith, Visitor};
use gcdiff::{Abilities, Token};

use crate::handles::{Field, Pointer};

pub type Handle = Gc<Node>;

pub struct Node {
    fields: RefCell<Vec<Field<Handle>>>,
    _token: Token,
}

// SAFETY: it visits every field that can hold a `Gc`, always in the same order. The derive would
// do the same, but has no way to pass over the token.
#[allow(unsafe_code)]
unsafe impl<V: Visitor> TraceWith<V> for Node {
    fn accept(&self, visitor: &mut V) -> Result<(), ()> {
        self.fields.accept(visitor)
    }
}

impl Pointer for Handle {
    fn abilities() -> Abilities {
        Abilities::new("dumpster").drops().exact()
    }

    fn allocate(len: usize, token: Token) -> Self {
        Gc::new(Node { fields: vec![(None, 0); len].into(), _token: token })
    }

    fn describe(&self) -> (usize, usize) {
        (Gc::as_ptr(self).addr(), self.fields.borrow().len())
    }

    fn get(&self, index: usize) -> Field<Self> {
        self.fields.borrow()[index].clone()
    }

    fn replace(&self, index: usize, value: Field<Self>) -> Field<Self> {
        std::mem::replace(&mut self.fields.borrow_mut()[index], value)
    }

    fn collect() {
        dumpster::unsync::collect();
    }
}
