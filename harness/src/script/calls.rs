//! How a script calls a program: once, often enough for a JIT, or over and over to see what it leaves behind.

use super::language::{Language, Leaks};
use super::vocabulary::{Part, Vocabulary};
use super::writer::Fate;
use crate::check::Violation;
use crate::loops::Syntax as _;
use crate::subject::Aim;

/// A stale word may keep the garbage of a call or two. So a program is called this often, and an object leaks only
/// if more than so many of its copies survive.
const COPIES: usize = 16;
const MOST_SURVIVORS: usize = 11;
/// The calls between two collections, so that no table of the runtime has to grow with their number.
const ROUND: usize = 64;
/// A heap grows if it does so by this much for each call, in each stage. A stage has twice the rounds of the last.
const BYTES_PER_CALL: usize = 8;
const FEWEST_STAGES: u32 = 6;
/// What a sound runtime is expected to run, with collections between the rounds and without.
const USUAL_ROUNDS: [usize; 2] = [3, 32];

pub(super) enum Calls {
    Times(usize),
    /// Its objects must then have met these fates. The code is that of the collections.
    UntilDead(Vec<Fate>, String),
    UntilLevel(Levelling),
}

/// The heap must stop growing within so many stages.
pub(super) struct Levelling {
    stages: u32,
    /// The code after each round, and after the last round of a stage.
    after_round: Option<String>,
    after_stage: Option<String>,
    usual_rounds: usize,
    /// The number of the program's end.
    statement: usize,
}

impl Calls {
    /// `end` is the number of the program's end.
    pub(super) fn for_leaks(
        language: &Language,
        vocabulary: &Vocabulary,
        aim: Aim,
        fates: Vec<Fate>,
        end: usize,
    ) -> Self {
        let (syntax, leaks) = (&language.syntax, leaks_of(language));
        let before = vocabulary
            .code(&Part::Before, &language.pauses.before)
            .map(|before| syntax.statement(before, &[]));
        let collect = syntax.statement(&language.pauses.collect, &[]);
        let once = Vec::from_iter(before.iter().cloned().chain([collect])).join("\n");
        let level = |bytes: usize, after_round, after_stage, usual_rounds| {
            let stages = FEWEST_STAGES
                .max(1 + bytes.div_ceil(ROUND * BYTES_PER_CALL).next_power_of_two().ilog2());
            Self::UntilLevel(Levelling {
                stages,
                after_round,
                after_stage,
                usual_rounds,
                statement: end,
            })
        };
        let collections = |count: usize| syntax.times("again", &count.to_string(), &once);
        match aim {
            Aim::LevelsOff => {
                let rest = (leaks.collections > 1).then(|| collections(leaks.collections - 1));
                level(leaks.drift, Some(once.clone()), rest, USUAL_ROUNDS[0])
            }
            Aim::CollectsItself => {
                level(leaks.garbage.unwrap_or_default(), before, None, USUAL_ROUNDS[1])
            }
            _ if fates.is_empty() => Self::Times(1),
            _ => Self::UntilDead(fates, collections(leaks.collections)),
        }
    }

    /// The calls that a sound runtime is expected to run, and the most that any does.
    pub(super) fn counts(&self) -> [usize; 2] {
        match *self {
            Self::Times(times) => [times; 2],
            Self::UntilDead(..) => [COPIES; 2],
            Self::UntilLevel(Levelling { stages, usual_rounds, .. }) => {
                [usual_rounds * ROUND, ROUND << stages]
            }
        }
    }

    /// The same for the collections between those calls.
    pub(super) fn collections(&self, language: &Language) -> [usize; 2] {
        match *self {
            Self::Times(_) => [0; 2],
            Self::UntilDead(..) => [leaks_of(language).collections; 2],
            Self::UntilLevel(Levelling { stages, .. }) => {
                let each = leaks_of(language).collections;
                [USUAL_ROUNDS[0] * each, (1 << stages) + stages as usize * each]
            }
        }
    }

    /// The statement that makes the calls, and the function that it needs for that, if any.
    pub(super) fn code(
        &self,
        language: &Language,
        function: &str,
    ) -> (Option<String>, Option<String>) {
        let syntax = &language.syntax;
        let call_of = |name: &str| syntax.statement(&syntax.call, &[("name", name)]);
        let calls = |times: usize| syntax.times("again", &times.to_string(), &call_of(function));
        let lines = match self {
            Self::Times(0) => return (None, None),
            Self::Times(1) => return (Some(call_of(function)), None),
            Self::Times(times) => return (Some(calls(*times)), None),
            Self::UntilDead(fates, collections) => {
                let checks = fates.iter().map(|fate| check_of(language, fate));
                [calls(COPIES), collections.clone()].into_iter().chain(checks).collect()
            }
            Self::UntilLevel(levelling) => stages_of(language, levelling, calls(ROUND)),
        };
        let name = format!("{function}_leaks");
        (
            Some(call_of(&name)),
            Some(syntax.function.fill(&[("name", &name), ("body", &lines.join("\n"))])),
        )
    }
}

fn leaks_of(language: &Language) -> &Leaks {
    language.leaks.as_ref().expect("only a file that has them offers the aim")
}

fn check_of(language: &Language, &Fate { serial, statement, otherwise }: &Fate) -> String {
    let (syntax, blame) = (&language.syntax, (otherwise, statement));
    if otherwise == Violation::NeverFinalized {
        let has_run = language.has_run(serial);
        return syntax.when_above("1", &has_run, &syntax.expect(&has_run, "1", blame));
    }
    let survivors = leaks_of(language).survivors.as_ref().expect("a file has it beside `watch`");
    let survivors = survivors.fill(&[("serial", &serial.to_string())]);
    syntax.when_above(
        &survivors,
        &MOST_SURVIVORS.to_string(),
        &syntax.expect(&survivors, "0", blame),
    )
}

/// The first stage in which the heap does not grow leaves no rounds for the others, so a sound runtime ends soon.
fn stages_of(language: &Language, levelling: &Levelling, calls: String) -> Vec<String> {
    let syntax = &language.syntax;
    let Levelling { stages, after_round, after_stage, statement, .. } = levelling;
    let then = |first: String, second: &Option<String>| {
        second.iter().fold(first, |first, second| format!("{first}\n{second}"))
    };
    let round = then(calls, after_round);
    let heap =
        leaks_of(language).heap.as_ref().expect("only a file that has it offers the aim").fill(&[]);
    let variables = ["rounds", "earlier"].map(|name| syntax.variable(name));
    let [rounds, earlier] = &variables;
    let count = syntax.unboxed(rounds);
    let growth = syntax.product(&(ROUND * BYTES_PER_CALL).to_string(), &count);
    let stage = [
        syntax.assign(earlier, &syntax.boxed(&heap)),
        then(syntax.times("round", &count, &round), after_stage),
        syntax.when_above(
            &syntax.sum(&syntax.unboxed(earlier), &growth),
            &heap,
            &syntax.clear(rounds),
        ),
        syntax.assign(rounds, &syntax.boxed(syntax.sum(&count, &count))),
    ];
    let mut lines = syntax.declarations(&variables);
    lines.extend([
        // This round frees what earlier programs have left, which would hide the first growth.
        then(round, after_stage),
        syntax.assign(rounds, &syntax.boxed(1)),
        syntax.times(
            "stage",
            &stages.to_string(),
            &syntax.when_above(&count, "0", &stage.join("\n")),
        ),
        syntax.expect(&count, "0", (Violation::SystemGrowth, *statement)),
    ]);
    lines
}
