//! Sweeping a program: refusing its first request for system memory, then its second and so on, until
//! a run meets no refusal. Each step has a case number of its own, so that it can be made again.

use super::Generator;
use crate::case::program::{Program, Statement};
use crate::case::{Case, Form};

/// The step is in these bits of a number, above those of its class.
const FIRST_STEP: u64 = 1 << 52;
const STEPS: u64 = 1 << 10;
/// One in so many of the programs that meet a refusal is swept, if it costs no more than this.
const SWEPT: u64 = 16;
const MAX_COST: usize = 1 << 12;

/// The number of the case whose sweep this one is a step of, or else its own.
pub(crate) fn origin(number: u64) -> u64 {
    number - step(number) * FIRST_STEP
}

fn step(number: u64) -> u64 {
    number / FIRST_STEP % STEPS
}

/// The case to run after this one, which has met a refusal.
pub(crate) fn next(number: u64, case: &Case) -> Option<u64> {
    let is_cheap = matches!(&case.0, Form::Program(program) if program.extent.cost() <= MAX_COST);
    // A hash, so that the choice does not keep step with the themes.
    let is_chosen =
        (origin(number).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40).is_multiple_of(SWEPT);
    (is_cheap && is_chosen && step(number) + 1 < STEPS).then(|| number + FIRST_STEP)
}

impl Generator {
    /// `None` unless the number is that of a step.
    pub(super) fn swept(&self, number: u64) -> Option<Case> {
        let step = step(number).checked_sub(1).filter(|_| self.subject.inside.recovers)?;
        let Form::Program(Program { settings, mut statements, .. }) = self.case(origin(number)).0
        else {
            return None;
        };
        let request = (step / 2 + 1) as u32;
        let is_refusal = |statement: &Statement| {
            matches!(statement, Statement::FailAt(_) | Statement::FailFrom(_))
        };
        let first = statements.iter().position(is_refusal)?;
        statements.retain(|statement| !is_refusal(statement));
        statements.insert(
            first,
            if step % 2 == 0 { Statement::FailAt(request) } else { Statement::FailFrom(request) },
        );
        Program::repaired(settings, statements).map(Case::from)
    }
}
