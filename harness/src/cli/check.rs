//! `gcdiff check`.

use std::convert::Infallible;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::console::{Meter, note, print};
use super::options::SubjectOptions;
use super::{Offer, Status};
use crate::campaign::triage::{Choice, Triage};
use crate::case::Case;
use crate::case::file::{self, CaseFile};
use crate::check::Outcome;
use crate::execute::{Execution, Mode, Orders, Replayer, Target};
use crate::files::{self, shown};
use crate::interrupt::Interrupt;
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
    #[arg(long, conflicts_with = "record")]
    debug: bool,
}

/// What came of one file, from best to worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    Passed,
    Ignored,
    Diverged,
    NotRun,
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
        let mode = if self.sanitize {
            self.subject
                .sanitized_program(&subjects, &Interrupt::default())?
                .map_or(Mode::Plain, Mode::Sanitizer)
        } else if self.fixed_addresses {
            Mode::FixedAddresses
        } else if self.dirty_malloc {
            Mode::DirtyMalloc
        } else {
            Mode::Plain
        };
        if self.debug {
            let Err(error) = self.debug(&subjects, &files, &mode);
            return Err(error);
        }
        let mut replayers: Vec<_> = subjects
            .iter()
            .map(|subject| (subject, Replayer::new(subject, mode.explaining_launch())))
            .collect();
        // Only shrinking tells the group of a failure, which --ignore may name.
        let triage = Triage {
            targets: &subjects,
            choice: Choice::Given,
            ignored: &self.subject.ignored()?,
            jobs: 1,
            timeout: self.subject.timeout(),
            shrink_time: super::triage::usual_shrink_time(&subjects),
            interrupt: &Interrupt::default(),
            sanitized: &|| None,
            advance: &|_, _| {},
        };
        let meter = Meter::new();
        let mut verdicts = Vec::new();
        let mut rounds = 0..self.repeat;
        while verdicts.iter().all(|&verdict| verdict <= Verdict::Ignored) && rounds.next().is_some()
        {
            verdicts.clear();
            for path in &files {
                meter.show(verdicts.len() as f64 / files.len() as f64, || {
                    format!("checked {} of {}", verdicts.len(), files.len())
                });
                verdicts.push(
                    check(path, &mut replayers, &self, (&triage, &mode), &meter).unwrap_or_else(
                        |error| {
                            meter.aside(|| note(format_args!("error: {error:#}")));
                            Verdict::NotRun
                        },
                    ),
                );
            }
        }
        drop(meter);
        let count = |verdict| verdicts.iter().filter(|&&other| other == verdict).count();
        let if_any = |verdict, what| match count(verdict) {
            0 => String::new(),
            count => format!(", {count} {what}"),
        };
        let names: Vec<&str> = subjects.iter().map(Target::name).collect();
        print(format_args!(
            "{} on {}: {} passed, {} diverged{}{}.",
            counted(files.len(), "case"),
            names.join(", "),
            count(Verdict::Passed),
            count(Verdict::Diverged),
            if_any(Verdict::Ignored, "ignored"),
            if_any(Verdict::NotRun, "could not be run")
        ))?;
        Ok(match verdicts.into_iter().max() {
            Some(Verdict::Passed | Verdict::Ignored) => Status::Clean,
            Some(Verdict::Diverged) => Status::Diverged,
            Some(Verdict::NotRun) | None => Status::Unusable,
        })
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

fn check(
    path: &Path,
    replayers: &mut [(&Target, Replayer)],
    Arguments { subject: options, schedules, record, .. }: &Arguments,
    (triage, mode): (&Triage, &Mode),
    meter: &Meter,
) -> Result<Verdict> {
    let is_elsewhere = |name: &String| {
        !options.names_one()
            && name.parse::<crate::Subject>().is_err()
            && replayers.iter().all(|(subject, _)| subject.name() != name)
    };
    if let Some(name) = CaseFile::recorded_subject(path).filter(is_elsewhere) {
        bail!(
            "{} was found on `{}`; name that subject with --lib, or another with --collector",
            shown(path),
            printable(&name)
        );
    }
    let file = CaseFile::load(path)?;
    let mut verdict = Verdict::Passed;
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
        let (Execution { outcome, evidence }, rescheduled) =
            replayer.run_under_schedules(&case, Orders::new(options.timeout()), 0..*schedules)?;
        if let Some((folder, (program, run))) =
            record.as_ref().zip(case.with_threads().zip(evidence.snapshots.interleaving.as_ref()))
        {
            let listed = program
                .with_switches(run.departures.iter().cloned())
                .context("it took too many switches")?;
            files::create_folder(folder)?;
            let name = Path::new(path.file_name().unwrap_or_default()).with_extension("heap");
            files::write(&folder.join(name), format!("# schedule {:016x}\n{listed}", run.hash))?;
        }
        let ran = rescheduled.as_ref().unwrap_or(&case);
        match outcome {
            Outcome::Passed => {}
            Outcome::NotRun(_) if options.may_pass_over(subject) => {}
            Outcome::NotRun(reason) => {
                _ = misfit.get_or_insert(anyhow!("{}: {reason}", shown(path)))
            }
            Outcome::Failed(divergence)
                if triage.ignores(subject, mode.clone(), &divergence, ran)? =>
            {
                verdict = verdict.max(Verdict::Ignored);
                meter.aside(|| {
                    print(format_args!(
                        "{}: ignored {}",
                        shown(path),
                        printable(&divergence.signature())
                    ))
                })?;
            }
            Outcome::Failed(divergence) => {
                verdict = Verdict::Diverged;
                let output: String = evidence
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
    misfit.map_or(Ok(verdict), Err)
}
