//! Trying each part of a language file before a search, as a mistake there would look like a finding.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use anyhow::{Result, bail, ensure};

use super::language::{Form, Language};
use super::runtime::{Conditions, Outcome, Runtime};
use super::source::{CALLS, MOST_CALLS};
use crate::campaign::in_parallel;
use crate::case::program::Program;
use crate::case::{Case, Form as Sort};
use crate::check::Violation;
use crate::subject::{Abilities, Interface};
use crate::text::excerpt;
use crate::worker::Timeout;

/// These are left out of a form as its actions are. No action can have such a name.
pub(super) const COPY: &str = "`copy`";
pub(super) const FINALIZE: &str = "`finalize`";
/// Atoms fit the small integers of any runtime.
const ATOM_BITS: u32 = 31;

/// The parts of a language that a runtime has.
#[derive(Clone, Debug)]
pub(super) struct Vocabulary {
    /// For each name, the index of its form and the number of its style.
    pub(super) forms: BTreeMap<String, (usize, usize)>,
    /// The numbers of the styles.
    pub(super) weak: Vec<usize>,
    pub(super) ephemerons: Vec<usize>,
    pub(super) has_minor: bool,
    pub(super) has_step: bool,
    pub(super) has_pause_inside: bool,
    pub(super) settings: BTreeSet<String>,
    /// Each with the name of its form, which is empty for a general one.
    lacked_actions: BTreeSet<(String, String)>,
    /// One sentence for each part that failed.
    left_out: Vec<String>,
}

#[derive(Clone)]
enum Part {
    Style(String),
    Weak(usize),
    Ephemeron(usize),
    Minor,
    Step,
    PauseInside,
    Setting(String),
    Action(String, String),
}

impl Part {
    fn round(&self) -> usize {
        match self {
            Self::Style(_) | Self::PauseInside => 0,
            Self::Action(_, name) if name == FINALIZE => 1,
            _ => 2,
        }
    }
}

impl Vocabulary {
    pub(super) fn whole(language: &Language) -> Self {
        let numbers = |form: &Option<Form>| {
            form.iter().flat_map(Form::styles).map(|style| style.number).collect()
        };
        let styles = language.forms.iter().enumerate().flat_map(|(index, form)| {
            form.styles().map(move |style| (style.name(), (index, style.number)))
        });
        Self {
            forms: styles.collect(),
            weak: numbers(&language.weak),
            ephemerons: numbers(&language.ephemeron),
            has_minor: language.pauses.minor.is_some(),
            has_step: language.pauses.step.is_some(),
            has_pause_inside: language.syntax.after_pause.is_some(),
            settings: language.settings.keys().cloned().collect(),
            lacked_actions: BTreeSet::new(),
            left_out: Vec::new(),
        }
    }

    pub(super) fn lacks(&self, form: &str, action: &str) -> bool {
        self.lacked_actions.iter().any(|(own, name)| own == form && name == action)
    }

    /// Returns what to call the part.
    fn leave_out(&mut self, part: Part) -> String {
        match part {
            Part::Style(name) => {
                self.forms.remove(&name);
                format!("the form `{name}`")
            }
            Part::Weak(number) => {
                self.weak.retain(|&other| other != number);
                format!("spelling {} of `weak`", number + 1)
            }
            Part::Ephemeron(number) => {
                self.ephemerons.retain(|&other| other != number);
                format!("spelling {} of `ephemeron`", number + 1)
            }
            Part::Minor => {
                self.has_minor = false;
                "`pauses.minor`".into()
            }
            Part::Step => {
                self.has_step = false;
                "`pauses.step`".into()
            }
            Part::PauseInside => {
                self.has_pause_inside = false;
                "`syntax.after_pause`".into()
            }
            Part::Setting(name) => {
                self.settings.remove(&name);
                format!("the setting `{name}`")
            }
            Part::Action(form, name) => {
                let what = if name.starts_with('`') {
                    name.clone()
                } else {
                    format!("the action `{name}`")
                };
                let what =
                    if form.is_empty() { what } else { format!("{what} of the form `{form}`") };
                self.lacked_actions.insert((form, name));
                what
            }
        }
    }
}

fn program(text: &str) -> Program {
    match format!("program 2\n{text}").parse::<Case>() {
        Ok(Case(Sort::Program(program))) => program,
        _ => unreachable!("a trial is a valid program"),
    }
}

/// It makes, reads and writes objects of this sort, short and long, in a loop and around pauses.
fn exercise(constructor: &str, most_fields: usize) -> String {
    let long = most_fields.min(40);
    format!(
        "k = chunk 1\ne = {constructor}\na = {constructor} k 2 0\nl = {constructor} 0*{long}\nset l {} k\nset a 2 a\nset a 1 -3\nrepeat 4\nb = {constructor} b 5\nset a 0 b\nc = get a 0\nend\ncollect\nset a 0 0\ncollect-at 1\nset a 1 k\ncollect-at 2\nset b 1 k\ncollect-at 1\nc = {constructor} 0 0",
        long - 1
    )
}

