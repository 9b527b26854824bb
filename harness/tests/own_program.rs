//! A user's binary on their Rust collectors. This program is both that binary and its tests.
#![allow(unsafe_code)]

mod common;

use std::cell::RefCell;
use std::process::{Command, ExitCode};
use std::rc::Rc;

use common::{Folder, Ran};
use gcdiff::handles::{Field, Handles, Pointer};
use gcdiff::{Abilities, Collector, Full, Kind, Loaded, Root, Slot, Stored, Subject, Token};
use serde_json::Value;

#[global_allocator]
static POISON: gcdiff::Poison = gcdiff::Poison;

const AS_USER: &str = "GCDIFF_TEST_AS_USER";

const SOUND: u8 = 0;
const PANICS_IN_STD: u8 = 1;
const WRITES_AFTER_FREE: u8 = 2;
const DECLARES_TOO_MUCH: u8 = 3;

/// Plain reference counts, which leave cycles behind.
#[derive(Clone)]
struct Counted<const FLAW: u8>(Rc<RefCell<Vec<Field<Self>>>>);

#[inline(never)]
fn reserve_too_much(len: usize) -> usize {
    std::hint::black_box(Vec::<u64>::with_capacity(std::hint::black_box(usize::MAX - len)))
        .capacity()
        + 1
}

impl<const FLAW: u8> Pointer for Counted<FLAW> {
    fn abilities() -> Abilities {
        let plain = Abilities::new(["counted", "panics", "scribbles", "boasts"][usize::from(FLAW)])
            .max_depth(1000);
        if FLAW == DECLARES_TOO_MUCH {
            plain.raw().minor().incremental().weak().finalizers().free_pointer()
        } else {
            plain
        }
    }

    fn allocate(len: usize, _: Token) -> Self {
        if FLAW == PANICS_IN_STD && len == 3 {
            std::hint::black_box(reserve_too_much(len));
        }
        if FLAW == WRITES_AFTER_FREE && len == 3 {
            let count = std::hint::black_box(Box::into_raw(Box::new([0u64; 4])));
            // SAFETY: none, on purpose. The allocator holds the block back, so the write harms nothing.
            unsafe {
                (
                    drop(Box::from_raw(count)),
                    std::hint::black_box(count).cast::<u64>().add(1).write_volatile(1),
                )
            };
        }
        Self(Rc::new(vec![(None, 0); len].into()))
    }

    fn describe(&self) -> (usize, usize) {
        (Rc::as_ptr(&self.0).addr(), self.0.borrow().len())
    }

    fn get(&self, index: usize) -> Field<Self> {
        self.0.borrow()[index].clone()
    }

    fn set(&self, index: usize, value: Field<Self>) {
        let old = std::mem::replace(&mut self.0.borrow_mut()[index], value);
        drop(old);
    }

    fn collect() {}
}

/// It says that it is incremental, and has no `step`.
struct Stepless(Handles<Counted<SOUND>>);

impl Collector for Stepless {
    fn abilities() -> Abilities {
        Abilities::new("stepless").incremental().max_depth(1000)
    }

    fn new(capacity: usize, roots: usize) -> Self {
        Self(Handles::new(capacity, roots))
    }

    fn allocate(&mut self, into: Root, kind: Kind, len: usize, token: Token) -> Result<(), Full> {
        self.0.allocate(into, kind, len, token)
    }

    fn load(&mut self, from: Slot, into: Root) -> Loaded {
        self.0.load(from, into)
    }

    fn store(&mut self, to: Slot, value: Stored) {
        self.0.store(to, value);
    }

    fn collect(&mut self) {}
}

fn an_ability_with_no_method_is_named_and_left_untested() {
    let fuzz = |name| {
        run(&Folder::new(), &format!("fuzz --collector {name} --seed 1 --cases 500 --time 1h"))
            .exits(0)
    };
    fuzz("stepless")
        .notes("declares `incremental()`, but it does not implement `step`")
        .says("stores between incremental steps: give");
    let ran = fuzz("boasts")
        .notes("declares `raw()`, but a `Pointer` cannot have that")
        .notes("does not implement `allocate_weak`")
        .notes("does not implement `add_finalizer`")
        .says("raw chunks: implement `Collector`")
        .says("leaks: give `precise()` and `drops()`\n");
    assert!(!ran.stdout.contains("give `minor()`"), "{ran:?}");
    Subject::of::<Handles<Counted<DECLARES_TOO_MUCH>>>().assert_sound(300);
}

fn run(folder: &Folder, arguments: &str) -> Ran {
    let mut own = Command::new(std::env::current_exe().unwrap());
    Ran::of(
        own.args(arguments.split(' '))
            .env(AS_USER, "1")
            .env_remove("CARGO_MANIFEST_DIR")
            .current_dir(folder.path(".")),
    )
}

fn hunt(collector: &str) -> (Ran, Value) {
    let folder = Folder::new();
    (
        run(
            &folder,
            &format!("fuzz --collector {collector} --seed 1 -j1 --stop-at-first --out out"),
        )
        .exits(1),
        folder.findings("out")[0].clone(),
    )
}

fn the_help_lists_the_program_s_own_collectors() {
    run(&Folder::new(), "--help").exits(0).says("Collectors: counted, panics, scribbles");
    run(&Folder::new(), "fuzz --help").exits(0).says("one of counted, panics, scribbles");
}

fn a_sound_collector_of_handles_passes() {
    run(&Folder::new(), "fuzz --collector counted --seed 1 --cases 500 --time 1h")
        .exits(0)
        .says("give `weak()` and `allocate_weak`");
}

fn a_panic_in_std_names_the_user_s_frame_and_prints_a_test() {
    let (ran, finding) = hunt("panics");
    assert!(finding["backtrace"].to_string().contains("reserve_too_much"), "{finding:#}");
    assert!(
        finding["place"].as_str().is_some_and(|place| place.contains("own_program")),
        "{finding:#}"
    );
    ran.says("fn no_allocate_panic()")
        .says("gcdiff::Subject::of::<gcdiff::handles::Handles<own_program::Counted<1>>>()");
    let case = finding["test"].as_str().unwrap().split('"').nth(1).unwrap().parse().unwrap();
    assert!(Subject::of::<Handles<Counted<PANICS_IN_STD>>>().check(&case).is_err());
    Subject::of::<Handles<Counted<SOUND>>>().check(&case).unwrap();
}

fn a_write_to_freed_memory_is_a_finding() {
    let (_, finding) = hunt("scribbles");
    assert_eq!(
        (&finding["kind"], &finding["found"]),
        (&"write-after-free".into(), &"one at offset 8".into())
    );
}

fn main() -> ExitCode {
    if std::env::var_os(AS_USER).is_some() {
        return gcdiff::cli::main(&[
            Subject::of::<Handles<Counted<SOUND>>>(),
            Subject::of::<Handles<Counted<PANICS_IN_STD>>>(),
            Subject::of::<Handles<Counted<WRITES_AFTER_FREE>>>(),
            Subject::of::<Handles<Counted<DECLARES_TOO_MUCH>>>(),
            Subject::of::<Stepless>(),
        ]);
    }
    // A runner that asks for a list of tests gets an empty one.
    if !std::env::args().any(|argument| argument == "--list") {
        the_help_lists_the_program_s_own_collectors();
        a_sound_collector_of_handles_passes();
        a_panic_in_std_names_the_user_s_frame_and_prints_a_test();
        a_write_to_freed_memory_is_a_finding();
        an_ability_with_no_method_is_named_and_left_untested();
    }
    ExitCode::SUCCESS
}
