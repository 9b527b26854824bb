//! `--lib`, on a C collector with another layout and marker than ours.

use crate::common::library::Library;
use crate::common::sample;
use crate::common::{Ran, beside_tests};

fn sliding(flags: &str) -> Library {
    let library = Library::build("sliding", flags);
    library.write("small.heap", "roots a\njunk = chunk\na = chunk 1 a 3");
    library
}

#[test]
fn a_sound_library_passes_every_command() {
    let library = sliding("");
    library.run_with("", "fuzz --cases 6000 --time 1h --seed 1").exits(0).notes("random engine");
    library.run_with("", "exhaust --objects 2").exits(0).says("sliding: 1,472 heaps passed");
    library.run_with("", "triage small.heap").exits(0).says("does not reproduce");
    library.run_with("", "trace small.heap").exits(0).says("oracle's model");
    library.run_with("chatty", "check small.heap").exits(0).says("1 passed");
}

#[test]
fn the_faults_of_a_sliding_compactor_are_found() {
    let library = sliding("");
    let faults = "self_pointer last_root raw_updated least_atom one_rescan recursive last_slot length_after_move exact_fit empty_last \
        dead_tail dirty_raw gap_16 length_16 offset_17 referrers_16 stale_mark stale_forward copy_downwards alloc_retry";
    for fault in sample(6, faults.split_whitespace()) {
        library.assert_reproducer_tells(fault, &library.hunt(fault, "--shrink-time 1"));
    }
}

/// The flag that puts a released header in the place of today's. Users have libraries that were built with each.
fn header_of(abi: u32) -> String {
    format!("-include '{}'", beside_tests(&format!("c/abi{abi}/gcdiff.h")).display())
}

#[test]
fn a_library_of_abi_1_runs_heaps_and_programs() {
    let library = sliding(&header_of(1));
    library.run_with("", "fuzz --cases 2000 --time 1h --seed 1").exits(0).says("give `minor`");
    assert!(library.hunt("last_slot", "--only programs")["statements"].is_u64());
    assert!(library.hunt("self_pointer", "--only heaps")["statements"].is_null());
}

#[test]
fn rooted_tables_of_abi_2_and_3_keep_working() {
    let search = "fuzz --cases 300 --max-objects 50 --time 1h --seed 1";
    let second = Library::build("rooted", &header_of(2));
    second.run_with("", search).exits(0).says("give `attach`");
    assert!(second.hunt("holder_born_white", "--only programs")["statements"].is_u64());
    let third = |name| Library::of_fixture(name, "parallel", &[], &header_of(3));
    third("parallel").run_with("", search).exits(0).says("300 passed");
    assert_eq!(third("faulty:list-push-split").hunt("race", "--only threads")["phase"], "threads");
}

#[test]
fn a_library_that_reports_its_phases_is_blamed_by_their_names() {
    let library = sliding("-DOBSERVED");
    library.run_with("", "fuzz --cases 4000 --time 1h --seed 1").exits(0);
    let table = [
        ("last_slot", "trace/liveness"),
        ("stale_forward", "plan/forwarding"),
        ("self_pointer", "move/pointer"),
    ];
    for (fault, blamed) in table {
        let finding = library.hunt(fault, "--only heaps");
        assert_eq!(library.blamed(&format!("found/{fault}")), [blamed]);
        library.assert_reproducer_tells(fault, &finding);
    }
}

#[test]
fn the_page_draws_the_graph_that_was_expected_beside_the_one_found() {
    let library = sliding("");
    for (fault, kind) in [("self_pointer", "heaps"), ("last_slot", "programs")] {
        library.hunt(fault, &format!("--only {kind}"));
        let page = library.read(&format!("found/{fault}/report.html"));
        assert!(
            ["expected<", "found<", ">roots<", "slot wrong"].iter().all(|part| page.contains(part)),
            "{page}"
        );
        assert!(
            !page.contains("after mark") && !page.contains("://") && !page.contains("ever reached")
        );
        assert_eq!(page.contains("(the end: walk, collect, walk)"), kind == "programs");
    }
}

