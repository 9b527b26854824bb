//! A library that ends or stalls its process, and libraries built with sanitizers and counters.

use crate::common::library::{Library, has_clang};
use crate::common::sample;
use crate::common::{Ran, wait_until};
use serde_json::Value;

fn troubled() -> Library {
    Library::build("troubled", "")
}

fn mentions(finding: &Value, field: &str, text: &str) -> bool {
    finding[field].to_string().contains(text)
}

fn compilers() -> Vec<&'static str> {
    if has_clang() { vec!["gcc", "clang"] } else { vec!["gcc"] }
}

#[test]
#[ignore = "takes long"]
fn a_sanitizer_s_report_is_a_finding_and_its_silence_is_none() {
    let table = [
        ("address", "overrun", "heap-buffer-overflow"),
        ("undefined", "wide_shift", "shift exponent 32"),
        ("address,undefined", "wide_shift", "shift exponent 32"),
    ];
    for compiler in compilers() {
        for (sanitizer, fault, report) in sample(2, table) {
            let library =
                Library::build_with(compiler, "troubled", &format!("-fsanitize={sanitizer}"));
            library.run_with("", "fuzz --cases 200 --time 1h --seed 1").exits(0);
            let finding = library.hunt(fault, "--shrink-time 1");
            assert!(
                finding["kind"] == "sanitizer" && mentions(&finding, "output", report),
                "{compiler}: {finding:#}"
            );
            library.replay(fault, &finding).exits(1).says(report);
            library.replay("", &finding).exits(0);
        }
    }
}

#[test]
fn guidance_finds_one_exact_length_with_one_exact_atom() {
    if has_clang() {
        let library = Library::build_with("clang", "troubled", "-fsanitize=fuzzer-no-link");
        let finding = library.hunt("magic", "");
        assert_eq!(library.json("found/magic/report.json")["runs"][0]["engine"], "libfuzzer");
        assert!(
            mentions(&finding, "expected", "1592598101")
                || mentions(&finding, "expected", "0x5eed1e55"),
            "{finding:#}"
        );
        library.assert_reproducer_tells("magic", &finding);
    }
}

#[test]
fn gcov_shows_the_lines_that_a_campaign_ran() {
    let library = Library::build_with("gcc", "troubled", "--coverage");
    library.run_with("", "fuzz --cases 300 --time 1h --seed 1").exits(0);
    let counts = Ran::of(&mut library.shell("gcov --stdout *.gcda")).exits(0).stdout;
    let has_run =
        |code| !counts.lines().find(|line| line.contains(code)).unwrap().contains("#####");
    assert!(has_run("old->copy = memcpy") && !has_run("pid_t child = fork()"), "{counts}");
}

#[test]
fn crashes_in_two_functions_are_two_findings_with_backtraces_and_last_output() {
    let library = troubled();
    library
        .run_with("two_crashes", "fuzz --cases 100 --time 1h --seed 1 --shrink-time 1 --out out")
        .exits(1)
        .says("sizing it up");
    let mut findings = library.findings("out");
    findings.sort_by_key(|finding| finding["signature"].to_string());
    let signatures: Vec<&Value> = findings.iter().map(|finding| &finding["signature"]).collect();
    assert_eq!(
        signatures,
        ["troubled/allocate/crash@misjudge_size", "troubled/store/crash@forget_barrier"]
    );
    let frames = findings[0]["backtrace"].as_array().unwrap();
    assert!(
        frames[0].to_string().contains("troubled.c:")
            && frames[1].to_string().contains("troubled_alloc"),
        "{frames:?}"
    );
}

#[test]
fn a_deadlock_is_called_asleep_and_placed() {
    let finding = troubled().hunt("deadlock", "--timeout 0.1 --shrink-time 0.5");
    assert!(
        mentions(&finding, "found", "asleep") && mentions(&finding, "place", "lock_twice"),
        "{finding:#}"
    );
}

#[test]
fn a_crash_that_needs_earlier_heaps_is_replayed_with_them() {
    let library = troubled();
    for (fault, field) in [("hundredth_heap", "rounds"), ("left_behind", "cases_before")] {
        let finding = library.hunt(fault, "");
        assert!(finding["kind"] == "crash" && finding[field].as_u64() >= Some(1), "{finding:#}");
        library.replay(fault, &finding).exits(1);
        library.assert_reproducer_tells(fault, &finding);
    }
}

#[test]
fn what_a_passing_case_leaves_behind_does_not_mislead_the_shrinking() {
    let library = troubled();
    library.write(
        "long.heap",
        "program 1\na = chunk 1\nb = chunk a\ndrop a b\ncollect\nc = chunk 2\nchurn 3 3\ncollect",
    );
    library.run_with("once_empty", "triage long.heap").exits(1).says("shrunk to 2 statements");
}

#[test]
fn a_crash_in_gcdiff_s_own_filling_says_so() {
    let library = troubled();
    library.write("empty.heap", "roots 0");
    library
        .run_with("full_heap", "check empty.heap")
        .exits(1)
        .says("gcdiff's filling of the free space");
}

#[test]
#[ignore = "takes long"]
fn recursion_is_found_early_on_any_seed_as_a_short_repeat() {
    let library = troubled();
    for seed in sample(3, 1..=3) {
        let out = format!("out{seed}");
        library.run_with("recursive", &format!("fuzz --seed {seed} --cases 4000 --time 1h --stop-at-first --shrink-time 1h --out {out}")).exits(1).says("repeat ");
        let finding = &library.findings(&out)[0];
        assert!(
            mentions(finding, "found", "`descend` calls itself, so the stack grows with the chain"),
            "{finding:#}"
        );
        assert!(finding["statements"].as_u64().is_some_and(|count| count <= 4), "{finding:#}");
    }
}

#[test]
fn a_slow_case_and_a_short_shrink_are_named() {
    let library = troubled();
    library
        .run_with(
            "slow",
            "fuzz -j1 --seed 1 --only programs --cases 100 --max-objects 100 --time 16 --out out",
        )
        .exits(0)
        .says("out/slow/troubled-1.heap on troubled");
    assert_eq!(library.json("out/report.json")["cases"], 99);
    assert!(library.read("out/slow/troubled-1.heap").starts_with("program 1"));
    assert_eq!(library.hunt("two_crashes", "--shrink-time 0.000001")["shrink_cut"], true);
    assert!(library.read("found/two_crashes/report.html").contains("shrinking was cut short"));
}

#[test]
#[ignore = "takes long"]
fn a_limit_on_referrers_can_be_declared() {
    let library = troubled();
    assert_eq!(library.hunt("narrow_count", "--shrink-time 0.1")["kind"], "crash");
    library
        .run_with("narrow_count", "fuzz --max-referrers 200 --seed 1 --cases 6000 --time 1h")
        .exits(0);
}

#[test]
#[cfg(target_os = "linux")]
fn what_a_library_started_ends_with_its_crashed_worker() {
    let library = troubled();
    library.write("empty.heap", "roots 0");
    library.run_with("helper", "check empty.heap").exits(1);
    let stat = format!("/proc/{}/stat", library.read("helpers").trim());
    wait_until(|| std::fs::read_to_string(&stat).ok().is_none_or(|stat| stat.contains(") Z")));
}
