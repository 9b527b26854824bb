//! What the rest of the harness may ask about a subject, without knowing what sort it is.

#![cfg_attr(not(feature = "cli"), allow(dead_code))]

use std::panic::Location;

use serde::{Deserialize, Serialize};

use super::{Abilities, Algorithm, Build, Code, Subject};

/// What a subject implements, which decides what its author can be told to add.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Interface {
    #[default]
    Collector,
    Pointer,
    C,
    Script,
}

impl Interface {
    pub(crate) fn spell(self, in_c: &'static str, in_rust: &'static str) -> &'static str {
        if self == Self::C { in_c } else { in_rust }
    }

    pub(crate) fn exact_fit_promise(self) -> &'static str {
        self.spell("GCDIFF_EXACT", "`exact()` with `free_pointer()`")
    }
}

/// A user's type, and where it was made a subject.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RustType {
    pub(crate) path: &'static str,
    pub(crate) named_at: &'static Location<'static>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Profile(Sort);

#[derive(Clone, Copy, Debug)]
enum Sort {
    Machine(Algorithm, Code),
    Fixture,
    Rust(RustType),
    Library,
    Script,
}

impl Subject {
    pub(crate) fn profile(&self) -> Profile {
        Profile(match self.build {
            Build::Transparent(algorithm, code) => Sort::Machine(algorithm, code),
            Build::Opaque(factory) => factory.rust_type.map_or(Sort::Fixture, Sort::Rust),
        })
    }
}

impl Profile {
    pub(crate) const LIBRARY: Self = Self(Sort::Library);
    pub(crate) const SCRIPT: Self = Self(Sort::Script);

    /// Whether a fault of its own can damage more than one heap, or outlast that.
    pub(crate) fn may_damage_process(self) -> bool {
        matches!(self.0, Sort::Rust(_) | Sort::Library | Sort::Script)
    }

    /// Whether a copy of gcdiff's source can build it.
    pub(crate) fn is_in_checkout(self) -> bool {
        !self.may_damage_process()
    }

    pub(crate) fn rust_type(self) -> Option<RustType> {
        if let Sort::Rust(rust_type) = self.0 { Some(rust_type) } else { None }
    }

    /// Whether a C program can link with it.
    pub(crate) fn has_c_interface(self) -> bool {
        matches!(self.0, Sort::Library)
    }

    /// Whether it reports this transition rule.
    pub(crate) fn fires(self, rule: &str) -> bool {
        match self.0 {
            Sort::Machine(_, Code::Tuned | Code::Narrow) => {
                !rule.starts_with("unthread/") && !rule.starts_with("compact/")
            }
            Sort::Machine(_, Code::Plain) => !rule.starts_with("tuned/"),
            _ => false,
        }
    }

    /// The subjects of a checkout that have one name here share a corpus of single heaps.
    pub(crate) fn heap_corpus(self) -> &'static str {
        if let Sort::Machine(algorithm, _) = self.0 { algorithm } else { Algorithm::Jsw }.name()
    }
}

impl Abilities {
    /// Whether each cell is read after each phase, which makes large cases far dearer.
    pub(crate) fn is_costly_per_cell(&self) -> bool {
        self.shows_memory
    }

    /// Whether it may treat objects apart by their age or their size, as far as is known.
    pub(crate) fn may_have_nursery(&self) -> bool {
        !self.shows_memory
    }

    /// Whether it has features that only a program can use.
    pub(crate) fn has_history(&self) -> bool {
        self.minor
            || self.incremental
            || self.weak
            || self.ephemerons
            || self.finalizers
            || self.inside.bodies
            || self.inside.recovers
            || self.inside.scans_stack
            || self.inside.asks_to_collect
            || !self.inside.forms.is_empty()
    }

    /// Whether each pause and each line costs so much that only small programs pay.
    pub(crate) fn runs_scripts(&self) -> bool {
        self.interface == Interface::Script
    }

    /// Whether its heap is so small that some stored cases do not fit.
    pub(crate) fn has_small_heap(&self) -> bool {
        self.width == super::Width::Narrow
    }

    /// How it declared that it leaves no garbage, or else that `used` covers what is reachable.
    pub(crate) fn garbage_promise(&self) -> &'static str {
        match (self.exact, self.precise) {
            (true, _) => self.interface.spell("GCDIFF_EXACT", "`exact()`"),
            (_, true) => self.interface.spell("GCDIFF_PRECISE", "`precise()`"),
            _ if self.inside.is_nearly_precise => {
                self.interface.spell("GCDIFF_NEARLY_PRECISE", "`nearly_precise()`")
            }
            _ => "`free_pointer()`",
        }
    }
}
