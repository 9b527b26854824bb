//! The worker's side.
#![allow(unsafe_code)]

use std::fs::File;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Once;
use std::sync::atomic::Ordering::Relaxed;
use std::{io, process};

use super::call_log::SharedLog;
use super::protocol::{self, Description, FuzzOrders, Reply, Request, Selector, Timeout};
#[cfg(feature = "cli")]
use super::scheduled::Played;
use super::shared_memory::{Page, SharedPage};
use super::{PAGE_VARIABLE, watchdog};
use crate::case::Case;
use crate::check::{Outcome, Skip};
use crate::coverage::Reach;
use crate::run::{CRASH_RECORD, Monitor, Watcher};
use crate::subject::{CallLog, Feature, Phase, Subject};
use crate::trace::snapshot::Detail;
use crate::trace::tracer::Tracer;
use crate::{limits, platform};

/// Reach is published after about this many cells, so a crash loses little of it.
const PUBLISHING_CELLS: usize = 4096;
/// A sanitizer and coverage counters make every call about this much slower.
const SANITIZER_SLOWDOWN: u32 = 8;

/// Why a case is run.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    /// In every way that there is, and perhaps traced.
    Replay(Option<Detail>),
    /// In the one way whose turn this is.
    Search(u64),
    /// As a step in the sweep of the case before, with which it counts as one.
    Sweep,
}

pub(crate) struct Server {
    socket: UnixStream,
    pub(super) page: &'static Page,
    offered: Vec<Subject>,
    reach: Reach,
    unpublished_cells: usize,
    is_instrumented: bool,
    /// Whether the latest case met a refusal of system memory.
    pub(super) has_refused: bool,
    /// Whether it has had the one heap that its subject can make in a process.
    is_spent: bool,
    /// Kept open for the program that takes its place then.
    _page_file: File,
    #[cfg(feature = "cli")]
    scheduler: Option<super::scheduled::Scheduler>,
}

impl Server {
    /// Returns `None` unless this process was started as a worker.
    pub(crate) fn connect(offered: &[Subject]) -> Option<Self> {
        static CONNECTED: Once = Once::new();
        let page: RawFd = std::env::var(PAGE_VARIABLE).ok()?.parse().ok()?;
        let mut server = None;
        CONNECTED.call_once(|| {
            server = Some(Self::open(page, offered).unwrap_or_else(|error| leave(&error)))
        });
        server
    }

    fn open(page: RawFd, offered: &[Subject]) -> io::Result<Self> {
        let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
        socket.local_addr()?;
        let null = File::open("/dev/null")?;
        // SAFETY: the parent passed `page` for this process to own. A subject that reads its standard
        // input must not eat requests, and replacing that descriptor invalidates no memory.
        let page_file = unsafe {
            libc::dup2(null.as_raw_fd(), libc::STDIN_FILENO);
            File::from_raw_fd(page)
        };
        let page: &'static Page = Box::leak(Box::new(SharedPage::map(&page_file)?));
        _ = CRASH_RECORD.set(page);
        #[cfg(feature = "cli")]
        super::fatal_signals::prepare(page);
        // The scheduler takes every thread-local key for a moment, and a thread that started then would abort.
        #[cfg(feature = "cli")]
        let scheduler = super::scheduled::Scheduler::find();
        watchdog::start(page)?;
        Ok(Self {
            socket,
            page,
            offered: offered.to_vec(),
            reach: Reach::default(),
            unpublished_cells: 0,
            has_refused: false,
            is_spent: false,
            _page_file: page_file,
            #[cfg(feature = "cli")]
            scheduler,
            is_instrumented: cfg!(any(fuzzing, gcdiff_guided)) || super::is_instrumented(),
        })
    }

