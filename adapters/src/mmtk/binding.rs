//! What MMTk asks of a runtime: one mutator, which stops only by waiting for a collection.

use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Condvar, Mutex, MutexGuard, OnceLock};

use mmtk::scheduler::GCWorker;
use mmtk::util::{
    Address, ObjectReference, OpaquePointer, VMMutatorThread, VMThread, VMWorkerThread,
};
use mmtk::vm::{
    ActivePlan, Collection, GCThreadContext, ObjectTracerContext, ReferenceGlue, RootsWorkFactory,
    Scanning, SlotVisitor, VMBinding,
};
use mmtk::{MMTK, MMTKBuilder, Mutator, memory_manager};

use super::object::{self, Fields, Layout, Word};
use super::weak::{Moving, Registry};

#[derive(Default)]
pub struct Binding;

/// What the mutator and the collector's threads share.
pub struct Runtime {
    pub roots: Vec<usize>,
    pub registry: Registry,
    is_mutator_waiting: bool,
}

static RUNTIME: Mutex<Runtime> =
    Mutex::new(Runtime { roots: Vec::new(), registry: Registry::EMPTY, is_mutator_waiting: false });
static TURN: Condvar = Condvar::new();
/// MMTk has one heap for the life of a process. With it are the options that it was made with.
static INSTANCE: OnceLock<(Box<MMTK<Binding>>, String)> = OnceLock::new();
static MUTATOR: AtomicPtr<Mutator<Binding>> = AtomicPtr::new(std::ptr::null_mut());

const MUTATOR_NUMBER: usize = 8;
const WORKER_NUMBER: usize = 16;

fn thread(number: usize) -> VMThread {
    VMThread(OpaquePointer::from_address(Address::ZERO + number))
}

pub fn mutator_thread() -> VMMutatorThread {
    VMMutatorThread(thread(MUTATOR_NUMBER))
}

pub fn runtime() -> MutexGuard<'static, Runtime> {
    RUNTIME.lock().expect("no thread has panicked")
}

fn wait_until(is_mutator_waiting: bool) {
    drop(TURN.wait_while(runtime(), |runtime| runtime.is_mutator_waiting != is_mutator_waiting));
}

fn hand_over(is_mutator_waiting: bool) {
    runtime().is_mutator_waiting = is_mutator_waiting;
    TURN.notify_all();
}

pub fn start(options: &str) -> &'static MMTK<Binding> {
    let mut is_new = false;
    let (mmtk, known) = INSTANCE.get_or_init(|| {
        let mut builder = MMTKBuilder::new_no_env_vars();
        assert!(builder.set_options_bulk_by_str(options), "MMTk refuses {options}");
        is_new = true;
        (memory_manager::mmtk_init(&builder), options.into())
    });
    assert_eq!(known, options, "a process can have only one plan");
    if is_new {
        MUTATOR.store(Box::into_raw(memory_manager::bind_mutator(mmtk, mutator_thread())), Relaxed);
        memory_manager::initialize_collection(mmtk, thread(MUTATOR_NUMBER));
    }
    mmtk
}

fn mmtk() -> &'static MMTK<Binding> {
    &INSTANCE.get().expect("it has been started").0
}

pub fn mutator() -> &'static mut Mutator<Binding> {
    // SAFETY: it is never freed. MMTk's interface has it shared like this, between threads that take turns.
    unsafe { &mut *MUTATOR.load(Relaxed) }
}

impl VMBinding for Binding {
    type VMObjectModel = Self;
    type VMScanning = Self;
    type VMCollection = Self;
    type VMActivePlan = Self;
    type VMReferenceGlue = Self;
    type VMSlot = Word;
    type VMMemorySlice = Fields;

    const MIN_ALIGNMENT: usize = object::WORD;
    const MAX_ALIGNMENT: usize = object::WORD;
    const USE_ALLOCATION_OFFSET: bool = false;
}

