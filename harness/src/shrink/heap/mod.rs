//! Shrinking a failing heap by its structure.

mod edit;

use std::ops::Range;

use edit::{Edit, Referrers, Sort, values};
use gcdiff_naive::{Kind, ObjectId};

use super::{Pass, Shrinkable, Shrinker, Weight};
use crate::case::heap::{Datum, HeapCase, Setting, Step};

/// Among this many things or fewer, each is tried on its own.
const FEW: usize = 48;
/// In a case of more cells than this, each try is costly.
const LARGE_CELLS: usize = 2000;
/// Among more than a few things, a width is given up after this many misses in a row. A case that
/// needs a number to be large has many things that are alike, and narrower cuts will serve.
const MISSES: usize = 4;
/// The same for a last try, when that has stopped gaining.
const STUBBORN_MISSES: usize = 16;

/// How many misses in a row a width is given.
pub(super) struct Patience(usize);

impl Shrinkable for HeapCase {
    type State = Patience;
    const PASSES: &[Pass<Self>] = &[
        |shrinker| shrinker.settle_structure(),
        |shrinker| shrinker.shrink_details(),
        |shrinker| shrinker.try_harder(),
    ];

    fn state(&self) -> Patience {
        Patience(MISSES)
    }

    fn weight(&self) -> Weight {
        let value_weight = |datum| match datum {
            Datum::Atom(atom) => u128::from(atom.unsigned_abs()) * 2 + u128::from(atom < 0),
            Datum::Ref(id) => (1 << 70) + u128::from(id.0),
            Datum::AddressOf(_, offset) => (1 << 71) + u128::from(offset.unsigned_abs()),
        };
        [
            self.objects.len() as u128,
            self.cell_count() as u128,
            self.steps.len() as u128,
            self.objects.iter().filter(|object| object.kind != Kind::Chunk).count() as u128,
            self.settings.stated().map(|(_, value)| (1 << 40) + value as u128).sum(),
            values(self).map(value_weight).sum(),
        ]
    }

    fn is_much_lighter(&self, before: Weight) -> bool {
        match self.cell_count() {
            cells if cells > LARGE_CELLS => cells as u128 <= before[1] - before[1] / 64,
            _ => self.weight() < before,
        }
    }
}

