//! `gcdiff_collector`, which names objects by ref. gcdiff keeps each in a root all the same.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::ops::Range;

use super::adapter::{Adapter, Extras, Naming, Table};
use super::declaration::{DECLARED, Declaration, Options, RawHeap, abi_of, code, required, shape};
use super::{Tables, library};
use crate::subject::{Full, Loaded, Root, Shape, Slot, Stored};

type Ref = u64;

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(super) struct Value {
    reference: Ref,
    atom: i64,
}

required!(NullableFunctions, ByRef {
    create: fn(usize, usize) -> RawHeap,
    destroy: fn(RawHeap),
    footprint: fn(u32, usize) -> usize,
    alloc: fn(RawHeap, u32, usize) -> Ref,
    kind: fn(RawHeap, Ref) -> u32,
    len: fn(RawHeap, Ref) -> usize,
    get: fn(RawHeap, Ref, usize) -> Value,
    set: fn(RawHeap, Ref, usize, Value),
    get_root: fn(RawHeap, usize) -> Value,
    set_root: fn(RawHeap, usize, Value),
    collect: fn(RawHeap),
});

/// The whole table of ABI 1.
#[repr(C)]
struct FirstTable {
    declaration: Declaration,
    functions: NullableFunctions,
    used: Option<unsafe extern "C" fn(RawHeap) -> usize>,
}

pub(super) const ENTRY: &str = "gcdiff_entry";

/// # Safety
/// `table` must be null, or point to a `gcdiff_collector` of the ABI that it states.
pub(super) unsafe fn open(table: *const Declaration) -> Result<(Tables, Options), String> {
    let first = table.cast::<FirstTable>();
    // SAFETY: the caller's promise. The table is read only as far as its version goes, and zeros
    // are extras that are all absent.
    let (FirstTable { functions, used, .. }, extras) = unsafe {
        let extras: Extras<ByRef> = match abi_of(table, ENTRY, 1)? {
            1 => std::mem::zeroed(),
            _ => *first.add(1).cast(),
        };
        (&*first, extras)
    };
    let naming @ ByRef { create, destroy, collect, footprint, .. } = functions.present()?;
    let options = Options {
        used: used.is_some(),
        copy: extras.copy.is_some(),
        finalized: extras.finalized.is_some(),
        ..extras.options()
    };
    let table = Table {
        inside: Default::default(),
        create,
        destroy: Some(destroy),
        collect,
        footprint: Some(footprint),
        used: *used,
        naming,
        extras,
    };
    Ok((Tables::ByRef(table), options))
}

impl Adapter<ByRef> {
    #[inline]
    fn root(&self, Root(slot): Root) -> Value {
        // SAFETY: see the struct.
        unsafe { (self.table.naming.get_root)(self.heap, slot) }
    }

    #[inline]
    fn set_root(&self, Root(slot): Root, value: Value) {
        // SAFETY: see the struct.
        unsafe { (self.table.naming.set_root)(self.heap, slot, value) }
    }

    #[inline]
    fn field(&self, object: Ref, field: usize) -> Value {
        // SAFETY: see the struct.
        unsafe { (self.table.naming.get)(self.heap, object, field) }
    }

    #[inline]
    fn shape_of(&self, object: Ref) -> Shape {
        let ByRef { kind, len, .. } = self.table.naming;
        // SAFETY: see the struct.
        unsafe { shape(kind(self.heap, object), len(self.heap, object)) }
    }

    #[inline]
    fn loaded(&self, value: Value, into: Root) -> Loaded {
        if value.reference == 0 {
            return Loaded::Atom(value.atom);
        }
        self.set_root(into, value);
        let Shape { kind, len, .. } = self.shape_of(value.reference);
        Loaded::Object { identity: value.reference, kind, len }
    }
}

impl Naming for ByRef {
    type Object = Ref;
    type Value = Value;
    type CopyFunction = Option<unsafe extern "C" fn(RawHeap, Ref, usize, Ref, usize, usize)>;
    type FinalizedFunction = Option<unsafe extern "C" fn(RawHeap, *mut u64, *mut Value) -> c_int>;
    const NO_OBJECT: Ref = 0;

    fn table() -> &'static Table<Self> {
        let Tables::ByRef(table) = &library().table else {
            unreachable!("the subject follows the table")
        };
        table
    }

    fn object(adapter: &Adapter<Self>, root: Root) -> Ref {
        adapter.root(root).reference
    }

    fn value(adapter: &Adapter<Self>, value: Stored) -> Value {
        match value {
            Stored::Atom(atom) => Value { reference: 0, atom },
            Stored::Object(root) => adapter.root(root),
        }
    }

    fn allocate(adapter: &Adapter<Self>, into: Root, shape: Shape) -> Result<(), Full> {
        // SAFETY: see `Adapter`.
        let reference =
            unsafe { (adapter.table.naming.alloc)(adapter.heap, code(shape), shape.len) };
        (reference != 0).then(|| adapter.set_root(into, Value { reference, atom: 0 })).ok_or(Full)
    }

    fn load(adapter: &Adapter<Self>, from: Slot, into: Root) -> Loaded {
        let value = match from {
            Slot::Root(root) => adapter.root(root),
            Slot::Field(object, field) => adapter.field(Self::object(adapter, object), field),
        };
        adapter.loaded(value, into)
    }

    fn first_unlike(
        adapter: &Adapter<Self>,
        atom: i64,
        object: Root,
        fields: Range<usize>,
        into: Root,
    ) -> Option<(usize, Loaded)> {
        let object = Self::object(adapter, object);
        let mut values = fields.map(|field| (field, adapter.field(object, field)));
        let (field, value) =
            values.find(|(_, value)| (value.reference, value.atom) != (0, atom))?;
        Some((field, adapter.loaded(value, into)))
    }

    fn store(adapter: &Adapter<Self>, to: Slot, value: Stored) {
        let value = Self::value(adapter, value);
        match to {
            Slot::Root(root) => adapter.set_root(root, value),
            // SAFETY: see `Adapter`.
            Slot::Field(object, field) => unsafe {
                (adapter.table.naming.set)(
                    adapter.heap,
                    Self::object(adapter, object),
                    field,
                    value,
                )
            },
        }
    }

    fn shape(adapter: &Adapter<Self>, object: Root) -> Shape {
        adapter.shape_of(Self::object(adapter, object))
    }

    fn copy(
        adapter: &Adapter<Self>,
        (to, to_field): (Root, usize),
        (from, from_field): (Root, usize),
        count: usize,
    ) {
        let [to, from] = [to, from].map(|root| Self::object(adapter, root));
        // SAFETY: see `Adapter`.
        unsafe {
            adapter.table.extras.copy.expect(DECLARED)(
                adapter.heap,
                to,
                to_field,
                from,
                from_field,
                count,
            )
        }
    }

    fn next_finalized(adapter: &Adapter<Self>, into: Root) -> Option<(u64, Loaded)> {
        let mut id = 0;
        let mut saved = Value::default();
        // SAFETY: see `Adapter`. Both pointers are valid for writes.
        let has_one = unsafe {
            adapter.table.extras.finalized.expect(DECLARED)(adapter.heap, &mut id, &mut saved)
        };
        (has_one != 0).then(|| (id, adapter.loaded(saved, into)))
    }
}