impl ActivePlan<Self> for Binding {
    fn is_mutator(other: VMThread) -> bool {
        other == thread(MUTATOR_NUMBER)
    }

    fn mutator(_: VMMutatorThread) -> &'static mut Mutator<Self> {
        mutator()
    }

    fn mutators<'a>() -> Box<dyn Iterator<Item = &'a mut Mutator<Self>> + 'a> {
        Box::new(std::iter::once(&mut *mutator()))
    }

    fn number_of_mutators() -> usize {
        1
    }
}

impl Collection<Self> for Binding {
    fn stop_all_mutators<F: FnMut(&'static mut Mutator<Self>)>(_: VMWorkerThread, mut visit: F) {
        wait_until(true);
        visit(mutator());
    }

    fn resume_mutators(_: VMWorkerThread) {
        hand_over(false);
    }

    fn block_for_gc(_: VMMutatorThread) {
        hand_over(true);
        wait_until(false);
    }

    /// The allocation then returns null, which is a refusal. By default it would panic.
    fn out_of_memory(_: VMThread, _: mmtk::util::alloc::AllocationError) {}

    fn spawn_gc_thread(_: VMThread, GCThreadContext::Worker(worker): GCThreadContext<Self>) {
        std::thread::spawn(|| {
            memory_manager::start_worker(mmtk(), VMWorkerThread(thread(WORKER_NUMBER)), worker)
        });
    }
}

impl Scanning<Self> for Binding {
    fn scan_object<V: SlotVisitor<Word>>(
        _: VMWorkerThread,
        object: ObjectReference,
        visitor: &mut V,
    ) {
        if object::describe(object).0 == Layout::Regular {
            object::fields(object)
                .filter(|slot| object::reference(slot.read()).is_some())
                .for_each(|slot| visitor.visit_slot(slot));
        }
    }

    fn scan_vm_specific_roots(_: VMWorkerThread, mut factory: impl RootsWorkFactory<Word>) {
        let Runtime { roots, registry, .. } = &mut *runtime();
        let words = roots.iter_mut().chain(registry.finalized.iter_mut().map(|(_, saved)| saved));
        let references = words.filter(|word| object::reference(**word).is_some());
        factory.create_process_roots_work(
            references.map(|word| Word(Address::from_mut_ptr(word))).collect(),
        );
    }

    fn process_weak_refs(
        worker: &mut GCWorker<Self>,
        context: impl ObjectTracerContext<Self>,
    ) -> bool {
        let moving = if mmtk().get_plan().constraints().needs_forward_after_liveness {
            Moving::Later
        } else {
            Moving::AtOnce
        };
        context.with_tracer(worker, |tracer| runtime().registry.process(moving, tracer))
    }

    fn forward_weak_refs(worker: &mut GCWorker<Self>, context: impl ObjectTracerContext<Self>) {
        context.with_tracer(worker, |tracer| runtime().registry.forward(tracer));
    }

    fn scan_roots_in_mutator_thread(
        _: VMWorkerThread,
        _: &'static mut Mutator<Self>,
        _: impl RootsWorkFactory<Word>,
    ) {
    }

    fn notify_initial_thread_scan_complete(_: bool, _: VMWorkerThread) {}

    fn prepare_for_roots_re_scanning() {}

    fn supports_return_barrier() -> bool {
        false
    }
}

/// This is for references as Java has them, which the options turn off.
impl ReferenceGlue<Self> for Binding {
    type FinalizableType = ObjectReference;

    fn clear_referent(_: ObjectReference) {
        unreachable!("no_reference_types is set")
    }

    fn get_referent(_: ObjectReference) -> Option<ObjectReference> {
        unreachable!("no_reference_types is set")
    }

    fn set_referent(_: ObjectReference, _: ObjectReference) {
        unreachable!("no_reference_types is set")
    }

    fn enqueue_references(_: &[ObjectReference], _: VMWorkerThread) {
        unreachable!("no_reference_types is set")
    }
}
