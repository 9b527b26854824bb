//! The parts of a language file that a runtime has, and what gcdiff can and cannot test with them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use super::language::{Form, Language, Style};
use super::source::{CALLS, MOST_CALLS};
use super::template::Template;
use crate::subject::{Abilities, Interface};

/// Atoms fit the small integers of any runtime.
const ATOM_BITS: u32 = 31;

/// Something in a language file that a runtime may lack. A form goes by its name, as in `table` or `[weak]`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Part {
    Reset,
    Before,
    Off,
    Minor,
    Step,
    AfterPause,
    /// One choice among a form's spellings, as in `table-2`.
    Style(String),
    Copy(String),
    Finalize(String),
    FormAction {
        form: String,
        action: String,
    },
    Action(String),
    Setting(String),
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Reset => f.write_str("`pauses.reset`"),
            Self::Before => f.write_str("`pauses.before`"),
            Self::Off => f.write_str("`pauses.off`"),
            Self::Minor => f.write_str("`pauses.minor`"),
            Self::Step => f.write_str("`pauses.step`"),
            Self::AfterPause => f.write_str("`syntax.after_pause`"),
            Self::Style(name) => write!(f, "the form `{name}`"),
            Self::Copy(form) => write!(f, "`copy` of the form `{form}`"),
            Self::Finalize(form) => write!(f, "`finalize` of the form `{form}`"),
            Self::FormAction { form, action } => {
                write!(f, "the action `{action}` of the form `{form}`")
            }
            Self::Action(name) => write!(f, "the action `{name}`"),
            Self::Setting(name) => write!(f, "the setting `{name}`"),
        }
    }
}

/// By default, the whole file.
#[derive(Clone, Debug, Default)]
pub(super) struct Vocabulary {
    pub(super) lacked: BTreeSet<Part>,
    /// The most fields, for each style that the runtime cannot make as long as the file allows.
    pub(super) most_fields: BTreeMap<String, usize>,
    /// One sentence for each thing that the trials have shown not to be tested.
    pub(super) gaps: Vec<String>,
}

impl Vocabulary {
    pub(super) fn has(&self, part: &Part) -> bool {
        !self.lacked.contains(part)
    }

    pub(super) fn has_style(&self, style: Style) -> bool {
        self.has(&Part::Style(style.name()))
    }

    /// The part's code, if the file gives any and the runtime knows it.
    pub(super) fn code<'a>(&self, part: &Part, code: &'a Option<Template>) -> Option<&'a Template> {
        code.as_ref().filter(|code| !code.is_blank() && self.has(part))
    }

    pub(super) fn most_fields(&self, style: Style) -> usize {
        self.most_fields.get(&style.name()).copied().unwrap_or(style.form.most_fields())
    }

    /// The styles of `[weak]` or `[ephemeron]`.
    pub(super) fn styles_of<'a>(&self, form: &'a Option<Form>) -> Vec<Style<'a>> {
        form.iter().flat_map(Form::styles).filter(|&style| self.has_style(style)).collect()
    }

    pub(super) fn abilities(&self, language: &Language) -> Abilities {
        let mut abilities = Abilities::new(language.name.clone())
            .atom_bits(ATOM_BITS)
            .max_len(self.most_fields(language.first_style()))
            .grows()
            .copies();
        for style in language.styles().filter(|&style| self.has_style(style)) {
            abilities = abilities.form(&style.name(), 0..=self.most_fields(style));
        }
        for (name, setting) in &language.settings {
            if self.has(&Part::Setting(name.clone())) {
                abilities = abilities.setting(name, setting.least..=setting.most);
            }
        }
        abilities = abilities.setting(CALLS, 1..=MOST_CALLS);
        let general = language.actions.keys().filter(|&name| self.has(&Part::Action(name.clone())));
        let of_forms = language.forms.iter().flat_map(|form| {
            form.actions.keys().filter(|&action| {
                self.has(&Part::FormAction { form: form.name.clone(), action: action.clone() })
            })
        });
        let actions: BTreeSet<&String> = general.chain(of_forms).collect();
        abilities.inside.asks_to_collect =
            self.code(&Part::AfterPause, &language.syntax.after_pause).is_some();
        Abilities {
            actions: actions.into_iter().cloned().collect(),
            minor: self.code(&Part::Minor, &language.pauses.minor).is_some(),
            incremental: self.code(&Part::Step, &language.pauses.step).is_some(),
            weak: !self.styles_of(&language.weak).is_empty(),
            ephemerons: !self.styles_of(&language.ephemeron).is_empty(),
            finalizers: language.finalizers.is_some(),
            interface: Interface::Script,
            ..abilities
        }
    }

    /// One sentence for each thing that no script can test.
    pub(super) fn untested(&self, language: &Language) -> Vec<String> {
        let Language { pauses, syntax, .. } = language;
        let is_missing = |code: &Option<Template>| code.as_ref().is_none_or(Template::is_blank);
        let of_file = [
            (
                pauses.collect.is_blank(),
                "full collections at chosen moments: `pauses.collect` is empty",
            ),
            (is_missing(&pauses.minor), "minor collections at chosen moments: give `pauses.minor`"),
            (is_missing(&pauses.step), "stores between incremental steps: give `pauses.step`"),
            (
                syntax.after_pause.is_none(),
                "pauses inside an expression: give `syntax.after_pause`",
            ),
            (
                language.forms[0].blank.is_none(),
                "objects of more than 40 fields: give the first form a `blank`",
            ),
            (language.weak.is_none(), "weak references: give `weak`"),
            (language.ephemeron.is_none(), "ephemerons: give `ephemeron`"),
            (language.finalizers.is_none(), "finalizers: give `finalizers`"),
            (true, "leaks, finalizers that run code, and memory that fails: those need an adapter"),
        ];
        let of_file = of_file.into_iter().filter(|&(is_gap, _)| is_gap).map(|(_, gap)| gap.into());
        self.gaps.iter().cloned().chain(of_file).collect()
    }
}
