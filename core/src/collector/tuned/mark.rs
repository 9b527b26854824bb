//! Depth-first marking that does not wait for the cache. An edge whose target is probably there is
//! followed at once. Any other waits in a ring while its target is prefetched.

use core::mem::MaybeUninit;

use super::super::arena::{Address, Arena, Idle, Regions, Threaded};
use super::backlog::Backlog;
use super::dead_wood::Allowance;
use super::edge::{Edge, Grey, Marking};
use super::old::trace_old;
use super::overflow::Overflow;
use super::pending::{Entries, Pending, Spill, can_edges_wait};
use super::prefetch::{SHORT_STEP, prefetch_after_leap, prefetch_ahead, prefetch_object};
use super::ring::Ring;
use super::settle::settle;
use crate::config::RING;
use crate::{Algorithm, Limits, Observer, Rule};

const LARGE_STACK: usize = RING * RING;
const SMALL_STACK: usize = 64;

/// Chunks below `guess`, which is the start of a chunk or the free pointer, are taken not to move.
pub(crate) fn mark<A: Algorithm>(
    mut arena: Arena<Idle>,
    guess: Address,
    limits: Limits,
    observer: &mut impl Observer,
) -> Arena<Threaded> {
    let (heap, free, roots) = (arena.regions, arena.free.get(), Grey::roots::<A>(&arena));
    let (marking, room) = (Marking::new(heap, guess, limits.length), limits.ring * limits.ring);
    let is_cached = heap.index(free) + 2 * heap.pair_count() <= limits.cache;
    let mut trace_with = |entries: Entries, mut spill: Spill| {
        let pending = Pending::new(&mut entries[..room], &mut spill);
        match (is_cached, guess != heap.chunks) {
            (true, true) if guess == free => {
                trace_old::<A, false>(roots, pending, marking, observer)
            }
            (true, true) => trace_old::<A, true>(roots, pending, marking, observer),
            (true, false) => trace_cached::<A>(roots, pending, marking, observer),
            (false, true) => {
                trace_prefetching::<A, true>(roots, pending, marking, limits, observer)
            }
            (false, false) => {
                trace_prefetching::<A, false>(roots, pending, marking, limits, observer)
            }
        }
    };
    // In the cache, the plain marker has no misses to wait for.
    let mut trace = |entries: Entries| match (can_edges_wait(marking, limits), is_cached) {
        (true, _) => trace_with(entries, Spill::Edges(Overflow::new(heap))),
        (false, true) => trace_with(entries, Spill::Plain),
        (false, false) => {
            with_backlog(heap, &mut |backlog| trace_with(entries, Spill::Chunks(backlog)))
        }
    };
    if room <= SMALL_STACK {
        with_stack::<SMALL_STACK>(&mut trace)
    } else {
        with_stack::<LARGE_STACK>(&mut trace)
    }
    let needed = arena.refused.get().saturating_sub(heap.limit().cells_from(free));
    let allowance = Allowance { cells: arena.allowance, needed };
    // SAFETY: no edge is left, so every slot that the roots lead to was followed. Settling threads
    // those that a wrong guess left out.
    unsafe {
        (arena.settled, arena.dead_wood) = settle::<A>(marking, free, allowance, observer);
        arena.advance()
    }
}

/// Not inlined, so that only the stack that is used takes room.
#[inline(never)]
fn with_stack<const ENTRIES: usize>(trace: &mut dyn FnMut(Entries)) {
    trace(&mut [MaybeUninit::uninit(); ENTRIES]);
}

#[inline(never)]
fn with_backlog(heap: Regions, trace: &mut dyn FnMut(&mut Backlog)) {
    trace(&mut Backlog::new(heap));
}

/// Reading a target costs little here, so only an edge to an unmarked one is stacked.
#[inline(never)]
fn trace_cached<A: Algorithm>(
    mut grey: Grey,
    pending: Pending,
    marking: Marking,
    observer: &mut impl Observer,
) {
    let mut pending = pending.into_local();
    loop {
        grey.for_each_edge(marking.heap, |edge, target| {
            // SAFETY: the target is the first cell of a live object.
            if unsafe { target.read() }.is_marked() {
                edge.follow::<A, false>(marking, observer);
            } else {
                pending.push::<A>(edge, &marking, observer);
            }
        });
        grey = loop {
            let Some(edge) = pending.pop() else { return };
            if let Some(grey) = edge.follow::<A, false>(marking, observer) {
                break grey;
            }
        };
    }
}

#[inline(never)]
fn trace_prefetching<A: Algorithm, const GUESSES: bool>(
    mut grey: Grey,
    pending: Pending,
    marking: Marking,
    limits: Limits,
    observer: &mut impl Observer,
) {
    let (heap, mut pending) = (marking.heap, pending.into_local());
    let mut waiting = [Edge { slot: heap.base }; RING];
    let mut far = Ring::new(&mut waiting, limits.ring);
    let short_step = limits.near().min(SHORT_STEP);
    loop {
        let scanned = grey.first;
        grey.for_each_edge(heap, |edge, _| pending.push::<A>(edge, &marking, observer));
        grey = loop {
            let Some(edge) = pending.pop() else {
                let Some(oldest) = far.pop() else { return };
                let Some(grey) = oldest.follow::<A, GUESSES>(marking, observer) else { continue };
                break grey;
            };
            let target = edge.target(heap);
            let distance = target.wrapping_cells_from(scanned);
            // The common case has a copy of `follow` to itself, which keeps its path short.
            let found = if distance < short_step {
                prefetch_ahead(target);
                edge.follow::<A, GUESSES>(marking, observer)
            } else if distance < limits.near() {
                prefetch_after_leap(target, distance);
                edge.follow::<A, GUESSES>(marking, observer)
            } else {
                heap.report(observer, Rule::TunedFarEdge, edge.slot);
                prefetch_object(target);
                let Some(oldest) = far.push(edge) else { continue };
                heap.report(observer, Rule::TunedRingFull, oldest.slot);
                oldest.follow::<A, GUESSES>(marking, observer)
            };
            if let Some(grey) = found {
                break grey;
            }
        };
    }
}
