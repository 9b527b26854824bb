//! V8 heap snapshots as cases.
//!
//! V8 collects before it takes a snapshot, so nothing in one would move. Cutting edges makes garbage of a
//! real shape.

mod label;
mod read;

use std::iter;

use gcdiff_naive::{Kind, ObjectId, Value};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
pub use read::SnapshotError;
use read::{Graph, WeakEntry};

use super::heap::{Builder, Datum, HeapCase, Setting, Settings, Step};
use super::program::{Constructor, Fields, Name, Operand, Program, Statement};
use super::{Case, Policy};

/// Before each later collection, one in so many of the edges that are left is cut. A few cuts make small
/// gaps, and many make long ones.
const CUTS: [u32; 3] = [1000, 30, 3];

/// What to make of a V8 heap snapshot. By default it is a heap that is collected once.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Import {
    seed: Option<u64>,
    is_program: bool,
}

impl Import {
    /// The case goes on to cut edges, which `seed` chooses, and to collect again, so that objects move.
    pub fn cuts(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// It is a program, in which an object's weak edges are a weak chunk in its last field, and
    /// the entries of a WeakMap are ephemerons.
    pub fn program(self) -> Self {
        Self { is_program: true, ..self }
    }

    /// Imports the contents of a `.heapsnapshot` file.
    pub fn read(self, bytes: &[u8]) -> Result<Case, SnapshotError> {
        let graph = Graph::read(bytes)?;
        let dice = self.seed.map(Xoshiro256PlusPlus::seed_from_u64);
        let case = if self.is_program {
            program(&graph, dice).map(Case::from)
        } else {
            heap(&graph, dice).map(Case::from)
        };
        case.ok_or(SnapshotError::TooLarge)
    }
}

impl Case {
    /// Imports the contents of a V8 `.heapsnapshot`. An object becomes a chunk of its strong edges. A
    /// string, a number or an object with no such edge becomes a raw chunk of its size. The first object
    /// is the root. [`Import`] has more to choose from.
    pub fn from_v8_snapshot(bytes: &[u8]) -> Result<Self, SnapshotError> {
        Import::default().read(bytes)
    }
}

fn heap(graph: &Graph, dice: Option<Xoshiro256PlusPlus>) -> Option<HeapCase> {
    let mut settings = Settings::default();
    settings.set(Setting::Slack, dice.as_ref().map(|_| 0));
    let mut builder = Builder::new(settings, vec![Datum::Ref(ObjectId(0))], Policy::Refuse);
    for node in &graph.nodes {
        match node.words {
            Some(words) => builder.object(Kind::Raw, iter::repeat_n(Datum::ZERO, words)),
            None => builder.object(
                Kind::Chunk,
                graph.strong[node.strong.clone()].iter().copied().map(Datum::Ref),
            ),
        };
    }
    let Some(mut dice) = dice else { return builder.finish().ok() };
    // Each collection is checked in full, so a large snapshot can afford fewer.
    let rounds = (crate::limits::CASE_WORK / builder.case().cell_count() - 1).min(CUTS.len());
    for one_in in CUTS.into_iter().take(rounds) {
        builder.step(Step::Collect);
        let live = builder.survivors();
        let edges = live.objects().iter().flat_map(|object| {
            let fields = live
                .fields(object.id)
                .iter()
                .zip(0..)
                .filter(|(value, _)| matches!(value, Value::Ref(_)));
            fields.map(|(_, field)| Step::Set { object: object.id, field, value: Datum::ZERO })
        });
        let cuts: Vec<Step> = edges.filter(|_| dice.random_ratio(1, one_in)).collect();
        cuts.into_iter().for_each(|cut| builder.step(cut));
    }
    builder.step(Step::Collect);
    // The end of a runtime: all is garbage.
    if rounds == CUTS.len() && 6 * builder.case().cell_count() < crate::limits::CASE_WORK {
        builder.step(Step::Root { slot: 0, value: Datum::ZERO });
    }
    builder.finish().ok()
}

/// Each object has a name until the graph is whole.
fn program(graph: &Graph, mut dice: Option<Xoshiro256PlusPlus>) -> Option<Program> {
    let name = |id: ObjectId| Name(id.0);
    let scratch = Name(graph.nodes.len() as u32);
    let nodes = || graph.nodes.iter().zip((0..).map(Name));
    let mut statements: Vec<Statement> = Vec::new();
    for (node, own) in nodes() {
        let (constructor, len) = match node.words {
            Some(words) if node.weak.is_empty() => (Constructor::Raw, words),
            _ => (Constructor::Chunk, node.strong.len() + usize::from(!node.weak.is_empty())),
        };
        statements.push(Statement::New {
            name: own,
            constructor,
            fields: [(Operand::ZERO, len as u32)].into_iter().collect(),
            form: None,
        });
    }
    let mut cuts = Vec::new();
    let mut unneeded = Vec::new();
    for (node, object) in nodes() {
        let mut values: Vec<Operand> = graph.strong[node.strong.clone()]
            .iter()
            .map(|&target| Operand::Name(name(target)))
            .collect();
        for (field, edge) in node.strong.clone().enumerate() {
            let Some(entry) = graph.weak_entries.get(&edge) else { continue };
            let value = std::mem::replace(&mut values[field], Operand::ZERO);
            if let WeakEntry::FromTable { key } = *entry {
                let fields = [Operand::Name(name(key)), value].into_iter().collect();
                statements.push(Statement::New {
                    name: scratch,
                    constructor: Constructor::Ephemeron,
                    fields,
                    form: None,
                });
                statements.push(Statement::Set {
                    object,
                    field: field as u32,
                    value: Operand::Name(scratch),
                });
            }
        }
        if !node.weak.is_empty() {
            let fields: Fields = graph.weak[node.weak.clone()]
                .iter()
                .map(|&target| Operand::Name(name(target)))
                .collect();
            statements.push(Statement::New {
                name: scratch,
                constructor: Constructor::Weak,
                fields,
                form: None,
            });
            values.push(Operand::Name(scratch));
        }
        statements.extend(
            values
                .into_iter()
                .zip(0..)
                .filter(|&(value, _)| value != Operand::ZERO)
                .map(|(value, field)| Statement::Set { object, field, value }),
        );
        match dice.as_mut().filter(|_| !node.strong.is_empty()).and_then(|dice| {
            dice.random_ratio(1, CUTS[1] / 3).then(|| dice.random_range(0..node.strong.len()))
        }) {
            Some(field) => cuts.push((object, field as u32)),
            None => unneeded.push(object),
        }
    }
    let drops = |names: Vec<Name>| {
        let names: Vec<Name> = names.into_iter().filter(|&name| name != Name(0)).collect();
        names.chunks(16).map(|names| Statement::Drop(names.to_vec())).collect::<Vec<_>>()
    };
    unneeded.push(scratch);
    statements.extend(drops(unneeded).into_iter().chain([Statement::Collect]));
    statements.extend(cuts.iter().map(|&(object, field)| Statement::Set {
        object,
        field,
        value: Operand::ZERO,
    }));
    statements.extend(drops(cuts.into_iter().map(|(object, _)| object).collect()));
    Program::repaired(Default::default(), statements)
}
