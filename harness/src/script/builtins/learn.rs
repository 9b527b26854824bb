//! Learning by trial what a builtin accepts.
//!
//! A call is kept if its outcome is new for its builtin, and what is kept is varied. A new error is a step toward
//! success, as "argument 2 must be" follows "argument 1 must be".

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::catalog::{
    BuiltinId, Catalog, Learned, Shape, Source, Type, TypeId, Value, has_receiver,
};
use super::runner::values;
use super::writer::Label;
use crate::generate::dice::Dice;

/// The first trials of a builtin have each number of arguments, whatever has been kept.
const OPENING_TRIALS: usize = 12;
const MOST_ARGUMENTS: usize = 5;
/// How many calls may be nested in the recipe of a value.
const MOST_DEPTH: usize = 3;
/// The calls that are kept for one builtin, and the recipes for one type.
const MOST_SUCCESSES: usize = 96;
const MOST_ERRORS: usize = 24;
const MOST_VALUES: usize = 48;
/// What `outcome` gives for an object that all cases share, such as a class. No case may change that.
const SHARED: &str = "-";

/// What a trial has printed.
pub(super) struct Outcome<'a> {
    /// The name of the result's type, or the error's message.
    pub(super) result: Result<&'a str, &'a str>,
    hooks: u32,
}

impl<'a> Outcome<'a> {
    pub(super) fn read(printed: &'a str) -> Option<Self> {
        let (left, said) = values(printed, Label::Outcome).next()?.trim().split_once(' ')?;
        let hooks = left.parse::<i32>().ok()?.unsigned_abs();
        Some(Self { result: said.strip_prefix('!').map_or(Ok(said), Err), hooks })
    }
}

/// The start of an error's message, without the values and the names of types that it quotes.
fn gist(message: &str) -> Vec<&str> {
    let is_plain = |word: &&str| {
        let digit = word.trim_start_matches('#');
        word.len() > 1 && word.bytes().all(|byte| byte.is_ascii_lowercase())
            || digit.len() == 1 && digit.as_bytes()[0].is_ascii_digit()
    };
    message.split(' ').filter(is_plain).take(4).collect()
}

/// How many arguments a call with this spelling can have.
fn arity(spelling: &str) -> RangeInclusive<usize> {
    match ["{{arguments}}", "{{more}}", "{{second}}", "{{first}}"]
        .map(|name| spelling.contains(name))
    {
        [true, ..] | [_, true, ..] => 0..=MOST_ARGUMENTS,
        [_, _, true, _] => 2..=2,
        [.., has_first] => usize::from(has_first)..=usize::from(has_first),
    }
}

impl Catalog {
    /// A call of the builtin to try, or `None` while there is nothing to call it on.
    pub(super) fn trial(&mut self, id: BuiltinId, dice: &mut Dice) -> Option<Shape> {
        let builtin = self.builtin(id);
        let kept = if dice.one_in(4) || builtin.successes.is_empty() {
            &builtin.errors
        } else {
            &builtin.successes
        };
        // Later ones have come further.
        let from = if dice.one_in(2) { kept.len() / 2 } else { 0 };
        let shape = match dice.choose(&kept[from..]) {
            Some(kept) if builtin.trials >= OPENING_TRIALS && !dice.one_in(5) => {
                let mut shape = Shape::clone(&kept.shape);
                (0..dice.pick(&[1, 1, 2, 3])).for_each(|_| self.vary(&mut shape, dice));
                shape
            }
            _ => self.guess(id, dice)?,
        };
        self.builtin_mut(id).trials += 1;
        Some(shape)
    }

