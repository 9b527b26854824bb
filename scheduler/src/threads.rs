//! Starting, cancelling, ending and joining threads.
//!
//! The thread that the process began with takes no part in the case, so nothing of its past is on a stack that
//! does. It is the *reaper*: it waits until a thread that has ended has really exited, and then hands the turn on.

use std::ffi::{c_int, c_uint};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

use crate::clock::Timespec;
use crate::locks::Deadline;
use crate::protocol::{Routine, Site};
use crate::schedule::{Event, MOST_THREADS, Reason, Schedule};
use crate::state::{self, give_up, with};
use crate::system::{self, EDEADLK, ESRCH, Gate, region};
use crate::turns::{self, caller, step};

/// `pthread_attr_t`.
type Attributes = [u64; 7];

/// Each thread has this much of the address space. The gap below its stack is the guard.
const SPACE: usize = 1 << 30;
const STACK_BYTES: usize = 8 << 20;
/// After an overflow, the handler of the fault needs a stack of its own.
const HANDLER_STACK_BYTES: usize = 256 << 10;
/// glibc goes round the destructors of a thread's keys at most this often.
const DESTRUCTOR_ROUNDS: usize = 4;
/// `PTHREAD_CANCELED`.
const CANCELLED: usize = usize::MAX;

/// The key whose destructor ends a thread.
static EXIT_KEY: AtomicU32 = AtomicU32::new(0);
static REAPER: AtomicUsize = AtomicUsize::new(0);
static REAPER_GATE: Gate = Gate(AtomicU32::new(0));
/// For the reaper: the handle of the thread that is exiting, and the index of the one that is next.
static EXITING: AtomicUsize = AtomicUsize::new(0);
static SUCCESSOR: AtomicUsize = AtomicUsize::new(0);

unsafe extern "C" {
    fn pthread_attr_init(attributes: *mut Attributes) -> c_int;
    fn pthread_attr_getstack(of: *const Attributes, lowest: *mut usize, bytes: *mut usize)
    -> c_int;
    fn pthread_attr_getstacksize(attributes: *const Attributes, bytes: *mut usize) -> c_int;
    fn pthread_attr_setstack(attributes: *mut Attributes, lowest: usize, bytes: usize) -> c_int;
    fn pthread_key_create(key: *mut c_uint, destructor: extern "C" fn(usize)) -> c_int;
    safe fn pthread_key_delete(key: c_uint) -> c_int;
    safe fn pthread_setspecific(key: c_uint, value: usize) -> c_int;
    safe fn pthread_setcancelstate(new: c_int, old: &mut c_int) -> c_int;
    safe fn pthread_setcanceltype(new: c_int, old: &mut c_int) -> c_int;
}

/// Takes the last key that glibc has, as destructors run in the order of their keys and ours must come last.
pub fn prepare() {
    let (mut keys, mut count) = ([0; 1024], 0);
    // SAFETY: the key is valid for the write.
    while count < keys.len() && unsafe { pthread_key_create(&mut keys[count], end) } == 0 {
        count += 1;
    }
    if let Some((&last, others)) = keys[..count].split_last() {
        EXIT_KEY.store(last, Relaxed);
        others.iter().for_each(|&key| _ = pthread_key_delete(key));
    }
}

#[inline]
pub fn is_reaper() -> bool {
    REAPER.load(Relaxed) == system::own_thread()
}

pub fn start_first(routine: Routine) -> ! {
    REAPER.store(system::own_thread(), Relaxed);
    crate::hooks::begin();
    let mut next = spawn(Stack::Ours(STACK_BYTES), routine, 0);
    system::swap_signal_mask(Some(u64::MAX));
    loop {
        turns::give_turn(next);
        REAPER_GATE.pass();
        // SAFETY: `end` has named a thread that is joinable. Once that has exited, nothing has the turn.
        unsafe {
            real!(pthread_join: fn(usize, usize) -> c_int)(EXITING.load(Relaxed), 0);
            state::claim();
        }
        next = SUCCESSOR.load(Relaxed);
    }
}

enum Stack {
    Ours(usize),
    /// From `pthread_attr_setstack`.
    Given {
        lowest: usize,
        bytes: usize,
    },
}

