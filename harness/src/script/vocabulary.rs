//! The parts of a language file that a runtime has, and what gcdiff can and cannot test with them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use super::language::{Form, Language, Setting, Style};
use super::source::{CALLS, MOST_CALLS};
use super::template::{Spellings, Template};
use crate::check::message::without_numbers;
use crate::subject::{Abilities, Aim, Inside, Interface};
use crate::text::excerpt;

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
    /// A setting's name, and one of its `choices`.
    Choice(String, String),
    /// A finalizer with a body, on a form.
    OnDeath(String),
    Raise,
    /// An entry of `[actions]`, done by a body.
    InBody(String),
    /// That a style's plain finalizer runs at all, and that its body does.
    FinalizerRuns(String),
    BodyRuns(String),
    Aim(Aim),
    /// That an ephemeron's value does not keep its key alive.
    EphemeronsLetGo,
    Memory,
}

impl Part {
    /// What a program needs that gives a setting this value.
    pub(super) fn of_setting(name: &str, setting: &Setting, value: i64) -> Self {
        match setting.choices.is_empty() {
            true => Self::Setting(name.into()),
            false => Self::Choice(name.into(), setting.text_for(value)),
        }
    }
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
            Self::Choice(name, choice) => {
                write!(f, "`{}` in the setting `{name}`", excerpt(choice, 60))
            }
            Self::OnDeath(form) => write!(f, "`on_death` of the form `{form}`"),
            Self::Raise => f.write_str("`bodies.raise`"),
            Self::InBody(name) => write!(f, "the action `{name}` in a finalizer"),
            Self::FinalizerRuns(style) | Self::BodyRuns(style) => write!(f, "`{style}`"),
            Self::Aim(Aim::AllDies) => f.write_str("`leaks.watch`"),
            Self::Aim(Aim::GarbageDies) => f.write_str("`leaks.hold`"),
            Self::Aim(Aim::LevelsOff) => f.write_str("`leaks.heap`"),
            Self::Aim(Aim::CollectsItself) => f.write_str("`leaks.garbage`"),
            Self::Aim(Aim::EachAllocation) => f.write_str("`stress.each`"),
            Self::Aim(Aim::NthAllocation) => f.write_str("`stress.at`"),
            Self::EphemeronsLetGo => f.write_str("`leaks.ephemerons`"),
            Self::Memory => f.write_str("`memory`"),
        }
    }
}

/// By default, the whole file.
#[derive(Clone, Debug, Default)]
pub(super) struct Vocabulary {
    pub(super) lacked: BTreeSet<Part>,
    /// The most fields, for each style that the runtime cannot make as long as the file allows.
    pub(super) most_fields: BTreeMap<String, usize>,
    /// The parts that failed their trials, each with how that showed.
    pub(super) failures: Vec<(Part, String)>,
    /// One sentence for each other thing that the trials have shown not to be tested.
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

