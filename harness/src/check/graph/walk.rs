//! Walking the whole graph. A walk follows the oracle's, so it ends whatever the subject answers.

use gcdiff_naive::{ObjectId, Strength, Value};

use super::tree::{Branch, spanning_tree};
use super::{Reading, Route, SlotReader, check_cleared};
use crate::check::Violation;
use crate::check::flaw::{Checked, Site, WithDue, flaw};
use crate::subject::{Due, Root, RootMap, Shape, Slot, Stored};

pub(crate) struct Walked {
    /// For each of the oracle's objects that was met, its identity.
    pub(crate) identities: Vec<Option<u64>>,
    /// The links that turned out to be cleared, as their holders and fields.
    pub(crate) cleared: Vec<(ObjectId, usize)>,
}

struct Walk<'a, 'p> {
    reader: SlotReader<'a, 'p>,
    roots: RootMap,
    /// For each object that has been met, its identity, and the slot and route that led to it.
    met: Vec<Option<(u64, Site, Route)>>,
    cleared: Vec<(ObjectId, usize)>,
}

/// For a heap: leaves each reachable object in the register of its position.
pub(crate) fn walk_into_registers(reader: SlotReader, roots: RootMap) -> Checked<Walked> {
    let oracle = reader.oracle;
    let mut walk = Walk::new(reader, roots);
    let mut unscanned = Vec::new();
    let mut visit = |unscanned: &mut Vec<usize>, slot, site, value| {
        let new = walk.target(value).filter(|&position| walk.met[position].is_none());
        unscanned.extend(new);
        let into = new.map_or(roots.spare(), |position| roots.register(position));
        walk.compare(slot, into, site, value, Route::Strong).map(drop)
    };
    for (slot, &value) in oracle.roots().iter().enumerate() {
        visit(&mut unscanned, Slot::Root(roots.root(slot)), Site::Root(slot), value)?;
    }
    while let Some(position) = unscanned.pop() {
        let id = oracle.objects()[position].id;
        for (field, &value) in oracle.fields(id).iter().enumerate() {
            visit(
                &mut unscanned,
                Slot::Field(roots.register(position), field),
                Site::Field(id, field),
                value,
            )?;
        }
    }
    walk.finish()
}

/// For a program: uses a fixed number of registers, and leaves them empty.
///
/// The heaviest child of an object comes last, and takes over its register. So each further register
/// is for a subtree of at most half the weight, and only a huge, even tree uses them up.
pub(crate) fn walk_along_tree(
    reader: SlotReader,
    roots: RootMap,
    route_of_root: &dyn Fn(usize) -> Route,
) -> Checked<Walked> {
    let oracle = reader.oracle;
    let tree = spanning_tree(reader.oracle, route_of_root);
    let mut descent = Descent {
        walk: Walk::new(reader, roots),
        tree,
        stack: Vec::new(),
        afresh: Vec::new(),
        levels: 0,
    };
    for (slot, &value) in oracle.roots().iter().enumerate() {
        let root = Slot::Root(roots.root(slot));
        let site = Site::Root(slot);
        descent.walk.compare(root, roots.spare(), site, value, route_of_root(slot))?;
        descent.afresh.extend(descent.child(site, value));
    }
    descent.afresh.reverse();
    while let Some(position) = descent.afresh.pop() {
        descent.descend_from(position)?;
    }
    let Descent { walk, levels, .. } = descent;
    let used = (0..levels).map(|level| roots.register(level));
    used.chain([roots.spare(), second_spare(roots)])
        .for_each(|register| walk.reader.subject.clear(register));
    walk.finish()
}

fn second_spare(roots: RootMap) -> Root {
    roots.register(roots.registers - 2)
}

struct Descent<'a, 'p> {
    walk: Walk<'a, 'p>,
    tree: Vec<Option<Branch>>,
    /// The objects to enter: position, the level of the holder's register, and their own.
    stack: Vec<(usize, usize, usize)>,
    /// Objects to enter by their whole path from a root.
    afresh: Vec<usize>,
    /// How many registers have been used.
    levels: usize,
}

impl Descent<'_, '_> {
    fn branch(&self, position: usize) -> Branch {
        self.tree[position].expect("the walk keeps to the tree")
    }

    /// The target of `site`, if that is the way into it.
    #[inline]
    fn child(&self, site: Site, value: Value) -> Option<usize> {
        self.walk.target(value).filter(|&position| self.branch(position).site == site)
    }

