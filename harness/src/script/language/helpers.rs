//! The helpers and imports that a script needs, which are those that it names.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::Language;

fn is_separator(c: char) -> bool {
    !c.is_alphanumeric() && c != '_'
}

fn words(code: &str) -> impl Iterator<Item = &str> {
    code.split(is_separator)
}

/// The words that are no members, as `keep` is in `a.keep`. A builtin may have any name.
pub(in crate::script) fn free_words(code: &str) -> impl Iterator<Item = &str> {
    let pieces = code.split_inclusive(is_separator).scan(0, |end, piece| {
        let before = &code[..std::mem::replace(end, *end + piece.len())];
        let is_member = before.ends_with("->") || before.ends_with('.') && !before.ends_with("..");
        Some((!is_member).then(|| piece.trim_end_matches(is_separator)))
    });
    pieces.flatten()
}

impl Language {
    /// All that must come before `code`.
    pub(in crate::script) fn preamble_for(&self, code: &str) -> Vec<String> {
        self.preamble(code, words, |word| self.helpers.get(word))
    }

    /// The same for a sequence, which has helpers of its own besides.
    pub(in crate::script) fn preamble_with<'a>(
        &'a self,
        own: &'a BTreeMap<String, String>,
        code: &'a str,
    ) -> Vec<String> {
        self.preamble(code, free_words, |word| own.get(word).or(self.helpers.get(word)))
    }

    fn preamble<'a, W: Iterator<Item = &'a str>>(
        &'a self,
        code: &'a str,
        words: fn(&'a str) -> W,
        helper_named: impl Fn(&str) -> Option<&'a String>,
    ) -> Vec<String> {
        let helpers = helpers_for(code, words, helper_named);
        let codes = helpers.iter().copied().chain([code]).take_while(|_| !self.imports.is_empty());
        let imports: BTreeSet<&str> =
            codes.flat_map(words).filter_map(|word| Some(&**self.imports.get(word)?)).collect();
        imports.into_iter().chain(helpers).map(String::from).collect()
    }
}

/// Those that `code` names, each after those that it names itself.
fn helpers_for<'a, W: Iterator<Item = &'a str>>(
    code: &'a str,
    words: fn(&'a str) -> W,
    helper_named: impl Fn(&str) -> Option<&'a String>,
) -> Vec<&'a str> {
    let (mut seen, mut ordered) = (HashSet::new(), Vec::new());
    // A chain of helpers may be as long as the file, so this keeps a stack of its own.
    let mut open = vec![(None, words(code))];
    while let Some((helper, unread)) = open.last_mut() {
        match unread.find_map(|word| helper_named(word).filter(|_| seen.insert(word))) {
            Some(named) => open.push((Some(named), words(named))),
            None => {
                ordered.extend(helper.map(|helper| helper.trim_end()));
                open.pop();
            }
        }
    }
    ordered
}
