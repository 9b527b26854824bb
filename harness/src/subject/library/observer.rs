//! `gcdiff_observer`, which passes what a library reports on to the observer of its one heap.
#![allow(unsafe_code)]

use std::ffi::c_char;
use std::sync::{PoisonError, RwLock};

use super::declaration::text;
use crate::subject::Observer;

#[repr(C)]
pub(super) struct Callbacks {
    phase: unsafe extern "C" fn(*const c_char),
    marked: extern "C" fn(u64),
    forwarded: extern "C" fn(u64, u64),
}

pub(super) static CALLBACKS: Callbacks = Callbacks { phase, marked, forwarded };

static CURRENT: RwLock<Option<Observer>> = RwLock::new(None);

pub(super) fn report_to(observer: Observer) {
    *CURRENT.write().unwrap_or_else(PoisonError::into_inner) = Some(observer);
}

fn tell(report: impl Fn(&Observer)) {
    if let Some(observer) = &*CURRENT.read().unwrap_or_else(PoisonError::into_inner) {
        report(observer);
    }
}

/// # Safety
/// `name` must be null or a C string.
unsafe extern "C" fn phase(name: *const c_char) {
    // SAFETY: the caller's promise.
    let name = unsafe { text(name) };
    tell(|observer| observer.phase(name.as_deref().unwrap_or("collect")));
}

extern "C" fn marked(reference: u64) {
    tell(|observer| observer.marked(reference));
}

extern "C" fn forwarded(from: u64, to: u64) {
    tell(|observer| observer.forwarded(from, to));
}
