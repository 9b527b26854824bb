//! What an allocation asks for.

use std::fmt;

use gcdiff_naive::{Kind, ObjectId, Oracle, Strength};

use crate::program::Constructor;
use crate::text::counted;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(from = "(Constructor, usize)", into = "(Constructor, usize)")]
pub struct Shape {
    pub kind: Kind,
    pub strength: Strength,
    pub len: usize,
}

impl Shape {
    /// The length that stands for a header that makes no sense.
    pub const NO_LEN: usize = usize::MAX;

    #[inline]
    pub fn strong(kind: Kind, len: usize) -> Self {
        Self { kind, strength: Strength::Strong, len }
    }

    #[inline]
    pub fn of(oracle: &Oracle, id: ObjectId) -> Self {
        let object = oracle.object(id);
        Self { kind: object.kind, strength: oracle.strength(id), len: object.len }
    }
}

impl From<(Constructor, usize)> for Shape {
    fn from((constructor, len): (Constructor, usize)) -> Self {
        constructor.shape(len)
    }
}

impl From<Shape> for (Constructor, usize) {
    fn from(shape: Shape) -> Self {
        let makes_it = |constructor: &Constructor| constructor.shape(shape.len) == shape;
        (Constructor::ALL.iter().copied().find(makes_it).unwrap_or_default(), shape.len)
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let fields = counted(self.len, "field");
        match (self.kind, self.strength, self.len) {
            (.., Self::NO_LEN) => f.write_str("an object of no known kind"),
            (Kind::Pair, _, 2) => f.write_str("a pair"),
            (Kind::Pair, ..) => write!(f, "a pair of {fields}"),
            (Kind::Raw, _, len) => write!(f, "a raw chunk of {}", counted(len, "word")),
            (_, Strength::Weak, _) => write!(f, "a weak chunk of {fields}"),
            (_, Strength::Ephemeron, _) => f.write_str("an ephemeron"),
            _ => write!(f, "a chunk of {fields}"),
        }
    }
}
