//! Programs for proptest, as flat lists that it shrinks well.

use proptest::collection::vec;
use proptest::prelude::*;

use crate::case::program::{Constructor, Name, Operand, Program, Settings, Statement};
use crate::subject::Abilities;

const NAMES: u32 = 4;
/// Holds an object only between its making and its store.
const FRESH: Name = Name(NAMES);

/// Any list of statements is some program, once those that make no sense are left out.
pub(in crate::generate) fn programs(subject: &Abilities) -> impl Strategy<Value = Program> + use<> {
    let start =
        (0..NAMES / 2).map(|name| object(Name(name), Constructor::Chunk, vec![Operand::ZERO; 2]));
    vec(statements(subject), 0..24).prop_map(move |groups| {
        let statements = start.clone().chain(groups.into_iter().flatten()).collect();
        Program::repaired(Settings::default(), statements).unwrap_or_default()
    })
}

fn name() -> impl Strategy<Value = Name> {
    (0..NAMES).prop_map(Name)
}

fn value() -> impl Strategy<Value = Operand> {
    prop_oneof![(0..100i64).prop_map(Operand::Atom), name().prop_map(Operand::Name)]
}

fn object(name: Name, constructor: Constructor, fields: Vec<Operand>) -> Statement {
    Statement::New { name, constructor, fields: fields.into_iter().collect() }
}

fn statements(subject: &Abilities) -> impl Strategy<Value = Vec<Statement>> + use<> {
    let known = Constructor::ALL
        .iter()
        .copied()
        .filter(|&constructor| crate::case::is_known_to(constructor, subject));
    let constructor =
        proptest::sample::select(Vec::from_iter([Constructor::Chunk].into_iter().chain(known)));
    let field = || 0..2u32;
    let actions = subject.actions.clone();
    let pause = prop_oneof![
        Just(Statement::Collect),
        Just(Statement::Minor),
        (1..8u32).prop_map(Statement::Step),
        (1..64u32, 0..4u32).prop_map(|(count, len)| Statement::Churn { count, len }),
        (1..400u32).prop_map(|count| Statement::Churn { count, len: 100 }),
        (any::<prop::sample::Index>(), proptest::option::of(name())).prop_map(
            move |(index, object)| match &actions[..] {
                [] => Statement::Check,
                actions => Statement::Act { action: index.get(actions).clone(), object },
            }
        ),
    ];
    let other = prop_oneof![
        name().prop_map(|name| Statement::Drop(vec![name])),
        (name(), name(), field()).prop_map(|(name, object, field)| Statement::Get {
            name,
            object,
            field
        }),
        (name(), field(), value()).prop_map(|(object, field, value)| Statement::Set {
            object,
            field,
            value
        }),
        (name(), field(), name(), 1..3u32).prop_map(|(to, to_field, from, count)| {
            Statement::Copy { to, to_field, from, from_field: 0, count }
        }),
        (name(), name(), value()).prop_map(|(ephemeron, key, value)| Statement::Link {
            ephemeron,
            key,
            value
        }),
        (name(), proptest::option::of(name()))
            .prop_map(|(object, into)| Statement::Finalize { object, into }),
        name().prop_map(Statement::Pin),
    ];
    prop_oneof![
        3 => pause.prop_map(|pause| vec![pause]),
        4 => other.prop_map(|statement| vec![statement]),
        3 => (name(), constructor, vec(value(), 1..4)).prop_map(|(name, constructor, fields)| vec![object(name, constructor, fields)]),
        2 => (name(), field(), value()).prop_map(|(holder, field, value)| {
            let store = Statement::Set { object: holder, field, value: Operand::Name(FRESH) };
            vec![object(FRESH, Constructor::Chunk, vec![value]), store, Statement::Drop(vec![FRESH])]
        }),
    ]
}
