//! A language file: how one language spells things. docs/scripts.md describes it for users.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;

use super::template::{Spellings, Template};
use crate::files::{self, shown};
use crate::limits;
use crate::text::{self, as_word, excerpt};

const LATEST_FORMAT: i64 = 2;

pub(crate) const BUILT_IN: [(&str, &str); 5] = [
    ("javascript", include_str!("../../languages/javascript.toml")),
    ("lua", include_str!("../../languages/lua.toml")),
    ("php", include_str!("../../languages/php.toml")),
    ("python", include_str!("../../languages/python.toml")),
    ("ruby", include_str!("../../languages/ruby.toml")),
];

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
    pub(super) syntax: Syntax,
    pub(super) pauses: Pauses,
    pub(super) forms: Vec<Form>,
    pub(super) weak: Option<Form>,
    pub(super) ephemeron: Option<Form>,
    pub(super) finalizers: Option<Finalizers>,
    #[serde(default)]
    pub(super) actions: BTreeMap<String, Template>,
    #[serde(default)]
    pub(super) settings: BTreeMap<String, Setting>,
    /// Each goes into a script that has its name.
    #[serde(default)]
    pub(super) helpers: BTreeMap<String, String>,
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
    pub(super) finalize: Option<Template>,
    #[serde(default)]
    pub(super) actions: BTreeMap<String, Template>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Finalizers {
    /// For a form that has no `finalize` of its own.
    pub(super) finalize: Option<Template>,
    pub(super) has_run: Template,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Setting {
    pub(super) least: i64,
    pub(super) most: i64,
    pub(super) flag: Option<Template>,
    pub(super) variable: Option<String>,
    /// More variables that get the same value.
    #[serde(default)]
    variables: Vec<String>,
    pub(super) begin: Option<Template>,
    pub(super) end: Option<Template>,
}

impl Setting {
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
        check_actions(&format!("{key}.actions"), &self.actions)
    }
}

impl Style<'_> {
    /// What a program calls it: `array`, `array-2`, `array-3`.
    pub(super) fn name(self) -> String {
        if self.number == 0 {
            self.form.name.clone()
        } else {
            format!("{}-{}", self.form.name, self.number + 1)
        }
    }
}

fn check(key: &str, template: Option<&Template>, offered: &[&str], needed: &[&str]) -> Result<()> {
    let Some(template) = template else { return Ok(()) };
    template.check(offered).map_err(|cause| anyhow!("`{key}`: {cause}"))?;
    needed
        .iter()
        .find(|name| !template.has(name))
        .map_or(Ok(()), |name| bail!("`{key}` must have `{{{{{name}}}}}`"))
}

