//! `safe-gc`: mark and sweep over indices, with no `unsafe`.

use gcdiff::{Abilities, Collector, Full, Kind, Loaded, Root, Slot, Stored, Token};
use safe_gc::{Gc, Heap, Trace};

#[derive(Clone, Copy)]
enum Value {
    Atom(i64),
    Node(Gc<Node>),
}

struct Node {
    fields: Vec<Value>,
    _token: Option<Token>,
}

impl Trace for Node {
    fn trace(&self, collector: &mut safe_gc::Collector) {
        for &field in &self.fields {
            if let Value::Node(child) = field {
                collector.edge(child);
            }
        }
    }
}

pub struct SafeGc {
    /// Its fields are the root slots.
    roots: safe_gc::Root<Node>,
    heap: Heap,
}

impl SafeGc {
    fn slot(&mut self, slot: Slot) -> &mut Value {
        let (node, index) = match slot {
            Slot::Root(Root(root)) => (self.roots.unrooted(), root),
            Slot::Field(object, index) => match *self.slot(Slot::Root(object)) {
                Value::Node(node) => (node, index),
                Value::Atom(_) => unreachable!("gcdiff names only roots that hold objects"),
            },
        };
        &mut self.heap[node].fields[index]
    }
}

impl Collector for SafeGc {
    fn abilities() -> Abilities {
        Abilities::new("safe-gc").drops().exact()
    }

    fn new(_: usize, roots: usize) -> Self {
        let mut heap = Heap::new();
        Self { roots: heap.alloc(Node { fields: vec![Value::Atom(0); roots], _token: None }), heap }
    }

    fn allocate(&mut self, into: Root, _: Kind, len: usize, token: Token) -> Result<(), Full> {
        let node = self.heap.alloc(Node { fields: vec![Value::Atom(0); len], _token: Some(token) });
        *self.slot(Slot::Root(into)) = Value::Node(node.unrooted());
        Ok(())
    }

    fn load(&mut self, from: Slot, into: Root) -> Loaded {
        match *self.slot(from) {
            Value::Atom(atom) => Loaded::Atom(atom),
            Value::Node(node) => {
                *self.slot(Slot::Root(into)) = Value::Node(node);
                Loaded::Object {
                    identity: node.into_raw_parts().1.into(),
                    kind: Kind::Chunk,
                    len: self.heap[node].fields.len(),
                }
            }
        }
    }

    fn store(&mut self, to: Slot, value: Stored) {
        *self.slot(to) = match value {
            Stored::Atom(atom) => Value::Atom(atom),
            Stored::Object(root) => *self.slot(Slot::Root(root)),
        };
    }

    fn collect(&mut self) {
        self.heap.gc();
    }
}
