//! One thread of a program: its names, and its statements as calls to the subject.

use std::mem::ManuallyDrop;
use std::ops::Range;

use gcdiff_naive::{Kind, ObjectId, Strength, Value};

use super::{Case, Checked, Knowledge, REGISTERS};
use crate::case::program::{Cursor, Interpreter, Name, Operand, Statement};
use crate::check::Violation;
use crate::check::repeats::Repeats;
use crate::check::stores::Place;
use crate::coverage::threads::Situation;
use crate::run::stack_words::StackWords;
use crate::subject::stack::Disguise;
use crate::subject::{
    Attacher, Call, Collector, Command, Due, Entry, Heartbeat, Instance, Loaded, Root, Shape, Slot,
    Stored, SubjectHeap, Token, Wait,
};
use crate::text::counted;

pub(super) struct Mutator<'a> {
    pub(super) case: &'a Case<'a>,
    pub(super) heap: Instance<'a>,
    pub(super) names: Vec<Value>,
    stack_words: StackWords,
    /// The index of the statement in progress.
    pub(super) statement: usize,
}

impl Case<'_> {
    pub(super) fn while_blocked(&self, wait: impl FnOnce()) {
        self.known().survey.blocked += 1;
        wait();
        self.known().survey.blocked -= 1;
    }
}

impl<'a> Mutator<'a> {
    pub(super) fn new(
        case: &'a Case<'a>,
        heap: Box<dyn Collector>,
        heartbeat: &'a Heartbeat,
    ) -> Self {
        case.turns.progress();
        let heap = SubjectHeap::Opaque(ManuallyDrop::new(heap));
        Self {
            case,
            heap: Instance::new(heap, heartbeat, case.turns.calls(), Disguise::of(case.abilities)),
            names: vec![Value::Atom(0); case.program.name_count],
            stack_words: StackWords::default(),
            statement: 0,
        }
    }

    pub(super) fn attached(
        case: &'a Case<'a>,
        attacher: &Attacher,
        heartbeat: &'a Heartbeat,
    ) -> Self {
        let roots = case.roots();
        case.known().survey.note_during_collection(Situation::AttachInCollection);
        case.note(Entry::Call(Call::Attach { roots }));
        Self::new(case, Disguise::of(case.abilities).call(|| attacher(roots)), heartbeat)
    }

    pub(super) fn call<R>(&mut self, call: impl FnOnce(&mut Instance) -> R) -> R {
        let result = call(&mut self.heap);
        self.case.turns.progress();
        result
    }

    /// As [`Self::call`], which comes into `situation` if another thread runs meanwhile.
    fn watched_call<R>(
        &mut self,
        situation: Situation,
        call: impl FnOnce(&mut Instance) -> R,
    ) -> R {
        let switches = self.case.turns.switches();
        let result = self.call(call);
        if self.case.turns.switches() != switches {
            self.case.known().survey.seen.note(situation, true);
        }
        result
    }

    pub(super) fn perform(&mut self, command: Command) {
        self.call(|heap| heap.perform(command));
        self.case.with_reports(Repeats::forget);
    }

    /// For the statement, and not for gcdiff's own collections at the end.
    pub(super) fn collect(&mut self) {
        {
            let Knowledge { stores, survey, .. } = &mut *self.case.known();
            survey.begin_collection(stores, self.stack_words.hides_any());
        }
        self.watched_call(Situation::SwitchInCollection, |heap| heap.perform(Command::Collect));
        self.case.with_reports(Repeats::forget);
        self.case.known().survey.end_collection();
    }

    pub(super) fn with_words<R>(
        &mut self,
        work: impl FnOnce(&mut StackWords, &mut Instance) -> R,
    ) -> R {
        let was_hiding = self.stack_words.hides_any();
        let result = work(&mut self.stack_words, &mut self.heap);
        let hiding = &mut self.case.known().survey.hiding;
        *hiding = *hiding + usize::from(self.stack_words.hides_any()) - usize::from(was_hiding);
        result
    }

    /// The hidden names that the statement mentions, or with none, all.
    pub(super) fn bring_back(&mut self, statement: Option<&Statement>) -> Checked {
        while let Some(name) = self.stack_words.hidden_from(statement) {
            self.with_words(|words, heap| words.bring_back(heap, name));
            self.read_name(name, Root(name.index()))?;
        }
        Ok(())
    }

    pub(super) fn register(&self, number: usize) -> Root {
        Root(self.names.len() + number)
    }

    /// The last register. It is for what must be an atom, and for the object of a finalizer.
    pub(super) fn scratch(&self) -> Root {
        self.register(REGISTERS - 1)
    }

