//! `--lib`, on a C collector with another layout and marker than ours.

mod common;

use std::path::Path;
use std::process::Command;

use common::{Folder, Ran};

struct Library(Folder);

impl Library {
    fn build(flags: &[&str]) -> Self {
        let folder = Folder::new();
        folder.write("gcdiff.h", folder.run("header").exits(0).stdout);
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/c/sliding.c");
        Ran::of(
            Command::new("cc")
                .args(["-O1", "-shared", "-fPIC", "-I.", "-o", "sliding.so"])
                .args(flags)
                .arg(source)
                .current_dir(folder.path(".")),
        )
        .exits(0);
        folder.write("small.heap", "roots a\njunk = chunk\na = chunk 1 a 3");
        Self(folder)
    }

    fn run(&self, fault: &str, arguments: &str) -> Ran {
        Ran::of(self.0.command(arguments).args(["--lib", "sliding.so"]).env("FAULT", fault))
    }
}

#[test]
fn a_sound_library_passes_every_command() {
    let library = Library::build(&[]);
    library.run("", "fuzz --cases 6000 --time 1h --seed 1").exits(0).notes("random engine");
    library.run("", "exhaust --objects 2").exits(0).says("sliding: 1,472 heaps passed");
    library.run("", "triage small.heap").exits(0).says("does not reproduce");
    library.run("", "trace small.heap").exits(0).says("oracle's model");
    library.run("chatty", "check small.heap").exits(0).says("1 passed");
}

#[test]
fn faults_of_all_nine_kinds_are_found() {
    let library = Library::build(&[]);
    let faults = "self_pointer last_root raw_updated least_atom one_rescan recursive last_slot length_after_move exact_fit empty_last \
        dead_tail dirty_raw gap_16 length_16 offset_17 referrers_16 stale_mark stale_forward copy_downwards alloc_retry";
    for fault in faults.split_whitespace() {
        library.run(fault, &format!("fuzz --cases 150000 --time 1h --seed 1 --stop-at-first --shrink-time 0.3 --out {fault}")).exits(1);
        assert!(!library.0.findings(fault).is_empty(), "{fault} did not reproduce");
    }
}

#[test]
fn an_allocation_in_a_full_heap_is_checked_whether_or_not_it_succeeds() {
    let library = Library::build(&[]);
    library.0.write("full.heap", "slack 0\nroots a\na = chunk a");
    library.0.write("garbage.heap", "slack 0\nroots a\njunk = raw 1 2\na = chunk a");
    library.run("retry_exact", "check garbage.heap").exits(1).says("allocate/room");
    library.run("retry_dirty", "check garbage.heap").exits(1).says("allocate/dirty");
    library.run("refusal_damage", "check full.heap").exits(1).says("allocate/pointer");
    library.run("never_collects", "check full.heap garbage.heap").exits(0).says("2 passed");
}

#[test]
#[cfg(target_env = "gnu")]
fn a_failure_that_needs_dirty_memory_reproduces_in_a_fresh_process() {
    let library = Library::build(&[]);
    library.0.write("crash-1", "roots a\na = chunk 1".parse::<gcdiff::Case>().unwrap().to_bytes());
    library.run("trusts_malloc", "check crash-1").exits(0);
    library.run("trusts_malloc", "triage crash-1").exits(1).says("check --dirty-malloc --lib");
    library.run("trusts_malloc", "check --dirty-malloc crash-1").exits(1).says("allocate/dirty");
    library.run("reserves", "triage crash-1").exits(0).says("does not reproduce");
}

#[test]
fn a_crash_or_a_hang_in_any_call_is_a_finding() {
    let library = Library::build(&[]);
    let table = [
        ("crash_entry", "load/crash"),
        ("crash_create", "create/crash"),
        ("hang_get", "read/hang"),
        ("sleep_collect", "collect/hang"),
        ("hungry", "collect/out-of-memory"),
        ("exit_destroy", "destroy/crash"),
    ];
    for (fault, blamed) in table {
        library
            .run(
                fault,
                &format!(
                    "fuzz --cases 20 --time 1h --seed 1 --timeout 0.2 --stop-at-first --out {fault}"
                ),
            )
            .exits(1);
        assert_eq!(library.0.blamed(fault), [blamed]);
    }
}

#[test]
fn a_library_that_cannot_be_used_is_a_clear_error() {
    let library = Library::build(&[]);
    let table = [
        ("abi", "its ABI number is 99"),
        ("null_table", "gcdiff_entry returned null"),
        ("null_function", "`set_root` is null"),
        ("null_used", "`used` is null"),
        ("no_atoms", "atom_bits is 0"),
        ("never_room", "ran out of room"),
    ];
    for (fault, cause) in table {
        library.run(fault, "check small.heap").exits(2).notes(cause);
        library.run(fault, "fuzz").exits(2).notes(cause);
    }
    library.0.run("check small.heap --lib missing.so").exits(2).notes("missing.so: No such file");
    library.0.run("check small.heap --lib gcdiff.h").exits(2).notes("cannot use");
    Library::build(&["-Dgcdiff_entry=other"])
        .run("", "check small.heap")
        .exits(2)
        .notes("does not export the symbol gcdiff_entry");
}

#[test]
fn a_subject_s_name_and_output_stay_text() {
    let library = Library::build(&[]);
    let folder = &library.0;
    folder.write("<img src=x>.heap", "not a case");
    let ran = Ran::of(
        folder
            .command("triage small.heap --lib sliding.so --out out")
            .arg("<img src=x>.heap")
            .env("FAULT", "hostile_name"),
    )
    .exits(1);
    let page = folder.read("out/report.html");
    assert!(page.contains("alert(1)") && page.contains("alert(2)") && page.contains("img src=x"));
    assert!(
        !page.contains("<script")
            && !page.contains("<img")
            && !page.contains('\x1b')
            && !ran.stdout.contains('\x1b')
    );
    assert!(
        folder.findings("out")[0]["case"].as_str().unwrap().starts_with("findings/script-alert-1")
    );
    folder.run("triage out --out elsewhere").exits(2).notes("name that subject with --lib");
}
