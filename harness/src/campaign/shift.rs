//! How long one worker stays with one engine, where there are more engines than workers.

use std::time::{Duration, Instant};

/// A change starts a new process, so shifts grow with the search: to this share of it, within these bounds.
const SHIFTS_SO_FAR: u32 = 4;
const LENGTH: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(30)];

#[derive(Clone, Copy)]
pub(super) struct Shift(Option<Instant>);

impl Shift {
    pub(super) const ENDLESS: Self = Self(None);

    /// For a search that has gone on this long.
    pub(super) fn after(elapsed: Duration) -> Self {
        Self(Some(Instant::now() + (elapsed / SHIFTS_SO_FAR).clamp(LENGTH[0], LENGTH[1])))
    }

    pub(super) fn is_over(self) -> bool {
        self.0.is_some_and(|end| Instant::now() >= end)
    }
}
