//! What findings call a program's objects.

use std::borrow::Cow;

use gcdiff_naive::{Heap, ObjectId};

use crate::case::program::{Name, Operand, Program, Statement};
use crate::check::flaw::Labels;
use crate::subject::Moment;

/// An object is called by the name that it got when it was made. Where several statements make
/// objects for that name, the number of its own follows, as in `a@3`. In a loop the turn follows,
/// as in `a#2`.
pub(crate) struct Origins<'a> {
    program: &'a Program,
    /// Ascending: each object that the oracle holds, the index of the statement that made it, and
    /// how many that statement had made by then.
    births: Vec<(ObjectId, u32, u32)>,
    made: Vec<u32>,
}

impl<'a> Origins<'a> {
    pub(crate) fn new(program: &'a Program) -> Self {
        Self { program, births: Vec::with_capacity(32), made: vec![0; program.statements.len()] }
    }

    #[inline]
    pub(crate) fn note(&mut self, id: ObjectId, statement: u32) {
        // An allocation that is refused is tried again, and one in a churn may have no number.
        if let Some((_, earlier, _)) = self.births.pop_if(|(last, ..)| *last == id) {
            self.made[earlier as usize] -= 1;
        }
        self.made[statement as usize] += 1;
        self.births.push((id, statement, self.made[statement as usize]));
    }

    /// Forgets the objects that `heap` has, once they are many.
    pub(crate) fn keep_up_with(&mut self, heap: &Heap) {
        if self.births.len() > 2 * heap.objects().len() + 1 {
            self.births.retain(|&(id, ..)| heap.contains(id));
        }
    }
}

impl Labels for Origins<'_> {
    fn object(&self, id: ObjectId) -> Cow<'_, str> {
        let Ok(at) = self.births.binary_search_by_key(&id, |&(id, ..)| id) else {
            return "an object that died earlier".into();
        };
        let index = self.births[at].1 as usize;
        let statements = &self.program.statements;
        let named = |statement: &Statement| {
            if let Statement::New { name, .. } = *statement { Some(name) } else { None }
        };
        let name = match named(&statements[index]) {
            Some(name)
                if statements.iter().filter(|&other| named(other) == Some(name)).count() == 1 =>
            {
                self.program.name(name)
            }
            Some(name) => {
                format!("{}@{}", self.program.name(name), self.program.number(index)).into()
            }
            None => format!("churn@{}", self.program.number(index)).into(),
        };
        if self.program.is_in_loop(index) {
            format!("{name}#{}", self.births[at].2).into()
        } else {
            name
        }
    }

    fn mentions(&self, word: i64) -> bool {
        let is_it = |value| [Operand::Atom(word), Operand::Word(word as u64)].contains(&value);
        self.program.statements.iter().flat_map(Statement::values).any(is_it)
    }

    fn root(&self, slot: usize) -> Cow<'_, str> {
        let name = if slot < self.program.name_count { Name(slot as u32) } else { Name::SELF };
        format!("root {}", self.program.name(name)).into()
    }

    fn statement(&self, moment: Moment) -> Option<String> {
        self.program
            .statements
            .get(moment.statement as usize)
            .map(|_| format!("statement {}", self.program.describe(moment)))
    }

    fn title(&self, moment: Moment, _: usize) -> String {
        match self.program.statements.get(moment.statement as usize) {
            Some(_) => format!("At statement {}", self.program.describe(moment)),
            None => "At the end".into(),
        }
    }
}
