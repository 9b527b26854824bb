//! The `[builtins]` of a language file: how to find a runtime's functions, and what to call them with.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow, ensure};
use serde::Deserialize;

use super::mistakes::{check, check_all, check_variable, check_word};
use super::{Language, Stress};
use crate::script::template::Template;

/// docs/builtins.md describes each key.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(in crate::script) struct Builtins {
    pub(in crate::script) allow: Vec<String>,
    #[serde(default)]
    pub(in crate::script) deny: Vec<String>,
    /// Values that only have functions, such as classes.
    #[serde(default)]
    pub(in crate::script) namespaces: Vec<String>,
    /// The same, but each must be loaded.
    #[serde(default)]
    pub(in crate::script) modules: Vec<String>,
    pub(in crate::script) reflect: Template,
    pub(in crate::script) load: Option<Template>,
    pub(in crate::script) adds: Option<Template>,
    /// The variables in which the runtime looks for modules, with the entries for the user's folder.
    #[serde(default)]
    pub(in crate::script) search: BTreeMap<String, String>,
    #[serde(default)]
    pub(in crate::script) environment: BTreeMap<String, String>,

    pub(in crate::script) variable: Template,
    pub(in crate::script) declare: Template,
    pub(in crate::script) attempt: Template,
    pub(in crate::script) outcome: Template,
    pub(in crate::script) text: Template,
    pub(in crate::script) hook: String,
    pub(in crate::script) arm: Template,
    pub(in crate::script) raise: Option<Template>,
    pub(in crate::script) refill: Option<Template>,
    pub(in crate::script) compact: Option<Template>,
    /// In the place of the file's `[stress]`.
    pub(in crate::script) stress: Option<Stress>,
    /// It comes once before a batch, and the next between two of its cases.
    pub(in crate::script) settle: Option<Template>,
    pub(in crate::script) reset: Option<Template>,
    pub(in crate::script) alive: Option<Template>,
    pub(in crate::script) largest: Option<Template>,

    pub(in crate::script) leaf: Leaf,
    pub(in crate::script) atoms: Vec<String>,
    pub(in crate::script) samples: Vec<String>,
    /// Samples of the runtime's own types that no module is given, as it would be blamed for their bugs.
    #[serde(default)]
    pub(in crate::script) rarities: Vec<String>,
    /// Arguments that can only come last, such as a block.
    #[serde(default)]
    pub(in crate::script) lasts: Vec<String>,
    #[serde(default)]
    pub(in crate::script) changes: Vec<String>,
    /// Syntax that is called as a builtin is.
    #[serde(default)]
    pub(in crate::script) operators: BTreeMap<String, String>,
    #[serde(default)]
    pub(in crate::script) helpers: BTreeMap<String, String>,
}

/// The class of the objects that gcdiff puts into containers. Each of its methods calls the hook.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(in crate::script) struct Leaf {
    pub(in crate::script) class: Template,
    pub(in crate::script) make: String,
    #[serde(rename = "self")]
    pub(in crate::script) this: String,
    pub(in crate::script) link: Template,
    /// What a new leaf does so that `alive` counts it.
    pub(in crate::script) count: Option<Template>,
    pub(in crate::script) finalizer: Option<String>,
    pub(in crate::script) methods: BTreeMap<String, String>,
}

/// Whether `text` is `pattern`, in which one `*` stands for anything.
fn fits(pattern: &str, text: &str) -> bool {
    match pattern.split_once('*') {
        Some((start, end)) => text.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)),
        None => pattern == text,
    }
}

/// `Array#push` as `Array` and `push`, and `os.path.join` as `os.path` and `join`.
fn owner_and_member(builtin: &str) -> (&str, &str) {
    builtin.split_once('#').or(builtin.rsplit_once('.')).unwrap_or(("", builtin))
}

/// Whether the pattern names the builtin, or its owner.
fn covers(pattern: &str, builtin: &str) -> bool {
    fits(pattern, builtin) || fits(pattern, owner_and_member(builtin).0)
}

/// The same, or else its last part, whatever its owner.
pub(crate) fn excludes(pattern: &str, builtin: &str) -> bool {
    covers(pattern, builtin) || fits(pattern, owner_and_member(builtin).1)
}

impl Builtins {
    pub(in crate::script) fn allows(&self, builtin: &str) -> bool {
        self.allow.iter().any(|pattern| covers(pattern, builtin))
    }
}

/// A case is stored line by line.
pub(in crate::script) fn check_code(key: &str, code: &str, offered: &[&str]) -> Result<()> {
    ensure!(
        !code.trim().is_empty() && crate::text::lines(code).count() == 1,
        "`{key}`: each entry is one line of code"
    );
    let template = Template::try_from(code.to_owned()).map_err(|cause| anyhow!("`{key}`: {cause}"));
    check(key, Some(&template?), offered, &[])
}

