//! What is known of a runtime's builtins: their names, the values that they take, and the calls that were tried.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use crate::generate::dice::Dice;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct BuiltinId(usize);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct TypeId(usize);

/// A recipe for a fresh value.
#[derive(Clone)]
pub(super) struct Value {
    pub(super) of_type: TypeId,
    pub(super) source: Source,
}

#[derive(Clone)]
pub(super) enum Source {
    /// A constant, which needs no variable.
    Atom(Arc<str>),
    Sample(Arc<str>),
    /// The receiver of the call that has it as an argument.
    Receiver,
    Result(Arc<Shape>),
    /// The receiver of this call, once the call has been made many times.
    Filled(Arc<Shape>),
}

/// A recipe for a call.
#[derive(Clone)]
pub(super) struct Shape {
    pub(super) builtin: BuiltinId,
    pub(super) spelling: Arc<str>,
    pub(super) receiver: Option<Value>,
    pub(super) arguments: Vec<Value>,
    /// An argument that can only come last.
    pub(super) last: Option<Arc<str>>,
}

impl Value {
    /// The call that makes it, or fills it.
    pub(super) fn maker(&self) -> Option<&Shape> {
        match &self.source {
            Source::Result(shape) | Source::Filled(shape) => Some(shape),
            _ => None,
        }
    }

    /// How many calls are nested in its recipe.
    pub(super) fn depth(&self) -> usize {
        self.maker().map_or(0, Shape::depth)
    }
}

impl Shape {
    pub(super) fn depth(&self) -> usize {
        1 + self.receiver.iter().chain(&self.arguments).map(Value::depth).max().unwrap_or(0)
    }

    /// Whether it has one object to hold, and another to hold it.
    pub(super) fn may_store(&self) -> bool {
        self.objects() + self.receiver.iter().count() >= 2 + self.last.iter().count()
    }

    /// How many of its arguments are objects.
    pub(super) fn objects(&self) -> usize {
        let is_object = |value: &&Value| !matches!(value.source, Source::Atom(_));
        self.arguments.iter().filter(is_object).count() + self.last.iter().count()
    }
}

/// A call that was tried, and did something new.
#[derive(Clone)]
pub(super) struct Learned {
    pub(super) shape: Arc<Shape>,
    /// That of its result, unless it raised an error.
    pub(super) returned: Option<TypeId>,
    /// How often it called the hook.
    pub(super) hooks: u32,
}

#[derive(Default)]
pub(super) struct Builtin {
    pub(super) name: String,
    /// The ways to write a call, the plainest first.
    pub(super) spellings: Vec<Arc<str>>,
    /// The types that have it as a method.
    pub(super) receivers: Vec<TypeId>,
    pub(super) successes: Vec<Learned>,
    pub(super) errors: Vec<Learned>,
    /// A fingerprint of each outcome that has been seen.
    pub(super) outcomes: HashSet<u64>,
    pub(super) trials: usize,
    pub(super) tries_as_filler: usize,
}

impl Builtin {
    pub(super) fn learned(&self) -> impl Iterator<Item = &Learned> {
        self.successes.iter().chain(&self.errors)
    }
}

#[derive(Default)]
pub(super) struct Type {
    pub(super) values: Vec<Value>,
    /// Those that a filler is known to fill.
    pub(super) full_values: Vec<Value>,
    pub(super) methods: Vec<BuiltinId>,
    /// The entries of `changes` that work on it.
    pub(super) changes: Vec<Arc<str>>,
    /// Whether it has been asked for its methods.
    pub(super) is_reflected: bool,
}

#[derive(Default)]
pub(super) struct Catalog {
    builtins: Vec<Builtin>,
    builtin_ids: HashMap<String, BuiltinId>,
    types: Vec<Type>,
    type_ids: HashMap<String, TypeId>,
    /// All atoms and samples.
    pub(super) samples: Vec<Value>,
    /// Those of them that most builtins take.
    pub(super) likely: Vec<Value>,
    pub(super) lasts: Vec<Arc<str>>,
    /// The types that have methods, and that only a call can make.
    pub(super) made_types: Vec<TypeId>,
    pub(super) filler_candidates: Vec<Value>,
}

impl Catalog {
    pub(super) fn builtin(&self, id: BuiltinId) -> &Builtin {
        &self.builtins[id.0]
    }

    pub(super) fn builtin_mut(&mut self, id: BuiltinId) -> &mut Builtin {
        &mut self.builtins[id.0]
    }

    pub(super) fn builtins(&self) -> impl ExactSizeIterator<Item = (BuiltinId, &Builtin)> {
        self.builtins.iter().enumerate().map(|(place, builtin)| (BuiltinId(place), builtin))
    }

    pub(super) fn of_type(&self, id: TypeId) -> &Type {
        &self.types[id.0]
    }

    pub(super) fn of_type_mut(&mut self, id: TypeId) -> &mut Type {
        &mut self.types[id.0]
    }

    pub(super) fn type_named(&mut self, name: &str) -> TypeId {
        *self.type_ids.entry(name.into()).or_insert_with(|| {
            self.types.push(Type::default());
            TypeId(self.types.len() - 1)
        })
    }

    /// Notes a way to call a builtin, and a type that has it.
    pub(super) fn add(&mut self, name: &str, spelling: &str, receiver: Option<TypeId>) {
        let id = *self.builtin_ids.entry(name.into()).or_insert_with(|| {
            self.builtins.push(Builtin { name: name.into(), ..Builtin::default() });
            BuiltinId(self.builtins.len() - 1)
        });
        let builtin = &mut self.builtins[id.0];
        if !builtin.spellings.iter().any(|known| **known == *spelling) {
            builtin.spellings.push(spelling.into());
        }
        let is_new =
            |receiver: &TypeId| has_receiver(spelling) && !builtin.receivers.contains(receiver);
        if let Some(receiver) = receiver.filter(is_new) {
            builtin.receivers.push(receiver);
            self.types[receiver.0].methods.push(id);
        }
    }

    /// Each builtin, and whether a call of it has succeeded.
    pub(super) fn coverage(&self) -> BTreeMap<String, bool> {
        let entry = |builtin: &Builtin| (builtin.name.clone(), !builtin.successes.is_empty());
        self.builtins.iter().map(entry).collect()
    }

    /// A call that has succeeded, of some method of this type.
    pub(super) fn method_call(&self, of_type: TypeId, dice: &mut Dice) -> Option<&Learned> {
        let builtin = self.builtin(*dice.choose(&self.of_type(of_type).methods)?);
        dice.choose(&builtin.successes)
    }
}

pub(super) fn has_receiver(spelling: &str) -> bool {
    spelling.contains("{{receiver}}")
}
