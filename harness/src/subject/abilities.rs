//! What a subject has and promises.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::{Aim, Interface, Width};
use crate::text::as_word;

/// What a collector has, and what it promises beyond "the reachable graph survives".
/// Each promise that is made is checked.
///
/// ```
/// let abilities = gcdiff::Abilities::new("mine").raw().atom_bits(63).exact().free_pointer();
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[must_use]
pub struct Abilities {
    pub(crate) name: Cow<'static, str>,
    pub(crate) raw: bool,
    pub(crate) pairs: bool,
    pub(crate) atom_bits: u32,
    pub(crate) max_len: usize,
    pub(crate) max_depth: Option<usize>,
    pub(crate) incremental: bool,
    pub(crate) exact: bool,
    pub(crate) ordered: bool,
    pub(crate) free_pointer: bool,
    pub(crate) drops: bool,
    pub(crate) collections: usize,
    // What follows was not in the first release, whose JSON must still be read.
    #[serde(default)]
    pub(crate) precise: bool,
    #[serde(default)]
    pub(crate) grows: bool,
    #[serde(default)]
    pub(crate) minor: bool,
    #[serde(default)]
    pub(crate) copies: bool,
    #[serde(default)]
    pub(crate) pins: bool,
    #[serde(default)]
    pub(crate) weak: bool,
    #[serde(default)]
    pub(crate) ephemerons: bool,
    #[serde(default)]
    pub(crate) finalizers: bool,
    #[serde(default)]
    pub(crate) actions: Vec<String>,
    #[serde(default)]
    pub(crate) max_referrers: Option<usize>,
    #[serde(default)]
    pub(crate) observed: bool,
    /// Whether its raw memory is checked after each phase.
    #[serde(default, rename = "by_phase")]
    pub(crate) shows_memory: bool,
    /// Whether its collections may leave dead wood.
    #[serde(default)]
    pub(crate) leaves_dead_wood: bool,
    #[serde(default)]
    pub(crate) interface: Interface,
    /// A narrow raw word keeps only its low 32 bits.
    #[serde(default)]
    pub(crate) width: Width,
    #[serde(default)]
    pub(crate) inside: Inside,
}

/// What can happen inside a call to the subject. Users store this as JSON, so each field has a default.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Inside {
    pub(crate) forms: Vec<(String, RangeInclusive<usize>)>,
    pub(crate) settings: Vec<(String, RangeInclusive<i64>)>,
    /// Those of the settings that are gcdiff's own.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) aims: Vec<Aim>,
    /// The forms of a script that a body may use, each with the actions that it may do on them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) reentrant: Vec<(String, Vec<String>)>,
    /// Whether its finalizers run bodies, and what those may do.
    pub(crate) bodies: bool,
    pub(crate) may_allocate: bool,
    pub(crate) may_collect: bool,
    pub(crate) may_raise: bool,
    pub(crate) may_revive: bool,
    /// Whether `finalize` must be played as a body, as it has no queue.
    pub(crate) lacks_queue: bool,
    pub(crate) asks_to_collect: bool,
    /// Whether it may take system memory from gcdiff.
    pub(crate) is_hosted: bool,
    pub(crate) recovers: bool,
    pub(crate) levels: bool,
    pub(crate) is_lazy: bool,
    /// Whether a process can have only one heap of it, ever.
    pub(crate) is_single_use: bool,
    pub(crate) has_threads: bool,
    /// Whether a thread that waits must keep coming to safepoints.
    pub(crate) cannot_block: bool,
    pub(crate) detaches_blocked: bool,
    /// Whether it has `address` and `adopt`.
    pub(crate) scans_stack: bool,
    pub(crate) is_nearly_precise: bool,
}

impl Inside {
    /// Whether a program can steer what happens inside a call, as `fail-at` does.
    pub(crate) fn is_open(&self) -> bool {
        self.bodies || self.asks_to_collect || self.recovers || self.levels
    }
}

