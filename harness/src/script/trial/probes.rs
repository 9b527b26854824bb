//! Looking for parts that pass their trials only because they do nothing.

use anyhow::Result;

use super::programs::Round;
use super::{Lesson, Trials, programs};
use crate::case::program::Program;
use crate::check::Violation;
use crate::limits;
use crate::parallel::in_parallel;
use crate::script::language::{Setting, Style};
use crate::script::runtime::{Conditions, ScriptEnd};
use crate::script::source::{Function, check_that_fails};
use crate::script::template::Template;
use crate::script::vocabulary::Part;
use crate::script::writer::Pausing;
use crate::subject::Aim;

/// So many objects of each style die, as a conservative collector may keep a few.
const DEATHS: usize = 4;
const SETTLING: &str = "a = chunk\ncollect\ncollect\ncollect\ncollect";
const UNKNOWN_FLAG: &str = "--no-such-flag-of-gcdiff";
/// What comes before a number that a probe prints.
const SHOWN: &str = "shown_";
/// Enough work for a setting to change how often a runtime collects.
const WORKLOAD: &str = "repeat 60\nchurn 1000 8\nchurn 20 40\nl = chunk l\nend";
/// One part in so many of a number may differ by chance.
const CHANCE: u64 = 16;
/// So many windows of four statements must bring collections under `[stress]`.
const WINDOWS: u64 = 16;
/// The heap must grow by at least a word for each of these.
const HELD_OBJECTS: u64 = 10_000;

#[derive(Clone, Copy)]
enum Probe<'a> {
    Finalizers,
    Bodies,
    CheckInBody,
    Flags,
    Setting(&'a str, &'a Setting),
    Stress(Aim),
    Survivors,
    Heap,
    Ephemerons,
}

/// The numbers that `syntax.show` has printed. A fraction is cut off.
fn numbers_in(output: &str) -> Vec<u64> {
    let number = |rest: &str| {
        let digits = rest
            .lines()
            .next()?
            .split(|c: char| !c.is_ascii_digit())
            .find(|digits| !digits.is_empty());
        digits?.parse().ok()
    };
    output.split(SHOWN).skip(1).filter_map(number).collect()
}

fn idle(parts: impl IntoIterator<Item = Part>, gap: impl Into<String>) -> Option<Lesson> {
    Some(Lesson::Idle(parts.into_iter().collect(), gap.into()))
}

