//! The oracle of a program with threads. It does not predict their order. It logs each store with the times
//! before and after its call, and says which of them a load may have seen.

use std::collections::{BTreeMap, BTreeSet};

use gcdiff_naive::{ObjectId, Strength, Value};

use crate::subject::Shape;

/// Counts the beginnings and ends of calls, on all threads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(u64);

const NOT_YET: Time = Time(u64::MAX);

/// What several threads may write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Place {
    Shared(u32),
    Field(ObjectId, u32),
}

#[derive(Clone, Copy)]
struct Store {
    value: Value,
    began: Time,
    ended: Time,
}

/// What each place starts with.
const FIRST_STORE: Store = Store { value: Value::Atom(0), began: Time(0), ended: Time(0) };

pub(crate) struct Object {
    /// Without the field of its serial number.
    pub(crate) shape: Shape,
    /// The index of the statement that made it.
    pub(crate) origin: usize,
    /// How many names of any thread are sure to hold it, and since when at least one has.
    holders: usize,
    held_since: Time,
    fields: Logs,
}

/// The stores into each place that has had any, by its index.
type Logs = BTreeMap<u32, Vec<Store>>;

#[derive(Default)]
pub(crate) struct Stores {
    now: Time,
    objects: Vec<Object>,
    shared: Logs,
    /// When the loads that are under way began.
    loads: BTreeSet<Time>,
}

/// Those of `log` that no later store had replaced for certain by `time`.
fn visible(log: &[Store], time: Time) -> impl Iterator<Item = Store> {
    let latest = log.iter().filter(|store| store.ended < time).map(|store| store.began).max();
    log.iter().copied().filter(move |store| Some(store.ended) >= latest)
}

impl Stores {
    pub(crate) fn tick(&mut self) -> Time {
        self.now.0 += 1;
        self.now
    }

    pub(crate) fn add(&mut self, shape: Shape, origin: usize) -> ObjectId {
        self.objects.push(Object {
            shape,
            origin,
            holders: 0,
            held_since: NOT_YET,
            fields: Logs::new(),
        });
        ObjectId(self.objects.len() as u32 - 1)
    }