impl Stack {
    /// `attributes` must be valid or null.
    unsafe fn of(attributes: *const Attributes) -> Self {
        let (mut lowest, mut bytes) = (0usize, 0);
        if attributes.is_null() {
            return Self::Ours(STACK_BYTES);
        }
        // SAFETY: the caller's promise.
        unsafe { pthread_attr_getstack(attributes, &mut lowest, &mut bytes) };
        // glibc keeps the top of the stack, which is null unless one was given.
        if lowest.wrapping_add(bytes) != 0 {
            return Self::Given { lowest, bytes };
        }
        // SAFETY: the caller's promise.
        unsafe { pthread_attr_getstacksize(attributes, &mut bytes) };
        Self::Ours(bytes)
    }
}

struct Start {
    index: usize,
    routine: Routine,
    argument: usize,
}

/// Returns the index of a thread that waits for its turn.
fn spawn(stack: Stack, routine: Routine, argument: usize) -> usize {
    let index = with(Schedule::add_thread);
    if index == MOST_THREADS {
        give_up("it starts too many threads");
    }
    let (lowest, bytes) = match stack {
        Stack::Given { lowest, bytes } => (lowest, bytes),
        Stack::Ours(bytes) => {
            let bytes = bytes.clamp(HANDLER_STACK_BYTES, SPACE / 2).next_multiple_of(system::PAGE);
            (system::reserve(region::STACKS + (index + 1) * SPACE - bytes, bytes), bytes)
        }
    };
    let start = Box::into_raw(Box::new(Start { index, routine, argument }));
    let mut attributes = Attributes::default();
    let mut handle = 0;
    // SAFETY: the pointers are valid, the stack outlasts the thread, and `begin` takes a `Start`.
    let error = unsafe {
        pthread_attr_init(&mut attributes);
        pthread_attr_setstack(&mut attributes, lowest, bytes);
        real!(pthread_create: fn(*mut usize, *const Attributes, Routine, *mut Start) -> c_int)(
            &mut handle,
            &attributes,
            begin,
            start,
        )
    };
    if error != 0 {
        give_up("the system refused a thread");
    }
    with(|schedule| schedule.threads[index].handle = handle);
    index
}

extern "C-unwind" fn begin(start: usize) -> usize {
    // SAFETY: `spawn` made it for this thread.
    let Start { index, routine, argument } = unsafe { (start as *const Start).read() };
    turns::await_turn(index);
    let handler_stack =
        system::reserve(region::STACKS + index * SPACE + SPACE / 4, HANDLER_STACK_BYTES);
    let description = [handler_stack, 0, HANDLER_STACK_BYTES];
    // SAFETY: that is a `stack_t`, whose memory is never freed.
    let task = unsafe {
        system::call(system::SIGALTSTACK, [description.as_ptr() as usize]);
        system::call(system::GETTID, []) as i32
    };
    with(|schedule| {
        schedule.thread().task = task;
        schedule.publish();
    });
    pthread_setspecific(EXIT_KEY.load(Relaxed), DESTRUCTOR_ROUNDS);
    let result = routine(argument);
    with(|schedule| schedule.thread().result = result);
    result
}

/// Comes after the subject's own destructors. The thread keeps the turn while glibc clears up after it.
extern "C" fn end(rounds_left: usize) {
    if rounds_left > 1 {
        pthread_setspecific(EXIT_KEY.load(Relaxed), rounds_left - 1);
        return;
    }
    with(|schedule| {
        schedule.thread().has_ended = true;
        schedule.wake(Event::EndOf(schedule.running), MOST_THREADS);
    });
    let (_, next) = turns::choose(Site::EXIT, Reason::Yield);
    EXITING.store(system::own_thread(), Relaxed);
    SUCCESSOR.store(next, Relaxed);
    REAPER_GATE.open();
}

/// Runs the thread's cleanup handlers and destructors, as it unwinds.
pub fn exit(result: usize) -> ! {
    with(|schedule| (schedule.thread().result, schedule.thread().is_cancelled) = (result, false));
    // SAFETY: no frame of the scheduler that it unwinds has anything to drop, but that of a `once`.
    unsafe { real!(pthread_exit: fn(usize) -> !)(result) }
}

