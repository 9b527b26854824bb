//! Noting the situations that the threads of a program come into.

use std::collections::BTreeSet;

use gcdiff_naive::Value;

use crate::check::stores::Stores;
use crate::coverage::threads::{LARGE_FIELDS, MANY_CHILDREN, MANY_OBJECTS, Situation, Situations};

/// What is live at a collection takes a trace, which a program gets only this often.
const TRACES: usize = 4;

#[derive(Default)]
pub(super) struct Survey {
    pub(super) seen: Situations,
    /// How many threads are in `collect`, are blocked, and have a hidden name.
    collecting: usize,
    pub(super) blocked: usize,
    pub(super) hiding: usize,
    traces: usize,
}

impl Survey {
    pub(super) fn note_during_collection(&mut self, situation: Situation) {
        self.seen.note(situation, self.collecting > 0);
    }

    pub(super) fn begin_collection(&mut self, stores: &Stores, is_hiding: bool) {
        self.note_during_collection(Situation::TwoCollections);
        self.seen.note(Situation::CollectionWhileBlocked, self.blocked > 0);
        self.seen.note(Situation::HiddenElsewhere, self.hiding > usize::from(is_hiding));
        self.collecting += 1;
        self.traces += 1;
        if self.traces <= TRACES {
            self.note_graph(stores);
        }
    }

    pub(super) fn end_collection(&mut self) {
        self.collecting -= 1;
    }

    fn note_graph(&mut self, stores: &Stores) {
        let live = stores.may_be_reachable(std::iter::empty());
        let large = live.iter().filter(|&&id| stores.object(id).shape.len >= LARGE_FIELDS);
        self.seen.note(Situation::TwoLarge, large.count() >= 2);
        self.seen.note(Situation::Many, live.len() >= MANY_OBJECTS);
        let mut with_parent = BTreeSet::new();
        for &id in &live {
            let children: BTreeSet<_> = stores.children(id).collect();
            self.seen.note(Situation::Wide, children.len() >= MANY_CHILDREN);
            self.seen.note(Situation::SharedChild, !with_parent.is_disjoint(&children));
            with_parent.extend(children);
        }
    }

    /// The load might have given any of `allowed`.
    pub(super) fn note_load(&mut self, is_weak: bool, allowed: &[Value], found: Value) {
        let had_target = allowed.iter().any(|value| matches!(value, Value::Ref(_)));
        self.seen.note(Situation::LoadBesideStore, !is_weak && allowed.len() > 1);
        self.seen.note(Situation::WeakCleared, is_weak && had_target && found == Value::Atom(0));
    }
}