    /// How an object of this form gets a body, if the file says so and the runtime knows it.
    pub(super) fn on_death<'a>(
        &self,
        language: &'a Language,
        form: &'a Form,
    ) -> Option<&'a Spellings> {
        language.on_death_of(form).filter(|_| self.has(&Part::OnDeath(form.name.clone())))
    }

    pub(super) fn has_in_bodies(&self, language: &Language, action: &str) -> bool {
        language.bodies.as_ref().is_some_and(|bodies| !bodies.without.contains(action))
            && self.has(&Part::InBody(action.into()))
    }

    /// Whether the file has the keys for this aim, and the runtime knows them.
    pub(super) fn offers(&self, language: &Language, aim: Aim) -> bool {
        let (leaks, stress) = (language.leaks.as_ref(), language.stress.as_ref());
        let is_there = match aim {
            Aim::AllDies => leaks.is_some_and(|leaks| leaks.watch.is_some()),
            Aim::GarbageDies => {
                leaks.is_some_and(|leaks| leaks.hold.is_some())
                    && self.offers(language, Aim::AllDies)
            }
            Aim::LevelsOff => leaks.is_some_and(|leaks| leaks.heap.is_some()),
            Aim::CollectsItself => {
                leaks.is_some_and(|leaks| leaks.garbage.is_some())
                    && self.offers(language, Aim::LevelsOff)
            }
            Aim::EachAllocation => stress.is_some_and(|stress| stress.each.is_some()),
            Aim::NthAllocation => stress.is_some_and(|stress| stress.at.is_some()),
        };
        is_there && self.has(&Part::Aim(aim))
    }

    /// What can happen inside the runtime's own operations.
    fn inside(&self, language: &Language, declared: Inside) -> Inside {
        let bodies = language.forms.iter().any(|form| self.on_death(language, form).is_some());
        let aims: Vec<Aim> =
            Aim::ALL.iter().copied().filter(|&aim| self.offers(language, aim)).collect();
        let of_aims = aims.iter().map(|aim| (aim.name().into(), 1..=1));
        let reentrant = language
            .styles()
            .filter(|&style| bodies && style.is_reentrant() && self.has_style(style))
            .map(|style| {
                let is_known = |action: &&String| {
                    self.has(&Part::FormAction {
                        form: style.form.name.clone(),
                        action: (*action).clone(),
                    })
                };
                (
                    style.name(),
                    style.form.reentrant_actions.iter().filter(is_known).cloned().collect(),
                )
            });
        Inside {
            reentrant: reentrant.collect(),
            settings: declared.settings.into_iter().chain(of_aims).collect(),
            bodies,
            may_allocate: bodies,
            may_collect: bodies,
            may_revive: bodies,
            may_raise: bodies,
            asks_to_collect: self.code(&Part::AfterPause, &language.syntax.after_pause).is_some()
                || aims.iter().any(|aim| !aim.is_at_leaks()),
            recovers: language.memory.is_some() && self.has(&Part::Memory),
            aims,
            ..declared
        }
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
                abilities = abilities.setting(name, setting.range());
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
        Abilities {
            actions: actions.into_iter().cloned().collect(),
            minor: self.code(&Part::Minor, &language.pauses.minor).is_some(),
            incremental: self.code(&Part::Step, &language.pauses.step).is_some(),
            weak: !self.styles_of(&language.weak).is_empty(),
            ephemerons: !self.styles_of(&language.ephemeron).is_empty(),
            finalizers: language.finalizers.is_some(),
            interface: Interface::Script,
            inside: self.inside(language, abilities.inside.clone()),
            ..abilities
        }
    }

    /// One sentence for each run of parts that failed their trials in one way.
    pub(super) fn lacks(&self) -> impl Iterator<Item = String> {
        let is_alike = |(_, one): &(Part, String), (_, other): &(Part, String)| {
            without_numbers(one) == without_numbers(other)
        };
        self.failures.chunk_by(is_alike).map(|alike| {
            let parts: Vec<String> = alike.iter().map(|(part, _)| part.to_string()).collect();
            let subject = if parts.len() == 1 { "it" } else { "each" };
            format!(
                "{}, which failed when {subject} was tried alone{}",
                parts.join(", "),
                alike[0].1
            )
        })
    }

    /// One sentence for each thing that no script can test.
    pub(super) fn untested(&self, language: &Language) -> Vec<String> {
        let Language { pauses, syntax, .. } = language;
        let is_missing = |code: &Option<Template>| code.as_ref().is_none_or(Template::is_blank);
        let (leaks, stress) = (language.leaks.as_ref(), language.stress.as_ref());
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
            (language.bodies.is_none(), "finalizers that run code: give `bodies`"),
            (
                language.bodies.is_some() && !language.styles().any(Style::is_reentrant),
                "what a finalizer reads and stores: give a form `reentrant`",
            ),
            (
                leaks.is_none_or(|leaks| leaks.watch.is_none()),
                "whether garbage dies: give `leaks.watch`",
            ),
            (
                leaks.is_some_and(|leaks| leaks.watch.is_some() && leaks.hold.is_none()),
                "whether live objects let go of garbage: give `leaks.hold`",
            ),
            (
                language.ephemeron.is_some()
                    && leaks
                        .is_some_and(|leaks| leaks.hold.is_some() && leaks.ephemerons.is_none()),
                "whether an ephemeron lets go of its key: give `leaks.ephemerons`",
            ),
            (
                language.finalizers.is_some() && leaks.is_none_or(|leaks| !leaks.finalizers),
                "whether each finalizer runs: give `leaks.finalizers`",
            ),
            (
                leaks.is_none_or(|leaks| leaks.heap.is_none()),
                "whether the heap levels off: give `leaks.heap`",
            ),
            (
                leaks.is_some_and(|leaks| leaks.heap.is_some() && leaks.garbage.is_none()),
                "whether the runtime collects by itself: give `leaks.garbage`",
            ),
            (
                stress.is_none_or(|stress| stress.each.is_none()),
                "a collection at every allocation: give `stress.each`",
            ),
            (
                stress.is_none_or(|stress| stress.at.is_none()),
                "a collection at a chosen allocation: give `stress.at`",
            ),
            (language.memory.is_none(), "memory that fails: give `memory`"),
        ];
        let of_file = of_file.into_iter().filter(|&(is_gap, _)| is_gap).map(|(_, gap)| gap.into());
        self.lacks().chain(self.gaps.iter().cloned()).chain(of_file).collect()
    }
}
