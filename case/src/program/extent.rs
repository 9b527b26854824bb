//! How much a program asks for, as its text tells without running it.

use super::problem::{Invalid, Limit, Problem};
use super::{
    Constructor, Fields, Name, Operand, Order, Pause, Place, Played, Player, Statement, Version,
};
use crate::limits;

/// Each count includes every turn of a loop.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extent {
    pub statements_run: usize,
    /// The objects that get a name, and their cells.
    pub named_objects: usize,
    pub named_cells: usize,
    /// Those of their fields that are given anything but 0.
    stored_cells: usize,
    pub churned_objects: usize,
    pub churned_cells: usize,
    /// The cells of the largest `churn`, and of the largest object in any.
    pub largest_churn: usize,
    pub largest_churned: usize,
    pub copied_cells: usize,
    pub collections: usize,
    /// `minor`, `step`, `act` and `check`.
    pub other_pauses: usize,
    stepped: usize,
    /// How many finalizers get a body.
    pub bodies: usize,
    /// How often it changes what the subject is to be answered.
    pub orders: usize,
    /// The first that has all its statements.
    pub version: Version,
    /// Whether it runs under the scheduler, as any statement about threads makes it.
    pub has_threads: bool,
}

impl Extent {
    /// Also checks that loops are balanced, and that the counts are within their limits.
    pub(super) fn of(statements: &[Statement]) -> Result<Self, Invalid> {
        let mut extent = Self::default();
        let mut turns = 1usize;
        let mut bodies = 0;
        let mut loops: Vec<(usize, usize)> = Vec::new();
        for (index, statement) in statements.iter().enumerate() {
            let invalid = |problem| Invalid { statement: index, problem };
            extent.add(statement, turns);
            match *statement {
                Statement::OnDeath(_) if bodies == limits::BODY_NESTING => {
                    return Err(invalid(Problem::Past(Limit::BodyNesting)));
                }
                // A body runs at most once for each time that it is given.
                Statement::OnDeath(_) => {
                    loops.push((index, turns));
                    bodies += 1;
                }
                Statement::Repeat(_) if loops.len() - bodies == limits::REPEAT_NESTING => {
                    return Err(invalid(Problem::Past(Limit::Nesting)));
                }
                // Skipping a body takes time too.
                Statement::Repeat(times) => {
                    loops.push((index, turns));
                    turns = turns.saturating_mul(times.max(1) as usize);
                }
                Statement::End => {
                    let (start, outer) = loops.pop().ok_or(invalid(Problem::StrayEnd))?;
                    bodies -= usize::from(matches!(statements[start], Statement::OnDeath(_)));
                    turns = outer;
                }
                _ => {}
            }
            extent.broken_limit().map_or(Ok(()), |limit| Err(invalid(Problem::Past(limit))))?;
        }
        loops.pop().map_or(Ok(extent), |(statement, _)| {
            Err(Invalid {
                statement,
                problem: if let Statement::Repeat(_) = statements[statement] {
                    Problem::NoEnd
                } else {
                    Problem::BodyHasNoEnd
                },
            })
        })
    }

    /// For statements that need not be balanced. Returns `None` if they are past a limit.
    pub fn of_any(statements: &[Statement]) -> Option<Self> {
        if Self::is_balanced(statements) {
            return Self::of(statements).ok();
        }
        let mut balanced = statements.to_vec();
        super::builder::balance(&mut balanced);
        Self::of(&balanced).ok()
    }

    pub fn is_balanced(statements: &[Statement]) -> bool {
        let depth = statements.iter().try_fold(0usize, |depth, statement| match statement {
            _ if statement.opens_block() => Some(depth + 1),
            Statement::End => depth.checked_sub(1),
            _ => Some(depth),
        });
        depth == Some(0)
    }

