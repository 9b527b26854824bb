//! Judging each read as it happens, and walking all that a thread can reach.

use std::collections::BTreeMap;

use gcdiff_naive::{ObjectId, Value};

use super::mutator::Mutator;
use super::{Case, Checked, Knowledge, REGISTERS};
use crate::case::program::Name;
use crate::check::Violation;
use crate::check::stores::Place;
use crate::limits;
use crate::subject::{Choice, Due, Entry, Loaded, Root, Shape, Slot};
use crate::text::counted;

/// Where a read was from.
#[derive(Clone, Copy)]
enum Source {
    Name(Name),
    Place(Place),
}

/// An object's identity, and how many switches there had been before it was read.
#[derive(Clone, Copy)]
pub(super) struct Sighting {
    identity: u64,
    switches: u64,
}

#[derive(Default)]
pub(super) struct Walk {
    sightings: BTreeMap<ObjectId, Sighting>,
    /// The weak links that were not cleared, with their targets.
    pub(super) weak_links: Vec<(Place, ObjectId)>,
}

impl Mutator<'_> {
    /// Returns what the place held, which the oracle adopts. An object is put in `into`.
    pub(super) fn read(
        &mut self,
        place: Place,
        slot: Slot,
        into: Root,
    ) -> Checked<(Value, Sighting)> {
        let switches = self.case.turns.switches();
        let began = self.case.known().stores.begin_load();
        let found = self.call(|heap| heap.load(slot, into));
        let allowed = self.case.known().stores.end_load(place, began);
        let (value, identity) = self.identify(Source::Place(place), found, into, &allowed)?;
        if allowed.len() > 1 {
            let Knowledge { stores, survey, .. } = &mut *self.case.known();
            survey.note_load(stores.is_weak(place), &allowed, value);
        }
        Ok((value, Sighting { identity, switches }))
    }

    /// As [`Self::read`], for a name that is not hidden.
    pub(super) fn read_name(&mut self, name: Name, into: Root) -> Checked<(Value, Sighting)> {
        let switches = self.case.turns.switches();
        let found = self.call(|heap| heap.load(Slot::Root(Root(name.index())), into));
        let (value, identity) =
            self.identify(Source::Name(name), found, into, &[self.names[name.index()]])?;
        Ok((value, Sighting { identity, switches }))
    }

    /// Where a load might have given something else, a reproducer must assume that it gives the same.
    fn note_choice(&self, found: Loaded, allowed: &[Value]) {
        if allowed.len() > 1 {
            self.case.note(Entry::Chose(match found {
                Loaded::Atom(atom) => Choice::Link(Some(atom)),
                Loaded::Object { len, .. } => Choice::Length(len),
            }));
        }
    }

    /// What the latest load should have given, which was of a serial number if `is_serial`.
    fn due(&self, allowed: &[Value], is_serial: bool) -> Due {
        match *allowed {
            [Value::Atom(atom)] => Due::Atom(atom),
            [Value::Ref(id)] if is_serial => Due::Atom(self.case.serial_number(id)),
            [Value::Ref(id)] => Due::Object {
                shape: Case::widened(self.case.known().stores.object(id).shape),
                is_in_doubt: false,
            },
            _ => Due::OtherChoice,
        }
    }

    /// Which of `allowed` was found, and its identity.
    fn identify(
        &mut self,
        source: Source,
        found: Loaded,
        holder: Root,
        allowed: &[Value],
    ) -> Checked<(Value, u64)> {
        let case = self.case;
        let has_shape = |value: &Value| match (*value, found) {
            (Value::Atom(atom), _) => found == Loaded::Atom(atom),
            (Value::Ref(id), Loaded::Object { kind, len, .. }) => {
                let Shape { kind: due_kind, len: due_len, .. } =
                    Case::widened(case.known().stores.object(id).shape);
                (kind, len) == (due_kind, due_len)
            }
            (Value::Ref(_), Loaded::Atom(_)) => false,
        };
        let mut serial = None;
        self.note_choice(found, allowed);
        let first = allowed.iter().copied().find(has_shape);
        if let Some(Value::Ref(id)) = first {
            case.note(Entry::Loaded(id.0));
        }
        match (first, found) {
            (None, _) => {}
            (Some(atom), Loaded::Atom(_)) => return Ok((atom, 0)),
            (Some(_), Loaded::Object { identity, len, .. }) => {
                let scratch = self.scratch();
                serial = Some(self.call(|heap| heap.load(Slot::Field(holder, len - 1), scratch)));
                serial.into_iter().for_each(|serial| self.note_choice(serial, allowed));
                let is_it = |value: &Value| matches!(*value, Value::Ref(id) if serial == Some(Loaded::Atom(case.serial_number(id))));
                if let Some(object @ Value::Ref(id)) =
                    allowed.iter().copied().filter(is_it).find(has_shape)
                {
                    return self.check_unfreed(id).map(|()| (object, identity));
                }
            }
        }
        case.note(Entry::Failed(self.due(allowed, serial.is_some())));
        let text = self.describe(found, serial);
        let stores = &case.known().stores;
        let is_weak = matches!(source, Source::Place(place) if stores.is_weak(place));
        let kind = match found {
            _ if allowed.iter().all(|value| matches!(value, Value::Atom(_))) => Violation::Contents,
            Loaded::Atom(0) if is_weak => Violation::WeakCleared,
            _ if is_weak => Violation::WeakDangling,
            _ => Violation::Pointer,
        };
        let mut expected: Vec<String> =
            allowed.iter().map(|&value| case.label(stores, value)).collect();
        expected.dedup();
        let place = match source {
            Source::Name(name) => format!("the name {}", case.program.name(name)),
            Source::Place(place) => case.spell(stores, place),
        };
        Err(case.flaw(kind, place, &expected.join(", or "), text))
    }

    fn check_unfreed(&self, id: ObjectId) -> Checked {
        self.case.check_drops()?;
        let Knowledge { stores, drops, .. } = &*self.case.known();
        if self.case.abilities.drops && drops.is_freed(id) {
            return Err(self.case.flaw_of(
                stores,
                id,
                Violation::FreedLive,
                "it to be kept",
                "it was freed",
            ));
        }
        Ok(())
    }

    pub(super) fn describe(&self, found: Loaded, serial: Option<Loaded>) -> String {
        let stores = &self.case.known().stores;
        let has_serial = |&id: &ObjectId| serial == Some(Loaded::Atom(self.case.serial_number(id)));
        match (found, stores.ids().find(has_serial), serial) {
            (Loaded::Atom(atom), ..) => format!("the atom {atom}"),
            (_, Some(id), _) => self.case.label(stores, Value::Ref(id)),
            (.., Some(_)) => "an object whose serial number, in its extra field, is lost".into(),
            (Loaded::Object { len: Shape::NO_LEN, .. }, ..) => "an object of no known kind".into(),
            (Loaded::Object { len, .. }, ..) => {
                format!("an object of {}, with that of its serial number", counted(len, "field"))
            }
        }
    }

    pub(super) fn walk(&mut self) -> Checked<Walk> {
        let mut walk = Walk::default();
        let first = self.register(0);
        self.bring_back(None)?;
        for name in (0..self.names.len() as u32).map(Name) {
            let read = self.read_name(name, first)?;
            self.descend(read, 0, &mut walk)?;
        }
        for root in 0..limits::SHARED_ROOTS {
            let read =
                self.read(Place::Shared(root), Slot::Field(Root::SHARED, root as usize), first)?;
            self.descend(read, 0, &mut walk)?;
        }
        for register in (0..REGISTERS).map(|number| self.register(number)).collect::<Vec<_>>() {
            self.call(|heap| heap.clear(register));
        }
        Ok(walk)
    }

    /// Reads all that lies under the object in the register `depth`. Its last link takes its place there, so
    /// a list needs only one.
    fn descend(&mut self, mut read: (Value, Sighting), depth: usize, walk: &mut Walk) -> Checked {
        let (holder, child) = (self.register(depth), self.register(depth + 1));
        while let (Value::Ref(id), sighting) = read
            && child != self.scratch()
        {
            if let Some(earlier) = walk.sightings.insert(id, sighting) {
                return self.check_identity(id, earlier, sighting);
            }
            let mut fields: Vec<u32> = {
                let stores = &self.case.known().stores;
                let may_link =
                    |&field: &u32| stores.targets(Place::Field(id, field)).next().is_some();
                let (links, atoms): (Vec<_>, _) =
                    (0..stores.object(id).shape.len as u32).partition(may_link);
                [atoms, links].concat()
            };
            let Some(last) = fields.pop() else { break };
            for field in fields {
                let read = self.read_link(id, field, (holder, child), walk)?;
                self.descend(read, depth + 1, walk)?;
            }
            read = self.read_link(id, last, (holder, holder), walk)?;
        }
        Ok(())
    }

    fn read_link(
        &mut self,
        id: ObjectId,
        field: u32,
        (holder, into): (Root, Root),
        walk: &mut Walk,
    ) -> Checked<(Value, Sighting)> {
        let place = Place::Field(id, field);
        let read = self.read(place, Slot::Field(holder, field as usize), into)?;
        if let (Value::Ref(target), true) = (read.0, self.case.known().stores.is_weak(place)) {
            walk.weak_links.push((place, target));
        }
        Ok(read)
    }

    /// Only another thread can have moved it.
    fn check_identity(&self, id: ObjectId, earlier: Sighting, later: Sighting) -> Checked {
        if earlier.identity == later.identity || earlier.switches != self.case.turns.switches() {
            return Ok(());
        }
        self.case.note(Entry::Failed(Due::SameIdentity(id.0)));
        let stores = &self.case.known().stores;
        Err(self.case.flaw_of(stores, id, Violation::Pointer, "one object", "two copies of it"))
    }
}
