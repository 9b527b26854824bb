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

/// A function of the system that ours hides. The linker puts all of these side by side in one section.
#[repr(C)]
pub struct Hidden {
    pub name: &'static CStr,
    /// It is 0 until it has been looked up.
    pub address: AtomicUsize,
}

impl Hidden {
    #[inline]
    pub fn address(&self) -> usize {
        if self.address.load(Relaxed) == 0 {
            self.look_up();
        }
        self.address.load(Relaxed)
    }

    #[cold]
    fn look_up(&self) {
        const NEXT: isize = -1;
        let name = self.name;
        // SAFETY: both are C strings. Without the version, an old glibc gives its oldest condition variables.
        let address = unsafe {
            match name.to_bytes().starts_with(b"pthread_cond_") && name != c"pthread_cond_clockwait"
            {
                true => dlvsym(NEXT, name.as_ptr(), c"GLIBC_2.3.2".as_ptr()),
                false => dlsym(NEXT, name.as_ptr()),
            }
        };
        self.address.store(address as usize, Relaxed);
    }

    /// Spares each case's process the work.
    pub fn look_up_all() {
        unsafe extern "C" {
            static __start_gcdiff_hidden: u8;
            static __stop_gcdiff_hidden: u8;
        }
        let (start, stop) = (&raw const __start_gcdiff_hidden, &raw const __stop_gcdiff_hidden);
        let count = (stop.addr() - start.addr()) / size_of::<Self>();
        // SAFETY: the linker defines these two at the ends of the section, in which only `real!` puts anything.
        let all = unsafe { std::slice::from_raw_parts(start.cast::<Self>(), count) };
        all.iter().for_each(Self::look_up);
    }
}

/// The system's function of this name and type.
macro_rules! real {
    ($name:ident: fn($($argument:ty),*) -> $result:ty) => {{
        #[unsafe(link_section = "gcdiff_hidden")]
        static HIDDEN: $crate::interpose::Hidden = $crate::interpose::Hidden {
            name: match std::ffi::CStr::from_bytes_with_nul(concat!(stringify!($name), "\0").as_bytes()) {
                Ok(name) => name,
                Err(_) => panic!("a name has no zero in it"),
            },
            address: std::sync::atomic::AtomicUsize::new(0),
        };
        std::mem::transmute::<usize, unsafe extern "C-unwind" fn($($argument),*) -> $result>(HIDDEN.address())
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
