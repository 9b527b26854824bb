//! Building a program in which libFuzzer or the scheduler follows a collector's code: a copy of the user's
//! own, or a fuzz target of gcdiff's checkout.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fs, io};

use anyhow::{Context, Result, ensure};

use crate::interrupt::Interrupt;
use crate::worker::parent::child::Owned;

const PROFILE: &str = "gcdiff";
const COVERAGE_FLAGS: [&str; 4] = [
    "-Cpasses=sancov-module",
    "-Cllvm-args=-sanitizer-coverage-level=3",
    "-Cllvm-args=-sanitizer-coverage-inline-8bit-counters",
    "-Cllvm-args=-sanitizer-coverage-pc-table",
];
/// The calls that the linker is to send to the harness, which wants the constants in them.
const WRAPPED_HOOKS: [&str; 5] = ["const_cmp1", "const_cmp2", "const_cmp4", "const_cmp8", "switch"];

named_enum! {
    #[derive(clap::ValueEnum)]
    pub(crate) enum Sanitizer {
        Address = "address",
        None = "none",
    }
}

/// ThreadSanitizer's calls, without its runtime.
const SCHEDULING_FLAGS: [&str; 2] =
    ["-Cpasses=forceattrs tsan", "-Cllvm-args=-force-attribute=sanitize_thread"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Instrumentation {
    Coverage(Sanitizer),
    Scheduling,
}

/// What to ask of cargo.
#[derive(Clone)]
pub(crate) struct Recipe {
    /// Where cargo runs, which decides the configuration that it reads.
    pub(super) folder: PathBuf,
    /// They choose the package and its features.
    pub(super) flags: Vec<OsString>,
    pub(super) name: String,
    pub(super) is_example: bool,
    pub(super) profile: String,
    pub(super) target_folder: PathBuf,
    pub(super) followed: Followed,
}

/// Whose code guides the search. The rest runs at full speed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Followed {
    /// All but gcdiff and what it needs. The constants in its comparisons are collected too.
    User,
    /// gcdiff and its collectors.
    Checkout,
}

/// A copy of gcdiff's own source tree.
pub(crate) struct Checkout(PathBuf);

impl Checkout {
    /// The checkout that the working folder is in.
    pub(crate) fn find() -> Result<Self> {
        let is_root = |folder: &&Path| {
            fs::read_to_string(folder.join("fuzz/Cargo.toml"))
                .is_ok_and(|manifest| manifest.contains("name = \"gcdiff-fuzz\""))
        };
        let root = env::current_dir()
            .ok()
            .and_then(|here| here.ancestors().find(is_root).map(Path::to_owned));
        root.map(Self).context("this is not a gcdiff checkout")
    }

    pub(crate) fn corpus(&self) -> PathBuf {
        self.0.join("corpus")
    }

    /// As a worker, any of the fuzz targets runs any case on any of the checkout's subjects.
    pub(crate) fn recipe(self) -> Recipe {
        Recipe {
            flags: vec!["--package=gcdiff-fuzz".into()],
            name: "mutator".into(),
            is_example: false,
            profile: "release".into(),
            target_folder: self.0.join("target"),
            folder: self.0,
            followed: Followed::Checkout,
        }
    }
}

