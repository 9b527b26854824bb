//! `gcdiff fuzz`.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::builtins::{self, Share};
use super::console::{Meter, clock, note, print};
use super::junit::JunitFile;
use super::options::{CaseKind, EngineName, duration};
use super::triage::Reporting;
use super::{Offer, Status, sanitized};
use crate::campaign::gather::Gathered;
use crate::campaign::triage::Choice;
use crate::campaign::{
    CampaignStart, Engine, Fuzzers, Journal, Numbered, Plan, Progress, Seen, Stopping, search,
};
use crate::check::Violation;
use crate::execute::{Target, Threading};
use crate::files::shown;
use crate::generate::{Collections, Generator};
use crate::interrupt::Interrupt;
use crate::rebuild::guided::{Checkout, Sanitizer};
use crate::report::Report;
use crate::report::junit::Suite;
use crate::subject::Feature;
use crate::text::{counted, excerpt, grouped, printable};
use crate::worker::protocol::Bounds;

/// With --stop-at-first, a search whose failure has not come back goes on for this many times the cases so far, and
/// for at least this many. It does so at most this often.
const FURTHER_FACTOR: u64 = 4;
const FURTHER_CASES: u64 = 1000;
const FURTHER_ROUNDS: usize = 3;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// How long to search: 90, 90s, 5m, 8h
    #[arg(long, default_value = "1m", value_parser = duration)]
    time: Duration,
    /// Also stop after this many cases on each subject
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    cases: Option<u64>,
    /// What chooses the cases [default: libfuzzer where it can follow the collector's code, else random]
    #[arg(long)]
    engine: Option<EngineName>,
    /// The seed [default: a new one, which is printed]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// End the search at the first failure
    #[arg(long)]
    stop_at_first: bool,
    /// Generate no path through more objects than this, to look past a known limit
    #[arg(long, value_name = "N")]
    max_depth: Option<usize>,
    /// Generate no object with more referrers than this, to look past a known limit
    #[arg(long, value_name = "N", value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(4..))]
    max_referrers: Option<usize>,
    /// Generate no case of more objects than this
    #[arg(long, value_name = "N")]
    max_objects: Option<usize>,
    /// Leave these out of the cases, to look past a known bug: an action, a builtin, or a form or setting of a language, by its name, or minor, steps,
    /// copies, pins, actions, raw, pairs, weak, ephemerons, finalizers, forms, on-death, collect-at, fail-at, levels, threads, stack or leave
    #[arg(long, value_name = "FEATURE", value_delimiter = ',')]
    without: Vec<String>,
    /// Generate only one kind of case [default: all]
    #[arg(long, value_name = "KIND")]
    only: Option<CaseKind>,
    /// The sanitizer for libFuzzer
    #[arg(long, default_value = "address")]
    sanitizer: Sanitizer,
    /// Also replay the findings of the report in this folder, and say which are fixed and which are new
    #[arg(long, value_name = "DIR")]
    since: Option<PathBuf>,
    #[command(flatten)]
    pub(super) junit: JunitFile,
    #[command(flatten)]
    builtins: builtins::Options,
    #[command(flatten)]
    reporting: Reporting,
}

/// Why a search that has stopped at its first failure has nothing to show for it. Only triage can tell.
enum Disappointment {
    /// The failure is of an ignored group.
    Ignored,
    Unreproduced,
}

impl Disappointment {
    fn of(Report { verdicts, .. }: &Report) -> Option<Self> {
        match &verdicts.findings[..] {
            [] => (!verdicts.ignored.is_empty()).then_some(Self::Ignored),
            all => all
                .iter()
                .all(|finding| finding.divergence.kind == Violation::Unreproduced)
                .then_some(Self::Unreproduced),
        }
    }
}

