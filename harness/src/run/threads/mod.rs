//! Playing a program with threads. The scheduler runs one at a time, and switches only inside the subject's
//! code and where this asks it to.

mod ending;
mod mutator;
mod reading;
mod statements;
mod survey;

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;

use gcdiff_naive::{Kind, ObjectId, Value};
use mutator::Mutator;
use survey::Survey;

use super::attempt::AMPLE_FIELDS;
use crate::case::program::{Cursor, Program, Statement};
use crate::check::drops::Drops;
use crate::check::islands::Islands;
use crate::check::repeats::{Repeat, Repeats};
use crate::check::stores::{Stores, Time};
use crate::check::{Divergence, Violation};
use crate::coverage::threads::{Situation, Situations};
use crate::limits;
use crate::subject::host::{self, Session};
use crate::subject::stack::{self, Disguise};
use crate::subject::{
    Abilities, Attacher, Build, Call, CallLog, Collector, Due, Entry, Factory, Heartbeat, Observer,
    Phase, RootMap, RootOrder, Shape, Subject,
};

/// The roots after a thread's names. A walk goes as deep as there are, beside the last link of each object.
const REGISTERS: usize = limits::WALKED_LEVELS + 2;

/// The scheduler, as the running thread sees it.
pub(crate) trait Turns: Sync {
    /// The next thread that starts is this one of the program.
    fn name_next(&self, thread: u32);
    fn start_statement(&self, number: usize);
    /// A call to the subject has returned.
    fn progress(&self);
    /// Lets the other threads run.
    fn pause(&self);
    fn has_ended(&self, thread: u32) -> bool;
    fn join(&self, thread: u32);
    /// How often the running thread has changed.
    fn switches(&self) -> u64;
    /// Where the calls go, if a reproducer needs them.
    fn calls(&self) -> Option<&dyn CallLog>;
    fn end(&self, ending: Ending) -> !;
}

#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub(crate) enum Ending {
    Passed(Situations),
    Diverged(Box<Divergence>),
    /// The running thread is inside the report that was wrong.
    Misreported(Box<Divergence>),
    Panicked,
}

type Checked<T = ()> = Result<T, Box<Divergence>>;

/// What the threads share.
struct Case<'a> {
    program: &'a Program,
    abilities: &'a Abilities,
    factory: Factory,
    turns: &'a dyn Turns,
    capacity: usize,
    /// For each statement, and for the end.
    numbers: Vec<usize>,
    /// What a finalizer's id has beside the number of its object.
    first_finalizer_id: u64,
    /// It has [`Repeats`] for a listener.
    observer: Option<Observer>,
    /// It is never locked during a call to the subject.
    known: Mutex<Knowledge>,
}

#[derive(Default)]
struct Knowledge {
    stores: Stores,
    drops: Drops,
    /// When each finalizer that has not run was given.
    finalizers: BTreeMap<ObjectId, Time>,
    /// The footprints so far.
    named: usize,
    churned: usize,
    /// Of the allocations that the subject had a right to refuse, the smallest.
    refused: Option<Shape>,
    /// For a nearly precise subject.
    islands: Option<Islands>,
    survey: Survey,
}

impl Subject {
    /// For thread 0 of a process of the case's own, which it ends. The program must fit the subject.
    pub(crate) fn play_threads(&self, program: &Program, turns: &'static dyn Turns) -> ! {
        let Build::Opaque(factory) = self.build else { unreachable!("no machine has threads") };
        let heartbeat = Heartbeat::default();
        let session = Session::begin(&self.abilities, &program.chosen_settings(), &heartbeat);
        let mut case = Case {
            program,
            abilities: &self.abilities,
            factory,
            turns,
            capacity: 0,
            numbers: program.numbers(),
            first_finalizer_id: session.id_of(0),
            observer: self.abilities.observed.then(|| self.observer(turns)),
            known: Mutex::new(Knowledge {
                islands: self.abilities.inside.is_nearly_precise.then(Islands::default),
                ..Knowledge::default()
            }),
        };
        case.capacity = case.chosen_capacity();
        stack::with_berths(&self.abilities, || case.end_on_failure(|| case.play(&session)));
        let mut seen = case.known().survey.seen;
        seen.note(
            Situation::ReportsJudged,
            case.with_reports(|reports| reports.has_judged()) == Some(true),
        );
        turns.end(Ending::Passed(seen))
    }