    fn descend_from(&mut self, top: usize) -> Checked {
        let parent = |&position: &usize| match self.branch(position).site {
            Site::Field(holder, _) => self.walk.target(Value::Ref(holder)),
            _ => None,
        };
        let path: Vec<usize> = std::iter::successors(Some(top), parent).collect();
        for position in path.into_iter().rev() {
            if !self.enter(position, 0, 0)? {
                return Ok(());
            }
        }
        self.scan(top, 0)?;
        while let Some((position, from, level)) = self.stack.pop() {
            if self.enter(position, from, level)? {
                self.scan(position, level)?;
            }
        }
        Ok(())
    }

    /// Brings an object into the register of `level`, and says whether it was there to be had.
    fn enter(&mut self, position: usize, from: usize, level: usize) -> Checked<bool> {
        let Branch { site, route, .. } = self.branch(position);
        let roots = self.walk.roots;
        let register = roots.register(level);
        let id = self.walk.reader.oracle.objects()[position].id;
        let (slot, into) = match site {
            // No load overwrites the root that it reads through.
            Site::Field(_, field) if from == level => (Slot::Field(register, field), roots.spare()),
            Site::Field(_, field) => (Slot::Field(roots.register(from), field), register),
            Site::Root(slot) => (Slot::Root(roots.root(slot)), register),
            _ => unreachable!("a branch is a slot"),
        };
        self.levels = self.levels.max(level + 1);
        let is_there =
            self.walk.compare(slot, into, site, Value::Ref(id), route)? != Reading::Cleared;
        if is_there && into != register {
            self.walk.reader.subject.store(Slot::Root(register), Stored::Object(into));
        }
        Ok(is_there)
    }

    /// Compares the fields of the object in the register of `level`, and lines up its children.
    fn scan(&mut self, position: usize, level: usize) -> Checked {
        let oracle = self.walk.reader.oracle;
        let roots = self.walk.roots;
        let branch = self.branch(position);
        let id = oracle.objects()[position].id;
        let holder = roots.register(level);
        let route = branch.route.through(oracle, branch.site);
        self.walk.check_strength(id, holder, route)?;
        let is_ephemeron = oracle.strength(id) == Strength::Ephemeron;
        if is_ephemeron && !self.walk.check_ephemeron(id, holder, route)? {
            return Ok(());
        }
        let first = self.stack.len();
        let mut next = 0;
        for run in oracle.fields(id).chunk_by(|a, b| a == b && matches!(a, Value::Atom(_))) {
            let field = next;
            let value = run[0];
            let site = Site::Field(id, next);
            next += run.len();
            if let (Value::Atom(atom), false) = (value, is_ephemeron) {
                if let Some((field, found)) =
                    self.walk.reader.subject.first_unlike(atom, holder, field..next, roots.spare())
                {
                    self.walk.reader.judge(found, Site::Field(id, field), value, route)?;
                }
                continue;
            }
            match self.child(site, value) {
                Some(child) => self.stack.push((child, level, level + 1)),
                None if is_ephemeron => {}
                None => {
                    _ = self.walk.compare(
                        Slot::Field(holder, field),
                        roots.spare(),
                        site,
                        value,
                        route,
                    )?
                }
            }
        }
        let heaviest =
            (first..self.stack.len()).max_by_key(|&at| self.branch(self.stack[at].0).weight);
        if let Some(heaviest) = heaviest {
            self.stack.swap(first, heaviest);
            self.stack[first].2 = level;
            if roots.register(level + 1) == second_spare(roots) {
                self.afresh.extend(self.stack.drain(first + 1..).map(|(child, ..)| child));
            }
        }
        Ok(())
    }
}

impl<'a, 'p> Walk<'a, 'p> {
    fn new(reader: SlotReader<'a, 'p>, roots: RootMap) -> Self {
        Self { met: vec![None; reader.oracle.objects().len()], reader, roots, cleared: Vec::new() }
    }

    #[inline]
    fn target(&self, value: Value) -> Option<usize> {
        let Value::Ref(id) = value else { return None };
        Some(self.reader.oracle.position(id).expect("a reference has a target"))
    }

    #[inline(always)]
    fn compare(
        &mut self,
        slot: Slot,
        into: Root,
        site: Site,
        value: Value,
        route: Route,
    ) -> Checked<Reading> {
        let reading = self.reader.read(slot, into, site, value, route)?;
        match (reading, self.target(value), site) {
            (Reading::Object(identity), Some(position), _) => match self.met[position] {
                None => self.met[position] = Some((identity, site, route)),
                Some((known, ..)) if known == identity => {}
                Some(first) => {
                    return self.two_identities(position, first, (identity, site, route));
                }
            },
            (Reading::Cleared, _, Site::Field(holder, field)) => {
                let SlotReader { oracle, labels, blamed, .. } = self.reader;
                check_cleared(oracle, labels, holder, field, blamed)?;
                self.cleared.push((holder, field));
            }
            _ => {}
        }
        Ok(reading)
    }

