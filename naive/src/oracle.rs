//! Weak references, ephemerons and finalizers: what *must* live, and what *may*.
//!
//! Collectors differ, rightly, in when they clear. So the oracle clears nothing by itself. It says
//! which links are *in doubt*, accepts either answer for those, and adopts the one that it is given.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Deref;

use crate::{Heap, Kind, ObjectId, Value};

/// How a chunk holds what its fields refer to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strength {
    /// It keeps them alive.
    Strong,
    /// It keeps nothing alive.
    Weak,
    /// Field 0 is a key that it does not keep alive. Field 1 lives while the key and the chunk do.
    Ephemeron,
}

/// How far an object's finalizer has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finalizer {
    /// The object has always had to live, so it may not run.
    Barred,
    /// It may run, even if the object has come back since.
    InDoubt,
    /// It has run, and may not run again.
    Done,
}

/// A store that a collector has been asked for, in a call that has not returned. Until then the field
/// may read as old or new, and if the call gives up, it is old.
#[derive(Clone, Copy, Debug)]
pub struct PendingStore {
    /// The object that is stored into.
    pub holder: ObjectId,
    /// Its field.
    pub field: usize,
    /// What that held.
    pub old: Value,
    was_in_doubt: bool,
}

/// A [`Heap`], and the doubts about its weak links and finalizers.
///
/// Doubt is judged late. What has left the must set stays out of it until a weak link or a finalizer
/// brings it back, so it is enough to call [`Oracle::assess`] before that, and before asking.
#[derive(Clone, Debug, Default)]
pub struct Oracle {
    heap: Heap,
    /// The chunks that are not strong, and which of their fields are in doubt.
    holders: BTreeMap<ObjectId, (Strength, Vec<bool>)>,
    finalizers: BTreeMap<ObjectId, Finalizer>,
    /// What the latest assessment found outside the must set, unless another could find new doubt.
    outside: Option<BTreeSet<ObjectId>>,
}

impl Deref for Oracle {
    type Target = Heap;

    #[inline]
    fn deref(&self) -> &Heap {
        &self.heap
    }
}

impl From<Heap> for Oracle {
    fn from(heap: Heap) -> Self {
        Self { heap, ..Self::default() }
    }
}

impl Oracle {
    /// Makes room for more objects and their fields.
    pub fn reserve(&mut self, objects: usize, fields: usize) {
        self.heap.reserve(objects, fields);
    }

    /// Adds an object. Only a chunk can be anything but strong.
    #[inline]
    pub fn allocate(
        &mut self,
        kind: Kind,
        strength: Strength,
        fields: impl IntoIterator<Item = Value>,
    ) -> ObjectId {
        let id = self.heap.allocate(kind, fields);
        if strength != Strength::Strong {
            self.holders.insert(id, (strength, vec![false; self.heap.object(id).len]));
            self.outside = None;
        }
        id
    }

    /// Stores into a root slot.
    #[inline]
    pub fn set_root(&mut self, slot: usize, value: Value) {
        self.let_go(self.heap.roots()[slot]);
        self.heap.set_root(slot, value);
    }

    /// Stores into a field, which ends any doubt about it.
    #[inline]
    pub fn set_field(&mut self, id: ObjectId, field: usize, value: Value) {
        if let Some((_, doubted)) = self.holders.get_mut(&id) {
            (doubted[field], self.outside) = (false, None);
        } else if self.outside.is_some() {
            self.let_go(self.heap.fields(id)[field]);
        }
        self.heap.set_field(id, field, value);
    }

    /// Stores at once, so that what the field held may die inside the call. Do not collect before that ends.
    pub fn begin_store(&mut self, holder: ObjectId, field: usize, value: Value) -> PendingStore {
        if self.strength(holder) != Strength::Strong {
            self.assess();
        }
        let pending = PendingStore {
            holder,
            field,
            old: self.heap.fields(holder)[field],
            was_in_doubt: self.is_in_doubt(holder, field),
        };
        self.set_field(holder, field, value);
        pending
    }

    /// The call gave up. A doubt that arose in it stays, as the collector may have acted on it.
    pub fn take_back(&mut self, PendingStore { holder, field, old, was_in_doubt }: PendingStore) {
        self.set_field(holder, field, old);
        if let Some((_, doubted)) = self.holders.get_mut(&holder) {
            doubted[field] = was_in_doubt;
        }
    }

    /// Takes a finalizer away again, as the call that was to give it gave up.
    pub fn remove_finalizer(&mut self, id: ObjectId) {
        self.finalizers.remove(&id);
    }

    #[inline]
    fn let_go(&mut self, old: Value) {
        if let Value::Ref(id) = old {
            self.outside.take_if(|outside| !outside.contains(&id));
        }
    }

    /// Adopts a collector's answer that a link in doubt is cleared. An ephemeron goes as a whole.
    pub fn clear(&mut self, id: ObjectId, field: usize) {
        let fields = if self.strength(id) == Strength::Ephemeron { 0..2 } else { field..field + 1 };
        fields.for_each(|field| self.heap.set_field(id, field, Value::Atom(0)));
    }

