//! Every program of a few statements, numbered.
//!
//! Objects have one field. Names appear in order, so of programs that differ only in their names
//! there is one. A statement comes only where its names may hold what it needs, which is judged by
//! their *sorts*, so that the programs can be counted and numbered without being listed.

use std::collections::HashMap;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use crate::case::program::{Constructor, Name, Operand, Program, Settings, Statement};
use crate::subject::Abilities;

const NAMES: usize = 3;

/// What a name holds, as far as the statements tell without a heap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Sort {
    Unused,
    Atom,
    Chunk,
    Weak,
    Ephemeron,
    /// What was read from a field.
    Unknown,
}

type Sorts = [Sort; NAMES];
/// The statements that may come next, each with the sorts after it.
type Choices = Vec<(Statement, Sorts)>;

/// All programs of up to some number of statements, for one subject.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Universe {
    subject: Abilities,
    statements: usize,
    #[serde(skip)]
    table: OnceLock<Table>,
}

#[derive(Clone, Debug)]
struct Table {
    /// State 0 is the start. For each, its statements and the states that they lead to.
    choices: Vec<Vec<(Statement, usize)>>,
    /// For each number of statements and each state, how many programs go on for just that long.
    counts: Vec<Vec<u64>>,
}

impl Universe {
    #[cfg(any(test, feature = "cli"))]
    pub(crate) fn new(subject: Abilities, statements: usize) -> Self {
        Self { subject, statements, table: OnceLock::new() }
    }

    #[cfg(any(test, feature = "cli"))]
    pub(crate) fn len(&self) -> u64 {
        self.table().counts.iter().map(|counts| counts[0]).fold(0, u64::saturating_add)
    }

    fn table(&self) -> &Table {
        self.table.get_or_init(|| {
            let mut states = vec![[Sort::Unused; NAMES]];
            let mut choices = Vec::<Vec<_>>::new();
            let mut numbers = HashMap::from([(states[0], 0)]);
            while let Some(&sorts) = states.get(choices.len()) {
                let mut number = |next| {
                    *numbers.entry(next).or_insert_with(|| (states.len(), states.push(next)).0)
                };
                choices.push(
                    self.choices(sorts)
                        .into_iter()
                        .map(|(statement, next)| (statement, number(next)))
                        .collect(),
                );
            }
            let mut counts = vec![vec![1u64; states.len()]];
            for length in 0..self.statements {
                let count = |next: &Vec<(Statement, usize)>| {
                    next.iter()
                        .map(|&(_, state)| counts[length][state])
                        .fold(0, u64::saturating_add)
                };
                counts.push(choices.iter().map(count).collect());
            }
            Table { choices, counts }
        })
    }

    pub(crate) fn program(&self, mut index: u64) -> Program {
        let Table { choices, counts } = self.table();
        let mut is_home =
            |count: u64| index.checked_sub(count).inspect(|&left| index = left).is_none();
        let length = counts
            .iter()
            .position(|counts| is_home(counts[0]))
            .expect("the index is below the length");
        let mut state = 0;
        let mut statements = Vec::with_capacity(length);
        for left in (0..length).rev() {
            let (statement, next) = choices[state]
                .iter()
                .find(|&&(_, next)| is_home(counts[left][next]))
                .expect("the counts add up");
            let mut statement = statement.clone();
            // Each object gets an atom of its own.
            let serial = Operand::Atom(self.subject.nearest_atom(statements.len() as i64 + 1));
            statement.map_values(|value| if value == Operand::Atom(1) { serial } else { value });
            statements.push(statement);
            state = *next;
        }
        Program::repaired(Settings::default(), statements)
            .expect("a few statements are far below the limits")
    }

