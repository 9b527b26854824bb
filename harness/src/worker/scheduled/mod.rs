//! Running a program with threads. The worker has the scheduler preloaded, never calls the subject itself, and
//! forks a process for each case.
#![allow(unsafe_code)]

mod alarm;
mod forked;
#[allow(dead_code, reason = "the scheduler uses the rest")]
#[path = "../../../scheduler/protocol.rs"]
mod protocol;
mod sites;

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::atomic::Ordering::Relaxed;

use alarm::{Alarm, Stuck};
use forked::{Forked, Notice};
use memmap2::{MmapOptions, MmapRaw};
use protocol::{FIRST_COLLECTOR_THREAD, Handover, Handovers, Interface, Log, Point, Site, Stall};
use sites::Sites;

use super::parent::exit_cause;
use super::parent::preload::memory_file;
use super::parent::stack::{Stack, Symbols};
use super::shared_memory::Page;
use crate::case::program::{PointKind, Program, Switch};
use crate::check::message::without_numbers;
use crate::check::{Cause, Divergence, NotRun, Outcome, Violation};
use crate::limits;
use crate::run::threads::Ending;
use crate::subject::{Phase, Subject};
use crate::trace::snapshot::Interleaving;

/// What a worker keeps from one such case to the next.
pub(super) struct Scheduler {
    interface: &'static Interface,
    page: &'static Page,
    sites: Sites,
    symbols: Symbols,
}

/// What a case's process has told.
#[derive(Default)]
struct Told {
    ending: Option<Ending>,
    /// Its message, its place and its stack.
    first_panic: Option<(String, String, Stack)>,
    /// For each thread of a stall, its number and its statement.
    stacks: Vec<(u32, u32, Stack)>,
    stall: Option<Stall>,
    stuck: Option<Stuck>,
}

struct SharedLog(MmapRaw);

impl SharedLog {
    fn new() -> io::Result<Self> {
        let file = memory_file(c"gcdiff-log")?;
        file.set_len(size_of::<Log>() as u64)?;
        MmapOptions::new().map_raw(&file).map(Self)
    }

    fn get(&self) -> &Log {
        // SAFETY: the mapping is aligned to a page and as large as `Log`, which is all atomics.
        unsafe { &*self.0.as_ptr().cast() }
    }
}

