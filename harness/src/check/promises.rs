//! Checks of what a subject promises about order, room and garbage.

use gcdiff_naive::{Finalizer, Heap, Kind, ObjectId, Oracle, Strength, Value};

use super::flaw::Flaw;
use super::flaw::{Checked, Labels, Site, WithDue, flaw};
use super::islands::Allowance;
use super::{Cause, Violation};
use crate::subject::{Abilities, Due, Phase, Shape};

/// `identities` has one for each of the oracle's objects that a walk met.
pub(crate) fn check_order(
    oracle: &Heap,
    identities: &[Option<u64>],
    labels: &dyn Labels,
    blamed: Phase,
) -> Checked {
    let chunks = || {
        let objects = oracle.objects().iter().zip(identities);
        objects.filter_map(|(object, &identity)| {
            identity.filter(|_| object.kind != Kind::Pair).map(|identity| (object.id, identity))
        })
    };
    match chunks().zip(chunks().skip(1)).find(|((_, lower), (_, higher))| lower >= higher) {
        Some(((earlier, _), (later, _))) => {
            let due = Due::Ascending(earlier.0, later.0);
            let earlier = labels.object(earlier);
            let above = format!("it above {earlier}");
            let below = format!("it below {earlier}");
            flaw(blamed, Violation::Order, Site::Object(later), above, below).due(due)
        }
        None => Ok(()),
    }
}

/// `live` is the footprint of the reachable objects, just after a collection.
pub(crate) fn check_used(abilities: &Abilities, used: usize, live: usize) -> Checked {
    if used == live || used > live && !abilities.leaves_no_garbage() {
        return Ok(());
    }
    let cause = if used < live { Cause::UsesTooLittle } else { Cause::UsesTooMuch };
    flaw(
        Phase::Collect,
        Violation::FreePointer,
        Site::Other("the footprint in use"),
        format!(
            "{live}, the footprint of the reachable objects, as it promises {}",
            abilities.garbage_promise()
        ),
        used.to_string(),
    )
    .due(Due::Used(live, if abilities.leaves_no_garbage() { live } else { usize::MAX }))
    .map_err(|flaw| Box::new(Flaw { cause, ..*flaw }))
}

/// For a nearly precise subject, just after a collection.
pub(crate) fn check_used_within(
    abilities: &Abilities,
    used: usize,
    allowance: &Allowance,
) -> Checked {
    let most = allowance.footprint;
    if used <= most {
        return Ok(());
    }
    let expected = format!(
        "at most {most}, for what is reachable and a few dead objects, as it promises {}",
        abilities.garbage_promise()
    );
    let site = Site::Other("the footprint in use");
    flaw(Phase::Collect, Violation::FreePointer, site, expected, used.to_string())
        .due(Due::Used(0, most))
        .map_err(|flaw| Box::new(Flaw { cause: Cause::UsesTooMuch, ..*flaw }))
}

/// An object that fits was refused, which breaks a promise of exact fits.
pub(crate) fn check_refusal(
    abilities: &Abilities,
    capacity: usize,
    site: Site,
    shape: Shape,
) -> Checked {
    if !(abilities.exact && abilities.free_pointer) {
        return Ok(());
    }
    let promise = abilities.interface.exact_fit_promise();
    let expected =
        format!("{shape}, which fits in the capacity of {capacity}, as it promises {promise}");
    flaw(Phase::Allocate, Violation::Room, site, expected, "a refusal")
}

/// After the last collections of a subject that leaves no garbage, no link leads outside what may
/// live, and every finalizer outside it has run. A walk must have adopted what was cleared.
pub(crate) fn check_nothing_lingers(
    oracle: &Oracle,
    may_live: &[bool],
    allowance: &mut Allowance,
    labels: &dyn Labels,
) -> Checked {
    let is_dead = |id| oracle.position(id).is_none_or(|position| !may_live[position]);
    let mut finalizers = oracle.finalizers().iter();
    if let Some((&id, _)) = finalizers
        .find(|&(&id, &state)| state != Finalizer::Done && is_dead(id) && !allowance.excuses(id))
    {
        let expected = "its finalizer to have run, as it is garbage";
        return flaw(
            Phase::Collect,
            Violation::NeverFinalized,
            Site::Object(id),
            expected,
            "it never ran",
        );
    }
    for holder in oracle.holders().filter(|&holder| !is_dead(holder)) {
        for (field, &value) in oracle.fields(holder).iter().enumerate() {
            if let Value::Ref(target) = value
                && is_dead(target)
                && !allowance.excuses(target)
            {
                let is_weak = oracle.strength(holder) == Strength::Weak;
                let kind = if is_weak { Violation::WeakKept } else { Violation::EphemeronKept };
                let name = labels.object(target);
                let expected = format!("0, as {name} is garbage");
                let found = format!("a pointer to {name}");
                return flaw(Phase::Collect, kind, Site::Field(holder, field), expected, found);
            }
        }
    }
    Ok(())
}

/// A finalizer with this id has run. The oracle must have assessed, unless it is in doubt already.
pub(crate) fn check_finalizer(oracle: &Oracle, id: u64, phase: Phase) -> Checked<ObjectId> {
    let known =
        u32::try_from(id).ok().map(ObjectId).and_then(|id| oracle.finalizers().get_key_value(&id));
    let (kind, site, expected, found) = match known {
        Some((&id, Finalizer::InDoubt)) => return Ok(id),
        Some((&id, Finalizer::Barred)) => (
            Violation::FinalizedEarly,
            Site::Object(id),
            "no finalizer, as it has been reachable all along",
            "its finalizer ran",
        ),
        Some((&id, Finalizer::Done)) => (
            Violation::FinalizedTwice,
            Site::Object(id),
            "its finalizer to run once",
            "it ran again",
        ),
        None => {
            let found = "one that has run before, or that was never given";
            (
                Violation::FinalizedTwice,
                Site::Other("the queue of finalizers"),
                "a finalizer that is due",
                found,
            )
        }
    };
    flaw(phase, kind, site, expected, found)
}
