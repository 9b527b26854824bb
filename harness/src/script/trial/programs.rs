//! The program that tries each part of a language file. Together they have all that a script can contain.

use crate::case::program::Program;
use crate::case::{Case, Form as Sort};
use crate::script::language::{Form, Language, Style};
use crate::script::vocabulary::{Part, Vocabulary};
use crate::script::writer::SHORT;
use crate::subject::Aim;

/// A form that cannot have this many fields is of no use.
pub(super) const FEWEST_FIELDS: usize = 3;

/// It reads, stores, allocates and revives.
const BODY: &str = "d = get self 0\nset k 0 self\ne = chunk self d";

/// The trials come in this order, and each uses only parts that have passed an earlier round.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Round {
    Pauses,
    Forms,
    Finalizers,
    Rest,
    /// What builds on the actions and the finalizers.
    Last,
}

#[derive(Clone)]
pub(super) struct Trial<'a> {
    pub(super) part: Part,
    pub(super) program: Program,
    /// For a form that can be tried at any length.
    pub(super) sized: Option<Style<'a>>,
}

pub(in crate::script) fn program(text: &str) -> Program {
    match format!("program 2\n{text}").parse::<Case>() {
        Ok(Case(Sort::Program(program))) => program,
        _ => unreachable!("a trial is a valid program"),
    }
}

/// It has each key of `[syntax]` that every script needs, with loops inside loops.
pub(super) fn plain() -> Program {
    program(
        "with calls 2\na = chunk 1 -2\nrepeat 4\nrepeat 4\nb = chunk b a\nend\nc = chunk\nend\nset a 0 b\ncollect",
    )
}

/// Like statements with rising numbers become a loop, in which a slot's number is an expression.
fn stepping(count: usize, statement: impl Fn(usize) -> String) -> String {
    (0..count).map(|step| statement(step) + "\n").collect()
}

impl Language {
    /// It makes, reads and writes objects of this style, of up to `len` fields, in a loop and around pauses.
    pub(super) fn exercise(&self, vocabulary: &Vocabulary, style: Style, len: usize) -> Program {
        let is =
            |form: &Option<_>| form.as_ref().is_some_and(|form| std::ptr::eq(form, style.form));
        let place =
            |form| vocabulary.styles_of(form).iter().position(|known| known.number == style.number);
        if is(&self.ephemeron) {
            // The number of an ephemeron chooses its spelling.
            let count = vocabulary.styles_of(&self.ephemeron).len();
            let pad = |objects| "k = chunk 1\n".repeat(objects);
            let (first, between) = (
                pad(count + place(&self.ephemeron).unwrap_or(0)),
                "v = chunk 2\n".repeat(count - 1),
            );
            return program(&format!(
                "{first}e = ephemeron k 5\ncheck\n{between}d = ephemeron e k\ncollect-at 1\nlink e d k\ncollect\ncheck\n\
                 collect-at 2\nlink d k e\nk = chunk\nlink e k k\ndrop k"
            ));
        }
        if is(&self.weak) {
            // The length of a weak chunk chooses its spelling.
            let count = vocabulary.styles_of(&self.weak).len();
            let short = 2 * count + place(&self.weak).unwrap_or(0);
            let long = short + len.saturating_sub(short) / count * count;
            let stores = stepping(long.min(6), |step| format!("set l {step} {}", step + 1));
            return program(&format!(
                "k = chunk 1\nd = chunk 2\nw = weak k d 0*{}\nl = weak 0*{long}\n{stores}set l {} k\ndrop d\ncollect\ncheck\n\
                 collect-at 1\nc = get w 0\ncollect-at 2\nset w 0 k\nset w 0 7\nset w 1 w",
                short - 2,
                long - 1
            ));
        }
        let (made, listed) = (format!("chunk:{}", style.name()), len.min(SHORT));
        let stores = stepping(listed.min(6), |step| format!("set m {step} {}", step + 1));
        program(&format!(
            "k = chunk 1\ne = {made}\na = {made} k 2 0\nm = {made} 0*{listed}\n{stores}l = {made} 0*{len}\nset l {} k\n\
             set a 2 a\nset a 1 -3\nrepeat 4\nb = {made} b 5\nset a 0 b\nc = get a 0\nend\nchurn 3 {listed}\ncollect\n\
             collect-at 1\nc = get a 0\nset a 0 0\ncollect-at 1\nset a 1 k\ncollect-at 2\nset b 1 k\ncollect-at 1\nc = {made} 0 0",
            len - 1
        ))
    }

    fn last_trials(&self, vocabulary: &Vocabulary) -> Vec<(Part, String)> {
        let mut trials = Vec::new();
        let has_bodies = |style: &Style| {
            vocabulary.has_style(*style) && vocabulary.on_death(self, style.form).is_some()
        };
        let surest = self
            .styles()
            .filter(has_bodies)
            .min_by_key(|style| !vocabulary.has(&Part::BodyRuns(style.name())));
        if let (Some(bodies), Some(style)) = (&self.bodies, surest) {
            let dying = |body: &str| {
                format!(
                    "k = chunk 1\na = chunk:{} 2\non-death a\n{body}\nend\ndrop a\ncollect",
                    style.name()
                )
            };
            trials.extend(bodies.raise.as_ref().map(|_| (Part::Raise, dying("raise"))));
            for name in self.actions.keys() {
                if vocabulary.has(&Part::Action(name.clone()))
                    && vocabulary.has_in_bodies(self, name)
                {
                    trials.push((Part::InBody(name.clone()), dying(&format!("act {name} k"))));
                }
            }
        }
        for &aim in Aim::ALL.iter().filter(|&&aim| vocabulary.offers(self, aim)) {
            let statements =
                "k = chunk 1\ncollect-at 2\na = chunk k\nb = chunk a\nset a 0 b\ndrop a b";
            trials.push((Part::Aim(aim), format!("with {} 1\n{statements}", aim.name())));
        }
        let refused = "fail-at 1\na = chunk 1\nfail-from 2\nb = chunk a\nset a 0 b\nrecover";
        trials.extend(self.memory.as_ref().map(|_| (Part::Memory, refused.into())));
        trials
    }

