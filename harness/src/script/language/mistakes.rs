//! The mistakes in a language file that show without a runtime. Each error names its key.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow, bail, ensure};

use super::{Bodies, Finalizers, Form, Language, Leaks, Memory, Setting, Stress, Style, Which};
use crate::limits;
use crate::script::source::CALLS;
use crate::script::template::{Spellings, Template};
use crate::subject::Aim;
use crate::text::{as_word, excerpt};

/// What the `set` of a form may have.
const OF_SET: [&str; 6] = ["object", "i", "n", "len", "value", "pause"];

pub(super) fn check(
    key: &str,
    template: Option<&Template>,
    offered: &[&str],
    needed: &[&str],
) -> Result<()> {
    let Some(template) = template else { return Ok(()) };
    template.check(offered).map_err(|cause| anyhow!("`{key}`: {cause}"))?;
    needed
        .iter()
        .find(|name| !template.has(name))
        .map_or(Ok(()), |name| bail!("`{key}` must have `{{{{{name}}}}}`"))
}

pub(super) fn check_word(key: &str, name: &str) -> Result<()> {
    let is_word = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        && as_word(name) == name;
    ensure!(
        is_word,
        "`{key}`: a name is a letter and then letters, digits, - or _, and `{}` is not",
        excerpt(name, 60)
    );
    Ok(())
}

pub(super) fn check_variable(key: &str, name: &str) -> Result<()> {
    ensure!(
        !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_'),
        "`{key}`: a variable's name has letters, digits and _ alone"
    );
    Ok(())
}

fn check_actions(key: &str, actions: &BTreeMap<String, Template>) -> Result<()> {
    actions.iter().try_for_each(|(name, action)| {
        check_word(key, name)?;
        check(&format!("{key}.{name}"), Some(action), &["object", "len", "pause"], &[])
    })
}

/// For a template that must have each placeholder that it may have.
pub(super) fn check_all<'a>(
    key: &str,
    template: impl Into<Option<&'a Template>>,
    needed: &[&str],
) -> Result<()> {
    check(key, template.into(), needed, needed)
}

fn check_on_death(key: &str, spellings: Option<&Spellings>) -> Result<()> {
    let offered = ["object", "serial", "name", "held", "no_self"];
    let mut templates = spellings.iter().flat_map(|spellings| &spellings.0);
    templates.try_for_each(|template| check(key, Some(template), &offered, &offered[..4]))
}

fn check_known<'a>(
    key: &str,
    names: impl IntoIterator<Item = &'a String>,
    is_known: impl Fn(&str) -> bool,
) -> Result<()> {
    let unknown = names.into_iter().find(|name| !is_known(name));
    unknown.map_or(Ok(()), |name| bail!("`{key}`: there is no action `{}`", excerpt(name, 60)))
}

impl Form {
    fn check(&self, key: &str, set: &[&str]) -> Result<()> {
        let each = |name: &str, spellings: &Spellings, offered: &[&str], needed: &[&str]| {
            spellings.0.iter().try_for_each(|template| {
                check(&format!("{key}.{name}"), Some(template), offered, needed)
            })
        };
        each("make", &self.make, &["values", "len", "pause"], &[])?;
        each("get", &self.get, &["object", "i", "n", "len", "pause"], &["object"])?;
        each("set", &self.set, set, &["object", "value"])?;
        self.copy.iter().try_for_each(|copy| {
            each(
                "copy",
                copy,
                &["object", "i", "n", "from", "from_i", "from_n", "count"],
                &["object", "from"],
            )
        })?;
        check(&format!("{key}.blank"), self.blank.as_ref(), &["len"], &[])?;
        check(
            &format!("{key}.finalize"),
            self.finalize.as_ref(),
            &["object", "serial"],
            &["object", "serial"],
        )?;
        check_on_death(&format!("{key}.on_death"), self.on_death.as_ref())?;
        let count = self.styles().count();
        for (name, which) in [("reentrant", &self.reentrant), ("retains", &self.retains)] {
            ensure!(
                !matches!(which, Which::Some(numbers) if numbers.iter().any(|number| !(1..=count).contains(number))),
                "`{key}.{name}`: the spellings of this form have the numbers 1 to {count}"
            );
        }
        check_known(&format!("{key}.reentrant_actions"), &self.reentrant_actions, |name| {
            self.actions.contains_key(name)
        })?;
        check_actions(&format!("{key}.actions"), &self.actions)
    }
}

impl Stress {
    pub(super) fn check(&self, key: &str) -> Result<()> {
        let Self { each, at, end } = self;
        ensure!(each.is_some() || at.is_some(), "`{key}` needs `each` or `at`");
        check_all(&format!("{key}.each"), each, &[])?;
        check(&format!("{key}.at"), at.as_ref(), &["count"], &[])?;
        check_all(&format!("{key}.end"), end, &[])
    }
}

