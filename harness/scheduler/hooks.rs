//! What code that was compiled with ThreadSanitizer calls at each atomic operation, load and store.

use std::ffi::c_int;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};

use crate::interpose::is_scheduling;
use crate::malloc::check_use;
use crate::turns::{Reason, caller, point, state, step};

/// A thread yields after this many hooks, as it may be spinning on a plain variable.
const HOOKS_PER_YIELD: u64 = 1 << 14;

/// Returns whether the thread is to yield.
#[inline(always)]
fn count_hook() -> bool {
    let hooks = &state().plan.log.hooks;
    hooks.store(hooks.load(Relaxed) + 1, Relaxed);
    hooks.load(Relaxed).is_multiple_of(HOOKS_PER_YIELD)
}

extern "C" fn access(address: usize) {
    if !is_scheduling() {
        return;
    }
    if count_hook() {
        point(caller(), Reason::Yield);
    } else if state().policy.sees_accesses {
        point(caller(), Reason::Access);
    }
    check_use(address);
}

extern "C" fn access_range(address: usize, len: usize) {
    access(if len == 0 { 0 } else { address });
}

/// `operation` also says whether it changed anything.
#[inline(always)]
fn atomically<T>(address: usize, operation: impl FnOnce() -> (T, bool)) -> T {
    if !is_scheduling() {
        return operation().0;
    }
    count_hook();
    step(caller());
    check_use(address);
    let (result, has_written) = operation();
    let idle_reads = &mut state().idle_reads;
    *idle_reads = if has_written { 0 } else { *idle_reads + 1 };
    result
}

macro_rules! hook {
    ($name:ident($place:ident: $atomic:ty $(, $argument:ident: $type:ty)*) -> $result:ty $body:block) => {
        const _: () = {
            extern "C" fn inner($place: $atomic $(, $argument: $type)*) -> $result {
                atomically($place.as_ptr() as usize, || $body)
            }
            export!($name, inner);
        };
    };
}

/// The orderings, which come last among the arguments, are left unread.
macro_rules! atomics {
    ($atomic:ty, $word:ty, $load:ident, $store:ident, $by_value:ident, [$($compare:ident)*], $($change:ident: $method:ident)*) => {
        hook!($load(place: &$atomic) -> $word { (place.load(SeqCst), false) });
        hook!($store(place: &$atomic, new: $word) -> () { (place.store(new, SeqCst), true) });
        hook!($by_value(place: &$atomic, expected: $word, new: $word) -> $word {
            let (Ok(old) | Err(old)) = place.compare_exchange(expected, new, SeqCst, SeqCst);
            (old, old == expected)
        });
        $(hook!($compare(place: &$atomic, expected: &mut $word, new: $word) -> c_int {
            let is_done = place.compare_exchange(*expected, new, SeqCst, SeqCst).map_err(|found| *expected = found).is_ok();
            (is_done.into(), is_done)
        });)*
        $(hook!($change(place: &$atomic, operand: $word) -> $word {
            let old = place.$method(operand, SeqCst);
            (old, old != place.load(Relaxed))
        });)*
    };
}

