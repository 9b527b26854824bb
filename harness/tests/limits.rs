//! The limits of `jonkers` at their real values, in memory that is reserved and hardly touched.
#![allow(unsafe_code)]

use std::ptr::{self, NonNull};

use jonkers::{Config, Error, Heap, Jonkers, Jsw, MAX_SIZE, Value, narrow};

/// A link names a slot in 40 bits.
const MOST_CELLS: usize = 1 << 40;

/// It is never given back, as it takes only addresses.
fn reserve(cells: usize) -> NonNull<[u64]> {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: it makes a new mapping.
    let start = unsafe {
        libc::mmap(ptr::null_mut(), 8 * cells, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0)
    };
    assert_ne!(start, libc::MAP_FAILED);
    NonNull::slice_from_raw_parts(NonNull::new(start.cast()).unwrap(), cells)
}

#[test]
fn a_heap_has_no_more_cells_than_a_link_can_name() {
    let config = Config::new(1).pairs(1);
    // SAFETY: each mapping is zeroed, and is the heap's alone.
    let [at, past] = [MOST_CELLS, MOST_CELLS + 1]
        .map(|cells| unsafe { Heap::<Jsw>::from_raw(reserve(cells), config) });
    assert_eq!(past.err(), Some(Error::MemoryTooLarge));
    // The pair has the last two cells, and both are threaded to a chunk that moves.
    let mut heap = at.unwrap();
    heap.alloc_raw(1).unwrap();
    let chunk = heap.alloc_chunk(1).unwrap();
    chunk.set(0, 42).unwrap();
    heap.set_root(0, heap.alloc_pair(chunk, chunk).unwrap()).unwrap();
    heap.collect();
    let pair = heap.root(0).unwrap().as_pair().unwrap();
    assert_eq!((pair.first(), heap.free_pointer()), (pair.second(), 3));
    assert_eq!(pair.second().as_chunk().unwrap().get(0), Ok(Value::Atom(42)));
}

/// The longest chunk would take 32 GiB, so its heap is one cell short, and the error tells the two apart.
#[test]
fn a_chunk_has_no_more_fields_than_the_most() {
    let config = Config::new(0).max_size(usize::MAX);
    // SAFETY: as above.
    let heap =
        unsafe { Heap::<Jonkers>::from_raw(reserve(config.cells_for(MAX_SIZE)), config) }.unwrap();
    assert_eq!(MAX_SIZE, (1 << 32) - 1);
    assert_eq!(heap.alloc_raw(MAX_SIZE).err(), Some(Error::OutOfMemory));
    assert_eq!(heap.alloc_raw(MAX_SIZE + 1).err(), Some(Error::TooLong));
    let mut memory = [0; 8];
    let heap = narrow::Heap::<Jonkers>::new(&mut memory, config).unwrap();
    assert_eq!(heap.alloc_chunk((1 << 24) - 1).err(), Some(Error::OutOfMemory));
    assert_eq!(heap.alloc_chunk(1 << 24).err(), Some(Error::TooLong));
}

#[test]
fn an_atom_has_no_more_bits_than_the_most() {
    let (mut wide, mut narrow) = ([0; 2], [0; 2]);
    let wide = Heap::<Jonkers>::new(&mut wide, Config::new(1)).unwrap();
    let narrow = narrow::Heap::<Jonkers>::new(&mut narrow, Config::new(1)).unwrap();
    let fits = [false, true, true, false];
    assert_eq!(
        [-(1 << 60) - 1, -(1 << 60), (1 << 60) - 1, 1i64 << 60]
            .map(|atom| wide.set_root(0, atom).is_ok()),
        fits
    );
    assert_eq!(
        [-(1 << 28) - 1, -(1 << 28), (1 << 28) - 1, 1i32 << 28]
            .map(|atom| narrow.set_root(0, atom).is_ok()),
        fits
    );
}
