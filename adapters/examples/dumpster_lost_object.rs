//! dumpster 2.1.0 never frees an object if its last handle is dropped while another thread is in the middle of
//! dropping the last but one. The pause in `accept` stands for that thread losing its processor.

use std::sync::Barrier;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use dumpster::sync::{Gc, collect};
use dumpster::{TraceWith, Visitor};

static PAUSE: Barrier = Barrier::new(2);
static HAS_PAUSED: AtomicBool = AtomicBool::new(false);
static IS_DROPPED: AtomicBool = AtomicBool::new(false);

struct Leaf;

// SAFETY: it has no links to visit.
#[allow(unsafe_code)]
unsafe impl<V: Visitor> TraceWith<V> for Leaf {
    fn accept(&self, _: &mut V) -> Result<(), ()> {
        if !HAS_PAUSED.swap(true, SeqCst) {
            PAUSE.wait();
            PAUSE.wait();
        }
        Ok(())
    }
}

impl Drop for Leaf {
    fn drop(&mut self) {
        IS_DROPPED.store(true, SeqCst);
    }
}

fn main() {
    let last = Gc::new(Leaf);
    let other = last.clone();
    let dropper = thread::spawn(|| drop(other));
    PAUSE.wait();
    drop(last);
    PAUSE.wait();
    dropper.join().unwrap();
    collect();
    assert!(
        IS_DROPPED.load(SeqCst),
        "confirmed: it has no handle, and a collection has not freed it"
    );
}
