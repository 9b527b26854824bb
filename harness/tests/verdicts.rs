//! A campaign's status and counts can be trusted: no failure is lost, and no limit of gcdiff is blamed on a subject.

use std::process::Stdio;

use serde_json::Value;

use crate::common::library::{HOOKS, Library};
use crate::common::{Folder, Ran, wait_until};

const SEARCH: &str = "fuzz -j1 --seed 1 --time 1h --engine random";

fn not_run(report: &Value) -> u64 {
    report["not_run"].as_object().unwrap().values().map(|count| count.as_u64().unwrap()).sum()
}

#[test]
fn each_case_passes_fails_or_is_not_run() {
    let folder = Folder::new();
    let ran = folder
        .run(&format!("{SEARCH} --collector faulty:empty-last --cases 300 --out out"))
        .exits(1);
    let report = folder.json("out/report.json");
    let [passed, failed] = ["passed", "failed"].map(|key| report[key].as_u64().unwrap());
    assert_eq!((passed + failed, not_run(&report)), (300, 0));
    assert_eq!(
        failed,
        folder.findings("out").iter().map(|one| one["count"].as_u64().unwrap()).sum::<u64>()
    );
    ran.says(&format!("Cases: {passed} passed, {failed} failed, 0 not run."));

    folder.write("loose/good.heap", "roots 0").write("loose/bad.heap", "roots x");
    folder.run("triage loose").exits(2).says("Cases: 1 passed, 0 failed, 1 not run");
}

#[test]
fn a_search_that_gives_up_at_a_limit_has_no_verdict_even_in_the_morning() {
    let library = Library::build("conformance", &format!("-mcx16 {HOOKS}"));
    let ran = library
        .run_with("posix_timer", &format!("{SEARCH} --only threads --max-objects 0 --out night"));
    ran.exits(2)
        .says("No verdict")
        .says("8 not run")
        .says("start a thread in these")
        .notes("`timer_create`");
    library.run_with("posix_timer", "triage night --out morning").exits(2).says("Incomplete");
}

#[test]
fn a_scheduler_with_too_few_addresses_blames_no_subject() {
    let folder = Folder::new();
    let line = format!("ulimit -v 16000000; exec \"$0\" {SEARCH} --collector parallel --cases 20");
    Ran::of(folder.shell(&line).arg(env!("CARGO_BIN_EXE_gcdiff"))).exits(2).notes("ulimit -v");
}

#[test]
fn a_worker_that_is_killed_from_outside_once_is_no_finding() {
    let library = Library::build("troubled", "");
    library.run_with("killed_once", &format!("{SEARCH} --cases 20")).exits(0).says("20 passed");
    std::fs::remove_file(library.path("has-crashed")).unwrap();
    library.write("a.heap", "roots 0");
    library.run_with("killed_once", "check a.heap").exits(0);
    library.run_with("killed_always", "check a.heap").exits(1).says("SIGKILL");
}

#[test]
fn a_finding_that_needs_earlier_cases_lasts_until_it_is_fixed() {
    let library = Library::build("troubled", "");
    for fault in ["hundredth_heap", "left_behind"] {
        let signature = library.hunt(fault, "")["signature"].as_str().unwrap().to_owned();
        let resume = format!("{SEARCH} --cases 1 --out found/{fault}");
        library
            .run_with(fault, &format!("triage found/{fault} --out morning"))
            .exits(1)
            .says(&signature);
        library.run_with(fault, "triage morning --out noon").exits(1).says(&signature);
        // A resume on another subject cannot replay it, and must not forget it.
        library.run(&format!("{resume} --collector jsw")).exits(2);
        library.run_with(fault, &resume).exits(1).says(&signature);
        library.run_with("", &resume).exits(0).says("failed earlier now pass");
    }
}

#[test]
fn a_campaign_that_was_killed_before_its_triage_keeps_such_a_finding() {
    let library = Library::build("troubled", "");
    library.hunt("hundredth_heap", "");
    std::fs::remove_file(library.path("found/hundredth_heap/report.json")).unwrap();
    library
        .run_with("hundredth_heap", "triage found/hundredth_heap")
        .exits(1)
        .says("times in one process");
}

