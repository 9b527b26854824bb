//! Getting the subjects built for libFuzzer, and with a sanitizer, wherever they come from.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use super::Offer;
use super::console::note;
use super::options::SubjectOptions;
use crate::execute::{Hosted, Target};
use crate::interrupt::Interrupt;
use crate::platform::HAS_INSTRUMENTS;
use crate::rebuild::guided::{Checkout, Instrumentation, Sanitizer};
use crate::rebuild::own::{is_run_by_cargo, own_recipe};

/// Whether such a build is made without being asked for.
pub(super) fn is_default(subjects: &[Target], offered: &Offer) -> bool {
    let all = |holds: fn(&Target) -> bool| subjects.iter().all(holds);
    let is_wanted = all(|subject| subject.abilities.shows_memory)
        || all(|subject| subject.hosted().is_some_and(|hosted| hosted.linkage.is_instrumented()))
        || all(|subject| subject.profile.rust_type().is_some())
            && offered.is_guided
            && is_run_by_cargo();
    is_wanted && HAS_INSTRUMENTS
}

fn all_hosted(subjects: &[Target]) -> Result<Vec<&Hosted>> {
    let hosted = subjects.iter().map(Target::hosted).collect::<Option<_>>();
    hosted.context(
        "gcdiff does not build a runtime; give the command of a build that has a sanitizer",
    )
}

impl SubjectOptions {
    /// The program that runs libFuzzer on the subjects, unless this one does.
    pub(super) fn guided_program(
        &self,
        subjects: &[Target],
        sanitizer: Sanitizer,
        interrupt: &Interrupt,
    ) -> Result<Option<PathBuf>> {
        let hosted = all_hosted(subjects)?;
        ensure!(
            HAS_INSTRUMENTS,
            "gcdiff's builds with guidance or a sanitizer need Linux; use plain cargo fuzz"
        );
        if hosted.iter().all(|hosted| hosted.linkage.is_instrumented()) {
            return hosted
                .iter()
                .try_for_each(|hosted| hosted.linkage.build_driver())
                .map(|()| None);
        }
        if subjects.iter().any(|subject| subject.profile.has_c_interface()) {
            ensure!(subjects.len() == 1, "name one subject with --collector");
            bail!("build the library with clang -fsanitize=fuzzer-no-link,address");
        }
        let recipe = match subjects.iter().all(|subject| subject.profile.is_in_checkout()) {
            true => Checkout::find()?.recipe(),
            false => own_recipe(self.cargo_flags.as_deref())?,
        };
        recipe.build(Instrumentation::Coverage(sanitizer), interrupt, |news| note(news)).map(Some)
    }

    /// A program that replays cases under AddressSanitizer, unless this one does for these subjects.
    pub(super) fn sanitized_program(
        &self,
        subjects: &[Target],
        interrupt: &Interrupt,
    ) -> Result<Option<PathBuf>> {
        if all_hosted(subjects)?.iter().all(|hosted| !hosted.linkage.sanitizers.is_empty()) {
            return Ok(None);
        }
        ensure!(
            !subjects.iter().all(|subject| subject.profile.has_c_interface()),
            "build the library with -fsanitize=address"
        );
        self.guided_program(subjects, Sanitizer::Address, interrupt)
    }
}
