//! The safe API, where it refuses as much as where it works.

use jonkers::{Config, Error, Form, Heap, Jonkers, Jsw, Limits, Observer, Rule, Value, narrow};

#[test]
fn a_heap_can_be_exactly_full_and_then_refuses() {
    let config = Config::new(1);
    let mut memory = vec![!0; config.cells_for(5)];
    let mut heap = Heap::<Jonkers>::new(&mut memory, config).unwrap();
    assert_eq!(heap.alloc_chunk(5), Err(Error::OutOfMemory));
    assert_eq!(heap.alloc_chunk(usize::MAX), Err(Error::TooLong));
    let chunk = heap.alloc_chunk(4).unwrap();
    assert_eq!((chunk.len(), chunk.get(3), heap.cells_left()), (4, Ok(Value::Atom(0)), 0));
    assert_eq!(heap.alloc_raw(0), Err(Error::OutOfMemory));
    heap.collect();
    assert_eq!((heap.cells_left(), heap.free_pointer()), (5, 1));
}

#[test]
fn bad_operations_are_error_values() {
    let mut memory = [0; 32];
    let heap = Heap::<Jsw>::new(&mut memory, Config::new(1).pairs(1).max_size(3)).unwrap();
    let (chunk, raw) = (heap.alloc_chunk(1).unwrap(), heap.alloc_raw(1).unwrap());
    assert_eq!(chunk.get(1), Err(Error::OutOfBounds));
    assert_eq!(raw.set(1, 0), Err(Error::OutOfBounds));
    assert_eq!(heap.set_root(1, 0), Err(Error::OutOfBounds));
    assert_eq!(heap.alloc_raw(4), Err(Error::TooLong));
    assert_eq!(chunk.set(0, 1 << 60), Err(Error::AtomTooWide));
    assert_eq!(chunk.set(0, -(1 << 60)).and(chunk.get(0)), Ok(Value::Atom(-(1 << 60))));
    assert_eq!(heap.alloc_pair(0, i64::MAX), Err(Error::AtomTooWide));
    assert!(heap.alloc_pair(chunk, raw).is_ok(), "the refused pair must not have been taken");
    assert_eq!(heap.alloc_pair(0, 0), Err(Error::OutOfMemory));
}

#[test]
fn memory_that_cannot_hold_the_configuration_is_refused() {
    assert_eq!(
        Heap::<Jonkers>::new(&mut [0; 2], Config::new(2)).err(),
        Some(Error::MemoryTooSmall)
    );
    assert_eq!(
        Heap::<Jsw>::new(&mut [0; 8], Config::new(1).pairs(usize::MAX)).err(),
        Some(Error::MemoryTooSmall)
    );
    assert_eq!(
        Heap::<Jonkers>::new(&mut [0; 8], Config::new(1).pairs(1)).err(),
        Some(Error::NoPairs)
    );
    Heap::<Jsw>::new(&mut [0], Config::new(0)).unwrap().collect();
}

#[test]
fn a_reference_cannot_be_stored_in_another_heap() {
    let (mut first, mut second) = ([0; 16], [0; 16]);
    let here = Heap::<Jsw>::new(&mut first, Config::new(1).pairs(2)).unwrap();
    let there = Heap::<Jsw>::new(&mut second, Config::new(1).pairs(2)).unwrap();
    let (chunk, pair) = (here.alloc_chunk(1).unwrap(), here.alloc_pair(0, 0).unwrap());
    for foreign in [
        there.alloc_chunk(0).unwrap().into(),
        there.alloc_raw(0).unwrap().into(),
        Value::Pair(there.alloc_pair(0, 0).unwrap()),
    ] {
        assert_eq!(here.set_root(0, foreign), Err(Error::OtherHeap));
        assert_eq!(chunk.set(0, foreign), Err(Error::OtherHeap));
        assert_eq!(pair.set_second(foreign), Err(Error::OtherHeap));
        assert_eq!(here.alloc_pair(foreign, 0), Err(Error::OtherHeap));
    }
}

