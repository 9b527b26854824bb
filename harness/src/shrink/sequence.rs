//! The edits that make a sequence of builtins small.

use super::{Pass, Shrinkable, Shrinker, Weight, remove_runs};
use crate::case::sequence::{Act, Purpose, Sequence, Step, Variable};

impl Shrinkable for Sequence {
    type State = ();
    const PASSES: &[Pass<Self>] = &[
        remove_steps,
        remove_laps,
        lower_size,
        remove_in_hooks,
        simplify_pauses,
        remove_methods,
        lower_counts,
        remove_arguments,
        remove_steps,
        inline_values,
    ];

    fn state(&self) {}

    fn weight(&self) -> Weight {
        let count = |step: &Step| match step {
            Step::Hook(count, _) | Step::Stress(Some(count)) => *count as usize,
            Step::Fill(_) | Step::Call(Some(_), _) | Step::Act(Act::Compact) => 1,
            _ => 0,
        };
        let sum = |of: fn(&Step) -> usize| self.all_steps().map(of).sum();
        let (size, turns) = (self.size as usize, self.turns as usize);
        let bytes = sum(|step| step.code().map_or(0, str::len));
        let lines = sum(|_| 1) + usize::from(self.purpose == Purpose::Leaks);
        [lines, size, self.methods.len(), turns, sum(count), bytes].map(|part| part as u128)
    }

    fn is_much_lighter(&self, _: Weight) -> bool {
        false
    }
}

/// Takes out only steps and bulk, which tells whose fault a failure is.
#[cfg(feature = "cli")]
pub(crate) fn outline(
    sequence: Sequence,
    must_stop: &dyn Fn() -> bool,
    mut fails: impl FnMut(&crate::Case) -> bool,
) -> Sequence {
    let mut shrinker = Shrinker::new(sequence, must_stop, &mut fails);
    [remove_steps, remove_in_hooks, lower_size].iter().for_each(|pass| pass(&mut shrinker));
    shrinker.case
}

fn keeps(shrinker: &mut Shrinker<Sequence>, edit: impl FnOnce(&mut Sequence)) -> bool {
    shrinker.keeps_edited(|sequence| {
        let mut edited = sequence.clone();
        edit(&mut edited);
        forget_unset_variables(&mut edited);
        (!edited.steps.is_empty()).then_some(edited)
    })
}

/// A variable that no step sets holds 0, and so does not need its name. The others get the first letters.
fn forget_unset_variables(sequence: &mut Sequence) {
    let mut free = Variable::all();
    for variable in Variable::all() {
        if !sequence.has(|step| step.target() == Some(variable)) {
            substitute(sequence, variable, "0");
        } else if let Some(earlier) = free.next() {
            sequence.for_each_step(|step| step.rename(variable, earlier));
        }
    }
}

fn substitute(sequence: &mut Sequence, variable: Variable, value: &str) {
    sequence.for_each_step(|step| {
        if let Some(code) = step.code_mut() {
            *code = code.replace(&variable.placeholder(), value);
        }
    });
    sequence.steps.retain(|step| !step.uses(variable));
}

/// Steps depend on those before them, so in a short list, runs seldom go together.
fn remove_steps(shrinker: &mut Shrinker<Sequence>) {
    const SHORT: usize = 32;
    if shrinker.case.steps.len() > SHORT {
        remove_runs(shrinker.case.steps.len(), shrinker.must_stop, |run| {
            keeps(shrinker, |sequence| drop(sequence.steps.drain(run)))
                .then_some(shrinker.case.steps.len())
        });
    }
    for place in (0..shrinker.case.steps.len()).rev() {
        if place < shrinker.case.steps.len() {
            keeps(shrinker, |sequence| drop(sequence.steps.remove(place)));
        }
    }
}

fn remove_in_hooks(shrinker: &mut Shrinker<Sequence>) {
    for place in 0..shrinker.case.steps.len() {
        let Some(Step::Hook(_, body)) = shrinker.case.steps.get(place) else { continue };
        for inner in (0..body.len()).rev() {
            keeps(shrinker, |sequence| {
                if let Some(Step::Hook(_, body)) = sequence.steps.get_mut(place) {
                    body.drain(inner.min(body.len())..body.len().min(inner + 1));
                }
            });
        }
    }
}

/// A bug that any collection shows must have one group. So a pause leaves its hook for the end of the call, and moves
/// nothing, if it can.
fn simplify_pauses(shrinker: &mut Shrinker<Sequence>) {
    for place in 0..shrinker.case.steps.len() {
        if let Some([Step::Hook(_, body), _]) = shrinker.case.steps.get(place..place + 2)
            && body.iter().all(|step| step.is_pause() || *step == Step::Act(Act::Refill))
        {
            let body = body.clone();
            keeps(shrinker, |sequence| {
                sequence.steps.splice(place + 2..place + 2, body);
                sequence.steps.remove(place);
            });
        }
    }
    let stay = |step: &mut Step| {
        if *step == Step::Act(Act::Compact) {
            *step = Step::Act(Act::Collect);
        }
    };
    keeps(shrinker, |sequence| sequence.for_each_step(stay));
}

