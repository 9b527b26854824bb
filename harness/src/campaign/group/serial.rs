//! A program with threads as one without them, which still fails if its bug is no race.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use crate::case::program::{Name, Operand, Program, Statement};
use crate::trace::snapshot::Interleaving;

/// A statement that is in no block, or a whole block, by its indices.
struct Unit {
    thread: u32,
    statements: Range<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Holder {
    Name { thread: u32, index: u32 },
    SharedRoot(u32),
}

/// The statements in the order in which the threads began them. A shared root becomes one more name.
pub(super) fn serialized(program: &Program, interleaving: &Interleaving) -> Option<Program> {
    let units = units(program);
    let numbers = program.numbers();
    let unit_of = |number: u32| {
        units.partition_point(|unit| numbers[unit.statements.end] <= number as usize)
    };
    let starts = interleaving.events.iter().map(|event| &event.switch);
    let begun = starts.filter(|start| start.thread == start.to && start.statement > 0);
    let mut seen = HashSet::new();
    let order = begun.filter_map(|start| {
        let index = unit_of(start.statement);
        (units.get(index)?.thread == start.thread).then_some(index)
    });

    let mut names = BTreeMap::new();
    let is_setting = |statement: &&Statement| matches!(statement, Statement::With { .. });
    let mut statements: Vec<Statement> =
        program.statements.iter().filter(is_setting).cloned().collect();
    for index in order.chain(0..units.len()).filter(|&index| seen.insert(index)) {
        let Unit { thread, statements: ref range } = units[index];
        let is_last = units.get(index + 1).is_none_or(|next| next.thread != thread);
        // A thread's names end with it.
        let end = (is_last && thread > 0).then_some(&Statement::Rejoin);
        let own = program.statements[range.clone()].iter().chain(end);
        statements.extend(own.filter_map(|statement| renamed(statement, thread, &mut names)));
    }
    Program::repaired(program.settings, statements)
}

fn units(program: &Program) -> Vec<Unit> {
    let mut units: Vec<Unit> = Vec::new();
    for (thread, range) in program.threads() {
        let mut depth = 0usize;
        for index in range {
            let statement = &program.statements[index];
            match units.last_mut() {
                Some(block) if depth > 0 => block.statements.end = index + 1,
                _ if program.is_numbered(statement) => {
                    units.push(Unit { thread, statements: index..index + 1 })
                }
                _ => {}
            }
            depth += usize::from(statement.opens_block());
            depth = depth.saturating_sub(usize::from(*statement == Statement::End));
        }
    }
    units
}

fn renamed(
    statement: &Statement,
    thread: u32,
    names: &mut BTreeMap<Holder, Name>,
) -> Option<Statement> {
    if matches!(statement, Statement::Rejoin | Statement::Leave) {
        let own = Holder::Name { thread, index: 0 }..=Holder::Name { thread, index: u32::MAX };
        let own: Vec<Name> = names.range(own).map(|(_, &name)| name).collect();
        return (!own.is_empty()).then_some(Statement::Drop(own));
    }
    let mut name_of = |holder| {
        let unused = Name(names.len() as u32);
        *names.entry(holder).or_insert(unused)
    };
    let mut statement = statement.clone();
    statement.visit_names(|name, _| *name = name_of(Holder::Name { thread, index: name.0 }));
    Some(match statement {
        Statement::Share { root, value } => {
            Statement::Assign { name: name_of(Holder::SharedRoot(root)), value }
        }
        Statement::Take { name, root } => {
            Statement::Assign { name, value: Operand::Name(name_of(Holder::SharedRoot(root))) }
        }
        Statement::Block => return None,
        other => other,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::Case;
    use crate::case::program::Switch;
    use crate::trace::snapshot::Handover;

    #[test]
    fn the_statements_keep_the_order_in_which_they_began() {
        let case: Case = "program 2\na = chunk 1\nshare 3 a\nrepeat 2\nstep 1\nend\n\
                          thread 1\na = take 3\nblock\nset a 0 a"
            .parse()
            .unwrap();
        let start = |(thread, statement)| Handover {
            switch: Switch { thread, statement, to: thread, ..Switch::default() },
            is_waiting: false,
        };
        let events = [(0, 1), (0, 2), (1, 5), (0, 4), (1, 6), (0, 4), (1, 7)].map(start).into();
        let interleaving = Interleaving { events, ..Interleaving::default() };
        let serial = serialized(case.with_threads().unwrap(), &interleaving).unwrap();
        assert_eq!(
            Case::from(serial).to_string(),
            "program 1\na = chunk 1\nb = a\nc = b\nrepeat 2\n  step 1\nend\nset c 0 c\ndrop c\n"
        );
    }
}
