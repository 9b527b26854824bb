//! Trying each part of a language file before a search, as a mistake there would look like a finding.
//!
//! A runtime may not know a part, which is then left out. Or it may know the part and get it wrong, which is a
//! finding. A crash is always the second. For any other failure, the same program with no pauses tells which.

mod exit;
mod probes;
mod programs;

use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
pub(super) use programs::program;
use programs::{FEWEST_FIELDS, Round, Trial};

use super::runtime::{Conditions, Failed, Runtime, ScriptEnd};
use super::source::{Function, joined};
use super::verdict::{CHECKS, Stage};
use super::vocabulary::Part;
use super::writer::Pausing;
use crate::case::program::Program;
use crate::check::{Cause, Violation};
use crate::files::shown;
use crate::parallel::in_parallel;
use crate::text::{counted, excerpt};
use crate::worker::protocol::Timeout;

/// The trials that share a process, until one of them fails.
const BATCH: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Symptom {
    /// A signal, a sanitizer's report, or the runtime's own report of a leak.
    Crash,
    Hang,
    WrongValue,
    /// An error of the language, such as a call of a function that is not there.
    Error,
}

impl Symptom {
    fn of(Failed { divergence, .. }: &Failed) -> Self {
        match divergence.cause {
            _ if divergence.kind == Violation::Leak && divergence.origin.is_some() => Self::Crash,
            _ if CHECKS.contains(&divergence.kind) => Self::WrongValue,
            Cause::ScriptError => Self::Error,
            cause if cause.is_overdue() => Self::Hang,
            _ => Self::Crash,
        }
    }
}

/// What a trial that failed, or a probe, has shown.
enum Lesson {
    /// The runtime does not know the part. The text says how that showed.
    Lacks(Part, String),
    /// It knows this style only up to this many fields.
    Limits(String, usize, String),
    /// These parts pass their trials and do nothing. The text is for "Not tested".
    Idle(Vec<Part>, String),
    /// It gets this program wrong.
    Fails(Program, Box<Failed>),
}

impl Part {
    /// Whether the part is itself a way to collect, so that no program has it and lacks pauses.
    fn is_pause(&self) -> bool {
        !matches!(
            self,
            Self::Style(_)
                | Self::Copy(_)
                | Self::Finalize(_)
                | Self::OnDeath(_)
                | Self::FormAction { .. }
        )
    }

    /// Whether it changes a whole process, or may fail after its own program has ended.
    fn needs_own_process(&self) -> bool {
        matches!(self, Self::Setting(_) | Self::Choice(..) | Self::Raise)
    }

    /// Whether some of its code runs only once an object has died, so that only a pause shows a mistake in it.
    fn sees_deaths(&self) -> bool {
        matches!(self, Self::Finalize(_) | Self::OnDeath(_))
            || matches!(self, Self::Style(name) if name.starts_with('['))
    }
}

fn complaint(failed: &Failed) -> String {
    match (Symptom::of(failed), &failed.divergence.statement) {
        (Symptom::WrongValue, Some(statement)) => format!("a wrong value at statement {statement}"),
        _ => excerpt(&failed.divergence.found, 200),
    }
}

struct Trials<'a> {
    runtime: &'a Runtime,
    timeout: Timeout,
    /// [`Pausing::Never`] on a runtime that any collection brings down.
    pausing: Pausing,
}

