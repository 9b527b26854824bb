//! Checks of the system memory that a subject takes through gcdiff.

use super::Violation;
use super::flaw::{Checked, Labels, Site, WithDue, flaw};
use crate::subject::system_memory::Block;
use crate::subject::{Due, Phase};
use crate::text::counted;

const SYSTEM: Site = Site::Other("system memory");
/// Memory that has grown over this many doublings in a row is no table that has doubled once.
const DOUBLINGS: usize = 4;

fn bytes(blocks: &[Block]) -> usize {
    blocks.iter().map(|block| block.size).sum()
}

fn origin(block: &Block, labels: &dyn Labels) -> String {
    let Block { owner, size, .. } = *block;
    let taken = format!("has {} and was taken in `{}`", counted(size, "byte"), owner.phase);
    labels
        .statement(owner.moment)
        .filter(|_| owner.phase != Phase::Create)
        .map_or(taken.clone(), |statement| format!("{taken}, at {statement}"))
}

/// `blocks` are out after the heap has gone. The call that took the first is blamed.
pub(crate) fn check_all_back(blocks: &[Block], labels: &dyn Labels) -> Checked {
    let Some(first) = blocks.first() else { return Ok(()) };
    let found = format!(
        "{} in {}; the first {}",
        counted(bytes(blocks), "byte"),
        counted(blocks.len(), "block"),
        origin(first, labels)
    );
    flaw(
        first.owner.phase,
        Violation::SystemLeak,
        SYSTEM,
        "all of it back, as the heap is gone",
        found,
    )
    .due(Due::AllBack)
}

pub(crate) fn needless_giving_up<T>(phase: Phase) -> Checked<T> {
    flaw(
        phase,
        Violation::GaveUp,
        SYSTEM,
        "the call to succeed, as nothing was refused",
        "it gave up",
    )
}

/// What was out after each doubling of a loop's turns, since it last failed to grow.
#[derive(Default)]
pub(crate) struct Growth(Vec<(u32, usize)>);

impl Growth {
    /// The heap has been collected, and holds no more than it did at the start.
    pub(crate) fn check(&mut self, turns: u32, blocks: &[Block], labels: &dyn Labels) -> Checked {
        let out = bytes(blocks);
        // Less than a byte for each turn is no memory that each turn leaves.
        let has_grown =
            |&(half, before): &(u32, usize)| 2 * half == turns && out >= before + half as usize;
        if !self.0.last().is_some_and(has_grown) {
            self.0.clear();
        }
        self.0.push((turns, out));
        let (Some(last), true) = (blocks.last(), self.0.len() > DOUBLINGS) else { return Ok(()) };
        let series: Vec<String> =
            self.0.iter().map(|(turns, out)| format!("{out} after {turns}")).collect();
        let found = format!(
            "bytes that grow with the turns: {}; the latest block {}",
            series.join(", "),
            origin(last, labels)
        );
        flaw(
            Phase::Collect,
            Violation::SystemGrowth,
            SYSTEM,
            "it to level off, as the loop keeps nothing",
            found,
        )
        .due(Due::Level)
    }
}
