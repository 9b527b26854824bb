//! Hints to the cache. They change no result.

use crate::arena::Address;

/// How far ahead of a scan to prefetch, in cells.
const SCAN_AHEAD: usize = 256;

#[inline(always)]
pub(super) fn prefetch(address: Address) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch of any address is harmless.
    unsafe {
        use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.0.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch of any address is harmless.
    unsafe {
        core::arch::asm!("prfm pstl1keep, [{}]", in(reg) address.0, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

#[inline(always)]
pub(super) fn prefetch_ahead(scan: Address) {
    prefetch(scan.plus(SCAN_AHEAD));
}
