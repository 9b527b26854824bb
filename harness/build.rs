//! Builds the scheduler, and sets `cfg(asan)` under AddressSanitizer, as `cfg(sanitize)` is not stable.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

const SCHEDULER: &str = "libgcdiff_scheduler.so";

fn main() {
    println!("cargo::rustc-check-cfg=cfg(asan, fuzzing, gcdiff_guided)");
    println!("cargo::rerun-if-changed=build.rs\ncargo::rerun-if-changed=scheduler");
    if env::var("CARGO_ENCODED_RUSTFLAGS").is_ok_and(|flags| flags.contains("sanitizer=address")) {
        println!("cargo::rustc-cfg=asan");
    }
    if env::var_os("CARGO_FEATURE_CLI").is_some() {
        build_scheduler();
    }
}

/// Cargo cannot give a package a shared library to embed. None of the user's flags may reach this one, as
/// it must have no instrumentation. On another platform it is an empty file.
fn build_scheduler() {
    let from_cargo = |name| env::var_os(name).expect("cargo sets it");
    let library = PathBuf::from(from_cargo("OUT_DIR")).join(SCHEDULER);
    if from_cargo("TARGET") != "x86_64-unknown-linux-gnu" {
        return fs::write(library, []).expect("OUT_DIR can be written");
    }
    let mut rustc = Command::new(from_cargo("RUSTC"));
    rustc
        .args(["scheduler/lib.rs", "--crate-name=gcdiff_scheduler", "--crate-type=cdylib"])
        .args(["--edition=2024", "--cap-lints=allow", "--target=x86_64-unknown-linux-gnu"])
        .args(["-Copt-level=3", "-Clto", "-Ccodegen-units=1", "-Cstrip=symbols"])
        .arg(format!("-Clink-arg=-Wl,-soname,{SCHEDULER}"))
        .args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")))
        .arg("-o")
        .arg(library);
    assert!(rustc.status().is_ok_and(|status| status.success()), "{rustc:?} failed");
}
