//! What both tables of gcdiff.h share: how they start, and what they declare.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_void};

use gcdiff_naive::{Kind, Strength};

use crate::subject::{Abilities, Inside, Interface, Shape};
use crate::text::excerpt;

const NEWEST_ABI: u32 = 4;

const CHUNK: u32 = 1;
const RAW: u32 = 2;
const PAIR: u32 = 4;
const WEAK: u32 = 8;
const EPHEMERON: u32 = 16;

const EXACT: u32 = 1;
const ORDERED: u32 = 2;
const PRECISE: u32 = 4;
const GROWS: u32 = 8;
const RECOVERS: u32 = 16;
const LEVELS: u32 = 32;
const LAZY: u32 = 64;
const NEARLY_PRECISE: u32 = 128;
const DETACHES_BLOCKED: u32 = 256;

/// More names than this mean that the list lacks its closing null.
pub(super) const MOST_NAMES: usize = 256;

pub(super) type RawHeap = *mut c_void;

/// What every version of a table starts with.
#[repr(C)]
pub(super) struct Declaration {
    abi: u32,
    kinds: u32,
    promises: u32,
    atom_bits: u32,
    max_len: usize,
    name: *const c_char,
}

/// Declares functions as C lays them out, and the same once they are known to be there.
macro_rules! required {
    ($nullable:ident, $present:ident { $($name:ident: fn($($argument:ty),*) $(-> $result:ty)?,)* }) => {
        #[repr(C)]
        struct $nullable {
            $($name: Option<unsafe extern "C" fn($($argument),*) $(-> $result)?>,)*
        }

        #[derive(Clone, Copy)]
        pub(super) struct $present {
            $($name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
        }

        impl $nullable {
            fn present(&self) -> Result<$present, String> {
                Ok($present { $($name: self.$name.ok_or_else(|| super::declaration::is_null(stringify!($name)))?,)* })
            }
        }
    };
}

pub(super) use required;

/// Which of its optional parts a table has.
#[derive(Default)]
pub(super) struct Options {
    pub(super) used: bool,
    pub(super) minor: bool,
    pub(super) step: bool,
    /// The address of the list of names.
    pub(super) actions: usize,
    pub(super) act: bool,
    pub(super) copy: bool,
    pub(super) pin: bool,
    pub(super) set_ephemeron: bool,
    pub(super) finalize: bool,
    pub(super) finalized: bool,
    pub(super) observe: bool,
    pub(super) blocking: bool,
    pub(super) inside: Inside,
}

pub(super) const DECLARED: &str = "the harness calls only what the table has";

pub(super) fn is_null(function: &str) -> String {
    format!("its function `{function}` is null")
}

/// The ABI number of what the function `entry` returned.
///
/// # Safety
/// `table` must be null, or point to a table of gcdiff.h.
pub(super) unsafe fn abi_of(
    table: *const Declaration,
    entry: &str,
    oldest: u32,
) -> Result<u32, String> {
    // SAFETY: the number comes first in every version.
    let abi = *unsafe { table.cast::<u32>().as_ref() }.ok_or(format!("{entry} returned null"))?;
    if (oldest..=NEWEST_ABI).contains(&abi) {
        return Ok(abi);
    }
    Err(format!("its ABI number is {abi}, and this gcdiff has ABI {oldest} to {NEWEST_ABI}"))
}

impl Declaration {
    /// # Safety
    /// The name and the actions must be as the header says.
    pub(super) unsafe fn abilities(
        &self,
        options: &Options,
        unnamed: String,
    ) -> Result<Abilities, String> {
        let (known_kinds, known_promises) = match self.abi {
            1 => (CHUNK | RAW | PAIR, EXACT | ORDERED),
            2 => (u32::MAX, EXACT | ORDERED | PRECISE | GROWS),
            3 => (u32::MAX, 2 * LAZY - 1),
            _ => (u32::MAX, 2 * DETACHES_BLOCKED - 1),
        };
        let has = |kind| self.kinds & known_kinds & kind != 0;
        let promises = |promise| self.promises & promise != 0;
        // SAFETY: the caller's promise.
        let (name, actions) = unsafe { (text(self.name), action_names(options.actions)?) };
        let needed = [
            ("used", promises(EXACT), options.used),
            ("act", !actions.is_empty(), options.act),
            ("set_ephemeron", has(EPHEMERON), options.set_ephemeron),
            ("blocking", self.abi >= 4 && promises(DETACHES_BLOCKED), options.blocking),
            ("finalized", options.finalize, options.finalized),
            ("meet", self.abi >= 3 && promises(RECOVERS | LEVELS), options.inside.is_hosted),
        ];
        if let Some((function, ..)) =
            needed.into_iter().find(|&(_, is_needed, is_there)| is_needed && !is_there)
        {
            return Err(is_null(function));
        }
        if !has(CHUNK) {
            return Err("its kinds lack GCDIFF_CHUNK, which every collector has".into());
        }
        if self.promises & !known_promises != 0 {
            return Err(format!(
                "its promises {:#x} include one that this gcdiff cannot check",
                self.promises
            ));
        }
        let name = name.filter(|name| !name.is_empty()).map_or(unnamed, |name| excerpt(&name, 80));
        let abilities = Abilities {
            raw: has(RAW),
            pairs: has(PAIR),
            weak: has(WEAK),
            ephemerons: has(EPHEMERON),
            atom_bits: self.atom_bits,
            max_len: self.max_len,
            exact: promises(EXACT),
            precise: promises(PRECISE),
            free_pointer: promises(EXACT | PRECISE | NEARLY_PRECISE) && options.used,
            ordered: promises(ORDERED),
            grows: promises(GROWS),
            observed: options.observe,
            interface: Interface::C,
            minor: options.minor,
            incremental: options.step,
            copies: options.copy,
            pins: options.pin,
            finalizers: options.finalize || options.inside.may_revive,
            inside: Inside {
                lacks_queue: !options.finalize && options.inside.may_revive,
                recovers: promises(RECOVERS),
                levels: promises(LEVELS),
                is_lazy: promises(LAZY),
                is_nearly_precise: promises(NEARLY_PRECISE),
                detaches_blocked: promises(DETACHES_BLOCKED),
                ..options.inside.clone()
            },
            ..Abilities::new(name).actions(actions)
        };
        abilities.contradiction().map_or(Ok(abilities), Err)
    }
}

/// # Safety
/// `text` must be null or a C string.
pub(super) unsafe fn text(text: *const c_char) -> Option<String> {
    // SAFETY: the caller's promise.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned())
}

/// # Safety
/// `address` must be 0, or that of a list of C strings that ends with null.
unsafe fn action_names(address: usize) -> Result<Vec<String>, String> {
    let list = std::ptr::with_exposed_provenance::<*const c_char>(address);
    let read = (0..=MOST_NAMES).take_while(|_| !list.is_null());
    // SAFETY: the caller's promise, and nothing is read after the null.
    let names: Vec<String> = read.map_while(|index| unsafe { text(*list.add(index)) }).collect();
    if names.len() > MOST_NAMES {
        return Err(format!(
            "it has more than {MOST_NAMES} actions; do their names end with NULL?"
        ));
    }
    Ok(names)
}

#[inline]
pub(super) fn code(shape: Shape) -> u32 {
    match (shape.kind, shape.strength) {
        (Kind::Raw, _) => RAW,
        (Kind::Pair, _) => PAIR,
        (_, Strength::Weak) => WEAK,
        (_, Strength::Ephemeron) => EPHEMERON,
        _ => CHUNK,
    }
}

#[inline]
pub(super) fn shape(code: u32, len: usize) -> Shape {
    match code {
        CHUNK => Shape::strong(Kind::Chunk, len),
        RAW => Shape::strong(Kind::Raw, len),
        PAIR => Shape::strong(Kind::Pair, len),
        WEAK => Shape { kind: Kind::Chunk, strength: Strength::Weak, len },
        EPHEMERON => Shape { kind: Kind::Chunk, strength: Strength::Ephemeron, len },
        _ => Shape::strong(Kind::Chunk, Shape::NO_LEN),
    }
}
