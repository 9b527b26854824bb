//! Memory after each phase, as a table and as JSON.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

use serde_json::{Value, json};

use super::notation::collections;
use crate::subject::Phase;
use crate::trace::snapshot::{Cell, Content, Frame, Graph, Snapshots};

/// One case on one subject.
pub(crate) struct Trace {
    pub(crate) collector: String,
    pub(crate) has_pairs: bool,
    pub(crate) snapshots: Snapshots,
    pub(crate) divergence: Option<crate::Divergence>,
}

impl Trace {
    pub(super) fn collections(&self) -> impl Iterator<Item = &[Frame]> {
        collections(&self.snapshots.frames, self.divergence.is_some())
    }

    /// Graphs stand in where memory was not seen.
    pub(super) fn graphs(&self) -> &[Graph] {
        let shows_in_cells =
            self.divergence.as_ref().is_none_or(|found| found.phase.is_in_collection());
        if self.snapshots.frames.is_empty() || !shows_in_cells {
            &self.snapshots.graphs
        } else {
            &[]
        }
    }

    /// Holds only what was read from the subject's memory.
    pub(crate) fn json(&self) -> Value {
        let snapshots = |frames: &[Frame]| {
            frames.iter().filter_map(|frame| self.snapshot(frame)).collect::<Value>()
        };
        let mut trace = json!({
            "version": 1,
            "collector": self.collector,
            "max_size": self.snapshots.frames.first().map(|frame| frame.max_size),
            "roots": self.snapshots.frames.first().map(|frame| frame.roots),
            "collections": self.collections().map(snapshots).collect::<Value>(),
        });
        if let Some(divergence) = &self.divergence {
            trace["divergence"] = json!(divergence);
        }
        trace
    }

    fn snapshot(&self, frame: &Frame) -> Option<Value> {
        let pointers = frame.pointers?;
        let in_chunks = frame
            .cells
            .iter()
            .filter(|cell| (0..pointers.free.min(frame.first_pair) as isize).contains(&cell.index));
        let mut snapshot = json!({
            "phase": frame.phase,
            "free": pointers.free,
            "cells": in_chunks.map(|cell| cell_json(frame, cell)).collect::<Value>(),
        });
        if let Some(future_free) = pointers.future_free {
            snapshot["future_free"] = future_free.into();
        }
        if let Some(settled) = pointers.settled.filter(|&settled| settled > frame.roots) {
            snapshot["settled"] = settled.into();
        }
        if self.has_pairs {
            let in_pairs: Vec<Value> = frame
                .cells
                .iter()
                .filter(|cell| frame.pair_of(cell.index).is_some())
                .map(|cell| cell_json(frame, cell))
                .collect();
            snapshot["pairs"] = in_pairs.chunks(2).map(Value::from).collect();
            snapshot["free_pair"] = pointers.free_pair.into();
        }
        if !frame.steps.is_empty() {
            snapshot["steps"] = frame
                .steps
                .iter()
                .map(|(rule, cell)| json!({ "rule": rule, "cell": cell }))
                .collect();
        }
        Some(snapshot)
    }
}

fn cell_json(frame: &Frame, cell: &Cell) -> Value {
    let Some(held) = cell.found else { return Value::Null };
    let in_pair = held.content.target().and_then(|target| frame.pair_of(target));
    match (held.content, in_pair) {
        (Content::Atom(atom), _) => json!({ "atom": atom }),
        (Content::Pointer(_), Some((pair, 0))) => json!({ "pair": pair }),
        (Content::Pointer(target), _) => json!({ "pointer": target }),
        // In the first cell of a pair, the mark is the pair's.
        (Content::Header { size, raw }, _) => {
            json!({ "header": size, "raw": raw, "marked": held.is_marked && frame.pair_of(cell.index).is_none() })
        }
        (Content::Link(_), Some((pair, half))) => json!({ "pair_link": [pair, half] }),
        (Content::Link(slot), None) => json!({ "link": slot }),
        (Content::Bits(bits), _) => json!({ "bits": format!("{bits:#x}") }),
    }
}

