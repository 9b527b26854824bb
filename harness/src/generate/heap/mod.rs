//! Making heaps: from a seed, by mutation, by enumeration and for proptest.

pub(crate) mod exhaust;
mod graph;
mod history;
mod large;
mod mix;
mod mutate;
pub(super) mod schedule;
mod small;
#[cfg(feature = "proptest")]
pub(super) mod strategy;

use graph::Graph;
pub(super) use large::Texture;
use mix::Mix;

use super::dice::Dice;
use super::{Collections, Generator};
use crate::case::Case;

/// The most objects in a heap that is not large on purpose.
const SMALL_OBJECTS: usize = 16;

impl Generator {
    pub(super) fn draw(&self, index: u64, texture: Texture) -> Case {
        let mut dice = Dice::new(self.seed, index);
        let large = self.large(index, &mut dice);
        let mix = Mix::draw(&mut dice, &self.subject);
        let mut graph = Graph::new(dice, mix);
        let mut builder = match large {
            Some((measure, size)) => large::heap(&mut graph, measure, size, texture),
            None => {
                let most = graph.dice.pick(&[3, 5, 8, SMALL_OBJECTS]).min(self.max_objects);
                let objects =
                    if graph.dice.one_in(64) { 0 } else { graph.dice.between(most.min(1), most) };
                small::heap(&mut graph, objects)
            }
        };
        let dice = &mut graph.dice;
        let is_huge = builder.case().cell_count() > 1 << 12;
        let has_history = match self.collections {
            Collections::One => false,
            Collections::Several => !is_huge || dice.one_in(4),
            Collections::Any | Collections::Heaps | Collections::Programs => {
                dice.one_in(if is_huge {
                    8
                } else if self.subject.incremental {
                    2
                } else {
                    6
                })
            }
        };
        if has_history {
            // A counter of collections can outgrow its field too.
            let is_long = builder.case().cell_count() < 64
                && self.max_objects > SMALL_OBJECTS
                && dice.one_in(512);
            let rounds = if is_long {
                dice.pick(&[17, 33, 65, 130, 260])
            } else if is_huge {
                1
            } else {
                dice.pick(&[1, 1, 1, 2, 2, 4])
            };
            history::extend(dice, mix, &mut builder, rounds, self.max_objects);
        }
        let case = Case::from(builder.finish().expect("a generated case is far below the limits"));
        let is_bounded = self.subject.max_depth.or(self.subject.max_referrers).is_some();
        if is_bounded { case.into_fitted(&self.subject) } else { case }
    }

    fn large(&self, index: u64, dice: &mut Dice) -> Option<(large::Measure, usize)> {
        // A large heap has up to six objects for each unit of its size, and its neighbours.
        schedule::large(index, self.subject.max_len, dice)
            .filter(|&(_, size)| 7 * size + SMALL_OBJECTS <= self.max_objects)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::subject::{Abilities, Subject};

    #[test]
    fn every_case_fits_even_a_narrow_subject() {
        let narrow = Abilities::new("narrow");
        for subject in [
            narrow.clone().max_len(1).atom_bits(1),
            narrow.clone().pairs().max_len(1),
            narrow.raw().max_len(255).atom_bits(31).incremental(),
        ] {
            let generator = Generator::for_abilities(subject.clone(), 1).max_objects(100_000);
            (0..8192).for_each(|index| {
                assert_eq!(generator.case(index).misfit(&subject), None, "case {index}")
            });
        }
    }

    #[test]
    fn regular_large_cases_fit_in_a_fuzzer_s_input() {
        let generator = Generator::new(&Subject::built_in()[1], 1);
        let large =
            (1..=39).map(|turn| generator.draw(turn * schedule::LARGE_EVERY - 1, Texture::Regular));
        let fitting = large.filter(|case| {
            case.cell_count() > 2000 && case.to_bytes().len() <= crate::limits::FUZZ_INPUT_BYTES
        });
        assert!(fitting.count() >= 36);
    }
}
