//! The geometry of one heap drawn as a row of cells. Pointers arc above it, and threads below.

use crate::subject::Phase;
use crate::trace::snapshot::{Cell, Content, Frame, Held};

const CELL_WIDTH: i32 = 56;
const CELL_HEIGHT: i32 = 30;
/// The room for a stretch of cells that is left out.
const BREAK_WIDTH: i32 = 26;
const MARGIN: i32 = 8;
const CELL_CHARS: usize = 8;

/// Whose memory a row shows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Subject,
    Oracle,
}

pub(super) struct Row {
    pub(super) caption: String,
    pub(super) width: i32,
    pub(super) height: i32,
    /// The top of the cells.
    pub(super) top: i32,
    pub(super) boxes: Vec<CellBox>,
    pub(super) owners: Vec<Owner>,
    /// Where cells are left out.
    pub(super) breaks: Vec<i32>,
    pub(super) arrows: Vec<Arrow>,
}

pub(super) struct CellBox {
    pub(super) x: i32,
    pub(super) address: String,
    pub(super) text: String,
    pub(super) tooltip: String,
    pub(super) class: &'static str,
    pub(super) is_wrong: bool,
}

pub(super) struct Owner {
    pub(super) x: i32,
    pub(super) width: i32,
    pub(super) name: String,
}

pub(super) struct Arrow {
    pub(super) path: String,
    pub(super) head: String,
    pub(super) class: &'static str,
    pub(super) is_wrong: bool,
}

impl Row {
    pub(super) const CELL_WIDTH: i32 = CELL_WIDTH;
    pub(super) const CELL_HEIGHT: i32 = CELL_HEIGHT;

    pub(super) fn new(frame: &Frame, side: Side, name: &str) -> Self {
        let held = |cell: &Cell| if side == Side::Subject { cell.found } else { cell.expected };
        let is_wrong = |cell: &Cell| cell.is_wrong && side == Side::Subject;
        let (places, breaks) = places(&frame.cells);
        let centre = |index| {
            frame
                .cells
                .binary_search_by_key(&index, |cell| cell.index)
                .ok()
                .map(|position| places[position] + CELL_WIDTH / 2)
        };
        // The pointers of garbage are noise, unless one is what went wrong.
        let drawn = frame
            .cells
            .iter()
            .filter(|cell| cell.is_wrong || !cell.is_garbage && !cell.owner.is_empty());
        let edges: Vec<(&Cell, Content, i32, i32)> = drawn
            .filter_map(|cell| {
                held(cell).and_then(|held| {
                    Some((cell, held.content, centre(cell.index)?, centre(held.content.target()?)?))
                })
            })
            .collect();
        let top = MARGIN + rise(places.last().copied().unwrap_or(0)) * 3 / 4;
        let below = top + CELL_HEIGHT + 30;
        let has_threads = frame.phase == Phase::Mark
            || edges.iter().any(|edge| matches!(edge.1, Content::Link(_)));
        let arrows = edges.into_iter().map(|(cell, content, from, to)| match content {
            Content::Link(_) => arrow(from, to, below, 1, "link", is_wrong(cell)),
            _ if matches!(frame.phase, Phase::Unthread | Phase::Sweep)
                && frame.pair_of(content.target().unwrap_or(0)).is_none() =>
            {
                arrow(from, to, top, -1, "future", is_wrong(cell))
            }
            _ => arrow(from, to, top, -1, "pointer", is_wrong(cell)),
        });
        let free = frame
            .pointers
            .filter(|_| side == Side::Subject)
            .map_or(frame.expected_free, |pointers| pointers.free);
        Self {
            caption: format!(
                "{name}, free pointer {free}{}",
                if free == frame.expected_free { "" } else { " \u{2717}" }
            ),
            width: places.last().map_or(0, |last| last + CELL_WIDTH) + MARGIN,
            height: below + if has_threads { top } else { MARGIN },
            top,
            boxes: frame
                .cells
                .iter()
                .zip(&places)
                .map(|(cell, &x)| cell_box(frame, cell, held(cell), x, is_wrong(cell)))
                .collect(),
            owners: owners(&frame.cells, &places),
            arrows: arrows.collect(),
            breaks,
        }
    }
}

/// The left edge of each cell, and the middle of each break.
fn places(cells: &[Cell]) -> (Vec<i32>, Vec<i32>) {
    let mut places = Vec::new();
    let mut breaks = Vec::new();
    let mut x = MARGIN;
    for (position, cell) in cells.iter().enumerate() {
        if position > 0 && cells[position - 1].index + 1 != cell.index {
            breaks.push(x + BREAK_WIDTH / 2);
            x += BREAK_WIDTH;
        }
        places.push(x);
        x += CELL_WIDTH;
    }
    (places, breaks)
}

pub(super) fn shortened(text: &str, chars: usize) -> String {
    let count = text.chars().count();
    if count <= chars {
        text.into()
    } else {
        text.chars().take(chars - 1).chain(['\u{2026}']).collect()
    }
}

fn cell_box(frame: &Frame, cell: &Cell, held: Option<Held>, x: i32, is_wrong: bool) -> CellBox {
    let full = held.map_or(String::new(), |held| frame.spell(held));
    let (text, mark) = full.strip_suffix(" *").map_or((full.as_str(), ""), |text| (text, "*"));
    let text = text
        .replace("-> ", "\u{2192}")
        .replace("chunk ", "C")
        .replace("raw ", "R")
        .replace("link ", "\u{21aa}");
    let class = match held.map(|held| held.content) {
        _ if cell.is_garbage || cell.owner.is_empty() => "garbage",
        Some(Content::Header { .. }) => "header",
        _ => "slot",
    };
    let address = frame.address(cell.index);
    CellBox {
        x,
        text: shortened(&text, CELL_CHARS - mark.len()) + mark,
        tooltip: format!("cell {address}: {full}"),
        address,
        class,
        is_wrong,
    }
}

fn owners(cells: &[Cell], places: &[i32]) -> Vec<Owner> {
    let placed: Vec<(&Cell, &i32)> = cells.iter().zip(places).collect();
    let runs =
        placed.chunk_by(|a, b| a.0.owner == b.0.owner).filter(|run| !run[0].0.owner.is_empty());
    runs.map(|run| {
        let (cell, &x) = run[0];
        let name =
            if cell.is_garbage { format!("{} \u{2020}", cell.owner) } else { cell.owner.clone() };
        Owner {
            x,
            width: run[run.len() - 1].1 + CELL_WIDTH - x,
            name: shortened(&name, CELL_CHARS * run.len()),
        }
    })
    .collect()
}

/// Longer arcs rise higher, so that they cross rather than overlap.
fn rise(distance: i32) -> i32 {
    (18 + distance.abs() / 8).min(80)
}

/// An arc from one cell to another, along the line `y`, bulging down for a `direction` of 1.
fn arrow(from: i32, to: i32, y: i32, direction: i32, class: &'static str, is_wrong: bool) -> Arrow {
    let from = from + 9;
    let to = to - 9;
    let bulge = y + direction * rise(to - from);
    let neck = y + direction * 7;
    let head = format!("{to},{y} {},{neck} {},{neck}", to - 4, to + 4);
    Arrow {
        path: format!("M{from},{y} C{from},{bulge} {to},{bulge} {to},{neck}"),
        head,
        class,
        is_wrong,
    }
}
