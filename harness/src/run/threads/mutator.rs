//! One thread of a program: its names, and its statements as calls to the subject.

use std::mem::ManuallyDrop;
use std::ops::Range;

use gcdiff_naive::{Kind, ObjectId, Strength, Value};

use super::{Case, Checked, Knowledge, REGISTERS};
use crate::case::program::{
    Constructor, Cursor, Fields, Interpreter, Name, Operand, Order, Pause, Place as NamedField,
    Played, Statement, ThreadStep,
};
use crate::check::stores::Place;
use crate::check::{Divergence, Violation};
use crate::limits;
use crate::subject::{
    Collector, Command, Heartbeat, Instance, Loaded, Phase, Root, Shape, Slot, Stored, SubjectHeap,
    Token,
};
use crate::text::counted;

pub(super) struct Mutator<'a> {
    pub(super) case: &'a Case<'a>,
    pub(super) heap: Instance<'a>,
    pub(super) names: Vec<Value>,
    /// The index of the statement in progress.
    statement: usize,
}

impl<'a> Mutator<'a> {
    pub(super) fn new(
        case: &'a Case<'a>,
        heap: Box<dyn Collector>,
        heartbeat: &'a Heartbeat,
    ) -> Self {
        case.turns.progress();
        let heap = Instance::new(SubjectHeap::Opaque(ManuallyDrop::new(heap)), heartbeat, None);
        Self { case, heap, names: vec![Value::Atom(0); case.program.name_count], statement: 0 }
    }

    pub(super) fn call<R>(&mut self, call: impl FnOnce(&mut Instance) -> R) -> R {
        let result = call(&mut self.heap);
        self.case.turns.progress();
        result
    }

    pub(super) fn perform(&mut self, command: Command) {
        self.call(|heap| heap.perform(command));
    }

    pub(super) fn register(&self, number: usize) -> Root {
        Root(self.names.len() + number)
    }

    /// The last register. It is for what must be an atom, and for the object of a finalizer.
    pub(super) fn scratch(&self) -> Root {
        self.register(REGISTERS - 1)
    }

    pub(super) fn play(
        &mut self,
        statements: Range<usize>,
        attach: &dyn Fn() -> Box<dyn Collector>,
    ) -> Checked {
        let Case { program, numbers, turns, .. } = self.case;
        let mut cursor = Cursor::from(statements.start);
        while let Some(index) = cursor.advance(&program.statements[..statements.end]) {
            let statement = &program.statements[index];
            if !program.is_numbered(statement) {
                continue;
            }
            self.statement = index;
            turns.start_statement(numbers[index]);
            self.safepoint();
            if *statement == Statement::Rejoin {
                self.detach();
                *self = Self::new(self.case, attach(), self.heap.heartbeat);
            }
            statement.play(self)?;
            self.case.check_drops()?;
        }
        Ok(())
    }

    fn safepoint(&mut self) {
        self.call(|heap| heap.unlogged(Phase::Threads).safepoint());
    }

    pub(super) fn detach(&mut self) {
        (0..self.names.len()).for_each(|name| _ = self.release(Name(name as u32)));
        self.call(|heap| heap.destroy());
    }

    /// A thread that cannot block keeps coming to safepoints, and those are no sign of progress.
    pub(super) fn join(&mut self, thread: u32) {
        let turns = self.case.turns;
        while !turns.has_ended(thread) {
            let heap = self.heap.unlogged(Phase::Threads);
            if self.case.abilities.inside.cannot_block {
                heap.safepoint();
                turns.pause();
            } else {
                heap.blocking(&mut || turns.join(thread));
            }
        }
    }

    /// Comes before a call that may overwrite the name. Returns what it held.
    fn release(&mut self, name: Name) -> Value {
        let old = std::mem::replace(&mut self.names[name.index()], Value::Atom(0));
        self.case.known().stores.release(old);
        old
    }

    fn hold(&mut self, name: Name, value: Value) {
        self.case.known().stores.hold(value);
        self.names[name.index()] = value;
    }

    fn operand(&self, operand: Operand) -> (Value, Stored) {
        let atom = match operand {
            Operand::Atom(atom) => atom,
            Operand::Word(word) => word as i64,
            Operand::Name(name) | Operand::AddressOf(name, _) => match self.names[name.index()] {
                Value::Atom(atom) => atom,
                object => return (object, Stored::Object(Root(name.index()))),
            },
        };
        (Value::Atom(atom), Stored::Atom(atom))
    }

    /// What a name holds depends on the schedule, so a statement that it does not suit is skipped.
    fn object(&self, name: Name, least_len: usize) -> Option<(ObjectId, Shape)> {
        let Value::Ref(id) = self.names[name.index()] else { return None };
        Some((id, self.case.known().stores.object(id).shape))
            .filter(|(_, shape)| shape.len >= least_len)
    }

