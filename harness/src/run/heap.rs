//! A heap as operations.
//!
//! Between collections every object is held in a register, so that later steps can name it. Its
//! register is its position in the oracle's heap.

use gcdiff_naive::{Kind, ObjectId, Strength, Value};
use jonkers::Limits;

use super::attempt::{CasePlayer, Demand};
use super::driver::Allocation;
use super::operations::Run;
use super::phases::Phases;
use crate::case::heap::{Datum, HeapCase, Object, Setting, Step};
use crate::check::Divergence;
use crate::check::drops::Fate;
use crate::check::expectation::Occasion;
use crate::check::flaw::{Checked, Flaw, Labels, Site};
use crate::limits;
use crate::subject::{
    Abilities, Arena, Blueprint, Command, Geometry, OwnWork, Phase, Root, RootOrder, Shape, Slot,
    Stored,
};

const FEW_OBJECTS: usize = 32;

pub(super) struct HeapPlayer<'a> {
    case: &'a HeapCase,
    next_step: usize,
    allocated: usize,
    /// The objects that were allocated before the latest collection.
    old_objects: usize,
    /// For each object, the last step that names it. Made at the first incremental step.
    last_use: Vec<usize>,
}

impl CasePlayer for HeapPlayer<'_> {
    fn blueprint(&self, abilities: &Abilities) -> Blueprint {
        let case = self.case;
        let is_pair = |object: Object| abilities.kind_for(object.kind) == Kind::Pair;
        let slack = case.settings.slack();
        let geometry = Geometry {
            roots: case.roots.len(),
            capacity: case.peak(|object| if is_pair(object) { 0 } else { object.len() + 1 })
                + slack,
            pairs: if abilities.pairs {
                case.peak(|object| is_pair(object).into()) + slack
            } else {
                0
            },
            max_size: case.settings.max_size(),
        };
        let limit = |setting| case.settings.get(setting).unwrap_or(usize::MAX);
        let limits = Limits::FULL
            .heap(limit(Setting::HeapLimit))
            .length(limit(Setting::LengthLimit))
            .ring(limit(Setting::RingLimit))
            .cache(limit(Setting::CacheLimit));
        // Counting the peak is worth a pass only where it can save much.
        let objects = case.objects.len();
        let registers = 1 + if objects <= FEW_OBJECTS { objects } else { case.peak(|_| 1) };
        Blueprint { geometry, limits, registers, allowance: 0, arena: Arena::fenced }
    }

    fn demand(&self, abilities: &Abilities, size: &dyn Fn(Shape) -> usize) -> Demand {
        let Blueprint { geometry, registers, .. } = self.blueprint(abilities);
        let mut total = 0usize;
        let peak = self.case.peak(|object| {
            let size = size(Shape::strong(object.kind, object.len()));
            total = total.saturating_add(size);
            size
        });
        Demand {
            peak,
            total,
            slack: self.case.settings.slack(),
            roots: geometry.roots,
            registers,
            sliding: Some(geometry),
        }
    }

    fn root_orders(&self) -> &'static [RootOrder] {
        &[RootOrder::CaseFirst, RootOrder::CaseLast]
    }

    fn labels(&self) -> &dyn Labels {
        self.case
    }

    #[inline]
    fn advance(&mut self, run: &mut Run) -> Checked<bool> {
        let case = self.case;
        let index = self.next_step;
        let Some(&step) = case.steps.get(index) else { return Ok(false) };
        self.next_step += 1;
        if index == 0 {
            run.oracle.reserve(case.objects.len(), case.fields.len());
            for (slot, &value) in case.roots.iter().enumerate() {
                self.set_root(run, slot, value)?;
            }
        }
        match step {
            Step::New(id) => self.bring_in(run, id)?,
            Step::Set { object, field, value } => {
                self.bring_in(run, value.object().map_or(object, |target| target.max(object)))?;
                set_field(run, object, field as usize, value);
            }
            Step::Root { slot, value } => self.set_root(run, slot as usize, value)?,
            Step::Work(amount) if run.driver.abilities.incremental => {
                self.work(run, index, limits::step(amount, case.cell_count()))?
            }
            Step::Work(_) => {}
            Step::Collect if self.next_step < case.steps.len() => {
                self.collect(run, Occasion::Midway)?
            }
            Step::Collect => {
                self.collect(run, Occasion::Last)?;
                if run.phases.as_ref().is_none_or(Phases::repeats_in_full) {
                    run.driver
                        .heap
                        .heartbeat
                        .begin(run.phases.is_none().then_some(OwnWork::Repeating));
                    self.collect(run, Occasion::Again)?;
                }
            }
        }
        Ok(true)
    }

    fn explain(&self, flaw: Flaw, run: &Run) -> Divergence {
        let collection = Some(self.case.collections().min(run.collections + 1));
        Divergence {
            collection,
            ..flaw.explain(&run.driver.abilities.name, self.case, &run.oracle)
        }
    }
}

