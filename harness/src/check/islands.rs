//! How much garbage a nearly precise collector may keep.
//!
//! A stray word keeps an object and all that this reaches, which depends on links that the oracle has long
//! forgotten. So objects that a strong link has ever joined count as one *island*, and a few islands may stay.

use std::collections::BTreeSet;

use gcdiff_naive::ObjectId;

use crate::limits::KEPT_ISLANDS;

/// A forest with a tree for each island, by the objects' numbers.
#[derive(Default)]
pub(crate) struct Islands {
    parents: Vec<ObjectId>,
    /// That of the whole island at the top of its tree, and 0 elsewhere.
    footprints: Vec<usize>,
    /// Each object of a churn is an island too.
    largest_churned: usize,
}

/// The garbage that a subject may keep. By default, none.
#[derive(Default)]
pub(crate) struct Allowance {
    islands: Islands,
    /// Those with a live object, and those that have been seen to stay.
    staying: BTreeSet<ObjectId>,
    spare_islands: usize,
    /// The most that may be in use, live objects included.
    pub(crate) footprint: usize,
}

impl Islands {
    pub(crate) fn add(&mut self, id: ObjectId, footprint: usize) {
        self.parents.extend((self.parents.len() as u32..=id.0).map(ObjectId));
        self.footprints.resize(self.parents.len(), 0);
        self.footprints[id.index()] = footprint;
    }

    pub(crate) fn add_churned(&mut self, footprint: usize) {
        self.largest_churned = self.largest_churned.max(footprint);
    }

    pub(crate) fn join(&mut self, holder: ObjectId, target: ObjectId) {
        let (holder, target) = (self.top(holder), self.top(target));
        let (older, newer) = (holder.min(target), holder.max(target));
        self.parents[newer.index()] = older;
        self.footprints[older.index()] = std::mem::take(&mut self.footprints[newer.index()])
            .saturating_add(self.footprints[older.index()]);
    }

    fn top(&mut self, mut id: ObjectId) -> ObjectId {
        while let Some(&parent) = self.parents.get(id.index()).filter(|&&parent| parent != id) {
            self.parents[id.index()] = self.parents[parent.index()];
            id = parent;
        }
        id
    }

    pub(crate) fn allowance(&self, live: impl Iterator<Item = ObjectId>) -> Allowance {
        let (parents, footprints) = (self.parents.clone(), self.footprints.clone());
        let mut islands = Self { parents, footprints, ..*self };
        let staying: BTreeSet<ObjectId> = live.map(|id| islands.top(id)).collect();
        let mut dead = [self.largest_churned; KEPT_ISLANDS].to_vec();
        let mut live = 0usize;
        for (&footprint, id) in self.footprints.iter().zip((0..).map(ObjectId)) {
            if staying.contains(&id) {
                live = live.saturating_add(footprint)
            } else {
                dead.push(footprint)
            }
        }
        dead.sort_unstable();
        let footprint = dead.into_iter().rev().take(KEPT_ISLANDS).fold(live, usize::saturating_add);
        Allowance { islands, staying, spare_islands: KEPT_ISLANDS, footprint }
    }
}

impl Allowance {
    /// Whether this dead object may have stayed, beside those that were asked about before.
    pub(crate) fn excuses(&mut self, id: ObjectId) -> bool {
        let island = self.islands.top(id);
        if self.spare_islands > 0 && self.staying.insert(island) {
            self.spare_islands -= 1;
        }
        self.staying.contains(&island)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_islands_may_stay_however_many_objects_they_have() {
        let mut islands = Islands::default();
        (0..200).for_each(|id| islands.add(ObjectId(id), 2));
        (1..100).for_each(|id| islands.join(ObjectId(id), ObjectId(id - 1)));
        islands.join(ObjectId(198), ObjectId(199));
        let mut allowance = islands.allowance([ObjectId(199)].into_iter());
        assert_eq!(allowance.footprint, 2 * (2 + 100 + KEPT_ISLANDS - 1));
        let excused = (0..199).filter(|&id| allowance.excuses(ObjectId(id))).count();
        assert_eq!(excused, 100 + KEPT_ISLANDS - 1 + 1);
        assert!(!Allowance::default().excuses(ObjectId(0)));
    }
}
