//! Searching with libFuzzer. Each target runs as a worker, for a slice of the time, and libFuzzer
//! only chooses inputs: gcdiff keeps the clock, judges hangs and crashes, and saves the cases.

use std::collections::HashSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Result, bail};

use super::file_stem;
use super::search::Search;
use super::shift::Shift;
use crate::case::Case;
use crate::case::file::{self, CaseFile};
use crate::check::Outcome;
use crate::execute::{Hosted, Monitor, News, Sighting, Target, await_news, unexpected};
use crate::fingerprint::fingerprint;
use crate::generate::Collections;
use crate::rebuild::guided::Sanitizer;
use crate::run::locate;
use crate::worker::parent::{Launch, Worker};
use crate::worker::protocol::{Bounds, FuzzOrders, Reply, Request, Timeout};
use crate::{files, limits};

/// The corpora that the subjects of a checkout share, and the cases in each. One of single heaps is for
/// the subjects that name it, and the others are for all.
const SHARED_CORPORA: [(&str, Collections); 4] = [
    ("jonkers", Collections::One),
    ("program", Collections::Programs),
    ("jsw", Collections::One),
    ("mutator", Collections::Several),
];

const LONGEST_SLICE: Duration = Duration::from_secs(120);
/// Inputs that were fatal are remembered up to this many. Those in a corpus are among the first.
const FATAL_INPUTS: usize = 4096;

/// Subjects that share a corpus, and its kind of case.
struct Corpus<'a> {
    name: String,
    collections: Collections,
    subjects: Vec<&'a Target>,
}

pub(crate) struct Fuzzers {
    /// The program that has libFuzzer, unless this one loads it beside the subject.
    pub(crate) executable: Option<PathBuf>,
    pub(crate) sanitizer: Sanitizer,
    /// Holds a folder for each corpus.
    pub(crate) corpus: PathBuf,
    pub(crate) seed: u64,
    pub(crate) max_objects: usize,
    pub(crate) bounds: Bounds,
    pub(crate) collections: Collections,
    /// The search ends soon after this many cases.
    pub(crate) cases: u64,
    pub(crate) fatal_inputs: Mutex<HashSet<u64>>,
    pub(crate) next_job: AtomicU64,
}

impl Fuzzers {
    /// Copies the cases under `seeds` into the corpora of a checkout.
    pub(crate) fn seed_corpora(&self, seeds: &Path) -> Result<()> {
        for path in file::list(seeds, |_| Ok(true))? {
            let case = CaseFile::load(&path)?.case;
            let bytes = case.to_bytes();
            let is_for_it = |&(_, kind): &(&str, Collections)| {
                (kind == Collections::Programs) == case.statement_count().is_some()
                    && bytes.len() <= limits::FUZZ_INPUT_BYTES
            };
            for (target, _) in SHARED_CORPORA.into_iter().filter(is_for_it) {
                files::create_folder(&self.corpus.join(target))?;
                files::write(
                    &self.corpus.join(target).join(format!("seed-{:016x}", fingerprint(&bytes))),
                    &bytes,
                )?;
            }
        }
        Ok(())
    }

