//! Many sorts of pause can show that a store has no barrier. Minor collections are the plainest.

use crate::case::program::{Operand, Program, Statement};
use crate::case::{Case, Form};

/// Most collectors take an object for old once it has lived through so many.
const AGEING: [Statement; 2] = [Statement::Minor, Statement::Minor];

/// The same objects and stores with no settings, and with minor collections as their only pauses: first
/// where the pauses were, and then wherever they make a holder old before a young object goes into it.
pub(super) fn instead_of_pauses(case: &Case) -> impl Iterator<Item = Case> {
    let program = match &case.0 {
        Form::Program(program) => Some(program),
        Form::Heap(_) | Form::Sequence(_) => None,
    };
    program.into_iter().flat_map(|program| {
        [in_place(&program.statements), after_births(&program.statements)]
            .into_iter()
            .filter_map(|statements| {
                Program::repaired(program.settings, [statements, AGEING.into()].concat())
            })
            .map(Case::from)
    })
}

fn in_place(statements: &[Statement]) -> Vec<Statement> {
    let replaced = |statement: &Statement| match statement {
        Statement::With { .. } => Vec::new(),
        _ if is_pause(statement) => AGEING.into(),
        _ => vec![statement.clone()],
    };
    statements.iter().flat_map(replaced).collect()
}

fn after_births(statements: &[Statement]) -> Vec<Statement> {
    let mut rest = statements
        .iter()
        .filter(|statement| !is_pause(statement) && !matches!(statement, Statement::With { .. }))
        .peekable();
    let mut aged = Vec::new();
    while let Some(statement) = rest.next() {
        aged.push(statement.clone());
        if let Statement::New { name, .. } = *statement
            && rest.peek().is_none_or(|next| !next.values().contains(&Operand::Name(name)))
        {
            aged.extend(AGEING);
        }
    }
    aged
}

fn is_pause(statement: &Statement) -> bool {
    matches!(
        statement,
        Statement::Act { .. }
            | Statement::CollectAt(_)
            | Statement::Step(_)
            | Statement::Minor
            | Statement::Collect
    )
}