    fn observer(&self, turns: &'static dyn Turns) -> Observer {
        let observer = Observer::with_disguise(Disguise::of(&self.abilities));
        let name = self.abilities.name.clone();
        observer.attach(Repeats::new(move |Repeat { phase, kind, expected, found }| {
            let divergence = Divergence {
                expected: expected.into(),
                own_phase: Some(phase.into()),
                ..Divergence::of_call(&name, Phase::Threads, kind, found.into())
            };
            turns.calls().into_iter().for_each(|calls| calls.add(Entry::Failed(Due::Once)));
            turns.end(Ending::Misreported(divergence.into()))
        }));
        observer
    }
}

impl Case<'_> {
    fn known(&self) -> MutexGuard<'_, Knowledge> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn end_on_failure(&self, play: impl FnOnce() -> Checked) {
        match panic::catch_unwind(AssertUnwindSafe(play)) {
            Ok(Ok(())) => {}
            Ok(Err(divergence)) => {
                // Only the first such entry counts, and a check that knows more has made its own.
                self.note(Entry::Failed(Due::OtherChoice));
                self.turns.end(Ending::Diverged(divergence))
            }
            Err(_) => self.turns.end(Ending::Panicked),
        }
    }

    fn note(&self, entry: Entry) {
        self.turns.calls().into_iter().for_each(|calls| calls.add(entry));
    }

    fn with_reports<R>(&self, look: impl FnOnce(&mut Repeats) -> R) -> Option<R> {
        self.observer.as_ref()?.with_listener(look)
    }

    fn roots(&self) -> usize {
        self.program.name_count + REGISTERS
    }

    /// `index` may be that of the program's end.
    fn start_statement(&self, index: usize) {
        self.note(Entry::Call(Call::Statement(self.numbers[index] as u32)));
        self.turns.start_statement(self.numbers[index]);
    }

    fn create(&self) -> Checked<(Box<dyn Collector>, Attacher)> {
        let roots = RootMap::new(self.program.name_count, REGISTERS, RootOrder::CaseFirst);
        self.note(Entry::Call(Call::Create { capacity: self.capacity, roots }));
        (0..self.abilities.inside.settings.len()).for_each(|number| {
            self.note(Entry::Call(Call::Setting(number, host::setting(number))))
        });
        let made = Disguise::of(self.abilities).call(|| {
            let mut heap = self.factory.create(self.capacity, self.roots())?;
            self.observer.iter().for_each(|observer| heap.observe(observer.clone()));
            let attacher = heap.attacher().expect("the subject has threads");
            Some((heap, attacher))
        });
        made.ok_or_else(|| {
            self.flaw(Violation::GaveUp, String::new(), "a heap", "it gave up".into())
        })
    }

    fn play(&self, session: &Session) -> Checked {
        let (heap, attacher) = self.create()?;
        let heartbeat = Heartbeat::default();
        let mut first = Mutator::new(self, heap, &heartbeat);
        let threads = self.program.threads();
        let end = self.program.statements.len();
        let play_other = |statements: Range<usize>| {
            let heartbeat = Heartbeat::default();
            let mut mutator = Mutator::attached(self, &attacher, &heartbeat);
            mutator.play(statements, &attacher)?;
            self.start_statement(end);
            mutator.detach()
        };
        thread::scope(|scope| {
            for (number, statements) in threads[1..].iter().cloned() {
                let play = || {
                    stack::with_berths(self.abilities, || {
                        self.end_on_failure(|| play_other(statements))
                    })
                };
                self.note(Entry::Call(Call::Spawn(number)));
                self.turns.name_next(number);
                thread::Builder::new()
                    .stack_size(limits::STACK_BYTES as usize)
                    .spawn_scoped(scope, play)
                    .expect("the scheduler starts each thread, or ends the case");
            }
            // A failure must not wait for the other threads, as leaving the scope would.
            self.end_on_failure(|| {
                first.play(threads[0].1.clone(), &attacher)?;
                self.start_statement(end);
                threads[1..].iter().for_each(|&(number, _)| first.join(number));
                Ok(())
            });
        });
        drop(attacher);
        first.end(session)
    }

    /// As the subject gets it, with one more field for a serial number. That makes a pair a chunk.
    fn widened(Shape { kind, strength, len }: Shape) -> Shape {
        Shape { kind: if kind == Kind::Pair { Kind::Chunk } else { kind }, strength, len: len + 1 }
    }

    fn footprint(&self, shape: Shape) -> usize {
        (self.factory.footprint)(Self::widened(shape))
    }

    /// The capacity in which so much must fit, however badly it is packed.
    fn ample_for(&self, footprint: usize) -> usize {
        let spare = AMPLE_FIELDS / 2 * self.footprint(Shape::strong(Kind::Chunk, 0));
        footprint.saturating_mul(4).saturating_add(spare)
    }

    /// There is room for all that gets a name, and for a churned object on each thread.
    fn chosen_capacity(&self) -> usize {
        let Program { statements, extent, settings, .. } = self.program;
        let mut cursor = Cursor::default();
        let size = |index: usize| match &statements[index] {
            Statement::New { constructor, fields, .. } => {
                self.footprint(constructor.shape(fields.len()))
            }
            _ => 0,
        };
        let named: usize = std::iter::from_fn(|| cursor.advance(statements)).map(size).sum();
        let chunk = |len| self.footprint(Shape::strong(Kind::Chunk, len));
        let held = named + 2 * self.program.threads().len() * chunk(extent.largest_churned);
        settings.slack.map_or(self.ample_for(held), |slack| held + slack * chunk(0) / 2)
    }

    /// With narrow atoms, objects that are far apart share one.
    fn serial_number(&self, id: ObjectId) -> i64 {
        (limits::FIRST_SERIAL as i64 + i64::from(id.0)) & self.abilities.atoms().end()
    }

    fn label(&self, stores: &Stores, value: Value) -> String {
        let id = match value {
            Value::Atom(atom) => return format!("the atom {atom}"),
            Value::Ref(id) => id,
        };
        let origin = stores.object(id).origin;
        let Statement::New { name, .. } = self.program.statements[origin] else {
            unreachable!("only such a statement adds an object")
        };
        let turns: Vec<_> = stores.ids().filter(|&id| stores.object(id).origin == origin).collect();
        let turn = turns.binary_search(&id).ok().filter(|_| turns.len() > 1);
        let turn = turn.map_or(String::new(), |turn| format!(" of turn {}", turn + 1));
        format!("{}@{}{turn}", self.program.name(name), self.numbers[origin])
    }

    fn flaw(
        &self,
        kind: Violation,
        place: String,
        expected: &str,
        found: String,
    ) -> Box<Divergence> {
        let plain = Divergence::of_call(&self.abilities.name, Phase::Threads, kind, found);
        Divergence { place, expected: expected.into(), ..plain }.into()
    }

    fn flaw_of(
        &self,
        stores: &Stores,
        id: ObjectId,
        kind: Violation,
        expected: &str,
        found: &str,
    ) -> Box<Divergence> {
        self.flaw(kind, self.label(stores, Value::Ref(id)), expected, found.into())
    }

    /// Judges the tokens that have been dropped since this was last called.
    fn check_drops(&self) -> Checked {
        if !self.abilities.drops {
            return Ok(());
        }
        let Knowledge { stores, drops, .. } = &mut *self.known();
        let now = stores.tick();
        let held = drops.update().into_iter().find(|&id| stores.is_held_since(id, now));
        match (held, drops.freed_twice()) {
            (Some(id), _) => {
                Err(self.flaw_of(stores, id, Violation::FreedLive, "it to be kept", "it was freed"))
            }
            (_, Some(id)) => Err(self.flaw_of(
                stores,
                id,
                Violation::FreedTwice,
                "it to be freed once",
                "it was freed twice",
            )),
            _ => Ok(()),
        }
    }
}
