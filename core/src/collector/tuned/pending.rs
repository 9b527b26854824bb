//! The edges that a marker has yet to follow.

use core::mem::MaybeUninit;

use super::super::cell::WAITING_CELLS;
use super::super::plain;
use super::backlog::Backlog;
use super::edge::{Edge, Marking};
use super::overflow::Overflow;
use crate::{Algorithm, Limits, Observer, Rule};

pub(super) type Entries<'a> = &'a mut [MaybeUninit<Edge>];

/// A stack, and what takes the edges that it has no room for. That is borrowed, so that the depth is no
/// part of anything that a call may change, and can stay in a register.
pub(super) struct Pending<'a, 's> {
    entries: Entries<'a>,
    depth: usize,
    overflow: &'a mut Spill<'s>,
}

/// What takes the edges that the stack has no room for.
pub(super) enum Spill<'s> {
    /// Each waits in its own slot.
    Edges(Overflow),
    /// Each is followed soon, and its target waits.
    Chunks(&'s mut Backlog),
    /// The plain marker follows each at once.
    Plain,
}

/// Whether the heap is small enough for an edge to wait in its slot.
pub(super) fn can_edges_wait(Marking { heap, .. }: Marking, limits: Limits) -> bool {
    heap.index(heap.end) <= limits.heap.min(WAITING_CELLS)
}

impl<'a, 's> Pending<'a, 's> {
    #[inline(always)]
    pub(super) fn new(entries: Entries<'a>, overflow: &'a mut Spill<'s>) -> Self {
        Self { entries, depth: 0, overflow }
    }

    /// An argument of this size lives in memory, and a copy of it can live in registers.
    #[inline(always)]
    pub(super) fn into_local(self) -> Self {
        Self::new(self.entries, self.overflow)
    }

    #[inline(always)]
    pub(super) fn has_room(&self) -> bool {
        self.depth < self.entries.len()
    }

    /// Whether an edge for which there is no room will still come back from [`Pending::pop`].
    #[inline(always)]
    pub(super) fn can_overflow(&self) -> bool {
        matches!(self.overflow, Spill::Edges(_))
    }

    #[inline(always)]
    pub(super) fn push<A: Algorithm>(
        &mut self,
        edge: Edge,
        marking: &Marking,
        observer: &mut impl Observer,
    ) {
        if let Some(entry) = self.entries.get_mut(self.depth) {
            entry.write(edge);
            self.depth += 1;
        } else {
            spill::<A>(self.overflow, edge, marking, observer);
        }
    }

    /// It does not branch on `is_wanted`.
    ///
    /// # Safety
    /// There is room.
    #[inline(always)]
    pub(super) unsafe fn push_if(&mut self, is_wanted: bool, edge: Edge) {
        // SAFETY: the caller's promise.
        unsafe { self.entries.get_unchecked_mut(self.depth) }.write(edge);
        self.depth += usize::from(is_wanted);
    }

    #[inline(always)]
    pub(super) fn pop(&mut self) -> Option<Edge> {
        let Some(top) = self.depth.checked_sub(1) else {
            return match self.overflow {
                Spill::Edges(overflow) => overflow.pop(),
                Spill::Chunks(backlog) => backlog.pop(),
                Spill::Plain => None,
            };
        };
        self.depth = top;
        // SAFETY: every entry below the old depth has been written.
        Some(unsafe { self.entries.get_unchecked(top).assume_init() })
    }
}

#[cold]
#[inline(never)]
fn spill<A: Algorithm>(
    overflow: &mut Spill,
    edge: Edge,
    marking: &Marking,
    observer: &mut impl Observer,
) {
    let Marking { heap, guess, .. } = *marking;
    // SAFETY: edges wait only in a heap that is small enough, and this one has not been followed.
    unsafe {
        match overflow {
            Spill::Edges(overflow) => {
                heap.report(observer, Rule::TunedOverflow, edge.slot);
                overflow.push(edge);
            }
            Spill::Chunks(backlog) => backlog.push::<A>(edge, *marking, observer),
            Spill::Plain => {
                heap.report(observer, Rule::TunedHeapLimit, edge.slot);
                plain::mark_from(heap, edge.slot, guess, observer);
            }
        }
    }
}