impl Arguments {
    pub(super) fn run(self, offered: &Offer) -> Result<(Status, Suite)> {
        // A wrong folder must not show only in the morning.
        Gathered::default().since(self.since.as_deref())?;
        let mut subjects = self.reporting.subject.subjects(offered)?;
        // A short seed is easy to type, and survives JSON readers that have only doubles.
        let seed = self.seed.unwrap_or_else(|| RandomState::new().hash_one(()) >> 32);
        let share = self.builtins.share(
            &subjects,
            (self.only, &self.bounds().without_names),
            (seed, self.cases),
            self.reporting.subject.timeout(),
        )?;
        self.check_without(&subjects, &share)?;
        if let Some(explorer) = share.explorer().filter(|_| self.builtins.list) {
            explorer.coverage().keys().try_for_each(|name| print(printable(name)))?;
            return Ok((
                Status::Clean,
                Suite { command: "fuzz", properties: Vec::new(), tests: Vec::new() },
            ));
        }
        let ignored = self.reporting.subject.ignored()?;
        let gaps: Vec<Vec<String>> =
            subjects.iter().map(|subject| self.untested(subject, &share)).collect();
        subjects.iter_mut().for_each(|subject| self.bounds().impose_on(&mut subject.abilities));
        let interrupt = Interrupt::listen()?;
        let mut journal = Journal::open(&self.reporting.folder()?)?;
        let (name, engines) =
            self.engines(offered, &subjects, (seed, share), &journal, &interrupt)?;
        let jobs = self.reporting.jobs.get();
        let collectors =
            subjects.iter().map(|subject| subject.name().to_owned()).collect::<Vec<_>>();
        if let earlier @ 1.. = journal.totals().cases {
            note(format_args!(
                "Resuming {} after {}.",
                shown(journal.folder()),
                counted(earlier, "case")
            ));
        }
        note(format_args!(
            "Fuzzing {} for {} with the {} engine on {}, seed {seed}.",
            collectors.join(", "),
            clock(self.time),
            name.name(),
            counted(jobs, "worker")
        ));
        for (subject, gaps) in subjects.iter().zip(gaps) {
            journal.totals().narrow_gaps(subject.name(), gaps);
        }
        journal.totals().runs.push(CampaignStart { engine: name.name().into(), seed, collectors });

        let mut searched = Progress::default();
        let mut stopping = Stopping { at_first_failure: self.stop_at_first, ..Stopping::default() };
        let mut further_rounds = 0..FURTHER_ROUNDS;
        let mut announced = HashSet::new();
        let (report, _journal) = loop {
            let time = self.time.saturating_sub(searched.elapsed);
            let plan = Plan {
                targets: &subjects,
                engines: &engines,
                jobs,
                timeout: self.reporting.subject.timeout(),
                time: Some(time),
                stopping: &stopping,
                ignored: &ignored,
                is_first: searched.elapsed.is_zero(),
            };
            let meter = Meter::new();
            let progress;
            (progress, journal) = search(&plan, journal, &interrupt, |progress| {
                announce(progress, &mut announced, &meter);
                meter.show(progress.elapsed.div_duration_f64(time), || status_line(progress, time))
            })?;
            announce(&progress, &mut announced, &meter);
            drop(meter);
            searched = Progress {
                elapsed: searched.elapsed + progress.elapsed,
                cases: searched.cases + progress.cases,
                sightings: [progress.sightings, searched.sightings].concat(),
                ..progress
            };
            let is_interrupted = interrupt.has_come();
            let gathered = Gathered {
                was_cut_short: self.stop_at_first && searched.first.is_some(),
                latest: Some(searched.cases),
                ..Gathered::from_paths(&[journal.folder().to_owned()])?
                    .since(self.since.as_deref())?
                    .with_sightings(searched.sightings.clone())
            };
            let report = self.reporting.triage(
                gathered,
                (offered, &subjects),
                Choice::Recorded,
                journal.folder(),
                &interrupt,
            )?;
            let may_go_on = self.stop_at_first && !is_interrupted && !interrupt.has_come();
            match (searched.first.as_ref().filter(|_| may_go_on), Disappointment::of(&report)) {
                (Some((first, ..)), Some(Disappointment::Ignored)) => {
                    _ = stopping.not_at.insert(first.identity())
                }
                (Some(_), Some(Disappointment::Unreproduced))
                    if further_rounds.next().is_some() =>
                {
                    stopping.after_cases =
                        Some((FURTHER_FACTOR * searched.cases).max(FURTHER_CASES));
                    note("That failure did not come back, so the search goes on for a while.")
                }
                _ => break (report, journal),
            }
        };
        let status = self.reporting.publish(&report)?;
        // A failure counts even if triage could not look into it.
        let is_unexplained = searched.first.is_some() && report.verdicts.ignored.is_empty();
        Ok((if is_unexplained { Status::Diverged } else { status }, report.suite("fuzz")))
    }

