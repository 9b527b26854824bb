//! A subject that workers load: a built-in collector, a Rust type of this program, or a library.

use std::path::{self, Path};
use std::sync::OnceLock;

use anyhow::{Context, Result};

use super::target::Host;
use super::{Target, unexpected};
use crate::check::Divergence;
use crate::files::shown;
use crate::platform::HAS_INSTRUMENTS;
use crate::subject::{Abilities, Feature, Profile, Subject, Unbacked, library, stack};
use crate::worker::parent::{Event, Launch, Linkage, NO_SCHEDULER, SCHEDULER, Worker};
use crate::worker::protocol::{Description, Reply, Request, Selector, Timeout};

#[derive(Clone, Debug)]
pub(crate) struct Hosted {
    pub(crate) selector: Selector,
    pub(crate) linkage: Linkage,
    /// What the subject declares, and has been taken out of its abilities for want of a method.
    pub(super) unbacked: Vec<Unbacked>,
    /// Whether a use of freed memory would read what was there before.
    leaves_freed_memory: bool,
    /// Known once a program with threads has been wanted.
    pub(super) repeats_reports: OnceLock<bool>,
    /// Whether `--collector` can name it.
    pub(crate) is_offered: bool,
    /// How this program was built, as `--cargo-flags` says.
    pub(crate) cargo_flags: Option<String>,
}

impl From<&Subject> for Target {
    fn from(subject: &Subject) -> Self {
        let selector = Selector::Named(subject.name().into(), Vec::new());
        let linkage = Linkage::of_this_program(subject.profile().may_damage_process());
        Hosted::new(selector, linkage).into_target(subject.abilities.clone(), subject.profile())
    }
}

impl Target {
    pub(crate) fn library(path: &Path, timeout: Timeout) -> Result<Self> {
        // With no folder in it, the loader would look for the name on its own search path.
        let cannot_use = || format!("cannot use {}", shown(path));
        let path = path::absolute(path).with_context(cannot_use)?;
        let linkage = Linkage::of_library(&path).with_context(cannot_use)?;
        let mut hosted = Hosted {
            is_offered: false,
            ..Hosted::new(Selector::Library(path.clone().into()), linkage)
        };
        // If that kills the worker, every case will die in the same way, and that is the finding.
        let description = hosted.describe(timeout)?;
        hosted.leaves_freed_memory = hosted.linkage.fills_freed
            && description.as_ref().is_some_and(|description| !description.fills_freed_memory);
        let mut abilities = description.map_or_else(
            || Abilities::new(library::name_of(&path)).raw().pairs(),
            |description| description.abilities,
        );
        if let Some(unbacked) = hosted.unschedulable(&abilities) {
            hosted.unbacked.push(unbacked);
            Feature::Threads.withdraw_from(&mut abilities);
        }
        Ok(hosted.into_target(abilities, Profile::LIBRARY))
    }

    /// Has a worker try a Rust subject's methods, and withdraws the abilities that have none.
    pub(crate) fn backed(mut self, timeout: Timeout) -> Result<Self> {
        if let Host::Worker(hosted) = &mut self.host
            && self.profile.rust_type().is_some()
            && self.abilities.contradiction().is_none()
            && let Some(description) = hosted.describe(timeout)?
        {
            hosted.unbacked = description.unbacked;
            hosted.unbacked.extend(hosted.unschedulable(&self.abilities));
            hosted.leaves_freed_memory = !description.fills_freed_memory;
            let features: Vec<_> =
                hosted.unbacked.iter().map(|unbacked| unbacked.feature).collect();
            features.iter().for_each(|feature| feature.withdraw_from(&mut self.abilities));
            hosted.selector = Selector::Named(self.abilities.name.to_string(), features);
        }
        Ok(self)
    }

    /// What `worker` replied, or with nothing, what it died of. Our own collectors have phases to be
    /// blamed by, and need no stack.
    pub(crate) fn divergence(
        &self,
        worker: &mut Worker,
        replied: Option<Divergence>,
    ) -> Result<Divergence> {
        let mut divergence = replied.map_or_else(|| worker.cause_of_death(self.name()), Ok)?;
        if self.profile.may_damage_process() {
            worker.add_stack(&mut divergence);
        }
        Ok(divergence)
    }
}

impl Hosted {
    fn new(selector: Selector, linkage: Linkage) -> Self {
        Self {
            selector,
            linkage,
            unbacked: Vec::new(),
            leaves_freed_memory: false,
            repeats_reports: OnceLock::new(),
            is_offered: true,
            cargo_flags: None,
        }
    }

    fn into_target(self, abilities: Abilities, profile: Profile) -> Target {
        Target { abilities, profile, translator: None, host: Host::Worker(self.into()) }
    }

    pub(crate) fn library(&self) -> Option<&Path> {
        if let Selector::Library(path) = &self.selector { Some(Path::new(path)) } else { None }
    }

    pub(crate) fn spawn(&self, launch: &Launch) -> Result<Worker> {
        Worker::spawn(launch, &self.linkage)
    }

    /// Why the subject's threads cannot run under the scheduler, if they cannot.
    fn unschedulable(&self, abilities: &Abilities) -> Option<Unbacked> {
        let cause = if SCHEDULER.is_empty() {
            NO_SCHEDULER
        } else if self.linkage.sanitizers.iter().any(|&(name, _)| name == "address") {
            "the scheduler and AddressSanitizer both replace `malloc`: build it with -fsanitize=thread too, as a second library"
        } else {
            return None;
        };
        let warning = format!("threads, as {cause}");
        abilities.inside.has_threads.then_some(Unbacked { feature: Feature::Threads, warning })
    }

    pub(super) fn untested(&self, abilities: &Abilities) -> Vec<String> {
        let advice = abilities.interface.spell(
            if HAS_INSTRUMENTS {
                "install a C compiler, or build with -fsanitize=address"
            } else {
                "that needs Linux"
            },
            "make `gcdiff::Poison` the global allocator",
        );
        let freed = self
            .leaves_freed_memory
            .then(|| format!("uses of freed memory, which could not be filled: {advice}"));
        let unbacked = self.unbacked.iter().map(|unbacked| unbacked.warning.clone());
        let registers = (abilities.inside.scans_stack && !stack::MOVES_WORDS)
            .then(|| "words in registers, which gcdiff can put there only on x86-64".into());
        let instruments = (!HAS_INSTRUMENTS).then(|| {
            "what only guidance or a sanitizer shows, as gcdiff has those only on Linux".into()
        });
        unbacked
            .chain(abilities.untested())
            .chain(freed)
            .chain(registers)
            .chain(instruments)
            .collect()
    }

    /// Returns `None` if asking killed the worker.
    fn describe(&self, timeout: Timeout) -> Result<Option<Description>> {
        let mut worker = self.spawn(&Launch::default())?;
        worker.send(&Request::Describe(self.selector.clone(), timeout), &[]);
        loop {
            match worker.poll() {
                Event::Silence => {}
                Event::Reply(Reply::Described(description), _) => return Ok(Some(description)),
                Event::Reply(reply, _) => return Err(unexpected(reply)),
                Event::Died => return worker.cause_of_death("").map(|_| None),
            }
        }
    }
}
