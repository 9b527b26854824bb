//! Programs that use threads in ordinary ways do under the scheduler what they do natively.

use crate::common::is_night;
use crate::common::library::{HOOKS, Library, has_clang};

const NATIVE: &str = "check native.heap --timeout 1m";
const SCHEDULED: &str = "check scheduled.heap --schedules 40";

fn built(compiler: &str, file: &str, flags: &str) -> Library {
    let library = Library::build_with(compiler, file, flags);
    library.write("native.heap", "program 1\ncollect");
    library.write("scheduled.heap", "program 2\nthread 0\ncollect");
    library
}

fn assert_all_conform(library: &Library, source: &str) {
    let names = source.lines().filter_map(|line| line.strip_prefix("PROGRAM(")?.split_once(')'));
    let ran = names.map(|(name, _)| {
        for check in [NATIVE, SCHEDULED] {
            let ran = library.run_with(name, check);
            assert_eq!(ran.status, 0, "{name}, in `{check}`: {ran:?}");
        }
    });
    assert!(ran.count() >= 5);
}

#[test]
#[ignore = "takes long"]
fn programs_in_c_conform() {
    let source = include_str!("c/conformance.c");
    assert_all_conform(&built("cc", "conformance", &format!("-mcx16 {HOOKS}")), source);
    if is_night() && has_clang() {
        assert_all_conform(&built("clang", "conformance", "-mcx16 -fsanitize=thread"), source);
    }
}

#[test]
fn programs_in_cpp_conform() {
    let flags = format!("-std=c++20 {HOOKS} -lstdc++ -lgcc_s");
    assert_all_conform(&built("c++", "conformance.cc", &flags), include_str!("c/conformance.cc"));
}

#[test]
fn what_the_scheduler_cannot_do_is_a_named_limit() {
    let library = built("cc", "conformance", &format!("-mcx16 {HOOKS}"));
    library.run_with("four_processors", SCHEDULED).exits(0);
    library.run_with("annotations", SCHEDULED).exits(0);
    library.run_with("copy_to_freed", SCHEDULED).exits(1).says("after it was freed");
    for (program, limit) in [
        ("posix_timer", "`timer_create`"),
        ("poll_with_guard", "waits for a file"),
        ("too_many_threads", "too many threads"),
    ] {
        library.run_with(program, SCHEDULED).exits(2).notes(limit).notes("limit of gcdiff");
    }
}
