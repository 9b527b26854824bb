//! The runtime's side of garbage collection.
//!
//! References borrow the heap, so nothing can collect while a step holds any. A step therefore
//! allocates first and writes its results last. If it runs out of memory it has changed nothing,
//! and the machine collects and runs it again.

use std::cell::Cell;
use std::fmt;

use jonkers::{Chunk, Config, Heap, Jsw, Value};

use crate::datum::{self, Immediate, KEYWORDS};
use crate::eval::{self, Mode};
use crate::primitives::PRIMITIVES;
use crate::reader::Form;

pub const HEAP_CELLS: usize = (64 << 10) / size_of::<u64>();
const PAIRS: usize = 1536;
const SHOWN_DEPTH: usize = 100;

/// The roots.
#[derive(Clone, Copy)]
pub enum Register {
    /// The expression to evaluate, or the value to return.
    Control,
    Environment,
    Continuation,
    /// A chunk with a field for each symbol.
    Globals,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Pressure {
    WhenFull,
    EveryAllocation,
}

#[derive(Debug, PartialEq)]
pub enum Stop {
    Heap(jonkers::Error),
    /// Under [`Pressure::EveryAllocation`], it is time to collect.
    Pressed,
    Expected(&'static str),
}

impl From<jonkers::Error> for Stop {
    fn from(error: jonkers::Error) -> Self {
        Self::Heap(error)
    }
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Heap(error) => error.fmt(f),
            Self::Pressed => f.write_str("a collection is due"),
            Self::Expected(what) => write!(f, "expected {what}"),
        }
    }
}

pub struct Machine<'m> {
    heap: Heap<'m, Jsw>,
    symbols: Vec<String>,
    pressure: Pressure,
    pub collections: usize,
}

/// The heap during one step.
pub struct Step<'h> {
    heap: &'h Heap<'h, Jsw>,
    allocations_left: Cell<usize>,
}

impl<'m> Machine<'m> {
    pub fn new(
        memory: &'m mut [u64],
        symbols: Vec<String>,
        pressure: Pressure,
    ) -> Result<Self, Stop> {
        let heap = Heap::new(memory, Config::new(Register::Globals as usize + 1).pairs(PAIRS))?;
        let globals = heap.alloc_chunk(symbols.len())?;
        (0..PRIMITIVES.len()).try_for_each(|index| {
            globals.set(KEYWORDS.len() + index, Immediate::Primitive(index))
        })?;
        heap.set_root(Register::Globals as usize, globals)?;
        Ok(Self { heap, symbols, pressure, collections: 0 })
    }

    /// Returns `None` for a definition.
    pub fn evaluate(&mut self, form: &Form) -> Result<Option<String>, Stop> {
        let mut mode = self.attempt(|step| eval::start(step, step.build(form)?))?;
        loop {
            mode = match mode {
                Mode::Evaluating => self.attempt(eval::evaluate)?,
                Mode::Returning => self.attempt(eval::resume)?,
                Mode::Defined => return Ok(None),
                Mode::Answered => {
                    return datum::show(
                        self.heap.root(Register::Control as usize)?,
                        &self.symbols,
                        SHOWN_DEPTH,
                    )
                    .map(Some);
                }
            };
        }
    }

    /// Under pressure, each try gets one allocation further than the one before.
    fn attempt(&mut self, run: impl Fn(&Step) -> Result<Mode, Stop>) -> Result<Mode, Stop> {
        let mut tries = 0;
        loop {
            let allowed =
                if self.pressure == Pressure::EveryAllocation { tries } else { usize::MAX };
            match run(&Step { heap: &self.heap, allocations_left: allowed.into() }) {
                Err(Stop::Pressed) => {}
                Err(Stop::Heap(jonkers::Error::OutOfMemory)) if tries == 0 => {}
                outcome => return outcome,
            }
            self.heap.collect();
            (self.collections, tries) = (self.collections + 1, tries + 1);
        }
    }
}

impl<'h> Step<'h> {
    pub fn get(&self, register: Register) -> Result<Value<'h>, Stop> {
        Ok(self.heap.root(register as usize)?)
    }

    pub fn set(&self, register: Register, value: Value<'h>) -> Result<(), Stop> {
        Ok(self.heap.set_root(register as usize, value)?)
    }

    fn allocator(&self) -> Result<&'h Heap<'h, Jsw>, Stop> {
        self.allocations_left.set(self.allocations_left.get().checked_sub(1).ok_or(Stop::Pressed)?);
        Ok(self.heap)
    }

    pub fn cons(&self, first: Value<'h>, second: Value<'h>) -> Result<Value<'h>, Stop> {
        Ok(self.allocator()?.alloc_pair(first, second)?.into())
    }

    /// A chunk that starts with `fields` and has `more` that are nil.
    pub fn record(&self, fields: &[Value<'h>], more: usize) -> Result<Chunk<'h>, Stop> {
        let chunk = self.allocator()?.alloc_chunk(fields.len() + more)?;
        fields.iter().enumerate().try_for_each(|(index, &value)| chunk.set(index, value))?;
        Ok(chunk)
    }

    pub fn string(&self, bytes: &[u8]) -> Result<Value<'h>, Stop> {
        let raw = self.allocator()?.alloc_raw(1 + bytes.len().div_ceil(8))?;
        raw.set(0, bytes.len() as u64)?;
        for (piece, index) in bytes.chunks(8).zip(1..) {
            raw.set(index, piece.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)))?;
        }
        Ok(raw.into())
    }

    fn build(&self, form: &Form) -> Result<Value<'h>, Stop> {
        match form {
            Form::Immediate(immediate) => Ok((*immediate).into()),
            Form::Text(text) => self.string(text.as_bytes()),
            Form::List(forms) => forms
                .iter()
                .try_rfold(Immediate::Nil.into(), |rest, form| self.cons(self.build(form)?, rest)),
        }
    }
}
