//! The log of a case's calls, from all its threads. It takes no memory, as that would move the subject's addresses.

use std::fs::File;
use std::io::Write;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

use super::protocol::Log;
use crate::limits;
use crate::subject::{CallLog, Entry};
use crate::worker::call_log::ENTRY_BYTES;

pub(super) struct CallFile<'a> {
    file: &'a File,
    log: &'a Log,
    /// That of the latest entry.
    thread: AtomicU32,
    written: AtomicUsize,
}

impl<'a> CallFile<'a> {
    pub(super) fn new(file: &'a File, log: &'a Log) -> Self {
        Self { file, log, thread: u32::MAX.into(), written: 0.into() }
    }
}

impl CallLog for CallFile<'_> {
    fn add(&self, entry: Entry) {
        let thread = self.log.thread.load(Relaxed);
        if self.thread.swap(thread, Relaxed) != thread {
            self.add(Entry::On(thread));
        }
        let mut buffer = [0; ENTRY_BYTES];
        let bytes = postcard::to_slice(&entry, &mut buffer).expect("an entry is short");
        // The parent makes no reproducer of a log that is past the limit.
        if self.written.fetch_add(bytes.len(), Relaxed) <= limits::LOGGED_BYTES {
            _ = (&*self.file).write_all(bytes);
        }
    }
}