    fn choices(&self, sorts: Sorts) -> Choices {
        let subject = &self.subject;
        let names = |suits: fn(Sort) -> bool| {
            (0..NAMES).filter(move |&name| suits(sorts[name])).map(|name| Name(name as u32))
        };
        let objects = || names(|sort| !matches!(sort, Sort::Unused | Sort::Atom));
        let targets =
            || names(|sort| sort != Sort::Unused).chain(names(|sort| sort == Sort::Unused).take(1));
        let with = |name: Name, sort| {
            let mut next = sorts;
            next[name.index()] = sort;
            next
        };
        let new = |name, constructor, fields: &[Operand]| Statement::New {
            name,
            constructor,
            fields: fields.iter().copied().collect(),
            form: None,
        };
        let mut choices = Choices::new();
        for name in targets() {
            for value in [Operand::Atom(1)].into_iter().chain(objects().map(Operand::Name)) {
                choices.push((new(name, Constructor::Chunk, &[value]), with(name, Sort::Chunk)));
            }
            for object in objects() {
                let fields = if sorts[object.index()] == Sort::Ephemeron { 2 } else { 1 };
                choices.extend((0..fields).map(|field| {
                    (Statement::Get { name, object, field }, with(name, Sort::Unknown))
                }));
                if subject.weak {
                    choices.push((
                        new(name, Constructor::Weak, &[Operand::Name(object)]),
                        with(name, Sort::Weak),
                    ));
                }
                for value in objects().filter(|_| subject.ephemerons) {
                    let fields = [object, value].map(Operand::Name);
                    choices.push((
                        new(name, Constructor::Ephemeron, &fields),
                        with(name, Sort::Ephemeron),
                    ));
                }
            }
        }
        for object in objects() {
            choices.push((Statement::Drop(vec![object]), with(object, Sort::Atom)));
            if sorts[object.index()] == Sort::Ephemeron {
                let links = objects()
                    .flat_map(|key| objects().map(move |value| (key, Operand::Name(value))));
                choices.extend(links.map(|(key, value)| {
                    (Statement::Link { ephemeron: object, key, value }, sorts)
                }));
            } else {
                let values = [Operand::ZERO].into_iter().chain(objects().map(Operand::Name));
                choices.extend(
                    values.map(|value| (Statement::Set { object, field: 0, value }, sorts)),
                );
            }
            // What a finalizer saves goes to the name that its object had.
            if subject.finalizers && sorts[object.index()] == Sort::Chunk {
                choices.push((
                    Statement::Finalize { object, into: Some(object) },
                    with(object, Sort::Unknown),
                ));
            }
            choices.extend(subject.pins.then_some((Statement::Pin(object), sorts)));
        }
        let actions = subject
            .offered_actions()
            .into_iter()
            .map(|action| Statement::Act { action: action.into(), object: None });
        let pauses = [
            Some(Statement::Collect),
            subject.minor.then_some(Statement::Minor),
            subject.incremental.then_some(Statement::Step(1)),
        ];
        choices.extend(pauses.into_iter().flatten().chain(actions).map(|pause| (pause, sorts)));
        choices
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn texts(subject: Abilities, statements: usize) -> Vec<String> {
        let universe = Universe::new(subject, statements);
        (0..universe.len())
            .map(|index| universe.program(index).lines().collect::<Vec<_>>().join("; "))
            .collect()
    }

    #[test]
    fn two_statements_on_a_plain_subject_are_these() {
        let listed = "|a = chunk 1|collect|a = chunk 1; a = chunk 2|a = chunk 1; a = chunk a|a = chunk 1; a = get a 0|\
            a = chunk 1; b = chunk 2|a = chunk 1; b = chunk a|a = chunk 1; b = get a 0|a = chunk 1; drop a|\
            a = chunk 1; set a 0 0|a = chunk 1; set a 0 a|a = chunk 1; collect|collect; a = chunk 2|collect; collect";
        assert_eq!(texts(Abilities::new("plain"), 2).join("|"), listed);
    }

    /// A program comes again only when a statement turns out to make no sense, and is left out.
    #[test]
    fn no_program_comes_twice_in_full() {
        let subject = Abilities::new("rich").weak().ephemerons().finalizers().minor();
        let shorter = texts(subject.clone(), 3).len();
        let all = texts(subject, 4);
        let full: Vec<&String> =
            all[shorter..].iter().filter(|text| text.matches(';').count() == 3).collect();
        assert_eq!(full.iter().collect::<HashSet<_>>().len(), full.len());
        assert!(full.len() * 10 > (all.len() - shorter) * 7);
    }
}
