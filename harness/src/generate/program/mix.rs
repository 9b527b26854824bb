//! The proportions of one program. Each draws its own subset of idioms and pauses, and its own
//! weights for them, because most bugs hide from a uniform mix.

use super::idioms::Idiom;
use super::inside::Move;
use super::schedule::Theme;
use crate::generate::dice::{Dice, Odds};
use crate::subject::{Abilities, Aim};

/// A way to let the collector work.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pause {
    Churn,
    Minor,
    Step,
    Collect,
    Act,
}

/// Choices, each with a weight.
pub(super) struct Weighted<T> {
    /// Each choice, and the sum of the weights up to it.
    choices: Vec<(T, usize)>,
}

impl<T: Copy> Weighted<T> {
    /// Keeps each of `offered` with these odds, and at least one, and varies the weights.
    pub(super) fn draw(
        dice: &mut Dice,
        kept: Odds,
        offered: impl Iterator<Item = (T, usize)> + Clone,
    ) -> Self {
        let mut choices = Vec::with_capacity(24);
        let mut total = 0;
        while choices.is_empty() {
            for (choice, weight) in offered.clone() {
                if dice.roll(kept) {
                    total += weight << dice.below(4);
                    choices.push((choice, total));
                }
            }
        }
        Self { choices }
    }

    pub(super) fn pick(&self, dice: &mut Dice) -> T {
        let point = dice.below(self.choices[self.choices.len() - 1].1);
        self.choices[self.choices.partition_point(|&(_, sum)| sum <= point)].0
    }
}

pub(super) struct Mix {
    pub(super) idioms: Weighted<Idiom>,
    pub(super) pauses: Weighted<Pause>,
    /// About this many idioms come between two pauses.
    pub(super) stretch: usize,
    /// The names that any idiom may use. The first `anchors` of them keep their objects, which grow old.
    pub(super) names: usize,
    pub(super) anchors: usize,
    /// About the cells of one churn, and the length of its objects.
    pub(super) churn_cells: usize,
    pub(super) churn_len: usize,
    /// Of a little churn after a pause, over what that has freed.
    pub(super) overwrites: Odds,
    /// Of a new object taking over what its slot held, so that damage there is not overwritten unseen.
    pub(super) pushes: Odds,
    pub(super) largest_step: usize,
    /// Most objects are no longer than this.
    pub(super) short_len: usize,
    /// One length that recurs, and how often.
    pub(super) favourite_len: usize,
    pub(super) favourites: Odds,
    /// Of a length on a log scale up to `long_len`.
    pub(super) longs: Odds,
    pub(super) long_len: usize,
    /// Of a length or an atom that the subject's code compares with, where those are known.
    pub(super) constants: Odds,
    pub(super) raws: Odds,
    pub(super) pairs: Odds,
    pub(super) weaks: Odds,
    /// Of a reference in a field of a new object.
    pub(super) edges: Odds,
    /// Of a chunk in one of the subject's forms, and the form that most of those have.
    pub(super) forms: Odds,
    pub(super) favourite_form: usize,
    /// Of an order being to refuse memory, and not to collect.
    pub(super) refusals: Odds,
    /// Unless nothing can happen inside the subject's calls.
    pub(super) moves: Option<Weighted<Move>>,
}

