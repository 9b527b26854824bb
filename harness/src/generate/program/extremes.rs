//! A few fixed programs that come early in every search. Each makes one measure so large that a
//! collector which recurses along it, or counts it in a narrow number, fails on any seed.

use crate::case::program::{Constructor, Name, Operand, Program, Settings, Statement};
use crate::generate::Generator;

/// More frames than this do not fit in a worker's stack, however small they are.
const CHAIN: usize = 300_000;
/// Past what 16 bits can count.
const WIDTH: usize = 70_000;
/// Distinct children of one object. A loop has no index, so they cost the square of their number.
const WIDE_CHILDREN: u32 = 1100;
/// Small programs come first, so that a bug that they show is found on one of them.
const FIRST_TURN: u64 = 1026;
/// The extremes are this many turns apart, so that workers share them.
const SPACING: u64 = 320;

#[derive(Clone, Copy)]
enum Extreme {
    /// Neighbours of each length next to a round number, where size classes have their edges.
    Ladder {
        significant_bits: u32,
        longest: u32,
    },
    /// Through this field of two, as a marker may loop in place of one of its calls. It dies as a
    /// whole at the end.
    Chain(usize),
    /// A dead chain that counting alone does not free.
    DeadRing,
    Wide,
    FanIn,
    /// A shared chunk of this length that has to move.
    Long(u32, Constructor),
}

/// The built-in collectors have no recursion to find, but a real limit on the size in a link.
const LINK_SIZES: u32 = 1 << 20;
const LINK_EXTREMES: [Extreme; 4] = [
    Extreme::Long(LINK_SIZES - 1, Constructor::Raw),
    Extreme::Long(LINK_SIZES, Constructor::Raw),
    Extreme::Long(LINK_SIZES - 2, Constructor::Raw),
    Extreme::Long(LINK_SIZES + 1, Constructor::Chunk),
];
/// Each comes this often, so that it meets each way of running a collection.
const LINK_ROUNDS: u64 = 6;
const LINK_SPACING: u64 = 160;

const EXTREMES: [Extreme; 7] = [
    Extreme::Ladder { significant_bits: 3, longest: 1 << 13 },
    Extreme::Chain(0),
    Extreme::FanIn,
    Extreme::Wide,
    Extreme::DeadRing,
    Extreme::Ladder { significant_bits: 5, longest: 1 << 12 },
    Extreme::Chain(1),
];

impl Generator {
    pub(super) fn extreme(&self, turn: u64) -> Option<Program> {
        let spacing = if self.subject.shows_memory { LINK_SPACING } else { SPACING };
        let number =
            turn.checked_sub(FIRST_TURN).filter(|offset| offset.is_multiple_of(spacing))? / spacing;
        self.nth_extreme(number)
    }

    pub(in crate::generate) fn extreme_count(&self) -> u64 {
        if self.subject.shows_memory {
            LINK_ROUNDS * LINK_EXTREMES.len() as u64
        } else {
            EXTREMES.len() as u64
        }
    }

    pub(super) fn nth_extreme(&self, number: u64) -> Option<Program> {
        let number = (number < self.extreme_count()).then_some(number as usize)?;
        if !self.subject.shows_memory {
            return self.write(EXTREMES[number]);
        }
        (self.max_objects > 2 * LINK_SIZES as usize)
            .then(|| self.write(LINK_EXTREMES[number % LINK_EXTREMES.len()]))?
    }

    /// The long chains, each of which is one `repeat`.
    #[cfg(feature = "cli")]
    pub(crate) fn chains(&self) -> impl Iterator<Item = Program> {
        [Extreme::Chain(0), Extreme::Chain(1), Extreme::DeadRing]
            .into_iter()
            .filter_map(|extreme| self.write(extreme))
    }

    fn write(&self, extreme: Extreme) -> Option<Program> {
        let most =
            self.max_objects.min(self.subject.max_depth.unwrap_or(usize::MAX)).checked_sub(2)?;
        let chain = CHAIN.min(most) as u32;
        let width = WIDTH
            .min(most)
            .min(self.subject.max_len)
            .min(self.subject.most_references().saturating_sub(2)) as u32;
        let [list, other] = [Name(0), Name(1)];
        let chunk = |name, runs: &[(Name, u32)]| Statement::New {
            name,
            constructor: Constructor::Chunk,
            fields: runs.iter().map(|&(held, count)| (Operand::Name(held), count)).collect(),
            form: None,
        };
        let repeat = |times, body| [Statement::Repeat(times), body, Statement::End];
        let link = chunk(list, &[(list, 1)]);
        let drop = Statement::Drop(vec![list, other]);
        let statements = match extreme {
            Extreme::Ladder { significant_bits, longest } => {
                let is_round = |len: &u32| len.trailing_zeros() + significant_bits > len.ilog2();
                let lengths = (16..=(longest as usize).min(most) as u32)
                    .filter(is_round)
                    .flat_map(|round| round - 2..=round + 1);
                let rung = |len| {
                    let fields = [
                        (Operand::Name(list), 1),
                        (Operand::ZERO, len - 2),
                        (Operand::Atom(-1), 1),
                    ];
                    Statement::New {
                        name: list,
                        constructor: Constructor::Chunk,
                        fields: fields.into_iter().collect(),
                        form: None,
                    }
                };
                lengths.flat_map(|len| [rung(len), rung(len)]).take(most).collect()
            }
            Extreme::Chain(field) => {
                let mut fields = [(other, 1); 2];
                fields[field].0 = list;
                let mut body = repeat(chain, chunk(list, &fields)).to_vec();
                // Where referrers are bounded, each link gets a leaf of its own.
                body.insert(usize::from(self.subject.max_referrers.is_some()), chunk(other, &[]));
                body
            }
            Extreme::DeadRing => {
                let start =
                    [link.clone(), Statement::Assign { name: other, value: Operand::Name(list) }];
                let close = Statement::Set { object: other, field: 0, value: Operand::Name(list) };
                [&start[..], &repeat(chain, link), &[close, drop]].concat()
            }
            // Each turn shifts the fields up by one, and puts a new child in the first.
            Extreme::Wide => {
                let width = width.min(WIDE_CHILDREN);
                let holder = Statement::New {
                    name: list,
                    constructor: Constructor::Chunk,
                    fields: [(Operand::ZERO, width)].into_iter().collect(),
                    form: None,
                };
                let shift = Statement::Copy {
                    to: list,
                    to_field: 1,
                    from: list,
                    from_field: 0,
                    count: width.saturating_sub(1),
                };
                let store = Statement::Set { object: list, field: 0, value: Operand::Name(other) };
                vec![
                    holder,
                    Statement::Repeat(width),
                    shift,
                    chunk(other, &[(list, 1)]),
                    store,
                    Statement::End,
                ]
            }
            Extreme::Long(len, constructor) => {
                let fields =
                    [(Operand::ZERO, len - 1), (Operand::Atom(7), 1)].into_iter().collect();
                vec![
                    chunk(list, &[]),
                    Statement::New { name: other, constructor, fields, form: None },
                    chunk(list, &[(other, 2)]),
                ]
            }
            Extreme::FanIn => vec![
                chunk(other, &[]),
                chunk(list, &[(other, width)]),
                Statement::Drop(vec![other]),
            ],
        };
        let program = Program::repaired(Settings::default(), statements)?;
        Some(crate::case::fitted_program(&program, &self.subject).unwrap_or(program))
    }
}
