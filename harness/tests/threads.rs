//! Programs with threads, and the scheduler that runs them.

use crate::common::library::{HOOKS, Library, has_clang};
use crate::common::{Folder, Ran, median};
use gcdiff::Case;

const SAMPLE: &str = "program 2
with workers 3
thread 0
  a = chunk 0*1314
  share 2 a
thread 1
  b = take 2
  block
  rejoin
  collect
switch 0 in 1 at space.h:2014 visit 0 to 1
switch 1 in 6 at a.c:7 access 2 to 100
schedule 5
";

const SEARCH: &str = "fuzz --only threads --seed 1 --time 1h";
const TWO_COLLECTIONS: &str = "program 2\nthread 0\ncollect\nthread 1\na = chunk 1 2\ncollect\n";

/// Users keep programs like this. If this test fails, a format needs a new version.
#[test]
fn the_text_and_the_bytes_of_threads_keep_their_meaning() {
    let bytes = b"\x9fgcP\x02\x1e\x06\x07workers\x1f\x00\x00\x00\x01\x00\x00\xa2\x0a\x00\x20\x02\x01\x00\x1f\x01\x21\x01\x02\x22\x23\x11\
        \x24\x00\x00\x01\x00\x01\x0cspace.h:2014\x24\x01\x01\x06\x02\x64\x05a.c:7\x25\x05";
    let case: Case = SAMPLE.parse().unwrap();
    assert_eq!(case.to_string(), SAMPLE);
    assert_eq!(case.to_bytes(), bytes);
    assert_eq!(Case::from_bytes(bytes).unwrap().to_string(), SAMPLE);
    let named = "program 1\ntake = chunk 1\nshare = take\nthread = chunk share\n";
    assert_eq!(named.parse::<Case>().unwrap().to_string(), named);
}

#[test]
fn a_bad_program_gets_an_error_with_its_line() {
    for (text, line, cause) in [
        ("thread 8", 2, "from 0 to 7"),
        ("thread 2\nthread 1", 3, "in order"),
        ("thread 0\nrejoin", 3, "cannot"),
        ("repeat 2\nthread 1\nend", 3, "inside a `repeat`"),
        ("share 8 1", 2, "0 to 7"),
        ("a = chunk 0\nthread 1\nset a 0 1", 4, "holds an atom"),
        ("a = chunk 0\npin a\nblock", 3, "with threads"),
        ("switch 0 in 1 at a.c:1 to 1", 2, "expected `switch THREAD in"),
    ] {
        let error = format!("program 2\n{text}").parse::<Case>().unwrap_err();
        assert!(error.line == line && error.cause.contains(cause), "{error}");
    }
    let folder = Folder::new();
    folder.write("a.heap", SAMPLE);
    folder
        .run("check a.heap --collector tricolor")
        .exits(2)
        .notes("a.heap:3: tricolor has no threads");
    folder.run("fuzz --only threads").exits(2).notes("needs a subject that has threads");
}

#[test]
fn a_case_has_one_schedule_in_any_process_and_from_its_switches() {
    let cases = if crate::common::is_night() { 1000 } else { 200 };
    let folder = Folder::new();
    let names: Vec<String> = (0..cases).map(|seed| format!("{seed}.heap")).collect();
    for (seed, name) in names.iter().enumerate() {
        let thread = |number| {
            let last = ["collect", "step 2\nblock\nstep 9", "rejoin\nchurn 3 2", "check"]
                [(seed / 3 + number) % 4];
            format!(
                "thread {number}\na = take 0\nb = weak a 0*{}\nset a 0 b\nshare 0 b\n{last}\n",
                seed % 7
            )
        };
        let others: String = (1..=1 + seed % 3).map(thread).collect();
        let first = "a = chunk 0\nrepeat 3\na = chunk a a\nend\nshare 0 a\ncollect";
        let workers = 1 + seed % 5 % 3;
        folder.write(
            name,
            format!("program 2\nwith workers {workers}\nschedule {seed}\n{first}\n{others}"),
        );
    }
    let record = |paths: &str, into: &str| {
        folder
            .run(&format!("check --collector parallel --schedules 0 --record {into} {paths}"))
            .exits(0);
        names.iter().map(|name| folder.read(&format!("{into}/{name}"))).collect::<Vec<_>>()
    };
    let first = record(&names.join(" "), "first");
    let backwards: Vec<&str> = names.iter().rev().map(String::as_str).collect();
    assert!(first == record(&backwards.join(" "), "second"), "another process differs");
    assert!(first == record("first", "third"), "the recorded switches differ");
    let hashes: std::collections::BTreeSet<_> =
        first.iter().map(|text| text.lines().next()).collect();
    assert!(hashes.len() > cases * 9 / 10 && first.iter().any(|text| text.contains(" access ")));
}

