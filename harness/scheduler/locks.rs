//! Mutexes, read-write locks, spin locks and `once`. Each keeps its state in the C object's first words.

use std::ffi::c_int;

use crate::clock::Time;
use crate::protocol::Site;
use crate::system::{EBUSY, ETIMEDOUT};
use crate::turns::{MOST_THREADS, caller, state, step, step_after_waking, wait};

/// The start of glibc's `pthread_mutex_t`. Any thread may unlock one, as some collectors rely on that.
#[repr(C)]
pub struct Mutex {
    is_locked: u32,
    /// How many more times its owner has locked it.
    depth: u32,
    owner: u32,
    _users: u32,
    kind: u32,
}

/// The start of a `pthread_rwlock_t`, as we use it.
#[repr(C)]
struct ReadWrite {
    readers: u32,
    has_writer: u32,
}

#[derive(Clone, Copy)]
pub enum Patience {
    None,
    Until(u64),
    Endless,
}

impl Patience {
    /// `time` must be valid.
    pub unsafe fn until(time: *const Time) -> Self {
        // SAFETY: the caller's promise.
        Self::Until(unsafe { (*time).nanoseconds() })
    }
}

/// Tries `takes` until it succeeds, and returns 0 or the error.
pub fn acquire<T>(site: Site, lock: *mut T, patience: Patience, takes: impl Fn() -> bool) -> c_int {
    step(site);
    while !takes() {
        let deadline = match patience {
            Patience::None => {
                state().idle_reads += 1;
                return EBUSY;
            }
            Patience::Until(deadline) => Some(deadline),
            Patience::Endless => None,
        };
        if wait(site, lock as usize, deadline) {
            return ETIMEDOUT;
        }
    }
    0
}

/// Comes after a lock has been freed.
pub fn announce<T>(site: Site, lock: *mut T) -> c_int {
    step_after_waking(site, state().wake(lock as usize, MOST_THREADS));
    0
}

/// `mutex` must be valid, here and below.
pub unsafe fn lock(site: Site, mutex: *mut Mutex, patience: Patience) -> c_int {
    const KIND: u32 = 3;
    const RECURSIVE: u32 = 1;
    acquire(site, mutex, patience, || {
        // SAFETY: the caller's promise.
        let mutex = unsafe { &mut *mutex };
        let own = state().running as u32;
        let is_again = mutex.is_locked != 0 && mutex.kind & KIND == RECURSIVE && mutex.owner == own;
        let is_taken = is_again || mutex.is_locked == 0;
        if is_taken {
            (mutex.is_locked, mutex.owner) = (1, own);
            mutex.depth += u32::from(is_again);
        }
        is_taken
    })
}

/// Returns how many threads it woke.
pub unsafe fn unlock(mutex: *mut Mutex) -> usize {
    // SAFETY: the caller's promise.
    let Mutex { is_locked, depth, .. } = unsafe { &mut *mutex };
    *is_locked = (*depth > 0).into();
    *depth = depth.saturating_sub(1);
    state().wake(mutex as usize, MOST_THREADS)
}

unsafe fn read(lock: *mut ReadWrite, patience: Patience) -> c_int {
    acquire(caller(), lock, patience, || {
        // SAFETY: the caller's promise.
        let ReadWrite { readers, has_writer } = unsafe { &mut *lock };
        *readers += u32::from(*has_writer == 0);
        *has_writer == 0
    })
}

unsafe fn write(lock: *mut ReadWrite, patience: Patience) -> c_int {
    acquire(caller(), lock, patience, || {
        // SAFETY: the caller's promise.
        let ReadWrite { readers, has_writer } = unsafe { &mut *lock };
        *readers == 0 && std::mem::replace(has_writer, 1) == 0
    })
}

/// As in glibc, 1 is free.
unsafe fn spin(lock: *mut c_int, patience: Patience) -> c_int {
    // SAFETY: the caller's promise.
    acquire(caller(), lock, patience, || unsafe { lock.replace(0) } == 1)
}

/// As in glibc.
const ONCE_RUNNING: c_int = 1;
const ONCE_DONE: c_int = 2;

interpose! {
    fn pthread_mutex_lock(mutex: *mut Mutex) -> c_int { lock(caller(), mutex, Patience::Endless) }
    fn pthread_mutex_trylock(mutex: *mut Mutex) -> c_int { lock(caller(), mutex, Patience::None) }
    fn pthread_mutex_timedlock(mutex: *mut Mutex, time: *const Time) -> c_int {
        lock(caller(), mutex, Patience::until(time))
    }
    fn pthread_mutex_clocklock(mutex: *mut Mutex, clock: c_int, time: *const Time) -> c_int {
        lock(caller(), mutex, Patience::until(time))
    }
    fn pthread_mutex_unlock(mutex: *mut Mutex) -> c_int {
        let woken = unlock(mutex);
        step_after_waking(caller(), woken);
        0
    }

    fn pthread_rwlock_rdlock(lock: *mut ReadWrite) -> c_int { read(lock, Patience::Endless) }
    fn pthread_rwlock_tryrdlock(lock: *mut ReadWrite) -> c_int { read(lock, Patience::None) }
    fn pthread_rwlock_timedrdlock(lock: *mut ReadWrite, time: *const Time) -> c_int {
        read(lock, Patience::until(time))
    }
    fn pthread_rwlock_wrlock(lock: *mut ReadWrite) -> c_int { write(lock, Patience::Endless) }
    fn pthread_rwlock_trywrlock(lock: *mut ReadWrite) -> c_int { write(lock, Patience::None) }
    fn pthread_rwlock_timedwrlock(lock: *mut ReadWrite, time: *const Time) -> c_int {
        write(lock, Patience::until(time))
    }
    fn pthread_rwlock_unlock(lock: *mut ReadWrite) -> c_int {
        *lock = ReadWrite { readers: (*lock).readers.saturating_sub(1), has_writer: 0 };
        announce(caller(), lock)
    }

    fn pthread_spin_lock(lock: *mut c_int) -> c_int { spin(lock, Patience::Endless) }
    fn pthread_spin_trylock(lock: *mut c_int) -> c_int { spin(lock, Patience::None) }
    fn pthread_spin_unlock(lock: *mut c_int) -> c_int {
        *lock = 1;
        announce(caller(), lock)
    }

    fn pthread_once(once: *mut c_int, routine: extern "C" fn()) -> c_int {
        if *once == ONCE_DONE {
            return 0;
        }
        let site = caller();
        acquire(site, once, Patience::Endless, || *once != ONCE_RUNNING);
        if *once != ONCE_DONE {
            *once = ONCE_RUNNING;
            routine();
            *once = ONCE_DONE;
        }
        announce(site, once)
    }
}
