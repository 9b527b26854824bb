//! Giving objects finalizers, and taking what those save.

use gcdiff_naive::{Finalizer, ObjectId, Value};

use super::ProgramPlayer;
use crate::case::program::{Name, object_of};
use crate::check::flaw::{Checked, Site};
use crate::check::graph::Route;
use crate::check::promises::check_finalizer;
use crate::run::operations::Run;
use crate::subject::{Command, Phase};

impl ProgramPlayer<'_> {
    pub(super) fn add_finalizer(&mut self, run: &mut Run, object: Name, heir: Option<Name>) {
        let id = object_of(&run.oracle, object);
        let root = run.root(object.index());
        run.oracle.set_finalizer(id, Finalizer::Barred);
        self.heirs.insert(id, heir);
        self.has_finalizers = true;
        run.driver.heap.perform(Command::AddFinalizer { object: root, id: id.0.into() });
    }

    /// Empties the subject's queue, and returns how many finalizers had run. Each object can be in it
    /// only once, so this ends.
    pub(super) fn deliver_finalized(&mut self, run: &mut Run, phase: Phase) -> Checked<usize> {
        let register = run.driver.roots.register(0);
        let mut count = 0;
        while let Some((id, found)) = run.driver.heap.next_finalized(register) {
            let claimed = ObjectId(id as u32);
            if run.oracle.finalizers().get(&claimed) == Some(&Finalizer::Barred) {
                run.oracle.assess();
            }
            let id = check_finalizer(&run.oracle, id, phase)?;
            let saved = run.oracle.fields(id)[0];
            let heir = self.heirs.remove(&id).flatten();
            run.reader(&self.origins, phase).judge(
                found,
                Site::Field(id, 0),
                saved,
                Route::Revived,
            )?;
            run.oracle.set_finalizer(id, Finalizer::Done);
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
            count += 1;
        }
        Ok(count)
    }

    /// Collects until no finalizer runs any more.
    pub(super) fn settle(&mut self, run: &mut Run) -> Checked {
        let mut quiet = 0;
        while quiet < run.driver.abilities.collections {
            self.collect(run)?;
            quiet = if self.note_side_effects(run, Phase::Collect)? == 0 { quiet + 1 } else { 0 };
        }
        Ok(())
    }
}
