//! What can be wrong with a program.

use super::Name;
use crate::Names;
use crate::limits;
use crate::text::{counted, excerpt, grouped};

/// A problem, and the index of the statement that has it.
#[derive(Clone, Copy, Debug)]
pub struct Invalid {
    pub(super) statement: usize,
    pub(super) problem: Problem,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Problem {
    /// What the name holds does not suit the statement.
    Unsuited(Name, Mismatch),
    NeverAssigned(Name),
    NotTwoValues,
    AtomAsKey,
    OnlyInRaw,
    FormOfOther,
    CountsFromOne,
    OutsideBody,
    InBlock,
    ThreadOrder,
    RejoinOfFirst,
    NotWithThreads,
    NoSharedRoot,
    StrayEnd,
    NoEnd,
    BodyHasNoEnd,
    Past(Limit),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mismatch {
    Atom,
    /// It has only this many fields.
    Short(usize),
    ObjectInRaw,
    NotRaw,
    NotRegular,
    NotEphemeron,
    Ephemeron,
    HasFinalizer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Statements,
    Nesting,
    BodyNesting,
    Churn,
    Written,
    Held,
    Work,
}

impl Problem {
    pub(super) fn explain(self, names: &Names) -> String {
        let spell = |name: Name| excerpt(&names.spell(name.index()), 40);
        match self {
            Self::Unsuited(name, mismatch) => format!("`{}` {}", spell(name), mismatch.explain()),
            Self::NeverAssigned(name) => format!("`{}` is never assigned", spell(name)),
            Self::NotTwoValues => "a pair or an ephemeron has exactly two values".into(),
            Self::AtomAsKey => "the key of an ephemeron is an object, not an atom".into(),
            Self::OnlyInRaw => {
                "`&NAME` and a number past 2^63 - 1 can stand only in a raw chunk".into()
            }
            Self::FormOfOther => "only a `chunk` can have a form".into(),
            Self::CountsFromOne => "this counts from 1".into(),
            Self::OutsideBody => {
                "`self` and `raise` can stand only in the body of an `on-death`".into()
            }
            Self::InBlock => "this cannot stand inside a `repeat` or an `on-death`".into(),
            Self::ThreadOrder => {
                format!("threads come once each, in order, from 0 to {}", limits::THREADS - 1)
            }
            Self::RejoinOfFirst => "thread 0 made the heap, so it cannot rejoin or leave".into(),
            Self::NotWithThreads => "this cannot stand in a program with threads".into(),
            Self::NoSharedRoot => format!("the shared roots are 0 to {}", limits::SHARED_ROOTS - 1),
            Self::StrayEnd => "there is no `repeat` to end".into(),
            Self::BodyHasNoEnd => "this `on-death` has no `end`".into(),
            Self::NoEnd => "this `repeat` has no `end`".into(),
            Self::Past(limit) => limit.explain(),
        }
    }
}

impl Mismatch {
    fn explain(self) -> String {
        match self {
            Self::Atom => "holds an atom here, not an object".into(),
            Self::Short(len) => format!("has {}, counted from 0", counted(len, "field")),
            Self::ObjectInRaw => "holds an object, and a raw chunk holds no pointers".into(),
            Self::NotRaw => "is no raw chunk, so it cannot take this word".into(),
            Self::NotRegular => "is not a regular chunk".into(),
            Self::NotEphemeron => "is not an ephemeron".into(),
            Self::Ephemeron => "is an ephemeron, which only `link` can write".into(),
            Self::HasFinalizer => "has been given a finalizer already".into(),
        }
    }
}

impl Limit {
    fn explain(self) -> String {
        let (what, most, unit) = match self {
            Self::Statements => ("runs", limits::STATEMENTS_RUN, "statements"),
            Self::Nesting => ("nests", limits::REPEAT_NESTING, "repeats"),
            Self::BodyNesting => ("nests", limits::BODY_NESTING, "bodies"),
            Self::Churn => ("churns", limits::CHURNED_CELLS, "cells"),
            Self::Written => ("allocates and copies", limits::WRITTEN_CELLS, "cells"),
            Self::Held => ("holds", limits::CASE_CELLS, "cells at once"),
            Self::Work => {
                ("visits", limits::PROGRAM_WORK, "cells in its collections, checks and weak reads")
            }
        };
        format!("the program {what} more than the limit of {} {unit}", grouped(most as u64))
    }
}
