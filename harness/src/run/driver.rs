//! A subject's heap under test: each operation on it, with the checks that follow.

use gcdiff_naive::{ObjectId, Oracle};

use super::Monitor;
use crate::check::Violation;
use crate::check::drops::{Drops, Fate};
use crate::check::flaw::{self, Checked, Labels, Site, WithDue, flaw};
use crate::check::graph::{SlotReader, walk_into_registers};
use crate::check::promises::{check_order, check_refusal, check_used};
use crate::check::system::check_all_back;
use crate::subject::host::{Answers, Session};
use crate::subject::{
    Abilities, Command, Due, Entry, Full, Instance, Loaded, Observer, Phase, Root, RootMap, Shape,
    Slot, Stored, Token,
};

#[derive(PartialEq, Eq)]
pub(super) enum Allocation {
    Made,
    Refused,
}

pub(super) struct Driver<'a, 'p> {
    pub(super) heap: Instance<'p>,
    pub(super) abilities: &'a Abilities,
    pub(super) roots: RootMap,
    pub(super) monitor: &'a mut Monitor<'p>,
    pub(super) footprint: fn(Shape) -> usize,
    pub(super) capacity: usize,
    pub(super) drops: Option<Drops>,
    pub(super) observer: Option<Observer>,
    /// A built-in subject has none.
    pub(super) session: Option<Session<'p>>,
    /// What is left of the orders so far.
    pub(super) answers: Answers,
    /// Whether it has been given a finalizer that it may put off for good.
    pub(super) may_keep_garbage: bool,
}

/// Which fields of a new object are read, to see that they are 0.
#[derive(Clone, Copy)]
pub(super) enum Zeros {
    All,
    /// The last, and this one modulo the length.
    LastAnd(usize),
}

/// What the harness writes into objects that it throws away. It fits in atoms of any width.
pub(super) const FILLER: Stored = Stored::Atom(-1);