impl Scheduler {
    /// `None` unless it is preloaded.
    pub(super) fn find(page: &'static Page) -> Option<Self> {
        // SAFETY: the name is a C string. If the symbol is there, it is the scheduler's function.
        let entry: Option<extern "C" fn() -> &'static Interface> = unsafe {
            std::mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, c"gcdiff_scheduler".as_ptr()))
        };
        Some(Self {
            interface: entry?(),
            page,
            sites: Sites::default(),
            symbols: Symbols::default(),
        })
    }

    pub(super) fn run(
        &mut self,
        subject: &Subject,
        program: &Program,
        alarm: std::time::Duration,
    ) -> io::Result<(Outcome, Interleaving)> {
        // Beside this one and the watchdog.
        if std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() > 2) {
            let cause = "it starts a thread as it is loaded, which the scheduler cannot take over; start that in `create`";
            return Ok((Outcome::NotRun(NotRun::Limit(cause.into())), Interleaving::default()));
        }
        let log = SharedLog::new()?;
        let mut output = memory_file(c"gcdiff-output")?;
        let (mut socket, their_socket) = UnixStream::pair()?;
        let switches: Vec<Handover> = program.switches().map(handover).collect();
        let seed = program.seed();
        // How long its schedule is must not move the subject's addresses.
        let program = &program.rescheduled([]).ok_or(io::ErrorKind::InvalidInput)?;
        self.page.stack.set(&[]);
        self.page.has_overflowed.store(0, Relaxed);
        // SAFETY: the only other thread is the watchdog, which holds no lock.
        let child = match unsafe { libc::fork() } {
            -1 => return Err(io::Error::last_os_error()),
            0 => {
                let Self { interface, page, sites, .. } = &*self;
                let forked = Forked {
                    interface,
                    page,
                    sites,
                    log: log.get(),
                    socket: their_socket,
                    subject,
                    program,
                };
                forked.run(seed, &switches, output.as_raw_fd())
            }
            child => child,
        };
        drop(their_socket);
        let told = self.listen(&mut socket, Alarm::new(child, log.get(), alarm));
        let mut status = 0;
        // SAFETY: the child has not been reaped, so its number is still its own.
        unsafe {
            libc::kill(child, libc::SIGKILL);
            libc::waitpid(child, &mut status, 0);
        }
        let output = tail(&mut output);
        let mut outcome = match limit_met(log.get()) {
            Some(cause) => Outcome::NotRun(NotRun::Limit(cause)),
            None => self.judge(subject.name(), told?, ExitStatus::from_raw(status), &output),
        };
        if let Outcome::Failed(divergence) = &mut outcome {
            divergence.statement = Some(whereabouts(program, log.get()));
            divergence.during = skipped_time(log.get());
        }
        Ok((outcome, self.interleaving(log.get(), output)))
    }

    /// Until the process has ended, or has nothing more to say.
    fn listen(&mut self, socket: &mut UnixStream, mut alarm: Alarm) -> io::Result<Told> {
        let mut told = Told::default();
        socket.set_read_timeout(Some(alarm::TICK))?;
        while told.ending.is_none() && told.stall.is_none() && told.stuck.is_none() {
            let mut code = [0; size_of::<usize>()];
            match socket.read(&mut code) {
                Ok(0) => break,
                Ok(_) if code != Notice::FOLLOWS => {
                    let Site(site) =
                        self.sites.learn(usize::from_ne_bytes(code), &mut self.symbols);
                    socket.write_all(&site.to_ne_bytes())?;
                }
                Ok(_) => {
                    socket.set_read_timeout(None)?;
                    let Ok((notice, frames)) = super::protocol::receive(socket) else { break };
                    socket.set_read_timeout(Some(alarm::TICK))?;
                    match notice {
                        Notice::Ended(ending) => told.ending = Some(ending),
                        Notice::Panic { message, place } => {
                            told.first_panic
                                .get_or_insert_with(|| (message, place, Stack::read(&frames)));
                        }
                        Notice::Stack { thread, statement } => {
                            told.stacks.push((thread, statement, Stack::read(&frames)))
                        }
                        Notice::Deadlock => told.stall = Some(Stall::Deadlock),
                        Notice::Livelock => told.stall = Some(Stall::Livelock),
                    }
                }
                Err(error) if super::parent::process::is_timeout(&error) => {
                    told.stuck = alarm.tick()
                }
                Err(error) => return Err(error),
            }
        }
        Ok(told)
    }

    fn judge(&self, name: &str, told: Told, status: ExitStatus, output: &str) -> Outcome {
        if let Some(Ending::Passed) = told.ending {
            return Outcome::Passed;
        }
        let of_call =
            |kind, found: &str| Divergence::of_call(name, Phase::Threads, kind, found.into());
        let placed = |mut divergence, stack: &Stack| {
            exit_cause::place(&mut divergence, stack);
            divergence
        };
        let last_stack = Stack::read(&self.page.stack.get());
        let divergence = match told {
            // Whatever else went wrong may follow from it.
            Told { first_panic: Some((message, place, stack)), .. } => {
                let panic = of_call(Violation::Panic, &format!("a panic: {message}"));
                placed(
                    Divergence { place, message: Some(without_numbers(&message)), ..panic },
                    &stack,
                )
            }
            Told { ending: Some(Ending::Diverged(divergence)), .. } => *divergence,
            Told { stall: Some(stall), stacks, .. } => {
                let (cause, found) = match stall {
                    Stall::Deadlock => (
                        Cause::Deadlock,
                        "a deadlock: every thread waits, with nothing to wake them",
                    ),
                    Stall::Livelock => {
                        (Cause::Livelock, "a livelock: its threads run on, and no call returns")
                    }
                };
                with_stacks(Divergence { cause, ..of_call(Violation::Hang, found) }, &stacks)
            }
            Told { stuck: Some(Stuck::Alone), .. } => placed(
                of_call(Violation::Hang, "it was still running when its time was up"),
                &last_stack,
            ),
            Told { stuck: Some(stuck), .. } => {
                let frames = last_stack.lines();
                let links = [", in ", ", from ", ", from "].iter().zip(&frames);
                let place: String = links.map(|(link, frame)| format!("{link}{frame}")).collect();
                let verb = if stuck == Stuck::Asleep { "waits" } else { "spins" };
                return Outcome::NotRun(NotRun::Limit(format!(
                    "a thread {verb} where the scheduler cannot switch{place}"
                )));
            }
            Told { .. } => {
                let has_overflowed = self.page.has_overflowed.load(Relaxed) != 0;
                let ending = exit_cause::Ending { verdict: None, has_overflowed };
                placed(exit_cause::cause(name, Phase::Threads, ending, status, output), &last_stack)
            }
        };
        Outcome::Failed(divergence.into())
    }

    fn interleaving(&self, log: &Log, output: String) -> Interleaving {
        Interleaving {
            output,
            hash: log.hash.load(Relaxed),
            departures: self.switches(&log.departures),
            events: self.switches(&log.events),
            has_more_events: log.events.len.load(Relaxed) == log.events.words.len(),
        }
    }

    fn switches<const N: usize>(&self, handovers: &Handovers<N>) -> Vec<Switch> {
        let switch = |words: &[std::sync::atomic::AtomicU32; 6]| {
            let [thread, statement, site, is_plain, visit, to] =
                words.each_ref().map(|word| word.load(Relaxed));
            let kind = if is_plain == 0 { PointKind::Synchronizing } else { PointKind::Plain };
            Switch { thread, statement, site: self.sites.name(Site(site)).into(), kind, visit, to }
        };
        handovers.words.iter().take(handovers.len.load(Relaxed)).map(switch).collect()
    }
}

