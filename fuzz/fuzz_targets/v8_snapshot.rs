//! Any file is an error or a case, and an imported case can be written and read.
#![no_main]

use gcdiff::Case;

const QUICK_CELLS: usize = 1 << 14;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if let Some(case) =
        Case::from_v8_snapshot(file).ok().filter(|case| case.cell_count() < QUICK_CELLS)
    {
        assert_eq!(case.to_string().parse(), Ok(case), "the imported case reads differently");
    }
});
