//! What MMTk asks of a runtime.

use std::sync::OnceLock;

use mmtk::scheduler::GCWorker;
use mmtk::util::{Address, ObjectReference, VMMutatorThread, VMThread, VMWorkerThread};
use mmtk::vm::{
    ActivePlan, Collection, GCThreadContext, ObjectTracerContext, ReferenceGlue, RootsWorkFactory,
    Scanning, SlotVisitor, VMBinding,
};
use mmtk::{MMTK, MMTKBuilder, Mutator, memory_manager};

use super::object::{self, Fields, Layout, Word};
use super::weak::Moving;
use super::world::{self, Thread, runtime};

#[derive(Default)]
pub struct Binding;

/// MMTk has one heap for the life of a process. With it are the options that it was made with.
static INSTANCE: OnceLock<(Box<MMTK<Binding>>, String)> = OnceLock::new();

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
        memory_manager::initialize_collection(mmtk, Thread::attach(mmtk, 0).for_mmtk().0);
    }
    mmtk
}

fn mmtk() -> &'static MMTK<Binding> {
    &INSTANCE.get().expect("it has been started").0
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
        Thread::of(other).is_some()
    }

    fn mutator(VMMutatorThread(thread): VMMutatorThread) -> &'static mut Mutator<Self> {
        Thread::of(thread).expect("it is a mutator").mutator()
    }

    fn mutators<'a>() -> Box<dyn Iterator<Item = &'a mut Mutator<Self>> + 'a> {
        Box::new(Thread::all().into_iter().map(|thread| &mut *thread.mutator()))
    }

    fn number_of_mutators() -> usize {
        Thread::all().len()
    }
}

impl Collection<Self> for Binding {
    fn stop_all_mutators<F: FnMut(&'static mut Mutator<Self>)>(_: VMWorkerThread, visit: F) {
        world::stop();
        Self::mutators().for_each(visit);
    }

    fn resume_mutators(_: VMWorkerThread) {
        world::resume();
    }

    fn block_for_gc(_: VMMutatorThread) {
        world::await_collection();
    }

    /// The allocation then returns null, which is a refusal. By default it would panic.
    fn out_of_memory(_: VMThread, _: mmtk::util::alloc::AllocationError) {}

    fn spawn_gc_thread(_: VMThread, GCThreadContext::Worker(worker): GCThreadContext<Self>) {
        std::thread::spawn(|| memory_manager::start_worker(mmtk(), world::worker(), worker));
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
        let mut runtime = runtime();
        let references = runtime.all_roots().filter(|word| object::reference(**word).is_some());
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