#[test]
fn a_search_that_stops_at_a_finding_lists_nothing_as_never_reached() {
    let library = sliding("");
    let ran = library.run_with("self_pointer", "fuzz --seed 1 --stop-at-first --out out").exits(1);
    assert!(!ran.stdout.contains("Never reached"), "{ran:?}");
    assert_eq!(library.json("out/report.json")["never_reached"], serde_json::json!([]));
}

#[test]
fn a_run_that_finds_nothing_says_what_it_did_not_test() {
    let library = sliding("");
    library
        .run_with("", "fuzz --cases 50 --only heaps --out out")
        .exits(0)
        .says("Not tested on sliding")
        .says("give `step`")
        .says("programs: leave out --only");
    let gaps = library.json("out/report.json")["not_tested"].to_string();
    assert!(
        gaps.contains("weak references: give GCDIFF_WEAK") && !gaps.contains("raw chunks"),
        "{gaps}"
    );
    assert!(library.read("out/report.html").contains("weak references: give GCDIFF_WEAK"));
}

#[test]
fn an_allocation_in_a_full_heap_is_checked_whether_or_not_it_succeeds() {
    let library = sliding("");
    library.write("full.heap", "slack 0\nroots a\na = chunk a");
    library.write("garbage.heap", "slack 0\nroots a\njunk = raw 1 2\na = chunk a");
    library.run_with("retry_exact", "check garbage.heap").exits(1).says("allocate/room");
    library.run_with("retry_dirty", "check garbage.heap").exits(1).says("allocate/dirty");
    library.run_with("refusal_damage", "check full.heap").exits(1).says("allocate/pointer");
    library.run_with("never_collects", "check full.heap garbage.heap").exits(0).says("2 passed");
}

#[test]
#[cfg(target_env = "gnu")]
fn a_failure_that_needs_dirty_memory_reproduces_in_a_fresh_process() {
    let library = sliding("");
    library.write("crash-1", "roots a\na = chunk 1".parse::<gcdiff::Case>().unwrap().to_bytes());
    library.run_with("trusts_malloc", "check crash-1").exits(0);
    library.run_with("trusts_malloc", "triage crash-1").exits(1).says("check --dirty-malloc --lib");
    library
        .run_with("trusts_malloc", "check --dirty-malloc crash-1")
        .exits(1)
        .says("allocate/dirty");
    library.run_with("trusts_malloc", "triage small.heap").exits(1).says("--dirty-malloc");
    library.run_with("reserves", "triage crash-1").exits(0).says("does not reproduce");
}

#[test]
#[ignore = "takes long"]
fn a_crash_or_a_hang_in_any_call_is_a_finding() {
    let library = sliding("");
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
            .run_with(
                fault,
                &format!(
                    "fuzz --cases 20 --time 1h --seed 1 --timeout 0.2 --shrink-time 0.1 --stop-at-first --out {fault}"
                ),
            )
            .exits(1);
        assert_eq!(library.blamed(fault), [blamed]);
    }
}

#[test]
fn a_library_that_cannot_be_used_is_a_clear_error() {
    let library = sliding("");
    let table = [
        ("abi", "its ABI number is 99"),
        ("null_table", "gcdiff_entry returned null"),
        ("null_function", "`set_root` is null"),
        ("null_used", "`used` is null"),
        ("no_atoms", "atom_bits is 0"),
        ("never_room", "ran out of room"),
    ];
    for (fault, cause) in table {
        library.run_with(fault, "check small.heap").exits(2).notes(cause);
        library.run_with(fault, "fuzz").exits(2).notes(cause);
    }
    library.run("check small.heap --lib missing.so").exits(2).notes("missing.so: No such file");
    library.run("check small.heap --lib gcdiff.h").exits(2).notes("cannot use");
    sliding("-Dgcdiff_entry=other")
        .run_with("", "check small.heap")
        .exits(2)
        .notes("does not export the symbol gcdiff_entry");
}

#[test]
fn a_subject_s_name_and_output_stay_text() {
    let library = sliding("");
    let folder = &*library;
    folder.write("<img src=x>.heap", "not a case");
    let ran = Ran::of(
        folder
            .command("triage small.heap --lib subject.so --out out")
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
