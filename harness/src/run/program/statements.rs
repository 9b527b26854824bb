//! What each operation of a program does to the subject and to the oracle.

use gcdiff_naive::{Kind, ObjectId, Strength, Value};

use super::ProgramPlayer;
use crate::case::program::{
    Constructor, Fields, Name, Operand, Pause, Place, Played, Player, Statement, may_revive,
    object_of,
};
use crate::check::drops::Fate;
use crate::check::flaw::{Checked, Flaw, Site};
use crate::check::graph::{Reading, Route, check_cleared};
use crate::coverage::PauseKind;
use crate::limits;
use crate::run::operations::Run;
use crate::subject::{Command, Phase, Root, Slot, Stored};

/// Freed objects are judged once they are this share of the oracle's, as that takes a trace.
const OBJECTS_PER_FREED: usize = 64;

/// One statement on its way to the subject and the oracle.
struct Turn<'t, 'c, 'a, 'p> {
    player: &'t mut ProgramPlayer<'c>,
    run: &'t mut Run<'a, 'p>,
    statement: &'t Statement,
    /// What side effects are blamed on, unless the subject was not called.
    phase: Option<Phase>,
}

impl Player for Turn<'_, '_, '_, '_> {
    type Error = Box<Flaw>;

    #[inline]
    fn construct(&mut self, name: Name, constructor: Constructor, fields: &Fields) -> Played<Self> {
        self.phase = Some(Phase::Allocate);
        self.player.construct(self.run, self.statement, name, constructor, fields)
    }

    #[inline]
    fn assign(&mut self, name: Name, value: Operand) -> Played<Self> {
        self.phase = Some(Phase::Store);
        let route = self.player.route_of(value);
        let (value, stored) = resolve(self.run, value, Kind::Chunk);
        self.player.assign(self.run, name, value, stored, route)
    }

    #[inline]
    fn get(&mut self, name: Name, (object, field): Place) -> Played<Self> {
        self.phase = Some(Phase::Read);
        self.player.get(self.run, name, object, field as usize)
    }

    #[inline]
    fn set(&mut self, (object, field): Place, value: Operand) -> Played<Self> {
        self.phase = Some(Phase::Store);
        let run = &mut *self.run;
        let id = object_of(&run.oracle, object);
        let (value, stored) = resolve(run, value, run.oracle.object(id).kind);
        self.player.survey.store(&run.oracle, id, field as usize, value);
        run.set_field(id, run.root(object.index()), field as usize, value, stored);
        Ok(())
    }

    fn copy(
        &mut self,
        (to, to_field): Place,
        (from, from_field): Place,
        count: u32,
    ) -> Played<Self> {
        self.phase = Some(Phase::Copy);
        self.player.copy(
            self.run,
            (to, to_field as usize),
            (from, from_field as usize),
            count as usize,
        )
    }

    fn link(&mut self, ephemeron: Name, key: Name, value: Operand) -> Played<Self> {
        self.phase = Some(Phase::Store);
        let id = object_of(&self.run.oracle, ephemeron);
        let holder = self.run.root(ephemeron.index());
        self.player.link(self.run, id, holder, key, value);
        Ok(())
    }

    fn finalize(&mut self, object: Name, into: Option<Name>) -> Played<Self> {
        self.phase = Some(Phase::Finalize);
        self.player.add_finalizer(self.run, object, into);
        Ok(())
    }

    fn pin(&mut self, name: Name) -> Played<Self> {
        if self.run.driver.abilities.pins {
            self.phase = Some(Phase::Pin);
            self.player.pins.pin(self.run, name);
        }
        Ok(())
    }

    fn unpin(&mut self, name: Name) -> Played<Self> {
        self.phase = Some(Phase::Pin);
        self.player.pins.unpin(self.run, name, Phase::Pin)
    }

    fn churn(&mut self, count: u32, len: u32) -> Played<Self> {
        self.phase = Some(Phase::Allocate);
        self.player.before_pause(self.run, PauseKind::Churn(count as usize * (len as usize + 1)));
        self.player.churn(self.run, count as usize, len as usize)
    }

    /// One that the subject does not have is passed over.
    fn pause(&mut self, pause: Pause) -> Played<Self> {
        let Self { player, run, .. } = self;
        let abilities = run.driver.abilities;
        let (kind, phase, command) = match pause {
            Pause::Check => {
                self.phase = Some(Phase::Read);
                player.show(run);
                return player.walk(run, Phase::Read);
            }
            Pause::Collect => {
                self.phase = Some(Phase::Collect);
                player.before_pause(run, PauseKind::Collect);
                return player.collect(run);
            }
            Pause::Minor if abilities.minor => (PauseKind::Minor, Phase::Minor, Command::Minor),
            Pause::Step(amount) if abilities.incremental => {
                let amount = limits::step(amount, player.program.extent.cells());
                (PauseKind::Step, Phase::Step, Command::Step(amount))
            }
            Pause::Act(action, object) => {
                let Some(action) = abilities.actions.iter().position(|known| known == action)
                else {
                    return Ok(());
                };
                let object = object.map(|object| run.root(object.index()));
                (PauseKind::Act, Phase::Act, Command::Act(action, object))
            }
            Pause::Minor | Pause::Step(_) => return Ok(()),
        };
        self.phase = Some(phase);
        player.before_pause(run, kind);
        run.driver.heap.perform(command);
        Ok(())
    }
}

