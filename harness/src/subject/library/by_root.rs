//! `gcdiff_rooted_collector`, which names objects by root, as the harness does.

#![allow(unsafe_code)]

use std::ffi::c_int;

use super::adapter::{Adapter, Extras, Naming, Table};
use super::declaration::{DECLARED, Declaration, Options, RawHeap, abi_of, code, is_null, shape};
use super::inside::InsideTable;
use super::{Tables, library};
use crate::subject::{Full, Inside, Loaded, Root, Shape, Slot, Stored};

pub(super) const NONE: usize = usize::MAX;

#[repr(C)]
pub(super) struct RawSlot {
    root: usize,
    field: usize,
}

#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct RawStored {
    root: usize,
    atom: i64,
}

#[derive(Default)]
#[repr(C)]
pub(super) struct RawLoaded {
    identity: u64,
    atom: i64,
    kind: u32,
    len: usize,
}

impl From<Slot> for RawSlot {
    fn from(slot: Slot) -> Self {
        match slot {
            Slot::Root(Root(root)) => Self { root, field: NONE },
            Slot::Field(Root(root), field) => Self { root, field },
        }
    }
}

impl From<Stored> for RawStored {
    fn from(value: Stored) -> Self {
        match value {
            Stored::Atom(atom) => Self { root: NONE, atom },
            Stored::Object(Root(root)) => Self { root, atom: 0 },
        }
    }
}

impl From<RawLoaded> for Loaded {
    fn from(RawLoaded { identity, atom, kind, len }: RawLoaded) -> Self {
        let Shape { kind, len, .. } = shape(kind, len);
        if identity == 0 { Self::Atom(atom) } else { Self::Object { identity, kind, len } }
    }
}

/// The functions that name objects.
#[derive(Clone, Copy)]
pub(super) struct ByRoot {
    alloc: unsafe extern "C" fn(RawHeap, usize, u32, usize) -> c_int,
    load: unsafe extern "C" fn(RawHeap, RawSlot, usize) -> RawLoaded,
    store: unsafe extern "C" fn(RawHeap, RawSlot, RawStored),
}

/// The whole table of ABI 2.
#[repr(C)]
struct RawTable {
    declaration: Declaration,
    create: Option<unsafe extern "C" fn(usize, usize) -> RawHeap>,
    destroy: Option<unsafe extern "C" fn(RawHeap)>,
    alloc: Option<unsafe extern "C" fn(RawHeap, usize, u32, usize) -> c_int>,
    load: Option<unsafe extern "C" fn(RawHeap, RawSlot, usize) -> RawLoaded>,
    store: Option<unsafe extern "C" fn(RawHeap, RawSlot, RawStored)>,
    collect: Option<unsafe extern "C" fn(RawHeap)>,
    footprint: Option<unsafe extern "C" fn(u32, usize) -> usize>,
    used: Option<unsafe extern "C" fn(RawHeap) -> usize>,
    extras: Extras<ByRoot>,
}

pub(super) const ENTRY: &str = "gcdiff_rooted_entry";

/// # Safety
/// `table` must be null, or point to a `gcdiff_rooted_collector` of the ABI that it states.
pub(super) unsafe fn open(table: *const Declaration) -> Result<(Tables, Options), String> {
    let first = table.cast::<RawTable>();
    // SAFETY: the caller's promise. The table is read only as far as its version goes.
    let (abi, raw, inside, described) = unsafe {
        let abi = abi_of(table, ENTRY, 2)?;
        let inside = InsideTable::read(first.add(1).cast(), abi);
        (abi, &*first, inside, inside.describe()?)
    };
    let &RawTable { destroy, footprint, used, extras, .. } = raw;
    let create = raw.create.ok_or_else(|| is_null("create"))?;
    if abi == 2 && destroy.is_none() {
        return Err(is_null("destroy"));
    }
    let naming = ByRoot {
        alloc: raw.alloc.ok_or_else(|| is_null("alloc"))?,
        load: raw.load.ok_or_else(|| is_null("load"))?,
        store: raw.store.ok_or_else(|| is_null("store"))?,
    };
    let collect = raw.collect.ok_or_else(|| is_null("collect"))?;
    let options = Options {
        used: used.is_some(),
        copy: extras.copy.is_some(),
        finalized: extras.finalized.is_some(),
        blocking: inside.blocking.is_some(),
        inside: Inside { is_single_use: destroy.is_none(), ..described },
        ..extras.options()
    };
    Ok((
        Tables::ByRoot(Table { create, destroy, collect, footprint, used, naming, extras, inside }),
        options,
    ))
}

impl Adapter<ByRoot> {
    #[inline]
    fn read(&self, from: Slot, Root(into): Root) -> RawLoaded {
        // SAFETY: see the struct.
        unsafe { (self.table.naming.load)(self.heap, from.into(), into) }
    }
}

impl Naming for ByRoot {
    type Object = usize;
    type Value = RawStored;
    type CopyFunction = Option<unsafe extern "C" fn(RawHeap, RawSlot, RawSlot, usize)>;
    type FinalizedFunction =
        Option<unsafe extern "C" fn(RawHeap, usize, *mut u64, *mut RawLoaded) -> c_int>;
    const NO_OBJECT: usize = NONE;

    fn table() -> &'static Table<Self> {
        let Tables::ByRoot(table) = &library().table else {
            unreachable!("the subject follows the table")
        };
        table
    }

    fn object(_: &Adapter<Self>, Root(root): Root) -> usize {
        root
    }

    fn value(_: &Adapter<Self>, value: Stored) -> RawStored {
        value.into()
    }

    fn allocate(adapter: &Adapter<Self>, Root(into): Root, shape: Shape) -> Result<(), Full> {
        // SAFETY: see `Adapter`.
        let is_made =
            unsafe { (adapter.table.naming.alloc)(adapter.heap, into, code(shape), shape.len) };
        (is_made != 0).then_some(()).ok_or(Full)
    }

    fn load(adapter: &Adapter<Self>, from: Slot, into: Root) -> Loaded {
        adapter.read(from, into).into()
    }

    fn store(adapter: &Adapter<Self>, to: Slot, value: Stored) {
        // SAFETY: see `Adapter`.
        unsafe { (adapter.table.naming.store)(adapter.heap, to.into(), value.into()) }
    }

    fn shape(adapter: &Adapter<Self>, object: Root) -> Shape {
        let RawLoaded { kind, len, .. } = adapter.read(Slot::Root(object), object);
        shape(kind, len)
    }

    fn copy(adapter: &Adapter<Self>, to: (Root, usize), from: (Root, usize), count: usize) {
        let [to, from] = [to, from].map(|(Root(root), field)| RawSlot { root, field });
        // SAFETY: see `Adapter`.
        unsafe { adapter.table.extras.copy.expect(DECLARED)(adapter.heap, to, from, count) }
    }

    fn next_finalized(adapter: &Adapter<Self>, Root(into): Root) -> Option<(u64, Loaded)> {
        let mut id = 0;
        let mut saved = RawLoaded::default();
        // SAFETY: see `Adapter`. Both pointers are valid for writes.
        let has_one = unsafe {
            adapter.table.extras.finalized.expect(DECLARED)(adapter.heap, into, &mut id, &mut saved)
        };
        (has_one != 0).then(|| (id, saved.into()))
    }
}
