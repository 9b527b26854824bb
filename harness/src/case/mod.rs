//! Test cases, and the forms that they are stored in.

#[cfg(feature = "cli")]
pub(crate) mod file;
mod fit_heap;
mod fit_program;
mod v8;

use std::fmt;
use std::str::FromStr;

use arbitrary::{Arbitrary, Unstructured};
pub(crate) use fit_program::fitted as fitted_program;
#[cfg(feature = "proptest")]
pub(crate) use fit_program::is_known_to;
pub use gcdiff_case::{DecodeError, ParseError};
pub(crate) use gcdiff_case::{Names, Policy, heap, program, sequence};
use gcdiff_naive::Heap;
use heap::HeapCase;
use heap::sketch::Sketch;

use program::Program;
use sequence::Sequence;

pub use v8::{Import, SnapshotError};

use crate::subject::Abilities;
use crate::{limits, text};

/// A heap or a program. A *heap* is a snapshot in address order, then mutations and collections. A
/// *program* is a history, in which an object is garbage as soon as nothing leads to it. A third sort
/// calls the builtins of a runtime, and only `gcdiff check --language` can run that.
///
/// It displays and debug-prints as `.heap` text, and parses from it.
#[derive(Clone, PartialEq, Eq)]
pub struct Case(pub(crate) Form);

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Form {
    Heap(HeapCase),
    Program(Program),
    Sequence(Sequence),
}

impl Case {
    /// Parses the contents of a `.heap` file, in UTF-8 or UTF-16.
    pub fn from_text(bytes: &[u8]) -> Result<Self, ParseError> {
        text::decode(bytes).parse()
    }

