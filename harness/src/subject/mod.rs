//! The collectors under test: ours, ours with planted faults, and anyone's.

mod abilities;
mod aim;
mod arena;
mod call;
mod collector;
mod consequences;
mod feature;
mod fence;
pub mod handles;
pub mod host;
mod instance;
pub(crate) mod library;
mod machine;
mod observer;
mod phase;
pub(crate) mod poison;
mod profile;
mod roots;
mod sound;
pub(crate) mod stack;
pub(crate) mod system_memory;
mod token;
mod trial;

use std::str::FromStr;
use std::sync::{Arc, OnceLock};

pub use abilities::Abilities;
pub(crate) use abilities::Inside;
pub(crate) use aim::Aim;
pub(crate) use arena::{Arena, GUARD_CELLS, Geometry, Width};
#[cfg(feature = "cli")]
pub(crate) use call::Wait;
pub(crate) use call::{Call, CallLog, Choice, Command, Due, Entry, Word};
pub use collector::{Attacher, Collector, Full, Loaded, Root, Slot, Stored};
pub(crate) use feature::Feature;
pub(crate) use gcdiff_case::Shape;
pub(crate) use gcdiff_case::program::{Moment, RootOrder};
use gcdiff_naive::Strength;
pub(crate) use instance::{Instance, SubjectHeap};
use jonkers::Form;
pub(crate) use machine::{Algorithm, Blueprint, Machine, Marking, Misstep, Reported, RuleLog};
pub(crate) use observer::Listener;
pub use observer::Observer;
pub use phase::Phase;
pub(crate) use phase::{Heartbeat, OwnWork};
pub use profile::Interface;
#[cfg(feature = "cli")]
pub(crate) use profile::{Profile, RustType};
pub(crate) use roots::RootMap;
use sound::{narrow, wide};
pub(crate) use token::Ledger;
pub use token::Token;

use crate::fixtures::faulty::{Faults, Faulty};
use crate::fixtures::tricolor::{self, Tricolor};
use crate::text::excerpt;
pub(crate) use trial::Unbacked;

/// A collector to run cases on.
///
/// Parsing gives the built-in ones: `jonkers`, `jsw`, `jonkers-plain`, `jsw-plain`, `jonkers32`,
/// `jsw32`, `jonkers-dead-wood`, `jsw32-dead-wood`, the generational `tricolor`, and `faulty:FAULT`. [`Subject::of`] gives yours.
#[derive(Clone, Debug)]
pub struct Subject {
    pub(crate) abilities: Abilities,
    pub(crate) build: Build,
    /// After a trial, what is left of it if some ability has no method.
    backed: Arc<OnceLock<Option<Self>>>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Build {
    /// Its memory can be read after each phase.
    Transparent(Algorithm, Code),
    Opaque(Factory),
}

/// Which implementation of a built-in algorithm.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Code {
    Tuned,
    Plain,
    /// The tuned form with 32-bit cells.
    Narrow,
    Faulty(Faults),
}

/// The static functions of a [`Collector`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Factory {
    create: fn(tricolor::Faults, usize, usize) -> Option<Box<dyn Collector>>,
    /// Only `tricolor` has any.
    faults: tricolor::Faults,
    pub(crate) footprint: fn(Shape) -> usize,
    rust_type: Option<profile::RustType>,
}

impl Factory {
    pub(crate) fn create(self, capacity: usize, roots: usize) -> Option<Box<dyn Collector>> {
        (self.create)(self.faults, capacity, roots)
    }
}

/// No subject has this name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct UnknownSubject(String);

impl Subject {
    /// Your collector.
    #[track_caller]
    pub fn of<C: Collector>() -> Self {
        Self::declared::<C>(C::abilities())
    }

    #[track_caller]
    fn declared<C: Collector>(abilities: Abilities) -> Self {
        let factory = Factory {
            create: |_, capacity, roots| Some(Box::new(C::try_new(capacity, roots)?)),
            faults: tricolor::Faults::default(),
            rust_type: (C::interface() != Interface::C).then_some(profile::RustType {
                path: std::any::type_name::<C>(),
                named_at: std::panic::Location::caller(),
            }),
            footprint: |Shape { kind, strength, len }| match strength {
                Strength::Strong => C::footprint(kind, len),
                _ => C::weak_footprint(strength, len),
            },
        };
        Self::new(Abilities { interface: C::interface(), ..abilities }, Build::Opaque(factory))
    }

    fn new(abilities: Abilities, build: Build) -> Self {
        Self { abilities, build, backed: Arc::default() }
    }

    /// `jonkers`, `jsw`, `jonkers-plain` and `jsw-plain`.
    pub fn built_in() -> [Self; 4] {
        [
            Self::transparent("jonkers".into(), Algorithm::Jonkers, Code::Tuned),
            Self::transparent("jsw".into(), Algorithm::Jsw, Code::Tuned),
            Self::transparent("jonkers-plain".into(), Algorithm::Jonkers, Code::Plain),
            Self::transparent("jsw-plain".into(), Algorithm::Jsw, Code::Plain),
        ]
    }

