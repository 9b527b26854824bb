//! The phases in their order. Each takes the heap by value, so none can be skipped or repeated.

use core::marker::PhantomData;

use super::arena::{Address, Arena, Forwarded, Sliding, Threaded};
use super::width::Word;
use super::{Heap, plain, tuned};
use crate::{Algorithm, Form, Jonkers, Jsw, Limits, Observer};

type Memory<'m, A> = PhantomData<(&'m mut [Word], A)>;

/// A heap whose live objects are marked and threaded.
#[derive(Debug)]
#[must_use = "dropping a heap in mid-collection loses it"]
pub struct Marked<'m, A> {
    arena: Arena<Threaded>,
    form: Form,
    memory: Memory<'m, A>,
}

/// A heap whose live slots hold the addresses that their targets will have.
#[derive(Debug)]
#[must_use = "dropping a heap in mid-collection loses it"]
pub struct Unthreaded<'m, A> {
    arena: Arena<Forwarded>,
    future_free: usize,
    form: Form,
    memory: Memory<'m, A>,
}

/// A [`Jsw`] heap whose pairs are collected, and whose chunks have yet to move.
#[derive(Debug)]
#[must_use = "dropping a heap in mid-collection loses it"]
pub struct Swept<'m> {
    arena: Arena<Sliding>,
    form: Form,
    memory: Memory<'m, Jsw>,
}

impl<'m, A: Algorithm> Heap<'m, A> {
    /// Frees all that the roots do not lead to, and slides the surviving chunks together.
    ///
    /// Its first phase is [`Heap::mark_moving`], so an old part that has not changed costs only its marking.
    pub fn collect(&mut self) {
        // SAFETY: the copy is the only one in use until it replaces `self`. With no observer,
        // nothing in between can unwind.
        let copy = Self { arena: unsafe { self.arena.advance() }, ..*self };
        let Unthreaded { arena, form, .. } = copy.mark_moving(&mut ()).unthread(&mut ());
        *self = compact(plain::sweep(arena, &mut ()), form, &mut ());
    }

    /// Begins a collection that is run phase by phase.
    ///
    /// ```
    /// # use jonkers::{Config, Heap, Jsw};
    /// # let mut memory = [0; 64];
    /// let heap = Heap::<Jsw>::new(&mut memory, Config::new(1).pairs(4))?;
    /// let heap = heap.mark(&mut ()).unthread(&mut ()).sweep(&mut ()).compact(&mut ());
    /// assert_eq!(heap.free_pair(), Some(0));
    /// # Ok::<(), jonkers::Error>(())
    /// ```
    ///
    /// Leaving a phase out does not compile:
    ///
    /// ```compile_fail,E0599
    /// # use jonkers::{Config, Heap, Jsw};
    /// # let mut memory = [0; 64];
    /// # let heap = Heap::<Jsw>::new(&mut memory, Config::new(1).pairs(4)).unwrap();
    /// heap.mark(&mut ()).unthread(&mut ()).compact(&mut ());
    /// ```
    ///
    /// Nor does using the heap in between:
    ///
    /// ```compile_fail,E0382
    /// # use jonkers::{Config, Heap, Jsw};
    /// # let mut memory = [0; 64];
    /// # let heap = Heap::<Jsw>::new(&mut memory, Config::new(1).pairs(4)).unwrap();
    /// let marked = heap.mark(&mut ());
    /// heap.root(0);
    /// ```
    pub fn mark(self, observer: &mut impl Observer) -> Marked<'m, A> {
        let chunks = self.arena.regions.chunks;
        self.mark_above(|_| chunks, observer)
    }

    /// As [`Heap::mark`], but the tuned form leaves alone the chunks below [`Marked::settled`], and the
    /// slots that point to them. Those are all live, and will not move.
    ///
    /// It guesses that what did not move in the last collection is still live. If something there has
    /// died, one more pass over the live slots puts that right.
    pub fn mark_moving(self, observer: &mut impl Observer) -> Marked<'m, A> {
        let (regions, free, unmoved) =
            (self.arena.regions, self.arena.free.get(), self.arena.unmoved);
        // With no collection to go by, it risks the extra pass only on a heap that is in the cache and
        // was built from its root down, as an image that has just been loaded is.
        let is_image = unmoved.is_none() && self.has_root_to_first_chunk();
        let first_guess = |limits: Limits| {
            if is_image && regions.index(free) <= limits.cache { free } else { regions.chunks }
        };
        self.mark_above(|limits| unmoved.unwrap_or(first_guess(limits)), observer)
    }

    fn has_root_to_first_chunk(&self) -> bool {
        let heap = self.arena.regions;
        // SAFETY: these are the root slots.
        let mut roots =
            (0..heap.index(heap.chunks)).map(|slot| unsafe { heap.base.plus(slot).read() });
        roots.any(|root| root.is_pointer() && heap.target(root) == heap.chunks)
    }

    fn mark_above(
        self,
        guess: impl FnOnce(Limits) -> Address,
        observer: &mut impl Observer,
    ) -> Marked<'m, A> {
        let Self { mut arena, form, memory } = self;
        (arena.settled, arena.dead_wood) = (arena.regions.chunks, 0);
        let arena = match form {
            Form::Tuned(limits) => tuned::mark::<A>(arena, guess(limits), limits, observer),
            Form::Plain => plain::mark::<A>(arena, observer),
        };
        Marked { arena, form, memory }
    }
}