    fn corpora<'a>(&self, subjects: &'a [Target]) -> Vec<Corpus<'a>> {
        if !subjects.iter().all(|subject| subject.profile.is_in_checkout()) {
            let alone = |subject: &'a Target| Corpus {
                name: file_stem(subject.name()),
                collections: self.collections,
                subjects: vec![subject],
            };
            return subjects.iter().map(alone).collect();
        }
        let shared = |(name, collections): (&str, Collections)| {
            let shares = |subject: &&Target| {
                collections != Collections::One || subject.profile.heap_corpus() == name
            };
            Corpus {
                name: name.into(),
                collections,
                subjects: subjects.iter().filter(shares).collect(),
            }
        };
        let is_wanted = |corpus: &Corpus| {
            let is_of_kind = (corpus.collections == Collections::Programs)
                == (self.collections == Collections::Programs);
            !corpus.subjects.is_empty() && (is_of_kind || self.collections == Collections::Any)
        };
        SHARED_CORPORA.into_iter().map(shared).filter(is_wanted).collect()
    }

    pub(super) fn run_lane(&self, search: &Search, shift: Shift) -> Result<()> {
        let corpora = self.corpora(search.plan.targets);
        let slice = search
            .plan
            .time
            .map_or(LONGEST_SLICE, |time| (time / corpora.len() as u32).min(LONGEST_SLICE));
        while search.goes_on() && !shift.is_over() {
            let job = self.next_job.fetch_add(1, Relaxed);
            let corpus = &corpora[job as usize % corpora.len()];
            let worker = hosted(corpus.subjects[0]).spawn(&self.launch(corpus, job)?)?;
            self.run_slice(search, worker, corpus, (slice, shift))?;
        }
        Ok(())
    }

    fn launch(&self, target: &Corpus, job: u64) -> Result<Launch> {
        let corpus = self.corpus.join(&target.name);
        files::create_folder(&corpus)?;
        // libFuzzer takes 0 to mean a seed of its own choosing.
        let seed = (fingerprint(&[self.seed.to_le_bytes(), job.to_le_bytes()].concat()) as u32
            >> 1)
            .max(1);
        // A run of the harness has hundreds of features, and weighing them costs more than the run.
        let flags = format!(
            "-seed={seed} -max_len={} -timeout=0 -rss_limit_mb=0 -detect_leaks=0 -report_slow_units=3600 \
             -entropic=0 -reduce_inputs=0 \
             -handle_segv=0 -handle_bus=0 -handle_abrt=0 -handle_ill=0 -handle_fpe=0 \
             -handle_int=0 -handle_term=0 -exact_artifact_path=/dev/null",
            limits::FUZZ_INPUT_BYTES
        );
        let arguments =
            flags.split(' ').map(OsString::from).chain([std::path::absolute(corpus)?.into()]);
        Ok(Launch {
            executable: self.executable.clone(),
            has_sanitizer: self.executable.is_some() && self.sanitizer == Sanitizer::Address,
            arguments: arguments.collect(),
            ..Launch::default()
        })
    }

    fn run_slice(
        &self,
        search: &Search,
        mut worker: Worker,
        Corpus { subjects, collections, .. }: &Corpus,
        (slice, shift): (Duration, Shift),
    ) -> Result<()> {
        let is_hurried = subjects.iter().any(|subject| search.timeout(subject) == Timeout::HURRIED);
        let orders = FuzzOrders {
            subjects: subjects.iter().map(|subject| hosted(subject).selector.clone()).collect(),
            timeout: if is_hurried { Timeout::HURRIED } else { search.plan.timeout },
            max_objects: self.max_objects,
            collections: *collections,
            bounds: self.bounds.clone(),
            case_time: search.case_time().filter(|_| self.cases == u64::MAX),
            fatal_inputs: self.fatal_inputs.lock().unwrap_or_else(PoisonError::into_inner).clone(),
        };
        worker.send(&Request::Fuzz(orders), &[]);
        let is_over = |worker: &Worker| {
            let cases = search.cases();
            search.cover(edges(&worker.output()).unwrap_or(0));
            if cases >= self.cases {
                search.end();
            }
            cases >= self.cases || worker.started.elapsed() >= slice || shift.is_over()
        };
        loop {
            let news = await_news(&mut worker, search, is_over);
            let at = |position: u64| subjects[(position as usize).min(subjects.len() - 1)];
            let running = at(worker.page().position.load(Relaxed));
            let input = worker.page().input.get();
            let decode = |subject: &Target, input: &[u8]| {
                Some(Case::from_bytes(input).ok()?.into_fitted(&subject.abilities))
            };
            let (subject, input, replied) = match news {
                News::Over => return Ok(()),
                News::Slow(time) => {
                    self.avoid(&input);
                    return search.record_cut(running, time, decode(running, &input));
                }
                News::Reply(Reply::Ended(position, Outcome::Failed(divergence)), input) => {
                    (at(position), input, Some(*divergence))
                }
                News::Reply(reply, _) => bail!(unexpected(reply)),
                News::Died => (running, input, None),
            };
            let is_fatal = replied.is_none() || !subject.abilities.shows_memory;
            let mut divergence = subject.divergence(&mut worker, replied)?;
            let Some(case) = decode(subject, &input) else {
                bail!("a worker process ended between two cases: {}", divergence.found);
            };
            locate(&mut divergence, &case, &worker.page().heartbeat);
            search.record(
                subject,
                Sighting { divergence, case, output: worker.output(), script: None, earlier: None },
            )?;
            if is_fatal {
                self.avoid(&input);
            }
            if is_over(&worker) || is_fatal || !search.goes_on() {
                return Ok(());
            }
        }
    }

    fn avoid(&self, input: &[u8]) {
        let mut known = self.fatal_inputs.lock().unwrap_or_else(PoisonError::into_inner);
        if known.len() < FATAL_INPUTS {
            known.insert(fingerprint(input));
        }
    }
}

fn hosted(target: &Target) -> &Hosted {
    target.hosted().expect("libFuzzer is refused for a runtime that is a command")
}

/// The coverage in libFuzzer's latest status line.
fn edges(output: &str) -> Option<u64> {
    output.rsplit_once(" cov: ")?.1.split_once(' ')?.0.parse().ok()
}
