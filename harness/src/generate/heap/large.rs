//! Heaps in which one measure has a given size, as a number that outgrows its field needs. A small
//! heap of any form lies around that part, so that the large thing has neighbours to damage.

use std::iter;
use std::ops::Range;

use gcdiff_naive::Kind;

use super::graph::{Graph, Node, Topology, pointer};
use super::mix::{Atoms, Mix};
use super::small;
use crate::case::heap::{Builder, Datum, Setting};
use crate::generate::dice::Odds;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Measure {
    /// The fields of a chunk that moves.
    Length,
    /// The cells of a dead run.
    Gap,
    /// The live cells below the rest of the heap.
    Offset,
    /// The slots that point to one object.
    FanIn,
    /// The children of one object, which have children of their own.
    FanOut,
    /// The objects on one path.
    Depth,
    /// The objects of a tree or a tangle, with garbage among them.
    Count,
}

/// Whether the large part must encode in a few bytes, for a fuzzer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Texture {
    Regular,
    Any,
}

/// The large part, in address order, and the roots that keep it alive.
struct Part {
    order: Vec<Node>,
    roots: Vec<Node>,
}

pub(super) fn heap(graph: &mut Graph, measure: Measure, size: usize, texture: Texture) -> Builder {
    let neighbours = graph.dice.between(1, 5);
    let mut entries = graph.add_nest(neighbours);
    let dead = graph.dice.pick(&[0, 1, 1, 1, 1, 2]);
    (0..dead).for_each(|_| {
        let len = graph.dice.below(3).min(graph.mix.subject.max_len);
        graph.add(Kind::Chunk, iter::repeat_n(pointer(0), len));
    });
    let small_mix = graph.mix;
    let is_regular = texture == Texture::Regular || !graph.dice.one_in(3);
    if is_regular {
        graph.mix = graph.mix.uniform(&mut graph.dice);
    }
    let mut large = Large { graph, neighbours, is_regular };
    let part = match measure {
        Measure::Length => large.length(size),
        Measure::Gap => large.gap(size),
        Measure::Offset => large.offset(size),
        Measure::FanIn => large.fan_in(size),
        Measure::FanOut => large.fan_out(size),
        Measure::Depth => large.topology(
            &[
                Topology::List,
                Topology::List,
                Topology::Ring,
                Topology::Comb,
                Topology::DoublyLinked,
            ],
            size,
        ),
        Measure::Count => large.count(size),
    };
    graph.mix = small_mix;

    let mut order = small::in_some_order(&mut graph.dice, 0..neighbours);
    let at = match measure {
        Measure::Offset => 0,
        // A gap at the end moves nothing, so it is the rarer kind.
        Measure::Gap if !graph.dice.one_in(4) => graph.dice.below(neighbours),
        _ => graph.dice.below(neighbours + 1),
    };
    let after_part = at + part.order.len();
    order.splice(at..at, part.order);
    // Garbage beside a gap would change its size.
    let garbage_at = match measure {
        Measure::Gap if at == 0 => order.len(),
        Measure::Offset if graph.dice.one_in(2) => after_part,
        _ => 0,
    };
    order.splice(garbage_at..garbage_at, neighbours..neighbours + dead);
    entries.extend(part.roots);
    let roots = small::roots(graph, &entries, neighbours);
    let mut settings = small::settings(graph, order.len());
    if measure == Measure::Gap && graph.dice.one_in(3) {
        // A stretch that just holds the gap, or a half or a third of it, or just fails to.
        let max_size = (size / graph.dice.between(1, 3) + graph.dice.below(3)).saturating_sub(2);
        settings.set(Setting::MaxSize, Some(max_size.max(graph.longest()).max(2)));
    }
    graph.lay_out(settings, &order, roots)
}

struct Large<'g, 'a> {
    graph: &'g mut Graph<'a>,
    /// The live nodes of the small heap are those below this.
    neighbours: Node,
    is_regular: bool,
}

impl Large<'_, '_> {
    fn max_len(&self) -> usize {
        self.graph.mix.subject.max_len
    }

    fn neighbour(&mut self) -> Node {
        self.graph.dice.below(self.neighbours)
    }

    fn chunk_kind(&mut self) -> Kind {
        if self.graph.mix.subject.raw && self.graph.dice.one_in(2) {
            Kind::Raw
        } else {
            Kind::Chunk
        }
    }

    fn ordered(&mut self, nodes: Range<Node>) -> Vec<Node> {
        if !self.is_regular {
            return small::in_some_order(&mut self.graph.dice, nodes);
        }
        if self.graph.dice.one_in(2) { nodes.collect() } else { nodes.rev().collect() }
    }

    fn payloads(&mut self, kind: Kind, len: usize) -> Vec<Datum> {
        let Graph { dice, mix, .. } = &mut *self.graph;
        let mix =
            if mix.atoms == Atoms::Zero { Mix { atoms: Atoms::Distinct, ..*mix } } else { *mix };
        (0..len).map(|serial| mix.payload(dice, kind, serial, self.neighbours)).collect()
    }

