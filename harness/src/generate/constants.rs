//! The numbers that a subject's code compares with, as its instrumentation reports them.
//!
//! Any thread may report at any time, even inside an allocator, so nothing here locks or allocates.
#![cfg_attr(not(feature = "cli"), allow(dead_code))]

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

const SLOTS: usize = 1024;
/// The generators try all smaller numbers anyway.
const LEAST: u64 = 17;

struct Set {
    slots: [AtomicU64; SLOTS],
    len: AtomicUsize,
}

static NUMBERS: Set = Set::new();
static TABLES: Set = Set::new();

impl Set {
    const fn new() -> Self {
        Self { slots: [const { AtomicU64::new(0) }; SLOTS], len: AtomicUsize::new(0) }
    }

    /// Says whether it is new. Once the slots near its place are taken, a number is left out.
    #[inline]
    fn insert(&self, number: u64) -> bool {
        let home = (number.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize;
        let mut near = (home..home + 8).map(|index| &self.slots[index % SLOTS]);
        let free = near
            .find(|slot| [0, number].contains(&slot.load(Relaxed)))
            .filter(|slot| slot.load(Relaxed) == 0);
        let Some(slot) = free else { return false };
        slot.store(number, Relaxed);
        self.len.fetch_add(1, Relaxed);
        true
    }
}

/// A comparison of `bits` bits does not say whether it is signed, so both readings are kept.
#[inline]
pub(crate) fn note(value: u64, bits: u32) {
    if value >= LEAST && NUMBERS.insert(value) && (16..u64::BITS).contains(&bits) {
        NUMBERS.insert(((value as i64) << (u64::BITS - bits) >> (u64::BITS - bits)) as u64);
    }
}

/// Whether the `switch` whose table is at this address has yet to be noted.
#[inline]
pub(crate) fn is_new_table(address: usize) -> bool {
    TABLES.insert(address as u64)
}

pub(crate) fn refresh(known: &mut Vec<u64>) {
    if known.len() < NUMBERS.len.load(Relaxed) {
        *known = NUMBERS
            .slots
            .iter()
            .map(|slot| slot.load(Relaxed))
            .filter(|&number| number != 0)
            .collect();
    }
}
