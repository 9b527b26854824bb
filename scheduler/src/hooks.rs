//! What code that was compiled with ThreadSanitizer calls at each atomic operation, load and store.

use std::cell::UnsafeCell;
use std::ffi::c_int;
use std::sync::atomic::Ordering::{self, Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU16, AtomicU32, AtomicU64};

use crate::copies::{memmove, memset};
use crate::interpose::is_scheduling;
use crate::malloc::check_use;
use crate::schedule::Reason;
use crate::state::{plan, with};
use crate::turns::{caller, point, step};

/// A thread yields after this many hooks, as it may be spinning on a plain variable.
const HOOKS_PER_YIELD: u64 = 1 << 14;

/// Whether plain loads and stores are points. Each of them asks, so it is kept outside the schedule.
static SEES_ACCESSES: AtomicBool = AtomicBool::new(false);

pub fn begin() {
    SEES_ACCESSES.store(with(|schedule| schedule.sees_accesses()), Relaxed);
}

/// Returns whether the thread is to yield.
#[inline(always)]
fn count_hook() -> bool {
    let hooks = &plan().log.hooks;
    hooks.store(hooks.load(Relaxed) + 1, Relaxed);
    hooks.load(Relaxed).is_multiple_of(HOOKS_PER_YIELD)
}

extern "C-unwind" fn access(address: usize) {
    if !is_scheduling() {
        return;
    }
    if count_hook() {
        access_at_point(address, Reason::Yield);
    } else if SEES_ACCESSES.load(Relaxed) {
        access_at_point(address, Reason::Access);
    } else {
        check_use(address);
    }
}

/// It is apart, so that the usual access saves no registers.
#[inline(never)]
fn access_at_point(address: usize, reason: Reason) {
    point(caller(), reason);
    check_use(address);
}

extern "C-unwind" fn access_range(address: usize, len: usize) {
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
    with(|schedule| schedule.idle_reads = if has_written { 0 } else { schedule.idle_reads + 1 });
    result
}

macro_rules! hook {
    ($name:ident($place:ident: $atomic:ty $(, $argument:ident: $type:ty)*) -> $result:ty $body:block) => {
        const _: () = {
            extern "C-unwind" fn inner($place: $atomic $(, $argument: $type)*) -> $result {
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
        hook!($store(place: &$atomic, new: $word) -> () {
            // In a case, only one thread runs at a time.
            (if is_scheduling() { place.store(new, Relaxed) } else { place.store(new, SeqCst) }, true)
        });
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

/// An atomic of 16 bytes, which stable Rust lacks. It has the methods that `atomics!` calls.
#[repr(C, align(16))]
struct AtomicU128(UnsafeCell<u128>);

macro_rules! changes {
    ($($method:ident: $change:expr;)*) => {$(
        fn $method(&self, operand: u128, _: Ordering) -> u128 {
            let mut old = 0;
            while let Err(found) = self.compare_exchange(old, $change(old, operand), SeqCst, SeqCst) {
                old = found;
            }
            old
        }
    )*};
}

impl AtomicU128 {
    fn as_ptr(&self) -> *mut u128 {
        self.0.get()
    }

    fn compare_exchange(
        &self,
        expected: u128,
        new: u128,
        _: Ordering,
        _: Ordering,
    ) -> Result<u128, u128> {
        let (mut low, mut high) = (expected as u64, (expected >> 64) as u64);
        // SAFETY: the place is this atomic, and code that has such atomics needs the instruction too. The compiler
        // keeps rbx for itself, so that is swapped in and out.
        unsafe {
            std::arch::asm!(
                "xchg rsi, rbx", "lock cmpxchg16b [rdi]", "mov rbx, rsi",
                in("rdi") self.as_ptr(), inout("rsi") new as u64 => _, in("rcx") (new >> 64) as u64,
                inout("rax") low, inout("rdx") high, options(nostack),
            );
        }
        let old = u128::from(high) << 64 | u128::from(low);
        if old == expected { Ok(old) } else { Err(old) }
    }

    fn load(&self, order: Ordering) -> u128 {
        self.fetch_or(0, order)
    }

    fn store(&self, new: u128, order: Ordering) {
        self.swap(new, order);
    }

    changes! {
        swap: |_, new| new;
        fetch_add: u128::wrapping_add;
        fetch_sub: u128::wrapping_sub;
        fetch_and: |old, bits| old & bits;
        fetch_or: |old, bits| old | bits;
        fetch_xor: |old, bits| old ^ bits;
        fetch_nand: |old: u128, bits: u128| !(old & bits);
    }
}

atomics!(
    AtomicU128, u128, __tsan_atomic128_load, __tsan_atomic128_store, __tsan_atomic128_compare_exchange_val,
    [__tsan_atomic128_compare_exchange_strong __tsan_atomic128_compare_exchange_weak],
    __tsan_atomic128_exchange: swap __tsan_atomic128_fetch_add: fetch_add
    __tsan_atomic128_fetch_sub: fetch_sub __tsan_atomic128_fetch_and: fetch_and
    __tsan_atomic128_fetch_or: fetch_or __tsan_atomic128_fetch_xor: fetch_xor
    __tsan_atomic128_fetch_nand: fetch_nand
);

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

extern "C" fn fence() {
    std::sync::atomic::fence(SeqCst);
}

unsafe extern "C-unwind" fn copy(to: usize, from: usize, len: usize) -> usize {
    access_range(from, len);
    // SAFETY: as `memmove` demands of its caller.
    unsafe { memmove(to, from, len) }
}

unsafe extern "C-unwind" fn fill(to: usize, byte: c_int, len: usize) -> usize {
    access_range(to, len);
    // SAFETY: as `memset` demands of its caller.
    unsafe { memset(to, byte, len) }
}

export_all!(fence: __tsan_atomic_thread_fence);
export_all!(copy: __tsan_memcpy __tsan_memmove);
export_all!(fill: __tsan_memset);
