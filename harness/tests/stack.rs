//! Collectors that take words on the stack for pointers.

use gcdiff::Case;

use crate::common::library::{Library, moved_reproducer};
use crate::common::{Folder, Ran, is_night, sample};

const SAMPLE: &str = "program 3
thread 0
  a = chunk 0 0 0
  hide a register-2 1
  b = chunk a
  stray b -8
  stale b 16 0
  hide b deep
  collect
thread 1
  leave
";

/// Users keep programs like this. If this test fails, a format needs a new version.
#[test]
fn the_text_and_the_bytes_of_stack_words_keep_their_meaning() {
    let bytes = b"\x9fgcP\x03\x1f\x00\x00\x00\x01\x00\x00\x03\x00\x26\x00\x04\x02\x00\x01\x01\x01\x00\x01\x00\
        \x27\x01\x0f\x00\x28\x01\x20\x01\x26\x01\x02\x00\x11\x1f\x01\x29";
    let case: Case = SAMPLE.parse().unwrap();
    assert_eq!(case.to_string(), SAMPLE);
    assert_eq!(case.to_bytes(), bytes);
    assert_eq!(Case::from_bytes(bytes).unwrap().to_string(), SAMPLE);
    let named = "program 2\nwith workers 1\nhide = chunk 1\nstray = hide\nleave = chunk stray\n";
    assert_eq!(named.parse::<Case>().unwrap().to_string(), named);
}

#[test]
fn a_bad_word_gets_an_error_with_its_line() {
    for (text, cause) in [
        ("hide a floor", "register-1"),
        ("hide a stack 1", "has 1 field"),
        ("hide b stack", "`b`"),
        ("stray a", "expected `stray"),
        ("leave", "thread 0"),
    ] {
        let error = format!("program 3\na = chunk 0\n{text}").parse::<Case>().unwrap_err();
        assert!(error.line == 3 && error.cause.contains(cause), "{text}: {error}");
    }
    let folder = Folder::new();
    folder.write("a.heap", "program 3\na = chunk 0\nhide a top");
    folder.run("check a.heap --collector tricolor").exits(2).notes("a.heap:3: tricolor has no");
    folder.run("check a.heap --collector conservative").exits(0);
}

#[test]
#[ignore = "takes long"]
fn a_sound_scan_raises_no_alarm_and_none_at_all_does() {
    let search = "fuzz --seed 1 --time 1h --cases 600 --max-objects 100";
    for sort in ["--without threads", "--only threads"] {
        Folder::new().run(&format!("{search} {sort} --collector conservative")).exits(0);
    }
    let blind = Library::of_fixture("blind", "conservative", &[(") scan_stack(mutator);", ") {}")], "");
    for (fault, sort) in [("alone", "--without threads"), ("with_threads", "--only threads")] {
        let finding = blind.hunt(fault, sort);
        assert!(finding["group"].as_str().unwrap().contains("a word on the stack"), "{finding}");
    }
    blind.run_with("", &format!("{search} --without stack")).exits(0);
}

#[test]
#[ignore = "takes long"]
fn each_fault_of_the_scan_is_a_few_statements_that_always_fail() {
    let faults = Folder::new().run("faults --list --json").json();
    let faults = faults["faults"].as_array().unwrap().iter();
    let faults: Vec<_> = faults.filter(|fault| fault["collector"] == "conservative").collect();
    assert!(faults.len() >= 8);
    for (fault, seed) in faults.iter().flat_map(|fault| sample(5, 1..=5).map(move |seed| (fault, seed))) {
        let folder = Folder::new();
        let name = fault["name"].as_str().unwrap();
        let sort = if fault["phase"] == "threads" { "--only" } else { "--without" };
        let search = "fuzz -j1 --time 1h --cases 20000 --stop-at-first --shrink-time 2m --out out";
        folder.run(&format!("{search} --seed {seed} {sort} threads --collector faulty:{name}")).exits(1);
        let finding = &folder.findings("out")[0];
        assert!(finding["statements"].as_u64().is_some_and(|count| count <= 12), "{finding}");
        let replay = format!("{} --schedules 0", finding["replay"].as_str().unwrap());
        (0..20).for_each(|_| _ = Ran::of(&mut folder.shell(&replay)).exits(1));
        let ran = moved_reproducer(&folder, "out", finding)("");
        assert!(![0, 77].contains(&ran.status) && !ran.stderr.contains("error:"), "{name}: {ran:?}");
    }
}

#[test]
fn no_stale_word_changes_a_schedule_in_another_process() {
    let cases = if is_night() { 1000 } else { 100 };
    let folder = Folder::new();
    let names: Vec<String> = (0..cases).map(|seed| format!("{seed}.heap")).collect();
    for (seed, name) in names.iter().enumerate() {
        let thread = |number| {
            let spot = ["stack", "top", "deep", "register-1", "register-5"][(seed + number) % 5];
            let last = ["collect", "block", "leave\nchurn 3 2", "check"][(seed / 3 + number) % 4];
            let len = seed % 7;
            format!("thread {number}\na = take 0\nb = chunk a 0*{}\nshare 0 b\nhide b {spot} {len}\na = chunk 1\nstale a 8\ndrop a\ncollect\n{last}\n", len + 1)
        };
        let others: String = (1..=1 + seed % 3).map(thread).collect();
        let first = "repeat 3\na = chunk a a\nshare 0 a\ncollect\nend";
        folder.write(name, format!("program 3\nschedule {seed}\n{first}\n{others}"));
    }
    let record = |paths: &str, into: &str, padding: usize| {
        let check = format!("check --collector conservative --schedules 0 --record {into} {paths}");
        Ran::of(folder.command(&check).env("PADDING", "x".repeat(padding))).exits(0);
        names.iter().map(|name| folder.read(&format!("{into}/{name}"))).collect::<Vec<_>>()
    };
    let first = record(&names.join(" "), "first", 0);
    let backwards: Vec<&str> = names.iter().rev().map(String::as_str).collect();
    assert!(first == record(&backwards.join(" "), "second", 5000), "another process differs");
    assert!(first == record("first", "third", 0), "the recorded switches differ");
}
