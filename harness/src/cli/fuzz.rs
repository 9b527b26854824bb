//! `gcdiff fuzz`.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::console::{Meter, clock, note};
use super::options::{CaseKind, EngineName, duration};
use super::triage::Reporting;
use super::{Offer, Status, sanitized};
use crate::campaign::gather::Evidence;
use crate::campaign::guided_build::{Checkout, Sanitizer};
use crate::campaign::triage::Choice;
use crate::campaign::{
    CampaignStart, Engine, Fuzzers, IndexedSearch, Interrupt, Journal, Plan, Progress,
    RemoteSubject, ScriptSearch, ThreadSearch, search,
};
use crate::files::shown;
use crate::generate::{Collections, Generator};
use crate::subject::Feature;
use crate::text::{counted, grouped};
use crate::worker::Bounds;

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
    /// Leave these out of the cases, to look past a known bug: an action by its name, or minor, steps,
    /// copies, pins, actions, raw, pairs, weak, ephemerons, finalizers, forms, on-death, collect-at, fail-at, levels or threads
    #[arg(long, value_name = "FEATURE", value_delimiter = ',')]
    without: Vec<String>,
    /// Generate only one kind of case [default: all]
    #[arg(long, value_name = "KIND")]
    only: Option<CaseKind>,
    /// The sanitizer for libFuzzer
    #[arg(long, default_value = "address")]
    sanitizer: Sanitizer,
    #[command(flatten)]
    reporting: Reporting,
}

impl Arguments {
    pub(super) fn run(self, offered: &Offer) -> Result<Status> {
        let mut subjects = self.reporting.subject.subjects(offered)?;
        let actions: Vec<&str> =
            subjects.iter().flat_map(|subject| subject.abilities.offered_actions()).collect();
        if let Some(unknown) =
            self.bounds().without_actions.iter().find(|name| !actions.contains(&name.as_str()))
        {
            let names: Vec<&str> =
                Feature::ALL.iter().map(|feature| feature.name()).chain(actions).collect();
            anyhow::bail!(
                "--without takes one of {}, not `{}`",
                names.join(", "),
                crate::text::excerpt(unknown, 60)
            );
        }
        let mut ignored = self.reporting.subject.ignored()?;
        let gaps: Vec<Vec<String>> =
            subjects.iter().map(|subject| self.untested(subject)).collect();
        subjects.iter_mut().for_each(|subject| self.bounds().impose_on(&mut subject.abilities));
        let interrupt = Interrupt::listen()?;
        let mut journal = Journal::open(&self.reporting.folder()?)?;
        // A short seed is easy to type, and survives JSON readers that have only doubles.
        let seed = self.seed.unwrap_or_else(|| RandomState::new().hash_one(()) >> 32);
        let (name, engines) = self.engines(offered, &subjects, seed, &journal, &interrupt)?;
        let jobs = self.reporting.jobs.get().max(engines.len());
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
        let report = loop {
            let time = self.time.saturating_sub(searched.elapsed);
            let timeout = self.reporting.subject.timeout();
            let plan = Plan {
                subjects: &subjects,
                engines: &engines,
                jobs,
                timeout,
                time: Some(time),
                stop_at_first: self.stop_at_first,
                ignored: &ignored,
            };
            let meter = Meter::new();
            let progress = search(&plan, &mut journal, &interrupt, |progress| {
                meter.show(progress.elapsed.div_duration_f64(time), || status_line(progress, time))
            })?;
            drop(meter);
            searched = Progress {
                elapsed: searched.elapsed + progress.elapsed,
                cases: searched.cases + progress.cases,
                ..progress
            };
            let was_cut_short = self.stop_at_first && searched.first.is_some();
            let evidence = Evidence {
                was_cut_short,
                latest: Some(searched.cases),
                sightings: std::mem::take(&mut searched.sightings),
                ..Evidence::gather(&[journal.folder().to_owned()])?
            };
            let report = self.reporting.triage(
                evidence,
                (offered, &subjects),
                Choice::Recorded,
                journal.folder(),
                &interrupt,
            )?;
            // That a failure is of an ignored group shows only once it has been shrunk.
            match searched.first.take_if(|_| {
                report.verdicts.findings.is_empty() && !report.verdicts.ignored.is_empty()
            }) {
                Some((first, ..)) if was_cut_short && !interrupt.has_come() => {
                    ignored.add(first.identity())
                }
                _ => break report,
            }
        };
        let status = self.reporting.publish(&report)?;
        // A failure counts even if it does not come back in a fresh process.
        if searched.first.is_some() || status == Status::Diverged {
            return Ok(Status::Diverged);
        }
        ensure!(searched.cases > 0, "the search ended before it had checked a single case");
        Ok(status)
    }

