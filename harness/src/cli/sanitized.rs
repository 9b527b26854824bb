//! Getting the subjects built for libFuzzer, and with a sanitizer, wherever they come from.

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};

use super::Offer;
use super::console::note;
use super::options::SubjectOptions;
use crate::campaign::guided_build::{Checkout, Instrumentation, Sanitizer};
use crate::campaign::own_build::{is_run_by_cargo, own_recipe};
use crate::campaign::{Interrupt, RemoteSubject};

/// Whether such a build is made without being asked for.
pub(super) fn is_default(subjects: &[RemoteSubject], offered: &Offer) -> bool {
    let all = |holds: fn(&RemoteSubject) -> bool| subjects.iter().all(holds);
    all(|subject| subject.abilities.shows_memory)
        || all(|subject| subject.linkage.is_instrumented())
        || all(|subject| subject.profile.rust_type().is_some())
            && offered.is_guided
            && is_run_by_cargo()
}

impl SubjectOptions {
    /// The program that runs libFuzzer on the subjects, unless this one does.
    pub(super) fn guided_program(
        &self,
        subjects: &[RemoteSubject],
        sanitizer: Sanitizer,
        interrupt: &Interrupt,
    ) -> Result<Option<PathBuf>> {
        ensure!(
            subjects.iter().all(|subject| subject.runtime.is_none()),
            "gcdiff does not build a runtime; give the command of a build that has a sanitizer"
        );
        if subjects.iter().all(|subject| subject.linkage.is_instrumented()) {
            return subjects
                .iter()
                .try_for_each(|subject| subject.linkage.build_driver())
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
        subjects: &[RemoteSubject],
        interrupt: &Interrupt,
    ) -> Result<Option<PathBuf>> {
        if subjects.iter().all(|subject| !subject.linkage.sanitizers.is_empty()) {
            return Ok(None);
        }
        ensure!(
            !subjects.iter().all(|subject| subject.profile.has_c_interface()),
            "build the library with -fsanitize=address"
        );
        self.guided_program(subjects, Sanitizer::Address, interrupt)
    }
}
