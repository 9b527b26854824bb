//! The process of one case with threads.
#![allow(unsafe_code)]

use std::io::{Read, Write};
use std::os::fd::RawFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, panic, ptr};

use serde::{Deserialize, Serialize};

use super::protocol::{Handover, Interface, Log, Plan, Site, Stall};
use super::sites::Sites;
use crate::case::program::Program;
use crate::limits;
use crate::run::threads::{Ending, Turns};
use crate::subject::Subject;
use crate::text::excerpt;
use crate::worker::fatal_signals::record_stack;
use crate::worker::shared_memory::Page;

/// What the case tells its worker. A panic and a stack have their frames attached.
#[derive(Serialize, Deserialize)]
pub(super) enum Notice {
    Ended(Ending),
    Panic { message: String, place: String },
    Stack { thread: u32, statement: u32 },
    Deadlock,
    Livelock,
}

impl Notice {
    /// Any other word is an address, whose site the case asks for.
    pub(super) const FOLLOWS: [u8; size_of::<usize>()] = [0; _];
}

pub(super) struct Forked<'a> {
    pub(super) interface: &'a Interface,
    pub(super) page: &'a Page,
    pub(super) sites: &'a Sites,
    pub(super) log: &'a Log,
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
    pub(super) fn run(self, seed: Option<u32>, switches: &[Handover], output: RawFd) -> ! {
        FORKED.store((&raw const self).cast_mut().cast(), Relaxed);
        // SAFETY: zeros are an empty set of processors, and the other calls take plain numbers.
        unsafe {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            libc::prctl(libc::PR_SET_THP_DISABLE, 1, 0, 0, 0);
            libc::dup2(output, libc::STDOUT_FILENO);
            libc::dup2(output, libc::STDERR_FILENO);
            // A handover is several times faster within one processor.
            let mut processors = mem::zeroed();
            libc::CPU_SET(
                libc::sched_getcpu().clamp(0, libc::CPU_SETSIZE - 1) as usize,
                &mut processors,
            );
            libc::sched_setaffinity(0, size_of_val(&processors), &processors);
        }
        panic::set_hook(Box::new(|panic| {
            let message = excerpt(panic.payload_as_str().unwrap_or("no message"), 300);
            let place = panic.location().map(|at| format!("{}:{}", at.file(), at.line()));
            forked().tell_with_stack(&Notice::Panic { message, place: place.unwrap_or_default() });
        }));
        let plan = Plan {
            is_seeded: seed.is_some(),
            seed: seed.unwrap_or(0).into(),
            switches: switches.as_ptr(),
            switch_count: switches.len(),
            most_points: limits::POINTS_PER_CALL
                + limits::POINTS_PER_CELL * self.program.extent.cells() as u64,
            log: forked().log,
            site_of,
            show_stack,
            stalled,
        };
        // SAFETY: after the fork this is the only thread, and the switches last.
        unsafe { (self.interface.run)(Box::leak(Box::new(plan)), first_thread) }
    }

    fn tell(&self, notice: &Notice, frames: &[u8]) {
        _ = (&self.socket).write_all(&Notice::FOLLOWS);
        _ = crate::worker::protocol::send(&mut &self.socket, notice, frames);
    }

    fn tell_with_stack(&self, notice: &Notice) {
        record_stack(self.page, None);
        self.tell(notice, &self.page.stack.get());
        self.page.stack.set(&[]);
    }

    fn leave(&self, notice: &Notice) -> ! {
        self.tell(notice, &[]);
        // SAFETY: `_exit` runs nothing of this process, whose state is unknown.
        unsafe { libc::_exit(0) }
    }
}

extern "C-unwind" fn first_thread(_: usize) -> usize {
    forked().subject.play_threads(forked().program, forked())
}

/// It does not allocate, as what the worker knows already must not move the subject's addresses.
extern "C" fn site_of(code: usize) -> Site {
    let Forked { sites, socket, .. } = forked();
    sites.known(code).unwrap_or_else(|| {
        let (mut socket, mut site) = (socket, [0; size_of::<Site>()]);
        _ = socket.write_all(&code.to_ne_bytes()).and_then(|()| socket.read_exact(&mut site));
        Site(u32::from_ne_bytes(site))
    })
}

extern "C" fn show_stack(thread: u32, statement: u32) {
    forked().tell_with_stack(&Notice::Stack { thread, statement });
}

extern "C" fn stalled(stall: Stall) -> ! {
    forked().leave(&if stall == Stall::Deadlock { Notice::Deadlock } else { Notice::Livelock })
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

    fn end(&self, ending: Ending) -> ! {
        self.leave(&Notice::Ended(ending))
    }
}