    pub(super) fn play(&mut self, statements: Range<usize>, attacher: &Attacher) -> Checked {
        let program = self.case.program;
        let mut cursor = Cursor::from(statements.start);
        while let Some(index) = cursor.advance(&program.statements[..statements.end]) {
            let statement = &program.statements[index];
            if !program.is_numbered(statement) {
                continue;
            }
            self.statement = index;
            self.case.start_statement(index);
            self.safepoint();
            self.bring_back(Some(statement))?;
            match statement {
                Statement::Rejoin => self.detach()?,
                Statement::Leave => self.detach_blocked()?,
                _ => statement.play(self)?,
            }
            if matches!(statement, Statement::Rejoin | Statement::Leave) {
                *self = Self::attached(self.case, attacher, self.heap.heartbeat);
            }
            self.case.check_drops()?;
        }
        Ok(())
    }

    pub(super) fn safepoint(&mut self) {
        self.call(|heap| heap.safepoint());
    }

    /// What was hidden is looked at once more, as nothing else will.
    fn let_go(&mut self) -> Checked {
        self.bring_back(None)?;
        self.with_words(StackWords::remove_strays);
        (0..self.names.len()).for_each(|name| _ = self.release(Name(name as u32)));
        Ok(())
    }

    pub(super) fn detach(&mut self) -> Checked {
        self.let_go()?;
        self.case.known().survey.note_during_collection(Situation::DetachInCollection);
        self.call(|heap| heap.destroy());
        Ok(())
    }

    fn detach_blocked(&mut self) -> Checked {
        let case = self.case;
        self.let_go()?;
        self.call(|heap| {
            heap.detach_blocked(&mut || {
                case.while_blocked(|| case.turns.pause());
                case.known().survey.note_during_collection(Situation::DetachInCollection);
            })
        });
        case.known().survey.seen.note(Situation::DetachedBlocked, true);
        Ok(())
    }

    /// A thread that cannot block keeps coming to safepoints, and those are no sign of progress.
    pub(super) fn join(&mut self, thread: u32) {
        let case @ &Case { turns, .. } = self.case;
        while !turns.has_ended(thread) {
            if case.abilities.inside.cannot_block {
                self.heap.safepoint();
                case.note(Entry::Call(Call::Pause));
                turns.pause();
            } else {
                self.heap.blocking(Wait::Join(thread), &mut || {
                    case.while_blocked(|| turns.join(thread))
                });
            }
        }
    }

    /// Comes before a call that may overwrite the name. Returns what it held.
    pub(super) fn release(&mut self, name: Name) -> Value {
        let old = std::mem::replace(&mut self.names[name.index()], Value::Atom(0));
        self.case.known().stores.release(old);
        old
    }

    pub(super) fn hold(&mut self, name: Name, value: Value) {
        self.case.known().stores.hold(value);
        self.names[name.index()] = value;
    }

    pub(super) fn operand(&self, operand: Operand) -> (Value, Stored) {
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
    pub(super) fn object(&self, name: Name, least_len: usize) -> Option<(ObjectId, Shape)> {
        let Value::Ref(id) = self.names[name.index()] else { return None };
        Some((id, self.case.known().stores.object(id).shape))
            .filter(|(_, shape)| shape.len >= least_len)
    }

    pub(super) fn write(&mut self, place: Place, slot: Slot, (value, stored): (Value, Stored)) {
        let began = {
            let Knowledge { stores, islands, .. } = &mut *self.case.known();
            if let (Some(islands), Place::Field(holder, _), Value::Ref(target)) =
                (islands, place, value)
                && !stores.is_weak(place)
            {
                islands.join(holder, target);
            }
            stores.begin_store(place, value)
        };
        self.watched_call(Situation::SwitchInStore, |heap| heap.store(slot, stored));
        self.case.known().stores.end_store(place, began);
    }

    pub(super) fn write_field(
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

    pub(super) fn read_into(&mut self, name: Name, place: Place, slot: Slot) -> Checked {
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
        let made = self.watched_call(Situation::SwitchInAllocation, |heap| {
            heap.allocate(into, Case::widened(shape), form, token)
        });
        self.case.with_reports(Repeats::forget);
        if made.is_err() {
            return self.judge_refusal(shape, churned_before).map(|()| false);
        }
        let scratch = self.scratch();
        for field in [0, shape.len] {
            let found = self.call(|heap| heap.load(Slot::Field(into, field), scratch));
            if found != Loaded::Atom(0) {
                self.case.note(Entry::Failed(Due::Atom(0)));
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

    pub(super) fn add_finalizer(&mut self, name: Name, has_queue: bool) {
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
