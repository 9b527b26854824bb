//! Shrinking a program with threads. Its statements shrink as any program's do, and its switches follow them.
//! When an edit loses the failure, a few fresh schedules are tried, and the switches of one that fails are adopted.

use std::cell::Cell;

use crate::case::program::{Program, Statement, Switch};
use crate::case::{Case, Form};

/// For each edit that the switches do not survive.
const FRESH_SEEDS: u32 = 8;
/// An edit that leaves out one in so many of the statements is worth those from the start, as it makes all later runs quicker.
const LARGE_CUT: usize = 8;
/// While the program is longer, its switches get only so many tries, as most of them will go with their statements.
const SHORT: usize = 40;
const TRIES_WHILE_LONG: usize = 16;
/// At the end, for a failure with fewer switches.
const LAST_SEEDS: u32 = 100;

struct Shrinker<'a> {
    /// It fails.
    best: Program,
    must_stop: &'a dyn Fn() -> bool,
    run: &'a mut dyn FnMut(&Case) -> Option<Vec<Switch>>,
    next_seed: u32,
}

/// `run` gives the switches that a case took, if it failed with the same bug.
pub(crate) fn shrink_with_threads(
    program: Program,
    must_stop: &dyn Fn() -> bool,
    mut run: impl FnMut(&Case) -> Option<Vec<Switch>>,
) -> Case {
    let mut shrinker = Shrinker { best: program.clone(), must_stop, run: &mut run, next_seed: 0 };
    if let Some(listed) = shrinker.listed(program).or_else(|| shrinker.shrink_under_seeds()) {
        shrinker.best = listed;
        for seeds in [0, FRESH_SEEDS] {
            shrinker.shrink_statements(seeds);
            shrinker.best = shrinker.pared(shrinker.best.clone());
        }
        shrinker.seek_fewer_switches();
        shrinker.shrink_statements(0);
    }
    shrinker.best.into()
}

impl Shrinker<'_> {
    fn taken(&mut self, program: &Program) -> Option<Vec<Switch>> {
        (!(self.must_stop)()).then(|| (self.run)(&program.clone().into()))?
    }

    /// The program with as few of the switches that it takes as it needs, if it fails.
    fn listed(&mut self, program: Program) -> Option<Program> {
        let listed = program.with_switches(self.taken(&program)?)?;
        self.taken(&listed).map(|_| self.pared(listed))
    }

    /// Leaves out ever shorter runs of switches. Those that then no longer apply go too.
    fn pared(&mut self, mut program: Program) -> Program {
        let is_long = own_len(&program) > SHORT;
        let (tries, must_stop) = (Cell::new(0), self.must_stop);
        let has_done = || must_stop() || is_long && tries.get() >= TRIES_WHILE_LONG;
        super::remove_runs(program.switches().count(), &has_done, |run| {
            tries.set(tries.get() + 1);
            let mut fewer: Vec<Switch> = program.switches().cloned().collect();
            fewer.drain(run);
            program = program.with_switches(self.taken(&program.with_switches(fewer)?)?)?;
            Some(program.switches().count())
        });
        program
    }

    fn under_fresh_seed(&mut self, program: &Program) -> Option<Program> {
        self.next_seed += 1;
        self.listed(program.rescheduled([Statement::Schedule(self.next_seed)])?)
    }

    /// For a program that no list of switches shows again, as it has too many. Returns it listed, if that then works.
    fn shrink_under_seeds(&mut self) -> Option<Program> {
        let mut seed = self.best.seed()?;
        super::shrink(self.best.rescheduled([])?.into(), self.must_stop, |case| {
            let Some(edited) = case.with_threads() else { return false };
            let failing =
                (0..=FRESH_SEEDS).map(|later| seed.wrapping_add(later)).find_map(|seed| {
                    let seeded = edited.rescheduled([Statement::Schedule(seed)])?;
                    self.taken(&seeded).map(|_| (seed, seeded))
                });
            failing.map(|failing| (seed, self.best) = failing).is_some()
        });
        self.listed(self.best.clone())
    }

    fn shrink_statements(&mut self, seeds: u32) {
        let Some(bare) = self.best.rescheduled([]) else { return };
        super::shrink(bare.into(), self.must_stop, |case| {
            let Form::Program(edited) = &case.0 else { return false };
            let carried = edited.with_switches(carried(&self.best, edited));
            let Some(carried) = carried.filter(|_| edited.extent.has_threads) else { return false };
            let failing = self.taken(&carried).and_then(|taken| edited.with_switches(taken));
            let is_large_cut = LARGE_CUT * edited.len() <= (LARGE_CUT - 1) * own_len(&self.best);
            let seeds =
                if is_large_cut && own_len(&self.best) > SHORT { FRESH_SEEDS } else { seeds };
            let failing =
                failing.or_else(|| (0..seeds).find_map(|_| self.under_fresh_seed(edited)));
            failing.map(|failing| self.best = failing).is_some()
        });
    }

    fn seek_fewer_switches(&mut self) {
        let count = |program: &Program| program.switches().count();
        for _ in 0..LAST_SEEDS {
            if count(&self.best) > 1
                && let Some(other) = self.under_fresh_seed(&self.best.clone())
                && count(&other) < count(&self.best)
            {
                self.best = other;
            }
        }
    }
}

fn own_len(program: &Program) -> usize {
    program.len() - program.switches().count()
}

/// The switches of `old`, each with the number that its statement has in `new`.
fn carried(old: &Program, new: &Program) -> Vec<Switch> {
    // An edit may number the names anew, so only what each statement is can be compared.
    let outline = |program: &Program| -> Vec<u8> {
        let numbered = program.statements.iter().filter(|statement| program.is_numbered(statement));
        numbered.map(|statement| statement.description().code).collect()
    };
    let (before, after) = (outline(old), outline(new));
    let same_start = before.iter().zip(&after).take_while(|(one, other)| one == other).count();
    let lost = before.len().saturating_sub(after.len());
    let renumbered = |switch: &Switch| {
        let number = switch.statement as usize;
        let statement = if number <= same_start {
            number
        } else {
            number.saturating_sub(lost).max(same_start + 1)
        };
        Switch { statement: statement as u32, ..switch.clone() }
    };
    old.switches().map(renumbered).collect()
}
