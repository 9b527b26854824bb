//! What each operation of a program with threads does to the subject, and to what is known of it.

use gcdiff_naive::Value;

use super::Case;
use super::Knowledge;
use super::mutator::Mutator;
use crate::case::program::{
    Constructor, Fields, Interpreter, Name, Operand, Order, Pause, Place as NamedField, Played,
    StackWord, Statement, ThreadStep,
};
use crate::check::Divergence;
use crate::check::stores::Place;
use crate::coverage::threads::{NURSERY_CELLS, Situation};
use crate::limits;
use crate::subject::{Command, Root, Slot, Stored, Token, Wait};

const NOT_WITH_THREADS: &str = "the builder refuses this statement beside threads";

impl Interpreter for Mutator<'_> {
    type Error = Box<Divergence>;

    fn construct(&mut self, name: Name, constructor: Constructor, fields: &Fields) -> Played<Self> {
        let Case { abilities, program, .. } = *self.case;
        let shape = constructor.shape(fields.len());
        let form = match &program.statements[self.statement] {
            Statement::New { form: Some(form), .. } => abilities.form_for(form, shape.len + 1),
            _ => None,
        };
        let footprint = self.case.footprint(shape);
        let (id, token) = {
            let Knowledge { stores, drops, named, islands, .. } = &mut *self.case.known();
            let id = stores.add(shape, self.statement);
            *named += footprint;
            islands.iter_mut().for_each(|islands| islands.add(id, footprint));
            (id, if abilities.drops { drops.token(id) } else { Token::UNTRACKED })
        };
        let fresh = self.register(0);
        if !self.allocate(fresh, shape, form, (token, self.case.serial_number(id)))? {
            self.case.known().drops.withdraw(id);
            return Ok(());
        }
        for (value, field) in fields.values().zip(0..).filter(|&(value, _)| value != Operand::ZERO)
        {
            self.write_field((fresh, id, shape), field, value);
        }
        self.release(name);
        self.call(|heap| heap.store(Slot::Root(Root(name.index())), Stored::Object(fresh)));
        self.hold(name, Value::Ref(id));
        self.call(|heap| heap.clear(fresh));
        Ok(())
    }

    fn assign(&mut self, name: Name, value: Operand) -> Played<Self> {
        let (value, stored) = self.operand(value);
        self.release(name);
        self.call(|heap| heap.store(Slot::Root(Root(name.index())), stored));
        self.hold(name, value);
        Ok(())
    }

    fn get(&mut self, name: Name, (object, field): NamedField) -> Played<Self> {
        let Some((id, _)) = self.object(object, field as usize + 1) else { return Ok(()) };
        self.read_into(
            name,
            Place::Field(id, field),
            Slot::Field(Root(object.index()), field as usize),
        )
    }

    fn set(&mut self, (object, field): NamedField, value: Operand) -> Played<Self> {
        if let Some((id, shape)) = self.object(object, field as usize + 1) {
            self.write_field((Root(object.index()), id, shape), field, value);
        }
        Ok(())
    }

    fn finalize(&mut self, object: Name, _: Option<Name>) -> Played<Self> {
        self.add_finalizer(object, !self.case.abilities.inside.lacks_queue);
        Ok(())
    }

    /// That the finalizer has run is recorded, and its body is not played.
    fn on_death(&mut self, object: Name) -> Played<Self> {
        self.add_finalizer(object, false);
        Ok(())
    }

    fn churn(&mut self, count: u32, len: u32) -> Played<Self> {
        let (shape, fresh) = (Constructor::Chunk.shape(len as usize), self.register(0));
        let footprint = self.case.footprint(shape);
        {
            let Knowledge { islands, survey, .. } = &mut *self.case.known();
            islands.iter_mut().for_each(|islands| islands.add_churned(footprint));
            survey
                .seen
                .note(Situation::Nursery, count as usize * (len as usize + 1) >= NURSERY_CELLS);
        }
        for _ in 0..count {
            self.case.known().churned += footprint;
            self.allocate(fresh, shape, None, (Token::UNTRACKED, -1))?;
            self.call(|heap| heap.clear(fresh));
            self.safepoint();
        }
        Ok(())
    }

    fn pause(&mut self, pause: Pause) -> Played<Self> {
        let Case { abilities, program, .. } = *self.case;
        let command = match pause {
            Pause::Check => return self.walk().map(drop),
            Pause::Collect => {
                self.collect();
                self.with_words(|words, heap| words.lay_stale(heap));
                return Ok(());
            }
            Pause::Minor => abilities.minor.then_some(Command::Minor),
            Pause::Step(amount) => abilities
                .incremental
                .then(|| Command::Step(limits::step(amount, program.extent.cells()))),
            Pause::Act(action, object) => {
                let object = object.filter(|&name| self.object(name, 0).is_some());
                let number = abilities.actions.iter().position(|known| known == action);
                number.map(|number| Command::Act(number, object.map(|name| Root(name.index()))))
            }
        };
        command.into_iter().for_each(|command| self.perform(command));
        Ok(())
    }

    fn thread_step(&mut self, step: ThreadStep) -> Played<Self> {
        let slot = |root: u32| Slot::Field(Root::SHARED, root as usize);
        match step {
            ThreadStep::Share(root, value) => {
                self.write(Place::Shared(root), slot(root), self.operand(value))
            }
            ThreadStep::Take(name, root) => {
                self.read_into(name, Place::Shared(root), slot(root))?
            }
            ThreadStep::Block => {
                let case = self.case;
                self.call(|heap| {
                    heap.blocking(Wait::Pause, &mut || case.while_blocked(|| case.turns.pause()))
                });
            }
            // `Mutator::play` has the means to attach again.
            ThreadStep::Begin | ThreadStep::Rejoin | ThreadStep::Leave => {}
        }
        Ok(())
    }

    fn stack_word(&mut self, name: Name, field: Option<u32>, word: StackWord) -> Played<Self> {
        if self.object(name, field.map_or(0, |field| field as usize + 1)).is_some() {
            self.with_words(|words, heap| words.add(heap, (name, Root(name.index())), field, word));
        }
        Ok(())
    }

    /// The only order that can stand beside threads is `raise`, in a body that is not played.
    fn order(&mut self, _: Order) -> Played<Self> {
        Ok(())
    }

    fn copy(&mut self, _: NamedField, _: NamedField, _: u32) -> Played<Self> {
        unreachable!("{NOT_WITH_THREADS}")
    }

    fn link(&mut self, _: Name, _: Name, _: Operand) -> Played<Self> {
        unreachable!("{NOT_WITH_THREADS}")
    }

    fn pin(&mut self, _: Name) -> Played<Self> {
        unreachable!("{NOT_WITH_THREADS}")
    }

    fn unpin(&mut self, _: Name) -> Played<Self> {
        unreachable!("{NOT_WITH_THREADS}")
    }
}
