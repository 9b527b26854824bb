//! The lines that read the whole live graph, and compare it with the oracle's.

use gcdiff_naive::{ObjectId, Strength, Value};

use super::{NoScript, Writer};
use crate::case::program::{Name, Played};
use crate::check::Violation;
use crate::check::flaw::Site;
use crate::check::graph::{Branch, Route, spanning_tree};

/// The heaviest child takes over its parent's variable, so only a large, even tree needs more.
const DEEPEST: usize = 10;
/// Of a run of equal values, so many are read at each end.
const RUN_ENDS: usize = 2;

impl Writer<'_> {
    pub(super) fn walk(&mut self) -> Played<Self> {
        self.oracle.assess();
        let tree = spanning_tree(&self.oracle, &|_| Route::Strong);
        for slot in 0..self.oracle.roots().len() {
            let value @ Value::Ref(id) = self.oracle.roots()[slot] else { continue };
            let variable = self.variable(Name(slot as u32));
            self.line(self.check_holds(&variable, value, Violation::Contents))?;
            if self.branch(&tree, id).is_some_and(|branch| branch.site == Site::Root(slot)) {
                self.descend(&tree, variable, id, 0)?;
            }
        }
        self.walk_estates()?;
        self.clear_temporaries()
    }

    pub(super) fn clear_temporaries(&mut self) -> Played<Self> {
        (0..self.temporaries).try_for_each(|depth| {
            let temporary = self.temporary(depth);
            self.line(self.language.syntax.clear(&temporary))
        })
    }

    fn branch(&self, tree: &[Option<Branch>], id: ObjectId) -> Option<Branch> {
        tree[self.oracle.position(id)?]
    }

    /// The temporaries from `free` on are not in use.
    pub(super) fn descend(
        &mut self,
        tree: &[Option<Branch>],
        mut holder: String,
        mut id: ObjectId,
        free: usize,
    ) -> Played<Self> {
        let mut spare = free;
        loop {
            self.check_not_finalized(id)?;
            let kind = if self.oracle.strength(id) == Strength::Strong {
                Violation::Contents
            } else {
                Violation::WeakDangling
            };
            let fields = self.oracle.fields(id).to_vec();
            let child = |writer: &Self, field: usize| match fields[field] {
                Value::Ref(child) if !writer.is_in_doubt(id, field) => writer
                    .branch(tree, child)
                    .filter(|branch| branch.site == Site::Field(id, field))
                    .map(|branch| (branch.weight, field, child)),
                _ => None,
            };
            let heaviest = (0..fields.len()).filter_map(|field| child(self, field)).max();
            let is_inside_run = |field: usize| {
                field >= RUN_ENDS
                    && fields
                        .get(field - RUN_ENDS..=field + RUN_ENDS)
                        .is_some_and(|run| run.iter().all(|&value| value == fields[field]))
            };
            for field in
                (0..fields.len()).filter(|&field| heaviest.is_none_or(|(_, last, _)| last != field))
            {
                let own = child(self, field).filter(|_| spare < DEEPEST);
                match fields[field] {
                    _ if own.is_none() && is_inside_run(field) => {}
                    _ if self.is_unsure(id, field) => {}
                    _ if self.is_in_doubt(id, field) => {
                        self.check_doubtful(&holder, id, field, spare)?
                    }
                    atom @ Value::Atom(_) => {
                        self.line(self.check_holds(&self.slot(&holder, id, field + 1), atom, kind))?
                    }
                    Value::Ref(target) => {
                        let temporary = self.read(&holder, (id, field), spare, kind)?;
                        if own.is_some() {
                            self.descend(tree, temporary, target, spare + 1)?;
                        }
                    }
                }
            }
            let Some((_, field, next)) = heaviest else { return Ok(()) };
            holder = self.read(&holder, (id, field), free, kind)?;
            (id, spare) = (next, free + 1);
        }
    }

    /// Reads a field into a temporary, checks it, and returns that.
    fn read(
        &mut self,
        holder: &str,
        (id, field): (ObjectId, usize),
        depth: usize,
        kind: Violation,
    ) -> Result<String, NoScript> {
        let temporary = self.temporary(depth);
        self.line(self.language.syntax.assign(&temporary, &self.slot(holder, id, field + 1)))?;
        self.line(self.check_holds(&temporary, self.oracle.fields(id)[field], kind))
            .map(|()| temporary)
    }

    /// A link in doubt is 0 or whole. What it leads to is not kept.
    pub(super) fn check_doubtful(
        &mut self,
        holder: &str,
        id: ObjectId,
        field: usize,
        depth: usize,
    ) -> Played<Self> {
        let syntax = &self.language.syntax;
        let temporary = self.temporary(depth);
        let check =
            self.check_holds(&temporary, self.oracle.fields(id)[field], Violation::WeakDangling);
        self.line(syntax.assign(&temporary, &self.slot(holder, id, field + 1)))?;
        self.line(syntax.when_not_zero(&temporary, &check))?;
        self.line(syntax.clear(&temporary))
    }
}