fn hunt(folder: &Folder, fault: &str) -> serde_json::Value {
    let options = format!("--collector faulty:{fault} --out {fault}");
    folder
        .run(&format!("{SEARCH} -j1 --cases 20000 --stop-at-first --shrink-time 2m {options}"))
        .exits(1);
    folder.findings(fault).remove(0)
}

#[test]
fn a_race_is_a_few_statements_and_a_switch_at_its_line() {
    let folder = Folder::new();
    let finding = hunt(&folder, "list-push-split");
    let case = folder.read(&format!("list-push-split/{}", finding["case"].as_str().unwrap()));
    let source = include_str!("../fixtures/parallel/parallel.c");
    let line = 1 + source.lines().position(|line| line.contains("\"list-push-split\"")).unwrap();
    let site = format!("at parallel.c:{line} ");
    assert!(case.contains(&site) && finding["statements"].as_u64().unwrap() <= 6, "{case}");
    let page = folder.read("list-push-split/report.html");
    assert!(page.contains(&format!("switch {site}")));
    assert!(page.find("(the end:").unwrap() < page.find("switch 0 in").unwrap());
    Ran::of(&mut folder.shell(finding["replay"].as_str().unwrap())).exits(1);

    // In another build its sites are elsewhere.
    folder.write("moved.heap", case.replace("parallel.c:", "parallel.c:1"));
    let check = "check moved.heap --collector faulty:list-push-split";
    folder.run(&format!("{check} --schedules 0")).exits(0);
    folder.run(check).exits(1).says("fails with `schedule ");
    folder.run("check moved.heap --collector parallel").exits(0);
}

#[test]
fn a_deadlock_shows_the_stack_of_each_thread() {
    let finding = hunt(&Folder::new(), "wakeup-lost");
    let stacks = finding["backtrace"].to_string();
    assert_eq!(finding["kind"], "hang");
    assert!(
        stacks.contains("thread 0, in")
            && stacks.contains("thread 100 (help), in")
            && stacks.contains("help at "),
        "{stacks}"
    );
}

#[test]
#[ignore = "takes long"]
fn each_planted_race_is_found_shrunk_and_shown_again() {
    let folder = Folder::new();
    folder.run(&format!("{SEARCH} --cases 10000 --collector parallel")).exits(0);
    folder
        .run("fuzz --seed 1 --time 1h --cases 2000 --collector parallel")
        .exits(0)
        .says("2,000 cases");
    let faults = folder.run("faults --list --json").json();
    let races = faults["faults"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|fault| fault["collector"] == "parallel");
    let lines = |fault: &serde_json::Value| {
        let finding = hunt(&folder, fault["name"].as_str().unwrap());
        let replay = format!("{} --schedules 0", finding["replay"].as_str().unwrap());
        (0..3).for_each(|_| _ = Ran::of(&mut folder.shell(&replay)).exits(1));
        finding["statements"].as_u64().unwrap()
    };
    assert!(median(races.map(lines).collect()) <= 12);
}

