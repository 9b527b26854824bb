//! Finding the abilities that a Rust subject declares, and has no method for.
//!
//! Rust does not tell whether a provided method was replaced. So each one that the abilities call for
//! is called once on a small heap, and the provided ones say that they were reached.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};

use gcdiff_naive::Kind;
use serde::{Deserialize, Serialize};

use super::host::Session;
use super::{
    Abilities, Build, Collector, Factory, Feature, Observer, Root, Shape, Slot, Stored, Subject,
    Token,
};

const ROOTS: usize = 16;
const ROOM_IN_OBJECTS: usize = 1024;

thread_local! {
    static IS_ON_TRIAL: Cell<bool> = const { Cell::new(false) };
    static MISSING: Cell<Option<&'static str>> = const { Cell::new(None) };
}

/// For a provided method that does nothing.
pub(super) fn note_missing(method: &'static str) {
    MISSING.set(MISSING.get().or(Some(method)));
}

/// For a provided method that has nothing to give. It returns only in a trial.
#[track_caller]
pub(super) fn missing(method: &'static str) {
    assert!(
        IS_ON_TRIAL.get(),
        "the collector's abilities call for `{method}`, which it does not implement"
    );
    note_missing(method);
}

/// A feature that is declared, and why it cannot be tested.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Unbacked {
    pub(crate) feature: Feature,
    pub(crate) warning: String,
}

impl Subject {
    /// The same subject without the abilities that nothing backs. It names those, once.
    pub(crate) fn backed(&self) -> &Self {
        let narrowed = self.backed.get_or_init(|| {
            let unbacked = crate::property::on_fresh_thread(|| self.unbacked());
            unbacked.iter().for_each(|Unbacked { warning, .. }| eprintln!("warning: {warning}"));
            (!unbacked.is_empty()).then(|| {
                let mut narrowed = Self::new(self.abilities.clone(), self.build);
                unbacked.iter().for_each(|one| one.feature.withdraw_from(&mut narrowed.abilities));
                _ = narrowed.backed.set(None);
                narrowed
            })
        });
        narrowed.as_ref().unwrap_or(self)
    }

    /// This runs the subject's code.
    pub(crate) fn unbacked(&self) -> Vec<Unbacked> {
        let Build::Opaque(factory @ Factory { rust_type: Some(_), .. }) = self.build else {
            return Vec::new();
        };
        let subject @ Abilities { name, interface, .. } = &self.abilities;
        let declared = Feature::ALL.iter().copied().filter(|feature| feature.is_in(subject));
        let (open, closed): (Vec<_>, Vec<_>) =
            declared.partition(|feature| feature.is_open_to(*interface));
        let mut causes: Vec<_> = closed
            .into_iter()
            .map(|feature| (feature, "a `Pointer` cannot have that".to_owned()))
            .collect();
        if subject.contradiction().is_none()
            && open.iter().any(|feature| !matches!(feature, Feature::Raw | Feature::Pairs))
        {
            IS_ON_TRIAL.set(true);
            // A panic of the subject's own will come again in a case, as a finding.
            _ = panic::catch_unwind(AssertUnwindSafe(|| {
                try_methods(factory, subject, &open, &mut causes)
            }));
            IS_ON_TRIAL.set(false);
        }
        let unbacked = |(feature, cause): (Feature, String)| Unbacked {
            feature,
            warning: format!(
                "{name} declares {}, but {cause}, so it is not tested",
                feature.declaration()
            ),
        };
        if subject.inside.is_hosted && !crate::Poison::is_installed() {
            let hosted = [Feature::Recovery, Feature::Levels]
                .into_iter()
                .filter(|feature| feature.is_in(subject));
            causes.extend(hosted.map(|feature| {
                (feature, "`gcdiff::Poison` is not the global allocator".to_owned())
            }));
        }
        causes.into_iter().map(unbacked).collect()
    }
}

fn try_methods(
    factory: Factory,
    subject: &Abilities,
    features: &[Feature],
    causes: &mut Vec<(Feature, String)>,
) {
    let capacity =
        (factory.footprint)(Shape::strong(Kind::Chunk, 2)).saturating_mul(ROOM_IN_OBJECTS);
    let heartbeat = super::Heartbeat::default();
    let _host = Session::begin(subject, &[], &heartbeat);
    let Some(mut heap) = factory.create(capacity, ROOTS).map(std::mem::ManuallyDrop::new) else {
        return;
    };
    // An observer comes before any other call, and it is the last of the features.
    for &feature in features.iter().rev() {
        MISSING.set(None);
        try_feature(&mut **heap, subject, feature);
        causes.extend(
            MISSING.take().map(|method| (feature, format!("it does not implement `{method}`"))),
        );
    }
    (0..ROOTS).for_each(|root| heap.store(Slot::Root(Root(root)), Stored::Atom(0)));
    (0..=subject.collections).for_each(|_| heap.collect());
    drop(std::mem::ManuallyDrop::into_inner(heap));
}

fn try_feature(heap: &mut dyn Collector, subject: &Abilities, feature: Feature) {
    let [object, other] = [Root(0), Root(1)];
    if feature == Feature::Observer {
        return heap.observe(Observer::default());
    }
    if heap.allocate(object, Kind::Chunk, 1, Token::UNTRACKED).is_err() {
        return;
    }
    match feature {
        Feature::Minor => heap.minor(),
        Feature::Steps => heap.step(1),
        Feature::Copies => heap.copy_fields(object, 0, object, 0, 1),
        Feature::Pins => {
            heap.pin(object);
            heap.unpin(object);
        }
        Feature::Actions => heap.act(0, None),
        Feature::Weak => _ = heap.allocate_weak(other, 1, Token::UNTRACKED),
        Feature::Ephemerons => {
            let made = heap.allocate_ephemeron(other, Token::UNTRACKED);
            _ = made.map(|()| heap.set_ephemeron(other, object, Stored::Atom(0)));
        }
        Feature::Forms => {
            _ = heap.allocate_form(other, 0, *subject.inside.forms[0].1.start(), Token::UNTRACKED)
        }
        Feature::Bodies => heap.on_death(object, 0, Root(ROOTS - 1)),
        Feature::Finalizers if !subject.inside.lacks_queue => {
            heap.add_finalizer(object, 0);
            heap.next_finalized(other);
        }
        Feature::Threads => _ = heap.attacher(),
        Feature::Stack => {
            if let Some(word) = heap.address(object, None) {
                heap.adopt(other, word, None)
            }
        }
        Feature::FreePointer => _ = heap.used(),
        _ => {}
    }
}
