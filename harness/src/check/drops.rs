//! What a subject has freed, as its tokens tell.

use std::collections::BTreeSet;

use gcdiff_naive::ObjectId;

use super::Violation;
use super::flaw::{Checked, Site, flaw};
use crate::subject::{Abilities, Ledger, Phase, Token};

/// What must have become of an object.
#[derive(Clone, Copy)]
pub(crate) enum Fate {
    Kept,
    Freed,
    Either,
}

impl Fate {
    pub(crate) fn of_garbage(abilities: &Abilities) -> Self {
        if abilities.leaves_no_garbage() { Self::Freed } else { Self::Either }
    }
}

/// Its memory is in proportion to what the subject holds, however many objects come and go.
#[derive(Default)]
pub(crate) struct Drops {
    ledger: Ledger,
    unfreed: BTreeSet<ObjectId>,
    freed_twice: Option<ObjectId>,
}

impl Drops {
    pub(crate) fn token(&mut self, object: ObjectId) -> Token {
        self.unfreed.insert(object);
        self.ledger.token(object)
    }

    /// Takes note of the tokens that were dropped since this was last called, and returns them.
    pub(crate) fn update(&mut self) -> Vec<ObjectId> {
        let dropped = self.ledger.take();
        for id in &dropped {
            if !self.unfreed.remove(id) {
                self.freed_twice.get_or_insert(*id);
            }
        }
        dropped
    }

    /// Takes back the token of an allocation that was refused.
    pub(crate) fn withdraw(&mut self, object: ObjectId) {
        self.unfreed.remove(&object);
        self.ledger.forget(object);
    }

    /// As of the latest update.
    #[inline]
    pub(crate) fn is_freed(&self, object: ObjectId) -> bool {
        !self.unfreed.contains(&object)
    }

    #[cfg(feature = "cli")]
    pub(crate) fn freed_twice(&self) -> Option<ObjectId> {
        self.freed_twice
    }

    pub(crate) fn unfreed(&self) -> impl Iterator<Item = ObjectId> {
        self.unfreed.iter().copied()
    }

    /// Reports the gravest violation, so that one bug keeps one signature.
    pub(crate) fn check(
        &self,
        phase: Phase,
        objects: impl Iterator<Item = (ObjectId, Fate)>,
    ) -> Checked {
        let broken = objects.filter_map(|(id, fate)| match (self.unfreed.contains(&id), fate) {
            (false, Fate::Kept) => {
                Some((Violation::FreedLive, id, "it to be kept", "it was freed"))
            }
            (true, Fate::Freed) => {
                Some((Violation::Leak, id, "it to be freed", "it is still there"))
            }
            _ => None,
        });
        let twice = self
            .freed_twice
            .map(|id| (Violation::FreedTwice, id, "it to be freed once", "it was freed twice"));
        match broken.chain(twice).min_by_key(|&(kind, id, ..)| (kind, id)) {
            Some((kind, id, expected, found)) => {
                flaw(phase, kind, Site::Object(id), expected, found)
            }
            None => Ok(()),
        }
    }
}
