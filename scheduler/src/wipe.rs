//! Leaving nothing behind that a conservative collector could see.
//!
//! What a point leaves below the stack pointer depends on how the schedule was given, and on the system. A later
//! frame of the subject's with a gap in it would show that, and the same schedule would not run the same way.

use core::arch::naked_asm;

/// More than choosing the next thread takes.
pub const AFTER_POINT: usize = 1 << 10;
/// More than showing a stack takes.
pub const AFTER_SWITCH: usize = 16 << 10;

/// Clears so many bytes below the caller's frame, and each register that a call need not preserve.
///
/// # Safety
/// The stack must have that room, and `bytes` must be a positive multiple of 64.
#[unsafe(naked)]
pub unsafe extern "C" fn wipe(bytes: usize) {
    naked_asm!(
        ".irp number, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
        "pxor xmm\\number, xmm\\number",
        ".endr",
        "mov rax, rsp",
        "2: sub rax, 64",
        ".irp offset, 0, 16, 32, 48",
        "movups [rax + \\offset], xmm0",
        ".endr",
        "sub rdi, 64",
        "ja 2b",
        ".irp register, eax, ecx, edx, esi, r8d, r9d, r10d, r11d",
        "xor \\register, \\register",
        ".endr",
        "ret",
    )
}
