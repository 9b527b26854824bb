//! Running a program with threads. The worker has the scheduler preloaded, never calls the subject itself, and
//! forks a process for each case.
#![allow(unsafe_code)]

mod alarm;
mod call_file;
mod forked;
#[allow(dead_code, reason = "the scheduler uses the rest")]
#[path = "../../../scheduler/protocol.rs"]
pub(crate) mod protocol;
mod sites;
mod told;

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use alarm::Alarm;
use call_file::CallFile;
use forked::{Audience, Forked, Notice};
use memmap2::{MmapOptions, MmapRaw};
use protocol::{Handover, Handovers, Interface, Log, Point, Site};
use sites::Sites;
use told::Told;

use super::parent::process::COUNTING_TIME;
use super::parent::stack::{Stack, Symbols};
use super::shared_memory::Page;
use crate::case::program::{PointKind, Program, Switch};
use crate::check::{NotRun, Outcome};
use crate::coverage::threads::Situations;
use crate::limits;
use crate::platform::memory_file;
use crate::run::threads::Ending;
use crate::subject::Subject;
use crate::trace::snapshot::{self, Detail, Interleaving, Stop};

/// What a reproducer must give the scheduler for its log.
pub(crate) const LOG_BYTES: usize = size_of::<Log>();

/// What a worker keeps from one such case to the next.
pub(super) struct Scheduler {
    interface: &'static Interface,
    sites: Sites,
    symbols: Symbols,
}

/// What came of one case.
pub(super) struct Played {
    pub(super) outcome: Outcome,
    pub(super) interleaving: Interleaving,
    /// Those of a case that has passed.
    pub(super) situations: Situations,
    /// For [`Detail::Calls`].
    pub(super) calls: Vec<u8>,
}

impl Played {
    pub(super) fn limited(cause: String) -> Self {
        Self {
            outcome: Outcome::NotRun(NotRun::Limit(cause)),
            interleaving: Interleaving::default(),
            situations: Situations::default(),
            calls: Vec::new(),
        }
    }
}

