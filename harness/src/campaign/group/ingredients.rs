//! What a shrunk case is made of, which names its group.

use std::collections::BTreeSet;

use gcdiff_naive::Kind;

use crate::case::heap::{Datum, HeapCase, Step};
use crate::case::program::{
    Constructor, Fields, Name, Operand, Order, Pause, Place, Played, Player, Program, Spot,
    StackWord, Statement,
};
use crate::case::{Case, Form};

const SELF_POINTER: &str = "a self pointer";
const COPY: &str = "a copy";
const MINOR: &str = "a minor collection";

/// What a case that can lose nothing more is made of.
#[derive(Default)]
pub(super) struct Ingredients {
    /// Those that only some collectors have.
    special: BTreeSet<String>,
    /// The forms, weak chunks and ephemerons among those.
    containers: BTreeSet<String>,
    /// What tells apart the bugs that need none of those.
    plain: BTreeSet<&'static str>,
    longest: usize,
    objects: usize,
    pauses: usize,
    is_of_race: bool,
}

named_enum! {
    pub(in crate::campaign) enum Racers {
        Mutators = "several threads",
        Own = "the collector's own threads",
        Unknown = "threads",
    }
}

impl Ingredients {
    pub(super) fn of(case: &Case) -> Self {
        let mut ingredients = Self::default();
        match &case.0 {
            Form::Heap(heap) => ingredients.add_heap(heap),
            Form::Program(program) => ingredients.add_program(program),
            Form::Sequence(sequence) => {
                ingredients.special.extend(sequence.calls().map(|call| call.builtin.clone()))
            }
        }
        ingredients
    }

    pub(super) fn fingerprint(&self) -> u64 {
        crate::fingerprint::fingerprint(
            Vec::from_iter(self.special.iter().cloned()).join("+").as_bytes(),
        )
    }

    pub(super) fn shared_with(&self, other: &Self) -> usize {
        self.special.intersection(&other.special).count()
    }

    /// For a subject that has no minor collections, where a churn only overwrites what was freed.
    pub(super) fn call_minor_a_churn(&mut self) {
        if self.special.remove(MINOR) {
            self.special.insert("much garbage".into());
        }
    }

    /// For a subject that has no bulk copy, where a copy is only loads and stores.
    pub(super) fn leave_out_copy(&mut self) {
        self.special.remove(COPY);
    }

    pub(super) fn has_self_pointer(&self) -> bool {
        self.plain.contains(SELF_POINTER)
    }

    pub(super) fn leave_out_self_pointer(&mut self) {
        self.plain.remove(SELF_POINTER);
    }

    pub(super) fn shares_a_container_with(&self, other: &Self) -> bool {
        !self.containers.is_disjoint(&other.containers)
    }

    /// Whether it has a container, and anything more than that and a minor collection.
    pub(super) fn has_container_and_more(&self) -> bool {
        !self.containers.is_empty() && self.special.iter().filter(|part| *part != MINOR).count() > 1
    }

    fn add(&mut self, ingredient: &str) -> Played<Self> {
        self.special.insert(ingredient.into());
        Ok(())
    }

    fn add_container(&mut self, container: &str) {
        self.special.insert(container.into());
        self.containers.insert(container.into());
    }

    fn add_heap(&mut self, heap: &HeapCase) {
        self.objects = heap.object_count();
        self.pauses = heap.collections();
        for (index, object) in heap.objects.iter().enumerate() {
            let fields = &heap.fields[object.fields()];
            self.add_object(object.kind, fields.len());
            self.plain.extend(
                fields
                    .iter()
                    .any(|field| matches!(field, Datum::Ref(id) if id.index() == index))
                    .then_some(SELF_POINTER),
            );
        }
        if heap.steps.iter().any(|step| matches!(step, Step::Work(_))) {
            let Ok(()) = self.add("steps");
        }
    }

    fn add_program(&mut self, program: &Program) {
        self.objects = program.extent.named_objects;
        self.pauses = program.extent.collections + program.extent.other_pauses;
        for statement in &program.statements {
            match statement {
                Statement::New { form: Some(form), .. } => self.add_container(&format!("`{form}`")),
                // In a race, a setting most often only gives the collector some of its own.
                Statement::With { setting, .. } if !self.is_of_race => {
                    self.special.insert(format!("`{setting}`"));
                }
                Statement::Leave => _ = self.special.insert("`leave`".into()),
                _ => {}
            }
            let Ok(()) = statement.play(self);
        }
    }

