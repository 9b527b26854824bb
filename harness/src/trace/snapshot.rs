//! What traces and drawings are made from: a built-in collector's cells after one phase, or the
//! oracle's object graph.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::case::program::Switch;
use crate::subject::{Moment, Phase, Reported};

/// How much of each frame is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Detail {
    /// About [`crate::limits::DRAWN_CELLS`] cells: the wrong ones, what they point to, and the ends.
    Excerpt,
    Cells,
    CellsAndSteps,
    /// No frames, but a log of the calls to the subject.
    Calls,
}

/// What a cell holds. Addresses are cell numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Content {
    Atom(i64),
    Pointer(isize),
    Header { size: usize, raw: bool },
    Link(usize),
    Bits(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Held {
    pub(crate) content: Content,
    pub(crate) is_marked: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Cell {
    /// Guards below the heap are negative.
    pub(crate) index: isize,
    /// The root or object that it is part of, or nothing.
    pub(crate) owner: String,
    pub(crate) is_garbage: bool,
    /// `None` where any bits will do.
    pub(crate) expected: Option<Held>,
    /// `None` where the subject's memory was not seen.
    pub(crate) found: Option<Held>,
    pub(crate) is_wrong: bool,
}

/// Memory after one phase, cell by cell, beside what the oracle has there.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Frame {
    /// From 1.
    pub(crate) collection: usize,
    /// Whether this is the extra collection that must change nothing.
    pub(crate) is_repeat: bool,
    pub(crate) phase: Phase,
    pub(crate) roots: usize,
    pub(crate) max_size: usize,
    pub(crate) first_pair: usize,
    pub(crate) pairs: usize,
    pub(crate) expected_free: usize,
    /// `None` where the subject's memory was not seen.
    pub(crate) pointers: Option<Reported>,
    /// Ascending: the roots, the chunks up to the higher free pointer, and the pairs.
    pub(crate) cells: Vec<Cell>,
    /// Each rule that fired, and its cell.
    pub(crate) steps: Vec<(String, usize)>,
}

impl Content {
    /// The cell that a pointer or a link names.
    pub(crate) fn target(self) -> Option<isize> {
        match self {
            Self::Pointer(cell) => Some(cell),
            Self::Link(cell) => Some(cell as isize),
            _ => None,
        }
    }
}

/// What a traced run shows of itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Snapshot {
    /// A later frame of the same collection and phase replaces an earlier one.
    Cells(Frame),
    Graph(Graph),
    /// The case is run from its start, perhaps again in another way.
    Restart,
    Interleaving(Interleaving),
}

/// How the threads of a program took turns.
#[derive(Default, Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Interleaving {
    /// Of the thread and the site at each point.
    pub(crate) hash: u64,
    /// With these switches, the program runs the same way again.
    pub(crate) departures: Vec<Switch>,
    /// The first changes of thread. The start of a statement is one from a thread to itself.
    pub(crate) events: Vec<Handover>,
    pub(crate) has_more_events: bool,
    /// The end of what the subject printed.
    pub(crate) output: String,
    /// In a traced run, where the first departures were.
    pub(crate) stops: Vec<Stop>,
    /// In a traced run, the function that each of the collector's threads started in.
    pub(crate) thread_names: BTreeMap<u32, String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Handover {
    pub(crate) switch: Switch,
    /// Whether the thread could not have gone on.
    pub(crate) is_waiting: bool,
}

/// Where a switch has stopped a thread inside the subject.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Stop {
    pub(crate) switch: Switch,
    /// From the innermost out.
    pub(crate) frames: Vec<String>,
    /// That of the innermost of the subject's own frames.
    pub(crate) function: String,
    /// The text of its line, if the file is there.
    pub(crate) source: Option<String>,
}

/// The oracle's object graph at one moment, or an excerpt of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Graph {
    pub(crate) title: String,
    pub(crate) moment: Moment,
    /// The roots, then objects in allocation order.
    pub(crate) nodes: Vec<Node>,
    pub(crate) omitted_objects: usize,
    pub(crate) damage: Option<Damage>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Node {
    pub(crate) name: String,
    pub(crate) shape: String,
    pub(crate) standing: Standing,
    pub(crate) fields: Vec<Field>,
    pub(crate) omitted_fields: usize,
    /// Whether the damage is to the object as a whole.
    pub(crate) is_damaged: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Standing {
    Roots,
    Reachable,
    /// No chain of strong links leads to it.
    Garbage,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Field {
    pub(crate) label: String,
    pub(crate) text: String,
    /// The node that it leads to, if that is drawn.
    pub(crate) target: Option<usize>,
    pub(crate) is_weak: bool,
    pub(crate) is_on_path: bool,
    pub(crate) is_damaged: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Damage {
    pub(crate) place: String,
    pub(crate) found: String,
}

/// The snapshots of one run.
#[cfg(feature = "cli")]
#[derive(Clone, Debug, Default)]
pub(crate) struct Snapshots {
    pub(crate) frames: Vec<Frame>,
    pub(crate) graphs: Vec<Graph>,
    pub(crate) interleaving: Option<Interleaving>,
}

#[cfg(feature = "cli")]
impl Snapshots {
    pub(crate) fn add(&mut self, snapshot: Snapshot, detail: Detail) {
        match snapshot {
            Snapshot::Restart => {
                self.frames.clear();
                self.graphs.clear();
            }
            Snapshot::Interleaving(interleaving) => self.interleaving = Some(interleaving),
            Snapshot::Graph(graph) => {
                self.graphs.pop_if(|last| last.title == graph.title && last.moment == graph.moment);
                self.graphs.push(graph);
            }
            Snapshot::Cells(frame) => {
                self.frames.pop_if(|last| {
                    (last.collection, last.phase) == (frame.collection, frame.phase)
                });
                // A page draws only the last collections, and a program may have millions.
                let oldest = frame.collection.saturating_sub(crate::limits::DRAWN_COLLECTIONS);
                if detail == Detail::Excerpt {
                    self.frames.retain(|old| old.collection >= oldest);
                }
                self.frames.push(frame);
            }
        }
    }
}
