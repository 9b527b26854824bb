//! A program as operations. Each name is a root, and the subject gets a few registers more.

mod allocation;
mod bodies;
mod ending;
mod finalizers;
mod hiding;
mod hosting;
mod levels;
mod origins;
mod pins;
mod statements;
mod turn;

use std::collections::BTreeMap;

use bodies::Body;
use gcdiff_naive::{Kind, ObjectId};
use hosting::Hosting;
use jonkers::Limits;
use levels::Levels;
pub(crate) use origins::Origins;
use pins::Pins;

use super::attempt::{CasePlayer, Demand};
use super::operations::Run;
use super::stack_words::StackWords;
use crate::case::program::{Cursor, Housekeeping, Name, Program, Property, Statement};
use crate::check::Divergence;
use crate::check::flaw::{Checked, Flaw, Labels};
use crate::check::graph::Route;
use crate::check::islands::Islands;
use crate::coverage::ProgramSurvey;
use crate::limits;
use crate::subject::host::Answers;
use crate::subject::{Abilities, Arena, Blueprint, Geometry, Moment, Phase, RootOrder, Shape};

/// Ten levels of a walk, and two spare ones.
const REGISTERS: usize = 12;
/// Without `slack`, a heap has room for this much garbage: several times a nursery of 256 KiB.
const AMPLE_GARBAGE: usize = 1 << 17;
/// A built-in collector's whole heap is read after each phase, so it gets far less.
const TRANSPARENT_GARBAGE: std::ops::RangeInclusive<usize> = 16..=4096;

pub(super) struct ProgramPlayer<'a> {
    program: &'a Program,
    cursor: Cursor,
    moment: Moment,
    /// Whether anything may happen inside its calls, and whether a body may.
    is_hosted: bool,
    has_bodies: bool,
    hosting: Hosting,
    /// Whether the subject's queue of finalizers is in use.
    has_queue: bool,
    /// For each finalizer with a body that has not run, that body.
    bodies: BTreeMap<ObjectId, Body>,
    /// How many finalizers have run.
    finalized: usize,
    levels: Levels,
    origins: Origins<'a>,
    /// For each name, whether a finalizer gave it what it holds.
    routes: Vec<Route>,
    pins: Pins,
    stack_words: StackWords,
    /// For a nearly precise subject.
    islands: Option<Islands>,
    /// For each finalizer of the queue that has not run, the name that gets what it saves.
    heirs: BTreeMap<ObjectId, Option<Name>>,
    /// Objects that the subject has freed, and when, until the oracle has judged them.
    freed: Vec<(ObjectId, Phase)>,
    housekeeping: Housekeeping,
    survey: ProgramSurvey,
}

impl<'a> ProgramPlayer<'a> {
    pub(super) fn new(program: &'a Program, abilities: &Abilities) -> Self {
        let is_finalize = |statement: &Statement| matches!(statement, Statement::Finalize { .. });
        let has_bodies = program.extent.bodies > 0
            || abilities.inside.lacks_queue && program.statements.iter().any(is_finalize);
        let first = prologue(program).len();
        Self {
            program,
            cursor: Cursor::from(first),
            moment: Moment { statement: 0, elapsed: first as u32 },
            is_hosted: has_bodies || program.extent.orders > 0 && !abilities.shows_memory,
            has_bodies,
            hosting: Hosting::default(),
            has_queue: false,
            bodies: BTreeMap::new(),
            finalized: 0,
            levels: Levels::default(),
            origins: Origins::new(program),
            routes: vec![
                Route::Strong;
                program.name_count + if has_bodies { bodies::DEEPEST + 1 } else { 0 }
            ],
            pins: Pins::default(),
            stack_words: StackWords::default(),
            islands: abilities.inside.is_nearly_precise.then(Islands::default),
            heirs: BTreeMap::new(),
            freed: Vec::new(),
            housekeeping: Housekeeping::default(),
            survey: ProgramSurvey::default(),
        }
    }

    /// No more than this is ever reachable, when an object takes `size`. It needs no rehearsal.
    fn rough_peak(&self, size: &dyn Fn(Shape) -> usize) -> usize {
        let Program { extent, outcome, .. } = self.program;
        let per_cell = self.shapes().map(|(shape, _)| size(shape).div_ceil(shape.len + 1)).max();
        per_cell.unwrap_or(0).saturating_mul(outcome.held + extent.largest_churned)
    }