impl<'a> HeapPlayer<'a> {
    pub(super) fn new(case: &'a HeapCase) -> Self {
        Self { case, next_step: 0, allocated: 0, old_objects: 0, last_use: Vec::new() }
    }

    /// Makes every object up to `id`, and all that their fields name, in order.
    fn bring_in(&mut self, run: &mut Run, id: ObjectId) -> Checked {
        let case = self.case;
        let first = self.allocated;
        let mut end = id.index() + 1;
        while self.allocated < end {
            let id = ObjectId(self.allocated as u32);
            let fields = case.fields_of(id);
            let kind = run.driver.abilities.kind_for(case.objects[id.index()].kind);
            let values = fields.iter().map(|&datum| {
                end = datum.object().map_or(end, |target| end.max(target.index() + 1));
                match datum.value() {
                    Value::Atom(bits) => Value::Atom(run.driver.abilities.kept(bits, kind)),
                    object => object,
                }
            });
            run.oracle.allocate(kind, Strength::Strong, values);
            self.allocated += 1;
            let shape = Shape::strong(kind, fields.len());
            if run.allocate(id, register(run, id), shape)? == Allocation::Refused {
                return run
                    .driver
                    .check_refusal(Site::Object(id), shape)
                    .and_then(|()| run.give_up());
            }
            run.driver.check_drops(Phase::Allocate, [(id, Fate::Kept)].into_iter())?;
        }
        for id in (first..self.allocated).map(|index| ObjectId(index as u32)) {
            let holder = register(run, id);
            for (field, &datum) in case.fields_of(id).iter().enumerate() {
                let stored = match datum {
                    Datum::ZERO => continue,
                    Datum::Atom(atom) => Stored::Atom(atom),
                    Datum::Ref(target) => Stored::Object(register(run, target)),
                    Datum::AddressOf(..) => {
                        set_field(run, id, field, datum);
                        continue;
                    }
                };
                run.driver.heap.store(Slot::Field(holder, field), stored);
            }
        }
        Ok(())
    }

    fn set_root(&mut self, run: &mut Run, slot: usize, datum: Datum) -> Checked {
        if let Some(target) = datum.object() {
            self.bring_in(run, target)?;
        }
        let (value, stored) = resolve(run, datum, Kind::Chunk);
        run.set_root(slot, value, stored);
        Ok(())
    }

    /// Lets go of what no later step names, as a register would hide a missing write barrier.
    fn work(&mut self, run: &mut Run, step: usize, amount: usize) -> Checked {
        if self.last_use.is_empty() {
            self.last_use = self.case.last_uses();
        }
        let mut held = Vec::new();
        for (position, object) in run.oracle.objects().iter().enumerate() {
            if self.last_use[object.id.index()] > step {
                held.push((object.id, Fate::Kept));
            } else {
                run.driver.heap.clear(run.driver.roots.register(position));
            }
        }
        run.driver.heap.perform(Command::Step(amount));
        run.driver.check_drops(Phase::Step, held.into_iter())
    }

    /// If steps follow, it leaves each survivor in its register.
    fn collect(&mut self, run: &mut Run, occasion: Occasion) -> Checked {
        let case = self.case;
        let next = self.case.steps.get(self.next_step);
        if occasion != Occasion::Again {
            run.show_graph(case, None);
        }
        run.collect_with(case, occasion, |driver, phases, expected| {
            if occasion != Occasion::Again {
                driver.monitor.reach.survey(case, expected, self.old_objects, next);
            }
            let Some(phases) = phases else { return driver.collect_heap(expected, &case.names) };
            phases.collect(driver, expected)?;
            match occasion {
                Occasion::Midway => driver.check_graph(expected.live, case, Phase::Read).map(drop),
                Occasion::Last if phases.repeats_in_full() => Ok(()),
                Occasion::Last | Occasion::Again => phases.check_whole_repeat(driver, expected),
            }
        })?;
        self.old_objects = self.allocated;
        Ok(())
    }
}

#[inline]
fn register(run: &Run, id: ObjectId) -> Root {
    let position = run.oracle.position(id).expect("a valid case names no freed object");
    run.driver.roots.register(position)
}

/// The value for the oracle, and for the subject.
fn resolve(run: &mut Run, datum: Datum, holder: Kind) -> (Value, Stored) {
    let atom = match datum {
        Datum::Ref(id) => return (Value::Ref(id), Stored::Object(register(run, id))),
        Datum::Atom(atom) => atom,
        Datum::AddressOf(id, offset) => {
            let holder = register(run, id);
            run.driver.address(holder, id, offset)
        }
    };
    let atom = run.driver.abilities.kept(atom, holder);
    (Value::Atom(atom), Stored::Atom(atom))
}

fn set_field(run: &mut Run, object: ObjectId, field: usize, datum: Datum) {
    let (value, stored) = resolve(run, datum, run.oracle.object(object).kind);
    run.set_field(object, register(run, object), field, value, stored);
}
