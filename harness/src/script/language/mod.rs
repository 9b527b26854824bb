//! A language file: how one language spells things. docs/scripts.md describes it for users.

pub(super) mod builtins;
mod helpers;
mod mistakes;
mod read;
mod syntax;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

pub(super) use helpers::free_words;
pub(crate) use read::BUILT_IN;
use serde::Deserialize;

use super::template::{Spellings, Template};
use crate::limits;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Language {
    format: i64,
    pub(crate) name: String,
    pub(crate) extension: String,
    /// The arguments with which the runtime prints its version.
    #[serde(default)]
    pub(super) version: Vec<String>,
    /// How many programs one process runs in a search.
    #[serde(default = "usual_batch")]
    pub(crate) batch: usize,
    /// The variables that each run has, such as one that fixes the seed of a hash.
    #[serde(default)]
    pub(super) environment: BTreeMap<String, String>,
    /// The flags that each run has.
    #[serde(default)]
    pub(super) flags: Vec<String>,
    /// The name that a script must have.
    file: Option<String>,
    /// Whether an error before a script's first line has run is its compiler's.
    #[serde(default)]
    pub(crate) compiled: bool,
    /// The most bytes of code in one function.
    pub(super) longest: Option<usize>,
    pub(super) syntax: Syntax,
    pub(super) pauses: Pauses,
    pub(super) forms: Vec<Form>,
    pub(super) weak: Option<Form>,
    pub(super) ephemeron: Option<Form>,
    pub(super) finalizers: Option<Finalizers>,
    pub(super) bodies: Option<Bodies>,
    pub(super) stress: Option<Stress>,
    pub(super) memory: Option<Memory>,
    pub(super) leaks: Option<Leaks>,
    pub(super) builtins: Option<builtins::Builtins>,
    #[serde(default)]
    pub(super) actions: BTreeMap<String, Template>,
    #[serde(default)]
    pub(super) settings: BTreeMap<String, Setting>,
    /// Each goes into a script that has its name.
    #[serde(default)]
    helpers: BTreeMap<String, String>,
    /// The same, for what must come before all helpers.
    #[serde(default)]
    imports: BTreeMap<String, String>,
}

fn usual_batch() -> usize {
    30
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Syntax {
    pub(super) comment: String,
    #[serde(default)]
    pub(super) prelude: String,
    #[serde(default)]
    pub(super) terminator: String,
    pub(super) variable: Option<Template>,
    pub(super) declare: Option<Template>,
    pub(super) assign: Option<Template>,
    pub(super) function: Template,
    pub(super) call: Template,
    pub(super) main: Option<Template>,
    #[serde(rename = "loop")]
    pub(super) repeat: Template,
    pub(super) unless_zero: Option<Template>,
    pub(super) check: Template,
    pub(super) print: Template,
    pub(super) keep: Option<Template>,
    pub(super) after_pause: Option<Template>,
    /// What `{{pause}}` is where none is wanted.
    #[serde(default)]
    pub(super) nothing: String,
    sum: Option<Template>,
    product: Option<Template>,
    #[serde(rename = "box")]
    boxed: Option<Template>,
    unbox: Option<Template>,
    pub(super) if_above: Option<Template>,
    pub(super) show: Option<Template>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Pauses {
    pub(super) collect: Template,
    pub(super) minor: Option<Template>,
    pub(super) step: Option<Template>,
    /// It comes before each pause of a program that has weak links or finalizers.
    pub(super) before: Option<Template>,
    /// It undoes, between two programs, what pauses and actions have changed.
    pub(super) reset: Option<Template>,
    /// It stops the collections that the runtime starts by itself.
    pub(super) off: Option<Template>,
    /// How many collections there have been.
    pub(super) count: Option<Template>,
}

/// A row of slots. The first holds the object's serial number, and the others its fields.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Form {
    #[serde(default)]
    pub(super) name: String,
    pub(super) make: Spellings,
    pub(super) get: Spellings,
    pub(super) set: Spellings,
    /// Makes one whose slots all hold 0, where a list of values would be too long.
    pub(super) blank: Option<Template>,
    pub(super) copy: Option<Spellings>,
    finalize: Option<Template>,
    on_death: Option<Spellings>,
    #[serde(default)]
    pub(super) actions: BTreeMap<String, Template>,
    /// The spellings whose objects a finalizer may use, whatever it has interrupted.
    #[serde(default)]
    reentrant: Which,
    /// The actions that it may do on them, and may interrupt.
    #[serde(default)]
    pub(super) reentrant_actions: BTreeSet<String>,
    /// The spellings whose objects may keep more alive than their slots hold.
    #[serde(default)]
    retains: Which,
}

/// Some of the spellings of a form.
#[derive(Debug, Deserialize)]
#[serde(untagged, expecting = "true, false, or a list of the numbers of spellings")]
enum Which {
    All(bool),
    /// They count from 1.
    Some(Vec<usize>),
}

impl Default for Which {
    fn default() -> Self {
        Self::All(false)
    }
}

impl Which {
    fn has(&self, style: Style) -> bool {
        match self {
            Self::All(is_there) => *is_there,
            Self::Some(numbers) => numbers.contains(&(style.number + 1)),
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Finalizers {
    /// For a form that has no `finalize` of its own.
    finalize: Option<Template>,
    has_run: Template,
    /// Whether they run only in `pauses.before`, or in an entry of `[actions]`.
    #[serde(default)]
    pub(super) deferred: bool,
}

/// Finalizers that run code.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Bodies {
    pub(super) function: Template,
    /// For a form that has no `on_death` of its own.
    on_death: Option<Spellings>,
    pub(super) raise: Option<Template>,
    /// Whether they run beside the script, so that they must store into nothing that it has.
    #[serde(default)]
    pub(super) own_thread: bool,
    /// The entries of `[actions]` that they must not do.
    #[serde(default)]
    pub(super) without: BTreeSet<String>,
}

/// Collections inside the runtime's own allocations.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Stress {
    pub(super) each: Option<Template>,
    pub(super) at: Option<Template>,
    pub(super) end: Option<Template>,
}

/// Each runs a statement while memory is refused, and catches its error.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Memory {
    pub(super) fail_at: Option<Template>,
    pub(super) fail_from: Template,
}

/// What the runtime promises of its garbage, and how a script can tell.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Leaks {
    /// All garbage has gone after this many.
    pub(super) collections: usize,
    pub(super) watch: Option<Template>,
    pub(super) survivors: Option<Template>,
    pub(super) hold: Option<Template>,
    /// It is 0 where an ephemeron's value keeps its key alive.
    pub(super) ephemerons: Option<Template>,
    /// Whether the finalizers of all garbage have run by then, too.
    #[serde(default)]
    pub(super) finalizers: bool,
    pub(super) heap: Option<Template>,
    /// The bytes by which `heap` may rise with no leak.
    #[serde(default)]
    pub(super) drift: usize,
    /// The most bytes of garbage that the runtime lets pile up by itself.
    pub(super) garbage: Option<usize>,
    /// The entries of `[actions]` that are quick and keep nothing.
    #[serde(default)]
    pub(super) actions: BTreeSet<String>,
    /// The words with which the runtime reports a leak as it ends.
    #[serde(default)]
    pub(super) at_exit: Vec<String>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Setting {
    least: Option<i64>,
    most: Option<i64>,
    /// Texts in the place of numbers. A program counts them from 0.
    #[serde(default)]
    pub(super) choices: Vec<String>,
    /// A number that is another with the setting than without it.
    pub(super) shown_by: Option<Template>,
    pub(super) flag: Option<Template>,
    pub(super) variable: Option<String>,
    /// More variables that get the same value.
    #[serde(default)]
    variables: Vec<String>,
    pub(super) begin: Option<Template>,
    pub(super) end: Option<Template>,
}

impl Setting {
    pub(super) fn range(&self) -> RangeInclusive<i64> {
        self.least.unwrap_or(0)..=self.most.unwrap_or(self.choices.len() as i64 - 1)
    }

    /// What `{{value}}` is for the number that a program has chosen.
    pub(super) fn text_for(&self, value: i64) -> String {
        self.choices.get(value as usize).cloned().unwrap_or_else(|| value.to_string())
    }

    /// Whether it holds for a whole process, and not for one program.
    pub(super) fn is_of_process(&self) -> bool {
        self.flag.is_some() || self.variables().next().is_some()
    }

    pub(super) fn variables(&self) -> impl Iterator<Item = &String> {
        self.variable.iter().chain(&self.variables)
    }
}

/// A form, with one choice among its spellings.
#[derive(Clone, Copy)]
pub(super) struct Style<'a> {
    pub(super) form: &'a Form,
    pub(super) number: usize,
}

