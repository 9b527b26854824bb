//! A campaign survives its subject and its surroundings.

use std::fs;
use std::process::{Child, Command, Stdio};

use crate::common::{Folder, Ran, wait_until};

const ENDLESS: &str = "fuzz --collector faulty:self-pointer --time 1h --seed 1 --out out";

/// Ends its campaign even if the test fails.
struct Running(Child);

impl Running {
    fn until_a_failure_is_saved(folder: &Folder) -> Self {
        // The tests themselves may run under `nohup`.
        let mut campaign = folder.shell(&format!("exec env --default-signal \"$0\" {ENDLESS}"));
        Self::start(folder, campaign.arg(env!("CARGO_BIN_EXE_gcdiff")))
    }

    fn start(folder: &Folder, campaign: &mut Command) -> Self {
        let running = Self(campaign.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
        wait_until(|| {
            fs::read_to_string(folder.path("out/campaign.json"))
                .is_ok_and(|journal| journal.contains("samples"))
        });
        running
    }

    fn send(&self, signal: &str) {
        Ran::of(Command::new("sh").arg("-c").arg(format!("kill -{signal} {}", self.0.id())))
            .exits(0);
    }

    fn signal(&mut self, signal: &str) -> Option<i32> {
        self.send(signal);
        self.0.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

#[test]
fn a_sound_run_reports_success_and_its_seed() {
    let folder = Folder::new();
    folder
        .run("fuzz --cases 500 --time 1h --seed 77")
        .exits(0)
        .notes("this is not a gcdiff checkout")
        .notes("seed 77")
        .says("No findings in 3,000 cases");
    let report = folder.json("gcdiff-out/1/report.json");
    assert_eq!((&report["cases"], &report["findings"]), (&3000.into(), &serde_json::json!([])));
    assert!(report["never_reached"].as_array().unwrap().contains(&"depth/2^16".into()));
}

#[test]
fn a_seed_reproduces_the_failures() {
    let folder = Folder::new();
    let findings = ["a", "b"].map(|out| {
        folder
            .run(&format!(
                "fuzz --collector faulty:empty-last -j1 --cases 500 --time 1h --seed 9 --out {out}"
            ))
            .exits(1);
        (
            folder.findings(out)[0]["count"].clone(),
            folder.json(&format!("{out}/campaign.json"))["failures"].clone(),
        )
    });
    assert_eq!(findings[0], findings[1]);
}

#[test]
fn a_crash_a_hang_a_runaway_and_a_panic_are_findings_and_the_run_goes_on() {
    let folder = Folder::new();
    let table = [
        ("pair-link-scale", "unthread/crash", "segmentation fault"),
        ("split-hang", "unthread/hang", "still running"),
        ("pair-requeued", "mark/out-of-memory", "more memory"),
        ("all-dead", "unthread/panic", "the last survivor"),
    ];
    for (fault, blamed, found) in table {
        folder.run(&format!("fuzz --collector faulty:{fault} --cases 200 --time 1h --seed 1 --timeout 0.3 --out {fault}")).exits(1).says(found);
        assert!(folder.blamed(fault).contains(&blamed.into()), "{fault}");
        assert_eq!(folder.json(&format!("{fault}/report.json"))["cases"], 200);
        let case = format!(
            "--timeout 0.3 --collector faulty:{fault} {fault}/{}",
            folder.findings(fault)[0]["case"].as_str().unwrap()
        );
        folder.run(&format!("check {case}")).exits(1).says(blamed);
        folder.run(&format!("trace {case}")).exits(1).says("before").says(blamed);
    }
}

#[test]
fn a_stack_overflow_is_named_and_a_depth_bound_looks_past_it() {
    let folder = Folder::new();
    let list: String =
        (0..200_000).map(|node| format!("n{node} = chunk n{}\n", node + 1)).collect();
    folder
        .write("deep.heap", format!("roots n0\n{list}n200000 = chunk"))
        .run("check --collector faulty:recursive deep.heap")
        .exits(1)
        .says("mark/stack-overflow");
    folder
        .run("fuzz --collector faulty:recursive --seed 1 --cases 4096 --time 1h --max-depth 1000")
        .exits(0)
        .says("depth/2^12");
}

#[test]
fn ctrl_c_and_sigterm_end_with_a_report() {
    for signal in ["INT", "TERM"] {
        let folder = Folder::new();
        assert_eq!(Running::until_a_failure_is_saved(&folder).signal(signal), Some(1));
        assert_eq!(folder.blamed("out"), ["unthread/pointer"]);
    }
}

#[test]
fn a_hangup_ends_a_piped_campaign_with_a_report_unless_it_was_ignored() {
    let folder = Folder::new();
    assert_eq!(Running::until_a_failure_is_saved(&folder).signal("HUP"), Some(1));
    assert_eq!(folder.blamed("out"), ["unthread/pointer"]);

    let folder = Folder::new();
    let mut ignoring = folder.shell(&format!("trap '' HUP; exec \"$0\" {ENDLESS}"));
    let mut running = Running::start(&folder, ignoring.arg(env!("CARGO_BIN_EXE_gcdiff")));
    running.send("HUP");
    // Two saves later it is still searching.
    for _ in 0..2 {
        let saved = folder.json("out/campaign.json")["cases"].clone();
        wait_until(|| folder.json("out/campaign.json")["cases"] != saved);
    }
    assert!(!folder.path("out/report.json").exists());
    assert_eq!(running.signal("TERM"), Some(1));
}

#[test]
#[cfg(target_os = "linux")]
fn after_a_kill_no_worker_lingers_and_the_campaign_resumes() {
    let folder = Folder::new();
    let home = folder.path(".").canonicalize().unwrap();
    let processes = || {
        fs::read_dir("/proc")
            .unwrap()
            .flatten()
            .filter(|process| {
                fs::read_link(process.path().join("cwd")).is_ok_and(|cwd| cwd == home)
            })
            .count()
    };
    let mut running = Running::until_a_failure_is_saved(&folder);
    wait_until(|| processes() > 1);
    folder.run(ENDLESS).exits(2).notes("another campaign is running");
    assert_eq!(running.signal("KILL"), None);
    wait_until(|| processes() == 0);

    // One case of another subject cannot find the bug again, so the finding is the saved one.
    let saved = folder.json("out/campaign.json")["cases"].as_u64().unwrap();
    folder.run("fuzz --collector jsw --cases 1 --out out").exits(1).notes("Resuming");
    assert_eq!(folder.blamed("out"), ["unthread/pointer"]);
    assert_eq!(folder.json("out/report.json")["cases"], saved + 1);
}

#[test]
fn a_folder_that_cannot_be_used_is_a_clear_error() {
    let folder = Folder::new();
    folder
        .write("file", "")
        .run("fuzz --out file/out")
        .exits(2)
        .notes("cannot create the folder file/out");
    folder
        .write("new/campaign.json", r#"{"version": 2}"#)
        .run("fuzz --out new")
        .exits(2)
        .notes("has version 2");
    folder.write("cut/campaign.json", "{\"vers").run("fuzz --out cut").exits(2).notes("is damaged");
    assert_eq!(folder.read("cut/campaign.json"), "{\"vers");
    if cfg!(target_os = "linux") {
        fs::create_dir(folder.path("full")).unwrap();
        std::os::unix::fs::symlink("/dev/full", folder.path("full/report.json")).unwrap();
        folder
            .run("fuzz --cases 1 --out full")
            .exits(2)
            .notes("cannot write full/report.json: No space left");
    }
}

#[test]
fn a_run_that_checked_nothing_is_no_success() {
    let folder = Folder::new();
    fs::create_dir(folder.path("empty")).unwrap();
    folder.run("fuzz --time 0.000000001").exits(2).notes("before it had checked a single case");
    folder.run("check empty").exits(2).notes("no cases");
    folder.run("triage empty").exits(2).notes("nothing to triage");
    folder.write("bad.heap", "roots x").run("triage bad.heap").exits(2).notes("bad.heap:1");
}

#[test]
fn triage_merges_the_folders_of_several_machines() {
    let folder = Folder::new();
    for (out, fault) in
        [("fleet/a", "self-pointer"), ("fleet/b", "self-pointer"), ("fleet/c", "dead-tail")]
    {
        folder
            .run(&format!(
                "fuzz --collector faulty:{fault} --cases 300 --time 1h --seed 1 --out {out}"
            ))
            .exits(1);
    }
    folder.run("triage fleet fleet/a --out merged").exits(1);
    folder.run("triage merged --out again").exits(1);
    for out in ["merged", "again"] {
        assert_eq!(folder.blamed(out), ["compact/free-pointer", "unthread/pointer"]);
        assert_eq!(folder.json(&format!("{out}/report.json"))["cases"], 900);
        let count = |out: &str| {
            folder.findings(out).iter().find(|finding| finding["phase"] == "unthread").unwrap()["count"].as_u64().unwrap()
        };
        assert_eq!(count(out), 2 * count("fleet/a"));
    }
}

/// Users keep folders like this one. If this test fails, the format needs a new version.
#[test]
fn version_1_of_a_campaign_folder_opens() {
    let folder = Folder::new();
    let journal = r#"{"version": 1, "cases": 500, "seconds": 2.5,
        "runs": [{"engine": "random", "seed": 7, "collectors": ["faulty:dead-tail"]}],
        "timeline": [{"seconds": 2.5, "cases": 500, "coverage": 30}], "reach": {"heap/full": 12},
        "failures": [{"signature": "faulty:dead-tail/compact/free-pointer", "collector": "faulty:dead-tail",
                      "count": 41, "samples": [{"file": "sample", "cells": 2}]}]}"#;
    folder
        .write("old/campaign.json", journal)
        .write("old/artifacts/sample", b"\x9fgc\x01\x03\x00\x00")
        .run("triage old --out out")
        .exits(1);
    let report = folder.json("out/report.json");
    assert_eq!(
        (&report["findings"][0]["count"], &report["seconds"], &report["reach"]["heap/full"]),
        (&41.into(), &2.5.into(), &12.into())
    );
}

#[test]
fn a_finding_replays_by_its_command_and_can_be_kept() {
    let folder = Folder::new();
    folder.write("it's $HOME.heap", "roots b\njunk = raw 1 2 3\nb = chunk 5 b");
    Ran::of(
        folder
            .command("triage --collector faulty:self-pointer --keep --out")
            .args(["it's $out", "it's $HOME.heap"]),
    )
    .exits(1)
    .says("Kept corpus/regressions/");
    let finding = &folder.findings("it's $out")[0];
    assert_eq!((&finding["objects"], &finding["path"]), (&2.into(), &"root 0 -> b[0]".into()));
    Ran::of(
        Command::new("sh")
            .arg("-c")
            .arg(finding["replay"].as_str().unwrap())
            .current_dir(folder.path(".")),
    )
    .exits(1)
    .says("the old place of b");
    folder.run("check corpus").exits(0);
    folder.run("check corpus --collector faulty:self-pointer").exits(1);
}

#[test]
fn the_summaries_that_clusterfuzzlite_saves_are_no_cases() {
    let (folder, case) =
        (Folder::new(), "roots b\njunk = chunk\nb = chunk b".parse::<gcdiff::Case>().unwrap());
    folder
        .write("artifacts/crash-1a", case.to_bytes())
        .write("artifacts/crash-1a.summary", format!("INFO: Seed: 1\n{case}"));
    for paths in ["artifacts", "artifacts/crash-1a artifacts/crash-1a.summary"] {
        folder.run(&format!("check {paths}")).exits(0).says("1 case on");
        folder
            .run(&format!("triage {paths} --collector faulty:self-pointer"))
            .exits(1)
            .says("1 finding in 1 case");
    }
}
