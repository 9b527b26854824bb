//! The rule for weak links and finalizers accepts every sound policy, and names each way to break it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::common::library::Library;
use crate::common::{Folder, Ran, beside_tests};
use gcdiff::{
    Abilities, Case, Collector, Full, Kind, Loaded, Root, Slot, Stored, Strength, Subject, Token,
};

const CLEARS_BEFORE_FINALIZERS: u8 = 0;
const CLEARS_AFTER_FINALIZERS: u8 = 1;
/// Garbage stays whole, and its links readable, until a third collection finds it so.
const WAITS_TWO_CYCLES: u8 = 2;
const FINALIZES_ONE_AT_A_TIME: u8 = 3;
/// It frees an object in the very store that takes its last reference, as counting does.
const COUNTS: u8 = 4;
const NEVER_FREES: u8 = 5;

#[derive(Clone, Copy, PartialEq)]
enum Value {
    Atom(i64),
    Object(usize),
}

struct Object {
    strength: Strength,
    fields: Vec<Value>,
    finalizer: Option<u64>,
    cycles_dead: u32,
    _token: Token,
}

struct Toy<const POLICY: u8> {
    roots: Vec<Value>,
    objects: BTreeMap<usize, Object>,
    finalized: VecDeque<(u64, Value)>,
}

impl<const POLICY: u8> Toy<POLICY> {
    fn slot(&mut self, slot: Slot) -> &mut Value {
        match slot {
            Slot::Root(root) => &mut self.roots[root.0],
            Slot::Field(root, field) => &mut self.object(root).fields[field],
        }
    }

    fn object(&mut self, root: Root) -> &mut Object {
        let Value::Object(at) = self.roots[root.0] else { unreachable!() };
        self.objects.get_mut(&at).unwrap()
    }

    /// What the roots, the queue and `also` keep alive.
    fn reached(&self, also: impl Iterator<Item = usize>) -> BTreeSet<usize> {
        let saved = self.finalized.iter().map(|&(_, saved)| saved);
        let mut pending: Vec<Value> =
            self.roots.iter().copied().chain(saved).chain(also.map(Value::Object)).collect();
        let (mut reached, mut waiting) = (BTreeSet::new(), BTreeMap::<usize, Vec<Value>>::new());
        while let Some(value) = pending.pop() {
            let Value::Object(at) = value else { continue };
            if !reached.insert(at) {
                continue;
            }
            pending.extend(waiting.remove(&at).unwrap_or_default());
            match (self.objects[&at].strength, &self.objects[&at].fields[..]) {
                (Strength::Strong, fields) => pending.extend(fields),
                (Strength::Ephemeron, &[Value::Object(key), value]) if reached.contains(&key) => {
                    pending.push(value)
                }
                (Strength::Ephemeron, &[Value::Object(key), value]) => {
                    waiting.entry(key).or_default().push(value)
                }
                _ => {}
            }
        }
        reached
    }

    fn clear_links(&mut self, live: &BTreeSet<usize>) {
        let is_dead = |value: &Value| matches!(value, Value::Object(at) if !live.contains(at));
        for object in self.objects.values_mut().filter(|object| object.strength != Strength::Strong)
        {
            let has_dead_key = object.strength == Strength::Ephemeron && is_dead(&object.fields[0]);
            let is_weak = object.strength == Strength::Weak;
            object
                .fields
                .iter_mut()
                .filter(|field| has_dead_key || is_weak && is_dead(field))
                .for_each(|field| *field = Value::Atom(0));
        }
    }

    /// Frees all but what the roots and `spared` lead to.
    fn reclaim(&mut self, spared: &[usize]) {
        let live = self.reached(spared.iter().copied());
        if POLICY == CLEARS_BEFORE_FINALIZERS {
            self.clear_links(&live);
        }
        let due = self
            .objects
            .iter_mut()
            .filter(|(at, object)| object.finalizer.is_some() && !live.contains(at));
        for (_, object) in due.take(if POLICY == FINALIZES_ONE_AT_A_TIME { 1 } else { usize::MAX })
        {
            self.finalized.push_back((object.finalizer.take().unwrap(), object.fields[0]));
        }
        let waiting =
            self.objects.iter().filter(|(_, object)| object.finalizer.is_some()).map(|(&at, _)| at);
        let live = self.reached(spared.iter().copied().chain(waiting));
        self.clear_links(&live);
        self.objects.retain(|at, _| live.contains(at));
    }

    /// Only what no strong field names has a count of 0, so cycles stay.
    fn reclaim_uncounted(&mut self) {
        let strong = self
            .objects
            .values()
            .filter(|object| object.strength != Strength::Weak)
            .flat_map(|object| &object.fields);
        let counted: Vec<usize> = strong
            .filter_map(|value| if let Value::Object(at) = *value { Some(at) } else { None })
            .collect();
        self.reclaim(&counted);
    }

    fn make(
        &mut self,
        into: Root,
        strength: Strength,
        len: usize,
        _token: Token,
    ) -> Result<(), Full> {
        if self.objects.len() % 16 == 15 && self.objects.len() < 100 {
            self.collect();
        }
        // The highest number is used again, so that a stale link would lead to a stranger.
        let at = self.objects.last_key_value().map_or(0, |(last, _)| last + 1);
        self.objects.insert(
            at,
            Object {
                strength,
                fields: vec![Value::Atom(0); len],
                finalizer: None,
                cycles_dead: 0,
                _token,
            },
        );
        self.roots[into.0] = Value::Object(at);
        Ok(())
    }