    /// What each allocating statement makes, and how many times in all.
    fn shapes(&self) -> impl Iterator<Item = (Shape, usize)> {
        use crate::case::program::Statement::{Churn, End, New, OnDeath, Repeat};
        let mut turns = vec![1usize];
        self.program.statements.iter().filter_map(move |statement| {
            let times = *turns.last()?;
            match *statement {
                New { constructor, ref fields, .. } => {
                    return Some((constructor.shape(fields.len()), times));
                }
                Churn { count, len } => {
                    return Some((
                        Shape::strong(Kind::Chunk, len as usize),
                        times * count as usize,
                    ));
                }
                Repeat(inner) => turns.push(times * inner as usize),
                OnDeath(_) => turns.push(times),
                End => _ = turns.pop(),
                _ => {}
            }
            None
        })
    }
}

/// The statements that come before the heap is made.
fn prologue(program: &Program) -> &[Statement] {
    let first =
        program.statements.iter().position(|statement| !statement.has(Property::InPrologue));
    &program.statements[..first.unwrap_or(program.statements.len())]
}

impl CasePlayer for ProgramPlayer<'_> {
    fn blueprint(&self, abilities: &Abilities) -> Blueprint {
        let Program { extent, settings, name_count, .. } = self.program;
        let is_pair = |shape: Shape| abilities.kind_for(shape.kind) == Kind::Pair;
        let garbage = extent.cells() / (extent.collections + 1);
        let room = |size: &dyn Fn(Shape) -> usize| match settings.slack {
            Some(slack) => self.program.peak(size) + slack,
            None => {
                let garbage =
                    garbage.clamp(*TRANSPARENT_GARBAGE.start(), *TRANSPARENT_GARBAGE.end());
                let peak = self.rough_peak(size);
                peak + garbage.max(peak.min(extent.cells()) / 2)
            }
        };
        let geometry = Geometry {
            roots: *name_count,
            capacity: room(&|shape| if is_pair(shape) { 0 } else { shape.len + 1 }),
            pairs: match self.shapes().any(|(shape, _)| is_pair(shape)) {
                true => room(&|shape| is_pair(shape).into()).min(extent.named_objects),
                false => 0,
            },
            max_size: jonkers::MAX_SIZE,
        };
        Blueprint {
            geometry,
            limits: Limits::FULL,
            registers: REGISTERS,
            allowance: 0,
            arena: Arena::fenced,
        }
    }

    fn demand(&self, abilities: &Abilities, size: &dyn Fn(Shape) -> usize) -> Demand {
        let Program { extent, settings, .. } = self.program;
        let sizes = self.shapes().map(|(shape, times)| size(shape).saturating_mul(times));
        let total = sizes.fold(0, usize::saturating_add);
        let (peak, slack) = match settings.slack {
            // What a body keeps, or a statement that gave up has not let go of, is known only in a run.
            slack if extent.bodies > 0 || extent.orders > 0 && abilities.inside.recovers => {
                (total, slack.unwrap_or(extent.largest_churn.min(limits::SLACK)))
            }
            Some(slack) => (self.program.peak(size), slack),
            None => {
                let garbage = extent.cells().min(AMPLE_GARBAGE) + 2 * extent.largest_churn;
                (self.rough_peak(size).saturating_mul(2), garbage.min(limits::SLACK))
            }
        };
        Demand { peak, total, slack, roots: self.routes.len(), registers: REGISTERS, sliding: None }
    }

    fn settings(&self) -> Vec<(&str, i64)> {
        self.program.chosen_settings()
    }

    fn first_answers(&self) -> Answers {
        let mut answers = Answers::default();
        for statement in prologue(self.program) {
            let Ok(()) = statement.play(&mut answers);
        }
        answers
    }

    fn root_orders(&self) -> &'static [RootOrder] {
        match self.program.settings.root_order {
            RootOrder::CaseFirst => &[RootOrder::CaseFirst],
            RootOrder::CaseLast => &[RootOrder::CaseLast],
        }
    }

    #[inline]
    fn advance(&mut self, run: &mut Run) -> Checked<bool> {
        let statements = &self.program.statements;
        let index = self.cursor.advance(statements);
        self.moment.statement = index.unwrap_or(statements.len()) as u32;
        run.driver.heap.heartbeat.reach(self.moment);
        let Some(index) = index else {
            return self.end(run).map(|()| false);
        };
        if run.driver.abilities.inside.levels {
            self.check_level(run, index)?;
        }
        self.play(run, &statements[index])?;
        self.moment.elapsed += 1;
        Ok(true)
    }

    fn empty(&mut self, run: &mut Run) -> Checked {
        self.let_go_of_everything(run)
    }

    fn labels(&self) -> &dyn Labels {
        &self.origins
    }

    fn explain(&self, flaw: Flaw, run: &Run) -> Divergence {
        let statement = Some(self.program.describe(self.moment));
        Divergence {
            statement,
            ..flaw.explain(&run.driver.abilities.name, &self.origins, &run.oracle)
        }
    }
}
