//! The two frames that only assembly can lay out, for the System V convention on x86-64.

use std::arch::naked_asm;
use std::ffi::c_void;

use super::{Berth, Runner};

/// Whether words move into the registers and to the top of the stack.
#[cfg(feature = "cli")]
pub(crate) const MOVES_WORDS: bool = true;

/// Wiping ends where this much of the stack is clean already.
const CLEAN_BYTES: usize = 1024;

/// Calls the runner below a frame of empty berths. A local variable would not do, as AddressSanitizer may move
/// that off the stack.
///
/// # Safety
/// The runner must take this errand.
#[unsafe(naked)]
pub(super) unsafe extern "C-unwind" fn reserve(errand: *mut c_void, runner: Runner) {
    naked_asm!(
        ".cfi_startproc",
        ".rept {words}",
        "push 0",
        ".cfi_adjust_cfa_offset 8",
        ".endr",
        "mov rax, rsi",
        "mov rsi, rsp",
        "call rax",
        "add rsp, 8 * {words}",
        ".cfi_adjust_cfa_offset -8 * {words}",
        "ret",
        ".cfi_endproc",
        // An odd number of words aligns the stack for the call.
        words = const Berth::COUNT | 1,
    )
}

/// Calls the runner with the first berths in the registers that calls preserve, and the next on top of the stack.
/// Each word is in its new place before it leaves the old one, as a signal may stop the thread anywhere.
/// Afterwards it wipes the other registers, and the stack below.
///
/// # Safety
/// The runner must take this errand, and the berths must be valid for reads and writes.
#[unsafe(naked)]
pub(super) unsafe extern "C-unwind" fn enter(
    errand: *mut c_void,
    runner: Runner,
    berths: *mut usize,
) {
    naked_asm!(
        ".cfi_startproc",
        ".irp register, rbx, rbp, r12, r13, r14, r15",
        "push \\register",
        ".cfi_adjust_cfa_offset 8",
        ".cfi_rel_offset \\register, 0",
        ".endr",
        "push 0",
        "push rdx",
        "push qword ptr [rdx + 8 * {top}]",
        ".cfi_adjust_cfa_offset 24",
        "mov qword ptr [rdx + 8 * {top}], 0",
        ".irp register, rbx, rbp, r12, r13, r14, r15",
        "mov \\register, [rdx]",
        "mov qword ptr [rdx], 0",
        "add rdx, 8",
        ".endr",
        "call rsi",
        // The call may have filled a berth that was empty, so these add to what is there.
        "mov rdx, [rsp + 8]",
        ".irp register, rbx, rbp, r12, r13, r14, r15",
        "or [rdx], \\register",
        "add rdx, 8",
        ".endr",
        "mov rax, [rsp]",
        "or [rdx], rax",
        "mov qword ptr [rsp], 0",
        ".irp number, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
        "pxor xmm\\number, xmm\\number",
        ".endr",
        // rdi goes down the stack, 64 bytes at a time, and ecx counts the clean bytes that are still to be seen.
        "mov rdi, rsp",
        "2: mov ecx, {clean}",
        "3: sub rdi, 64",
        "movdqa xmm0, [rdi]",
        ".irp offset, 16, 32, 48",
        "por xmm0, [rdi + \\offset]",
        ".endr",
        "pcmpeqb xmm0, xmm1",
        "pmovmskb eax, xmm0",
        "cmp eax, 0xffff",
        "je 4f",
        ".irp offset, 0, 16, 32, 48",
        "movdqa [rdi + \\offset], xmm1",
        ".endr",
        "jmp 2b",
        "4: sub ecx, 64",
        "ja 3b",
        ".irp register, esi, r8d, r9d, r10d, r11d",
        "xor \\register, \\register",
        ".endr",
        "add rsp, 24",
        ".cfi_adjust_cfa_offset -24",
        ".irp register, r15, r14, r13, r12, rbp, rbx",
        "pop \\register",
        ".cfi_adjust_cfa_offset -8",
        ".cfi_restore \\register",
        ".endr",
        "ret",
        ".cfi_endproc",
        top = const Berth::TOP,
        clean = const CLEAN_BYTES,
    )
}
