//! In dumpster 1.1.1, dropping a `Gc` does nothing while a collection is running destructors. So what a
//! destructor lets go of is never freed.

use std::cell::{Cell, RefCell};

use dumpster_1::unsync::{Gc, collect};
use dumpster_1::{Trace, Visitor};

/// Links, and code to run when it is dropped.
struct Node(RefCell<Vec<Gc<Node>>>, fn());

// SAFETY: it visits each link, as the derive would.
#[allow(unsafe_code)]
unsafe impl Trace for Node {
    fn accept<V: Visitor>(&self, visitor: &mut V) -> Result<(), ()> {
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

thread_local! {
    static HELD: RefCell<Option<Gc<Node>>> = const { RefCell::new(None) };
    static IS_FREED: Cell<bool> = const { Cell::new(false) };
}

fn cycle(on_drop: fn()) -> Gc<Node> {
    let made = node(Vec::new(), on_drop);
    made.0.borrow_mut().push(made.clone());
    made
}

fn main() {
    HELD.set(Some(cycle(|| IS_FREED.set(true))));
    drop(cycle(|| drop(HELD.take())));
    (0..3).for_each(|_| collect());
    assert!(IS_FREED.get(), "confirmed: the second cycle is never freed");
}
