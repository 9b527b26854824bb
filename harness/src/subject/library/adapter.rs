//! A library as a [`Collector`]. The two tables of gcdiff.h differ only in how they name an object.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use gcdiff_naive::{Kind, Strength};

use super::by_root::NONE;
use super::declaration::{DECLARED, Options, RawHeap, code};
use super::inside::{self, HEAP, InsideTable};
use super::observer::{self, Callbacks};
use crate::subject::{
    Abilities, Attacher, Collector, Full, Interface, Loaded, Observer, Root, Shape, Slot, Stored,
    Token, host,
};

/// The functions that both tables end with, in their order. An object is a ref or a root.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Extras<N: Naming> {
    minor: Option<unsafe extern "C" fn(RawHeap)>,
    step: Option<unsafe extern "C" fn(RawHeap, usize)>,
    /// The address of the list of names.
    actions: usize,
    act: Option<unsafe extern "C" fn(RawHeap, usize, N::Object)>,
    pub(super) copy: N::CopyFunction,
    pin: Option<unsafe extern "C" fn(RawHeap, N::Object, c_int)>,
    set_ephemeron: Option<unsafe extern "C" fn(RawHeap, N::Object, N::Object, N::Value)>,
    finalize: Option<unsafe extern "C" fn(RawHeap, N::Object, u64)>,
    pub(super) finalized: N::FinalizedFunction,
    pub(super) observe: Option<unsafe extern "C" fn(*const Callbacks)>,
}

impl<N: Naming> Extras<N> {
    /// What is known without the functions whose types differ.
    pub(super) fn options(&self) -> Options {
        Options {
            minor: self.minor.is_some(),
            step: self.step.is_some(),
            actions: self.actions,
            act: self.act.is_some(),
            pin: self.pin.is_some(),
            set_ephemeron: self.set_ephemeron.is_some(),
            finalize: self.finalize.is_some(),
            observe: self.observe.is_some(),
            ..Options::default()
        }
    }
}

/// A table that has been checked.
#[derive(Clone, Copy)]
pub(super) struct Table<N: Naming> {
    pub(super) create: unsafe extern "C" fn(usize, usize) -> RawHeap,
    pub(super) destroy: Option<unsafe extern "C" fn(RawHeap)>,
    pub(super) collect: unsafe extern "C" fn(RawHeap),
    pub(super) footprint: Option<unsafe extern "C" fn(u32, usize) -> usize>,
    pub(super) used: Option<unsafe extern "C" fn(RawHeap) -> usize>,
    pub(super) naming: N,
    pub(super) extras: Extras<N>,
    pub(super) inside: InsideTable,
}

/// The functions of a table that depend on how it names an object.
pub(super) trait Naming: Copy + 'static {
    type Object: Copy;
    type Value: Copy;
    type CopyFunction: Copy;
    type FinalizedFunction: Copy;
    const NO_OBJECT: Self::Object;

    /// That of the library which this process has loaded.
    fn table() -> &'static Table<Self>;
    fn object(adapter: &Adapter<Self>, root: Root) -> Self::Object;
    fn value(adapter: &Adapter<Self>, value: Stored) -> Self::Value;
    fn allocate(adapter: &Adapter<Self>, into: Root, shape: Shape) -> Result<(), Full>;
    fn load(adapter: &Adapter<Self>, from: Slot, into: Root) -> Loaded;
    fn store(adapter: &Adapter<Self>, to: Slot, value: Stored);
    fn shape(adapter: &Adapter<Self>, object: Root) -> Shape;
    fn copy(adapter: &Adapter<Self>, to: (Root, usize), from: (Root, usize), count: usize);
    fn next_finalized(adapter: &Adapter<Self>, into: Root) -> Option<(u64, Loaded)>;

    fn first_unlike(
        adapter: &Adapter<Self>,
        atom: i64,
        object: Root,
        fields: Range<usize>,
        into: Root,
    ) -> Option<(usize, Loaded)> {
        let mut loads =
            fields.map(|field| (field, Self::load(adapter, Slot::Field(object, field), into)));
        loads.find(|&(_, found)| found != Loaded::Atom(atom))
    }
}

