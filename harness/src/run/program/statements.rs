//! What each operation of a program does to the subject and to the oracle.

use gcdiff_naive::{Kind, ObjectId, PendingStore, Strength, Value};

use super::ProgramPlayer;
use super::turn::Turn;
use crate::case::program::{Name, Operand, Statement, may_revive, object_of};
use crate::check::drops::Fate;
use crate::check::flaw::{Checked, Site};
use crate::check::graph::{Reading, Route, check_cleared};
use crate::coverage::PauseKind;

use crate::run::operations::Run;
use crate::subject::{Command, Phase, Root, Slot, Stored};

/// Freed objects are judged once they are this share of the oracle's, as that takes a trace.
const OBJECTS_PER_FREED: usize = 64;

impl ProgramPlayer<'_> {
    /// A statement that its names do not suit is skipped, as a cleared link can make it so.
    #[inline(always)]
    pub(super) fn play(&mut self, run: &mut Run, statement: &Statement) -> Checked {
        if statement.admit(&run.oracle).is_err() {
            return Ok(());
        }
        if self.stack_words.hides_any() {
            self.bring_back(run, Some(statement))?;
        }
        if self.is_hosted {
            return self.play_hosted(run, statement);
        }
        let mut turn = Turn { player: self, run, statement, phase: None };
        statement.play(&mut turn)?;
        turn.phase.map_or(Ok(()), |phase| self.note_side_effects(run, phase))
    }

    #[inline(never)]
    fn play_hosted(&mut self, run: &mut Run, statement: &Statement) -> Checked {
        let interrupted = self.hosting.names.len();
        if self.has_bodies {
            statement.clone().visit_names(|name, _| self.hosting.names.push(*name));
        }
        let mut turn = Turn { player: self, run, statement, phase: None };
        let played = statement.play(&mut turn);
        let phase = turn.phase;
        self.hosting.names.truncate(interrupted);
        if let Err(flaw) = played {
            if !std::mem::take(&mut self.hosting.is_excused) {
                return Err(flaw);
            }
            // A half-made object goes with the rest of its statement.
            run.driver.heap.clear(self.register(run));
        }
        phase.map_or(Ok(()), |phase| self.note_side_effects(run, phase))
    }

    pub(super) fn before_pause(&mut self, run: &mut Run, pause: PauseKind) {
        self.survey.pause(&run.oracle, pause, !self.pins.is_empty());
        self.survey.pause_with_words(pause, self.stack_words.hides_any());
        self.show(run);
    }

    pub(super) fn show(&self, run: &mut Run) {
        run.show_graph(&self.origins, None);
    }

    /// Looks at what the subject did in `phase` besides what it was told: what it freed, finalized and
    /// moved.
    #[inline(always)]
    pub(super) fn note_side_effects(&mut self, run: &mut Run, phase: Phase) -> Checked {
        if run.driver.drops.is_some() {
            self.note_drops(run, phase)?;
        }
        if self.has_bodies {
            if self.hosting.depth > 0 {
                return Ok(());
            }
            self.judge_unplayed(run, phase)?;
        }
        if !self.pins.is_empty() && !matches!(phase, Phase::Store | Phase::Read | Phase::Pin) {
            self.pins.check(run, phase)?;
        }
        if self.has_queue {
            self.as_own_work(|player| player.deliver_finalized(run, phase))
        } else {
            Ok(())
        }
    }

    pub(super) fn note_drops(&mut self, run: &mut Run, phase: Phase) -> Checked {
        let Some(drops) = &mut run.driver.drops else { return Ok(()) };
        let dropped = drops.update();
        if dropped.is_empty() {
            return Ok(());
        }
        self.freed.extend(
            dropped.into_iter().filter(|&id| run.oracle.contains(id)).map(|id| (id, phase)),
        );
        if self.freed.len() * OBJECTS_PER_FREED >= run.oracle.objects().len() {
            self.judge_freed(run)?;
        }
        run.driver.check_drops(phase, std::iter::empty())
    }

    pub(super) fn judge_freed(&mut self, run: &mut Run) -> Checked {
        if self.freed.is_empty() {
            return Ok(());
        }
        let must_live = run.oracle.must_live();
        let is_needed = |&(id, _): &(ObjectId, Phase)| {
            run.oracle.position(id).is_some_and(|position| must_live[position])
        };
        let wrongly_freed = self.freed.drain(..).find(is_needed);
        wrongly_freed.map_or(Ok(()), |(id, phase)| {
            run.driver.check_drops(phase, [(id, Fate::Kept)].into_iter())
        })
    }

    pub(super) fn route_of(&self, value: Operand) -> Route {
        value.name().map_or(Route::Strong, |name| self.routes[name.index()])
    }

    /// `stored` may be the name's own root, if the subject has put the value there already.
    #[inline(always)]
    pub(super) fn assign(
        &mut self,
        run: &mut Run,
        name: Name,
        value: Value,
        stored: Stored,
        route: Route,
    ) -> Checked {
        if self.pins.has(name) && run.oracle.roots()[name.index()] != value {
            self.pins.unpin(run, name, Phase::Pin)?;
        }
        // A finalizer's queue can assign a name that no statement has mentioned.
        if self.stack_words.hides_any() {
            self.stack_words.forget(&mut run.driver.heap, name);
        }
        self.routes[name.index()] = route;
        self.store_root(run, name, value, stored)
    }

    /// Gives `name` a value that the subject has loaded into `loaded`, if it is an object.
    #[inline(always)]
    pub(super) fn assign_loaded(
        &mut self,
        run: &mut Run,
        name: Name,
        value: Value,
        loaded: Root,
        route: Route,
    ) -> Checked {
        if let Value::Atom(word) = value {
            // A word of a raw chunk may be too wide for a root.
            let atom = run.driver.abilities.nearest_atom(word);
            return self.assign(run, name, Value::Atom(atom), Stored::Atom(atom), Route::Strong);
        }
        self.assign(run, name, value, Stored::Object(loaded), route)?;
        if loaded != run.root(name.index()) {
            run.driver.heap.clear(loaded);
        }
        Ok(())
    }

    /// Where the subject should put a new value for `name`. A detour through a register costs calls,
    /// and in a counted collector changes the state, so it is taken only while the old value is needed,
    /// as it is if the call may give up or run a body.
    #[inline]
    pub(super) fn destination(&self, run: &Run, name: Name, is_still_needed: bool) -> Root {
        if is_still_needed || self.is_hosted || self.pins.has(name) {
            self.register(run)
        } else {
            run.root(name.index())
        }
    }

    #[inline(always)]
    pub(super) fn get(&mut self, run: &mut Run, name: Name, object: Name, field: usize) -> Checked {
        let id = object_of(&run.oracle, object);
        let mut value = run.oracle.fields(id)[field];
        let site = Site::Field(id, field);
        let is_strong = run.oracle.strength(id) == Strength::Strong;
        if !is_strong && may_revive(&run.oracle, value) {
            run.oracle.assess();
        }
        let slot = Slot::Field(run.root(object.index()), field);
        let route = self.routes[object.index()];
        let into = self.destination(run, name, name == object);
        let is_it = |store: &&PendingStore| (store.holder, store.field) == (id, field);
        if self.has_bodies
            && let Some(&PendingStore { old, .. }) = self.hosting.stores.iter().find(is_it)
        {
            let Some(value) = self.read_either(run, slot, site, [old, value])? else {
                run.driver.heap.clear(into);
                return Ok(());
            };
            run.oracle.assess();
            return self.assign_loaded(run, name, value, into, route);
        }
        if self.read(run, (id, field), slot, into, route)? == Reading::Cleared {
            run.oracle.assess();
            check_cleared(&run.oracle, &self.origins, id, field, Phase::Read)?;
            self.survey.cleared(&run.oracle, id);
            run.oracle.clear(id, field);
            value = Value::Atom(0);
        }
        self.survey.read(&run.oracle, id, field, value);
        self.assign_loaded(run, name, value, into, route)
    }

    #[inline(always)]
    fn read(
        &mut self,
        run: &mut Run,
        (id, field): (ObjectId, usize),
        slot: Slot,
        into: Root,
        route: Route,
    ) -> Checked<Reading> {
        let (site, value) = (Site::Field(id, field), run.oracle.fields(id)[field]);
        run.reader(&self.origins, Phase::Read).check_loadable(site, value, route)?;
        let found = self.while_reading(id, field..field + 1, |player| {
            player.call(run, |heap| heap.load(slot, into))
        })?;
        run.reader(&self.origins, Phase::Read).accept(found, site, value, route)
    }

    pub(super) fn copy(
        &mut self,
        run: &mut Run,
        (to, to_field): (Name, usize),
        (from, from_field): (Name, usize),
        count: usize,
    ) -> Checked {
        let target = object_of(&run.oracle, to);
        let source = object_of(&run.oracle, from);
        let to_root = run.root(to.index());
        let from_root = run.root(from.index());
        if to_field == 0 && self.may_be_saved(run, target) {
            return Ok(());
        }
        self.survey.copy(target, to_field);
        if run.driver.abilities.copies {
            let read = from_field..from_field + count;
            let values = run.oracle.fields(source)[read.clone()].to_vec();
            (to_field..)
                .zip(&values)
                .for_each(|(field, &value)| self.survey.store(&run.oracle, target, field, value));
            let command =
                Command::Copy { to: to_root, to_field, from: from_root, from_field, count };
            return self.while_reading(source, read, |player| {
                player.store_fields(run, (target, to_field), &values, |heap| heap.perform(command))
            });
        }
        let register = if self.is_hosted { self.register(run) } else { run.driver.roots.spare() };
        for turn in 0..count {
            let offset = if to_field > from_field { count - 1 - turn } else { turn };
            let (field, written) = (from_field + offset, to_field + offset);
            let value = run.oracle.fields(source)[field];
            self.survey.store(&run.oracle, target, written, value);
            self.read(
                run,
                (source, field),
                Slot::Field(from_root, field),
                register,
                self.routes[from.index()],
            )?;
            let stored = if let Value::Atom(atom) = value {
                Stored::Atom(atom)
            } else {
                Stored::Object(register)
            };
            self.store_fields(run, (target, written), &[value], |heap| {
                heap.store(Slot::Field(to_root, written), stored)
            })?;
        }
        run.driver.heap.clear(register);
        Ok(())
    }

    pub(super) fn link(
        &mut self,
        run: &mut Run,
        id: ObjectId,
        holder: Root,
        key: Name,
        value: Operand,
    ) -> Checked {
        let (value, stored) = resolve(run, value, Kind::Chunk);
        let values = [run.oracle.roots()[key.index()], value];
        (0..)
            .zip(values)
            .for_each(|(field, value)| self.survey.store(&run.oracle, id, field, value));
        let command =
            Command::SetEphemeron { ephemeron: holder, key: run.root(key.index()), value: stored };
        self.store_fields(run, (id, 0), &values, |heap| heap.perform(command))
    }
}

/// The value for the oracle and for the subject, as a slot of a `holder` can take it.
#[inline(always)]
pub(super) fn resolve(run: &mut Run, value: Operand, holder: Kind) -> (Value, Stored) {
    let atom = match value {
        Operand::Name(name) => match run.oracle.roots()[name.index()] {
            Value::Atom(atom) => atom,
            object => return (object, Stored::Object(run.root(name.index()))),
        },
        Operand::Atom(word) if holder == Kind::Raw => word,
        Operand::Atom(atom) => run.driver.abilities.nearest_atom(atom),
        Operand::Word(word) => word as i64,
        Operand::AddressOf(name, offset) => {
            run.driver.address(run.root(name.index()), object_of(&run.oracle, name), offset)
        }
    };
    let atom = run.driver.abilities.kept(atom, holder);
    (Value::Atom(atom), Stored::Atom(atom))
}
