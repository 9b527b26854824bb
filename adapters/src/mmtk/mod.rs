//! MMTk: one binding, and a subject for each of its plans.
#![allow(unsafe_code)]

mod binding;
mod object;
mod weak;
mod world;

use std::marker::PhantomData;
use std::sync::{Mutex, MutexGuard};

use binding::Binding;
use gcdiff::{
    Abilities, Attacher, Collector, Full, Kind, Loaded, Root, Slot, Stored, Strength, Subject,
    Token,
};
use mmtk::util::ObjectReference;
use mmtk::vm::slot::MemorySlice;
use mmtk::{AllocationSemantics, MMTK, Mutator, memory_manager};
use object::{Fields, Layout};
use world::{Thread, runtime};

const COMMON_OPTIONS: &str =
    "gc_trigger=FixedHeapSize:2g no_reference_types=true no_finalizer=true";
/// So that allocation starts collections in a heap that is never full.
const STRESS: &str = "stress_factor=4194304 precise_stress=false";
const NURSERY: &str = "nursery=Fixed:1048576";
const DEFRAGMENT: &str = "immix_always_defrag=true immix_defrag_every_block=true";

struct Plan {
    /// As MMTk's options have it.
    name: &'static str,
    options: &'static [&'static str],
    pins: bool,
}

const PLANS: [Plan; 8] = [
    Plan { name: "SemiSpace", options: &[STRESS], pins: false },
    Plan { name: "MarkSweep", options: &[STRESS], pins: true },
    Plan { name: "MarkCompact", options: &[STRESS], pins: false },
    Plan { name: "Compressor", options: &[STRESS], pins: false },
    Plan { name: "Immix", options: &[STRESS, DEFRAGMENT], pins: true },
    Plan { name: "GenCopy", options: &[NURSERY], pins: false },
    Plan { name: "GenImmix", options: &[NURSERY, DEFRAGMENT], pins: false },
    Plan { name: "StickyImmix", options: &[NURSERY, DEFRAGMENT], pins: true },
];

/// Each plan alone and with threads, each generational one again with its barrier left out, and MarkCompact
/// with its known bug.
pub fn subjects() -> Vec<Subject> {
    macro_rules! of {
        ($variant:ty: $($plan:literal)*) => { [$(Subject::of::<Mmtk<$plan, $variant>>()),*] };
    }
    [
        &of!(Whole: 0 1 3 4 5 6 7)[..],
        &of!(NeverEmpty: 2),
        &of!(Emptied: 2),
        &of!(NoBarrier: 5 6 7),
        &of!(Threads: 0 1 2 3 4 5 6 7),
    ]
    .concat()
}

/// How the binding departs from the usual.
pub trait Variant: 'static {
    const SUFFIX: &str = "";
    const HAS_BARRIER: bool = true;
    /// Whether it always keeps one object of its own alive, as a real runtime would.
    const HAS_RESIDENT: bool = false;
    /// Without the scheduler, only one worker keeps a case reproducible.
    const WORKERS: usize = 1;
}

pub enum Whole {}

impl Variant for Whole {}

/// MarkCompact breaks when nothing survives, which would hide all else in that plan.
pub enum NeverEmpty {}

impl Variant for NeverEmpty {
    const HAS_RESIDENT: bool = true;
}

pub enum Emptied {}

impl Variant for Emptied {
    const SUFFIX: &str = "-emptied";
}

pub enum Threads {}

impl Variant for Threads {
    const SUFFIX: &str = "-threads";
    const HAS_RESIDENT: bool = true;
    const WORKERS: usize = 3;
}

pub enum NoBarrier {}

impl Variant for NoBarrier {
    const SUFFIX: &str = "-no-barrier";
    const HAS_BARRIER: bool = false;
}

pub struct Mmtk<const PLAN: usize, V: Variant> {
    mmtk: &'static MMTK<Binding>,
    thread: Thread,
    mutator: &'static mut Mutator<Binding>,
    _only_case: Option<MutexGuard<'static, ()>>,
    variant: PhantomData<V>,
}