impl Setting {
    fn check(&self, name: &str, language: &Language) -> Result<()> {
        let key = format!("settings.{name}");
        check_word("settings", name)?;
        let is_own =
            name == CALLS || language.format > 1 && Aim::ALL.iter().any(|aim| aim.name() == name);
        ensure!(!is_own, "`{key}`: that setting is gcdiff's own");
        match (self.least, self.most, self.choices.is_empty()) {
            (Some(least), Some(most), true) => {
                ensure!(least <= most, "`{key}`: `least` is above `most`")
            }
            (None, None, false) => {}
            _ => bail!("`{key}` needs either `least` and `most`, or else `choices`"),
        }
        ensure!(
            !self.choices.iter().any(|choice| choice.contains('\0')),
            "`{key}.choices` has a zero byte"
        );
        ensure!(
            self.is_of_process() != self.begin.is_some(),
            "`{key}` needs either `flag` or `variable`, or else `begin`"
        );
        self.variables().try_for_each(|name| check_variable(&format!("{key}.variable"), name))?;
        for (part, template) in [("flag", &self.flag), ("begin", &self.begin), ("end", &self.end)] {
            check(&format!("{key}.{part}"), template.as_ref(), &["value"], &[])?;
        }
        ensure!(
            self.shown_by.is_none() || language.syntax.show.is_some(),
            "`{key}.shown_by` needs `syntax.show`"
        );
        check_all(&format!("{key}.shown_by"), &self.shown_by, &[])
    }
}

impl Language {
    pub(super) fn check(&self) -> Result<()> {
        self.check_top()?;
        self.check_syntax()?;
        self.check_pauses()?;
        self.check_forms()?;
        self.check_finalizers()?;
        self.check_leaks()?;
        self.check_builtins()?;
        check_actions("actions", &self.actions)?;
        self.settings.iter().try_for_each(|(name, setting)| setting.check(name, self))
    }

    fn check_top(&self) -> Result<()> {
        check_word("name", &self.name)?;
        ensure!(
            !self.extension.is_empty()
                && self.extension.chars().all(|c| c.is_ascii_alphanumeric())
                && !["heap", "before"].contains(&&*self.extension),
            "`extension` has letters and digits alone, such as `rb`, and is not `heap`"
        );
        ensure!(
            (1..=limits::SCRIPT_BATCH).contains(&self.batch),
            "`batch` is from 1 to {}",
            limits::SCRIPT_BATCH
        );
        for (name, value) in &self.environment {
            check_variable("environment", name)?;
            ensure!(!value.contains('\0'), "`environment.{name}` has a zero byte");
        }
        ensure!(!self.flags.iter().any(|flag| flag.contains('\0')), "`flags` has a zero byte");
        let is_plain = |file: &String| {
            let stem = file.strip_suffix(&self.extension).and_then(|rest| rest.strip_suffix('.'));
            stem.is_some_and(|stem| check_word("file", stem).is_ok())
        };
        ensure!(
            self.file.iter().all(is_plain),
            "`file` is a name with no folder, such as `Main.{}`",
            self.extension
        );
        ensure!(self.longest != Some(0), "`longest` is a number of bytes, above 0");
        Ok(())
    }

    fn check_syntax(&self) -> Result<()> {
        let syntax = &self.syntax;
        check_all("syntax.variable", syntax.variable.as_ref(), &["name"])?;
        check("syntax.declare", syntax.declare.as_ref(), &["values"], &[])?;
        check_all("syntax.assign", syntax.assign.as_ref(), &["name", "value"])?;
        check_all("syntax.function", Some(&syntax.function), &["name", "body"])?;
        check_all("syntax.call", Some(&syntax.call), &["name"])?;
        check_all("syntax.main", syntax.main.as_ref(), &["body"])?;
        check_all("syntax.loop", Some(&syntax.repeat), &["counter", "times", "body"])?;
        check_all("syntax.unless_zero", syntax.unless_zero.as_ref(), &["value", "body"])?;
        check_all("syntax.check", Some(&syntax.check), &["found", "expected", "message"])?;
        check_all("syntax.print", Some(&syntax.print), &["text"])?;
        check_all("syntax.keep", syntax.keep.as_ref(), &["value"])?;
        check_all("syntax.after_pause", syntax.after_pause.as_ref(), &["pause", "value"])?;
        check_all("syntax.sum", &syntax.sum, &["left", "right"])?;
        check_all("syntax.product", &syntax.product, &["left", "right"])?;
        check_all("syntax.box", &syntax.boxed, &["value"])?;
        check_all("syntax.unbox", &syntax.unbox, &["value"])?;
        check_all("syntax.if_above", &syntax.if_above, &["value", "limit", "body"])?;
        check_all("syntax.show", &syntax.show, &["text", "value"])
    }

