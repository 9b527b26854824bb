//! A program run on the oracle alone, to find its mistakes and learn what it holds.
//!
//! No link is cleared here and no finalizer runs. What a real run may have otherwise is *unsure*,
//! and a statement that does not suit an unsure name is skipped instead of refused.

use gcdiff_naive::{Finalizer, Heap, Kind, ObjectId, Oracle, Strength, Value};

use super::lifetimes::Lifetimes;
use super::problem::{Limit, Mismatch, Problem};
use super::{
    Access, Constructor, Fields, Interpreter, Name, Operand, Order, Pause, Place, Played, Role,
    StackWord, Statement, ThreadStep,
};
use crate::limits;

/// Says when the oracle should forget its garbage, so that this takes a constant share of the time.
#[derive(Clone, Copy, Default)]
pub struct Housekeeping {
    /// The cells that survived the last time.
    live: usize,
    allocated: usize,
}

impl Housekeeping {
    const LEAST_CELLS: usize = 2048;

    /// Counts new cells, and says whether it is time.
    #[inline]
    pub fn is_due_after(&mut self, cells: usize) -> bool {
        self.allocated += cells;
        self.allocated > self.live + Self::LEAST_CELLS
    }

    pub fn tidy(&mut self, oracle: &mut Oracle) {
        oracle.collect();
        let cells = oracle.objects().iter().map(|object| object.len + 1);
        *self = Self { live: cells.sum(), allocated: 0 };
    }
}

/// What only running a program tells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// No more cells than this are ever reachable.
    pub held: usize,
    /// The least and the greatest atom that `set` stores outside a raw chunk.
    pub set_atoms: (i64, i64),
    /// The cells that its collections, checks and weak reads visit.
    pub work: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Certainty {
    Sure,
    Unsure,
    /// A finalizer may assign it at any time.
    Never,
}

pub(super) struct Rehearsal<'a> {
    pub(super) oracle: Oracle,
    pub(super) outcome: Outcome,
    pub(super) lifetimes: Option<Lifetimes<'a>>,
    names: Vec<Certainty>,
    is_heap_sure: bool,
    housekeeping: Housekeeping,
    slack: Option<usize>,
}

