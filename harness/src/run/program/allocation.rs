//! Statements that allocate, and making room for them.

use gcdiff_naive::{Kind, Strength, Value};

use super::ProgramPlayer;
use super::statements::resolve;
use crate::case::program::{Constructor, Fields, Name, Operand, Statement};
use crate::check::expectation::Occasion;
use crate::check::flaw::{Checked, Site};
use crate::check::graph::Route;
use crate::check::system::needless_giving_up;
use crate::run::driver::{Allocation, FILLER, Zeros};
use crate::run::operations::Run;
use crate::subject::{Command, Phase, Root, Shape, Slot, Token, host};

/// A churn reads every field of its objects up to this many cells. After that it reads two of each
/// object, as reading all would make filling a nursery tens of times slower.
const FULLY_READ_CHURN: usize = 256;
const CHURNED: Site = Site::Other("an object of the churn");

impl ProgramPlayer<'_> {
    #[inline]
    pub(super) fn construct(
        &mut self,
        run: &mut Run,
        statement: &Statement,
        name: Name,
        constructor: Constructor,
        fields: &Fields,
    ) -> Checked {
        let mut shape = constructor.shape(fields.len());
        shape.kind = run.driver.abilities.kind_for(shape.kind);
        let form = match statement {
            Statement::New { form: Some(form), .. } => {
                run.driver.abilities.form_for(form, shape.len)
            }
            _ => None,
        };
        // A call that has not returned may still need what the oracle would forget.
        if run.phases.is_none()
            && self.housekeeping.is_due_after(shape.len + 1)
            && self.hosting.depth == 0
        {
            run.driver.heap.heartbeat.leave();
            self.judge_freed(run)?;
            self.housekeeping.tidy(&mut run.oracle);
            self.origins.keep_up_with(&run.oracle);
        }
        let reads_itself = fields.runs().iter().any(|(value, _)| value.name() == Some(name));
        let into = self.destination(run, name, reads_itself);
        let mut id = run.oracle.next_id();
        if self.allocate_named(run, into, shape, form)? == Allocation::Refused {
            if self.hosting.depth > 0 {
                return Ok(());
            }
            self.make_room(run, Site::Object(id), shape)?;
            // A finalizer may have changed what the names hold.
            if statement.admit(&run.oracle).is_err() {
                return Ok(());
            }
            id = run.oracle.next_id();
            if self.allocate_named(run, into, shape, form)? == Allocation::Refused {
                return self.refused_again(run, Site::Object(id), shape);
            }
        }
        self.survey.allocated(shape.len);
        if let Some(islands) = &mut self.islands {
            islands.add(id, run.driver.footprint_of([shape].into_iter()));
        }
        if let (Strength::Ephemeron, [Some(Operand::Name(key)), Some(value)]) =
            (shape.strength, [0, 1].map(|field| fields.values().nth(field)))
        {
            self.link(run, id, into, key, value)?;
        } else {
            let mut first = 0;
            for &(operand, count) in fields.runs() {
                let (value, stored) = resolve(run, operand, shape.kind);
                let end = first + count as usize;
                if value != Value::Atom(0) {
                    for field in first..end {
                        self.store_fields(run, (id, field), &[value], |heap| {
                            heap.store(Slot::Field(into, field), stored)
                        })?;
                    }
                }
                first = end;
            }
        }
        self.assign_loaded(run, name, Value::Ref(id), into, Route::Strong)
    }

    /// If the subject makes the object, so does the oracle.
    #[inline(always)]
    fn allocate_named(
        &mut self,
        run: &mut Run,
        into: Root,
        shape: Shape,
        form: Option<usize>,
    ) -> Checked<Allocation> {
        let id = run.oracle.next_id();
        self.origins.note(id, self.moment.statement);
        let add_to_oracle = |run: &mut Run| {
            run.oracle.allocate(
                shape.kind,
                shape.strength,
                std::iter::repeat_n(Value::Atom(0), shape.len),
            )
        };
        // A body may allocate inside the call. If that is refused, this one is garbage that only the oracle has.
        if self.has_bodies {
            add_to_oracle(run);
        }
        let allocation = if run.phases.is_none() {
            let token = run.driver.token(id);
            self.allocate(run, into, Site::Object(id), (shape, form), token, Zeros::All)?
        } else if run.has_room_for(shape) {
            run.allocate(id, into, shape)?
        } else {
            Allocation::Refused
        };
        if allocation == Allocation::Made && !self.has_bodies {
            add_to_oracle(run);
        }
        Ok(allocation)
    }

    #[inline(always)]
    fn allocate(
        &mut self,
        run: &mut Run,
        into: Root,
        site: Site,
        (shape, form): (Shape, Option<usize>),
        token: Token,
        zeros: Zeros,
    ) -> Checked<Allocation> {
        let made = self
            .call(run, |heap| heap.allocate(into, shape, form, token))
            .inspect_err(|_| run.driver.withdraw(site))?;
        if made.is_err() && self.hosting.depth > 0 {
            run.driver.withdraw(site);
            return Ok(Allocation::Refused);
        }
        if made.is_err() && host::has_given_up() {
            return needless_giving_up(Phase::Allocate);
        }
        run.driver.judge_allocation(made, into, site, shape, zeros)
    }

    pub(super) fn churn(&mut self, run: &mut Run, count: usize, len: usize) -> Checked {
        let shape = Shape::strong(Kind::Chunk, len);
        let register = self.register(run);
        if let Some(islands) = &mut self.islands {
            islands.add_churned(run.driver.footprint_of([shape].into_iter()));
        }
        for turn in 0..count {
            let zeros =
                if turn * (len + 1) < FULLY_READ_CHURN { Zeros::All } else { Zeros::LastAnd(turn) };
            // Only a built-in collector's garbage has a place in the oracle.
            let allocate = |player: &mut Self, run: &mut Run| match run.phases {
                Some(_) => player.allocate_named(run, register, shape, None),
                None => {
                    player.allocate(run, register, CHURNED, (shape, None), Token::UNTRACKED, zeros)
                }
            };
            if allocate(self, run)? == Allocation::Refused {
                if self.hosting.depth > 0 {
                    return Ok(());
                }
                self.make_room(run, CHURNED, shape)?;
                if allocate(self, run)? == Allocation::Refused {
                    return self.refused_again(run, CHURNED, shape);
                }
            }
            // What it leaves behind must not pass for the zeros of a later object.
            if let Some(last) = len.checked_sub(1).filter(|_| run.phases.is_none()) {
                run.driver.heap.store(Slot::Field(register, last), FILLER);
            }
            run.driver.heap.clear(register);
        }
        Ok(())
    }

    fn make_room(&mut self, run: &mut Run, site: Site, shape: Shape) -> Checked {
        if run.phases.is_some() {
            return self.collect(run);
        }
        run.driver.check_room_left(site, shape)?;
        self.as_own_work(|player| player.settle(run))
    }

    /// One collection.
    pub(super) fn collect(&mut self, run: &mut Run) -> Checked {
        if run.phases.is_none() {
            return self.call(run, |heap| heap.perform(Command::Collect));
        }
        run.collect_with(&self.origins, Occasion::Midway, |driver, phases, expected| {
            phases.expect("the subject is built in").collect(driver, expected)
        })?;
        self.origins.keep_up_with(&run.oracle);
        Ok(())
    }

    /// The subject has collected, and still has no room.
    #[cold]
    fn refused_again(&self, run: &mut Run, site: Site, shape: Shape) -> Checked {
        let needed = run
            .footprint_of(&self.may_live(run))
            .saturating_add(run.driver.footprint_of([shape].into_iter()));

        if needed <= run.driver.capacity {
            run.driver.check_refusal(site, shape)?;
        }
        run.give_up()
    }
}
