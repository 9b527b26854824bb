//! A pointer to self is the shortest way to write any pointer, so shrinking makes many that no bug needs.

use gcdiff_naive::{Kind, ObjectId};

use crate::case::heap::{self, Datum, HeapCase, Step};
use crate::case::program::{Constructor, Name, Operand, Program, Statement};
use crate::case::{Case, Form, Policy};

/// The same case with each of them leading to a new object instead.
pub(super) fn redirected(case: &Case) -> Option<Case> {
    match &case.0 {
        Form::Heap(heap) => in_heap(heap).map(Case::from),
        Form::Program(program) => in_program(program).map(Case::from),
        Form::Sequence(_) => None,
    }
}

/// The new object comes first, so each other one gets the next number.
fn in_heap(case: &HeapCase) -> Option<HeapCase> {
    let next = |ObjectId(number)| ObjectId(number + 1);
    let renamed = |datum: Datum| datum.renamed(|id| Some(next(id)));
    let roots = case.roots.iter().copied().map(renamed).collect();
    let mut builder = heap::Builder::new(case.settings, roots, Policy::Repair);
    let other = Datum::Ref(builder.object(Kind::Chunk, []));
    let held_by = |holder, datum| if datum == Datum::Ref(holder) { other } else { renamed(datum) };
    for &step in &case.steps {
        match step {
            Step::New(id) => {
                let fields = case.fields_of(id).iter().map(|&datum| held_by(id, datum));
                builder.object(case.objects[id.index()].kind, fields);
            }
            Step::Set { object, field, value } => builder.step(Step::Set {
                object: next(object),
                field,
                value: held_by(object, value),
            }),
            Step::Root { slot, value } => builder.step(Step::Root { slot, value: renamed(value) }),
            Step::Work(_) | Step::Collect => builder.step(step),
        }
    }
    builder.finish().ok()
}

fn in_program(program: &Program) -> Option<Program> {
    let name = Name(program.name_count as u32);
    let redirect = |statement: &Statement| match *statement {
        Statement::Set { object, field, value } if value == Operand::Name(object) => vec![
            Statement::New {
                name,
                constructor: Constructor::Chunk,
                form: None,
                fields: [Operand::Atom(1)].into_iter().collect(),
            },
            Statement::Set { object, field, value: Operand::Name(name) },
            Statement::Drop(vec![name]),
        ],
        _ => vec![statement.clone()],
    };
    // A stale pointer to self shows at once, and any other only once its target has been overwritten.
    let reuse =
        [Statement::Collect, Statement::Churn { count: 8, len: 1 }].into_iter().cycle().take(4);
    Program::repaired(
        program.settings,
        program.statements.iter().flat_map(redirect).chain(reuse).collect(),
    )
}