impl Recipe {
    /// Returns the path of the program. `tell` hears of the wait.
    pub(crate) fn build(
        &self,
        instrumentation: Instrumentation,
        interrupt: &Interrupt,
        tell: impl Fn(&str),
    ) -> Result<PathBuf> {
        let what = if self.followed == Followed::User { &self.name } else { "the collectors" };
        let (purpose, folder) = match instrumentation {
            Instrumentation::Coverage(sanitizer) => (
                format!(
                    "libFuzzer (sanitizer: {}). `--engine random` needs no build",
                    sanitizer.name()
                ),
                sanitizer.name(),
            ),
            Instrumentation::Scheduling => {
                ("the scheduler. `--without threads` needs no such build".into(), "threads")
            }
        };
        tell(&format!("Building {what} for {purpose}."));
        let host = host()?;
        let folder = self.target_folder.join(format!("gcdiff-{folder}"));
        // Cargo takes its flags from one of these tables, and ours must join those of the user.
        let mut table = "build";
        let mut harness = self.harness_packages(table, instrumentation)?;
        if self.followed == Followed::User
            && instrumentation != Instrumentation::Scheduling
            && !harness.iter().any(|package| package.starts_with("libfuzzer-sys@"))
        {
            table = "target.'cfg(all())'";
            harness = self.harness_packages(table, instrumentation)?;
        }
        let mut build = self.guided_cargo("build", table, instrumentation);
        let flags = match instrumentation {
            Instrumentation::Coverage(sanitizer) => self.coverage_flags(sanitizer),
            Instrumentation::Scheduling => scheduling_flags(&folder)?,
        };
        for setting in self.profile_settings(&flags, &harness) {
            build.arg("--config").arg(format!("profile.{PROFILE}.{setting}"));
        }
        build
            .args(["-Zprofile-rustflags", "--profile", PROFILE, "--target", &host])
            .args(self.target_flags())
            .arg("--target-dir")
            .arg(&folder);
        let mut child = Owned::spawn(build.stdin(Stdio::null()).stdout(io::stderr()))?;
        let status = loop {
            ensure!(!interrupt.has_come(), "interrupted");
            if let Some(status) = child.wait_at_most(Duration::from_millis(20))? {
                break status;
            }
        };
        ensure!(status.success(), "the build failed: cargo ended with {status}");
        Ok(folder
            .join(host)
            .join(PROFILE)
            .join(if self.is_example { "examples" } else { "" })
            .join(&self.name))
    }

    fn coverage_flags(&self, sanitizer: Sanitizer) -> Vec<String> {
        let mut flags = COVERAGE_FLAGS.map(String::from).to_vec();
        flags.extend((sanitizer == Sanitizer::Address).then(|| "-Zsanitizer=address".into()));
        if self.followed == Followed::User {
            flags.push("-Cllvm-args=-sanitizer-coverage-trace-compares".into());
            flags.extend(
                WRAPPED_HOOKS
                    .map(|hook| format!("-Clink-arg=-Wl,--wrap=__sanitizer_cov_trace_{hook}")),
            );
        }
        flags
    }

    /// The profile is the program's own, so it has the same checks for overflow.
    fn profile_settings(&self, flags: &[String], harness: &[String]) -> Vec<String> {
        let mut settings = vec![format!("inherits='{}'", self.profile)];
        settings
            .extend((self.followed == Followed::Checkout).then(|| "overflow-checks=true".into()));
        settings.push(format!("rustflags={flags:?}"));
        // The counters of one crate must lie in one object file.
        let fixed = [
            "build-override.rustflags=[]",
            "opt-level=3",
            "codegen-units=1",
            "incremental=false",
            "debug='limited'",
            "debug-assertions=true",
            "strip=false",
            "lto='off'",
            "panic='unwind'",
        ];
        settings.extend(fixed.map(String::from));
        let plain = [
            "rustflags=[]",
            "codegen-units=16",
            "opt-level=2",
            "debug=false",
            "debug-assertions=false",
            "overflow-checks=false",
        ];
        let is_followed = |package: &&String| {
            self.followed == Followed::Checkout
                && ["gcdiff@", "jonkers@"].iter().any(|name| package.starts_with(name))
        };
        for package in harness.iter().filter(|package| !is_followed(package)) {
            settings.extend(plain.map(|setting| format!("package.'{package}'.{setting}")));
        }
        settings
    }

