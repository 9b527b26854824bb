//! Checking what a subject reports of its own phases: the marked set and the forwarding addresses.
//!
//! A collector may mark in several phases, and move an object more than once. So some things are
//! wrong for certain, and others only say whom to blame if the collection then fails.

use std::collections::{HashMap, HashSet};

use gcdiff_naive::{Kind, ObjectId};
use serde::{Deserialize, Serialize};

use super::flaw::{Checked, Flaw, Site, WithDue};
use super::{Divergence, Violation};
use crate::case::Names;
use crate::subject::{Abilities, Due, Listener, Phase};
use crate::text::excerpt;

/// An object that the subject holds when a collection begins.
pub(crate) struct Known {
    pub(crate) id: ObjectId,
    pub(crate) kind: Kind,
    pub(crate) is_live: bool,
    pub(crate) footprint: usize,
    pub(crate) identity: u64,
}

struct Tracked {
    known: Known,
    is_marked: bool,
    /// The phase that last gave it an address.
    forwarded_in: Option<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Suspicion {
    phase: String,
    kind: Violation,
    object: u32,
    is_live: bool,
    name: String,
    expected: String,
    found: String,
}

/// What is known of a collection, in case that it never returns.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct PhaseNotes {
    phase: Option<String>,
    suspicion: Option<Suspicion>,
}

impl PhaseNotes {
    /// Blames a call that did not return on the phase that went wrong first.
    pub(crate) fn amend(self, divergence: &mut Divergence) {
        let Some(Suspicion { phase, kind, name, expected, found, .. }) = self.suspicion else {
            return divergence.own_phase = self.phase;
        };
        let found = format!("{found}; later, {}", divergence.found);
        *divergence = Divergence {
            own_phase: Some(phase),
            place: name,
            expected,
            ..Divergence::of_call(&divergence.collector, Phase::Collect, kind, found)
        };
    }
}

/// Listens to one collection.
pub(crate) struct Reports {
    names: Names,
    leaves_no_garbage: bool,
    /// An earlier cycle or an old object may keep garbage through the first phases of a collection.
    has_one_cycle: bool,
    is_ordered: bool,
    /// In allocation order.
    objects: Vec<Tracked>,
    by_identity: HashMap<u64, usize>,
    /// The addresses that this phase has given out.
    destinations: HashMap<u64, usize>,
    moves: HashSet<(u64, u64)>,
    /// The least distance between two objects, for each unit of the lower one's footprint.
    spacing: f64,
    phases: Vec<String>,
    last_marking: Option<usize>,
    has_marked_a_stranger: bool,
    certain: Option<Suspicion>,
    /// Certain unless a later phase marks more.
    unmarked: Option<Suspicion>,
    likely: Option<Suspicion>,
    save_notes: fn(&PhaseNotes),
}

impl Reports {
    /// `save_notes` hears of each change to the notes.
    pub(crate) fn new(
        objects: Vec<Known>,
        names: Names,
        subject: &Abilities,
        save_notes: fn(&PhaseNotes),
    ) -> Self {
        let by_identity = objects.iter().map(|object| object.identity).zip(0..).collect();
        let spacing =
            neighbours(objects.iter()).map(|(.., spacing)| spacing).fold(f64::INFINITY, f64::min);
        let track = |known| Tracked { known, is_marked: false, forwarded_in: None };
        Self {
            names,
            leaves_no_garbage: subject.leaves_no_garbage(),
            has_one_cycle: !subject.minor && !subject.incremental && subject.collections == 1,
            is_ordered: subject.ordered,
            objects: objects.into_iter().map(track).collect(),
            by_identity,
            destinations: HashMap::new(),
            moves: HashSet::new(),
            spacing,
            phases: Vec::new(),
            last_marking: None,
            has_marked_a_stranger: false,
            certain: None,
            unmarked: None,
            likely: None,
            save_notes,
        }
    }

    pub(crate) fn phase_notes(&self) -> PhaseNotes {
        PhaseNotes { phase: self.phases.last().cloned(), suspicion: self.gravest().cloned() }
    }

