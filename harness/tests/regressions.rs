//! A collector's life in a project: nights, fixes, kept regressions, and what CI reads of those.

use serde_json::Value;

use crate::common::library::Library;
use crate::common::{Folder, Ran, beside_tests};

const NIGHT: &str = "fuzz --lib adapter.so -j1 --seed 1 --cases 120 --time 1h --max-objects 30";
const ALLOC: &str = "static gcdiff_ref alloc(gcdiff_heap *heap, uint32_t kind, size_t len) {";
/// Markup, a control character, and a character that XML cannot hold.
const HOSTILE: &str = "<b>&amp; \"it's\" ]]> \u{1}\u{ffff}";

/// Builds the starter for C with these of its bugs: `skip` passes over some objects, and `raw` and `long` abort.
fn build(folder: &Folder, bugs: &[&str]) {
    let abort = |when: &str, message: &str| {
        format!("{ALLOC} if ({when}) fputs(\"check failed: {message}\\n\", stderr), abort();")
    };
    let sound = std::fs::read_to_string(beside_tests("../starter/adapter.c")).unwrap();
    let source = bugs.iter().fold(sound, |source, &bug| {
        let scanned = "next->kind != GCDIFF_RAW";
        let (old, new) = match bug {
            "skip" => (scanned, format!("{scanned} && next->len != 1")),
            "raw" => {
                (ALLOC, abort("kind == GCDIFF_RAW && len == 2", &HOSTILE.replace('"', "\\\"")))
            }
            _ => (ALLOC, abort("kind == GCDIFF_CHUNK && len == 4", "too long")),
        };
        assert!(source.contains(old));
        source.replace(old, &new)
    });
    folder.write("gcdiff.h", folder.run("header").stdout);
    folder.write("adapter.c", format!("#include <stdio.h>\n{source}"));
    Ran::of(&mut folder.shell("cc -g -O1 -shared -fPIC -I. adapter.c -o adapter.so")).exits(0);
}

/// The name of each test, with its result and all its text. The totals must agree with those.
#[track_caller]
fn junit(folder: &Folder, path: &str) -> Vec<(String, String, String)> {
    let text = folder.read(path);
    let document = roxmltree::Document::parse(&text).unwrap();
    let named = |name| document.descendants().filter(move |node| node.has_tag_name(name));
    let suite = named("testsuite").next().unwrap();
    for (total, element) in [
        ("tests", "testcase"),
        ("failures", "failure"),
        ("errors", "error"),
        ("skipped", "skipped"),
    ] {
        assert_eq!(suite.attribute(total), Some(&*named(element).count().to_string()), "{text}");
    }
    let test = |case: roxmltree::Node| {
        let child = case.first_element_child();
        let result =
            child.map(|child| child.tag_name().name()).filter(|&name| name != "system-out");
        let said =
            child.iter().flat_map(|child| [child.attribute("message"), child.text()]).flatten();
        (case.attribute("name").unwrap().into(), result.unwrap_or("passed").into(), said.collect())
    };
    named("testcase").map(test).collect()
}

#[track_caller]
fn results(folder: &Folder, path: &str) -> Vec<String> {
    let mut results: Vec<_> =
        junit(folder, path).into_iter().map(|(_, result, _)| result).collect();
    results.sort();
    results
}

/// The groups that are fixed, still there, new and unknown.
#[track_caller]
fn changes(folder: &Folder, out: &str) -> [Vec<String>; 4] {
    let comparison = &folder.json(&format!("{out}/report.json"))["comparison"];
    ["fixed", "still_there", "new", "unknown"].map(|change| {
        let group = |entry: &Value| entry["group"].as_str().unwrap().to_owned();
        comparison[change].as_array().unwrap().iter().map(group).collect()
    })
}

#[track_caller]
fn counts(folder: &Folder, out: &str) -> [usize; 4] {
    changes(folder, out).map(|groups| groups.len())
}

