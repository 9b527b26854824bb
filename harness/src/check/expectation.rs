//! What the oracle says of one collection.

use gcdiff_naive::{Heap, Kind, Layout, ObjectId, Oracle, Placed, Stretch, Value};

use super::flaw::{Labels, Site};
use crate::subject::Geometry;

/// Why the harness is collecting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occasion {
    /// The case asks for it, and has more steps.
    Midway,
    /// It is the case's last step.
    Last,
    /// To see that a second collection in a row changes nothing.
    Again,
}

/// One of a survivor's two places.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum When {
    Before,
    After,
}

pub(crate) struct Expectation<'a> {
    pub(crate) labels: &'a dyn Labels,
    pub(crate) geometry: Geometry,
    pub(crate) occasion: Occasion,
    /// From 1.
    pub(crate) collection: usize,
    /// The heap with its garbage, which only a picture needs.
    pub(crate) whole: Option<&'a Heap>,
    pub(crate) live: &'a Oracle,
    pub(crate) before: &'a Layout,
    pub(crate) after: &'a Layout,
    /// The survivors in their old places. Like `referrers`, it is in the order of `live`.
    pub(crate) survivors: Vec<Placed>,
    pub(crate) referrers: Vec<u32>,
    pub(crate) stretches: Vec<Stretch>,
}

impl Expectation<'_> {
    /// The same collection, if it leaves the dead wood of `after`.
    pub(crate) fn leaving<'a>(&'a self, after: &'a Layout) -> Expectation<'a> {
        let end_of_wood = after.dead_wood().last().map_or(0, |chunk| chunk.end());
        let stretches =
            self.stretches.iter().copied().filter(|stretch| stretch.cell >= end_of_wood).collect();
        Expectation {
            after,
            stretches,
            survivors: self.survivors.clone(),
            referrers: self.referrers.clone(),
            ..*self
        }
    }

    pub(crate) fn places(&self, when: When) -> &[Placed] {
        match when {
            When::Before => &self.survivors,
            When::After => self.after.objects(),
        }
    }

    #[inline]
    pub(crate) fn position(&self, id: ObjectId) -> usize {
        self.live.position(id).expect("what a survivor refers to survives")
    }

    pub(crate) fn place(&self, id: ObjectId, when: When) -> Placed {
        self.places(when)[self.position(id)]
    }

    pub(crate) fn dead(&self) -> impl Iterator<Item = Placed> {
        self.before.objects().iter().copied().filter(|object| !self.live.contains(object.id))
    }

    /// The roots and the slots of survivors, each with its old cell and its value.
    pub(crate) fn live_slots(&self) -> impl Iterator<Item = (usize, Value)> {
        let scanned = self.survivors.iter().filter(|object| object.kind != Kind::Raw);
        let fields = scanned
            .flat_map(|object| (object.body()..).zip(self.live.fields(object.id).iter().copied()));
        self.live.roots().iter().copied().enumerate().chain(fields)
    }

    /// What `cell` is part of. This searches, so it is for reports only.
    pub(crate) fn site(&self, cell: isize, when: When) -> Site {
        let layout = if when == When::Before { self.before } else { self.after };
        let Some(cell) = usize::try_from(cell).ok().filter(|&cell| cell < self.geometry.cells())
        else {
            return Site::Other("outside the heap");
        };
        match layout.objects().iter().find(|object| (object.cell..object.end()).contains(&cell)) {
            Some(object) if cell < object.body() => Site::Object(object.id),
            Some(object) => Site::Field(object.id, cell - object.body()),
            None if cell < self.geometry.roots => Site::Root(cell),
            None if cell < self.geometry.first_pair() => Site::Other("free space"),
            None => Site::Other("a free pair"),
        }
    }
}
