//! Which objects must die, and which finalizers must or must not have run.

use std::collections::{BTreeMap, BTreeSet};

use gcdiff_naive::{Finalizer, Kind, ObjectId, Strength, Value};

use super::{NO_SERIAL, NoScript, SHORT, Scope, Writer};
use crate::case::program::{Name, Played};
use crate::check::Violation;
use crate::script::language::Leaks;
use crate::script::vocabulary::Part;
use crate::subject::Aim;

/// So many of the objects that must die are watched, from all over the program.
const WATCHED: usize = 24;

/// What must have happened to an object, once the program has ended and the runtime has collected.
#[derive(Clone, Copy)]
pub(in crate::script) struct Fate {
    pub(in crate::script) serial: i64,
    /// The number of the statement that made the object, or gave it its finalizer.
    pub(in crate::script) statement: usize,
    /// [`Violation::Leak`] if it is still there, or [`Violation::NeverFinalized`].
    pub(in crate::script) otherwise: Violation,
}

#[derive(Clone, Default)]
pub(super) struct Mortality {
    /// Those to watch, as a first play has found.
    pub(super) doomed: BTreeSet<ObjectId>,
    /// What a body may keep.
    spared: Vec<Value>,
    /// What objects may keep beyond their slots, unless those all die too.
    retained: Vec<Value>,
    fates: Vec<Fate>,
    /// With `finalizers.deferred`, the finalizers that were not due when the script last yielded.
    not_yet_due: BTreeMap<ObjectId, i64>,
}

