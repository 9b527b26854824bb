//! Programs for proptest, as flat lists that it shrinks well.

use std::ops::RangeInclusive;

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
    let setting = |(setting, range): (String, RangeInclusive<i64>)| {
        range.prop_map(move |value| Statement::With { setting: setting.clone(), value })
    };
    let settings: Vec<_> = subject.inside.settings.iter().cloned().map(setting).collect();
    (settings, vec(with_inside(subject), 0..24)).prop_map(move |(settings, groups)| {
        let statements =
            settings.into_iter().chain(start.clone()).chain(groups.into_iter().flatten()).collect();
        Program::repaired(Settings::default(), statements).unwrap_or_default()
    })
}

/// Adds what can happen inside a call. Whatever of it the subject lacks is left out when the case is fitted.
fn with_inside(subject: &Abilities) -> BoxedStrategy<Vec<Statement>> {
    let forms: Vec<String> = subject.inside.forms.iter().map(|(name, _)| name.clone()).collect();
    if !subject.inside.is_open() && forms.is_empty() {
        return statements(subject).boxed();
    }
    let formed =
        (statements(subject), any::<prop::sample::Index>()).prop_map(move |(mut group, index)| {
            if let Statement::New { constructor: Constructor::Chunk, form, .. } = &mut group[0] {
                *form = forms.get(index.index(forms.len() + 1)).cloned();
            }
            group
        });
    // In a body, the dying object goes by `self`.
    let mortal = (name(), vec(statements(subject), 0..4), any::<bool>()).prop_map(
        |(object, groups, raises)| {
            let mut body = groups.concat();
            body.iter_mut().for_each(|statement| {
                statement
                    .visit_names(|name, _| *name = if *name == object { Name::SELF } else { *name })
            });
            [Statement::OnDeath(object)]
                .into_iter()
                .chain(body)
                .chain(raises.then_some(Statement::Raise))
                .chain([Statement::End])
                .collect()
        },
    );
    let order = prop_oneof![
        (1..5u32).prop_map(Statement::CollectAt),
        (1..5u32).prop_map(Statement::FailAt),
        (1..5u32).prop_map(Statement::FailFrom),
        Just(Statement::Recover),
    ];
    prop_oneof![8 => formed, 2 => mortal, 1 => order.prop_map(|order| vec![order])].boxed()
}

fn name() -> impl Strategy<Value = Name> {
    (0..NAMES).prop_map(Name)
}

fn value() -> impl Strategy<Value = Operand> {
    prop_oneof![(0..100i64).prop_map(Operand::Atom), name().prop_map(Operand::Name)]
}

fn object(name: Name, constructor: Constructor, fields: Vec<Operand>) -> Statement {
    Statement::New { name, constructor, fields: fields.into_iter().collect(), form: None }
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
