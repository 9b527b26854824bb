//! A heap's collection on a subject whose memory cannot be seen: walks before and after, and at the
//! end, allocation over the freed space.

use gcdiff_naive::{Kind, Placed};

use super::CRASH_RECORD;
use super::driver::{Allocation, Driver, FILLER, Zeros};
use crate::case::Names;
use crate::check::drops::Fate;
use crate::check::expectation::{Expectation, Occasion};
use crate::check::flaw::{Checked, Site};
use crate::check::reports::{Known, PhaseNotes, Reports};
use crate::subject::{Command, OwnWork, Phase, Root, Shape, Slot, Token};

impl Driver<'_, '_> {
    /// Drops are checked before each walk, so that it never enters a freed object.
    pub(super) fn collect_heap(&mut self, expected: &Expectation, names: &Names) -> Checked {
        let observer = self.observer.clone().filter(|_| expected.occasion != Occasion::Again);
        let known = observer.as_ref().map(|_| self.known_objects(expected));
        self.release(expected.before.objects().len());
        if expected.occasion != Occasion::Again {
            self.check_survivors(Phase::Before, expected)?;
            self.release(expected.survivors.len());
        }
        if let Some((observer, known)) = observer.as_ref().zip(known) {
            let save_notes = |phase_notes: &PhaseNotes| {
                if let Some(record) = CRASH_RECORD.get() {
                    record.save_notes(phase_notes);
                }
            };
            observer.attach(Reports::new(known, names.clone(), self.abilities, save_notes));
        }
        self.heap.perform(Command::Collect);
        self.heap.heartbeat.leave();
        let Some(mut reports) = observer.and_then(|observer| observer.detach::<Reports>()) else {
            self.check_collected(expected)?;
            return self.check_free_space(expected);
        };
        reports.conclude()?;
        let identities = self.check_collected(expected).map_err(|flaw| reports.blame(flaw))?;
        if self.abilities.collections == 1 {
            reports.check_places(&identities)?;
        }
        self.check_free_space(expected)
    }

    /// Every object is still in its register.
    fn known_objects(&mut self, expected: &Expectation) -> Vec<Known> {
        let know = |(position, &Placed { id, kind, len, .. })| Known {
            id,
            kind,
            is_live: expected.live.contains(id),
            footprint: (self.footprint)(Shape::strong(kind, len)),
            identity: self.identity(self.roots.register(position), id),
        };
        expected.before.objects().iter().enumerate().map(know).collect()
    }

    /// After the first of the collections that the subject needs. Returns the survivors' identities.
    fn check_collected(&mut self, expected: &Expectation) -> Checked<Vec<Option<u64>>> {
        for _ in 1..self.abilities.collections {
            self.check_fates(Phase::Collect, expected, Fate::Either)?;
            self.heap.perform(Command::Collect);
            self.heap.heartbeat.leave();
        }
        self.check_fates(Phase::Collect, expected, Fate::of_garbage(self.abilities))?;
        self.check_graph(expected.live, expected.labels, Phase::Collect)
    }

    fn check_free_space(&mut self, expected: &Expectation) -> Checked {
        let live = self.footprint_of(
            expected.survivors.iter().map(|object| Shape::strong(object.kind, object.len)),
        );
        self.check_used(live)?;
        if expected.occasion == Occasion::Last {
            self.overwrite_freed_space(expected, self.capacity.saturating_sub(live))
        } else {
            Ok(())
        }
    }

    fn check_fates(&mut self, phase: Phase, expected: &Expectation, garbage: Fate) -> Checked {
        let fate = |id| if expected.live.contains(id) { Fate::Kept } else { garbage };
        let objects = expected.before.objects().iter();
        self.check_drops(phase, objects.map(|object| (object.id, fate(object.id))))
    }

    fn check_survivors(&mut self, blamed: Phase, expected: &Expectation) -> Checked {
        self.check_fates(blamed, expected, Fate::Either)?;
        self.check_graph(expected.live, expected.labels, blamed).map(drop)
    }

    /// A stale pointer reads well while the old copy is intact. So this allocates over all the free
    /// space, first in the shapes that died, as a free list would reuse them, and walks again.
    fn overwrite_freed_space(&mut self, expected: &Expectation, free: usize) -> Checked {
        self.release(expected.survivors.len());
        self.heap.heartbeat.begin(Some(OwnWork::Filling));
        let mut room = free;
        let mut dead = expected.dead().map(|object| Shape::strong(object.kind, object.len));
        let filler = self.roots.spare();
        let site = Site::Other("an object allocated over freed space");
        let longest =
            self.abilities.max_len.min(expected.geometry.capacity + 2 * expected.geometry.pairs);
        // A heap that grows has no end to fill it up to.
        let filling = |driver: &Self, room| {
            let len = driver.longest_fitting(room, longest).filter(|_| !driver.abilities.grows)?;
            Some(Shape::strong(Kind::Chunk, len))
        };
        // The bound is for a footprint of 0, which would never fill the heap.
        for _ in 0..expected.geometry.cells() {
            let Some(shape) = dead.next().or_else(|| filling(self, room)) else { break };
            if self.allocate(filler, site, shape, Token::UNTRACKED, Zeros::All)?
                == Allocation::Refused
            {
                self.check_refusal(site, shape)?;
                break;
            }
            self.fill(filler, shape.len);
            room = room.saturating_sub((self.footprint)(shape));
        }
        self.check_survivors(Phase::Collect, expected)?;
        if self.abilities.grows {
            return Ok(());
        }
        self.heap.heartbeat.begin(Some(OwnWork::Overfilling));
        // The first fills the heap again, so that the second takes the slow path too.
        let part = expected.dead().next().map_or((Kind::Chunk, 1), |dead| (dead.kind, dead.len));
        let mut shapes = filling(self, free).into_iter().chain([Shape::strong(part.0, part.1)]);
        shapes.try_for_each(|shape| self.allocate_in_full_heap(expected, shape))
    }

    fn allocate_in_full_heap(&mut self, expected: &Expectation, shape: Shape) -> Checked {
        let filler = self.roots.spare();
        let site = Site::Other("an object asked of a full heap");
        self.release(expected.survivors.len());
        match self.allocate(filler, site, shape, Token::UNTRACKED, Zeros::All)? {
            Allocation::Made => self.fill(filler, shape.len),
            Allocation::Refused => self.check_room_left(site, shape)?,
        }
        self.check_survivors(Phase::Allocate, expected)
    }

    fn fill(&mut self, object: Root, len: usize) {
        (0..len).for_each(|field| self.heap.store(Slot::Field(object, field), FILLER));
    }

    fn longest_fitting(&self, room: usize, longest: usize) -> Option<usize> {
        let mut fitting = 0;
        let mut too_long = longest + 1;
        while fitting < too_long {
            let len = fitting.midpoint(too_long);
            if (self.footprint)(Shape::strong(Kind::Chunk, len)) <= room {
                fitting = len + 1
            } else {
                too_long = len
            }
        }
        fitting.checked_sub(1)
    }
}
