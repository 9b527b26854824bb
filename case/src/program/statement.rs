//! The one description of each statement. Its text, its bytes, the lifetimes of its names, its
//! mutation and its shrinking all follow from that. What it does is in [`meaning`](super::meaning).

use super::role::{Role, held};
use super::threads::SWITCH_USAGE;

/// What a subject must have for a statement, beyond the kinds of object that it makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Nothing,
    Ephemerons,
    Finalizers,
    Bodies,
    /// That it survives when system memory is refused.
    Recovery,
    Threads,
    /// That it takes words on the stack for pointers.
    StackScan,
    /// That a thread may detach while it is blocked.
    BlockedDetach,
}

impl Need {
    /// Whether it makes a program run under the scheduler.
    pub fn is_of_threads(self) -> bool {
        matches!(self, Self::Threads | Self::BlockedDetach)
    }
}

/// What else is true of a statement, whatever its operands are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Property {
    /// An `end` belongs to it.
    OpensBlock,
    /// It is a part of the schedule, which no thread runs.
    OfSchedule,
    /// At the start of a program, it takes effect before the heap is made.
    InPrologue,
    /// The oracle cannot judge it while other threads run.
    NotWithThreads,
    /// After it, what a name holds may depend on the subject.
    DependsOnSubject,
    /// A finalizer's body may have it only if the subject's finalizers may allocate.
    Allocates,
    /// A finalizer's body may have it only if the subject's finalizers may collect.
    Collects,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    #[default]
    One = 1,
    Two = 2,
    Three = 3,
}

impl Version {
    pub(super) const NEWEST: Self = Self::Three;

    pub(super) fn numbered(number: u32) -> Option<Self> {
        [Self::One, Self::Two, Self::Three].into_iter().find(|&version| version as u32 == number)
    }
}

pub struct Description {
    /// Its first byte. A constructor adds its number.
    pub code: u8,
    /// It comes first in the text, or after the `=` of a statement whose first operand is assigned.
    pub word: &'static str,
    /// The operands after the word, for an error message.
    pub usage: &'static str,
    pub needs: Need,
    /// The first version of the text and of the bytes that has it.
    pub since: Version,
    /// One bit for each [`Property`].
    properties: u8,
    /// The statement with every operand at its default, for a reader to fill in.
    pub blank: fn() -> Statement,
}

macro_rules! statements {
    ($($variant:ident
        $({ $($field:ident: $role:ident),* })?
        $(($only:ident: $only_role:ident))?
        = $code:literal, $word:literal, $usage:expr, $needs:ident, $since:ident $(, $property:ident)*;
    )*) => {
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub enum Statement {
            $($variant $({ $($field: held::$role),* })? $((held::$only_role))?,)*
        }

        enum Row { $($variant,)* }

        pub(super) static DESCRIPTIONS: &[Description] = &[$(Description {
            code: $code,
            word: $word,
            usage: $usage,
            needs: Need::$needs,
            since: Version::$since,
            properties: 0 $(| 1 << Property::$property as u8)*,
            blank: || Statement::$variant
                $({ $($field: Default::default()),* })?
                $((held::$only_role::default()))?,
        },)*];

        impl Statement {
            #[inline]
            pub fn description(&self) -> &'static Description {
                &DESCRIPTIONS[match self { $(Self::$variant { .. } => Row::$variant,)* } as usize]
            }

            /// Shows `visit` each operand, in the order of the text.
            #[inline]
            pub fn visit<'a>(&'a mut self, mut visit: impl FnMut(Role<'a>)) {
                match self {$(
                    Self::$variant $({ $($field),* })? $(($only))? => {
                        $($(visit(Role::$role($field));)*)?
                        $(visit(Role::$only_role($only));)?
                    }
                )*}
            }
        }
    };
}

