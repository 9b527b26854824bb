//! The mutators, their roots, and stopping them for a collection.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Condvar, Mutex, MutexGuard};

use gcdiff::Root;
use mmtk::util::{Address, OpaquePointer, VMMutatorThread, VMThread, VMWorkerThread};
use mmtk::{MMTK, Mutator, memory_manager};

use super::binding::Binding;
use super::weak::Registry;

/// What the mutators and the collector's threads share.
pub struct Runtime {
    /// By their numbers.
    threads: Vec<Option<Attached>>,
    pub shared: [usize; Root::SHARED_FIELDS],
    pub registry: Registry,
    /// The mutators that a collection must wait for.
    running: usize,
    collections: u64,
}

struct Attached {
    mutator: Address,
    roots: Vec<usize>,
}

/// The number of a mutator.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Thread(usize);

static RUNTIME: Mutex<Runtime> = Mutex::new(Runtime {
    threads: Vec::new(),
    shared: [0; _],
    registry: Registry::EMPTY,
    running: 0,
    collections: 0,
});
static CHANGED: Condvar = Condvar::new();
/// It changes only with the runtime locked.
static IS_STOPPING: AtomicBool = AtomicBool::new(false);

/// MMTk knows a thread by a word other than 0.
const WORKER_WORD: usize = 1;
const FIRST_MUTATOR_WORD: usize = 2;

pub fn runtime() -> MutexGuard<'static, Runtime> {
    RUNTIME.lock().expect("no thread has panicked")
}

fn when(is_due: impl Fn(&Runtime) -> bool) -> MutexGuard<'static, Runtime> {
    CHANGED.wait_while(runtime(), |runtime| !is_due(runtime)).expect("no thread has panicked")
}

fn known_by(word: usize) -> VMThread {
    VMThread(OpaquePointer::from_address(Address::ZERO + word))
}

pub fn worker() -> VMWorkerThread {
    VMWorkerThread(known_by(WORKER_WORD))
}

impl Runtime {
    fn attached(&mut self, Thread(number): Thread) -> &mut Attached {
        self.threads[number].as_mut().expect("the thread is attached")
    }

    pub fn roots(&mut self, thread: Thread) -> &mut Vec<usize> {
        &mut self.attached(thread).roots
    }

    pub fn all_roots(&mut self) -> impl Iterator<Item = &mut usize> {
        let own = self.threads.iter_mut().flatten().flat_map(|thread| &mut thread.roots);
        let saved = self.registry.finalized.iter_mut().map(|(_, saved)| saved);
        own.chain(&mut self.shared).chain(saved)
    }
}

impl Thread {
    /// It stays attached from one case to the next.
    pub const FIRST: Self = Self(0);

    pub fn of(thread: VMThread) -> Option<Self> {
        thread.0.to_address().as_usize().checked_sub(FIRST_MUTATOR_WORD).map(Self)
    }

    pub fn all() -> Vec<Self> {
        let threads = &runtime().threads;
        (0..threads.len()).filter(|&number| threads[number].is_some()).map(Self).collect()
    }

    pub fn for_mmtk(self) -> VMMutatorThread {
        VMMutatorThread(known_by(FIRST_MUTATOR_WORD + self.0))
    }

    pub fn attach(mmtk: &'static MMTK<Binding>, roots: usize) -> Self {
        let mut runtime = when(|_| !IS_STOPPING.load(Relaxed));
        let thread = Self(runtime.threads.len());
        let mutator = Box::into_raw(memory_manager::bind_mutator(mmtk, thread.for_mmtk()));
        runtime.threads.push(Some(Attached {
            mutator: Address::from_mut_ptr(mutator),
            roots: vec![0; roots],
        }));
        runtime.running += 1;
        thread
    }

    pub fn detach(self) {
        memory_manager::destroy_mutator(self.mutator());
        runtime().threads[self.0] = None;
        leave();
    }

    pub fn mutator(self) -> &'static mut Mutator<Binding> {
        // SAFETY: it is never freed. MMTk's interface has it shared like this, with a collection that runs
        // only while the thread does not.
        unsafe { runtime().attached(self).mutator.as_mut_ref() }
    }
}

/// Returns how many collections there have been.
fn leave() -> u64 {
    let mut runtime = runtime();
    runtime.running -= 1;
    CHANGED.notify_all();
    runtime.collections
}

fn enter_after(collections: u64) {
    when(|runtime| runtime.collections >= collections && !IS_STOPPING.load(Relaxed)).running += 1;
}

pub fn blocking(wait: impl FnOnce()) {
    leave();
    wait();
    enter_after(0);
}

pub fn safepoint() {
    if IS_STOPPING.load(Relaxed) {
        blocking(|| {});
    }
}

pub fn await_collection() {
    enter_after(leave() + 1);
}

pub fn stop() {
    let locked = runtime();
    IS_STOPPING.store(true, Relaxed);
    drop(locked);
    drop(when(|runtime| runtime.running == 0));
}

pub fn resume() {
    let mut runtime = runtime();
    IS_STOPPING.store(false, Relaxed);
    runtime.collections += 1;
    CHANGED.notify_all();
}
