//! A structure-aware mutator for coverage-guided fuzzers. An input stays a heap or a program, and
//! now and then a new case of either kind takes its place.

use std::time::{Duration, Instant};

use super::dice::Dice;
use super::heap::Texture;
use super::pacing::{Batch, Pacer};
use super::program::mutate::reduce;
use super::{Class, Collections, Generator};
use crate::case::program::Program;

/// A fuzzer's own mutation of bytes: the buffer, the size in use, and the most that may be.
pub type ByteMutator = fn(&mut [u8], usize, usize) -> usize;

pub(crate) struct Mutator {
    pub(crate) generator: Generator,
    /// Follows the generator's schedules, so that a fuzzer meets large cases as the random engine does.
    pub(super) heap_turn: Option<u64>,
    program_turn: u64,
    /// In a search that is bounded by time alone: the pacer, and the input that it is waiting for.
    paced: Option<(Pacer, Option<(Batch, Instant)>)>,
}

impl Mutator {
    pub(crate) fn new(generator: Generator) -> Self {
        Self { generator, heap_turn: None, program_turn: 0, paced: None }
    }

    /// From now on the large classes get their share by the clock, and not only by turns.
    pub(crate) fn pace_by_time(&mut self) {
        // The time of the small classes goes to mutation.
        let weight = |class: Class| if class.next_smaller().is_none() { 6 } else { 1 };
        self.paced = Some((Pacer::new(&self.generator, weight), None));
    }

    /// A new large case, if a class of them is behind its share.
    fn large_case(&mut self, max_size: usize, dice: &mut Dice) -> Option<Vec<u8>> {
        let (pacer, running) = self.paced.as_mut()?;
        if let Some((batch, began)) = running.take() {
            pacer.settle(&batch, 1, began.elapsed(), Duration::ZERO);
        }
        let (Batch { class, numbers, .. }, _) =
            running.insert((pacer.next(Duration::ZERO), Instant::now()));
        class.next_smaller()?;
        self.generator.seed = dice.bits();
        let case = if class.is_of_programs() {
            self.generator.case(numbers.start)
        } else {
            self.generator.draw(numbers.start, Texture::Regular)
        };
        Some(case.to_bytes()).filter(|bytes| bytes.len() <= max_size)
    }

    /// Rewrites the first `size` bytes of `data` into at most `max_size`, and returns the new size.
    pub(crate) fn mutate(
        &mut self,
        data: &mut [u8],
        size: usize,
        max_size: usize,
        seed: u32,
        mutate_bytes: ByteMutator,
    ) -> usize {
        super::constants::refresh(&mut self.generator.constants);
        let dice = &mut Dice::new(seed.into(), 0);
        let input = &data[..size];
        let wants_program = match self.generator.collections {
            Collections::Programs => true,
            // The corpus decides the shares, but neither kind dies out.
            Collections::Any => Program::is_encoded_in(input) != dice.one_in(8),
            _ => false,
        };
        let large = if max_size < size { None } else { self.large_case(max_size, dice) };
        let bytes = large.unwrap_or_else(|| match (max_size < size, wants_program) {
            (true, _) if Program::is_encoded_in(input) => smaller_program(input, max_size, dice),
            (true, _) => self.smaller_heap(input, max_size, dice),
            (false, true) => self.different_program(input, max_size, dice, mutate_bytes),
            (false, false) => self.different_heap(input, max_size, dice, mutate_bytes),
        });
        let len = bytes.len().min(max_size).min(data.len());
        data[..len].copy_from_slice(&bytes[..len]);
        len
    }

    fn different_program(
        &mut self,
        input: &[u8],
        max_size: usize,
        dice: &mut Dice,
        mutate_bytes: ByteMutator,
    ) -> Vec<u8> {
        let generator = &self.generator;
        let mutant = match dice.below(8) {
            0..3 => None,
            3 => Program::unrehearsed(&mutated_bytes(input, max_size, mutate_bytes)).and_then(
                |(settings, statements)| generator.affordable(settings, statements, dice),
            ),
            _ => Program::unrehearsed(input).and_then(|parts| generator.mutant(parts, dice)),
        };
        mutant
            .map(|program| program.encode())
            .filter(|bytes| bytes.len() <= max_size)
            .unwrap_or_else(|| {
                self.program_turn += 1;
                // The fuzzer's dice decide all but the schedule. A program that is cut short is still one.
                self.generator.seed = dice.bits();
                self.generator.program(self.program_turn).unwrap_or_default().encode()
            })
    }
}

/// For `tmin`.
fn smaller_program(input: &[u8], max_size: usize, dice: &mut Dice) -> Vec<u8> {
    let (settings, mut statements) = Program::unrehearsed(input).unwrap_or_default();
    loop {
        reduce(&mut statements, dice);
        let bytes = Program::repaired(settings, statements.clone()).unwrap_or_default().encode();
        if bytes.len() <= max_size || statements.is_empty() {
            return bytes;
        }
    }
}

pub(super) fn mutated_bytes(input: &[u8], max_size: usize, mutate_bytes: ByteMutator) -> Vec<u8> {
    let mut bytes = input.to_vec();
    bytes.resize(max_size.min(input.len() + 16).max(1), 0);
    let room = bytes.len();
    let size = mutate_bytes(&mut bytes, input.len(), room);
    bytes.truncate(size);
    bytes
}
