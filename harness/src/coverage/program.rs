//! The situations of a program.
//!
//! The subject's ages cannot be seen, so an object counts as *old* once a `collect`, a `minor` or a
//! sizeable `churn` has passed over it.

use std::collections::BTreeSet;

use gcdiff_naive::{ObjectId, Oracle, Strength, Value};

use super::Reach;
use crate::case::program::{Spot, StackWord};
#[cfg(feature = "cli")]
use crate::subject::Abilities;
use crate::subject::Phase;
use crate::subject::host::Events;

/// A churn of this many cells fills the smallest nurseries, and one of the next two those of
/// 256 KiB and 32 MiB.
const CHURN_CELLS: [usize; 3] = [1 << 8, 1 << 15, 1 << 22];
const MANY: usize = 1 << 8;
/// Whether a store is the only path takes a trace, which a program gets only this often.
const TRACES: usize = 4;
const WATCHED_STORES: usize = 4;

named_enum! {
    /// Something in a program that some real bug needed.
    pub(crate) enum Situation {
        OnlyPathInChurn = "old-to-young/only-path-in-churn",
        OnlyPathInMinor = "old-to-young/only-path-in-minor",
        OnlyPathTwice = "old-to-young/only-path-through-two-pauses",
        FarField = "old-to-young/field-past-2^8",
        ManyHolders = "old-to-young/2^8-holders",
        CopyIntoOld = "copy/into-old-at-offset",
        Churn15 = "churn/256-KiB",
        Churn22 = "churn/32-MiB",
        Length22 = "length/32-MiB",
        Growth = "history/1-MiB-of-named-objects",
        Collections8 = "history/2^8-collections",
        Minors8 = "history/2^8-minors",
        StoreBetweenSteps = "step/store-between",
        MovedBetweenSteps = "step/reference-moved-between",
        Action = "act/any",
        PinThroughPause = "pin/through-a-collection",
        WeakCleared = "weak/cleared",
        WeakRevives = "weak/read-in-doubt",
        WeakOldHolder = "weak/old-to-young",
        WeakBetweenSteps = "weak/read-between-steps",
        EphemeronCleared = "ephemeron/cleared",
        EphemeronOldHolder = "ephemeron/old-to-young",
        Finalized = "finalizer/ran",
        FinalizerRevives = "finalizer/revived",
        FinalizedOutsideCollect = "finalizer/ran-outside-collect",
        Body = "body/ran",
        BodyInBody = "body/inside-another",
        CollectedInside = "inside/collection-wanted",
        Refused = "system/refused",
        GaveUp = "system/gave-up",
        HiddenThroughPause = "stack/hidden-through-a-collection",
        InRegister = "stack/in-a-register",
        DeepInStack = "stack/under-many-frames",
        FarInside = "stack/address-of-field-past-2^8",
        StrayWord = "stack/stray-word",
        StaleWord = "stack/stale-word",
    }
}

