//! A machine that is driven through the public API of the `jonkers` crate.
#![allow(unsafe_code)]
// Some casts do nothing at one of the widths.
#![allow(clippy::unnecessary_cast, clippy::useless_conversion)]

use gcdiff_naive::Kind;
use jonkers::{Config, Error, Form, Jonkers, Jsw};

use super::api::{Heap, Marked, Swept, Unthreaded, Value};
use super::{Atom, WIDTH, Word, refusals};
use crate::subject::{
    Abilities, Algorithm, Arena, Blueprint, Collector, Full, Heartbeat, Loaded, Machine, Marking,
    Misstep, Phase, Reported, Root, RuleLog, Slot, Stored, Token,
};

const IN_RANGE: &str = "the harness asks only for what the heap can represent";

enum Stage {
    Jonkers(Heap<'static, Jonkers>),
    JonkersMarked(Marked<'static, Jonkers>),
    JonkersUnthreaded(Unthreaded<'static, Jonkers>),
    Jsw(Heap<'static, Jsw>),
    JswMarked(Marked<'static, Jsw>),
    JswUnthreaded(Unthreaded<'static, Jsw>),
    JswSwept(Swept<'static>),
    /// A phase has the heap, or panicked with it.
    Taken,
}

pub(in crate::subject) struct Sound {
    stage: Stage,
    registers: Registers,
    max_size: usize,
    pairs: usize,
    /// The first chunk that the collection in progress may move.
    settled: usize,
    dead_wood: usize,
    /// Outlives every use of `stage`, which never leaves this struct.
    arena: Arena,
}

/// Evaluates `$body` with the idle heap of either algorithm.
macro_rules! with_heap {
    ($stage:expr, $heap:ident => $body:expr) => {
        match $stage {
            Stage::Jonkers($heap) => $body,
            Stage::Jsw($heap) => $body,
            _ => unreachable!("the mutator does not run during a collection"),
        }
    };
}

impl Sound {
    pub(in crate::subject) fn build(
        algorithm: Algorithm,
        form: Form,
        blueprint: Blueprint,
    ) -> Self {
        let Blueprint { geometry, registers, .. } = blueprint;
        let config = Config::new(geometry.roots)
            .pairs(geometry.pairs)
            .max_size(geometry.max_size)
            .dead_wood(blueprint.allowance)
            .form(form);
        let arena = (blueprint.arena)(geometry.cells(), WIDTH);
        // SAFETY: the arena lives as long as the heap, and is only read, between calls to it.
        let stage = unsafe {
            match algorithm {
                Algorithm::Jonkers => Heap::from_raw(arena.heap(), config).map(Stage::Jonkers),
                Algorithm::Jsw => Heap::from_raw(arena.heap(), config).map(Stage::Jsw),
            }
        };
        let registers = Registers { heap_roots: geometry.roots, bits: vec![0; registers] };
        Self {
            stage: stage.expect(IN_RANGE),
            registers,
            max_size: geometry.max_size,
            pairs: geometry.pairs,
            settled: 0,
            dead_wood: 0,
            arena,
        }
    }
}

impl Collector for Sound {
    fn abilities() -> Abilities {
        Algorithm::Jonkers.abilities("jonkers".into(), WIDTH)
    }

    fn new(capacity: usize, roots: usize) -> Self {
        let blueprint = Blueprint::of_chunks(capacity, roots);
        Self::build(Algorithm::Jonkers, Form::Tuned(blueprint.limits), blueprint)
    }

    fn allocate(&mut self, into: Root, kind: Kind, len: usize, _: Token) -> Result<(), Full> {
        let registers = &mut self.registers;
        let allocated = match (&self.stage, kind) {
            (Stage::Jsw(heap), Kind::Pair) => {
                // The checks want zeros, but a pair is born with values, and those must arrive too.
                let values = (heap.root(0).unwrap_or(Value::Atom(7)), Value::Atom(-1));
                heap.alloc_pair(values.0, values.1).and_then(|new| {
                    assert_eq!(
                        (new.first(), new.second()),
                        values,
                        "a new pair holds what it was given"
                    );
                    registers.set(heap, into, new.into());
                    new.set_first(0).and(new.set_second(0))
                })
            }
            (stage, Kind::Raw) => {
                with_heap!(stage, heap => heap.alloc_raw(len).map(|new| registers.set(heap, into, new.into())))
            }
            (stage, _) => {
                with_heap!(stage, heap => heap.alloc_chunk(len).map(|new| registers.set(heap, into, new.into())))
            }
        };
        allocated.map_err(|_| Full)
    }

    fn load(&mut self, from: Slot, into: Root) -> Loaded {
        with_heap!(&self.stage, heap => self.registers.load(heap, from, into)).expect(IN_RANGE)
    }

    fn store(&mut self, to: Slot, value: Stored) {
        with_heap!(&self.stage, heap => self.registers.store(heap, to, value)).expect(IN_RANGE);
    }

    fn collect(&mut self) {
        self.registers.bits.fill(0);
        with_heap!(&mut self.stage, heap => heap.collect());
        self.dead_wood = with_heap!(&self.stage, heap => heap.dead_wood());
    }

    fn used(&mut self) -> usize {
        self.reported().free - self.registers.heap_roots
    }
}

impl Machine for Sound {
    fn collect_whole(&mut self, heartbeat: &Heartbeat) {
        heartbeat.enter(Phase::Collect);
        self.collect();
    }

    fn probe_api(&self) -> Result<(), Misstep> {
        let roots = self.registers.heap_roots;
        let free = self.reported().free;
        match &self.stage {
            Stage::Jsw(heap) => refusals::probe_pairs(heap)?,
            _ => refusals::probe_creation()?,
        }
        let cells_left = self.arena.cells() - free - 1 - 2 * self.pairs;
        with_heap!(&self.stage, heap => refusals::probe(heap, roots, self.max_size, cells_left))
    }

    fn run(&mut self, phase: Phase, marking: Marking, rules: &mut RuleLog) {
        if phase == Phase::Mark {
            self.registers.bits.fill(0);
        }
        macro_rules! mark {
            ($heap:expr) => {{
                let marked = if marking == Marking::Moving {
                    $heap.mark_moving(rules)
                } else {
                    $heap.mark(rules)
                };
                (self.settled, self.dead_wood) = (marked.settled(), marked.dead_wood());
                marked
            }};
        }
        self.stage = match (std::mem::replace(&mut self.stage, Stage::Taken), phase) {
            (Stage::Jonkers(heap), Phase::Mark) => Stage::JonkersMarked(mark!(heap)),
            (Stage::JonkersMarked(heap), Phase::Unthread) => {
                Stage::JonkersUnthreaded(heap.unthread(rules))
            }
            (Stage::JonkersUnthreaded(heap), Phase::Compact) => Stage::Jonkers(heap.compact(rules)),
            (Stage::Jsw(heap), Phase::Mark) => Stage::JswMarked(mark!(heap)),
            (Stage::JswMarked(heap), Phase::Unthread) => Stage::JswUnthreaded(heap.unthread(rules)),
            (Stage::JswUnthreaded(heap), Phase::Sweep) => Stage::JswSwept(heap.sweep(rules)),
            (Stage::JswSwept(heap), Phase::Compact) => Stage::Jsw(heap.compact(rules)),
            _ => unreachable!("{phase} is not the next phase"),
        };
    }

    fn reported(&self) -> Reported {
        let (free, future_free, free_pair) = match &self.stage {
            Stage::Jonkers(heap) => (heap.free_pointer(), None, None),
            Stage::JonkersMarked(heap) => (heap.free_pointer(), None, None),
            Stage::JonkersUnthreaded(heap) => {
                (heap.free_pointer(), Some(heap.future_free_pointer()), None)
            }
            Stage::Jsw(heap) => (heap.free_pointer(), None, heap.free_pair()),
            Stage::JswMarked(heap) => (heap.free_pointer(), None, None),
            Stage::JswUnthreaded(heap) => {
                (heap.free_pointer(), Some(heap.future_free_pointer()), None)
            }
            Stage::JswSwept(heap) => (heap.free_pointer(), None, heap.free_pair()),
            Stage::Taken => unreachable!("a case ends when a phase panics"),
        };
        let is_idle = matches!(self.stage, Stage::Jonkers(_) | Stage::Jsw(_));
        Reported {
            free,
            future_free,
            free_pair,
            settled: (!is_idle).then_some(self.settled),
            dead_wood: self.dead_wood,
        }
    }

    fn arena(&self) -> &Arena {
        &self.arena
    }
}

/// The heap's roots, and after them, values held outside it.
struct Registers {
    heap_roots: usize,
    /// Values of the machine's heap, made since its last collection began.
    bits: Vec<Word>,
}

impl Registers {
    fn get<'h, A: jonkers::Algorithm>(&self, heap: &'h Heap<A>, Root(root): Root) -> Value<'h> {
        match root.checked_sub(self.heap_roots) {
            // SAFETY: the invariant of `bits`.
            Some(register) => unsafe { heap.value_from_bits(self.bits[register]) },
            None => heap.root(root).expect(IN_RANGE),
        }
    }

    fn set<'h, A: jonkers::Algorithm>(
        &mut self,
        heap: &'h Heap<A>,
        Root(root): Root,
        value: Value<'h>,
    ) {
        match root.checked_sub(self.heap_roots) {
            Some(register) => self.bits[register] = value.to_bits().expect(IN_RANGE),
            None => heap.set_root(root, value).expect(IN_RANGE),
        }
    }

    fn load<A: jonkers::Algorithm>(
        &mut self,
        heap: &Heap<A>,
        from: Slot,
        into: Root,
    ) -> Result<Loaded, Error> {
        let value = match from {
            Slot::Root(root) => self.get(heap, root),
            Slot::Field(object, index) => match (self.get(heap, object), index) {
                (Value::Chunk(chunk), _) => chunk.get(index)?,
                (Value::Raw(raw), _) => return Ok(Loaded::Atom(raw.get(index)? as i64)),
                (Value::Pair(pair), 0) => pair.first(),
                (Value::Pair(pair), 1) => pair.second(),
                _ => return Err(Error::OutOfBounds),
            },
        };
        let (kind, len) = match value {
            Value::Atom(atom) => return Ok(Loaded::Atom(atom.into())),
            Value::Chunk(chunk) => (Kind::Chunk, chunk.len()),
            Value::Raw(raw) => (Kind::Raw, raw.len()),
            Value::Pair(_) => (Kind::Pair, 2),
        };
        self.set(heap, into, value);
        Ok(Loaded::Object { identity: value.to_bits()?.into(), kind, len })
    }

    fn store<A: jonkers::Algorithm>(
        &mut self,
        heap: &Heap<A>,
        to: Slot,
        value: Stored,
    ) -> Result<(), Error> {
        let value = match value {
            Stored::Atom(atom) => Value::Atom(atom as Atom),
            Stored::Object(root) => self.get(heap, root),
        };
        match to {
            Slot::Root(root) => {
                self.set(heap, root, value);
                Ok(())
            }
            Slot::Field(object, index) => match (self.get(heap, object), index, value) {
                (Value::Chunk(chunk), ..) => chunk.set(index, value),
                (Value::Raw(raw), _, Value::Atom(bits)) => raw.set(index, bits as Word),
                (Value::Pair(pair), 0, _) => pair.set_first(value),
                (Value::Pair(pair), 1, _) => pair.set_second(value),
                _ => Err(Error::OutOfBounds),
            },
        }
    }
}
