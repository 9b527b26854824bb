//! What [`fuzz_target!`](crate::fuzz_target) expands to. Not for direct use.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;
use std::{env, fmt, process};

use arbitrary::{Arbitrary, Unstructured};

use crate::case::Case;
use crate::check::{Failure, Outcome, Skip};
use crate::fingerprint::fingerprint;
use crate::generate::mutate::{ByteMutator, Mutator};
use crate::generate::pacing::{Costs, Demand};
use crate::generate::{Collections, Generator};
use crate::subject::Subject;
use crate::worker::protocol::{Bounds, FuzzOrders, Reply};
use crate::worker::{Purpose, Server};

/// Makes a cargo-fuzz target, with gcdiff's mutator, from the subjects to test.
///
/// The crate must also depend on `libfuzzer-sys`. A second argument may give the [`Collections`].
/// A failure prints its divergence, a `DEDUP_TOKEN:` line and the case as `.heap` text.
/// `--collector=NAME`, `--max-objects=N`, `--max-depth=N` and `--max-referrers=N` may follow the `--`
/// of `cargo fuzz run`. With `--signature=SIGNATURE`, other divergences pass, as `cargo fuzz tmin` needs.
#[macro_export]
macro_rules! fuzz_target {
    ($subjects:expr $(,)?) => {
        $crate::fuzz_target!($subjects, $crate::Collections::Any);
    };
    ($subjects:expr, $collections:expr $(,)?) => {
        ::libfuzzer_sys::fuzz_target!(
            init: $crate::fuzzing::start(&$subjects, $collections),
            |input: $crate::fuzzing::Input<'_>| -> ::libfuzzer_sys::Corpus {
                match $crate::fuzzing::run(&input) {
                    $crate::fuzzing::Worth::Keeping => ::libfuzzer_sys::Corpus::Keep,
                    $crate::fuzzing::Worth::Nothing => ::libfuzzer_sys::Corpus::Reject,
                }
            }
        );
        ::libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
            $crate::fuzzing::mutate(data, size, max_size, seed, ::libfuzzer_sys::fuzzer_mutate)
        });
    };
}

/// A case, and the bytes that it came from.
pub struct Input<'a> {
    bytes: &'a [u8],
    case: Case,
}

impl<'a> Input<'a> {
    pub(crate) fn decode(bytes: &'a [u8]) -> Option<Self> {
        Some(Self { bytes, case: Case::from_bytes(bytes).ok()? })
    }
}

impl<'a> Arbitrary<'a> for Input<'a> {
    fn arbitrary(input: &mut Unstructured<'a>) -> arbitrary::Result<Self> {
        Self::decode(input.bytes(input.len())?).ok_or(arbitrary::Error::IncorrectFormat)
    }
}

impl fmt::Debug for Input<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.case.fmt(f)
    }
}

/// Whether an input may join the corpus.
pub enum Worth {
    /// If it reached something new.
    Keeping,
    /// In no case.
    Nothing,
}

struct Session {
    subjects: Vec<Subject>,
    mutator: Mutator,
    /// The only divergence that counts, so that `tmin` stays with one bug.
    signature: Option<String>,
    /// In a campaign, failures go to the parent and fuzzing goes on.
    campaign: Option<(Server, FuzzOrders)>,
    /// For each subject.
    costs: Vec<Costs>,
}

static SESSION: Mutex<Option<Session>> = Mutex::new(None);

fn session() -> MutexGuard<'static, Option<Session>> {
    SESSION.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs once, before libFuzzer does.
pub fn start(offered: &[Subject], collections: Collections) {
    if let Some(server) = Server::connect(offered) {
        return serve(server);
    }
    let chosen = option("collector")
        .map(|name| Subject::find(&name, offered).unwrap_or_else(|error| refuse(&error)));
    let bounds = Bounds {
        max_depth: number("max-depth"),
        max_referrers: number("max-referrers"),
        ..Bounds::default()
    };
    let subjects = chosen.map_or_else(|| offered.to_vec(), |subject| vec![subject]);
    let subjects = subjects.iter().map(|subject| subject.backed().clone()).collect();
    begin_session(subjects, bounds, number("max-objects").unwrap_or(usize::MAX), collections, None);
}

/// Works for a campaign, and returns if that wants libFuzzer to take over.
pub(crate) fn serve(mut server: Server) {
    let (orders, subjects) = server.serve();

    begin_session(
        subjects,
        orders.bounds.clone(),
        orders.max_objects,
        orders.collections,
        Some((server, orders)),
    );
}

