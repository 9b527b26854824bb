//! How a subject tells the harness that it freed an object.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use gcdiff_naive::ObjectId;

/// The drop counts of the cases now running. They are global because a collector may drop on any
/// thread, and found by number because a faulty one may drop a token twice, or in a later case.
static LEDGERS: Mutex<Vec<(LedgerId, Vec<u8>)>> = Mutex::new(Vec::new());

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct LedgerId(u64);

fn ledgers() -> MutexGuard<'static, Vec<(LedgerId, Vec<u8>)>> {
    LEDGERS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lives in an object, and reports the object as freed when it is dropped.
#[derive(Debug)]
pub struct Token {
    entry: Option<(LedgerId, ObjectId)>,
}

impl Token {
    pub(crate) const UNTRACKED: Self = Self { entry: None };
}

impl Drop for Token {
    fn drop(&mut self) {
        let Some((ledger, object)) = self.entry else { return };
        let mut ledgers = ledgers();
        let counts = ledgers.iter_mut().find(|(id, _)| *id == ledger);
        if let Some(count) = counts.and_then(|(_, counts)| counts.get_mut(object.index())) {
            *count = count.saturating_add(1);
        }
    }
}

/// How often each object of one case has been dropped.
pub(crate) struct Ledger(LedgerId);

impl Ledger {
    pub(crate) fn new(objects: usize) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let id = LedgerId(NEXT.fetch_add(1, Ordering::Relaxed));
        ledgers().push((id, vec![0; objects]));
        Self(id)
    }

    pub(crate) fn token(&self, object: ObjectId) -> Token {
        Token { entry: Some((self.0, object)) }
    }

    /// Calls `look` with the drop count of each object. It must drop no token.
    pub(crate) fn inspect<R>(&self, look: impl FnOnce(&[u8]) -> R) -> R {
        let ledgers = ledgers();
        look(ledgers.iter().find(|(id, _)| *id == self.0).map_or(&[], |(_, counts)| counts))
    }
}

impl Drop for Ledger {
    fn drop(&mut self) {
        ledgers().retain(|(id, _)| *id != self.0);
    }
}
