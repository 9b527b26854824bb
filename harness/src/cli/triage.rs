//! `gcdiff triage`, which is also how every search ends.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};
use std::{fs, io};

use anyhow::{Context, Result, ensure};

use super::console::{Meter, note, print};
use super::junit::JunitFile;
use super::options::{EngineName, Jobs, SubjectOptions, duration};
use super::{Offer, Status, invocation, sanitized};
use crate::campaign::comparison::Present;
use crate::campaign::gather::Gathered;
use crate::campaign::lock;
use crate::campaign::triage::{Choice, Dismissal, Stage, Triage};
use crate::execute::{Build, Target, Threading};
use crate::files::{self, shell_word, shown};
use crate::interrupt::Interrupt;
use crate::rebuild::guided::Checkout;
use crate::report::Report;
use crate::report::junit::Suite;

const DEFAULT_PARENT: &str = "gcdiff-out";
/// After Ctrl-C the user is waiting, so each finding gets less time.
const INTERRUPTED_SHRINK_TIME: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Artifacts, cases, folders of them, or the output folders of earlier runs
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Say what is fixed and what is new since the report in this folder [default: those of the PATHs]
    #[arg(long, value_name = "DIR")]
    since: Option<PathBuf>,
    #[command(flatten)]
    pub(super) junit: JunitFile,
    #[command(flatten)]
    reporting: Reporting,
}

/// The options of every command that ends in a report.
#[derive(clap::Args)]
pub(super) struct Reporting {
    #[command(flatten)]
    pub(super) subject: SubjectOptions,
    #[command(flatten)]
    pub(super) jobs: Jobs,
    /// The folder for the report. A campaign resumes from what is there [default: a new one in gcdiff-out]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The most time spent shrinking each finding [default: 15s, or 1m with --language]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    shrink_time: Option<Duration>,
    /// Keep the cases of the findings, fixed or not, as regressions in corpus/regressions or in DIR
    #[arg(long, value_name = "DIR", num_args = 0..=1, require_equals = true)]
    keep: Option<Option<PathBuf>>,
    /// Mark the kept cases that still fail, so that `check` expects that
    #[arg(long, requires = "keep")]
    expect_fail: bool,
}

pub(super) fn usual_shrink_time(subjects: &[Target]) -> Duration {
    subjects
        .iter()
        .map(|subject| subject.properties(Threading::Single).shrink_time)
        .max()
        .unwrap_or_default()
}

impl Arguments {
    pub(super) fn run(self, offered: &Offer) -> Result<(Status, Suite)> {
        let Self { mut paths, mut reporting, since, .. } = self;
        reporting.take_folder_to_keep_in(&mut paths);
        let subjects = reporting.subject.subjects(offered)?;
        let gathered = Gathered::from_paths(&paths)?.since(since.as_deref())?;
        ensure!(
            gathered.totals.cases > 0
                || !gathered.suspects.is_empty()
                || gathered.totals.shortfall.is_some(),
            "there is nothing to triage in {}",
            paths.iter().map(|path| shown(path)).collect::<Vec<_>>().join(", ")
        );
        let choice = if reporting.subject.names_one() { Choice::Given } else { Choice::Recorded };
        reporting
            .conclude(
                gathered,
                (offered, &subjects),
                choice,
                &reporting.folder()?,
                &Interrupt::listen()?,
            )
            .map(|(status, report)| (status, report.suite("triage")))
    }
}

impl Reporting {
    /// In `--keep DIR`, the folder has been taken for a path. But in `--keep PATH`, with no other path,
    /// or where the path is a file, it is one.
    fn take_folder_to_keep_in(&mut self, paths: &mut Vec<PathBuf>) {
        let follower = std::env::args_os()
            .skip_while(|argument| argument != "--keep")
            .nth(1)
            .map(PathBuf::from);
        let is_after_a_path =
            |folder: &PathBuf| paths.first() != Some(folder) && paths.contains(folder);
        if let Some(folder) = follower.filter(|folder| is_after_a_path(folder) && !folder.is_file())
        {
            paths.retain(|path| *path != folder);
            self.keep = Some(Some(folder));
        }
    }

