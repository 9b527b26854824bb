//! The limits on one case. docs/reference.md lists them for users.

/// Roots, headers and fields in one case, with one more for each step.
pub const CASE_CELLS: usize = 1 << 25;
/// A case's `slack`.
pub const SLACK: usize = 1 << 24;
/// A case's collections and `step`s, times its capacity. Each one is checked in full.
pub const CASE_WORK: usize = 1 << 27;
/// The statements that a program runs, each turn of a loop included.
pub const STATEMENTS_RUN: usize = 1 << 26;
/// How deep a program's `repeat`s may nest.
pub const REPEAT_NESTING: usize = 16;
/// How deep `on-death` blocks may nest in the text, and how many bodies may be running at once.
pub const BODY_NESTING: usize = 8;
/// A program's threads, and the roots that they share.
pub const THREADS: u32 = 8;
pub const SHARED_ROOTS: u32 = 8;
/// The cells that all of a program's `churn`s allocate.
pub const CHURNED_CELLS: usize = 1 << 30;
/// The cells that its other statements allocate or copy.
pub const WRITTEN_CELLS: usize = 1 << 29;
/// A program's live cells, summed over each time that the oracle must trace them.
pub const PROGRAM_WORK: usize = 1 << 30;
/// What bytes without the encoding's signature may expand to. The rest of them is ignored.
pub const UNSIGNED_INPUT_CELLS: usize = 1 << 18;
/// libFuzzer's `-max_len` in a campaign.
pub const FUZZ_INPUT_BYTES: usize = 4096;
/// The lines of a case of builtins, the bytes of one, and any number in it.
pub const SEQUENCE_LINES: usize = 10_000;
pub const SEQUENCE_LINE_BYTES: usize = 1 << 14;
pub const SEQUENCE_COUNT: u32 = 100_000;
