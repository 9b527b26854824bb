//! Every limit on input, time, memory and disk. docs/reference.md lists them for users.
#![cfg_attr(not(feature = "cli"), allow(dead_code))]

use std::time::Duration;

pub use gcdiff_case::limits::*;

/// A subject gets no larger `step` than this, or than this many times the cells of the case. Either is
/// more than a whole collection needs.
pub const STEP_AMOUNT: usize = 1 << 12;
pub const STEP_AMOUNT_PER_CELL: usize = 16;
/// The cells, times the collections, that `trace` prints as a table or as JSON.
pub const TRACED_CELLS: usize = 1 << 19;
/// A case file or heap snapshot.
pub const FILE_BYTES: u64 = 1 << 30;

/// Generated lengths, gaps, offsets, fan-in and depth cluster around powers of two up to this one.
pub const LARGEST_POWER: u32 = 17;
/// The most that a mutation may ask for.
pub const MUTATED_CELLS: usize = 1 << 20;
/// The largest heap, and the costliest program, in a fuzzer's corpus.
pub const CORPUS_CELLS: usize = 1024;
pub const CORPUS_CALLS: usize = 1 << 15;
/// The largest `exhaust --objects`.
pub const EXHAUST_OBJECTS: usize = 7;
/// The largest `exhaust --statements`.
pub const EXHAUST_STATEMENTS: usize = 10;
/// The most workers at once.
pub const JOBS: usize = 1024;

/// The processor time of one call to a subject, before it counts as a hang.
pub const CALL_TIME: Duration = Duration::from_secs(1);
/// The same while shrinking, and for a hang that is already known.
pub const HURRIED_CALL_TIME: Duration = Duration::from_millis(25);
/// What each cell of the case adds to [`CALL_TIME`].
pub const CALL_TIME_PER_CELL: Duration = Duration::from_micros(4);
/// What each cell of the case adds to [`HURRIED_CALL_TIME`].
pub const HURRIED_CALL_TIME_PER_CELL: Duration = Duration::from_nanos(500);
/// A call that sleeps instead of spinning gets this many times as long.
pub const SLEEP_FACTOR: u32 = 4;
/// The memory that one call may add, before it counts as a runaway.
pub const CALL_BYTES: u64 = 256 << 20;
/// What each cell of the case adds to [`CALL_BYTES`].
pub const CALL_BYTES_PER_CELL: u64 = 256;
/// A worker's stack, so that an overflow comes at the same depth everywhere.
pub const STACK_BYTES: u64 = 8 << 20;

/// The points of a schedule that may pass with no call returning, before that counts as a livelock, and what
/// each cell of the case adds.
pub const POINTS_PER_CALL: u64 = 20_000_000;
pub const POINTS_PER_CELL: u64 = 256;
/// With threads, a walk reads this many levels of branching objects. The last link of an object costs no level.
pub const WALKED_LEVELS: usize = 10;
/// A finding shows the stacks of so many switches.
pub const SHOWN_SWITCHES: usize = 8;
/// A larger file is not read for the line of a switch.
pub const SOURCE_BYTES: u64 = 64 << 20;
/// A nearly precise collector may keep this many dead objects, each with all that has ever been linked with it.
pub const KEPT_ISLANDS: usize = 16;
/// The fresh schedules under which a program with threads is tried, before it is said to pass.
pub const FRESH_SCHEDULES: u32 = 300;

/// One case may take this share of a campaign's time, within these bounds, before it is cut.
pub const CASES_PER_CAMPAIGN: u32 = 8;
pub const CASE_TIME: std::ops::RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_secs(60);
/// The cases that were cut and are kept.
pub const SLOW_CASES: usize = 8;
/// The earlier cases that a failure is replayed with.
pub const HISTORY_CASES: usize = 1 << 16;
/// The freed memory that the poisoning allocator holds back.
pub const QUARANTINE_BLOCKS: usize = 4096;
pub const QUARANTINE_BYTES: usize = 4 << 20;
/// The frames of a backtrace that are recorded, and those that are shown.
pub const RECORDED_FRAMES: usize = 96;
pub const SHOWN_FRAMES: usize = 16;
/// The time spent shrinking one finding.
pub const SHRINK_TIME: Duration = Duration::from_secs(15);
/// The same when each try starts a runtime.
pub const SCRIPT_SHRINK_TIME: Duration = Duration::from_secs(60);
/// The failing cases kept for each signature.
pub const SAMPLES: usize = 4;
/// While groups are ignored, the smallest case with each of this many mixes of ingredients is kept too.
pub const MIXED_SAMPLES: usize = 60;
/// The end of a subject's output that a finding keeps.
pub const OUTPUT_BYTES: usize = 16 << 10;
/// The log of calls that a reproducer is made from. A finding with a longer one has no reproducer.
pub const LOGGED_BYTES: usize = 64 << 20;

/// A language file, and its spellings of forms, actions and settings together.
pub const LANGUAGE_BYTES: u64 = 1 << 20;
pub const LANGUAGE_PARTS: usize = 1024;
/// The programs in one script.
pub const SCRIPT_BATCH: usize = 1000;
/// The names of a program that becomes a script, and its lines before loops are folded.
pub const SCRIPT_NAMES: usize = 128;
pub const SCRIPT_LINES: usize = 1 << 17;
/// The fields of an object in a script, and of one whose form has no `blank`.
pub const SCRIPT_FIELDS: usize = 1 << 16;
pub const LISTED_FIELDS: usize = 40;
/// The different bodies of finalizers in one program's script.
pub const SCRIPT_BODIES: usize = 96;
/// The most that a language file may give as `leaks.collections`, and as `leaks.drift` or `leaks.garbage`.
pub const LEAK_COLLECTIONS: usize = 100;
pub const LEAK_BYTES: usize = 1 << 28;
/// Serial numbers start here, above the atoms of a shrunk case.
pub const FIRST_SERIAL: usize = 1001;
/// A script gets this many times [`CALL_TIME`], and this much more for each line that it runs.
pub const SCRIPT_TIME_FACTOR: u32 = 5;
pub const SCRIPT_TIME_PER_LINE: Duration = Duration::from_micros(40);
/// A runtime may sleep for that first share of time at a stretch, and for this many times as long as it takes to start.
pub const SCRIPT_SLEEP_STARTS: u32 = 20;
/// The resident memory of a runtime.
pub const SCRIPT_BYTES: u64 = 2 << 30;

/// A file that a builtin writes in its scratch folder.
pub const SCRATCH_FILE_BYTES: u64 = 512 << 20;
/// A leak must grow in the second of two laps of so many turns, so a cache of 10,000 entries is none.
pub const LEAK_LAP: u32 = 6000;
/// The builtins of a runtime, or of its modules, that a search knows of.
pub const BUILTINS: usize = 20_000;

/// The points in a campaign's timeline.
pub const TIMELINE_POINTS: usize = 512;
/// A drawing of a larger heap elides its uneventful cells.
pub const DRAWN_CELLS: usize = 40;
/// A drawing of a graph has at most this many objects, and this many fields of each.
pub const DRAWN_OBJECTS: usize = 12;
pub const DRAWN_FIELDS: usize = 8;
/// A page draws this many collections of a trace, the last ones.
pub const DRAWN_COLLECTIONS: usize = 20;
/// A trace shows the graph at this many moments, the first ones, and where the case failed.
pub const TRACED_GRAPHS: usize = 40;

/// What a subject is asked for, when a case of `cells` cells says `amount`.
pub fn step(amount: u32, cells: usize) -> usize {
    (amount as usize).min(STEP_AMOUNT.max(STEP_AMOUNT_PER_CELL * cells))
}