#[test]
fn a_narrow_heap_has_at_most_2_to_the_24_cells_and_uses_them_all() {
    let mut memory = vec![0; (1 << 24) + 1];
    let config = Config::new(1).pairs(1);
    assert_eq!(narrow::Heap::<Jsw>::new(&mut memory, config).err(), Some(Error::MemoryTooLarge));
    let mut heap = narrow::Heap::<Jsw>::new(&mut memory[1..], config).unwrap();
    assert_eq!(heap.alloc_raw(1 << 24), Err(Error::TooLong));
    assert_eq!(heap.alloc_raw((1 << 24) - 1), Err(Error::OutOfMemory));
    heap.alloc_raw(heap.cells_left() - 3).unwrap();
    let last = heap.alloc_chunk(1).unwrap();
    let pair = heap.alloc_pair(-(1 << 28), last).unwrap();
    assert_eq!(last.set(0, 1 << 28), Err(Error::AtomTooWide));
    last.set(0, pair).and(heap.set_root(0, last)).unwrap();
    heap.collect();
    let moved = heap.root(0).unwrap();
    let pair = moved.as_chunk().unwrap().get(0).unwrap().as_pair().unwrap();
    assert_eq!(
        (heap.free_pointer(), pair.first().as_atom(), pair.second()),
        (3, Some(-(1 << 28)), moved)
    );
}

#[test]
fn what_did_not_move_is_left_alone_until_something_there_dies() {
    let mut memory = [0; 32];
    let mut heap = Heap::<Jonkers>::new(&mut memory, Config::new(3)).unwrap();
    (0..3).for_each(|root| heap.set_root(root, heap.alloc_chunk(1).unwrap()).unwrap());
    let settled = |heap: Heap<'_, Jonkers>| heap.mark_moving(&mut ()).settled();
    heap.collect();
    heap.set_root(1, 0).unwrap();
    assert_eq!(settled(heap), 3 + 2);

    // A heap that has never been collected is taken to be live if a root leads to its first chunk.
    for (held, right) in [(0, 1 + 2), (1, 1)] {
        let heap = Heap::<Jonkers>::new(&mut memory, Config::new(1)).unwrap();
        let chunks = [0; 2].map(|_| heap.alloc_chunk(1).unwrap());
        chunks[1].set(0, chunks[0]).and(heap.set_root(0, chunks[held])).unwrap();
        assert_eq!(settled(heap), right);
    }
}

#[test]
fn errors_and_references_print_as_what_they_are() {
    let mut memory = [0; 8];
    let heap = Heap::<Jonkers>::new(&mut memory, Config::new(1)).unwrap();
    assert_eq!(format!("{:?}", heap.alloc_chunk(2).unwrap()), "Chunk(2 cells from 2)");
    assert_eq!(heap.alloc_chunk(9).unwrap_err().to_string(), "the heap is full");
}

struct Fired(Vec<Rule>);

impl Observer for Fired {
    fn fired(&mut self, rule: Rule, _: usize) {
        self.0.push(rule);
    }
}

#[test]
fn each_limit_turns_on_its_own_path_just_past_it() {
    // The root, then a chunk of 9 fields that lead to 9 empty ones, then the sentinel.
    let fires = |rule, limits| {
        let mut memory = [0; 21];
        let heap =
            Heap::<Jonkers>::new(&mut memory, Config::new(1).form(Form::Tuned(limits))).unwrap();
        let hub = heap.alloc_chunk(9).unwrap();
        (0..9).for_each(|field| hub.set(field, heap.alloc_chunk(0).unwrap()).unwrap());
        heap.set_root(0, hub).unwrap();
        let mut fired = Fired(Vec::new());
        heap.mark(&mut fired).unthread(&mut fired).compact(&mut fired);
        fired.0.contains(&rule)
    };
    let (full, short_stack) = (Limits::FULL, Limits::FULL.ring(2));
    for (rule, within, past) in [
        (Rule::TunedOverflow, full.ring(3), short_stack),
        (Rule::TunedHeapLimit, short_stack.heap(21), short_stack.heap(20)),
        (Rule::TunedLengthLimit, full.length(10), full.length(9)),
        (Rule::TunedFarEdge, full.cache(10), full.cache(9)),
    ] {
        assert_eq!(
            [full, within, past].map(|limits| fires(rule, limits)),
            [false, false, true],
            "{rule:?}"
        );
    }
}