impl Trials<'_> {
    fn run(&self, first: &Program, functions: &[Function]) -> Result<Option<Box<Failed>>> {
        let run = || self.runtime.run(first, functions, Conditions::plain(self.timeout));
        Ok(match run()? {
            ScriptEnd::Failed(failed) if failed.divergence.cause == Cause::Killed => {
                run()?.failure()
            }
            end => end.failure(),
        })
    }

    fn run_alone(&self, program: &Program, pausing: Pausing) -> Result<Option<Box<Failed>>> {
        let function = self.runtime.function(program, &[], pausing).map_err(anyhow::Error::msg)?;
        self.run(program, &[function])
    }

    fn run_together(&self, trials: &[Trial]) -> Result<Option<Box<Failed>>> {
        let Runtime { language, .. } = self.runtime;
        let mut functions = Vec::new();
        for Trial { part, program, .. } in trials {
            let mut function = self
                .runtime
                .function(program, &functions, self.pausing)
                .map_err(anyhow::Error::msg)?;
            // These come in no small program of their own.
            let code = match part {
                Part::Before => language.pauses.before.as_ref(),
                Part::Off => language.pauses.off.as_ref(),
                Part::Reset => language.pauses.reset.as_ref(),
                _ => None,
            };
            code.into_iter()
                .for_each(|code| function.add_line(&language.syntax.statement(code, &[])));
            functions.push(function);
        }
        self.run(&trials[0].program, &functions)
    }

    /// Halves a batch until each part that fails is alone.
    fn sift(&self, trials: &[Trial]) -> Result<Vec<Lesson>> {
        let Some(failed) = self.run_together(trials)? else { return Ok(Vec::new()) };
        if let [trial] = trials {
            return self.explain(trial, failed);
        }
        let (first, second) = trials.split_at(trials.len() / 2);
        let mut lessons = self.sift(first)?;
        lessons.extend(self.sift(second)?);
        // An error of a batch alone may be a limit on the size of a script.
        if lessons.is_empty() && Symptom::of(&failed) != Symptom::Error {
            let last =
                if let Stage::Program(place) = failed.stage { place } else { trials.len() - 1 };
            let ran: Vec<&Program> = trials[..=last].iter().map(|trial| &trial.program).collect();
            let case = joined(&ran).unwrap_or_else(|| trials[last].program.clone());
            lessons.push(Lesson::Fails(case, failed));
        }
        Ok(lessons)
    }

    /// For a trial that has failed alone.
    fn explain(&self, trial: &Trial, failed: Box<Failed>) -> Result<Vec<Lesson>> {
        let Trial { part, program, .. } = trial;
        let lacks = |how: &str, failed: &Failed| {
            Ok(vec![Lesson::Lacks(part.clone(), format!("{how}: {}", complaint(failed)))])
        };
        let is_finding = match Symptom::of(&failed) {
            Symptom::Crash => true,
            Symptom::Error if part.is_pause() => return lacks("", &failed),
            _ if part.is_pause() => true,
            // A finalizer needs no pause to run: a count may fall to 0, or the runtime may end.
            Symptom::WrongValue if matches!(part, Part::OnDeath(_)) => true,
            symptom => match self.run_alone(program, Pausing::Never)? {
                Some(unpaused) => return self.shorten(trial, &unpaused),
                None if symptom != Symptom::Error => true,
                None if part.sees_deaths() => return lacks(", once an object had died", &failed),
                None => self.run_alone(program, Pausing::BetweenStatements)?.is_some(),
            },
        };
        match is_finding {
            true => Ok(vec![Lesson::Fails(program.clone(), failed)]),
            false => lacks(", with code in its `{{pause}}`", &failed),
        }
    }

    /// For a trial that fails with no pauses too. A runtime may still have the form with fewer fields.
    fn shorten(&self, trial: &Trial, failed: &Failed) -> Result<Vec<Lesson>> {
        let lacks =
            Lesson::Lacks(trial.part.clone(), format!(", with no pause: {}", complaint(failed)));
        let Some(style) = trial.sized else { return Ok(vec![lacks]) };
        let Runtime { language, vocabulary, .. } = self.runtime;
        let with = |len| language.exercise(vocabulary, style, len);
        let passes =
            |len| self.run_alone(&with(len), Pausing::Never).map(|failed| failed.is_none());
        if !passes(FEWEST_FIELDS)? {
            return Ok(vec![lacks]);
        }
        let (mut passing, mut failing) = (FEWEST_FIELDS, style.form.most_fields());
        while passing + 1 < failing {
            let middle = passing.midpoint(failing);
            *(if passes(middle)? { &mut passing } else { &mut failing }) = middle;
        }
        let mut lessons =
            self.sift(&[Trial { program: with(passing), sized: None, ..trial.clone() }])?;
        lessons.push(Lesson::Limits(style.name(), passing, complaint(failed)));
        Ok(lessons)
    }

    /// The error for a runtime that cannot run the script which all others build on. It keeps that script.
    fn refusal(&self, what: &str, failed: &Failed) -> Result<anyhow::Error> {
        let language = &self.runtime.language;
        let suffix = format!(".{}", language.extension);
        let file = tempfile::Builder::new().prefix("gcdiff-first-").suffix(&suffix).tempfile();
        let (_, path) = file.context("cannot create a temporary file")?.keep()?;
        crate::files::write(&path, &failed.script)?;
        let advice = match Symptom::of(failed) {
            Symptom::Hang => "\nIf the runtime is slow to start, raise --timeout.",
            _ => "",
        };
        let output: String = failed
            .output
            .lines()
            .take(20)
            .map(|line| format!("\n  | {}", excerpt(line, 200)))
            .collect();
        Ok(anyhow::anyhow!(
            "the command cannot run {what} in `{}`: {}{output}\nThe script is {}{advice}",
            language.name,
            complaint(failed),
            shown(&path)
        ))
    }

    /// Returns the failure of a runtime that runs scripts, but not through a collection.
    fn try_plain(&self) -> Result<Option<Lesson>> {
        let plain = programs::plain();
        let Some(failed) = self.run_alone(&plain, Pausing::Anywhere)? else { return Ok(None) };
        if let Some(failed) = self.run_alone(&plain, Pausing::Never)? {
            bail!(self.refusal("a first, plain script", &failed)?);
        }
        if Symptom::of(&failed) == Symptom::Error {
            bail!(self.refusal("`pauses.collect`, in a first, plain script,", &failed)?);
        }
        Ok(Some(Lesson::Fails(plain, failed)))
    }

    fn try_check_that_fails(&self) -> Result<()> {
        let plain = programs::plain();
        let mut wrong =
            self.runtime.function(&plain, &[], Pausing::Never).map_err(anyhow::Error::msg)?;
        wrong.add_check_that_fails(&self.runtime.language);
        ensure!(
            self.run(&plain, &[wrong])?
                .is_some_and(|failed| failed.divergence.kind == Violation::Contents),
            "a check of `{}` that is wrong on purpose did not fail: `syntax.check` must print its message and end the script",
            self.runtime.language.name
        );
        Ok(())
    }

    fn try_round(&self, round: Round, jobs: usize) -> Result<Vec<Lesson>> {
        let Runtime { language, vocabulary, .. } = self.runtime;
        let (trials, untried): (Vec<_>, Vec<_>) = language
            .trials(vocabulary, round)
            .into_iter()
            .partition(|trial| self.pausing == Pausing::Anywhere || !trial.part.is_pause());
        let (alone, shared): (Vec<_>, Vec<_>) = trials
            .into_iter()
            .partition(|trial| round == Round::Pauses || trial.part.needs_own_process());
        let batches: Vec<&[Trial]> = shared
            .chunks(if self.runtime.can_reset() { BATCH } else { 1 })
            .chain(alone.chunks(1))
            .collect();
        let lessons = in_parallel(jobs, &batches, |batch| self.sift(batch))?;
        let untried = untried
            .into_iter()
            .map(|trial| Lesson::Lacks(trial.part, ": so does any collection".into()));
        Ok(lessons.into_iter().flatten().chain(untried).collect())
    }
}

