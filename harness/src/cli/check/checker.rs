//! Running the files that `check` is given.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Instant;

use anyhow::{Context, Result, anyhow, bail};

use super::Arguments;
use super::checked::{Checked, Failure, Verdict};
use crate::campaign::Ignored;
use crate::campaign::marks::Marks;
use crate::campaign::triage::{Choice, Triage};
use crate::case::Case;
use crate::case::file::CaseFile;
use crate::check::{Divergence, Outcome};
use crate::cli::console::{Meter, note, print};
use crate::cli::triage::usual_shrink_time;
use crate::execute::{Evidence, Execution, Mode, ModeName, Orders, Replayer, Target};
use crate::files::{self, shown};
use crate::interrupt::Interrupt;
use crate::parallel::in_parallel;
use crate::text::printable;

pub(super) struct Checker<'a> {
    arguments: &'a Arguments,
    subjects: &'a [Target],
    ignored: Ignored,
    /// That build is made when it is first needed.
    sanitized: OnceLock<Result<Mode, String>>,
}

/// One process for each subject.
struct Processes<'a> {
    mode: Mode,
    replayers: Vec<(&'a Target, Replayer<'a>)>,
}

impl<'a> Checker<'a> {
    pub(super) fn new(arguments: &'a Arguments, subjects: &'a [Target]) -> Result<Self> {
        Ok(Self {
            arguments,
            subjects,
            ignored: arguments.subject.ignored()?,
            sanitized: OnceLock::new(),
        })
    }

    pub(super) fn mode(&self, name: ModeName) -> Result<Mode> {
        let build = || {
            let program =
                self.arguments.subject.sanitized_program(self.subjects, &Interrupt::default());
            Ok(program.map_err(|error| format!("{error:#}"))?.map_or(Mode::Plain, Mode::Sanitizer))
        };
        match name {
            ModeName::Plain => Ok(Mode::Plain),
            ModeName::DirtyMalloc => Ok(Mode::DirtyMalloc),
            ModeName::FixedAddresses => Ok(Mode::FixedAddresses),
            ModeName::Sanitize => {
                self.sanitized.get_or_init(build).clone().map_err(|cause| anyhow!(cause))
            }
        }
    }

    /// Each worker takes every so many files, so that the same cases share a process in each run.
    pub(super) fn check_all(&self, mut paths: Vec<PathBuf>, mode: &Mode) -> Result<Vec<Checked>> {
        leave_out_forerunners(&mut paths);
        let Arguments { jobs, repeat, .. } = *self.arguments;
        let meter = Meter::new();
        let (done, has_failed) = (AtomicUsize::new(0), AtomicBool::new(false));
        let lane = |&first: &usize| {
            let mut processes = self.processes(mode.clone());
            let own = paths.iter().enumerate().skip(first).step_by(jobs);
            let mut cases: Vec<_> = own.map(|(index, path)| (index, Checked::new(path))).collect();
            for round in (0..repeat).take_while(|&round| round == 0 || !has_failed.load(Relaxed)) {
                for (_, checked) in cases.iter_mut().filter(|(_, checked)| !checked.is_marked) {
                    let count = done.fetch_add(1, Relaxed) % paths.len();
                    meter.show(count as f64 / paths.len() as f64, || {
                        format!("checked {count} of {}", paths.len())
                    });
                    let started = Instant::now();
                    let mut latest = Checked::new(&checked.path);
                    if let Err(error) = self.check(&mut latest, &mut processes) {
                        latest.give_up(format!("{error:#}"));
                    }
                    latest.seconds = checked.seconds + started.elapsed().as_secs_f64();
                    has_failed.fetch_or(!latest.verdict.is_clean(), Relaxed);
                    if round == 0 || latest.verdict > checked.verdict {
                        meter.aside(|| self.tell(&latest))?;
                        *checked = latest;
                    } else {
                        checked.seconds = latest.seconds;
                    }
                }
            }
            Ok(cases)
        };
        let lanes: Vec<usize> = (0..jobs.min(paths.len())).collect();
        let mut cases: Vec<_> = in_parallel(jobs, &lanes, lane)?.into_iter().flatten().collect();
        cases.sort_by_key(|&(index, _)| index);
        Ok(cases.into_iter().map(|(_, checked)| checked).collect())
    }

