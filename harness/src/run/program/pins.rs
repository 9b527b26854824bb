//! The pins of a program. A name has a pin, and the subject hears only of an object's first and last.

use std::collections::BTreeMap;

use gcdiff_naive::ObjectId;

use crate::case::program::{Name, object_of};
use crate::check::Violation;
use crate::check::flaw::{Checked, Site, WithDue, flaw};
use crate::run::operations::Run;
use crate::subject::{Command, Due, Phase};

/// Pins are checked after each statement that may collect, this many of them in turn.
const CHECKED_AT_ONCE: usize = 32;

#[derive(Default)]
pub(super) struct Pins {
    /// The identity that each pinned name's object had when it was pinned.
    names: BTreeMap<Name, u64>,
    counts: BTreeMap<ObjectId, usize>,
    next_checked: u32,
}

impl Pins {
    #[inline]
    pub(super) fn has(&self, name: Name) -> bool {
        self.names.contains_key(&name)
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    pub(super) fn pin(&mut self, run: &mut Run, name: Name) {
        if self.has(name) {
            return;
        }
        let root = run.root(name.index());
        let count = self.counts.entry(object_of(&run.oracle, name)).or_default();
        *count += 1;
        if *count == 1 {
            run.driver.heap.perform(Command::Pin(root));
        }
        self.names.insert(name, run.driver.identity(root, object_of(&run.oracle, name)));
    }

    pub(super) fn unpin(&mut self, run: &mut Run, name: Name, blamed: Phase) -> Checked {
        let Some(identity) = self.names.remove(&name) else { return Ok(()) };
        check_one(run, name, identity, blamed)?;
        let root = run.root(name.index());
        let id = object_of(&run.oracle, name);
        match self.counts.remove(&id) {
            Some(count @ 2..) => _ = self.counts.insert(id, count - 1),
            _ => run.driver.heap.perform(Command::Unpin(root)),
        }
        Ok(())
    }

    pub(super) fn check(&mut self, run: &mut Run, blamed: Phase) -> Checked {
        let next = Name(self.next_checked);
        for (&name, &identity) in
            self.names.range(next..).chain(self.names.range(..next)).take(CHECKED_AT_ONCE)
        {
            check_one(run, name, identity, blamed)?;
            self.next_checked = name.0 + 1;
        }
        Ok(())
    }
}

fn check_one(run: &mut Run, name: Name, identity: u64, blamed: Phase) -> Checked {
    let id = object_of(&run.oracle, name);
    if run.driver.identity(run.root(name.index()), id) == identity {
        return Ok(());
    }
    let site = Site::Object(id);
    flaw(blamed, Violation::Moved, site, "it where it was when it was pinned", "it elsewhere")
        .due(Due::SameIdentity(id.0))
}
