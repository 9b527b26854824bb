//! The cells of the `jonkers` crate, as its peers read them.

pub const MARK: u64 = 1;
const POINTER: u64 = 2;
const HEADER: u64 = 4;
const TYPE: u64 = 6;
const RAW: u64 = 8;
/// Sizes take 32 bits at most. The peers' heaps need fewer, which leaves Lisp 2 a forwarding field.
pub const FORWARD_SHIFT: u32 = 32;

pub fn atom(value: i64) -> u64 {
    (value << 3) as u64
}

pub fn pointer(target: *const u64) -> u64 {
    target.addr() as u64 | POINTER
}

pub fn header(size: usize, is_raw: bool) -> u64 {
    (size as u64) << 4 | (u64::from(is_raw) * RAW) | HEADER
}

pub fn is_pointer(word: u64) -> bool {
    word & TYPE == POINTER
}

pub fn target(pointer: u64) -> usize {
    (pointer - POINTER) as usize
}

pub fn span(header: u64) -> usize {
    (header as u32 >> 4) as usize + 1
}

/// How many of the body's cells hold values.
pub fn slots(header: u64) -> usize {
    if header & RAW == 0 { span(header) - 1 } else { 0 }
}
