//! A subject as a parent knows it: by its name and its word, without running any of its code.

use std::path::{self, Path};
use std::sync::Arc;

use anyhow::{Context, Result};

use super::scheduled_build;
use crate::case::Case;
use crate::check::{Divergence, Failure};
use crate::coverage::Reach;

use crate::files::shown;
use crate::script::Runtime;
use crate::subject::{Abilities, Feature, Profile, Subject, Unbacked, library};
use crate::worker::{
    Description, Event, Launch, Linkage, Reply, Request, Selector, Timeout, Worker,
};

/// Writes a case as a script for the subject's own language, if that can show it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Translator {
    pub(crate) extension: &'static str,
    pub(crate) translate: fn(&Case, &Divergence) -> Option<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct RemoteSubject {
    pub(crate) selector: Selector,
    pub(crate) abilities: Abilities,
    pub(crate) profile: Profile,
    /// What it declares, and has been taken out of `abilities` for want of a method.
    pub(crate) unbacked: Vec<Unbacked>,
    pub(crate) linkage: Linkage,
    /// Whether a use of freed memory would read what was there before.
    leaves_freed_memory: bool,
    /// Whether `--collector` can name it.
    pub(crate) is_offered: bool,
    pub(crate) translator: Option<Translator>,
    /// For a subject that is a command. It needs no worker.
    pub(crate) runtime: Option<Arc<Runtime>>,
    /// The user's word on how this program was built.
    pub(crate) cargo_flags: Option<String>,
}

impl From<&Subject> for RemoteSubject {
    fn from(subject: &Subject) -> Self {
        Self {
            selector: Selector::Named(subject.name().into(), Vec::new()),
            abilities: subject.abilities.clone(),
            profile: subject.profile(),
            unbacked: Vec::new(),
            linkage: Linkage::of_this_program(subject.profile().may_damage_process()),
            is_offered: true,
            leaves_freed_memory: false,
            translator: None,
            cargo_flags: None,
            runtime: None,
        }
    }
}

impl RemoteSubject {
    pub(crate) fn library(path: &Path, timeout: Timeout) -> Result<Self> {
        // With no folder in it, the loader would look for the name on its own search path.
        let cannot_use = || format!("cannot use {}", shown(path));
        let path = path::absolute(path).with_context(cannot_use)?;
        let selector = Selector::Library(path.clone().into());
        let linkage = Linkage::of_library(&path).with_context(cannot_use)?;
        // If that kills the worker, every case will die in the same way, and that is the finding.
        let description = describe(&selector, &linkage, timeout)?;
        let leaves_freed_memory = linkage.fills_freed
            && description.as_ref().is_some_and(|description| !description.fills_freed_memory);
        let mut abilities = description.map_or_else(
            || Abilities::new(library::name_of(&path)).raw().pairs(),
            |description| description.abilities,
        );
        let mut unbacked = Vec::new();
        if abilities.inside.has_threads
            && linkage.sanitizers.iter().any(|&(name, _)| name == "address")
        {
            let warning = "threads, as the scheduler and AddressSanitizer both replace `malloc`: build it with -fsanitize=thread too, as a second library".into();
            unbacked.push(Unbacked { feature: Feature::Threads, warning });
            Feature::Threads.withdraw_from(&mut abilities);
        }
        Ok(Self {
            selector,
            abilities,
            profile: Profile::LIBRARY,
            unbacked,
            linkage,
            is_offered: false,
            leaves_freed_memory,
            translator: None,
            cargo_flags: None,
            runtime: None,
        })
    }

    pub(crate) fn of_runtime(runtime: Runtime) -> Self {
        Self {
            selector: Selector::Named(runtime.language.name.clone(), Vec::new()),
            abilities: runtime.abilities(),
            profile: Profile::SCRIPT,
            unbacked: Vec::new(),
            linkage: Linkage::default(),
            is_offered: false,
            leaves_freed_memory: false,
            translator: None,
            cargo_flags: None,
            runtime: Some(runtime.into()),
        }
    }

    /// Has a worker try a Rust subject's methods, and withdraws the abilities that have none.
    pub(crate) fn backed(mut self, timeout: Timeout) -> Result<Self> {
        if self.profile.rust_type().is_some()
            && self.abilities.contradiction().is_none()
            && let Some(description) = describe(&self.selector, &self.linkage, timeout)?
        {
            self.unbacked = description.unbacked;
            self.leaves_freed_memory = !description.fills_freed_memory;
            let features: Vec<_> = self.unbacked.iter().map(|unbacked| unbacked.feature).collect();
            features.iter().for_each(|feature| feature.withdraw_from(&mut self.abilities));
            self.selector = Selector::Named(self.name().into(), features);
        }
        Ok(self)
    }

