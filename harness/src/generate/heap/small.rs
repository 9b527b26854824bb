//! Heaps of a given number of objects. The graph, the address order and the garbage are drawn apart,
//! as a bug in moving shows only when something lies dead below.

use gcdiff_naive::Kind;

use super::graph::{Graph, Node, pointer};
use crate::case::heap::{Builder, Datum, Setting, Settings};
use crate::generate::dice::Dice;

pub(super) fn heap(graph: &mut Graph, objects: usize) -> Builder {
    let dead = match graph.dice.below(16) {
        0 => objects,
        1 | 2 => 0,
        3..8 => objects.min(1),
        _ => graph.dice.below(objects),
    };
    let entries = graph.add_nest(objects - dead);
    let live = graph.next();
    graph.add_nest(dead);
    let roots = roots(graph, &entries, live);
    let mut order = in_some_order(&mut graph.dice, 0..live);
    add_garbage(&mut graph.dice, &mut order, live..objects);
    let settings = settings(graph, objects);
    graph.lay_out(settings, &order, roots)
}

/// `entries`, and now and then atoms, equal roots and roots into the middle of the `live` nodes.
pub(super) fn roots(graph: &mut Graph, entries: &[Node], live: Node) -> Vec<Datum> {
    let Graph { dice, mix, .. } = graph;
    let mut roots: Vec<Datum> = Vec::with_capacity(entries.len() + 4);
    roots.extend(entries.iter().copied().map(pointer));
    while roots.is_empty() || dice.one_in(3) {
        let root = match dice.below(3) {
            0 if !roots.is_empty() => dice.pick(&roots),
            1 if live > 0 => pointer(dice.below(live)),
            _ => mix.payload(dice, Kind::Chunk, roots.len(), 0),
        };
        roots.insert(dice.below(roots.len() + 1), root);
    }
    roots
}

pub(super) fn in_some_order(dice: &mut Dice, nodes: std::ops::Range<Node>) -> Vec<Node> {
    let mut order = Vec::with_capacity(nodes.len() + 16);
    order.extend(nodes);
    match dice.below(4) {
        0 => {}
        1 => order.reverse(),
        _ => dice.shuffle(&mut order),
    }
    order
}

fn add_garbage(dice: &mut Dice, order: &mut Vec<Node>, dead: std::ops::Range<Node>) {
    let at = match dice.below(8) {
        0 | 1 => 0,
        2 => order.len(),
        3 => dice.below(order.len() + 1),
        _ => {
            // Merges from the top down, so that the live nodes keep their order.
            let mut live = order.len();
            let mut dead = dead;
            order.resize(live + dead.len(), 0);
            for place in (0..order.len()).rev() {
                order[place] = match dice.below(place + 1) < live {
                    true => {
                        live -= 1;
                        order[live]
                    }
                    false => dead.next().expect("a place that is not live is dead"),
                };
            }
            return;
        }
    };
    order.splice(at..at, dead);
}

/// Tight fits, and limits low enough for a heap of this size to cross.
pub(super) fn settings(graph: &mut Graph, objects: usize) -> Settings {
    let longest = graph.longest().max(2);
    let cells = graph.span(0..graph.next());
    let dice = &mut graph.dice;
    let mut settings = Settings::default();
    let slack =
        if dice.one_in(8) { dice.below(objects.min(64) + 8) } else { dice.pick(&[0, 0, 0, 1, 2]) };
    settings.set(Setting::Slack, Some(slack));
    settings
        .set(Setting::MaxSize, dice.one_in(2).then(|| longest + dice.pick(&[0, 0, 1, 2, longest])));
    settings.set(Setting::RingLimit, dice.one_in(2).then(|| dice.pick(&[1, 1, 2, 3])));
    settings.set(
        Setting::CacheLimit,
        (!dice.one_in(3)).then(|| dice.pick(&[0, 2, 4, cells / 2, cells])),
    );
    settings.set(Setting::LengthLimit, dice.one_in(4).then(|| dice.below(longest + 2)));
    settings.set(Setting::HeapLimit, dice.one_in(8).then(|| dice.below(2 * cells + 8)));
    settings
}
