//! Program text 2: forms, settings, finalizers that run code, and memory that fails.

mod common;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use common::library::Library;
use common::{Folder, median};
use gcdiff::handles::{Death, Field, Handles, Pointer};
use gcdiff::{Abilities, Case, Failure, Generator, Subject, Token, Violation, host};

#[global_allocator]
static POISON: gcdiff::Poison = gcdiff::Poison;

const QUEUED_FAULTS: &str = "queue_no_root queue_stale raise_empties_queue given_while_running holder_stale value_stale \
    segment_replaced new_unrooted queue_refused buffer_kept buffer_freed_early table_keeps_dead";

const SAMPLE: &str = "program 2
with nursery-kib 64
a = chunk:table 0*9
b = chunk 1
on-death b
  c = chunk self 7
  set a 0 c
  raise
end
collect-at 3
fail-at 2
fail-from 4
recover
";

/// Users keep programs like this. If this test fails, a format needs a new version.
#[test]
fn version_2_of_the_text_and_the_bytes_keeps_its_meaning() {
    let bytes = b"\x9fgcP\x02\x1e\x80\x01\x0bnursery-kib\x00\x00\x01\x00\x00\x09\x05table\x00\x01\x01\x00\x02\x01\x00\x18\x01\x00\x02\x02\x01\xff\xff\xff\xff\x0f\x01\x00\x0e\x01\x00\x07\x00\x00\x01\x02\x19\x15\x1a\x03\x1b\x02\x1c\x04\x1d";
    let case: Case = SAMPLE.parse().unwrap();
    assert_eq!(case.to_string(), SAMPLE);
    assert_eq!(case.to_bytes(), bytes);
    assert_eq!(Case::from_bytes(bytes).unwrap().to_string(), SAMPLE);
}

#[test]
fn what_version_1_can_say_is_printed_as_that_and_keeps_its_names() {
    let case: Case = "program 2\na = chunk 1".parse().unwrap();
    assert_eq!(case.to_string(), "program 1\na = chunk 1\n");
    let named = "program 1\nself = chunk 1\nraise = chunk self\nrecover = raise\n";
    assert_eq!(named.parse::<Case>().unwrap().to_string(), named);
}

#[test]
fn a_bad_program_gets_an_error_with_its_line() {
    let nested = format!("a = chunk 1\n{}", "on-death a\n".repeat(100_000));
    for (text, line) in [
        ("raise", 2),
        ("a = chunk self", 2),
        ("a = chunk 1\non-death a\ncollect", 3),
        ("a = raw:table 1", 2),
        ("fail-at 0", 2),
        ("with size", 2),
        ("a = chunk\non-death a\nend", 3),
        (&nested, 11),
    ] {
        let error = format!("program 2\n{text}").parse::<Case>().unwrap_err();
        assert_eq!(error.line, line, "{error}");
    }
}

#[test]
fn what_a_subject_lacks_is_ignored_or_refused_by_its_line() {
    let folder = Folder::new();
    folder.write("a.heap", "program 2\nwith size 3\na = chunk:table 1\ncollect-at 1\nb = chunk a");
    folder.run("check a.heap").exits(0);
    folder.run("check --collector tricolor a.heap").exits(0);
    folder.write("b.heap", "program 2\na = chunk 1\non-death a\nend");
    folder.run("check --collector tricolor b.heap").exits(2).notes("b.heap:3");
    folder.write("c.heap", "program 2\nfail-at 1");
    folder.run("check --collector tricolor c.heap").exits(2).notes("c.heap:2");
}

#[test]
#[ignore = "takes long"]
fn the_faults_of_the_counting_collector_shrink_to_a_few_statements() {
    let folder = Folder::new();
    folder.run("fuzz --collector counting --cases 5000 --time 1h --seed 1 --out sound").exits(0);
    let catalog = folder.run("faults --list --json").json();
    let faults = catalog["faults"].as_array().unwrap().iter();
    let sizes = faults.filter(|fault| fault["collector"] == "counting").map(|fault| {
        let name = fault["name"].as_str().unwrap();
        folder.run(&format!("fuzz --collector faulty:{name} --only programs --max-objects 10000 --seed 1 -j1 --cases 150000 --time 1h --stop-at-first --out {name}")).exits(1);
        folder.run(&format!("check --collector counting {name}/findings")).exits(0);
        folder.findings(name)[0]["statements"].as_u64().unwrap()
    });
    assert!(median(sizes.collect()) <= 12);
}

#[test]
#[ignore = "takes long"]
fn the_faults_of_a_copying_collector_are_found_and_reproduced_in_c() {
    let library = Library::build("queued", "");
    library.run_with("", "fuzz --cases 4000 --time 1h --seed 1").exits(0);
    for fault in QUEUED_FAULTS.split_whitespace() {
        let finding = library.hunt(fault, "--only programs --max-objects 10000");
        library.replay(fault, &finding).exits(1);
        library.assert_reproducer_tells(fault, &finding);
    }
}

