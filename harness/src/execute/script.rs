//! Running programs as scripts. A runtime is slow to start, so in a search one process runs a batch of them.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::{
    Batch, Evidence, Execution, Executor, Monitor, Orders, Properties, Sighting, Stop, Target, Why,
    builtins,
};
use crate::case::program::{Moment, Program, Statement};
use crate::case::{Case, Form};
use crate::check::message::without_numbers;
use crate::check::{Cause, Divergence, NotRun, Outcome, Skip};
use crate::limits;
use crate::script::{
    Conditions, Failed, Function, Pausing, Runtime, ScriptEnd, Stage, joined, with_ballast,
};
use crate::subject::Abilities;
use crate::text::counted;
use crate::worker::parent::Launch;
use crate::worker::protocol::Timeout;

/// A search skips a program that would cost more than this, as [`Function::cost`] counts.
const MAX_COST: usize = 1 << 19;
/// A batch that the search ends in is kept as slow if it has taken this many times as long as any before it.
const SLOW_FACTOR: u32 = 4;
/// The live objects that stand in for the code of a batch.
const BALLASTS: [u32; 5] = [16, 64, 256, 1024, 4096];
/// Shrinking gets this many times as long if each try is compiled first.
const COMPILED_SHRINKING: u32 = 5;

pub(super) fn properties(runtime: &Runtime) -> Properties {
    Properties {
        batch: runtime.batch() as u64,
        is_paced: false,
        shares_process: false,
        may_vary: true,
        has_modes: true,
        has_reproducer: false,
        has_rust_test: false,
        leaves_freed_memory: true,
        shrink_time: limits::SCRIPT_SHRINK_TIME
            * if runtime.language.compiled { COMPILED_SHRINKING } else { 1 },
    }
}

pub(super) fn warnings(runtime: &Runtime) -> Vec<String> {
    let count = runtime.failed_trials.len();
    let first = runtime.failed_trials.first().map(|(_, failed)| {
        let (trials, found) = (counted(count, "trial"), &failed.divergence.found);
        format!("the runtime got {trials} of the language file wrong, which a search of programs reports; the first gave {found}")
    });
    first.into_iter().collect()
}

/// Those that need nothing which `--without` has taken from `abilities`.
pub(super) fn failed_trials(abilities: &Abilities, runtime: &Runtime) -> Vec<Sighting> {
    let (offered, all) = (abilities.optional_names(), runtime.abilities());
    let is_left_out = |name: &str| all.optional_names().contains(&name) && !offered.contains(&name);
    let needs_more = |statement: &Statement| match statement {
        Statement::Act { action: name, .. }
        | Statement::With { setting: name, .. }
        | Statement::New { form: Some(name), .. }
            if is_left_out(name) =>
        {
            true
        }
        Statement::Minor => !abilities.minor,
        Statement::Step(_) => !abilities.incremental,
        _ => false,
    };
    let trials = runtime
        .failed_trials
        .iter()
        .filter(|(program, _)| !program.statements.iter().any(needs_more));
    let sightings = trials.map(|(program, failed)| sighting(program.clone(), failed.clone()));
    sightings.filter(|sighting| sighting.case.misfit(abilities).is_none()).collect()
}

/// Whether a program fails as `seen` says with its pauses taken out. That makes its script shorter, so the whole
/// script is also run with no call of it, which meets a limit on length.
pub(super) fn fails_without_pauses(
    runtime: &Runtime,
    program: &Program,
    seen: &Divergence,
    conditions: Conditions,
) -> Result<bool> {
    let fails_alike = |function: Result<Function, String>| -> Result<bool> {
        let Ok(function) = function else { return Ok(false) };
        let failure = runtime.run(program, &[function], conditions)?.failure();
        Ok(failure.is_some_and(|failed| failed.divergence.identity() == seen.identity()))
    };
    Ok(fails_alike(runtime.function(program, &[], Pausing::Never))?
        || fails_alike(
            runtime.function(program, &[], Pausing::Anywhere).map(Function::never_called),
        )?)
}

fn not_compiled(failed: &Failed) -> NotRun {
    NotRun::Unfit(format!(
        "its script did not compile: {}",
        without_numbers(&failed.divergence.found)
    ))
}

pub(super) fn conditions<'a>(
    launch: &Launch,
    timeout: Timeout,
    must_stop: &'a dyn Fn() -> bool,
) -> Conditions<'a> {
    let &Launch { has_dirty_malloc, has_fixed_addresses, .. } = launch;
    Conditions { has_dirty_malloc, has_fixed_addresses, must_stop, ..Conditions::plain(timeout) }
}

pub(super) fn sighting(case: impl Into<Case>, failed: Failed) -> Sighting {
    let Failed { divergence, output, script, .. } = failed;
    Sighting { divergence, case: case.into(), output, script: Some(script), earlier: None }
}

pub(super) struct AsScript<'a> {
    target: &'a Target,
    runtime: &'a Runtime,
    launch: Launch,
    longest_batch: Duration,
}

