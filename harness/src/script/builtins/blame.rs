//! Which builtin a failed sequence is laid to, and which failures are one bug.

use crate::case::sequence::{Act, Call, Purpose, Sequence, Step};
use crate::check::{Cause, Divergence, Violation};

/// The origin of a failure in a sequence that calls no builtin.
const NO_BUILTIN: &str = "samples";

/// The type whose method or constructor it is, or else the function itself.
fn holder(builtin: &str) -> &str {
    let owner = builtin.split_once('#').map(|(owner, _)| owner);
    owner.or(builtin.strip_suffix(".new")).unwrap_or(builtin)
}

/// The same, but a class also stands for its static functions. A type that hides its contents from the collector does
/// so whichever function has put them there.
pub(super) fn class_of(builtin: &str) -> &str {
    let is_class = |owner: &&str| {
        owner.rsplit(['.', ':']).next().is_some_and(|last| last.starts_with(char::is_uppercase))
    };
    let owner =
        builtin.rsplit_once('.').filter(|(_, member)| member.starts_with(char::is_lowercase));
    owner.map(|(owner, _)| owner).filter(is_class).unwrap_or(holder(builtin))
}

/// The call during which something was made to happen. Or else the last before a pause, as later ones only read what
/// that has damaged.
fn culprit(Sequence { steps, .. }: &Sequence) -> Option<&Call> {
    let disturbed =
        steps.windows(2).rev().find_map(|pair| pair[1].call().filter(|_| pair[0].is_prefix()));
    let last_pause = steps.iter().rposition(Step::is_pause).unwrap_or(0);
    let last_in = |steps: &[Step]| steps.iter().rposition(|step| step.call().is_some());
    disturbed.or_else(|| steps[last_in(&steps[..last_pause]).or(last_in(steps))?].call())
}

fn is_cycle(sequence: &Sequence) -> bool {
    sequence.has(|step| matches!(step, Step::Tie(_)))
}

pub(super) fn origin(sequence: &Sequence) -> &str {
    let builtin = culprit(sequence).map_or(NO_BUILTIN, |call| &call.builtin);
    if is_cycle(sequence) { class_of(builtin) } else { builtin }
}

/// Damaged memory brings a runtime down with all manner of last words, so a signature has the builtin in their place.
pub(super) fn sign(divergence: &mut Divergence, sequence: &Sequence) {
    divergence.origin = Some(origin(sequence).into());
    divergence.message = None;
    divergence.cause = Cause::Plain;
}

/// Names a bug by its type and by what brings it out, so that it has one name in all the methods of that type.
pub(crate) fn group(
    sequence: &Sequence,
    divergence: &Divergence,
    needs_no_collection: bool,
) -> String {
    let holder = holder(origin(sequence));
    let has = |act| sequence.has(|step| *step == Step::Act(act));
    let symptom = match divergence.kind {
        Violation::Leak if is_cycle(sequence) => {
            return format!("a cycle through {holder} never dies");
        }
        Violation::Leak => format!("{holder} leaks"),
        Violation::StackOverflow => format!("the stack overflows in {holder}"),
        _ if needs_no_collection => format!("{holder} crashes with no collection"),
        _ => format!("{holder} uses what has been freed or moved"),
    };
    let hook = sequence
        .steps
        .iter()
        .find_map(|step| if let Step::Hook(_, body) = step { Some(body) } else { None });
    let hook = hook.map(|body| {
        let caller =
            if sequence.purpose == Purpose::Finalizers { "a finalizer" } else { "a callback" };
        let deed = match () {
            _ if body
                .iter()
                .any(|step| step.call().is_some() || matches!(step, Step::Change(_))) =>
            {
                "changes things"
            }
            _ if has(Act::Raise) => "raises",
            _ => "collects",
        };
        format!("{caller} that {deed}")
    });
    // Where a minor collection is enough, a barrier is missing, and that is the fault of one method.
    let pause = [
        (
            sequence.has(|step| matches!(step, Step::Stress(_))),
            "a collection inside the call".into(),
        ),
        (has(Act::Compact), "compaction".into()),
        (is_barrier(sequence), format!("a minor collection after {}", origin(sequence))),
    ];
    let given = hook.or(pause.into_iter().find_map(|(is_there, pause)| is_there.then_some(pause)));
    symptom + &given.map_or(String::new(), |given| format!(", given {given}"))
}

/// Whether a holder had to grow old before a minor collection could damage it.
fn is_barrier(Sequence { steps, .. }: &Sequence) -> bool {
    let Some(minor) = steps.iter().rposition(|step| *step == Step::Act(Act::Minor)) else {
        return false;
    };
    let store = steps[..minor].iter().rposition(|step| step.call().is_some());
    steps[..store.unwrap_or(0)].iter().any(Step::is_pause)
}