impl Abilities {
    /// Chunks of any length, 64-bit atoms, and no promises. `name` appears in findings.
    pub fn new(name: impl Into<Cow<'static, str>>) -> Self {
        Self {
            name: name.into(),
            raw: false,
            pairs: false,
            atom_bits: i64::BITS,
            max_len: usize::MAX,
            max_depth: None,
            incremental: false,
            exact: false,
            ordered: false,
            free_pointer: false,
            drops: false,
            collections: 1,
            precise: false,
            grows: false,
            minor: false,
            copies: false,
            pins: false,
            weak: false,
            ephemerons: false,
            finalizers: false,
            actions: Vec::new(),
            max_referrers: None,
            observed: false,
            shows_memory: false,
            leaves_dead_wood: false,
            interface: Interface::Collector,
            width: Width::Wide,
            inside: Inside::default(),
        }
    }

    /// It has raw chunks, whose 64-bit words it never interprets.
    pub fn raw(self) -> Self {
        Self { raw: true, ..self }
    }

    /// It has pairs. Otherwise it gets chunks of two fields in their place.
    pub fn pairs(self) -> Self {
        Self { pairs: true, ..self }
    }

    /// Its atoms are signed integers this wide, from 1 to 64.
    pub fn atom_bits(self, atom_bits: u32) -> Self {
        Self { atom_bits, ..self }
    }

    /// Its longest chunk has this many fields.
    pub fn max_len(self, max_len: usize) -> Self {
        Self { max_len, ..self }
    }

    /// Generated heaps have no path through more objects than this, to look past a known limit.
    pub fn max_depth(self, depth: usize) -> Self {
        Self { max_depth: Some(depth), ..self }
    }

    /// No more than this many roots and fields refer to one object in a generated case, gcdiff's own
    /// roots included. It is for a documented limit, such as the width of a reference count.
    pub fn max_referrers(self, referrers: usize) -> Self {
        Self { max_referrers: Some(referrers), ..self }
    }

    /// It reports its phases to the observer that [`Collector::observe`](crate::Collector::observe) gets.
    pub fn observed(self) -> Self {
        Self { observed: true, ..self }
    }

    /// It can do part of a collection in [`Collector::step`](crate::Collector::step).
    pub fn incremental(self) -> Self {
        Self { incremental: true, ..self }
    }

    /// It can collect just its young objects, in [`Collector::minor`](crate::Collector::minor).
    pub fn minor(self) -> Self {
        Self { minor: true, ..self }
    }

    /// It can do these other things in [`Collector::act`](crate::Collector::act), such as
    /// "compact" or "switch-mode". Programs call them by these names.
    pub fn actions(self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { actions: names.into_iter().map(|name| as_word(name.as_ref())).collect(), ..self }
    }

    /// It has a bulk copy, in [`Collector::copy_fields`](crate::Collector::copy_fields).
    pub fn copies(self) -> Self {
        Self { copies: true, ..self }
    }

    /// It can keep an object in place, with [`Collector::pin`](crate::Collector::pin).
    pub fn pins(self) -> Self {
        Self { pins: true, ..self }
    }

    /// It has weak chunks, from [`Collector::allocate_weak`](crate::Collector::allocate_weak).
    pub fn weak(self) -> Self {
        Self { weak: true, ..self }
    }

    /// It has ephemerons, from
    /// [`Collector::allocate_ephemeron`](crate::Collector::allocate_ephemeron).
    pub fn ephemerons(self) -> Self {
        Self { ephemerons: true, ..self }
    }

    /// It has finalizers, from [`Collector::add_finalizer`](crate::Collector::add_finalizer).
    pub fn finalizers(self) -> Self {
        Self { finalizers: true, inside: Inside { lacks_queue: false, ..self.inside }, ..self }
    }

    /// It has something with this name that can stand for a chunk of these lengths, such as a hash table, from
    /// [`Collector::allocate_form`](crate::Collector::allocate_form). Forms are numbered in order.
    pub fn form(mut self, name: &str, lengths: RangeInclusive<usize>) -> Self {
        self.inside.forms.push((as_word(name), lengths));
        self
    }

    /// Each program chooses this number, which [`host::setting`](crate::host::setting) gives. Settings are
    /// numbered in order.
    pub fn setting(mut self, name: &str, values: RangeInclusive<i64>) -> Self {
        self.inside.settings.push((as_word(name), values));
        self
    }

