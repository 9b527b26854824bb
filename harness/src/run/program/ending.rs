//! Walks of a program's whole graph, and the checks at its end.

use gcdiff_naive::{ObjectId, Value};

use super::ProgramPlayer;
use super::bodies::Body;
use crate::case::program::Name;
use crate::check::drops::{Drops, Fate};
use crate::check::flaw::Checked;
use crate::check::graph::{Route, Walked, walk_along_tree};
use crate::check::islands::Allowance;
use crate::check::promises::{check_nothing_lingers, check_order, check_used_within};
use crate::run::operations::Run;
use crate::subject::{Phase, Stored};

impl ProgramPlayer<'_> {
    pub(super) fn walk(&mut self, run: &mut Run, blamed: Phase) -> Checked {
        run.driver.heap.heartbeat.leave();
        self.judge_freed(run)?;
        self.bring_back(run, None)?;
        loop {
            run.oracle.assess();
            let roots = run.driver.roots;
            let routes = &self.routes;
            let Walked { identities, cleared } =
                walk_along_tree(run.reader(&self.origins, blamed), roots, &|slot| routes[slot])?;
            run.driver.heap.heartbeat.leave();
            // What a body allocates may come before or after the object whose allocation it interrupts.
            if run.driver.abilities.ordered && self.program.extent.bodies == 0 {
                check_order(&run.oracle, &identities, &self.origins, blamed)?;
            }
            if cleared.is_empty() {
                return Ok(());
            }
            // Some other link may still lead to what a cleared one hid.
            for (holder, field) in cleared {
                self.survey.cleared(&run.oracle, holder);
                run.oracle.clear(holder, field);
            }
        }
    }

    pub(super) fn end(&mut self, run: &mut Run) -> Checked {
        self.hosting.is_own_work = true;
        self.show(run);
        self.walk(run, Phase::Read)?;
        self.note_side_effects(run, Phase::Read)?;
        self.stack_words.remove_strays(&mut run.driver.heap);
        self.settle(run)?;
        self.walk(run, Phase::Collect)?;
        if self.has_bodies {
            self.judge_unplayed(run, Phase::Read)?;
        }
        self.survey.count(run.driver.monitor.reach);
        self.check_promises(run)
    }

    /// For each of the oracle's objects, whether the subject may keep it even if it is precise.
    pub(super) fn may_live(&self, run: &Run) -> Vec<bool> {
        if run.driver.may_keep_garbage {
            run.oracle.may_live_until_finalized()
        } else {
            run.oracle.may_live()
        }
    }

    /// A built-in collector's have been checked after each phase.
    fn check_promises(&mut self, run: &mut Run) -> Checked {
        let abilities = run.driver.abilities;
        let judges_garbage = abilities.leaves_no_garbage() || self.islands.is_some();
        if run.phases.is_some() || !(judges_garbage || abilities.free_pointer) {
            return Ok(());
        }
        let may_live = self.may_live(run);
        let live = run.oracle.objects().iter().zip(&may_live).filter(|&(_, &may_live)| may_live);
        let mut allowance = match &self.islands {
            Some(islands) => islands.allowance(live.map(|(object, _)| object.id)),
            None => Allowance::default(),
        };
        if judges_garbage {
            check_nothing_lingers(&run.oracle, &may_live, &mut allowance, &self.origins)?;
            let lingers = |&id: &ObjectId| {
                run.oracle.position(id).is_none_or(|position| !may_live[position])
                    && !allowance.excuses(id)
            };
            let lingering: Vec<ObjectId> =
                run.driver.drops.iter().flat_map(Drops::unfreed).filter(lingers).collect();
            run.driver
                .check_drops(Phase::Collect, lingering.into_iter().map(|id| (id, Fate::Freed)))?;
        }
        if self.islands.is_some() && abilities.free_pointer && !run.driver.may_keep_garbage {
            check_used_within(abilities, run.driver.heap.used(), &allowance)?;
        }
        let live = run.footprint_of(&may_live);
        run.driver.check_used(live)
    }

    /// Takes off the pins and lets the last finalizers run, before the heap is emptied.
    pub(super) fn let_go_of_everything(&mut self, run: &mut Run) -> Checked {
        self.heirs.values_mut().for_each(|heir| *heir = None);
        self.bodies.values_mut().for_each(|body| *body = Body::Save(None));
        self.hosting.is_own_work = true;
        // A program that ran out of room has not come to its end.
        self.bring_back(run, None)?;
        self.stack_words.remove_strays(&mut run.driver.heap);
        if self.pins.is_empty() && self.heirs.is_empty() && self.bodies.is_empty() {
            return Ok(());
        }
        for name in (0..self.program.name_count as u32).map(Name) {
            self.assign(run, name, Value::Atom(0), Stored::Atom(0), Route::Strong)?;
        }
        self.settle(run)?;
        self.check_promises(run)
    }
}