impl<'m, A: Algorithm> Marked<'m, A> {
    /// Gives every live slot its target's future address, and merges dead chunks into stretches.
    pub fn unthread(self, observer: &mut impl Observer) -> Unthreaded<'m, A> {
        let Self { arena, form, memory } = self;
        let (arena, future_free) = match form {
            Form::Tuned(limits) => tuned::unthread::<A>(arena, limits, observer),
            Form::Plain => plain::unthread(arena, observer),
        };
        Unthreaded { future_free: arena.regions.index(future_free), arena, form, memory }
    }

    /// The index of the cell below which all chunks are live or dead wood, and were left alone. After
    /// [`Heap::mark`] it is that of the first chunk.
    pub fn settled(&self) -> usize {
        self.arena.regions.index(self.arena.settled)
    }

    /// As [`Heap::free_pointer`].
    pub fn free_pointer(&self) -> usize {
        self.arena.free_pointer()
    }

    /// As [`Heap::dead_wood`], for this collection.
    pub fn dead_wood(&self) -> usize {
        self.arena.dead_wood
    }
}

impl<A> Unthreaded<'_, A> {
    /// As [`Heap::free_pointer`].
    pub fn free_pointer(&self) -> usize {
        self.arena.free_pointer()
    }

    /// What the free pointer will be after compaction.
    pub fn future_free_pointer(&self) -> usize {
        self.future_free
    }
}

impl<'m> Unthreaded<'m, Jonkers> {
    /// Slides the live chunks together.
    pub fn compact(self, observer: &mut impl Observer) -> Heap<'m, Jonkers> {
        // SAFETY: without pairs, `Forwarded` and `Sliding` are the same.
        compact(unsafe { self.arena.advance() }, self.form, observer)
    }
}

impl<'m> Unthreaded<'m, Jsw> {
    /// Rebuilds the list of free pairs.
    pub fn sweep(self, observer: &mut impl Observer) -> Swept<'m> {
        Swept { arena: plain::sweep(self.arena, observer), form: self.form, memory: self.memory }
    }
}

impl<'m> Swept<'m> {
    /// Slides the live chunks together.
    pub fn compact(self, observer: &mut impl Observer) -> Heap<'m, Jsw> {
        compact(self.arena, self.form, observer)
    }

    /// As [`Heap::free_pointer`].
    pub fn free_pointer(&self) -> usize {
        self.arena.free_pointer()
    }

    /// As [`Heap::free_pair`].
    pub fn free_pair(&self) -> Option<usize> {
        self.arena.first_free_pair()
    }
}

fn compact<'m, A>(arena: Arena<Sliding>, form: Form, observer: &mut impl Observer) -> Heap<'m, A> {
    let arena = match form {
        Form::Tuned(_) => tuned::compact(arena, observer),
        Form::Plain => plain::compact(arena, observer),
    };
    arena.refused.set(0);
    Heap { arena, form, memory: PhantomData }
}
