//! Defining a C function in place of the system's, and knowing who called it.

use std::ffi::{CStr, c_char, c_void};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

pub static IS_SCHEDULING: AtomicBool = AtomicBool::new(false);
/// Where the latest function that was entered will return to.
pub static CALLER: AtomicUsize = AtomicUsize::new(0);

unsafe extern "C" {
    fn dlsym(handle: isize, name: *const c_char) -> *mut c_void;
    fn dlvsym(handle: isize, name: *const c_char, version: *const c_char) -> *mut c_void;
}

#[inline(always)]
pub fn is_scheduling() -> bool {
    IS_SCHEDULING.load(Relaxed)
}

/// The address of the function that ours hides. `known` remembers it.
#[inline]
pub fn next_definition(name: &CStr, known: &AtomicUsize) -> usize {
    const NEXT: isize = -1;
    if known.load(Relaxed) == 0 {
        // SAFETY: both are C strings. Without the version, an old glibc gives its oldest condition variables.
        let address = unsafe {
            match name.to_bytes().starts_with(b"pthread_cond_") && name != c"pthread_cond_clockwait"
            {
                true => dlvsym(NEXT, name.as_ptr(), c"GLIBC_2.3.2".as_ptr()),
                false => dlsym(NEXT, name.as_ptr()),
            }
        };
        known.store(address as usize, Relaxed);
    }
    known.load(Relaxed)
}

/// The system's function of this name and type.
macro_rules! real {
    ($name:ident: fn($($argument:ty),*) -> $result:ty) => {{
        static KNOWN: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
        const NAME: &std::ffi::CStr =
            match std::ffi::CStr::from_bytes_with_nul(concat!(stringify!($name), "\0").as_bytes()) {
                Ok(name) => name,
                Err(_) => panic!("a name has no zero in it"),
            };
        std::mem::transmute::<usize, unsafe extern "C-unwind" fn($($argument),*) -> $result>(
            $crate::interpose::next_definition(NAME, &KNOWN),
        )
    }};
}

/// Exports `$name`, which in a case notes its caller, and goes on to `$inner` with the same arguments. Stable
/// Rust has no other way to a return address.
macro_rules! export {
    ($name:ident, $inner:path) => {
        const _: () = {
            // SAFETY: it changes only r11, which no call keeps, and leaves the stack as it is.
            #[cfg_attr(not(test), unsafe(export_name = stringify!($name)))]
            #[unsafe(naked)]
            unsafe extern "C" fn entry() {
                std::arch::naked_asm!(
                    "cmp byte ptr [rip + {is_scheduling}], 0",
                    "je 2f",
                    "mov r11, [rsp]",
                    "mov [rip + {caller}], r11",
                    "2: jmp {inner}",
                    is_scheduling = sym $crate::interpose::IS_SCHEDULING,
                    caller = sym $crate::interpose::CALLER,
                    inner = sym $inner,
                )
            }
        };
    };
}

macro_rules! export_all {
    ($inner:path: $($name:ident)*) => { $(export!($name, $inner);)* };
}

/// Each body runs in a case, and the system's function at other times. A body may use its arguments as the
/// function's manual allows. A cancelled thread and a C++ exception unwind through it.
macro_rules! interpose {
    ($($visibility:vis fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty $body:block)*) => {$(
        #[allow(unused_unsafe, unused_variables, clippy::unused_unit)]
        $visibility unsafe extern "C-unwind" fn $name($($argument: $type),*) -> $result {
            // SAFETY: the caller keeps to the manual, and the system's function has this type.
            unsafe {
                if !$crate::interpose::is_scheduling() {
                    return real!($name: fn($($type),*) -> $result)($($argument),*);
                }
                $body
            }
        }
        export!($name, $name);
    )*};
}
