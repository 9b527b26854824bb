//! The one loop: make a heap for a case, play the case's operations on it, and end it.

use std::mem::ManuallyDrop;

use gcdiff_naive::{Heap, Kind};

use super::Monitor;
use super::driver::Driver;
use super::operations::{Run, Sliding};
use super::phases::{CollectionMode, Phases, Repeat};
use crate::check::drops::Drops;
use crate::check::flaw::{Checked, Flaw, Labels};
use crate::check::system::{check_all_back, needless_giving_up};
use crate::check::{Divergence, Failure};
use crate::subject::host::{self, Answers, Events, Session};
use crate::subject::stack::Disguise;
use crate::subject::{
    Abilities, Algorithm, Blueprint, Call, Entry, Factory, Geometry, Instance, Machine, Moment,
    Observer, OwnWork, Phase, RootMap, RootOrder, Shape, SubjectHeap, Width,
};
use crate::text::counted;

/// What an ample heap has, beyond several times all that the case allocates.
pub(super) const AMPLE_FIELDS: usize = 4096;

/// A case on its way to becoming operations.
pub(super) trait CasePlayer {
    /// The heap that a sliding collector needs for it.
    fn blueprint(&self, abilities: &Abilities) -> Blueprint;
    /// What it needs of a heap in which an object takes `size`.
    fn demand(&self, abilities: &Abilities, size: &dyn Fn(Shape) -> usize) -> Demand;
    /// The orders in which a subject that has the registers among its roots is to get them.
    fn root_orders(&self) -> &'static [RootOrder];
    /// The settings that it chooses.
    fn settings(&self) -> Vec<(&str, i64)> {
        Vec::new()
    }
    /// How `create` is to be answered.
    fn first_answers(&self) -> Answers {
        Answers::default()
    }
    /// Plays its next step, and says whether there was one.
    fn advance(&mut self, run: &mut Run) -> Checked<bool>;
    /// Lets go of what only it knows of, before the heap is emptied.
    fn empty(&mut self, _run: &mut Run) -> Checked {
        Ok(())
    }
    fn labels(&self) -> &dyn Labels;
    fn explain(&self, flaw: Flaw, run: &Run) -> Divergence;
}

pub(super) struct Demand {
    /// The most that is held at once.
    pub(super) peak: usize,
    /// All that is ever allocated.
    pub(super) total: usize,
    /// In fields.
    pub(super) slack: usize,
    pub(super) roots: usize,
    pub(super) registers: usize,
    /// The heap of a sliding collector, if the case's checks need one.
    pub(super) sliding: Option<Geometry>,
}

#[derive(Clone, Copy)]
pub(super) enum Maker<'a> {
    /// With the modes that its collections can take.
    Transparent(Algorithm, &'static [CollectionMode], &'a dyn Fn(Blueprint) -> Box<dyn Machine>),
    /// With the observer for its phases, if it reports any.
    Opaque(Factory, Option<&'a Observer>),
}

/// One way to run a case.
#[derive(Clone, Copy)]
struct Attempt {
    room: Room,
    order: RootOrder,
    mode: CollectionMode,
    repeat: Repeat,
}

/// How much capacity the heap gets.
#[derive(Clone, Copy)]
enum Room {
    /// What the case needs, and its slack.
    Exact,
    /// For a second try, when a subject that promises no exact fit has refused one.
    Ample,
}

