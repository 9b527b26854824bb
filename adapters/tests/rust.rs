//! What gcdiff finds, and does not find, in published Rust collectors.

mod common;

use common::fuzz;
use serde_json::Value;

#[test]
fn the_sound_collectors_raise_no_alarm() {
    for collector in ["gc-arena", "safe-gc", "gc", "dumpster", "bacon-rajan-0.4.0"] {
        assert_eq!(
            fuzz(collector, "--cases 2048 --max-depth 2000"),
            [] as [Value; 0],
            "{collector}"
        );
    }
}

#[test]
fn bacon_rajan_0_3_1_frees_a_rooted_object() {
    let findings = fuzz("bacon-rajan-0.3.1", "--cases 500 --only heaps --shrink-time 1h");
    assert!(
        findings
            .iter()
            .any(|finding| finding["kind"] == "freed-live"
                && finding["objects"].as_u64().unwrap() <= 3),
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
    let findings = fuzz("gc-arena-no-barrier", "--cases 5000 --max-objects 16 --shrink-time 1h");
    assert!(
        findings
            .iter()
            .any(|finding| finding["kind"] == "freed-live"
                && finding["objects"].as_u64().unwrap() <= 3),
        "{findings:?}"
    );
}
