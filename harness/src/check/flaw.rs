//! What a check reports, before it is put in the case's own words.

use std::borrow::Cow;
use std::collections::VecDeque;

use gcdiff_naive::{Heap, Kind, ObjectId, Value};

use super::{Cause, Divergence, Violation};
use crate::case::heap::{Datum, HeapCase, Step};
use crate::subject::{Due, Moment, Phase};

/// A path longer than twice this loses its middle.
const PATH_ENDS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Site {
    Root(usize),
    Object(ObjectId),
    Field(ObjectId, usize),
    /// Something that is no part of an object.
    Other(&'static str),
}

pub(crate) struct Flaw {
    pub(crate) phase: Phase,
    /// What the subject calls the part of a collection.
    pub(crate) own_phase: Option<String>,
    pub(crate) kind: Violation,
    pub(crate) site: Site,
    /// The cell, where memory can be seen. Guards below the heap are negative.
    pub(crate) cell: Option<isize>,
    pub(crate) expected: String,
    pub(crate) found: String,
    /// What a reproducer checks.
    pub(crate) due: Due,
    pub(crate) cause: Cause,
}

pub(crate) type Checked<T = ()> = Result<T, Box<Flaw>>;

#[cold]
pub(crate) fn flaw<T>(
    phase: Phase,
    kind: Violation,
    site: Site,
    expected: impl Into<String>,
    found: impl Into<String>,
) -> Checked<T> {
    Err(Box::new(Flaw {
        phase,
        own_phase: None,
        kind,
        site,
        cell: None,
        expected: expected.into(),
        found: found.into(),
        due: Due::OtherChoice,
        cause: Cause::Plain,
    }))
}

pub(crate) trait WithDue {
    fn due(self, due: Due) -> Self;
}

impl<T> WithDue for Checked<T> {
    fn due(self, due: Due) -> Self {
        self.map_err(|flaw| Box::new(Flaw { due, ..*flaw }))
    }
}

pub(crate) fn atom(value: i64, holder: Kind) -> String {
    if holder == Kind::Raw { format!("the word {value:#x}") } else { format!("the atom {value}") }
}

/// What a case calls its objects and roots.
pub(crate) trait Labels {
    fn object(&self, id: ObjectId) -> Cow<'_, str>;
    fn root(&self, slot: usize) -> Cow<'_, str>;
    /// What to call a picture that is taken at this point.
    fn title(&self, moment: Moment, collection: usize) -> String;

    /// The statement at this point, if the case has statements.
    fn statement(&self, _moment: Moment) -> Option<String> {
        None
    }

    /// Whether the case itself has this word, which is then no address of a run.
    fn mentions(&self, word: i64) -> bool;
}

impl Labels for HeapCase {
    fn mentions(&self, word: i64) -> bool {
        let is_stored =
            |step: &Step| matches!(*step, Step::Set { value, .. } if value == Datum::Atom(word));
        self.fields.contains(&Datum::Atom(word)) || self.steps.iter().any(is_stored)
    }

    fn object(&self, id: ObjectId) -> Cow<'_, str> {
        self.name(id)
    }

    fn root(&self, slot: usize) -> Cow<'_, str> {
        format!("root {slot}").into()
    }

    fn title(&self, _: Moment, collection: usize) -> String {
        match self.collections() {
            last if collection > last => "At the end".into(),
            _ => format!("At collection {collection}"),
        }
    }
}

impl Site {
    pub(crate) fn describe(self, labels: &dyn Labels) -> String {
        match self {
            Self::Root(slot) => labels.root(slot).into_owned(),
            Self::Object(id) => labels.object(id).into_owned(),
            Self::Field(id, field) => format!("{}[{field}]", labels.object(id)),
            Self::Other(what) => what.into(),
        }
    }
}

impl Flaw {
    pub(crate) fn explain(self, collector: &str, labels: &dyn Labels, oracle: &Heap) -> Divergence {
        let Self { phase, own_phase, kind, site, cell, expected, found, cause, .. } = self;
        let place =
            site.describe(labels) + &cell.map(|cell| format!(", cell {cell}")).unwrap_or_default();
        let path = path_to(site, oracle).map(|hops| {
            let mut hops: Vec<String> = hops.into_iter().map(|hop| hop.describe(labels)).collect();
            if hops.len() > 2 * PATH_ENDS + 1 {
                let middle = PATH_ENDS..hops.len() - PATH_ENDS;
                hops.splice(middle.clone(), [format!("({} more)", middle.len())]);
            }
            hops.join(" -> ")
        });
        Divergence {
            own_phase,
            place,
            expected,
            path,
            cause,
            ..Divergence::of_call(collector, phase, kind, found)
        }
    }
}

/// A shortest chain of slots from a root to `site`, and then `site`.
pub(crate) fn path_to(site: Site, heap: &Heap) -> Option<Vec<Site>> {
    let goal = match site {
        Site::Root(_) => return Some(vec![site]),
        Site::Object(id) | Site::Field(id, _) => heap.position(id)?,
        Site::Other(_) => return None,
    };
    let mut reached_from: Vec<Option<Site>> = vec![None; heap.objects().len()];
    let mut slots: VecDeque<(Site, Value)> =
        heap.roots().iter().enumerate().map(|(slot, &value)| (Site::Root(slot), value)).collect();
    while reached_from[goal].is_none() {
        let (slot, Value::Ref(id)) = slots.pop_front()? else { continue };
        if let Some(from @ None) = heap.position(id).map(|position| &mut reached_from[position]) {
            *from = Some(slot);
            slots.extend(
                heap.fields(id)
                    .iter()
                    .enumerate()
                    .map(|(field, &value)| (Site::Field(id, field), value)),
            );
        }
    }
    let back = |hop: &Site| match *hop {
        Site::Object(id) | Site::Field(id, _) => reached_from[heap.position(id)?],
        _ => None,
    };
    let mut hops: Vec<Site> = std::iter::successors(Some(site), back).collect();
    hops.reverse();
    Some(hops)
}
