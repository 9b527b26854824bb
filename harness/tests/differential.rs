//! The collectors against the oracle, and nothing else. cargo-mutants runs this file alone.

use std::fs;
use std::path::Path;

use gcdiff::{
    Abilities, Case, Collector, Full, Generator, Kind, Loaded, Root, Slot, Stored, Subject, Token,
};
use jonkers::{Config, Heap, Jsw, Value};

#[test]
fn small_generated_heaps_pass_on_every_collector() {
    for subject in Subject::built_in() {
        let cases = Generator::new(&subject, 1).max_objects(2000);
        (0..3000).for_each(|index| subject.check(&cases.case(index)).unwrap());
    }
}

#[test]
fn the_corpus_passes_on_every_collector() {
    let mut replayed = 0;
    for folder in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../corpus")).unwrap() {
        for path in fs::read_dir(folder.unwrap().path())
            .into_iter()
            .flatten()
            .map(|file| file.unwrap().path())
        {
            let (bytes, is_text) = (fs::read(&path).unwrap(), path.extension().is_some());
            for subject in Subject::built_in() {
                let case = if is_text {
                    Case::from_text(&bytes).unwrap()
                } else {
                    subject.fit(Case::from_bytes(&bytes).unwrap())
                };
                subject
                    .check(&case)
                    .unwrap_or_else(|failure| panic!("{}: {failure}", path.display()));
            }
            replayed += 1;
        }
    }
    assert!(replayed > 10);
}

#[test]
fn chunks_around_the_longest_that_a_link_describes_pass() {
    for len in [(1 << 20) - 2, (1 << 20) - 1, 1 << 20] {
        let case: Case =
            format!("roots b b \n a = chunk \n b = raw 7*{len} \n c = chunk b").parse().unwrap();
        Subject::built_in()[0].check(&case).unwrap();
    }
}

#[test]
fn more_edges_than_the_marker_s_stack_holds_pass() {
    let case: Case = "roots b \n a = chunk \n b = chunk c*3000 \n c = pair b c".parse().unwrap();
    Subject::built_in().iter().for_each(|subject| subject.check(&case).unwrap());
}

/// `jsw` as a runtime has it: whole collections, which an allocation starts when the heap is full.
struct Embedded(Heap<'static, Jsw>);

impl Collector for Embedded {
    fn abilities() -> Abilities {
        Abilities::new("embedded").atom_bits(jonkers::ATOM_BITS).exact().ordered().free_pointer()
    }

    fn new(capacity: usize, roots: usize) -> Self {
        let config = Config::new(roots).pairs(1);
        Self(Heap::new(vec![!0; config.cells_for(capacity)].leak(), config).unwrap())
    }

    fn allocate(&mut self, into: Root, _: Kind, len: usize, _: Token) -> Result<(), Full> {
        if len >= self.0.cells_left() {
            self.0.collect();
        }
        self.0.alloc_chunk(len).and_then(|chunk| self.0.set_root(into.0, chunk)).map_err(|_| Full)
    }

    fn load(&mut self, from: Slot, into: Root) -> Loaded {
        let value = match from {
            Slot::Root(root) => self.0.root(root.0),
            Slot::Field(root, field) => self.0.root(root.0).unwrap().as_chunk().unwrap().get(field),
        };
        let Value::Chunk(chunk) = value.unwrap() else {
            return Loaded::Atom(value.unwrap().as_atom().unwrap());
        };
        self.0.set_root(into.0, chunk).unwrap();
        Loaded::Object {
            identity: Value::Chunk(chunk).to_bits().unwrap(),
            kind: Kind::Chunk,
            len: chunk.len(),
        }
    }

    fn store(&mut self, to: Slot, value: Stored) {
        let value = match value {
            Stored::Atom(atom) => Value::Atom(atom),
            Stored::Object(root) => self.0.root(root.0).unwrap(),
        };
        match to {
            Slot::Root(root) => self.0.set_root(root.0, value).unwrap(),
            Slot::Field(root, field) => {
                self.0.root(root.0).unwrap().as_chunk().unwrap().set(field, value).unwrap()
            }
        }
    }

    fn collect(&mut self) {
        self.0.collect();
    }

    fn used(&mut self) -> usize {
        self.0.free_pointer() - (0..).take_while(|&root| self.0.root(root).is_ok()).count()
    }
}

#[test]
fn whole_collections_pass_through_the_safe_api() {
    Subject::of::<Embedded>().assert_sound(250);
}
