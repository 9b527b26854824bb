//! The part of the `jonkers` API that no case calls: what it refuses, and what it tells of itself.

use std::fmt::Debug;

use jonkers::{Algorithm, Config, Error, Jonkers, Jsw};

use super::api::{ATOM_BITS, Heap, MAX_SIZE, Value};
use super::{Atom, Word};
use crate::subject::Misstep;

const GREATEST: Atom = (1 << (ATOM_BITS - 1)) - 1;
const TOO_WIDE: [Atom; 3] = [GREATEST + 1, -GREATEST - 2, Atom::MIN];

fn expect<T: PartialEq + Debug>(call: &'static str, found: T, expected: T) -> Result<(), Misstep> {
    if found == expected {
        Ok(())
    } else {
        Err(Misstep { call, expected: format!("{expected:?}"), found: format!("{found:?}") })
    }
}

fn refuses<T>(call: &'static str, found: Result<T, Error>, error: Error) -> Result<(), Misstep> {
    expect(call, found.map(drop), Err(error))
}

/// It changes nothing in the heap, as the checks that follow will see.
pub(super) fn probe<A: Algorithm>(
    heap: &Heap<A>,
    roots: usize,
    max_size: usize,
    cells_left: usize,
) -> Result<(), Misstep> {
    expect("`cells_left`", heap.cells_left(), cells_left)?;
    let too_long = max_size.min(MAX_SIZE) + 1;
    refuses("`alloc_chunk` past the longest chunk", heap.alloc_chunk(too_long), Error::TooLong)?;
    refuses("`alloc_raw` past the longest chunk", heap.alloc_raw(too_long), Error::TooLong)?;
    refuses("`root` past the last root", heap.root(roots), Error::OutOfBounds)?;
    refuses("`set_root` past the last root", heap.set_root(roots, 1), Error::OutOfBounds)?;
    let mut memory: [Word; 8] = [0; 8];
    let other = Heap::<Jsw>::new(&mut memory, Config::new(0).pairs(1));
    let Ok(other) = other else { return expect("`Heap::new`", other.map(drop), Ok(())) };
    let strangers = [
        other.alloc_chunk(0).map(Value::from),
        other.alloc_raw(0).map(Value::from),
        other.alloc_pair(0, 0).map(Value::from),
    ];
    let strangers = strangers.into_iter().flatten().map(|stranger| (stranger, Error::OtherHeap));
    let Ok(first) = heap.root(0) else { return Ok(()) };
    for (value, error) in
        strangers.chain(TOO_WIDE.map(|atom| (Value::Atom(atom), Error::AtomTooWide)))
    {
        refuses(
            "`set_root` with a value that the heap cannot hold",
            heap.set_root(0, value),
            error,
        )?;
        let stores = match first {
            Value::Chunk(chunk) if !chunk.is_empty() => {
                [chunk.set(0, value), chunk.set(chunk.len() - 1, value)]
            }
            Value::Pair(pair) => [pair.set_first(value), pair.set_second(value)],
            _ => continue,
        };
        expect("a store of a value that the heap cannot hold", stores, [Err(error); 2])?;
    }
    probe_value(first)
}

fn probe_value(value: Value) -> Result<(), Misstep> {
    let views = [
        value.as_atom().map(Value::from),
        value.as_chunk().map(Value::from),
        value.as_raw().map(Value::from),
        value.as_pair().map(Value::from),
    ];
    expect(
        "the `as_` methods of a value",
        (views.iter().flatten().count(), views.contains(&Some(value))),
        (1, true),
    )?;
    let (is_empty, len, past_the_end) = match value {
        Value::Chunk(chunk) => (
            chunk.is_empty(),
            chunk.len(),
            [chunk.get(chunk.len()).map(drop), chunk.set(chunk.len(), 1)],
        ),
        Value::Raw(raw) => {
            (raw.is_empty(), raw.len(), [raw.get(raw.len()).map(drop), raw.set(raw.len(), 1)])
        }
        Value::Atom(_) | Value::Pair(_) => return Ok(()),
    };
    expect("`is_empty`", is_empty, len == 0)?;
    expect("`get` and `set` past the last field", past_the_end, [Err(Error::OutOfBounds); 2])
}

pub(super) fn probe_pairs(heap: &Heap<Jsw>) -> Result<(), Misstep> {
    TOO_WIDE.into_iter().try_for_each(|atom| {
        refuses(
            "`alloc_pair` with too wide an atom first",
            heap.alloc_pair(atom, 0),
            Error::AtomTooWide,
        )?;
        refuses(
            "`alloc_pair` with too wide an atom second",
            heap.alloc_pair(0, atom),
            Error::AtomTooWide,
        )
    })
}

pub(super) fn probe_creation() -> Result<(), Misstep> {
    let (mut memory, config): ([Word; 8], _) = ([0; 8], Config::new(3).pairs(2));
    expect("`cells_for`", config.cells_for(5), 13)?;
    refuses(
        "`Heap::new` with too little memory",
        Heap::<Jsw>::new(&mut memory[..7], config),
        Error::MemoryTooSmall,
    )?;
    refuses(
        "`Heap::new` with pairs for `Jonkers`",
        Heap::<Jonkers>::new(&mut memory, config),
        Error::NoPairs,
    )?;
    expect(
        "`Heap::new` with just enough memory",
        Heap::<Jsw>::new(&mut memory, config).map(|heap| heap.cells_left()),
        Ok(0),
    )?;
    let Ok(heap) = Heap::<Jonkers>::new(&mut memory, Config::new(0)) else { return Ok(()) };
    let one = heap.alloc_chunk(0);
    let another = heap.alloc_chunk(0);
    expect("`==` on two references", one == another, false)
}
