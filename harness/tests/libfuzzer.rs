//! Real cargo fuzz, end to end. These tests build the fuzz targets, which takes minutes, so they are
//! ignored unless asked for.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::common::{Folder, Ran};

fn checkout() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().into()
}

fn in_checkout(folder: &Folder, arguments: &str, paths: &[&str]) -> Ran {
    Ran::of(
        folder
            .command(arguments)
            .args(paths.iter().map(|path| folder.path(path)))
            .current_dir(checkout()),
    )
}

/// Plain `cargo fuzz`, which must be on the path or in target/tools.
fn cargo_fuzz(folder: &Folder, arguments: &str) -> Ran {
    let path = format!(
        "{}:{}",
        checkout().join("target/tools/bin").display(),
        std::env::var("PATH").unwrap()
    );
    let arguments = arguments.replace("HERE", folder.path("").to_str().unwrap());
    Ran::of(
        Command::new("cargo")
            .arg("fuzz")
            .args(arguments.split_whitespace())
            .env("PATH", path)
            .env("RUSTC_BOOTSTRAP", "1")
            .current_dir(checkout()),
    )
}

#[test]
#[ignore = "builds the fuzz targets"]
fn cargo_fuzz_hits_a_fault_and_triage_makes_a_small_case_of_it() {
    let folder = Folder::new();
    folder.write("corpus/empty", "").write("artifacts/.keep", "");
    let ran = cargo_fuzz(
        &folder,
        "run jonkers HERE/corpus -- --collector=faulty:copy-downwards -seed=1 -runs=200000 -artifact_prefix=HERE/artifacts/",
    );
    ran.exits(1).notes("DEDUP_TOKEN: faulty:copy-downwards/compact/").notes("heap 1\n");
    let artifact = std::fs::read_dir(folder.path("artifacts"))
        .unwrap()
        .map(|file| file.unwrap().path())
        .max()
        .unwrap();
    let other_bug = "--collector=faulty:copy-downwards --signature=faulty:copy-downwards/mark/hang";
    cargo_fuzz(&folder, &format!("run jonkers {} -- {other_bug}", artifact.display())).exits(0);
    cargo_fuzz(&folder, &format!("fmt jonkers {}", artifact.display())).exits(0).notes("roots");

    folder.run("triage artifacts --collector faulty:copy-downwards --out out").exits(1);
    let finding = &folder.findings("out")[0];
    assert!(finding["objects"].as_u64().unwrap() <= 3, "{finding}");
    let case = format!("out/{}", finding["case"].as_str().unwrap());
    folder.run(&format!("check {case} --collector faulty:copy-downwards")).exits(1);
    folder.run(&format!("check {case}")).exits(0);
}

#[test]
#[ignore = "builds the fuzz targets"]
fn a_stray_read_shows_only_under_the_sanitizer() {
    let folder = Folder::new();
    in_checkout(
        &folder,
        "fuzz --collector faulty:read-past-free --stop-at-first --seed 1 --out",
        &["out"],
    )
    .exits(1)
    .says("--sanitize");
    assert_eq!(folder.blamed("out"), ["compact/sanitizer"]);
    in_checkout(&folder, "check --collector faulty:read-past-free", &["out/findings"]).exits(0);
    in_checkout(&folder, "check --collector faulty:read-past-free --sanitize", &["out/findings"])
        .exits(1)
        .says("use-after-poison");
}

#[test]
#[ignore = "builds the fuzz targets"]
fn a_libfuzzer_campaign_outlives_crashes_and_hangs() {
    let folder = Folder::new();
    in_checkout(&folder, "fuzz --collector faulty:pair-link-scale+split-hang+dead-tail --seed 1 --cases 1500 --time 5m --out", &["out"]).exits(1);
    assert_eq!(folder.blamed("out"), ["compact/free-pointer", "unthread/crash", "unthread/hang"]);
}