/// A search for leaks may end in a crash, which needs no counting.
fn remove_laps(shrinker: &mut Shrinker<Sequence>) {
    if shrinker.case.purpose == Purpose::Leaks {
        [1, 20, 12_000].into_iter().any(|turns| {
            keeps(shrinker, |sequence| {
                (sequence.purpose, sequence.turns) = (Purpose::Results, turns)
            })
        });
    }
}

fn remove_methods(shrinker: &mut Shrinker<Sequence>) {
    remove_runs(shrinker.case.methods.len(), shrinker.must_stop, |run| {
        keeps(shrinker, |sequence| drop(sequence.methods.drain(run)))
            .then_some(shrinker.case.methods.len())
    });
}

/// The numbers to try in the place of this one, the smallest first.
fn below(number: u32) -> impl Iterator<Item = u32> {
    [1, 2, 3, number / 4, number / 2].into_iter().filter(move |lower| (1..number).contains(lower))
}

/// A smaller container calls the hook less often, so each size is also tried with the hook's first call.
fn lower_size(shrinker: &mut Shrinker<Sequence>) {
    let hurry = |step: &mut Step| {
        if let Step::Hook(count, _) = step {
            *count = 1;
        }
    };
    below(shrinker.case.size).any(|size| {
        keeps(shrinker, |sequence| sequence.size = size)
            || keeps(shrinker, |sequence| {
                sequence.size = size;
                sequence.for_each_step(hurry);
            })
    });
}

fn lower_counts(shrinker: &mut Shrinker<Sequence>) {
    below(shrinker.case.turns).any(|turns| keeps(shrinker, |sequence| sequence.turns = turns));
    for place in 0..shrinker.case.steps.len() {
        let simpler: Vec<Step> = match shrinker.case.steps.get(place).cloned() {
            Some(Step::Hook(count, body)) => {
                below(count).map(|count| Step::Hook(count, body.clone())).collect()
            }
            Some(Step::Fill(mut call)) => {
                call.code = call.code.replace("{{turn}}", "0");
                vec![Step::Call(None, call)]
            }
            Some(Step::Call(Some(variable), call))
                if !shrinker.case.has(|step| step.uses(variable)) =>
            {
                vec![Step::Call(None, call)]
            }
            _ => Vec::new(),
        };
        simpler.into_iter().any(|step| keeps(shrinker, |sequence| sequence.steps[place] = step));
    }
}

/// The code before the arguments of its last call, and those arguments. A comma or a bracket in a string only makes a
/// case that does not run.
fn split_call(code: &str) -> Option<(&str, Vec<&str>)> {
    let inside = code.strip_suffix(')')?;
    let (mut depth, mut end, mut arguments) = (0, inside.len(), Vec::new());
    for (at, mark) in inside.char_indices().rev() {
        match (mark, depth) {
            (')' | ']' | '}', _) => depth += 1,
            (',' | '(', 0) => {
                arguments.insert(0, inside[at + 1..end].trim());
                end = at;
            }
            ('(' | '[' | '{', _) => depth -= 1,
            _ => {}
        }
        if (mark, end) == ('(', at) {
            return Some((&code[..=at], arguments));
        }
    }
    None
}

/// One argument may have commas of its own, as a function has, so all that follow a place go together first.
fn remove_arguments(shrinker: &mut Shrinker<Sequence>) {
    for place in 0..shrinker.case.steps.len() {
        while let Some(call) = shrinker.case.steps.get(place).and_then(Step::call).cloned()
            && let Some((start, arguments)) = split_call(&call.code)
        {
            let count = arguments.len();
            let mut runs = (0..count).map(|at| at..count).chain((0..count).map(|at| at..at + 1));
            let is_shorter = runs.any(|run| {
                let rest = [&arguments[..run.start], &arguments[run.end..]].concat().join(", ");
                keeps(shrinker, |sequence| {
                    sequence.steps[place]
                        .code_mut()
                        .into_iter()
                        .for_each(|code| *code = format!("{start}{rest})"))
                })
            });
            if !is_shorter {
                break;
            }
        }
    }
}

/// A value that one piece of code uses needs no variable, and so no `drop`.
fn inline_values(shrinker: &mut Shrinker<Sequence>) {
    for variable in Variable::all() {
        let Sequence { steps, .. } = &shrinker.case;
        let codes = shrinker.case.all_steps().filter_map(Step::code);
        let uses: usize = codes.map(|code| code.matches(&variable.placeholder()).count()).sum();
        let place = steps.iter().position(|step| step.target() == Some(variable));
        if let (1, Some(place)) = (uses, place)
            && let Step::Make(_, value) = steps[place].clone()
        {
            keeps(shrinker, |sequence| {
                sequence.steps.remove(place);
                substitute(sequence, variable, &value);
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_outermost_arguments_of_the_last_call_are_split() {
        let code = "make(1).each({{a}}, [1, 2], &proc { |k, v| f(k, v) })";
        let arguments = vec!["{{a}}", "[1, 2]", "&proc { |k, v| f(k, v) }"];
        assert_eq!(split_call(code), Some(("make(1).each(", arguments)));
        assert_eq!((split_call("{{a}}.length"), split_call("1, 2)")), (None, None));
    }
}
