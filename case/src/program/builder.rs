//! The only way to make a [`Program`], so that every program is valid.

use std::collections::HashMap;

use gcdiff_naive::Oracle;

use super::problem::{Invalid, Problem};
use super::rehearsal::Rehearsal;
use super::{Access, Cursor, Extent, Name, Operand, Program, Settings, Statement, threads};
use crate::{Names, Policy};

/// Leaving out one statement can spoil another. A repair gives up after this many rounds of that.
const REPAIR_ROUNDS: usize = 16;

/// Rehearses each statement as it is added, so that a generator can see what the names hold.
pub struct Builder {
    policy: Policy,
    settings: Settings,
    statements: Vec<Statement>,
    /// The index of each open block.
    loops: Vec<usize>,
    rehearsal: Rehearsal<'static>,
    /// Statements that went wrong only in a later turn of a loop.
    spoiled: Vec<usize>,
}

impl Builder {
    pub fn new(names: usize, settings: Settings, policy: Policy) -> Self {
        Self {
            policy,
            settings,
            statements: Vec::with_capacity(48),
            loops: Vec::new(),
            rehearsal: Rehearsal::new(names, settings.slack),
            spoiled: Vec::new(),
        }
    }

    /// The heap after the statements so far, in the first turn of each open loop.
    pub fn oracle(&self) -> &Oracle {
        &self.rehearsal.oracle
    }

    /// A repair leaves out a statement that has a problem. Loops must be balanced.
    pub fn push(&mut self, statement: Statement) -> Result<(), Invalid> {
        let index = self.statements.len();
        let is_open = |opens: fn(&Statement) -> bool| {
            self.loops.iter().any(|&start| opens(&self.statements[start]))
        };
        let is_in_body = is_open(|start| matches!(start, Statement::OnDeath(_)));
        let is_skipped = is_in_body || is_open(|start| *start == Statement::Repeat(0));
        let played = statement.check_form().and_then(|()| match is_skipped {
            _ if is_in_body => {
                self.rehearsal.expect_at_any_time(&statement);
                Ok(())
            }
            true => Ok(()),
            false => self.rehearsal.play(&statement),
        });
        if let Err(problem) = played {
            self.tolerate(index, problem)?;
            if !statement.opens_block() {
                return Ok(());
            }
            // Its body goes with it, once that has come.
            self.spoiled.push(index);
        }
        if statement.opens_block() {
            self.loops.push(index);
        } else if statement == Statement::End {
            let start = self.loops.pop().expect("blocks are balanced");
            if let (Statement::Repeat(turns), false) = (&self.statements[start], is_skipped) {
                self.play_later_turns(start, *turns)?;
            }
        }
        self.statements.push(statement);
        Ok(())
    }

    fn play_later_turns(&mut self, start: usize, turns: u32) -> Result<(), Invalid> {
        for _ in 1..turns {
            let mut cursor = Cursor::default();
            while let Some(offset) = cursor.advance(&self.statements[start + 1..]) {
                let index = start + 1 + offset;
                if let Err(problem) = self.rehearsal.play(&self.statements[index]) {
                    self.tolerate(index, problem)?;
                    if let Err(at) = self.spoiled.binary_search(&index) {
                        self.spoiled.insert(at, index);
                    }
                }
            }
        }
        Ok(())
    }

    fn tolerate(&self, statement: usize, problem: Problem) -> Result<(), Invalid> {
        if self.policy == Policy::Repair && !matches!(problem, Problem::Past(_)) {
            return Ok(());
        }
        Err(Invalid { statement, problem })
    }

    /// Returns `None` if the program would be past a limit.
    pub fn finish(self) -> Option<Program> {
        let settings = self.settings;
        self.finish_or_retry().map_or_else(
            |statements| Program::repaired(settings, statements),
            |program| program.ok(),
        )
    }

    /// The outer error has the statements that are left, if they need another rehearsal.
    fn finish_or_retry(mut self) -> Result<Result<Program, Invalid>, Vec<Statement>> {
        let mut indices = 0..;
        retain_with_blocks(&mut self.statements, |_| {
            indices.next().is_some_and(|index| self.spoiled.binary_search(&index).is_err())
        });
        let before = self.statements.len();
        let name_count = tidy_names(&mut self.statements);
        if !self.spoiled.is_empty() || self.statements.len() < before {
            return Err(self.statements);
        }
        Ok(Extent::of(&self.statements).map(|extent| Program {
            settings: self.settings,
            statements: self.statements,
            name_count,
            names: Names::default(),
            extent,
            outcome: self.rehearsal.outcome,
        }))
    }
}

impl Program {
    /// The program as it is written. Its names are numbered in order of appearance.
    pub(super) fn checked(
        settings: Settings,
        mut statements: Vec<Statement>,
    ) -> Result<Self, Invalid> {
        Extent::of(&statements)?;
        if let Some((problem, statement)) = misplaced(&statements)
            .into_iter()
            .zip(0..)
            .find_map(|(problem, at)| Some((problem?, at)))
        {
            return Err(Invalid { statement, problem });
        }
        let is_assigned = assigned_names(&mut statements);
        for (index, statement) in statements.iter_mut().enumerate() {
            if let Some(name) = unassigned_name(statement, &is_assigned) {
                return Err(Invalid { statement: index, problem: Problem::NeverAssigned(name) });
            }
        }
        let mut builder = Builder::new(is_assigned.len(), settings, Policy::Refuse);
        statements.into_iter().try_for_each(|statement| builder.push(statement))?;
        builder.finish_or_retry().expect("only a repair leaves statements out")
    }

