//! The operations that every case comes down to. Each goes to the oracle and to the subject.

use gcdiff_naive::{Kind, Layout, ObjectId, Oracle, Value};

use super::Scene;
use super::driver::{Allocation, Driver, Zeros};
use super::phases::Phases;
use crate::check::Violation;
use crate::check::expectation::{Expectation, Occasion};
use crate::check::flaw::{Checked, Flaw, Labels, Site, flaw};
use crate::check::graph::SlotReader;
use crate::subject::{Geometry, Phase, Root, Shape, Slot, Stored};

pub(super) struct Run<'a, 'p> {
    pub(super) driver: Driver<'a, 'p>,
    /// For a built-in subject.
    pub(super) phases: Option<Phases>,
    pub(super) oracle: Oracle,
    /// For a built-in subject, and for any heap, whose situations are those of a sliding collector.
    pub(super) sliding: Option<Sliding>,
    pub(super) collections: usize,
    /// Set when a subject refuses what it never promised to allocate, which ends the run.
    pub(super) is_out_of_room: bool,
}

/// Where a sliding collector has the oracle's objects.
pub(super) struct Sliding {
    geometry: Geometry,
    layout: Layout,
}

impl From<Geometry> for Sliding {
    fn from(geometry: Geometry) -> Self {
        Self {
            geometry,
            layout: Layout::new(geometry.roots, geometry.first_pair(), geometry.pairs),
        }
    }
}

impl<'a, 'p> Run<'a, 'p> {
    #[inline]
    pub(super) fn root(&self, slot: usize) -> Root {
        self.driver.roots.root(slot)
    }

    /// Whether the object fits, as far as the oracle knows the subject's layout.
    #[inline]
    pub(super) fn has_room_for(&self, shape: Shape) -> bool {
        self.sliding.as_ref().is_none_or(|Sliding { geometry, layout }| match shape.kind {
            Kind::Pair => layout.free_pairs().next().is_some(),
            _ => layout.free() + shape.len < geometry.limit(),
        })
    }

    /// Has the subject make the object that the oracle calls `id`.
    #[inline]
    pub(super) fn allocate(
        &mut self,
        id: ObjectId,
        into: Root,
        shape: Shape,
    ) -> Checked<Allocation> {
        let placed =
            self.sliding.as_mut().map(|sliding| sliding.layout.allocate(id, shape.kind, shape.len));
        if let (Some(phases), Some(placed)) = (&mut self.phases, placed) {
            return phases.allocate(&mut self.driver, into, placed).map(|()| Allocation::Made);
        }
        let token = self.driver.token(id);
        self.driver.allocate(into, Site::Object(id), shape, token, Zeros::All)
    }

    pub(super) fn give_up(&mut self) -> Checked {
        self.is_out_of_room = true;
        flaw(Phase::Allocate, Violation::Room, Site::Other("the heap"), "room", "none")
    }

    /// If `stored` is the root itself, the subject holds the value already.
    #[inline]
    pub(super) fn set_root(&mut self, slot: usize, value: Value, stored: Stored) {
        self.oracle.set_root(slot, value);
        if stored != Stored::Object(self.root(slot)) {
            self.driver.heap.store(Slot::Root(self.root(slot)), stored);
        }
    }

    /// `holder` holds the object that the oracle calls `id`.
    #[inline]
    pub(super) fn set_field(
        &mut self,
        id: ObjectId,
        holder: Root,
        field: usize,
        value: Value,
        stored: Stored,
    ) {
        self.oracle.set_field(id, field, value);
        self.driver.heap.store(Slot::Field(holder, field), stored);
    }

    #[inline]
    pub(super) fn reader<'r>(
        &'r mut self,
        labels: &'r dyn Labels,
        blamed: Phase,
    ) -> SlotReader<'r, 'p> {
        self.driver.reader(&self.oracle, labels, blamed)
    }

    /// `is_counted` has an entry for each of the oracle's objects.
    pub(super) fn footprint_of(&self, is_counted: &[bool]) -> usize {
        let counted =
            self.oracle.objects().iter().zip(is_counted).filter(|&(_, &is_counted)| is_counted);
        self.driver.footprint_of(counted.map(|(object, _)| Shape::of(&self.oracle, object.id)))
    }

    /// A built-in subject's memory is shown instead, unless something has gone wrong.
    #[inline]
    pub(super) fn show_graph(&mut self, labels: &dyn Labels, flaw: Option<&Flaw>) {
        let Some(watcher) = &mut self.driver.monitor.watcher else { return };
        if self.phases.is_none() || flaw.is_some() {
            let heartbeat = self.driver.heap.heartbeat;
            heartbeat.leave();
            let moment = heartbeat.moment();
            let collection = self.collections + 1;
            watcher.graph(&Scene { oracle: &self.oracle, labels, moment, collection, flaw });
        }
    }

    /// Collects on the oracle, and has `collect` do so on the subject, knowing what a sliding
    /// collector would make of it.
    pub(super) fn collect_with(
        &mut self,
        labels: &dyn Labels,
        occasion: Occasion,
        collect: impl FnOnce(&mut Driver<'a, 'p>, Option<&mut Phases>, &Expectation) -> Checked,
    ) -> Checked {
        self.driver.heap.heartbeat.leave();
        let Sliding { geometry, layout } = self.sliding.as_mut().expect("the case has a layout");
        let whole = self.driver.monitor.watcher.is_some().then(|| self.oracle.clone());
        let referrers = self.oracle.collect();
        let live = &self.oracle;
        let before = &*layout;
        let after = before.compacted(live);
        let mut survivors = Vec::with_capacity(referrers.len());
        survivors.extend(before.objects().iter().filter(|object| live.contains(object.id)));
        let expected = Expectation {
            labels,
            geometry: *geometry,
            occasion,
            collection: self.collections + 1,
            whole: whole.as_deref(),
            live,
            before,
            after: &after,
            survivors,
            referrers,
            stretches: before.stretches(live, geometry.max_size),
        };
        if let Err(flaw) = collect(&mut self.driver, self.phases.as_mut(), &expected) {
            // The picture of the flaw should show the garbage too.
            if let Some(whole) = whole {
                self.oracle = whole;
            }
            return Err(flaw);
        }
        let dead_wood =
            self.phases.as_ref().map(|phases| phases.dead_wood).filter(|&cells| cells > 0);
        *layout =
            dead_wood.and_then(|cells| layout.compacted_leaving(live, cells)).unwrap_or(after);
        self.collections += 1;
        Ok(())
    }
}