impl Runtime {
    /// Each part, and a program that uses it and little else.
    fn trials(&self) -> Vec<(Part, String)> {
        let Self { language, vocabulary, .. } = self;
        let mut trials = Vec::new();
        for style in language.styles() {
            trials.push((
                Part::Style(style.name()),
                exercise(&format!("chunk:{}", style.name()), style.form.most_fields()),
            ));
        }
        for form in &language.forms {
            let styles = || form.styles().map(|style| format!("chunk:{}", style.name()));
            let mut add = |action: &str, statements: &str| {
                let text = styles().map(|made| format!("k = chunk 1\na = {made} k 2 0\nb = {made} 3 a k\n{statements}\nset a 2 b\ncheck\n")).collect();
                trials.push((Part::Action(form.name.clone(), action.into()), text));
            };
            // An action that copies its object may copy a finalizer too.
            let has_finalizers = language
                .finalizers
                .as_ref()
                .is_some_and(|finalizers| finalizers.finalize.is_some() || form.finalize.is_some());
            let watched = if has_finalizers { "finalize a\n" } else { "" };
            form.actions
                .keys()
                .for_each(|action| add(action, &format!("{watched}act {action} a\ncollect")));
            if form.copy.is_some() {
                add(COPY, "copy a 0 b 1 2\ncopy b 1 b 0 2");
            }
            if has_finalizers {
                add(FINALIZE, "finalize a\nfinalize b\ndrop b\ncollect");
            }
        }
        // The length of a weak chunk chooses its spelling, and the number of an ephemeron does.
        for &number in &vocabulary.weak {
            let len = number + 2 * vocabulary.weak.len();
            let long = len + vocabulary.weak.len() * 16usize.div_ceil(vocabulary.weak.len());
            let text = format!(
                "k = chunk 1\nd = chunk 2\nw = weak k d 0*{}\nl = weak 0*{long}\nset l 1 k\ndrop d\ncollect\ncheck\nset w 0 7\nset w 1 w",
                len - 2
            );
            trials.push((Part::Weak(number), text));
        }
        for &number in &vocabulary.ephemerons {
            let count = vocabulary.ephemerons.len();
            let padding = format!("repeat {}\nv = chunk 2\nend\n", count - 1);
            let text = format!(
                "repeat {}\nk = chunk 1\nend\ne = ephemeron k 5\ncheck\n{padding}d = ephemeron e k\nlink e d k\ncollect\ncheck\nlink d k e\nk = chunk\nlink e k k\ndrop k",
                count + number
            );
            trials
                .push((Part::Ephemeron(number), text.replace("repeat 0\nv = chunk 2\nend\n", "")));
        }
        let around =
            |statements: &str| format!("a = chunk 1\nb = chunk a\n{statements}\nset a 0 b");
        let inside = "\ncollect-at 1\nset b 0 a";
        trials
            .extend(vocabulary.has_minor.then(|| (Part::Minor, around(&format!("minor{inside}")))));
        trials
            .extend(vocabulary.has_step.then(|| (Part::Step, around(&format!("step 3{inside}")))));
        trials.extend(vocabulary.has_pause_inside.then(|| (Part::PauseInside, around(inside))));
        trials.extend(language.actions.keys().map(|name| {
            (
                Part::Action(String::new(), name.clone()),
                around(&format!("act {name} b\nact {name}")),
            )
        }));
        for (name, setting) in &language.settings {
            trials.extend([setting.least, setting.most].map(|value| {
                (Part::Setting(name.clone()), around(&format!("with {name} {value}")))
            }));
        }
        trials
    }

    /// What went wrong, if anything did.
    fn try_together(
        &self,
        programs: &[&Program],
        timeout: Timeout,
    ) -> Result<Option<(Violation, String, String)>> {
        let mut functions = Vec::new();
        for program in programs {
            functions.push(self.function(program, &functions).map_err(anyhow::Error::msg)?);
        }
        Ok(
            match self.run(
                programs[0],
                &functions,
                Conditions { timeout, has_dirty_malloc: false, must_stop: &|| false },
            )? {
                Outcome::Failed { divergence, output, .. } => {
                    Some((divergence.kind, divergence.found, output))
                }
                _ => None,
            },
        )
    }

