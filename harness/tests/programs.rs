//! What programs mean, as text and as bytes, and how bad ones are refused.

use std::fs;

use crate::common::{Folder, corpus};
use gcdiff::{Case, Collections, DecodeError, Generator, Subject};
use gcdiff_naive::{Heap, Value};

const EVERY_STATEMENT: &str = "\
program 1
slack 3
names last
a = chunk 0*4
b = raw 0xffffffffffffffff &a+8
c = pair a -7
d = weak a c
e = ephemeron a 5
f = c
f = get c 0
set a 1 c
copy a 2 a 0 2
link e c a
finalize a f
pin a
repeat 2
  churn 10 2
  minor
  step 3
  act tenure a
end
unpin a
drop b c
collect
check
";

fn tricolor() -> Subject {
    "tricolor".parse().unwrap()
}

/// The atoms of the object that the name `a`, `b` and so on leads to, through these fields.
fn atoms(heap: &Heap, name: usize, path: &[usize]) -> Vec<i64> {
    let fields = |value| {
        if let Value::Ref(id) = value { heap.fields(id) } else { panic!("it holds an atom") }
    };
    let object = path.iter().fold(heap.roots()[name], |value, &field| fields(value)[field]);
    fields(object)
        .iter()
        .map(
            |value| {
                if let Value::Atom(atom) = *value { atom } else { panic!("it holds an object") }
            },
        )
        .collect()
}

#[test]
fn each_curated_program_ends_as_its_comment_says() {
    let table: [(&str, usize, &[usize], Vec<i64>); 10] = [
        ("card-boundary", 0, &[63], vec![7]),
        ("copy-barrier", 0, &[1], vec![7]),
        ("epoch-wrap", 0, &[], vec![7; 200]),
        ("growth-in-minor", 0, &[0], vec![7]),
        ("pin-through-minor", 0, &[], vec![7]),
        ("root-after-step", 0, &[], vec![7]),
        ("size-class", 0, &[], vec![1; 80]),
        ("size-class", 1, &[], vec![2; 80]),
        ("survivor-card", 0, &[0], vec![7]),
        ("young-large", 0, &[0], vec![7; 2000]),
    ];
    let read = |file: &str| {
        Case::from_text(&fs::read(corpus().join(format!("programs/{file}.heap"))).unwrap()).unwrap()
    };
    for (file, name, path, right) in table {
        assert_eq!(atoms(&read(file).to_heap(), name, path), right, "{file}");
        tricolor().check(&read(file)).unwrap();
    }
    for (file, fault) in
        [("pin-through-minor", "faulty:pin-once"), ("copy-barrier", "faulty:copy-offset")]
    {
        assert!(fault.parse::<Subject>().unwrap().check(&read(file)).is_err(), "{file}");
    }
}

#[test]
fn values_are_read_before_the_name_is_assigned_and_a_copy_may_overlap() {
    let heap = "program 1\nl = chunk 1\nl = chunk l 2\na = chunk 1 2 3 4\ncopy a 1 a 0 3"
        .parse::<Case>()
        .unwrap()
        .to_heap();
    assert_eq!((atoms(&heap, 0, &[0]), atoms(&heap, 1, &[])), (vec![1], vec![1, 1, 2, 3]));
}

/// Users keep programs like these. If this test fails, a format needs a new version.
#[test]
fn version_1_of_the_text_and_the_bytes_keeps_its_meaning() {
    let bytes = b"\x9fgcP\x01\x16\x03\x17\
        \x00\x00\x01\x00\x00\x04\
        \x01\x01\x02\x02\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01\x01\x03\x00\x10\x01\
        \x02\x02\x02\x01\x00\x01\x00\x0d\x01\
        \x03\x03\x02\x01\x00\x01\x01\x02\x01\
        \x04\x04\x02\x01\x00\x01\x00\x0a\x01\
        \x05\x05\x01\x02\x06\x05\x02\x00\x07\x00\x01\x01\x02\x09\x00\x02\x00\x00\x02\x0a\x04\x02\x01\x00\x0b\x00\x06\x0c\x00\
        \x14\x02\x0e\x0a\x02\x0f\x10\x03\x12\x01\x06tenure\x15\x0d\x00\x08\x02\x01\x02\x11\x13";
    let case: Case = EVERY_STATEMENT.parse().unwrap();
    assert_eq!((case.to_string().as_str(), &case.to_bytes()[..]), (EVERY_STATEMENT, &bytes[..]));
    assert_eq!(Case::from_bytes(bytes), Ok(case.clone()));
    tricolor().check(&case).unwrap();

    // A store into an atom and a stray `end` are left out, and an open loop is closed.
    let repaired =
        Case::from_bytes(b"\x9fgcP\x01\x15\x05\x09\x00\x02\x07\x09\x00\x00\x00\x14\x02\x29")
            .unwrap();
    assert_eq!(repaired.to_string(), "program 1\na = 1\nrepeat 2\n  collect\nend\n");
    assert_eq!(Case::from_bytes(b"\x9fgcP\x04"), Err(DecodeError::Version(4)));
    assert_eq!(
        Case::from_bytes(b"\x9fgcP\x01\x14\xff\xff\xff\x7f\x11"),
        Err(DecodeError::TooLarge)
    );
}

