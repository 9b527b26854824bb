//! Heaps: snapshots in address order, in which every object is held until the next `collect`.

mod builder;
pub mod bytes;
mod compress;
pub mod parse;
mod print;
pub mod sketch;
mod statement;

use std::borrow::Cow;

pub use builder::Builder;
use gcdiff_naive::{Heap, Kind, ObjectId, Value};
use print::keyword;

use super::{Names, Policy};

/// A heap in address order, then mutations and collections.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HeapCase {
    pub settings: Settings,
    pub roots: Vec<Datum>,
    pub objects: Vec<Object>,
    pub fields: Vec<Datum>,
    /// Ends with [`Step::Collect`].
    pub steps: Vec<Step>,
    /// One for each object, or none at all.
    pub names: Names,
}

/// What a case puts in a root or a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Datum {
    /// An integer, or the bits of a raw word.
    Atom(i64),
    Ref(ObjectId),
    /// In a raw chunk: the bits of a pointer to the object, plus an offset.
    AddressOf(ObjectId, i32),
}

impl Datum {
    pub const ZERO: Self = Self::Atom(0);

    /// What the oracle holds for it. The bits of an address are known only in a run.
    pub fn value(self) -> Value {
        match self {
            Self::Atom(atom) => Value::Atom(atom),
            Self::Ref(id) => Value::Ref(id),
            Self::AddressOf(..) => Value::Atom(0),
        }
    }

    pub fn object(self) -> Option<ObjectId> {
        match self {
            Self::Atom(_) => None,
            Self::Ref(id) | Self::AddressOf(id, _) => Some(id),
        }
    }

    /// The same datum about another object, or atom 0 if there is none.
    pub fn renamed(self, rename: impl FnOnce(ObjectId) -> Option<ObjectId>) -> Self {
        match self {
            Self::Atom(_) => self,
            Self::Ref(id) => rename(id).map_or(Self::ZERO, Self::Ref),
            Self::AddressOf(id, offset) => {
                rename(id).map_or(Self::ZERO, |id| Self::AddressOf(id, offset))
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Object {
    pub kind: Kind,
    first_field: u32,
    len: u32,
    /// The collection that frees it, from 0, unless that is the last one or none does.
    freed_by: Option<u32>,
}

impl Object {
    pub fn len(self) -> usize {
        self.len as usize
    }

    pub fn fields(self) -> std::ops::Range<usize> {
        self.first_field as usize..self.first_field as usize + self.len()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    New(ObjectId),
    Set {
        object: ObjectId,
        field: u32,
        value: Datum,
    },
    Root {
        slot: u32,
        value: Datum,
    },
    /// That much incremental work, for a collector that can do any.
    Work(u32),
    Collect,
}

/// A number that a case may state about its heap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setting {
    MaxSize,
    Slack,
    HeapLimit,
    LengthLimit,
    RingLimit,
    CacheLimit,
}

impl Setting {
    /// The byte encoding numbers settings in this order.
    pub const ALL: [Self; 6] = [
        Self::MaxSize,
        Self::Slack,
        Self::HeapLimit,
        Self::LengthLimit,
        Self::RingLimit,
        Self::CacheLimit,
    ];

    fn keyword(self) -> &'static str {
        match self {
            Self::MaxSize => "max-size",
            Self::Slack => "slack",
            Self::HeapLimit => "heap-limit",
            Self::LengthLimit => "length-limit",
            Self::RingLimit => "ring-limit",
            Self::CacheLimit => "cache-limit",
        }
    }

    fn largest(self) -> u32 {
        if self == Self::Slack { crate::limits::SLACK as u32 } else { u32::MAX }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings([Option<u32>; Setting::ALL.len()]);

impl Settings {
    const DEFAULT_SLACK: usize = 8;

    pub fn get(self, setting: Setting) -> Option<usize> {
        self.0[setting as usize].map(|value| value as usize)
    }

    pub fn set(&mut self, setting: Setting, value: Option<usize>) {
        self.0[setting as usize] = value.map(|value| value.min(setting.largest() as usize) as u32);
    }

    pub fn stated(self) -> impl Iterator<Item = (Setting, usize)> {
        Setting::ALL.into_iter().filter_map(move |setting| Some((setting, self.get(setting)?)))
    }

    pub fn slack(self) -> usize {
        self.get(Setting::Slack).unwrap_or(Self::DEFAULT_SLACK)
    }

    pub fn max_size(self) -> usize {
        self.get(Setting::MaxSize).unwrap_or(u32::MAX as usize)
    }
}

impl HeapCase {
    /// How many objects it allocates.
    pub fn object_count(&self) -> usize {
        self.objects.len()
    }

    /// Its roots, plus a header and the fields of each object.
    pub fn cell_count(&self) -> usize {
        self.roots.len() + self.objects.len() + self.fields.len()
    }

    /// The oracle's heap with the case's initial roots and every object as it is first written,
    /// which is the whole case if that has no stores. The bits of an address are given as 0.
    pub fn to_heap(&self) -> Heap {
        let mut heap = Heap::new(self.roots.len());
        self.roots.iter().enumerate().for_each(|(slot, datum)| heap.set_root(slot, datum.value()));
        for object in &self.objects {
            heap.allocate(
                object.kind,
                self.fields[object.fields()].iter().map(|datum| datum.value()),
            );
        }
        heap
    }

    pub fn collections(&self) -> usize {
        self.steps.iter().filter(|&&step| step == Step::Collect).count()
    }

    pub fn fields_of(&self, id: ObjectId) -> &[Datum] {
        &self.fields[self.objects[id.index()].fields()]
    }

    pub fn name(&self, id: ObjectId) -> Cow<'_, str> {
        self.names.spell(id.index())
    }

    /// For each object, the last step that names it.
    pub fn last_uses(&self) -> Vec<usize> {
        let mut last_use = vec![0; self.objects.len()];
        for (index, step) in self.steps.iter().enumerate() {
            let mut uses = |id: ObjectId| last_use[id.index()] = index;
            match *step {
                Step::New(id) => {
                    self.fields_of(id).iter().filter_map(|datum| datum.object()).for_each(uses)
                }
                Step::Set { object, value, .. } => {
                    value.object().into_iter().chain([object]).for_each(uses)
                }
                Step::Root { value, .. } => value.object().into_iter().for_each(&mut uses),
                Step::Work(_) | Step::Collect => {}
            }
        }
        last_use
    }

    /// The most that the heap ever holds, garbage included, when an object takes `size`.
    pub fn peak(&self, mut size: impl FnMut(Object) -> usize) -> usize {
        let mut held = 0usize;
        let mut peak = 0;
        let mut collection = 0;
        let mut freed: Vec<usize> = Vec::new();
        for step in &self.steps {
            match *step {
                Step::New(id) => {
                    let object = self.objects[id.index()];
                    let size = size(object);
                    held = held.saturating_add(size);
                    if let Some(when) = object.freed_by.map(|when| when as usize) {
                        freed.resize(freed.len().max(when + 1), 0);
                        freed[when] = freed[when].saturating_add(size);
                    }
                }
                Step::Collect => {
                    peak = peak.max(held);
                    held = held.saturating_sub(freed.get(collection).copied().unwrap_or(0));
                    collection += 1;
                }
                _ => {}
            }
        }
        peak
    }
}
