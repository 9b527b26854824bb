//! `gcdiff check`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};

use super::console::{Meter, note, print};
use super::options::SubjectOptions;
use super::{Offer, Status};
use crate::campaign::{Aid, Ignored, Interrupt, RemoteSubject, Replayer};
use crate::case::file::{self, CaseFile};
use crate::check::Failure;
use crate::files::{self, shown};
use crate::limits;
use crate::text::{counted, printable};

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
    /// Run all the cases this many times over in one process, or until one fails
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    repeat: u64,
    /// Try a program with threads that passes under this many fresh schedules
    #[arg(long, value_name = "N", default_value_t = limits::FRESH_SCHEDULES)]
    schedules: u32,
    /// Write each program with threads to this folder, with the switches that it took and a hash of its schedule
    #[arg(long, value_name = "DIR")]
    record: Option<PathBuf>,
}

impl Arguments {
    pub(super) fn run(self, offered: &Offer) -> Result<Status> {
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
        let aid = if self.sanitize {
            self.subject
                .sanitized_program(&subjects, &Interrupt::default())?
                .map_or(Aid::Nothing, Aid::Sanitizer)
        } else if self.dirty_malloc {
            Aid::DirtyMalloc
        } else {
            Aid::Nothing
        };
        let mut replayers: Vec<_> = subjects
            .iter()
            .map(|subject| (subject, Replayer::new(subject, aid.explaining_launch())))
            .collect();
        let ignored = self.subject.ignored()?;
        let meter = Meter::new();
        let mut statuses = Vec::new();
        let mut rounds = 0..self.repeat;
        while statuses.iter().all(|&status| status == Status::Clean) && rounds.next().is_some() {
            statuses.clear();
            for path in &files {
                meter.show(statuses.len() as f64 / files.len() as f64, || {
                    format!("checked {} of {}", statuses.len(), files.len())
                });
                statuses.push(check(path, &mut replayers, &self, &ignored, &meter).unwrap_or_else(
                    |error| {
                        meter.aside(|| note(format_args!("error: {error:#}")));
                        Status::Unusable
                    },
                ));
            }
        }
        drop(meter);
        let count = |status| statuses.iter().filter(|&&other| other == status).count();
        let names: Vec<&str> = subjects.iter().map(RemoteSubject::name).collect();
        let unusable = Some(count(Status::Unusable))
            .filter(|&count| count > 0)
            .map_or(String::new(), |count| format!(", {count} could not be run"));
        print(format_args!(
            "{} on {}: {} passed, {} diverged{unusable}.",
            counted(files.len(), "case"),
            names.join(", "),
            count(Status::Clean),
            count(Status::Diverged)
        ))?;
        Ok(statuses.into_iter().max().unwrap_or(Status::Unusable))
    }
}

fn check(
    path: &Path,
    replayers: &mut [(&RemoteSubject, Replayer)],
    Arguments { subject: options, schedules, record, .. }: &Arguments,
    ignored: &Ignored,
    meter: &Meter,
) -> Result<Status> {
    let is_elsewhere = |name: &String| {
        !options.names_one()
            && name.parse::<crate::Subject>().is_err()
            && replayers.iter().all(|(subject, _)| subject.name() != name)
    };
    if let Some(name) = CaseFile::recorded_subject(path).filter(is_elsewhere) {
        anyhow::bail!(
            "{} was found on `{}`; name that subject with --lib, or another with --collector",
            shown(path),
            printable(&name)
        );
    }
    let file = CaseFile::load(path)?;
    let mut status = Status::Clean;
    let mut misfit = None;
    for (subject, replayer) in replayers {
        let case = match file.case_for(&subject.abilities) {
            Ok(case) => case,
            Err(_) if options.may_pass_over(subject) => continue,
            Err(error) => {
                misfit.get_or_insert(error);
                continue;
            }
        };
        let (replay, rescheduled) =
            replayer.run_under_schedules(&case, options.timeout(), *schedules)?;
        if let Some((folder, (program, run))) =
            record.as_ref().zip(case.with_threads().zip(replay.snapshots.interleaving.as_ref()))
        {
            let listed = program
                .with_switches(run.departures.iter().cloned())
                .context("it took too many switches")?;
            files::create_folder(folder)?;
            let name = Path::new(path.file_name().unwrap_or_default()).with_extension("heap");
            files::write(&folder.join(name), format!("# schedule {:016x}\n{listed}", run.hash))?;
        }
        match replay.outcome {
            Ok(()) => {}
            Err(Failure::Unfit(_)) if options.may_pass_over(subject) => {}
            Err(Failure::Unfit(cause)) => {
                _ = misfit.get_or_insert(anyhow!("{}: {cause}", shown(path)))
            }
            Err(Failure::Diverged(divergence)) if ignored.covers(&divergence) => {
                meter.aside(|| {
                    print(format_args!(
                        "{}: ignored {}",
                        shown(path),
                        printable(&divergence.signature())
                    ))
                })?;
            }
            Err(Failure::Diverged(divergence)) => {
                status = Status::Diverged;
                let output: String = replay
                    .output
                    .lines()
                    .map(|line| format!("\n  | {}", printable(line)))
                    .collect();
                let seed = rescheduled.as_ref().and_then(|case| case.with_threads()?.seed());
                let schedule = seed.map_or(String::new(), |seed| {
                    format!("\n  schedule  it passes as it is, and fails with `schedule {seed}`")
                });
                meter.aside(|| {
                    print(format_args!("{}: {divergence}{schedule}{output}\n", shown(path)))
                })?;
            }
        }
    }
    misfit.map_or(Ok(status), Err)
}
