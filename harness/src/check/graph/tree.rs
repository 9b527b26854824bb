//! A spanning tree of the oracle's graph, along which a walk needs only a few registers.

use gcdiff_naive::{Oracle, Value};

use super::Route;
use crate::check::flaw::Site;

#[derive(Clone, Copy)]
pub(crate) struct Branch {
    /// The slot through which the walk enters the object.
    pub(crate) site: Site,
    /// The route to that slot.
    pub(crate) route: Route,
    /// The objects of its subtree.
    pub(crate) weight: u32,
}

/// For each of the oracle's objects, its branch if any link leads to it. Strong links are taken
/// before the others, so that a cleared link hides only what it alone led to.
pub(crate) fn spanning_tree(
    oracle: &Oracle,
    route_of_root: &dyn Fn(usize) -> Route,
) -> Vec<Option<Branch>> {
    let position = |id| oracle.position(id).expect("a reference has a target");
    let mut tree: Vec<Option<Branch>> = vec![None; oracle.objects().len()];
    // For each route, the edges still to be followed: site, route to the site, and target.
    let mut edges: [Vec<(Site, Route, usize)>; 4] = Default::default();
    for (slot, &value) in oracle.roots().iter().enumerate().rev() {
        if let (Value::Ref(id), route) = (value, route_of_root(slot)) {
            edges[route as usize].push((Site::Root(slot), route, position(id)));
        }
    }
    let mut order = Vec::with_capacity(tree.len());
    while let Some((site, route, target)) = edges.iter_mut().find_map(Vec::pop) {
        if tree[target].is_some() {
            continue;
        }
        tree[target] = Some(Branch { site, route, weight: 1 });
        order.push(target);
        let holder = oracle.objects()[target].id;
        let inner = route.through(oracle, site);
        for (field, &value) in oracle.fields(holder).iter().enumerate() {
            if let Value::Ref(id) = value
                && tree[position(id)].is_none()
            {
                let site = Site::Field(holder, field);
                edges[inner.through(oracle, site) as usize].push((site, inner, position(id)));
            }
        }
    }
    for child in order.into_iter().rev() {
        if let Some(Branch { site: Site::Field(parent, _), weight, .. }) = tree[child] {
            tree[position(parent)].as_mut().expect("a parent comes first").weight += weight;
        }
    }
    tree
}