#[test]
fn a_failure_that_never_came_back_stays_in_its_folder() {
    let library = Library::build("troubled", "");
    let search = format!(
        "{SEARCH} --cases 5000 --max-objects 8 --stop-at-first --shrink-time 0.1 --out night"
    );
    library.run_with("only_once", &search).exits(1).notes("goes on for a while");
    assert!((1000..2000).contains(&library.json("night/report.json")["cases"].as_u64().unwrap()));
    library.run_with("only_once", "triage night --out morning").exits(1);
    assert_eq!(library.findings("morning")[0]["signature"], "troubled/collect/unreproduced@crash");
}

#[test]
fn a_failure_that_comes_now_and_then_is_shrunk_and_gets_its_rate() {
    let library = Library::build("troubled", "");
    let finding = library.hunt("every_third", "--only programs --max-objects 8 --shrink-time 1h");
    assert!(
        finding["kind"] == "crash" && finding["statements"].as_u64().unwrap() <= 2,
        "{finding:#}"
    );
    let [failures, runs] = ["failures", "runs"].map(|key| finding["rate"][key].as_u64().unwrap());
    assert!(runs == 20 && (6..=7).contains(&failures), "{finding:#}");
    library.run_with("every_third", "triage found/every_third").exits(1).says("of 20 times");
}

#[test]
fn an_ignored_group_hides_no_other_bug_with_its_signature() {
    let folder = Folder::new();
    let options = "--collector faulty:survivor-forgotten+copy-offset --ignore minor";
    folder.run(&format!("{SEARCH} --cases 1000 {options}")).exits(1).says("a copy").says("Ignored");
    let one_bug = "--collector faulty:survivor-forgotten --ignore minor";
    folder.write("a.heap", "program 1\na = chunk 0\ncollect\nb = chunk\nset a 0 b\nminor\ncollect");
    folder.run(&format!("check a.heap {one_bug}")).exits(0).says("0 passed, 0 diverged, 1 ignored");
    folder.run("check a.heap --collector faulty:survivor-forgotten --ignore ephemeron").exits(1);
}

#[test]
fn triage_ends_at_ctrl_c_in_the_middle_of_its_schedules() {
    let library = Library::build("conformance", &format!("-mcx16 {HOOKS}"));
    library.write("a.heap", "program 2\nthread 0\ncollect");
    let mut triage =
        library.shell("exec env --default-signal \"$0\" triage a.heap --lib subject.so --out out");
    let triage = triage.arg(env!("CARGO_BIN_EXE_gcdiff")).env("FAULT", "busy_for_good");
    let mut running = triage.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    wait_until(|| library.path("has-begun").exists());
    library.run("triage a.heap --out out").exits(2).notes("another campaign is running");
    Ran::of(&mut library.shell(&format!("kill -INT {}", running.id()))).exits(0);
    assert_eq!(running.wait().unwrap().code(), Some(2));
    assert!(library.read("out/report.json").contains("the triage was interrupted"));
}

#[test]
fn a_sanitizer_option_that_gcdiff_overrides_is_named() {
    let library = Library::build("troubled", "");
    let mut search = library.command(&format!("{SEARCH} --cases 1 --lib subject.so"));
    Ran::of(search.env("ASAN_OPTIONS", "detect_leaks=1:halt_on_error=true:verbosity=0"))
        .exits(0)
        .notes("overriding `detect_leaks=1`")
        .says("- `detect_leaks=1` in ASAN_OPTIONS, as gcdiff runs with `detect_leaks=0`\nReport");
}

#[test]
fn a_group_says_what_happened() {
    let library = Library::build("troubled", "");
    library.write("a.heap", "program 1\na = chunk\ncollect");
    for (fault, group) in
        [("no_heap", "a heap cannot be made"), ("spins", "a call does not return")]
    {
        library
            .run_with(fault, "triage a.heap --timeout 0.1 --shrink-time 0.1")
            .exits(1)
            .says(group);
    }
}

#[test]
fn advice_asks_for_nothing_that_is_there() {
    let folder = Folder::new();
    let ran =
        folder.run(&format!("{SEARCH} --cases 1 --collector parallel --without threads")).exits(0);
    assert!(
        ran.stdout.contains("give GCDIFF_RECOVERS") && !ran.stdout.contains("`meet`"),
        "{ran:?}"
    );
}
