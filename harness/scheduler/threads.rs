//! Starting, ending and joining threads.

use std::ffi::{c_int, c_uint, c_void};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::protocol::{Site, Stall};
use crate::system::{self, region};
use crate::turns::{self, MOST_THREADS, Reason, caller, state, step};

type Routine = extern "C" fn(*mut c_void) -> *mut c_void;
/// `pthread_attr_t`.
type Attributes = [u64; 7];

/// Each thread has this much of the address space. The gap below its stack is the guard.
const SPACE: usize = 1 << 30;
const STACK_BYTES: usize = 8 << 20;
/// After an overflow, the handler of the fault needs a stack of its own.
const HANDLER_STACK_BYTES: usize = 256 << 10;
/// glibc goes round the destructors of a thread's keys at most this often.
const DESTRUCTOR_ROUNDS: usize = 4;

static EXIT_KEY: AtomicU32 = AtomicU32::new(0);

unsafe extern "C" {
    fn pthread_attr_init(attributes: *mut Attributes) -> c_int;
    fn pthread_attr_getstacksize(attributes: *const Attributes, bytes: *mut usize) -> c_int;
    fn pthread_attr_setstack(attributes: *mut Attributes, lowest: usize, bytes: usize) -> c_int;
    fn pthread_key_create(key: *mut c_uint, destructor: extern "C" fn(usize)) -> c_int;
    safe fn pthread_setspecific(key: c_uint, value: usize) -> c_int;
}

struct Start {
    index: usize,
    routine: Routine,
    argument: *mut c_void,
}

/// The thread that calls this takes no part in the case, so nothing of its past is on a stack that does.
pub fn start_first(routine: Routine, argument: *mut c_void) -> ! {
    // SAFETY: the key is valid for the write.
    unsafe { pthread_key_create(EXIT_KEY.as_ptr(), end) };
    turns::give_turn(spawn(STACK_BYTES, routine, argument));
    system::sleep_for_good()
}

/// Returns the index of a thread that waits for its turn.
fn spawn(stack_bytes: usize, routine: Routine, argument: *mut c_void) -> usize {
    let index = state().add_thread();
    let bytes = stack_bytes.clamp(HANDLER_STACK_BYTES, SPACE / 2).next_multiple_of(system::PAGE);
    let lowest = system::reserve(region::STACKS + (index + 1) * SPACE - bytes, bytes);
    let start = Box::into_raw(Box::new(Start { index, routine, argument }));
    let mut attributes = Attributes::default();
    let mut handle = 0;
    // SAFETY: the pointers are valid, the stack is never freed, and `begin` takes a `Start`.
    let error = unsafe {
        pthread_attr_init(&mut attributes);
        pthread_attr_setstack(&mut attributes, lowest, bytes);
        real!(pthread_create: fn(*mut usize, *const Attributes, Routine, *mut c_void) -> c_int)(
            &mut handle,
            &attributes,
            begin,
            start.cast(),
        )
    };
    if error != 0 {
        (state().plan.stalled)(Stall::TooManyThreads);
    }
    state().threads[index].handle = handle;
    index
}

extern "C" fn begin(start: *mut c_void) -> *mut c_void {
    // SAFETY: `spawn` made it for this thread.
    let Start { index, routine, argument } = unsafe { start.cast::<Start>().read() };
    turns::await_turn(index);
    let handler_stack =
        system::reserve(region::STACKS + index * SPACE + SPACE / 4, HANDLER_STACK_BYTES);
    let description = [handler_stack, 0, HANDLER_STACK_BYTES];
    // SAFETY: that is a `stack_t`, whose memory is never freed.
    state().thread().task = unsafe {
        system::call(system::SIGALTSTACK, [description.as_ptr() as usize]);
        system::call(system::GETTID, []) as i32
    };
    state().publish();
    pthread_setspecific(EXIT_KEY.load(Relaxed), DESTRUCTOR_ROUNDS);
    let result = routine(argument);
    state().thread().result = result as usize;
    result
}

/// Comes after the subject's own destructors. The thread then sleeps for good, as a real exit would go
/// on beside the next thread.
extern "C" fn end(rounds_left: usize) {
    if rounds_left > 1 {
        pthread_setspecific(EXIT_KEY.load(Relaxed), rounds_left - 1);
        return;
    }
    let state = state();
    state.thread().has_ended = true;
    state.wake(ending_of(state.running), MOST_THREADS);
    turns::point(Site::EXIT, Reason::Yield);
}

/// What those that join a thread wait on. Nothing has so low an address.
fn ending_of(index: usize) -> usize {
    1 + index
}

pub fn await_end(site: Site, index: usize) {
    while !state().threads[index].has_ended {
        turns::wait(site, ending_of(index), None);
    }
}

pub fn index_of(handle: usize) -> Option<usize> {
    state().threads.iter().position(|thread| thread.handle == handle)
}

pub const NO_SUCH_THREAD: c_int = 3;

interpose! {
    fn pthread_create(handle: *mut usize, attributes: *const Attributes, routine: Routine, argument: *mut c_void) -> c_int {
        let site = caller();
        let mut bytes = STACK_BYTES;
        if !attributes.is_null() {
            pthread_attr_getstacksize(attributes, &mut bytes);
        }
        let is_of_program = state().next_number.is_some();
        let index = spawn(bytes, routine, argument);
        *handle = state().threads[index].handle;
        if !is_of_program {
            step(site);
        }
        0
    }

    // glibc knows of no guard below a stack that it was given, and Rust insists on one.
    fn pthread_attr_getguardsize(attributes: *const Attributes, bytes: *mut usize) -> c_int {
        *bytes = system::PAGE;
        0
    }

    fn pthread_join(handle: usize, result: *mut usize) -> c_int {
        let Some(index) = index_of(handle) else { return NO_SUCH_THREAD };
        await_end(caller(), index);
        if let Some(result) = result.as_mut() {
            *result = state().threads[index].result;
        }
        0
    }
}
