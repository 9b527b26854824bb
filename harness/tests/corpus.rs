//! The curated cases give the results that their comments state, as read from real memory.

use std::collections::BTreeSet;

use crate::common::{Folder, Ran, corpus};
use serde_json::{Value, json};

const COLLECTORS: [&str; 4] = ["jonkers", "jsw", "jonkers-plain", "jsw-plain"];

fn trace(case: &str, collector: &str) -> Value {
    let path = corpus().join(format!("cases/{case}.heap"));
    Ran::of(
        Folder::new().command(&format!("trace --json --steps --collector {collector}")).arg(path),
    )
    .exits(0)
    .json()
}

fn last_snapshot(trace: &Value) -> &Value {
    trace["collections"].as_array().unwrap().last().unwrap().as_array().unwrap().last().unwrap()
}

fn header(size: usize, raw: bool) -> Value {
    json!({ "header": size, "raw": raw, "marked": false })
}

#[test]
fn each_case_ends_as_its_comment_says() {
    let (chunk, raw) = (|size| header(size, false), |size| header(size, true));
    let (to, atom, bits) = (
        |cell: usize| json!({ "pointer": cell }),
        |atom: i64| json!({ "atom": atom }),
        |bits: u64| json!({ "bits": format!("{bits:#x}") }),
    );
    let table = [
        ("backward-cycle", vec![to(3), chunk(1), to(3), chunk(1), to(1)]),
        ("dead-tail", vec![to(1), chunk(1), atom(1)]),
        ("empty-last", vec![to(1), chunk(1), to(3), chunk(0)]),
        ("exactly-full", vec![to(1), chunk(2), to(4), atom(2), raw(1), bits(7)]),
        (
            "last-slot-child",
            vec![to(2), chunk(0), chunk(3), atom(0), atom(0), to(6), chunk(2), to(1), atom(0)],
        ),
        ("long-gap", vec![to(1), chunk(1), atom(9)]),
        ("overlapping-slide", vec![to(1), raw(5), bits(1), bits(2), bits(3), bits(4), bits(5)]),
        ("second-collection", vec![to(2), to(4), chunk(1), to(4), chunk(2), to(2), atom(-1)]),
        ("plain-fallback", vec![to(1), chunk(2), to(4), to(6), chunk(1), to(1), chunk(0)]),
        ("self-pointer", vec![to(1), chunk(2), atom(4), to(1)]),
    ];
    for collector in COLLECTORS {
        for (case, cells) in &table {
            let trace = trace(case, collector);
            assert_eq!(
                (&last_snapshot(&trace)["cells"], &last_snapshot(&trace)["free"]),
                (&json!(cells), &json!(cells.len())),
                "{case} on {collector}"
            );
        }
        assert_eq!(last_snapshot(&trace("tuned-limits", collector))["free"], 1 + 17);
        let look_alikes = trace("lookalike-bytes", collector);
        let (before, after) = (
            look_alikes["collections"][0][0]["cells"].as_array().unwrap(),
            last_snapshot(&look_alikes)["cells"].as_array().unwrap(),
        );
        assert_eq!((after.len(), &after[1..]), (6, &before[3..]));
    }
}

#[test]
fn a_long_gap_is_cut_into_stretches_of_3_4_and_4() {
    for collector in COLLECTORS {
        let unthreaded = &trace("long-gap", collector)["collections"][0][2];
        assert_eq!(unthreaded["phase"], "unthread");
        assert_eq!(
            [1, 4, 8].map(|cell| unthreaded["cells"][cell].clone()),
            [2, 3, 3].map(|size| header(size, true))
        );
    }
}

#[test]
fn a_live_pair_stays_and_a_dead_one_is_freed() {
    for collector in ["jsw", "jsw-plain"] {
        let trace = trace("shared-under-pair", collector);
        let phases: Vec<&Value> = trace["collections"][0]
            .as_array()
            .unwrap()
            .iter()
            .map(|snapshot| &snapshot["phase"])
            .collect();
        assert_eq!(phases, ["before", "mark", "unthread", "sweep", "compact"]);
        assert_eq!(trace["collections"][0][1]["cells"][3]["pair_link"][0], 0);
        let last = last_snapshot(&trace);
        assert_eq!(
            last["cells"],
            json!([{ "pair": 0 }, header(2, false), { "atom": 3 }, { "pair": 0 }])
        );
        assert_eq!(
            (&last["pairs"][0], &last["free_pair"]),
            (&json!([{ "pointer": 1 }, { "pointer": 1 }]), &json!(1))
        );
    }
}

#[test]
fn the_curated_cases_fire_every_transition_rule() {
    let cases = std::fs::read_dir(corpus().join("cases"))
        .unwrap()
        .map(|file| file.unwrap().path().file_stem().unwrap().to_str().unwrap().to_owned());
    let cases: Vec<String> = cases.collect();
    let fired_on = |collectors: &[&str]| -> BTreeSet<String> {
        let traces =
            cases.iter().flat_map(|case| collectors.iter().map(|collector| trace(case, collector)));
        let snapshots = traces.flat_map(|trace| {
            serde_json::from_value::<Vec<Vec<Value>>>(trace["collections"].clone())
                .unwrap()
                .concat()
        });
        snapshots
            .flat_map(|snapshot| snapshot["steps"].as_array().cloned().unwrap_or_default())
            .map(|step| step["rule"].as_str().unwrap().to_owned())
            .collect()
    };
    let rules_of = |phases: &[&str]| -> BTreeSet<String> {
        jonkers::Rule::ALL
            .iter()
            .map(|rule| rule.name().to_owned())
            .filter(|name| phases.iter().any(|phase| name.starts_with(phase)))
            .collect()
    };
    assert_eq!(rules_of(&["unthread", "compact"]).len(), 9 + 5);
    assert!(fired_on(&["jonkers-plain"]).is_superset(&rules_of(&["unthread", "compact"])));
    assert_eq!(fired_on(&["jsw-plain"]), rules_of(&["mark", "unthread", "sweep", "compact"]));
    // A trace that passes shows `Heap::mark`, which guesses nothing.
    let unfired = &rules_of(&["tuned"]) - &fired_on(&["jsw"]);
    assert_eq!(
        Vec::from_iter(unfired),
        ["tuned/dead-wood", "tuned/dead-wood-goes", "tuned/guess", "tuned/repair"]
    );
}
