//! What statements are made of: names, values and the fields of a new object.

use gcdiff_naive::Kind;

use crate::Shape;

/// A name of the program, which is a root. Names are numbered in order of appearance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(pub u32);

impl Name {
    /// In a finalizer's body, the dying object. It has no number of its own.
    pub const SELF: Self = Self(u32::MAX);

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Atom(i64),
    /// Whatever the name holds.
    Name(Name),
    /// For a raw chunk: a word too large for an atom.
    Word(u64),
    /// For a raw chunk: the bits of a pointer to the name's object, plus an offset.
    AddressOf(Name, i32),
}

impl Default for Operand {
    fn default() -> Self {
        Self::ZERO
    }
}

impl Operand {
    pub const ZERO: Self = Self::Atom(0);

    pub fn name(self) -> Option<Name> {
        match self {
            Self::Name(name) | Self::AddressOf(name, _) => Some(name),
            Self::Atom(_) | Self::Word(_) => None,
        }
    }

    pub fn name_mut(&mut self) -> Option<&mut Name> {
        match self {
            Self::Name(name) | Self::AddressOf(name, _) => Some(name),
            Self::Atom(_) | Self::Word(_) => None,
        }
    }
}

named_enum! {
    /// What `NAME = KEYWORD VALUES` makes. The byte encoding numbers them in this order.
    #[derive(Default, serde::Serialize, serde::Deserialize)]
    pub enum Constructor {
        #[default]
        Chunk = "chunk",
        Raw = "raw",
        Pair = "pair",
        Weak = "weak",
        Ephemeron = "ephemeron",
    }
}

named_enum! {
    /// Where `hide` keeps a word during the calls to the subject. The byte encoding numbers them in this order.
    #[derive(Default)]
    pub enum Spot {
        /// In a frame that is older than the heap.
        #[default]
        Stack = "stack",
        /// Next to the address that the call returns to.
        Top = "top",
        /// As `Stack`, with far more of the stack between it and the call.
        Deep = "deep",
        Register1 = "register-1",
        Register2 = "register-2",
        Register3 = "register-3",
        Register4 = "register-4",
        Register5 = "register-5",
        Register6 = "register-6",
    }
}

impl Spot {
    pub(super) fn parse(word: &str) -> Result<Self, String> {
        let known = Self::ALL.iter().find(|spot| spot.name().eq_ignore_ascii_case(word));
        known.copied().ok_or_else(|| {
            let word = crate::text::excerpt(word, 40);
            format!(
                "a spot is `stack`, `top`, `deep`, or `register-1` to `register-6`, not `{word}`"
            )
        })
    }
}

impl Constructor {
    #[inline]
    pub fn shape(self, len: usize) -> Shape {
        use gcdiff_naive::Strength::{Ephemeron, Strong, Weak};
        let (kind, strength) = match self {
            Self::Chunk => (Kind::Chunk, Strong),
            Self::Raw => (Kind::Raw, Strong),
            Self::Pair => (Kind::Pair, Strong),
            Self::Weak => (Kind::Chunk, Weak),
            Self::Ephemeron => (Kind::Chunk, Ephemeron),
        };
        Shape { kind, strength, len }
    }
}

/// The fields of a new object: each value, and how often it repeats. Neighbours differ.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Fields(pub(crate) Vec<(Operand, u32)>);

impl Fields {
    pub fn push(&mut self, value: Operand, count: u32) {
        match self.0.last_mut() {
            _ if count == 0 => {}
            Some((last, total)) if *last == value => *total = total.saturating_add(count),
            _ => self.0.push((value, count)),
        }
    }

    #[inline]
    pub fn runs(&self) -> &[(Operand, u32)] {
        &self.0
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.iter().map(|&(_, count)| count as usize).sum()
    }

    pub fn values(&self) -> impl Iterator<Item = Operand> {
        self.0.iter().flat_map(|&(value, count)| std::iter::repeat_n(value, count as usize))
    }

    /// The first `len` fields.
    pub fn truncated(&self, mut len: usize) -> Self {
        let mut cut = |&(value, count): &(Operand, u32)| {
            let kept = len.min(count as usize);
            len -= kept;
            (value, kept as u32)
        };
        self.0.iter().map(&mut cut).collect()
    }
}

impl FromIterator<(Operand, u32)> for Fields {
    fn from_iter<I: IntoIterator<Item = (Operand, u32)>>(runs: I) -> Self {
        let mut fields = Self::default();
        runs.into_iter().for_each(|(value, count)| fields.push(value, count));
        fields
    }
}

impl FromIterator<Operand> for Fields {
    fn from_iter<I: IntoIterator<Item = Operand>>(values: I) -> Self {
        values.into_iter().map(|value| (value, 1)).collect()
    }
}