    fn gravest(&self) -> Option<&Suspicion> {
        self.certain.as_ref().or(self.unmarked.as_ref()).or(self.likely.as_ref())
    }

    /// The collection has returned.
    pub(crate) fn conclude(&mut self) -> Checked {
        self.end_phase();
        (self.save_notes)(&PhaseNotes::default());
        let unmarked = self.unmarked.as_ref().filter(|_| !self.has_marked_a_stranger);
        self.certain.as_ref().or(unmarked).map_or(Ok(()), |suspicion| Err(suspicion.flaw()))
    }

    /// Names the phase that is behind damage which shows after the collection.
    pub(crate) fn blame(&self, mut flaw: Box<Flaw>) -> Box<Flaw> {
        if let Some(suspicion) = self.gravest() {
            return Box::new(Flaw { due: flaw.due, ..*suspicion.flaw() });
        }
        let forwarding = self.objects.iter().filter_map(|object| object.forwarded_in).max();
        let first = forwarding
            .max(self.last_marking)
            .map_or(0, |last| (last + 1).min(self.phases.len().saturating_sub(1)));
        flaw.own_phase =
            Some(self.phases[first..].join(" or ")).filter(|phases| !phases.is_empty());
        flaw
    }

    /// `identities` are those of the survivors, in allocation order.
    pub(crate) fn check_places(&self, identities: &[Option<u64>]) -> Checked {
        let survivors = (0..self.objects.len()).filter(|&index| self.objects[index].known.is_live);
        for (index, &found) in survivors.zip(identities) {
            let Tracked { known, forwarded_in, .. } = &self.objects[index];
            if forwarded_in.is_some() && found != Some(known.identity) {
                let texts = ["it at the address that was reported for it", "it elsewhere"];
                return Err(self
                    .suspect(*forwarded_in, Violation::Forwarding, index, texts)
                    .flaw())
                .due(Due::Forwarded(known.id.0));
            }
        }
        Ok(())
    }

    fn current(&self) -> usize {
        self.phases.len().saturating_sub(1)
    }

    fn name(&self, index: usize) -> String {
        self.names.spell(self.objects[index].known.id.index()).into_owned()
    }

    fn suspect(
        &self,
        phase: Option<usize>,
        kind: Violation,
        index: usize,
        [expected, found]: [&str; 2],
    ) -> Suspicion {
        let phase = self
            .phases
            .get(phase.unwrap_or(self.current()))
            .map_or(Phase::Collect.name(), String::as_str);
        Suspicion {
            phase: phase.into(),
            kind,
            object: self.objects[index].known.id.0,
            is_live: self.objects[index].known.is_live,
            name: self.name(index),
            expected: expected.into(),
            found: found.into(),
        }
    }

    fn note_certain(&mut self, kind: Violation, index: usize, texts: [&str; 2]) {
        if self.certain.is_none() {
            self.certain = Some(self.suspect(None, kind, index, texts));
            (self.save_notes)(&self.phase_notes());
        }
    }

    fn note_as_live(&mut self, index: usize, found: &str) {
        self.objects[index].is_marked = true;
        if self.objects[index].known.is_live || !self.leaves_no_garbage {
            return;
        }
        let texts = ["it to be left out, as it is garbage", found];
        if self.has_one_cycle {
            self.note_certain(Violation::Liveness, index, texts);
        } else if self.likely.is_none() {
            self.likely = Some(self.suspect(None, Violation::Liveness, index, texts));
        }
    }

    fn end_phase(&mut self) {
        let is_missed = |object: &Tracked| object.known.is_live && !object.is_marked;
        let missed = self.last_marking.and_then(|_| self.objects.iter().position(is_missed));
        let texts = ["it to be marked, as it is reachable", "it was not"];
        self.unmarked =
            missed.map(|index| self.suspect(self.last_marking, Violation::Liveness, index, texts));
        if self.destinations.is_empty() {
            return;
        }
        for &index in self.destinations.values() {
            self.by_identity.remove(&self.objects[index].known.identity);
        }
        for (identity, index) in self.destinations.drain() {
            self.objects[index].known.identity = identity;
            self.by_identity.insert(identity, index);
        }
        self.check_addresses();
    }