#[test]
fn two_bugs_go_through_a_night_a_fix_of_one_and_kept_regressions() {
    let folder = Folder::new();
    build(&folder, &["skip", "raw"]);
    folder
        .run(&format!("{NIGHT} --out night --build monday --junit results/night.xml"))
        .exits(1)
        .notes("Failed by case ")
        .notes("/allocate/crash")
        .says("Build: monday, adapter.so, id ");
    let night = junit(&folder, "results/night.xml");
    assert_eq!(results(&folder, "results/night.xml"), ["failure", "failure", "passed"]);
    let (raw, _, said) = night.iter().find(|(name, ..)| name.contains("check failed")).unwrap();
    assert!(said.contains("<b>&amp; \"it's\" ]]> \\u{1}\\u{ffff}"), "{said}");
    let page = folder.read("night/report.html");
    let index = page.split_once("<ol").unwrap().1.split_once("</ol>").unwrap().0;
    assert!(index.contains("live data is damaged") && index.contains("check failed: &#60;b&#62;"));

    folder.run("triage night --lib adapter.so --out same --keep=kept --expect-fail").exits(1);
    assert_eq!(counts(&folder, "same"), [0, 2, 0, 0]);
    folder
        .run("check kept --lib adapter.so")
        .exits(0)
        .says("0 passed, 0 diverged")
        .says("failed as expected");

    build(&folder, &["skip"]);
    folder.run("check kept --lib adapter.so").exits(1).says("1 passed unexpectedly");
    let morning = folder
        .run("triage night --lib adapter.so --out morning --keep=kept --junit morning.xml")
        .exits(1)
        .says("Since night (monday, adapter.so, id ")
        .says("1 fixed, 1 still there, 0 new.");
    assert!(!morning.stdout.contains("does not reproduce"), "{morning:?}");
    let [fixed, still_there, ..] = changes(&folder, "morning");
    assert!(fixed[0].contains("check failed") && still_there[0].contains("live data is damaged"));
    assert!(junit(&folder, "morning.xml").contains(&(raw.clone(), "passed".into(), String::new())));
    let id = |out| folder.json(&format!("{out}/report.json"))["builds"][0]["id"].clone();
    assert!(id("night") == id("same") && id("night") != id("morning"));

    let kept =
        folder.run("check kept --lib adapter.so -j2 --json --junit kept.xml").exits(0).json();
    assert_eq!((&kept["passed"], &kept["diverged"]), (&1.into(), &0.into()), "{kept:#}");
    assert!(
        kept["expected_failure"].as_u64() >= Some(1) && kept["builds"][0]["id"] == id("morning")
    );
    assert_eq!(results(&folder, "kept.xml")[..2], ["passed", "skipped"]);

    build(&folder, &["skip", "raw"]);
    folder.run("check morning/fixed --lib adapter.so").exits(1);
    let back = folder.run("check kept --lib adapter.so --json --junit kept.xml").exits(1).json();
    let cases = back["cases"].as_array().unwrap();
    let failed = cases.iter().find(|case| case["verdict"] == "diverged").unwrap();
    assert!(failed["failures"][0]["output"].as_str().unwrap().contains(HOSTILE), "{failed:#}");
    assert_eq!(results(&folder, "kept.xml")[..2], ["failure", "skipped"]);
}

#[test]
#[ignore = "takes long"]
fn two_nights_are_compared_in_each_way_that_names_them() {
    let folder = Folder::new();
    build(&folder, &["skip", "raw"]);
    folder.run(&format!("{NIGHT} --out monday")).exits(1);
    assert!(folder.json("monday/report.json")["comparison"].is_null());
    build(&folder, &["skip", "long"]);
    folder.run(&format!("{NIGHT} --out tuesday --since monday")).exits(1);
    assert_eq!(folder.json("tuesday/report.json")["cases"], 120);
    folder.run("triage tuesday monday --lib adapter.so --out both").exits(1);
    folder.run("triage tuesday --since monday --lib adapter.so --out named").exits(1);
    folder.run(&format!("{NIGHT} --out monday")).exits(1);
    for out in ["tuesday", "both", "named", "monday"] {
        assert_eq!(counts(&folder, out), [1, 1, 1, 0], "{out}");
        let is_long = |finding: &Value| finding["group"].as_str().unwrap().contains("too long");
        assert!(folder.findings(out).iter().all(|one| is_long(one) == (one["change"] == "new")));
    }

    // A search that is too short to meet a bug must not call it fixed.
    let short = "fuzz --lib adapter.so --cases 1 --max-objects 1 --seed 1 --since tuesday";
    folder.run(&format!("{short} --out short")).exits(1);
    assert_eq!(counts(&folder, "short"), [0, 2, 0, 0]);
    folder
        .run("triage tuesday --lib adapter.so --ignore long --out ignored")
        .says("(it is ignored)");
    assert_eq!(counts(&folder, "ignored"), [0, 2, 0, 0]);
    folder.run("triage tuesday --out unnamed").exits(2);
    assert_eq!(counts(&folder, "unnamed"), [0, 0, 0, 2]);
    folder.run(&format!("{NIGHT} --since nowhere")).exits(2).notes("--since takes the folder");
}

