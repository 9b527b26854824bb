//! dumpster 2.1.0 drops an object twice if another thread drops its last handle between two tests in
//! `collect_all`. Run it on one processor, as with `taskset -c 0`, where a thread that wakes interrupts the other.

use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{process, thread};

use dumpster::sync::{Gc, collect, set_collect_condition};
use dumpster::{TraceWith, Visitor};

const MOMENT: Duration = Duration::from_micros(20);
static LAST_HANDLE: Mutex<Option<Gc<Node>>> = Mutex::new(None);
static IS_BEING_DROPPED: AtomicBool = AtomicBool::new(false);

/// A collection looks only at an object that has a link.
struct Node(Gc<u8>);

// SAFETY: it visits the one link, as the derive would.
#[allow(unsafe_code)]
unsafe impl<V: Visitor> TraceWith<V> for Node {
    fn accept(&self, visitor: &mut V) -> Result<(), ()> {
        self.0.accept(visitor)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if IS_BEING_DROPPED.swap(true, SeqCst) {
            println!("confirmed: the only object is being dropped by two threads at once");
            process::exit(1);
        }
        thread::sleep(MOMENT);
        IS_BEING_DROPPED.store(false, SeqCst);
    }
}

fn main() {
    set_collect_condition(|_| false);
    for _ in 0..1_000_000 {
        *LAST_HANDLE.lock().unwrap() = Some(Gc::new(Node(Gc::new(0))));
        let dropper = thread::spawn(|| {
            thread::sleep(MOMENT);
            let last = LAST_HANDLE.lock().unwrap().take();
            drop(last);
        });
        // Dropping a handle has the next collection look at its object.
        while LAST_HANDLE.lock().unwrap().clone().is_some() {
            collect();
        }
        dropper.join().unwrap();
        collect();
    }
}