impl<const PLAN: usize, V: Variant> Mmtk<PLAN, V> {
    fn on(
        mmtk: &'static MMTK<Binding>,
        thread: Thread,
        only_case: Option<MutexGuard<'static, ()>>,
    ) -> Self {
        Self {
            mmtk,
            thread,
            mutator: thread.mutator(),
            _only_case: only_case,
            variant: PhantomData,
        }
    }

    fn object_in(&self, Root(root): Root) -> ObjectReference {
        object::reference(runtime().roots(self.thread)[root])
            .expect("gcdiff names only roots that hold objects")
    }

    fn word(&self, value: Stored) -> usize {
        match value {
            Stored::Atom(atom) => (atom << 1 | 1) as usize,
            Stored::Object(Root(root)) => runtime().roots(self.thread)[root],
        }
    }

    fn loaded(&self, word: usize, Root(into): Root) -> Loaded {
        let Some(object) = object::reference(word) else { return Loaded::Atom(word as i64 >> 1) };
        runtime().roots(self.thread)[into] = word;
        let (layout, len) = object::describe(object);
        Loaded::Object {
            identity: word as u64,
            kind: if layout == Layout::Raw { Kind::Raw } else { Kind::Chunk },
            len,
        }
    }

    fn make(&mut self, Root(into): Root, layout: Layout, len: usize) -> Result<(), Full> {
        let bytes = object::bytes_for(len);
        // A sliding plan puts a word of its own before each object.
        let is_large = bytes + object::WORD
            > self.mmtk.get_plan().constraints().max_non_los_default_alloc_bytes;
        let semantics =
            if is_large { AllocationSemantics::Los } else { AllocationSemantics::Default };
        let start = memory_manager::alloc(self.mutator, bytes, object::WORD, 0, semantics);
        let object = object::initialize(start, layout, len).ok_or(Full)?;
        memory_manager::post_alloc(self.mutator, object, bytes, semantics);
        let mut runtime = runtime();
        runtime.roots(self.thread)[into] = start.as_usize();
        runtime
            .registry
            .holders
            .extend(matches!(layout, Layout::Weak | Layout::Ephemeron).then_some(object));
        Ok(())
    }
}

impl<const PLAN: usize, V: Variant> Collector for Mmtk<PLAN, V> {
    fn abilities() -> Abilities {
        let plan = &PLANS[PLAN];
        let name = format!("mmtk-{}{}", plan.name.to_lowercase(), V::SUFFIX);
        let shapes = Abilities::new(name).raw().atom_bits(63).max_len(1 << 23);
        let common = shapes.copies().weak().ephemerons().finalizers().precise().grows();
        let pinning = if plan.pins { common.pins() } else { common };
        let threaded = if V::WORKERS > 1 { pinning.threads() } else { pinning };
        if plan.options.contains(&NURSERY) { threaded.minor() } else { threaded }
    }

    fn new(_: usize, roots: usize) -> Self {
        static ONLY_CASE: Mutex<()> = Mutex::new(());
        let only_case = ONLY_CASE.try_lock().expect("a process has one heap at a time");
        let Plan { name, options, .. } = PLANS[PLAN];
        let options =
            format!("plan={name} threads={} {COMMON_OPTIONS} {}", V::WORKERS, options.join(" "));
        let mut heap = Self::on(binding::start(&options), Thread::FIRST, Some(only_case));
        // The root after those of the case holds the resident, from one case to the next.
        let resident = runtime().roots(Thread::FIRST).pop().unwrap_or(0);
        *runtime().roots(Thread::FIRST) = [vec![0; roots], vec![resident]].concat();
        if V::HAS_RESIDENT && resident == 0 {
            heap.make(Root(roots), Layout::Regular, 0).expect("a new heap has room");
        }
        heap
    }

    fn allocate(&mut self, into: Root, kind: Kind, len: usize, _: Token) -> Result<(), Full> {
        self.make(into, if kind == Kind::Raw { Layout::Raw } else { Layout::Regular }, len)
    }

    fn allocate_weak(&mut self, into: Root, len: usize, _: Token) -> Result<(), Full> {
        self.make(into, Layout::Weak, len)
    }

    fn allocate_ephemeron(&mut self, into: Root, _: Token) -> Result<(), Full> {
        self.make(into, Layout::Ephemeron, 2)
    }

