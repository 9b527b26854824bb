//! The geometry of an object graph, drawn in layers from the roots on the left.

use std::collections::BTreeSet;

use rust_sugiyama::configure::Config;

use super::drawing::{Arrow, Side, shortened};
use crate::trace::snapshot::{Graph, Node, Standing};

const BOX_WIDTH: i32 = 150;
const LINE_HEIGHT: i32 = 18;
const LAYER_GAP: i32 = 56;
const NODE_GAP: i32 = 22;
const MARGIN: i32 = 26;
const LINE_CHARS: usize = 21;
const FOUND_LINES: usize = 5;

pub(super) struct Drawing {
    pub(super) caption: String,
    pub(super) width: i32,
    pub(super) height: i32,
    pub(super) boxes: Vec<NodeBox>,
    pub(super) arrows: Vec<Arrow>,
}

pub(super) struct NodeBox {
    pub(super) x: i32,
    pub(super) y: i32,
    pub(super) class: &'static str,
    pub(super) is_wrong: bool,
    pub(super) tooltip: String,
    pub(super) lines: Vec<Line>,
}

pub(super) struct Line {
    pub(super) text: String,
    pub(super) class: &'static str,
}

impl NodeBox {
    pub(super) const WIDTH: i32 = BOX_WIDTH;
    pub(super) const LINE_HEIGHT: i32 = LINE_HEIGHT;

    pub(super) fn height(&self) -> i32 {
        LINE_HEIGHT * self.lines.len() as i32 + 6
    }

    fn middle_of(&self, line: usize) -> i32 {
        self.y + LINE_HEIGHT * line as i32 + 12
    }
}

/// An edge from a line of one box to another box.
struct Edge {
    from: usize,
    line: usize,
    to: usize,
    class: &'static str,
    is_wrong: bool,
}

impl Drawing {
    /// What the oracle has, and where there is damage, what the subject has, in the same places.
    pub(super) fn of(graph: &Graph) -> Vec<Self> {
        let sides: &[Side] =
            if graph.damage.is_some() { &[Side::Oracle, Side::Subject] } else { &[Side::Oracle] };
        let parts: Vec<(Vec<NodeBox>, Vec<Edge>)> =
            sides.iter().map(|&side| parts(graph, side)).collect();
        let all_edges = parts.iter().flat_map(|(_, edges)| edges);
        let places = lay_out(&parts[parts.len() - 1].0, all_edges);
        let draw = |(&side, (mut boxes, edges)): (&Side, (Vec<NodeBox>, Vec<Edge>))| {
            boxes.iter_mut().zip(&places).for_each(|(node, &place)| (node.x, node.y) = place);
            Self {
                caption: match (side, &graph.damage) {
                    (Side::Subject, _) => "found".into(),
                    (Side::Oracle, Some(_)) => "expected".into(),
                    (Side::Oracle, None) => "the oracle's graph".into(),
                },
                width: boxes.iter().map(|node| node.x + BOX_WIDTH).max().unwrap_or(0) + 2 * MARGIN,
                height: boxes.iter().map(|node| node.y + node.height()).max().unwrap_or(0) + MARGIN,
                arrows: edges
                    .iter()
                    .map(|edge| arrow(&boxes[edge.from], &boxes[edge.to], edge))
                    .collect(),
                boxes,
            }
        };
        sides.iter().zip(parts).map(draw).collect()
    }
}

/// On the subject's side, the damaged place leads to one more box, which says what was found.
fn parts(graph: &Graph, side: Side) -> (Vec<NodeBox>, Vec<Edge>) {
    let mut boxes = Vec::new();
    let mut edges = Vec::new();
    let found = graph.nodes.len();
    let shows_damage = side == Side::Subject;
    for (from, node) in graph.nodes.iter().enumerate() {
        let mut node_box = heading(node);
        node_box.is_wrong = shows_damage && node.is_damaged;
        if node_box.is_wrong {
            edges.push(Edge { from, line: 0, to: found, class: "pointer", is_wrong: true });
        }
        for field in &node.fields {
            let line = node_box.lines.len();
            let is_wrong = shows_damage && field.is_damaged;
            let class = match (field.is_weak, field.is_on_path) {
                (true, true) => "weak path",
                (true, false) => "weak",
                (false, true) => "pointer path",
                (false, false) => "pointer",
            };
            let to = if is_wrong { Some(found) } else { field.target };
            edges.extend(to.map(|to| Edge { from, line, to, class, is_wrong }));
            let value =
                if is_wrong { "\u{2717}".into() } else { field.text.replace("-> ", "\u{2192} ") };
            let class = if is_wrong {
                "wrong"
            } else if field.is_damaged {
                "strong"
            } else {
                ""
            };
            node_box.lines.push(Line {
                text: shortened(&format!("{}: {value}", field.label), LINE_CHARS),
                class,
            });
        }
        if node.omitted_fields > 0 {
            node_box.lines.push(Line {
                text: format!("\u{22ef} {} more", node.omitted_fields),
                class: "faint",
            });
        }
        boxes.push(node_box);
    }
    if let Some(damage) = graph.damage.as_ref().filter(|_| shows_damage) {
        let is_placed = edges.iter().any(|edge| edge.is_wrong);
        let text = if is_placed {
            damage.found.clone()
        } else {
            format!("{}: {}", damage.place, damage.found)
        };
        let lines = wrapped(&text).into_iter().map(|text| Line { text, class: "" }).collect();
        boxes.push(NodeBox { x: 0, y: 0, class: "slot", is_wrong: true, tooltip: text, lines });
    }
    (boxes, edges)
}

