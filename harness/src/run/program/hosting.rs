//! Calls in which something may happen: a collection, a refusal of memory, or a finalizer's body.

use gcdiff_naive::{ObjectId, PendingStore, Strength, Value};

use super::ProgramPlayer;
use crate::case::program::Name;
use crate::check::flaw::Checked;
use crate::check::system::needless_giving_up;
use crate::run::operations::Run;
use crate::subject::host::{self, Answers};
use crate::subject::{Entry, Instance, Root, Slot, Stored};

/// What is under way, in all the calls that have not returned.
#[derive(Default)]
pub(super) struct Hosting {
    /// How many bodies are being played, each inside a call of the one before.
    pub(super) depth: usize,
    /// The names that interrupted statements use.
    pub(super) names: Vec<Name>,
    /// The names that are being written, and what they held.
    pub(super) assignments: Vec<(Name, Value)>,
    pub(super) stores: Vec<PendingStore>,
    /// The fields that are being read.
    pub(super) reads: Vec<(ObjectId, std::ops::Range<usize>)>,
    /// What a body has found, until the call around it returns.
    pub(super) flaw: Option<Box<crate::check::flaw::Flaw>>,
    /// Set with the error that ends a statement whose call gave up, and had reason to.
    pub(super) is_excused: bool,
    /// In gcdiff's own work nothing is wanted and nothing is refused.
    pub(super) is_own_work: bool,
    refusals: usize,
}

impl ProgramPlayer<'_> {
    /// Makes one call. It is an error if that gives up, which [`Self::play`] knows what to make of.
    #[inline(always)]
    pub(super) fn call<R>(
        &mut self,
        run: &mut Run,
        call: impl FnOnce(&mut Instance) -> R,
    ) -> Checked<R> {
        if self.is_hosted { self.hosted_call(run, call) } else { Ok(call(&mut run.driver.heap)) }
    }

    #[inline(never)]
    fn hosted_call<R>(
        &mut self,
        run: &mut Run,
        call: impl FnOnce(&mut Instance) -> R,
    ) -> Checked<R> {
        let answers = self.next_answers(run);
        let refusals = self.hosting.refusals;
        let mut heap = run.driver.heap.take();
        let (result, events) = host::during(
            answers,
            Some(&mut |id, lent| self.finalizing(run, ObjectId(id), lent)),
            || call(&mut heap),
        );
        run.driver.heap = heap;
        self.keep_answers(run, events.answers);
        self.hosting.refusals += usize::from(events.has_refused);
        run.driver.monitor.has_refused |= events.has_refused;
        self.hosting.flaw.take().map_or(Ok(()), Err)?;
        self.survey.answered(events);
        run.driver.heap.note(|| Entry::Answered {
            mattered: events.has_collected || events.has_refused,
            gave_up: events.gave_up,
        });
        if events.gave_up {
            self.hosting.is_excused = self.hosting.refusals > refusals;
            return needless_giving_up(run.driver.heap.heartbeat.read().phase());
        }
        Ok(result)
    }

    pub(super) fn next_answers(&self, run: &Run) -> Answers {
        let answers =
            if self.hosting.is_own_work { Answers::default() } else { run.driver.answers };
        run.driver.heap.note(|| Entry::Answers(answers));
        answers
    }

    pub(super) fn keep_answers(&self, run: &mut Run, left: Answers) {
        if !self.hosting.is_own_work {
            run.driver.answers = left;
        }
    }

    pub(super) fn as_own_work<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        let outer = std::mem::replace(&mut self.hosting.is_own_work, true);
        let result = work(self);
        self.hosting.is_own_work = outer;
        result
    }

    /// The register of the statement in progress.
    #[inline]
    pub(super) fn register(&self, run: &Run) -> Root {
        run.driver.roots.register(self.hosting.depth)
    }

    /// The oracle comes first, here and below, as what was overwritten may die inside the call.
    #[inline(always)]
    pub(super) fn store_root(
        &mut self,
        run: &mut Run,
        name: Name,
        value: Value,
        stored: Stored,
    ) -> Checked {
        if self.is_hosted {
            return self.store_root_hosted(run, name, value, stored);
        }
        run.set_root(name.index(), value, stored);
        Ok(())
    }

    #[inline(never)]
    fn store_root_hosted(
        &mut self,
        run: &mut Run,
        name: Name,
        value: Value,
        stored: Stored,
    ) -> Checked {
        let (root, old) = (run.root(name.index()), run.oracle.roots()[name.index()]);
        run.oracle.set_root(name.index(), value);
        if stored == Stored::Object(root) {
            return Ok(());
        }
        self.hosting.assignments.push((name, old));
        let outcome = self.hosted_call(run, |heap| heap.store(Slot::Root(root), stored));
        self.hosting.assignments.pop();
        if outcome.is_err() && self.hosting.is_excused {
            run.oracle.set_root(name.index(), old);
        }
        outcome
    }

    /// `call` gives these values to the fields of `holder` from `first` on.
    #[inline(always)]
    pub(super) fn store_fields(
        &mut self,
        run: &mut Run,
        (holder, first): (ObjectId, usize),
        values: &[Value],
        call: impl FnOnce(&mut Instance),
    ) -> Checked {
        if self.islands.is_some() {
            self.join_islands(run, holder, values);
        }
        let stores = (first..).zip(values.iter().copied());
        if self.is_hosted {
            return self.store_fields_hosted(run, holder, stores, call);
        }
        stores.for_each(|(field, value)| run.oracle.set_field(holder, field, value));
        call(&mut run.driver.heap);
        Ok(())
    }

    #[cold]
    fn join_islands(&mut self, run: &Run, holder: ObjectId, values: &[Value]) {
        let is_strong = run.oracle.strength(holder) != Strength::Weak;
        for value in values.iter().filter(|_| is_strong) {
            if let (Some(islands), &Value::Ref(target)) = (&mut self.islands, value) {
                islands.join(holder, target);
            }
        }
    }

    #[inline(never)]
    fn store_fields_hosted(
        &mut self,
        run: &mut Run,
        holder: ObjectId,
        stores: impl Iterator<Item = (usize, Value)>,
        call: impl FnOnce(&mut Instance),
    ) -> Checked {
        let outer = self.hosting.stores.len();
        self.hosting
            .stores
            .extend(stores.map(|(field, value)| run.oracle.begin_store(holder, field, value)));
        let outcome = self.hosted_call(run, call);
        let is_undone = outcome.is_err() && self.hosting.is_excused;
        self.hosting
            .stores
            .drain(outer..)
            .filter(|_| is_undone)
            .for_each(|store| run.oracle.take_back(store));
        outcome
    }

    /// No body writes these fields during `work`.
    #[inline(always)]
    pub(super) fn while_reading<R>(
        &mut self,
        holder: ObjectId,
        fields: std::ops::Range<usize>,
        work: impl FnOnce(&mut Self) -> R,
    ) -> R {
        if !self.is_hosted {
            return work(self);
        }
        self.hosting.reads.push((holder, fields));
        let result = work(self);
        self.hosting.reads.pop();
        result
    }
}
