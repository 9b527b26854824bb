//! The memory that a worker shares with its parent.
#![allow(unsafe_code)]
#![cfg_attr(not(feature = "cli"), allow(dead_code))]

use std::fs::File;
use std::io;
use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU64, AtomicUsize};

use memmap2::MmapRaw;

use crate::check::Skip;
use crate::check::reports::PhaseNotes;
use crate::coverage::{COUNTERS, Reach};
use crate::limits;
use crate::run::CrashRecord;
use crate::subject::Heartbeat;

/// Room for each frame's offset and the path of its file.
const STACK_BYTES: usize = limits::RECORDED_FRAMES * 256;
pub(super) const CALLS_BYTES: usize = 8192;
const PHASE_NOTES_BYTES: usize = 1024;

/// Bytes of which one process writes, without allocating, what another reads later.
#[repr(C)]
pub(crate) struct SharedBytes<const N: usize> {
    len: AtomicUsize,
    bytes: [AtomicU8; N],
}

impl<const N: usize> SharedBytes<N> {
    pub(super) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    pub(super) fn set(&self, bytes: &[u8]) {
        self.len.store(0, Relaxed);
        self.append(bytes);
    }

    /// What does not fit is lost.
    pub(super) fn append(&self, bytes: &[u8]) {
        let start = self.len.load(Relaxed).min(N);
        self.bytes[start..]
            .iter()
            .zip(bytes)
            .for_each(|(shared, &byte)| shared.store(byte, Relaxed));
        self.len.store(start + bytes.len(), Relaxed);
    }

    pub(crate) fn get(&self) -> Vec<u8> {
        self.bytes.iter().take(self.len.load(Relaxed)).map(|byte| byte.load(Relaxed)).collect()
    }
}

named_enum! {
    /// Why the watchdog ended a worker.
    pub(super) enum Verdict {
        Spinning = "it was still running when its time was up",
        Asleep = "it was asleep when its time was up, as in a deadlock",
        Deadlocked = "all its threads were asleep, with nothing to wake them: a deadlock",
        Runaway = "it kept taking more memory",
        Abandoned = "it waited for a thread that had panicked",
    }
}

/// All fields are atomic integers, so any bytes are a valid page.
#[repr(C)]
pub(crate) struct Page {
    pub(crate) heartbeat: Heartbeat,
    /// The number of the case in progress, or for a fuzz target, of the subject.
    pub(crate) position: AtomicU64,
    /// What each call in this case may take.
    pub(super) allowed_nanos: AtomicU64,
    pub(super) allowed_bytes: AtomicU64,
    pub(super) case_cells: AtomicU64,
    /// One more than the index of the watchdog's verdict, or 0.
    verdict: AtomicUsize,
    cases: AtomicU64,
    skipped: [AtomicU64; Skip::ALL.len()],
    reach: [AtomicU64; COUNTERS],
    /// Not 0 once the parent wants the worker to exit after the case in progress.
    pub(super) is_dismissed: AtomicUsize,
    /// The panics on threads that the subject has started.
    pub(super) stray_panics: AtomicUsize,
    /// The fuzzer's input in progress.
    pub(crate) input: SharedBytes<{ limits::FUZZ_INPUT_BYTES }>,
    /// The end of the log of calls, if one was asked for.
    pub(crate) calls: SharedBytes<CALLS_BYTES>,
    /// Not 0 if the fault that ended the worker was at the end of a thread's stack.
    pub(super) has_overflowed: AtomicUsize,
    /// Where the worker failed: for each frame, a line with an offset and the file that it is in.
    pub(super) stack: SharedBytes<STACK_BYTES>,
    /// What the subject has reported of the collection in progress, as JSON.
    pub(super) phase_notes: SharedBytes<PHASE_NOTES_BYTES>,
}

impl Page {
    /// For a case that has passed or failed.
    pub(crate) fn count_case(&self) {
        self.cases.fetch_add(1, Relaxed);
    }

    pub(super) fn count_skip(&self, skip: Skip) {
        self.skipped[skip as usize].fetch_add(1, Relaxed);
    }

    /// The cases that were skipped since this was last called.
    pub(crate) fn take_skips(&self) -> impl Iterator<Item = (Skip, u64)> {
        let counts = self.skipped.iter().map(|count| count.swap(0, Relaxed));
        Skip::ALL.iter().copied().zip(counts).filter(|&(_, count)| count > 0)
    }

    /// Moves the counts of `reach` to the page.
    pub(super) fn publish(&self, reach: &mut Reach) {
        for (shared, count) in self.reach.iter().zip(&mut reach.0).filter(|(_, count)| **count > 0)
        {
            shared.fetch_add(std::mem::take(count), Relaxed);
        }
    }

    /// The cases ended and the reach published since this was last called.
    pub(crate) fn take_counts(&self) -> (u64, Reach) {
        (
            self.cases.swap(0, Relaxed),
            Reach(self.reach.each_ref().map(|count| count.swap(0, Relaxed))),
        )
    }

    pub(super) fn set_verdict(&self, verdict: Verdict) {
        self.verdict.store(verdict as usize + 1, Relaxed);
    }

    pub(super) fn verdict(&self) -> Option<Verdict> {
        Verdict::ALL.get(self.verdict.load(Relaxed).checked_sub(1)?).copied()
    }
}

impl CrashRecord for Page {
    fn save_notes(&self, phase_notes: &PhaseNotes) {
        self.phase_notes.set(&serde_json::to_vec(phase_notes).unwrap_or_default());
    }

    fn record_panic(&self, _: &std::panic::PanicHookInfo, will_be_caught: bool) {
        self.stray_panics.fetch_add(usize::from(!will_be_caught), Relaxed);
        #[cfg(feature = "cli")]
        super::fatal_signals::record_stack(self, None);
    }
}

pub(super) struct SharedPage(MmapRaw);

impl SharedPage {
    pub(super) const BYTES: usize = size_of::<Page>();

    pub(super) fn map(file: &File) -> io::Result<Self> {
        let mapping = MmapRaw::map_raw(file)?;
        if mapping.len() == Self::BYTES {
            return Ok(Self(mapping));
        }
        Err(io::Error::other("the worker and its parent come from different builds of gcdiff"))
    }
}

impl Deref for SharedPage {
    type Target = Page;

    fn deref(&self) -> &Page {
        // SAFETY: the mapping is aligned to a page and as large as `Page`, which is all atomics, so
        // the other process may write to it at any time. Its file has no name to be truncated by.
        unsafe { &*self.0.as_ptr().cast() }
    }
}
