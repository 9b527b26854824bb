//! The heap's memory, and what holds of it between the phases.
//!
//! ```text
//! | roots | chunks ... | free space | sentinel | pairs ... |
//! ^base   ^chunks      ^free        ^limit     ^pairs      ^end
//! ```

use core::cell::Cell as Shared;
use core::marker::PhantomData;

use super::cell::Cell;
use super::width::HAS_ADDRESSES;
use crate::{Algorithm, Observer, Rule};

/// Where a cell is. Arithmetic on it is safe; only access needs a reason.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub(crate) struct Address(pub(crate) *mut Cell);

impl Address {
    #[inline]
    pub(crate) fn plus(self, cells: usize) -> Self {
        Self(self.0.wrapping_add(cells))
    }

    #[inline]
    pub(crate) fn minus(self, cells: usize) -> Self {
        Self(self.0.wrapping_sub(cells))
    }

    #[inline]
    pub(crate) fn cells_from(self, lower: Self) -> usize {
        (self.0.addr() - lower.0.addr()) / size_of::<Cell>()
    }

    /// Huge if `other` is the higher.
    #[inline]
    pub(crate) fn wrapping_cells_from(self, other: Self) -> usize {
        self.0.addr().wrapping_sub(other.0.addr()) / size_of::<Cell>()
    }

    /// # Safety
    /// `self` is a cell of a live arena.
    #[inline]
    pub(crate) unsafe fn read(self) -> Cell {
        // SAFETY: the caller's promise.
        unsafe { self.0.read() }
    }

    /// # Safety
    /// `self` is a cell of a live arena, and the caller upholds the invariant of the next stage.
    #[inline]
    pub(crate) unsafe fn write(self, cell: Cell) {
        // SAFETY: the caller's promise.
        unsafe { self.0.write(cell) }
    }

    /// Writes a slot and keeps its mark, which may be that of a pair. Returns what it held.
    ///
    /// # Safety
    /// As for [`Address::write`].
    #[inline]
    pub(crate) unsafe fn replace(self, cell: Cell) -> Cell {
        // SAFETY: the caller's promise.
        unsafe {
            let old = self.read();
            self.write(cell.with_mark_of(old));
            old
        }
    }

    /// As [`Address::replace`], but does not read a slot that cannot hold a mark.
    ///
    /// # Safety
    /// As for [`Address::write`].
    #[inline(always)]
    pub(crate) unsafe fn store<A: Algorithm>(self, cell: Cell) {
        // SAFETY: the caller's promise.
        unsafe { if A::HAS_PAIRS { _ = self.replace(cell) } else { self.write(cell.unmarked()) } }
    }
}

/// The fixed boundaries of a heap.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Regions {
    pub(crate) base: Address,
    pub(crate) chunks: Address,
    pub(crate) pairs: Address,
    pub(crate) end: Address,
    pub(crate) max_size: usize,
}

impl Regions {
    /// The highest free pointer. The cell there is kept for the sentinel.
    #[inline]
    pub(crate) fn limit(self) -> Address {
        self.pairs.minus(1)
    }

    #[inline]
    pub(crate) fn index(self, address: Address) -> usize {
        address.cells_from(self.base)
    }

    #[inline]
    pub(crate) fn pointer(self, target: Address) -> Cell {
        Cell::pointer(if HAS_ADDRESSES { target.0.addr() } else { self.index(target) })
    }

    #[inline]
    pub(crate) fn target(self, pointer: Cell) -> Address {
        if HAS_ADDRESSES {
            Address(self.base.0.with_addr(pointer.place()))
        } else {
            self.base.plus(pointer.place())
        }
    }

    #[inline]
    pub(crate) fn linked_slot(self, link: Cell) -> Address {
        self.base.plus(link.linked_slot())
    }

    #[inline]
    pub(crate) fn is_in_pair(self, address: Address) -> bool {
        address >= self.pairs
    }

    #[inline]
    pub(crate) fn starts_pair(self, address: Address) -> bool {
        self.is_in_pair(address) && address.cells_from(self.pairs).is_multiple_of(2)
    }

    #[inline]
    pub(crate) fn pair_count(self) -> usize {
        self.end.cells_from(self.pairs) / 2
    }