impl Rehearsal<'_> {
    pub(super) fn new(names: usize, slack: Option<usize>) -> Self {
        let mut heap = Heap::new(names);
        heap.reserve(32, 128);
        Self {
            oracle: heap.into(),
            outcome: Outcome::default(),
            lifetimes: None,
            names: vec![Certainty::Sure; names],
            is_heap_sure: true,
            housekeeping: Housekeeping::default(),
            slack,
        }
    }

    /// A statement with a problem changes nothing.
    pub(super) fn play(&mut self, statement: &Statement) -> Result<(), Problem> {
        match statement.admit(&self.oracle) {
            Ok(()) => statement.play(self)?,
            Err((name, mismatch))
                if self.is_sure(name)
                    && (self.is_heap_sure || mismatch != Mismatch::HasFinalizer) =>
            {
                return Err(Problem::Unsuited(name, mismatch));
            }
            Err(_) => {
                // A real run may not skip it.
                self.is_heap_sure = false;
                statement.clone().visit(|role| match role {
                    Role::Assigned(name) => self.judge(*name, false),
                    Role::MaybeAssigned(Some(name)) => self.names[name.index()] = Certainty::Never,
                    _ => {}
                });
            }
        }
        if self.outcome.work > limits::PROGRAM_WORK {
            Err(Problem::Past(Limit::Work))
        } else {
            Ok(())
        }
    }

    /// For a statement of a finalizer's body, which may run whenever the subject likes.
    pub(super) fn expect_at_any_time(&mut self, statement: &Statement) {
        self.is_heap_sure = false;
        if let Statement::Set { value: Operand::Atom(atom), .. } = *statement {
            self.note_stored(atom);
        }
        let is_drop = matches!(statement, Statement::Drop(_));
        statement.clone().visit_names(|name, access| {
            if let Some(certainty) =
                self.names.get_mut(name.index()).filter(|_| is_drop || access == Access::Assigned)
            {
                *certainty = Certainty::Never;
            }
        });
    }

    fn note_stored(&mut self, atom: i64) {
        let (least, greatest) = self.outcome.set_atoms;
        self.outcome.set_atoms = (least.min(atom), greatest.max(atom));
    }

    fn make_room(&mut self, cells: usize) -> Result<(), Problem> {
        if self.housekeeping.is_due_after(cells) {
            self.housekeeping.allocated -= cells;
            self.tidy();
            self.housekeeping.allocated = cells;
            if self.housekeeping.live + cells > limits::CASE_CELLS {
                return Err(Problem::Past(Limit::Held));
            }
        }
        let Housekeeping { live, allocated } = self.housekeeping;
        self.outcome.held = self.outcome.held.max(live + allocated);
        Ok(())
    }

    /// With little slack, a subject collects each time that garbage has used it up.
    fn count_garbage(&mut self, cells: usize, each: usize) {
        let Some(slack) = self.slack else { return };
        let forced = (cells / (slack + each)).saturating_mul(self.housekeeping.live);
        self.outcome.work = self.outcome.work.saturating_add(forced);
    }

    pub(super) fn tidy(&mut self) {
        if let Some(lifetimes) = &mut self.lifetimes {
            lifetimes.settle(&self.oracle);
        }
        let Housekeeping { live, allocated } = self.housekeeping;
        let objects = self.oracle.objects().len();
        self.housekeeping.tidy(&mut self.oracle);
        let garbage = (live + allocated).saturating_sub(self.housekeeping.live);
        let dead = objects - self.oracle.objects().len();
        self.count_garbage(garbage * usize::from(dead > 0), 1 + garbage / dead.max(1));
    }

    fn give(&mut self, name: Name, value: Value, is_sure: bool) {
        if let Some(lifetimes) = &mut self.lifetimes {
            lifetimes.released(&self.oracle, self.oracle.roots()[name.index()]);
        }
        self.oracle.set_root(name.index(), value);
        self.judge(name, is_sure);
    }

    fn store(&mut self, id: ObjectId, field: usize, value: Value) {
        if let Some(lifetimes) = &mut self.lifetimes {
            lifetimes.released(&self.oracle, self.oracle.fields(id)[field]);
        }
        self.oracle.set_field(id, field, value);
    }

    fn judge(&mut self, name: Name, is_sure: bool) {
        let certainty = &mut self.names[name.index()];
        if *certainty != Certainty::Never {
            *certainty = if is_sure { Certainty::Sure } else { Certainty::Unsure };
        }
    }

    fn is_sure(&self, name: Name) -> bool {
        self.names[name.index()] == Certainty::Sure
    }

    fn is_sure_of(&self, value: Operand) -> bool {
        value.name().is_none_or(|name| self.is_sure(name))
    }

    fn object(&self, name: Name) -> ObjectId {
        object_of(&self.oracle, name)
    }

    /// The bits of an address are known only in a run.
    fn value(&self, value: Operand) -> Value {
        match value {
            Operand::Atom(atom) => Value::Atom(atom),
            Operand::Word(word) => Value::Atom(word as i64),
            Operand::Name(name) => self.oracle.roots()[name.index()],
            Operand::AddressOf(..) => Value::Atom(0),
        }
    }
}

