//! Reading one slot.

use gcdiff_naive::{Kind, ObjectId, Oracle, Strength, Value};

use crate::check::Violation;
use crate::check::drops::Drops;
use crate::check::flaw::{self, Checked, Labels, Site, WithDue, flaw};
use crate::subject::{Choice, Due, Entry, Instance, Loaded, Phase, Root, Shape, Slot};

/// The weakest link on the way to a slot, which decides what damage there is called.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Route {
    Strong,
    /// From what a finalizer saved.
    Revived,
    /// Through the value of an ephemeron.
    Ephemeron,
    Weak,
}

impl Route {
    /// The route to what `site` holds, when this is the route to `site`.
    #[inline]
    pub(crate) fn through(self, oracle: &Oracle, site: Site) -> Self {
        let Site::Field(holder, field) = site else { return self };
        match oracle.strength(holder) {
            Strength::Strong => self,
            Strength::Ephemeron if field == 1 => Self::Ephemeron,
            _ => Self::Weak,
        }
    }

    pub(super) fn violation(self, if_strong: Violation) -> Violation {
        match self {
            Self::Strong => if_strong,
            Self::Revived => Violation::RevivedDamaged,
            Self::Ephemeron => Violation::EphemeronLost,
            Self::Weak => Violation::WeakDangling,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reading {
    /// The right atom.
    Atom,
    /// An object of the right shape, with this identity.
    Object(u64),
    /// A link that may be cleared was. [`check_cleared`] says whether rightly.
    Cleared,
}

pub(crate) struct SlotReader<'a, 'p> {
    pub(crate) subject: &'a mut Instance<'p>,
    pub(crate) oracle: &'a Oracle,
    pub(crate) labels: &'a dyn Labels,
    pub(crate) drops: Option<&'a Drops>,
    pub(crate) blamed: Phase,
}

impl SlotReader<'_, '_> {
    /// Loads `slot`, which is the oracle's `site` and should hold `value`.
    #[inline(always)]
    pub(crate) fn read(
        &mut self,
        slot: Slot,
        into: Root,
        site: Site,
        value: Value,
        route: Route,
    ) -> Checked<Reading> {
        self.check_loadable(site, value, route)?;
        let found = self.subject.load(slot, into);
        self.accept(found, site, value, route)
    }

    /// Loading a freed object could crash, and hide that it was freed.
    #[inline(always)]
    pub(crate) fn check_loadable(&self, site: Site, value: Value, route: Route) -> Checked {
        if self.is_freed(value) && !self.may_be_cleared(site, value) {
            return self.freed(site, value, route);
        }
        Ok(())
    }

    /// Judges the latest load, and logs what a reproducer must know of it.
    #[inline(always)]
    pub(crate) fn accept(
        &self,
        found: Loaded,
        site: Site,
        value: Value,
        route: Route,
    ) -> Checked<Reading> {
        let reading = self.judge(found, site, value, route)?;
        if self.subject.is_logged() {
            self.log(found, site, value);
        }
        Ok(reading)
    }

    #[cold]
    fn log(&self, found: Loaded, site: Site, value: Value) {
        if let Value::Ref(id) = value {
            self.subject.note(|| Entry::Loaded(id.0));
        }
        if self.may_be_cleared(site, value) {
            let atom = if let Loaded::Atom(atom) = found { Some(atom) } else { None };
            self.subject.note(|| Entry::Chose(Choice::Link(atom)));
        }
    }

    #[inline(always)]
    pub(crate) fn judge(
        &self,
        found: Loaded,
        site: Site,
        value: Value,
        route: Route,
    ) -> Checked<Reading> {
        match (value, found) {
            (Value::Atom(atom), Loaded::Atom(found)) if atom == found => Ok(Reading::Atom),
            (Value::Ref(_), Loaded::Object { .. }) if self.is_freed(value) => {
                self.freed(site, value, route)
            }
            (Value::Ref(id), Loaded::Object { identity, kind, len })
                if self.has_shape(id, kind, len) =>
            {
                Ok(Reading::Object(identity))
            }
            (_, Loaded::Atom(0)) if self.may_be_cleared(site, value) => Ok(Reading::Cleared),
            _ => self.wrong(site, value, route, self.describe(found, site)),
        }
    }

    #[inline]
    fn has_shape(&self, id: ObjectId, kind: Kind, len: usize) -> bool {
        let object = self.oracle.object(id);
        (object.kind, object.len) == (kind, len)
    }

    #[inline]
    fn is_freed(&self, value: Value) -> bool {
        matches!((self.drops, value), (Some(drops), Value::Ref(id)) if drops.is_freed(id))
    }

    fn may_be_cleared(&self, site: Site, value: Value) -> bool {
        let Site::Field(holder, _) = site else { return false };
        match self.oracle.strength(holder) {
            Strength::Strong => false,
            Strength::Weak => matches!(value, Value::Ref(_)),
            _ => true,
        }
    }

    #[cold]
    fn freed<T>(&self, site: Site, value: Value, route: Route) -> Checked<T> {
        let kind = route.through(self.oracle, site).violation(Violation::FreedLive);
        flaw(
            self.blamed,
            kind,
            site,
            self.expected(site, value),
            "a pointer to it, but it was freed",
        )
    }

    #[cold]
    pub(super) fn wrong<T>(
        &self,
        site: Site,
        value: Value,
        route: Route,
        found: String,
    ) -> Checked<T> {
        let kind = match (value, route.through(self.oracle, site)) {
            (Value::Ref(_), route) => route.violation(Violation::Pointer),
            // The link was read as cleared before, or is half cleared.
            (Value::Atom(_), Route::Ephemeron) => Violation::EphemeronLost,
            (Value::Atom(_), _) => route.violation(Violation::Contents),
        };
        let due = match value {
            Value::Atom(atom) => Due::Atom(atom),
            Value::Ref(id) => Due::Object {
                shape: Shape::of(self.oracle, id),
                is_in_doubt: self.may_be_cleared(site, value),
            },
        };
        flaw(self.blamed, kind, site, self.expected(site, value), found).due(due)
    }

    fn expected(&self, site: Site, value: Value) -> String {
        let is_in_doubt =
            matches!(site, Site::Field(holder, field) if self.oracle.is_in_doubt(holder, field));
        describe_value(self.oracle, self.labels, site, value)
            + if is_in_doubt { ", or 0" } else { "" }
    }

    fn describe(&self, found: Loaded, site: Site) -> String {
        match found {
            Loaded::Atom(atom) => describe_value(self.oracle, self.labels, site, Value::Atom(atom)),
            Loaded::Object { kind, len, .. } => {
                format!("a pointer to something else, {}", Shape::strong(kind, len))
            }
        }
    }
}

fn describe_value(oracle: &Oracle, labels: &dyn Labels, site: Site, value: Value) -> String {
    match (value, site) {
        (Value::Ref(id), _) => {
            format!("a pointer to {}, {}", labels.object(id), Shape::of(oracle, id))
        }
        (Value::Atom(atom), Site::Field(holder, _)) => flaw::atom(atom, oracle.object(holder).kind),
        (Value::Atom(atom), _) => flaw::atom(atom, Kind::Chunk),
    }
}

/// Only a link in doubt may read as cleared. The oracle must have assessed.
pub(crate) fn check_cleared(
    oracle: &Oracle,
    labels: &dyn Labels,
    holder: ObjectId,
    field: usize,
    blamed: Phase,
) -> Checked {
    if oracle.is_in_doubt(holder, field) {
        return Ok(());
    }
    let site = Site::Field(holder, field);
    let value = oracle.fields(holder)[field];
    let (kind, reason) = match oracle.strength(holder) {
        Strength::Weak => (Violation::WeakCleared, "it"),
        _ => (Violation::EphemeronLost, "the key"),
    };
    let expected = format!(
        "{}, as {reason} has been reachable all along",
        describe_value(oracle, labels, site, value)
    );
    flaw(blamed, kind, site, expected, "0: the link was cleared")
}