    /// Carries out requests until one is to fuzz, and ends the process when the parent is done.
    pub(crate) fn serve(&mut self) -> (FuzzOrders, Vec<Subject>) {
        loop {
            let Ok((request, attachment)) = protocol::receive(&mut self.socket) else {
                process::exit(0)
            };
            let reply = match request {
                Request::Describe(subject, timeout) => {
                    self.subject(&subject, timeout).map(|subject| {
                        self.page.heartbeat.enter(Phase::Create);
                        let unbacked = subject.unbacked();
                        self.page.heartbeat.leave();
                        Reply::Described(Description {
                            abilities: subject.abilities,
                            unbacked,
                            fills_freed_memory: fills_freed_memory(),
                        })
                    })
                }
                Request::Run { subject, timeout, detail, names } => {
                    self.subject(&subject, timeout).and_then(|subject| {
                        let case = Case::from_bytes(&attachment)
                            .map_err(|error| error.to_string())?
                            .named(names);
                        drop(attachment);
                        Ok(Reply::Ended(
                            0,
                            self.run(&subject, &case, timeout, Purpose::Replay(detail)),
                        ))
                    })
                }
                Request::Search { subject, timeout, source, indices, step, allowance } => {
                    self.load_for_search(&subject, timeout, indices.start).map(|subject| {
                        self.search(
                            &subject,
                            timeout,
                            &source,
                            indices.step_by(step as usize),
                            allowance,
                        )
                    })
                }
                Request::Fuzz(orders) => match orders
                    .subjects
                    .iter()
                    .map(|subject| self.subject(subject, orders.timeout).and_then(for_libfuzzer))
                    .collect()
                {
                    Ok(subjects) => return (orders, subjects),
                    Err(cause) => Err(cause),
                },
            };
            self.page.publish(&mut self.reach);
            self.reply(&reply.unwrap_or_else(Reply::Refused), &[]);
            if self.is_spent {
                leave(&self.start_again());
            }
        }
    }

    /// Becomes a fresh worker on the same socket, so that the parent need not know.
    fn start_again(&self) -> io::Error {
        if super::counts_lines() {
            // SAFETY: the child only exits, and so writes the counts that `exec` would lose.
            unsafe {
                match libc::fork() {
                    0 => libc::exit(0),
                    -1 => {}
                    child => _ = libc::waitpid(child, std::ptr::null_mut(), 0),
                }
            }
        }
        match (platform::own_program(), self.socket.try_clone()) {
            (Ok(program), Ok(socket)) => Command::new(program)
                .args(std::env::args_os().skip(1))
                .stdin(OwnedFd::from(socket))
                .exec(),
            (Err(error), _) | (_, Err(error)) => error,
        }
    }

    /// If loading kills the worker, the parent must find the first case in progress.
    fn load_for_search(
        &self,
        selector: &Selector,
        timeout: Timeout,
        first: u64,
    ) -> Result<Subject, String> {
        self.page.position.store(first, Relaxed);
        self.subject(selector, timeout)
    }

    fn subject(&self, selector: &Selector, timeout: Timeout) -> Result<Subject, String> {
        // Loading a library reads the disk, which no hurry allows for.
        self.allow(Timeout::of(timeout.base.max(limits::CALL_TIME)), 0);
        self.page.heartbeat.enter(Phase::Load);
        let subject = selector.load(&self.offered);
        self.page.heartbeat.leave();
        subject
    }

    fn allow(&self, timeout: Timeout, cells: usize) {
        let per_cell = timeout.per_cell.as_nanos() as u64
            * u64::from(if self.is_instrumented { SANITIZER_SLOWDOWN } else { 1 });
        self.page.case_cells.store(cells as u64, Relaxed);
        self.page.allowed_nanos.store(
            (timeout.base.as_nanos() as u64).saturating_add(per_cell * cells as u64),
            Relaxed,
        );
        self.page
            .allowed_bytes
            .store(limits::CALL_BYTES + limits::CALL_BYTES_PER_CELL * cells as u64, Relaxed);
    }

