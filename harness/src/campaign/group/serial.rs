//! A program with threads as that of one thread, which still fails if its bug is no race.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::case::program::{Name, Operand, Program, Statement, Switch};
use crate::trace::snapshot::Interleaving;

/// Each order of so many interrupted statements is tried. Any more follow the choices for those.
const MOST_CHOICES: usize = 6;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Holder {
    Name { thread: u32, index: u32 },
    SharedRoot(u32),
}

/// One run of a statement, from one start of a statement in the log to its thread's next.
#[derive(Clone, Copy)]
struct Span<'a> {
    thread: u32,
    statement: &'a Statement,
    start: usize,
    end: usize,
}

/// The statements that ran, in a row. One that others have interrupted may have taken effect before those or after
/// them, so there are several such programs.
pub(super) fn serialized<'a>(
    program: &'a Program,
    interleaving: &Interleaving,
) -> impl Iterator<Item = Program> + use<'a> {
    let spans = spans(program, interleaving);
    let is_interrupted = |span: &Span| span.end > span.start + 1;
    let choices = spans.iter().filter(|span| is_interrupted(span)).count().min(MOST_CHOICES);
    (0..1u32 << choices).filter_map(move |early| {
        if program.threads().len() == 1 {
            return program.rescheduled([]).filter(|_| early == 0);
        }
        let mut ordered = spans.clone();
        for (span, choice) in
            ordered.iter_mut().filter(|span| is_interrupted(span)).zip((0..choices).cycle())
        {
            if early >> choice & 1 == 1 {
                span.end = span.start + 1;
            }
        }
        ordered.sort_by_key(|span| (span.end, Reverse(span.start)));
        in_a_row(program, &ordered)
    })
}

fn spans<'a>(program: &'a Program, interleaving: &Interleaving) -> Vec<Span<'a>> {
    let numbered: Vec<&Statement> =
        program.statements.iter().filter(|statement| program.is_numbered(statement)).collect();
    let events = interleaving.events.iter().map(|event| &event.switch);
    let starts = events.filter(|event| event.thread == event.to && event.statement > 0);
    let mut running = BTreeMap::<u32, usize>::new();
    let mut spans = Vec::<Span>::new();
    for (start, &Switch { thread, statement, .. }) in starts.enumerate() {
        if let Some(earlier) = running.remove(&thread) {
            spans[earlier].end = start;
        }
        match numbered.get(statement as usize - 1) {
            Some(Statement::Repeat(_)) => {}
            Some(statement) => {
                running.insert(thread, spans.len());
                spans.push(Span { thread, statement, start, end: usize::MAX });
            }
            // A thread's names end with it.
            None if thread > 0 => {
                spans.push(Span { thread, statement: &Statement::Rejoin, start, end: start + 1 })
            }
            None => {}
        }
    }
    spans
}

/// A shared root becomes one more name.
fn in_a_row(program: &Program, spans: &[Span]) -> Option<Program> {
    let mut names = BTreeMap::new();
    let is_setting = |statement: &&Statement| matches!(statement, Statement::With { .. });
    let mut statements: Vec<Statement> =
        program.statements.iter().filter(is_setting).cloned().collect();
    for &Span { thread, statement, .. } in spans {
        statements.extend(renamed(statement, thread, &mut names));
        // With threads, the body of a finalizer is not played.
        statements.extend(statement.opens_block().then_some(Statement::End));
    }
    Program::repaired(program.settings, statements)?.rescheduled([])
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
    use crate::trace::snapshot::Handover;

    #[test]
    fn an_interrupted_statement_comes_after_the_others_or_before_them() {
        let case: Case = "program 2\na = chunk 1\nshare 3 a\nrepeat 2\nstep 1\nend\n\
                          thread 1\na = take 3\nblock\nset a 0 a"
            .parse()
            .unwrap();
        let start = |(thread, statement)| Handover {
            switch: Switch { thread, statement, to: thread, ..Switch::default() },
            is_waiting: false,
        };
        let events = [(0, 1), (0, 2), (0, 4), (1, 5), (1, 6), (0, 4), (1, 7), (1, 8), (0, 8)]
            .map(start)
            .into();
        let interleaving = Interleaving { events, ..Interleaving::default() };
        let texts: Vec<String> = serialized(case.with_threads().unwrap(), &interleaving)
            .map(|serial| Case::from(serial).to_string().replace("\n  ", "; "))
            .collect();
        let start = "program 2\nthread 0; a = chunk 1; b = a";
        assert_eq!(texts[0], format!("{start}; c = b; step 1; set c 0 c; drop c; step 1\n"));
        let last = texts.last().unwrap();
        assert_eq!(*last, format!("{start}; step 1; c = b; step 1; set c 0 c; drop c\n"));
    }
}