/// Reads one of the calling thread's two settings for cancellation. Each is 0 by default.
fn is_default(swap: extern "C" fn(c_int, &mut c_int) -> c_int) -> bool {
    let mut setting = 0;
    swap(0, &mut setting);
    swap(setting, &mut 0);
    setting == 0
}

/// A point of cancellation.
pub fn exit_if_cancelled() {
    if with(|schedule| schedule.thread().is_cancelled) && is_default(pthread_setcancelstate) {
        exit(CANCELLED);
    }
}

/// For a thread that has been cancelled, and has come to any point.
pub fn exit_if_cancelled_at_once() {
    if with(|schedule| schedule.thread().is_cancelled) && !is_default(pthread_setcanceltype) {
        give_up("it cancels a thread whose type of cancellation is asynchronous");
    }
}

/// Returns 0 or the error.
pub fn await_end(site: Site, index: usize, deadline: Deadline) -> c_int {
    while !with(|schedule| schedule.threads[index].has_ended) {
        exit_if_cancelled();
        if let Err(error) = deadline.wait(site, Event::EndOf(index)) {
            step(site);
            return error;
        }
    }
    0
}

/// A thread on a stack that was used before has the handle of its predecessor.
pub fn index_of(handle: usize) -> Option<usize> {
    with(|schedule| schedule.threads.iter().rposition(|thread| thread.handle == handle))
}

/// The error is C's.
pub fn join(handle: usize, deadline: Deadline) -> Result<usize, c_int> {
    let index = index_of(handle).ok_or(ESRCH)?;
    if handle == system::own_thread() {
        return Err(EDEADLK);
    }
    match await_end(caller(), index, deadline) {
        0 => Ok(with(|schedule| schedule.threads[index].result)),
        error => Err(error),
    }
}

/// `result` must be valid or null.
unsafe fn join_into(handle: usize, result: *mut usize, deadline: Deadline) -> c_int {
    // SAFETY: the caller's promise.
    let keep = |value| unsafe { result.as_mut() }.map(|result| *result = value);
    join(handle, deadline).map(keep).err().unwrap_or(0)
}

interpose! {
    pub fn pthread_create(handle: *mut usize, attributes: *const Attributes, routine: Routine, argument: usize) -> c_int {
        let site = caller();
        let is_of_program = with(|schedule| schedule.next_number.is_some());
        let index = spawn(Stack::of(attributes), routine, argument);
        *handle = with(|schedule| schedule.threads[index].handle);
        if !is_of_program {
            step(site);
        }
        0
    }

    // glibc knows of no guard below a stack that it was given, and Rust insists on one.
    fn pthread_attr_getguardsize(attributes: *const Attributes, bytes: *mut usize) -> c_int {
        real!(pthread_attr_getguardsize: fn(*const Attributes, *mut usize) -> c_int)(attributes, bytes);
        *bytes = system::PAGE.max(*bytes);
        0
    }

    // The reaper joins every thread.
    fn pthread_detach(handle: usize) -> c_int { 0 }
    fn pthread_exit(result: usize) -> () { exit(result) }
    fn pthread_testcancel() -> () {
        step(caller());
        exit_if_cancelled()
    }
    fn pthread_cancel(handle: usize) -> c_int {
        let Some(index) = index_of(handle) else { return ESRCH };
        with(|schedule| {
            let thread = &mut schedule.threads[index];
            (thread.is_cancelled, thread.is_signalled, thread.wait) = (true, true, None);
        });
        step(caller());
        0
    }

    fn pthread_join(handle: usize, result: *mut usize) -> c_int { join_into(handle, result, Deadline::Never) }
    fn pthread_tryjoin_np(handle: usize, result: *mut usize) -> c_int { join_into(handle, result, Deadline::Now) }
    fn pthread_timedjoin_np(handle: usize, result: *mut usize, time: *const Timespec) -> c_int {
        join_into(handle, result, Deadline::at(time))
    }
    fn pthread_clockjoin_np(handle: usize, result: *mut usize, clock: c_int, time: *const Timespec) -> c_int {
        join_into(handle, result, Deadline::at(time))
    }
}