#[test]
#[ignore = "takes long"]
fn each_lock_and_wait_keeps_its_meaning() {
    let clang = has_clang().then(|| Library::build_with("clang", "waiting", "-fsanitize=thread"));
    for library in [Library::build("waiting", HOOKS)].into_iter().chain(clang) {
        let ran = library.run_with("", &format!("{SEARCH} --cases 60 --max-objects 20")).exits(0);
        assert!(
            !ran.stdout.contains("only at locks") && !ran.stdout.contains("limit of gcdiff"),
            "{ran:?}"
        );
        library.write("a.heap", TWO_COLLECTIONS);
        let check = |fault| library.run_with(fault, "check --schedules 20 a.heap");
        check("spins").exits(0);
        check("early_helper").exits(0);
        check("timer_loop").exits(1).says("a deadlock");
        check("helper_overflows").exits(1).says("stack-overflow@recurse");
        check("reads_freed").exits(1).says("after it was freed").says("crash@alloc");
        check("refuses").exits(1).says("threads/room");
    }
}

#[test]
fn a_loop_that_frees_its_lock_on_each_turn_is_no_livelock() {
    let library = Library::build("polling", HOOKS);
    library.write("a.heap", "program 2\nthread 0\ncollect");
    for lock in ["mutex", "rwlock", "futex", "spin"] {
        library.run_with(lock, "check --schedules 0 a.heap").exits(0);
    }
}

#[test]
fn what_fails_only_now_and_then_is_shown_under_the_scheduler() {
    let library = Library::build("waiting", HOOKS);
    library.write("a.heap", "program 1\na = chunk 0*5");
    library
        .run_with("by_chance", "triage a.heap --out out")
        .exits(1)
        .says("in 1 group")
        .says("  phase     threads")
        .says("also as   waiting/allocate/crash");
}

/// gcdiff.h allows this.
#[test]
fn a_store_into_a_field_may_move_every_object() {
    let edit = (
        "word new = ",
        "if (to.field != GCDIFF_NONE && to.field % 5 == 1) collect(own); word new = ",
    );
    let library = Library::of_fixture("parallel", "parallel", &[edit], "");
    library.run_with("", "fuzz --seed 1 --time 1h --cases 200 --max-objects 20").exits(0);
}

#[test]
fn the_starter_with_threads_is_sound_until_a_race_is_planted() {
    let folder = Folder::new();
    let ran = folder.run("init c --threads").exits(0);
    let steps = ran.stdout.lines().filter(|line| line.starts_with("    cc "));
    let build = Vec::from_iter(steps).join(" && ");
    let search = |source: String| {
        folder.write("adapter.c", source.replace(".promises = 0", ".promises = GCDIFF_PRECISE"));
        Ran::of(&mut folder.shell(&build)).exits(0);
        folder.run("fuzz --lib adapter.so --seed 1 --time 1h --cases 400 --max-objects 50 --stop-at-first --shrink-time 1")
    };
    let source = folder.read("adapter.c");
    search(source.clone()).exits(0);
    search(source.replace("suspend(), resume();", "")).exits(1).says("/threads/");
    folder.run("init rust --threads").exits(2).notes("only for C");
}

#[test]
fn a_library_with_no_hooks_still_runs_and_says_what_that_costs() {
    let library = Library::build("waiting", "");
    library
        .run_with("", &format!("{SEARCH} --cases 20 --max-objects 20"))
        .exits(0)
        .says("switch only at locks");
    let finding = library.hunt("unlocked", "--only threads");
    assert!(finding["found"].as_str().unwrap().contains("allocating++ == 0"), "{finding}");
}

#[test]
#[ignore = "takes long"]
fn a_wait_that_is_not_replaced_is_a_limit_and_no_finding() {
    let library = Library::build("waiting", "");
    library.write("a.heap", TWO_COLLECTIONS);
    library.run_with("pipe", "check a.heap").exits(2).notes("limit of gcdiff").notes("collect at");
    library.run_with("spins", "check a.heap").exits(2).notes("limit of gcdiff");
    library
        .run_with("pipe", &format!("{SEARCH} -j1 --cases 1"))
        .exits(2)
        .says("limit of gcdiff")
        .says("`read`");
}

#[test]
fn a_library_that_has_the_sanitizer_s_runtime_is_told_what_to_change() {
    Library::build("waiting", "-fsanitize=thread")
        .run_with("", SEARCH)
        .exits(2)
        .notes("not when you link");
}
