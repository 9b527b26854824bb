//! Ways to make a case simpler. Each gives a valid case, which may or may not still fail.

use std::collections::BTreeMap;
use std::iter;
use std::ops::Range;

use gcdiff_naive::{Kind, ObjectId};

use crate::case::Policy;
use crate::case::heap::{Builder, Datum, HeapCase, Setting, Step};

/// What becomes of the pointers to an object that is removed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Referrers {
    Cleared,
    /// They skip it, and go where its first pointer went. This shortens a list.
    ToFirstChild,
    ToLastChild,
    To(ObjectId),
}

/// Objects of one sort tend to play one part in a large case.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sort {
    kind: Kind,
    len: usize,
    is_leaf: bool,
}

impl Sort {
    fn of(case: &HeapCase, index: usize) -> Self {
        let fields = case.fields_of(ObjectId(index as u32));
        Self {
            kind: case.objects[index].kind,
            len: fields.len(),
            is_leaf: !fields.iter().any(|datum| matches!(datum, Datum::Ref(_))),
        }
    }

    /// The sorts that each make up more than a fiftieth of the objects, unless one makes up nearly all.
    pub(super) fn common_in(case: &HeapCase) -> Vec<Self> {
        let mut counts = BTreeMap::new();
        let all = case.objects.len();
        (0..all).for_each(|index| *counts.entry(Self::of(case, index)).or_insert(0) += 1);
        counts
            .into_iter()
            .filter(|(_, count)| (all / 50..all - all / 50).contains(count))
            .map(|(sort, _)| sort)
            .collect()
    }
}

#[derive(Clone)]
pub(super) enum Edit {
    DropObjects(Range<usize>, Referrers),
    /// Of these, drops those of one sort. They may lie evenly among others that are needed.
    DropSort(Range<usize>, Sort),
    /// Drops the object, and makes a root of each pointer that it held.
    Unwrap(ObjectId),
    /// These become one chunk with as many cells, which keeps a gap or an offset.
    MergeObjects(Range<usize>),
    /// Drops the steps in this range, other than allocations.
    DropSteps(Range<usize>),
    /// Makes this store the initial value of its slot.
    FoldStep(usize),
    DropRoots(Range<usize>),
    DropFields(ObjectId, Range<usize>),
    /// Drops every field of these objects that is no pointer.
    DropAtoms(Range<usize>),
    /// Zeroes these values: the roots, then all fields, then the values of the steps.
    Zero(Range<usize>),
    /// Replaces one value, counted in the same way.
    Replace(usize, Datum),
    MakeChunks(Range<usize>),
    Set(Setting, Option<usize>),
}

/// Every value, in the order in which [`Edit::Zero`] counts them.
pub(super) fn values(case: &HeapCase) -> impl Iterator<Item = Datum> {
    let stored = case.steps.iter().filter_map(|step| match *step {
        Step::Set { value, .. } | Step::Root { value, .. } => Some(value),
        _ => None,
    });
    case.roots.iter().chain(&case.fields).copied().chain(stored)
}

fn values_mut(case: &mut HeapCase) -> impl Iterator<Item = &mut Datum> {
    let stored = case.steps.iter_mut().filter_map(|step| match step {
        Step::Set { value, .. } | Step::Root { value, .. } => Some(value),
        _ => None,
    });
    case.roots.iter_mut().chain(&mut case.fields).chain(stored)
}

impl Edit {
    /// Returns `None` if the result would be past a limit.
    pub(super) fn apply(&self, original: &HeapCase) -> Option<HeapCase> {
        let mut changed = None;
        match *self {
            Self::Zero(ref values) => {
                values_mut(changed.insert(original.clone()))
                    .take(values.end)
                    .skip(values.start)
                    .for_each(|value| *value = Datum::ZERO);
            }
            Self::Replace(index, datum) => {
                *values_mut(changed.insert(original.clone())).nth(index)? = datum
            }
            Self::FoldStep(index) => changed = Some(folded(original, index)?),
            _ => {}
        }
        self.rebuild(changed.as_ref().unwrap_or(original))
    }