    fn add_object(&mut self, kind: Kind, len: usize) {
        self.longest = self.longest.max(len);
        self.plain.extend(match kind {
            Kind::Raw => Some("a raw chunk"),
            Kind::Pair => Some("a pair"),
            Kind::Chunk => None,
        });
    }

    /// Sizes are left out, as they may only give another thread its time.
    pub(super) fn describe_race(program: &Program, racers: Racers) -> String {
        let mut own = Self { is_of_race: true, ..Self::default() };
        own.add_program(program);
        let parts = [racers.name()].into_iter().chain(own.special.iter().map(String::as_str));
        Vec::from_iter(parts).join(" + ")
    }

    pub(super) fn describe(&self) -> String {
        // Beside a special ingredient, a few dozen of anything are padding that starts a collection.
        let magnitude = |count: usize, what: &str| match count {
            ..16 => None,
            16..1024 if !self.special.is_empty() => None,
            16..1024 => Some(format!("dozens of {what}")),
            _ => Some(format!("thousands of {what}")),
        };
        let sizes = [
            magnitude(self.longest, "fields"),
            magnitude(self.objects, "objects"),
            magnitude(self.pauses, "pauses"),
        ];
        let mut parts: Vec<String> =
            self.special.iter().cloned().chain(sizes.into_iter().flatten()).collect();
        if parts.is_empty() {
            parts.extend(self.plain.iter().map(|&part| part.to_owned()));
            parts.extend((self.longest > 2).then(|| format!("{} fields", self.longest)));
            parts.extend((self.pauses > 1).then(|| "several collections".into()));
        }
        if parts.is_empty() { "plain chunks".into() } else { parts.join(" + ") }
    }
}

impl Player for Ingredients {
    type Error = std::convert::Infallible;

    fn construct(&mut self, _: Name, constructor: Constructor, fields: &Fields) -> Played<Self> {
        self.add_object(constructor.shape(0).kind, fields.len());
        match constructor {
            Constructor::Weak => self.add_container("a weak chunk"),
            Constructor::Ephemeron => self.add_container("an ephemeron"),
            _ => {}
        }
        Ok(())
    }

    fn set(&mut self, (object, _): Place, value: Operand) -> Played<Self> {
        self.plain.extend((value == Operand::Name(object)).then_some(SELF_POINTER));
        Ok(())
    }

    fn copy(&mut self, _: Place, _: Place, _: u32) -> Played<Self> {
        self.add(COPY)
    }

    fn finalize(&mut self, _: Name, _: Option<Name>) -> Played<Self> {
        self.add("a finalizer")
    }

    fn on_death(&mut self, _: Name) -> Played<Self> {
        self.add("a finalizer")
    }

    fn order(&mut self, order: Order) -> Played<Self> {
        match order {
            Order::Raise => self.add("`raise`"),
            Order::CollectAt(_) => self.add("a collection inside a call"),
            Order::FailAt(_) | Order::FailFrom(_) => self.add("refused memory"),
            Order::Recover => Ok(()),
        }
    }

    fn pin(&mut self, _: Name) -> Played<Self> {
        self.add("a pin")
    }

    /// A churn is there to start a minor collection, or to overwrite what one freed.
    fn churn(&mut self, count: u32, len: u32) -> Played<Self> {
        let is_large = u64::from(count) * (u64::from(len) + 1) >= 1024;
        if is_large && !self.is_of_race { self.add(MINOR) } else { Ok(()) }
    }

    fn stack_word(&mut self, _: Name, field: Option<u32>, word: StackWord) -> Played<Self> {
        let StackWord::Hidden(spot) = word else { return self.add("a stray word") };
        let place = match spot {
            Spot::Stack => "on the stack",
            Spot::Top => "at the top of the stack",
            Spot::Deep => "deep in the stack",
            _ => "in a register",
        };
        self.add(&format!("{} {place}", field.map_or("a word", |_| "an interior word")))
    }

    fn pause(&mut self, pause: Pause) -> Played<Self> {
        match pause {
            Pause::Minor => self.add(MINOR),
            Pause::Step(_) => self.add("steps"),
            Pause::Act(action, _) => self.add(&format!("`{action}`")),
            Pause::Collect | Pause::Check => Ok(()),
        }
    }
}
