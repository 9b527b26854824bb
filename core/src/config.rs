//! How a heap is laid out and collected.

/// How many cache misses the tuned phases keep in flight.
pub(crate) const RING: usize = 32;
/// How far ahead of a scan they prefetch, in cells.
pub(crate) const AHEAD: usize = 384;

/// Which code collects. Both forms leave the same heap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    /// Overlaps cache misses. Past a limit, it does the work as the plain form would.
    Tuned(Limits),
    /// One transition rule at a time.
    Plain,
}

/// Where the fast paths of [`Form::Tuned`] end. Limits can only be lowered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub(crate) heap: usize,
    pub(crate) length: usize,
    pub(crate) ring: usize,
    pub(crate) cache: usize,
}

impl Limits {
    /// The highest limits, and the default.
    pub const FULL: Self =
        Self { heap: 1 << 30, length: (1 << 20) - 1, ring: RING, cache: 1 << 20 };

    /// In a heap of more than `cells` cells, an edge that the stack has no room for cannot wait in its
    /// slot. Its target waits instead, or else the plain marker takes it. At most 2^30, and with 32-bit cells 2^14.
    #[must_use]
    pub fn heap(self, cells: usize) -> Self {
        Self { heap: cells.min(Self::FULL.heap), ..self }
    }

    /// Chunks of `size` cells or more have their threads walked at once. At most 2^20 - 1, and with
    /// 32-bit cells 15.
    #[must_use]
    pub fn length(self, size: usize) -> Self {
        Self { length: size.min(Self::FULL.length), ..self }
    }

    /// This many slots wait for a prefetch at a time, and the marker stacks its square. From 1 to 32.
    /// With 8 or fewer, a collection takes a fraction of the native stack.
    #[must_use]
    pub fn ring(self, slots: usize) -> Self {
        Self { ring: slots.clamp(1, RING), ..self }
    }

    /// A heap of up to `cells` cells is taken to be in the cache, and nothing further than that
    /// from a scan is. At most 2^20.
    #[must_use]
    pub fn cache(self, cells: usize) -> Self {
        Self { cache: cells.min(Self::FULL.cache), ..self }
    }

    /// Cells closer than this to a scan are probably in the cache.
    #[inline]
    pub(crate) fn near(self) -> usize {
        self.cache.min(AHEAD)
    }
}

/// The shape of a heap. What the roots, the pairs and one sentinel cell leave goes to chunks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Config {
    pub(crate) roots: usize,
    pub(crate) pairs: usize,
    pub(crate) max_size: usize,
    pub(crate) form: Form,
    pub(crate) dead_wood: usize,
}

impl Config {
    /// A tuned heap with `roots` root slots and no pairs.
    pub const fn new(roots: usize) -> Self {
        Self {
            roots,
            pairs: 0,
            max_size: u32::MAX as usize,
            form: Form::Tuned(Limits::FULL),
            dead_wood: 0,
        }
    }

    /// Reserves room for `pairs` pairs. Only [`Jsw`](crate::Jsw) has any.
    #[must_use]
    pub const fn pairs(self, pairs: usize) -> Self {
        Self { pairs, ..self }
    }

    /// Lowers the longest chunk body from `MAX_SIZE`.
    #[must_use]
    pub fn max_size(self, size: usize) -> Self {
        Self { max_size: size.min(u32::MAX as usize), ..self }
    }

    /// Chooses the code that collects.
    #[must_use]
    pub const fn form(self, form: Form) -> Self {
        Self { form, ..self }
    }

    /// Lets a collection leave up to `cells` cells of dead chunks in the part of the heap that did not move
    /// last time, so that the chunks above them need not move. The default is 0, for an exact free pointer.
    ///
    /// Such *dead wood* keeps nothing alive. All of it goes once there would be more than `cells`, or if an
    /// allocation has been refused since the last collection and needs the room. [`Form::Plain`] and
    /// `Heap::mark` leave none.
    #[must_use]
    pub const fn dead_wood(self, cells: usize) -> Self {
        Self { dead_wood: cells, ..self }
    }

    /// The memory, in cells, that leaves exactly `capacity` cells for chunks and their headers.
    pub const fn cells_for(self, capacity: usize) -> usize {
        let reserved = self.roots.saturating_add(self.pairs.saturating_mul(2)).saturating_add(1);
        reserved.saturating_add(capacity)
    }
}
