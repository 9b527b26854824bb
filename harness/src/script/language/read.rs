//! Finding a language file, and reading it.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::Language;
use crate::files::{self, shown};
use crate::limits;
use crate::text::{self, excerpt};

const LATEST_FORMAT: i64 = 2;

pub(crate) const BUILT_IN: [(&str, &str); 8] = [
    ("go", include_str!("../../../languages/go.toml")),
    ("java", include_str!("../../../languages/java.toml")),
    ("javascript", include_str!("../../../languages/javascript.toml")),
    ("lua", include_str!("../../../languages/lua.toml")),
    ("php", include_str!("../../../languages/php.toml")),
    ("python", include_str!("../../../languages/python.toml")),
    ("ruby", include_str!("../../../languages/ruby.toml")),
    ("scheme", include_str!("../../../languages/scheme.toml")),
];

/// The keys that format 1 lacks. A `*` stands for any entry of a table or a list.
const OF_FORMAT_2: &[&str] = &[
    "environment",
    "flags",
    "imports",
    "file",
    "compiled",
    "longest",
    "stress",
    "memory",
    "leaks",
    "builtins",
    "syntax.sum",
    "syntax.product",
    "syntax.box",
    "syntax.unbox",
    "syntax.if_above",
    "syntax.show",
    "pauses.off",
    "pauses.count",
    "bodies",
    "finalizers.deferred",
    "forms.*.on_death",
    "forms.*.reentrant",
    "forms.*.reentrant_actions",
    "forms.*.retains",
    "weak.retains",
    "ephemeron.retains",
    "settings.*.variables",
    "settings.*.choices",
    "settings.*.shown_by",
];

fn has_key(value: &toml::Value, path: &[&str]) -> bool {
    match (path, value) {
        ([], _) => true,
        (["*", rest @ ..], toml::Value::Array(entries)) => {
            entries.iter().any(|entry| has_key(entry, rest))
        }
        (["*", rest @ ..], toml::Value::Table(entries)) => {
            entries.values().any(|entry| has_key(entry, rest))
        }
        ([key, rest @ ..], _) => value.get(key).is_some_and(|inner| has_key(inner, rest)),
    }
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
        let whole = toml::Value::Table(source.parse().map_err(located)?);
        match whole.get("format") {
            Some(toml::Value::Integer(1)) => {
                let is_there = |key: &&str| has_key(&whole, &Vec::from_iter(key.split('.')));
                if let Some(key) = OF_FORMAT_2.iter().copied().find(is_there) {
                    bail!("`{key}` needs `format = 2`");
                }
            }
            Some(toml::Value::Integer(LATEST_FORMAT)) => {}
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
}