impl Runtime {
    /// Leaves out the parts that the runtime does not know, and keeps the programs that it gets wrong.
    pub(super) fn try_all(&mut self, timeout: Timeout, jobs: usize) -> Result<()> {
        let started = Instant::now();
        let broken = Trials { runtime: self, timeout, pausing: Pausing::Anywhere }.try_plain()?;
        let pausing = if broken.is_some() { Pausing::Never } else { Pausing::Anywhere };
        if broken.is_none() {
            self.start_time = started.elapsed();
        }
        broken.into_iter().for_each(|lesson| self.learn(lesson));
        Trials { runtime: self, timeout, pausing }.try_check_that_fails()?;
        self.choose_leak_check(timeout, pausing)?;
        for round in [Round::Pauses, Round::Forms, Round::Finalizers, Round::Rest, Round::Last] {
            let lessons = Trials { runtime: self, timeout, pausing }.try_round(round, jobs)?;
            lessons.into_iter().for_each(|lesson| self.learn(lesson));
            let lessons = Trials { runtime: self, timeout, pausing }.probe_after(round, jobs)?;
            lessons.into_iter().for_each(|lesson| self.learn(lesson));
            ensure!(
                self.vocabulary.has_style(self.language.first_style()),
                "any script of `{}` may need its first form, and the command lacks {}",
                self.language.name,
                self.vocabulary
                    .lacks()
                    .find(|gap| gap.starts_with("the form"))
                    .unwrap_or("it".into())
            );
        }
        Ok(())
    }

    fn learn(&mut self, lesson: Lesson) {
        let vocabulary = &mut self.vocabulary;
        match lesson {
            Lesson::Lacks(part, how) => {
                if vocabulary.lacked.insert(part.clone()) {
                    vocabulary.failures.push((part, how));
                }
            }
            Lesson::Limits(style, most, how) => {
                let gap =
                    format!("the form `{style}` with more than {}: {how}", counted(most, "field"));
                vocabulary.gaps.push(gap);
                vocabulary.most_fields.insert(style, most);
            }
            Lesson::Idle(parts, gap) => {
                vocabulary.lacked.extend(parts);
                vocabulary.gaps.push(gap);
            }
            Lesson::Fails(program, failed) => self.failed_trials.push((program, *failed)),
        }
    }
}
