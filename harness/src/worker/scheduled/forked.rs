//! The process of one case with threads.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use std::{panic, ptr};

use serde::{Deserialize, Serialize};

use super::call_file::CallFile;
use super::protocol::{FIRST_COLLECTOR_THREAD, Handover, Interface, Log, Plan, Site, Stall};
use super::sites::Sites;
use super::told::{stall_text, whereabouts};
use crate::case::program::Program;
use crate::limits;
use crate::run::threads::{Ending, Turns};
use crate::subject::stack::Disguise;
use crate::subject::{CallLog, Subject};
use crate::text::excerpt;
use crate::worker::fatal_signals::record_stack;
use crate::worker::shared_memory::Page;
use crate::worker::{counts_lines, debug};

/// The collector's threads from the first on whose names are looked for.
const NAMED_THREADS: usize = 64;

/// What the case tells its worker. A panic, a stack, a switch and a wrong report have their frames attached.
#[derive(Serialize, Deserialize)]
pub(super) enum Notice {
    Ended(Ending),
    Panic {
        message: String,
        place: String,
    },
    Stack {
        thread: u32,
        statement: u32,
    },
    /// With the index of the departure, if the switch is one.
    Switch {
        thread: u32,
        departure: Option<usize>,
    },
    Deadlock,
    Livelock,
}

impl Notice {
    /// Any other word is an address, whose site the case asks for.
    pub(super) const FOLLOWS: [u8; size_of::<usize>()] = [0; _];
}

/// Who learns how the case ends.
pub(super) enum Audience<'a> {
    Worker {
        page: &'a Page,
        output: &'a File,
        shows_switches: bool,
    },
    /// The process stops at the failure, and the other end of the socket only names sites.
    Debugger,
}

pub(super) struct Forked<'a> {
    pub(super) interface: &'a Interface,
    pub(super) audience: Audience<'a>,
    pub(super) sites: &'a Sites,
    pub(super) log: &'a Log,
    pub(super) calls: Option<CallFile<'a>>,
    pub(super) socket: UnixStream,
    pub(super) subject: &'a Subject,
    pub(super) program: &'a Program,
}

/// Set by [`Forked::run`].
static FORKED: AtomicPtr<Forked<'static>> = AtomicPtr::new(ptr::null_mut());

fn forked() -> &'static Forked<'static> {
    // SAFETY: only the callbacks of `run` come here, and that never returns, so all that it borrows lasts.
    unsafe { &*FORKED.load(Relaxed) }
}

impl Forked<'_> {
    pub(super) fn run(self, seed: Option<u32>, switches: &[Handover]) -> ! {
        FORKED.store((&raw const self).cast_mut().cast(), Relaxed);
        if let Audience::Worker { output, .. } = self.audience {
            // SAFETY: the calls take plain numbers.
            unsafe {
                #[cfg(target_os = "linux")]
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                libc::dup2(output.as_raw_fd(), libc::STDOUT_FILENO);
                libc::dup2(output.as_raw_fd(), libc::STDERR_FILENO);
            }
        }
        #[cfg(target_os = "linux")]
        // SAFETY: zeros are an empty set of processors, and the other calls take plain numbers.
        unsafe {
            libc::prctl(libc::PR_SET_THP_DISABLE, 1, 0, 0, 0);
            // A handover is several times faster within one processor.
            let mut processors = std::mem::zeroed();
            libc::CPU_SET(
                libc::sched_getcpu().clamp(0, libc::CPU_SETSIZE - 1) as usize,
                &mut processors,
            );
            libc::sched_setaffinity(0, size_of_val(&processors), &processors);
        }
        panic::set_hook(Box::new(|panic| {
            let message = excerpt(panic.payload_as_str().unwrap_or("no message"), 300);
            let place = panic.location().map(|at| format!("{}:{}", at.file(), at.line()));
            let place = place.unwrap_or_default();
            forked().stop_debugger(|| format!("a panic at {place}: {message}"));
            forked().tell_with_stack(&Notice::Panic { message, place });
        }));
        let plan = Plan {
            is_seeded: seed.is_some(),
            seed: seed.unwrap_or(0).into(),
            switches: switches.as_ptr(),
            switch_count: switches.len(),
            most_points: super::most_points(self.program),
            log: forked().log,
            site_of,
            show_stack,
            show_switch: matches!(self.audience, Audience::Worker { shows_switches: true, .. })
                .then_some(show_switch),
            stalled,
            is_conservative: forked().disguise() != Disguise::default(),
        };
        // SAFETY: after the fork this is the only thread, and the switches last.
        unsafe { (self.interface.run)(Box::leak(Box::new(plan)), first_thread) }
    }

    fn tell(&self, notice: &Notice, frames: &[u8]) {
        _ = (&self.socket).write_all(&Notice::FOLLOWS);
        _ = crate::worker::protocol::send(&mut &self.socket, notice, frames);
    }

    fn tell_with_stack(&self, notice: &Notice) {
        let Audience::Worker { page, .. } = self.audience else { return };
        record_stack(page, None);
        self.tell(notice, &page.stack.get());
        page.stack.set(&[]);
    }

    fn stop_scheduling(&self) {
        // SAFETY: only the running thread of a case calls this.
        unsafe { (self.interface.stop)() }
    }

    /// It returns only if the audience is a worker.
    fn stop_debugger(&self, failure: impl FnOnce() -> String) {
        if let Audience::Debugger = self.audience {
            self.stop_scheduling();
            debug::stop_at(format_args!(
                "{}\n  statement {}",
                failure(),
                whereabouts(self.program, self.log)
            ));
        }
    }

    fn leave(&self) -> ! {
        if counts_lines() {
            self.stop_scheduling();
            std::process::exit(0);
        }
        // SAFETY: `_exit` runs nothing of this process, whose state is unknown.
        unsafe { libc::_exit(0) }
    }

    fn disguise(&self) -> Disguise {
        Disguise::of(&self.subject.abilities)
    }
}