    fn check_without(&self, subjects: &[Target], share: &Share) -> Result<()> {
        let actions: Vec<&str> =
            subjects.iter().flat_map(|subject| subject.abilities.optional_names()).collect();
        let is_builtin = |name: &str| share.explorer().is_some_and(|explorer| explorer.heeds(name));
        let names = self.bounds().without_names;
        let Some(unknown) =
            names.iter().find(|name| !actions.contains(&name.as_str()) && !is_builtin(name))
        else {
            return Ok(());
        };
        let others = Feature::ALL.iter().map(|feature| feature.name()).chain(actions);
        let others = format!("one of {}", others.collect::<Vec<_>>().join(", "));
        let known = match share {
            Share::NoBuiltins(_) => others,
            Share::Half(_) => format!("{others}, or a builtin that --list prints"),
            Share::All(_) => "a builtin that --list prints".into(),
        };
        bail!("--without takes {known}, not `{}`", excerpt(unknown, 60))
    }

    fn untested(&self, subject: &Target, share: &Share) -> Vec<String> {
        let kind = self.only.map(|only| format!("{}: leave out --only", only.others(subject)));
        let features = self.without.iter().map(|feature| format!("{feature}: leave out --without"));
        let with_threads = (self.wants_threads() && subject.abilities.inside.has_threads)
            .then(|| subject.untested(Threading::Scheduled));
        let in_programs =
            (!matches!(share, Share::All(_))).then(|| subject.untested(Threading::Single));
        let of_cases = in_programs.into_iter().chain(with_threads).flatten();
        of_cases.chain(share.untested()).chain(kind).chain(features).collect()
    }

    fn bounds(&self) -> Bounds {
        let feature =
            |name: &String| Feature::ALL.iter().copied().find(|feature| feature.name() == name);
        Bounds {
            max_depth: self.max_depth,
            max_referrers: self.max_referrers,
            without: self.without.iter().filter_map(feature).collect(),
            without_names: self
                .without
                .iter()
                .filter(|name| feature(name).is_none())
                .cloned()
                .collect(),
        }
    }

    fn wants_threads(&self) -> bool {
        self.only != Some(CaseKind::Heaps) && !self.bounds().without.contains(&Feature::Threads)
    }

    /// Programs with threads, and builtins, have an engine of their own, beside the one that is named.
    fn engines(
        &self,
        offered: &Offer,
        subjects: &[Target],
        (seed, share): (u64, Share),
        journal: &Journal,
        interrupt: &Interrupt,
    ) -> Result<(EngineName, Vec<Engine>)> {
        ensure!(
            self.engine != Some(EngineName::Libfuzzer)
                || subjects.iter().all(|subject| !subject.abilities.runs_scripts()),
            "libFuzzer cannot follow a runtime that is a command"
        );
        let builtins = match share {
            Share::All(explorer) => {
                return Ok((EngineName::Random, vec![Engine::Builtins(explorer)]));
            }
            Share::Half(explorer) => Some(Engine::Builtins(explorer)),
            Share::NoBuiltins(_) => None,
        };
        let cases = self.cases.unwrap_or(u64::MAX);
        let threads = |cases| {
            let limited = |generator: Generator| {
                generator.max_objects(self.max_objects.unwrap_or(usize::MAX))
            };
            let cases = Numbered::random(subjects, Threading::Scheduled, (seed, cases), limited);
            (self.wants_threads() && cases.threading().is_some()).then_some(Engine::Numbered(cases))
        };
        if self.only == Some(CaseKind::Threads) {
            ensure!(
                self.engine != Some(EngineName::Libfuzzer),
                "libFuzzer does not choose programs with threads"
            );
            let threads =
                threads(cases).context("--only threads needs a subject that has threads")?;
            return Ok((EngineName::Random, vec![threads]));
        }
        let is_halved = builtins.is_some()
            || self.wants_threads()
                && subjects.iter().all(|subject| subject.abilities.inside.has_threads);
        let others = self.cases.filter(|_| is_halved).map_or(cases, |cases| cases.div_ceil(2));
        let (name, engine) = self.engine(offered, subjects, (seed, others), journal, interrupt)?;
        Ok((name, [engine].into_iter().chain(threads(cases / 2)).chain(builtins).collect()))
    }

