//! How many heaps of up to 16 objects one core checks in a second, with every check on.
//!
//! `cargo bench --bench throughput [-- random|libfuzzer]`

use std::path::Path;
use std::process::{Command, Stdio};

const SECONDS: &str = "12";

fn main() {
    let chosen: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let mut baseline = None;
    println!(
        "{:<10} {:<10} {:<8} {:>12} {:>10}",
        "engine", "sanitizer", "subject", "heaps/s", "of first"
    );
    for (engine, sanitizer) in [("random", "none"), ("libfuzzer", "none"), ("libfuzzer", "address")]
    {
        for subject in ["jonkers", "jsw"]
            .into_iter()
            .filter(|_| chosen.is_empty() || chosen.iter().any(|name| name == engine))
        {
            let rate = rate(engine, sanitizer, subject);
            println!(
                "{engine:<10} {sanitizer:<10} {subject:<8} {rate:>12.0} {:>10.2}",
                rate / *baseline.get_or_insert(rate)
            );
        }
    }
}

fn rate(engine: &str, sanitizer: &str, subject: &str) -> f64 {
    let out = tempfile::tempdir().expect("a temporary folder can be made");
    let status = Command::new(env!("CARGO_BIN_EXE_gcdiff"))
        .args(["fuzz", "--jobs", "1", "--max-objects", "16", "--seed", "1", "--time", SECONDS])
        .args(["--engine", engine, "--sanitizer", sanitizer, "--collector", subject, "--out"])
        .arg(out.path())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .status();
    assert!(status.is_ok_and(|status| status.success()), "the campaign failed");
    let report = read_report(out.path());
    assert_eq!(report["runs"][0]["engine"], engine, "the campaign fell back to another engine");
    report["cases"]
        .as_f64()
        .zip(report["seconds"].as_f64())
        .map(|(cases, seconds)| cases / seconds)
        .expect("a report has cases and seconds")
}

fn read_report(folder: &Path) -> serde_json::Value {
    let bytes = std::fs::read(folder.join("report.json")).expect("a campaign leaves a report");
    serde_json::from_slice(&bytes).expect("the report is JSON")
}
