//! `gcdiff check`.

mod checked;
mod checker;

use std::convert::Infallible;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use checked::Summary;
use checker::Checker;

use super::console::print;
use super::junit::JunitFile;
use super::options::SubjectOptions;
use super::{Offer, Status};
use crate::case::Case;
use crate::case::file::{self, CaseFile};
use crate::check::Outcome;
use crate::execute::{Execution, Mode, ModeName, Orders, Replayer, Target};
use crate::files::shown;
use crate::limits;
use crate::report::junit::Suite;
use crate::text::printable;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Cases, fuzzer artifacts, or folders of them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    subject: SubjectOptions,
    /// Replay under AddressSanitizer, for which cargo builds the collectors again
    #[arg(long)]
    sanitize: bool,
    /// Replay with a malloc that fills its blocks, to show reads of uninitialised or freed memory (glibc)
    #[arg(long, conflicts_with = "sanitize")]
    dirty_malloc: bool,
    /// Replay with that malloc, and with the same addresses in each run
    #[arg(long, conflicts_with = "sanitize")]
    fixed_addresses: bool,
    /// Run all the cases this many times over in one process, or until one fails
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    repeat: u64,
    /// Try a program with threads that passes under this many fresh schedules
    #[arg(long, value_name = "N", default_value_t = limits::FRESH_SCHEDULES)]
    schedules: u32,
    /// Write each program with threads to this folder, with the switches that it took and a hash of its schedule
    #[arg(long, value_name = "DIR")]
    record: Option<PathBuf>,
    /// Run the cases in this very process, and abort at a failure, for `gdb --args` and the like
    #[arg(long, conflicts_with_all = ["record", "jobs", "json", "junit"])]
    debug: bool,
    /// How many workers share the cases. With one, they all run in one process, in order
    #[arg(short, long, value_name = "N", default_value_t = 1, value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..=limits::JOBS as u64))]
    jobs: usize,
    /// Also name each case that passes
    #[arg(short, long)]
    verbose: bool,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub(super) junit: JunitFile,
}

impl Arguments {
    pub(super) fn run(self, offered: &Offer) -> Result<(Status, Suite)> {
        let subjects = self.subject.subjects(offered)?;
        let files = self
            .paths
            .iter()
            .map(|path| file::list(path, |_| Ok(true)))
            .collect::<Result<Vec<_>>>()?
            .concat();
        ensure!(
            !files.is_empty(),
            "there are no cases in {}",
            self.paths.iter().map(|path| shown(path)).collect::<Vec<_>>().join(", ")
        );
        let checker = Checker::new(&self, &subjects)?;
        let mode = checker.mode(self.mode())?;
        if self.debug {
            let Err(error) = self.debug(&subjects, &files, &mode);
            return Err(error);
        }
        let builds = subjects.iter().map(|subject| subject.build(self.subject.build.as_deref()));
        let summary = Summary { builds: builds.collect(), cases: checker.check_all(files, &mode)? };
        if self.json { print(format_args!("{:#}", summary.json())) } else { print(&summary) }?;
        Ok((summary.status(), summary.suite()))
    }

    fn mode(&self) -> ModeName {
        let flags = [
            (self.sanitize, ModeName::Sanitize),
            (self.fixed_addresses, ModeName::FixedAddresses),
            (self.dirty_malloc, ModeName::DirtyMalloc),
        ];
        flags.into_iter().find(|&(is_given, _)| is_given).map_or(ModeName::Plain, |(_, mode)| mode)
    }

    fn debug(&self, subjects: &[Target], files: &[PathBuf], mode: &Mode) -> Result<Infallible> {
        let [subject] = subjects else {
            bail!("--debug runs one subject; name it with --collector or --lib")
        };
        let load =
            |path: &PathBuf| Ok(CaseFile::load(path)?.case_for(&subject.abilities)?.into_owned());
        let mut cases = files.iter().map(load).collect::<Result<Vec<Case>>>()?;
        let is_alone = cases.len() == 1 && self.repeat == 1;
        ensure!(
            is_alone || !subject.abilities.inside.is_single_use,
            "--debug has one process, in which {} can make only one heap",
            printable(subject.name())
        );
        if cases.iter().any(|case| case.with_threads().is_some()) {
            ensure!(cases.len() == 1, "--debug takes a program with threads only by itself");
            // The process has one try, so a schedule that fails is looked for first.
            let (Execution { outcome, .. }, rescheduled) = Replayer::new(subject, mode.launch())
                .run_under_schedules(
                    &cases[0],
                    Orders::new(self.subject.timeout()),
                    0..self.schedules,
                )?;
            if let Outcome::NotRun(reason) = outcome {
                bail!("{}: {reason}", shown(&files[0]));
            }
            cases = rescheduled.map_or(cases, |case| vec![case]);
        }
        subject.debug(&cases, self.repeat, mode.explaining_launch())
    }
}