    pub(crate) fn object(&self, id: ObjectId) -> &Object {
        &self.objects[id.index()]
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = ObjectId> + use<> {
        (0..self.objects.len() as u32).map(ObjectId)
    }

    /// Comes after the call that gave a name this value.
    pub(crate) fn hold(&mut self, value: Value) {
        let now = self.tick();
        if let Value::Ref(id) = value {
            let object = &mut self.objects[id.index()];
            object.holders += 1;
            object.held_since = object.held_since.min(now);
        }
    }

    /// Comes before a call that may take this value from a name.
    pub(crate) fn release(&mut self, value: Value) {
        if let Value::Ref(id) = value {
            let object = &mut self.objects[id.index()];
            object.holders -= 1;
            if object.holders == 0 {
                object.held_since = NOT_YET;
            }
        }
    }

    /// Whether some name has held the object without a break, from before `time` until now.
    pub(crate) fn is_held_since(&self, id: ObjectId, time: Time) -> bool {
        self.object(id).held_since < time
    }

    pub(crate) fn begin_store(&mut self, place: Place, value: Value) -> Time {
        let began = self.tick();
        self.log_mut(place).push(Store { value, began, ended: NOT_YET });
        began
    }

    pub(crate) fn end_store(&mut self, place: Place, began: Time) {
        let ended = self.tick();
        let earliest_load = self.loads.first().copied().unwrap_or(NOT_YET);
        let log = self.log_mut(place);
        log.iter_mut().filter(|store| store.began == began).for_each(|store| store.ended = ended);
        *log = visible(log, earliest_load).collect();
    }

    pub(crate) fn begin_load(&mut self) -> Time {
        let began = self.tick();
        self.loads.insert(began);
        began
    }

    /// What the load may have given. A weak link may also be cleared, unless a name has held its target
    /// ever since it was stored.
    pub(crate) fn end_load(&mut self, place: Place, began: Time) -> Vec<Value> {
        self.loads.remove(&began);
        let is_weak = self.is_weak(place);
        let mut values = Vec::new();
        for Store { value, began, .. } in visible(self.log(place), began) {
            values.push(value);
            let may_have_died = matches!(value, Value::Ref(id) if !self.is_held_since(id, began));
            values.extend((is_weak && may_have_died).then_some(Value::Atom(0)));
        }
        values
    }

    pub(crate) fn is_weak(&self, place: Place) -> bool {
        matches!(place, Place::Field(id, _) if self.object(id).shape.strength != Strength::Strong)
    }

    fn log(&self, place: Place) -> &[Store] {
        let log = match place {
            Place::Shared(index) => self.shared.get(&index),
            Place::Field(id, index) => self.object(id).fields.get(&index),
        };
        log.map_or(&[FIRST_STORE], Vec::as_slice)
    }

    fn log_mut(&mut self, place: Place) -> &mut Vec<Store> {
        let log = match place {
            Place::Shared(index) => self.shared.entry(index),
            Place::Field(id, index) => self.objects[id.index()].fields.entry(index),
        };
        log.or_insert_with(|| vec![FIRST_STORE])
    }

    /// The objects that a load which began now might give.
    pub(crate) fn targets(&self, place: Place) -> impl Iterator<Item = ObjectId> {
        visible(self.log(place), NOT_YET).filter_map(|store| match store.value {
            Value::Ref(id) => Some(id),
            Value::Atom(_) => None,
        })
    }

    /// The objects that its fields may lead to.
    pub(crate) fn children(&self, id: ObjectId) -> impl Iterator<Item = ObjectId> {
        self.object(id).fields.keys().flat_map(move |&index| self.targets(Place::Field(id, index)))
    }

    /// All that strong links may lead to from the names, the shared roots and `others`.
    pub(crate) fn may_be_reachable(
        &self,
        others: impl Iterator<Item = ObjectId>,
    ) -> BTreeSet<ObjectId> {
        let held = self.ids().filter(|&id| self.object(id).holders > 0);
        let shared = self.shared.keys().flat_map(|&index| self.targets(Place::Shared(index)));
        let mut pending: Vec<ObjectId> = held.chain(shared).chain(others).collect();
        let mut reached = BTreeSet::new();
        while let Some(id) = pending.pop() {
            if reached.insert(id) && self.object(id).shape.strength == Strength::Strong {
                pending.extend(self.children(id));
            }
        }
        reached
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROOT: Place = Place::Shared(0);

    fn store(stores: &mut Stores, place: Place, value: Value) {
        let began = stores.begin_store(place, value);
        stores.end_store(place, began);
    }

    fn load(stores: &mut Stores, place: Place) -> Vec<Value> {
        let began = stores.begin_load();
        stores.end_load(place, began)
    }

    #[test]
    fn a_load_sees_the_stores_that_overlap_it_or_one_another_and_no_older_one() {
        let [zero, one, two, three] = [0, 1, 2, 3].map(Value::Atom);
        let mut stores = Stores::default();
        let slow = stores.begin_store(ROOT, one);
        assert_eq!(load(&mut stores, ROOT), [zero, one]);
        store(&mut stores, ROOT, two);
        stores.end_store(ROOT, slow);
        assert_eq!(load(&mut stores, ROOT), [one, two]);
        let early = stores.begin_load();
        store(&mut stores, ROOT, three);
        assert_eq!(load(&mut stores, ROOT), [three]);
        assert_eq!(stores.end_load(ROOT, early), [one, two, three]);
    }

    #[test]
    fn a_weak_link_may_be_cleared_once_its_target_has_been_let_go_of() {
        let mut stores = Stores::default();
        let strong = Shape::strong(gcdiff_naive::Kind::Chunk, 1);
        let target = Value::Ref(stores.add(strong, 0));
        let link = Place::Field(stores.add(Shape { strength: Strength::Weak, ..strong }, 1), 0);
        stores.hold(target);
        store(&mut stores, link, target);
        assert_eq!(load(&mut stores, link), [target]);
        stores.release(target);
        stores.hold(target);
        assert_eq!(load(&mut stores, link), [target, Value::Atom(0)]);
    }
}
