//! Giving objects finalizers, and taking what those save.

use gcdiff_naive::{Finalizer, ObjectId, Value};

use super::ProgramPlayer;
use super::bodies::{Body, DEEPEST};
use crate::case::program::{Name, object_of};
use crate::check::flaw::{Checked, Site};
use crate::check::graph::Route;
use crate::check::promises::check_finalizer;
use crate::run::operations::Run;
use crate::subject::host::Session;
use crate::subject::{Call, Command, Entry, Phase};

impl ProgramPlayer<'_> {
    pub(super) fn add_finalizer(&mut self, run: &mut Run, object: Name, body: Body) -> Checked {
        let id = object_of(&run.oracle, object);
        let object = run.root(object.index());
        run.oracle.set_finalizer(id, Finalizer::Barred);
        run.driver.may_keep_garbage = run.driver.abilities.inside.is_lazy;
        let command = match (body, &run.driver.session) {
            (Body::Save(heir), _) if !run.driver.abilities.inside.lacks_queue => {
                self.heirs.insert(id, heir);
                self.has_queue = true;
                Command::AddFinalizer { object, id: id.0.into() }
            }
            (_, session) => {
                let session = session.as_ref().expect("a built-in subject has no finalizers");
                let dying = run.root(self.own_name(DEEPEST).index());
                session.expect_dying_in(dying);
                self.bodies.insert(id, body);
                Command::OnDeath { object, id: session.id_of(id.0), dying }
            }
        };
        self.call(run, |heap| heap.perform(command)).inspect_err(|_| {
            run.oracle.remove_finalizer(id);
            self.heirs.remove(&id);
            self.bodies.remove(&id);
        })
    }

    /// The finalizer with this id has run.
    pub(super) fn judge_finalizer(
        &mut self,
        run: &mut Run,
        id: u64,
        phase: Phase,
    ) -> Checked<ObjectId> {
        if run.oracle.finalizers().get(&ObjectId(id as u32)) == Some(&Finalizer::Barred) {
            run.oracle.assess();
        }
        let id = check_finalizer(&run.oracle, id, phase)?;
        run.oracle.set_finalizer(id, Finalizer::Done);
        self.finalized += 1;
        Ok(id)
    }

    /// Those that ran in gcdiff's own calls, or on a thread of the collector's.
    pub(super) fn judge_unplayed(&mut self, run: &mut Run, phase: Phase) -> Checked {
        for id in run.driver.session.as_ref().map(Session::take_unplayed).unwrap_or_default() {
            run.driver.heap.note(|| Entry::Call(Call::Unplayed));
            let id = self.judge_finalizer(run, id.into(), phase)?;
            self.bodies.remove(&id);
        }
        Ok(())
    }

    /// Empties the subject's queue. Each object can be in it only once, so this ends.
    pub(super) fn deliver_finalized(&mut self, run: &mut Run, phase: Phase) -> Checked {
        let register = run.driver.roots.register(0);

        while let Some((id, found)) = run.driver.heap.next_finalized(register) {
            let id = self.judge_finalizer(run, id, phase)?;
            let saved = run.oracle.fields(id)[0];
            let heir = self.heirs.remove(&id).flatten();
            run.reader(&self.origins, phase).judge(
                found,
                Site::Field(id, 0),
                saved,
                Route::Revived,
            )?;
            let revives = heir.is_some() && matches!(saved, Value::Ref(_));
            if revives {
                run.oracle.assess();
            }
            self.survey.finalized(revives, phase);
            match heir {
                Some(heir) => self.assign_loaded(run, heir, saved, register, Route::Revived)?,
                None => run.driver.heap.clear(register),
            }
            self.note_drops(run, Phase::Finalize)?;
        }
        Ok(())
    }

    /// Collects until no finalizer runs any more.
    pub(super) fn settle(&mut self, run: &mut Run) -> Checked {
        let mut quiet = 0;
        while quiet < run.driver.abilities.collections {
            let before = self.finalized;
            self.collect(run)?;
            self.note_side_effects(run, Phase::Collect)?;
            quiet = if self.finalized == before { quiet + 1 } else { 0 };
        }
        Ok(())
    }
}
