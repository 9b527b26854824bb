//! The names of a case's objects, in one string, as there may be millions.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct Names {
    /// Each name, and a space after it.
    text: String,
    ends: Vec<usize>,
}

impl Names {
    /// The name with this number, or where none were given, `a` to `z` and then `o26` on.
    pub fn spell(&self, index: usize) -> Cow<'_, str> {
        const LETTERS: &str = "abcdefghijklmnopqrstuvwxyz";
        let known = self.get(index).or(LETTERS.get(index..=index));
        known.map_or_else(|| format!("o{index}").into(), Cow::from)
    }

    pub fn get(&self, index: usize) -> Option<&str> {
        let end = *self.ends.get(index)?;
        Some(&self.text[index.checked_sub(1).map_or(0, |previous| self.ends[previous] + 1)..end])
    }
}

impl<'a> FromIterator<&'a str> for Names {
    fn from_iter<I: IntoIterator<Item = &'a str>>(names: I) -> Self {
        names.into_iter().flat_map(|name| [name, " "]).collect::<String>().into()
    }
}

impl From<String> for Names {
    fn from(text: String) -> Self {
        Self {
            ends: text
                .bytes()
                .enumerate()
                .filter(|&(_, byte)| byte == b' ')
                .map(|(end, _)| end)
                .collect(),
            text,
        }
    }
}

impl From<Names> for String {
    fn from(names: Names) -> Self {
        names.text
    }
}