    pub(crate) fn offered(self) -> Self {
        Self { is_offered: true, ..self }
    }

    pub(crate) fn name(&self) -> &str {
        &self.abilities.name
    }

    pub(super) fn spawn(&self, program: &Launch) -> Result<Worker> {
        Worker::spawn(program, &self.linkage)
    }

    /// For a Rust subject, the first call builds a copy of this program.
    fn scheduled_build(&self) -> Option<Result<&'static Path, &'static str>> {
        self.profile.rust_type().map(|_| scheduled_build::own(self.cargo_flags.as_deref()))
    }

    /// How to start a worker for its programs with threads.
    pub(super) fn scheduled_launch(&self) -> Launch {
        let executable = self.scheduled_build().and_then(Result::ok).map(Path::to_owned);
        Launch { executable, is_scheduled: true, ..Launch::default() }
    }

    /// How to name it to such a worker.
    pub(super) fn scheduled_selector(&self) -> Selector {
        match &self.selector {
            Selector::Library(path) => {
                Selector::Scheduled(path.clone(), self.abilities.clone().into())
            }
            other => other.clone(),
        }
    }

    /// What its programs with threads cannot test.
    pub(crate) fn untested_with_threads(&self) -> Vec<String> {
        let abilities = &self.abilities;
        if !abilities.inside.has_threads {
            return Vec::new();
        }
        let advice = match self.scheduled_build() {
            Some(built) => built.err(),
            None => (!self.linkage.calls_scheduler)
                .then_some("compile with -fsanitize=thread, and link without it"),
        };
        let hookless = advice.map(|advice| {
            format!("races between atomic operations, as threads switch only at locks and between statements: {advice}")
        });
        let left_out = [
            Feature::Copies,
            Feature::Pins,
            Feature::Ephemerons,
            Feature::Bodies,
            Feature::Recovery,
        ];
        let left_out: Vec<&str> = left_out
            .iter()
            .filter(|feature| feature.is_in(abilities))
            .map(|feature| feature.name())
            .collect();
        let left_out = (!left_out.is_empty())
            .then(|| format!("these together with threads: {}", left_out.join(", ")));
        let fences = "missing fences, as the scheduler runs one thread at a time".to_owned();
        hookless.into_iter().chain(left_out).chain([fences]).collect()
    }

    /// What `worker` replied, or with nothing, what it died of. Our own collectors have phases to be
    /// blamed by, and need no stack.
    pub(super) fn divergence(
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

    /// One sentence for each thing that no case can test on it.
    pub(crate) fn untested(&self) -> Vec<String> {
        if let Some(runtime) = &self.runtime {
            return runtime.untested();
        }
        let advice = self.abilities.interface.spell(
            "install a C compiler, or build with -fsanitize=address",
            "make `gcdiff::Poison` the global allocator",
        );
        let freed = self
            .leaves_freed_memory
            .then(|| format!("uses of freed memory, which could not be filled: {advice}"));
        let unbacked = self.unbacked.iter().map(|unbacked| unbacked.warning.clone());
        unbacked.chain(self.abilities.untested()).chain(freed).collect()
    }

    /// The reach counters that a run on this subject can move.
    pub(super) fn counters(&self) -> impl Iterator<Item = &'static str> {
        Reach::names_open_to(&self.abilities, self.profile).filter(|_| self.runtime.is_none())
    }
}

/// Returns `None` if asking killed the worker.
fn describe(
    selector: &Selector,
    linkage: &Linkage,
    timeout: Timeout,
) -> Result<Option<Description>> {
    let mut worker = Worker::spawn(&Launch::default(), linkage)?;
    worker.send(&Request::Describe(selector.clone(), timeout), &[]);
    loop {
        match worker.poll() {
            Event::Silence => {}
            Event::Reply(Reply::Described(description), _) => {
                return Ok(Some(description));
            }
            Event::Reply(reply, _) => return Err(unexpected(reply)),
            Event::Died => return worker.cause_of_death("").map(|_| None),
        }
    }
}

pub(super) fn unexpected(reply: Reply) -> anyhow::Error {
    match reply {
        Reply::Refused(cause) | Reply::Failed(_, Failure::Unfit(cause)) => {
            anyhow::Error::msg(cause)
        }
        _ => anyhow::anyhow!("a worker process answered out of turn"),
    }
}
