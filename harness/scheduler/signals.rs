//! Signals between threads. One stays pending until its thread comes to a point, and raises it on itself
//! there, so that the kernel saves real registers.

use std::ffi::c_int;

use crate::system::{self, EINTR, fail};
use crate::threads::{NO_SUCH_THREAD, index_of};
use crate::turns::{caller, state, step, wait};

/// `sigset_t`, of which only the first word has signals.
type Set = [u64; 16];

const BLOCK: c_int = 0;
const UNBLOCK: c_int = 1;
const INVALID: c_int = 22;
/// Nothing wakes this but a signal.
const NOTHING: usize = 0;

/// A bit for each signal.
#[derive(Clone, Copy, Default)]
pub struct Signals {
    pending: u64,
    masked: u64,
}

impl Signals {
    #[inline]
    pub fn are_due(self) -> bool {
        self.pending & !self.masked != 0
    }

    pub fn inherited(self) -> Self {
        Self { pending: 0, ..self }
    }
}

fn own() -> &'static mut Signals {
    &mut state().thread().signals
}

/// Runs the handlers of those that are due. A wait that the thread was in has then ended early.
#[cold]
pub fn take() {
    while own().are_due() {
        let Signals { pending, masked } = *own();
        let signal = (pending & !masked).trailing_zeros() as usize + 1;
        let bit = 1 << (signal - 1);
        // The kernel's `sigaction`: a handler, flags, a restorer and a mask.
        let mut action = [0u64; 4];
        state().thread().wait = None;
        // SAFETY: the pointers are valid, and the handler is the subject's.
        unsafe {
            system::call(system::SIGACTION, [signal, 0, action.as_mut_ptr() as usize, 8]);
            *own() = Signals { pending: pending & !bit, masked: masked | action[3] | bit };
            let mut real_mask = 0u64;
            let set_mask = |how: usize, set: &u64, old: *mut u64| {
                system::call(system::SIGPROCMASK, [how, &raw const *set as usize, old as usize, 8])
            };
            // An outer handler's mask is real, and its `sigsuspend` is not.
            set_mask(UNBLOCK as usize, &bit, &mut real_mask);
            let process = system::call(system::GETPID, []) as usize;
            system::call(system::TGKILL, [process, state().thread().task as usize, signal]);
            set_mask(BLOCK as usize, &real_mask, std::ptr::null_mut());
        }
        own().masked = masked;
    }
}

/// Each pointer must be valid or null.
unsafe fn change_mask(how: c_int, set: *const Set, old: *mut Set) -> c_int {
    let masked = own().masked;
    // SAFETY: the caller's promise. The two may be one, so the first is read before the second is written.
    unsafe {
        own().masked = match (set.as_ref().map(|set| set[0]), how) {
            (None, _) => masked,
            (Some(bits), BLOCK) => masked | bits,
            (Some(bits), UNBLOCK) => masked & !bits,
            (Some(bits), _) => bits,
        };
        if let Some(old) = old.as_mut() {
            *old = std::array::from_fn(|word| if word == 0 { masked } else { 0 });
        }
    }
    step(caller());
    0
}

interpose! {
    fn pthread_kill(handle: usize, signal: c_int) -> c_int {
        let Some(index) = index_of(handle) else { return NO_SUCH_THREAD };
        match signal {
            0 => {}
            1..=64 => state().threads[index].signals.pending |= 1 << (signal - 1),
            _ => return INVALID,
        }
        step(caller());
        0
    }

    fn pthread_sigmask(how: c_int, set: *const Set, old: *mut Set) -> c_int { change_mask(how, set, old) }
    fn sigprocmask(how: c_int, set: *const Set, old: *mut Set) -> c_int { change_mask(how, set, old) }

    fn sigsuspend(set: *const Set) -> c_int {
        let masked = std::mem::replace(&mut own().masked, (*set)[0]);
        wait(caller(), NOTHING, None);
        own().masked = masked;
        fail(EINTR)
    }
}