    /// It has finalizers that run code, from [`Collector::on_death`](crate::Collector::on_death). They may read
    /// and store. That suits a `Drop`, which does not see its object.
    pub fn on_death(mut self) -> Self {
        self.inside.bodies = true;
        self
    }

    /// Those finalizers may allocate.
    pub fn finalizers_may_allocate(mut self) -> Self {
        self.inside.may_allocate = true;
        self
    }

    /// They may ask for a collection, which may then do nothing.
    pub fn finalizers_may_collect(mut self) -> Self {
        self.inside.may_collect = true;
        self
    }

    /// They may end with an error.
    pub fn finalizers_may_raise(mut self) -> Self {
        self.inside.may_raise = true;
        self
    }

    /// They get the dying object, and may bring it back.
    pub fn finalizers_may_revive(mut self) -> Self {
        self.inside.may_revive = true;
        self.inside.lacks_queue |= !self.finalizers;
        self.finalizers = true;
        self
    }

    /// It asks [`host::wants_collection`](crate::host::wants_collection) wherever it might collect inside one
    /// of its own operations.
    pub fn collects_inside(mut self) -> Self {
        self.inside.asks_to_collect = true;
        self
    }

    /// Several threads may use one heap, through [`Collector::attacher`](crate::Collector::attacher). The
    /// `gcdiff` commands run them under a scheduler.
    pub fn threads(mut self) -> Self {
        self.inside.has_threads = true;
        self
    }

    /// Promises that a thread may end its part while it is blocked, in
    /// [`Collector::detach_blocked`](crate::Collector::detach_blocked).
    pub fn detaches_blocked(mut self) -> Self {
        self.inside.detaches_blocked = true;
        self
    }

    /// It takes any word on the stack, up to [`host::stack_base`](crate::host::stack_base), or in a register for
    /// a possible pointer. gcdiff gets such words from [`Collector::address`](crate::Collector::address).
    pub fn scans_stack(mut self) -> Self {
        self.inside.scans_stack = true;
        self
    }

    /// As [`Self::precise`], but stray words may keep a few dead objects, and what those reach.
    pub fn nearly_precise(mut self) -> Self {
        self.inside.is_nearly_precise = true;
        self
    }

    /// Promises that it survives when memory is refused in [`host::system`](crate::host::system).
    pub fn recovers(mut self) -> Self {
        self.inside.recovers = true;
        self.inside.is_hosted = true;
        self
    }

    /// Promises that what it takes in [`host::system`](crate::host::system) does not grow with the number of
    /// objects that have died.
    pub fn levels(mut self) -> Self {
        self.inside.levels = true;
        self.inside.is_hosted = true;
        self
    }

    /// An exception to [`Self::precise`]: finalizers may run late, or never.
    pub fn lazy(mut self) -> Self {
        self.inside.is_lazy = true;
        self
    }

    /// Promises that a collection leaves no garbage: weak links to it are cleared and its finalizers
    /// run, and [`Self::drops`] and [`Self::free_pointer`], if declared, show that it has gone.
    /// Unlike [`Self::exact`], it promises nothing about what fits.
    pub fn precise(self) -> Self {
        Self { precise: true, ..self }
    }

    /// Promises that the heap ignores its capacity and never refuses, so gcdiff does not fill it.
    pub fn grows(self) -> Self {
        Self { grows: true, ..self }
    }

    /// Promises that all garbage goes. [`Self::drops`] or [`Self::free_pointer`] must show it.
    /// Without this promise the collector is taken to be conservative.
    pub fn exact(self) -> Self {
        Self { exact: true, ..self }
    }

    /// Promises that the identities of chunks, raw ones too, ascend in allocation order.
    pub fn ordered(self) -> Self {
        Self { ordered: true, ..self }
    }

    /// Promises that [`Collector::used`](crate::Collector::used) covers the reachable objects.
    /// With [`Self::exact`] it must equal their footprint, and whatever fits must be allocated.
    pub fn free_pointer(self) -> Self {
        Self { free_pointer: true, ..self }
    }

    /// Promises that an object's [`Token`](crate::Token) is dropped once, when it is freed.
    pub fn drops(self) -> Self {
        Self { drops: true, ..self }
    }

    /// The promises hold only after this many collections in a row.
    pub fn collections(self, collections: usize) -> Self {
        Self { collections, ..self }
    }
}
