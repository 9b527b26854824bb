//! Marking a heap that is in the cache, and most of which is guessed not to move.
//!
//! Here the time goes to wrong guesses of whether a target is marked. So an edge to an old chunk takes no
//! branch: the mark is always written, and the edge is always stacked, but counts only if the mark is new.
//! Objects are taken off the stack in batches, so that no scan waits for the one before it.

use super::edge::{Grey, Marking};
use super::pending::Pending;
use super::prefetch::{prefetch, prefetch_ahead, prefetch_object};
use crate::{Algorithm, Observer, Rule};

const BATCH: usize = 16;
/// The targets of this many fields are fetched while a chunk waits in a batch, with no branch on its length.
const PREFETCHED_FIELDS: usize = 6;

/// An edge to a chunk below the guess is pending only once that chunk has been marked. `IS_COLD` says that
/// allocation may have pushed those chunks out of the nearest caches.
#[inline(never)]
pub(super) fn trace_old<A: Algorithm, const IS_COLD: bool>(
    roots: Grey,
    pending: Pending,
    marking: Marking,
    observer: &mut impl Observer,
) {
    let (heap, mut pending) = (marking.heap, pending.into_local());
    let (mut batch, mut count) = ([roots; BATCH], 1);
    while count > 0 {
        for grey in &batch[..count] {
            prefetch_ahead(grey.first);
            grey.for_each_edge(heap, |edge, target| {
                // SAFETY: the target is the first cell of a live object.
                let first = unsafe { target.read() };
                let is_old = target < marking.guess;
                if is_old && pending.has_room() {
                    heap.report(observer, Rule::TunedGuess, edge.slot);
                    // SAFETY: a chunk below the guess has its header, and there is room.
                    unsafe {
                        target.write(first.marked());
                        pending.push_if(first.is_unscanned(), edge);
                    }
                } else if first.is_marked() || is_old && pending.can_overflow() {
                    if edge.follow::<A, true>(marking, observer).is_some() {
                        pending.push::<A>(edge, &marking, observer);
                    }
                } else {
                    pending.push::<A>(edge, &marking, observer);
                }
            });
        }
        count = 0;
        while count < BATCH
            && let Some(edge) = pending.pop()
        {
            let target = edge.target(heap);
            if target < marking.guess {
                // SAFETY: it is a regular chunk that has been marked, and this is the edge that did so.
                batch[count] = unsafe { Grey::new(target.plus(1), target.read().size()) };
                prefetch_object(target.plus(4));
                for field in 1..=if IS_COLD { PREFETCHED_FIELDS } else { 0 } {
                    // SAFETY: that is a cell of the chunk. If it is no pointer, the prefetch is merely wasted.
                    prefetch(
                        heap.target(unsafe { target.plus(field.min(batch[count].len)).read() }),
                    );
                }
                count += 1;
            } else if let Some(grey) = edge.follow::<A, false>(marking, observer) {
                batch[count] = grey;
                count += 1;
            }
        }
    }
}
