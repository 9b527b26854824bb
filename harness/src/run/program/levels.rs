//! Watching the system memory of a long loop that keeps nothing.

use super::ProgramPlayer;
use crate::check::flaw::Checked;
use crate::check::system::Growth;
use crate::run::operations::Run;
use crate::subject::{Call, Entry};

/// The heap is collected every so many turns. If garbage could pile up for longer each time, a table
/// that keeps its largest size would seem to leak.
const PERIOD: u32 = 32;
/// A shorter loop has too few doublings, and a longer one is watched only so far.
const WATCHED_TURNS: std::ops::RangeInclusive<u32> = 1025..=1 << 14;

/// With more than this alive, the loop could be making containers grow by writing to one after another.
const MOST_CELLS: usize = 128;

#[derive(Default)]
pub(super) struct Levels {
    /// The turns at the latest look, and the cells that could live at the first.
    held: (u32, usize),
    /// The cells that could live after the first of those collections.
    settled: usize,
    growth: Growth,
}

impl ProgramPlayer<'_> {
    fn cells_that_may_live(&self, run: &Run) -> usize {
        let objects = run.oracle.objects().iter().zip(self.may_live(run));
        objects.filter(|&(_, may_live)| may_live).map(|(object, _)| object.len + 1).sum()
    }

    /// Comes before the statement at `index`.
    #[cold]
    pub(super) fn check_level(&mut self, run: &mut Run, index: usize) -> Checked {
        let turns = self.cursor.turns_before(&self.program.statements, index);
        let is_due = |&(turns, all): &(u32, u32)| {
            all >= *WATCHED_TURNS.start()
                && (PERIOD..=*WATCHED_TURNS.end()).contains(&turns)
                && turns.is_multiple_of(PERIOD)
        };
        let Some((turns, _)) = turns.filter(is_due) else { return Ok(()) };
        // Once it has held more, the loop is left alone.
        if turns > PERIOD && self.levels.held.0 + PERIOD != turns {
            return Ok(());
        }
        let cells = self.cells_that_may_live(run);
        if cells > MOST_CELLS || turns > PERIOD && cells > self.levels.held.1 {
            return Ok(());
        }
        self.levels.held = (turns, if turns == PERIOD { cells } else { self.levels.held.1 });
        if turns == PERIOD {
            return Ok(());
        }
        self.as_own_work(|player| player.settle(run))?;
        // A finalizer may have revived what seemed dead before the collection.
        let settled = self.cells_that_may_live(run);
        if turns == 2 * PERIOD {
            self.levels.settled = settled;
        } else if settled > self.levels.settled {
            self.levels.held.0 = 0;
            return Ok(());
        }
        if !turns.is_power_of_two() {
            return Ok(());
        }
        run.driver.heap.note(|| Entry::Call(Call::Measure));
        let blocks =
            run.driver.session.as_ref().map(|session| session.blocks()).unwrap_or_default();
        self.levels.growth.check(turns, &blocks, &self.origins)
    }
}
