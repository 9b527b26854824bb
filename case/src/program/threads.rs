//! What a program with threads has beside its statements: their owners, and a schedule.

use std::fmt;

use super::problem::Problem;
use super::{Constructor, Operand, Program, Property, Statement};
use crate::limits;
use crate::syntax::{number, operands};
use crate::text::as_word;

pub(super) const SWITCH_USAGE: &str = "THREAD in STATEMENT at SITE visit NUMBER to THREAD";

/// A departure from the default schedule.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Switch {
    pub thread: u32,
    /// As [`Program::number`] counts. A thread starts in 0.
    pub statement: u32,
    /// Usually a source file and line.
    pub site: String,
    pub kind: PointKind,
    /// How often the thread has come to such a point at this site before, in this statement.
    pub visit: u32,
    pub to: u32,
}

named_enum! {
    #[derive(Default, serde::Serialize, serde::Deserialize)]
    pub enum PointKind {
        /// An atomic operation, a lock, a wait, or the start of a statement.
        #[default]
        Synchronizing = "visit",
        /// A plain load or store.
        Plain = "access",
    }
}

impl Switch {
    /// Whether its site is in the subject's code, and not between two statements.
    pub fn is_in_call(&self) -> bool {
        self.site.contains([':', '+'])
    }

    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let usage = format!("switch {SWITCH_USAGE}");
        let [thread, within, statement, at, site, kind, visit, to, other] = operands(text, &usage)?;
        let has_words = [(within, "in"), (at, "at"), (to, "to")]
            .iter()
            .all(|(word, due)| word.eq_ignore_ascii_case(due));
        let kind = PointKind::ALL.iter().find(|known| known.name().eq_ignore_ascii_case(kind));
        let &kind = kind.filter(|_| has_words).ok_or(format!("expected `{usage}`"))?;
        Ok(Self {
            thread: number(thread, u32::MAX)?,
            statement: number(statement, u32::MAX)?,
            site: as_word(site),
            kind,
            visit: number(visit, u32::MAX)?,
            to: number(other, u32::MAX)?,
        })
    }
}

impl fmt::Display for Switch {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { thread, statement, site, kind, visit, to } = self;
        write!(f, "{thread} in {statement} at {site} {} {visit} to {to}", kind.name())
    }
}

impl Statement {
    #[inline]
    pub fn is_of_schedule(&self) -> bool {
        self.has(Property::OfSchedule)
    }

    /// Whether the oracle can judge it while other threads run.
    fn suits_threads(&self) -> bool {
        match self {
            _ if self.has(Property::NotWithThreads) => false,
            Self::New { constructor: Constructor::Ephemeron, .. }
            | Self::Finalize { into: Some(_), .. } => false,
            _ => !self.values().iter().any(|value| matches!(value, Operand::AddressOf(..))),
        }
    }
}

/// For each statement of a program with threads, why it cannot stand where it does.
pub(super) fn misplaced(statements: &[Statement]) -> Vec<Option<Problem>> {
    let mut depth = 0usize;
    let mut latest = None;
    let judge = |statement: &Statement| {
        let is_in_block = depth > 0;
        depth += usize::from(statement.opens_block());
        depth = depth.saturating_sub(usize::from(*statement == Statement::End));
        match *statement {
            Statement::Thread(_) | Statement::Switch(_) | Statement::Schedule(_) if is_in_block => {
                Some(Problem::InBlock)
            }
            Statement::Thread(thread) if thread >= limits::THREADS || Some(thread) <= latest => {
                Some(Problem::ThreadOrder)
            }
            Statement::Thread(thread) => {
                latest = Some(thread);
                None
            }
            Statement::Rejoin | Statement::Leave if latest.unwrap_or(0) == 0 => {
                Some(Problem::RejoinOfFirst)
            }
            _ => (!statement.suits_threads()).then_some(Problem::NotWithThreads),
        }
    };
    statements.iter().map(judge).collect()
}

impl Program {
    /// Each thread, and the indices of its statements. Those before any `thread` belong to thread 0.
    pub fn threads(&self) -> Vec<(u32, std::ops::Range<usize>)> {
        let end = self.statements.len();
        let mut threads = vec![(0, 0..end)];
        for (index, statement) in self.statements.iter().enumerate() {
            if let (&Statement::Thread(thread @ 1..), Some((_, earlier))) =
                (statement, threads.last_mut())
            {
                earlier.end = index;
                threads.push((thread, index..end));
            }
        }
        threads
    }

    pub fn switches(&self) -> impl Iterator<Item = &Switch> {
        self.statements.iter().filter_map(|statement| match statement {
            Statement::Switch(switch) => Some(&**switch),
            _ => None,
        })
    }

    /// What chooses its switches, in place of those that it lists.
    pub fn seed(&self) -> Option<u32> {
        self.statements.iter().find_map(|statement| match *statement {
            Statement::Schedule(seed) => Some(seed),
            _ => None,
        })
    }

    pub fn with_switches(&self, switches: impl IntoIterator<Item = Switch>) -> Option<Self> {
        self.rescheduled(switches.into_iter().map(|switch| Statement::Switch(switch.into())))
    }

    /// The same program with another schedule.
    pub fn rescheduled(&self, schedule: impl IntoIterator<Item = Statement>) -> Option<Self> {
        let own = self.statements.iter().filter(|statement| !statement.is_of_schedule());
        let mut statements: Vec<Statement> = own.cloned().chain(schedule).collect();
        // Without a schedule, nothing else may say that it has threads.
        if !statements.iter().any(|statement| matches!(statement, Statement::Thread(_))) {
            let is_setting = |first: &&Statement| matches!(first, Statement::With { .. });
            statements
                .insert(statements.iter().take_while(is_setting).count(), Statement::Thread(0));
        }
        self.edited(self.settings, statements, usize::MAX)
    }
}
