//! Dead chunks that a collection leaves in place. The subject says how much it leaves, and the oracle
//! adopts that if it is allowed.

use gcdiff_naive::{Layout, Placed};

use super::cells::{Header, Word};
use super::graph::Inspection;
use crate::check::Violation;
use crate::check::expectation::Expectation;
use crate::check::flaw::{Checked, Site, flaw};
use crate::subject::{Phase, Reported};
use crate::text::counted;

#[derive(Clone, Copy)]
pub(crate) struct Allowance {
    pub(crate) cells: usize,
    /// The span of the chunk that was refused before this collection, or 0.
    pub(crate) refused: usize,
}

impl Allowance {
    /// The layout that the collection must then end with. `expected` has the one with no dead wood.
    pub(crate) fn judge(
        self,
        expected: &Expectation,
        phase: Phase,
        reported: Reported,
        may_leave: bool,
    ) -> Checked<Layout> {
        let cells = reported.dead_wood;
        let most = if may_leave { self.cells } else { 0 };
        let room = (expected.geometry.limit() - expected.after.free()).saturating_sub(cells);
        let (kind, due) = match expected.before.compacted_leaving(expected.live, cells) {
            _ if cells > most => (
                Violation::FreePointer,
                format!("at most the allowance of {}", counted(most, "cell")),
            ),
            _ if room < self.refused => (
                Violation::Room,
                format!("none, as a chunk of {} was refused", counted(self.refused, "cell")),
            ),
            Some(after) => return Ok(after),
            None => (
                Violation::FreePointer,
                "the lowest dead runs, whole, each with a live chunk above it".into(),
            ),
        };
        flaw(phase, kind, Site::Other("the dead wood"), due, counted(cells, "cell"))
    }
}

impl Inspection<'_> {
    /// Each piece has a first cell that says how long it is, and that it holds no pointers. Marking may give
    /// such a cell to any other dead chunk too, and may do nothing else to one.
    pub(crate) fn check_dead_wood(&self, allowance: Allowance) -> Checked {
        let Expectation { before, after, live, .. } = *self.expected;
        let is_wood = |chunk: &Placed| self.memory.bits(chunk.cell) == 16 * chunk.len as u64 + 8;
        let is_untouched = |chunk: &Placed| {
            self.memory.word(chunk.cell) == Word::Header(Header::of(*chunk))
                && !self.memory.is_marked(chunk.cell)
        };
        let layout = if self.phase == Phase::Before { before } else { after };
        let others =
            (self.phase == Phase::Mark && allowance.cells > 0).then(|| before.dead_chunks(live));
        let others = others.iter().flatten().filter(|chunk| !is_untouched(chunk));
        match layout.dead_wood().iter().chain(others).find(|chunk| !is_wood(chunk)) {
            Some(chunk) => self.wrong(
                Violation::Stretch,
                chunk.cell,
                format!("dead wood of {}", counted(chunk.len, "field")),
            ),
            None => Ok(()),
        }
    }
}
