//! Which findings are one bug.
//!
//! A failed assertion, a panic or a sanitizer's report names its own cause. A wrong result does not, and
//! one bug shows in many. So each such case is shrunk further, for as long as it fails in any like way,
//! and findings whose cases then have the same ingredients are one group.

mod ingredients;
mod minor_collections;
mod races;
mod reduce;
mod self_pointers;
mod serial;

use ingredients::Ingredients;
pub(super) use races::{Need, fails_under_any_schedule, join_unclear};

use super::Finding;
use crate::case::Case;
use crate::check::{Cause, Divergence, Violation};
use crate::subject::Phase;

named_enum! {
    /// Ways of failing that one bug can take by turns.
    enum Family {
        Damage = "live data is damaged",
        KeptGarbage = "garbage is kept",
        GivingUp = "a call gives up",
        KeptSystemMemory = "system memory is kept",
        Room = "room is misjudged",
        FreePointer = "the free pointer is wrong",
        StackOverflow = "the stack overflows",
        Misplacing = "an object is misplaced",
        Unreproduced = "a failure does not come back",
        NoHeap = "a heap cannot be made",
        NoReturn = "a call does not return",
        /// Only a race is said to do so.
        Miscounting = "the memory in use is miscounted",
    }
}

impl Family {
    fn of(divergence: &Divergence) -> Self {
        use Violation::*;
        match (divergence.kind, divergence.cause) {
            (FreePointer, Cause::UsesTooLittle) => Self::Damage,
            (FreePointer, Cause::UsesTooMuch) => Self::KeptGarbage,
            (Leak | WeakKept | EphemeronKept | NeverFinalized, _) => Self::KeptGarbage,
            (GaveUp, _) => Self::GivingUp,
            (SystemLeak | SystemGrowth, _) => Self::KeptSystemMemory,
            (Room, _) => Self::Room,
            (FreePointer, _) => Self::FreePointer,
            (StackOverflow, _) => Self::StackOverflow,
            (Moved | Order, _) => Self::Misplacing,
            (Unreproduced, _) => Self::Unreproduced,
            _ if divergence.phase <= Phase::Create => Self::NoHeap,
            (Hang | OutOfMemory, _) => Self::NoReturn,
            _ => Self::Damage,
        }
    }
}

/// A hash of what a case is made of, so that cases of different makes can be told apart before they are shrunk.
pub(super) fn mix_of(case: &Case) -> u32 {
    Ingredients::of(case).fingerprint() as u32
}

pub(super) fn shared_ingredients(case: &Case, other: &Case) -> usize {
    Ingredients::of(case).shared_with(&Ingredients::of(other))
}

/// The group of a failure that names its own cause.
pub(super) fn stated_cause(divergence: &Divergence) -> Option<String> {
    let Divergence { collector, kind, origin, message, place, cause, .. } = divergence;
    let file = place.rsplit('/').next().unwrap_or_default();
    let function = origin.as_deref().unwrap_or(file);
    let cause = match (kind, message) {
        _ if *cause == Cause::DamagedMalloc => return None,
        (Violation::Panic | Violation::Crash, Some(message))
            if *function != *file && file.contains(':') =>
        {
            format!("{message} in {function} at {}", file.rsplit(' ').next().unwrap_or_default())
        }
        (Violation::Panic | Violation::Crash, Some(message)) if function.is_empty() => {
            message.clone()
        }
        (Violation::Panic | Violation::Crash, Some(message)) => format!("{message} in {function}"),
        (Violation::Panic, None) => format!("a panic in {function}"),
        (Violation::StackOverflow, _) if origin.is_some() => {
            format!("a stack overflow in {function}")
        }
        (Violation::Leak, _) if !divergence.backtrace.is_empty() => {
            format!("a leak of what {function} allocates")
        }
        _ if *cause == Cause::Undefined => {
            format!("undefined behaviour at {function}")
        }
        _ if *cause == Cause::Livelock => format!("a livelock in {place}"),
        _ if matches!(cause, Cause::Deadlock | Cause::Asleep) && !place.is_empty() => {
            format!("a deadlock in {}", place.split(" at ").next().unwrap_or_default())
        }
        _ => return None,
    };
    Some(format!("{collector}: {cause}"))
}

/// The findings of each group, the smallest first, in the order of the groups' first findings.
pub(crate) fn groups(findings: &[Finding]) -> Vec<Vec<&Finding>> {
    let mut groups: Vec<Vec<&Finding>> = Vec::new();
    for finding in findings {
        match groups.iter_mut().find(|group| group[0].group == finding.group) {
            Some(group) => group.push(finding),
            None => groups.push(vec![finding]),
        }
    }
    groups.iter_mut().for_each(|group| {
        group.sort_by_key(|finding| {
            (finding.rate.is_some(), !finding.history.is_none(), finding.case.weight())
        })
    });
    groups
}
