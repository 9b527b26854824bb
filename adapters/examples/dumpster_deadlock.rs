//! dumpster 2.1.0 deadlocks if a destructor drops so many `sync` handles that a second collection starts
//! inside the first. That waits for the lock which its own thread holds.

use std::sync::Mutex;
use std::sync::mpsc;
use std::time::Duration;

use dumpster::sync::{Gc, collect};
use dumpster::{TraceWith, Visitor};

/// Links, and code to run when it is dropped.
struct Node(Mutex<Vec<Gc<Node>>>, fn());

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

fn main() {
    let (done, returned) = mpsc::channel();
    std::thread::spawn(move || {
        let cycle = node(Vec::new(), || (0..100).for_each(|_| drop(node(Vec::new(), || {}))));
        cycle.0.lock().unwrap().push(cycle.clone());
        drop(cycle);
        collect();
        done.send(())
    });
    assert!(
        returned.recv_timeout(Duration::from_secs(5)).is_ok(),
        "confirmed: `collect` does not return"
    );
}
