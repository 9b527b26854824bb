//! The optional parts of a subject: how each is declared, and how cases do without it.

#![cfg_attr(not(feature = "cli"), allow(dead_code))]

use serde::{Deserialize, Serialize};

use super::{Abilities, Interface};

named_enum! {
    /// Something that a subject may have, and that cases can do without.
    #[derive(Serialize, Deserialize)]
    pub(crate) enum Feature {
        Minor = "minor",
        Steps = "steps",
        Copies = "copies",
        Pins = "pins",
        Actions = "actions",
        Raw = "raw",
        Pairs = "pairs",
        Weak = "weak",
        Ephemerons = "ephemerons",
        Finalizers = "finalizers",
        Forms = "forms",
        Bodies = "on-death",
        CollectAt = "collect-at",
        Recovery = "fail-at",
        Levels = "levels",
        Threads = "threads",
        FreePointer = "free-pointer",
        Stack = "stack",
        BlockedDetach = "leave",
        Observer = "observer",
    }
}

/// What goes untested without a feature, and what gives it.
struct Advice {
    gap: &'static str,
    in_c: &'static str,
    in_rust: &'static str,
    /// `None` if a [`Pointer`](super::handles::Pointer) cannot have it.
    on_pointer: Option<&'static str>,
}

impl Feature {
    pub(crate) fn is_in(self, subject: &Abilities) -> bool {
        match self {
            Self::Minor => subject.minor,
            Self::Steps => subject.incremental,
            Self::Copies => subject.copies,
            Self::Pins => subject.pins,
            Self::Actions => !subject.actions.is_empty(),
            Self::Raw => subject.raw,
            Self::Pairs => subject.pairs,
            Self::Weak => subject.weak,
            Self::Ephemerons => subject.ephemerons,
            Self::Finalizers => subject.finalizers,
            Self::Forms => !subject.inside.forms.is_empty(),
            Self::Bodies => subject.inside.bodies,
            Self::CollectAt => subject.inside.asks_to_collect,
            Self::Recovery => subject.inside.recovers,
            Self::Levels => subject.inside.levels,
            Self::Threads => subject.inside.has_threads,
            Self::Stack => subject.inside.scans_stack,
            Self::BlockedDetach => subject.inside.detaches_blocked,
            Self::FreePointer => subject.free_pointer,
            Self::Observer => subject.observed,
        }
    }

    pub(crate) fn withdraw_from(self, subject: &mut Abilities) {
        match self {
            Self::Minor => subject.minor = false,
            Self::Steps => subject.incremental = false,
            Self::Copies => subject.copies = false,
            Self::Pins => subject.pins = false,
            Self::Actions => subject.actions.clear(),
            Self::Raw => subject.raw = false,
            Self::Pairs => subject.pairs = false,
            Self::Weak => subject.weak = false,
            Self::Ephemerons => subject.ephemerons = false,
            Self::Finalizers => subject.finalizers = false,
            Self::Forms => subject.inside.forms.clear(),
            Self::Bodies => {
                subject.finalizers &= !subject.inside.lacks_queue;
                subject.inside.bodies = false;
                subject.inside.may_revive = false;
            }
            Self::CollectAt => subject.inside.asks_to_collect = false,
            Self::Recovery => subject.inside.recovers = false,
            Self::Levels => subject.inside.levels = false,
            Self::Threads => subject.inside.has_threads = false,
            Self::FreePointer => {
                // What is left of `exact` can be checked without a free pointer.
                subject.precise |= subject.exact;
                subject.exact &= subject.drops;
                subject.free_pointer = false;
            }
            Self::Stack => subject.inside.scans_stack = false,
            Self::BlockedDetach => subject.inside.detaches_blocked = false,
            Self::Observer => subject.observed = false,
        }
    }

    /// Its builder in [`Abilities`].
    pub(crate) fn declaration(self) -> String {
        let builder = match self {
            Self::Steps => "incremental",
            Self::FreePointer => "free_pointer",
            Self::Observer => "observed",
            Self::Forms => "form",
            Self::Recovery => "recovers",
            Self::Bodies => "on_death",
            Self::Stack => "scans_stack",
            Self::BlockedDetach => "detaches_blocked",
            _ => self.name(),
        };
        format!("`{builder}()`")
    }

