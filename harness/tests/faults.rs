//! The harness finds, blames, shrinks and groups every planted fault.

use std::collections::BTreeSet;

use crate::common::Folder;
use crate::common::sample;
use gcdiff::{Failure, Generator, Subject};
use serde_json::Value;

const BUDGET: u64 = 150_000;

fn catalog() -> Vec<Value> {
    Folder::new().run("faults --list --json").exits(0).json()["faults"].as_array().unwrap().clone()
}

/// These are checked by phase.
const COMPACTORS: &[&str] = &["jonkers", "jsw"];

fn hosted_by(collectors: &[&str]) -> Vec<Value> {
    catalog()
        .into_iter()
        .filter(|fault| collectors.contains(&fault["collector"].as_str().unwrap()))
        .collect()
}

#[test]
fn the_faults_cover_every_class_phase_and_collector() {
    let catalog = catalog();
    let distinct = |field: &str| {
        catalog.iter().map(|fault| fault[field].to_string()).collect::<BTreeSet<_>>().len()
    };
    assert_eq!((hosted_by(COMPACTORS).len(), hosted_by(&["tricolor"]).len()), (41, 47));
    assert_eq!((hosted_by(&["counting"]).len(), hosted_by(&["parallel"]).len()), (23, 16));
    assert_eq!(hosted_by(&["conservative"]).len(), 10);
    assert_eq!([distinct("class"), distinct("phase"), distinct("collector")], [29, 15, 6]);
}

#[test]
fn the_faulty_collector_is_sound_with_no_fault_on() {
    "faulty:none".parse::<Subject>().unwrap().assert_sound(5000);
    "tricolor".parse::<Subject>().unwrap().assert_sound(5000);
}

#[test]
#[ignore = "takes long"]
fn every_fault_is_found_within_a_budget_of_cases_and_blamed_on_its_phase() {
    let scores = Folder::new()
        .run(&format!("faults --json --seeds 1 --seed 1 --cases {BUDGET}"))
        .exits(0)
        .json();
    assert_eq!(scores["found"], catalog().len());
    for fault in scores["faults"].as_array().unwrap() {
        assert!(
            !COMPACTORS.contains(&fault["collector"].as_str().unwrap())
                || fault["hunts"][0]["phase"] == fault["phase"],
            "{fault}"
        );
    }
    let kinds = scores.to_string();
    for kind in [
        "moved",
        "weak-cleared",
        "weak-dangling",
        "ephemeron-lost",
        "finalized-early",
        "revived-damaged",
        "system-leak",
        "system-growth",
    ] {
        assert!(kinds.contains(&format!("\"kind\":\"{kind}\"")), "no fault showed as {kind}");
    }
}

#[test]
fn a_finalizer_that_runs_again_is_named_so() {
    Folder::new()
        .write("again.heap", "program 1\na = chunk 0\nset a 0 a\nfinalize a")
        .run("check --collector faulty:finalizer-kept again.heap")
        .exits(1)
        .says("collect/finalized-twice");
}

#[test]
fn a_fault_that_is_missed_fails_the_score() {
    Folder::new().run("faults --seeds 1 --cases 10 gap-16").exits(1).says("Found 0 of 1");
}

#[test]
fn every_fault_shrinks_to_four_objects_or_to_its_threshold() {
    let folder = Folder::new();
    // How deep a stack goes depends on the compiler, so that threshold has no right value.
    for fault in sample(
        9,
        hosted_by(COMPACTORS).iter().filter(|fault| fault["threshold"]["stack_bytes"].is_null()),
    ) {
        let name = fault["name"].as_str().unwrap();
        folder.run(&format!("fuzz --collector faulty:{name} --only heaps --seed 1 -j1 --cases {BUDGET} --time 1h --shrink-time 1h --timeout 0.2 --stop-at-first --out {name}")).exits(1);
        let finding = &folder.findings(name)[0];
        assert!(
            folder.read(&format!("{name}/report.html")).contains("<rect"),
            "{name} has no drawing"
        );
        let (measure, most) = match fault["threshold"]
            .as_object()
            .and_then(|threshold| threshold.iter().next())
        {
            Some((measure, threshold)) => (measure.as_str(), threshold.as_u64().unwrap() * 11 / 10),
            None => ("objects", 4),
        };
        assert!(finding[measure].as_u64().unwrap() <= most, "{finding}");
        folder
            .run(&format!(
                "check --collector {} {name}/{}",
                fault["collector"].as_str().unwrap(),
                finding["case"].as_str().unwrap()
            ))
            .exits(0);
    }
}

