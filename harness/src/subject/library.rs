//! Collectors in shared libraries, through include/gcdiff.h. Only workers load one, so what a
//! library does to memory stays in a process that is there to be lost.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_void};
use std::path::Path;
use std::sync::OnceLock;

use gcdiff_naive::Kind;

use super::{Abilities, Collector, Full, Loaded, Root, Slot, Stored, Subject, Token};
use crate::text::excerpt;

const ABI: u32 = 1;
const CHUNK: u32 = 1;
const RAW: u32 = 2;
const PAIR: u32 = 4;
const EXACT: u32 = 1;
const ORDERED: u32 = 2;

type Heap = *mut c_void;
type Ref = u64;

#[derive(Clone, Copy)]
#[repr(C)]
struct Value {
    reference: Ref,
    atom: i64,
}

/// Declares `gcdiff_collector` as C lays it out, and the same functions once they are known to be
/// there.
macro_rules! functions {
    ($($name:ident: fn($($argument:ty),*) $(-> $result:ty)?,)*) => {
        #[repr(C)]
        struct Table {
            abi: u32,
            kinds: u32,
            promises: u32,
            atom_bits: u32,
            max_len: usize,
            name: *const c_char,
            $($name: Option<unsafe extern "C" fn($($argument),*) $(-> $result)?>,)*
            used: Option<unsafe extern "C" fn(Heap) -> usize>,
        }

        #[derive(Clone, Copy)]
        struct Functions {
            $($name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
            used: Option<unsafe extern "C" fn(Heap) -> usize>,
        }

        impl Table {
            /// The error is the name of a function that is null.
            fn functions(&self) -> Result<Functions, &'static str> {
                if self.promises & EXACT != 0 && self.used.is_none() {
                    return Err("used");
                }
                Ok(Functions { $($name: self.$name.ok_or(stringify!($name))?,)* used: self.used })
            }
        }
    };
}

functions! {
    create: fn(usize, usize) -> Heap,
    destroy: fn(Heap),
    footprint: fn(u32, usize) -> usize,
    alloc: fn(Heap, u32, usize) -> Ref,
    kind: fn(Heap, Ref) -> u32,
    len: fn(Heap, Ref) -> usize,
    get: fn(Heap, Ref, usize) -> Value,
    set: fn(Heap, Ref, usize, Value),
    get_root: fn(Heap, usize) -> Value,
    set_root: fn(Heap, usize, Value),
    collect: fn(Heap),
}

struct Library {
    abilities: Abilities,
    functions: Functions,
    _loaded: libloading::Library,
}

static LIBRARY: OnceLock<Library> = OnceLock::new();

fn library() -> &'static Library {
    LIBRARY.get().expect("only `load` makes a subject of the library")
}

/// Loads the one library that this process will test.
pub(crate) fn load(path: &Path) -> Result<Subject, String> {
    if LIBRARY.get().is_none() {
        let opened =
            open(path).map_err(|cause| format!("cannot use {}: {cause}", path.display()))?;
        LIBRARY.get_or_init(|| opened);
    }
    Ok(Subject::of::<Foreign>())
}

fn open(path: &Path) -> Result<Library, String> {
    use libloading::os::unix::{Library as Dynamic, RTLD_LOCAL, RTLD_NOW};
    let with_source = |error: libloading::Error| {
        std::error::Error::source(&error).map_or_else(|| error.to_string(), ToString::to_string)
    };
    path.metadata().map_err(|error| error.to_string())?;
    // SAFETY: the user asked for this code to be run, and says that it implements gcdiff.h. The ABI
    // number comes first in every version of the table, and the rest is read only if it is ours.
    let (loaded, table) = unsafe {
        let loaded: libloading::Library =
            Dynamic::open(Some(path), RTLD_NOW | RTLD_LOCAL).map_err(with_source)?.into();
        let entry = loaded.get::<unsafe extern "C" fn() -> *const Table>("gcdiff_entry");
        let table = entry.map_err(|_| "it does not export the symbol gcdiff_entry")?();
        let abi = *table.cast::<u32>().as_ref().ok_or("gcdiff_entry returned null")?;
        if abi != ABI {
            return Err(format!("its ABI number is {abi}, and this gcdiff has ABI {ABI}"));
        }
        (loaded, &*table)
    };
    let functions = table.functions().map_err(|name| format!("its function `{name}` is null"))?;
    if table.kinds & CHUNK == 0 {
        return Err("its kinds lack GCDIFF_CHUNK, which every collector has".into());
    }
    if table.promises & !(EXACT | ORDERED) != 0 {
        return Err(format!(
            "its promises {:#x} include one that this gcdiff cannot check",
            table.promises
        ));
    }
    // SAFETY: the header asks for a C string.
    let name =
        (!table.name.is_null()).then(|| unsafe { CStr::from_ptr(table.name) }.to_string_lossy());
    let abilities = Abilities {
        raw: table.kinds & RAW != 0,
        pairs: table.kinds & PAIR != 0,
        atom_bits: table.atom_bits,
        max_len: table.max_len,
        exact: table.promises & EXACT != 0,
        free_pointer: table.promises & EXACT != 0,
        ordered: table.promises & ORDERED != 0,
        ..Abilities::new(
            name.filter(|name| !name.is_empty())
                .map_or_else(|| name_of(path), |name| excerpt(&name, 80)),
        )
    };
    abilities.contradiction().map_or(Ok(Library { abilities, functions, _loaded: loaded }), Err)
}