impl Shrinker<'_, HeapCase> {
    fn keeps(&mut self, edit: &Edit) -> bool {
        self.keeps_edited(|case| edit.apply(case))
    }

    /// Only a small case gains from the details, and only once the structure stands still.
    fn settle_structure(&mut self) {
        loop {
            let before = self.weight;
            self.shrink_structure();
            if self.weight == before || self.case.cell_count() > LARGE_CELLS {
                return;
            }
        }
    }

    fn try_harder(&mut self) {
        if self.case.objects.len() > FEW
            && std::mem::replace(&mut self.state.0, STUBBORN_MISSES) == MISSES
        {
            self.shrink_structure();
        }
    }

    /// Applies `edit` to ever narrower ranges of `count` things, from the top down. This bisects a size.
    fn sweep(
        &mut self,
        narrowest: usize,
        count: impl Fn(&HeapCase) -> usize,
        edit: impl Fn(Range<usize>) -> Edit,
    ) {
        let mut width = count(&self.case).next_power_of_two();
        while width >= narrowest.max(1) {
            let mut end = count(&self.case);
            let mut misses = 0;
            let patience = if end <= FEW { FEW } else { self.state.0 };
            while end > 0 && misses < patience {
                let start = end.saturating_sub(width);
                let is_kept = self.keeps(&edit(start..end));
                misses = if is_kept { 0 } else { misses + 1 };
                // After two misses among many, the tries spread out, as neighbours tend to fare alike.
                let stride = if misses < 2 || patience == FEW {
                    0
                } else {
                    (count(&self.case) / patience).saturating_sub(width)
                };
                end = start.saturating_sub(stride).min(count(&self.case));
            }
            width /= 2;
        }
    }

    fn shrink_structure(&mut self) {
        let objects = HeapCase::object_count;
        self.sweep(
            1,
            |case| if case.steps.len() > case.objects.len() + 1 { case.steps.len() } else { 0 },
            Edit::DropSteps,
        );
        // Narrow cuts in a large case cost many runs for little, so they wait until it is small.
        for sort in
            if self.case.objects.len() > FEW { Sort::common_in(&self.case) } else { Vec::new() }
        {
            self.sweep(self.case.objects.len() / 32, objects, |range| Edit::DropSort(range, sort));
        }
        for referrers in [Referrers::ToFirstChild, Referrers::ToLastChild, Referrers::Cleared] {
            self.sweep(self.case.objects.len() / 64, objects, |range| {
                Edit::DropObjects(range, referrers)
            });
        }
        if self.case.objects.len() > 2 {
            self.sweep((self.case.objects.len() / 8).max(2), objects, Edit::MergeObjects);
        }
        self.sweep(self.case.objects.len() / 2, objects, Edit::DropAtoms);
        self.sweep(1, |case| case.roots.len(), Edit::DropRoots);
        let mut longest: Vec<ObjectId> =
            (0..self.case.objects.len() as u32).map(ObjectId).collect();
        longest.sort_by_key(|id| std::cmp::Reverse(self.case.objects[id.index()].len()));
        let tried = if self.case.cell_count() > LARGE_CELLS { 4 } else { FEW };
        for id in longest.into_iter().take(tried) {
            self.sweep(
                1,
                |case| case.objects[id.index()].len(),
                |fields| Edit::DropFields(id, fields),
            );
        }
    }

    fn shrink_details(&mut self) {
        let is_small = self.case.cell_count() <= FEW;
        for (setting, value) in self.case.settings.stated() {
            if !self.keeps(&Edit::Set(setting, None)) {
                self.lower(setting, value);
            }
        }
        let coarse = |count: usize| if is_small { 1 } else { count / 4 };
        self.sweep(coarse(values(&self.case).count()), |case| values(case).count(), Edit::Zero);
        self.sweep(coarse(self.case.objects.len()), HeapCase::object_count, Edit::MakeChunks);
        if is_small {
            self.shrink_one_by_one();
        }
    }

    fn lower(&mut self, setting: Setting, value: usize) {
        let mut lower = [0, 1, 2, 3, value / 2, value.saturating_sub(1)].into_iter();
        lower.any(|lower| lower < value && self.keeps(&Edit::Set(setting, Some(lower))));
    }

    fn shrink_one_by_one(&mut self) {
        for step in (0..self.case.steps.len()).rev() {
            if matches!(self.case.steps.get(step), Some(Step::Set { .. } | Step::Root { .. })) {
                self.keeps(&Edit::FoldStep(step));
            }
        }
        (0..self.case.objects.len() as u32).any(|id| self.keeps(&Edit::Unwrap(ObjectId(id))));
        let objects = self.case.objects.len();
        let mut merges =
            (0..objects).flat_map(|dropped| (0..objects).map(move |heir| (dropped, heir)));
        merges.any(|(dropped, heir)| {
            dropped != heir
                && self.keeps(&Edit::DropObjects(
                    dropped..dropped + 1,
                    Referrers::To(ObjectId(heir as u32)),
                ))
        });
        for (index, value) in values(&self.case).enumerate().collect::<Vec<_>>() {
            let simpler: Vec<Datum> = match value {
                Datum::Atom(atom) => [1, -1, 2, atom / 2].map(Datum::Atom).into(),
                Datum::Ref(id) => {
                    (0..id.0).map(ObjectId).map(Datum::Ref).chain([Datum::Atom(1)]).collect()
                }
                Datum::AddressOf(id, _) => vec![Datum::Atom(1), Datum::AddressOf(id, 0)],
            };
            simpler.into_iter().any(|datum| self.keeps(&Edit::Replace(index, datum)));
        }
    }
}
