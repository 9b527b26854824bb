//! Running the adapters' binary.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

pub fn adapters(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_adapters"));
    command.args(arguments.split_whitespace()).current_dir(env!("CARGO_MANIFEST_DIR"));
    command
}

/// Runs a command with the report in `out`, and returns its findings.
pub fn findings(arguments: &str, out: &Path) -> Vec<Value> {
    let output = adapters(arguments).arg("--out").arg(out).output().unwrap();
    let report = std::fs::read(out.join("report.json")).unwrap_or_else(|_| panic!("{output:?}"));
    let findings =
        serde_json::from_slice::<Value>(&report).unwrap()["findings"].as_array().unwrap().clone();
    assert_eq!(output.status.code(), Some((!findings.is_empty()).into()), "{output:?}");
    findings
}

/// Runs a seeded campaign with a budget in cases, and returns its findings.
pub fn fuzz(collector: &str, arguments: &str) -> Vec<Value> {
    findings(
        &format!("fuzz --seed 1 --time 1h --collector {collector} {arguments}"),
        tempfile::tempdir().unwrap().path(),
    )
}

/// Every `step`th of a long list of hunts. `.ci/night` asks for them all.
#[allow(dead_code)]
pub fn sample<T>(step: usize, items: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
    let is_night = std::env::var_os("GCDIFF_NIGHT").is_some_and(|value| !value.is_empty());
    items.into_iter().step_by(if is_night { 1 } else { step })
}
