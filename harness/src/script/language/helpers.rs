//! The helpers and imports that a script needs, which are those that it names.

use std::collections::{BTreeSet, HashSet};

use super::Language;

fn words(code: &str) -> impl Iterator<Item = &str> {
    code.split(|c: char| !c.is_alphanumeric() && c != '_')
}

impl Language {
    /// All that must come before `code`.
    pub(in crate::script) fn preamble_for(&self, code: &str) -> Vec<String> {
        let helpers = self.helpers_for(code);
        [self.imports_for(helpers.iter().map(String::as_str).chain([code])), helpers].concat()
    }

    fn imports_for<'a>(&self, codes: impl Iterator<Item = &'a str>) -> Vec<String> {
        let codes = codes.take_while(|_| !self.imports.is_empty());
        let named: BTreeSet<&String> =
            codes.flat_map(words).filter_map(|word| self.imports.get(word)).collect();
        named.into_iter().cloned().collect()
    }

    /// Those that `code` names, each after those that it names itself.
    fn helpers_for(&self, code: &str) -> Vec<String> {
        let (mut seen, mut ordered) = (HashSet::new(), Vec::new());
        // A chain of helpers may be as long as the file, so this keeps a stack of its own.
        let mut open = vec![(None, words(code))];
        while let Some((helper, unread)) = open.last_mut() {
            match unread.find_map(|word| self.helpers.get(word).filter(|_| seen.insert(word))) {
                Some(named) => open.push((Some(named), words(named))),
                None => {
                    ordered.extend(helper.map(|helper| helper.trim_end().to_owned()));
                    open.pop();
                }
            }
        }
        ordered
    }
}
