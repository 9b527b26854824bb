//! jrsonnet-gcmodule 0.5.0 frees an object while it is dropping it, if that holds the last weak pointer to itself.

use std::cell::RefCell;

use jrsonnet_gcmodule::{Cc, Trace, Weak};

struct Node(RefCell<Option<Weak<Node>>>, Box<u8>);

impl Trace for Node {}

fn main() {
    let node = Cc::new(Node(None.into(), Box::new(0)));
    *node.0.borrow_mut() = Some(node.downgrade());
    assert_eq!(*node.1, 0);
    drop(node);
}
