//! Playing a case on a subject and on the oracle.

mod attempt;
mod driver;
mod heap;
mod heap_collection;
mod operations;
mod panic;
mod phases;
mod program;
mod stack_words;
#[cfg(test)]
mod tests;
#[cfg(feature = "cli")]
pub(crate) mod threads;
mod watch;

use heap::HeapPlayer;
use program::ProgramPlayer;

use attempt::{Maker, play};
pub(crate) use watch::{CRASH_RECORD, CrashRecord, Monitor, Scene, Seen, Watcher};

use crate::case::{Case, Form};
use crate::check::message::without_numbers;
use crate::check::reports::Reports;
use crate::check::{Divergence, Failure, Violation};
use crate::coverage::Reach;
use crate::subject::poison::{Overwritten, with_quarantine};
use crate::subject::stack::{self, Disguise};
use crate::subject::{Build, Feature, Heartbeat, Observer, Phase, Subject};
use crate::text::counted;

impl Subject {
    /// Runs `case` in this process, with every check. A panic in the subject is a divergence; a
    /// crash or a hang takes the process with it, which the `gcdiff` commands guard against.
    ///
    /// ```
    /// let case: gcdiff::Case = "roots a \n junk = chunk 1 \n a = chunk 4 a".parse()?;
    /// "jonkers".parse::<gcdiff::Subject>()?.check(&case)?;
    /// assert!("faulty:self-pointer".parse::<gcdiff::Subject>()?.check(&case).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn check(&self, case: &Case) -> Result<(), Failure> {
        self.backed().run(case, &mut Monitor::new(&Heartbeat::default(), &mut Reach::default()))
    }

    /// The nearest case that this subject can represent: atoms are clamped, chunks are cut, and
    /// kinds that it lacks become chunks. Use it on cases that were made for no subject.
    pub fn fit(&self, case: Case) -> Case {
        let mut abilities = self.backed().abilities.clone();
        Feature::Threads.withdraw_from(&mut abilities);
        case.into_fitted(&abilities)
    }

    /// Why it cannot run the case, if it cannot.
    pub(crate) fn unfitness(&self, case: &Case) -> Option<Failure> {
        let cause =
            self.abilities.contradiction().or_else(|| Some(case.misfit(&self.abilities)?.1));
        cause.map(Failure::Unfit)
    }

    pub(crate) fn run(&self, case: &Case, monitor: &mut Monitor) -> Result<(), Failure> {
        let Self { abilities, build, .. } = self;
        self.unfitness(case).map_or(Ok(()), Err)?;
        if case.with_threads().is_some() {
            let cause = "a program with threads runs only under the scheduler of `gcdiff check` and `gcdiff fuzz`";
            return Err(Failure::Unfit(cause.into()));
        }
        let heartbeat = monitor.heartbeat;
        let observer = abilities.observed.then(|| Observer::with_disguise(Disguise::of(abilities)));
        let mut play = || {
            let maker = match build {
                Build::Transparent(algorithm, code) => Maker::Transparent(
                    *algorithm,
                    phases::CollectionMode::open_to(*code),
                    &|blueprint| code.machine(*algorithm, blueprint),
                ),
                Build::Opaque(factory) => Maker::Opaque(*factory, observer.as_ref()),
            };
            match &case.0 {
                Form::Heap(heap) => play(|| HeapPlayer::new(heap), abilities, maker, monitor),
                Form::Program(program) => stack::with_berths(abilities, || {
                    play(|| ProgramPlayer::new(program, abilities), abilities, maker, monitor)
                }),
                Form::Sequence(_) => unreachable!("only a command is fit for one"),
            }
        };
        let (outcome, overwritten) = match build {
            Build::Transparent(..) => (panic::catch(play), None),
            Build::Opaque(_) => with_quarantine(
                heartbeat,
                abilities.inside.is_hosted && !crate::worker::is_instrumented(),
                || panic::catch(&mut play),
            ),
        };
        heartbeat.leave();
        let mut divergence = match (outcome, overwritten) {
            (Ok(Ok(())), Some(overwritten)) => {
                return Err(Failure::Diverged(self.write_after_free(overwritten).into()));
            }
            (Ok(Err(Failure::Diverged(divergence))), _) => *divergence,
            (Ok(outcome), _) => return outcome,
            (Err(panic::Panic { message, location }), _) => {
                let panicked = Divergence::of_call(
                    self.name(),
                    heartbeat.read().phase(),
                    Violation::Panic,
                    message,
                );
                let mut divergence = Divergence {
                    place: location,
                    message: Some(without_numbers(panicked.found.trim_start_matches("a panic: "))),
                    ..panicked
                };
                if let Some(reports) = observer.and_then(|observer| observer.detach::<Reports>()) {
                    reports.phase_notes().amend(&mut divergence);
                }
                divergence
            }
        };
        locate(&mut divergence, case, heartbeat);
        Err(Failure::Diverged(divergence.into()))
    }

    fn write_after_free(&self, Overwritten { freed_in, size, offset }: Overwritten) -> Divergence {
        Divergence {
            place: format!("a block of {} that was freed in `{freed_in}`", counted(size, "byte")),
            expected: "no write to it".into(),
            ..Divergence::of_call(
                self.name(),
                freed_in,
                Violation::WriteAfterFree,
                format!("one at offset {offset}"),
            )
        }
    }
}

/// Says in which statement or own work a call went wrong.
pub(crate) fn locate(divergence: &mut Divergence, case: &Case, heartbeat: &Heartbeat) {
    divergence.during = heartbeat.own_work().map(|own_work| own_work.name().into());
    if let Form::Program(program) = &case.0
        && divergence.phase > Phase::Create
    {
        divergence.statement.get_or_insert_with(|| program.describe(heartbeat.moment()));
    }
}

/// Shows `look` the graph that the case has by itself: a heap's first, or a program's at `moment`.
#[cfg(feature = "cli")]
pub(crate) fn with_model<R>(
    case: &Case,
    moment: crate::subject::Moment,
    look: impl FnOnce(&Scene) -> R,
) -> R {
    match &case.0 {
        Form::Heap(heap) => look(&Scene {
            oracle: &heap.to_heap().into(),
            labels: heap,
            moment,
            collection: 1,
            flaw: None,
        }),
        Form::Program(program) => {
            let mut origins = program::Origins::new(program);
            let oracle = program.heap_after(moment.elapsed as usize, |oracle, index| {
                origins.keep_up_with(oracle);
                if let crate::case::program::Statement::New { .. } = program.statements[index] {
                    origins.note(oracle.next_id(), index as u32);
                }
            });
            look(&Scene { oracle: &oracle, labels: &origins, moment, collection: 1, flaw: None })
        }
        Form::Sequence(_) => unreachable!("no oracle plays one, so it has no graph to draw"),
    }
}
