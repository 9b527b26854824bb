//! Mutexes, read-write locks, spin locks and `once`. Each keeps its state in the C object, in a way that suits
//! an object which glibc has set up or used before the case.

use std::ffi::c_int;

use crate::clock::Timespec;
use crate::protocol::Site;
use crate::schedule::{Event, MOST_THREADS, Time};
use crate::state::{give_up, with};
use crate::system::{EBUSY, EDEADLK, EPERM, ETIMEDOUT};
use crate::turns::{WaitEnd, caller, step, wait, wake};

/// One more than the index of a thread, or 0 for none.
type Owner = u32;

/// The start of glibc's `pthread_mutex_t`.
#[repr(C)]
pub struct Mutex {
    is_locked: u32,
    /// How many more times its owner has locked it.
    depth: u32,
    owner: Owner,
    _users: u32,
    kind: u32,
}

#[derive(PartialEq, Eq)]
enum MutexKind {
    /// Any thread may unlock one, as some collectors rely on that.
    Plain,
    Recursive,
    ErrorChecking,
}

impl Mutex {
    fn kind(&self) -> MutexKind {
        match self.kind & 3 {
            1 => MutexKind::Recursive,
            2 => MutexKind::ErrorChecking,
            _ => MutexKind::Plain,
        }
    }

    fn is_robust(&self) -> bool {
        self.kind & 16 != 0
    }
}

/// The start of a `pthread_rwlock_t`. Our state is in two words that glibc leaves at 0.
#[repr(C)]
struct ReadWrite {
    _of_glibc: [u32; 4],
    readers: u32,
    writer: Owner,
}

/// How long a call may wait.
#[derive(Clone, Copy)]
pub enum Deadline {
    /// Not at all, as in `pthread_mutex_trylock`.
    Now,
    At(Time),
    Never,
}

impl Deadline {
    /// `time` must be valid or null.
    pub unsafe fn at(time: *const Timespec) -> Self {
        // SAFETY: the caller's promise.
        unsafe { time.as_ref() }.map_or(Self::Never, |time| Self::At(time.time()))
    }

    /// Waits once. The error is `EBUSY` or `ETIMEDOUT`.
    pub fn wait(self, site: Site, event: Event) -> Result<WaitEnd, c_int> {
        let deadline = match self {
            Self::Now => {
                with(|schedule| schedule.idle_reads += 1);
                return Err(EBUSY);
            }
            Self::At(deadline) => Some(deadline),
            Self::Never => None,
        };
        match wait(site, event, deadline) {
            WaitEnd::TimedOut => Err(ETIMEDOUT),
            end => Ok(end),
        }
    }
}

fn own() -> Owner {
    with(|schedule| schedule.running as Owner + 1)
}

/// Tries `takes` until it succeeds, and returns 0 or the error.
pub fn acquire<T>(site: Site, lock: *mut T, deadline: Deadline, takes: impl Fn() -> bool) -> c_int {
    step(site);
    while !takes() {
        if let Err(error) = deadline.wait(site, Event::At(lock.addr())) {
            return error;
        }
    }
    0
}

/// Comes after a lock has been freed.
pub fn announce<T>(site: Site, lock: *mut T) -> c_int {
    wake(site, Event::At(lock.addr()), MOST_THREADS);
    0
}

/// Each lock must be valid, here and below.
pub unsafe fn lock(site: Site, mutex: *mut Mutex, deadline: Deadline) -> c_int {
    let own = own();
    // SAFETY: the caller's promise. No reference is kept over a point.
    unsafe {
        let may_wait = !matches!(deadline, Deadline::Now);
        if may_wait && (*mutex).owner == own && (*mutex).kind() == MutexKind::ErrorChecking {
            return EDEADLK;
        }
        if (*mutex).is_robust() {
            give_up("it uses a robust mutex");
        }
        acquire(site, mutex, deadline, || {
            let mutex = &mut *mutex;
            let is_again = mutex.owner == own && mutex.kind() == MutexKind::Recursive;
            let is_taken = is_again || mutex.is_locked == 0;
            if is_taken {
                (mutex.is_locked, mutex.owner) = (1, own);
                mutex.depth += u32::from(is_again);
            }
            is_taken
        })
    }
}

/// Wakes no thread. Returns 0 or the error.
pub unsafe fn release(mutex: *mut Mutex) -> c_int {
    // SAFETY: the caller's promise.
    let mutex = unsafe { &mut *mutex };
    if mutex.kind() != MutexKind::Plain && mutex.owner != own() {
        return EPERM;
    }
    match mutex.depth {
        0 => (mutex.is_locked, mutex.owner) = (0, 0),
        _ => mutex.depth -= 1,
    }
    0
}

pub unsafe fn unlock(mutex: *mut Mutex) -> c_int {
    // SAFETY: the caller's promise.
    match unsafe { release(mutex) } {
        0 => announce(caller(), mutex),
        error => error,
    }
}