extern "C-unwind" fn first_thread(_: usize) -> usize {
    forked().subject.play_threads(forked().program, forked())
}

/// It does not allocate, as what the worker knows already must not move the subject's addresses.
extern "C" fn site_of(code: usize) -> Site {
    let Forked { sites, socket, .. } = forked();
    let ask = || {
        let (mut socket, mut site) = (socket, [0; size_of::<Site>()]);
        _ = socket.write_all(&code.to_ne_bytes()).and_then(|()| socket.read_exact(&mut site));
        Site(u32::from_ne_bytes(site))
    };
    forked().disguise().without_trace(|| sites.known(code).unwrap_or_else(ask))
}

/// Tells the stack of each of the first departures, and one stack of each of the collector's threads.
extern "C" fn show_switch() {
    static DEPARTURES: AtomicUsize = AtomicUsize::new(0);
    static IS_NAMED: [AtomicBool; NAMED_THREADS] = [const { AtomicBool::new(false) }; _];
    let log = forked().log;
    let (thread, departures) = (log.thread.load(Relaxed), log.departures.len.load(Relaxed));
    let has_departed = DEPARTURES.swap(departures, Relaxed) < departures;
    let latest =
        departures.checked_sub(1).filter(|&latest| has_departed && latest < limits::SHOWN_SWITCHES);
    let is_named =
        thread.checked_sub(FIRST_COLLECTOR_THREAD).and_then(|index| IS_NAMED.get(index as usize));
    if is_named.is_some_and(|is_named| !is_named.swap(true, Relaxed)) || latest.is_some() {
        forked()
            .disguise()
            .call(|| forked().tell_with_stack(&Notice::Switch { thread, departure: latest }));
    }
}

extern "C" fn show_stack(thread: u32, statement: u32) {
    forked().tell_with_stack(&Notice::Stack { thread, statement });
}

extern "C" fn stalled(stall: Stall) -> ! {
    forked().stop_debugger(|| stall_text(stall).into());
    forked().tell(&if stall == Stall::Deadlock { Notice::Deadlock } else { Notice::Livelock }, &[]);
    forked().leave()
}

/// Each call is sound for one reason: only the threads of a case get this, and they run only in their turns.
impl Turns for Forked<'_> {
    fn name_next(&self, thread: u32) {
        // SAFETY: see above.
        unsafe { (self.interface.name_next)(thread) }
    }

    fn start_statement(&self, number: usize) {
        // SAFETY: see above.
        unsafe { (self.interface.start_statement)(number as u32) }
    }

    fn progress(&self) {
        // SAFETY: see above.
        unsafe { (self.interface.progress)() }
    }

    fn pause(&self) {
        // SAFETY: see above.
        unsafe { (self.interface.pause)() }
    }

    fn has_ended(&self, thread: u32) -> bool {
        // SAFETY: see above.
        unsafe { (self.interface.has_ended)(thread) }
    }

    fn join(&self, thread: u32) {
        // SAFETY: see above.
        unsafe { (self.interface.join)(thread) }
    }

    fn switches(&self) -> u64 {
        self.log.switches.load(Relaxed)
    }

    fn calls(&self) -> Option<&dyn CallLog> {
        self.calls.as_ref().map(|calls| calls as &dyn CallLog)
    }

    fn end(&self, ending: Ending) -> ! {
        self.stop_scheduling();
        if let Ending::Diverged(divergence) | Ending::Misreported(divergence) = &ending {
            self.stop_debugger(|| divergence.to_string());
        }
        match (&self.audience, ending) {
            (Audience::Debugger, _) => debug::say_passed(),
            (_, ending @ Ending::Misreported(_)) => self.tell_with_stack(&Notice::Ended(ending)),
            (_, ending) => self.tell(&Notice::Ended(ending), &[]),
        }
        self.leave()
    }
}
