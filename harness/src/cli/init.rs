//! `gcdiff init`.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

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

const WORKFLOW: &str = ".github/workflows/gcdiff.yml";

/// What `init` writes, and what it tells the user to run.
struct Starter {
    /// The file with the collector comes first.
    sources: Vec<(&'static str, String)>,
    workflow: String,
    steps: String,
    /// What the user must do before it builds on another machine.
    advice: Option<&'static str>,
}

impl Starter {
    fn in_c(adapter: &str, build: &str, source: &OwnSource) -> Self {
        let (url, commit) = source.for_workflow().unzip();
        let advice = url.is_none().then_some(
            "The workflow installs gcdiff from the git URL in your repository's variable GCDIFF_URL, so set that.",
        );
        let prepare = include_str!("../../starter/workflow_c.yml")
            .replace("@REVISION@", commit.unwrap_or(env!("CARGO_PKG_VERSION")))
            .replace("@PIN@", &commit.map_or(String::new(), |commit| format!(" --rev {commit}")))
            .replace("@BUILD@", &build.replace('\n', "\n          "))
            .replace("@URL@", url.as_deref().unwrap_or("${{ vars.GCDIFF_URL }}"));
        let gcdiff = shell_word(&absolute_invocation());
        Self {
            sources: vec![("adapter.c", adapter.into()), ("gcdiff.h", HEADER.into())],
            workflow: workflow(&prepare, "gcdiff", " --lib adapter.so"),
            steps: format!("{build}\n{gcdiff} fuzz --lib adapter.so --time 10"),
            advice,
        }
    }

    fn in_rust(source: &OwnSource) -> Self {
        const GCDIFF: &str = "cargo run --release --features cli --";
        let sources = [
            ("src/lib.rs", include_str!("../../starter/lib.rs")),
            ("src/main.rs", include_str!("../../starter/main.rs")),
            ("tests/gc.rs", include_str!("../../starter/test.rs")),
            ("Cargo.toml", include_str!("../../starter/package.toml")),
            ("fuzz/fuzz_targets/heap.rs", include_str!("../../starter/fuzz_target.rs")),
            ("fuzz/Cargo.toml", include_str!("../../starter/fuzz_package.toml")),
        ];
        Self {
            sources: sources.map(|(name, text)| (name, text.replace("@SOURCE@", &source.dependency()))).into(),
            workflow: workflow(include_str!("../../starter/workflow_rust.yml"), GCDIFF, ""),
            steps: format!("cargo test\n{GCDIFF} fuzz --engine random --time 10"),
            advice: matches!(source, OwnSource::Folder(_)).then_some(
                "Both Cargo.toml files name gcdiff by a path on this machine. To build elsewhere, give its git URL there.",
            ),
        }
    }
}

fn workflow(prepare: &str, gcdiff: &str, subject: &str) -> String {
    include_str!("../../starter/workflow.yml")
        .replace("@GCDIFF@", gcdiff)
        .replace("@SUBJECT@", subject)
        .replace("@PREPARE@", prepare.trim_end())
}

impl Arguments {
    fn starter(&self) -> Result<Starter> {
        let source = OwnSource::find();
        Ok(match (self.language, self.threads) {
            (Language::C, false) => Starter::in_c(
                include_str!("../../starter/adapter.c"),
                "cc -g -O2 -shared -fPIC -I. adapter.c -o adapter.so",
                &source,
            ),
            (Language::C, true) => Starter::in_c(
                include_str!("../../starter/threads.c"),
                "cc -g -O2 -fPIC -fsanitize=thread -I. -c adapter.c\ncc -shared adapter.o -o adapter.so",
                &source,
            ),
            (Language::Rust, false) => Starter::in_rust(&source),
            (Language::Rust, true) => bail!(
                "--threads is only for C; in Rust, start without it, and implement `Collector::attacher`"
            ),
        })
    }

    pub(super) fn run(self) -> Result<Status> {
        let Starter { mut sources, workflow, steps, advice } = self.starter()?;
        let is_taken = |name: &str, text: &str| {
            let path = self.folder.join(name);
            path.symlink_metadata().is_ok()
                && !std::fs::read(&path).is_ok_and(|old| old == text.as_bytes())
        };
        if let Some((name, _)) = sources.iter().find(|(name, text)| is_taken(name, text)) {
            bail!("{} is there already; name a new folder", shown(&self.folder.join(name)));
        }
        let has_workflow = is_taken(WORKFLOW, &workflow);
        sources.extend((!has_workflow).then_some((WORKFLOW, workflow)));
        for (name, text) in &sources {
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
        if has_workflow {
            print(format_args!("\n{WORKFLOW} was there already, and is left as it is."))?;
        }
        advice.into_iter().try_for_each(|advice| print(format_args!("\n{advice}")))?;
        Ok(Status::Clean)
    }
}

/// How to start this program from another folder.
fn absolute_invocation() -> String {
    let typed = invocation();
    let absolute = typed.contains('/').then(|| std::path::absolute(&typed).ok()).flatten();
    absolute.map_or(typed, |path| path.to_string_lossy().into_owned())
}