    /// gcdiff and what it needs, as `name@version`. Macros and build scripts are left out.
    fn harness_packages(
        &self,
        table: &str,
        instrumentation: Instrumentation,
    ) -> Result<Vec<String>> {
        let edges =
            if self.is_example { "normal,dev,no-proc-macro" } else { "normal,no-proc-macro" };
        let mut tree = self.guided_cargo("tree", table, instrumentation);
        let output = tree
            .args(["--edges", edges, "--prefix", "depth", "--no-dedupe", "--color", "never"])
            .output()
            .context("cannot run cargo")?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
        let mut packages = std::collections::BTreeSet::new();
        let mut harness_depth = None;
        for line in String::from_utf8_lossy(&output.stdout).lines() {
            let (depth, rest) =
                line.split_at(line.find(|c: char| !c.is_ascii_digit()).unwrap_or(0));
            let (Ok(depth), [name, version, ..]) =
                (depth.parse::<usize>(), &rest.split(' ').collect::<Vec<_>>()[..])
            else {
                continue;
            };
            harness_depth =
                harness_depth.filter(|&top| depth > top).or((*name == "gcdiff").then_some(depth));
            packages.extend(
                harness_depth.map(|_| format!("{name}@{}", version.trim_start_matches('v'))),
            );
        }
        Ok(Vec::from_iter(packages))
    }

    pub(super) fn target_flags(&self) -> [&str; 2] {
        [if self.is_example { "--example" } else { "--bin" }, &self.name]
    }

    pub(super) fn cargo(&self, subcommand: &str) -> Command {
        let mut cargo = cargo(subcommand, &self.folder);
        cargo.args(&self.flags);
        cargo
    }

    fn guided_cargo(
        &self,
        subcommand: &str,
        table: &str,
        instrumentation: Instrumentation,
    ) -> Command {
        let ours: &[&str] = match instrumentation {
            Instrumentation::Coverage(Sanitizer::Address) => &["--cfg=gcdiff_guided", "--cfg=asan"],
            Instrumentation::Coverage(Sanitizer::None) => &["--cfg=gcdiff_guided"],
            Instrumentation::Scheduling => &[],
        };
        let mut cargo = self.cargo(subcommand);
        // Sanitizers are behind an unstable flag, which this lets a stable compiler accept.
        cargo
            .env("RUSTC_BOOTSTRAP", "1")
            .arg("--config")
            .arg(format!("{table}.rustflags={ours:?}"));
        for (variable, separator) in [("CARGO_ENCODED_RUSTFLAGS", "\x1f"), ("RUSTFLAGS", " ")] {
            if let Ok(theirs) = env::var(variable) {
                let flags: Vec<&str> = [theirs.as_str()]
                    .into_iter()
                    .filter(|flags| !flags.is_empty())
                    .chain(ours.iter().copied())
                    .collect();
                cargo.env(variable, flags.join(separator));
            }
        }
        cargo
    }
}

/// The program links to a copy of the scheduler in `folder`. The one that its worker preloads has the same
/// name, and takes that one's place.
fn scheduling_flags(folder: &Path) -> Result<Vec<String>> {
    let library = folder.join("libgcdiff_scheduler.so");
    crate::files::create_folder(folder)?;
    crate::files::write(&library, crate::worker::parent::SCHEDULER)?;
    let link = format!("-Clink-arg={}", library.display());
    Ok(SCHEDULING_FLAGS.map(String::from).into_iter().chain([link]).collect())
}

/// What `cargo run` has added to the environment would make some build scripts run again.
pub(super) fn cargo(subcommand: &str, folder: &Path) -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    for (name, _) in env::vars_os() {
        if ["CARGO_PKG_", "CARGO_MANIFEST_", "OUT_DIR"]
            .iter()
            .any(|start| name.as_encoded_bytes().starts_with(start.as_bytes()))
        {
            cargo.env_remove(name);
        }
    }
    cargo.arg(subcommand).current_dir(folder);
    cargo
}

pub(super) fn host() -> Result<String> {
    let output = Command::new("rustc")
        .args(["--print", "host-tuple"])
        .output()
        .context("cannot run rustc")?;
    ensure!(output.status.success(), "rustc does not name its host");
    Ok(String::from_utf8_lossy(&output.stdout).trim().into())
}
