//! Reading a V8 heap snapshot. Only the shape of the graph is read.

use std::collections::HashMap;
use std::ops::Range;

use gcdiff_naive::ObjectId;
use serde::Deserialize;
use serde_json::error::Category;

use super::label::Label;
use crate::limits;
use crate::text::{self, counted};

const WORD_BYTES: u64 = 8;

/// Why a file could not be imported.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SnapshotError {
    /// It ends before its JSON does.
    #[error("the snapshot is truncated")]
    Truncated,
    /// It is something else.
    #[error("not a V8 heap snapshot: {0}")]
    Foreign(String),
    /// Its tables contradict each other.
    #[error("the snapshot is damaged: {0}")]
    Damaged(String),
    /// The case would be past the limit on cells.
    #[error("the snapshot needs more than the limit of {}", counted(limits::CASE_CELLS, "cell"))]
    TooLarge,
}

#[derive(Deserialize)]
struct File {
    snapshot: Header,
    nodes: Vec<u64>,
    edges: Vec<u64>,
    #[serde(default)]
    strings: Vec<Label>,
}

#[derive(Deserialize)]
struct Header {
    meta: Meta,
    node_count: Option<usize>,
    edge_count: Option<usize>,
}

#[derive(Deserialize)]
struct Meta {
    node_fields: Vec<String>,
    edge_fields: Vec<String>,
    /// As `edge_types`, for the fields of a node.
    #[serde(default)]
    node_types: Vec<serde_json::Value>,
    /// For each edge field, the name of its type or the list of its values.
    edge_types: Vec<serde_json::Value>,
}

/// The columns that matter, which differ between versions of V8.
struct Columns {
    self_size: usize,
    edge_count: usize,
    edge_type: usize,
    to_node: usize,
    weak: Option<u64>,
    internal: Option<u64>,
    node_name: Option<usize>,
    node_id: Option<usize>,
    edge_name: Option<usize>,
    /// The column of a node's type, and the name of each type.
    node_type: Option<(usize, Vec<serde_json::Value>)>,
}

impl Columns {
    fn of(meta: &Meta) -> Result<Self, SnapshotError> {
        let lacks = |what: &str| SnapshotError::Foreign(format!("its meta has no `{what}`"));
        let column = |fields: &[String], name: &str| {
            fields.iter().position(|field| field == name).ok_or_else(|| lacks(name))
        };
        let edge_type = column(&meta.edge_fields, "type")?;
        let types = meta.edge_types.get(edge_type).and_then(|types| types.as_array());
        let types = types.ok_or_else(|| lacks("edge_types"))?;
        let number_of =
            |wanted| types.iter().position(|name| name == wanted).map(|index| index as u64);
        Ok(Self {
            self_size: column(&meta.node_fields, "self_size")?,
            edge_count: column(&meta.node_fields, "edge_count")?,
            edge_type,
            node_type: column(&meta.node_fields, "type").ok().and_then(|column| {
                Some((column, meta.node_types.get(column)?.as_array()?.clone()))
            }),
            to_node: column(&meta.edge_fields, "to_node")?,
            weak: number_of("weak"),
            internal: number_of("internal"),
            node_name: column(&meta.node_fields, "name").ok(),
            node_id: column(&meta.node_fields, "id").ok(),
            edge_name: column(&meta.edge_fields, "name_or_index").ok(),
        })
    }
}

/// An object of the snapshot.
pub(super) struct Node {
    /// Its length, if it holds no references.
    pub(super) words: Option<usize>,
    /// Its edges in [`Graph::strong`] and [`Graph::weak`].
    pub(super) strong: Range<usize>,
    pub(super) weak: Range<usize>,
}

/// The first node is the root.
#[derive(Default)]
pub(super) struct Graph {
    pub(super) nodes: Vec<Node>,
    pub(super) strong: Vec<ObjectId>,
    pub(super) weak: Vec<ObjectId>,
    /// What some edges in `strong` really are, by their places there.
    pub(super) weak_entries: HashMap<usize, WeakEntry>,
}

/// V8 writes an entry of a WeakMap as two edges to its value.
#[derive(Clone, Copy)]
pub(super) enum WeakEntry {
    FromKey,
    FromTable { key: ObjectId },
}