fn check_word(key: &str, name: &str) -> Result<()> {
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

fn check_variable(key: &str, name: &str) -> Result<()> {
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

impl Language {
    /// The built-in one with this name, or else the one in this file.
    pub(crate) fn load(name: &Path) -> Result<Self> {
        if let Some((_, source)) = BUILT_IN.iter().find(|(known, _)| Path::new(known) == name) {
            return Self::parse(source)
                .map_err(|error| error.context("a built-in language is wrong"));
        }
        let names = BUILT_IN.map(|(known, _)| known).join(", ");
        ensure!(
            name.exists() || name.extension().is_some(),
            "no language is named `{}`; give one of {names}, or a file",
            shown(name)
        );
        let bytes = files::read(name, |file| file.take(limits::LANGUAGE_BYTES + 1))?;
        ensure!(
            bytes.len() as u64 <= limits::LANGUAGE_BYTES,
            "{} is over {} KiB, the most for a language file",
            shown(name),
            limits::LANGUAGE_BYTES >> 10
        );
        let source = text::decode(&bytes);
        Self::parse(&text::lines(&source).collect::<Vec<_>>().join("\n"))
            .with_context(|| shown(name))
    }

    fn parse(source: &str) -> Result<Self> {
        let located = |error: toml::de::Error| {
            let line = error.span().map_or(1, |span| {
                1 + source.bytes().take(span.start).filter(|&byte| byte == b'\n').count()
            });
            anyhow!("line {line}: {}", excerpt(error.message().trim(), 400))
        };
        // A later format may have keys that this one would complain of first.
        match source.parse::<toml::Table>().map_err(located)?.get("format") {
            Some(toml::Value::Integer(1..=LATEST_FORMAT)) => {}
            Some(toml::Value::Integer(format)) => {
                bail!("its `format` is {format}, and this gcdiff reads only 1 to {LATEST_FORMAT}")
            }
            _ => bail!("a language file starts with `format = {LATEST_FORMAT}`"),
        }
        let mut language: Self = toml::from_str(source).map_err(located)?;
        // No form of the file can have such a name.
        language.weak.iter_mut().for_each(|form| form.name = "[weak]".into());
        language.ephemeron.iter_mut().for_each(|form| form.name = "[ephemeron]".into());
        language.check().map(|()| language)
    }

    fn check(&self) -> Result<()> {
        let Self { syntax, pauses, .. } = self;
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
        let all = |key, template, needed: &[&str]| check(key, template, needed, needed);
        all("syntax.variable", syntax.variable.as_ref(), &["name"])?;
        check("syntax.declare", syntax.declare.as_ref(), &["values"], &[])?;
        all("syntax.assign", syntax.assign.as_ref(), &["name", "value"])?;
        all("syntax.function", Some(&syntax.function), &["name", "body"])?;
        all("syntax.call", Some(&syntax.call), &["name"])?;
        all("syntax.main", syntax.main.as_ref(), &["body"])?;
        all("syntax.loop", Some(&syntax.repeat), &["counter", "times", "body"])?;
        all("syntax.unless_zero", syntax.unless_zero.as_ref(), &["value", "body"])?;
        all("syntax.check", Some(&syntax.check), &["found", "expected", "message"])?;
        all("syntax.print", Some(&syntax.print), &["text"])?;
        all("syntax.keep", syntax.keep.as_ref(), &["value"])?;
        all("syntax.after_pause", syntax.after_pause.as_ref(), &["pause", "value"])?;
        all("pauses.collect", Some(&pauses.collect), &[])?;
        all("pauses.minor", pauses.minor.as_ref(), &[])?;
        check("pauses.step", pauses.step.as_ref(), &["amount"], &[])?;
        all("pauses.before", pauses.before.as_ref(), &[])?;
        all("pauses.reset", pauses.reset.as_ref(), &[])?;
        all("pauses.off", pauses.off.as_ref(), &[])?;
        let of_format_2 = [
            ("environment", !self.environment.is_empty()),
            ("pauses.off", pauses.off.is_some()),
            ("variables", self.settings.values().any(|setting| !setting.variables.is_empty())),
        ];
        if let Some((key, _)) =
            of_format_2.iter().find(|(_, is_there)| *is_there && self.format < 2)
        {
            bail!("`{key}` needs `format = 2`");
        }
        for (name, value) in &self.environment {
            check_variable("environment", name)?;
            ensure!(!value.contains('\0'), "`environment.{name}` has a zero byte");
        }
        let set = ["object", "i", "n", "len", "value", "pause"];
        ensure!(!self.forms.is_empty(), "`forms` has none");
        for form in &self.forms {
            check_word("forms.name", &form.name)?;
            form.check(&format!("forms.{}", form.name), &set)?;
        }
        let mut names: Vec<String> = self.styles().map(Style::name).collect();
        names.sort();
        if let Some(pair) = names.windows(2).find(|pair| pair[0] == pair[1]) {
            bail!("`forms` has the name `{}` twice", pair[0]);
        }
        ensure!(
            names.len() + self.actions.len() + self.settings.len() <= limits::LANGUAGE_PARTS,
            "it has more than {} spellings of forms, actions and settings",
            limits::LANGUAGE_PARTS
        );
        self.weak.iter().try_for_each(|weak| weak.check("weak", &set))?;
        self.ephemeron.iter().try_for_each(|ephemeron| {
            ephemeron.check("ephemeron", &["object", "key", "value", "pause"])
        })?;
        let has_links = self.weak.is_some() || self.ephemeron.is_some();
        ensure!(
            !has_links || syntax.unless_zero.is_some(),
            "`weak` and `ephemeron` need `syntax.unless_zero`"
        );
        ensure!(
            !has_links && self.finalizers.is_none() || syntax.keep.is_some(),
            "`weak`, `ephemeron` and `finalizers` need `syntax.keep`"
        );
        if let Some(Finalizers { finalize, has_run }) = &self.finalizers {
            all("finalizers.finalize", finalize.as_ref(), &["object", "serial"])?;
            all("finalizers.has_run", Some(has_run), &["serial"])?;
        }
        check_actions("actions", &self.actions)?;
        for (name, setting) in &self.settings {
            let key = format!("settings.{name}");
            check_word("settings", name)?;
            ensure!(name != super::source::CALLS, "`{key}`: that setting is gcdiff's own");
            ensure!(setting.least <= setting.most, "`{key}`: `least` is above `most`");
            ensure!(
                setting.is_of_process() != setting.begin.is_some(),
                "`{key}` needs either `flag` or `variable`, or else `begin`"
            );
            setting
                .variables()
                .try_for_each(|name| check_variable(&format!("{key}.variable"), name))?;
            for (part, template) in
                [("flag", &setting.flag), ("begin", &setting.begin), ("end", &setting.end)]
            {
                check(&format!("{key}.{part}"), template.as_ref(), &["value"], &[])?;
            }
        }
        Ok(())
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

impl Syntax {
    pub(super) fn variable(&self, name: &str) -> String {
        self.variable.as_ref().map_or(name.into(), |variable| variable.fill(&[("name", name)]))
    }

    pub(super) fn assign(&self, name: &str, value: &str) -> String {
        let given = [("name", name), ("value", value)];
        self.assign
            .as_ref()
            .map_or_else(|| format!("{name} = {value}"), |assign| assign.fill(&given))
            + &self.terminator
    }

    pub(super) fn statement(&self, template: &Template, given: &[(&str, &str)]) -> String {
        template.fill(given) + &self.terminator
    }
}

impl crate::loops::Syntax for Syntax {
    fn counters(&self) -> [String; 3] {
        ["turn", "round", "lap"].map(|name| self.variable(name))
    }

    fn lines(&self, statements: Vec<(String, &str)>) -> String {
        statements.into_iter().map(|(code, _)| code).collect::<Vec<_>>().join("\n")
    }

    fn repeat(&self, counter: &str, turns: usize, body: &str) -> String {
        self.repeat.fill(&[("counter", counter), ("times", &turns.to_string()), ("body", body)])
    }
}