#[test]
fn containers_that_fill_up_as_they_are_written_are_no_growth() {
    let library = Library::build("queued", "");
    let list = "repeat 1100\nb = chunk:spine b 0*7\nend\na = b";
    library.write("a.heap", format!("program 2\n{list}\nrepeat 1025\nset b 4 0\nb = get b 0\nend"));
    library.run_with("", "check a.heap").exits(0);
    library.write("b.heap", "program 2\nrepeat 1025\na = chunk 0\non-death a\nend\nend");
    library.run_with("", "check b.heap").exits(0);
    library.run_with("table_keeps_dead", "check b.heap").exits(1).says("system-growth");
}

#[test]
fn a_leak_says_where_its_block_was_taken() {
    let library = Library::build("queued", "");
    library.write("a.heap", "program 2\nb = chunk\nfail-at 2\na = chunk:buffer 0 0");
    library.run_with("", "check a.heap").exits(0);
    library
        .run_with("buffer_kept", "check a.heap")
        .exits(1)
        .says("allocate/system-leak")
        .says("32 bytes and was taken in `allocate`, at statement 3");
}

#[test]
fn a_library_with_no_destroy_gets_a_process_for_each_case() {
    let library = Library::build("queued", "-DNO_DESTROY");
    let search = "fuzz --cases 60 --max-objects 100 --time 1h --seed 1";
    library.run_with("", search).exits(0).says("60 cases").says("give `destroy`");
    library.write("a.heap", "program 2\na = chunk:spine 0\ncollect-at 1\nset a 0 a");
    library.run_with("value_stale", "check a.heap").exits(1);
}

thread_local! {
    static SAYS_NOTHING: Cell<bool> = const { Cell::new(false) };
    static FORGETS: Cell<bool> = const { Cell::new(false) };
}

/// Plain counts, with `Drop` for a finalizer. It promises nothing about cycles.
#[derive(Clone)]
struct Counted(Rc<Node>);

struct Node {
    fields: RefCell<Vec<Field<Counted>>>,
    death: Cell<Option<Death<Counted>>>,
}

impl Drop for Node {
    fn drop(&mut self) {
        if let Some(death) = self.death.take() {
            death.run(None);
        }
    }
}

impl Pointer for Counted {
    fn abilities() -> Abilities {
        Abilities::new("counted").max_depth(500).on_death().finalizers_may_allocate().recovers()
    }

    fn allocate(len: usize, _: Token) -> Self {
        Self(Rc::new(Node { fields: vec![(None, 0); len].into(), death: None.into() }))
    }

    fn describe(&self) -> (usize, usize) {
        (Rc::as_ptr(&self.0).addr(), self.0.fields.borrow().len())
    }

    fn get(&self, index: usize) -> Field<Self> {
        self.0.fields.borrow()[index].clone()
    }

    fn set(&self, index: usize, value: Field<Self>) {
        let mut log = Vec::<u8>::new();
        if host::system(|| log.try_reserve(8)).is_err() {
            return if SAYS_NOTHING.get() {
            } else {
                host::gave_up()
            };
        }
        if FORGETS.get() {
            std::mem::forget(log);
        }
        let old = std::mem::replace(&mut self.0.fields.borrow_mut()[index], value);
        drop(old);
    }

    fn on_death(&self, death: Death<Self>) {
        self.0.death.set(Some(death));
    }

    fn collect() {}
}

fn violation(text: &str) -> Option<Violation> {
    match Subject::of::<Handles<Counted>>().check(&text.parse().unwrap()) {
        Ok(()) => None,
        Err(Failure::Diverged(divergence)) => Some(divergence.kind),
        Err(failure) => panic!("{failure}"),
    }
}

#[test]
fn a_drop_in_rust_runs_its_body_and_raises_no_alarm() {
    let subject = Subject::of::<Handles<Counted>>();
    subject.assert_sound(3000);
    let generator = Generator::new(&subject, 1).max_objects(100);
    assert!((0..200).any(|index| generator.case(index).to_string().contains("on-death")));
}

#[test]
fn system_memory_is_refused_and_counted_in_rust() {
    let refused = "program 2\na = chunk 0\nfail-at 1\nset a 0 5";
    let in_body = "program 2\na = chunk 0\nb = chunk 0\non-death b\nset a 0 5\nend\ndrop b";
    assert_eq!([violation(refused), violation(in_body)], [None, None]);
    SAYS_NOTHING.set(true);
    assert_eq!(violation(refused), Some(Violation::Contents));
    FORGETS.set(true);
    assert_eq!(violation(in_body), Some(Violation::SystemLeak));
}

#[cfg(feature = "proptest")]
#[test]
fn proptest_gives_bodies_and_refusals() {
    use proptest::strategy::{Strategy, ValueTree};
    let subject = Subject::of::<Handles<Counted>>();
    let (strategy, mut runner) =
        (gcdiff::strategy(&subject), proptest::test_runner::TestRunner::deterministic());
    let mut all = String::new();
    for _ in 0..500 {
        let case = strategy.new_tree(&mut runner).unwrap().current();
        subject.check(&case).unwrap();
        all += &case.to_string();
    }
    assert!(all.contains("on-death") && all.contains("fail-from"));
}
