//! The roles of operands, and what follows from them alone.

use super::{Constructor, Fields, Name, Operand, Spot, Statement, Switch};

macro_rules! roles {
    ($($(#[$doc:meta])* $role:ident: $held:ty,)*) => {
        /// One operand of a statement.
        pub enum Role<'a> {
            $($(#[$doc])* $role(&'a mut $held),)*
        }

        /// What a statement holds for each role.
        pub mod held {
            use super::*;

            $(pub type $role = $held;)*
        }
    };
}

roles! {
    /// A name that is written.
    Assigned: Name,
    MaybeAssigned: Option<Name>,
    /// A name that is read.
    Used: Name,
    MaybeUsed: Option<Name>,
    /// Names that are emptied. They take the rest of the line.
    Names: Vec<Name>,
    /// Something to store.
    Value: Operand,
    Constructor: super::Constructor,
    /// The subject's name for what is to stand for a chunk.
    Form: Option<String>,
    /// The values of a new object. They take the rest of the line.
    Fields: super::Fields,
    /// The number of a field.
    Field: u32,
    MaybeField: Option<u32>,
    Spot: super::Spot,
    /// How many fields an object has.
    Length: u32,
    Count: u32,
    /// A number that is no better for being smaller.
    Index: u32,
    /// The value of a setting, or a distance in bytes.
    Amount: i64,
    /// The subject's own name for something.
    Word: String,
    /// It takes the rest of the line.
    Switch: Box<super::Switch>,
}

/// What a statement does with a name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Assigned,
    Used,
}

impl Statement {
    /// Visits each mention of a name, in the order of the text.
    #[inline]
    pub fn visit_names(&mut self, mut visit: impl FnMut(&mut Name, Access)) {
        self.visit(|role| match role {
            Role::Assigned(name) | Role::MaybeAssigned(Some(name)) => visit(name, Access::Assigned),
            Role::Used(name)
            | Role::MaybeUsed(Some(name))
            | Role::Value(Operand::Name(name) | Operand::AddressOf(name, _)) => {
                visit(name, Access::Used)
            }
            Role::Names(names) => names.iter_mut().for_each(|name| visit(name, Access::Used)),
            Role::Fields(Fields(runs)) => {
                let names = runs.iter_mut().filter_map(|(value, _)| value.name_mut());
                names.for_each(|name| visit(name, Access::Used));
            }
            _ => {}
        });
    }

    pub fn mentions(&self, wanted: Name) -> bool {
        let mut is_there = false;
        self.clone().visit_names(|name, _| is_there |= *name == wanted);
        is_there
    }

    /// Replaces each value that it stores.
    pub fn map_values(&mut self, mut map: impl FnMut(Operand) -> Operand) {
        self.visit(|role| match role {
            Role::Fields(fields) => {
                *fields = fields.0.iter().map(|&(value, count)| (map(value), count)).collect()
            }
            Role::Value(value) => *value = map(*value),
            _ => {}
        });
    }

    /// Each value that it stores. A run of one value counts once.
    pub fn values(&self) -> Vec<Operand> {
        let mut values = Vec::new();
        self.clone().visit(|role| match role {
            Role::Fields(fields) => values.extend(fields.0.iter().map(|&(value, _)| value)),
            Role::Value(value) => values.push(*value),
            _ => {}
        });
        values
    }

    /// Its counts, and then its lengths and fields.
    pub fn numbers(&mut self) -> Vec<&mut u32> {
        let mut counts = Vec::new();
        let mut others = Vec::new();
        self.visit(|role| match role {
            Role::Fields(fields) => counts.extend(fields.0.iter_mut().map(|(_, count)| count)),
            Role::Count(count) => counts.push(count),
            Role::Field(number) | Role::MaybeField(Some(number)) | Role::Length(number) => {
                others.push(number)
            }
            _ => {}
        });
        counts.extend(others);
        counts
    }

    /// The same with each operand that may be left out, left out.
    pub fn without_options(&self) -> Self {
        let mut plain = self.clone();
        plain.visit(|role| match role {
            Role::MaybeAssigned(name) | Role::MaybeUsed(name) => *name = None,
            Role::Form(form) => *form = None,
            Role::MaybeField(field) => *field = None,
            _ => {}
        });
        plain
    }
}
