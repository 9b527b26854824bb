//! How a subject differed from the oracle.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::subject::Phase;

named_enum! {
    /// The rule that a subject broke.
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "kebab-case")]
    #[non_exhaustive]
    pub enum Violation {
        /// The wrong objects are marked.
        Liveness = "liveness",
        /// A thread is not the list of its chunk's referrers.
        Thread = "thread",
        /// A slot does not lead to its object.
        Pointer = "pointer",
        /// An object's kind or length changed, or what a field holds.
        Contents = "contents",
        /// A dead run is not the right row of stretches.
        Stretch = "stretch",
        /// A free pointer is wrong.
        FreePointer = "free-pointer",
        /// The list of free pairs is wrong.
        FreeList = "free-list",
        /// A cell changed that the phase may not touch.
        StrayWrite = "stray-write",
        /// An object that fits was refused, or one that does not was allocated.
        Room = "room",
        /// A new object is not all zeros.
        Dirty = "dirty",
        /// Chunks are out of allocation order.
        Order = "order",
        /// A reachable object was freed.
        FreedLive = "freed-live",
        /// An object was freed twice.
        FreedTwice = "freed-twice",
        /// Garbage was not freed.
        Leak = "leak",
        /// The subject panicked.
        Panic = "panic",
        /// The subject's process died.
        Crash = "crash",
        /// The subject overflowed its stack.
        StackOverflow = "stack-overflow",
        /// A sanitizer stopped the subject.
        Sanitizer = "sanitizer",
        /// A call did not return.
        Hang = "hang",
        /// A call kept taking memory.
        OutOfMemory = "out-of-memory",
        /// A pinned object moved.
        Moved = "moved",
        /// A live weak link was cleared.
        WeakCleared = "weak-cleared",
        /// A weak link leads to freed memory.
        WeakDangling = "weak-dangling",
        /// A weak link to garbage was not cleared.
        WeakKept = "weak-kept",
        /// An ephemeron lost its value.
        EphemeronLost = "ephemeron-lost",
        /// An ephemeron kept a dead key.
        EphemeronKept = "ephemeron-kept",
        /// A finalizer ran twice.
        FinalizedTwice = "finalized-twice",
        /// A finalizer ran while its object was reachable.
        FinalizedEarly = "finalized-early",
        /// The finalizer of garbage never ran.
        NeverFinalized = "never-finalized",
        /// What a finalizer brought back is damaged.
        RevivedDamaged = "revived-damaged",
        /// Freed memory was written to.
        WriteAfterFree = "write-after-free",
        /// An object did not get an address of its own, or did not end up there.
        Forwarding = "forwarding",
        /// A call with bad arguments was not refused with the right error.
        Refusal = "refusal",
        /// A failure did not come back in a fresh process.
        Unreproduced = "unreproduced",
        /// A call gave up for want of system memory, though none was refused.
        GaveUp = "gave-up",
        /// System memory was still out when the heap was gone.
        SystemLeak = "system-leak",
        /// System memory grows with the number of objects that have died.
        SystemGrowth = "system-growth",
        /// A finalizer ran in the middle of other code, where the subject promises that none does.
        FinalizedInside = "finalized-inside",
        /// With threads, an object was marked or forwarded twice in one phase.
        ReportedTwice = "reported-twice",
    }
}

