//! A run of a program with threads as a table: a column for each thread, and time from the top down.

use std::collections::BTreeSet;
use std::fmt;

use crate::case::Case;
use crate::case::program::Switch;
use crate::text::excerpt;
use crate::trace::snapshot::Snapshots;

const COLUMN_WIDTH: usize = 30;

pub(crate) struct Timeline {
    pub(super) threads: Vec<String>,
    pub(super) rows: Vec<Turn>,
    /// Whether the run went on after the last row.
    pub(super) is_cut: bool,
}

pub(super) struct Turn {
    pub(super) column: usize,
    pub(super) text: String,
    pub(super) sort: Sort,
}

named_enum! {
    /// Its name is its class in the page's style.
    pub(super) enum Sort {
        Statement = "statement",
        /// The thread could not go on.
        Wait = "wait",
        /// One that the schedule lists.
        Switch = "switch",
    }
}

impl Timeline {
    /// `None` unless the case has threads.
    pub(crate) fn of(case: &Case, snapshots: &Snapshots) -> Option<Self> {
        let (program, run) = case.with_threads().zip(snapshots.interleaving.as_ref())?;
        let threads: BTreeSet<u32> =
            run.events.iter().flat_map(|event| [event.thread, event.to]).collect();
        let turn = |event @ &Switch { thread, statement, ref site, to, .. }: &Switch| {
            let (sort, text) = match site.as_str() {
                _ if to == thread => (
                    Sort::Statement,
                    program.describe_numbered(statement as usize).replace('`', ""),
                ),
                _ if run.departures.contains(event) => {
                    (Sort::Switch, format!("switch at {site} to {to}"))
                }
                "exit" => (Sort::Wait, "ends".into()),
                "wait" => (Sort::Wait, "waits".into()),
                _ => (Sort::Wait, format!("waits at {site}")),
            };
            Turn { column: threads.range(..thread).count(), text, sort }
        };
        Some(Self {
            threads: threads.iter().map(|thread| format!("thread {thread}")).collect(),
            rows: run.events.iter().map(turn).collect(),
            is_cut: run.has_more_events,
        })
    }
}

impl fmt::Display for Timeline {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let header: String =
            self.threads.iter().map(|thread| format!("{thread:COLUMN_WIDTH$}")).collect();
        write!(f, "{}", header.trim_end())?;
        for Turn { column, text, .. } in &self.rows {
            write!(
                f,
                "\n{}{}",
                " ".repeat(column * COLUMN_WIDTH),
                excerpt(text, 2 * COLUMN_WIDTH)
            )?;
        }
        f.write_str(if self.is_cut { "\nand so on" } else { "" })
    }
}