    fn rebuild(&self, case: &HeapCase) -> Option<HeapCase> {
        let removed = self.removed(case);
        let ids = self.new_ids(case, &removed);
        let rename = |datum: &Datum| datum.renamed(|id| ids[id.index()]);
        let mut settings = case.settings;
        if let Self::Set(setting, value) = *self {
            settings.set(setting, value);
        }
        let dropped_roots = if let Self::DropRoots(slots) = self { slots.clone() } else { 0..0 };
        let mut roots: Vec<Datum> = case.roots.iter().map(rename).collect();
        roots.drain(dropped_roots.clone());
        if let Self::Unwrap(id) = *self {
            roots.extend(
                case.fields_of(id)
                    .iter()
                    .filter(|datum| matches!(datum, Datum::Ref(_)))
                    .map(rename),
            );
        }
        roots.resize(roots.len().max(1), Datum::ZERO);
        let mut builder = Builder::new(settings, roots, Policy::Repair);
        let mut kept_names = Vec::new();
        for (index, &step) in case.steps.iter().enumerate() {
            let kept = match step {
                Step::New(id) if removed[id.index()] => None,
                Step::New(id) => {
                    self.add_object(case, id, &mut builder, rename);
                    kept_names.extend(case.names.get(id.index()));
                    None
                }
                _ if matches!(self, Self::DropSteps(steps) if steps.contains(&index)) => None,
                Step::Set { object, .. } if removed[object.index()] => None,
                Step::Set { object, field, value } => {
                    let dropped = match self {
                        Self::DropFields(shortened, fields) if *shortened == object => {
                            fields.clone()
                        }
                        _ => 0..0,
                    };
                    ids[object.index()]
                        .zip(after_dropping(field, &dropped))
                        .map(|(object, field)| Step::Set { object, field, value: rename(&value) })
                }
                Step::Root { slot, value } => after_dropping(slot, &dropped_roots)
                    .map(|slot| Step::Root { slot, value: rename(&value) }),
                Step::Work(_) | Step::Collect => Some(step),
            };
            if let Some(step) = kept {
                builder.step(step);
            }
        }
        Some(HeapCase { names: kept_names.into_iter().collect(), ..builder.finish().ok()? })
    }

    fn add_object(
        &self,
        case: &HeapCase,
        id: ObjectId,
        builder: &mut Builder,
        rename: impl Fn(&Datum) -> Datum,
    ) {
        let kind = case.objects[id.index()].kind;
        let fields = case.fields_of(id);
        match self {
            Self::MergeObjects(objects) if objects.start == id.index() => {
                let cells: usize =
                    case.objects[objects.clone()].iter().map(|object| object.len() + 1).sum();
                builder.object(Kind::Chunk, iter::repeat_n(Datum::ZERO, cells - 1))
            }

            Self::DropFields(shortened, dropped) if *shortened == id => builder.object(
                kind,
                fields[..dropped.start].iter().chain(&fields[dropped.end..]).map(rename),
            ),
            Self::DropAtoms(objects) if objects.contains(&id.index()) && kind != Kind::Pair => {
                builder.object(
                    kind,
                    fields.iter().filter(|datum| matches!(datum, Datum::Ref(_))).map(rename),
                )
            }
            Self::MakeChunks(objects) if objects.contains(&id.index()) => {
                builder.object(Kind::Chunk, fields.iter().map(rename))
            }
            _ => builder.object(kind, fields.iter().map(rename)),
        };
    }

    /// For each object, whether it goes.
    fn removed(&self, case: &HeapCase) -> Vec<bool> {
        let mut removed = vec![false; case.objects.len()];
        match self {
            Self::DropObjects(objects, _) => removed[objects.clone()].fill(true),
            Self::MergeObjects(objects) => removed[objects.start + 1..objects.end].fill(true),
            Self::Unwrap(id) => removed[id.index()] = true,
            Self::DropSort(objects, sort) => {
                objects.clone().for_each(|index| removed[index] = Sort::of(case, index) == *sort)
            }
            _ => {}
        }
        removed
    }

    /// For each object, the number of the one that pointers to it will name.
    fn new_ids(&self, case: &HeapCase, removed: &[bool]) -> Vec<Option<ObjectId>> {
        let mut numbers = (0..).map(ObjectId);
        let mut ids: Vec<Option<ObjectId>> =
            removed.iter().map(|&goes| if goes { None } else { numbers.next() }).collect();
        let referrers = match *self {
            Self::DropObjects(_, referrers) => referrers,
            Self::MergeObjects(ref objects) => Referrers::To(ObjectId(objects.start as u32)),
            _ => Referrers::Cleared,
        };
        let heir = |id: usize| {
            let mut children =
                case.fields_of(ObjectId(id as u32)).iter().filter_map(|datum| match *datum {
                    Datum::Ref(child) if child.index() != id => Some(child),
                    _ => None,
                });
            match referrers {
                Referrers::Cleared => None,
                Referrers::ToFirstChild => children.next(),
                Referrers::ToLastChild => children.next_back(),
                Referrers::To(heir) => Some(heir),
            }
        };
        // Each chain of removed objects is followed once, and a cycle ends where it meets itself.
        let mut is_pending = removed.to_vec();
        let mut chain = Vec::new();
        for first in 0..removed.len() {
            let mut next = Some(first);
            while let Some(id) = next.filter(|&id| is_pending[id]) {
                is_pending[id] = false;
                chain.push(id);
                next = heir(id).map(ObjectId::index);
            }
            let end = next.and_then(|id| ids[id]);
            chain.drain(..).for_each(|id| ids[id] = end);
        }
        ids
    }
}

fn after_dropping(index: u32, dropped: &Range<usize>) -> Option<u32> {
    (!dropped.contains(&(index as usize)))
        .then(|| if index as usize >= dropped.end { index - dropped.len() as u32 } else { index })
}

fn folded(case: &HeapCase, step: usize) -> Option<HeapCase> {
    let mut folded = case.clone();
    match folded.steps.remove(step) {
        Step::Set { object, field, value } => {
            folded.fields[case.objects[object.index()].fields().start + field as usize] = value
        }
        Step::Root { slot, value } => folded.roots[slot as usize] = value,
        _ => return None,
    }
    Some(folded)
}