fn begin_session(
    mut subjects: Vec<Subject>,
    bounds: Bounds,
    max_objects: usize,
    collections: Collections,
    campaign: Option<(Server, FuzzOrders)>,
) {
    subjects.iter_mut().for_each(|subject| bounds.impose_on(&mut subject.abilities));
    let richest = subjects
        .iter()
        .max_by_key(|subject| (subject.abilities.pairs, subject.abilities.atom_bits))
        .unwrap_or_else(|| refuse(&"a fuzz target needs a subject"));
    let mut mutator =
        Mutator::new(Generator::new(richest, 0).max_objects(max_objects).collections(collections));
    if campaign.as_ref().is_some_and(|(_, orders)| orders.case_time.is_some()) {
        mutator.pace_by_time();
    }
    *session() = Some(Session {
        costs: vec![Costs::default(); subjects.len()],
        subjects,
        mutator,
        signature: option("signature"),
        campaign,
    });
}

/// libFuzzer passes over arguments that start with two dashes.
fn option(name: &str) -> Option<String> {
    let prefix = format!("--{name}=");
    env::args_os().find_map(|argument| match argument.to_str()? {
        bare if bare == prefix.trim_end_matches('=') => {
            refuse(&format!("write {prefix}VALUE as one argument"))
        }
        argument => argument.strip_prefix(&prefix).map(str::to_owned),
    })
}

fn number(name: &str) -> Option<usize> {
    option(name).map(|text| {
        text.parse().unwrap_or_else(|_| refuse(&format!("--{name} takes a number, not `{text}`")))
    })
}

fn refuse(cause: &dyn fmt::Display) -> ! {
    eprintln!("error: {cause}");
    process::exit(2)
}

/// Runs one input on each subject.
pub fn run(input: &Input) -> Worth {
    let mut session = session();
    let Session { subjects, campaign, signature, costs, .. } =
        session.as_mut().expect("libFuzzer calls `start` first");
    if let Some((server, orders)) = campaign
        && !orders.fatal_inputs.is_empty()
        && orders.fatal_inputs.contains(&fingerprint(input.bytes))
    {
        server.skip(Skip::KnownFatal);
        return Worth::Nothing;
    }
    for (position, subject) in subjects.iter().enumerate() {
        let fitted = input.case.fitted(&subject.abilities);
        let case = fitted.as_ref().unwrap_or(&input.case);
        if !case.is_small_enough_for(&subject.abilities) {
            campaign.iter().for_each(|(server, _)| server.skip(Skip::TooLarge));
            continue;
        }
        let Some((server, orders)) = campaign else {
            let is_wanted = |failure: &Failure| match failure {
                Failure::Diverged(divergence) => {
                    signature.as_ref().is_none_or(|wanted| *wanted == divergence.signature())
                }
                _ => true,
            };
            if let Some(failure) = subject.check(case).err().filter(is_wanted) {
                fail(&failure, case);
            }
            continue;
        };
        let demand = Demand::of(case);
        if orders.case_time.is_some_and(|time| !costs[position].allow(demand, time)) {
            server.skip(Skip::TooCostly);
            return Worth::Nothing;
        }
        server.announce(input.bytes, position);
        let began = Instant::now();
        let outcome =
            server.run(subject, case, orders.timeout, Purpose::Search(input.bytes.len() as u64));
        costs[position].learn(demand, began.elapsed());
        if !matches!(outcome, Outcome::Passed) {
            server.reply(&Reply::Ended(position as u64, outcome), input.bytes);
            if !subject.abilities.shows_memory {
                // What it did to this process is unknown. The parent starts another.
                server.await_end();
            }
            return Worth::Nothing;
        }
    }
    if input.case.is_quick() { Worth::Keeping } else { Worth::Nothing }
}

fn fail(failure: &Failure, case: &Case) {
    let Failure::Diverged(divergence) = failure else { refuse(failure) };
    let text = if case.statement_count().is_some() || case.is_quick() {
        case.to_string()
    } else {
        "# `cargo fuzz fmt` prints this large case\n".into()
    };
    eprintln!("DEDUP_TOKEN: {}\n{text}", divergence.signature());
    panic!("{divergence}");
}

/// libFuzzer's custom mutator.
pub fn mutate(
    data: &mut [u8],
    size: usize,
    max_size: usize,
    seed: u32,
    mutate_bytes: ByteMutator,
) -> usize {
    let mut session = session();
    let Session { mutator, campaign, .. } =
        session.as_mut().expect("libFuzzer calls `start` first");
    // libFuzzer takes an exit during an input for a crash.
    if let Some((server, _)) = campaign {
        server.exit_if_dismissed();
    }
    mutator.mutate(data, size, max_size, seed, mutate_bytes)
}