    fn check_addresses(&mut self) {
        let has_moved = |&index: &usize| {
            let Tracked { known, forwarded_in, .. } = &self.objects[index];
            known.kind != Kind::Pair && *forwarded_in == Some(self.current())
        };
        let moved: Vec<usize> = (0..self.objects.len()).filter(has_moved).collect();
        let identity = |index: usize| self.objects[index].known.identity;
        if let Some(&[earlier, later]) =
            moved.windows(2).find(|pair| self.is_ordered && identity(pair[0]) > identity(pair[1]))
        {
            let earlier = self.name(earlier);
            self.note_certain(
                Violation::Forwarding,
                later,
                [&format!("an address above that of {earlier}"), "one below it"],
            );
        }
        let live = self.objects.iter().map(|object| &object.known).filter(|known| known.is_live);
        let overlap = neighbours(live).find(|&(.., spacing)| spacing < self.spacing);
        if let (None, Some((lower, higher, _))) = (&self.likely, overlap) {
            let index = self.objects.partition_point(|object| object.known.id < higher);
            let found = format!("an address inside {}", self.names.spell(lower.index()));
            self.likely = Some(self.suspect(
                None,
                Violation::Forwarding,
                index,
                ["a place of its own", &found],
            ));
        }
    }
}

/// Each object and the next one up, with their distance for each unit of the lower one's footprint.
fn neighbours<'a>(
    objects: impl Iterator<Item = &'a Known>,
) -> impl Iterator<Item = (ObjectId, ObjectId, f64)> {
    let mut sorted: Vec<&Known> = objects.collect();
    sorted.sort_by_key(|object| object.identity);
    (1..sorted.len()).map(move |at| {
        let lower = sorted[at - 1];
        let higher = sorted[at];
        (lower.id, higher.id, (higher.identity - lower.identity) as f64 / lower.footprint as f64)
    })
}

impl Listener for Reports {
    fn phase(&mut self, name: &str) {
        self.end_phase();
        self.phases.push(excerpt(name, 60));
        (self.save_notes)(&self.phase_notes());
    }

    fn marked(&mut self, identity: u64) {
        self.last_marking = Some(self.current());
        if self.unmarked.take().is_some() {
            (self.save_notes)(&self.phase_notes());
        }
        match (self.by_identity.get(&identity).copied(), self.destinations.contains_key(&identity))
        {
            // It may be the new address of one object, and the old one of another.
            (Some(index), true) => self.objects[index].is_marked = true,
            (Some(index), false) => self.note_as_live(index, "it was marked"),
            (None, is_new_address) => self.has_marked_a_stranger |= !is_new_address,
        }
    }

    fn forwarded(&mut self, from: u64, to: u64) {
        let Some(&index) = self.by_identity.get(&from).filter(|_| self.moves.insert((from, to)))
        else {
            return;
        };
        self.note_as_live(index, "it was given an address");
        let phase = Some(self.current());
        if std::mem::replace(&mut self.objects[index].forwarded_in, phase) == phase {
            self.note_certain(Violation::Forwarding, index, ["one address for it", "a second one"]);
        }
        if let Some(other) = self.destinations.insert(to, index) {
            let found = format!("the address that {} was given", self.name(other));
            self.note_certain(Violation::Forwarding, index, ["a place of its own", &found]);
        }
    }
}

impl Suspicion {
    fn flaw(&self) -> Box<Flaw> {
        let Self { phase, kind, object, is_live, expected, found, .. } = self.clone();
        let site = Site::Object(ObjectId(object));
        Box::new(Flaw {
            phase: Phase::Collect,
            own_phase: Some(phase),
            kind,
            site,
            cell: None,
            cause: Default::default(),
            expected,
            found,
            due: if kind == Violation::Liveness {
                Due::Reported { object, is_live }
            } else {
                Due::Addresses
            },
        })
    }
}
