//! dumpster 2.1.0 panics if a destructor drops the last outside handle on an object that garbage also holds.
//! `DropAlloc` still takes the object for reachable, and lowers its count from 1.

use std::cell::RefCell;

use dumpster::unsync::{Gc, collect};
use dumpster::{TraceWith, Visitor};

/// Links, and code to run when it is dropped.
struct Node(RefCell<Vec<Gc<Node>>>, fn());

// SAFETY: it visits each link, as the derive would.
#[allow(unsafe_code)]
unsafe impl<V: Visitor> TraceWith<V> for Node {
    fn accept(&self, visitor: &mut V) -> Result<(), ()> {
        self.0.accept(visitor)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.1();
    }
}

fn node(links: Vec<Gc<Node>>, on_drop: fn()) -> Gc<Node> {
    Gc::new(Node(links.into(), on_drop))
}

thread_local!(static HELD: RefCell<Option<Gc<Node>>> = const { RefCell::new(None) });

fn main() {
    let shared = node(Vec::new(), || {});
    HELD.set(Some(shared.clone()));
    let first = node(Vec::new(), || {});
    *first.0.borrow_mut() = vec![node(vec![first.clone()], || drop(HELD.take())), shared];
    drop(first);
    collect();
}
