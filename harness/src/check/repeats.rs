//! Checking what a collector reports while threads run. Nobody knows then which objects are live, but two tracers
//! must not both win the same one.

use std::collections::{BTreeMap, BTreeSet};

use super::Violation;
use crate::subject::Listener;

/// A report that contradicts an earlier one.
pub(crate) struct Repeat<'a> {
    pub(crate) phase: &'a str,
    pub(crate) kind: Violation,
    pub(crate) expected: &'static str,
    pub(crate) found: &'static str,
}

pub(crate) struct Repeats {
    /// Until there is one, nothing tells one collection from the next.
    phase: Option<String>,
    marked: BTreeSet<u64>,
    destinations: BTreeMap<u64, u64>,
    arrivals: BTreeSet<u64>,
    has_judged: bool,
    /// It is called inside the report, whose stack shows the second tracer.
    on_repeat: Box<dyn Fn(Repeat) + Send>,
}

impl Repeats {
    pub(crate) fn new(on_repeat: impl Fn(Repeat) + Send + 'static) -> Self {
        Self {
            phase: None,
            marked: BTreeSet::new(),
            destinations: BTreeMap::new(),
            arrivals: BTreeSet::new(),
            has_judged: false,
            on_repeat: Box::new(on_repeat),
        }
    }

    /// Also for the end of a call that may have collected, as the next collection need not name its phases.
    pub(crate) fn forget(&mut self) {
        self.marked.clear();
        self.destinations.clear();
        self.arrivals.clear();
    }

    pub(crate) fn has_judged(&self) -> bool {
        self.has_judged
    }

    fn judge(&mut self, flaw: Option<(Violation, &'static str, &'static str)>) {
        self.has_judged |= self.phase.is_some();
        if let Some((phase, (kind, expected, found))) = self.phase.as_deref().zip(flaw) {
            (self.on_repeat)(Repeat { phase, kind, expected, found });
        }
    }
}

impl Listener for Repeats {
    fn phase(&mut self, name: &str) {
        self.phase = Some(crate::text::excerpt(name, 60));
        self.forget();
    }

    fn marked(&mut self, identity: u64) {
        // It may be the new address of one object, and the old one of another.
        let is_repeat = !self.arrivals.contains(&identity) && !self.marked.insert(identity);
        self.judge(is_repeat.then_some((
            Violation::ReportedTwice,
            "it to be marked once",
            "it was marked again",
        )));
    }

    fn forwarded(&mut self, from: u64, to: u64) {
        let flaw = match (self.destinations.insert(from, to), self.arrivals.insert(to)) {
            (Some(earlier), _) if earlier == to => Some((
                Violation::ReportedTwice,
                "it to be forwarded once",
                "it was forwarded again",
            )),
            (Some(_), _) => Some((Violation::Forwarding, "one address for it", "a second one")),
            (None, false) => Some((
                Violation::Forwarding,
                "a place of its own",
                "the address that another was given",
            )),
            (None, true) => None,
        };
        self.judge(flaw);
    }
}
