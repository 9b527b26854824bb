//! What a finding gives its reader to take away: a short C program, and names that tell objects apart.

use crate::common::library::Library;

#[test]
#[ignore = "it shrinks and compiles many cases"]
fn a_reproducer_of_five_statements_has_at_most_40_lines() {
    let mut short = 0;
    for (name, faults) in [
        ("sticky", "holder_born_white finalizer_rearmed old_weak_skipped link_forgotten"),
        ("rooted", "holder_born_white finalizer_rearmed"),
        ("sliding", "last_slot self_pointer dead_tail"),
    ] {
        let library = Library::build(name, "");
        for fault in faults.split(' ') {
            let finding = library.hunt(fault, "--only programs");
            library.assert_reproducer_tells(fault, &finding);
            let source =
                library.read(&format!("found/{fault}/{}", finding["reproducer"].as_str().unwrap()));
            if finding["statements"].as_u64().unwrap() <= 5 {
                assert!(source.lines().count() <= 40, "{source}");
                short += 1;
            }
        }
    }
    assert!(short >= 5);
}

#[test]
#[ignore = "it shrinks and compiles many cases"]
fn a_loop_stays_a_loop() {
    let library = Library::build("troubled", "");
    library.write("chain.heap", "program 1\nrepeat 300000\n  a = chunk a\nend");
    library
        .run_with("recursive", "triage chain.heap --shrink-time 0.1 --out found/recursive")
        .exits(1);
    let finding = &library.findings("found/recursive")[0];
    let source =
        library.read(&format!("found/recursive/{}", finding["reproducer"].as_str().unwrap()));
    assert!(source.lines().count() <= 45 && source.contains("for (int64_t i"), "{source}");
    library.assert_reproducer_tells("recursive", finding);
}

#[test]
fn objects_from_different_turns_have_different_names() {
    let case = "program 1\nrepeat 3\n  a = chunk 0 0 a\nend".parse().unwrap();
    let failure = "faulty:last-slot".parse::<gcdiff::Subject>().unwrap().check(&case).unwrap_err();
    assert!(failure.to_string().contains("a#3[2] -> a#2"), "{failure}");
}
