//! The manners of the command line.

use std::process::Stdio;

use crate::common::{Folder, Ran};

#[test]
fn every_help_has_an_example() {
    let folder = Folder::new();
    for command in [
        "",
        "fuzz",
        "check",
        "triage",
        "trace",
        "exhaust",
        "faults",
        "import",
        "init",
        "header",
        "completions",
    ] {
        folder
            .run(&format!("{command} --help"))
            .exits(0)
            .says("Example:")
            .says(&format!("gcdiff {command}"));
    }
    folder.run("--version").exits(0).says(concat!("gcdiff ", env!("CARGO_PKG_VERSION")));
    folder.run("completions bash").exits(0).says("--stop-at-first");
}

#[test]
fn bad_usage_names_its_cause() {
    let folder = Folder::new();
    folder.write("a.heap", "roots 0");
    let table = [
        ("check a.heap --collector jonker", "there are jonkers, jsw"),
        ("check a.heap --collector faulty:nope", "no planted fault is named `nope`"),
        ("check missing.heap", "cannot read missing.heap"),
        ("fuzz --time soon", "such as 90"),
        ("fuzz --jobs 0", "--jobs"),
        ("exhaust --objects 99", "0..=7"),
        ("exhaust --objects 1 --shard 3/2", "I at most N"),
        ("check a.heap --sanitize", "not a gcdiff checkout"),
    ];
    for (arguments, cause) in table {
        folder.run(arguments).exits(2).notes(cause);
    }
}

#[test]
fn one_bad_file_does_not_hide_the_others() {
    let folder = Folder::new();
    folder
        .write("cases/a.heap", "roots x")
        .write("cases/b.heap", "roots 0\nb = chunk")
        .write("cases/c.heap", "roots 0")
        .write("cases/README.md", "Notes");
    folder
        .run("check cases --collector faulty:dead-tail")
        .exits(2)
        .notes("a.heap:1")
        .says("1 passed, 1 diverged, 1 could not be run");
}

#[test]
fn a_closed_pipe_is_no_error() {
    let folder = Folder::new();
    folder.write("long.heap", "roots a\na = chunk a*5000");
    for arguments in ["trace long.heap", "completions zsh", "--help", "faults --list"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output =
            folder.command(arguments).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]), "{arguments}");
    }
}

#[test]
fn a_trace_marks_the_wrong_cell_and_names_the_rules() {
    let folder = Folder::new();
    folder.write("a.heap", "roots a\njunk = chunk 1\na = chunk 4 a");
    folder.run("trace a.heap --collector faulty:self-pointer").exits(1).says("-> 3 !! not -> 1");
    folder
        .run("trace a.heap --collector jonkers-plain --steps")
        .exits(0)
        .says("unthread/restore-header  at 0");
    folder.run("trace a.heap --html sound.html").exits(0).notes("Wrote sound.html");
    folder.run("trace --html page.html a.heap --collector faulty:self-pointer").exits(1);
    assert_eq!(folder.read("page.html").matches("<rect class=\"slot wrong\"").count(), 1);
    assert!(
        !folder.read("page.html").contains("http:") && !folder.read("page.html").contains("https:")
    );
}

#[test]
fn the_drawing_of_a_large_case_stays_small() {
    let folder = Folder::new();
    folder.write("large.heap", "roots a\njunk = chunk\na = chunk 7*600000 a");
    let page = folder
        .run("trace large.heap --collector faulty:self-pointer --html")
        .exits(1)
        .says("cell 600003")
        .stdout;
    assert!(page.len() < 100_000);
    folder.run("trace large.heap").exits(2).notes("--html draws an excerpt");
}

#[test]
fn a_trace_is_the_same_from_run_to_run() {
    let folder = Folder::new();
    folder.write("a.heap", "roots a\njunk = chunk a junk 5\nmore = chunk junk\na = raw &a &junk+1");
    for options in ["", "--json", "--html", "--collector tricolor"] {
        let trace = || folder.run(&format!("trace a.heap {options}")).exits(0).stdout;
        assert_eq!(trace(), trace(), "{options}");
    }
}

#[test]
fn init_writes_a_c_adapter_that_passes_and_overwrites_nothing() {
    let folder = Folder::new();
    let said = folder.run("init c mine").exits(0).stdout;
    let steps: Vec<&str> = said.lines().filter(|line| line.starts_with("    ")).collect();
    Ran::of(&mut folder.shell(&(steps.join(" &&") + " --cases 200")))
        .exits(0)
        .says("No findings in 200 cases");
    folder.write("mine/adapter.c", "my work").run("init c mine").exits(2).notes("is there already");
    assert_eq!(folder.read("mine/adapter.c"), "my work");
    let workflow = "other/.github/workflows/gcdiff.yml";
    folder.write(workflow, "my work").run("init c other").exits(0).says("is left as it is");
    assert_eq!(folder.read(workflow), "my work");
}

#[test]
fn the_guide_s_example_is_the_one_that_is_tested() {
    let [guide, example] = ["../../docs/your-collector.md", "guide.rs"]
        .map(|path| std::fs::read_to_string(crate::common::beside_tests(path)).unwrap());
    assert!(guide.contains(&example));
}

#[test]
fn the_readme_s_property_test_is_the_one_that_runs() {
    let [readme, tests] = ["../../README.md", "differential.rs"]
        .map(|path| std::fs::read_to_string(crate::common::beside_tests(path)).unwrap());
    let (example, _) = readme.split_once("```rust\n").unwrap().1.split_once("```").unwrap();
    assert!(example.contains("assert_sound") && tests.contains(example));
}
