//! A sequence: a few calls of a runtime's builtins, with collections in and between them.
//!
//! Its code is in the runtime's own language, and no oracle can play it. The same calls with collection off are
//! the oracle. docs/reference.md defines the text.

mod parse;
mod print;

pub use parse::{is_sequence, parse};

use crate::DecodeError;

/// A heap's signature and a version that no heap will have. The text follows it.
pub const SIGNATURE: &[u8] = b"\x9fgcB";
const KEYWORD: &str = "builtins";
const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sequence {
    /// The modules that it needs loaded.
    pub modules: Vec<String>,
    pub purpose: Purpose,
    /// What `{{size}}` is in its code, and how often a `fill` calls.
    pub size: u32,
    /// How often its steps run.
    pub turns: u32,
    /// The methods that its leaves have, by their names in the language file.
    pub methods: Vec<String>,
    pub steps: Vec<Step>,
}

named_enum! {
    /// What a sequence looks for, besides a crash.
    pub enum Purpose {
        /// What it shows must be the same with collection off.
        Results = "results",
        /// Only the death of a leaf calls the hook. No leaf dies with collection off, so nothing is compared.
        Finalizers = "finalizers",
        /// It runs many times, and what it made must not pile up.
        Leaks = "leaks",
    }
}

/// A letter other than `n`, which is a number in a language file's samples. Each holds 0 until it is given a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Variable(u8);

impl Variable {
    pub fn all() -> impl Iterator<Item = Self> {
        (b'a'..=b'z').filter(|&letter| letter != b'n').map(Self)
    }

    pub fn letter(self) -> char {
        self.0.into()
    }

    /// How code names it.
    pub fn placeholder(self) -> String {
        format!("{{{{{}}}}}", self.letter())
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Call {
    /// `Type#method`, or `module.function`.
    pub builtin: String,
    pub code: String,
}

named_enum! {
    /// The steps that have no operand.
    pub enum Act {
        Collect = "collect",
        Minor = "minor",
        Compact = "compact",
        /// Allocates over what was freed.
        Refill = "refill",
        /// Raises an error, in a hook.
        Raise = "raise",
        /// Leaves a dead cycle, whose finalizer the next collection runs.
        Litter = "litter",
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Make(Variable, String),
    /// An error of the call is caught, as is one of the next two.
    Call(Option<Variable>, Call),
    Fill(Call),
    /// Code that clears or grows a container.
    Change(String),
    /// During the next step, the hook runs these steps as it is called for this time.
    Hook(u32, Vec<Step>),
    /// During the next step, the allocation with this number collects, or else each one does.
    Stress(Option<u32>),
    Act(Act),
    /// Every leaf points back at this variable's value.
    Tie(Variable),
    Drop(Variable),
    /// Reads all of the value, as text.
    Show(Variable),
}

impl Step {
    /// Whether it only prepares the step that follows.
    pub fn is_prefix(&self) -> bool {
        matches!(self, Self::Hook(..) | Self::Stress(_) | Self::Act(Act::Litter))
    }

    pub fn is_pause(&self) -> bool {
        matches!(self, Self::Act(Act::Collect | Act::Minor | Act::Compact))
    }

    pub fn call(&self) -> Option<&Call> {
        if let Self::Call(_, call) | Self::Fill(call) = self { Some(call) } else { None }
    }

    pub fn code(&self) -> Option<&str> {
        match self {
            Self::Make(_, code) | Self::Change(code) => Some(code),
            _ => self.call().map(|call| &*call.code),
        }
    }

    pub fn code_mut(&mut self) -> Option<&mut String> {
        match self {
            Self::Make(_, code) | Self::Change(code) => Some(code),
            Self::Call(_, call) | Self::Fill(call) => Some(&mut call.code),
            _ => None,
        }
    }

    /// The variable that it gives a value.
    pub fn target(&self) -> Option<Variable> {
        match *self {
            Self::Make(variable, _) | Self::Call(Some(variable), _) => Some(variable),
            _ => None,
        }
    }

    /// It leaves the steps of its hook as they are.
    pub fn rename(&mut self, old: Variable, new: Variable) {
        if let Some(code) = self.code_mut() {
            *code = code.replace(&old.placeholder(), &new.placeholder());
        }
        if let Self::Make(own, _)
        | Self::Call(Some(own), _)
        | Self::Tie(own)
        | Self::Drop(own)
        | Self::Show(own) = self
            && *own == old
        {
            *own = new;
        }
    }

    /// Whether it names the variable, other than to give it a value.
    pub fn uses(&self, variable: Variable) -> bool {
        match self {
            Self::Tie(own) | Self::Drop(own) | Self::Show(own) => *own == variable,
            _ => self.code().is_some_and(|code| code.contains(&variable.placeholder())),
        }
    }
}

impl Sequence {
    /// Its steps, each followed by those of its hook.
    pub fn all_steps(&self) -> impl Iterator<Item = &Step> {
        self.steps.iter().flat_map(|step| {
            let body = if let Step::Hook(_, body) = step { &body[..] } else { &[] };
            std::iter::once(step).chain(body)
        })
    }

    pub fn for_each_step(&mut self, mut edit: impl FnMut(&mut Step)) {
        for step in &mut self.steps {
            edit(step);
            if let Step::Hook(_, body) = step {
                body.iter_mut().for_each(&mut edit);
            }
        }
    }

    pub fn calls(&self) -> impl Iterator<Item = &Call> {
        self.all_steps().filter_map(Step::call)
    }

    pub fn has(&self, is_it: impl Fn(&Step) -> bool) -> bool {
        self.all_steps().any(is_it)
    }

    /// `bytes` follow the signature.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let text = std::str::from_utf8(bytes).map_err(|_| DecodeError::Sequence)?;
        parse(text).map_err(|_| DecodeError::Sequence)
    }

    pub fn encode(&self) -> Vec<u8> {
        [SIGNATURE, self.to_string().as_bytes()].concat()
    }
}