fn handover(&Switch { thread, statement, ref site, kind, visit, to }: &Switch) -> Handover {
    let is_plain = (kind == PointKind::Plain).into();
    Handover { point: Point { thread, statement, site: sites::named(site), is_plain, visit }, to }
}

fn limit_met(log: &Log) -> Option<String> {
    let bytes = log.limit.iter().map(|byte| byte.load(Relaxed)).take_while(|&byte| byte != 0);
    Some(bytes.map(char::from).collect::<String>()).filter(|cause| !cause.is_empty())
}

/// A guard against threads that are slow to stop may fire for no other reason.
fn skipped_time(log: &Log) -> Option<String> {
    let milliseconds = log.skipped_nanos.load(Relaxed) / 1_000_000;
    (milliseconds > 0).then(|| {
        format!("a schedule that let {milliseconds} ms pass while threads could run, as a loaded machine might")
    })
}

/// The end of what a case printed.
fn tail(output: &mut File) -> String {
    let mut bytes = Vec::new();
    _ = output
        .seek(io::SeekFrom::End(-(limits::OUTPUT_BYTES as i64)))
        .or_else(|_| output.seek(io::SeekFrom::Start(0)));
    _ = output.read_to_end(&mut bytes);
    String::from_utf8_lossy(&bytes).into_owned()
}

fn thread_name(thread: u32) -> String {
    if thread < FIRST_COLLECTOR_THREAD {
        format!("thread {thread}")
    } else {
        format!("the collector's thread {thread}")
    }
}

fn whereabouts(program: &Program, log: &Log) -> String {
    format!(
        "{}, on {}",
        program.describe_numbered(log.statement.load(Relaxed) as usize),
        thread_name(log.thread.load(Relaxed))
    )
}

/// Its place is where the threads of the program are stuck.
fn with_stacks(mut divergence: Divergence, stacks: &[(u32, u32, Stack)]) -> Divergence {
    let mut sorted: Vec<_> = stacks.iter().collect();
    sorted.sort_by_key(|(thread, ..)| thread);
    let mut functions = std::collections::BTreeSet::new();
    for (thread, statement, stack) in sorted {
        divergence.backtrace.push(format!("{}, in statement {statement}:", thread_name(*thread)));
        let mut frames = stack.lines();
        // The same frames start every thread.
        while frames.pop_if(|frame| frame.starts_with("libc.so")).is_some() {}
        if frames.is_empty() {
            divergence.backtrace.push("  waits for another thread to end".into());
        }
        divergence.backtrace.extend(frames.iter().map(|frame| format!("  {frame}")));
        let innermost = stack.callers(false).next().filter(|_| *thread < FIRST_COLLECTOR_THREAD);
        functions.extend(innermost.map(|frame| frame.function.clone()));
    }
    Divergence { place: Vec::from_iter(functions).join(" and "), ..divergence }
}