    /// Gives an object a finalizer, or records that it has run.
    pub fn set_finalizer(&mut self, id: ObjectId, state: Finalizer) {
        self.finalizers.insert(id, state);
        self.outside.take_if(|_| state == Finalizer::Barred);
    }

    /// How an object holds its fields.
    #[inline]
    pub fn strength(&self, id: ObjectId) -> Strength {
        self.holders.get(&id).map_or(Strength::Strong, |&(strength, _)| strength)
    }

    /// The chunks that are not strong.
    pub fn holders(&self) -> impl Iterator<Item = ObjectId> {
        self.holders.keys().copied()
    }

    /// The objects that were given a finalizer.
    #[inline]
    pub fn finalizers(&self) -> &BTreeMap<ObjectId, Finalizer> {
        &self.finalizers
    }

    /// Whether a field may read 0 in place of what it was given, as of the latest assessment.
    pub fn is_in_doubt(&self, id: ObjectId, field: usize) -> bool {
        self.holders.get(&id).is_some_and(|(_, doubted)| doubted[field])
    }

    /// Brings the doubts up to date.
    pub fn assess(&mut self) {
        if self.outside.is_none() && !(self.holders.is_empty() && self.finalizers.is_empty()) {
            self.must_live();
        }
    }

    /// Assesses, and says for each of [`Heap::objects`] whether it must live.
    pub fn must_live(&mut self) -> Vec<bool> {
        // A key that is to be finalized, or has been, is dead to some collectors though it came back.
        let is_suspect =
            |key| self.finalizers.get(&key).is_some_and(|&state| state != Finalizer::Barred);
        let must =
            self.reach(&[], |ephemeron, key| !self.is_in_doubt(ephemeron, 0) && !is_suspect(key));
        let is_outside = |id| self.heap.position(id).is_none_or(|position| !must[position]);
        for (&holder, (strength, doubted)) in &mut self.holders {
            for (field, &value) in self.heap.fields(holder).iter().enumerate() {
                let Value::Ref(target) = value else { continue };
                let is_lost = is_outside(holder) || is_outside(target);
                if *strength == Strength::Weak {
                    doubted[field] |= is_lost;
                } else if field == 0 && (is_lost || is_suspect(target)) {
                    doubted.fill(true);
                }
            }
        }
        for (&id, state) in &mut self.finalizers {
            if *state == Finalizer::Barred && is_outside(id) {
                *state = Finalizer::InDoubt;
            }
        }
        let ids = self.heap.objects().iter().map(|object| object.id);
        self.outside = Some(ids.filter(|&id| is_outside(id)).collect());
        must
    }

    /// For each of [`Heap::objects`], whether a collector that leaves no garbage may keep it.
    pub fn may_live(&self) -> Vec<bool> {
        self.reach(&[], |_, _| true)
    }

    /// The same for a collector that may put finalizers off: what those would see may live too.
    pub fn may_live_until_finalized(&self) -> Vec<bool> {
        self.reach(&self.unfinalized(), |_, _| true)
    }

    fn unfinalized(&self) -> Vec<Value> {
        let due = self.finalizers.iter().filter(|&(_, &state)| state != Finalizer::Done);
        due.map(|(&id, _)| Value::Ref(id)).collect()
    }

    /// What the roots reach through strong fields, and through the value of each ephemeron that is
    /// reached, whose key is too, and that `counts` with that key.
    fn reach(
        &self,
        more_roots: &[Value],
        counts: impl Fn(ObjectId, ObjectId) -> bool,
    ) -> Vec<bool> {
        let position = |id| self.heap.position(id).expect("a reference has a target");
        let mut is_reached = vec![false; self.heap.objects().len()];
        let mut waiting_for_key: BTreeMap<ObjectId, Vec<Value>> = BTreeMap::new();
        let mut unscanned = [self.heap.roots(), more_roots].concat();
        while let Some(value) = unscanned.pop() {
            let Value::Ref(id) = value else { continue };
            if std::mem::replace(&mut is_reached[position(id)], true) {
                continue;
            }
            unscanned.extend(waiting_for_key.remove(&id).unwrap_or_default());
            match (self.strength(id), self.heap.fields(id)) {
                (Strength::Strong, fields) => {
                    unscanned.extend(fields.iter().filter(|field| matches!(field, Value::Ref(_))))
                }
                (Strength::Ephemeron, &[Value::Ref(key), value]) if counts(id, key) => {
                    if is_reached[position(key)] {
                        unscanned.push(value);
                    } else {
                        waiting_for_key.entry(key).or_default().push(value);
                    }
                }
                _ => {}
            }
        }
        is_reached
    }

    /// Forgets what no link of any strength and no finalizer can bring back.
    ///
    /// Returns, for each survivor, how many slots refer to it.
    pub fn collect(&mut self) -> Vec<u32> {
        let referrers = self.heap.collect_keeping(&self.unfinalized());
        self.holders.retain(|&id, _| self.heap.contains(id));
        self.finalizers.retain(|&id, _| self.heap.contains(id));
        referrers
    }
}