    /// This program with other statements, unless they cost more than `most_cost`. Names keep their spelling.
    pub fn edited(
        &self,
        settings: Settings,
        mut statements: Vec<Statement>,
        most_cost: usize,
    ) -> Option<Self> {
        Extent::of_any(&statements).filter(|extent| extent.cost() <= most_cost)?;
        let mut order = Vec::new();
        if self.names != Names::default() {
            let mut is_seen = vec![false; self.name_count];
            let mut note = |name: &mut Name, _| {
                order.extend(is_seen.get_mut(name.index()).filter(|is_seen| !**is_seen).map(
                    |is_seen| {
                        *is_seen = true;
                        *name
                    },
                ))
            };
            statements.iter_mut().for_each(|statement| statement.visit_names(&mut note));
        }
        let program = Self::repaired(settings, statements)?;
        // A repair that took a name away has renumbered the rest, which then go by letters.
        let spellings = order
            .iter()
            .filter(|_| order.len() == program.name_count)
            .filter_map(|name| self.names.get(name.index()));
        Some(Self { names: spellings.collect(), ..program })
    }

    /// Leaves out whatever would be an error in text. Returns `None` if the rest is past a limit.
    ///
    /// What this makes of a list of statements is part of the byte encoding.
    pub fn repaired(settings: Settings, mut statements: Vec<Statement>) -> Option<Self> {
        balance(&mut statements);
        let mut problems = misplaced(&statements).into_iter();
        retain_with_blocks(&mut statements, |_| problems.next().flatten().is_none());
        for _ in 0..REPAIR_ROUNDS {
            Extent::of(&statements).ok()?;
            let mut builder = Builder::new(tidy_names(&mut statements), settings, Policy::Repair);
            statements.into_iter().try_for_each(|statement| builder.push(statement)).ok()?;
            match builder.finish_or_retry() {
                Ok(program) => return program.ok(),
                Err(left) => statements = left,
            }
        }
        None
    }
}

pub(super) fn balance(statements: &mut Vec<Statement>) {
    let mut depth = 0usize;
    statements.retain(|statement| match statement {
        _ if statement.opens_block() => {
            depth += 1;
            true
        }
        Statement::End => depth.checked_sub(1).inspect(|&outer| depth = outer).is_some(),
        _ => true,
    });
    statements.resize(statements.len() + depth, Statement::End);
}

/// `keeps` sees each statement. One that opens a block takes the whole block with it.
pub fn retain_with_blocks(
    statements: &mut Vec<Statement>,
    mut keeps: impl FnMut(&mut Statement) -> bool,
) {
    let mut depth_left_out = 0usize;
    statements.retain_mut(|statement| {
        let is_kept = keeps(statement) && depth_left_out == 0;
        if !is_kept {
            depth_left_out += usize::from(statement.opens_block());
            depth_left_out -= usize::from(*statement == Statement::End);
        }
        is_kept
    });
}

/// For each statement, why it cannot stand where it does.
fn misplaced(statements: &[Statement]) -> Vec<Option<Problem>> {
    let has_threads = statements.iter().any(|one| one.description().needs.is_of_threads());
    let mut of_threads =
        if has_threads { threads::misplaced(statements) } else { Vec::new() }.into_iter();
    let problem = |(statement, is_in_body): (&Statement, bool)| {
        let is_stray =
            !is_in_body && (*statement == Statement::Raise || statement.mentions(Name::SELF));
        of_threads.next().flatten().or(is_stray.then_some(Problem::OutsideBody))
    };
    statements.iter().zip(Program::in_bodies(statements)).map(problem).collect()
}

/// Numbers the names in order of appearance, and says for each whether anything assigns it.
fn assigned_names(statements: &mut [Statement]) -> Vec<bool> {
    const FEW: usize = 32;
    let mut few = [None; FEW];
    let mut others = HashMap::new();
    let mut is_assigned = Vec::with_capacity(FEW);
    for statement in statements {
        statement.visit_names(|name, role| {
            if *name == Name::SELF {
                return;
            }
            let number =
                few.get_mut(name.index()).unwrap_or_else(|| others.entry(*name).or_insert(None));
            *name = *number.get_or_insert_with(|| {
                is_assigned.push(false);
                Name(is_assigned.len() as u32 - 1)
            });
            is_assigned[name.index()] |= role == Access::Assigned;
        });
    }
    is_assigned
}

fn unassigned_name(statement: &mut Statement, is_assigned: &[bool]) -> Option<Name> {
    let mut unassigned = None;
    statement.visit_names(|&mut name, _| {
        unassigned = unassigned.or((is_assigned.get(name.index()) == Some(&false)).then_some(name))
    });
    unassigned
}

/// Renumbers the names, and returns their count. One that is never assigned becomes the 0 that it
/// holds, or where it should hold an object, takes its statement with it.
fn tidy_names(statements: &mut Vec<Statement>) -> usize {
    statements.retain(|statement| *statement != Statement::Drop(Vec::new()));
    let is_assigned = assigned_names(statements);
    if !is_assigned.contains(&false) {
        return is_assigned.len();
    }
    retain_with_blocks(statements, |statement| {
        statement.map_values(|value| match value.name() {
            Some(name) if is_assigned.get(name.index()) == Some(&false) => Operand::ZERO,
            _ => value,
        });
        if let Statement::Drop(names) = statement {
            names.retain(|name| is_assigned.get(name.index()) != Some(&false));
            return !names.is_empty();
        }
        unassigned_name(statement, &is_assigned).is_none() && statement.check_form().is_ok()
    });
    assigned_names(statements).len()
}
