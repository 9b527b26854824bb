//! Which findings are one bug.
//!
//! A failed assertion, a panic or a sanitizer's report names its own cause. A wrong result does not, and
//! one bug shows in many. So each such case is shrunk further, for as long as it fails in any like way,
//! and findings whose cases then have the same ingredients are one group. In doubt they stay apart.

use std::collections::BTreeSet;

use gcdiff_naive::Kind;

use super::RemoteSubject;
use super::triage::Finding;
use crate::case::heap::{Datum, HeapCase, Step};
use crate::case::program::{
    Constructor, Fields, Name, Operand, Order, Pause, Place, Played, Player, Program, Statement,
};
use crate::case::{Case, Form};
use crate::check::{Divergence, Violation};

/// Ways of failing that one bug can take by turns.
pub(super) fn family(divergence: &Divergence) -> &'static str {
    use Violation::*;
    let number = |text: &str| text.split(',').next()?.parse::<usize>().ok();
    let footprints = number(&divergence.found).zip(number(&divergence.expected));
    match divergence.kind {
        FreePointer if footprints.is_some_and(|(used, live)| used < live) => "live data is damaged",
        FreePointer if footprints.is_some() => "garbage is kept",
        Leak | WeakKept | EphemeronKept | NeverFinalized => "garbage is kept",
        GaveUp => "a call gives up",
        SystemLeak | SystemGrowth => "system memory is kept",
        Room => "room is misjudged",
        FreePointer => "the free pointer is wrong",
        StackOverflow => "the stack overflows",
        Moved | Order => "an object is misplaced",
        Unreproduced => "a failure does not come back",
        _ => "live data is damaged",
    }
}

/// The group of a failure that names its own cause.
pub(super) fn stated_cause(divergence: &Divergence) -> Option<String> {
    let Divergence { collector, kind, origin, message, place, found, .. } = divergence;
    let file = place.rsplit('/').next().unwrap_or_default();
    let function = origin.as_deref().unwrap_or(file);
    let cause = match (kind, message) {
        (Violation::Panic | Violation::Crash, Some(message))
            if *function != *file && file.contains(':') =>
        {
            format!("{message} in {function} at {}", file.rsplit(' ').next().unwrap_or_default())
        }
        (Violation::Panic | Violation::Crash, Some(message)) if function.is_empty() => {
            message.clone()
        }
        (Violation::Panic | Violation::Crash, Some(message)) => format!("{message} in {function}"),
        (Violation::Panic, None) => format!("a panic in {function}"),
        (Violation::StackOverflow, _) if origin.is_some() => {
            format!("a stack overflow in {function}")
        }
        (Violation::Sanitizer, _) if found.contains("Undefined") => {
            format!("undefined behaviour at {function}")
        }
        (Violation::Hang, _) if found.contains("livelock") => format!("a livelock in {place}"),
        (Violation::Hang, _) if found.contains("deadlock") => {
            format!("a deadlock in {}", place.split(" at ").next().unwrap_or_default())
        }
        _ => return None,
    };
    Some(format!("{collector}: {cause}"))
}

/// The findings of each group, the smallest first, in the order of the groups' first findings.
pub(crate) fn groups(findings: &[Finding]) -> Vec<Vec<&Finding>> {
    let mut groups: Vec<Vec<&Finding>> = Vec::new();
    for finding in findings {
        match groups.iter_mut().find(|group| group[0].group == finding.group) {
            Some(group) => group.push(finding),
            None => groups.push(vec![finding]),
        }
    }
    groups.iter_mut().for_each(|group| {
        group.sort_by_key(|finding| (!finding.history.is_none(), finding.case.weight()))
    });
    groups
}

const SELF_POINTER: &str = "a self pointer";

/// What a case that can lose nothing more is made of.
#[derive(Default)]
pub(super) struct Ingredients {
    /// Those that only some collectors have.
    special: BTreeSet<String>,
    /// What tells apart the bugs that need none of those.
    plain: BTreeSet<&'static str>,
    longest: usize,
    objects: usize,
    pauses: usize,
}

impl Ingredients {
    pub(super) fn of(case: &Case) -> Self {
        let mut ingredients = Self::default();
        match &case.0 {
            Form::Heap(heap) => ingredients.add_heap(heap),
            Form::Program(program) => ingredients.add_program(program),
        }
        ingredients
    }

    pub(super) fn has_self_pointer(&self) -> bool {
        self.plain.contains(SELF_POINTER)
    }

    pub(super) fn leave_out_self_pointer(&mut self) {
        self.plain.remove(SELF_POINTER);
    }

    /// The group of a case with these that fails like this.
    pub(super) fn group(&self, subject: &RemoteSubject, divergence: &Divergence) -> String {
        // Only memory that is read after each phase shows where the damage was done.
        let is_blamed = subject.abilities.shows_memory || divergence.own_phase.is_some();
        let phase =
            if is_blamed { format!(" in {}", divergence.phase_name()) } else { String::new() };
        format!("{}: {}{phase}, given {}", subject.name(), family(divergence), self.describe())
    }

    fn add(&mut self, ingredient: &str) -> Played<Self> {
        self.special.insert(ingredient.into());
        Ok(())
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
        let is_in_call = |site: &&str| site.contains([':', '+']);
        let sites = program.switches().map(|switch| switch.site.as_str()).filter(is_in_call);
        self.special.extend(sites.map(|site| format!("a switch at {site}")));
        self.special.extend(program.extent.has_threads.then(|| "threads".into()));
        for statement in &program.statements {
            if let Statement::New { form: Some(name), .. } | Statement::With { setting: name, .. } =
                statement
            {
                self.special.insert(format!("`{name}`"));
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

    fn describe(&self) -> String {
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
            Constructor::Weak => self.add("a weak chunk"),
            Constructor::Ephemeron => self.add("an ephemeron"),
            _ => Ok(()),
        }
    }

    fn set(&mut self, (object, _): Place, value: Operand) -> Played<Self> {
        self.plain.extend((value == Operand::Name(object)).then_some(SELF_POINTER));
        Ok(())
    }

    fn copy(&mut self, _: Place, _: Place, _: u32) -> Played<Self> {
        self.add("a copy")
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
        if u64::from(count) * (u64::from(len) + 1) >= 1024 {
            self.add("a minor collection")
        } else {
            Ok(())
        }
    }

    fn pause(&mut self, pause: Pause) -> Played<Self> {
        match pause {
            Pause::Minor => self.add("a minor collection"),
            Pause::Step(_) => self.add("steps"),
            Pause::Act(action, _) => self.add(&format!("`{action}`")),
            Pause::Collect | Pause::Check => Ok(()),
        }
    }
}
