//! A subject as a campaign knows it. None of the subject's code runs in this process.

use std::convert::Infallible;
use std::sync::Arc;

use super::{Executor, Hosted, Properties, Sighting, scheduled, script, worker};
use crate::case::{Case, Form};
use crate::check::Divergence;
use crate::coverage::Reach;
use crate::files::shell_word;
use crate::script::Runtime;
use crate::subject::{Abilities, Profile};
use crate::worker::debug;
use crate::worker::parent::{Launch, LeakCheck, overridden_options};
use crate::worker::protocol::{CaseSource, Timeout};

/// Writes a case as a script for the subject's own language, if that can show it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Translator {
    pub(crate) extension: &'static str,
    pub(crate) translate: fn(&Case, &Divergence) -> Option<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct Target {
    pub(crate) abilities: Abilities,
    pub(crate) profile: Profile,
    pub(crate) translator: Option<Translator>,
    pub(super) host: Host,
}

/// Where the subject's code is.
#[derive(Clone, Debug)]
pub(super) enum Host {
    Worker(Box<Hosted>),
    Command(Arc<Runtime>),
}

/// Whether a case has threads, which decides how it is run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Threading {
    Single,
    Scheduled,
}

impl From<&Case> for Threading {
    fn from(case: &Case) -> Self {
        if case.with_threads().is_some() { Self::Scheduled } else { Self::Single }
    }
}

impl From<&CaseSource> for Threading {
    fn from(source: &CaseSource) -> Self {
        if matches!(source, CaseSource::Threads(_)) { Self::Scheduled } else { Self::Single }
    }
}

