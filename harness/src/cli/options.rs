//! Options that several commands share.

use std::ffi::OsString;
use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::Args;

use super::Offer;
use crate::campaign::Ignored;
use crate::execute::Target;
use crate::generate::Collections;
use crate::limits;
use crate::script::Runtime;
use crate::text::printable;
use crate::worker::protocol::Timeout;

#[derive(Args)]
pub(super) struct SubjectOptions {
    /// The subject
    #[arg(long, value_name = "NAME")]
    collector: Option<String>,
    /// Test the collector in this shared library instead (see `gcdiff header`)
    #[arg(long, value_name = "PATH", conflicts_with = "collector")]
    lib: Option<PathBuf>,
    /// Write programs as scripts for the command after `--`: in go, java, javascript, lua, php, python, ruby, scheme, or as this language file says
    #[arg(long, value_name = "NAME|FILE", conflicts_with_all = ["collector", "lib"])]
    language: Option<PathBuf>,
    /// Test only the functions that this module adds to the runtime; it can be repeated
    #[arg(long, value_name = "NAME", requires = "language")]
    module: Vec<String>,
    /// The runtime, for --language. A script's path replaces {}, or comes last
    #[arg(last = true, value_name = "COMMAND", requires = "language")]
    command: Vec<OsString>,
    /// The processor time after which one call on a small heap counts as a hang [default: 1s]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    timeout: Option<Duration>,
    /// Pass over each failure whose signature, group, message or backtrace holds this text
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, value_parser = clap::builder::NonEmptyStringValueParser::new())]
    ignore: Vec<String>,
    /// A file of such texts, one on each line
    #[arg(long, value_name = "FILE")]
    ignore_file: Vec<PathBuf>,
    /// Your name for the build that is tested, such as its commit, for the report
    #[arg(long, value_name = "NAME")]
    pub(super) build: Option<String>,
    /// The features and --config with which cargo built this program, if gcdiff asks for them
    #[arg(long, value_name = "FLAGS", allow_hyphen_values = true)]
    pub(super) cargo_flags: Option<String>,
}

impl SubjectOptions {
    pub(super) fn subjects(&self, offered: &Offer) -> Result<Vec<Target>> {
        let mut subjects = match (&self.collector, &self.lib, &self.language) {
            (.., Some(language)) => {
                vec![
                    Runtime::open(
                        language,
                        &self.command,
                        &self.module,
                        self.timeout(),
                        Jobs { jobs: None }.get(),
                    )?
                    .into(),
                ]
            }
            (Some(name), ..) => vec![offered.subject(name, self.timeout())?],
            (_, Some(path), _) => vec![Target::library(path, self.timeout())?],
            _ => offered
                .names()
                .into_iter()
                .map(|name| offered.subject(name, self.timeout()))
                .collect::<Result<_>>()?,
        };
        ensure!(
            !subjects.is_empty(),
            "this program offers no subject; name one with --collector or --lib"
        );
        if let Some(cause) = subjects.iter().find_map(|subject| subject.abilities.contradiction()) {
            bail!(cause);
        }
        for hosted in subjects.iter_mut().filter_map(Target::hosted_mut) {
            hosted.cargo_flags.clone_from(&self.cargo_flags);
        }
        let overridden = subjects
            .iter()
            .take(1)
            .flat_map(Target::overridden_options)
            .map(|option| format!("overriding {option}"));
        for warning in subjects.iter().flat_map(Target::warnings).chain(overridden) {
            super::console::note(format_args!("warning: {}", printable(&warning)));
        }
        Ok(subjects)
    }

    /// A case that is too much for 32-bit cells is no error while other subjects can run it.
    pub(super) fn may_pass_over(&self, subject: &Target) -> bool {
        !self.names_one() && subject.abilities.has_small_heap()
    }

    pub(super) fn ignored(&self) -> Result<Ignored> {
        let mut ignored = Ignored::default();
        self.ignore.iter().cloned().for_each(|text| ignored.add(text));
        self.ignore_file.iter().try_for_each(|path| ignored.add_file(path))?;
        Ok(ignored)
    }

    pub(super) fn names_one(&self) -> bool {
        self.collector.is_some() || self.lib.is_some() || self.language.is_some()
    }

