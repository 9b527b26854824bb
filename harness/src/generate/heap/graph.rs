//! Object graphs before they have an address order.

use std::ops::Range;

use gcdiff_naive::{Kind, ObjectId};

use super::mix::{Mix, Placement};
use crate::case::Policy;
use crate::case::heap::{Builder, Datum, Settings};
use crate::generate::dice::Dice;

/// A node's number in the order of making.
pub(super) type Node = usize;

pub(super) fn pointer(node: Node) -> Datum {
    Datum::Ref(ObjectId(node as u32))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Topology {
    List,
    DoublyLinked,
    Ring,
    /// A list with a leaf on each link, which fills a depth-first marker's stack.
    Comb,
    Tree,
    /// Each node leads to the next two, so there are exponentially many paths.
    Dag,
    /// One node that leads to all the others.
    Hub,
    /// A list whose nodes all lead to its last.
    Funnel,
    /// A tree of any form, with edges to anywhere.
    Tangle,
}

impl Topology {
    pub(super) const ALL: [Self; 9] = [
        Self::List,
        Self::DoublyLinked,
        Self::Ring,
        Self::Comb,
        Self::Tree,
        Self::Dag,
        Self::Hub,
        Self::Funnel,
        Self::Tangle,
    ];
}

pub(super) struct Graph<'a> {
    pub(super) dice: Dice,
    pub(super) mix: Mix<'a>,
    nodes: Vec<(Kind, Range<usize>)>,
    fields: Vec<Datum>,
    edges: Vec<Node>,
}

impl<'a> Graph<'a> {
    pub(super) fn new(dice: Dice, mix: Mix<'a>) -> Self {
        Self {
            dice,
            mix,
            nodes: Vec::with_capacity(16),
            fields: Vec::with_capacity(64),
            edges: Vec::with_capacity(16),
        }
    }

    /// The number that the next node will have.
    pub(super) fn next(&self) -> Node {
        self.nodes.len()
    }

    /// The cells that these nodes take as chunks.
    pub(super) fn span(&self, nodes: Range<Node>) -> usize {
        self.nodes[nodes].iter().map(|(_, fields)| fields.len() + 1).sum()
    }

    pub(super) fn longest(&self) -> usize {
        self.nodes.iter().map(|(_, fields)| fields.len()).max().unwrap_or(0)
    }

    pub(super) fn add(&mut self, kind: Kind, fields: impl IntoIterator<Item = Datum>) -> Node {
        let first = self.fields.len();
        self.fields.extend(fields);
        self.nodes.push((kind, first..self.fields.len()));
        self.nodes.len() - 1
    }

    /// Adds `count` nodes, all reachable from the first. One of them also leads to `attached`.
    /// Cross edges and look-alike words may name any node below `known`.
    pub(super) fn add_topology(
        &mut self,
        topology: Topology,
        count: usize,
        attached: Option<Node>,
        known: Node,
    ) {
        let first = self.next();
        let end = self.next() + count;
        let host = if self.dice.one_in(2) { end - 1 } else { first + self.dice.below(count) };
        let is_mirrored = self.dice.one_in(2);
        let mut undiscovered = first + 1;
        for node in first..end {
            let index = node - first;
            let edges = &mut self.edges;
            edges.clear();
            match topology {
                Topology::List => edges.push(node + 1),
                Topology::DoublyLinked => {
                    edges.extend([node + 1, if index == 0 { end } else { node - 1 }])
                }
                Topology::Ring => edges.push(first + (index + 1) % count),
                Topology::Comb if index.is_multiple_of(2) => edges.extend([node + 1, node + 2]),
                Topology::Tree => edges.extend([node + index + 1, node + index + 2]),
                Topology::Dag => edges.extend([node + 1, node + 2]),
                Topology::Hub if index == 0 => edges.extend(node + 1..end),
                Topology::Comb | Topology::Hub => {}
                Topology::Funnel => edges.extend([node + 1, end - 1]),
                Topology::Tangle => {
                    let children = self.dice.between(usize::from(undiscovered == node + 1), 2);
                    edges.extend(undiscovered..undiscovered + children);
                    undiscovered += children;
                    edges.push(first + self.dice.below(count + count / 2));
                }
            }
            edges.retain(|&target| target < end);
            edges.extend(attached.filter(|_| node == host));
            while self.dice.roll(self.mix.cross_edges) {
                edges.push(if self.dice.one_in(4) {
                    node
                } else {
                    self.dice.below(known.max(end))
                });
            }
            if is_mirrored {
                edges.reverse();
            }
            self.add_with_edges(known.max(end));
        }
    }

    fn add_with_edges(&mut self, known: Node) {
        let Self { dice, mix, edges, fields, .. } = self;
        let kind = mix.kind(dice, edges.len());
        edges.truncate(if kind == Kind::Pair { 2 } else { mix.subject.max_len });
        let padding = dice.between(mix.padding.0, mix.padding.1)
            + usize::from(kind == Kind::Raw && mix.padding.0 != mix.padding.1 && dice.one_in(2));
        let len =
            if kind == Kind::Pair { 2 } else { (edges.len() + padding).min(mix.subject.max_len) };
        let first = fields.len();
        fields.extend(edges.iter().copied().map(pointer));
        fields.extend(
            (fields.len()..first + len).map(|serial| mix.payload(dice, kind, serial, known)),
        );
        match mix.placement {
            Placement::First => {}
            Placement::Last => fields[first..].rotate_left(edges.len()),
            Placement::Anywhere => dice.shuffle(&mut fields[first..]),
        }
        self.nodes.push((kind, first..first + len));
    }

    /// Adds `count` nodes as topologies that nest in one another, and returns the nodes that must be
    /// roots for all of them to be reachable.
    pub(super) fn add_nest(&mut self, count: usize) -> Vec<Node> {
        let end = self.next() + count;
        let mut entries = Vec::new();
        while self.next() < end {
            let left = end - self.next();
            let part = if self.dice.one_in(2) { left } else { self.dice.between(1, left) };
            let attached = if self.dice.one_in(4) { None } else { entries.pop() };
            entries.push(self.next());
            let topology = self.dice.pick(&Topology::ALL);
            self.add_topology(topology, part, attached, end);
        }
        entries
    }

    /// Starts a case with the nodes at ascending addresses in `order`, which names each once.
    pub(super) fn lay_out(
        &self,
        settings: Settings,
        order: &[Node],
        mut roots: Vec<Datum>,
    ) -> Builder {
        let mut ids = vec![ObjectId(0); order.len()];
        order.iter().zip(0..).for_each(|(&node, id)| ids[node] = ObjectId(id));
        let rename = |datum: Datum| datum.renamed(|node| Some(ids[node.index()]));
        roots.iter_mut().for_each(|root| *root = rename(*root));
        let mut builder = Builder::new(settings, roots, Policy::Repair);
        for (kind, fields) in order.iter().map(|&node| &self.nodes[node]) {
            builder.object(*kind, self.fields[fields.clone()].iter().copied().map(rename));
        }
        builder
    }
}