impl Trials<'_> {
    pub(super) fn probe_after(&self, round: Round, jobs: usize) -> Result<Vec<Lesson>> {
        use Probe::*;
        let settings =
            self.runtime.language.settings.iter().map(|(name, setting)| Setting(name, setting));
        let probes = match (round, self.pausing) {
            (Round::Finalizers, Pausing::Anywhere) => vec![Finalizers, Bodies],
            (Round::Last, Pausing::Anywhere) => {
                let stresses = [Aim::EachAllocation, Aim::NthAllocation].map(Stress);
                [Flags, CheckInBody, Survivors, Heap, Ephemerons]
                    .into_iter()
                    .chain(stresses)
                    .chain(settings)
                    .collect()
            }
            (Round::Last, _) => vec![Flags],
            _ => Vec::new(),
        };
        let lessons = in_parallel(jobs, &probes, |&probe| match probe {
            Finalizers => self.probe_finalizers(),
            Bodies => self.probe_bodies(),
            CheckInBody => self.probe_check_in_body(),
            Flags => self.probe_flags(),
            Setting(name, setting) => self.probe_setting(name, setting),
            Stress(aim) => self.probe_stress(aim),
            Survivors => self.probe_survivors(),
            Heap => self.probe_heap(),
            Ephemerons => self.probe_ephemerons(),
        })?;
        Ok(lessons.into_iter().flatten().collect())
    }

    /// Runs a program whose function `edit` has changed.
    fn end_of(&self, program: &Program, edit: impl FnOnce(&mut Function)) -> Result<ScriptEnd> {
        let Ok(mut function) = self.runtime.function(program, &[], self.pausing) else {
            return Ok(ScriptEnd::Stopped);
        };
        edit(&mut function);
        self.runtime.run(program, &[function], Conditions::plain(self.timeout))
    }

    /// What a program prints with these lines at its end, if it passes.
    fn output_of(&self, text: &str, lines: &[String]) -> Result<Option<String>> {
        let end =
            self.end_of(&programs::program(text), |function| function.add_line(&lines.join("\n")))?;
        Ok(if let ScriptEnd::Passed(output) = end { Some(output) } else { None })
    }

    fn show(&self, number: &Template) -> Option<String> {
        let syntax = &self.runtime.language.syntax;
        Some(
            syntax
                .statement(syntax.show.as_ref()?, &[("text", SHOWN), ("value", &number.fill(&[]))]),
        )
    }

    /// What `number` is once the program has run.
    fn number_after(&self, text: &str, number: &Template) -> Result<Option<u64>> {
        let output = self.output_of(text, &Vec::from_iter(self.show(number)))?;
        Ok(output.and_then(|output| numbers_in(&output).pop()))
    }

    fn styles_with(&self, has: impl Fn(Style) -> bool) -> Vec<String> {
        let styles = self
            .runtime
            .language
            .styles()
            .filter(|&style| self.runtime.vocabulary.has_style(style) && has(style));
        styles.map(Style::name).collect()
    }

    fn styles_with_bodies(&self) -> Vec<String> {
        let (language, vocabulary) = (&self.runtime.language, &self.runtime.vocabulary);
        self.styles_with(|style| vocabulary.on_death(language, style.form).is_some())
    }

    /// LuaJIT takes a `__gc` for a table, and never calls it.
    fn probe_finalizers(&self) -> Result<Option<Lesson>> {
        let (language, vocabulary) = (&self.runtime.language, &self.runtime.vocabulary);
        let styles = self.styles_with(|style| {
            language.finalize_of(style.form).is_some()
                && vocabulary.has(&Part::Finalize(style.form.name.clone()))
        });
        self.probe_deaths(&styles, "finalize a", "finalizers", Part::FinalizerRuns)
    }

    fn probe_bodies(&self) -> Result<Option<Lesson>> {
        self.probe_deaths(
            &self.styles_with_bodies(),
            "on-death a\nend",
            "finalizers that run code",
            Part::BodyRuns,
        )
    }

    /// Objects of each style get a finalizer by `statement`, and die. Says for which styles none has then run.
    fn probe_deaths(
        &self,
        styles: &[String],
        statement: &str,
        what: &str,
        part: fn(String) -> Part,
    ) -> Result<Option<Lesson>> {
        let language = &self.runtime.language;
        let syntax = &language.syntax;
        if styles.is_empty() || syntax.unless_zero.is_none() {
            return Ok(None);
        }
        let deaths =
            |style: &String| format!("repeat {DEATHS}\na = chunk:{style} 1\n{statement}\nend\n");
        let program =
            programs::program(&(styles.iter().map(deaths).collect::<String>() + SETTLING));
        let end = self.end_of(&program, |function| {
            for (place, serial) in function.finalized.clone().into_iter().enumerate() {
                let tell = syntax
                    .statement(&syntax.print, &[("text", &format!("ran_{}_", place / DEATHS))]);
                function.add_line(
                    &syntax.when_not_zero(&syntax.boxed(language.has_run(serial)), &tell),
                );
            }
        })?;
        let ScriptEnd::Passed(output) = end else {
            let gap =
                format!("perhaps {what}, as the script that asks whether they run has failed");
            return Ok(idle(styles.iter().cloned().map(part), gap));
        };
        let silent = styles
            .iter()
            .enumerate()
            .filter(|(place, _)| !output.contains(&format!("ran_{place}_")));
        let silent: Vec<Part> = silent.map(|(_, style)| part(style.clone())).collect();
        let names = match silent.len() {
            0 => return Ok(None),
            count if count == styles.len() && count > 1 => "all of them".into(),
            _ => silent.iter().map(Part::to_string).collect::<Vec<_>>().join(", "),
        };
        Ok(idle(
            silent,
            format!("{what} on these forms, as none ran when its object died: {names}"),
        ))
    }

    /// Most runtimes drop the error of a finalizer, so the file has to print it.
    fn probe_check_in_body(&self) -> Result<Option<Lesson>> {
        let runs = |style: &String| self.runtime.vocabulary.has(&Part::BodyRuns(style.clone()));
        let Some(style) = self.styles_with_bodies().into_iter().find(runs) else { return Ok(None) };
        let language = &self.runtime.language;
        let syntax = &language.syntax;
        let program = programs::program(&format!(
            "repeat {DEATHS}\na = chunk:{style} 1\non-death a\nend\nend\n{SETTLING}"
        ));
        let body =
            [syntax.statement(&syntax.print, &[("text", SHOWN)]), check_that_fails(language)]
                .join("\n");
        Ok(match self.end_of(&program, |function| function.replace_bodies(&body))? {
            ScriptEnd::Passed(output) if output.contains(SHOWN) => idle(
                [],
                "what a finalizer reads, as a check that fails there prints nothing: `on_death` must print its error",
            ),
            _ => None,
        })
    }

    /// Bun takes the flags of V8, as it takes any flag.
    fn probe_flags(&self) -> Result<Option<Lesson>> {
        let (language, vocabulary) = (&self.runtime.language, &self.runtime.vocabulary);
        let flagged = language.settings.iter().filter(|&(name, setting)| {
            setting.flag.is_some() && vocabulary.has(&Part::Setting(name.clone()))
        });
        let flagged: Vec<String> = flagged.map(|(name, _)| format!("`{name}`")).collect();
        if flagged.is_empty() {
            return Ok(None);
        }
        let plain = programs::plain();
        let function =
            self.runtime.function(&plain, &[], Pausing::Never).map_err(anyhow::Error::msg)?;
        let conditions =
            Conditions { extra_flag: Some(UNKNOWN_FLAG), ..Conditions::plain(self.timeout) };
        let is_taken = self.runtime.run(&plain, &[function], conditions)?.failure().is_none();
        let gap = format!(
            "perhaps these settings, as the command takes flags that it does not know: {}",
            flagged.join(", ")
        );
        Ok(idle([], gap).filter(|_| is_taken))
    }

    /// The setting stays on, as another workload might show its effect.
    fn probe_setting(&self, name: &str, setting: &Setting) -> Result<Option<Lesson>> {
        let is_known =
            |value: &i64| self.runtime.vocabulary.has(&Part::of_setting(name, setting, *value));
        let values: Vec<i64> = [*setting.range().start(), *setting.range().end()]
            .into_iter()
            .filter(is_known)
            .collect();
        let Some(shown_by) = setting.shown_by.as_ref().filter(|_| !values.is_empty()) else {
            return Ok(None);
        };
        let Some(usual) = self.number_after(WORKLOAD, shown_by)? else {
            return Ok(idle(
                [],
                format!("perhaps the setting `{name}`, as its `shown_by` has failed"),
            ));
        };
        for value in values {
            let number =
                self.number_after(&format!("with {name} {value}\n{WORKLOAD}"), shown_by)?;
            if number.is_none_or(|number| number.abs_diff(usual) > usual / CHANCE) {
                return Ok(None);
            }
        }
        Ok(idle([], format!("the setting `{name}`, as its `shown_by` is the same without it")))
    }

    fn probe_stress(&self, aim: Aim) -> Result<Option<Lesson>> {
        let (language, part) = (&self.runtime.language, Part::Aim(aim));
        let Some(count) = language
            .pauses
            .count
            .as_ref()
            .filter(|_| self.runtime.vocabulary.offers(language, aim))
        else {
            return Ok(None);
        };
        let windows =
            |order: &str| format!("repeat {WINDOWS}\n{order}{}end", "a = chunk a\n".repeat(4));
        let (order, fewest) = match aim {
            Aim::EachAllocation => ("collect-at 4\n", 2 * WINDOWS),
            _ => ("collect-at 2\n", WINDOWS / 4),
        };
        let stressed = format!("with {} 1\n{}", aim.name(), windows(order));
        Ok(match (self.number_after(&windows(""), count)?, self.number_after(&stressed, count)?) {
            (Some(usual), Some(stressed)) if stressed >= usual + fewest => None,
            (Some(_), Some(_)) => idle(
                [part.clone()],
                format!("{part}, as `pauses.count` shows no more collections with it"),
            ),
            _ => idle([], format!("perhaps {part}, as `pauses.count` has failed")),
        })
    }

    /// An object that is held on purpose must count as a leak.
    fn probe_survivors(&self) -> Result<Option<Lesson>> {
        let Some(hold) = self.hold_of_first_name(Aim::GarbageDies) else { return Ok(None) };
        let program = programs::program(&format!("with {} 1\na = chunk 1", Aim::AllDies.name()));
        let failure = self.end_of(&program, |function| function.add_line(&hold))?.failure();
        let gap =
            "whether garbage dies, as `leaks.survivors` misses an object that `leaks.hold` keeps";
        Ok(idle([Part::Aim(Aim::AllDies)], gap)
            .filter(|_| failure.is_none_or(|failed| failed.divergence.kind != Violation::Leak)))
    }

    /// And many such objects must make the heap grow.
    fn probe_heap(&self) -> Result<Option<Lesson>> {
        let language = &self.runtime.language;
        let show = language.leaks.as_ref().and_then(|leaks| self.show(leaks.heap.as_ref()?));
        let (Some(hold), Some(show)) = (self.hold_of_first_name(Aim::LevelsOff), show) else {
            return Ok(None);
        };
        let syntax = &language.syntax;
        let made = language.first_style().form.make.nth(0);
        let made = made.fill_over(
            &[syntax.boxed(limits::FIRST_SERIAL)],
            &[("len", "1"), ("pause", &syntax.nothing)],
        );
        let turn = [syntax.assign(&syntax.variable("v0"), &made), hold].join("\n");
        let collect = syntax.statement(&language.pauses.collect, &[]);
        let lines = [
            collect.clone(),
            show.clone(),
            syntax.times("junk", &HELD_OBJECTS.to_string(), &turn),
            collect,
            show,
        ];
        let sizes = self.output_of("a = chunk", &lines)?.map(|output| numbers_in(&output));
        let has_grown = matches!(sizes.as_deref(), Some(&[before, after]) if after >= before + 8 * HELD_OBJECTS);
        let gap = "whether the heap levels off, as `leaks.heap` does not grow with what `leaks.hold` keeps";
        Ok(idle([Part::Aim(Aim::LevelsOff)], gap).filter(|_| !has_grown))
    }

    /// The statement that holds what a program's first name does, if the runtime has that and this aim.
    fn hold_of_first_name(&self, aim: Aim) -> Option<String> {
        let language = &self.runtime.language;
        let hold = language
            .leaks
            .as_ref()?
            .hold
            .as_ref()
            .filter(|_| self.runtime.vocabulary.offers(language, aim))?;
        Some(language.syntax.statement(hold, &[("value", &language.syntax.variable("v0"))]))
    }

    /// In Lua 5.1, a weak key stays for as long as its own value refers to it.
    fn probe_ephemerons(&self) -> Result<Option<Lesson>> {
        let language = &self.runtime.language;
        let promise = language.leaks.as_ref().and_then(|leaks| leaks.ephemerons.as_ref());
        let Some(promise) = promise.filter(|_| language.ephemeron.is_some()) else {
            return Ok(None);
        };
        let syntax = &language.syntax;
        let tell = syntax.statement(&syntax.print, &[("text", SHOWN)]);
        let output = self.output_of(
            "a = chunk",
            &[syntax.when_not_zero(&syntax.boxed(promise.fill(&[])), &tell)],
        )?;
        let gap = "whether an ephemeron lets go of its key, as `leaks.ephemerons` does not promise that here";
        Ok(idle([Part::EphemeronsLetGo], gap)
            .filter(|_| output.is_none_or(|output| !output.contains(SHOWN))))
    }
}
