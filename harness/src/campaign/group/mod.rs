//! Which findings are one bug.
//!
//! A failed assertion, a panic or a sanitizer's report names its own cause. A wrong result does not, and
//! one bug shows in many. So each such case is shrunk further, for as long as it fails in any like way,
//! and findings whose cases then have the same ingredients are one group. In doubt they stay apart.

mod ingredients;
mod minor_collections;
mod reduce;
mod self_pointers;

use super::triage::Finding;
use crate::check::{Divergence, Violation};

/// Ways of failing that one bug can take by turns.
fn family(divergence: &Divergence) -> &'static str {
    use Violation::*;
    let number = |text: &str| text.split(',').next()?.parse::<usize>().ok();
    let footprints = number(&divergence.found).zip(number(&divergence.expected));
    match divergence.kind {
        FreePointer if footprints.is_some_and(|(used, live)| used < live) => "live data is damaged",
        FreePointer if footprints.is_some() => "garbage is kept",
        Leak | WeakKept | EphemeronKept | NeverFinalized => "garbage is kept",
        GaveUp => "a call gives up",
        SystemLeak | SystemGrowth => "system memory is kept",
        Room => "room is misjudged",
        FreePointer => "the free pointer is wrong",
        StackOverflow => "the stack overflows",
        Moved | Order => "an object is misplaced",
        Unreproduced => "a failure does not come back",
        _ => "live data is damaged",
    }
}

/// The group of a failure that names its own cause.
pub(super) fn stated_cause(divergence: &Divergence) -> Option<String> {
    let Divergence { collector, kind, origin, message, place, found, .. } = divergence;
    let file = place.rsplit('/').next().unwrap_or_default();
    let function = origin.as_deref().unwrap_or(file);
    let cause = match (kind, message) {
        (Violation::Crash, Some(message)) if is_malloc_damaged(message) => return None,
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
        (Violation::Sanitizer, _) if found.contains("Undefined") => {
            format!("undefined behaviour at {function}")
        }
        (Violation::Hang, _) if found.contains("livelock") => format!("a livelock in {place}"),
        (Violation::Hang, _) if found.contains("deadlock") => {
            format!("a deadlock in {}", place.split(" at ").next().unwrap_or_default())
        }
        _ => return None,
    };
    Some(format!("{collector}: {cause}"))
}

/// glibc says so where it meets the damage, which any stray write may have done.
fn is_malloc_damaged(message: &str) -> bool {
    const STARTS: [&str; 8] = [
        "malloc(): ",
        "malloc_consolidate(): ",
        "realloc(): ",
        "munmap_chunk(): ",
        "free(): invalid",
        "free(): corrupted",
        "corrupted size vs. prev_size",
        "corrupted double-linked list",
    ];
    STARTS.iter().any(|start| message.starts_with(start))
        || message.contains("double free or corruption")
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
            (finding.is_unsteady, !finding.history.is_none(), finding.case.weight())
        })
    });
    groups
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_that_malloc_meets_names_no_cause() {
        let cause = |message: &str| {
            let crash =
                Divergence::of_call("gc", crate::Phase::Read, Violation::Crash, "an abort".into());
            stated_cause(&Divergence { message: Some(message.into()), ..crash })
        };
        assert_eq!(cause("malloc(): corrupted top size"), None);
        assert_eq!(cause("double free or corruption (out)"), None);
        assert!(cause("free(): double free detected in tcache N").is_some());
    }
}