    fn loaded(&mut self, value: Value, into: Root) -> Loaded {
        match value {
            Value::Atom(atom) => Loaded::Atom(atom),
            Value::Object(at) => {
                self.roots[into.0] = value;
                Loaded::Object {
                    identity: at as u64,
                    kind: Kind::Chunk,
                    len: self.objects[&at].fields.len(),
                }
            }
        }
    }

    fn value(&self, value: Stored) -> Value {
        match value {
            Stored::Atom(atom) => Value::Atom(atom),
            Stored::Object(root) => self.roots[root.0],
        }
    }
}

impl<const POLICY: u8> Collector for Toy<POLICY> {
    fn abilities() -> Abilities {
        let features = Abilities::new(format!("policy-{POLICY}"))
            .max_len(6)
            .max_depth(60)
            .weak()
            .ephemerons()
            .finalizers()
            .drops()
            .grows();
        match POLICY {
            NEVER_FREES => features,
            WAITS_TWO_CYCLES => features.precise().collections(3),
            _ => features.precise(),
        }
    }

    fn new(_: usize, roots: usize) -> Self {
        Self {
            roots: vec![Value::Atom(0); roots],
            objects: BTreeMap::new(),
            finalized: VecDeque::new(),
        }
    }

    fn allocate(&mut self, into: Root, _: Kind, len: usize, token: Token) -> Result<(), Full> {
        self.make(into, Strength::Strong, len, token)
    }

    fn allocate_weak(&mut self, into: Root, len: usize, token: Token) -> Result<(), Full> {
        self.make(into, Strength::Weak, len, token)
    }

    fn allocate_ephemeron(&mut self, into: Root, token: Token) -> Result<(), Full> {
        self.make(into, Strength::Ephemeron, 2, token)
    }

    fn load(&mut self, from: Slot, into: Root) -> Loaded {
        let value = *self.slot(from);
        self.loaded(value, into)
    }

    fn store(&mut self, to: Slot, value: Stored) {
        let value = self.value(value);
        if let (Value::Object(_), COUNTS) = (std::mem::replace(self.slot(to), value), POLICY) {
            self.reclaim_uncounted();
        }
    }

    fn set_ephemeron(&mut self, ephemeron: Root, key: Root, value: Stored) {
        self.object(ephemeron).fields = vec![self.roots[key.0], self.value(value)];
    }

    fn add_finalizer(&mut self, object: Root, id: u64) {
        self.object(object).finalizer = Some(id);
    }

    fn next_finalized(&mut self, into: Root) -> Option<(u64, Loaded)> {
        self.finalized.pop_front().map(|(id, saved)| (id, self.loaded(saved, into)))
    }

    fn collect(&mut self) {
        let live = self.reached(std::iter::empty());
        let age = |(&at, object): (&usize, &mut Object)| {
            object.cycles_dead = if live.contains(&at) { 0 } else { object.cycles_dead + 1 };
            (POLICY == NEVER_FREES || POLICY == WAITS_TWO_CYCLES && object.cycles_dead < 3)
                .then_some(at)
        };
        let spared: Vec<usize> = self.objects.iter_mut().filter_map(age).collect();
        self.reclaim(&spared);
    }
}

fn policies() -> [Subject; 6] {
    [
        Subject::of::<Toy<CLEARS_BEFORE_FINALIZERS>>(),
        Subject::of::<Toy<CLEARS_AFTER_FINALIZERS>>(),
        Subject::of::<Toy<WAITS_TWO_CYCLES>>(),
        Subject::of::<Toy<FINALIZES_ONE_AT_A_TIME>>(),
        Subject::of::<Toy<COUNTS>>(),
        Subject::of::<Toy<NEVER_FREES>>(),
    ]
}

#[test]
fn every_sound_policy_passes() {
    for policy in policies() {
        let programs = gcdiff::Generator::new(&policy, 1)
            .max_objects(150)
            .collections(gcdiff::Collections::Programs);
        for case in crate::common::sample(5, 0..3000).map(|index| programs.case(index)) {
            assert!(policy.check(&case).is_ok(), "{}", policy.shrink(&case).unwrap());
        }
    }
}

#[test]
fn each_curated_program_ends_as_its_comment_says() {
    let table = [
        (
            "ephemeron-chain",
            "e       an ephemeron   [0] -> v   [1] -> v",
            "faulty:ephemeron-rounds",
        ),
        ("old-weak-holder", "a weak chunk of 1 field   [0] 0", "faulty:weak-unremembered"),
        ("revived-key", "[r] -> k", "faulty:queue-unmarked"),
        ("value-holds-key", "an ephemeron   [0] 0   [1] 0", "faulty:ephemeron-strong-value"),
    ];
    let (folder, sticky) = (Folder::new(), Library::build("sticky", ""));
    for (file, right, fault) in table {
        let path = beside_tests(&format!("weak/{file}.heap"));
        let text = std::fs::read_to_string(&path).unwrap();
        policies().iter().for_each(|policy| policy.check(&text.parse::<Case>().unwrap()).unwrap());
        Ran::of(sticky.command("check --lib subject.so").arg(&path)).exits(0);

        // The oracle takes over what the subject has cleared when it walks the graph.
        let trace = folder
            .write("walked.heap", text.clone() + "check")
            .run("trace --collector tricolor walked.heap")
            .exits(0)
            .stdout;
        assert!(trace.split_once("At the end").unwrap().1.contains(right), "{trace}");
        // Young objects never meet a fault of the marker.
        let aged = text.replace("drop k v\n", "collect\ndrop k v\n");
        folder
            .write("aged.heap", aged)
            .run(&format!("check --collector {fault} aged.heap"))
            .exits(1);
    }
}
