//! Learning which calls fill a container. Most bugs need a full one, and nothing but a call can fill a module's type.
//!
//! A call is a filler if its receiver keeps more objects alive after many such calls than after one.

use std::sync::Arc;

use anyhow::Result;

use super::catalog::{Catalog, Shape, Source, Value};
use super::judge::growth;
use super::survey::Surveyor;
use super::writer::{Pass, Style};
use crate::case::sequence::{Purpose, Step};

/// How often a candidate is called in its two runs.
const SIZES: [u32; 2] = [1, 12];
/// The objects that the second run must keep beyond those of the first.
const LEAST_GAIN: f64 = 2.0;
/// The candidates of one builtin, and of one round.
const MOST_OF_BUILTIN: usize = 8;
const MOST_OF_ROUND: usize = 24;

impl Catalog {
    /// For a call that has succeeded.
    pub(super) fn consider_as_filler(&mut self, shape: &Arc<Shape>) {
        let Some(of_type) = shape.receiver.as_ref().map(|receiver| receiver.of_type) else {
            return;
        };
        let has_sample =
            shape.arguments.iter().any(|value| matches!(value.source, Source::Sample(_)));
        if has_sample
            && self.made_types.contains(&of_type)
            && self.builtin(shape.builtin).tries_as_filler < MOST_OF_BUILTIN
        {
            self.builtin_mut(shape.builtin).tries_as_filler += 1;
            self.filler_candidates.push(Value { of_type, source: Source::Filled(shape.clone()) });
        }
    }

    pub(super) fn take_filler_candidates(&mut self) -> Vec<Value> {
        let count = self.filler_candidates.len().min(MOST_OF_ROUND);
        self.filler_candidates.drain(..count).collect()
    }
}

impl Surveyor<'_> {
    /// For each list of steps that ends in a `fill`, whether that fills its receiver.
    pub(super) fn fills(&self, makings: Vec<Vec<Step>>) -> Result<Vec<bool>> {
        let mut sequences = Vec::new();
        for mut steps in makings {
            // Only the number of calls may differ between the runs.
            let codes = steps.iter_mut().filter_map(Step::code_mut);
            codes.for_each(|code| *code = code.replace("{{size}}", "2"));
            let made: Vec<_> = steps.iter().filter_map(Step::target).collect();
            steps.extend(made.into_iter().filter_map(|variable| self.holding(variable)));
            sequences.extend(
                SIZES.map(|size| self.runtime.sequence(Purpose::Leaks, size, steps.clone())),
            );
        }
        let style = Style::of_batch(Pass::Collecting);
        let endings =
            self.runtime.run_all(&Vec::from_iter(&sequences), style, 2, self.conditions)?;
        let kept: Vec<Option<f64>> = endings
            .into_iter()
            .map(|ending| Some(growth(&ending.printed()?)? / f64::from(style.lap)))
            .collect();
        let gains = |pair: &[Option<f64>]| matches!(pair, [Some(few), Some(many)] if many - few >= LEAST_GAIN);
        Ok(kept.chunks(SIZES.len()).map(gains).collect())
    }
}