impl Display for Trace {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        for frames in self.collections() {
            writeln!(f, "{} on {}\n", frames[0].collection_title(), self.collector)?;
            write_table(
                f,
                &frames.iter().filter(|frame| frame.pointers.is_some()).collect::<Vec<_>>(),
            )?;
            for frame in frames {
                frame.steps.iter().try_for_each(|(rule, cell)| {
                    writeln!(f, "  {rule:<24} at {}", frame.address(*cell as isize))
                })?;
            }
            if frames.iter().any(|frame| !frame.steps.is_empty()) {
                writeln!(f)?;
            }
        }
        if !self.graphs().is_empty() {
            writeln!(
                f,
                "The memory of {} was not seen here, so this is the oracle's model of it.\n",
                self.collector
            )?;
        }
        self.graphs().iter().try_for_each(|graph| writeln!(f, "{graph}"))?;
        self.divergence.as_ref().map_or(Ok(()), |divergence| writeln!(f, "{divergence}\n"))
    }
}

fn cell_at(frame: &Frame, index: isize) -> Option<&Cell> {
    frame
        .cells
        .binary_search_by_key(&index, |cell| cell.index)
        .ok()
        .map(|position| &frame.cells[position])
}

/// One row for each cell and one column for each phase, between the owners before and after.
fn write_table(f: &mut Formatter, frames: &[&Frame]) -> fmt::Result {
    let first = frames[0];
    let last = frames[frames.len() - 1];
    let moved = matches!(last.phase, Phase::Compact | Phase::Collect).then_some(last);
    let row = |label: String, owner: String, middle: Vec<String>, new_owner: String| {
        [vec![label, owner], middle, vec![new_owner]].concat()
    };
    let owner = |frame: Option<&Frame>, index| {
        frame
            .and_then(|frame| cell_at(frame, index))
            .map_or(String::new(), |cell| cell.owner.clone())
    };
    let mut rows = vec![row(
        "cell".into(),
        "object".into(),
        frames.iter().map(|frame| frame.phase.to_string()).collect(),
        moved.map_or("", |_| "object").into(),
    )];
    // A pair that is never in use would only lengthen the table.
    let cells = frames.iter().flat_map(|frame| &frame.cells).filter(|cell| {
        cell.is_wrong || !cell.owner.is_empty() || first.pair_of(cell.index).is_none()
    });
    for index in cells.map(|cell| cell.index).collect::<BTreeSet<_>>() {
        let texts = frames.iter().map(|frame| {
            cell_at(frame, index).map_or(String::new(), |cell| cell_text(frame, cell))
        });
        rows.push(row(
            first.address(index),
            owner(Some(first), index),
            texts.collect(),
            owner(moved, index),
        ));
    }
    let free = frames.iter().map(|frame| {
        frame.pointers.map_or(frame.expected_free, |pointers| pointers.free).to_string()
    });
    rows.push(row("free".into(), String::new(), free.collect(), String::new()));
    let widths: Vec<usize> = (0..rows[0].len())
        .map(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0))
        .collect();
    for row in &rows {
        let padded: Vec<String> = row
            .iter()
            .zip(&widths)
            .map(|(text, &width)| format!("{text:<0$}", width.min(60)))
            .collect();
        writeln!(f, "  {}", padded.join("   ").trim_end())?;
    }
    writeln!(f)
}

fn cell_text(frame: &Frame, cell: &Cell) -> String {
    let text = cell.found.or(cell.expected).map_or(String::new(), |held| frame.spell(held));
    match cell.expected {
        _ if !cell.is_wrong => text,
        Some(expected) if cell.found.is_some_and(|found| found != expected) => {
            format!("{text} !! not {}", frame.spell(expected))
        }
        _ => format!("{text} !!"),
    }
}