fn heading(node: &Node) -> NodeBox {
    let (class, name) = match node.standing {
        Standing::Roots => ("header", node.name.clone()),
        Standing::Reachable => ("slot", node.name.clone()),
        Standing::Garbage => ("garbage", format!("{} \u{2020}", node.name)),
    };
    let mut lines = vec![Line { text: shortened(&name, LINE_CHARS), class: "strong" }];
    let shape = node
        .shape
        .split_once(' ')
        .map(|(_, shape)| shape.trim_end_matches(" fields").trim_end_matches(" field"));
    lines
        .extend(shape.map(|shape| Line { text: shortened(shape, LINE_CHARS + 2), class: "faint" }));
    NodeBox {
        x: 0,
        y: 0,
        class,
        is_wrong: false,
        tooltip: format!("{} {}", node.name, node.shape),
        lines,
    }
}

fn wrapped(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.chars().count() + word.chars().count() < LINE_CHARS => {
                *line += &format!(" {word}")
            }
            _ => lines.push(shortened(word, LINE_CHARS)),
        }
    }
    lines.truncate(FOUND_LINES);
    lines
}

/// The top left corner of each box. The crate chooses the layers and the order within each.
fn lay_out<'a>(boxes: &[NodeBox], edges: impl Iterator<Item = &'a Edge>) -> Vec<(i32, i32)> {
    let vertices: Vec<(u32, (f64, f64))> =
        (0..boxes.len() as u32).map(|node| (node, (1.0, 1.0))).collect();
    let mut arcs = BTreeSet::new();
    for edge in edges.filter(|edge| edge.from != edge.to) {
        if !arcs.contains(&(edge.to as u32, edge.from as u32)) {
            arcs.insert((edge.from as u32, edge.to as u32));
        }
    }
    let mut components = rust_sugiyama::from_vertices_and_edges(
        &vertices,
        &Vec::from_iter(arcs),
        &Config::default(),
    );
    components.sort_by_key(|(nodes, ..)| nodes.iter().map(|&(node, _)| node).min());
    let mut places = vec![(0, 0); boxes.len()];
    let mut bottoms = Vec::<i32>::new();
    for (mut nodes, ..) in components {
        nodes.sort_by(|(_, (across, down)), (_, (other_across, other_down))| {
            down.abs().total_cmp(&other_down.abs()).then(across.total_cmp(other_across))
        });
        let layers = nodes.chunk_by(|(_, (_, down)), (_, (_, other))| down == other);
        for (layer, nodes) in layers.enumerate() {
            bottoms.resize(bottoms.len().max(layer + 1), MARGIN);
            for &(node, _) in nodes {
                places[node] = (MARGIN + layer as i32 * (BOX_WIDTH + LAYER_GAP), bottoms[layer]);
                bottoms[layer] += boxes[node].height() + NODE_GAP;
            }
        }
    }
    places
}

/// An edge to the next layer enters on the left. Any other goes over the boxes, and enters on top.
fn arrow(from: &NodeBox, to: &NodeBox, edge: &Edge) -> Arrow {
    let x = from.x + BOX_WIDTH;
    let y = from.middle_of(edge.line);
    let (path, head) = if to.x - x == LAYER_GAP {
        let end = to.x;
        let level = to.middle_of(0);
        let bend = x + LAYER_GAP / 2;
        let head = format!("{end},{level} {},{} {},{}", end - 7, level - 4, end - 7, level + 4);
        (format!("M{x},{y} C{bend},{y} {bend},{level} {},{level}", end - 7), head)
    } else {
        let lane = x + 8 + 3 * edge.line as i32;
        let end = to.x + BOX_WIDTH - 14;
        let top = to.y;
        let head = format!("{end},{top} {},{} {},{}", end - 4, top - 7, end + 4, top - 7);
        (format!("M{x},{y} H{lane} V{} H{end} V{}", top - 13, top - 7), head)
    };
    Arrow { path, head, class: edge.class, is_wrong: edge.is_wrong }
}
