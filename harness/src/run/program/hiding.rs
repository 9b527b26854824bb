//! Names whose objects only a word on the stack holds. The oracle has them in their roots all the while.

use super::ProgramPlayer;
use crate::case::program::{Name, StackWord, Statement};
use crate::check::flaw::{Checked, Site};
use crate::run::operations::Run;
use crate::subject::{Phase, Slot};

impl ProgramPlayer<'_> {
    /// A pinned name keeps its root, through which the pin is checked.
    pub(super) fn add_word(
        &mut self,
        run: &mut Run,
        name: Name,
        field: Option<u32>,
        sort: StackWord,
    ) {
        let root = run.root(name.index());
        if !self.pins.has(name)
            && self.stack_words.add(&mut run.driver.heap, (name, root), field, sort)
        {
            self.survey.stack_word(field, sort);
        }
    }

    /// Those that the statement mentions, or with none, all.
    #[cold]
    pub(super) fn bring_back(&mut self, run: &mut Run, statement: Option<&Statement>) -> Checked {
        while let Some(name) = self.stack_words.hidden_from(statement) {
            let slot = name.index();
            let (root, value, route) =
                (run.root(slot), run.oracle.roots()[slot], self.routes[slot]);
            run.reader(&self.origins, Phase::Read).check_loadable(
                Site::Root(slot),
                value,
                route,
            )?;
            self.stack_words.bring_back(&mut run.driver.heap, name);
            run.reader(&self.origins, Phase::Read).read(
                Slot::Root(root),
                root,
                Site::Root(slot),
                value,
                route,
            )?;
        }
        Ok(())
    }
}