    /// For the commands that need more than a script can give.
    pub(super) fn refuse_language(&self, command: &str) -> Result<()> {
        ensure!(
            self.language.is_none(),
            "`{command}` cannot use --language; `fuzz`, `check` and `triage` can"
        );
        Ok(())
    }

    pub(super) fn timeout(&self) -> Timeout {
        Timeout::of(self.timeout.unwrap_or(limits::CALL_TIME))
    }

    /// The options that a replay needs besides the subject.
    pub(super) fn for_replay(&self) -> String {
        let timeout = self.timeout.map(|timeout| format!(" --timeout {}s", timeout.as_secs_f64()));
        let flags = self
            .cargo_flags
            .as_ref()
            .map(|flags| format!(" --cargo-flags={}", crate::files::shell_word(flags)));
        timeout.into_iter().chain(flags).collect()
    }
}

#[derive(Args)]
pub(super) struct Jobs {
    /// How many workers run at once [default: one for each core]
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=limits::JOBS as u64))]
    pub(super) jobs: Option<u64>,
}

impl Jobs {
    pub(super) fn get(&self) -> usize {
        self.jobs.map_or_else(
            || std::thread::available_parallelism().map_or(1, NonZero::get),
            |jobs| jobs as usize,
        )
    }
}

named_enum! {
    #[derive(clap::ValueEnum)]
    pub(super) enum EngineName {
        /// Guided by coverage; needs a C++ compiler
        Libfuzzer = "libfuzzer",
        /// Built in; the seed reproduces the cases
        Random = "random",
    }
}

named_enum! {
    #[derive(clap::ValueEnum)]
    pub(super) enum CaseKind {
        /// Snapshots in address order, for the bugs of moving
        Heaps = "heaps",
        /// Histories, for the bugs of generations, steps and weak references
        Programs = "programs",
        /// Programs with threads, for races
        Threads = "threads",
        /// Calls of a runtime's own functions, for their missing roots, barriers and references
        Builtins = "builtins",
    }
}

impl CaseKind {
    pub(super) fn others(self, subject: &Target) -> &'static str {
        match self {
            Self::Programs if subject.abilities.runs_scripts() => "builtins",
            Self::Heaps => "programs",
            Self::Programs => "heaps",
            Self::Threads => "heaps, and programs without threads",
            Self::Builtins => "programs",
        }
    }

    pub(super) fn collections(self) -> Collections {
        if self == Self::Heaps { Collections::Heaps } else { Collections::Programs }
    }
}

/// Parses `90`, `90s`, `500ms`, `5m`, `8h`, `2d` and `1h30m`.
pub(super) fn duration(text: &str) -> Result<Duration, String> {
    const LONGEST_SECONDS: f64 = 366.0 * 86400.0;
    let invalid = || "expected a time such as 90, 90s, 5m or 8h".to_owned();
    let is_numeric = |c: char| c.is_ascii_digit() || c == '.';
    let lower = text.trim().to_ascii_lowercase();
    let mut seconds = 0.0;
    let mut rest = lower.as_str();
    while !rest.is_empty() {
        let (number, tail) = rest.split_at(rest.find(|c| !is_numeric(c)).unwrap_or(rest.len()));
        let (unit, tail) = tail.split_at(tail.find(is_numeric).unwrap_or(tail.len()));
        let scale = match unit.trim() {
            "" if rest.len() == lower.len() => 1.0,
            "ms" => 0.001,
            "s" => 1.0,
            "m" | "min" => 60.0,
            "h" => 3600.0,
            "d" => 86400.0,
            _ => return Err(invalid()),
        };
        seconds += scale * number.parse::<f64>().map_err(|_| invalid())?;
        rest = tail;
    }
    if seconds > 0.0 && seconds <= LONGEST_SECONDS {
        Ok(Duration::from_secs_f64(seconds))
    } else {
        Err("the time must be more than 0 and at most a year".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_parse_as_people_write_them() {
        for (text, seconds) in [
            ("90", 90.0),
            ("90s", 90.0),
            ("5m", 300.0),
            ("8H", 28800.0),
            ("1h30m", 5400.0),
            ("0.5", 0.5),
            ("250ms", 0.25),
        ] {
            assert_eq!(duration(text), Ok(Duration::from_secs_f64(seconds)), "{text}");
        }
        for text in ["", "0", "-5", "h", "5x", "1h30", "1e99", "999999999999999999999d", "1..2"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
