//! The worker's log of its calls. The latest part lies on the shared page, so a crash loses none.

use std::cell::Cell;
use std::os::unix::net::UnixStream;

use super::protocol::{self, Reply};
use super::shared_memory::{CALLS_BYTES, Page};
use crate::subject::{CallLog, Entry, OwnWork};

/// More than any entry takes.
pub(super) const ENTRY_BYTES: usize = 128;

pub(super) struct SharedLog<'a> {
    page: &'a Page,
    socket: &'a UnixStream,
    origin: Cell<Option<(u32, Option<OwnWork>)>>,
}

impl<'a> SharedLog<'a> {
    pub(super) fn new(page: &'a Page, socket: &'a UnixStream) -> Self {
        page.calls.set(&[]);
        Self { page, socket, origin: Cell::new(None) }
    }
}

impl CallLog for SharedLog<'_> {
    fn add(&self, entry: Entry) {
        let Self { page, mut socket, .. } = *self;
        let origin @ (statement, own_work) =
            (page.heartbeat.moment().statement, page.heartbeat.own_work());
        if self.origin.replace(Some(origin)) != Some(origin) {
            self.add(Entry::At { statement, own_work });
        }
        if page.calls.len() + ENTRY_BYTES > CALLS_BYTES {
            // If the parent has gone, the reply at the end of the case will find that out.
            _ = protocol::send(&mut socket, &Reply::Calls, &page.calls.get());
            page.calls.set(&[]);
        }
        let mut buffer = [0; ENTRY_BYTES];
        page.calls.append(postcard::to_slice(&entry, &mut buffer).expect("an entry is short"));
    }
}
