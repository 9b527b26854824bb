//! Where a sliding collector must have each object, counted in cells.

use crate::{Heap, Kind, ObjectId};

/// An object and its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placed {
    /// Its number.
    pub id: ObjectId,
    /// Its kind.
    pub kind: Kind,
    /// How many fields it has.
    pub len: usize,
    /// Its first cell: the header of a chunk, the first field of a pair.
    pub cell: usize,
}

impl Placed {
    /// The cell of its first field.
    #[inline]
    pub fn body(self) -> usize {
        self.cell + usize::from(self.kind != Kind::Pair)
    }

    /// The cell after its last.
    #[inline]
    pub fn end(self) -> usize {
        self.body() + self.len
    }
}

/// Adjacent dead chunks that are merged under one header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stretch {
    /// The first of the dead chunks.
    pub first: ObjectId,
    /// Its first cell.
    pub cell: usize,
    /// Its cells, the header included.
    pub span: usize,
}

/// Roots, then chunks in allocation order with a header each. Pairs lie apart and never move.
#[derive(Clone, Debug)]
pub struct Layout {
    first_chunk: usize,
    free: usize,
    /// Descending, so that the next pair to allocate is the last.
    free_pairs: Vec<usize>,
    objects: Vec<Placed>,
    /// Dead chunks that a collection has left in place, ascending.
    dead_wood: Vec<Placed>,
}

impl Layout {
    /// An empty heap with room for `pairs` pairs from cell `first_pair` on.
    pub fn new(roots: usize, first_pair: usize, pairs: usize) -> Self {
        let free_pairs = (0..pairs).rev().map(|pair| first_pair + 2 * pair).collect();
        Self {
            first_chunk: roots,
            free: roots,
            free_pairs,
            objects: Vec::with_capacity(16),
            dead_wood: Vec::new(),
        }
    }

    /// Places a chunk at the free pointer, or a pair in the lowest free one.
    ///
    /// # Panics
    /// If no pair is free.
    #[inline]
    pub fn allocate(&mut self, id: ObjectId, kind: Kind, len: usize) -> Placed {
        let cell = match kind {
            Kind::Pair => self.free_pairs.pop().expect("a pair is free"),
            Kind::Chunk | Kind::Raw => self.free,
        };
        let placed = Placed { id, kind, len, cell };
        if kind != Kind::Pair {
            self.free = placed.end();
        }
        self.objects.push(placed);
        placed
    }

    /// The objects, in allocation order.
    pub fn objects(&self) -> &[Placed] {
        &self.objects
    }

    /// The next free chunk cell.
    pub fn free(&self) -> usize {
        self.free
    }

    /// The first cells of the free pairs, ascending.
    pub fn free_pairs(&self) -> impl Iterator<Item = usize> {
        self.free_pairs.iter().rev().copied()
    }

    /// The layout once only the objects in `survivors` are left.
    pub fn compacted(&self, survivors: &Heap) -> Self {
        let mut after = Self::new(self.first_chunk, 0, 0);
        after.objects.reserve(survivors.objects().len());
        after.free_pairs.clone_from(&self.free_pairs);
        for &object in &self.objects {
            match (object.kind, survivors.contains(object.id)) {
                (Kind::Pair, true) => after.objects.push(object),
                (Kind::Pair, false) => after.free_pairs.push(object.cell),
                (kind, true) => _ = after.allocate(object.id, kind, object.len),
                (_, false) => {}
            }
        }
        after.free_pairs.sort_unstable_by(|a, b| b.cmp(a));
        after
    }

    /// The dead chunks that the latest collection left in place.
    pub fn dead_wood(&self) -> &[Placed] {
        &self.dead_wood
    }

    /// The chunks that are not among `survivors`, and the dead wood, ascending.
    pub fn dead_chunks(&self, survivors: &Heap) -> Vec<Placed> {
        let dead =
            self.objects.iter().filter(|o| o.kind != Kind::Pair && !survivors.contains(o.id));
        let mut dead: Vec<Placed> = self.dead_wood.iter().chain(dead).copied().collect();
        dead.sort_unstable_by_key(|chunk| chunk.cell);
        dead
    }

    /// As [`Layout::compacted`], but the lowest dead chunks stay, with `cells` cells in all. Returns `None`
    /// unless that is the size of some whole dead runs, each with a live chunk above it.
    pub fn compacted_leaving(&self, survivors: &Heap, cells: usize) -> Option<Self> {
        let mut after = self.compacted(survivors);
        let old_places = self.objects.iter().filter(|object| survivors.contains(object.id));
        let mut left = 0;
        let mut end_of_wood = 0;
        for (new, old) in
            after.objects.iter_mut().zip(old_places).filter(|(new, _)| new.kind != Kind::Pair)
        {
            if old.cell - new.cell <= cells {
                (left, end_of_wood) = (old.cell - new.cell, old.cell);
            }
            new.cell += left;
        }
        after.free += left;
        after.dead_wood = self.dead_chunks(survivors);
        after.dead_wood.retain(|chunk| chunk.cell < end_of_wood);
        (left == cells).then_some(after)
    }

    /// The dead runs. Each is cut before the chunk that would take its body past `max_size`.
    pub fn stretches(&self, survivors: &Heap, max_size: usize) -> Vec<Stretch> {
        let mut stretches: Vec<Stretch> = Vec::new();
        for dead in self.dead_chunks(survivors) {
            match stretches.last_mut() {
                Some(last)
                    if last.cell + last.span == dead.cell
                        && dead.end() - (last.cell + 1) <= max_size =>
                {
                    last.span = dead.end() - last.cell;
                }
                _ => stretches.push(Stretch {
                    first: dead.id,
                    cell: dead.cell,
                    span: dead.end() - dead.cell,
                }),
            }
        }
        stretches
    }
}
