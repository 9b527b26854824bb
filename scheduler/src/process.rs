//! What a case sees of its process: where its mappings go, and which libraries are loaded.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::interpose::CALLER;
use crate::system::{self, PAGE, fail, region};

static NEXT_MAPPING: AtomicUsize = AtomicUsize::new(region::MAPPINGS);
/// A larger mapping goes wherever there is room.
const MOST_PLACED_BYTES: usize = 1 << 40;

/// The start of `dl_phdr_info`.
#[repr(C)]
struct Loaded {
    base: usize,
    name: *const c_char,
}

type Visitor = unsafe extern "C-unwind" fn(*const Loaded, usize, *mut c_void) -> c_int;

unsafe extern "C" {
    fn dladdr(address: usize, about: *mut [usize; 4]) -> c_int;
}

/// The name of the file that holds this code, and where it is loaded.
fn file_of(code: usize) -> (&'static [u8], usize) {
    let mut about = [0; 4];
    // SAFETY: `about` has the size of a `Dl_info`, whose name lasts while the file is loaded.
    unsafe {
        match dladdr(code, &mut about) {
            0 => (&[], 0),
            _ => (CStr::from_ptr(about[0] as *const c_char).to_bytes(), about[1]),
        }
    }
}

struct Visit {
    visitor: Visitor,
    data: *mut c_void,
    caller_base: usize,
}

/// A conservative collector would scan gcdiff's own data, which differs from one process to the next.
unsafe extern "C-unwind" fn visit_subject(
    file: *const Loaded,
    size: usize,
    visit: *mut c_void,
) -> c_int {
    // SAFETY: the loader describes a file, and `dl_iterate_phdr` below passed its `Visit`.
    unsafe {
        let &Visit { visitor, data, caller_base } = &*visit.cast();
        let is_ours =
            *(*file).name == 0 || (*file).base == file_of(visit_subject as *const () as usize).1;
        if is_ours && (*file).base != caller_base { 0 } else { visitor(file, size, data) }
    }
}

/// The arguments must be as `mmap` demands.
unsafe fn map(
    address: usize,
    bytes: usize,
    access: c_int,
    flags: c_int,
    file: c_int,
    offset: usize,
) -> isize {
    let address = match address {
        0 if bytes <= MOST_PLACED_BYTES => {
            NEXT_MAPPING.fetch_add(bytes.next_multiple_of(PAGE) + PAGE, Relaxed)
        }
        _ => address,
    };
    let arguments = [address, bytes, access as usize, flags as usize, file as usize, offset];
    // SAFETY: the caller's promise. An address without MAP_FIXED is only a wish.
    match unsafe { system::call(system::MMAP, arguments) } {
        error @ -4095..0 => fail(-error as c_int) as isize,
        start => start,
    }
}

interpose! {
    fn mmap(address: usize, bytes: usize, access: c_int, flags: c_int, file: c_int, offset: usize) -> isize {
        map(address, bytes, access, flags, file, offset)
    }
    fn mmap64(address: usize, bytes: usize, access: c_int, flags: c_int, file: c_int, offset: usize) -> isize {
        map(address, bytes, access, flags, file, offset)
    }

    fn dl_iterate_phdr(visitor: Visitor, data: *mut c_void) -> c_int {
        let iterate = real!(dl_iterate_phdr: fn(Visitor, *mut c_void) -> c_int);
        let (name, caller_base) = file_of(CALLER.load(Relaxed));
        let is_unwinder = name.windows(6).any(|part| part == b"libgcc");
        let mut visit = Visit { visitor, data, caller_base };
        if is_unwinder { iterate(visitor, data) } else { iterate(visit_subject, (&raw mut visit).cast()) }
    }
}