impl Violation {
    /// The rule, in a sentence.
    pub fn rule(self) -> &'static str {
        match self {
            Self::Liveness => {
                "Exactly the reachable objects are marked, until the phase that unmarks them."
            }
            Self::Thread => {
                "A live chunk's thread holds each slot that pointed to it, once, and ends in its header."
            }
            Self::Pointer => "Every root and live slot leads to the object that it led to before.",
            Self::Contents => "A live object keeps its kind, its length and what its fields hold.",
            Self::Stretch => {
                "Each dead run becomes a row of raw stretches, cut where max-size demands."
            }
            Self::FreePointer => "The free pointer is the end of the objects that the heap holds.",
            Self::FreeList => {
                "The free list holds exactly the dead and unused pairs, once each, ascending."
            }
            Self::StrayWrite => "A phase changes no cell that it has no business with.",
            Self::Room => {
                "An allocation succeeds exactly when the object fits in the capacity left."
            }
            Self::Dirty => {
                "A new object has the kind and length asked for, and its fields are all 0."
            }
            Self::Order => "Chunks stay in the order in which they were allocated.",
            Self::FreedLive => "Nothing reachable is freed.",
            Self::FreedTwice => "Nothing is freed twice.",
            Self::Leak => "A collection frees all that is unreachable.",
            Self::Panic => "A collector does not panic on a valid heap.",
            Self::Crash => "A collector does not crash on a valid heap.",
            Self::StackOverflow => {
                "A collector does not overflow the native stack, however deep the heap."
            }
            Self::Sanitizer => {
                "A collector touches only memory that it has business with, and has no undefined behaviour."
            }
            Self::Hang => "Every call to a collector returns.",
            Self::OutOfMemory => "A collector's own memory stays in proportion to the heap.",
            Self::Moved => "A pinned object stays where it is.",
            Self::WeakCleared => "A weak link is not cleared while its target is alive.",
            Self::WeakDangling => {
                "A weak link is cleared or leads to its target, whole. It never leads to freed memory."
            }
            Self::WeakKept => "A full collection clears each weak link to garbage.",
            Self::EphemeronLost => {
                "An ephemeron does not lose its value while its key is alive, and is cleared in both fields or in neither."
            }
            Self::EphemeronKept => {
                "An ephemeron does not keep a dead key: a full collection clears it."
            }
            Self::FinalizedTwice => "A finalizer never runs twice.",
            Self::FinalizedEarly => {
                "A finalizer never runs early, while its object has always been reachable."
            }
            Self::FinalizedInside => "A finalizer runs only where the runtime says that one may.",
            Self::ReportedTwice => {
                "In one phase, an object is marked at most once, and forwarded at most once."
            }
            Self::NeverFinalized => "Full collections run the finalizers of all garbage.",
            Self::RevivedDamaged => {
                "An object that a finalizer revives is whole, and so is all that it reaches."
            }
            Self::WriteAfterFree => "Nothing is written to memory after it is freed.",
            Self::Refusal => {
                "A call gives the right answer, and for bad arguments, the right error."
            }
            Self::Forwarding => {
                "Each object that moves is given one place of its own, and ends up there."
            }
            Self::GaveUp => "A call gives up only if system memory was refused in it.",
            Self::SystemLeak => {
                "All system memory is back once the heap has been destroyed, or could not be made."
            }
            Self::SystemGrowth => {
                "System memory does not grow with the number of objects that have died."
            }
            Self::Unreproduced => {
                "A collector does not fail, even if the same cases pass when they are run again."
            }
        }
    }
}

/// The first difference between a subject and the oracle, in the case's own names.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Divergence {
    /// The subject's name.
    pub collector: String,
    /// The phase that did it.
    pub phase: Phase,
    /// The rule that it broke.
    pub kind: Violation,
    /// Where: an object, a field, a cell, or the source line of a panic. May be empty.
    pub place: String,
    /// What the oracle has.
    pub expected: String,
    /// What the subject has.
    pub found: String,
    /// The way from a root to the damage, if it is in a live object.
    pub path: Option<String>,
    /// Which collection of the case it came in or before, from 1, if that is known.
    pub collection: Option<usize>,
    /// For a program, the number and text of the statement at which it showed.
    #[serde(default)]
    pub statement: Option<String>,
    /// The subject's own name for the phase, if it reports phases to an [`Observer`](crate::Observer).
    #[serde(default)]
    pub own_phase: Option<String>,
    /// What gcdiff was doing of its own accord, if the call was no step of the case.
    #[serde(default)]
    pub during: Option<String>,
    /// What tells this crash from others: the function, or the source line of undefined behaviour.
    #[serde(default)]
    pub origin: Option<String>,
    /// For a call that did not return in a worker process, its frames from the innermost out.
    #[serde(default)]
    pub backtrace: Vec<String>,
    /// For a failed assertion or a panic, its message without numbers and addresses, or else its caller.
    #[serde(default)]
    pub message: Option<String>,
    /// For a use of freed memory that a sanitizer saw, the frames that freed it.
    #[serde(default)]
    pub freed_at: Vec<String>,
    #[serde(default, skip_serializing_if = "Cause::is_plain")]
    pub(crate) cause: Cause,
}

