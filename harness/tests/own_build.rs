//! A user's crate under cargo: its guided copy, its abilities and its printed tests. They build gcdiff
//! several times, so they are ignored unless asked for.

use std::path::Path;

use crate::common::{Folder, Ran};

/// The starter, with a dependency `gc` whose feature `broken` plants `fault` in `allocate`.
fn project(fault: &str) -> Folder {
    let folder = Folder::new();
    folder.run("init rust").exits(0);
    let manifest = folder
        .read("Cargo.toml")
        .replace("[dependencies]", "[dependencies]\ngc = { path = \"gc\" }");
    folder.write("Cargo.toml", manifest + "\n[profile.dev]\ndebug = false\n");
    folder.write(
        "gc/Cargo.toml",
        "[package]\nname = \"gc\"\nedition = \"2024\"\n[features]\nspare = []\nbroken = []",
    );
    folder.write("gc/src/lib.rs", "pub const IS_BROKEN: bool = cfg!(feature = \"broken\");");
    let push = "self.objects.push(vec";
    folder
        .write("src/lib.rs", folder.read("src/lib.rs").replace(push, &format!("{fault}\n{push}")));
    std::fs::copy(
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../Cargo.lock"),
        folder.path("Cargo.lock"),
    )
    .unwrap();
    folder
}

fn cargo(folder: &Folder, arguments: &str) -> Ran {
    let built = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let mut cargo = folder.shell(&format!("cargo {arguments}"));
    Ran::of(
        cargo
            .env("CARGO_TARGET_DIR", built.join("own"))
            .env("CARGO_BUILD_BUILD_DIR", built.join("own-build")),
    )
}

const GUIDED: &str = "-- fuzz --engine libfuzzer --sanitizer none --seed 1 --cases 2000 --time 1h --stop-at-first --shrink-time 1";

#[test]
#[ignore = "builds gcdiff again"]
fn the_guided_copy_has_the_features_of_dependencies_and_the_checks_for_overflow() {
    let folder = project(
        "if gc::IS_BROKEN && len == 3 { std::hint::black_box(std::hint::black_box(255u8) + 1); }",
    );
    cargo(&folder, &format!("run {GUIDED}")).exits(0);
    cargo(&folder, &format!("run --features cli,gc/broken {GUIDED}"))
        .exits(1)
        .says("add with overflow");

    let configured = "--config profile.dev.package.gc.opt-level=1";
    let run = format!("run {configured} --features cli,gc/broken {GUIDED}");
    cargo(&folder, &run).exits(2).notes("--cargo-flags");
    cargo(&folder, &format!("{run} --cargo-flags='{configured} --features cli,gc/broken'"))
        .exits(1);
}

#[test]
#[ignore = "builds gcdiff again"]
fn printed_tests_paste_into_the_program_and_fail_until_the_fix() {
    let stale = "let stale = { let block = Box::new(0u64); &raw const *block as *mut u64 };";
    let faults = format!(
        "if gc::IS_BROKEN {{ assert!(len != 3);\n assert!(len != 4);\n if len == 2 {{ {stale} unsafe {{ stale.write_volatile(7) }} }} }}"
    );
    let folder = project(&faults);
    let main = folder.read("src/main.rs").replace("my_gc::", "heap::") + "mod heap;\n";
    folder.write("src/main.rs", &main).write("src/heap.rs", folder.read("src/lib.rs"));
    ["src/lib.rs", "tests/gc.rs"]
        .iter()
        .for_each(|file| std::fs::remove_file(folder.path(file)).unwrap());
    cargo(
        &folder,
        "run --features cli,gc/broken -- fuzz --engine random --seed 1 --cases 200 --time 1h --out out",
    )
    .exits(1);
    let tests: Vec<String> = folder
        .findings("out")
        .iter()
        .map(|finding| finding["test"].as_str().unwrap().into())
        .collect();
    assert_eq!(
        tests.iter().filter(|test| test.contains("Poison::is_installed")).count(),
        1,
        "{tests:?}"
    );
    folder.write("src/main.rs", main + &tests.concat());
    cargo(&folder, "test --features gc/broken").exits(101).says("0 passed; 3 failed");
    cargo(&folder, "test").exits(0).says("3 passed");
}
