//! Which operation each statement comes down to, and which phase is blamed for it.

use gcdiff_naive::Kind;

use super::ProgramPlayer;
use super::bodies::Body;
use super::statements::resolve;
use crate::case::program::{
    Constructor, Fields, Interpreter, Name, Operand, Order, Pause, Place, Played, StackWord,
    Statement, ThreadStep, object_of,
};
use crate::check::flaw::Flaw;
use crate::coverage::PauseKind;
use crate::limits;
use crate::run::operations::Run;
use crate::subject::{Command, Phase, Slot};

/// One statement on its way to the subject and the oracle.
pub(super) struct Turn<'t, 'c, 'a, 'p> {
    pub(super) player: &'t mut ProgramPlayer<'c>,
    pub(super) run: &'t mut Run<'a, 'p>,
    pub(super) statement: &'t Statement,
    /// What side effects are blamed on, unless the subject was not called.
    pub(super) phase: Option<Phase>,
}

impl Interpreter for Turn<'_, '_, '_, '_> {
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
        let slot = Slot::Field(run.root(object.index()), field as usize);
        if field == 0 && self.player.may_be_saved(run, id) {
            return Ok(());
        }
        self.player.survey.store(&run.oracle, id, field as usize, value);
        self.player
            .store_fields(run, (id, field as usize), &[value], |heap| heap.store(slot, stored))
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
        self.player.link(self.run, id, holder, key, value)
    }

    fn finalize(&mut self, object: Name, into: Option<Name>) -> Played<Self> {
        self.phase = Some(Phase::Finalize);
        self.player.add_finalizer(self.run, object, Body::Save(into))
    }

    fn on_death(&mut self, object: Name) -> Played<Self> {
        self.phase = Some(Phase::Finalize);
        self.player.add_finalizer(
            self.run,
            object,
            Body::Block(self.player.moment.statement as usize),
        )
    }

    fn order(&mut self, order: Order) -> Played<Self> {
        let Ok(()) = self.run.driver.answers.order(order);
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
                player.collect(run)?;
                if player.hosting.depth == 0 && player.stack_words.lay_stale(&mut run.driver.heap) {
                    player.survey.stale_word();
                }
                return Ok(());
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
        player.call(run, |heap| heap.perform(command))
    }

    fn stack_word(&mut self, object: Name, field: Option<u32>, word: StackWord) -> Played<Self> {
        self.phase = Some(Phase::Store);
        self.player.add_word(self.run, object, field, word);
        Ok(())
    }

    fn thread_step(&mut self, _: ThreadStep) -> Played<Self> {
        unreachable!("a program with threads is played in run/threads")
    }
}
