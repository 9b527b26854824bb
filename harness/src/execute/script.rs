//! Running programs as scripts. A runtime is slow to start, so in a search one process runs a batch of them.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::{
    Batch, Evidence, Execution, Executor, Monitor, Orders, Properties, Sighting, Stop, Target, Why,
};
use crate::case::program::{Moment, Program, Statement};
use crate::case::{Case, Form};
use crate::check::{Cause, Divergence, NotRun, Outcome, Skip};
use crate::limits;
use crate::script::{Conditions, Failed, Function, Pausing, Runtime, ScriptEnd, joined};
use crate::subject::Abilities;
use crate::text::counted;
use crate::worker::parent::Launch;
use crate::worker::protocol::Timeout;

/// A search skips a program that would cost more than this, as [`Function::cost`] counts.
const MAX_COST: usize = 1 << 19;
/// A batch that the search ends in is kept as slow if it has taken this many times as long as any before it.
const SLOW_FACTOR: u32 = 4;

pub(super) fn properties(runtime: &Runtime) -> Properties {
    Properties {
        batch: runtime.batch() as u64,
        is_paced: false,
        shares_process: false,
        may_vary: true,
        has_modes: true,
        can_export: false,
        is_reduced: true,
        leaves_freed_memory: true,
        shrink_time: limits::SCRIPT_SHRINK_TIME,
    }
}

pub(super) fn warnings(runtime: &Runtime) -> Vec<String> {
    let count = runtime.failed_trials.len();
    let first = runtime.failed_trials.first().map(|(_, failed)| {
        let (trials, found) = (counted(count, "trial"), &failed.divergence.found);
        format!("the runtime got {trials} of the language file wrong, which `fuzz` reports; the first gave {found}")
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

/// How a program fails with its pauses taken out. That makes its script shorter, so if it then passes, the whole
/// script is run with no call of it, which meets a limit on length.
pub(super) fn failure_without_pauses(
    runtime: &Runtime,
    program: &Program,
    conditions: Conditions,
) -> Result<Option<Divergence>> {
    let unpaused = runtime.function(program, &[], Pausing::Never);
    let uncalled = runtime.function(program, &[], Pausing::Anywhere).map(Function::never_called);
    for function in [unpaused, uncalled].into_iter().flatten() {
        if let Some(failed) = runtime.run(program, &[function], conditions)?.failure() {
            return Ok(Some(failed.divergence));
        }
    }
    Ok(None)
}

pub(super) fn conditions<'a>(
    launch: &Launch,
    timeout: Timeout,
    must_stop: &'a dyn Fn() -> bool,
) -> Conditions<'a> {
    let &Launch { has_dirty_malloc, has_fixed_addresses, .. } = launch;
    Conditions { has_dirty_malloc, has_fixed_addresses, must_stop, ..Conditions::plain(timeout) }
}

fn sighting(program: Program, Failed { divergence, output, script, .. }: Failed) -> Sighting {
    Sighting { divergence, case: program.into(), output, script: Some(script), earlier: None }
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
        for case in ever_more.filter_map(|count| joined(&ran[ran.len() - count..])) {
            let Ok(function) = self.runtime.function(&case, &[], Pausing::Anywhere) else { break };
            if let Some(failed) = self.runtime.run(&case, &[function], conditions)?.failure() {
                return Ok(Some(sighting(case, *failed)));
            }
        }
        Ok(None)
    }

    /// For a batch that has failed before it named a program. Returns the place of the last that ran alone.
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
}

impl<'a> Executor<'a> for AsScript<'a> {
    fn run(
        &mut self,
        case: &Case,
        Orders { timeout, detail, must_stop }: Orders,
    ) -> Result<Execution> {
        let unfit = |cause| Ok(Outcome::NotRun(NotRun::Unfit(cause)).into());
        let Form::Program(program) = &case.0 else {
            return unfit("this is a heap, and only a program can become a script".into());
        };
        if let Some((_, cause)) = case.misfit(&self.target.abilities) {
            return unfit(cause);
        }
        let function = match self.runtime.function(program, &[], Pausing::Anywhere) {
            Ok(function) => function,
            Err(cause) => return unfit(cause),
        };
        let conditions = conditions(&self.launch, timeout, must_stop);
        let Failed { divergence, output, script, .. } =
            match self.runtime.run(program, &[function], conditions)? {
                ScriptEnd::Passed(_) => return Ok(Outcome::Passed.into()),
                ScriptEnd::Stopped => return Ok(Outcome::STOPPED.into()),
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
            ScriptEnd::Failed(failed) => {
                let cause = failed.divergence.cause;
                // A failure is looked into even once the search is over, unless each try would wait out a hang.
                let conditions = Conditions {
                    must_stop: &|| cause.is_overdue() && !monitor.goes_on(),
                    ..conditions
                };
                let (place, isolated) = match failed.program {
                    Some(place) => (place, self.isolate(&programs[..=place], conditions)?),
                    None => self.first_that_fails(&programs, conditions)?,
                };
                stop.next = entries[place].number + batch.step;
                count(place);
                match isolated {
                    // A whole batch has less time to spare than each of its programs alone.
                    None if cause == Cause::TimedOut && monitor.goes_on() => {
                        skip(Skip::SlowBatch, 1)
                    }
                    // Each has passed alone, so the runtime refuses only so long a script.
                    None if cause == Cause::ScriptError && failed.program.is_none() => count(1),
                    isolated => {
                        count(1);
                        stop.why = Why::Failed(
                            isolated
                                .unwrap_or_else(|| sighting(programs[place].clone(), *failed))
                                .into(),
                        );
                    }
                }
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
