//! Collectors in shared libraries, through include/gcdiff.h. Only workers load one, so what a
//! library does to memory stays in a process that is there to be lost.
#![allow(unsafe_code)]

mod adapter;
mod by_ref;
mod by_root;
mod declaration;
mod inside;
mod observer;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use adapter::{Adapter, Table};
use by_ref::ByRef;
use by_root::ByRoot;
use declaration::Declaration;

use super::{Abilities, Subject};
use crate::text::excerpt;

#[cfg(feature = "cli")]
pub(crate) const HEADER: &str = include_str!("../../../include/gcdiff.h");

struct Library {
    abilities: Abilities,
    table: Tables,
    _loaded: libloading::Library,
}

enum Tables {
    ByRef(Table<ByRef>),
    ByRoot(Table<ByRoot>),
}

static LIBRARY: OnceLock<Library> = OnceLock::new();

/// A library that has been mapped, and not yet called.
static UNCALLED: OnceLock<(PathBuf, libloading::Library)> = OnceLock::new();

fn library() -> &'static Library {
    LIBRARY.get_or_init(|| {
        let (path, _) = UNCALLED.get().expect("only this module makes a subject of the library");
        open(path).expect("another worker has opened it")
    })
}

/// For a worker that forks a process for each case. Each of those makes the first call to the library, so that
/// any threads which that starts are its own.
pub(crate) fn load_uncalled(path: &Path, abilities: Abilities) -> Result<Subject, String> {
    if UNCALLED.get().is_none() {
        _ = UNCALLED.set((path.into(), map(path)?));
    }
    Ok(Subject::declared::<Adapter<ByRoot>>(abilities))
}

/// Loads the one library that this process will test.
pub(crate) fn load(path: &Path) -> Result<Subject, String> {
    if LIBRARY.get().is_none() {
        let opened =
            open(path).map_err(|cause| format!("cannot use {}: {cause}", path.display()))?;
        LIBRARY.get_or_init(|| opened);
    }
    Ok(match library().table {
        Tables::ByRef(_) => Subject::of::<Adapter<ByRef>>(),
        Tables::ByRoot(_) => Subject::of::<Adapter<ByRoot>>(),
    })
}

fn map(path: &Path) -> Result<libloading::Library, String> {
    use libloading::os::unix::{Library as Dynamic, RTLD_GLOBAL, RTLD_NOW};
    let with_source = |error: libloading::Error| {
        std::error::Error::source(&error).map_or_else(|| error.to_string(), ToString::to_string)
    };
    if path.metadata().map_err(|error| error.to_string())?.len() == 0 {
        return Err("the file is empty".into());
    }
    // SAFETY: the user asked for this code to be run. A runtime's own plug-ins must find its symbols.
    unsafe { Dynamic::open(Some(path), RTLD_NOW | RTLD_GLOBAL) }
        .map(Into::into)
        .map_err(with_source)
}

fn open(path: &Path) -> Result<Library, String> {
    let loaded = map(path)?;
    // SAFETY: the user says that it implements gcdiff.h.
    unsafe {
        let entry =
            |name: &str| loaded.get::<unsafe extern "C" fn() -> *const Declaration>(name).ok();
        let (declaration, open): (_, unsafe fn(_) -> _) = match [by_ref::ENTRY, by_root::ENTRY]
            .map(entry)
        {
            [Some(entry), _] => (entry(), by_ref::open),
            [_, Some(entry)] => (entry(), by_root::open),
            _ => {
                return Err(
                    "it does not export the symbol gcdiff_entry, nor gcdiff_rooted_entry".into()
                );
            }
        };
        let (table, options) = open(declaration)?;
        let abilities = (*declaration).abilities(&options, name_of(path))?;
        let observe = match &table {
            Tables::ByRef(table) => table.extras.observe,
            Tables::ByRoot(table) => table.extras.observe,
        };
        if let Some(observe) = observe {
            observe(&observer::CALLBACKS);
        }
        if let Tables::ByRoot(table) = &table {
            table.inside.introduce_host();
        }
        Ok(Library { abilities, table, _loaded: loaded })
    }
}

/// What to call a library that has not said.
pub(crate) fn name_of(path: &Path) -> String {
    excerpt(&path.file_stem().unwrap_or_default().to_string_lossy(), 80)
}
