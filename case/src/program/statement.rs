//! The one description of each statement. Its text, its bytes, the lifetimes of its names, its
//! mutation and its shrinking all follow from that. What it does is in [`meaning`](super::meaning).

use super::role::{Role, held};

/// What a subject must have for a statement, beyond the kinds of object that it makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Nothing,
    Ephemerons,
    Finalizers,
}

pub struct Description {
    /// Its first byte. A constructor adds its number.
    pub code: u8,
    /// It comes first in the text, or after the `=` of a statement whose first operand is assigned.
    pub word: &'static str,
    /// The operands after the word, for an error message.
    pub usage: &'static str,
    pub needs: Need,
    /// The statement with every operand at its default, for a reader to fill in.
    pub blank: fn() -> Statement,
}

macro_rules! statements {
    ($($variant:ident
        $({ $($field:ident: $role:ident),* })?
        $(($only:ident: $only_role:ident))?
        = $code:literal, $word:literal, $usage:literal, $needs:ident;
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
    New { name: Assigned, constructor: Constructor, fields: Fields } = 0, "", "VALUE...", Nothing;
    Assign { name: Assigned, value: Value } = 5, "", "VALUE", Nothing;
    Get { name: Assigned, object: Used, field: Field } = 6, "get", "OBJECT FIELD", Nothing;
    Set { object: Used, field: Field, value: Value } = 7, "set", "OBJECT FIELD VALUE", Nothing;
    Drop(names: Names) = 8, "drop", "NAME...", Nothing;
    Copy { to: Used, to_field: Field, from: Used, from_field: Field, count: Count }
        = 9, "copy", "TO FIELD FROM FIELD COUNT", Nothing;
    Link { ephemeron: Used, key: Used, value: Value } = 10, "link", "EPHEMERON KEY VALUE", Ephemerons;
    Finalize { object: Used, into: MaybeAssigned } = 11, "finalize", "OBJECT [NAME]", Finalizers;
    Pin(name: Used) = 12, "pin", "NAME", Nothing;
    Unpin(name: Used) = 13, "unpin", "NAME", Nothing;
    Churn { count: Count, len: Length } = 14, "churn", "COUNT FIELDS", Nothing;
    Minor = 15, "minor", "", Nothing;
    Step(amount: Count) = 16, "step", "AMOUNT", Nothing;
    Collect = 17, "collect", "", Nothing;
    Act { action: Word, object: MaybeUsed } = 18, "act", "ACTION [OBJECT]", Nothing;
    Check = 19, "check", "", Nothing;
    Repeat(times: Count) = 20, "repeat", "TIMES", Nothing;
    End = 21, "end", "", Nothing;
}