/// What to call a library that has not said.
pub(crate) fn name_of(path: &Path) -> String {
    excerpt(&path.file_stem().unwrap_or_default().to_string_lossy(), 80)
}

fn code(kind: Kind) -> u32 {
    match kind {
        Kind::Chunk => CHUNK,
        Kind::Raw => RAW,
        Kind::Pair => PAIR,
    }
}

/// Reads each ref from its root just before use, and so holds none across `alloc` or `collect`.
struct Foreign {
    call: Functions,
    heap: Heap,
}

impl Foreign {
    fn root(&self, Root(slot): Root) -> Value {
        // SAFETY: the heap is alive, and the harness keeps roots in range.
        unsafe { (self.call.get_root)(self.heap, slot) }
    }

    fn set_root(&self, Root(slot): Root, value: Value) {
        // SAFETY: as in `root`, and a ref in `value` is fresh.
        unsafe { (self.call.set_root)(self.heap, slot, value) }
    }
}

impl Collector for Foreign {
    fn abilities() -> Abilities {
        library().abilities.clone()
    }

    fn new(capacity: usize, roots: usize) -> Self {
        let call = library().functions;
        // SAFETY: a worker runs one case at a time, and is replaced if it leaves a heap behind.
        let heap = unsafe { (call.create)(capacity, roots) };
        assert!(!heap.is_null(), "create({capacity}, {roots}) returned null");
        Self { call, heap }
    }

    fn footprint(kind: Kind, len: usize) -> usize {
        // SAFETY: it takes plain numbers.
        unsafe { (library().functions.footprint)(code(kind), len) }
    }

    fn allocate(&mut self, into: Root, kind: Kind, len: usize, _: Token) -> Result<(), Full> {
        // SAFETY: the heap is alive, and the harness asks only for declared kinds and lengths.
        let reference = unsafe { (self.call.alloc)(self.heap, code(kind), len) };
        (reference != 0).then(|| self.set_root(into, Value { reference, atom: 0 })).ok_or(Full)
    }

    fn load(&mut self, from: Slot, into: Root) -> Loaded {
        let value = match from {
            Slot::Root(root) => self.root(root),
            // SAFETY: the ref is fresh, and the harness keeps fields in range.
            Slot::Field(object, index) => unsafe {
                (self.call.get)(self.heap, self.root(object).reference, index)
            },
        };
        let identity = value.reference;
        if identity == 0 {
            return Loaded::Atom(value.atom);
        }
        self.set_root(into, value);
        // SAFETY: the library gave this ref just now.
        let (kind, len) = unsafe {
            ((self.call.kind)(self.heap, identity), (self.call.len)(self.heap, identity))
        };
        match [Kind::Chunk, Kind::Raw, Kind::Pair].into_iter().find(|&known| code(known) == kind) {
            Some(kind) => Loaded::Object { identity, kind, len },
            // No object is this long, so the walk reports a wrong header.
            None => Loaded::Object { identity, kind: Kind::Chunk, len: usize::MAX },
        }
    }

    fn store(&mut self, to: Slot, value: Stored) {
        let value = match value {
            Stored::Atom(atom) => Value { reference: 0, atom },
            Stored::Object(root) => self.root(root),
        };
        match to {
            Slot::Root(root) => self.set_root(root, value),
            // SAFETY: both refs are fresh, and the harness keeps fields in range.
            Slot::Field(object, index) => unsafe {
                (self.call.set)(self.heap, self.root(object).reference, index, value)
            },
        }
    }

    fn collect(&mut self) {
        // SAFETY: the heap is alive.
        unsafe { (self.call.collect)(self.heap) }
    }

    fn used(&mut self) -> usize {
        // SAFETY: the heap is alive.
        self.call.used.map_or(0, |used| unsafe { used(self.heap) })
    }
}

impl Drop for Foreign {
    fn drop(&mut self) {
        // SAFETY: the heap is alive, and is not used again.
        unsafe { (self.call.destroy)(self.heap) }
    }
}
