//! Which cases are large, and how.
//!
//! Larger sizes come more rarely, so that small heaps keep about half of the time. Within a band of
//! sizes the measures and powers take turns, so none is left to luck.

use super::large::Measure;
use crate::generate::Class;
use crate::generate::dice::Dice;
use crate::limits::LARGEST_POWER;

/// After this many cases, the pattern of small and large repeats.
pub(crate) const ROUND: u64 = 1024;
/// The last of every so many cases has a measure of thousands or more.
pub(super) const LARGE_EVERY: u64 = 256;

/// Every `period`th case is large in one of these powers of two.
struct Band {
    period: u64,
    powers: std::ops::RangeInclusive<u32>,
}

const BANDS: [Band; 4] = [
    Band { period: ROUND, powers: 14..=LARGEST_POWER },
    Band { period: LARGE_EVERY, powers: 11..=13 },
    Band { period: 64, powers: 7..=10 },
    Band { period: 16, powers: 3..=6 },
];

/// The measures that cost only cells come more often than those that cost objects. Their number
/// shares no factor with any band's number of powers.
const MEASURES: [Measure; 13] = {
    use Measure::*;
    [Gap, Length, Depth, Offset, FanIn, Gap, FanOut, Length, Offset, Depth, FanIn, Gap, Count]
};

/// The band of a case and its turn there, unless it is small.
fn band_of(index: u64) -> Option<(&'static Band, u64)> {
    let [huge, thousands, hundreds, tens] = &BANDS;
    match Class::of(index) {
        Some((Class::HugeHeaps, turn)) => return Some((huge, turn)),
        Some((Class::HeapsOfThousands, turn)) => return Some((thousands, turn)),
        Some((Class::HeapsOfHundreds, turn)) => return Some((hundreds, turn)),
        Some((_, turn)) => {
            return (turn % tens.period == tens.period - 1).then_some((tens, turn / tens.period));
        }
        None => {}
    }
    let band = BANDS.iter().find(|band| (index % band.period) == band.period - 1)?;
    // Cases that belong to a rarer band are skipped in this one, so they do not count as turns.
    let rarer = BANDS.iter().rfind(|rarer| rarer.period > band.period);
    Some((band, index / band.period - rarer.map_or(0, |rarer| index / rarer.period)))
}

/// What case `index` is to be large in, unless it is small.
pub(super) fn large(index: u64, max_len: usize, dice: &mut Dice) -> Option<(Measure, usize)> {
    let (band, turn) = band_of(index)?;
    let turn = turn as usize;
    let power = 1usize << (band.powers.end() - (turn % band.powers.clone().count()) as u32);
    let base = match dice.below(16) {
        0 => 2 * power,
        1 => 3 * power / 2,
        2 => dice.between(power, 2 * power),
        3 => 2 * (power - 1),
        // Multiples of the subject's own limit, counted with a header and without.
        4..7 if max_len <= power => {
            (max_len + dice.below(2)) * dice.between(1, (power / max_len).min(4))
        }
        _ => power,
    };
    // Headers of a word or two shift the edge, and past it is where most such bugs lie.
    let size = base
        .saturating_add_signed(dice.pick(&[-3, -2, -1, -1, 0, 0, 0, 1, 1, 1, 2, 2, 3, 4, 5, 9]));
    Some((MEASURES[turn % MEASURES.len()], size.max(1)))
}
