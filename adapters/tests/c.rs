//! The collectors in c/, built as their comments say.

use std::io::Write;
use std::path::Path;
use std::process::Command;

/// Returns whether it could be built.
fn passes_if_built(name: &str, libraries: &[&str], cases: u64, options: &str) -> bool {
    let (here, folder) = (Path::new(env!("CARGO_MANIFEST_DIR")), tempfile::tempdir().unwrap());
    let mut compile = Command::new("cc");
    compile
        .args(["-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-o", "subject.so", "-I"])
        .arg(here.join("../harness/include"));
    if !compile
        .arg(here.join(format!("c/{name}.c")))
        .args(libraries)
        .current_dir(&folder)
        .status()
        .unwrap()
        .success()
    {
        return false;
    }
    let mut fuzz = Command::new(env!("CARGO_BIN_EXE_adapters"));
    let output = fuzz
        .args(
            format!("fuzz --lib subject.so --seed 1 --time 1h --cases {cases} {options}")
                .split_whitespace(),
        )
        .current_dir(&folder)
        .output()
        .unwrap();
    assert!(
        String::from_utf8_lossy(&output.stdout)
            .replace(',', "")
            .contains(&format!("No findings in {cases} cases")),
        "{output:?}"
    );
    true
}

#[test]
fn the_tutorial_raises_no_alarm() {
    assert!(passes_if_built("semispace", &[], 3072, ""));
}

#[test]
fn boehm_raises_no_alarm() {
    let has_header = Command::new("cc")
        .args(["-E", "-include", "gc.h", "-x", "c", "/dev/null"])
        .output()
        .unwrap()
        .status
        .success();
    if has_header || std::env::var_os("GCDIFF_SKIP_NOTHING").is_some() {
        assert!(passes_if_built("boehm", &["-lgc"], 3072, ""));
        return assert!(passes_if_built("boehm_threads", &["-lgc"], 100, "--only threads"));
    }
    // Past the test runner's capture, so that it is seen.
    _ = std::io::stderr().write_all(b"skipped Boehm, as libgc-dev is not installed\n");
}