impl Graph {
    pub(super) fn read(bytes: &[u8]) -> Result<Self, SnapshotError> {
        let file: File = serde_json::from_str(&text::decode(bytes)).map_err(|error| match error
            .classify()
        {
            Category::Eof if bytes.is_empty() => SnapshotError::Foreign("the file is empty".into()),
            Category::Eof => SnapshotError::Truncated,
            _ => SnapshotError::Foreign(text::excerpt(&error.to_string(), 120)),
        })?;
        let Header { meta, node_count, edge_count } = &file.snapshot;
        let columns = Columns::of(meta)?;
        let node_width = meta.node_fields.len();
        let edge_width = meta.edge_fields.len();
        let nodes = rows(&file.nodes, node_width, *node_count, "nodes")?;
        let mut edges = rows(&file.edges, edge_width, *edge_count, "edges")?;
        let damaged = |what: &str| SnapshotError::Damaged(what.into());
        if nodes.len() == 0 {
            return Err(damaged("it has no nodes"));
        }

        // Sizes come first, so that a snapshot past the limit is refused before it is expanded.
        let mut graph = Self::default();
        let mut cells = 1u64;
        let label = |row: &[u64], column: Option<usize>| {
            column.and_then(|column| file.strings.get(row[column] as usize).copied())
        };
        // For the name of each entry's edges, the place of the one that has come, and its node.
        let mut half_entries: HashMap<u64, (usize, ObjectId)> = HashMap::new();
        for node in nodes {
            let mut is_outside = false;
            let count = usize::try_from(node[columns.edge_count])
                .ok()
                .filter(|&count| count <= edges.len());
            let count = count.ok_or_else(|| damaged("its nodes count more edges than it has"))?;
            let node_type = columns
                .node_type
                .as_ref()
                .and_then(|(column, names)| names.get(node[*column] as usize)?.as_str());
            // Such an object has an edge to its map, but its body is bytes.
            let is_bytes = matches!(node_type, Some("string" | "number" | "bigint"));
            let first_strong = graph.strong.len();
            let first_weak = graph.weak.len();
            for edge in edges.by_ref().take(count) {
                let offset = edge[columns.to_node] as usize;
                if offset >= file.nodes.len() || !offset.is_multiple_of(node_width) {
                    return Err(damaged("an edge leads to no node"));
                }
                if Some(edge[columns.edge_type]) == columns.internal {
                    is_outside |= is_bytes
                        && label(&file.nodes[offset..], columns.node_name)
                            == Some(Label::ExternalString);
                    if let (Some(Label::WeakEntry { table }), Some(name), false) =
                        (label(edge, columns.edge_name), columns.edge_name, is_bytes)
                    {
                        let this = (graph.strong.len(), ObjectId(graph.nodes.len() as u32));
                        if let Some(other) = half_entries.insert(edge[name], this) {
                            let is_table = columns.node_id.is_some_and(|id| node[id] == table);
                            let [(from_table, _), (from_key, key)] =
                                if is_table { [this, other] } else { [other, this] };
                            graph.weak_entries.extend([
                                (from_key, WeakEntry::FromKey),
                                (from_table, WeakEntry::FromTable { key }),
                            ]);
                        }
                    }
                }
                let targets = if Some(edge[columns.edge_type]) == columns.weak {
                    &mut graph.weak
                } else {
                    &mut graph.strong
                };
                targets.extend((!is_bytes).then_some(ObjectId((offset / node_width) as u32)));
            }
            let strong = first_strong..graph.strong.len();
            let weak = first_weak..graph.weak.len();
            // The heap has one word for the memory of a native object or an external string.
            let size = node[columns.self_size].div_ceil(WORD_BYTES);
            let words = strong.is_empty().then(|| {
                if is_outside || node_type == Some("native") { size.min(1) } else { size }
            });
            cells += words.unwrap_or(strong.len() as u64) + 1;
            if cells >= limits::CASE_CELLS as u64 {
                return Err(SnapshotError::TooLarge);
            }
            graph.nodes.push(Node { words: words.map(|words| words as usize), strong, weak });
        }
        if edges.len() != 0 {
            return Err(damaged("it has edges that belong to no node"));
        }
        Ok(graph)
    }
}

fn rows<'a>(
    table: &'a [u64],
    width: usize,
    stated: Option<usize>,
    name: &str,
) -> Result<std::slice::ChunksExact<'a, u64>, SnapshotError> {
    let rows = table.chunks_exact(width);
    if !rows.remainder().is_empty() || stated.is_some_and(|stated| stated != rows.len()) {
        return Err(SnapshotError::Damaged(format!("`{name}` is not as long as its header says")));
    }
    Ok(rows)
}