    fn guess(&self, id: BuiltinId, dice: &mut Dice) -> Option<Shape> {
        let builtin = self.builtin(id);
        let is_opening = builtin.trials < OPENING_TRIALS;
        let spelling =
            if is_opening { &builtin.spellings[0] } else { dice.choose(&builtin.spellings)? };
        let receiver = match has_receiver(spelling) {
            true => Some(self.value_of(*dice.choose(&builtin.receivers)?, dice)?),
            false => None,
        };
        let (least, most) = arity(spelling).into_inner();
        let count = match is_opening {
            true => [0, 1, 0, 1, 2, 1, 2, 1, 2, 3, 1, 2][builtin.trials],
            false => dice.pick(&[0, 1, 1, 1, 2, 2, 2, 3, 3, 4]),
        };
        let has_last = least < most && builtin.trials >= 2 && dice.one_in(3);
        let last = dice.choose(&self.lasts).filter(|_| has_last).cloned();
        let mut shape = Shape {
            builtin: id,
            spelling: spelling.clone(),
            receiver,
            arguments: Vec::new(),
            last,
        };
        shape.arguments =
            (0..count.clamp(least, most)).map(|_| self.argument(&shape, dice)).collect();
        Some(shape)
    }

    /// Some value of the type. It may first have been given many arguments, which fills a container.
    pub(super) fn value_of(&self, of_type: TypeId, dice: &mut Dice) -> Option<Value> {
        let Type { values, full_values, .. } = self.of_type(of_type);
        if let Some(full) = dice.choose(full_values).filter(|_| !dice.one_in(3)) {
            return Some(full.clone());
        }
        // The first are samples, or the plainest calls.
        let value = match dice.one_in(2) {
            true => dice.choose(
                &values[..values
                    .iter()
                    .take_while(|value| value.depth() <= values[0].depth())
                    .count()],
            ),
            false => dice.choose(values),
        };
        let value = &self.on_full_receiver(value?, dice);
        let odds = if self.made_types.contains(&of_type) { 2 } else { 8 };
        Some(if dice.one_in(odds) { self.filled(value, dice) } else { value.clone() })
    }

    /// A view or an iterator was learned from any container, and is worth more from a full one.
    fn on_full_receiver(&self, value: &Value, dice: &mut Dice) -> Value {
        if let Source::Result(shape) = &value.source
            && let Some(receiver) = &shape.receiver
            && let Some(full) = dice.choose(&self.of_type(receiver.of_type).full_values)
        {
            let shape = Shape { receiver: Some(full.clone()), ..Shape::clone(shape) };
            return Value { source: Source::Result(shape.into()), ..*value };
        }
        value.clone()
    }

    fn filled(&self, value: &Value, dice: &mut Dice) -> Value {
        let is_filler =
            |learned: &&Learned| learned.shape.may_store() && learned.shape.depth() <= MOST_DEPTH;
        let calls = (0..dice.between(2, 6)).filter_map(|_| self.method_call(value.of_type, dice));
        let filler = calls.filter(is_filler).max_by_key(|filler| filler.shape.objects().min(2));
        match filler.filter(|_| value.depth() < MOST_DEPTH) {
            Some(filler) => {
                let shape = Shape { receiver: Some(value.clone()), ..Shape::clone(&filler.shape) };
                Value { source: Source::Filled(shape.into()), ..*value }
            }
            None => value.clone(),
        }
    }

    fn argument(&self, shape: &Shape, dice: &mut Dice) -> Value {
        let receiver = shape.receiver.as_ref().map(|receiver| receiver.of_type);
        let special = match dice.below(16) {
            0 => receiver.map(|of_type| Value { of_type, source: Source::Receiver }),
            1 | 2 => receiver.and_then(|of_type| self.value_of(of_type, dice)),
            3 | 4 => {
                dice.choose(&self.made_types).and_then(|&of_type| self.value_of(of_type, dice))
            }
            // A container is asked for what it was given.
            5..8 => shape
                .receiver
                .as_ref()
                .and_then(Value::maker)
                .and_then(|maker| dice.choose(&maker.arguments))
                .cloned(),
            _ => None,
        };
        special.filter(|value| value.depth() < MOST_DEPTH).unwrap_or_else(|| {
            // A builtin that has refused the likely ones needs something rare.
            let builtin = self.builtin(shape.builtin);
            let is_choosy = builtin.successes.is_empty() && builtin.trials > 4 * OPENING_TRIALS;
            let pool = if dice.one_in(if is_choosy { 5 } else { 2 }) {
                &self.likely
            } else {
                &self.samples
            };
            pool[dice.below(pool.len())].clone()
        })
    }

