//! What ABI 3 and 4 add to the rooted table, and the `gcdiff_host` that a library meets.

#![allow(unsafe_code)]

use std::ffi::{c_char, c_int, c_void};
use std::ops::RangeInclusive;
use std::ptr;
use std::sync::RwLock;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use super::adapter::Adapter;
use super::by_root::ByRoot;
use super::declaration::{MOST_NAMES, RawHeap, is_null, text};
use crate::subject::{Inside, host, system_memory};
use crate::text::as_word;

const MAY_ALLOCATE: u32 = 1;
const MAY_COLLECT: u32 = 2;
const MAY_RAISE: u32 = 4;
const MAY_REVIVE: u32 = 8;

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(super) struct InsideTable {
    meet: Option<unsafe extern "C" fn(*const Host)>,
    /// The address of the list.
    forms: usize,
    pub(super) alloc_form: Option<unsafe extern "C" fn(RawHeap, usize, usize, usize) -> c_int>,
    pub(super) on_death: Option<unsafe extern "C" fn(RawHeap, usize, u64, usize)>,
    finalizers_may: u32,
    settings: usize,
    pub(super) attach: Option<unsafe extern "C" fn(RawHeap, usize) -> RawHeap>,
    pub(super) detach: Option<unsafe extern "C" fn(RawHeap)>,
    pub(super) safepoint: Option<unsafe extern "C" fn(RawHeap)>,
    pub(super) blocking:
        Option<unsafe extern "C" fn(RawHeap, unsafe extern "C" fn(*mut c_void), *mut c_void)>,
    /// ABI 3 ends before this.
    pub(super) address: Option<unsafe extern "C" fn(RawHeap, usize, usize) -> usize>,
    pub(super) adopt: Option<unsafe extern "C" fn(RawHeap, usize, usize, usize)>,
}

/// `gcdiff_form` or `gcdiff_setting`.
#[repr(C)]
struct NamedRange<T> {
    name: *const c_char,
    least: T,
    most: T,
}

#[repr(C)]
struct Host {
    reallocate: unsafe extern "C" fn(*mut c_void, usize) -> *mut c_void,
    gave_up: extern "C" fn(),
    finalizing: extern "C" fn(u64) -> c_int,
    wants_collection: extern "C" fn() -> c_int,
    setting: extern "C" fn(usize) -> i64,
    stack_base: extern "C" fn() -> *mut c_void,
}

static HOST: Host = Host {
    reallocate: system_memory::reallocate,
    gave_up,
    finalizing,
    wants_collection,
    setting,
    stack_base,
};

/// The process's one heap, while it is alive.
pub(super) static HEAP: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
/// A collector's own threads may ask too.
static SETTINGS: RwLock<Vec<i64>> = RwLock::new(Vec::new());

impl InsideTable {
    /// # Safety
    /// `start` must point to as much of this table as that version has.
    pub(super) unsafe fn read(start: *const Self, abi: u32) -> Self {
        let bytes = match abi {
            ..=2 => 0,
            3 => std::mem::offset_of!(Self, address),
            _ => size_of::<Self>(),
        };
        let mut table = Self::default();
        // SAFETY: the caller's promise, and any bits will do for each field.
        unsafe { (&raw mut table).cast::<u8>().copy_from_nonoverlapping(start.cast(), bytes) };
        table
    }

    /// # Safety
    /// The lists must be as the header says.
    pub(super) unsafe fn describe(&self) -> Result<Inside, String> {
        // SAFETY: the caller's promise.
        let (forms, settings) = unsafe {
            (named_ranges(self.forms, "forms")?, named_ranges(self.settings, "settings")?)
        };
        let bodies = self.on_death.is_some();
        if !forms.is_empty() && self.alloc_form.is_none() {
            return Err(is_null("alloc_form"));
        }
        if (bodies || !settings.is_empty()) && self.meet.is_none() {
            return Err(is_null("meet"));
        }
        if self.attach.is_some() && self.detach.is_none() {
            return Err(is_null("detach"));
        }
        if self.address.is_some() != self.adopt.is_some() {
            return Err(is_null(if self.adopt.is_none() { "adopt" } else { "address" }));
        }
        let may = |what| bodies && self.finalizers_may & what != 0;
        Ok(Inside {
            forms,
            settings,
            bodies,
            may_allocate: may(MAY_ALLOCATE),
            may_collect: may(MAY_COLLECT),
            may_raise: may(MAY_RAISE),
            may_revive: may(MAY_REVIVE),
            asks_to_collect: self.meet.is_some(),
            is_hosted: self.meet.is_some(),
            has_threads: self.attach.is_some(),
            cannot_block: self.safepoint.is_some() && self.blocking.is_none(),
            scans_stack: self.address.is_some(),
            ..Inside::default()
        })
    }

    /// # Safety
    /// The table must be a library's own.
    pub(super) unsafe fn introduce_host(&self) {
        if let Some(meet) = self.meet {
            // SAFETY: the caller's promise, and the host lasts as long as the process.
            unsafe { meet(&HOST) };
        }
    }
}

/// For the heap that is about to be made.
pub(super) fn publish_settings(count: usize) {
    if count > 0
        && let Ok(mut settings) = SETTINGS.write()
    {
        *settings = (0..count).map(host::setting).collect();
    }
}

/// # Safety
/// `address` must be 0, or that of a list whose last entry has a null name.
unsafe fn named_ranges<T: Copy>(
    address: usize,
    what: &str,
) -> Result<Vec<(String, RangeInclusive<T>)>, String> {
    let list = ptr::with_exposed_provenance::<NamedRange<T>>(address);
    let entry = |index| {
        // SAFETY: the caller's promise, and nothing is read after the null.
        let (entry, name) = unsafe { (&*list.add(index), text((*list.add(index)).name)?) };
        Some((as_word(&name), entry.least..=entry.most))
    };
    let ranges: Vec<_> =
        (0..=MOST_NAMES).take_while(|_| !list.is_null()).map_while(entry).collect();
    if ranges.len() > MOST_NAMES {
        return Err(format!(
            "it has more than {MOST_NAMES} {what}; does the last have a NULL name?"
        ));
    }
    Ok(ranges)
}

extern "C" fn gave_up() {
    host::gave_up();
}

extern "C" fn wants_collection() -> c_int {
    host::wants_collection().into()
}

extern "C" fn setting(index: usize) -> i64 {
    SETTINGS.read().ok().and_then(|settings| settings.get(index).copied()).unwrap_or(0)
}

/// The body goes through a second adapter on the same heap, as the first is in the middle of a call.
extern "C" fn finalizing(id: u64) -> c_int {
    let heap = HEAP.load(Relaxed);
    (!heap.is_null() && host::finalizing(id, &mut *Adapter::<ByRoot>::borrowing(heap))).into()
}

extern "C" fn stack_base() -> *mut c_void {
    host::stack_base()
}