/// How many points may pass in a program with no call returning.
pub(crate) fn most_points(program: &Program) -> u64 {
    limits::POINTS_PER_CALL + limits::POINTS_PER_CELL * program.extent.cells() as u64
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
    pub(super) fn find() -> Option<Self> {
        // SAFETY: the name is a C string. If the symbol is there, it is the scheduler's function.
        let entry: Option<extern "C" fn() -> &'static Interface> = unsafe {
            std::mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, c"gcdiff_scheduler".as_ptr()))
        };
        Some(Self { interface: entry?(), sites: Sites::default(), symbols: Symbols::default() })
    }

    pub(super) fn run(
        &mut self,
        (subject, program): (&Subject, &Program),
        page: &Page,
        alarm: Duration,
        detail: Option<Detail>,
    ) -> io::Result<Played> {
        // Beside this one and the watchdog.
        if std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() > 2) {
            let cause = "it starts a thread as it is loaded, which the scheduler cannot take over; start that in `create`";
            return Ok(Played::limited(cause.into()));
        }
        let log = SharedLog::new()?;
        let mut output = memory_file(c"gcdiff-output")?;
        let call_file =
            (detail == Some(Detail::Calls)).then(|| memory_file(c"gcdiff-calls")).transpose()?;
        let (mut socket, their_socket) = UnixStream::pair()?;
        let (bare, seed, switches) = take_apart(program)?;
        page.stack.set(&[]);
        page.has_overflowed.store(0, Relaxed);
        // SAFETY: the only other thread is the watchdog, which holds no lock.
        let Some(child) = (unsafe { fork()? }) else {
            let shows_switches = detail.is_some() && call_file.is_none();
            let forked = Forked {
                interface: self.interface,
                audience: Audience::Worker { page, output: &output, shows_switches },
                sites: &self.sites,
                log: log.get(),
                calls: call_file.as_ref().map(|file| CallFile::new(file, log.get())),
                socket: their_socket,
                subject,
                program: &bare,
            };
            forked.run(seed, &switches)
        };
        drop(their_socket);
        let told = self.listen(&mut socket, log.get(), Some(Alarm::new(child, log.get(), alarm)));
        if super::counts_lines() && told.as_ref().is_ok_and(|told| told.stuck.is_none()) {
            // The socket closes once the counts are written.
            _ = socket.set_read_timeout(Some(COUNTING_TIME)).and_then(|()| socket.read(&mut [0]));
        }
        let mut status = 0;
        // SAFETY: the child has not been reaped, so its number is still its own.
        unsafe {
            libc::kill(child, libc::SIGKILL);
            libc::waitpid(child, &mut status, 0);
        }
        let (mut told, output) = (told?, tail(&mut output));
        let status = ExitStatus::from_raw(status);
        let outcome = told.judge((subject.name(), &bare), (page, log.get()), status, &output);
        let mut calls = Vec::new();
        if let Some(mut file) = call_file {
            file.rewind().and_then(|()| file.read_to_end(&mut calls))?;
        }
        let situations =
            if let Some(Ending::Passed(seen)) = told.ending { seen } else { Situations::default() };
        Ok(Played {
            outcome,
            interleaving: self.interleaving(log.get(), told, output),
            situations,
            calls,
        })
    }

    /// Runs the case in this very process, which must have no other thread. A child names the sites, as that
    /// would take memory here.
    pub(super) fn run_here(
        mut self,
        subject: &Subject,
        program: &Program,
    ) -> io::Result<std::convert::Infallible> {
        let log = SharedLog::new()?;
        let (socket, mut their_socket) = UnixStream::pair()?;
        let (program, seed, switches) = take_apart(program)?;
        // SAFETY: there is no other thread.
        if unsafe { fork()? }.is_none() {
            drop(socket);
            // SAFETY: they take plain numbers. Ctrl-C is for the debugger, and the child ends when the socket does.
            unsafe {
                libc::signal(libc::SIGINT, libc::SIG_IGN);
                _ = self.listen(&mut their_socket, log.get(), None);
                libc::_exit(0)
            }
        }
        drop(their_socket);
        let Self { interface, sites, .. } = &self;
        let (audience, log, program) = (Audience::Debugger, log.get(), &program);
        Forked { interface, audience, sites, log, calls: None, socket, subject, program }
            .run(seed, &switches)
    }

    /// Until the process has ended, or has nothing more to say.
    fn listen(
        &mut self,
        socket: &mut UnixStream,
        log: &Log,
        mut alarm: Option<Alarm>,
    ) -> io::Result<Told> {
        let mut told = Told::default();
        socket.set_read_timeout(Some(alarm::TICK))?;
        while !told.is_all() {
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
                    told.hear(notice, &frames, log);
                }
                Err(error) if super::parent::process::is_timeout(&error) => {
                    told.stuck = alarm.as_mut().and_then(Alarm::tick)
                }
                Err(error) => return Err(error),
            }
        }
        Ok(told)
    }

    fn interleaving(&self, log: &Log, told: Told, output: String) -> Interleaving {
        let departures: Vec<Switch> =
            self.handovers(&log.departures).map(|handover| handover.switch).collect();
        let stop = |(departure, stack): &(usize, Stack)| {
            let function = stack.callers(false).next()?.function.clone();
            let switch = departures.get(*departure).filter(|switch| switch.is_in_call())?.clone();
            Some(Stop { switch, frames: stack.lines(), function, source: stack.source_line() })
        };
        Interleaving {
            output,
            hash: log.hash.load(Relaxed),
            stops: told.stops.iter().filter_map(stop).collect(),
            departures,
            events: self.handovers(&log.events).collect(),
            has_more_events: log.events.len.load(Relaxed) == log.events.words.len(),
            thread_names: told.thread_names,
        }
    }

    fn handovers<const N: usize>(
        &self,
        logged: &Handovers<N>,
    ) -> impl Iterator<Item = snapshot::Handover> {
        logged.words.iter().take(logged.len.load(Relaxed)).map(|words| {
            let [thread, statement, site, is_plain, visit, to, is_waiting] =
                words.each_ref().map(|word| word.load(Relaxed));
            let kind = if is_plain == 0 { PointKind::Synchronizing } else { PointKind::Plain };
            let site = self.sites.name(Site(site)).into();
            snapshot::Handover {
                switch: Switch { thread, statement, site, kind, visit, to },
                is_waiting: is_waiting != 0,
            }
        })
    }
}

/// Returns the child's number in the parent, and `None` in the child.
///
/// # Safety
/// No other thread may hold a lock that the child will need.
unsafe fn fork() -> io::Result<Option<libc::pid_t>> {
    // SAFETY: the caller's promise.
    match unsafe { libc::fork() } {
        -1 => Err(io::Error::last_os_error()),
        child => Ok(Some(child).filter(|&child| child != 0)),
    }
}

/// The program without its schedule, whose length must not move the subject's addresses, and that schedule.
fn take_apart(program: &Program) -> io::Result<(Program, Option<u32>, Vec<Handover>)> {
    let bare = program.rescheduled([]).ok_or(io::ErrorKind::InvalidInput)?;
    Ok((bare, program.seed(), program.switches().map(handover).collect()))
}

fn handover(&Switch { thread, statement, ref site, kind, visit, to }: &Switch) -> Handover {
    let is_plain = (kind == PointKind::Plain).into();
    Handover { point: Point { thread, statement, site: sites::named(site), is_plain, visit }, to }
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
