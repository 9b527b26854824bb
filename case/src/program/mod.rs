//! Programs: the history of a heap, in which an object is garbage as soon as nothing leads to it.

mod builder;
pub mod bytes;
mod cursor;
mod extent;
mod lifetimes;
pub mod meaning;
mod operand;
pub mod parse;
mod print;
mod problem;
mod rehearsal;
mod role;
mod statement;
mod threads;

use std::borrow::Cow;

pub use builder::{Builder, retain_with_blocks};
pub use cursor::{Cursor, end_of};
pub use extent::Extent;
use gcdiff_naive::Oracle;
use lifetimes::Lifetimes;
pub use meaning::{Interpreter, Order, Pause, Place, Played, Player, StackWord, ThreadStep};
pub use operand::{Constructor, Fields, Name, Operand, Spot};
pub use rehearsal::{Housekeeping, may_revive, object_of};
use rehearsal::{Outcome, Rehearsal};
pub use role::{Access, Role};
pub use statement::{Need, Property, Statement, Version};
pub use threads::{PointKind, Switch};

use super::Names;
use crate::Shape;

#[derive(Clone, Default)]
pub struct Program {
    pub settings: Settings,
    /// Each `repeat` and `on-death` has its `end`.
    pub statements: Vec<Statement>,
    pub name_count: usize,
    /// One for each name, or none at all.
    pub names: Names,
    pub extent: Extent,
    pub outcome: Outcome,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// The capacity is the most that is ever reachable, plus this many fields. Without it, ample.
    pub slack: Option<usize>,
    pub root_order: RootOrder,
}

/// The case's roots are always side by side. A subject that misses its first or its last root shows
/// it only in one of these orders.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum RootOrder {
    #[default]
    CaseFirst,
    CaseLast,
}

/// How far a program has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Moment {
    /// The index of a statement, or after the last one, their count.
    pub statement: u32,
    /// How many statements ran before it, each turn of a loop included.
    pub elapsed: u32,
}

impl std::fmt::Debug for Program {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        std::fmt::Display::fmt(self, f)
    }
}

/// The other fields follow from these.
impl PartialEq for Program {
    fn eq(&self, other: &Self) -> bool {
        (self.settings, &self.statements, &self.names)
            == (other.settings, &other.statements, &other.names)
    }
}

impl Eq for Program {}

impl Program {
    pub fn name(&self, name: Name) -> Cow<'_, str> {
        if name == Name::SELF { "self".into() } else { self.names.spell(name.index()) }
    }

    /// The first version that can say it.
    pub fn version(&self) -> Version {
        self.extent.version
    }

    /// The settings that it chooses.
    pub fn chosen_settings(&self) -> Vec<(&str, i64)> {
        let statements = self.statements.iter().take_while(|_| self.version() >= Version::Two);
        statements
            .filter_map(|statement| match statement {
                Statement::With { setting, value } => Some((setting.as_str(), *value)),
                _ => None,
            })
            .collect()
    }

    /// Whether each statement is in a finalizer's body.
    pub fn in_bodies(statements: &[Statement]) -> Vec<bool> {
        let mut blocks: Vec<bool> = Vec::new();
        let is_in_body = |statement: &Statement| {
            let is_inside = blocks.last() == Some(&true);
            if *statement == Statement::End {
                blocks.pop();
            }
            if statement.opens_block() {
                blocks.push(is_inside || matches!(statement, Statement::OnDeath(_)));
            }
            is_inside
        };
        statements.iter().map(is_in_body).collect()
    }

    /// Its statements, not counting `end`.
    pub fn len(&self) -> usize {
        self.statements.iter().filter(|&statement| *statement != Statement::End).count()
    }

    /// What findings call the statement at `index`: its place from 1, among those that have a number.
    pub fn number(&self, index: usize) -> usize {
        1 + self.statements[..index].iter().filter(|statement| self.is_numbered(statement)).count()
    }

    /// The [`Self::number`] of each statement, and then that of the program's end.
    pub fn numbers(&self) -> Vec<usize> {
        let following = self.statements.iter().scan(1, |next, statement| {
            *next += usize::from(self.is_numbered(statement));
            Some(*next)
        });
        [1].into_iter().chain(following).collect()
    }

    /// With threads, only what some thread runs has a number.
    pub fn is_numbered(&self, statement: &Statement) -> bool {
        match statement {
            Statement::End | Statement::Thread(_) => false,
            Statement::With { .. } => !self.extent.has_threads,
            _ => !statement.is_of_schedule(),
        }
    }

    /// The most that is ever reachable, through links of any strength, when an object takes `size`.
    pub fn peak(&self, size: &dyn Fn(Shape) -> usize) -> usize {
        let mut rehearsal = self.rehearse(usize::MAX, Some(Lifetimes::new(size)), |_, _| {});
        rehearsal.tidy();
        rehearsal.lifetimes.map_or(0, |lifetimes| lifetimes.peak)
    }

    /// The heap after this many statements have run, if no link is cleared and no finalizer runs.
    /// `watch` sees it before each of them, with the statement's index.
    pub fn heap_after(&self, statements: usize, watch: impl FnMut(&Oracle, usize)) -> Oracle {
        self.rehearse(statements, None, watch).oracle
    }

    fn rehearse<'a>(
        &self,
        statements: usize,
        lifetimes: Option<Lifetimes<'a>>,
        mut watch: impl FnMut(&Oracle, usize),
    ) -> Rehearsal<'a> {
        let mut rehearsal = Rehearsal::new(self.name_count, None);
        let mut cursor = Cursor::default();
        rehearsal.lifetimes = lifetimes;
        for index in std::iter::from_fn(|| cursor.advance(&self.statements)).take(statements) {
            watch(&rehearsal.oracle, index);
            // The builder has rehearsed it, and what passed a limit then was refused.
            _ = rehearsal.play(&self.statements[index]);
        }
        rehearsal
    }
}
