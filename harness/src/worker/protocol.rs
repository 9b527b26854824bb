//! What a parent and its worker say to each other. Both are one build, so none of this is a format.
#![cfg_attr(not(feature = "cli"), allow(dead_code))]

use std::collections::HashSet;
use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::case::{Case, Names};
use crate::check::Outcome;
use crate::generate::pacing::Costs;
use crate::generate::{Collections, Generator, heap, program};
use crate::limits;
use crate::subject::{Abilities, Feature, Subject, Unbacked, library};
use crate::trace::snapshot::{Detail, Snapshot};

/// Far more than any message needs, so that garbage on the socket is an error and not an allocation.
const LONGEST_PART: u64 = 1 << 36;

/// Names a subject to a worker.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Selector {
    /// With the features that it is to be run without.
    Named(String, Vec<Feature>),
    Library(OsString),
    /// A library for programs with threads, with what it has declared.
    Scheduled(OsString, Box<Abilities>),
}

impl Selector {
    /// `offered` are the program's own subjects. A library's code runs from here on.
    pub(super) fn load(&self, offered: &[Subject]) -> Result<Subject, String> {
        let subject = match self {
            Self::Named(name, without) => {
                let mut subject =
                    Subject::find(name, offered).map_err(|error| error.to_string())?;
                without.iter().for_each(|feature| feature.withdraw_from(&mut subject.abilities));
                subject
            }
            Self::Library(path) => library::load(Path::new(path))?,
            Self::Scheduled(path, abilities) => {
                library::load_uncalled(Path::new(path), Abilities::clone(abilities))?
            }
        };
        subject.abilities.contradiction().map_or(Ok(subject), Err)
    }
}

/// The processor time that one call to a subject may take.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Timeout {
    pub(super) base: Duration,
    pub(super) per_cell: Duration,
}

impl Timeout {
    /// Enough to tell that a known hang is still there, but not to prove a new one.
    pub(crate) const HURRIED: Self =
        Self { base: limits::HURRIED_CALL_TIME, per_cell: limits::HURRIED_CALL_TIME_PER_CELL };

    /// For shrinking on a subject whose speed is not known.
    pub(crate) const BRISK: Self = Self { per_cell: limits::CALL_TIME_PER_CELL, ..Self::HURRIED };

    pub(crate) fn base(self) -> Duration {
        self.base
    }

    pub(crate) fn of(base: Duration) -> Self {
        Self { base, per_cell: limits::CALL_TIME_PER_CELL }
    }
}

/// Cases by number.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum CaseSource {
    Random(Generator),
    #[cfg(feature = "cli")]
    Threads(Generator),
    Heaps(heap::exhaust::Universe),
    Programs(program::exhaust::Universe),
}

impl CaseSource {
    /// `None` for a program that came out past a limit.
    pub(crate) fn case(&self, index: u64) -> Option<Case> {
        match self {
            Self::Random(generator) => generator.try_case(index),
            #[cfg(feature = "cli")]
            Self::Threads(generator) => generator.with_threads(index).map(Case::from),
            Self::Heaps(universe) => Some(universe.case(index).into()),
            Self::Programs(universe) => Some(universe.program(index).into()),
        }
    }
}

/// Known limits of a subject, which generated cases are to stay within.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Bounds {
    pub(crate) max_depth: Option<usize>,
    pub(crate) max_referrers: Option<usize>,
    pub(crate) without: Vec<Feature>,
    /// Actions, forms and settings.
    pub(crate) without_names: Vec<String>,
}

impl Bounds {
    pub(crate) fn impose_on(&self, subject: &mut Abilities) {
        subject.max_depth = self.max_depth.or(subject.max_depth);
        subject.max_referrers = self.max_referrers.or(subject.max_referrers);
        self.without_names.iter().for_each(|name| subject.leave_out(name));
        self.without.iter().for_each(|feature| feature.withdraw_from(subject));
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FuzzOrders {
    pub(crate) subjects: Vec<Selector>,
    pub(crate) timeout: Timeout,
    pub(crate) max_objects: usize,
    pub(crate) bounds: Bounds,
    pub(crate) collections: Collections,
    /// In a search that is bounded by time alone, the most that a case should take.
    pub(crate) case_time: Option<Duration>,
    /// The fingerprints of inputs that have killed a worker. One in the corpus would kill them all.
    pub(crate) fatal_inputs: HashSet<u64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Describe(Selector, Timeout),
    /// Runs the case that is attached, in the fuzzer's encoding.
    Run {
        subject: Selector,
        timeout: Timeout,
        detail: Option<Detail>,
        names: Names,
    },
    /// Runs every `step`th of these cases, up to the first that fails.
    Search {
        subject: Selector,
        timeout: Timeout,
        source: Box<CaseSource>,
        indices: Range<u64>,
        step: u64,
        /// With this, a case is passed over if it is likely to take longer.
        allowance: Option<(Duration, Costs)>,
    },
    /// Hands a fuzz target over to libFuzzer.
    Fuzz(FuzzOrders),
}

/// What only a process that runs a subject can tell of it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Description {
    pub(crate) abilities: Abilities,
    pub(crate) unbacked: Vec<Unbacked>,
    pub(crate) fills_freed_memory: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    Described(Description),
    /// A part of the log of calls is attached.
    Calls,
    /// Any number of these come before the end of a traced run.
    Snapshot(Snapshot),
    /// All passed that were run. These were passed over, and the others cost this.
    Searched(Vec<u64>, Costs),
    /// How the case at this [`Page::position`](super::shared_memory::Page::position) ended. A search and a fuzz
    /// target say so only of one that did not pass, and the fuzz target attaches its input.
    Ended(u64, Outcome),
    /// The request could not be carried out.
    Refused(String),
}

pub(super) fn send(
    socket: &mut impl Write,
    message: &impl Serialize,
    attachment: &[u8],
) -> io::Result<()> {
    let json = serde_json::to_vec(message)?;
    let [json_len, attachment_len] =
        [json.len(), attachment.len()].map(|len| (len as u64).to_le_bytes());
    socket.write_all(&[&json_len[..], &json, &attachment_len, attachment].concat())
}

pub(super) fn receive<M: DeserializeOwned>(socket: &mut impl Read) -> io::Result<(M, Vec<u8>)> {
    let mut part = || {
        let mut len = [0; 8];
        let mut bytes = Vec::new();
        socket.read_exact(&mut len)?;
        let len = u64::from_le_bytes(len);
        if len > LONGEST_PART {
            return Err(io::Error::from(io::ErrorKind::InvalidData));
        }
        let read = socket.take(len).read_to_end(&mut bytes)?;
        if read as u64 == len { Ok(bytes) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    };
    let json = part()?;
    let attachment = part()?;
    Ok((
        serde_json::from_slice(&json)
            .map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))?,
        attachment,
    ))
}