impl<'p> Driver<'_, 'p> {
    /// Allocates, and checks that the object comes back clean.
    #[inline]
    pub(super) fn allocate(
        &mut self,
        into: Root,
        site: Site,
        shape: Shape,
        token: Token,
        zeros: Zeros,
    ) -> Checked<Allocation> {
        let made = self.heap.allocate(into, shape, None, token);
        self.judge_allocation(made, into, site, shape, zeros)
    }

    #[inline(always)]
    pub(super) fn judge_allocation(
        &mut self,
        made: Result<(), Full>,
        into: Root,
        site: Site,
        shape: Shape,
        zeros: Zeros,
    ) -> Checked<Allocation> {
        if let Err(Full) = made {
            return self.note_refusal(site, shape).map(|()| Allocation::Refused);
        }
        match self.heap.load(Slot::Root(into), into) {
            Loaded::Object { kind, len, .. } if (kind, len) == (shape.kind, shape.len) => {}
            found => {
                return dirty(site, shape.to_string(), found, shape)
                    .due(Due::Object { shape, is_in_doubt: false });
            }
        }
        let mut unlike = |fields| self.heap.first_unlike(0, into, fields, self.roots.spare());
        let first_dirty = match zeros {
            Zeros::LastAnd(other) if shape.len > 2 => [shape.len - 1, other % shape.len]
                .into_iter()
                .find_map(|field| unlike(field..field + 1)),
            _ => unlike(0..shape.len),
        };
        let Some((field, found)) = first_dirty else { return Ok(Allocation::Made) };
        let site = if let Site::Object(id) = site { Site::Field(id, field) } else { site };
        dirty(site, flaw::atom(0, shape.kind), found, shape).due(Due::Atom(0))
    }

    /// Takes back the token of an object that was not made.
    pub(super) fn withdraw(&mut self, site: Site) {
        if let (Some(drops), Site::Object(id)) = (&mut self.drops, site) {
            drops.withdraw(id);
        }
    }

    #[cold]
    fn note_refusal(&mut self, site: Site, shape: Shape) -> Checked {
        self.withdraw(site);
        if !self.abilities.grows {
            return Ok(());
        }
        flaw(
            Phase::Allocate,
            Violation::Room,
            site,
            format!(
                "{shape}, as it promises {}",
                self.abilities.interface.spell("GCDIFF_GROWS", "`grows()`")
            ),
            "a refusal",
        )
    }

    /// The subject has refused an object that fits in the capacity left.
    pub(super) fn check_refusal(&self, site: Site, shape: Shape) -> Checked {
        check_refusal(self.abilities, self.capacity, site, shape)
    }

    /// A subject may refuse until it is asked to collect. It may not make the room and then refuse.
    pub(super) fn check_room_left(&mut self, site: Site, shape: Shape) -> Checked {
        if !self.abilities.free_pointer {
            return Ok(());
        }
        let used = self.heap.used();
        let Some(room) =
            self.capacity.checked_sub((self.footprint)(shape)).filter(|&room| used <= room)
        else {
            return Ok(());
        };
        self.check_refusal(site, shape).due(Due::Used(room + 1, usize::MAX))
    }

    /// The identity of `object`, which `root` holds.
    pub(super) fn identity(&mut self, root: Root, object: ObjectId) -> u64 {
        let loaded = self.heap.load(Slot::Root(root), root);
        self.heap.note(|| Entry::Loaded(object.0));
        match loaded {
            Loaded::Object { identity, .. } => identity,
            Loaded::Atom(atom) => atom as u64,
        }
    }

    /// A word that imitates a pointer to `object`, which `root` holds.
    pub(super) fn address(&mut self, root: Root, object: ObjectId, offset: i32) -> i64 {
        let disguised = self.identity(root, object);
        let word = self.heap.disguise.take_off(disguised).wrapping_add_signed(offset.into()) as i64;
        self.heap.note(|| Entry::Address { word, offset });
        word
    }

    pub(super) fn token(&mut self, object: ObjectId) -> Token {
        self.drops.as_mut().map_or(Token::UNTRACKED, |drops| drops.token(object))
    }

    pub(super) fn check_drops(
        &mut self,
        phase: Phase,
        objects: impl Iterator<Item = (ObjectId, Fate)>,
    ) -> Checked {
        let Some(drops) = &mut self.drops else { return Ok(()) };
        drops.update();
        drops.check(phase, objects)
    }

    /// Clears the first `registers` registers, and the spare one.
    pub(super) fn release(&mut self, registers: usize) {
        let roots = self.roots;
        let held = (0..registers).map(|position| roots.register(position));
        held.chain([roots.spare()]).for_each(|register| self.heap.clear(register));
    }

    #[inline]
    pub(super) fn reader<'r>(
        &'r mut self,
        oracle: &'r Oracle,
        labels: &'r dyn Labels,
        blamed: Phase,
    ) -> SlotReader<'r, 'p> {
        SlotReader { subject: &mut self.heap, oracle, labels, drops: self.drops.as_ref(), blamed }
    }

    /// Walks a heap, leaves each reachable object in its register, and returns their identities.
    pub(super) fn check_graph(
        &mut self,
        live: &Oracle,
        labels: &dyn Labels,
        blamed: Phase,
    ) -> Checked<Vec<Option<u64>>> {
        let roots = self.roots;
        let identities = walk_into_registers(self.reader(live, labels, blamed), roots)?.identities;
        self.heap.heartbeat.leave();
        if self.abilities.ordered {
            check_order(live, &identities, labels, blamed)?;
        }
        Ok(identities)
    }

    pub(super) fn footprint_of(&self, shapes: impl Iterator<Item = Shape>) -> usize {
        let footprint = |shape| {
            self.heap.heartbeat.enter(Phase::Create);
            (self.footprint)(shape)
        };
        shapes.map(footprint).fold(0, usize::saturating_add)
    }

    pub(super) fn check_used(&mut self, live: usize) -> Checked {
        if !self.abilities.free_pointer || self.may_keep_garbage {
            return Ok(());
        }
        check_used(self.abilities, self.heap.used(), live)
    }

    /// Empties the heap first, as a collector with a thread-local one keeps it for the next case.
    pub(super) fn finish(&mut self, labels: &dyn Labels) -> Checked {
        (0..self.roots.len()).for_each(|root| self.heap.clear(Root(root)));
        (0..self.abilities.collections).for_each(|_| self.heap.perform(Command::Collect));
        let fate =
            if self.may_keep_garbage { Fate::Either } else { Fate::of_garbage(self.abilities) };
        let unfreed: Vec<ObjectId> = self.drops.iter().flat_map(Drops::unfreed).collect();
        let emptied = self
            .check_drops(Phase::Collect, unfreed.into_iter().map(|id| (id, fate)))
            .and_then(|()| self.check_used(0));
        emptied.map_err(|mut flaw| {
            flaw.expected += ", once every root is cleared at the end";
            flaw
        })?;
        self.session.iter().for_each(Session::ignore_finalizers);
        self.heap.destroy();
        self.check_drops(Phase::Destroy, std::iter::empty())?;
        match &self.session {
            Some(session) if !self.abilities.inside.is_single_use => {
                check_all_back(&session.blocks(), labels)
            }
            _ => Ok(()),
        }
    }
}

#[cold]
fn dirty<T>(site: Site, expected: String, found: Loaded, shape: Shape) -> Checked<T> {
    let found = match found {
        Loaded::Atom(atom) => flaw::atom(atom, shape.kind),
        Loaded::Object { kind, len, .. } => Shape::strong(kind, len).to_string(),
    };
    flaw(Phase::Allocate, Violation::Dirty, site, expected, found)
}