    fn processes(&self, mode: Mode) -> Processes<'a> {
        let start = |subject| (subject, Replayer::new(subject, mode.explaining_launch()));
        Processes { replayers: self.subjects.iter().map(start).collect(), mode }
    }

    fn tell(&self, checked: &Checked) -> Result<()> {
        let Arguments { json, verbose, .. } = *self.arguments;
        if !json {
            checked.lines(verbose).iter().try_for_each(print)?;
        }
        checked.error.iter().for_each(|cause| note(format_args!("error: {cause}")));
        Ok(())
    }

    fn check(&self, checked: &mut Checked, shared: &mut Processes) -> Result<()> {
        self.require_subject(&checked.path)?;
        let file = CaseFile::load(&checked.path)?;
        let marks = file.marks()?;
        if marks == Marks::default() {
            return self.run(&file, checked, shared, None);
        }
        // A case with marks gets processes of its own, which no other case has changed.
        checked.is_marked = true;
        let Marks { expected_failure, conditions } = marks;
        let mode = self.mode(conditions.mode).with_context(|| shown(&checked.path))?;
        let mut processes = self.processes(mode.max(shared.mode.clone()));
        let mut series =
            if conditions.has_before { CaseFile::before(&checked.path)? } else { Vec::new() };
        series.push(file);
        for file in (0..conditions.rounds.max(self.arguments.repeat)).flat_map(|_| &series) {
            self.run(file, checked, &mut processes, expected_failure.as_deref())?;
            if !checked.failures.is_empty() {
                break;
            }
        }
        if expected_failure.is_some() && checked.failures.is_empty() {
            checked.verdict = Verdict::UnexpectedPass;
        }
        Ok(())
    }

    /// A finding would pass on any other subject, which must not look like a fix.
    fn require_subject(&self, path: &Path) -> Result<()> {
        let is_elsewhere = |name: &String| {
            !self.arguments.subject.names_one()
                && name.parse::<crate::Subject>().is_err()
                && self.subjects.iter().all(|subject| subject.name() != name)
        };
        if let Some(name) = CaseFile::recorded_subject(path).filter(is_elsewhere) {
            bail!(
                "{} was found on `{}`; name that subject with --lib, or another with --collector",
                shown(path),
                printable(&name)
            );
        }
        Ok(())
    }

    /// Runs one case on each subject. The error is that of the first subject which could not run it.
    fn run(
        &self,
        file: &CaseFile,
        checked: &mut Checked,
        processes: &mut Processes,
        expected: Option<&str>,
    ) -> Result<()> {
        let Arguments { subject: options, schedules, .. } = self.arguments;
        let mut misfit = None;
        for (subject, replayer) in &mut processes.replayers {
            let case = match file.case_for(&subject.abilities) {
                Ok(case) => case,
                Err(_) if options.may_pass_over(subject) => continue,
                Err(error) => {
                    misfit.get_or_insert(error);
                    continue;
                }
            };
            let (Execution { outcome, evidence }, rescheduled) = replayer.run_under_schedules(
                &case,
                Orders::new(options.timeout()),
                0..*schedules,
            )?;
            self.record(&checked.path, &case, &evidence)?;
            match outcome {
                Outcome::Passed => {}
                Outcome::NotRun(_) if options.may_pass_over(subject) => {}
                Outcome::NotRun(reason) => {
                    _ = misfit.get_or_insert(anyhow!("{}: {reason}", shown(&checked.path)))
                }
                Outcome::Failed(divergence) => {
                    let ran = rescheduled.as_ref().unwrap_or(&case);
                    let verdict =
                        self.judge((subject, &processes.mode), (ran, &divergence), expected)?;
                    let schedule = rescheduled.and_then(|case| case.with_threads()?.seed());
                    checked.add(Failure {
                        divergence: *divergence,
                        verdict,
                        schedule,
                        output: evidence.output,
                    });
                }
            }
        }
        misfit.map_or(Ok(()), Err)
    }

    fn judge(
        &self,
        (subject, mode): (&Target, &Mode),
        (case, divergence): (&Case, &Divergence),
        expected: Option<&str>,
    ) -> Result<Verdict> {
        // Only shrinking tells the group of a failure, which a text may name.
        let is_among = |texts: &Ignored| {
            let triage = Triage {
                targets: self.subjects,
                choice: Choice::Given,
                ignored: texts,
                jobs: 1,
                timeout: self.arguments.subject.timeout(),
                shrink_time: usual_shrink_time(self.subjects),
                interrupt: &Interrupt::default(),
                sanitized: &|| None,
                advance: &|_, _| {},
            };
            triage.ignores(subject, mode.clone(), divergence, case)
        };
        let mut expectation = Ignored::default();
        expected.into_iter().for_each(|text| expectation.add(text.into()));
        Ok(if is_among(&expectation)? {
            Verdict::ExpectedFailure
        } else if is_among(&self.ignored)? {
            Verdict::Ignored
        } else {
            Verdict::Diverged
        })
    }

    fn record(&self, path: &Path, case: &Case, evidence: &Evidence) -> Result<()> {
        let run = case.with_threads().zip(evidence.snapshots.interleaving.as_ref());
        let Some((folder, (program, run))) = self.arguments.record.as_ref().zip(run) else {
            return Ok(());
        };
        let listed = program
            .with_switches(run.departures.iter().cloned())
            .context("it took too many switches")?;
        files::create_folder(folder)?;
        let name = Path::new(path.file_name().unwrap_or_default()).with_extension("heap");
        files::write(&folder.join(name), format!("# schedule {:016x}\n{listed}", run.hash))
    }
}

/// The cases in NAME.before are part of NAME.heap if that has the mark for it.
fn leave_out_forerunners(paths: &mut Vec<PathBuf>) {
    let is_owner = |path: &&PathBuf| {
        let marks = || CaseFile::load(path)?.marks();
        path.with_extension("before").is_dir()
            && marks().is_ok_and(|marks| marks.conditions.has_before)
    };
    let folders: HashSet<PathBuf> =
        paths.iter().filter(is_owner).map(|owner| owner.with_extension("before")).collect();
    paths.retain(|path| path.parent().is_none_or(|folder| !folders.contains(folder)));
}