impl ProgramPlayer<'_> {
    /// A statement that its names do not suit is skipped, as a cleared link can make it so.
    #[inline]
    pub(super) fn play(&mut self, run: &mut Run, statement: &Statement) -> Checked {
        if statement.admit(&run.oracle).is_err() {
            return Ok(());
        }
        let mut turn = Turn { player: self, run, statement, phase: None };
        statement.play(&mut turn)?;
        turn.phase.map_or(Ok(()), |phase| self.note_side_effects(run, phase).map(drop))
    }

    fn before_pause(&mut self, run: &mut Run, pause: PauseKind) {
        self.survey.pause(&run.oracle, pause, !self.pins.is_empty());
        self.show(run);
    }

    pub(super) fn show(&self, run: &mut Run) {
        run.show_graph(&self.origins, None);
    }

    /// Looks at what the subject did in `phase` besides what it was told: what it freed, finalized and
    /// moved. Returns how many finalizers ran.
    #[inline]
    pub(super) fn note_side_effects(&mut self, run: &mut Run, phase: Phase) -> Checked<usize> {
        if run.driver.drops.is_some() {
            self.note_drops(run, phase)?;
        }
        if !self.pins.is_empty() && !matches!(phase, Phase::Store | Phase::Read | Phase::Pin) {
            self.pins.check(run, phase)?;
        }
        if self.has_finalizers { self.deliver_finalized(run, phase) } else { Ok(0) }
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

    fn route_of(&self, value: Operand) -> Route {
        value.name().map_or(Route::Strong, |name| self.routes[name.index()])
    }

    /// `stored` may be the name's own root, if the subject has put the value there already.
    #[inline]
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
        self.routes[name.index()] = route;
        run.set_root(name.index(), value, stored);
        Ok(())
    }

    /// Gives `name` a value that the subject has loaded into `loaded`, if it is an object.
    #[inline]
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
    /// and in a counted collector changes the state, so it is taken only while the old value is needed.
    #[inline]
    pub(super) fn destination(&self, run: &Run, name: Name, is_still_needed: bool) -> Root {
        if is_still_needed || self.pins.has(name) {
            run.driver.roots.register(0)
        } else {
            run.root(name.index())
        }
    }

    #[inline]
    fn get(&mut self, run: &mut Run, name: Name, object: Name, field: usize) -> Checked {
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
        if run.reader(&self.origins, Phase::Read).read(slot, into, site, value, route)?
            == Reading::Cleared
        {
            run.oracle.assess();
            check_cleared(&run.oracle, &self.origins, id, field, Phase::Read)?;
            self.survey.cleared(&run.oracle, id);
            run.oracle.clear(id, field);
            value = Value::Atom(0);
        }
        self.survey.read(&run.oracle, id, field, value);
        self.assign_loaded(run, name, value, into, route)
    }

    fn copy(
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
        let spare = run.driver.roots.spare();
        let is_bulk = run.driver.abilities.copies;
        self.survey.copy(target, to_field);
        if is_bulk {
            run.driver.heap.perform(Command::Copy {
                to: to_root,
                to_field,
                from: from_root,
                from_field,
                count,
            });
        }
        for turn in 0..count {
            let offset = if to_field > from_field { count - 1 - turn } else { turn };
            let field = from_field + offset;
            let value = run.oracle.fields(source)[from_field + offset];
            self.survey.store(&run.oracle, target, to_field + offset, value);
            if is_bulk {
                run.oracle.set_field(target, to_field + offset, value);
                continue;
            }
            let slot = Slot::Field(from_root, field);
            let site = Site::Field(source, field);
            run.reader(&self.origins, Phase::Read).read(
                slot,
                spare,
                site,
                value,
                self.routes[from.index()],
            )?;
            let stored = if let Value::Atom(atom) = value {
                Stored::Atom(atom)
            } else {
                Stored::Object(spare)
            };
            run.set_field(target, to_root, to_field + offset, value, stored);
        }
        if !is_bulk {
            run.driver.heap.clear(spare);
        }
        Ok(())
    }

    pub(super) fn link(
        &mut self,
        run: &mut Run,
        id: ObjectId,
        holder: Root,
        key: Name,
        value: Operand,
    ) {
        let key_root = run.root(key.index());
        let (value, stored) = resolve(run, value, Kind::Chunk);
        for (field, value) in [run.oracle.roots()[key.index()], value].into_iter().enumerate() {
            self.survey.store(&run.oracle, id, field, value);
            run.oracle.set_field(id, field, value);
        }
        run.driver.heap.perform(Command::SetEphemeron {
            ephemeron: holder,
            key: key_root,
            value: stored,
        });
    }
}

/// The value for the oracle and for the subject, as a slot of a `holder` can take it.
#[inline]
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