    pub(super) fn trials(&self, vocabulary: &Vocabulary, round: Round) -> Vec<Trial<'_>> {
        let mut trials = Vec::new();
        let mut add =
            |part, text: &str| trials.push(Trial { part, program: program(text), sized: None });
        let around =
            |statements: &str| format!("a = chunk 1\nb = chunk a\n{statements}\nset a 0 b");
        let inside = "\ncollect-at 1\nset b 0 a";
        let has = |part, code| vocabulary.code(&part, code).map(|_| part);
        let has_finalizers = |form: &Form| self.finalize_of(form).is_some();
        let on_each_style = |form: &Form, statements: &str| -> String {
            let of_style = |style: Style| {
                let made = format!("chunk:{}", style.name());
                let statements = statements.replace("MADE", &made);
                format!(
                    "k = chunk 1\na = {made} k 2 0\nb = {made} 3 a k\n{statements}\nset a 2 b\ncheck\n"
                )
            };
            form.styles().filter(|&style| vocabulary.has_style(style)).map(of_style).collect()
        };
        let forms =
            self.forms.iter().filter(|form| form.styles().any(|style| vocabulary.has_style(style)));
        match round {
            Round::Pauses => {
                let pauses = &self.pauses;
                let lone = [
                    has(Part::Reset, &pauses.reset),
                    has(Part::Before, &pauses.before),
                    has(Part::Off, &pauses.off),
                ];
                lone.into_iter().flatten().for_each(|part| add(part, &around("")));
                has(Part::AfterPause, &self.syntax.after_pause)
                    .into_iter()
                    .for_each(|part| add(part, &around(inside)));
            }
            Round::Forms => {
                let links = self.weak.iter().chain(&self.ephemeron).flat_map(|form| form.styles());
                let trial = |style| Trial {
                    part: Part::Style(Style::name(style)),
                    program: self.exercise(vocabulary, style, style.form.most_fields()),
                    sized: Some(style),
                };
                return self.styles().chain(links).map(trial).collect();
            }
            Round::Finalizers => {
                for form in forms.clone().filter(|form| has_finalizers(form)) {
                    // In the loop, a serial number is an expression.
                    let statements = "finalize a\nfinalize b\ndrop b\nrepeat 6\nb = MADE b\nfinalize b\nend\ncollect";
                    add(Part::Finalize(form.name.clone()), &on_each_style(form, statements));
                }
                for (form, spellings) in
                    forms.filter_map(|form| Some((form, self.on_death_of(form)?)))
                {
                    // The length of an object chooses the spelling.
                    let lengths = 1..=spellings.0.len().min(FEWEST_FIELDS);
                    let deaths: String = lengths
                        .map(|len| format!("c = MADE k*{len}\non-death c\n{BODY}\nend\n"))
                        .collect();
                    add(
                        Part::OnDeath(form.name.clone()),
                        &on_each_style(form, &format!("{deaths}drop c\ncollect")),
                    );
                }
            }
            Round::Rest => {
                for form in forms {
                    // An action that copies its object may copy a finalizer too.
                    let watched = if has_finalizers(form) { "finalize a\n" } else { "" };
                    for action in form.actions.keys() {
                        let part =
                            Part::FormAction { form: form.name.clone(), action: action.clone() };
                        add(
                            part,
                            &on_each_style(form, &format!("{watched}act {action} a\ncollect")),
                        );
                    }
                    if form.copy.is_some() {
                        let copies =
                            stepping(3, |step| format!("copy a {step} b 0 1\ncopy b {step} a 0 1"));
                        add(
                            Part::Copy(form.name.clone()),
                            &on_each_style(
                                form,
                                &format!("copy a 0 b 1 2\ncopy b 1 b 0 2\n{copies}"),
                            ),
                        );
                    }
                }
                let links = [(&self.weak, "weak k 0"), (&self.ephemeron, "ephemeron k 2")];
                for (form, made) in
                    links.into_iter().filter(|(form, _)| !vocabulary.styles_of(form).is_empty())
                {
                    for (form, action) in form
                        .iter()
                        .flat_map(|form| form.actions.keys().map(move |action| (form, action)))
                    {
                        let part =
                            Part::FormAction { form: form.name.clone(), action: action.clone() };
                        add(part, &format!("k = chunk 1\na = {made}\nact {action} a\ncollect"));
                    }
                }
                has(Part::Minor, &self.pauses.minor)
                    .into_iter()
                    .for_each(|part| add(part, &around(&format!("minor{inside}"))));
                let steps = stepping(6, |step| format!("step {step}"));
                has(Part::Step, &self.pauses.step)
                    .into_iter()
                    .for_each(|part| add(part, &around(&format!("{steps}{inside}"))));
                for name in self.actions.keys() {
                    add(Part::Action(name.clone()), &around(&format!("act {name} b\nact {name}")));
                }
                for (name, setting) in &self.settings {
                    let range = setting.range();
                    let mut values = match setting.choices.is_empty() {
                        true => vec![*range.start(), *range.end()],
                        false => range.collect(),
                    };
                    values.dedup();
                    for value in values {
                        add(
                            Part::of_setting(name, setting, value),
                            &around(&format!("with {name} {value}")),
                        );
                    }
                }
            }
            Round::Last => {
                self.last_trials(vocabulary).into_iter().for_each(|(part, text)| add(part, &text))
            }
        }
        trials
    }
}
