//! How a subject tells the harness of the phases of a collection.

use std::any::Any;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::stack::Disguise;

/// Hears what a collector does in [`Collector::collect`](crate::Collector::collect), so that each
/// phase is checked as it ends, and a finding names the phase that went wrong.
///
/// An object is named by the identity that it had when the phase began. Report any or all of the
/// three things, from any thread. Reports at other times are ignored.
#[derive(Clone, Default)]
pub struct Observer {
    listener: Arc<Mutex<Option<Box<dyn Listener>>>>,
    disguise: Disguise,
}

pub(crate) trait Listener: Any + Send {
    fn phase(&mut self, name: &str);
    fn marked(&mut self, identity: u64);
    fn forwarded(&mut self, from: u64, to: u64);
}

impl Observer {
    /// The phase with this name begins, and the one before it has ended.
    pub fn phase(&self, name: &str) {
        if let Some(listener) = &mut *self.listener() {
            listener.phase(name);
        }
    }

    /// The object was found to be live.
    pub fn marked(&self, identity: u64) {
        if let Some(listener) = &mut *self.listener() {
            listener.marked(self.disguise.put_on(identity));
        }
    }

    /// The object is to have the identity `to` afterwards.
    pub fn forwarded(&self, from: u64, to: u64) {
        if let Some(listener) = &mut *self.listener() {
            listener.forwarded(self.disguise.put_on(from), self.disguise.put_on(to));
        }
    }

    /// Its listener hears identities as loads give them.
    pub(crate) fn with_disguise(disguise: Disguise) -> Self {
        Self { disguise, ..Self::default() }
    }

    pub(crate) fn attach(&self, listener: impl Listener) {
        *self.listener() = Some(Box::new(listener));
    }

    #[cfg(feature = "cli")]
    pub(crate) fn with_listener<L: Listener, R>(
        &self,
        look: impl FnOnce(&mut L) -> R,
    ) -> Option<R> {
        (&mut **self.listener().as_mut()? as &mut dyn Any).downcast_mut().map(look)
    }

    pub(crate) fn detach<L: Listener>(&self) -> Option<Box<L>> {
        (self.listener().take()? as Box<dyn Any>).downcast().ok()
    }

    fn listener(&self) -> MutexGuard<'_, Option<Box<dyn Listener>>> {
        self.listener.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl std::fmt::Debug for Observer {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Observer").finish_non_exhaustive()
    }
}