    pub(super) fn write(&mut self, place: Place, slot: Slot, (value, stored): (Value, Stored)) {
        let began = self.case.known().stores.begin_store(place, value);
        self.call(|heap| heap.store(slot, stored));
        self.case.known().stores.end_store(place, began);
    }

    fn write_field(
        &mut self,
        (holder, id, shape): (Root, ObjectId, Shape),
        field: u32,
        value: Operand,
    ) {
        let value = match (self.operand(value), shape.kind) {
            ((Value::Ref(_), _), Kind::Raw) => return,
            ((Value::Atom(atom), _), Kind::Chunk | Kind::Pair) => self.narrowed(atom),
            (value, _) => value,
        };
        self.write(Place::Field(id, field), Slot::Field(holder, field as usize), value);
    }

    /// A word from a raw chunk may be too wide for any other place.
    fn narrowed(&self, atom: i64) -> (Value, Stored) {
        self.operand(Operand::Atom(self.case.abilities.nearest_atom(atom)))
    }

    fn read_into(&mut self, name: Name, place: Place, slot: Slot) -> Checked {
        self.release(name);
        match self.read(place, slot, Root(name.index()))?.0 {
            Value::Atom(atom) => {
                self.assign(name, Operand::Atom(self.case.abilities.nearest_atom(atom)))?
            }
            object => self.hold(name, object),
        }
        Ok(())
    }

    /// Puts in `into` an object with this serial number, and says whether there was room.
    pub(super) fn allocate(
        &mut self,
        into: Root,
        shape: Shape,
        form: Option<usize>,
        (token, serial): (Token, i64),
    ) -> Checked<bool> {
        let churned_before = self.case.known().churned;
        if self.call(|heap| heap.allocate(into, Case::widened(shape), form, token)).is_err() {
            return self.judge_refusal(shape, churned_before).map(|()| false);
        }
        let scratch = self.scratch();
        for field in [0, shape.len] {
            let found = self.call(|heap| heap.load(Slot::Field(into, field), scratch));
            if found != Loaded::Atom(0) {
                let place = format!("field {field} of a new object");
                return Err(self.case.flaw(
                    Violation::Dirty,
                    place,
                    "the atom 0",
                    self.describe(found, None),
                ));
            }
        }
        self.call(|heap| heap.store(Slot::Field(into, shape.len), Stored::Atom(serial)));
        Ok(true)
    }

    /// No more is live than all that has had a name, and what the other threads churned during the call.
    fn judge_refusal(&self, shape: Shape, churned_before: usize) -> Checked {
        let Case { abilities, capacity, .. } = *self.case;
        let Knowledge { named, churned, .. } = *self.case.known();
        let freed = if abilities.leaves_no_garbage() { churned_before } else { 0 };
        let live = named + churned - freed;
        if abilities.grows || self.case.ample_for(live + self.case.footprint(shape)) <= capacity {
            let expected = format!("room, as at most {live} of a capacity of {capacity} is live");
            let place = format!("a new object of {}", counted(shape.len, "field"));
            return Err(self.case.flaw(Violation::Room, place, &expected, "a refusal".into()));
        }
        let refused = &mut self.case.known().refused;
        *refused = refused.filter(|other| other.len < shape.len).or(Some(shape));
        Ok(())
    }

    fn add_finalizer(&mut self, name: Name, has_queue: bool) {
        let is_regular = |&(_, shape): &(_, Shape)| {
            (shape.kind, shape.strength) == (Kind::Chunk, Strength::Strong)
        };
        let Some((id, _)) = self.object(name, 1).filter(is_regular) else { return };
        {
            let Knowledge { stores, finalizers, .. } = &mut *self.case.known();
            if finalizers.contains_key(&id) {
                return;
            }
            finalizers.insert(id, stores.tick());
        }
        let (object, id) = (Root(name.index()), self.case.first_finalizer_id + u64::from(id.0));
        let dying = self.scratch();
        self.perform(if has_queue {
            Command::AddFinalizer { object, id }
        } else {
            Command::OnDeath { object, id, dying }
        });
    }
}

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
            let Knowledge { stores, drops, named, .. } = &mut *self.case.known();
            let id = stores.add(shape, self.statement);
            *named += footprint;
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
            Pause::Collect => Some(Command::Collect),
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
                let turns = self.case.turns;
                self.call(|heap| heap.unlogged(Phase::Threads).blocking(&mut || turns.pause()));
            }
            ThreadStep::Begin | ThreadStep::Rejoin => {}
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
