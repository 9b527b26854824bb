//! Making a [`Graph`] of the oracle's heap, or of the part around the damage.

use std::collections::{BTreeMap, VecDeque};

use gcdiff_naive::{Kind, ObjectId, Strength, Value};

use super::snapshot::{Damage, Field, Graph, Node, Standing};
use crate::check::flaw::{Site, path_to};
use crate::limits::{DRAWN_FIELDS, DRAWN_OBJECTS};
use crate::run::Scene;
use crate::subject::Shape;

/// Of a longer path to the damage, this many objects are drawn at each end.
const PATH_ENDS: usize = 3;

#[cfg(feature = "cli")]
impl super::snapshot::Snapshots {
    /// For a call that never returned: the graph as the case has it, with no subject.
    pub(crate) fn add_model(&mut self, case: &crate::case::Case, moment: crate::subject::Moment) {
        use super::snapshot::{Detail, Snapshot};
        // A heap's graph has been taken before each collection that it came to.
        if self.graphs.is_empty() || case.statement_count().is_some() {
            let graph = crate::run::with_model(case, moment, capture);
            self.add(Snapshot::Graph(graph), Detail::Excerpt);
        }
    }
}

pub(super) fn capture(scene: &Scene) -> Graph {
    let Scene { oracle, labels, flaw, .. } = *scene;
    let path = flaw.and_then(|flaw| path_to(flaw.site, oracle)).unwrap_or_default();
    let (is_reachable, drawn) = choose(scene, &path);
    // The roots are node 0.
    let numbers: BTreeMap<ObjectId, usize> = drawn.iter().copied().zip(1..).collect();
    let damaged = flaw.map(|flaw| flaw.site);
    let fields = |values: &[Value], site: &dyn Fn(usize) -> Site| {
        let is_noted = |index| path.contains(&site(index)) || damaged == Some(site(index));
        let noted = path.iter().chain(&damaged).filter_map(|hop| match *hop {
            Site::Root(index) | Site::Field(_, index) => (site(index) == *hop).then_some(index),
            _ => None,
        });
        let leads_to_drawn =
            |&index: &usize| matches!(values[index], Value::Ref(id) if numbers.contains_key(&id));
        let mut shown: Vec<usize> = Vec::new();
        for index in noted.chain((0..values.len()).filter(leads_to_drawn)).chain(0..values.len()) {
            if shown.len() == DRAWN_FIELDS {
                break;
            }
            if index < values.len() && !shown.contains(&index) {
                shown.push(index);
            }
        }
        shown.sort_unstable();
        let field = |index: usize| {
            let (label, holder) = match site(index) {
                Site::Field(holder, _) => (index.to_string(), Some(Shape::of(oracle, holder))),
                _ => (labels.root(index).trim_start_matches("root ").to_owned(), None),
            };
            let (text, target) = match values[index] {
                // It would differ from run to run.
                Value::Atom(bits @ 0x1_0000_0000..) if !labels.mentions(bits) => {
                    ("an address".into(), None)
                }
                Value::Atom(bits) if holder.is_some_and(|shape| shape.kind == Kind::Raw) => {
                    (format!("{bits:#x}"), None)
                }
                Value::Atom(atom) => (atom.to_string(), None),
                Value::Ref(id) => (format!("-> {}", labels.object(id)), numbers.get(&id).copied()),
            };
            let is_weak = holder.is_some_and(|shape| shape.strength != Strength::Strong);
            Field {
                label,
                text,
                target,
                is_weak,
                is_on_path: is_noted(index),
                is_damaged: damaged == Some(site(index)),
            }
        };
        (values.len() - shown.len(), shown.into_iter().map(field).collect())
    };
    let (omitted_fields, roots) = fields(oracle.roots(), &Site::Root);
    let mut nodes = vec![Node {
        name: "roots".into(),
        shape: String::new(),
        standing: Standing::Roots,
        fields: roots,
        omitted_fields,
        is_damaged: false,
    }];
    nodes.extend(drawn.iter().map(|&id| {
        let (omitted_fields, fields) = fields(oracle.fields(id), &|index| Site::Field(id, index));
        Node {
            name: labels.object(id).into_owned(),
            shape: Shape::of(oracle, id).to_string(),
            standing: if oracle.position(id).is_some_and(|at| is_reachable[at]) {
                Standing::Reachable
            } else {
                Standing::Garbage
            },
            fields,
            omitted_fields,
            is_damaged: damaged == Some(Site::Object(id)),
        }
    }));
    Graph {
        title: labels.title(scene.moment, scene.collection),
        moment: scene.moment,
        omitted_objects: oracle.objects().len() - drawn.len(),
        nodes,
        damage: flaw
            .map(|flaw| Damage { place: flaw.site.describe(labels), found: flaw.found.clone() }),
    }
}

/// Says which objects strong links reach, and chooses those to draw: the path and the damage, then
/// the nearest to the roots, then the latest garbage.
fn choose(scene: &Scene, path: &[Site]) -> (Vec<bool>, Vec<ObjectId>) {
    let oracle = scene.oracle;
    // A flaw may come while an object names one that is yet to be made.
    let target = |value: &Value| {
        if let Value::Ref(id) = *value { oracle.contains(id).then_some(id) } else { None }
    };
    let mut is_reachable = vec![false; oracle.objects().len()];
    let mut nearest = Vec::new();
    let mut queue: VecDeque<ObjectId> = oracle.roots().iter().filter_map(target).collect();
    while let Some(id) = queue.pop_front() {
        if !std::mem::replace(&mut is_reachable[oracle.position(id).expect("it is a target")], true)
        {
            nearest.push(id);
            if oracle.strength(id) == Strength::Strong {
                queue.extend(oracle.fields(id).iter().filter_map(target));
            }
        }
    }
    let site = scene.flaw.map(|flaw| flaw.site);
    let holder = |hop: &Site| {
        if let Site::Object(id) | Site::Field(id, _) = *hop {
            oracle.contains(id).then_some(id)
        } else {
            None
        }
    };
    let lost = site.and_then(|site| match site {
        Site::Root(slot) => target(&oracle.roots()[slot]),
        Site::Field(_, field) => target(oracle.fields(holder(&site)?).get(field)?),
        _ => None,
    });
    let ends =
        path.iter().take(PATH_ENDS + 1).chain(path.iter().rev().take(PATH_ENDS)).chain(&site);
    let latest = oracle.objects().iter().rev().map(|object| object.id);
    let mut drawn = Vec::new();
    for id in ends.filter_map(holder).chain(lost).chain(nearest).chain(latest) {
        if drawn.len() == DRAWN_OBJECTS {
            break;
        }
        if !drawn.contains(&id) {
            drawn.push(id);
        }
    }
    drawn.sort_unstable();
    (is_reachable, drawn)
}
