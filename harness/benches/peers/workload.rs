//! A heap to time, and verifying what a collector leaves of it.

use gcdiff_naive::{Heap, Kind, Layout, Value};

use crate::cell;

pub struct Workload {
    pub heap: Heap,
    /// Its first objects as they were when they were last collected, if they have been.
    pub old: Option<Heap>,
    pub live: Heap,
    /// The cells of the roots and the chunks.
    pub cells: usize,
    pub pairs: usize,
    before: Layout,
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
        Self { after: before.compacted(&live), before, heap, old: None, live, cells, pairs }
    }

    pub fn after(old: Heap, heap: Heap) -> Self {
        Self { old: Some(old), ..Self::new(heap) }
    }

    pub fn bytes(&self) -> usize {
        (self.cells + 2 * self.pairs) * size_of::<u64>()
    }

    pub fn live_share(&self) -> f64 {
        self.after.objects().iter().map(|object| object.end() - object.cell).sum::<usize>() as f64
            / (self.cells + 2 * self.pairs) as f64
    }

    /// A sliding collector must leave exactly the oracle's layout, but for the dead wood that it is allowed.
    pub fn verify_slid(&self, memory: &[u64], free: usize, allowance: usize) {
        let dead_wood = free.checked_sub(self.after.free()).filter(|&cells| cells <= allowance);
        let dead_wood = dead_wood.expect("the free pointer is wrong");
        let leaving = (dead_wood > 0).then(|| {
            self.before.compacted_leaving(&self.live, dead_wood).expect("the dead wood is wrong")
        });
        let objects = leaving.as_ref().unwrap_or(&self.after).objects();
        self.verify(memory, &objects.iter().map(|object| object.cell).collect::<Vec<_>>());
    }

    /// As [`Workload::verify_slid`], for 32-bit cells.
    pub fn verify_narrow(&self, memory: &[u32], free: usize) {
        let mut wide: Vec<u64> = memory.iter().copied().map(u64::from).collect();
        let slots = self
            .after
            .objects()
            .iter()
            .filter(|object| object.kind != Kind::Raw)
            .flat_map(|object| object.body()..object.end());
        for slot in slots.chain([0]).filter(|&slot| cell::is_pointer(memory[slot].into())) {
            wide[slot] = cell::pointer(&wide[memory[slot] as usize / 8]);
        }
        self.verify_slid(&wide, free, 0);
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
        assert_eq!(free, self.after.free(), "the free pointer is wrong");
        self.verify(memory, &places);
    }

    fn verify(&self, memory: &[u64], places: &[usize]) {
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
