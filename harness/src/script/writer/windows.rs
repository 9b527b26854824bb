//! The few statements that follow an order: collections inside them, and memory that is refused to them.

use super::{SHORT, Scope, Writer};
use crate::case::program::{Order, Played, Statement, object_of};
use crate::script::vocabulary::Part;
use crate::subject::Aim;

/// An order holds for at most this many statements, as each is slow under it.
const WINDOW: u32 = 4;

#[derive(Clone, Default)]
pub(super) struct Windows {
    /// The places for a pause that are still to come, up to the one that gets it.
    places: u32,
    /// The statements that are still to run under `[stress]`.
    stressed: u32,
    /// A `fail-at` or a `fail-from`, and the statements that it still holds for.
    refusal: Option<(Order, u32)>,
}

impl Writer<'_> {
    pub(super) fn play_in_windows(&mut self, statement: &Statement) -> Played<Self> {
        if self.windows.stressed > 0 && !self.bears_stress(statement) {
            self.end_stress()?;
        }
        let written = self.lines.len();
        statement.play(self)?;
        if self.lines.len() == written
            || matches!(statement, Statement::Drop(_) | Statement::CollectAt(_))
        {
            return Ok(());
        }
        self.pauses += usize::from(
            self.windows.stressed > 0 && self.brief.stress_aim == Some(Aim::EachAllocation),
        );
        match self.windows.stressed {
            1 => self.end_stress(),
            left => {
                self.windows.stressed = left.saturating_sub(1);
                Ok(())
            }
        }
    }

    /// Whether the statement is short enough to run under `[stress]`, and leaves the collector's pace alone.
    fn bears_stress(&self, statement: &Statement) -> bool {
        match statement {
            Statement::New { fields, .. } => fields.len() <= SHORT,
            Statement::Copy { count, .. } => *count as usize <= SHORT,
            Statement::Act { .. } if self.brief.stress_aim == Some(Aim::NthAllocation) => true,
            Statement::Act { action, object } => object.is_some_and(|object| {
                let id = object_of(&self.oracle, object);
                self.oracle.object(id).len <= SHORT && self.action_of(id, action).is_some()
            }),
            Statement::Churn { .. }
            | Statement::Check
            | Statement::Collect
            | Statement::Minor
            | Statement::Step(_) => false,
            _ => true,
        }
    }

    pub(super) fn close_windows(&mut self) -> Played<Self> {
        self.windows.refusal = None;
        self.end_stress()
    }

    fn end_stress(&mut self) -> Played<Self> {
        let end = self.language.stress.as_ref().and_then(|stress| stress.end.as_ref());
        match (std::mem::take(&mut self.windows.stressed), end) {
            (1.., Some(end)) => self.statement(end, &[]),
            _ => Ok(()),
        }
    }

    pub(super) fn collect_at(&mut self, count: u32) -> Played<Self> {
        let stress = self
            .language
            .stress
            .as_ref()
            .filter(|_| self.scope == Scope::Program && self.pauses_anywhere());
        let (begin, statements) = match (stress, self.brief.stress_aim) {
            (Some(stress), Some(Aim::EachAllocation)) => (stress.each.as_ref(), count.min(WINDOW)),
            (Some(stress), Some(Aim::NthAllocation)) => (stress.at.as_ref(), WINDOW),
            _ => (None, 0),
        };
        let Some(begin) = begin else {
            self.windows.places = count;
            return Ok(());
        };
        self.end_stress()?;
        self.windows.stressed = statements;
        self.pauses += 1;
        self.statement(begin, &[("count", &count.to_string())])
    }

    /// Counts a place where a pause could come, and says whether the program wants one there.
    pub(super) fn wants_pause(&mut self) -> bool {
        let is_wanted = self.windows.places == 1 && self.pauses_anywhere();
        self.windows.places = self.windows.places.saturating_sub(1);
        self.pauses += usize::from(is_wanted);
        is_wanted
    }

    /// A finalizer that gets no memory may be lost, which would pass for a leak.
    pub(super) fn refuse(&mut self, order: Order) {
        let is_open = self.is_plain_program() && self.vocabulary.has(&Part::Memory);
        self.windows.refusal = (is_open && order != Order::Recover).then_some((order, WINDOW));
    }

    /// A script cannot know whether a statement will get its memory. So it first tries the statement under the
    /// refusal, and then does it in earnest. `code` must do the same whether it runs once, twice, or in part first.
    pub(super) fn attempt(&mut self, code: &str) -> Played<Self> {
        let (Some((order, left)), Some(memory)) = (self.windows.refusal, &self.language.memory)
        else {
            return Ok(());
        };
        self.windows.refusal = (left > 1).then(|| (order, left - 1));
        let (template, count) = match order {
            Order::FailAt(count) => (memory.fail_at.as_ref().unwrap_or(&memory.fail_from), count),
            Order::FailFrom(count) => (&memory.fail_from, count),
            _ => unreachable!("only those two begin a refusal"),
        };
        self.line(template.fill(&[("count", &count.to_string()), ("body", code)]))
    }

    /// What such a try makes is garbage.
    pub(super) fn attempt_to_make(&mut self, made: &str) -> Played<Self> {
        if self.windows.refusal.is_none() {
            return Ok(());
        }
        let temporary = self.temporary(0);
        self.attempt(&self.language.syntax.assign(&temporary, made))
    }
}
