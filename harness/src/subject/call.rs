//! The calls that are made to a subject, as data, for a reproducer.

use serde::{Deserialize, Serialize};

use super::host::Answers;
use super::stack::Berth;
use super::{Root, RootMap, Shape, Slot, Stored};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Call {
    Create {
        capacity: usize,
        roots: RootMap,
    },
    Allocate {
        into: Root,
        shape: Shape,
        form: Option<usize>,
    },
    Load {
        from: Slot,
        into: Root,
    },
    /// Loads of the fields from `first` up to `end`, which must all hold `atom`.
    Scan {
        object: Root,
        first: usize,
        end: usize,
        atom: i64,
        into: Root,
    },
    Used,
    NextFinalized {
        into: Root,
    },
    Command(Command),
    Destroy,
    /// The value of the setting with this number, for the `create` before it.
    Setting(usize, i64),
    /// A finalizer has run where no body could.
    Unplayed,
    /// A look at how much system memory is out.
    Measure,
    /// Unless it is laid, the word is held back for [`Call::Lay`].
    Address {
        word: Word,
        bytes: i64,
        is_laid: bool,
    },
    Lay(Berth),
    Adopt(Word),
    Empty(Berth),
    /// The rest are for threads. There, `Destroy` is a `detach` on any but the first.
    Attach {
        roots: usize,
    },
    Safepoint,
    Blocking(Wait),
    /// What the scheduler is told: that a thread starts, that a statement does, or to let the others run.
    Spawn(u32),
    Statement(u32),
    Pause,
}

/// A word on the stack: what it is the address of, and where it lies.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Word {
    pub(crate) root: Root,
    pub(crate) field: Option<usize>,
    pub(crate) berth: Berth,
}

/// What a thread does while it is blocked.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Wait {
    Pause,
    PauseAndDetach,
    Join(u32),
}

/// A call that has no answer.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Command {
    Store { to: Slot, value: Stored },
    Collect,
    Minor,
    Step(usize),
    Act(usize, Option<Root>),
    Copy { to: Root, to_field: usize, from: Root, from_field: usize, count: usize },
    Pin(Root),
    Unpin(Root),
    SetEphemeron { ephemeron: Root, key: Root, value: Stored },
    AddFinalizer { object: Root, id: u64 },
    OnDeath { object: Root, id: u64, dying: Root },
}

/// An answer in which sound collectors may differ.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Choice {
    Refused,
    /// What a weak link or a field of an ephemeron held, if that was no object.
    Link(Option<i64>),
    /// How many fields the object had that a thread loaded, where another might have been there.
    Length(usize),
    Finalized(u64),
}

/// What should have held where a case failed. An object stands for the latest load of it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) enum Due {
    /// Another choice at some point.
    #[default]
    OtherChoice,
    /// The latest read gives this atom.
    Atom(i64),
    /// The latest read gives an object of this shape, or if the link is in doubt, 0.
    Object {
        shape: Shape,
        is_in_doubt: bool,
    },
    /// The object has the identity that it had at the load before.
    SameIdentity(u32),
    Distinct(u32, u32),
    Ascending(u32, u32),
    /// The least and the most footprint in use.
    Used(usize, usize),
    /// The observer hears of the object exactly if it is live.
    Reported {
        object: u32,
        is_live: bool,
    },
    /// The observer hears of addresses that agree with one another.
    Addresses,
    /// The object is at the address that the observer heard for it.
    Forwarded(u32),
    /// In one phase, the observer hears of nothing twice.
    Once,
    /// No system memory is out.
    AllBack,
    /// No more of it is out than at the look before.
    Level,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Entry {
    /// The calls that follow belong to this statement, or to this work of the harness's own.
    At {
        statement: u32,
        own_work: Option<super::OwnWork>,
    },
    /// The entries that follow are this thread's.
    On(u32),
    /// It comes before the call, which may never return.
    Call(Call),
    /// The rest are about the latest call.
    Chose(Choice),
    /// The oracle's number for the object that was to be loaded.
    Loaded(u32),
    /// The case goes on to use this word, which is the identity that was loaded, plus an offset.
    Address {
        word: i64,
        offset: i32,
    },
    /// What the next call, or the rest of the one that a body returns to, is to be answered.
    Answers(Answers),
    /// Whether any answer was a yes or a refusal, and whether the call gave up.
    Answered {
        mattered: bool,
        gave_up: bool,
    },
    /// The calls from here to the matching `BodyEnds` are made inside the latest one.
    BodyBegins(u32),
    BodyEnds {
        raises: bool,
    },
    Failed(Due),
}

pub(crate) trait CallLog {
    fn add(&self, entry: Entry);
}