pub(super) fn play<S: CasePlayer>(
    player: impl Fn() -> S,
    abilities: &Abilities,
    maker: Maker,
    monitor: &mut Monitor,
) -> Result<(), Failure> {
    let repeat = if monitor.watcher.is_some() { Repeat::ByPhase } else { Repeat::Whole };
    let (orders, modes) = match maker {
        Maker::Transparent(_, modes, _) => (&[RootOrder::CaseFirst][..], modes),
        Maker::Opaque(..) => (player().root_orders(), &[CollectionMode::ByPhase][..]),
    };
    let most_cells = abilities.width.most_cells();
    if abilities.width == Width::Narrow
        && player().blueprint(abilities).suited_to(abilities).geometry.cells() > most_cells
    {
        return Err(Failure::Unfit(format!(
            "a heap of {} has at most {}",
            abilities.name,
            counted(most_cells, "cell")
        )));
    }
    let count = orders.len() * modes.len();
    let ways = match monitor.turn.filter(|_| !abilities.inside.is_single_use) {
        // A hash, so that the way does not keep step with anything that the turn decides.
        Some(turn) => {
            let way = (turn.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize % count;
            way..way + 1
        }
        // A trace shows the last way, so if all pass, it goes on to the first again.
        None if abilities.inside.is_single_use => 0..1,
        None => 0..count + usize::from(monitor.watcher.is_some() && modes.len() > 1),
    };
    let mut attempt = |attempt| {
        let player = player();
        let (run, created) = start(&player, abilities, maker, attempt, monitor);
        play_once(player, run, created)
    };
    ways.into_iter().try_for_each(|way| {
        let order = orders[way % orders.len()];
        let mode = modes[way % modes.len()];
        // There is no second try for a subject that cannot start again.
        if abilities.inside.is_single_use {
            return attempt(Attempt {
                room: if abilities.exact { Room::Exact } else { Room::Ample },
                order,
                mode,
                repeat,
            });
        }
        let first = Attempt { room: Room::Exact, order, mode, repeat };
        match (attempt(first), maker) {
            (Err(Failure::Unfit(_)), _) => attempt(Attempt { room: Room::Ample, ..first }),
            (Err(Failure::Diverged(found)), Maker::Transparent(..))
                if found.phase == Phase::Collect && repeat == Repeat::Whole =>
            {
                attempt(Attempt { repeat: Repeat::ByPhase, ..first })
                    .and(Err(Failure::Diverged(found)))
            }
            (outcome, _) => outcome,
        }
    })
}

/// How `create` went.
enum Creation {
    Made,
    GaveUp { was_refused: bool },
}

fn start<'a, 'p>(
    player: &impl CasePlayer,
    abilities: &'a Abilities,
    maker: Maker,
    attempt: Attempt,
    monitor: &'a mut Monitor<'p>,
) -> (Run<'a, 'p>, Creation) {
    let heartbeat = monitor.heartbeat;
    heartbeat.begin(None);
    heartbeat.reach(Moment { statement: 0, elapsed: 0 });
    if let Some(watcher) = &mut monitor.watcher {
        watcher.restart();
    }
    let disguise = Disguise::of(abilities);
    let mut session = None;
    let mut events = Events::default();
    let (heap, phases, footprint, layout): (_, _, fn(Shape) -> usize, _) = match maker {
        Maker::Transparent(algorithm, _, make) => {
            let blueprint @ Blueprint { geometry, registers, allowance, .. } =
                player.blueprint(abilities).suited_to(abilities);
            heartbeat.enter(Phase::Create);
            let machine = make(blueprint);
            let phases =
                Phases::new(machine.arena(), algorithm, attempt.mode, attempt.repeat, allowance);
            let layout = HeapLayout {
                capacity: geometry.capacity,
                roots: geometry.roots,
                registers,
                sliding: Some(geometry),
            };
            (SubjectHeap::Transparent(machine), Some(phases), |shape| shape.len + 1, layout)
        }
        Maker::Opaque(factory, _) => {
            let layout = lay_out(player, abilities, attempt.room, &|shape| {
                heartbeat.enter(Phase::Create);
                let size =
                    (factory.footprint)(Shape { kind: abilities.kind_for(shape.kind), ..shape });
                heartbeat.leave();
                size
            });
            let roots = RootMap::new(layout.roots, layout.registers, attempt.order);
            session = Some(Session::begin(abilities, &player.settings(), heartbeat));
            let answers = player.first_answers();
            if let Some(calls) = monitor.calls {
                calls.add(Entry::Answers(answers));
                calls.add(Entry::Call(Call::Create { capacity: layout.capacity, roots }));
                (0..abilities.inside.settings.len()).for_each(|number| {
                    calls.add(Entry::Call(Call::Setting(number, host::setting(number))))
                });
            }
            heartbeat.enter(Phase::Create);
            let collector;
            (collector, events) = host::during(answers, None, || {
                disguise.call(|| factory.create(layout.capacity, roots.len()))
            });
            let heap = collector.map_or(SubjectHeap::Absent, |collector| {
                SubjectHeap::Opaque(ManuallyDrop::new(collector))
            });
            (heap, None, factory.footprint, layout)
        }
    };
    let creation = match heap {
        SubjectHeap::Absent => Creation::GaveUp { was_refused: events.has_refused },
        _ => Creation::Made,
    };
    monitor.has_refused |= events.has_refused;
    let mut heap = Instance::new(heap, heartbeat, monitor.calls, disguise);
    heap.note(|| Entry::Answered {
        mattered: events.has_refused,
        gave_up: !matches!(creation, Creation::Made),
    });
    let observer = if let Maker::Opaque(_, observer) = maker { observer.cloned() } else { None };
    if let (Some(observer), Creation::Made) = (&observer, &creation) {
        heap.unlogged(Phase::Create, |heap| heap.observe(observer.clone()));
    }
    let roots = RootMap::new(layout.roots, layout.registers, attempt.order);
    let drops = abilities.drops.then(Drops::default);
    let run = Run {
        driver: Driver {
            heap,
            session,
            answers: events.answers,
            may_keep_garbage: false,
            observer,
            abilities,
            roots,
            monitor,
            footprint,
            capacity: layout.capacity,
            drops,
        },
        phases,
        oracle: Heap::new(layout.roots).into(),
        sliding: layout.sliding.map(Sliding::from),
        collections: 0,
        is_out_of_room: false,
    };
    (run, creation)
}

struct HeapLayout {
    capacity: usize,
    roots: usize,
    registers: usize,
    sliding: Option<Geometry>,
}

/// The heap for a subject in which an object takes `size`.
fn lay_out(
    player: &impl CasePlayer,
    abilities: &Abilities,
    room: Room,
    size: &dyn Fn(Shape) -> usize,
) -> HeapLayout {
    let Demand { peak, total, slack, roots, registers, sliding } = player.demand(abilities, size);
    let [empty, single] = [0, 1].map(|len| size(Shape::strong(Kind::Chunk, len)));
    let (base, fields) = match room {
        Room::Exact => (peak, slack),
        Room::Ample => (total.saturating_mul(4), slack + AMPLE_FIELDS),
    };
    let field_size = single.saturating_sub(empty).max(1);
    HeapLayout {
        capacity: base.saturating_add(field_size.saturating_mul(fields)),
        roots,
        registers,
        sliding,
    }
}

fn play_to_end(player: &mut impl CasePlayer, run: &mut Run) -> Checked {
    let played = loop {
        match player.advance(run) {
            Ok(true) => {}
            ended => break ended.map(drop),
        }
    };
    if run.phases.is_some() || played.is_err() && !run.is_out_of_room {
        return played;
    }
    run.driver.heap.heartbeat.begin(Some(OwnWork::Emptying));
    player.empty(run)?;
    run.driver.finish(player.labels())
}

fn play_once(mut player: impl CasePlayer, mut run: Run, creation: Creation) -> Result<(), Failure> {
    let played = match creation {
        Creation::Made => play_to_end(&mut player, &mut run),
        Creation::GaveUp { was_refused: false } => needless_giving_up(Phase::Create),
        Creation::GaveUp { was_refused: true } => run
            .driver
            .session
            .iter()
            .try_for_each(|session| check_all_back(&session.blocks(), player.labels())),
    };
    run.driver.heap.heartbeat.leave();
    if let Err(flaw) = played {
        run.driver.heap.note(|| Entry::Failed(flaw.due));
        run.show_graph(player.labels(), Some(&flaw));
        return Err(Failure::Diverged(Box::new(player.explain(*flaw, &run))));
    }
    if run.is_out_of_room {
        let name = &run.driver.abilities.name;
        return Err(Failure::Unfit(format!(
            "{name} ran out of room, even with far more than the case needs"
        )));
    }
    Ok(())
}