    /// Halves a batch until each part that fails is alone.
    fn sift<'t>(
        &self,
        trials: &'t [(Part, Program)],
        timeout: Timeout,
    ) -> Result<Vec<(&'t Part, String)>> {
        let programs: Vec<&Program> = trials.iter().map(|(_, program)| program).collect();
        match (self.try_together(&programs, timeout)?, trials) {
            (None, _) => Ok(Vec::new()),
            (Some((_, found, _)), [(part, _)]) => Ok(vec![(part, found)]),
            _ => {
                let (first, second) = trials.split_at(trials.len() / 2);
                Ok([self.sift(first, timeout)?, self.sift(second, timeout)?].concat())
            }
        }
    }

    pub(super) fn try_all(&mut self, timeout: Timeout, jobs: usize) -> Result<Vocabulary> {
        let name = self.language.name.clone();
        let plain = program("a = chunk 1 2\nrepeat 4\nb = chunk b a\nend\nset a 0 b\ncollect");
        let started = Instant::now();
        if let Some((_, found, output)) = self.try_together(&[&plain, &plain], timeout)? {
            bail!(
                "the command cannot run a first, plain script in `{name}`: {found}\n{}",
                output
                    .lines()
                    .take(20)
                    .map(|line| format!("  | {}", excerpt(line, 200)))
                    .collect::<Vec<_>>()
                    .join("\n")
            );
        }
        self.start_time = started.elapsed();
        let mut wrong = self.function(&plain, &[]).map_err(anyhow::Error::msg)?;
        wrong.add_check_that_fails(&self.language);
        let outcome = self.run(
            &plain,
            &[wrong],
            Conditions { timeout, has_dirty_malloc: false, must_stop: &|| false },
        )?;
        ensure!(
            matches!(outcome, Outcome::Failed { divergence, .. } if divergence.kind == Violation::Contents),
            "a check of `{name}` that is wrong on purpose did not fail: `syntax.check` must print its message and end the script"
        );

        let mut vocabulary = self.vocabulary.clone();
        // Each round uses only what has passed those before it.
        for round in 0..3 {
            let trials = self.trials().into_iter().filter(|(part, _)| part.round() == round);
            let (alone, shared): (Vec<_>, Vec<_>) = trials
                .map(|(part, text)| (part, program(&text)))
                .partition(|(part, _)| matches!(part, Part::Setting(_)));
            let batches: Vec<&[(Part, Program)]> =
                shared.chunks(16).chain(alone.chunks(1)).collect();
            for (part, found) in
                in_parallel(jobs, &batches, |batch| self.sift(batch, timeout))?.concat()
            {
                let what = vocabulary.leave_out(part.clone());
                if !vocabulary.left_out.iter().any(|known| known.starts_with(&what)) {
                    vocabulary.left_out.push(format!(
                        "{what}, which failed when it was tried alone: {}",
                        excerpt(&found, 160)
                    ));
                }
            }
            self.vocabulary = vocabulary.clone();
        }
        Ok(vocabulary)
    }

    pub(crate) fn abilities(&self) -> Abilities {
        let Self { language, vocabulary, .. } = self;
        let mut abilities = Abilities::new(language.name.clone())
            .atom_bits(ATOM_BITS)
            .max_len(language.forms[0].most_fields())
            .grows()
            .copies();
        for style in language.styles().filter(|style| vocabulary.forms.contains_key(&style.name()))
        {
            abilities = abilities.form(&style.name(), 0..=style.form.most_fields());
        }
        for (name, setting) in
            language.settings.iter().filter(|(name, _)| vocabulary.settings.contains(*name))
        {
            abilities = abilities.setting(name, setting.least..=setting.most);
        }
        abilities = abilities.setting(CALLS, 1..=MOST_CALLS);
        let of_forms = language
            .forms
            .iter()
            .flat_map(|form| form.actions.keys().map(move |action| (&*form.name, action)));
        let actions = language.actions.keys().map(|action| ("", action)).chain(of_forms);
        let actions: BTreeSet<&String> = actions
            .filter(|(form, action)| !vocabulary.lacks(form, action))
            .map(|(_, action)| action)
            .collect();
        abilities.inside.asks_to_collect = vocabulary.has_pause_inside;
        Abilities {
            actions: actions.into_iter().cloned().collect(),
            minor: vocabulary.has_minor,
            incremental: vocabulary.has_step,
            weak: !vocabulary.weak.is_empty(),
            ephemerons: !vocabulary.ephemerons.is_empty(),
            finalizers: language.finalizers.is_some(),
            interface: Interface::Script,
            ..abilities
        }
    }

    /// One sentence for each thing that no script can test.
    pub(crate) fn untested(&self) -> Vec<String> {
        let language = &self.language;
        let gaps = [
            (
                language.pauses.minor.is_none(),
                "minor collections at chosen moments: give `pauses.minor`",
            ),
            (
                language.pauses.step.is_none(),
                "stores between incremental steps: give `pauses.step`",
            ),
            (
                language.syntax.after_pause.is_none(),
                "pauses inside an expression: give `syntax.after_pause`",
            ),
            (language.weak.is_none(), "weak references: give `weak`"),
            (language.ephemeron.is_none(), "ephemerons: give `ephemeron`"),
            (language.finalizers.is_none(), "finalizers: give `finalizers`"),
            (true, "leaks, finalizers that run code, and memory that fails: those need an adapter"),
        ];
        self.vocabulary
            .left_out
            .iter()
            .cloned()
            .chain(gaps.into_iter().filter(|&(is_gap, _)| is_gap).map(|(_, gap)| gap.into()))
            .collect()
    }
}