#[test]
fn a_program_as_people_save_it_is_the_same_case() {
    let variants: [Vec<u8>; 6] = [
        format!("\u{feff}# note\n\n{EVERY_STATEMENT}").into(),
        EVERY_STATEMENT.replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        EVERY_STATEMENT.replace('\n', "\r").into(),
        EVERY_STATEMENT.replace(" = ", "=").replace(' ', "\t").into(),
        EVERY_STATEMENT
            .replace("program", "Program")
            .replace("chunk", "CHUNK")
            .replace("end\n", "End # of the loop\n")
            .into(),
        EVERY_STATEMENT.replace("a -7", "a,\u{a0}\u{2212}7").trim_end().into(),
    ];
    for (number, variant) in variants.iter().enumerate() {
        assert_eq!(Case::from_text(variant), EVERY_STATEMENT.parse(), "variant {number}");
    }
}

#[test]
fn a_mistake_that_shows_without_running_is_an_error_with_its_line() {
    let nested = "repeat 1\n".repeat(17) + &"end\n".repeat(17);
    let table = [
        ("a = chunk b", 2, "`b` is never assigned"),
        ("a = chunk 0\nset a 1 0", 3, "`a` has 1 field"),
        ("a = 7\nset a 0 0", 3, "`a` holds an atom"),
        ("a = chunk 0\nrepeat 2\na = get a 0\nend", 4, "`a` holds an atom"),
        ("a = chunk 0\nb = raw a", 3, "a raw chunk holds no pointers"),
        ("a = chunk 0 0\ncopy a 1 a 0 2", 3, "`a` has 2 fields"),
        ("a = chunk 0\ne = ephemeron a 1\nset e 0 0", 4, "only `link` can write"),
        ("e = ephemeron 1 2", 2, "the key of an ephemeron is an object"),
        ("a = chunk 0\nlink a a a", 3, "is not an ephemeron"),
        ("a = chunk\nfinalize a", 3, "`a` has 0 fields"),
        ("a = chunk 0\nfinalize a\nfinalize a", 4, "a finalizer already"),
        ("weak = chunk", 2, "is a keyword"),
        ("roots 0", 2, "`roots` is not a statement of a program"),
        ("churn 5", 2, "expected `churn COUNT FIELDS`"),
        ("collect\nrepeat 2", 3, "has no `end`"),
        ("end", 2, "no `repeat` to end"),
        ("program 1", 2, "must be the first statement"),
        (
            "repeat 1000000\nrepeat 1000000\nrepeat 1000000\ncollect\nend\nend\nend",
            4,
            "limit of 67,108,864 statements",
        ),
        (&nested, 18, "limit of 16 repeats"),
        ("churn 4000000000 1", 2, "limit of 1,073,741,824 cells"),
        ("a = chunk 0*99999999999", 2, "limit of 33,554,432 cells"),
    ];
    for (text, line, cause) in table {
        let error = format!("program 1\n{text}").parse::<Case>().unwrap_err();
        assert!(error.line == line && error.cause.contains(cause), "{text:?} gave {error}");
    }
    assert!("program 4".parse::<Case>().unwrap_err().cause.contains("version"));
}

#[test]
fn a_subject_passes_over_the_pauses_that_it_lacks_and_refuses_the_kinds() {
    let folder = Folder::new();
    folder
        .write(
            "pauses.heap",
            "program 1\na = chunk 1 2\npin a\nminor\nstep 9\nact any a\ncopy a 0 a 1 1",
        )
        .run("check pauses.heap")
        .exits(0);
    for (statement, lacking) in [
        ("b = weak a", "weak chunks"),
        ("b = ephemeron a a", "ephemerons"),
        ("finalize a", "finalizers"),
    ] {
        folder.write("weak.heap", format!("program 1\n\na = chunk 0\n{statement}"));
        folder
            .run("check weak.heap")
            .exits(2)
            .notes(&format!("weak.heap:4: jonkers has no {lacking}"));
    }
}

#[test]
fn generated_programs_come_back_from_text_and_from_bytes() {
    let programs = Generator::new(&tricolor(), 3).collections(Collections::Programs);
    for case in (0..3000).map(|index| programs.case(index)) {
        assert!(case.to_string().parse().as_ref() == Ok(&case), "the text of {case}");
        assert!(Case::from_bytes(&case.to_bytes()).as_ref() == Ok(&case), "the bytes of {case}");
    }
}

#[test]
fn shrinking_folds_a_run_into_a_repeat_and_lowers_its_count() {
    let long: Case = format!("program 1\na = chunk 1\n{}", "collect\n".repeat(255) + "a = chunk a")
        .parse()
        .unwrap();
    let shrunk = "faulty:epoch-wrap".parse::<Subject>().unwrap().shrink(&long).unwrap().case;
    assert!(
        shrunk.to_string().contains("repeat 25") && shrunk.statement_count() <= Some(5),
        "{shrunk}"
    );
}

#[test]
fn a_program_is_checked_after_each_phase_of_our_collectors() {
    Folder::new()
        .write("loop.heap", "program 1\nchurn 1 1\na = chunk 0\nset a 0 a\ncollect")
        .run("trace loop.heap --collector faulty:self-pointer")
        .exits(1)
        .says("unthread/pointer")
        .says("statement 4, `collect`");
}
