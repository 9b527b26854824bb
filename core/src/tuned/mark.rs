//! Depth-first marking that does not wait for the cache. An edge whose target is probably there is
//! followed at once. Any other waits in a ring while its target is prefetched.

use core::mem::MaybeUninit;

use super::edge::{Edge, Grey};
use super::overflow::Overflow;
use super::prefetch::{SHORT_STEP, prefetch_after_leap, prefetch_ahead, prefetch_object};
use super::ring::Ring;
use crate::arena::{Arena, Idle, Threaded};
use crate::config::RING;
use crate::{Algorithm, Limits, Observer, Rule};

const STACK: usize = RING * RING;

pub(crate) fn mark<A: Algorithm>(
    arena: Arena<Idle>,
    limits: Limits,
    observer: &mut impl Observer,
) -> Arena<Threaded> {
    let cells = arena.regions.index(arena.regions.end);
    assert!(cells <= limits.heap, "a heap past the limit is for the plain marker");
    if cells <= limits.cache {
        trace::<A, true>(arena, limits, observer)
    } else {
        trace::<A, false>(arena, limits, observer)
    }
}

/// Not inlined, so that the stack holds one copy of its arrays.
#[inline(never)]
fn trace<A: Algorithm, const IS_CACHED: bool>(
    arena: Arena<Idle>,
    limits: Limits,
    observer: &mut impl Observer,
) -> Arena<Threaded> {
    let heap = arena.regions;
    let (mut stack, mut depth, room) =
        ([MaybeUninit::<Edge>::uninit(); STACK], 0, (limits.ring * limits.ring).min(STACK));
    let (mut overflow, mut entries) = (Overflow::new(heap), [Edge { slot: heap.base }; RING]);
    let mut far = Ring::new(&mut entries, limits.ring);
    let short_step = limits.near().min(SHORT_STEP);
    let mut grey = Grey::roots::<A>(&arena);
    loop {
        let scanned = grey.first;
        grey.for_each_edge(|edge| {
            if IS_CACHED && edge.is_target_marked(heap) {
                edge.follow::<A>(heap, limits.length, observer);
            } else if depth < room {
                stack[depth].write(edge);
                depth += 1;
            } else {
                heap.report(observer, Rule::TunedOverflow, edge.slot);
                overflow.push(edge);
            }
        });
        grey = loop {
            let edge = if depth > 0 {
                depth -= 1;
                // SAFETY: every entry below the old depth has been written.
                unsafe { stack[depth % STACK].assume_init() }
            } else if let Some(edge) = overflow.pop() {
                edge
            } else if let Some(oldest) = far.pop() {
                let Some(grey) = oldest.follow::<A>(heap, limits.length, observer) else {
                    continue;
                };
                break grey;
            } else {
                // SAFETY: no edge is left, so every slot that the roots lead to was followed.
                return unsafe { arena.advance() };
            };
            let target = edge.target(heap);
            let distance = target.wrapping_cells_from(scanned);
            // The common case has a copy of `follow` to itself, which keeps its path short.
            let found = if IS_CACHED || distance < short_step {
                if !IS_CACHED {
                    prefetch_ahead(target);
                }
                edge.follow::<A>(heap, limits.length, observer)
            } else if distance < limits.near() {
                prefetch_after_leap(target, distance);
                edge.follow::<A>(heap, limits.length, observer)
            } else {
                heap.report(observer, Rule::TunedFarEdge, edge.slot);
                prefetch_object(target);
                let Some(oldest) = far.push(edge) else { continue };
                heap.report(observer, Rule::TunedRingFull, oldest.slot);
                oldest.follow::<A>(heap, limits.length, observer)
            };
            if let Some(grey) = found {
                break grey;
            }
        };
    }
}