    pub(crate) fn report(self, observer: &mut impl Observer, rule: Rule, at: Address) {
        observer.fired(rule, self.index(at));
    }

    /// # Safety
    /// `slot` is a live slot that points to `chunk`, or has lent that pointer to the marker.
    #[inline]
    pub(crate) unsafe fn thread(self, slot: Address, chunk: Address) {
        // SAFETY: both are cells of the arena, and this is the threading that `Threaded` asks for.
        unsafe {
            slot.replace(chunk.read());
            chunk.write(Cell::link(self.index(slot)));
        }
    }
}

/// A heap at `Stage`. Each phase takes one stage by value and returns the next, so the stage's
/// invariant is the reason that the phase's accesses are sound.
#[derive(Debug)]
pub(crate) struct Arena<Stage> {
    pub(crate) regions: Regions,
    pub(crate) free: Shared<Address>,
    pub(crate) free_pair: Shared<Option<Address>>,
    /// In a collection, the chunks below this are *settled*: they are live or dead wood, and stay where they are.
    /// They are unmarked, and no slot is threaded to them. What a stage says of chunks holds from here on.
    pub(crate) settled: Address,
    /// The chunks below this did not move in the last collection, if there has been one.
    pub(crate) unmoved: Option<Address>,
    /// The cells of dead wood that a collection may leave, and that the latest one has.
    pub(crate) allowance: usize,
    pub(crate) dead_wood: usize,
    /// The span of the longest chunk that has been refused since the last collection.
    pub(crate) refused: Shared<usize>,
    stage: PhantomData<Stage>,
}

/// Chunks and dead wood tile `chunks..free`. Roots, regular bodies and pairs hold atoms and pointers to chunks
/// or allocated pairs. The first cell of a free pair points to the next one. Nothing is marked.
#[derive(Debug)]
pub(crate) enum Idle {}

/// As [`Idle`], but every root and live slot that pointed to a chunk is on that chunk's thread,
/// and live pairs are marked.
#[derive(Debug)]
pub(crate) enum Threaded {}

/// Marked chunks and unmarked stretches tile `chunks..free`. Roots and live slots hold the
/// addresses that their targets will have. Live pairs are marked.
#[derive(Debug)]
pub(crate) enum Forwarded {}

/// As [`Forwarded`], but the pairs are as in [`Idle`].
#[derive(Debug)]
pub(crate) enum Sliding {}

// SAFETY: an arena is the only way to its memory, and references into it borrow the arena.
unsafe impl<Stage> Send for Arena<Stage> {}

impl<Stage> Arena<Stage> {
    /// # Safety
    /// The memory of `regions` is valid and holds no chunks, and the invariant of `Stage` holds.
    pub(crate) unsafe fn empty(regions: Regions, allowance: usize) -> Self {
        let free = Shared::new(regions.chunks);
        Self {
            regions,
            free,
            free_pair: Shared::new(None),
            settled: regions.chunks,
            unmoved: None,
            allowance,
            dead_wood: 0,
            refused: Shared::new(0),
            stage: PhantomData,
        }
    }

    /// # Safety
    /// The invariant of `Next` holds, and `self` is not used again.
    pub(crate) unsafe fn advance<Next>(&self) -> Arena<Next> {
        let (free, free_pair) = (self.free.clone(), self.free_pair.clone());
        let Self { regions, settled, unmoved, allowance, dead_wood, .. } = *self;
        let refused = self.refused.clone();
        Arena {
            regions,
            free,
            free_pair,
            settled,
            unmoved,
            allowance,
            dead_wood,
            refused,
            stage: PhantomData,
        }
    }

    pub(crate) fn free_pointer(&self) -> usize {
        self.regions.index(self.free.get())
    }

    pub(crate) fn first_free_pair(&self) -> Option<usize> {
        self.free_pair.get().map(|pair| pair.cells_from(self.regions.pairs) / 2)
    }

    /// Writes the sentinel and returns the free pointer.
    pub(crate) fn place_sentinel(&self) -> Address {
        // SAFETY: `free` is at most `limit`, and no stage gives that cell a meaning.
        unsafe { self.free.get().write(Cell::SENTINEL) };
        self.free.get()
    }
}