#[derive(Clone, Copy)]
enum Access {
    Read,
    Write,
}

unsafe fn share(lock: *mut ReadWrite, access: Access, deadline: Deadline) -> c_int {
    let own = own();
    // SAFETY: the caller's promise.
    if !matches!(deadline, Deadline::Now) && unsafe { (*lock).writer } == own {
        return EDEADLK;
    }
    acquire(caller(), lock, deadline, || {
        // SAFETY: the caller's promise.
        let lock = unsafe { &mut *lock };
        match (access, lock.writer, lock.readers) {
            (Access::Read, 0, _) => lock.readers += 1,
            (Access::Write, 0, 0) => lock.writer = own,
            _ => return false,
        }
        true
    })
}

/// As in glibc, 1 is free.
unsafe fn spin(lock: *mut c_int, deadline: Deadline) -> c_int {
    // SAFETY: the caller's promise.
    acquire(caller(), lock, deadline, || unsafe { lock.replace(0) } == 1)
}

/// As in glibc.
const ONCE_RUNNING: c_int = 1;
const ONCE_DONE: c_int = 2;

/// Lets the next caller try, if the routine of a `once` throws or its thread is cancelled.
struct Attempt(*mut c_int);

impl Drop for Attempt {
    fn drop(&mut self) {
        // SAFETY: `run_once` made this of a valid word.
        unsafe { *self.0 = 0 };
        with(|schedule| schedule.wake(Event::At(self.0.addr()), MOST_THREADS));
    }
}

pub unsafe fn run_once(once: *mut c_int, routine: extern "C-unwind" fn()) -> c_int {
    // SAFETY: the caller's promise.
    unsafe {
        if *once == ONCE_DONE {
            return 0;
        }
        let site = caller();
        acquire(site, once, Deadline::Never, || *once != ONCE_RUNNING);
        if *once != ONCE_DONE {
            *once = ONCE_RUNNING;
            let attempt = Attempt(once);
            routine();
            std::mem::forget(attempt);
            *once = ONCE_DONE;
        }
        announce(site, once)
    }
}

interpose! {
    fn pthread_mutex_lock(mutex: *mut Mutex) -> c_int { lock(caller(), mutex, Deadline::Never) }
    fn pthread_mutex_trylock(mutex: *mut Mutex) -> c_int { lock(caller(), mutex, Deadline::Now) }
    fn pthread_mutex_timedlock(mutex: *mut Mutex, time: *const Timespec) -> c_int {
        lock(caller(), mutex, Deadline::at(time))
    }
    fn pthread_mutex_clocklock(mutex: *mut Mutex, clock: c_int, time: *const Timespec) -> c_int {
        lock(caller(), mutex, Deadline::at(time))
    }
    fn pthread_mutex_unlock(mutex: *mut Mutex) -> c_int { unlock(mutex) }

    fn pthread_rwlock_rdlock(lock: *mut ReadWrite) -> c_int { share(lock, Access::Read, Deadline::Never) }
    fn pthread_rwlock_tryrdlock(lock: *mut ReadWrite) -> c_int { share(lock, Access::Read, Deadline::Now) }
    fn pthread_rwlock_timedrdlock(lock: *mut ReadWrite, time: *const Timespec) -> c_int {
        share(lock, Access::Read, Deadline::at(time))
    }
    fn pthread_rwlock_clockrdlock(lock: *mut ReadWrite, clock: c_int, time: *const Timespec) -> c_int {
        share(lock, Access::Read, Deadline::at(time))
    }
    fn pthread_rwlock_wrlock(lock: *mut ReadWrite) -> c_int { share(lock, Access::Write, Deadline::Never) }
    fn pthread_rwlock_trywrlock(lock: *mut ReadWrite) -> c_int { share(lock, Access::Write, Deadline::Now) }
    fn pthread_rwlock_timedwrlock(lock: *mut ReadWrite, time: *const Timespec) -> c_int {
        share(lock, Access::Write, Deadline::at(time))
    }
    fn pthread_rwlock_clockwrlock(lock: *mut ReadWrite, clock: c_int, time: *const Timespec) -> c_int {
        share(lock, Access::Write, Deadline::at(time))
    }
    fn pthread_rwlock_unlock(lock: *mut ReadWrite) -> c_int {
        ((*lock).readers, (*lock).writer) = ((*lock).readers.saturating_sub(1), 0);
        announce(caller(), lock)
    }

    fn pthread_spin_lock(lock: *mut c_int) -> c_int { spin(lock, Deadline::Never) }
    fn pthread_spin_trylock(lock: *mut c_int) -> c_int { spin(lock, Deadline::Now) }
    fn pthread_spin_unlock(lock: *mut c_int) -> c_int {
        *lock = 1;
        announce(caller(), lock)
    }

    fn pthread_once(once: *mut c_int, routine: extern "C-unwind" fn()) -> c_int { run_once(once, routine) }
}