#[test]
fn the_faults_of_tricolor_shrink_to_a_few_statements() {
    let folder = Folder::new();
    // The others need cases that are large, and so take long to shrink.
    let is_quick =
        |fault: &&Value| !["growth", "size-class"].contains(&fault["class"].as_str().unwrap());
    let faults: Vec<Value> = sample(6, hosted_by(&["tricolor"])).collect();
    let mut sizes = vec![u64::MAX; faults.iter().filter(|fault| !is_quick(fault)).count()];
    for name in faults.iter().filter(is_quick).map(|fault| fault["name"].as_str().unwrap()) {
        folder.run(&format!("fuzz --collector faulty:{name} --only programs --seed 1 -j1 --cases {BUDGET} --time 1h --shrink-time 1h --stop-at-first --out {name}")).exits(1);
        folder.run(&format!("check --collector tricolor {name}/findings")).exits(0);
        sizes.push(folder.findings(name)[0]["statements"].as_u64().unwrap());
    }
    assert!(crate::common::median(sizes.clone()) <= 12, "{sizes:?}");
}

#[test]
fn a_thousand_artifacts_of_one_fault_are_one_finding() {
    let (folder, subject) = (Folder::new(), "faulty:backward-slot".parse::<Subject>().unwrap());
    let generator = Generator::new(&subject, 1).max_objects(100);
    let failing = (0..)
        .map(|index| generator.case(index))
        .filter(|case| matches!(subject.check(case), Err(Failure::Diverged(_))));
    for (number, case) in failing.take(1000).enumerate() {
        folder.write(
            &format!("artifacts/{}-{number}", ["crash", "timeout", "oom"][number % 3]),
            case.to_bytes(),
        );
    }
    folder
        .write("artifacts/oom-slow-growth", "roots 0".parse::<gcdiff::Case>().unwrap().to_bytes());
    folder
        .run("triage artifacts --collector faulty:backward-slot --out out")
        .exits(1)
        .says("oom-slow-growth does not reproduce");
    let findings = folder.findings("out");
    assert_eq!((findings.len(), &findings[0]["count"]), (1, &1000.into()));
    assert_eq!(findings[0]["signature"], "faulty:backward-slot/unthread/pointer");
}

#[test]
#[ignore = "takes long"]
fn no_fault_has_more_than_three_signatures() {
    // These three end their worker in one way each time, and would take long.
    let is_quick = |name: &&str| !["pair-cycle", "split-hang", "pair-requeued"].contains(name);
    let (folder, catalog) = (Folder::new(), hosted_by(COMPACTORS));
    let mut found = 0;
    for name in catalog.iter().filter_map(|fault| fault["name"].as_str()).filter(is_quick) {
        let ran = folder.run(&format!("fuzz --collector faulty:{name} --seed 5 --cases 2000 --max-objects 100 --time 1h --out {name}"));
        let signatures = folder.blamed(name);
        assert!(signatures.len() <= 3, "{name}: {signatures:?}");
        found += usize::from(!signatures.is_empty());
        ran.exits((!signatures.is_empty()).into());
    }
    // The others need cases that are larger than these.
    assert!(found >= 25, "{found}");
}

#[test]
fn faults_in_different_phases_each_get_their_own_finding() {
    let folder = Folder::new();
    folder.run("fuzz --collector faulty:least-atom+self-pointer+sweep-past-end+length-12 --seed 1 --cases 30000 --time 1h --out out").exits(1);
    let phases: BTreeSet<String> = folder
        .findings("out")
        .iter()
        .map(|finding| finding["phase"].as_str().unwrap().into())
        .collect();
    assert_eq!(Vec::from_iter(phases), ["compact", "mark", "sweep", "unthread"]);
    let kept = std::fs::read_dir(folder.path("out/artifacts")).unwrap().count();
    assert!(kept <= 4 * folder.findings("out").len(), "{kept} artifacts");
}

#[test]
#[should_panic(expected = "faulty:self-pointer/unthread/pointer")]
fn a_failing_property_test_panics_with_the_divergence() {
    "faulty:self-pointer".parse::<Subject>().unwrap().assert_sound(1000);
}

#[test]
fn every_heap_of_three_objects_passes() {
    let folder = Folder::new();
    folder
        .run("exhaust --objects 3")
        .exits(0)
        .says("jonkers: 56,085 heaps passed")
        .says("jsw-plain: 134,592 heaps passed")
        .says("jonkers32: 56,085 heaps passed")
        .says("jsw32: 134,592 heaps passed");
    folder
        .run("exhaust --objects 2 --collector faulty:self-pointer --out out")
        .exits(1)
        .says("2 objects");
}

#[test]
fn shards_add_up_however_they_are_counted() {
    let heaps = |shard: &str| {
        let ran = Folder::new()
            .run(&format!("exhaust --objects 2 --collector jonkers --shard {shard}"))
            .exits(0);
        ran.stdout.split(' ').nth(1).unwrap().parse::<u32>().unwrap()
    };
    assert_eq!(heaps("1/3") + heaps("2/3") + heaps("3/3"), heaps("1/1"));
    assert_eq!(heaps("0/2") + heaps("1/2"), 789);
}