/// What triage must know of a failure beyond its [`Violation`]. The texts of a divergence are only for people.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Cause {
    /// The violation says it all.
    #[default]
    Plain,
    /// No thread can ever be woken.
    Deadlock,
    /// Threads run on, and no call returns.
    Livelock,
    /// A call used up its processor time.
    TimedOut,
    /// A call slept through its time.
    Asleep,
    /// A call took more memory than it may.
    Runaway,
    /// UndefinedBehaviorSanitizer made the report.
    Undefined,
    /// `malloc` met damage, which any earlier stray write may have done.
    DamagedMalloc,
    /// The process ended by a signal that comes from outside, such as SIGKILL.
    Killed,
    /// A script ended with an error of its language, or before its last line.
    ScriptError,
    /// The footprint in use is below that of the live objects.
    UsesTooLittle,
    /// The footprint in use is above that of the live objects.
    UsesTooMuch,
}

impl Cause {
    fn is_plain(&self) -> bool {
        *self == Self::Plain
    }

    /// Whether a timeout decided it, so that a longer one might not.
    #[cfg(feature = "cli")]
    pub(crate) fn is_overdue(self) -> bool {
        matches!(self, Self::TimedOut | Self::Asleep | Self::Runaway)
    }
}

impl Divergence {
    /// A call that did not return as it should. `found` says what it did.
    pub(crate) fn of_call(collector: &str, phase: Phase, kind: Violation, found: String) -> Self {
        let collector = collector.to_owned();
        let expected = "the call to return".to_owned();
        Self {
            collector,
            phase,
            kind,
            place: String::new(),
            expected,
            found,
            path: None,
            collection: None,
            statement: None,
            own_phase: None,
            during: None,
            origin: None,
            backtrace: Vec::new(),
            message: None,
            freed_at: Vec::new(),
            cause: Cause::Plain,
        }
    }

    /// Names the bug rather than the case: it holds no addresses, sizes or object names.
    pub fn signature(&self) -> String {
        let Self { collector, kind, place, origin, .. } = self;
        let line = place.rsplit('/').next().filter(|_| *kind == Violation::Panic);
        let origin =
            origin.as_deref().or(line).map_or(String::new(), |origin| format!("@{origin}"));
        format!("{collector}/{}/{}{origin}", self.phase_name().replace(' ', "-"), kind.name())
    }

    /// Failures count as one while they have one signature and one message.
    pub(crate) fn identity(&self) -> String {
        self.signature()
            + &self.message.as_ref().map_or(String::new(), |message| format!(": {message}"))
    }

    pub(crate) fn phase_name(&self) -> &str {
        self.own_phase.as_deref().unwrap_or(self.phase.name())
    }

    /// The damage, in one line.
    #[cfg(feature = "cli")]
    pub(crate) fn gist(&self) -> String {
        let Self { place, expected, found, .. } = self;
        let place = if place.is_empty() { String::new() } else { format!("{place}: ") };
        crate::text::excerpt(&format!("{place}expected {expected}; found {found}"), 240)
    }

    /// What there is to say, as labels and texts.
    pub(crate) fn facts(&self) -> Vec<(&'static str, String)> {
        let phase = match self.collection {
            Some(collection @ 2..) => format!("{}, at collection {collection}", self.phase_name()),
            _ => self.phase_name().into(),
        };
        let facts = [
            ("phase", phase),
            ("statement", self.statement.clone().unwrap_or_default()),
            ("during", self.during.clone().unwrap_or_default()),
            ("rule", self.kind.rule().to_owned()),
            ("place", self.place.clone()),
            ("expected", self.expected.clone()),
            ("found", self.found.clone()),
            ("path", self.path.clone().unwrap_or_default()),
            ("backtrace", self.backtrace.join("\n")),
            ("freed at", self.freed_at.join("\n")),
        ];
        facts.into_iter().filter(|(_, text)| !text.is_empty()).collect()
    }
}

impl fmt::Display for Divergence {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.signature())?;
        self.facts().iter().try_for_each(|(label, text)| {
            write!(f, "\n  {label:<9} {}", text.replace('\n', "\n            "))
        })
    }
}

/// Why a case did not pass.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The subject is wrong.
    #[error("{0}")]
    Diverged(Box<Divergence>),
    /// The subject cannot represent the case, or its declaration makes no sense.
    #[error("{0}")]
    Unfit(String),
}
