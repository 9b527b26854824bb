//! What gcdiff finds, and does not find, in published Rust collectors.

use std::process::Command;

use serde_json::Value;

/// Runs a seeded campaign with a budget in cases, and returns its findings.
fn fuzz(collector: &str, arguments: &str) -> Vec<Value> {
    let out = tempfile::tempdir().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_adapters"));
    command
        .args(["fuzz", "--seed", "1", "--time", "1h", "--collector", collector])
        .args(arguments.split_whitespace());
    let output = command.arg("--out").arg(out.path()).output().unwrap();
    let report: Value =
        serde_json::from_slice(&std::fs::read(out.path().join("report.json")).unwrap()).unwrap();
    let findings = report["findings"].as_array().unwrap().clone();
    assert_eq!(output.status.code(), Some((!findings.is_empty()).into()), "{output:?}");
    findings
}

#[test]
fn the_sound_collectors_raise_no_alarm() {
    for collector in ["gc-arena", "safe-gc", "gc", "dumpster", "bacon-rajan-0.4.0"] {
        assert_eq!(
            fuzz(collector, "--cases 4096 --max-depth 2000"),
            [] as [Value; 0],
            "{collector}"
        );
    }
}

#[test]
fn bacon_rajan_0_3_1_frees_a_rooted_object() {
    let findings = fuzz("bacon-rajan-0.3.1", "--cases 500");
    assert!(
        findings.iter().any(
            |finding| finding["kind"] == "freed-live" && finding["objects"].as_u64() <= Some(3)
        ),
        "{findings:?}"
    );
}

#[test]
fn gc_overflows_its_stack_on_a_deep_list() {
    assert_eq!(
        fuzz("gc", "--cases 300000 --stop-at-first --shrink-time 0.1")[0]["kind"],
        "stack-overflow"
    );
}

#[test]
fn a_write_barrier_left_out_is_found() {
    let findings = fuzz("gc-arena-no-barrier", "--cases 5000 --max-objects 16");
    assert!(
        findings.iter().any(
            |finding| finding["kind"] == "freed-live" && finding["objects"].as_u64() <= Some(3)
        ),
        "{findings:?}"
    );
}