    /// Holds `values` in one chunk, or in a chain of them if the subject has none so long.
    fn holder(&mut self, values: &[Datum]) -> Node {
        if values.len() <= self.max_len() {
            return self.graph.add(Kind::Chunk, values.iter().copied());
        }
        let first = self.graph.next();
        let mut pieces = values.chunks((self.max_len() - 1).max(1)).peekable();
        while let Some(piece) = pieces.next() {
            let next = pieces.peek().map(|_| pointer(self.graph.next() + 1));
            self.graph.add(
                Kind::Chunk,
                next.into_iter().chain(piece.iter().copied()).take(self.graph.mix.subject.max_len),
            );
        }
        first
    }

    fn length(&mut self, size: usize) -> Part {
        let len =
            if size > self.max_len() { self.max_len() - self.graph.dice.below(2) } else { size };
        let kind = self.chunk_kind();
        let first = self.graph.next();
        let mut fields = self.payloads(kind, len);
        if let (Kind::Chunk, [head, .., tail]) = (kind, &mut fields[..]) {
            // The last slot is the only way to its child.
            (*head, *tail) = (pointer(self.neighbour()), pointer(first + 1));
        }
        let long = self.graph.add(kind, fields);
        self.graph.add(Kind::Chunk, [pointer(long)]);
        Part { order: self.ordered(first..first + 2), roots: vec![long] }
    }

    /// Adds chunks of `cells` cells in all, as few as can be or many small ones.
    fn fill(&mut self, mut cells: usize, longest: usize) -> Range<Node> {
        let kind = self.chunk_kind();
        let first = self.graph.next();
        while cells > 0 {
            let len = (cells - 1).min(longest).min(self.max_len());
            let fields = self.payloads(kind, len);
            self.graph.add(kind, fields);
            cells -= len + 1;
        }
        first..self.graph.next()
    }

    fn gap(&mut self, size: usize) -> Part {
        let longest = self.graph.dice.pick(&[
            size,
            size,
            size / 2,
            size / 3,
            200,
            6,
            size.ilog2() as usize / 8,
        ]);
        Part { order: self.fill(size, longest).collect(), roots: Vec::new() }
    }

    fn offset(&mut self, size: usize) -> Part {
        let longest = self.graph.dice.pick(&[size, size, 1000, 200]);
        let nodes = self.fill(size, longest);
        let holder = self.holder(&nodes.clone().map(pointer).collect::<Vec<_>>());
        Part { order: (nodes.start..self.graph.next()).collect(), roots: vec![holder] }
    }

    fn fan_in(&mut self, size: usize) -> Part {
        // A target of its own, so that no edge of the small heap adds to the count.
        let target = self.graph.next();
        let back = pointer(self.neighbour());
        self.graph.add(Kind::Chunk, [back]);
        let roots = match self.graph.dice.below(8) {
            0 => vec![target; size],
            1 | 2 if self.max_len() >= 2 => {
                let kind = self.graph.mix.kind(&mut self.graph.dice, 2);
                for node in target + 1..=target + size {
                    self.graph.add(
                        kind,
                        [
                            pointer(target),
                            if node < target + size { pointer(node + 1) } else { Datum::ZERO },
                        ],
                    );
                }
                vec![target + 1]
            }
            _ => vec![self.holder(&vec![pointer(target); size])],
        };
        Part { order: self.ordered(target..self.graph.next()), roots }
    }

    /// Each level has one child that is the next level, so a bounded stack overflows again and again.
    fn fan_out(&mut self, size: usize) -> Part {
        let first = self.graph.next();
        let mut below = self.neighbour();
        for _ in 0..if size < 1 << 13 { self.graph.dice.between(1, 3) } else { 1 } {
            let kind = self.graph.mix.kind(&mut self.graph.dice, 1);
            let start = self.graph.next();
            for _ in 0..size {
                let grandchild = self.graph.add(Kind::Chunk, []);
                self.graph.add(
                    kind,
                    [pointer(grandchild), Datum::ZERO].into_iter().take(if kind == Kind::Pair {
                        2
                    } else {
                        1
                    }),
                );
            }
            let mut children: Vec<Datum> =
                (0..size).map(|child| pointer(start + 2 * child + 1)).collect();
            children.insert(self.graph.dice.pick(&[0, size]), pointer(below));
            below = self.holder(&children);
        }
        Part { order: self.ordered(first..self.graph.next()), roots: vec![below] }
    }

    fn topology(&mut self, topologies: &[Topology], size: usize) -> Part {
        let topology = self.graph.dice.pick(topologies);
        let first = self.graph.next();
        let attached = self.neighbour();
        // Cross edges would be shortcuts, and could lead to the garbage.
        self.graph.mix.cross_edges = Odds::NEVER;
        self.graph.add_topology(
            topology,
            if topology == Topology::Comb { 2 * size } else { size },
            Some(attached),
            0,
        );
        Part { order: self.ordered(first..self.graph.next()), roots: vec![first] }
    }

    fn count(&mut self, size: usize) -> Part {
        let topologies: &[Topology] = if self.is_regular {
            &[Topology::Tree, Topology::Dag]
        } else {
            &[Topology::Tree, Topology::Tangle, Topology::Tangle]
        };
        let live = self.topology(topologies, size);
        // A dead object before each live one makes as many gaps.
        let dead = self.graph.mix.kind(&mut self.graph.dice, 1);
        let order = live.order.into_iter().flat_map(|node| {
            [
                self.graph
                    .add(dead, iter::repeat_n(Datum::ZERO, if dead == Kind::Pair { 2 } else { 0 })),
                node,
            ]
        });
        Part { order: order.collect(), ..live }
    }
}
