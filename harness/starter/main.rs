//! The whole gcdiff command line, on this crate's collector: `cargo run --release --features cli -- fuzz`.

#[global_allocator]
static POISON: gcdiff::Poison = gcdiff::Poison;

#[cfg(feature = "cli")]
fn main() -> std::process::ExitCode {
    gcdiff::cli::main(&[gcdiff::Subject::of::<my_gc::Heap>()])
}

/// A `cargo run` that lacks the feature starts again with it.
#[cfg(not(feature = "cli"))]
fn main() -> std::io::Result<()> {
    use std::os::unix::process::CommandExt;
    eprintln!(
        "Starting again with `--features cli` alone. Give that yourself if you need other flags of cargo."
    );
    let profile = if cfg!(debug_assertions) { "dev" } else { "release" };
    Err(std::process::Command::new(env!("CARGO"))
        .args(["run", "--manifest-path", env!("CARGO_MANIFEST_PATH"), "--profile", profile])
        .args(["--features", "cli", "--"])
        .args(std::env::args_os().skip(1))
        .exec())
}