/// The lowest address of the stack at which a rule fired.
struct Deepest(usize);

#[inline(never)]
fn stack_pointer() -> usize {
    let local = 0u8;
    std::hint::black_box(&raw const local).addr()
}

impl Observer for Deepest {
    fn fired(&mut self, _: Rule, _: usize) {
        self.0 = self.0.min(stack_pointer());
    }
}

#[inline(never)]
fn collect(heap: Heap<Jsw>, deepest: &mut Deepest) -> usize {
    heap.mark(deepest).unthread(deepest).sweep(deepest).compact(deepest).free_pointer()
}

#[test]
fn a_deep_and_wide_heap_needs_little_stack() {
    const NODES: usize = 100_000;
    let tuned = [(32, 16 << 10), (8, 3 << 10)].into_iter().flat_map(|(ring, most)| {
        [0, usize::MAX].map(|cache| (Form::Tuned(Limits::FULL.ring(ring).cache(cache)), most))
    });
    for (form, most) in tuned.chain([(Form::Plain, 3 << 10)]) {
        let config = Config::new(1).pairs(NODES).form(form);
        let mut memory = vec![0; config.cells_for(4 * NODES)];
        let heap = Heap::<Jsw>::new(&mut memory, config).unwrap();
        for _ in 0..NODES {
            let (node, leaf) = (heap.alloc_chunk(2).unwrap(), heap.alloc_chunk(0).unwrap());
            node.set(0, heap.alloc_pair(heap.root(0).unwrap(), leaf).unwrap())
                .and(node.set(1, leaf))
                .unwrap();
            heap.set_root(0, node).unwrap();
        }
        let (top, mut deepest) = (stack_pointer(), Deepest(usize::MAX));
        assert_eq!(collect(heap, &mut deepest), 1 + 4 * NODES);
        assert!(top - deepest.0 <= most, "{form:?} took {} bytes", top - deepest.0);
    }
}

#[test]
fn dead_wood_stays_within_its_allowance_and_gives_way_to_an_allocation() {
    let config = Config::new(4).dead_wood(5);
    let mut memory = vec![0; config.cells_for(14)];
    let mut heap = Heap::<Jonkers>::new(&mut memory, config).unwrap();
    let fill = |heap: &mut Heap<Jonkers>| {
        (0..4).for_each(|root| heap.set_root(root, 0).unwrap());
        heap.collect();
        (0..4).for_each(|root| heap.set_root(root, heap.alloc_chunk(2).unwrap()).unwrap());
        heap.collect();
    };
    let kill = |heap: &mut Heap<Jonkers>, root| {
        heap.set_root(root, 0).unwrap();
        heap.collect();
        (heap.free_pointer(), heap.dead_wood())
    };
    fill(&mut heap);
    let Ok(Value::Chunk(first)) = heap.root(0) else { unreachable!() };
    first.set(0, heap.root(3).unwrap()).unwrap();
    assert_eq!(kill(&mut heap, 0), (16, 3));
    assert_eq!(kill(&mut heap, 3), (13, 3), "dead wood holds nothing alive");
    assert_eq!(kill(&mut heap, 1), (7, 0), "six cells are past the allowance");

    fill(&mut heap);
    assert_eq!(
        (kill(&mut heap, 1), heap.alloc_chunk(2).err()),
        ((16, 3), Some(Error::OutOfMemory))
    );
    assert_eq!(kill(&mut heap, 1), (13, 0), "the allocation needs the room");

    fill(&mut heap);
    heap.alloc_chunk(1).unwrap();
    assert_eq!(heap.alloc_chunk(1).err(), Some(Error::OutOfMemory));
    assert_eq!(kill(&mut heap, 1), (16, 3), "the young garbage makes the room");
}
