//! `gcdiff faults`: the harness's power, as a measurement.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::console::{Meter, note, print};
use super::options::{EngineName, Jobs, duration};
use super::{Offer, Status};
use crate::campaign::{Engine, Fuzzers, Journal, Numbered, Plan, Stopping, search};
use crate::check::Divergence;
use crate::execute::Threading;
use crate::fixtures::planted::{Needs, Planted};
use crate::generate::Collections;
use crate::interrupt::Interrupt;
use crate::limits;
use crate::parallel::in_parallel;
use crate::rebuild::guided::{Checkout, Instrumentation, Sanitizer};
use crate::subject::Phase;
use crate::text::{excerpt, grouped};
use crate::worker::protocol::{Bounds, Timeout};

const RANDOM_TIME: Duration = Duration::from_secs(10);
const THREADS_TIME: Duration = Duration::from_secs(30);
const LIBFUZZER_TIME: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Only these faults [default: all that the engine can see]
    #[arg(value_name = "FAULT")]
    names: Vec<String>,
    /// List the faults, and hunt none
    #[arg(long)]
    list: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// What chooses the cases
    #[arg(long, default_value = "random")]
    engine: EngineName,
    /// Hunt each fault this many times, on one worker and from an empty corpus
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=1000))]
    seeds: u64,
    /// The first seed
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Give up a hunt after this long [default: 10s, 30s for a race, or 60s with libFuzzer]
    #[arg(long, value_parser = duration)]
    time: Option<Duration>,
    /// Give up a hunt after this many cases instead
    #[arg(long, value_name = "N", conflicts_with = "time")]
    cases: Option<u64>,
    #[command(flatten)]
    jobs: Jobs,
}

/// The first divergence of a hunt, and the cases and time up to it.
type Catch = Option<(Divergence, u64, Duration)>;

struct Score {
    fault: Planted,
    hunts: Vec<Catch>,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Status> {
        let faults = self.faults()?;
        if self.list {
            let line = |fault: &Planted| {
                format!(
                    "{:<23} {:<8} {:<9} {:<17} {}",
                    fault.name,
                    fault.host,
                    fault.phase.name(),
                    fault.class.name(),
                    fault.defect
                )
            };
            let text = if self.json {
                json!({ "faults": faults.iter().map(|&fault| describe(fault)).collect::<Value>() })
                    .to_string()
            } else {
                faults.iter().map(line).collect::<Vec<_>>().join("\n")
            };
            return print(text).map(|()| Status::Clean);
        }
        let interrupt = Interrupt::listen()?;
        let guided = match self.engine {
            EngineName::Libfuzzer => Some(Checkout::find()?.recipe().build(
                Instrumentation::Coverage(Sanitizer::Address),
                &interrupt,
                |news| note(news),
            )?),
            EngineName::Random => None,
        };
        let hunts: Vec<(Planted, u64)> = faults
            .iter()
            .flat_map(|&fault| (0..self.seeds).map(move |run| (fault, self.seed.wrapping_add(run))))
            .collect();
        let meter = Meter::new();
        let done = AtomicUsize::new(0);
        let catches = in_parallel(self.jobs.get(), &hunts, |&(fault, seed)| {
            let done = done.fetch_add(1, Ordering::Relaxed);
            meter.show(done as f64 / hunts.len() as f64, || {
                format!("hunt {} of {}: {}", done + 1, hunts.len(), fault.name)
            });
            self.hunt(fault, seed, guided.as_deref(), &interrupt)
        })?;
        drop(meter);
        let scores: Vec<Score> = faults
            .iter()
            .zip(catches.chunks(self.seeds as usize))
            .map(|(&fault, hunts)| Score { fault, hunts: hunts.to_vec() })
            .collect();
        print(if self.json { format!("{:#}", self.scores_json(&scores)) } else { table(&scores) })?;
        Ok(if scores.iter().all(Score::is_found) { Status::Clean } else { Status::Diverged })
    }

    fn faults(&self) -> Result<Vec<Planted>> {
        if self.names.is_empty() {
            let is_visible = |fault: &Planted| {
                self.engine == EngineName::Libfuzzer || fault.needs != Needs::Sanitizer
            };
            return Ok(Planted::all().filter(is_visible).collect());
        }
        let find = |name: &String| {
            Planted::all().find(|fault| fault.name == name.trim_start_matches("faulty:"))
        };
        self.names
            .iter()
            .map(|name| {
                find(name)
                    .with_context(|| format!("no planted fault is named `{}`", excerpt(name, 60)))
            })
            .collect()
    }