impl Interpreter for Rehearsal<'_> {
    type Error = Problem;

    fn construct(&mut self, name: Name, constructor: Constructor, fields: &Fields) -> Played<Self> {
        let shape = constructor.shape(fields.len());
        self.make_room(shape.len + 1)?;
        let are_sure = fields.runs().iter().all(|&(value, _)| self.is_sure_of(value));
        let runs = fields.runs().iter().map(|&(value, count)| (self.value(value), count));
        let runs: Vec<(Value, u32)> = runs.collect();
        let values =
            runs.iter().flat_map(|&(value, count)| std::iter::repeat_n(value, count as usize));
        let id = self.oracle.allocate(shape.kind, shape.strength, values);
        if let Some(lifetimes) = &mut self.lifetimes {
            lifetimes.born(shape);
        }
        self.is_heap_sure &= are_sure;
        let may_be_skipped = matches!(constructor, Constructor::Raw | Constructor::Ephemeron);
        self.give(name, Value::Ref(id), are_sure || !may_be_skipped);
        Ok(())
    }

    fn assign(&mut self, name: Name, value: Operand) -> Played<Self> {
        self.give(name, self.value(value), self.is_sure_of(value));
        Ok(())
    }

    fn get(&mut self, name: Name, (object, field): Place) -> Played<Self> {
        let id = self.object(object);
        let value = self.oracle.fields(id)[field as usize];
        let is_strong = self.oracle.strength(id) == Strength::Strong;
        if !is_strong && may_revive(&self.oracle, value) {
            self.outcome.work += self.housekeeping.live;
        }
        self.give(name, value, is_strong && self.is_heap_sure && self.is_sure(object));
        Ok(())
    }

    fn set(&mut self, (object, field): Place, value: Operand) -> Played<Self> {
        let id = self.object(object);
        if let Operand::Atom(atom) = value
            && self.oracle.object(id).kind != Kind::Raw
        {
            self.note_stored(atom);
        }
        self.is_heap_sure &= self.is_sure(object) && self.is_sure_of(value);
        self.store(id, field as usize, self.value(value));
        Ok(())
    }

    fn copy(
        &mut self,
        (to, to_field): Place,
        (from, from_field): Place,
        count: u32,
    ) -> Played<Self> {
        self.is_heap_sure &= self.is_sure(to) && self.is_sure(from);
        let source = &self.oracle.fields(self.object(from))[from_field as usize..];
        for (field, value) in (to_field as usize..).zip(source[..count as usize].to_vec()) {
            self.store(self.object(to), field, value);
        }
        Ok(())
    }

    fn link(&mut self, ephemeron: Name, key: Name, value: Operand) -> Played<Self> {
        self.store(self.object(ephemeron), 0, self.value(Operand::Name(key)));
        self.store(self.object(ephemeron), 1, self.value(value));
        Ok(())
    }

    fn finalize(&mut self, object: Name, into: Option<Name>) -> Played<Self> {
        self.is_heap_sure &= self.is_sure(object);
        self.oracle.set_finalizer(self.object(object), Finalizer::Done);
        if let Some(name) = into {
            self.names[name.index()] = Certainty::Never;
        }
        Ok(())
    }

    fn on_death(&mut self, object: Name) -> Played<Self> {
        self.finalize(object, None)
    }

    fn churn(&mut self, count: u32, len: u32) -> Played<Self> {
        if count > 0 {
            self.make_room(1)?;
            self.count_garbage(count as usize * (len as usize + 1), len as usize + 1);
            if let Some(lifetimes) = &mut self.lifetimes {
                lifetimes.churned(Constructor::Chunk.shape(len as usize));
            }
        }
        Ok(())
    }

    fn pause(&mut self, pause: Pause) -> Played<Self> {
        if let Pause::Collect | Pause::Check = pause {
            self.outcome.work += self.housekeeping.live + self.names.len();
        }
        Ok(())
    }

    /// The threads are rehearsed one after another, and nothing that they share is sure.
    fn thread_step(&mut self, step: ThreadStep) -> Played<Self> {
        match step {
            ThreadStep::Begin | ThreadStep::Rejoin | ThreadStep::Leave => {
                self.outcome.work += self.names.len();
                (0..self.names.len() as u32)
                    .for_each(|name| self.give(Name(name), Value::Atom(0), true))
            }
            ThreadStep::Share(..) => self.is_heap_sure = false,
            ThreadStep::Take(name, _) => self.give(name, Value::Atom(0), false),
            ThreadStep::Block => {}
        }
        Ok(())
    }

    /// Orders, pins and words on the stack change nothing in the oracle.
    fn order(&mut self, _: Order) -> Played<Self> {
        Ok(())
    }

    fn stack_word(&mut self, _: Name, _: Option<u32>, _: StackWord) -> Played<Self> {
        Ok(())
    }

    fn pin(&mut self, _: Name) -> Played<Self> {
        Ok(())
    }

    fn unpin(&mut self, _: Name) -> Played<Self> {
        Ok(())
    }
}

/// The object that a name of an admitted statement holds.
#[inline]
pub fn object_of(oracle: &Oracle, name: Name) -> ObjectId {
    match oracle.roots()[name.index()] {
        Value::Ref(id) => id,
        Value::Atom(_) => unreachable!("a statement runs only once it is admitted"),
    }
}

/// Whether reading `value` from a weak link could bring an object back, which takes an assessment.
pub fn may_revive(oracle: &Oracle, value: Value) -> bool {
    const NAMES_SEARCHED: usize = 64;
    matches!(value, Value::Ref(_))
        && !oracle.roots().iter().take(NAMES_SEARCHED).any(|&held| held == value)
}
