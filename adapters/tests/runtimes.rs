//! Lua, MMTk and the heavy crates: their known bugs are found and stay shown, and nothing else is.

mod common;

use std::path::Path;
use std::process::{Command, Output};

use common::{adapters, findings, fuzz, sample};
use serde_json::Value;

const OLD_LUAS: [&str; 3] = ["lua-5.4.0", "lua-5.4.3", "lua-5.4.7"];
const NEW_LUAS: [&str; 2] = ["lua-5.4.9", "lua-5.5.1"];
const GENERATIONAL_PLANS: [&str; 3] = ["mmtk-gencopy", "mmtk-genimmix", "mmtk-stickyimmix"];
const OTHER_PLANS: [&str; 5] =
    ["mmtk-semispace", "mmtk-marksweep", "mmtk-markcompact", "mmtk-compressor", "mmtk-immix"];

/// Each case, the subjects that fail it, and some that pass: a fixed version if there is one.
const BUGS: [(&str, &[&str], &[&str]); 13] = [
    ("lua-weak-metatable", &OLD_LUAS, &NEW_LUAS),
    ("lua-weak-newindex", &["lua-5.4.7"], &NEW_LUAS),
    ("lua-lost-finalizer", &["lua-5.5.0"], &NEW_LUAS),
    ("dumpster-lost-cycle", &["dumpster-1.1.1"], &["dumpster-unsync"]),
    ("dumpster-panic", &["dumpster-unsync"], &["jrsonnet-gcmodule"]),
    ("dumpster-deadlock", &["dumpster-sync"], &["dumpster-unsync"]),
    ("jrsonnet-weak", &["jrsonnet-gcmodule"], &["bacon-rajan-0.4.0"]),
    ("boa-finalizer", &["boa-0.22.0"], &["rust-cc-0.6.2"]),
    ("boa-ephemeron", &["boa-0.20.0"], &["boa-0.22.0"]),
    ("rust-cc-weak", &["rust-cc-0.5.0"], &["rust-cc-0.6.2"]),
    ("mmtk-large-weak", &GENERATIONAL_PLANS, &OTHER_PLANS),
    ("mmtk-no-survivor", &["mmtk-markcompact-emptied"], &OTHER_PLANS),
    ("bacon-rajan-rooted", &["bacon-rajan-0.3.1"], &["bacon-rajan-0.4.0"]),
];

const HUNT: &str = "-j1 --cases 30000 --stop-at-first --shrink-time 0.1";

fn plain_lua(version: &str, script: &Path) -> Output {
    Command::new(Path::new(env!("OUT_DIR")).join(version).join("plain"))
        .arg(script)
        .output()
        .unwrap()
}

#[test]
fn each_kept_case_fails_on_the_bad_versions_alone() {
    for (case, bad, good) in BUGS {
        for subject in bad.iter().chain(good) {
            // Whether a use of freed memory shows would otherwise depend on what malloc has done with it.
            let check =
                adapters(&format!("check --dirty-malloc cases/{case}.heap --collector {subject}"))
                    .output()
                    .unwrap();
            assert_eq!(
                check.status.code(),
                Some(bad.contains(subject).into()),
                "{case} on {subject}: {check:?}"
            );
        }
    }
}

#[test]
fn a_search_finds_each_known_bug() {
    for subject in sample(5, BUGS.iter().flat_map(|(_, bad, _)| *bad)) {
        assert!(!fuzz(subject, HUNT).is_empty(), "{subject}");
    }
}

#[test]
fn the_others_raise_no_alarm() {
    let whole = NEW_LUAS.iter().chain(&OTHER_PLANS).map(|&subject| (subject, ""));
    let past_known_bugs = GENERATIONAL_PLANS.iter().map(|&subject| (subject, "--max-objects 1000"));
    let crates = [
        ("boa-0.22.0", "--without finalizers --max-depth 2000"),
        ("rust-cc-0.6.2", "--max-depth 2000"),
    ];
    for (subject, options) in sample(5, whole.chain(past_known_bugs).chain(crates)) {
        assert_eq!(fuzz(subject, &format!("--cases 600 {options}")), [] as [Value; 0], "{subject}");
    }
}

/// Lua 5.4.7 can free the new metatable of a weak table.
#[test]
fn scripts_find_a_real_bug_of_plain_lua() {
    let out = tempfile::tempdir().unwrap();
    let mut search = adapters(
        "fuzz --language lua --only programs --seed 1 --cases 30000 --time 1h --stop-at-first --shrink-time 1h --out",
    );
    let ran = search
        .arg(out.path())
        .arg("--")
        .arg(Path::new(env!("OUT_DIR")).join("lua-5.4.7/plain"))
        .output()
        .unwrap();
    assert!(
        ran.status.code() == Some(1)
            && String::from_utf8_lossy(&ran.stdout).contains("act shuffle"),
        "{ran:?}"
    );
}

#[test]
fn a_chain_that_finalizers_revive_is_no_growth() {
    let check = adapters("check cases/revived-chain.heap --collector lua-5.4.9").output().unwrap();
    assert!(check.status.success(), "{check:?}");
}

/// With no hooks, as this build is not made again. So the threads switch at MMTk's locks.
#[test]
fn mmtk_raises_no_alarm_with_several_mutators_and_workers() {
    for plan in sample(2, ["mmtk-immix-threads", "mmtk-gencopy-threads"]) {
        let options = "--cargo-flags=--no-such-flag --only threads --cases 60 --max-objects 1000";
        assert_eq!(fuzz(plan, options), [] as [Value; 0], "{plan}");
    }
}

#[test]
fn each_generational_plan_fails_without_its_barrier() {
    for plan in sample(3, GENERATIONAL_PLANS) {
        let options = format!("{HUNT} --without weak,ephemerons,finalizers");
        assert!(!fuzz(&format!("{plan}-no-barrier"), &options).is_empty(), "{plan}");
    }
}

#[test]
fn plain_lua_shows_the_bug_by_our_script_and_by_a_finding_s() {
    let out = tempfile::tempdir().unwrap();
    let finding =
        &findings("triage cases/lua-weak-metatable.heap --collector lua-5.4.7", out.path())[0];
    let ours = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/lua_weak_metatable.lua");
    for version in OLD_LUAS {
        assert!(!plain_lua(version, &ours).status.success(), "{version}");
    }
    let written = out.path().join(finding["script"].as_str().unwrap());
    assert!((0..20).all(|_| !plain_lua("lua-5.4.7", &written).status.success()));
    for script in [ours, written] {
        let fixed = plain_lua("lua-5.4.9", &script);
        assert!(fixed.status.success(), "{fixed:?}");
    }
}

#[test]
fn plain_lua_shows_the_bugs_that_need_memory_to_fail() {
    for (name, bad) in
        [("weak_newindex", &["lua-5.4.7"][..]), ("lost_finalizer", &["lua-5.4.7", "lua-5.5.0"])]
    {
        let script = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("examples/lua_{name}.lua"));
        for version in bad.iter().chain(&NEW_LUAS) {
            let ran = plain_lua(version, &script);
            assert_eq!(
                ran.status.success(),
                !bad.contains(version),
                "{name} on {version}: {ran:?}"
            );
        }
    }
}
