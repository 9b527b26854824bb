//! `gcdiff init`.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};

use super::console::print;
use super::own_source::OwnSource;
use super::{Status, invocation};
use crate::files::shell_word;
use crate::files::{self, shown};
use crate::subject::library::HEADER;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The language of your collector
    language: Language,
    /// Where to write it
    #[arg(default_value = ".")]
    folder: PathBuf,
    /// In C, write a collector with threads, which uses the rooted table
    #[arg(long)]
    threads: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Language {
    C,
    Rust,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Status> {
        let source = OwnSource::find();
        let [manifest, fuzz_manifest] = [
            include_str!("../../starter/package.toml"),
            include_str!("../../starter/fuzz_package.toml"),
        ]
        .map(|text| text.replace("SOURCE", &source.dependency()));
        let fuzz =
            format!("{} fuzz --lib adapter.so --time 10", shell_word(&absolute_invocation()));
        let (sources, steps): (&[(&str, &str)], String) = match (self.language, self.threads) {
            (Language::C, false) => (
                &[("adapter.c", include_str!("../../starter/adapter.c")), ("gcdiff.h", HEADER)],
                format!("cc -g -O2 -shared -fPIC -I. adapter.c -o adapter.so\n{fuzz}"),
            ),
            (Language::C, true) => (
                &[("adapter.c", include_str!("../../starter/threads.c")), ("gcdiff.h", HEADER)],
                format!(
                    "cc -g -O2 -fPIC -fsanitize=thread -I. -c adapter.c\ncc -shared adapter.o -o adapter.so\n{fuzz}"
                ),
            ),
            (Language::Rust, true) => bail!(
                "--threads is only for C; in Rust, start without it, and implement `Collector::attacher`"
            ),
            (Language::Rust, false) => (
                &[
                    ("src/lib.rs", include_str!("../../starter/lib.rs")),
                    ("src/main.rs", include_str!("../../starter/main.rs")),
                    ("tests/gc.rs", include_str!("../../starter/test.rs")),
                    ("Cargo.toml", &manifest),
                    ("fuzz/fuzz_targets/heap.rs", include_str!("../../starter/fuzz_target.rs")),
                    ("fuzz/Cargo.toml", &fuzz_manifest),
                ],
                "cargo test\ncargo run --release -- fuzz --time 10".into(),
            ),
        };
        for (name, text) in sources {
            let path = self.folder.join(name);
            let is_harmless = path.symlink_metadata().is_err()
                || std::fs::read(&path).is_ok_and(|old| old == text.as_bytes());
            ensure!(is_harmless, "{} is there already; name a new folder", shown(&path));
        }
        for (name, text) in sources {
            let path = self.folder.join(name);
            files::create_folder(path.parent().unwrap_or(&self.folder))?;
            files::write(&path, text)?;
        }
        let names: Vec<&str> = sources.iter().map(|&(name, _)| name).collect();
        let enter = Some(&self.folder).filter(|&folder| folder != Path::new("."));
        let enter = enter.map_or(String::new(), |folder| {
            format!("cd {}\n", shell_word(&Path::new(".").join(folder).to_string_lossy()))
        });
        print(format_args!(
            "Wrote {}.\nThey hold a small collector and its adapter. Try them, then put your collector in {}:\n\n    {}",
            names.join(", "),
            names[0],
            (enter + &steps).replace('\n', "\n    ")
        ))?;
        if let (Language::Rust, OwnSource::Folder(_)) = (self.language, source) {
            print(format_args!(
                "\nBoth Cargo.toml files name gcdiff by a path on this machine. To build elsewhere, give its git URL there."
            ))?;
        }
        Ok(Status::Clean)
    }
}

/// How to start this program from another folder.
fn absolute_invocation() -> String {
    let typed = invocation();
    let absolute = typed.contains('/').then(|| std::path::absolute(&typed).ok()).flatten();
    absolute.map_or(typed, |path| path.to_string_lossy().into_owned())
}
