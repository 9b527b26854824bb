//! What a finalizer's body and the code around it may assume of the objects that both have.
//!
//! Nobody knows when a body runs. So it reads as constants only the slots that are never stored into again, and a
//! slot that it may store into is *unsure*: the oracle has 0 there from then on, and no check reads it.

use std::collections::{HashMap, HashSet};

use gcdiff_naive::{Kind, ObjectId, Strength, Value};

use super::{Known, Scope, Writer};
use crate::case::program::Played;

/// A body looks into this many objects, of up to so many fields, and knows of this many in all.
const OPENED_OBJECTS: usize = 8;
const OPENED_FIELDS: usize = 64;
const IMPORTED_OBJECTS: usize = 24;

type Slot = (ObjectId, usize);

/// What a function may do with an object.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tenure {
    /// It has made it.
    Own,
    /// A body may read it, and store into the slots that were set aside for that.
    Shared,
    /// A body may only pass it on, as it may have interrupted an operation on it.
    Opaque,
}

/// When each slot was last stored into, and each object last had an operation that no body may interrupt.
#[derive(Clone, Default)]
pub(super) struct History {
    stores: HashMap<Slot, usize>,
    disturbances: HashMap<ObjectId, usize>,
}

#[derive(Clone, Default)]
pub(super) struct Sharing {
    /// It counts the statements that have been played.
    pub(super) clock: usize,
    /// It is kept in a first play, and is the foresight of the second.
    pub(super) history: Option<History>,
    pub(super) foresight: History,
    unsure: HashSet<Slot>,
    /// The slots of shared objects that this body may store into.
    granted: HashSet<Slot>,
}

impl<'a> Writer<'a> {
    pub(super) fn is_unsure(&self, id: ObjectId, field: usize) -> bool {
        self.sharing.unsure.contains(&(id, field))
    }

    /// Runtimes differ on the links that a finalizer makes to what was dying, so a body trusts none.
    pub(super) fn is_in_doubt(&self, id: ObjectId, field: usize) -> bool {
        self.oracle.is_in_doubt(id, field)
            || self.scope != Scope::Program && self.oracle.strength(id) != Strength::Strong
    }

    pub(super) fn may_store(&self, id: ObjectId, field: usize) -> bool {
        self.objects[id.index()].tenure == Tenure::Own
            || self.sharing.granted.contains(&(id, field))
    }

    pub(super) fn may_act_on(&self, id: ObjectId, is_reentrant: bool) -> bool {
        match self.objects[id.index()].tenure {
            Tenure::Own => true,
            Tenure::Shared => is_reentrant && !self.bodies_have_own_thread(),
            Tenure::Opaque => false,
        }
    }

    pub(super) fn bodies_have_own_thread(&self) -> bool {
        self.language.bodies.as_ref().is_some_and(|bodies| bodies.own_thread)
    }

    pub(super) fn note_store(&mut self, id: ObjectId, field: usize, value: Value) {
        if self.is_unsure(id, field) {
            return self.spare(value);
        }
        self.oracle.set_field(id, field, value);
        self.note_holding(id, value);
        if let Some(history) = &mut self.sharing.history {
            history.stores.insert((id, field), self.sharing.clock);
        }
    }

    pub(super) fn note_disturbance(&mut self, id: ObjectId) {
        if let Some(history) = &mut self.sharing.history {
            history.disturbances.insert(id, self.sharing.clock);
        }
    }

    pub(super) fn make_unsure(&mut self, id: ObjectId, field: usize) {
        self.spare(self.oracle.fields(id)[field]);
        self.note_store(id, field, Value::Atom(0));
        self.sharing.unsure.insert((id, field));
    }

    /// Sets a slot aside for a body, if one may store into it, and says whether it has.
    pub(super) fn set_aside(&mut self, id: ObjectId, field: usize) -> bool {
        let len = self.oracle.object(id).len;
        let is_open = field < len
            && len <= OPENED_FIELDS
            && self.style(id).is_reentrant()
            && self.may_store(id, field)
            && !self.bodies_have_own_thread();
        if is_open {
            self.make_unsure(id, field);
        }
        is_open
    }

    /// The value is unknown, but a runtime must still be able to read it.
    pub(super) fn read_unsure(&mut self, holder: &str, id: ObjectId, field: usize) -> Played<Self> {
        if self.objects[id.index()].tenure == Tenure::Opaque {
            return Ok(());
        }
        self.line(self.touch(&self.slot(holder, id, field + 1)))
    }

    /// Whether a body that is given now can read the object whenever it runs.
    fn stays_open(&self, id: ObjectId) -> bool {
        let Sharing { foresight, clock, .. } = &self.sharing;
        self.objects[id.index()].tenure != Tenure::Opaque
            && self.style(id).is_reentrant()
            && self.oracle.strength(id) == Strength::Strong
            && self.oracle.object(id).len <= OPENED_FIELDS
            && foresight.disturbances.get(&id).is_none_or(|last| last < clock)
    }

    fn stays_constant(&self, id: ObjectId, field: usize) -> bool {
        let Sharing { foresight, clock, .. } = &self.sharing;
        !self.is_unsure(id, field)
            && foresight.stores.get(&(id, field)).is_none_or(|last| last < clock)
    }

    /// Gives the oracle of a body a copy of what `outer` has from `roots` on, as far as that stays constant.
    /// Returns the copy of each root.
    pub(super) fn import(
        &mut self,
        outer: &Self,
        roots: &[ObjectId],
        granted: &[Slot],
    ) -> Vec<Value> {
        let mut originals = Vec::new();
        let copies = roots
            .iter()
            .map(|&root| Value::Ref(self.copy_of(outer, root, &mut originals)))
            .collect();
        let mut next = 0;
        while let Some(&original) = originals.get(next) {
            let copy = self.oracle.objects()[next].id;
            let is_open = self.objects[next].tenure == Tenure::Shared;
            for field in 0..self.oracle.object(copy).len {
                match (is_open && outer.stays_constant(original, field))
                    .then(|| outer.oracle.fields(original)[field])
                {
                    Some(atom @ Value::Atom(_)) => self.oracle.set_field(copy, field, atom),
                    Some(Value::Ref(child)) if originals.len() < IMPORTED_OBJECTS => {
                        let child = self.copy_of(outer, child, &mut originals);
                        self.oracle.set_field(copy, field, Value::Ref(child));
                    }
                    _ => _ = self.sharing.unsure.insert((copy, field)),
                }
                if is_open && granted.contains(&(original, field)) {
                    self.sharing.granted.insert((copy, field));
                }
            }
            next += 1;
        }
        copies
    }

    /// `originals` has the original of each copy so far. A new copy has only zeros.
    fn copy_of(
        &mut self,
        outer: &Self,
        original: ObjectId,
        originals: &mut Vec<ObjectId>,
    ) -> ObjectId {
        if let Some(place) = originals.iter().position(|&known| known == original) {
            return self.oracle.objects()[place].id;
        }
        let is_open = originals.len() < OPENED_OBJECTS && outer.stays_open(original);
        let Known { style, serial, .. } = outer.objects[original.index()];
        let serial = serial.filter(|_| is_open && self.scope == Scope::Body);
        self.objects.push(Known {
            style,
            serial,
            tenure: if is_open { Tenure::Shared } else { Tenure::Opaque },
        });
        originals.push(original);
        // An object needs a field to get a finalizer.
        let len = if is_open { outer.oracle.object(original).len } else { 1 };
        self.oracle.allocate(Kind::Chunk, Strength::Strong, vec![Value::Atom(0); len])
    }
}
