//! A run of a program with threads as a table: a column for each thread, and time from the top down.

use std::collections::BTreeSet;
use std::fmt;

use crate::case::Case;
use crate::case::program::Switch;
use crate::text::excerpt;
use crate::trace::snapshot::{Handover, Interleaving, Snapshots, Stop};

const COLUMN_WIDTH: usize = 30;

pub(crate) struct Timeline {
    pub(super) threads: Vec<String>,
    pub(super) rows: Vec<Turn>,
    pub(super) stops: Vec<String>,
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
        /// The thread could not go on, or may have been spinning.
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
            run.events.iter().flat_map(|event| [event.switch.thread, event.switch.to]).collect();
        let turn = |Handover { switch: event, is_waiting }: &Handover| {
            let &Switch { thread, statement, ref site, to, .. } = event;
            let verb = if *is_waiting { "waits" } else { "yields" };
            let (sort, text) = match site.as_str() {
                _ if to == thread => (
                    Sort::Statement,
                    program.describe_numbered(statement as usize).replace('`', ""),
                ),
                _ if run.departures.contains(event) => {
                    (Sort::Switch, format!("switch at {site} to {to}"))
                }
                "exit" => (Sort::Wait, "ends".into()),
                "wait" | "start" => (Sort::Wait, verb.into()),
                _ => (Sort::Wait, format!("{verb} at {site}")),
            };
            Turn { column: threads.range(..thread).count(), text, sort }
        };
        Some(Self {
            threads: threads
                .iter()
                .map(|&thread| format!("thread {}", with_name(thread, run)))
                .collect(),
            stops: stops(run),
            rows: run.events.iter().map(turn).collect(),
            is_cut: run.has_more_events,
        })
    }
}

fn with_name(thread: u32, run: &Interleaving) -> String {
    run.thread_names.get(&thread).map_or(thread.to_string(), |name| format!("{thread} ({name})"))
}

/// For each switch inside the subject: the threads, the line of source and the stack, as lines of text.
pub(super) fn stops(run: &Interleaving) -> Vec<String> {
    let text = |Stop { switch, frames, source, .. }: &Stop| {
        let [from, to] = [switch.thread, switch.to].map(|thread| with_name(thread, run));
        let source = source.iter().map(|line| format!("\n  | {line}"));
        // The same frames start every thread.
        let frames = frames
            .iter()
            .filter(|frame| !frame.starts_with("libc.so"))
            .map(|frame| format!("\n  {frame}"));
        format!("from thread {from} to {to}, in statement {}:", switch.statement)
            + &source.chain(frames).collect::<String>()
    };
    run.stops.iter().map(text).collect()
}

impl fmt::Display for Timeline {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let header: String = self
            .threads
            .iter()
            .map(|thread| format!("{:COLUMN_WIDTH$}", excerpt(thread, COLUMN_WIDTH - 4)))
            .collect();
        write!(f, "{}", header.trim_end())?;
        for Turn { column, text, .. } in &self.rows {
            write!(
                f,
                "\n{}{}",
                " ".repeat(column * COLUMN_WIDTH),
                excerpt(text, 2 * COLUMN_WIDTH)
            )?;
        }
        f.write_str(if self.is_cut { "\nand so on" } else { "" })?;
        self.stops.iter().try_for_each(|stop| write!(f, "\n\nswitch {stop}"))
    }
}
