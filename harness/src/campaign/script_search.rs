//! Searching with scripts. A runtime is slow to start, so one process runs a batch of programs.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::search::Search;
use crate::case::program::{Name, Program, Statement};
use crate::case::{Case, Form};
use crate::check::Violation;
use crate::generate::Generator;
use crate::script::{Conditions, Function, Outcome, Runtime};

/// A generated program that would cost more than this is passed over, as [`Function::cost`] counts.
const MAX_COST: usize = 1 << 19;
/// A batch that the search ends in is kept as slow if it has taken this many times as long as any before it.
const SLOW_FACTOR: u32 = 4;

pub(crate) struct ScriptSearch {
    pub(crate) generator: Generator,
    pub(crate) cases: u64,
}

impl ScriptSearch {
    pub(super) fn run_lane(&self, search: &Search) -> Result<()> {
        let subject = &search.plan.subjects[0];
        let runtime = subject.runtime.as_deref().expect("the subject runs scripts");
        let batch = runtime.language.batch as u64;
        let mut longest = Duration::ZERO;
        while let Some(first) =
            search.next_job().map(|job| job * batch).filter(|&first| first < self.cases)
        {
            let mut programs = self.programs(runtime, first..self.cases.min(first + batch));
            while !programs.is_empty() && search.goes_on() {
                let started = Instant::now();
                let done = Self::run_until_failure(search, runtime, &programs)?;
                let spent = started.elapsed();
                // It may be a hang that there was no time to wait out.
                if !search.goes_on() && spent > search.share().max(longest * SLOW_FACTOR) {
                    let cut: Vec<&Program> = programs.iter().collect();
                    search.record_slow(subject, spent, || joined(&cut).map(Case::from))?;
                }
                longest = longest.max(spent);
                programs.drain(..done);
            }
        }
        Ok(())
    }

    /// All get the first one's settings for the process.
    fn programs(&self, runtime: &Runtime, numbers: Range<u64>) -> Vec<Program> {
        let mut shared: Option<Vec<Statement>> = None;
        let program = |number| {
            let Form::Program(Program { settings, statements, .. }) = self.generator.case(number).0
            else {
                return None;
            };
            let (of_process, own): (Vec<_>, Vec<_>) =
                statements.into_iter().partition(|statement| runtime.is_of_process(statement));
            Program::repaired(settings, [shared.get_or_insert(of_process).clone(), own].concat())
        };
        numbers.filter_map(program).collect()
    }

    /// Returns how many of the programs it has done with.
    fn run_until_failure(
        search: &Search,
        runtime: &Runtime,
        programs: &[Program],
    ) -> Result<usize> {
        let conditions = Conditions {
            timeout: search.plan.timeout,
            has_dirty_malloc: true,
            must_stop: &|| !search.goes_on(),
        };
        let (mut places, mut functions) = (Vec::new(), Vec::<Function>::new());
        for (place, program) in programs.iter().enumerate() {
            if let Some(function) = runtime
                .function(program, &functions)
                .ok()
                .filter(|function| function.cost <= MAX_COST)
            {
                places.push(place);
                functions.push(function);
            }
        }
        if functions.is_empty() {
            return Ok(programs.len());
        }
        let Outcome::Failed { program, divergence, output } =
            runtime.run(&programs[0], &functions, conditions)?
        else {
            search.count_scripts(if search.goes_on() { functions.len() } else { 0 });
            return Ok(programs.len());
        };
        search.count_scripts(program + 1);
        let ran: Vec<&Program> = places[..=program].iter().map(|&place| &programs[place]).collect();
        // It may need what those before it left in the heap. They become one case, which is shrunk as any other.
        let ever_more = std::iter::successors(Some(1), |&count| {
            (count < ran.len()).then(|| ran.len().min(4 * count))
        });
        for case in ever_more.filter_map(|count| joined(&ran[ran.len() - count..])) {
            let Ok(function) = runtime.function(&case, &[]) else { break };
            if let Outcome::Failed { divergence, output, .. } =
                runtime.run(&case, &[function], conditions)?
            {
                return search
                    .record_script(*divergence, output, case.into())
                    .map(|()| places[program] + 1);
            }
        }
        // A batch that was merely slow is no finding. Any other keeps its whole script.
        if !matches!(divergence.kind, Violation::Hang | Violation::OutOfMemory) && search.goes_on()
        {
            search.record_script(*divergence, output, Case::from(ran[program].clone()))?;
        }
        Ok(places[program] + 1)
    }
}

fn joined(programs: &[&Program]) -> Option<Program> {
    let (last, earlier) = programs.split_last()?;
    let emptied = |program: &&Program| {
        let own = program
            .statements
            .iter()
            .filter(|statement| !matches!(statement, Statement::With { .. }))
            .cloned();
        own.chain([
            Statement::Collect,
            Statement::Drop((0..program.name_count as u32).map(Name).collect()),
        ])
        .collect::<Vec<_>>()
    };
    Program::repaired(
        last.settings,
        earlier.iter().flat_map(emptied).chain(last.statements.iter().cloned()).collect(),
    )
}
