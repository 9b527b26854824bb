//! Working with a race: its group, a debugger, a reproducer, and the lines that ran.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::common::library::{Library, moved_reproducer};
use crate::common::{Folder, Ran, sample, skip};

const SEARCH: &str = "fuzz --only threads --seed 1 --time 1h -j1";
const WALK_BESIDE_COLLECTIONS: &str =
    "program 2\nrepeat 2\na = chunk a a\nend\ncheck\nthread 1\ncollect\ncollect";

fn parallel(race: &str, edits: &[(&str, &str)]) -> Library {
    Library::of_fixture(&format!("faulty:{race}"), "parallel", edits, "")
}

fn has(program: &str) -> bool {
    let is_there = Ran::of(&mut Folder::new().shell(&format!("command -v {program}"))).status == 0;
    if !is_there {
        skip(&format!("what needs {program}, as that is not installed"));
    }
    is_there
}

#[test]
fn a_race_shows_its_stack_and_goes_into_a_debugger() {
    let library = parallel("rooted-after-safepoint", &[]);
    library.write("a.heap", WALK_BESIDE_COLLECTIONS);
    let ran = library.run_with("", "triage a.heap --out out").exits(1);
    let finding = &library.findings("out")[0];
    let frame = finding["switches"][0]["stack"][0].as_str().unwrap();
    assert!(frame.starts_with("load at "), "{frame}");
    let line: usize = frame.rsplit(':').next().unwrap().parse().unwrap();
    ran.says(&format!("| {}", library.read("subject.c").lines().nth(line - 1).unwrap().trim()));
    assert_eq!(
        finding["group"],
        "faulty:rooted-after-safepoint: live data is damaged, given several threads"
    );
    let debug = finding["debug"].as_str().unwrap();
    Ran::of(&mut library.shell(debug.strip_prefix("gdb --args ").unwrap())).exits(128 + 6);
    if has("gdb") {
        let batch = debug.replace("gdb ", "gdb -nx -batch -ex run -ex backtrace ");
        let ran = Ran::of(&mut library.shell(&batch)).says("SIGABRT");
        let is_crash = |line: &str| line.starts_with('#') && line.contains(" load (");
        assert!(ran.stdout.lines().any(is_crash), "{ran:?}");
    }
}

#[test]
#[ignore = "takes long"]
fn the_reproducer_of_a_race_fails_elsewhere_and_passes_once_it_is_mended() {
    let races =
        ["list-push-split", "wakeup-lost", "loser-keeps-copy", "store-in-two", "two-collectors"];
    for race in sample(2, races) {
        let library = parallel(race, &[]);
        let finding = library.hunt(race, "--only threads");
        let out = format!("found/{race}");
        let ran = moved_reproducer(&library, &out, &finding)("");
        assert!(ran.status != 0 && !ran.stderr.contains("error:"), "{ran:?}");

        let folder = library.path(&out).join(finding["reproducer"].as_str().unwrap());
        std::fs::copy(parallel("none", &[]).path("subject.so"), folder.join("subject.so")).unwrap();
        moved_reproducer(&library, &out, &finding)("").exits(0).says("passed");
    }
}

#[test]
fn programs_with_threads_cover_the_collector_s_lines() {
    if has("gcov") {
        let library = Library::of_fixture("parallel", "parallel", &[], "--coverage");
        library.run_with("", &format!("{SEARCH} --cases 300 --max-objects 50")).exits(0);
        let ran = Ran::of(&mut library.shell("gcov -n subject.o")).exits(0);
        let share = ran.stdout.split("Lines executed:").nth(1).unwrap().split('%').next().unwrap();
        assert!(share.parse::<f64>().unwrap() >= 80.0, "{ran:?}");
    }
}

#[test]
#[ignore = "takes long"]
fn an_object_that_two_threads_report_is_a_finding() {
    const MARKED: &str = "observer->marked((word)old);";
    const FORWARDED: &str = "observer->forwarded((word)old, (word)own);";
    let observed = |place: &str, report: &str| {
        let edits = [
            (
                "*host;",
                "*host; static const gcdiff_observer *observer; static void observe(const gcdiff_observer *it) { observer = it; }",
            ),
            (".used = used,", ".used = used, .observe = observe,"),
            ("visit_roots(evacuate);", "observer->phase(\"copy\"), visit_roots(evacuate);"),
            (place, &format!("{place} {report}")),
        ];
        Library::of_fixture("parallel", "parallel", &edits, "")
    };
    let search = format!("{SEARCH} --cases 300 --max-objects 50");
    let ran = observed("heap.used += own->len + 1;", FORWARDED).run_with("", &search).exits(0);
    assert!(!ran.stdout.contains("reports one twice"), "{ran:?}");

    // The tracer that loses the race for an object reports it too, which no read can show.
    for (report, kind) in [(MARKED, "reported-twice"), (FORWARDED, "forwarding")] {
        let library = observed("own->copy = NULL;", report);
        let finding = library.hunt("early", "--only threads");
        assert_eq!(finding["kind"], kind, "{finding}");
        assert!(finding["backtrace"].to_string().contains("evacuate at"), "{finding}");
        moved_reproducer(&library, "found/early", &finding)("").notes("failed: ");
    }

    let for_each_link = observed("if (!old) return;", MARKED);
    for_each_link.run_with("", &search).exits(0).says("it reports one twice with no race");
}

