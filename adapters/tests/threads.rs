//! Races in a Rust subject. gcdiff builds a second copy of the adapters for this, which takes minutes.

mod common;

use common::{adapters, fuzz};

#[test]
#[ignore = "builds the adapters again"]
fn dumpster_s_races_are_found_and_their_cases_fail_as_they_are() {
    let findings =
        fuzz("dumpster-threads", "--cargo-flags= --only threads --cases 500 --shrink-time 2");
    assert!(findings.iter().any(|finding| finding["kind"] == "leak"), "{findings:?}");
    for (case, failure) in [("lost-object", "threads/leak"), ("double-drop", "after it was freed")]
    {
        let options = "--cargo-flags= --collector dumpster-threads --schedules 0";
        let check =
            adapters(&format!("check cases/dumpster-{case}.heap {options}")).output().unwrap();
        assert!(String::from_utf8_lossy(&check.stdout).contains(failure), "{check:?}");
    }
}