/// Every call through it is sound for the same reasons: the heap is alive, each ref is read from its
/// root just before use, and the harness keeps to the kinds, roots and fields that there are.
pub(super) struct Adapter<N: Naming> {
    pub(super) table: Table<N>,
    pub(super) heap: RawHeap,
    /// Whether the heap is from `attach`, and not from `create`.
    is_attached: bool,
}

impl<N: Naming> Adapter<N> {
    pub(super) fn borrowing(heap: RawHeap) -> ManuallyDrop<Self> {
        ManuallyDrop::new(Self { table: *N::table(), heap, is_attached: false })
    }

    fn set_pin(&self, object: Root, is_pinned: bool) {
        // SAFETY: see the struct.
        unsafe {
            self.table.extras.pin.expect(DECLARED)(
                self.heap,
                N::object(self, object),
                is_pinned.into(),
            )
        }
    }

    fn size(shape: Shape) -> usize {
        // SAFETY: it takes plain numbers.
        N::table().footprint.map_or(shape.len + 1, |size| unsafe { size(code(shape), shape.len) })
    }
}

impl<N: Naming> Collector for Adapter<N> {
    fn abilities() -> Abilities {
        super::library().abilities.clone()
    }

    fn interface() -> Interface {
        Interface::C
    }

    fn new(capacity: usize, roots: usize) -> Self {
        Self::try_new(capacity, roots).expect("nothing was refused")
    }

    fn try_new(capacity: usize, roots: usize) -> Option<Self> {
        let table = *N::table();
        inside::publish_settings(super::library().abilities.inside.settings.len());
        // SAFETY: a worker runs one case at a time, and is replaced if it leaves a heap behind.
        let heap = unsafe { (table.create)(capacity, roots) };
        assert!(
            !heap.is_null() || host::has_given_up(),
            "create({capacity}, {roots}) returned null"
        );
        HEAP.store(heap, Relaxed);
        (!heap.is_null()).then(|| Self { table, heap, is_attached: false })
    }

    fn allocate_form(
        &mut self,
        Root(into): Root,
        form: usize,
        len: usize,
        _: Token,
    ) -> Result<(), Full> {
        // SAFETY: see the struct.
        let is_made =
            unsafe { self.table.inside.alloc_form.expect(DECLARED)(self.heap, into, form, len) };
        (is_made != 0).then_some(()).ok_or(Full)
    }

    fn on_death(&mut self, Root(object): Root, id: u64, Root(dying): Root) {
        // SAFETY: see the struct.
        unsafe { self.table.inside.on_death.expect(DECLARED)(self.heap, object, id, dying) }
    }

    fn footprint(kind: Kind, len: usize) -> usize {
        Self::size(Shape::strong(kind, len))
    }

    fn weak_footprint(strength: Strength, len: usize) -> usize {
        Self::size(Shape { kind: Kind::Chunk, strength, len })
    }

    fn allocate(&mut self, into: Root, kind: Kind, len: usize, _: Token) -> Result<(), Full> {
        N::allocate(self, into, Shape::strong(kind, len))
    }

    fn allocate_weak(&mut self, into: Root, len: usize, _: Token) -> Result<(), Full> {
        N::allocate(self, into, Shape { kind: Kind::Chunk, strength: Strength::Weak, len })
    }

    fn allocate_ephemeron(&mut self, into: Root, _: Token) -> Result<(), Full> {
        N::allocate(self, into, Shape { kind: Kind::Chunk, strength: Strength::Ephemeron, len: 2 })
    }

    fn load(&mut self, from: Slot, into: Root) -> Loaded {
        N::load(self, from, into)
    }

    fn first_unlike(
        &mut self,
        atom: i64,
        object: Root,
        fields: Range<usize>,
        into: Root,
    ) -> Option<(usize, Loaded)> {
        N::first_unlike(self, atom, object, fields, into)
    }

    fn strength(&mut self, object: Root) -> Option<Strength> {
        Some(N::shape(self, object).strength)
    }

    fn store(&mut self, to: Slot, value: Stored) {
        N::store(self, to, value);
    }

    fn collect(&mut self) {
        // SAFETY: see the struct.
        unsafe { (self.table.collect)(self.heap) }
    }

    fn observe(&mut self, observer: Observer) {
        observer::report_to(observer);
    }

    fn used(&mut self) -> usize {
        // SAFETY: see the struct.
        unsafe { self.table.used.expect(DECLARED)(self.heap) }
    }

