//! Putting a heap into real cells, and verifying what a collector leaves there.

use gcdiff_naive::{Heap, Kind, Layout, Value};
use jonkers::{Algorithm, Config, Jsw};

use crate::cell;

pub struct Workload {
    pub heap: Heap,
    pub live: Heap,
    /// The cells of the roots and the chunks.
    pub cells: usize,
    pub pairs: usize,
    after: Layout,
}

impl Workload {
    pub fn new(heap: Heap) -> Self {
        let is_pair = |object: &&gcdiff_naive::Object| object.kind == Kind::Pair;
        let pairs = heap.objects().iter().filter(is_pair).count();
        let cells = heap.roots().len()
            + heap
                .objects()
                .iter()
                .filter(|object| !is_pair(object))
                .map(|object| object.len + 1)
                .sum::<usize>();
        let mut before = Layout::new(heap.roots().len(), cells + 1, pairs);
        heap.objects()
            .iter()
            .for_each(|object| _ = before.allocate(object.id, object.kind, object.len));
        let mut live = heap.clone();
        live.collect();
        Self { after: before.compacted(&live), heap, live, cells, pairs }
    }

    pub fn bytes(&self) -> usize {
        (self.cells + 2 * self.pairs) * size_of::<u64>()
    }

    pub fn live_share(&self) -> f64 {
        self.after.objects().iter().map(|object| object.end() - object.cell).sum::<usize>() as f64
            / (self.cells + 2 * self.pairs) as f64
    }

    /// Fills `memory` through the collector's own API.
    pub fn build<'m, A: Pairs>(
        &self,
        memory: &'m mut [u64],
        config: Config,
    ) -> jonkers::Heap<'m, A> {
        let heap = jonkers::Heap::<A>::new(
            &mut memory[..config.cells_for(self.cells - self.heap.roots().len())],
            config,
        )
        .unwrap();
        let allocate = |object: &gcdiff_naive::Object| match object.kind {
            Kind::Chunk => heap.alloc_chunk(object.len).unwrap().into(),
            Kind::Raw => heap.alloc_raw(object.len).unwrap().into(),
            Kind::Pair => A::pair(&heap),
        };
        let objects: Vec<jonkers::Value> = self.heap.objects().iter().map(allocate).collect();
        let real = |value: Value| match value {
            Value::Atom(atom) => jonkers::Value::Atom(atom),
            Value::Ref(id) => objects[id.index()],
        };
        for (object, &made) in self.heap.objects().iter().zip(&objects) {
            for (index, &value) in self.heap.fields(object.id).iter().enumerate() {
                match (made, real(value)) {
                    (jonkers::Value::Chunk(chunk), value) => chunk.set(index, value),
                    (jonkers::Value::Raw(raw), jonkers::Value::Atom(bits)) => {
                        raw.set(index, bits as u64)
                    }
                    (jonkers::Value::Pair(pair), value) if index == 0 => pair.set_first(value),
                    (jonkers::Value::Pair(pair), value) => pair.set_second(value),
                    _ => unreachable!("a raw chunk holds only bits"),
                }
                .unwrap();
            }
        }
        self.heap
            .roots()
            .iter()
            .enumerate()
            .for_each(|(slot, &value)| heap.set_root(slot, real(value)).unwrap());
        heap
    }

    /// A sliding collector must leave exactly the oracle's layout.
    pub fn verify_slid(&self, memory: &[u64], free: usize) {
        self.verify(
            memory,
            free,
            &self.after.objects().iter().map(|object| object.cell).collect::<Vec<_>>(),
        );
    }

    /// A copying collector may choose any order, which is read from its pointers first.
    pub fn verify_copied(&self, memory: &[u64], free: usize) {
        let mut places = vec![0; self.live.objects().len()];
        let mut unscanned = vec![(0, self.live.roots())];
        while let Some((first, values)) = unscanned.pop() {
            for (slot, value) in (first..).zip(values) {
                if let Value::Ref(id) = *value
                    && let place @ 0 = &mut places[self.live.position(id).unwrap()]
                {
                    *place =
                        (cell::target(memory[slot]) - memory.as_ptr().addr()) / size_of::<u64>();
                    unscanned.push((*place + 1, self.live.fields(id)));
                }
            }
        }
        self.verify(memory, free, &places);
    }

    fn verify(&self, memory: &[u64], free: usize, places: &[usize]) {
        assert_eq!(free, self.after.free(), "the free pointer is wrong");
        let word = |value: &Value, holder: Kind| match *value {
            Value::Atom(bits) if holder == Kind::Raw => bits as u64,
            Value::Atom(atom) => cell::atom(atom),
            Value::Ref(id) => cell::pointer(&memory[places[self.live.position(id).unwrap()]]),
        };
        let holds = |first: usize, values: &[Value], holder| {
            values.iter().zip(&memory[first..]).all(|(value, &found)| word(value, holder) == found)
        };
        assert!(holds(0, self.live.roots(), Kind::Chunk), "a root is wrong");
        for (object, &place) in self.live.objects().iter().zip(places) {
            let has_header = object.kind != Kind::Pair;
            assert!(
                !has_header || memory[place] == cell::header(object.len, object.kind == Kind::Raw),
                "a header is wrong"
            );
            assert!(
                holds(place + usize::from(has_header), self.live.fields(object.id), object.kind),
                "a field is wrong"
            );
        }
    }
}

pub trait Pairs: Algorithm + Sized {
    fn pair<'h>(heap: &'h jonkers::Heap<Self>) -> jonkers::Value<'h>;
}

impl Pairs for jonkers::Jonkers {
    fn pair<'h>(_: &'h jonkers::Heap<Self>) -> jonkers::Value<'h> {
        unreachable!("only jsw is timed on a heap with pairs")
    }
}

impl Pairs for Jsw {
    fn pair<'h>(heap: &'h jonkers::Heap<Self>) -> jonkers::Value<'h> {
        heap.alloc_pair(0, 0).unwrap().into()
    }
}
