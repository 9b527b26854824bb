//! What is judged once the other threads are joined: weak links, finalizers, leaks and room.

use std::collections::BTreeSet;

use gcdiff_naive::{ObjectId, Value};

use super::mutator::Mutator;
use super::{Case, Checked, Knowledge};
use crate::case::program::{Interpreter, Name, Operand, ThreadStep};
use crate::check::islands::Allowance;
use crate::check::stores::{Place, Stores};
use crate::check::{Cause, Divergence, Violation};
use crate::coverage::threads::Situation;
use crate::limits;
use crate::run::stack_words::StackWords;
use crate::subject::host::Session;
use crate::subject::{Call, Command, Due, Entry, Token};

impl Case<'_> {
    pub(super) fn spell(&self, stores: &Stores, place: Place) -> String {
        match place {
            Place::Shared(root) => format!("shared root {root}"),
            Place::Field(id, field) => {
                format!("field {field} of {}", self.label(stores, Value::Ref(id)))
            }
        }
    }
}

impl Knowledge {
    fn allowance(&self, live: impl Iterator<Item = ObjectId>) -> Allowance {
        self.islands.as_ref().map(|islands| islands.allowance(live)).unwrap_or_default()
    }
}

impl Mutator<'_> {
    pub(super) fn end(mut self, session: &Session) -> Checked {
        let case = self.case;
        let with_finalizers: BTreeSet<ObjectId> = case.known().finalizers.keys().copied().collect();
        // A full collection may throw away a cycle that is under way, and its mistakes with it.
        if case.abilities.incremental {
            self.perform(Command::Step(limits::step(u32::MAX, case.program.extent.cells())));
        }
        if case.abilities.minor {
            self.perform(Command::Minor);
        }
        self.walk()?;
        self.with_words(StackWords::remove_strays);
        self.settle(session, &with_finalizers)?;
        let walk = self.walk()?;
        let judges_garbage =
            case.abilities.leaves_no_garbage() || case.abilities.inside.is_nearly_precise;
        if judges_garbage {
            let known @ Knowledge { stores, .. } = &*case.known();
            let reachable = stores.may_be_reachable(with_finalizers.iter().copied());
            let mut allowance = known.allowance(reachable.iter().copied());
            let lingers = |&&(_, target): &&(_, ObjectId)| {
                !reachable.contains(&target) && !allowance.excuses(target)
            };
            if let Some(&(link, target)) = walk.weak_links.iter().find(lingers) {
                let found = case.label(stores, Value::Ref(target));
                return Err(case.flaw(
                    Violation::WeakKept,
                    case.spell(stores, link),
                    "the atom 0",
                    found,
                ));
            }
        }
        (0..self.names.len() as u32).try_for_each(|name| self.assign(Name(name), Operand::ZERO))?;
        (0..limits::SHARED_ROOTS)
            .try_for_each(|root| self.thread_step(ThreadStep::Share(root, Operand::ZERO)))?;
        self.settle(session, &with_finalizers)?;
        if judges_garbage {
            self.check_empty()?;
        }
        session.ignore_finalizers();
        self.detach()?;
        case.check_drops()
    }

    /// Collects until no more finalizers run. One collection is extra, as it may only end a cycle that
    /// was under way.
    fn settle(&mut self, session: &Session, with_finalizers: &BTreeSet<ObjectId>) -> Checked {
        loop {
            (0..=self.case.abilities.collections).for_each(|_| self.perform(Command::Collect));
            self.case.check_drops()?;
            if with_finalizers.is_empty() || !self.judge_finalized(session, with_finalizers)? {
                return Ok(());
            }
        }
    }

    /// Says whether any have run since this was last called.
    fn judge_finalized(
        &mut self,
        session: &Session,
        with_finalizers: &BTreeSet<ObjectId>,
    ) -> Checked<bool> {
        let case = self.case;
        let scratch = self.scratch();
        let has_queue = case.abilities.finalizers && !case.abilities.inside.lacks_queue;
        let mut next =
            || has_queue.then(|| self.call(|heap| heap.next_finalized(scratch))).flatten();
        let queued = std::iter::from_fn(&mut next).take(with_finalizers.len() + 1);
        let mut ids: Vec<u32> = queued.map(|(id, _)| id as u32).collect();
        self.call(|heap| heap.clear(scratch));
        let unplayed = session.take_unplayed();
        ids.extend(unplayed.into_iter().inspect(|_| case.note(Entry::Call(Call::Unplayed))));
        let Knowledge { stores, finalizers, survey, .. } = &mut *case.known();
        survey.seen.note(Situation::Finalized, !ids.is_empty());
        for id in ids.iter().copied().map(ObjectId) {
            return Err(match finalizers.remove(&id) {
                Some(given) if !stores.is_held_since(id, given) => continue,
                Some(_) => case.flaw_of(
                    stores,
                    id,
                    Violation::FinalizedEarly,
                    "no finalizer yet",
                    "it has run",
                ),
                None if with_finalizers.contains(&id) => case.flaw_of(
                    stores,
                    id,
                    Violation::FinalizedTwice,
                    "its finalizer to run once",
                    "it ran twice",
                ),
                None => case.flaw(
                    Violation::FinalizedEarly,
                    String::new(),
                    "a finalizer that was given",
                    format!("the id {}", id.0),
                ),
            });
        }
        Ok(!ids.is_empty())
    }

    /// For a subject that leaves no garbage, or nearly none, once every root is cleared.
    fn check_empty(&mut self) -> Checked {
        let case @ &Case { abilities, capacity, .. } = self.case;
        let mut allowance = case.known().allowance(std::iter::empty());
        let refused = {
            let Knowledge { stores, drops, finalizers, refused, .. } = &*case.known();
            let unfinalized = finalizers.keys().find(|&&id| !allowance.excuses(id));
            match (unfinalized, drops.unfreed().find(|&id| !allowance.excuses(id))) {
                (Some(_), _) if abilities.inside.is_lazy => return Ok(()),
                (Some(&id), _) => {
                    return Err(case.flaw_of(
                        stores,
                        id,
                        Violation::NeverFinalized,
                        "its finalizer to run",
                        "it has not",
                    ));
                }
                (_, Some(id)) => {
                    return Err(case.flaw_of(
                        stores,
                        id,
                        Violation::Leak,
                        "it to be freed at the end",
                        "it is still there",
                    ));
                }
                _ => *refused,
            }
        };
        if abilities.free_pointer
            && let used = self.call(|heap| heap.used())
            && used > allowance.footprint
        {
            case.note(Entry::Failed(Due::Used(0, allowance.footprint)));
            let expected = &match allowance.footprint {
                0 => "0, once every root is cleared at the end".into(),
                most => format!(
                    "at most {most}, for a few dead objects, once every root is cleared at the end"
                ),
            };
            let flaw = case.flaw(
                Violation::FreePointer,
                "what is in use".into(),
                expected,
                used.to_string(),
            );
            return Err(Divergence { cause: Cause::UsesTooMuch, ..*flaw }.into());
        }
        let fresh = self.register(0);
        if let Some(shape) = refused.filter(|&shape| {
            abilities.leaves_no_garbage() && case.ample_for(case.footprint(shape)) <= capacity
        }) {
            case.known().named = 0;
            self.allocate(fresh, shape, None, (Token::UNTRACKED, -1))?;
        }
        Ok(())
    }
}