    /// Reads both fields, and says whether they are intact.
    fn check_ephemeron(&mut self, id: ObjectId, holder: Root, route: Route) -> Checked<bool> {
        let fields = self.reader.oracle.fields(id);
        let spare = self.roots.spare();
        let key_site = Site::Field(id, 0);
        let site = Site::Field(id, 1);
        let slot = Slot::Field(holder, 1);
        // The key stays in a register, so that nothing can clear the value between the two reads.
        let key = self.compare(
            Slot::Field(holder, 0),
            second_spare(self.roots),
            key_site,
            fields[0],
            route,
        )?;
        let value = if key == Reading::Cleared { Value::Atom(0) } else { fields[1] };
        if self.compare(slot, spare, site, value, route)? == Reading::Cleared {
            return self
                .reader
                .wrong(site, value, route, "0, though the key is still there".into())
                .due(Due::OtherChoice);
        }
        Ok(key != Reading::Cleared)
    }

    fn check_strength(&mut self, id: ObjectId, holder: Root, route: Route) -> Checked {
        let SlotReader { oracle, blamed, .. } = self.reader;
        if oracle.holders().next().is_none() {
            return Ok(());
        }
        let shape = Shape::of(oracle, id);
        match self.reader.subject.strength(holder) {
            Some(strength) if strength != shape.strength => {
                let kind = route.violation(Violation::Contents);
                let found = Shape { strength, ..shape };
                flaw(blamed, kind, Site::Object(id), shape.to_string(), found.to_string())
                    .due(Due::Object { shape, is_in_doubt: false })
            }
            _ => Ok(()),
        }
    }

    /// Of two slots that disagree, the one on the weaker route is blamed, or else the later.
    fn suspect<T>(&self, slots: [(T, Site, Route); 2]) -> [(T, Site, Route); 2] {
        let weakness =
            |&(_, site, route): &(T, Site, Route)| route.through(self.reader.oracle, site) as u8;
        let [first, second] = slots;
        if weakness(&first) > weakness(&second) { [second, first] } else { [first, second] }
    }

    fn number(&self, position: usize) -> u32 {
        self.reader.oracle.objects()[position].id.0
    }

    fn name(&self, position: usize) -> String {
        self.reader.labels.object(self.reader.oracle.objects()[position].id).into_owned()
    }

    fn wrong<T>(&self, position: usize, site: Site, route: Route, found: String) -> Checked<T> {
        self.reader.wrong(site, Value::Ref(self.reader.oracle.objects()[position].id), route, found)
    }

    #[cold]
    fn two_identities<T>(
        &self,
        position: usize,
        first: (u64, Site, Route),
        second: (u64, Site, Route),
    ) -> Checked<T> {
        let [(_, trusted, _), (identity, site, route)] = self.suspect([first, second]);
        let is_other = |&other: &usize| {
            other != position && self.met[other].is_some_and(|met| met.0 == identity)
        };
        let found = match (0..self.met.len()).find(is_other) {
            Some(other) => format!("a pointer to {}", self.name(other)),
            None => format!(
                "a pointer to another object than the one in {}",
                trusted.describe(self.reader.labels)
            ),
        };
        self.wrong(position, site, route, found).due(Due::SameIdentity(self.number(position)))
    }

    /// Two objects that look alike may have become one.
    fn finish(self) -> Checked<Walked> {
        let identities: Vec<Option<u64>> =
            self.met.iter().map(|met| met.map(|(identity, ..)| identity)).collect();
        let mut sorted: Vec<(u64, usize)> = identities
            .iter()
            .zip(0..)
            .filter_map(|(&identity, position)| Some((identity?, position)))
            .collect();
        sorted.sort_unstable();
        if let Some(&[(_, first), (_, second)]) =
            sorted.windows(2).find(|pair| pair[0].0 == pair[1].0)
        {
            let slot = |position: usize| {
                self.met[position]
                    .map(|(_, site, route)| (position, site, route))
                    .expect("it was met")
            };
            let [(other, trusted, _), (position, site, route)] =
                self.suspect([slot(first), slot(second)]);
            let found = format!(
                "a pointer to {}, as in {}",
                self.name(other),
                trusted.describe(self.reader.labels)
            );
            return self
                .wrong(position, site, route, found)
                .due(Due::Distinct(self.number(other), self.number(position)));
        }
        Ok(Walked { identities, cleared: self.cleared })
    }
}
