//! A property test for one subject, in the calling process.

use std::{fmt, thread};

use crate::case::Case;
use crate::check::{Divergence, Failure};
use crate::coverage::Reach;
use crate::generate::{Generator, sweep};
use crate::limits;
use crate::run::Monitor;
use crate::shrink::shrink;
use crate::subject::{Heartbeat, Subject};

/// Collectors that recurse overflow a test's stack long before this matters, and an overflow would
/// end the whole test run. The `gcdiff fuzz` command goes to any size, in a process of its own.
const TEST_OBJECTS: usize = 8192;

/// A shrunk case on which a subject fails. It prints as the divergence and then the `.heap` text.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Counterexample {
    /// The shrunk case.
    pub case: Case,
    /// What goes wrong in it.
    pub divergence: Divergence,
}

impl fmt::Display for Counterexample {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}\n\n{}", self.divergence, self.case)
    }
}

impl Subject {
    /// Runs `cases` seeded cases of up to about a thousand objects.
    ///
    /// # Panics
    /// With a shrunk `.heap` case, if the subject fails on one.
    #[track_caller]
    pub fn assert_sound(&self, cases: u64) {
        assert!(cases > 0, "a test of no cases checks nothing");
        if self.profile().may_damage_process() && !crate::Poison::is_installed() && !cfg!(asan) {
            eprintln!(
                "Not tested: uses of freed memory. Make `gcdiff::Poison` the global allocator."
            );
        }
        let generator = Generator::new(self, 0).max_objects(TEST_OBJECTS);
        let failed =
            on_fresh_thread(|| (0..cases).find_map(|index| self.sweep(&generator, index).err()));
        let Some((index, failure)) = failed else { return };
        match self.shrink(&generator.case(index)) {
            Some(counterexample) => panic!("{counterexample}"),
            None if matches!(failure, Failure::Unfit(_)) => panic!("{failure}"),
            None => panic!(
                "{failure}\n\nThis case passes alone, so an earlier one left state behind:\n{}",
                generator.case(index)
            ),
        }
    }

    /// Runs the case with this number, and its sweep if it has one.
    fn sweep(&self, generator: &Generator, mut number: u64) -> Result<(), (u64, Failure)> {
        let (heartbeat, mut reach) = (Heartbeat::default(), Reach::default());
        loop {
            let case = generator.case(number);
            let mut monitor = Monitor::new(&heartbeat, &mut reach);
            self.backed().run(&case, &mut monitor).map_err(|failure| (number, failure))?;
            let Some(next) = sweep::next(number, &case).filter(|_| monitor.has_refused) else {
                return Ok(());
            };
            number = next;
        }
    }

    /// Shrinks a case without drifting to another signature. Returns `None` if it does not diverge.
    pub fn shrink(&self, case: &Case) -> Option<Counterexample> {
        let diverge = |case: &Case| match on_fresh_thread(|| self.check(case)) {
            Err(Failure::Diverged(divergence)) => Some(*divergence),
            _ => None,
        };
        let mut divergence = diverge(case)?;
        let identity = divergence.identity();
        let case = shrink(case.clone(), &|| false, |case| {
            diverge(case)
                .filter(|found| found.identity() == identity)
                .map(|found| divergence = found)
                .is_some()
        });
        Some(Counterexample { case, divergence })
    }
}

/// A collector with a thread-local heap carries a failed case's damage into the next one.
pub(crate) fn on_fresh_thread<R: Send>(run: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| {
        let builder = thread::Builder::new().stack_size(limits::STACK_BYTES as usize);
        let joined = builder.spawn_scoped(scope, run).expect("a thread can be started").join();
        joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
