//! The stack and the registers, as a conservative collector sees them.
//!
//! Only the words that a case asks for may lead to an object. So gcdiff holds each address in a *disguise*, and
//! after each call it wipes what that left below it. The words lie in *berths*, in a frame above the whole case.
//! For the time of a call some of them move on, into registers and to the top of the stack.
#![allow(unsafe_code)]

#[cfg_attr(all(target_arch = "x86_64", unix), path = "x86_64.rs")]
#[cfg_attr(not(all(target_arch = "x86_64", unix)), path = "portable.rs")]
mod processor;

use std::cell::Cell;
use std::ffi::c_void;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::Range;
use std::ptr;

#[cfg(feature = "cli")]
pub(crate) use processor::MOVES_WORDS;
use serde::{Deserialize, Serialize};

use super::Abilities;
use crate::case::program::Spot;

/// What lies between the berths and a call, while the deep one is taken.
pub(crate) const DEPTH_BYTES: usize = 160 << 10;

thread_local! {
    /// Set only while the frame of [`with_berths`] lives.
    static BERTHS: Cell<*mut usize> = const { Cell::new(ptr::null_mut()) };
    static IS_DEEP: Cell<bool> = const { Cell::new(false) };
}

/// What is added to each address that gcdiff holds. It keeps their order, and changes bits that no tag covers.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Disguise(u64);

impl Disguise {
    const NONE: Self = Self(0);
    const WORN: Self = Self(0x1555_5555_0000_0000);

    pub(crate) fn of(subject: &Abilities) -> Self {
        if subject.is_conservative() { Self::WORN } else { Self::NONE }
    }

    #[inline(always)]
    pub(crate) fn put_on(self, address: u64) -> u64 {
        address.wrapping_add(self.0)
    }

    #[inline(always)]
    pub(crate) fn take_off(self, disguised: u64) -> u64 {
        disguised.wrapping_sub(self.0)
    }

    /// Makes a call to the subject, whose result must hold no bare address.
    #[inline(always)]
    pub(crate) fn call<R>(self, call: impl FnOnce() -> R) -> R {
        if self == Self::NONE { call() } else { call_and_wipe(call) }
    }

    /// For work of gcdiff's own in the middle of a call. Whichever way it goes, it leaves the same stack behind.
    #[cfg(feature = "cli")]
    pub(crate) fn without_trace<R>(self, work: impl FnOnce() -> R) -> R {
        /// More than any of those ways takes, so that wiping always goes equally far.
        const SOILED_BYTES: usize = 4096;
        #[inline(never)]
        fn soil() {
            std::hint::black_box(&mut [u8::MAX; SOILED_BYTES]);
        }
        let result = self.call(work);
        if self != Self::NONE {
            call_and_wipe(soil);
        }
        result
    }
}

/// A word of the frame. The first six are for the registers.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Berth(u8);

impl Berth {
    pub(crate) const COUNT: usize = 40;
    const TOP: u8 = 6;
    pub(crate) const DEEP: Self = Self(7);
    const OF_STACK: Range<u8> = 8..24;
    pub(crate) const STRAYS: usize = Self::COUNT - Self::OF_STACK.end as usize;

    /// Those that can hold a word which is hidden there.
    pub(crate) fn at(spot: Spot) -> impl Iterator<Item = Self> {
        let one = |index| index..index + 1;
        let indices = match spot {
            Spot::Stack => Self::OF_STACK,
            Spot::Top => one(Self::TOP),
            Spot::Deep => one(Self::DEEP.0),
            register => one(register as u8 - Spot::Register1 as u8),
        };
        indices.map(Self)
    }

    /// The stray words take turns in the rest.
    pub(crate) fn of_stray(number: usize) -> Self {
        Self(Self::OF_STACK.end + (number % Self::STRAYS) as u8)
    }

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }

    /// Any word but 0 must be put here inside [`Disguise::call`], which wipes the copies of it.
    pub(super) fn fill(self, word: usize) {
        let berths = BERTHS.get();
        assert!(!berths.is_null() && self.index() < Self::COUNT, "a program runs below its berths");
        // SAFETY: the frame lives, and has this word.
        unsafe { berths.add(self.index()).write_volatile(word) };
        if self == Self::DEEP {
            IS_DEEP.set(word != 0);
        }
    }
}

/// A closure on its way through a function that has the C convention.
struct Errand<F, R> {
    work: ManuallyDrop<F>,
    result: MaybeUninit<R>,
}

type Runner = unsafe extern "C-unwind" fn(errand: *mut c_void, berths: *mut usize);

impl<F: FnOnce(*mut usize) -> R, R> Errand<F, R> {
    /// `through` must call the runner once, with the errand that it is given.
    #[inline(always)]
    unsafe fn send(work: F, through: impl FnOnce(*mut c_void, Runner)) -> R {
        let mut errand = Self { work: ManuallyDrop::new(work), result: MaybeUninit::uninit() };
        through((&raw mut errand).cast(), Self::run);
        // SAFETY: the runner has returned.
        unsafe { errand.result.assume_init() }
    }

    /// With no result to keep, this needs no register of its own, and so spills none of those that hold words.
    unsafe extern "C-unwind" fn run(errand: *mut c_void, berths: *mut usize) {
        // SAFETY: it is the errand of `send`, and this is its only run.
        unsafe {
            let errand = &mut *errand.cast::<Self>();
            errand.result.write(ManuallyDrop::take(&mut errand.work)(berths));
        }
    }
}

/// Runs a program below a frame of empty berths, if the subject looks at those.
pub(crate) fn with_berths<R>(subject: &Abilities, play: impl FnOnce() -> R) -> R {
    struct Restore(*mut usize);
    impl Drop for Restore {
        fn drop(&mut self) {
            BERTHS.set(self.0);
            IS_DEEP.set(false);
        }
    }
    if !subject.inside.scans_stack {
        return play();
    }
    let play = |berths| {
        let _restore = Restore(BERTHS.replace(berths));
        play()
    };
    // SAFETY: `reserve` calls the runner once.
    unsafe { Errand::send(play, |errand, runner| processor::reserve(errand, runner)) }
}

#[inline(never)]
fn call_and_wipe<R>(call: impl FnOnce() -> R) -> R {
    let enter = |errand, runner| {
        let mut none = [0; Berth::COUNT];
        let berths = Some(BERTHS.get()).filter(|berths| !berths.is_null());
        // SAFETY: the runner takes this errand, and the berths outlive the call.
        unsafe { processor::enter(errand, runner, berths.unwrap_or(none.as_mut_ptr())) }
    };
    let at_depth = |errand, runner| match IS_DEEP.get() {
        true => far_below(&|| enter(errand, runner)),
        false => enter(errand, runner),
    };
    // SAFETY: `enter` calls the runner once.
    unsafe { Errand::send(|_| call(), at_depth) }
}

/// A call inside this one, from a finalizer, goes no deeper.
#[inline(never)]
fn far_below(call: &dyn Fn()) {
    let padding = MaybeUninit::<[u8; DEPTH_BYTES]>::uninit();
    IS_DEEP.set(false);
    call();
    IS_DEEP.set(true);
    std::hint::black_box(&padding);
}

/// An address on the calling thread's stack, above every call that gcdiff makes into the subject.
pub fn stack_base() -> *mut c_void {
    crate::platform::stack_base()
}