    /// Changes one part of a call.
    pub(super) fn vary(&self, shape: &mut Shape, dice: &mut Dice) {
        let (least, most) = arity(&shape.spelling).into_inner();
        let count = shape.arguments.len();
        match dice.below(10) {
            0 | 1 if shape.receiver.is_some() => {
                let of_type = dice.choose(&self.builtin(shape.builtin).receivers);
                let other = of_type.and_then(|&of_type| self.value_of(of_type, dice));
                shape.receiver = other.or(shape.receiver.take());
            }
            2 if least < most => {
                shape.last = dice.choose(&self.lasts).filter(|_| !dice.one_in(4)).cloned()
            }
            3 if count > least => drop(shape.arguments.pop()),
            choice if count < most && (count == 0 || choice == 4 || choice == 5) => {
                let argument = self.argument(shape, dice);
                shape.arguments.push(argument);
            }
            _ if count > 0 => shape.arguments[dice.below(count)] = self.argument(shape, dice),
            _ => {}
        }
    }

    /// Returns the result's recipe, if its type has not been asked for its methods yet.
    pub(super) fn learn(
        &mut self,
        shape: Shape,
        outcome: &Outcome,
        dice: &mut Dice,
    ) -> Option<Value> {
        let mut hasher = DefaultHasher::new();
        (outcome.result.map_err(gist), outcome.hooks.min(3), &shape.spelling).hash(&mut hasher);
        if outcome.result.is_ok() {
            let receiver = shape.receiver.as_ref().map(|receiver| receiver.of_type);
            (receiver, shape.arguments.len(), shape.objects(), shape.last.is_some())
                .hash(&mut hasher);
            // A number may do where an object would. Then the object must be tried too.
            shape
                .arguments
                .last()
                .map(|last| last.of_type)
                .filter(|_| shape.arguments.len() < 3)
                .hash(&mut hasher);
        }
        if !self.builtin_mut(shape.builtin).outcomes.insert(hasher.finish()) {
            return None;
        }
        let returned = outcome.result.ok().map(|name| self.type_named(name));
        let learned = Learned { shape: Arc::new(shape), returned, hooks: outcome.hooks };
        if returned.is_some() && learned.shape.depth() < MOST_DEPTH {
            self.consider_as_filler(&learned.shape);
        }
        let builtin = self.builtin_mut(learned.shape.builtin);
        match returned {
            Some(_) => keep(&mut builtin.successes, learned.clone(), MOST_SUCCESSES, dice),
            None => keep(&mut builtin.errors, learned.clone(), MOST_ERRORS, dice),
        }
        let of_type = returned
            .filter(|_| outcome.result != Ok(SHARED) && learned.shape.depth() <= MOST_DEPTH)?;
        let value = Value { of_type, source: Source::Result(learned.shape) };
        let known = self.of_type_mut(of_type);
        keep(&mut known.values, value.clone(), MOST_VALUES, dice);
        (!std::mem::replace(&mut known.is_reflected, true)).then_some(value)
    }
}

/// Once the list is full, the newcomer takes a place in its later half.
fn keep<T>(list: &mut Vec<T>, newcomer: T, most: usize, dice: &mut Dice) {
    match list.len() < most {
        true => list.push(newcomer),
        false => list[dice.between(most / 2, most - 1)] = newcomer,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gist_of_an_error_has_its_progress_and_not_its_values() {
        let [first, second] =
            ["bad argument #1 to 'f' (got k3)", "bad argument #2 to 'f' (got k3)"];
        assert_ne!(gist(first), gist(second));
        assert_eq!(gist("can't convert Leaf into String"), gist("can't convert Array into String"));
    }
}
