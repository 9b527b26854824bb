//! A heap between collections: creation, allocation and roots.

use core::marker::PhantomData;
use core::ptr::NonNull;

use super::arena::{Address, Arena, Idle, Regions};
use super::cell::{Body, Cell, LINK_CELLS};
use super::value::Slots;
use super::width::{MAX_SIZE, Word};
use super::{Chunk, Pair, Raw, Value, plain};
use crate::{Algorithm, Config, Error, Form, Jsw};

/// A garbage-collected heap in borrowed memory. It collects only when told to.
#[derive(Debug)]
pub struct Heap<'m, A> {
    pub(crate) arena: Arena<Idle>,
    pub(crate) form: Form,
    pub(crate) memory: PhantomData<(&'m mut [Word], A)>,
}

impl<'m, A: Algorithm> Heap<'m, A> {
    /// An empty heap whose roots hold atom 0. What `memory` holds does not matter.
    pub fn new(memory: &'m mut [Word], config: Config) -> Result<Self, Error> {
        // SAFETY: the memory is borrowed exclusively for `'m`.
        unsafe { Self::from_raw(NonNull::from(memory), config) }
    }

    /// As [`Heap::new`], for memory that its owner still wants to read.
    ///
    /// # Safety
    /// `memory` is initialised and valid for reads and writes while the heap is in use. Nothing
    /// else writes to it, nor reads it during a call on the heap.
    pub unsafe fn from_raw(memory: NonNull<[Word]>, config: Config) -> Result<Self, Error> {
        let regions = divide::<A>(memory, config)?;
        // SAFETY: `divide` keeps the regions inside the memory. With the roots and pairs zeroed
        // there are no pointers and no marks, which is `Forwarded` with nothing alive.
        let arena = unsafe {
            regions.base.0.write_bytes(0, config.roots);
            regions.pairs.0.write_bytes(0, config.pairs * 2);
            plain::sweep(Arena::empty(regions, config.dead_wood), &mut ()).advance()
        };
        Ok(Self { arena, form: config.form, memory: PhantomData })
    }

    /// Allocates a chunk of `len` fields that hold atom 0.
    pub fn alloc_chunk(&self, len: usize) -> Result<Chunk<'_>, Error> {
        self.alloc(len, Body::Regular).map(Chunk)
    }

    /// Allocates a chunk of `len` zero words, which the collector never interprets.
    pub fn alloc_raw(&self, len: usize) -> Result<Raw<'_>, Error> {
        self.alloc(len, Body::Raw).map(Raw)
    }

    fn alloc(&self, len: usize, body: Body) -> Result<Slots<'_>, Error> {
        if len > self.arena.regions.max_size {
            return Err(Error::TooLong);
        }
        if len >= self.cells_left() {
            self.arena.refused.update(|longest| longest.max(len + 1));
            return Err(Error::OutOfMemory);
        }
        let chunk = self.arena.free.get();
        self.arena.free.set(chunk.plus(len + 1));
        // SAFETY: the cells lay between `free` and `limit`, and now form a chunk of zeros.
        unsafe {
            chunk.write(Cell::header(len, body));
            chunk.plus(1).0.write_bytes(0, len);
            Ok(Slots::new(&self.arena, chunk.plus(1), len))
        }
    }

    /// What root slot `slot` holds.
    pub fn root(&self, slot: usize) -> Result<Value<'_>, Error> {
        self.roots().get(slot)
    }

    /// Stores `value` in root slot `slot`. What the roots lead to survives a collection.
    pub fn set_root<'h>(&'h self, slot: usize, value: impl Into<Value<'h>>) -> Result<(), Error> {
        self.roots().set(slot, value.into())
    }

    fn roots(&self) -> Slots<'_> {
        let Regions { base, chunks, .. } = self.arena.regions;
        // SAFETY: these are the root slots.
        unsafe { Slots::new(&self.arena, base, chunks.cells_from(base)) }
    }

    /// The index of the next free chunk cell. The roots are the cells from 0.
    pub fn free_pointer(&self) -> usize {
        self.arena.free_pointer()
    }

    /// The cells left for chunks. A chunk takes its length plus one.
    pub fn cells_left(&self) -> usize {
        self.arena.regions.limit().cells_from(self.arena.free.get())
    }

    /// The cells below the free pointer that the latest collection found dead, and left in place. See
    /// [`Config::dead_wood`].
    pub fn dead_wood(&self) -> usize {
        self.arena.dead_wood
    }

    /// The inverse of [`Value::to_bits`].
    ///
    /// # Safety
    /// `bits` came from a value of this heap, and no collection has begun since.
    pub unsafe fn value_from_bits(&self, bits: Word) -> Value<'_> {
        // SAFETY: the caller's promise.
        unsafe { Value::decode(&self.arena, Cell(bits)) }
    }
}

impl Heap<'_, Jsw> {
    /// Allocates a pair. Pairs never move.
    pub fn alloc_pair<'h>(
        &'h self,
        first: impl Into<Value<'h>>,
        second: impl Into<Value<'h>>,
    ) -> Result<Pair<'h>, Error> {
        let arena = &self.arena;
        let (first, second) = (first.into().encode(arena)?, second.into().encode(arena)?);
        let pair = arena.free_pair.get().ok_or(Error::OutOfMemory)?;
        // SAFETY: `pair` heads the free list. It leaves the list and gets values of this heap.
        unsafe {
            let next = pair.replace(first);
            pair.plus(1).write(second);
            arena.free_pair.set(next.is_pointer().then(|| arena.regions.target(next)));
            Ok(Pair(Slots::new(arena, pair, 2)))
        }
    }

    /// The number of the pair that heads the free list, or `None` if all are in use.
    pub fn free_pair(&self) -> Option<usize> {
        self.arena.first_free_pair()
    }
}

fn divide<A: Algorithm>(memory: NonNull<[Word]>, config: Config) -> Result<Regions, Error> {
    if config.pairs != 0 && !A::HAS_PAIRS {
        return Err(Error::NoPairs);
    }
    if memory.len() < config.cells_for(0) {
        return Err(Error::MemoryTooSmall);
    }
    if memory.len() > LINK_CELLS {
        return Err(Error::MemoryTooLarge);
    }
    let base = Address(memory.as_ptr().cast());
    let end = base.plus(memory.len());
    let (chunks, pairs) = (base.plus(config.roots), end.minus(config.pairs * 2));
    Ok(Regions { base, chunks, pairs, end, max_size: config.max_size.min(MAX_SIZE) })
}