atomics!(
    AtomicU8, u8, __tsan_atomic8_load, __tsan_atomic8_store, __tsan_atomic8_compare_exchange_val,
    [__tsan_atomic8_compare_exchange_strong __tsan_atomic8_compare_exchange_weak],
    __tsan_atomic8_exchange: swap __tsan_atomic8_fetch_add: fetch_add
    __tsan_atomic8_fetch_sub: fetch_sub __tsan_atomic8_fetch_and: fetch_and
    __tsan_atomic8_fetch_or: fetch_or __tsan_atomic8_fetch_xor: fetch_xor
    __tsan_atomic8_fetch_nand: fetch_nand
);
atomics!(
    AtomicU16, u16, __tsan_atomic16_load, __tsan_atomic16_store, __tsan_atomic16_compare_exchange_val,
    [__tsan_atomic16_compare_exchange_strong __tsan_atomic16_compare_exchange_weak],
    __tsan_atomic16_exchange: swap __tsan_atomic16_fetch_add: fetch_add
    __tsan_atomic16_fetch_sub: fetch_sub __tsan_atomic16_fetch_and: fetch_and
    __tsan_atomic16_fetch_or: fetch_or __tsan_atomic16_fetch_xor: fetch_xor
    __tsan_atomic16_fetch_nand: fetch_nand
);
atomics!(
    AtomicU32, u32, __tsan_atomic32_load, __tsan_atomic32_store, __tsan_atomic32_compare_exchange_val,
    [__tsan_atomic32_compare_exchange_strong __tsan_atomic32_compare_exchange_weak],
    __tsan_atomic32_exchange: swap __tsan_atomic32_fetch_add: fetch_add
    __tsan_atomic32_fetch_sub: fetch_sub __tsan_atomic32_fetch_and: fetch_and
    __tsan_atomic32_fetch_or: fetch_or __tsan_atomic32_fetch_xor: fetch_xor
    __tsan_atomic32_fetch_nand: fetch_nand
);
atomics!(
    AtomicU64, u64, __tsan_atomic64_load, __tsan_atomic64_store, __tsan_atomic64_compare_exchange_val,
    [__tsan_atomic64_compare_exchange_strong __tsan_atomic64_compare_exchange_weak],
    __tsan_atomic64_exchange: swap __tsan_atomic64_fetch_add: fetch_add
    __tsan_atomic64_fetch_sub: fetch_sub __tsan_atomic64_fetch_and: fetch_and
    __tsan_atomic64_fetch_or: fetch_or __tsan_atomic64_fetch_xor: fetch_xor
    __tsan_atomic64_fetch_nand: fetch_nand
);

macro_rules! export_all {
    ($inner:path: $($name:ident)*) => { $(export!($name, $inner);)* };
}

export_all!(access:
    __tsan_read1 __tsan_read2 __tsan_read4 __tsan_read8 __tsan_read16
    __tsan_write1 __tsan_write2 __tsan_write4 __tsan_write8 __tsan_write16
    __tsan_unaligned_read2 __tsan_unaligned_read4 __tsan_unaligned_read8 __tsan_unaligned_read16
    __tsan_unaligned_write2 __tsan_unaligned_write4 __tsan_unaligned_write8 __tsan_unaligned_write16
    __tsan_volatile_read1 __tsan_volatile_read2 __tsan_volatile_read4 __tsan_volatile_read8 __tsan_volatile_read16
    __tsan_volatile_write1 __tsan_volatile_write2 __tsan_volatile_write4 __tsan_volatile_write8 __tsan_volatile_write16
    __tsan_vptr_read __tsan_vptr_update
);
export_all!(access_range: __tsan_read_range __tsan_write_range);

extern "C" fn nothing() {}

export_all!(nothing:
    __tsan_init __tsan_func_entry __tsan_func_exit __tsan_atomic_signal_fence __tsan_acquire __tsan_release
    __tsan_ignore_thread_begin __tsan_ignore_thread_end
);

extern "C" fn fence() {
    std::sync::atomic::fence(SeqCst);
}

unsafe extern "C" fn copy(to: *mut u8, from: *const u8, len: usize) -> *mut u8 {
    access_range(from as usize, len);
    // SAFETY: as `memmove` demands of its caller.
    unsafe { to.copy_from(from, len) };
    to
}

unsafe extern "C" fn fill(to: *mut u8, byte: c_int, len: usize) -> *mut u8 {
    access_range(to as usize, len);
    // SAFETY: as `memset` demands of its caller.
    unsafe { to.write_bytes(byte as u8, len) };
    to
}

export_all!(fence: __tsan_atomic_thread_fence);
export_all!(copy: __tsan_memcpy __tsan_memmove);
export_all!(fill: __tsan_memset);