    fn minor(&mut self) {
        // SAFETY: see the struct.
        unsafe { self.table.extras.minor.expect(DECLARED)(self.heap) }
    }

    fn step(&mut self, amount: usize) {
        // SAFETY: see the struct.
        unsafe { self.table.extras.step.expect(DECLARED)(self.heap, amount) }
    }

    fn act(&mut self, action: usize, object: Option<Root>) {
        let object = object.map_or(N::NO_OBJECT, |object| N::object(self, object));
        // SAFETY: see the struct.
        unsafe { self.table.extras.act.expect(DECLARED)(self.heap, action, object) }
    }

    fn copy_fields(
        &mut self,
        to: Root,
        to_field: usize,
        from: Root,
        from_field: usize,
        count: usize,
    ) {
        N::copy(self, (to, to_field), (from, from_field), count);
    }

    fn pin(&mut self, object: Root) {
        self.set_pin(object, true);
    }

    fn unpin(&mut self, object: Root) {
        self.set_pin(object, false);
    }

    fn set_ephemeron(&mut self, ephemeron: Root, key: Root, value: Stored) {
        let [ephemeron, key] = [ephemeron, key].map(|root| N::object(self, root));
        let value = N::value(self, value);
        // SAFETY: see the struct.
        unsafe {
            self.table.extras.set_ephemeron.expect(DECLARED)(self.heap, ephemeron, key, value)
        }
    }

    fn add_finalizer(&mut self, object: Root, id: u64) {
        // SAFETY: see the struct.
        unsafe {
            self.table.extras.finalize.expect(DECLARED)(self.heap, N::object(self, object), id)
        }
    }

    fn next_finalized(&mut self, into: Root) -> Option<(u64, Loaded)> {
        N::next_finalized(self, into)
    }

    fn attacher(&mut self) -> Option<Attacher> {
        let attach = self.table.inside.attach?;
        Some(Box::new(move |roots| {
            // SAFETY: the first heap outlives the other threads.
            let heap = unsafe { attach(HEAP.load(Relaxed), roots) };
            assert!(!heap.is_null(), "attach returned null");
            Box::new(Self { table: *N::table(), heap, is_attached: true })
        }))
    }

    fn safepoint(&mut self) {
        if let Some(safepoint) = self.table.inside.safepoint {
            // SAFETY: see the struct.
            unsafe { safepoint(self.heap) }
        }
    }

    fn blocking(&mut self, mut wait: &mut dyn FnMut()) {
        unsafe extern "C" fn call(wait: *mut c_void) {
            // SAFETY: the library passes on the pointer that it got below, during that call.
            unsafe { (*wait.cast::<&mut dyn FnMut()>())() }
        }
        let Some(blocking) = self.table.inside.blocking else { return wait() };
        // SAFETY: see the struct.
        unsafe { blocking(self.heap, call, (&raw mut wait).cast()) }
    }

    fn detach_blocked(self: Box<Self>, wait: &mut dyn FnMut()) {
        let mut blocked = Self::borrowing(self.heap);
        let mut own = Some(self);
        blocked.blocking(&mut || {
            wait();
            drop(own.take());
        });
    }

    fn address(&mut self, Root(object): Root, field: Option<usize>) -> Option<usize> {
        // SAFETY: see the struct.
        let word = unsafe {
            self.table.inside.address.expect(DECLARED)(self.heap, object, field.unwrap_or(NONE))
        };
        (word != 0).then_some(word)
    }

    fn adopt(&mut self, Root(into): Root, word: usize, field: Option<usize>) {
        // SAFETY: see the struct. The word is from `address`, and has been on the stack since.
        unsafe {
            self.table.inside.adopt.expect(DECLARED)(self.heap, into, word, field.unwrap_or(NONE))
        }
    }
}

impl<N: Naming> Drop for Adapter<N> {
    fn drop(&mut self) {
        if !self.is_attached {
            HEAP.store(std::ptr::null_mut(), Relaxed);
        }
        if let Some(end) =
            if self.is_attached { self.table.inside.detach } else { self.table.destroy }
        {
            // SAFETY: the heap is alive, and is not used again.
            unsafe { end(self.heap) }
        }
    }
}