    /// `jonkers32` and `jsw32`, which have 32-bit cells.
    pub fn built_in_narrow() -> [Self; 2] {
        [Algorithm::Jonkers, Algorithm::Jsw].map(|algorithm| {
            Self::transparent(format!("{}32", algorithm.name()), algorithm, Code::Narrow)
        })
    }

    /// `jonkers-dead-wood` and `jsw32-dead-wood`, which may leave some dead chunks in place.
    pub fn built_in_with_dead_wood() -> [Self; 2] {
        [(Algorithm::Jonkers, "", Code::Tuned), (Algorithm::Jsw, "32", Code::Narrow)].map(
            |(algorithm, bits, code)| {
                let mut subject = Self::transparent(
                    format!("{}{bits}-dead-wood", algorithm.name()),
                    algorithm,
                    code,
                );
                subject.abilities.leaves_dead_wood = true;
                subject
            },
        )
    }

    /// Its name, as findings and `--collector` give it.
    pub fn name(&self) -> &str {
        &self.abilities.name
    }

    /// Finds `name` among `offered`, or else among the built-in subjects.
    pub(crate) fn find(name: &str, offered: &[Self]) -> Result<Self, UnknownSubject> {
        Self::find_among(name, offered, &offered.iter().map(Self::name).collect::<Vec<_>>())
    }

    /// An error lists `names`.
    pub(crate) fn find_among(
        name: &str,
        offered: &[Self],
        names: &[&str],
    ) -> Result<Self, UnknownSubject> {
        if let Some(subject) = offered
            .iter()
            .cloned()
            .chain(Self::built_in())
            .chain(Self::built_in_narrow())
            .chain(Self::built_in_with_dead_wood())
            .chain([Self::tricolor(tricolor::NAME, tricolor::Faults::default())])
            .find(|subject| subject.name() == name)
        {
            return Ok(subject);
        }
        let Some(faults) = name.strip_prefix("faulty:") else {
            let hint = if ["lua", "mmtk", "boa"].iter().any(|start| name.starts_with(start)) {
                ". Published collectors are in another program: cargo run --release -p gcdiff-adapters --all-features"
            } else {
                ""
            };
            let message = format!(
                "no collector is named `{}`; there are {}, tricolor and faulty:FAULT{hint}",
                excerpt(name, 60),
                names.join(", ")
            );
            return Err(UnknownSubject(message));
        };
        if let Some(faults) = tricolor::Faults::parse(faults) {
            return Ok(Self::tricolor(name, faults));
        }
        let faults = Faults::parse(faults).map_err(|unknown| {
            if tricolor::Faults::parse(unknown).is_some() {
                return UnknownSubject(format!(
                    "`{unknown}` is a fault of tricolor, and can be joined only with its others"
                ));
            }
            UnknownSubject(format!(
                "no planted fault is named `{}`; `gcdiff faults --list` names them",
                excerpt(unknown, 60)
            ))
        })?;
        Ok(Self::transparent(name.into(), faults.algorithm, Code::Faulty(faults)))
    }

    fn tricolor(name: &str, faults: tricolor::Faults) -> Self {
        let create = |faults, _, roots| {
            Some(Box::new(Tricolor::planted(faults, roots)) as Box<dyn Collector>)
        };
        let factory = Factory {
            create,
            faults,
            rust_type: None,
            footprint: |shape| Tricolor::footprint(shape.kind, shape.len),
        };
        let abilities = Abilities { name: name.to_owned().into(), ..Tricolor::abilities() };
        Self::new(abilities, Build::Opaque(factory))
    }

    fn transparent(name: String, algorithm: Algorithm, code: Code) -> Self {
        let width = if let Code::Narrow = code { Width::Narrow } else { Width::Wide };
        Self::new(algorithm.abilities(name, width), Build::Transparent(algorithm, code))
    }
}

impl FromStr for Subject {
    type Err = UnknownSubject;

    fn from_str(name: &str) -> Result<Self, UnknownSubject> {
        Self::find(name, &Self::built_in())
    }
}

impl Code {
    pub(crate) fn machine(self, algorithm: Algorithm, blueprint: Blueprint) -> Box<dyn Machine> {
        match self {
            Self::Tuned => {
                Box::new(wide::Sound::build(algorithm, Form::Tuned(blueprint.limits), blueprint))
            }
            Self::Plain => Box::new(wide::Sound::build(algorithm, Form::Plain, blueprint)),
            Self::Narrow => {
                Box::new(narrow::Sound::build(algorithm, Form::Tuned(blueprint.limits), blueprint))
            }
            Self::Faulty(faults) => Box::new(Faulty::build(faults, blueprint)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The checks for a subject whose memory cannot be seen must agree with those by phase.
    #[test]
    fn the_built_in_collectors_pass_as_anyone_s() {
        Subject::of::<wide::Sound>().assert_sound(1000);
        Subject::of::<Faulty>().assert_sound(1000);
    }
}