    fn check_pauses(&self) -> Result<()> {
        let pauses = &self.pauses;
        check_all("pauses.collect", Some(&pauses.collect), &[])?;
        check_all("pauses.minor", pauses.minor.as_ref(), &[])?;
        check("pauses.step", pauses.step.as_ref(), &["amount"], &[])?;
        check_all("pauses.before", pauses.before.as_ref(), &[])?;
        check_all("pauses.reset", pauses.reset.as_ref(), &[])?;
        check_all("pauses.off", pauses.off.as_ref(), &[])?;
        check_all("pauses.count", &pauses.count, &[])?;
        ensure!(
            pauses.count.is_none() || self.syntax.show.is_some(),
            "`pauses.count` needs `syntax.show`"
        );
        self.stress.iter().try_for_each(|stress| stress.check("stress"))?;
        if let Some(Memory { fail_at, fail_from }) = &self.memory {
            check("memory.fail_at", fail_at.as_ref(), &["body", "count"], &["body"])?;
            check("memory.fail_from", Some(fail_from), &["body", "count"], &["body"])?;
        }
        Ok(())
    }

    fn check_forms(&self) -> Result<()> {
        ensure!(!self.forms.is_empty(), "`forms` has none");
        for form in &self.forms {
            check_word("forms.name", &form.name)?;
            form.check(&format!("forms.{}", form.name), &OF_SET)?;
        }
        let mut names: Vec<String> = self.styles().map(Style::name).collect();
        names.sort();
        if let Some(pair) = names.windows(2).find(|pair| pair[0] == pair[1]) {
            bail!("`forms` has the name `{}` twice", pair[0]);
        }
        ensure!(
            names.len()
                + self.actions.len()
                + self.settings.values().map(|setting| setting.choices.len().max(1)).sum::<usize>()
                <= limits::LANGUAGE_PARTS,
            "it has more than {} spellings of forms, actions and settings",
            limits::LANGUAGE_PARTS
        );
        self.weak.iter().try_for_each(|weak| weak.check("weak", &OF_SET))?;
        self.ephemeron.iter().try_for_each(|ephemeron| {
            ephemeron.check("ephemeron", &["object", "key", "value", "pause"])
        })?;
        let has_links = self.weak.is_some() || self.ephemeron.is_some();
        ensure!(
            !has_links || self.syntax.unless_zero.is_some(),
            "`weak` and `ephemeron` need `syntax.unless_zero`"
        );
        ensure!(
            !has_links && self.finalizers.is_none() || self.syntax.keep.is_some(),
            "`weak`, `ephemeron` and `finalizers` need `syntax.keep`"
        );
        Ok(())
    }

    fn check_finalizers(&self) -> Result<()> {
        if let Some(Finalizers { finalize, has_run, .. }) = &self.finalizers {
            check_all("finalizers.finalize", finalize, &["object", "serial"])?;
            check_all("finalizers.has_run", has_run, &["serial"])?;
        }
        let Some(Bodies { function, on_death, raise, without, .. }) = &self.bodies else {
            ensure!(
                self.forms.iter().all(|form| form.on_death.is_none()),
                "`on_death` in a form needs `[bodies]`"
            );
            return Ok(());
        };
        ensure!(
            self.finalizers.is_some() && self.syntax.unless_zero.is_some(),
            "`bodies` needs `finalizers` and `syntax.unless_zero`"
        );
        check_all("bodies.function", function, &["name", "self", "held", "body"])?;
        check_on_death("bodies.on_death", on_death.as_ref())?;
        check_all("bodies.raise", raise, &[])?;
        check_known("bodies.without", without, |name| self.actions.contains_key(name))
    }

    fn check_leaks(&self) -> Result<()> {
        let Some(leaks) = &self.leaks else { return Ok(()) };
        let Leaks {
            collections, watch, survivors, hold, heap, ephemerons, actions, at_exit, ..
        } = leaks;
        ensure!(
            (1..=limits::LEAK_COLLECTIONS).contains(collections),
            "`leaks.collections` is from 1 to {}",
            limits::LEAK_COLLECTIONS
        );
        ensure!(
            watch.is_some() == survivors.is_some(),
            "`leaks.watch` and `leaks.survivors` need each other"
        );
        ensure!(
            watch.is_none() && heap.is_none() || self.syntax.if_above.is_some(),
            "`leaks.watch` and `leaks.heap` need `syntax.if_above`"
        );
        for (key, bytes) in [("drift", Some(leaks.drift)), ("garbage", leaks.garbage)] {
            ensure!(
                bytes <= Some(limits::LEAK_BYTES),
                "`leaks.{key}` is at most {}",
                limits::LEAK_BYTES
            );
        }
        ensure!(
            at_exit.iter().all(|words| !words.trim().is_empty()),
            "`leaks.at_exit` has an empty text"
        );
        check_all("leaks.watch", watch, &["object", "serial"])?;
        check_all("leaks.survivors", survivors, &["serial"])?;
        check_all("leaks.hold", hold, &["value"])?;
        check_all("leaks.heap", heap, &[])?;
        check_all("leaks.ephemerons", ephemerons, &[])?;
        check_known("leaks.actions", actions, |name| self.actions.contains_key(name))
    }
}
