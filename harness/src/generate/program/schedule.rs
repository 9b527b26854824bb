//! How much each program may cost, and what it spends that on.
//!
//! A program that costs eight times as much comes an eighth as often, so each band of costs gets
//! about the same time. Within a band the themes take turns, so none is left to luck.

use crate::generate::Class;
use crate::generate::dice::Dice;
use crate::subject::{Abilities, Aim};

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
    /// A crowd of any sort in any form, which several other themes act on in turn.
    Blend,
    /// A few statements on a few names, drawn blindly, for what happens inside calls.
    Scramble,
    /// A long loop that keeps nothing.
    Level,
    /// Finalizers with bodies, of which some run in a collection and some as the runtime ends.
    Deaths,
    Aim(Aim),
}

/// The themes whose bugs most often need a coincidence come more often.
const THEMES: [Theme; 21] = {
    use Theme::*;
    [
        Nursery,
        Blend,
        Crowd,
        Ladder,
        Blend,
        Counter,
        Growth,
        Blend,
        Nursery,
        LongObjects,
        Blend,
        Ramble,
        Crowd,
        Blend,
        Nursery,
        Growth,
        Blend,
        Counter,
        Blend,
        LongObjects,
        Blend,
    ]
};

/// The aims that take longest come least often.
const AIMS: [Aim; 12] = {
    use Aim::*;
    [
        AllDies,
        AllDies,
        GarbageDies,
        GarbageDies,
        LevelsOff,
        CollectsItself,
        EachAllocation,
        EachAllocation,
        EachAllocation,
        NthAllocation,
        NthAllocation,
        NthAllocation,
    ]
};

/// In the sequence that mixes all classes, every `period`th program is of this one.
const BANDS: [(u64, Class); 3] =
    [(512, Class::HugePrograms), (48, Class::CostlyPrograms), (7, Class::ModestPrograms)];
const CHEAP_POWER: usize = 13;
/// For a subject that is costly per cell.
const COSTLY_POWER: usize = 16;
/// There the giants come this rarely, first at these turns, and as the giant with this turn.
const GIANTS: [(u64, u64, u64); 2] = [(4096, 700, 1), (1 << 15, 2300, 0)];

/// The class of a program in the sequence that mixes them all, and its turn in that class.
pub(super) fn class_of(turn: u64, subject: &Abilities) -> (Class, u64) {
    let giant = GIANTS.iter().find(|&&(period, first, _)| turn % period == first);
    if let Some(&(.., giant)) = giant.filter(|_| subject.may_have_nursery()) {
        return (Class::Giants, giant);
    }
    let band = BANDS.iter().find(|&&(period, _)| turn % period == period - 1);
    band.map_or((Class::CheapPrograms, turn), |&(period, class)| (class, turn / period))
}

/// The theme of a program, and its budget as `Extent::cost` counts.
pub(super) fn plan(
    class: Class,
    turn: u64,
    subject: &Abilities,
    dice: &mut Dice,
) -> (Theme, usize) {
    if subject.runs_scripts() {
        let inside = &subject.inside;
        if !inside.aims.is_empty() && dice.below(8) < 3 {
            let aim = dice.pick(&AIMS);
            if inside.aims.contains(&aim) {
                return (Theme::Aim(aim), 1 << if aim.is_at_leaks() { 9 } else { 11 });
            }
        }
        if inside.bodies && dice.one_in(6) {
            return (Theme::Deaths, 1 << 11);
        }
        return match dice.below(16) {
            0..3 => (Theme::Scramble, 1 << 11),
            3..6 if subject.incremental => (Theme::Marking, 1 << dice.between(10, 12)),
            6 => (Theme::Blend, 1 << dice.between(12, 14)),
            7 => (
                dice.pick(&[Theme::Crowd, Theme::Growth, Theme::LongObjects, Theme::Ladder]),
                1 << dice.between(12, 15),
            ),
            _ => (Theme::Ramble, 1 << dice.between(9, 11)),
        };
    }
    let power = match class {
        Class::Giants => {
            return (
                if turn.is_multiple_of(2) { Theme::HugeObject } else { Theme::HugeNursery },
                1 << 22,
            );
        }
        Class::CostlyPrograms | Class::HugePrograms if subject.inside.levels && dice.one_in(4) => {
            return (Theme::Level, 1 << 18);
        }
        Class::CheapPrograms if subject.inside.is_open() && dice.one_in(2) => {
            return (Theme::Scramble, 1 << CHEAP_POWER);
        }
        Class::HugePrograms => 21,
        Class::CostlyPrograms => 18,
        Class::ModestPrograms => 15,
        _ if subject.incremental && dice.one_in(3) => {
            return (Theme::Marking, 1 << (CHEAP_POWER - dice.below(2)));
        }
        _ if dice.one_in(16) => return (Theme::Blend, 1 << CHEAP_POWER),
        _ => return (Theme::Ramble, 1 << (CHEAP_POWER - dice.below(5))),
    };
    let power = if subject.is_costly_per_cell() { power.min(COSTLY_POWER) } else { power };
    (THEMES[turn as usize % THEMES.len()], 1 << (power - dice.below(3)))
}