    fn load(&mut self, from: Slot, into: Root) -> Loaded {
        let (holder, index) = match from {
            Slot::Root(root) => return self.loaded(self.word(Stored::Object(root)), into),
            Slot::Field(Root::SHARED, index) => {
                let bits = runtime().shared[index];
                return self.loaded(bits, into);
            }
            Slot::Field(holder, index) => (self.object_in(holder), index),
        };
        let bits = object::field(holder, index).read();
        if object::describe(holder).0 == Layout::Raw {
            Loaded::Atom(bits as i64)
        } else {
            self.loaded(bits, into)
        }
    }

    fn store(&mut self, to: Slot, value: Stored) {
        let bits = self.word(value);
        let (holder, index) = match to {
            Slot::Root(Root(root)) => return runtime().roots(self.thread)[root] = bits,
            Slot::Field(Root::SHARED, index) => return runtime().shared[index] = bits,
            Slot::Field(holder, index) => (self.object_in(holder), index),
        };
        let slot = object::field(holder, index);
        let layout = object::describe(holder).0;
        // Every collection looks at all the weak holders, so they need no barrier.
        let has_barrier = V::HAS_BARRIER && layout == Layout::Regular;
        if has_barrier {
            memory_manager::object_reference_write_pre(
                self.mutator,
                holder,
                slot,
                object::reference(bits),
            );
        }
        match value {
            Stored::Atom(raw) if layout == Layout::Raw => slot.write(raw as usize),
            _ => slot.write(bits),
        }
        if has_barrier {
            memory_manager::object_reference_write_post(
                self.mutator,
                holder,
                slot,
                object::reference(bits),
            );
        }
    }

    fn copy_fields(
        &mut self,
        to: Root,
        to_field: usize,
        from: Root,
        from_field: usize,
        count: usize,
    ) {
        let source = Fields { object: self.object_in(from), first: from_field, count };
        let target = Fields { object: self.object_in(to), first: to_field, count };
        if V::HAS_BARRIER {
            memory_manager::memory_region_copy_pre(
                self.thread.mutator(),
                source.clone(),
                target.clone(),
            );
        }
        Fields::copy(&source, &target);
        if V::HAS_BARRIER {
            memory_manager::memory_region_copy_post(self.thread.mutator(), source, target);
        }
    }

    fn set_ephemeron(&mut self, ephemeron: Root, key: Root, value: Stored) {
        self.store(Slot::Field(ephemeron, 0), Stored::Object(key));
        self.store(Slot::Field(ephemeron, 1), value);
    }

    fn strength(&mut self, object: Root) -> Option<Strength> {
        Some(match object::describe(self.object_in(object)).0 {
            Layout::Weak => Strength::Weak,
            Layout::Ephemeron => Strength::Ephemeron,
            Layout::Regular | Layout::Raw => Strength::Strong,
        })
    }

    fn add_finalizer(&mut self, object: Root, id: u64) {
        let object = self.object_in(object);
        runtime().registry.finalizable.push((object, id));
    }

    fn next_finalized(&mut self, into: Root) -> Option<(u64, Loaded)> {
        let (id, saved) = runtime().registry.finalized.pop_front()?;
        Some((id, self.loaded(saved, into)))
    }

    fn pin(&mut self, object: Root) {
        memory_manager::pin_object(self.object_in(object));
    }

    fn unpin(&mut self, object: Root) {
        memory_manager::unpin_object(self.object_in(object));
    }

    fn collect(&mut self) {
        self.mmtk.handle_user_collection_request(self.thread.for_mmtk(), true, true);
    }

    fn minor(&mut self) {
        self.mmtk.handle_user_collection_request(self.thread.for_mmtk(), true, false);
    }

    fn attacher(&mut self) -> Option<Attacher> {
        let mmtk = self.mmtk;
        Some(Box::new(move |roots| Box::new(Self::on(mmtk, Thread::attach(mmtk, roots), None))))
    }

    fn safepoint(&mut self) {
        world::safepoint();
    }

    fn blocking(&mut self, wait: &mut dyn FnMut()) {
        world::blocking(wait);
    }
}

impl<const PLAN: usize, V: Variant> Drop for Mmtk<PLAN, V> {
    fn drop(&mut self) {
        if self.thread != Thread::FIRST {
            self.thread.detach();
        }
    }
}