    fn hunt(
        &self,
        fault: Planted,
        seed: u64,
        guided: Option<&Path>,
        interrupt: &Interrupt,
    ) -> Result<Catch> {
        let timeout = Timeout::of(limits::CALL_TIME);
        let subjects = [Offer::new(&[]).subject(&format!("faulty:{}", fault.name), timeout)?];
        let scratch = tempfile::tempdir().context("cannot create a temporary folder")?;
        let max_objects = usize::MAX;
        let cases = self.cases.unwrap_or(u64::MAX);
        let random = |threading| {
            Engine::Numbered(Numbered::random(&subjects, threading, (seed, cases), |generator| {
                generator
            }))
        };
        // The fixtures with threads have the scheduler's hooks, and not libFuzzer's.
        let guided = guided.filter(|_| !subjects[0].abilities.inside.has_threads);
        let (engine, time) = match (fault.phase == Phase::Threads, guided) {
            (true, _) => (random(Threading::Scheduled), THREADS_TIME),
            (_, Some(guided)) => {
                let corpus = scratch.path().join("corpus");
                (
                    Engine::LibFuzzer(Fuzzers {
                        executable: Some(guided.into()),
                        sanitizer: Sanitizer::Address,
                        bounds: Bounds::default(),
                        corpus,
                        seed,
                        max_objects,
                        collections: Collections::Any,
                        cases,
                        fatal_inputs: Default::default(),
                        next_job: 0.into(),
                    }),
                    LIBFUZZER_TIME,
                )
            }
            _ => (random(Threading::Single), RANDOM_TIME),
        };
        let time = self.cases.is_none().then_some(self.time.unwrap_or(time));
        let plan = Plan {
            targets: &subjects,
            engines: &[engine],
            ignored: &Default::default(),
            jobs: 1,
            timeout,
            time,
            stopping: &Stopping::at_first_failure(),
            is_first: true,
        };
        let (progress, _) = search(&plan, Journal::open(scratch.path())?, interrupt, |_| {})?;
        ensure!(!interrupt.has_come(), "interrupted");
        Ok(progress.first)
    }

    fn scores_json(&self, scores: &[Score]) -> Value {
        let fault = |score: &Score| {
            let hunt = |(catch, run): (&Catch, u64)| match catch {
                Some((divergence, cases, time)) => json!({
                    "seed": self.seed.wrapping_add(run), "found": true, "cases": cases, "seconds": time.as_secs_f64(),
                    "phase": divergence.phase, "kind": divergence.kind,
                }),
                None => json!({ "seed": self.seed.wrapping_add(run), "found": false }),
            };
            let mut fault = describe(score.fault);
            fault["found"] = score.is_found().into();
            fault["blamed_rightly"] = score.is_blamed_rightly().into();
            fault["hunts"] = score.hunts.iter().zip(0..).map(hunt).collect();
            fault
        };
        json!({
            "version": 1,
            "engine": self.engine.name(),
            "total": scores.len(),
            "found": scores.iter().filter(|score| score.is_found()).count(),
            "faults": scores.iter().map(fault).collect::<Value>(),
        })
    }
}

fn describe(fault: Planted) -> Value {
    let threshold = match fault.needs {
        Needs::Little | Needs::Program | Needs::Sanitizer => Value::Null,
        Needs::Cells(cells) => json!({ "cells": cells }),
        Needs::Objects(objects) => json!({ "objects": objects }),
        Needs::Depth => json!({ "stack_bytes": limits::STACK_BYTES }),
    };
    json!({
        "name": fault.name, "collector": fault.host, "phase": fault.phase, "class": fault.class.name(),
        "defect": fault.defect, "threshold": threshold,
    })
}

impl Score {
    fn catches(&self) -> impl Iterator<Item = &(Divergence, u64, Duration)> {
        self.hunts.iter().flatten()
    }

    fn is_found(&self) -> bool {
        self.hunts.iter().all(Option::is_some)
    }

    fn is_blamed_rightly(&self) -> bool {
        self.is_found()
            && self.catches().all(|(divergence, ..)| divergence.phase == self.fault.phase)
    }

    fn times(&self) -> impl Iterator<Item = Duration> {
        self.catches().map(|&(.., time)| time)
    }
}

fn median<T: Ord>(values: impl Iterator<Item = T>) -> Option<T> {
    let mut values: Vec<T> = values.collect();
    values.sort();
    (!values.is_empty()).then(|| values.swap_remove(values.len() / 2))
}

fn table(scores: &[Score]) -> String {
    let seconds = |time: Option<Duration>| {
        time.map_or("-".into(), |time| format!("{:.3}", time.as_secs_f64()))
    };
    let row = |[fault, class, phase, found, cases, median, worst, blamed]: [&str; 8]| {
        format!(
            "{fault:<23} {class:<17} {phase:<9} {found:>6} {cases:>9} {median:>9} {worst:>8}  {blamed}\n"
        )
    };
    let mut table =
        row(["fault", "class", "phase", "found", "cases", "median s", "worst s", "blamed"]);
    for score in scores {
        let entry = score.fault;
        let found = format!("{}/{}", score.catches().count(), score.hunts.len());
        let blamed: std::collections::BTreeSet<&str> =
            score.catches().map(|(divergence, ..)| divergence.phase.name()).collect();
        let cases = median(score.catches().map(|&(_, cases, _)| cases)).map_or("-".into(), grouped);
        let middle = seconds(median(score.times()));
        let worst = seconds(score.times().max());
        let blamed = Vec::from_iter(blamed).join(", ");
        table += &row([
            score.fault.name,
            entry.class.name(),
            entry.phase.name(),
            &found,
            &cases,
            &middle,
            &worst,
            &blamed,
        ]);
    }
    let count = |holds: fn(&Score) -> bool| scores.iter().filter(|score| holds(score)).count();
    format!(
        "{table}\nFound {} of {} faults on every seed, and blamed the right phase for {} of the {} that are checked by phase. The median fault took {} s, and the slowest hunt {} s.",
        count(Score::is_found),
        scores.len(),
        count(|score| score.fault.needs != Needs::Program && score.is_blamed_rightly()),
        count(|score| score.fault.needs != Needs::Program),
        seconds(median(scores.iter().filter_map(|score| median(score.times())))),
        seconds(scores.iter().flat_map(Score::times).max()),
    )
}
