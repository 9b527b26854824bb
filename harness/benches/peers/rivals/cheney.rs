//! Cheney's copying collector.

use super::{BLOCK, Outcome, SCAN_AHEAD, Side, prefetch};
use crate::cell;

/// Copies breadth-first into `side.to_space`.
///
/// # Safety
/// As for [`super::lisp2()`].
pub unsafe fn cheney(memory: &mut [u64], cells: usize, side: &mut Side) -> Outcome {
    let (from_space, to_space) = (memory.as_mut_ptr(), side.to_space.as_mut_ptr());
    // SAFETY: the caller's promise, and to-space is as large as the heap.
    unsafe {
        *to_space = *from_space;
        let (mut slot, mut slots, mut next, mut free) =
            (to_space, 1, to_space.add(1), to_space.add(1));
        loop {
            for slot in
                (0..slots).map(|index| slot.add(index)).filter(|&slot| cell::is_pointer(*slot))
            {
                let object = from_space.with_addr(cell::target(*slot));
                if !cell::is_pointer(*object) {
                    prefetch(object.wrapping_add(SCAN_AHEAD));
                    let span = cell::span(*object);
                    if span <= BLOCK {
                        object.copy_to_nonoverlapping(free, BLOCK)
                    } else {
                        object.copy_to_nonoverlapping(free, span)
                    }
                    (*object, free) = (cell::pointer(free), free.add(span));
                }
                *slot = *object;
            }
            if next == free {
                return Outcome {
                    free: free.offset_from_unsigned(to_space),
                    extra_bytes: cells * size_of::<u64>(),
                };
            }
            (slot, slots, next) = (next.add(1), cell::slots(*next), next.add(cell::span(*next)));
        }
    }
}