enum Way<'a> {
    Worker(&'a Hosted),
    Scheduled(&'a Hosted),
    Script(&'a Runtime),
}

impl From<Runtime> for Target {
    fn from(runtime: Runtime) -> Self {
        let abilities = runtime.abilities();
        Self {
            abilities,
            profile: Profile::SCRIPT,
            translator: None,
            host: Host::Command(runtime.into()),
        }
    }
}

impl Target {
    pub(crate) fn name(&self) -> &str {
        &self.abilities.name
    }

    fn way(&self, threading: Threading) -> Way<'_> {
        match (&self.host, threading) {
            (Host::Worker(hosted), Threading::Single) => Way::Worker(hosted),
            (Host::Worker(hosted), Threading::Scheduled) => Way::Scheduled(hosted),
            (Host::Command(runtime), _) => Way::Script(runtime),
        }
    }

    pub(crate) fn executor(
        &self,
        threading: Threading,
        launch: &Launch,
    ) -> Box<dyn Executor<'_> + '_> {
        match self.way(threading) {
            Way::Worker(hosted) => Box::new(worker::InWorker::new(self, hosted, launch.clone())),
            Way::Scheduled(hosted) => Box::new(scheduled::Scheduled::new(self, hosted)),
            Way::Script(runtime) => Box::new(script::AsScript::new(self, runtime, launch)),
        }
    }

    /// Has this process become one that runs the cases `rounds` times, and stops at a failure. A program with
    /// threads must be the only one. It returns only with an error.
    pub(crate) fn debug(
        &self,
        cases: &[Case],
        rounds: u64,
        launch: Launch,
    ) -> anyhow::Result<Infallible> {
        let (hosted, (launch, selector)) = match self
            .way(cases.first().map_or(Threading::Single, Into::into))
        {
            Way::Worker(hosted) => (hosted, (launch, hosted.selector.clone())),
            Way::Scheduled(hosted) => (hosted, scheduled::launch(self, hosted)),
            Way::Script(_) => anyhow::bail!(
                "a runtime needs no --debug: give the debugger its command, with the finding's script"
            ),
        };
        debug::start((launch, &hosted.linkage), selector, cases, rounds)
    }

    pub(crate) fn properties(&self, of: impl Into<Threading>) -> Properties {
        match self.way(of.into()) {
            Way::Worker(_) => worker::properties(self),
            Way::Scheduled(_) => scheduled::PROPERTIES,
            Way::Script(runtime) => script::properties(runtime),
        }
    }

    /// One sentence for each thing that no such case can test on it.
    pub(crate) fn untested(&self, threading: Threading) -> Vec<String> {
        match self.way(threading) {
            Way::Scheduled(hosted) => scheduled::untested(self, hosted),
            Way::Worker(hosted) => {
                [hosted.untested(&self.abilities), self.overridden_options()].concat()
            }
            Way::Script(runtime) => [runtime.untested(), self.overridden_options()].concat(),
        }
    }

    /// One sentence for each of the user's options for a sanitizer that does not hold on it.
    pub(crate) fn overridden_options(&self) -> Vec<String> {
        overridden_options(match &self.host {
            Host::Worker(_) => LeakCheck::Off,
            Host::Command(runtime) => runtime.leak_check,
        })
    }

    /// What the user should hear of before any case runs.
    pub(crate) fn warnings(&self) -> Vec<String> {
        match &self.host {
            Host::Worker(hosted) => {
                hosted.unbacked.iter().map(|unbacked| unbacked.warning.clone()).collect()
            }
            Host::Command(runtime) => script::warnings(runtime),
        }
    }

    /// The failures that came to light while the subject was being looked at. A search counts them as its own.
    pub(crate) fn early_failures(&self) -> Vec<Sighting> {
        match &self.host {
            Host::Worker(_) => Vec::new(),
            Host::Command(runtime) => script::failed_trials(&self.abilities, runtime),
        }
    }

    /// Whether a case fails as `seen` says if nothing is collected in it, where the subject can be run so.
    pub(crate) fn fails_without_pauses(
        &self,
        (case, seen): (&Case, &Divergence),
        launch: &Launch,
        timeout: Timeout,
        must_stop: &dyn Fn() -> bool,
    ) -> anyhow::Result<bool> {
        let conditions = script::conditions(launch, timeout, must_stop);
        match (&self.host, &case.0) {
            (Host::Command(runtime), Form::Program(program)) => {
                script::fails_without_pauses(runtime, program, seen, conditions)
            }
            (Host::Command(runtime), Form::Sequence(sequence)) => {
                runtime.crashes_uncollected(sequence, conditions)
            }
            _ => Ok(false),
        }
    }

    /// Whether it was built with a sanitizer, as far as that can be told.
    pub(crate) fn has_sanitizer(&self) -> bool {
        match &self.host {
            Host::Worker(hosted) => cfg!(asan) || !hosted.linkage.sanitizers.is_empty(),
            Host::Command(runtime) => runtime.leak_check != LeakCheck::Off,
        }
    }

    /// The command that runs its scripts, if it is one.
    pub(crate) fn runtime(&self) -> Option<&Arc<Runtime>> {
        if let Host::Command(runtime) = &self.host { Some(runtime) } else { None }
    }

    /// How workers load it, unless it is a command. libFuzzer and C reproducers need that.
    pub(crate) fn hosted(&self) -> Option<&Hosted> {
        if let Host::Worker(hosted) = &self.host { Some(hosted) } else { None }
    }

    pub(crate) fn hosted_mut(&mut self) -> Option<&mut Hosted> {
        if let Host::Worker(hosted) = &mut self.host { Some(hosted) } else { None }
    }

    /// The reach counters that such cases can move.
    pub(crate) fn counters(&self, threading: Threading) -> Vec<&'static str> {
        match self.way(threading) {
            Way::Worker(_) => Reach::names_open_to(&self.abilities, self.profile).collect(),
            Way::Scheduled(_) if self.abilities.inside.has_threads => {
                Reach::names_with_threads(&self.abilities).collect()
            }
            Way::Scheduled(_) | Way::Script(_) => Vec::new(),
        }
    }

    /// The arguments with which `gcdiff check` runs these files on it.
    pub(crate) fn replay_arguments(&self, files: &str) -> String {
        match &self.host {
            Host::Command(runtime) => format!("{files} {}", runtime.arguments()),
            Host::Worker(hosted) => match hosted.library().filter(|_| !hosted.is_offered) {
                Some(path) => format!("--lib {} {files}", shell_word(&path.to_string_lossy())),
                None => format!("--collector {} {files}", shell_word(self.name())),
            },
        }
    }

    /// How the name of a script in its own language ends.
    pub(crate) fn script_extension(&self) -> Option<&str> {
        match &self.host {
            Host::Command(runtime) => Some(&runtime.language.extension),
            Host::Worker(_) => self.translator.map(|translator| translator.extension),
        }
    }
}