/// A program of a batch, with its number.
struct Entry {
    number: u64,
    program: Program,
}

impl<'a> AsScript<'a> {
    pub(super) fn new(target: &'a Target, runtime: &'a Runtime, launch: &Launch) -> Self {
        Self { target, runtime, launch: launch.clone(), longest_batch: Duration::ZERO }
    }

    /// Writes the batch's programs, which all get the first one's settings for the process. Returns those too
    /// that have no script, with the reason.
    fn write(&self, batch: &Batch) -> (Vec<Entry>, Vec<Function>, Vec<(u64, NotRun)>) {
        let (mut entries, mut functions, mut unwritten) = (Vec::new(), Vec::new(), Vec::new());
        let mut shared: Option<Vec<Statement>> = None;
        for number in batch.numbers.clone().step_by(batch.step as usize) {
            let program = batch.source.case(number).and_then(|case| {
                let Form::Program(Program { settings, statements, .. }) = case.0 else {
                    return None;
                };
                let (of_process, own): (Vec<_>, Vec<_>) = statements
                    .into_iter()
                    .partition(|statement| self.runtime.is_of_process(statement));
                Program::repaired(
                    settings,
                    [shared.get_or_insert(of_process).clone(), own].concat(),
                )
            });
            let Some(program) = program else {
                unwritten.push((number, NotRun::Skipped(Skip::Unbuilt)));
                continue;
            };
            match self.runtime.function(&program, &functions, Pausing::Anywhere) {
                Err(cause) => unwritten.push((number, NotRun::Unfit(cause))),
                Ok(function) if function.cost > MAX_COST => {
                    unwritten.push((number, NotRun::Skipped(Skip::TooCostly)))
                }
                Ok(function) => {
                    entries.push(Entry { number, program });
                    functions.push(function);
                }
            }
        }
        (entries, functions, unwritten)
    }

    /// The last of `ran` has failed, and may need what those before it left in the heap. Returns as few of them
    /// as fail together, joined into one case, which is then shrunk like any other.
    fn isolate(&self, ran: &[&Program], conditions: Conditions) -> Result<Option<Sighting>> {
        let ever_more = std::iter::successors(Some(1), |&count| {
            (count < ran.len()).then(|| ran.len().min(4 * count))
        });
        self.first_sighting(
            ever_more.filter_map(|count| joined(&ran[ran.len() - count..])),
            conditions,
        )
    }

    fn first_sighting(
        &self,
        cases: impl Iterator<Item = Program>,
        conditions: Conditions,
    ) -> Result<Option<Sighting>> {
        for case in cases {
            let Ok(function) = self.runtime.function(&case, &[], Pausing::Anywhere) else { break };
            let failure = self.runtime.run(&case, &[function], conditions)?.failure();
            if let Some(failed) = failure.filter(|failed| !self.runtime.has_not_compiled(failed)) {
                return Ok(Some(sighting(case, *failed)));
            }
        }
        Ok(None)
    }

    /// As [`Self::isolate`], for a failure inside the last of `ran`. The code of a batch is live data too, and so it
    /// decides how far a cycle has come at each statement.
    fn isolate_inside(&self, ran: &[&Program], conditions: Conditions) -> Result<Option<Sighting>> {
        if let found @ Some(_) = self.isolate(ran, conditions)? {
            return Ok(found);
        }
        let heavier = BALLASTS.into_iter().filter_map(|objects| with_ballast(ran.last()?, objects));
        self.first_sighting(heavier, conditions)
    }

    /// For a batch that has failed outside any program. Returns the place of the last that ran alone.
    fn first_that_fails(
        &self,
        programs: &[&Program],
        conditions: Conditions,
    ) -> Result<(usize, Option<Sighting>)> {
        for place in 0..programs.len() {
            if let found @ Some(_) = self.isolate(&programs[place..=place], conditions)? {
                return Ok((place, found));
            }
        }
        Ok((programs.len() - 1, None))
    }

    /// Looks into a batch that has failed, and counts its programs up to the one whose place it returns.
    fn blame(
        &self,
        programs: &[&Program],
        failed: Failed,
        conditions: Conditions,
        monitor: &dyn Monitor,
    ) -> Result<(usize, Why)> {
        let cause = failed.divergence.cause;
        // A failure is looked into even once the search is over, unless each try would wait out a hang.
        let conditions =
            Conditions { must_stop: &|| cause.is_overdue() && !monitor.goes_on(), ..conditions };
        let (place, isolated) = match failed.stage {
            Stage::Program(place) => (place, self.isolate_inside(&programs[..=place], conditions)?),
            Stage::Start => self.first_that_fails(programs, conditions)?,
            Stage::Exit => match self.first_that_fails(programs, conditions)? {
                (last, None) => (last, self.isolate(programs, conditions)?),
                alone => alone,
            },
        };
        // A whole batch has less time to spare than each of its programs alone.
        if isolated.is_none() && cause == Cause::TimedOut && monitor.goes_on() {
            monitor.count(place as u64, &Default::default());
            monitor.count_not_run(&NotRun::Skipped(Skip::SlowBatch), 1);
            return Ok((place, Why::done()));
        }
        monitor.count(place as u64 + 1, &Default::default());
        let why = match isolated {
            Some(sighting) => Why::Failed(sighting.into()),
            // Each has passed alone, so the runtime refuses only so long a script.
            None if cause == Cause::ScriptError
                && failed.stage == Stage::Start
                && programs.len() > 1 =>
            {
                Why::done()
            }
            None => Why::Failed(sighting(programs[place].clone(), failed).into()),
        };
        Ok((place, why))
    }
}