    fn engine(
        &self,
        offered: &Offer,
        subjects: &[Target],
        (seed, cases): (u64, u64),
        journal: &Journal,
        interrupt: &Interrupt,
    ) -> Result<(EngineName, Engine)> {
        let mut collections = self.only.map_or(Collections::Any, CaseKind::collections);
        let max_objects = self.max_objects.unwrap_or(usize::MAX);
        if subjects.iter().any(|subject| subject.abilities.runs_scripts()) {
            ensure!(self.only != Some(CaseKind::Heaps), "only programs can become scripts");
            collections = Collections::Programs;
        }
        let is_wanted = self.engine.map_or(sanitized::is_default(subjects, offered), |engine| {
            engine == EngineName::Libfuzzer
        });
        match is_wanted
            .then(|| self.reporting.subject.guided_program(subjects, self.sanitizer, interrupt))
        {
            Some(Ok(executable)) => {
                let corpus = journal.folder().join("corpus");
                let cases = cases.saturating_mul(subjects.len() as u64);
                let fuzzers = Fuzzers {
                    executable,
                    sanitizer: self.sanitizer,
                    bounds: self.bounds(),
                    corpus,
                    seed,
                    max_objects,
                    collections,
                    cases,
                    fatal_inputs: Default::default(),
                    next_job: 0.into(),
                };
                if let Ok(checkout) = Checkout::find()
                    && subjects.iter().all(|subject| subject.profile.is_in_checkout())
                    && checkout.corpus().exists()
                {
                    fuzzers.seed_corpora(&checkout.corpus())?;
                }
                return Ok((EngineName::Libfuzzer, Engine::LibFuzzer(fuzzers)));
            }
            Some(Err(error)) if interrupt.has_come() => return Err(error),
            Some(Err(error)) if self.engine.is_some() => {
                return Err(error.context("--engine libfuzzer cannot run"));
            }
            Some(Err(error)) => note(format_args!(
                "libFuzzer is not available ({error:#}), so this run uses the random engine."
            )),
            None => {}
        }
        let limited =
            |generator: Generator| generator.max_objects(max_objects).collections(collections);
        Ok((
            EngineName::Random,
            Engine::Numbered(Numbered::random(subjects, Threading::Single, (seed, cases), limited)),
        ))
    }
}

/// Names each signature once, as soon as it has been seen.
fn announce(progress: &Progress, announced: &mut HashSet<String>, meter: &Meter) {
    for Seen { identity, gist, cases } in &progress.seen {
        if announced.insert(identity.clone()) {
            let identity = excerpt(identity, 160);
            meter.aside(|| {
                note(format_args!("Failed by case {}: {identity} ({gist})", grouped(*cases)))
            });
        }
    }
}

fn status_line(Progress { elapsed, cases, seen, .. }: &Progress, time: Duration) -> String {
    let left = clock(time.saturating_sub(*elapsed));
    let rate = grouped((*cases as f64 / elapsed.as_secs_f64()) as u64);
    let latest = seen.last().map_or(String::new(), |latest| {
        let lead = if seen.len() == 1 { ":" } else { ", the latest" };
        format!("{lead} {}", excerpt(&latest.identity, 100))
    });
    format!(
        "{left} left, {}, {rate}/s, {}{latest}",
        counted(*cases, "case"),
        counted(seen.len(), "signature")
    )
}
