//! Handing a worker over to libFuzzer, when it is no cargo-fuzz target: libFuzzer is then a library that
//! the parent built, or is linked into a copy of the user's program.
#![allow(unsafe_code)]

use std::ffi::{CString, c_char, c_int, c_uint};
use std::os::unix::ffi::OsStringExt;
use std::sync::OnceLock;
use std::{env, ptr, slice};

use crate::fuzzing::{self, Input, Worth};
use crate::generate::constants;

/// Holds the path of the library that parent/driver.c is built into.
pub(super) const DRIVER_VARIABLE: &str = "GCDIFF_LIBFUZZER";

type Test = unsafe extern "C" fn(*const u8, usize) -> c_int;
type MutateBytes = unsafe extern "C" fn(*mut u8, usize, usize) -> usize;

static MUTATE_BYTES: OnceLock<MutateBytes> = OnceLock::new();

/// Gives libFuzzer the arguments of this process. It returns only if libFuzzer cannot be had.
pub(crate) fn drive() -> anyhow::Result<()> {
    let arguments = env::args_os().filter_map(|argument| CString::new(argument.into_vec()).ok());
    let arguments: Vec<*mut c_char> =
        arguments.map(CString::into_raw).chain([ptr::null_mut()]).collect();
    // SAFETY: these are C strings and then null, which are never freed.
    unsafe { run_driver(arguments.len() as c_int - 1, arguments.leak().as_mut_ptr()) }
}

/// # Safety
/// The arguments must be as `main` gets them.
#[cfg(not(gcdiff_guided))]
unsafe fn run_driver(count: c_int, arguments: *mut *mut c_char) -> anyhow::Result<()> {
    type Mutate = unsafe extern "C" fn(*mut u8, usize, usize, c_uint) -> usize;
    type Drive = unsafe extern "C" fn(
        c_int,
        *mut *mut c_char,
        Test,
        Mutate,
        extern "C" fn(u64, u32),
        unsafe extern "C" fn(*const u64),
    ) -> c_int;
    let path =
        env::var_os(DRIVER_VARIABLE).ok_or(anyhow::anyhow!("this program has no libFuzzer"))?;
    // SAFETY: the parent built the library from driver.c, which has these functions. It stays loaded.
    unsafe {
        let library = Box::leak(Box::new(libloading::Library::new(&path)?));
        _ = MUTATE_BYTES.set(*library.get("LLVMFuzzerMutate")?);
        library.get::<Drive>("gcdiff_drive")?(
            count,
            arguments,
            test,
            mutate,
            note_constant,
            note_switch,
        );
    }
    Ok(())
}

/// # Safety
/// The arguments must be as `main` gets them.
#[cfg(gcdiff_guided)]
unsafe fn run_driver(mut count: c_int, mut arguments: *mut *mut c_char) -> anyhow::Result<()> {
    use libfuzzer_sys as _;
    unsafe extern "C" {
        fn LLVMFuzzerRunDriver(
            count: *mut c_int,
            arguments: *mut *mut *mut c_char,
            test: Test,
        ) -> c_int;
        fn LLVMFuzzerMutate(data: *mut u8, size: usize, max_size: usize) -> usize;
    }

    /// libfuzzer-sys refers to it, for a `main` that is not used here.
    #[unsafe(no_mangle)]
    extern "C" fn rust_fuzzer_test_input() {}

    // The linker sends the subject's comparisons here.
    macro_rules! wrap {
        ($($name:ident: $type:ty),*) => {$(
            #[unsafe(no_mangle)]
            extern "C" fn $name(constant: $type) {
                note_constant(constant.into(), <$type>::BITS);
            }
        )*};
    }
    wrap!(
        __wrap___sanitizer_cov_trace_const_cmp1: u8, __wrap___sanitizer_cov_trace_const_cmp2: u16,
        __wrap___sanitizer_cov_trace_const_cmp4: u32, __wrap___sanitizer_cov_trace_const_cmp8: u64
    );

    #[unsafe(no_mangle)]
    unsafe extern "C" fn __wrap___sanitizer_cov_trace_switch(_: u64, cases: *const u64) {
        // SAFETY: the compiler's table.
        unsafe { note_switch(cases) }
    }

    _ = MUTATE_BYTES.set(LLVMFuzzerMutate);
    // SAFETY: the caller's promise.
    unsafe { LLVMFuzzerRunDriver(&mut count, &mut arguments, test) };
    Ok(())
}

/// # Safety
/// `data` must be valid for `size` bytes.
unsafe extern "C" fn test(data: *const u8, size: usize) -> c_int {
    // SAFETY: the caller's promise.
    let bytes = if size == 0 { &[] } else { unsafe { slice::from_raw_parts(data, size) } };
    let worth = Input::decode(bytes).map_or(Worth::Nothing, |input| fuzzing::run(&input));

    if matches!(worth, Worth::Nothing) { -1 } else { 0 }
}

/// # Safety
/// `data` must be valid for the greater of `size` and `max_size` bytes.
#[cfg_attr(gcdiff_guided, unsafe(export_name = "LLVMFuzzerCustomMutator"))]
unsafe extern "C" fn mutate(data: *mut u8, size: usize, max_size: usize, seed: c_uint) -> usize {
    let mutate_bytes = |data: &mut [u8], size: usize, max_size: usize| match MUTATE_BYTES.get() {
        // SAFETY: both sizes are within the slice.
        Some(mutate) if size.max(max_size) <= data.len() => unsafe {
            mutate(data.as_mut_ptr(), size, max_size)
        },
        _ => size,
    };
    // SAFETY: the caller's promise.
    fuzzing::mutate(
        unsafe { slice::from_raw_parts_mut(data, size.max(max_size)) },
        size,
        max_size,
        seed,
        mutate_bytes,
    )
}

extern "C" fn note_constant(value: u64, bits: u32) {
    constants::note(value, bits);
}

/// # Safety
/// `cases` must point to a count, a width in bits, and then that many values.
unsafe extern "C" fn note_switch(cases: *const u64) {
    if constants::is_new_table(cases.addr()) {
        // SAFETY: the caller's promise.
        let (values, bits) =
            unsafe { (slice::from_raw_parts(cases.add(2), *cases as usize), *cases.add(1) as u32) };
        values.iter().for_each(|&value| constants::note(value, bits));
    }
}
