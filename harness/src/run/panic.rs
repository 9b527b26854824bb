//! Turning a subject's panic into a value, without a word on standard error.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use super::CRASH_RECORD;
use crate::text::excerpt;

#[derive(Default)]
pub(super) struct Panic {
    pub(super) message: String,
    pub(super) location: String,
}

thread_local! {
    static IS_CATCHING: Cell<bool> = const { Cell::new(false) };
    static CAUGHT: Cell<Option<Panic>> = const { Cell::new(None) };
}

pub(super) fn catch<R>(run: impl FnOnce() -> R) -> Result<R, Panic> {
    static HOOK: Once = Once::new();
    // A panic that will abort must still be shown.
    if cfg!(panic = "unwind") {
        HOOK.call_once(install_hook);
    }
    let was_catching = IS_CATCHING.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(run));
    IS_CATCHING.set(was_catching);
    outcome.map_err(|_| CAUGHT.take().unwrap_or_default())
}

/// This also comes before the hook of libFuzzer, which would abort.
fn install_hook() {
    let previous = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if let Some(record) = CRASH_RECORD.get() {
            record.record_panic(info, IS_CATCHING.get());
        }
        if !IS_CATCHING.get() {
            return previous(info);
        }

        let message =
            format!("a panic: {}", excerpt(info.payload_as_str().unwrap_or("no message"), 300));
        let location = info.location().map(|at| format!("{}:{}", at.file(), at.line()));
        CAUGHT.set(Some(Panic { message, location: location.unwrap_or_default() }));
    }));
}