    /// Decodes a fuzzer's input. Any bytes without a signature of gcdiff's mean some heap.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        if let Some(rest) = bytes.strip_prefix(program::bytes::SIGNATURE) {
            return Program::decode(rest).map(Self::from);
        }
        if let Some(rest) = bytes.strip_prefix(sequence::SIGNATURE) {
            return Sequence::decode(rest).map(Self::from);
        }
        Sketch::decode(bytes)?.expand().map(Self::from).ok_or(DecodeError::TooLarge)
    }

    /// Encodes all but the names, so that the case can seed a fuzzer.
    pub fn to_bytes(&self) -> Vec<u8> {
        match &self.0 {
            Form::Heap(heap) => Sketch::from(heap).encode(),
            Form::Program(program) => program.encode(),
            Form::Sequence(sequence) => sequence.encode(),
        }
    }

    /// How many statements it has, not counting `end`, or `None` if it is a heap.
    pub fn statement_count(&self) -> Option<usize> {
        match &self.0 {
            Form::Heap(_) => None,
            Form::Program(program) => Some(program.len()),
            Form::Sequence(sequence) => Some(sequence.all_steps().count()),
        }
    }

    /// How many objects it allocates, those of `churn` included.
    pub fn object_count(&self) -> usize {
        match &self.0 {
            Form::Heap(heap) => heap.object_count(),
            Form::Program(program) => program.extent.objects(),
            Form::Sequence(_) => 0,
        }
    }

    /// Its roots, plus a header and the fields of each object.
    pub fn cell_count(&self) -> usize {
        match &self.0 {
            Form::Heap(heap) => heap.cell_count(),
            Form::Program(program) => program.name_count + program.extent.cells(),
            Form::Sequence(_) => 0,
        }
    }

    /// The oracle's heap with the case's initial roots and every object as it is first written,
    /// which is the whole case if that has no stores. For a program it is the heap at the end, with
    /// some of its garbage. The bits of an address are given as 0.
    pub fn to_heap(&self) -> Heap {
        match &self.0 {
            Form::Heap(heap) => heap.to_heap(),
            Form::Program(program) => Heap::clone(&program.heap_after(usize::MAX, |_, _| {})),
            Form::Sequence(_) => Heap::default(),
        }
    }

    /// Its program, if that has threads.
    pub(crate) fn with_threads(&self) -> Option<&Program> {
        match &self.0 {
            Form::Program(program) if program.extent.has_threads => Some(program),
            _ => None,
        }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn as_sequence(&self) -> Option<&Sequence> {
        if let Form::Sequence(sequence) = &self.0 { Some(sequence) } else { None }
    }

    /// Whether it may join a fuzzer's corpus, where a slow case would slow every start. The mutator
    /// makes its own large ones.
    pub(crate) fn is_quick(&self) -> bool {
        match &self.0 {
            Form::Heap(_) => self.bulk() <= limits::CORPUS_CELLS,
            Form::Program(program) => program.extent.cost() <= limits::CORPUS_CALLS,
            Form::Sequence(_) => false,
        }
    }

    /// Whether a heap of this subject's is sure to hold it, with its slack for chunks and for pairs.
    pub(crate) fn is_small_enough_for(&self, subject: &Abilities) -> bool {
        4 * self.bulk() + (1 << 14) < subject.width.most_cells()
    }

    /// Roughly the most cells that one call to a subject may have to visit.
    pub(crate) fn bulk(&self) -> usize {
        match &self.0 {
            Form::Heap(heap) => heap.cell_count() + heap.settings.slack(),
            Form::Program(program) => {
                program.extent.cells().min(limits::CASE_CELLS) + program.settings.slack.unwrap_or(0)
            }
            Form::Sequence(_) => 0,
        }
    }

    /// About how much there is to read in it, for choosing among failing cases.
    #[cfg(feature = "cli")]
    pub(crate) fn weight(&self) -> usize {
        const CELLS_PER_STATEMENT: usize = 3;
        let cost = |statements| CELLS_PER_STATEMENT * statements + self.cell_count().isqrt();
        self.statement_count().map_or(self.cell_count(), cost)
    }

    #[cfg(feature = "cli")]
    pub(crate) fn collections(&self) -> usize {
        match &self.0 {
            Form::Heap(heap) => heap.collections(),
            Form::Program(program) => program.extent.collections + 1,
            Form::Sequence(_) => 0,
        }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn names(&self) -> Names {
        match &self.0 {
            Form::Heap(heap) => heap.names.clone(),
            Form::Program(program) => program.names.clone(),
            Form::Sequence(_) => Names::default(),
        }
    }

    /// Gives back the names that the bytes leave out.
    pub(crate) fn named(mut self, names: Names) -> Self {
        match &mut self.0 {
            Form::Heap(heap) => heap.names = names,
            Form::Program(program) => program.names = names,
            Form::Sequence(_) => {}
        }
        self
    }

    /// Says why the subject cannot represent the case, if it cannot, and in which step.
    pub(crate) fn misfit(&self, subject: &Abilities) -> Option<(Option<usize>, String)> {
        match &self.0 {
            Form::Heap(heap) => fit_heap::misfit(heap, subject),
            Form::Program(program) => {
                fit_program::misfit(program, subject).map(|(index, cause)| (Some(index), cause))
            }
            Form::Sequence(_) => (!subject.runs_scripts())
                .then(|| (None, "this case calls builtins, so it needs --language".into())),
        }
    }

    /// The nearest case that the subject can represent, or `None` if that is this one.
    /// Fuzzer bytes are made with no subject in mind, so they always pass through here.
    pub(crate) fn fitted(&self, subject: &Abilities) -> Option<Self> {
        match &self.0 {
            Form::Heap(heap) => fit_heap::fitted(heap, subject).map(Self::from),
            Form::Program(program) => fit_program::fitted(program, subject).map(Self::from),
            Form::Sequence(_) => None,
        }
    }

    pub(crate) fn into_fitted(self, subject: &Abilities) -> Self {
        self.fitted(subject).unwrap_or(self)
    }
}

impl From<HeapCase> for Case {
    fn from(heap: HeapCase) -> Self {
        Self(Form::Heap(heap))
    }
}

impl From<Program> for Case {
    fn from(program: Program) -> Self {
        Self(Form::Program(program))
    }
}

impl From<Sequence> for Case {
    fn from(sequence: Sequence) -> Self {
        Self(Form::Sequence(sequence))
    }
}

impl FromStr for Case {
    type Err = ParseError;

    fn from_str(source: &str) -> Result<Self, ParseError> {
        if program::parse::is_program(source) {
            return program::parse::parse(source).map(Self::from);
        }
        if sequence::is_sequence(source) {
            return sequence::parse(source).map(Self::from);
        }
        heap::parse::parse(source).map(Self::from)
    }
}

impl<'a> Arbitrary<'a> for Case {
    fn arbitrary(input: &mut Unstructured<'a>) -> arbitrary::Result<Self> {
        Self::from_bytes(input.arbitrary()?).map_err(|_| arbitrary::Error::IncorrectFormat)
    }

    fn arbitrary_take_rest(input: Unstructured<'a>) -> arbitrary::Result<Self> {
        Self::from_bytes(input.take_rest()).map_err(|_| arbitrary::Error::IncorrectFormat)
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.0 {
            Form::Heap(heap) => heap.fmt(f),
            Form::Program(program) => program.fmt(f),
            Form::Sequence(sequence) => sequence.fmt(f),
        }
    }
}

/// The same text, as fuzzers and proptest show a failing input through `Debug`.
impl fmt::Debug for Case {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