impl<'a> Executor<'a> for AsScript<'a> {
    fn run(
        &mut self,
        case: &Case,
        Orders { timeout, detail, must_stop }: Orders,
    ) -> Result<Execution> {
        let unfit = |cause| Ok(Outcome::NotRun(NotRun::Unfit(cause)).into());
        let conditions = conditions(&self.launch, timeout, must_stop);
        let program = match &case.0 {
            Form::Heap(_) => {
                return unfit("this is a heap, and only a program can become a script".into());
            }
            Form::Sequence(sequence) => return builtins::run(self.runtime, sequence, conditions),
            Form::Program(_) if !self.runtime.modules.is_empty() => {
                return unfit(
                    "this is a program, which needs no module; leave out --module".into(),
                );
            }
            Form::Program(program) => program,
        };
        if let Some((_, cause)) = case.misfit(&self.target.abilities) {
            return unfit(cause);
        }
        let function = match self.runtime.function(program, &[], Pausing::Anywhere) {
            Ok(function) => function,
            Err(cause) => return unfit(cause),
        };
        let Failed { divergence, output, script, .. } =
            match self.runtime.run(program, &[function], conditions)? {
                ScriptEnd::Passed(_) => return Ok(Outcome::Passed.into()),
                ScriptEnd::Stopped => return Ok(Outcome::STOPPED.into()),
                ScriptEnd::Failed(failed) if self.runtime.has_not_compiled(&failed) => {
                    return Ok(Outcome::NotRun(not_compiled(&failed)).into());
                }
                ScriptEnd::Failed(failed) => *failed,
            };
        let mut evidence = Evidence { output, script: Some(script), ..Evidence::default() };
        if detail.is_some() {
            let end = Moment { statement: program.statements.len() as u32, elapsed: u32::MAX };
            evidence.snapshots.add_model(case, end);
        }
        Ok(Execution { outcome: Outcome::Failed(divergence.into()), evidence })
    }

    fn run_batch(&mut self, batch: &Batch, monitor: &dyn Monitor) -> Result<Stop> {
        let (entries, functions, unwritten) = self.write(batch);
        let programs: Vec<&Program> = entries.iter().map(|entry| &entry.program).collect();
        let conditions = Conditions {
            has_dirty_malloc: true,
            has_fixed_addresses: true,
            must_stop: &|| !monitor.goes_on(),
            ..Conditions::plain(batch.timeout)
        };
        let count = |cases: usize| monitor.count(cases as u64, &Default::default());
        let skip = |skip, cases: usize| monitor.count_not_run(&NotRun::Skipped(skip), cases as u64);
        let started = Instant::now();
        let end = match programs.first() {
            Some(first) => self.runtime.run(first, &functions, conditions)?,
            None => ScriptEnd::Passed(String::new()),
        };
        let spent = started.elapsed();
        let mut stop = Stop { next: batch.numbers.end, why: Why::done() };
        match end {
            ScriptEnd::Passed(_) => count(programs.len()),
            // It may be a hang that there was no time to wait out.
            ScriptEnd::Stopped if spent > monitor.share().max(self.longest_batch * SLOW_FACTOR) => {
                skip(Skip::Stopped, programs.len() - 1);
                stop.why = Why::Cut(joined(&programs).map(|case| Box::new(case.into())), spent);
            }
            ScriptEnd::Stopped => skip(Skip::Stopped, programs.len()),
            // The lane comes back with the rest, until the program that does not compile is alone.
            ScriptEnd::Failed(failed) if self.runtime.has_not_compiled(&failed) => {
                match &entries[..] {
                    [_] => monitor.count_not_run(&not_compiled(&failed), 1),
                    _ => {
                        let numbers = batch.numbers.start..entries[entries.len() / 2].number;
                        return self
                            .run_batch(&Batch { numbers, allowance: None, ..*batch }, monitor);
                    }
                }
            }
            ScriptEnd::Failed(failed) => {
                let (place, why) = self.blame(&programs, *failed, conditions, monitor)?;
                stop = Stop { next: entries[place].number + batch.step, why };
            }
        }
        self.longest_batch = self.longest_batch.max(spent);
        for (_, reason) in unwritten.iter().filter(|(number, _)| *number < stop.next) {
            monitor.count_not_run(reason, 1);
        }
        Ok(stop)
    }

    fn take_over(&mut self, target: &'a Target) -> bool {
        std::ptr::eq(self.target, target)
    }
}
