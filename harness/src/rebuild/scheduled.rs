//! The copy of a user's Rust program whose atomic operations call the scheduler.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Result, ensure};
use object::{Object, ObjectSymbol};

use super::guided::Instrumentation;
use super::own::own_recipe;
use crate::interrupt::Interrupt;

/// The program, which is built when it is first wanted, or why there is none. `flags` are the user's word on
/// how this one was built.
pub(crate) fn own(flags: Option<&str>) -> Result<&'static Path, &'static str> {
    static BUILT: OnceLock<Result<PathBuf, String>> = OnceLock::new();
    let built = BUILT.get_or_init(|| {
        let built = build(flags).map_err(|error| format!("{error:#}"));
        built.inspect_err(|cause| {
            eprintln!("Threads will switch only at locks and between statements: {cause}.")
        })
    });
    built.as_deref().map_err(String::as_str)
}

fn build(flags: Option<&str>) -> Result<PathBuf> {
    let tell = |news: &str| eprintln!("{news}");
    let program =
        own_recipe(flags)?.build(Instrumentation::Scheduling, &Interrupt::default(), tell)?;
    // The names of LLVM's passes are no stable interface.
    let bytes = std::fs::read(&program)?;
    let has_hooks = object::File::parse(&*bytes)?
        .dynamic_symbols()
        .any(|symbol| symbol.name().is_ok_and(|name| name.starts_with("__tsan_")));
    ensure!(has_hooks, "this compiler put no hooks in the program");
    Ok(program)
}
