//! Watching a run, to take snapshots of it.

use super::cell_capture::Sheet;
use super::graph_capture::capture;
use super::snapshot::{Detail, Snapshot};
use crate::check::expectation::Expectation;
use crate::limits;
use crate::run::{Scene, Seen, Watcher};
use crate::subject::Phase;

pub(crate) struct Tracer<'a> {
    detail: Detail,
    emit: &'a mut dyn FnMut(Snapshot),
    graphs: usize,
}

impl<'a> Tracer<'a> {
    pub(crate) fn new(detail: Detail, emit: &'a mut dyn FnMut(Snapshot)) -> Self {
        Self { detail, emit, graphs: 0 }
    }
}

impl Watcher for Tracer<'_> {
    fn wants_steps(&self) -> bool {
        self.detail == Detail::CellsAndSteps
    }

    fn restart(&mut self) {
        self.graphs = 0;
        (self.emit)(Snapshot::Restart);
    }

    fn phase(&mut self, expected: &Expectation, phase: Phase, base: u64, seen: Option<Seen>) {
        let flawed = seen.as_ref().and_then(|seen| seen.flaw?.cell);
        let sheet = Sheet::new(expected, phase, base, seen.as_ref());
        (self.emit)(Snapshot::Cells(sheet.frame(seen.as_ref(), flawed, self.detail)));
    }

    fn graph(&mut self, scene: &Scene) {
        self.graphs += 1;
        if self.graphs <= limits::TRACED_GRAPHS || scene.flaw.is_some() {
            (self.emit)(Snapshot::Graph(capture(scene)));
        }
    }
}