impl Mix {
    pub(super) fn draw(dice: &mut Dice, subject: &Abilities, theme: Theme, budget: usize) -> Self {
        // A blend takes its pauses and its lengths from some other theme.
        let theme = match theme {
            Theme::Blend if subject.incremental && dice.one_in(3) => Theme::Marking,
            Theme::Blend if budget >= 1 << 16 && dice.one_in(3) => {
                dice.pick(&[Theme::Nursery, Theme::LongObjects, Theme::Crowd])
            }
            theme => theme,
        };
        let open = Idiom::WEIGHTS.into_iter().filter(|(idiom, _)| idiom.is_open_to(subject));
        let outruns = |idiom: Idiom| theme == Theme::Marking && idiom.can_outrun_a_marker();
        let offered =
            open.map(|(idiom, weight)| (idiom, if outruns(idiom) { 8 * weight } else { weight }));
        let kept = dice.odds(&[3, 5, 8, 8, 12]);
        let fills_nursery = matches!(theme, Theme::Nursery | Theme::HugeNursery);
        let pauses = [
            (Pause::Churn, if subject.minor || subject.incremental { 2 } else { 8 }, true),
            (Pause::Minor, 6, subject.minor),
            (Pause::Step, if theme == Theme::Marking { 64 } else { 12 }, subject.incremental),
            (Pause::Collect, 1, true),
            (Pause::Act, if subject.runs_scripts() { 12 } else { 2 }, !subject.actions.is_empty()),
        ];
        let open = pauses
            .into_iter()
            .filter(|&(.., is_open)| is_open)
            .map(|(pause, weight, _)| (pause, weight));
        let pauses = match fills_nursery {
            _ if theme == Theme::Marking && dice.one_in(2) => {
                Weighted { choices: vec![(Pause::Step, 1)] }
            }
            true => {
                let churns = dice.pick(&[3, 8, 100]);
                Weighted { choices: vec![(Pause::Churn, churns), (Pause::Collect, churns + 1)] }
            }
            false => Weighted::draw(dice, Odds(10), open),
        };
        let churn_cells = match theme {
            Theme::HugeNursery => (1 << 22) + dice.below(1 << 20),
            Theme::Nursery if budget > 1 << 18 => dice.scaled(1 << 14, 1 << 19),
            Theme::Nursery => dice.scaled(1 << 14, 1 << 16),
            Theme::Crowd | Theme::Growth | Theme::LongObjects if dice.one_in(2) => {
                dice.scaled(1 << 15, 1 << 16).min(4 * budget)
            }
            _ => dice.scaled(16, (budget / 6).clamp(512, 1 << 16)),
        };
        // An object of a hundred fields is young in most collectors, and one of thirty in nearly all.
        let shortest = (64 * churn_cells / budget).min(100);
        let churn_len = match shortest {
            0..4 => dice.pick(&[0, 1, 2, 3, 7, 14, 30]),
            4..60 => dice.pick(&[14, 30, 60, 100, 120]).max(shortest),
            _ => dice.pick(&[30, 60, 100, 120, 120]),
        };
        let long_len =
            (budget / if theme == Theme::LongObjects { 8 } else { 24 }).min(subject.max_len);
        let is_scramble =
            matches!(theme, Theme::Scramble | Theme::Level | Theme::Deaths | Theme::Aim(_));
        let names = dice.scaled(3, if is_scramble { 6 } else { 18 });
        let forms = subject.inside.forms.len();
        Self {
            idioms: Weighted::draw(dice, kept, offered),
            pauses,
            stretch: match theme {
                Theme::HugeNursery => 64,
                Theme::Nursery => dice.scaled(1, 24),
                Theme::Marking => dice.scaled(1, 3),
                _ => dice.scaled(1, 12),
            },
            names,
            anchors: match theme {
                Theme::Level | Theme::Aim(Aim::CollectsItself) => 0,
                Theme::Scramble | Theme::Deaths | Theme::Aim(_) => dice.below(2),
                Theme::Ramble | Theme::Ladder => dice.below(3),
                _ => dice.below(3).max(1),
            },
            churn_cells,
            churn_len: churn_len.min(subject.max_len),
            overwrites: dice.odds(&[0, 4, 16]),
            pushes: dice.odds(&[0, 4, 12, 16]),
            largest_step: dice.pick(&[1, 1, 2, 4, 8, 30, 300]),
            short_len: dice.pick(&[1, 2, 2, 3, 4, 8]).min(subject.max_len),
            favourite_len: edge_length(dice, long_len),
            favourites: dice.odds(&[0, 1, 4, 8]),
            longs: dice.odds(if theme == Theme::LongObjects { &[2, 6, 12] } else { &[0, 0, 1, 4] }),
            long_len,
            constants: dice.odds(&[0, 2, 8, 14]),
            raws: if subject.raw { dice.odds(&[0, 0, 1, 4]) } else { Odds::NEVER },
            pairs: if subject.pairs { dice.odds(&[0, 0, 2, 8]) } else { Odds::NEVER },
            weaks: if subject.weak { dice.odds(&[0, 0, 2, 6]) } else { Odds::NEVER },
            edges: dice.odds(&[0, 3, 6, 10]),
            forms: if forms > 0 {
                dice.odds(if subject.runs_scripts() { &[8, 14, 16, 16] } else { &[0, 4, 8, 14] })
            } else {
                Odds::NEVER
            },
            favourite_form: if forms > 0 { dice.below(forms) } else { 0 },
            refusals: match (subject.inside.recovers, subject.runs_scripts()) {
                (false, _) => Odds::NEVER,
                (true, false) => dice.odds(&[0, 8, 16]),
                (true, true) => dice.odds(&[0, 0, 0, 12]),
            },
            moves: subject.inside.is_open().then(|| Move::draw(dice, subject)),
        }
    }
}

/// A length up to `longest` on a log scale, most often next to a round number, where size classes
/// and blocks have their edges.
pub(super) fn edge_length(dice: &mut Dice, longest: usize) -> usize {
    let len = dice.scaled(longest / 64 + 1, longest);
    let kept_bits = dice.pick(&[1, 1, 2, 3, 3, 4, usize::BITS]);
    let cleared_bits = (len.ilog2() + 1).saturating_sub(kept_bits);
    (len >> cleared_bits << cleared_bits)
        .saturating_add_signed(dice.pick(&[-3, -2, -1, -1, 0, 0, 1, 2]))
        .clamp(1, longest)
}
