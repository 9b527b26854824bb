//! A property test of a collector.

use std::cell::RefCell;
use std::rc::Rc;

use gcdiff::handles::{Field, Handles, Pointer};
use gcdiff::{Abilities, Subject, Token};

#[global_allocator]
static POISON: gcdiff::Poison = gcdiff::Poison;

// Put your own pointer in the place of `Rc`.
#[derive(Clone)]
struct Handle(Rc<Node>);

struct Node {
    fields: RefCell<Vec<Field<Handle>>>,
    _token: Token,
}

impl Pointer for Handle {
    fn abilities() -> Abilities {
        Abilities::new("mine").drops().max_depth(1000)
    }

    fn allocate(len: usize, token: Token) -> Self {
        Self(Rc::new(Node { fields: vec![(None, 0); len].into(), _token: token }))
    }

    fn describe(&self) -> (usize, usize) {
        (Rc::as_ptr(&self.0).addr(), self.0.fields.borrow().len())
    }

    fn get(&self, index: usize) -> Field<Self> {
        self.0.fields.borrow()[index].clone()
    }

    fn set(&self, index: usize, value: Field<Self>) {
        let old = std::mem::replace(&mut self.0.fields.borrow_mut()[index], value);
        drop(old);
    }

    fn collect() {}
}

#[test]
fn the_collector_is_sound() {
    Subject::of::<Handles<Handle>>().assert_sound(1000);
}