    pub fn add(&mut self, statement: &Statement, turns: usize) {
        let each = if let Statement::Drop(names) = statement { names.len() } else { 1 };
        self.version = self.version.max(statement.version());
        self.has_threads |= statement.description().needs.is_of_threads();
        let mut counter = Counter { extent: self, turns };
        counter.add(|extent| &mut extent.statements_run, each);
        let Ok(()) = statement.play(&mut counter);
    }

    fn broken_limit(&self) -> Option<Limit> {
        let counts = [
            (self.statements_run, limits::STATEMENTS_RUN, Limit::Statements),
            (self.churned_cells, limits::CHURNED_CELLS, Limit::Churn),
            (self.largest_churned, limits::CASE_CELLS, Limit::Held),
            (
                self.named_cells.saturating_add(self.copied_cells),
                limits::WRITTEN_CELLS,
                Limit::Written,
            ),
        ];
        counts.into_iter().find(|&(count, most, _)| count > most).map(|(.., limit)| limit)
    }

    /// No more fields than this are ever given a reference.
    pub fn stores(&self) -> usize {
        self.stored_cells + self.copied_cells + 2 * self.statements_run
    }

    pub fn objects(&self) -> usize {
        self.named_objects + self.churned_objects
    }

    pub fn cells(&self) -> usize {
        self.named_cells + self.churned_cells
    }

    /// Roughly its time, in units of reading one field a few times, as its allocation and the walks do.
    pub fn cost(&self) -> usize {
        let pauses = 32 * self.collections + 8 * self.other_pauses + self.stepped / 4;
        let churn = 4 * self.churned_objects + self.churned_cells / 32;
        let cells = self.named_cells + self.stored_cells + self.copied_cells;
        6 * self.statements_run + 12 * self.named_objects + cells + churn + pauses
    }
}

/// Adds a statement that runs `turns` times.
struct Counter<'a> {
    extent: &'a mut Extent,
    turns: usize,
}

impl Counter<'_> {
    fn add(&mut self, total: impl FnOnce(&mut Extent) -> &mut usize, each: usize) {
        let total = total(self.extent);
        *total = total.saturating_add(each.saturating_mul(self.turns));
    }
}

impl Player for Counter<'_> {
    type Error = std::convert::Infallible;

    fn construct(&mut self, _: Name, _: Constructor, fields: &Fields) -> Played<Self> {
        self.add(|extent| &mut extent.named_objects, 1);
        self.add(|extent| &mut extent.named_cells, fields.len() + 1);
        let stored = fields.runs().iter().filter(|&&(value, _)| value != Operand::ZERO);
        self.add(|extent| &mut extent.stored_cells, stored.map(|&(_, count)| count as usize).sum());
        Ok(())
    }

    fn copy(&mut self, _: Place, _: Place, count: u32) -> Played<Self> {
        self.add(|extent| &mut extent.copied_cells, count as usize);
        Ok(())
    }

    fn on_death(&mut self, _: Name) -> Played<Self> {
        self.add(|extent| &mut extent.bodies, 1);
        Ok(())
    }

    fn order(&mut self, _: Order) -> Played<Self> {
        self.add(|extent| &mut extent.orders, 1);
        Ok(())
    }

    fn churn(&mut self, count: u32, len: u32) -> Played<Self> {
        let size = if count == 0 { 0 } else { len as usize + 1 };
        let cells = (count as usize).saturating_mul(size);
        self.add(|extent| &mut extent.churned_objects, count as usize);
        self.add(|extent| &mut extent.churned_cells, cells);
        self.extent.largest_churn = self.extent.largest_churn.max(cells);
        self.extent.largest_churned = self.extent.largest_churned.max(size);
        Ok(())
    }

    fn pause(&mut self, pause: Pause) -> Played<Self> {
        if let Pause::Step(amount) = pause {
            self.add(|extent| &mut extent.stepped, amount as usize);
        }
        match pause {
            Pause::Collect => self.add(|extent| &mut extent.collections, 1),
            _ => self.add(|extent| &mut extent.other_pauses, 1),
        }
        Ok(())
    }
}