impl Situation {
    /// Whether a program on this subject can reach it.
    #[cfg(feature = "cli")]
    pub(super) fn is_open_to(self, subject: &Abilities) -> bool {
        match self {
            Self::OnlyPathInMinor | Self::Minors8 => subject.minor,
            Self::StoreBetweenSteps | Self::MovedBetweenSteps => subject.incremental,
            Self::Action => !subject.actions.is_empty(),
            Self::PinThroughPause => subject.pins,
            Self::WeakCleared | Self::WeakRevives | Self::WeakOldHolder => subject.weak,
            Self::WeakBetweenSteps => subject.weak && subject.incremental,
            Self::EphemeronCleared | Self::EphemeronOldHolder => subject.ephemerons,
            Self::Finalized | Self::FinalizerRevives => subject.finalizers,
            Self::FinalizedOutsideCollect => {
                subject.finalizers && (subject.minor || subject.incremental)
            }
            Self::Body | Self::BodyInBody => subject.inside.bodies,
            Self::CollectedInside => subject.inside.asks_to_collect,
            Self::Refused | Self::GaveUp => subject.inside.recovers,
            Self::FarField => subject.max_len > MANY,
            Self::FarInside => subject.inside.scans_stack && subject.max_len > MANY,
            Self::InRegister => subject.inside.scans_stack && crate::subject::stack::MOVES_WORDS,
            Self::HiddenThroughPause | Self::DeepInStack | Self::StrayWord | Self::StaleWord => {
                subject.inside.scans_stack
            }
            Self::Length22 => subject.max_len >= CHURN_CELLS[2] && subject.may_have_nursery(),
            Self::Churn22 | Self::Growth => subject.may_have_nursery(),
            _ => true,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PauseKind {
    /// Of this many cells.
    Churn(usize),
    Minor,
    Step,
    Collect,
    Act,
}

/// An old-to-young store, and how many pauses it has been through.
#[derive(Clone, Copy)]
struct Watched {
    holder: ObjectId,
    field: usize,
    target: ObjectId,
    pauses: u32,
}

#[derive(Default)]
pub(crate) struct Survey {
    /// One bit for each situation.
    seen: u64,
    /// The objects below this are old.
    first_young: u32,
    watched: Vec<Watched>,
    traces: usize,
    written_holders: BTreeSet<ObjectId>,
    named_cells: usize,
    collections: usize,
    minors: usize,
    /// What has happened since a step, unless a full collection has ended the cycle.
    since_step: Option<SinceStep>,
}

#[derive(Default)]
struct SinceStep {
    /// One bit for each situation that holds if another step follows.
    pending: u64,
    last_read: Option<(ObjectId, usize)>,
}

impl Survey {
    #[inline]
    fn note(&mut self, situation: Situation, holds: bool) {
        self.seen |= u64::from(holds) << situation as u32;
    }

    fn has(&self, situation: Situation) -> bool {
        self.seen & 1 << situation as u32 != 0
    }

    #[inline]
    pub(crate) fn allocated(&mut self, len: usize) {
        self.named_cells += len + 1;
        self.note(Situation::Length22, len >= CHURN_CELLS[2]);
    }

    #[inline]
    pub(crate) fn store(&mut self, oracle: &Oracle, holder: ObjectId, field: usize, value: Value) {
        if let Some(since) = &mut self.since_step {
            since.pending |=
                u64::from(matches!(value, Value::Ref(_))) << Situation::StoreBetweenSteps as u32;
            since.pending |= u64::from(since.last_read == Some((holder, field)))
                << Situation::MovedBetweenSteps as u32;
        }
        let Value::Ref(target) = value else { return };
        if holder.0 >= self.first_young || target.0 < self.first_young {
            return;
        }
        match oracle.strength(holder) {
            Strength::Strong => {}
            Strength::Weak => return self.note(Situation::WeakOldHolder, true),
            _ => return self.note(Situation::EphemeronOldHolder, true),
        }
        self.note(Situation::FarField, field >= MANY);
        if oracle.objects().len() >= MANY && !self.has(Situation::ManyHolders) {
            self.written_holders.insert(holder);
            self.note(Situation::ManyHolders, self.written_holders.len() >= MANY);
        }
        if self.traces < TRACES && self.watched.len() < WATCHED_STORES {
            self.watched.push(Watched { holder, field, target, pauses: 0 });
        }
    }

    #[inline]
    pub(crate) fn read(&mut self, oracle: &Oracle, holder: ObjectId, field: usize, value: Value) {
        if !matches!(value, Value::Ref(_)) {
            return;
        }
        let is_weak = oracle.strength(holder) == Strength::Weak;
        self.note(Situation::WeakRevives, is_weak && oracle.is_in_doubt(holder, field));
        if let Some(since) = &mut self.since_step {
            since.last_read = Some((holder, field));
            since.pending |= u64::from(is_weak) << Situation::WeakBetweenSteps as u32;
        }
    }

    pub(crate) fn copy(&mut self, holder: ObjectId, field: usize) {
        self.note(Situation::CopyIntoOld, holder.0 < self.first_young && field > 0);
    }

    pub(crate) fn cleared(&mut self, oracle: &Oracle, holder: ObjectId) {
        let is_weak = oracle.strength(holder) == Strength::Weak;
        self.note(if is_weak { Situation::WeakCleared } else { Situation::EphemeronCleared }, true);
    }

    pub(crate) fn finalized(&mut self, revives: bool, phase: Phase) {
        self.note(Situation::Finalized, true);
        self.note(Situation::FinalizerRevives, revives);
        self.note(Situation::FinalizedOutsideCollect, phase != Phase::Collect);
    }

    pub(crate) fn body(&mut self, depth: usize, sees_object: bool, phase: Phase) {
        self.note(Situation::Body, true);
        self.note(Situation::BodyInBody, depth > 1);
        self.finalized(sees_object, phase);
    }

    pub(crate) fn answered(&mut self, events: Events) {
        self.note(Situation::CollectedInside, events.has_collected);
        self.note(Situation::Refused, events.has_refused);
        self.note(Situation::GaveUp, events.gave_up);
    }

    /// For a word that the subject has given.
    pub(crate) fn stack_word(&mut self, field: Option<u32>, word: StackWord) {
        match word {
            StackWord::Hidden(spot) => {
                self.note(Situation::InRegister, spot >= Spot::Register1);
                self.note(Situation::DeepInStack, spot == Spot::Deep);
                self.note(Situation::FarInside, field.is_some_and(|field| field as usize >= MANY));
            }
            StackWord::Stray(_) => self.note(Situation::StrayWord, true),
            StackWord::Stale(_) => {}
        }
    }

    pub(crate) fn stale_word(&mut self) {
        self.note(Situation::StaleWord, true);
    }

    #[inline]
    pub(crate) fn pause_with_words(&mut self, pause: PauseKind, hides_any: bool) {
        self.note(
            Situation::HiddenThroughPause,
            hides_any && matches!(pause, PauseKind::Collect | PauseKind::Minor),
        );
    }

    pub(crate) fn pause(&mut self, oracle: &Oracle, pause: PauseKind, has_pins: bool) {
        match pause {
            PauseKind::Step => {
                self.seen |=
                    self.since_step.replace(SinceStep::default()).map_or(0, |since| since.pending);
                return;
            }
            PauseKind::Act => return self.note(Situation::Action, true),
            PauseKind::Churn(cells) if cells < CHURN_CELLS[0] => return,
            PauseKind::Churn(cells) => {
                self.note(Situation::Churn15, cells >= CHURN_CELLS[1]);
                self.note(Situation::Churn22, cells >= CHURN_CELLS[2]);
                self.look_for_only_path(oracle, Situation::OnlyPathInChurn);
            }
            PauseKind::Minor => {
                self.minors += 1;
                self.look_for_only_path(oracle, Situation::OnlyPathInMinor);
            }
            PauseKind::Collect => {
                (self.collections, self.since_step) = (self.collections + 1, None);
                self.watched.clear();
            }
        }
        self.note(Situation::PinThroughPause, has_pins);
        self.first_young = oracle.next_id().0;
        self.written_holders.clear();
    }

    fn look_for_only_path(&mut self, oracle: &Oracle, situation: Situation) {
        self.watched.retain(|store| {
            let is_intact = oracle.contains(store.holder)
                && oracle.fields(store.holder)[store.field] == Value::Ref(store.target);
            is_intact && !oracle.roots().contains(&Value::Ref(store.target))
        });
        if self.watched.is_empty()
            || self.traces == TRACES
            || self.has(situation) && self.has(Situation::OnlyPathTwice)
        {
            return;
        }
        self.traces += 1;
        let referrers = oracle.referrer_counts(&[]);
        let count = |id| oracle.position(id).map_or(0, |position| referrers[position]);
        self.watched.retain(|store| count(store.holder) > 0 && count(store.target) == 1);
        self.watched.iter_mut().for_each(|store| store.pauses += 1);
        self.note(situation, !self.watched.is_empty());
        self.note(Situation::OnlyPathTwice, self.watched.iter().any(|store| store.pauses > 1));
    }

    /// Adds the program to the counts of its situations.
    pub(crate) fn count(&mut self, reach: &mut Reach) {
        self.note(Situation::Growth, self.named_cells >= 1 << 17);
        self.note(Situation::Collections8, self.collections >= MANY);
        self.note(Situation::Minors8, self.minors >= MANY);
        reach.add(super::FIRST_OF_PROGRAMS, self.seen);
    }
}