statements! {
    New { name: Assigned, constructor: Constructor, form: Form, fields: Fields }
        = 0, "", "VALUE...", Nothing, One, Allocates;
    Assign { name: Assigned, value: Value } = 5, "", "VALUE", Nothing, One;
    Get { name: Assigned, object: Used, field: Field } = 6, "get", "OBJECT FIELD", Nothing, One;
    Set { object: Used, field: Field, value: Value } = 7, "set", "OBJECT FIELD VALUE", Nothing, One;
    Drop(names: Names) = 8, "drop", "NAME...", Nothing, One;
    Copy { to: Used, to_field: Field, from: Used, from_field: Field, count: Count }
        = 9, "copy", "TO FIELD FROM FIELD COUNT", Nothing, One, NotWithThreads;
    Link { ephemeron: Used, key: Used, value: Value } = 10, "link", "EPHEMERON KEY VALUE", Ephemerons, One, NotWithThreads;
    Finalize { object: Used, into: MaybeAssigned } = 11, "finalize", "OBJECT [NAME]", Finalizers, One;
    Pin(name: Used) = 12, "pin", "NAME", Nothing, One, NotWithThreads;
    Unpin(name: Used) = 13, "unpin", "NAME", Nothing, One, NotWithThreads;
    Churn { count: Count, len: Length } = 14, "churn", "COUNT FIELDS", Nothing, One, Allocates;
    Minor = 15, "minor", "", Nothing, One, Collects;
    Step(amount: Count) = 16, "step", "AMOUNT", Nothing, One, Collects;
    Collect = 17, "collect", "", Nothing, One, Collects;
    Act { action: Word, object: MaybeUsed } = 18, "act", "ACTION [OBJECT]", Nothing, One;
    Check = 19, "check", "", Nothing, One;
    Repeat(times: Count) = 20, "repeat", "TIMES", Nothing, One, OpensBlock;
    End = 21, "end", "", Nothing, One;
    OnDeath(object: Used) = 24, "on-death", "OBJECT", Bodies, Two, OpensBlock, DependsOnSubject;
    Raise = 25, "raise", "", Bodies, Two;
    CollectAt(question: Count) = 26, "collect-at", "NUMBER", Nothing, Two, NotWithThreads;
    FailAt(request: Count)
        = 27, "fail-at", "NUMBER", Recovery, Two, InPrologue, NotWithThreads, DependsOnSubject;
    FailFrom(request: Count)
        = 28, "fail-from", "NUMBER", Recovery, Two, InPrologue, NotWithThreads, DependsOnSubject;
    Recover = 29, "recover", "", Nothing, Two, NotWithThreads;
    With { setting: Word, value: Amount } = 30, "with", "SETTING NUMBER", Nothing, Two, InPrologue;
    Thread(number: Index) = 31, "thread", "NUMBER", Threads, Two;
    Share { root: Field, value: Value } = 32, "share", "ROOT VALUE", Threads, Two, DependsOnSubject;
    Take { name: Assigned, root: Field } = 33, "take", "ROOT", Threads, Two;
    Block = 34, "block", "", Threads, Two;
    Rejoin = 35, "rejoin", "", Threads, Two;
    Switch(switch: Switch) = 36, "switch", SWITCH_USAGE, Threads, Two, OfSchedule;
    Schedule(seed: Index) = 37, "schedule", "SEED", Threads, Two, OfSchedule;
    Hide { object: Used, spot: Spot, field: MaybeField } = 38, "hide", "OBJECT SPOT [FIELD]", StackScan, Three;
    Stray { object: Used, bytes: Amount, field: MaybeField } = 39, "stray", "OBJECT BYTES [FIELD]", StackScan, Three;
    Stale { object: Used, bytes: Amount, field: MaybeField } = 40, "stale", "OBJECT BYTES [FIELD]", StackScan, Three;
    Leave = 41, "leave", "", BlockedDetach, Three;
}

impl Statement {
    #[inline]
    pub fn has(&self, property: Property) -> bool {
        self.description().properties & 1 << property as u8 != 0
    }

    #[inline]
    pub fn opens_block(&self) -> bool {
        self.has(Property::OpensBlock)
    }

    #[inline]
    pub fn is_edge_of_block(&self) -> bool {
        self.opens_block() || matches!(self, Self::End)
    }

    /// The first version that can say it.
    #[inline]
    pub fn version(&self) -> Version {
        if let Self::New { form: Some(_), .. } = self {
            Version::Two
        } else {
            self.description().since
        }
    }
}