/// What a sample may have.
pub(in crate::script) const OF_SAMPLE: [&str; 3] = ["n", "size", "hook"];
/// What the code of a call may have.
pub(in crate::script) const OF_CALL: [&str; 7] =
    ["receiver", "arguments", "more", "first", "second", "n", "hook"];

impl Language {
    pub(super) fn check_builtins(&self) -> Result<()> {
        let Some(builtins) = &self.builtins else { return Ok(()) };
        let Builtins { load, adds, leaf, .. } = builtins;
        ensure!(self.syntax.show.is_some(), "`builtins` needs `syntax.show`");
        ensure!(
            builtins.alive.is_none() || self.leaks.is_some() && self.syntax.if_above.is_some(),
            "`builtins.alive` needs `[leaks]` and `syntax.if_above`"
        );
        ensure!(
            load.is_some() || adds.is_none() && builtins.modules.is_empty(),
            "`builtins.adds` and `builtins.modules` need `builtins.load`"
        );
        ensure!(!builtins.atoms.is_empty(), "`builtins.atoms` has none");
        for (key, template) in [("load", load), ("adds", adds)] {
            check(&format!("builtins.{key}"), template.as_ref(), &["module", "name"], &["module"])?;
        }
        for (key, template, needed) in [
            ("reflect", Some(&builtins.reflect), &["value"][..]),
            ("variable", Some(&builtins.variable), &["name"]),
            ("attempt", Some(&builtins.attempt), &["body"]),
            ("outcome", Some(&builtins.outcome), &["value"]),
            ("text", Some(&builtins.text), &["value"]),
            ("arm", Some(&builtins.arm), &["body"]),
            ("leaf.link", Some(&leaf.link), &["object", "value"]),
            ("leaf.count", leaf.count.as_ref(), &[]),
            ("raise", builtins.raise.as_ref(), &[]),
            ("refill", builtins.refill.as_ref(), &[]),
            ("compact", builtins.compact.as_ref(), &[]),
            ("settle", builtins.settle.as_ref(), &[]),
            ("reset", builtins.reset.as_ref(), &[]),
            ("alive", builtins.alive.as_ref(), &[]),
            ("largest", builtins.largest.as_ref(), &[]),
        ] {
            check_all(&format!("builtins.{key}"), template, needed)?;
        }
        check("builtins.declare", Some(&builtins.declare), &["values"], &[])?;
        check("builtins.leaf.class", Some(&leaf.class), &["values", "methods"], &["methods"])?;
        builtins.stress.iter().try_for_each(|stress| stress.check("builtins.stress"))?;
        for (name, value) in builtins.search.iter().chain(&builtins.environment) {
            check_variable("builtins", name)?;
            ensure!(!value.contains('\0'), "`builtins`: the value of `{name}` has a zero byte");
        }
        let names = leaf.methods.keys().chain(builtins.operators.keys());
        names.into_iter().try_for_each(|name| check_word("builtins", name))?;
        let each = |key: &str, codes: Vec<&String>, offered: &[&str]| {
            codes.iter().try_for_each(|code| check_code(&format!("builtins.{key}"), code, offered))
        };
        each("atoms", builtins.atoms.iter().collect(), &[])?;
        each("namespaces", builtins.namespaces.iter().collect(), &[])?;
        each("samples", builtins.samples.iter().collect(), &OF_SAMPLE)?;
        each("rarities", builtins.rarities.iter().collect(), &OF_SAMPLE)?;
        each("lasts", builtins.lasts.iter().collect(), &OF_SAMPLE)?;
        each("changes", builtins.changes.iter().collect(), &["object", "n"])?;
        each("operators", builtins.operators.values().collect(), &OF_CALL)?;
        each("leaf.make", vec![&leaf.make], &["n"])?;
        each("leaf.methods", leaf.methods.values().chain(&leaf.finalizer).collect(), &["hook"])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_owner_is_allowed_whole_and_a_bare_name_is_only_ever_denied() {
        assert!(covers("Array", "Array#push") && covers("Array", "Array.new"));
        assert!(covers("Kernel#dup", "Kernel#dup") && !covers("Kernel#dup", "Kernel#system"));
        assert!(covers("*_iterator", "list_iterator#__next__") && !covers("Array", "Arrays#push"));
        assert!(!covers("push", "Array#push") && excludes("push", "Array#push"));
        assert!(excludes("os.path", "os.path.join") && !excludes("os", "os.path.join"));
    }
}