    /// Creates the folder for the report.
    pub(super) fn folder(&self) -> Result<PathBuf> {
        if let Some(out) = &self.out {
            return files::create_folder(out).map(|()| out.clone());
        }
        files::create_folder(Path::new(DEFAULT_PARENT))?;
        let mut number = 0;
        loop {
            number += 1;
            let folder = Path::new(DEFAULT_PARENT).join(number.to_string());
            match fs::create_dir(&folder) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                created => {
                    return created
                        .with_context(|| format!("cannot create the folder {}", shown(&folder)))
                        .map(|()| folder);
                }
            }
        }
    }

    /// Triages `gathered`, writes the report into `folder` and prints it.
    pub(super) fn conclude(
        &self,
        gathered: Gathered,
        subjects: (&Offer, &[Target]),
        choice: Choice,
        folder: &Path,
        interrupt: &Interrupt,
    ) -> Result<(Status, Report)> {
        let _lock = lock(folder)?;
        let report = self.triage(gathered, subjects, choice, folder, interrupt)?;
        Ok((self.publish(&report)?, report))
    }

    pub(super) fn triage(
        &self,
        gathered: Gathered,
        (offered, subjects): (&Offer, &[Target]),
        choice: Choice,
        folder: &Path,
        interrupt: &Interrupt,
    ) -> Result<Report> {
        let Gathered { suspects, leads, mut totals, reports, loose, was_cut_short, latest } =
            gathered;
        let started = Instant::now();
        let meter = Meter::new();
        let finished = Mutex::new([0; 2]);
        let advance = |stage: Stage, total: usize| {
            let done = finished.lock().map_or(0, |mut finished| {
                finished[stage as usize] += 1;
                finished[stage as usize]
            });
            meter.show(done as f64 / total as f64, || {
                format!(
                    "{} {done} of {total}",
                    if stage == Stage::Replaying { "replayed" } else { "shrunk" }
                )
            });
        };
        let was_guided = totals.runs.iter().any(|run| run.engine == EngineName::Libfuzzer.name());
        let has_build = match subjects.iter().all(|subject| subject.profile.is_in_checkout()) {
            true => Checkout::find().is_ok() && sanitized::is_default(subjects, offered),
            false => {
                !subjects.iter().any(|subject| subject.profile.has_c_interface())
                    && (was_guided || sanitized::is_default(subjects, offered))
            }
        };
        let sanitized = || {
            let built = meter
                .aside(|| has_build.then(|| self.subject.sanitized_program(subjects, interrupt)))?;
            built
                .inspect_err(|error| {
                    meter.aside(|| {
                        note(format_args!("Not replaying under AddressSanitizer: {error:#}."))
                    })
                })
                .ok()?
        };
        let most = if interrupt.take() { INTERRUPTED_SHRINK_TIME } else { Duration::MAX };
        let shrink_time = self.shrink_time.unwrap_or(usual_shrink_time(subjects)).min(most);
        let jobs = self.jobs.get();
        let timeout = self.subject.timeout();
        let ignored = self.subject.ignored()?;
        let triage = Triage {
            targets: subjects,
            choice,
            ignored: &ignored,
            jobs,
            timeout,
            shrink_time,
            interrupt,
            sanitized: &sanitized,
            advance: &advance,
        };
        let verdicts = triage.run(&suspects, &leads)?;

        let dismissals: HashMap<&PathBuf, &Dismissal> =
            verdicts.dismissed.iter().map(|(path, why)| (path, why)).collect();
        for path in &loose {
            match dismissals.get(path) {
                Some(Dismissal::NotReplayed(_)) => {
                    totals.add_not_run("it could not be replayed".into(), 1)
                }
                dismissal => {
                    (totals.cases, totals.failed) =
                        (totals.cases + 1, totals.failed + u64::from(dismissal.is_none()))
                }
            }
        }
        if totals.runs.is_empty() {
            totals.seconds += started.elapsed().as_secs_f64();
        }
        let recorded = suspects
            .iter()
            .filter_map(|suspect| suspect.collector.clone())
            .filter(|_| choice == Choice::Recorded);
        let mut names: Vec<String> = recorded
            .chain(
                totals
                    .runs
                    .iter()
                    .flat_map(|run| run.collectors.clone())
                    .filter(|_| choice == Choice::Recorded),
            )
            .collect();
        if names.is_empty() || suspects.iter().any(|suspect| suspect.collector.is_none()) {
            names.extend(subjects.iter().map(|subject| subject.name().to_owned()));
        }
        let mut seen = std::collections::HashSet::new();
        names.retain(|name| seen.insert(name.clone()));
        let targets = names.iter().filter_map(|name| triage.targets_for(Some(name)).ok());
        let targets: Vec<Target> = targets.flatten().collect();
        let builds: Vec<Build> =
            targets.iter().map(|target| target.build(self.subject.build.as_deref())).collect();
        let present = Present {
            verdicts: &verdicts,
            suspects: &suspects,
            targets: &targets,
            builds: &builds,
        };
        let comparison = present.compare(&reports)?;
        let check_command =
            format!("{} check{}", shell_word(&invocation()), self.subject.for_replay());
        Ok(Report {
            check_command,
            subjects: names,
            builds,
            comparison,
            latest,
            folder: folder.to_owned(),
            totals,
            verdicts,
            was_cut_short,
        })
    }

    pub(super) fn publish(&self, report: &Report) -> Result<Status> {
        // The findings are printed first, so that they are seen even if the disk is full.
        print(report)?;
        report.write()?;
        if let Some(folder) = &self.keep {
            let corpus = || Checkout::find().map_or("corpus".into(), |checkout| checkout.corpus());
            let kept = report.keep(
                &folder.clone().unwrap_or_else(|| corpus().join("regressions")),
                self.expect_fail,
            )?;
            kept.iter().try_for_each(|path| print(format_args!("Kept {}", shown(path))))?;
        }
        let unread = report.verdicts.dismissed.iter().filter_map(|(_, dismissal)| {
            if let Dismissal::NotReplayed(cause) = dismissal { Some(cause) } else { None }
        });
        Ok(
            match (
                report.verdicts.findings.is_empty(),
                unread.into_iter().next().or(report.totals.shortfall.as_ref()),
            ) {
                (false, _) => Status::Diverged,
                (true, None) => Status::Clean,
                (true, Some(cause)) => {
                    note(format_args!("error: {}", crate::text::printable(cause)));
                    Status::Unusable
                }
            },
        )
    }
}