impl Writer<'_> {
    pub(in crate::script) fn fates(&self) -> Vec<Fate> {
        self.mortality.fates.clone()
    }

    pub(in crate::script) fn finalized(&self) -> Vec<i64> {
        self.oracle.finalizers().keys().map(|&id| self.serial(id)).collect()
    }

    pub(super) fn counts_survivors(&self) -> bool {
        self.scope == Scope::Program && self.brief.leak_aim.is_some_and(Aim::counts_survivors)
    }

    pub(super) fn spare(&mut self, value: Value) {
        if self.counts_survivors() && matches!(value, Value::Ref(_)) {
            self.mortality.spared.push(value);
        }
    }

    /// Whether the object may keep whatever it has once held.
    fn retains(&self, id: ObjectId) -> bool {
        let is_ephemeron = || self.oracle.strength(id) == Strength::Ephemeron;
        let lets_go = |leaks: &Leaks| {
            self.vocabulary.code(&Part::EphemeronsLetGo, &leaks.ephemerons).is_some()
        };
        self.counts_survivors()
            && (self.style(id).retains()
                || is_ephemeron() && !self.language.leaks.as_ref().is_some_and(lets_go))
    }

    pub(super) fn note_birth(&mut self, id: ObjectId) {
        if self.retains(id) {
            self.mortality.retained.extend(self.oracle.fields(id));
        }
    }

    pub(super) fn note_holding(&mut self, holder: ObjectId, value: Value) {
        if self.retains(holder) {
            self.mortality.retained.push(value);
        }
    }

    /// For a first play that has come to the program's end.
    pub(super) fn doomed(&mut self) -> BTreeSet<ObjectId> {
        if !self.counts_survivors() {
            return BTreeSet::new();
        }
        let all_dies = self.brief.leak_aim == Some(Aim::AllDies);
        if all_dies {
            self.names().for_each(|name| self.oracle.set_root(name.index(), Value::Atom(0)));
        }
        let mut spared = std::mem::take(&mut self.mortality.spared);
        if !all_dies || !spared.is_empty() {
            spared.append(&mut self.mortality.retained);
        }
        let keeper = self.oracle.allocate(Kind::Chunk, Strength::Strong, spared);
        self.oracle.set_root(self.name_of_self().index(), Value::Ref(keeper));
        let objects = self.oracle.objects().iter().zip(self.oracle.may_live());
        let dead: Vec<ObjectId> =
            objects.filter(|(_, may_live)| !may_live).map(|(object, _)| object.id).collect();
        let stride = dead.len().div_ceil(WATCHED).max(1);
        dead.into_iter().rev().step_by(stride).collect()
    }

    /// For a new object, which `name` holds.
    pub(super) fn watch(&mut self, name: Name, id: ObjectId) -> Played<Self> {
        if self.mortality.doomed.contains(&id) {
            self.watch_under(&self.variable(name), self.serial(id))
        } else {
            Ok(())
        }
    }

    fn watch_under(&mut self, variable: &str, serial: i64) -> Played<Self> {
        let watch = self.language.leaks.as_ref().and_then(|leaks| leaks.watch.as_ref());
        let watch = watch.expect("only a file that has it offers the aim");
        self.expect_fate(serial, Violation::Leak);
        self.statement(watch, &[("object", variable), ("serial", &serial.to_string())])
    }

    fn expect_fate(&mut self, serial: i64, otherwise: Violation) {
        self.mortality.fates.push(Fate { serial, statement: self.numbers[self.index], otherwise });
    }

    /// The code for what a finalizer holds. That must die if the finalizer's object does.
    pub(super) fn held_object(
        &mut self,
        dying: ObjectId,
        fields: Vec<String>,
    ) -> Result<String, NoScript> {
        let (made, serial) = self.row(fields);
        if !self.mortality.doomed.contains(&dying) {
            return Ok(made);
        }
        let temporary = self.temporary(0);
        self.line(self.language.syntax.assign(&temporary, &made))?;
        self.watch_under(&temporary, serial).map(|()| temporary)
    }

    /// Returns the number under which the finalizer notes that it has run. `runs` is the part that says that it does.
    pub(super) fn note_finalizer(&mut self, id: ObjectId, runs: &Part) -> i64 {
        self.oracle.set_finalizer(id, Finalizer::Barred);
        if self.scope != Scope::Program {
            return NO_SERIAL;
        }
        let (language, serial) = (self.language, self.serial(id));
        // A long object is made by `blank`, of which no probe has shown that it can have a finalizer.
        let is_probed = self.oracle.object(id).len <= SHORT && self.vocabulary.has(runs);
        if is_probed && self.mortality.doomed.contains(&id) {
            self.expect_fate(serial, Violation::NeverFinalized);
        }
        if self.is_plain_program()
            && language.finalizers.as_ref().is_some_and(|finalizers| finalizers.deferred)
        {
            self.mortality.not_yet_due.insert(id, serial);
        }
        serial
    }

    /// Whether this is a program's own code, and that does not look for leaks. One that does is called many times, so
    /// the note of an earlier call's finalizer would pass for an early one.
    pub(super) fn is_plain_program(&self) -> bool {
        self.scope == Scope::Program && self.brief.leak_aim.is_none()
    }

    pub(super) fn check_not_finalized(&mut self, id: ObjectId) -> Played<Self> {
        match self.oracle.finalizers().get(&id) {
            Some(Finalizer::Barred) if self.is_plain_program() => self.line(self.check(
                &self.language.has_run(self.serial(id)),
                0,
                Violation::FinalizedEarly,
            )),
            _ => Ok(()),
        }
    }

    /// The script is about to yield. What has come due since it last did so cannot have run yet.
    pub(super) fn check_deferred(&mut self) -> Played<Self> {
        if self.mortality.not_yet_due.is_empty() {
            return Ok(());
        }
        self.oracle.assess();
        let is_due = |id: &ObjectId, _: &mut i64| {
            self.oracle.finalizers().get(id) != Some(&Finalizer::Barred)
        };
        let due: Vec<(ObjectId, i64)> = self.mortality.not_yet_due.extract_if(.., is_due).collect();
        due.into_iter().try_for_each(|(_, serial)| {
            self.line(self.check(&self.language.has_run(serial), 0, Violation::FinalizedInside))
        })
    }

    /// Such a program has no last collection or walk. Its caller looks at what it has left.
    pub(super) fn end_for_leaks(&mut self) -> Played<Self> {
        let hold = self.language.leaks.as_ref().and_then(|leaks| leaks.hold.as_ref());
        let hold = hold.filter(|_| self.brief.leak_aim == Some(Aim::GarbageDies));
        // A closure may keep the function's variables.
        self.clear_temporaries()?;
        self.names().try_for_each(|name| match (hold, self.oracle.roots()[name.index()]) {
            (Some(hold), Value::Ref(_)) => self.statement(hold, &[("value", &self.variable(name))]),
            _ => self.keep(name),
        })
    }
}