impl Form {
    pub(super) fn styles(&self) -> impl Iterator<Item = Style<'_>> {
        let count = self.make.0.len().max(self.get.0.len()).max(self.set.0.len());
        (0..count).map(|number| Style { form: self, number })
    }

    pub(super) fn most_fields(&self) -> usize {
        if self.blank.is_some() { limits::SCRIPT_FIELDS } else { limits::LISTED_FIELDS }
    }
}

impl Style<'_> {
    pub(super) fn is_reentrant(self) -> bool {
        self.form.reentrant.has(self)
    }

    pub(super) fn retains(self) -> bool {
        self.form.retains.has(self)
    }

    /// What a program calls it: `array`, `array-2`, `array-3`.
    pub(super) fn name(self) -> String {
        if self.number == 0 {
            self.form.name.clone()
        } else {
            format!("{}-{}", self.form.name, self.number + 1)
        }
    }
}

impl Language {
    pub(super) fn file_name(&self) -> String {
        self.file.clone().unwrap_or_else(|| format!("script.{}", self.extension))
    }

    /// How an object of this form gets a finalizer that only notes that it has run.
    pub(super) fn finalize_of<'a>(&'a self, form: &'a Form) -> Option<&'a Template> {
        form.finalize
            .as_ref()
            .or(self.finalizers.as_ref()?.finalize.as_ref())
            .filter(|_| self.finalizers.is_some())
    }

    /// The code for an integer that is 0 until the finalizer with this number has run.
    pub(super) fn has_run(&self, serial: i64) -> String {
        let finalizers =
            self.finalizers.as_ref().expect("only a file that has them gives an object one");
        finalizers.has_run.fill(&[("serial", &serial.to_string())])
    }

    /// The ways in which it gets one that runs a body.
    pub(super) fn on_death_of<'a>(&'a self, form: &'a Form) -> Option<&'a Spellings> {
        form.on_death.as_ref().or(self.bodies.as_ref()?.on_death.as_ref())
    }

    pub(super) fn styles(&self) -> impl Iterator<Item = Style<'_>> {
        self.forms.iter().flat_map(Form::styles)
    }

    pub(super) fn style_named(&self, name: &str) -> Option<Style<'_>> {
        let forms = self.forms.iter().filter(|form| name.starts_with(&form.name));
        forms.flat_map(Form::styles).find(|style| style.name() == name)
    }

    /// The style of a chunk that names no form.
    pub(super) fn first_style(&self) -> Style<'_> {
        Style { form: &self.forms[0], number: 0 }
    }
}
