//! `gcdiff trace`.

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};

use super::console::{note, print};
use super::options::SubjectOptions;
use super::{Offer, Status};
use crate::case::file::CaseFile;
use crate::check::Outcome;
use crate::execute::{Execution, Orders, Replayer, Target};
use crate::files::{self, shown};
use crate::limits;
use crate::report::html;
use crate::report::interleaving::Timeline;
use crate::report::trace::Trace;
use crate::text::counted;
use crate::trace::snapshot::Detail;
use crate::worker::parent::Launch;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A case or a fuzzer artifact
    file: PathBuf,
    #[command(flatten)]
    subject: SubjectOptions,
    /// Print JSON, for one subject [default subject: the first]
    #[arg(long)]
    json: bool,
    /// Name each rule as it fires
    #[arg(long)]
    steps: bool,
    /// Draw the phases as a page, on standard output or in this file
    #[arg(long, value_name = "PAGE", num_args = 0..=1, require_equals = true, conflicts_with_all = ["json", "steps"])]
    html: Option<Option<PathBuf>>,
    /// The file for --html
    #[arg(hide = true, requires = "html")]
    page: Option<PathBuf>,
}

impl Arguments {
    pub(super) fn run(mut self, offered: &Offer) -> Result<Status> {
        // `--html PAGE FILE` is as natural as `FILE --html PAGE`.
        if let Some(page) =
            self.page.as_mut().filter(|_| self.file.extension() == Some("html".as_ref()))
        {
            std::mem::swap(page, &mut self.file);
        }
        self.subject.refuse_language("trace")?;
        let mut subjects = self.subject.subjects(offered)?;
        subjects.retain(|subject| !self.subject.may_pass_over(subject));
        let file = CaseFile::load(&self.file)?;
        if self.json {
            subjects.truncate(1);
            ensure!(
                subjects[0].abilities.shows_memory,
                "--json shows real memory, and that of {} cannot be seen",
                subjects[0].name()
            );
        }
        if self.html.is_none() && subjects.iter().any(|subject| subject.abilities.shows_memory) {
            let cells = file.case.bulk().saturating_mul(file.case.collections());
            ensure!(
                cells <= limits::TRACED_CELLS,
                "{} would show more than the limit of {}; --html draws an excerpt",
                shown(&self.file),
                counted(limits::TRACED_CELLS, "cell")
            );
        }
        let traces = subjects
            .iter()
            .map(|subject| self.trace(&file, subject))
            .collect::<Result<Vec<_>>>()?;
        if let Some(page) = self.html {
            let html = html::traces(shown(&self.file), &file.case, &traces)?;
            match page.or(self.page) {
                Some(page) => {
                    ensure!(
                        page.extension().is_none_or(|extension| extension != "heap"),
                        "{} looks like a case, not a page to write",
                        shown(&page)
                    );
                    files::write(&page, html)
                        .inspect(|()| note(format_args!("Wrote {}.", shown(&page))))?;
                }
                None => print(html)?,
            }
        } else if self.json {
            print(traces[0].json())?;
        } else if let Some(timeline) = Timeline::of(&file.case, &traces[0].snapshots) {
            let verdict = traces[0]
                .divergence
                .as_ref()
                .map_or("It agrees with the oracle.".into(), ToString::to_string);
            print(format_args!("{timeline}\n\n{verdict}"))?;
        } else {
            let legend = match traces.iter().any(|trace| !trace.snapshots.frames.is_empty()) {
                true => {
                    "* is a mark. After unthread, a pointer names the cell where its target will be."
                }
                false => "[0] is a field or a root, -> a reference, and !! the damage.",
            };
            print(format_args!(
                "{}{legend}",
                traces.iter().map(Trace::to_string).collect::<String>()
            ))?;
        }
        Ok(if traces.iter().any(|trace| trace.divergence.is_some()) {
            Status::Diverged
        } else {
            Status::Clean
        })
    }

    fn trace(&self, file: &CaseFile, subject: &Target) -> Result<Trace> {
        let detail = match (&self.html, self.steps) {
            (Some(_), _) => Detail::Excerpt,
            (None, true) => Detail::CellsAndSteps,
            (None, false) => Detail::Cells,
        };
        let orders = Orders { detail: Some(detail), ..Orders::new(self.subject.timeout()) };
        let Execution { outcome, evidence } = Replayer::new(subject, Launch::default())
            .run(&*file.case_for(&subject.abilities)?, orders)?;
        let divergence = match outcome {
            Outcome::Passed => None,
            Outcome::Failed(divergence) => Some(*divergence),
            Outcome::NotRun(reason) => bail!("{}: {reason}", shown(&self.file)),
        };
        Ok(Trace {
            collector: subject.name().into(),
            has_pairs: subject.abilities.pairs,
            snapshots: evidence.snapshots,
            divergence,
        })
    }
}
