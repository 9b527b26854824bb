//! The tagged word.
//!
//! ```text
//!          63                  24 23        4   3    2 1   0
//! atom     | signed integer                       | 0 0 | mark |
//! pointer  | address of a header or a pair        | 0 1 | mark |
//! header   | size                           | raw | 1 0 | mark |
//! link     | index of a slot     | size     | raw | 1 1 | mark |
//! ```
//!
//! A 32-bit cell has 4 bits for the size in a link, and its pointer holds the index of a cell.
//!
//! *Threading* a slot to a chunk moves the chunk's first cell into the slot and leaves a marked
//! link to the slot in its place. The chunk then heads a list of the slots that pointed to it, and
//! the last of them holds its header. A slot keeps its own mark throughout, because the first cell
//! of a pair holds the mark of the pair.
//!
//! A link may repeat the size and raw bit of its chunk, so that a scan can pass the chunk without
//! walking the thread. A size of all ones says that it does not.

use super::width::{Atom, HAS_ADDRESSES, LINK_SIZE_BITS, Word};

const MARK: Word = 0b001;
const TYPE: Word = 0b110;
const TAG: Word = 0b111;
const TAG_BITS: u32 = 3;

const ATOM: Word = 0b000;
const POINTER: Word = 0b010;
const HEADER: Word = 0b100;
const LINK: Word = 0b110;

const RAW: Word = 0b1000;
const SIZE_SHIFT: u32 = 4;
const SLOT_SHIFT: u32 = SIZE_SHIFT + LINK_SIZE_BITS;
/// The size and raw bit in a link.
const SHAPE: Word = (1 << SLOT_SHIFT) - RAW;

/// Chunks shorter than this can have their size in a link.
pub(crate) const LINK_SIZES: usize = (1 << LINK_SIZE_BITS) - 1;
/// Links can name this many cells.
pub(crate) const LINK_CELLS: usize = 1 << (Word::BITS - SLOT_SHIFT);

const WAITING_BITS: u32 = (Word::BITS - TAG_BITS) / 2;
/// Two indices below this fit in one cell.
pub(crate) const WAITING_CELLS: usize = 1 << WAITING_BITS;

/// Whether a body holds values or uninterpreted bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Body {
    Regular,
    Raw,
}

#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Cell(pub(crate) Word);

// Fields are joined with `+`: they never overlap, and the sum folds into address arithmetic.
impl Cell {
    pub(crate) const ZERO: Self = Self(ATOM);
    /// Stands at the free pointer, so that a scan of dead chunks needs no bounds test.
    pub(crate) const SENTINEL: Self = Self(HEADER + MARK);

    #[inline]
    pub(crate) fn atom(value: Atom) -> Option<Self> {
        let cell = Self((value << TAG_BITS) as Word);
        (cell.atom_value() == value).then_some(cell)
    }

    /// `place` is an address or an index, as the width has it.
    #[inline]
    pub(crate) fn pointer(place: usize) -> Self {
        Self((place as Word) * if HAS_ADDRESSES { 1 } else { 1 << TAG_BITS } + POINTER)
    }

    #[inline]
    pub(crate) fn header(size: usize, body: Body) -> Self {
        let raw = if body == Body::Raw { RAW } else { 0 };
        Self(((size as Word) << SIZE_SHIFT) + raw + HEADER)
    }

    /// The header of a dead run of `span` cells, itself included.
    #[inline]
    pub(crate) fn stretch(span: usize) -> Self {
        Self::header(span - 1, Body::Raw)
    }

    /// Stands for the header of a dead chunk that is left in place. It is raw, so nothing scans its body,
    /// and it lacks the tag of a header, so it can be told from a chunk that has just lost its mark.
    #[inline]
    pub(crate) fn dead_wood(size: usize) -> Self {
        Self(Self::header(size, Body::Raw).0 - HEADER)
    }

    /// For the first cell of a chunk that is not threaded.
    #[inline]
    pub(crate) fn is_dead_wood(self) -> bool {
        self.0 & TYPE != HEADER
    }

    /// A marked link that does not know its chunk's size.
    #[inline]
    pub(crate) fn link(slot: usize) -> Self {
        Self(SHAPE).link_with_shape(slot)
    }

    /// A marked link with the size and raw bit of `self`: a link, or a header that fits in one.
    #[inline]
    pub(crate) fn link_with_shape(self, slot: usize) -> Self {
        Self(((slot as Word) << SLOT_SHIFT) + (self.0 & SHAPE) + LINK + MARK)
    }

    /// Stands in for a pointer to cell `target` while its slot waits in front of slot `next`.
    #[inline]
    pub(crate) fn waiting(target: usize, next: usize) -> Self {
        Self((((target << WAITING_BITS) + next) << TAG_BITS) as Word)
    }

    /// A header that fits in a link, with the index of the chunk that waits behind its own.
    #[inline]
    pub(crate) fn header_before(self, next: usize) -> Self {
        Self(((next as Word) << SLOT_SHIFT) + self.0)
    }

    /// The parts of a [`Cell::header_before`].
    #[inline]
    pub(crate) fn header_and_next(self) -> (Self, usize) {
        (Self((self.0 & SHAPE) + HEADER), self.linked_slot())
    }

    #[inline]
    pub(crate) fn is_pointer(self) -> bool {
        self.0 & TYPE == POINTER
    }

    #[inline]
    pub(crate) fn is_link(self) -> bool {
        self.0 & TYPE == LINK
    }

    #[inline]
    pub(crate) fn is_marked(self) -> bool {
        self.0 & MARK != 0
    }

    /// Whether it is the header of an unmarked regular chunk, given that it is some header.
    #[inline]
    pub(crate) fn is_unscanned(self) -> bool {
        self.0 & (MARK | RAW) == 0
    }

    #[inline]
    pub(crate) fn is_raw(self) -> bool {
        self.0 & RAW != 0
    }

    #[inline]
    pub(crate) fn atom_value(self) -> Atom {
        self.0 as Atom >> TAG_BITS
    }

    #[inline]
    pub(crate) fn place(self) -> usize {
        (if HAS_ADDRESSES { self.0 & !TAG } else { self.0 >> TAG_BITS }) as usize
    }

    #[inline]
    pub(crate) fn size(self) -> usize {
        (self.0 >> SIZE_SHIFT) as usize
    }

    /// The cells of a chunk, its header included.
    #[inline]
    pub(crate) fn span(self) -> usize {
        self.size() + 1
    }

    #[inline]
    pub(crate) fn linked_slot(self) -> usize {
        (self.0 >> SLOT_SHIFT) as usize
    }

    /// The header that a link repeats, if it does.
    #[inline]
    pub(crate) fn repeated_header(self) -> Option<Self> {
        let header = Self((self.0 & SHAPE) + HEADER);
        (header.size() != LINK_SIZES).then_some(header)
    }

    /// The `target` and `next` of a [`Cell::waiting`].
    #[inline]
    pub(crate) fn waiting_parts(self) -> (usize, usize) {
        let both = (self.0 >> TAG_BITS) as usize;
        (both / WAITING_CELLS, both % WAITING_CELLS)
    }

    #[inline]
    pub(crate) fn marked(self) -> Self {
        Self(self.0 | MARK)
    }

    #[inline]
    pub(crate) fn unmarked(self) -> Self {
        Self(self.0 & !MARK)
    }

    #[inline]
    pub(crate) fn with_mark_of(self, other: Self) -> Self {
        Self(self.unmarked().0 + (other.0 & MARK))
    }
}