    fn untested(&self, subject: &RemoteSubject) -> Vec<String> {
        let kind = self.only.map(|only| format!("{}: leave out --only", only.others()));
        let features = self.without.iter().map(|feature| format!("{feature}: leave out --without"));
        let with_threads = self.wants_threads().then(|| subject.untested_with_threads());
        subject
            .untested()
            .into_iter()
            .chain(with_threads.into_iter().flatten())
            .chain(kind)
            .chain(features)
            .collect()
    }

    fn bounds(&self) -> Bounds {
        let feature =
            |name: &String| Feature::ALL.iter().copied().find(|feature| feature.name() == name);
        Bounds {
            max_depth: self.max_depth,
            max_referrers: self.max_referrers,
            without: self.without.iter().filter_map(feature).collect(),
            without_actions: self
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

    /// Programs with threads have an engine of their own, beside the one that is named.
    fn engines(
        &self,
        offered: &Offer,
        subjects: &[RemoteSubject],
        seed: u64,
        journal: &Journal,
        interrupt: &Interrupt,
    ) -> Result<(EngineName, Vec<Engine>)> {
        let cases = self.cases.unwrap_or(u64::MAX);
        let threads = |cases| {
            let search =
                ThreadSearch::new(subjects, seed, self.max_objects.unwrap_or(usize::MAX), cases);
            search.filter(|_| self.wants_threads()).map(Engine::Threads)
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
        let is_halved = self.wants_threads()
            && subjects.iter().all(|subject| subject.abilities.inside.has_threads);
        let others = self.cases.filter(|_| is_halved).map_or(cases, |cases| cases.div_ceil(2));
        let (name, engine) = self.engine(offered, subjects, (seed, others), journal, interrupt)?;
        Ok((name, [engine].into_iter().chain(threads(cases / 2)).collect()))
    }

    fn engine(
        &self,
        offered: &Offer,
        subjects: &[RemoteSubject],
        (seed, cases): (u64, u64),
        journal: &Journal,
        interrupt: &Interrupt,
    ) -> Result<(EngineName, Engine)> {
        let collections = self.only.map_or(Collections::Any, CaseKind::collections);
        let max_objects = self.max_objects.unwrap_or(usize::MAX);
        if let [subject @ RemoteSubject { runtime: Some(_), .. }] = subjects {
            ensure!(
                self.engine != Some(EngineName::Libfuzzer),
                "libFuzzer cannot follow a runtime that is a command"
            );
            ensure!(self.only != Some(CaseKind::Heaps), "only programs can become scripts");
            let generator = Generator::for_abilities(subject.abilities.clone(), seed)
                .max_objects(max_objects)
                .collections(Collections::Programs);
            return Ok((EngineName::Random, Engine::Scripts(ScriptSearch { generator, cases })));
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
                };
                if let Ok(checkout) = Checkout::find()
                    && subjects.iter().all(|subject| subject.profile.is_in_checkout())
                    && checkout.corpus().exists()
                {
                    fuzzers.sow(&checkout.corpus())?;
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
        Ok((
            EngineName::Random,
            Engine::Indexed(IndexedSearch::random(subjects, seed, max_objects, collections, cases)),
        ))
    }
}

fn status_line(progress: &Progress, time: Duration) -> String {
    let Progress { elapsed, cases, signatures, .. } = *progress;
    let left = clock(time.saturating_sub(elapsed));
    let rate = grouped((cases as f64 / elapsed.as_secs_f64()) as u64);
    format!(
        "{left} left, {}, {rate}/s, {}",
        counted(cases, "case"),
        counted(signatures, "signature")
    )
}
