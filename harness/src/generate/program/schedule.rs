//! How much each program may cost, and what it spends that on.
//!
//! A program that costs eight times as much comes an eighth as often, so each band of costs gets
//! about the same time. Within a band the themes take turns, so none is left to luck.

use crate::generate::dice::Dice;
use crate::subject::Abilities;

/// What a costly program is large in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Theme {
    /// Nothing but its length.
    Ramble,
    /// An old graph that is changed between small steps of marking.
    Marking,
    /// Churns that fill a nursery of about 256 KiB.
    Nursery,
    /// Churns that fill one of 32 MiB.
    HugeNursery,
    /// Many old objects, all written between two collections.
    Crowd,
    /// Live data that keeps growing while it is promoted.
    Growth,
    /// Many collections of one heap.
    Counter,
    /// Neighbours of one exact length after another.
    Ladder,
    /// Long objects that are written far in, freed and replaced.
    LongObjects,
    /// One object of over 32 MiB.
    HugeObject,
}

/// The themes whose bugs most often need a coincidence come more often.
const THEMES: [Theme; 13] = {
    use Theme::*;
    [
        Nursery,
        Crowd,
        Ladder,
        Counter,
        Growth,
        Nursery,
        LongObjects,
        Ramble,
        Crowd,
        Nursery,
        Growth,
        Counter,
        LongObjects,
    ]
};

/// Every `period`th program may cost up to 2 to this power, and the next two below.
const BANDS: [(u64, usize); 3] = [(512, 21), (48, 18), (7, 15)];
const CHEAP_POWER: usize = 13;
/// For a subject that is costly per cell.
const COSTLY_POWER: usize = 16;
/// The giants come this rarely, and first at these turns.
const GIANTS: [(u64, u64, Theme); 2] =
    [(4096, 700, Theme::HugeNursery), (1 << 15, 2300, Theme::HugeObject)];

/// The theme of the program with this turn, and its budget as `Extent::cost` counts.
pub(super) fn plan(turn: u64, subject: &Abilities, dice: &mut Dice) -> (Theme, usize) {
    let giant = GIANTS.iter().find(|&&(period, first, _)| turn % period == first);
    if let Some(&(.., theme)) = giant.filter(|_| subject.may_have_nursery()) {
        return (theme, 1 << 22);
    }
    let Some(&(period, power)) = BANDS.iter().find(|&&(period, _)| turn % period == period - 1)
    else {
        let theme =
            if subject.incremental && dice.one_in(3) { Theme::Marking } else { Theme::Ramble };
        return (
            theme,
            1 << (CHEAP_POWER - dice.below(if theme == Theme::Marking { 2 } else { 5 })),
        );
    };
    let power = if subject.is_costly_per_cell() { power.min(COSTLY_POWER) } else { power };
    (THEMES[(turn / period) as usize % THEMES.len()], 1 << (power - dice.below(3)))
}
