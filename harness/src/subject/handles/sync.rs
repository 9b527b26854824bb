//! The adapter for pointers that work like `Arc`.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use gcdiff_naive::Kind;

use super::{Field, Handles, Pointer};
use crate::subject::{
    Abilities, Attacher, Collector, Feature, Full, Interface, Loaded, Root, Slot, Stored, Token,
};

type SharedRoots<H> = Arc<[Mutex<Field<H>>; Root::SHARED_FIELDS]>;

/// As [`Handles`], for a [`Pointer`] that threads can share. It declares [`Abilities::threads`], and leaves out
/// finalizers, which [`Handles`] keeps on one thread.
pub struct SyncHandles<H> {
    own: Handles<H>,
    shared: SharedRoots<H>,
}

impl<H> SyncHandles<H> {
    fn shared(&self, index: usize) -> MutexGuard<'_, Field<H>> {
        self.shared[index].lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<H: Pointer + Send + Sync> Collector for SyncHandles<H> {
    fn abilities() -> Abilities {
        let mut abilities = H::abilities().threads();
        for feature in [Feature::Bodies, Feature::Finalizers] {
            feature.withdraw_from(&mut abilities);
        }
        abilities
    }

    fn interface() -> Interface {
        Interface::Pointer
    }

    fn new(capacity: usize, roots: usize) -> Self {
        Self { own: Handles::new(capacity, roots), shared: Arc::default() }
    }

    fn attacher(&mut self) -> Option<Attacher> {
        let shared = self.shared.clone();
        Some(Box::new(move |roots| {
            Box::new(Self { own: Handles::new(0, roots), shared: shared.clone() })
        }))
    }

    fn load(&mut self, from: Slot, into: Root) -> Loaded {
        let Slot::Field(Root::SHARED, index) = from else { return self.own.load(from, into) };
        let field = self.shared(index).clone();
        self.own.loaded(field, into)
    }

    /// The old value is dropped once its root is no longer locked.
    fn store(&mut self, to: Slot, value: Stored) {
        let Slot::Field(Root::SHARED, index) = to else { return self.own.store(to, value) };
        let new = self.own.field(value);
        let old = std::mem::replace(&mut *self.shared(index), new);
        drop(old);
    }

    fn allocate(&mut self, into: Root, kind: Kind, len: usize, token: Token) -> Result<(), Full> {
        self.own.allocate(into, kind, len, token)
    }

    fn allocate_form(
        &mut self,
        into: Root,
        form: usize,
        len: usize,
        token: Token,
    ) -> Result<(), Full> {
        self.own.allocate_form(into, form, len, token)
    }

    fn allocate_weak(&mut self, into: Root, len: usize, token: Token) -> Result<(), Full> {
        self.own.allocate_weak(into, len, token)
    }

    fn allocate_ephemeron(&mut self, into: Root, token: Token) -> Result<(), Full> {
        self.own.allocate_ephemeron(into, token)
    }

    fn set_ephemeron(&mut self, ephemeron: Root, key: Root, value: Stored) {
        self.own.set_ephemeron(ephemeron, key, value);
    }

    fn collect(&mut self) {
        self.own.collect();
    }
}