#[test]
#[ignore = "takes long"]
fn a_subject_that_does_not_repeat_is_told_so() {
    let search = format!("{SEARCH} --cases 20 --max-objects 20");
    let ran = parallel("none", &[]).run_with("", &search).exits(0);
    assert!(!ran.stdout.contains("does not repeat"), "{ran:?}");

    let with_chance = |work: &str| {
        let chance =
            format!("int getpid(void); unsigned chance = getpid() * 2654435761u >> 24; {work}");
        parallel("none", &[("unsigned early_marking", &format!("{chance} unsigned early_marking"))])
    };
    with_chance("while (chance--) heap.used += 0;")
        .run_with("", &search)
        .exits(0)
        .says("the subject does not repeat");
    let ran = with_chance("if (len > 3 && chance < 128) abort();")
        .run_with("", &format!("{search} --shrink-time 2"))
        .exits(1)
        .says("as the subject does not repeat");
    assert!(!ran.stdout.contains("--shrink-time"), "{ran:?}");
}

/// Bugs that need no second thread. Each leaves a link to a freed object, as most of the races do.
const NO_BARRIER: (&str, &str) = ("keep(own, target(old));", "(void)old;");
const NO_WEAK_BARRIER: (&str, &str) = ("GCDIFF_WEAK) keep(own, it);", "GCDIFF_WEAK) {}");
const WEAK_LINKS_STAY: (&str, &str) = ("    update_weak_links(if_marked);", "");
const BORN_WHITE: (&str, &str) = ("early_marking : heap.marking", "early_marking : 0");
const LONG_ONES_CUT: (&str, &str) =
    ("field < it->len; field++) visit(", "field < it->len && field < 40; field++) visit(");

#[test]
#[ignore = "takes long"]
fn a_race_is_not_hidden_by_a_plain_bug_that_crashes_in_the_same_function() {
    let library = parallel("rooted-after-safepoint", &[NO_BARRIER]);
    let moved = "program 2\nthread 0\na = chunk\na = chunk a\nstep 0\nb = get a 0\nset a 0 0";
    library.write("plain.heap", moved).write("race.heap", WALK_BESIDE_COLLECTIONS);
    library
        .run_with("", "triage plain.heap race.heap --shrink-time 2m --out out")
        .exits(1)
        .says("given steps")
        .says("given several threads");
    let [one, other] = &library.findings("out")[..] else { panic!("there are two bugs") };
    assert!(one["signature"] == other["signature"] && one["case"] != other["case"]);
}

#[test]
#[ignore = "takes long"]
fn a_race_and_a_plain_bug_are_never_one_group() {
    let pairs = [
        ("detach-unannounced", LONG_ONES_CUT),
        ("rooted-after-safepoint", NO_BARRIER),
        ("list-push-split", NO_WEAK_BARRIER),
        ("used-count-split", WEAK_LINKS_STAY),
        ("copied-twice", NO_BARRIER),
        ("loser-keeps-copy", BORN_WHITE),
        ("helpers-unawaited", LONG_ONES_CUT),
        ("two-collectors", NO_WEAK_BARRIER),
        ("stale-mutator-list", BORN_WHITE),
        ("wakeup-lost", WEAK_LINKS_STAY),
    ];
    for (race, plain) in sample(10, pairs) {
        let (both, plain_alone) = (parallel(race, &[plain]), parallel("none", &[plain]));
        both.run_with("", "fuzz --seed 1 --time 1h --cases 3000 --max-objects 200 --out out")
            .exits(1);
        let [of_both, of_plain] =
            [&both, &plain_alone].map(|library| library.path("subject.so").display().to_string());
        let is_plain = |finding: &Value| {
            let replay =
                finding["replay"].as_str().unwrap().replace("check ", "check --schedules 0 ");
            let ran = Ran::of(&mut both.shell(&replay.replace(&of_both, &of_plain)));
            // A long case of the race may go on to meet the plain bug.
            let (_, signature) = finding["signature"].as_str().unwrap().split_once('/').unwrap();
            ran.status == 1 && (finding["phase"] != "threads" || ran.stdout.contains(signature))
        };
        // What needs luck to fail cannot be tried on another library.
        let is_steady =
            |finding: &&Value| finding["rate"].is_null() && finding["seen_as"].is_null();
        let groups = |out| {
            let mut groups = BTreeMap::<String, Vec<Value>>::new();
            for finding in both.findings(out) {
                groups.entry(finding["group"].as_str().unwrap().into()).or_default().push(finding);
            }
            groups
        };
        let night = groups("out");
        let bugs: Vec<(&String, Vec<bool>)> = night
            .iter()
            .map(|(text, group)| (text, group.iter().filter(is_steady).map(is_plain).collect()))
            .collect();
        let holds = |is_plain| bugs.iter().filter(|(_, bugs)| bugs.contains(&is_plain)).count();
        assert!(holds(true) > 0 && holds(false) > 0 && bugs.len() <= 3, "{bugs:#?}");
        assert!(bugs.iter().all(|(_, bugs)| bugs.iter().all(|&bug| bug == bugs[0])), "{bugs:#?}");

        both.run_with("", "triage out --out morning").exits(1);
        let morning = groups("morning");
        assert!(morning.keys().eq(night.keys()), "{:#?} after {bugs:#?}", morning.keys());
    }
}