    fn advice(self) -> Option<Advice> {
        let (gap, in_c, in_rust) = match self {
            Self::Minor => (
                "minor collections at chosen moments, as only churn starts one",
                "`minor`",
                "`minor()` and `minor`",
            ),
            Self::Steps => {
                ("stores between incremental steps", "`step`", "`incremental()` and `step`")
            }
            Self::Copies => {
                ("the barrier of a bulk copy", "`copy`", "`copies()` and `copy_fields`")
            }
            Self::Pins => ("pinned objects", "`pin`", "`pins()`, `pin` and `unpin`"),
            Self::Actions => (
                "other actions, such as a change of mode",
                "`actions` and `act`",
                "`actions(..)` and `act`",
            ),
            Self::Raw => ("raw chunks", "GCDIFF_RAW", "`raw()`"),
            Self::Weak => ("weak references", "GCDIFF_WEAK", "`weak()` and `allocate_weak`"),
            Self::Ephemerons => (
                "ephemerons",
                "GCDIFF_EPHEMERON and `set_ephemeron`",
                "`ephemerons()`, `allocate_ephemeron` and `set_ephemeron`",
            ),
            Self::Finalizers => (
                "finalizers",
                "`finalize` and `finalized`",
                "`finalizers()`, `add_finalizer` and `next_finalized`",
            ),
            Self::FreePointer => (
                "leaks",
                "GCDIFF_PRECISE or GCDIFF_NEARLY_PRECISE, and `used`",
                "`precise()` or `nearly_precise()`, and `drops()` or `free_pointer()`",
            ),
            Self::Observer => (
                "the marks and addresses after each phase",
                "`observe`",
                "`observed()` and `observe`",
            ),
            Self::Forms => (
                "the runtime's own containers",
                "`forms` and `alloc_form`",
                "`form(..)` and `allocate_form`",
            ),
            Self::Bodies => {
                ("finalizers that run code", "`meet` and `on_death`", "`on_death()` and `on_death`")
            }
            Self::CollectAt => (
                "collections inside an operation",
                "`meet`, and ask `wants_collection`",
                "`collects_inside()`, and ask `host::wants_collection`",
            ),
            Self::Recovery => (
                "system memory that fails",
                "`meet` and GCDIFF_RECOVERS, and use `reallocate`",
                "`recovers()`, and allocate in `host::system`",
            ),
            Self::Levels => (
                "system memory that grows",
                "`meet` and GCDIFF_LEVELS, and use `reallocate`",
                "`levels()`, and allocate in `host::system`",
            ),
            Self::Threads => ("threads", "`attach` and `detach`", "`threads()` and `attacher`"),
            Self::Stack => (
                "words on the stack, if it takes those for pointers",
                "`address` and `adopt`",
                "`scans_stack()`, `address` and `adopt`",
            ),
            Self::BlockedDetach => (
                "threads that detach while they are blocked",
                "GCDIFF_DETACHES_BLOCKED",
                "`detaches_blocked()` and `detach_blocked`",
            ),
            Self::Pairs => return None,
        };
        let on_pointer = match self {
            Self::Finalizers => Some("`finalizers()` and `add_finalizer`"),
            Self::FreePointer => Some("`precise()` and `drops()`"),
            Self::Threads => Some("`threads()`, and test `SyncHandles`"),
            _ => self.is_open_to(Interface::Pointer).then_some(in_rust),
        };
        Some(Advice { gap, in_c, in_rust, on_pointer })
    }

    pub(crate) fn is_open_to(self, interface: Interface) -> bool {
        interface != Interface::Pointer || (Self::Weak..Self::FreePointer).contains(&self)
    }
}

impl Abilities {
    /// One sentence for each thing that no case can test, with what would turn that on.
    pub(crate) fn untested(&self) -> Vec<String> {
        let is_tested = |feature: Feature| match feature {
            _ if self.shows_memory => true,
            Feature::FreePointer => {
                (self.leaves_no_garbage() || self.inside.is_nearly_precise)
                    && (self.free_pointer || self.drops)
            }
            // A collector that leaves no garbage takes no stray word for a pointer, and a pointer is no bare word.
            Feature::Stack if self.leaves_no_garbage() || self.interface == Interface::Pointer => {
                true
            }
            Feature::BlockedDetach
                if !self.inside.has_threads || self.interface == Interface::Pointer =>
            {
                true
            }
            _ => feature.is_in(self),
        };
        let open = Feature::ALL.iter().filter(|&&feature| !is_tested(feature));
        let sentence =
            |Advice { gap, in_c, in_rust, on_pointer }| match (self.interface, on_pointer) {
                (Interface::Pointer, None) => {
                    format!("{gap}: implement `Collector` in place of `Pointer`")
                }
                (Interface::Pointer, Some(advice)) => format!("{gap}: give {advice}"),
                _ if self.inside.is_hosted && self.interface == Interface::C => {
                    format!("{gap}: give {}", in_c.trim_start_matches("`meet` and "))
                }
                _ => format!("{gap}: give {}", self.interface.spell(in_c, in_rust)),
            };
        let leaks =
            self.inside.is_single_use.then(|| "leaks of system memory: give `destroy`".into());
        open.filter_map(|feature| feature.advice()).map(sentence).chain(leaks).collect()
    }
}