#[test]
fn a_pass_that_proves_nothing_is_not_called_a_fix() {
    let library = Library::build("troubled", "");
    library.write("a.heap", "program 1\na = chunk 0 0 0\nset a 2 1");
    library.run_with("two_crashes", "triage a.heap --out night").exits(1);
    library.run_with("", "triage night --out same").exits(0).says("on the very build");
    library.run_with("no_heap", "triage night --out other").exits(1).says("its case now fails as");
    assert_eq!([counts(&library, "same"), counts(&library, "other")], [[0, 0, 0, 1], [0, 0, 1, 1]]);

    library.write("both/faulty.heap", "roots a\njunk = chunk 1\na = chunk a");
    library.run("triage both/faulty.heap --collector faulty:self-pointer --out both").exits(1);
    let mut report = library.json("both/report.json");
    report["builds"].as_array_mut().unwrap().push(serde_json::json!({ "subject": "jsw" }));
    library.write("both/report.json", report.to_string());
    library.run("triage both --collector jsw").exits(0).says("only on another subject");

    let sanitized = Library::build("troubled", "-fsanitize=address");
    sanitized
        .run_with("overrun", &format!("triage {} --out night", library.path("a.heap").display()))
        .exits(1);
    std::fs::copy(library.path("subject.so"), sanitized.path("subject.so")).unwrap();
    sanitized.run_with("overrun", "triage night").exits(0).says("a sanitizer found it");
}

#[test]
fn a_kept_case_says_what_it_needs_in_order_to_fail() {
    let library = Library::build("troubled", "");
    let fixed = Library::build("troubled", "-O0");
    for (fault, mark) in [("left_behind", "--before"), ("hundredth_heap", "--repeat")] {
        library.hunt(fault, "--shrink-time 2");
        let triage =
            format!("triage {} --keep={fault}", library.path(&format!("found/{fault}")).display());
        library.run_with(fault, &triage).exits(1).says("1 still there");
        fixed.run_with("", &triage).exits(0).says("1 fixed");
        for folder in [&library, &fixed] {
            Ran::of(&mut folder.shell(&format!("grep -e 'check-with:.*{mark}' {fault}/*.heap")))
                .exits(0);
            folder.run_with(fault, &format!("check {fault} -j2")).exits(1).says("1 case on");
            folder.run_with("", &format!("check {fault}")).exits(0);
        }
    }
}

#[test]
fn a_mark_excuses_only_the_failure_that_it_names() {
    let folder = Folder::new();
    let case = "roots a\njunk = chunk 1\na = chunk 4 a\n";
    let check = |text: String| {
        folder.write("a.heap", text).run("check a.heap --collector faulty:self-pointer")
    };
    for mark in
        ["# expect-fail", "\u{feff}#Expect-Fail : /unthread/ \r", "# expect-fail: a self pointer"]
    {
        check(format!("{mark}\n{case}")).exits(0).says("1 failed as expected");
    }
    check(format!("{case}# expect-fail")).exits(0);
    folder.run("check a.heap").exits(1).says("take that line out");
    check(format!("# expect-fail: /hang\n{case}")).exits(1).says("1 diverged");
    check(format!("{case}# check-with: --rpeat 2")).exits(2).notes("a.heap:4: check-with takes");
    check(format!("{case}# check-with: --repeat 0")).exits(2).notes("a number from 1");
    check("# expect-fail\nroots nobody".into()).exits(2);
    let stored = beside_tests("data/marks-1.heap");
    Ran::of(folder.command("check --collector faulty:self-pointer").arg(stored))
        .exits(0)
        .says("as expected");
}

#[test]
fn check_gives_the_same_results_with_any_number_of_workers() {
    let folder = Folder::new();
    for number in 0..7 {
        let field = if number % 3 == 0 { "a" } else { "0" };
        folder.write(
            &format!("cases/{number}.heap"),
            format!("roots a\njunk = chunk 1\na = chunk {field}"),
        );
    }
    folder.write("cases/<&\"\u{1}.heap", "roots nobody");
    let verdicts = |jobs| {
        let check =
            format!("check cases --collector faulty:self-pointer --json --junit all.xml -j{jobs}");
        let json = folder.run(&check).exits(2).json();
        let pair = |case: &Value| (case["path"].clone(), case["verdict"].clone());
        assert_eq!([&json["passed"], &json["diverged"], &json["not_run"]], [4, 3, 1]);
        Vec::from_iter(json["cases"].as_array().unwrap().iter().map(pair))
    };
    assert_eq!(verdicts(1), verdicts(3));
    assert_eq!(verdicts(1), verdicts(20));
    let (name, result, _) = junit(&folder, "all.xml").pop().unwrap();
    assert_eq!([name, result], ["cases/<&\"\\u{1}.heap", "error"]);
    folder.run("check cases/1.heap --verbose").exits(0).says("cases/1.heap: passed");
}

#[test]
fn a_run_that_cannot_start_leaves_no_passing_tests() {
    let folder = Folder::new();
    folder.run("fuzz --engine random --cases 5 --junit a.xml").exits(0);
    assert_eq!(results(&folder, "a.xml"), ["passed"]);
    for command in ["fuzz --lib missing.so", "check missing.heap", "triage missing"] {
        folder.run(&format!("{command} --junit a.xml")).exits(2);
        let [(_, result, said)] = &junit(&folder, "a.xml")[..] else { panic!("{command}") };
        assert!(result == "error" && said.contains("missing"), "{said}");
    }
    folder.run("fuzz --time 1h --junit a.xml/b.xml").exits(2).notes("a.xml");
}