    pub(crate) fn run(
        &mut self,
        subject: &Subject,
        case: &Case,
        timeout: Timeout,
        purpose: Purpose,
    ) -> Outcome {
        #[cfg(feature = "cli")]
        if let Some((program, scheduler)) = case.with_threads().zip(self.scheduler.as_mut()) {
            if let Some(unfitness) = subject.unfitness(case) {
                return Err(unfitness).into();
            }
            let detail = if let Purpose::Replay(detail) = purpose { detail } else { None };
            let alarm = timeout.base.max(limits::CALL_TIME);
            let Played { outcome, interleaving, situations, calls } =
                scheduler.run((subject, program), self.page, alarm, detail).unwrap_or_else(
                    |error| Played::limited(format!("it cannot get a process of its own: {error}")),
                );
            self.count(&outcome);
            situations.count(&mut self.reach);
            self.page.publish(&mut self.reach);
            if !calls.is_empty() && calls.len() <= limits::LOGGED_BYTES {
                self.reply(&Reply::Calls, &calls);
            }
            if let Purpose::Replay(_) = purpose {
                self.reply(
                    &Reply::Snapshot(crate::trace::snapshot::Snapshot::Interleaving(interleaving)),
                    &[],
                );
            }
            return outcome;
        }
        let (detail, turn) = match purpose {
            Purpose::Replay(detail) => (detail, None),
            Purpose::Search(turn) => (None, Some(turn)),
            Purpose::Sweep => (None, None),
        };
        let cells = case.bulk();
        self.allow(timeout, cells);
        let mut socket = &self.socket;
        let mut emit = |snapshot| {
            protocol::send(&mut socket, &Reply::Snapshot(snapshot), &[])
                .unwrap_or_else(|error| leave(&error))
        };
        let log = (detail == Some(Detail::Calls)).then(|| SharedLog::new(self.page, &self.socket));
        let calls = log.as_ref().map(|log| log as &dyn CallLog);
        let mut tracer =
            detail.filter(|_| calls.is_none()).map(|detail| Tracer::new(detail, &mut emit));
        let watcher = tracer.as_mut().map(|tracer| tracer as &mut dyn Watcher);
        let mut monitor =
            Monitor { watcher, calls, turn, ..Monitor::new(&self.page.heartbeat, &mut self.reach) };
        let outcome = subject.run(case, &mut monitor).into();
        self.has_refused = monitor.has_refused;
        self.is_spent = subject.abilities.inside.is_single_use;
        if !matches!(purpose, Purpose::Sweep) {
            self.count(&outcome);
        }
        self.unpublished_cells += cells;
        if self.unpublished_cells >= PUBLISHING_CELLS {
            self.unpublished_cells = 0;
            self.page.publish(&mut self.reach);
        }
        outcome
    }

    /// The parent counts a case that was not run, as it gets the reason.
    fn count(&self, outcome: &Outcome) {
        if !matches!(outcome, Outcome::NotRun(_)) {
            self.page.count_case();
        }
    }

    pub(crate) fn skip(&self, skip: Skip) {
        self.page.count_skip(skip);
    }

    /// Lets the parent know what a fuzz target is about to run, and on which of its subjects.
    pub(crate) fn announce(&self, input: &[u8], subject: usize) {
        self.page.input.set(input);
        self.page.position.store(subject as u64, Relaxed);
    }

    /// An exit in good order lets the subject write its counts of lines.
    pub(crate) fn exit_if_dismissed(&self) {
        if self.page.is_dismissed.load(Relaxed) != 0 {
            process::exit(0);
        }
    }

    /// Waits until the parent has done with this process.
    pub(crate) fn await_end(&mut self) -> ! {
        _ = protocol::receive::<Request>(&mut self.socket);
        process::exit(0)
    }

    pub(crate) fn reply(&mut self, reply: &Reply, attachment: &[u8]) {
        self.exit_if_dismissed();
        protocol::send(&mut self.socket, reply, attachment).unwrap_or_else(|error| leave(&error));
    }
}

/// libFuzzer runs all its cases in one process.
fn for_libfuzzer(mut subject: Subject) -> Result<Subject, String> {
    if subject.abilities.inside.is_single_use {
        let name = subject.name();
        return Err(format!(
            "{name} has no `destroy`, so it needs a process for each case; use --engine random"
        ));
    }
    Feature::Threads.withdraw_from(&mut subject.abilities);
    Ok(subject)
}

/// Whether the blocks of Rust's allocator come to `freed.c`, or to something better.
fn fills_freed_memory() -> bool {
    // SAFETY: the name is a C string. If the symbol is there, it is the function of freed.c.
    let count: Option<extern "C" fn() -> usize> = unsafe {
        std::mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, c"gcdiff_freed_blocks".as_ptr()))
    };
    cfg!(asan)
        || crate::Poison::is_installed()
        || count.is_some_and(|count| {
            let before = count();
            drop(std::hint::black_box(Box::new(0u64)));
            count() > before
        })
}

fn leave(error: &io::Error) -> ! {
    eprintln!("gcdiff cannot work for its parent: {error}");
    process::exit(2)
}
