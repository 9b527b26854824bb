//! What a worker does as it dies: it leaves its stack on the shared page, for the parent to name.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_int, c_void};
use std::io::Write;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr};

use super::shared_memory::Page;
use crate::{limits, platform};

/// The watchdog asks for the stack with this one, which does nothing by default.
pub(super) const INQUIRY: c_int = libc::SIGURG;
const SIGNALS: [c_int; 7] = [
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGILL,
    libc::SIGFPE,
    libc::SIGABRT,
    libc::SIGTRAP,
    INQUIRY,
];
/// After an overflow the handler needs a stack of its own, and std's is too small for unwinding.
const HANDLER_STACK_BYTES: usize = 256 << 10;

struct Handler {
    page: &'static Page,
    /// Those of std or of a sanitizer, which still get each signal afterwards.
    previous: [libc::sigaction; SIGNALS.len()],
    /// The thread that calls the subject.
    thread: usize,
}

static HANDLER: OnceLock<Handler> = OnceLock::new();

/// For the thread that will call the subject.
pub(super) fn prepare(page: &'static Page) {
    // The unwinder sets itself up when it is first used, which a signal handler should not do.
    backtrace::trace(|_| true);
    let stack = vec![0u8; HANDLER_STACK_BYTES].leak();
    let stack =
        libc::stack_t { ss_sp: stack.as_mut_ptr().cast(), ss_flags: 0, ss_size: stack.len() };
    // SAFETY: zeros are a valid `sigaction`, the stack is never freed, and the handler has the
    // signature that SA_SIGINFO asks for.
    unsafe {
        let (mut action, mut previous): (libc::sigaction, [libc::sigaction; SIGNALS.len()]) =
            mem::zeroed();
        action.sa_sigaction = on_signal as *const () as usize;
        // If unwinding a wrecked stack faults, that ends the process.
        action.sa_flags =
            libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_NODEFER | libc::SA_RESETHAND;
        libc::sigaltstack(&stack, ptr::null_mut());
        SIGNALS
            .iter()
            .zip(&mut previous)
            .for_each(|(&signal, previous)| _ = libc::sigaction(signal, &action, previous));
        _ = HANDLER.set(Handler { page, previous, thread: libc::pthread_self() as usize });
    }
    unbuffer_printf();
}

/// What C has printed must not die with the process.
fn unbuffer_printf() {
    unsafe extern "C" {
        #[cfg_attr(target_os = "macos", link_name = "__stdoutp")]
        static stdout: *mut libc::FILE;
    }
    // SAFETY: nothing has used the stream yet, and it needs no buffer.
    unsafe { libc::setvbuf(stdout, ptr::null_mut(), libc::_IONBF, 0) };
}

/// Has the subject's thread record its stack, wherever it is.
pub(super) fn inquire() {
    if let Some(handler) = HANDLER.get() {
        // SAFETY: that thread lives as long as the process.
        unsafe { libc::pthread_kill(handler.thread as libc::pthread_t, INQUIRY) };
    }
}

extern "C" fn on_signal(signal: c_int, details: *mut libc::siginfo_t, context: *mut c_void) {
    let Some((handler, index)) =
        HANDLER.get().zip(SIGNALS.iter().position(|&known| known == signal))
    else {
        return;
    };
    // A sanitizer aborts after it has reported a fault, and the first stack is the one that tells.
    if handler.page.stack.len() == 0 {
        // SAFETY: the kernel passed both.
        if signal == libc::SIGSEGV && unsafe { is_overflow(&*details, &*context.cast()) } {
            handler.page.has_overflowed.store(1, Relaxed);
        }
        record_stack(handler.page, Some(on_signal as *const () as usize));
    }
    // SAFETY: the kernel passed `details`, and the action is the one that was replaced.
    unsafe {
        libc::sigaction(signal, &handler.previous[index], ptr::null_mut());
        // A fault comes again by itself, but a breakpoint or a signal that was sent does not.
        if signal == INQUIRY && handler.page.verdict().is_some() {
            libc::_exit(1);
        } else if (*details).si_code <= 0 || signal == libc::SIGTRAP {
            libc::raise(signal);
        }
    }
}

/// Whether the fault was in a frame that lies past the end of its stack. A large frame jumps over the
/// guard page, so the address alone does not tell.
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
fn is_overflow(details: &libc::siginfo_t, context: &libc::ucontext_t) -> bool {
    const BELOW_FRAME: usize = 4096;
    let frame = context.uc_mcontext.gregs[libc::REG_RSP as usize] as usize;
    // SAFETY: a segmentation fault has an address.
    let address = unsafe { details.si_addr().addr() };
    // SAFETY: the kernel reads the path, and refuses one that cannot be read.
    let is_unreadable = |address: usize| unsafe { libc::syscall(libc::SYS_access, address, libc::F_OK) } != 0 && std::io::Error::last_os_error().raw_os_error() == Some(libc::EFAULT);
    (frame.saturating_sub(BELOW_FRAME)..frame.saturating_add(limits::STACK_BYTES as usize))
        .contains(&address)
        && is_unreadable(address.min(frame))
}

#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
fn is_overflow(_: &libc::siginfo_t, _: &libc::ucontext_t) -> bool {
    false
}

/// Leaves out the frames up to `handler`, if it is given, and the kernel's after that.
pub(super) fn record_stack(page: &Page, handler: Option<usize>) {
    let mut frames_past_handler = handler.map_or(Some(usize::MAX / 2), |_| None);
    let mut recorded = 0;
    page.stack.set(&[]);
    let visit = |frame: &backtrace::Frame| {
        match &mut frames_past_handler {
            None => {
                frames_past_handler = (Some(frame.symbol_address().addr()) == handler).then_some(0)
            }
            Some(kernel @ 0) => *kernel += 1,
            Some(passed) => {
                // Only the interrupted frame has the address of its instruction, and not of the next.
                record_frame(page, frame.ip().wrapping_byte_sub(usize::from(*passed > 1)));
                (*passed, recorded) = (*passed + 1, recorded + 1);
            }
        }
        recorded < limits::RECORDED_FRAMES
    };
    // SAFETY: the unwinder of Unix systems needs no lock.
    unsafe { backtrace::trace_unsynchronized(visit) };
}

/// The file that holds this code, and where in it.
pub(super) fn file_and_offset(address: *const c_void) -> Option<(&'static [u8], u64)> {
    // SAFETY: zeros are a valid `Dl_info`, which is valid for the write. Its name is a C string that
    // lasts as long as the file is loaded, and none is unloaded.
    unsafe {
        let mut about: libc::Dl_info = mem::zeroed();
        let is_known = libc::dladdr(address, &mut about) != 0 && !about.dli_fname.is_null();
        is_known.then(|| {
            (
                CStr::from_ptr(about.dli_fname).to_bytes(),
                (address.addr() - about.dli_fbase.addr()) as u64 + platform::linked_address(&about),
            )
        })
    }
}

fn record_frame(page: &Page, address: *mut c_void) {
    let Some((file, offset)) = file_and_offset(address) else { return };
    let mut digits = [0; 17];
    _ = write!(&mut digits[..], "{offset:016x} ");
    [&digits, file, b"\n"].into_iter().for_each(|part| page.stack.append(part));
}
