//! The little that is read of a snapshot's strings. None of their text is kept.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Visitor};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Label {
    /// The name of the map of a string whose characters lie outside the heap.
    ExternalString,
    /// The name of both edges to the value of an entry of the WeakMap whose table has this id.
    WeakEntry {
        table: u64,
    },
    Other,
}

impl Label {
    fn of(text: &str) -> Option<Self> {
        if let Some(map) = text.strip_prefix("system / Map (") {
            return (map.contains("External") && map.contains("String"))
                .then_some(Self::ExternalString);
        }
        let (_, table) = text.strip_suffix(')')?.rsplit_once(") pair in WeakMap (table @")?;
        Some(Self::WeakEntry { table: table.parse().ok()? })
    }
}

/// As bytes, because a JavaScript string may hold half of a surrogate pair.
impl<'de> Deserialize<'de> for Label {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_bytes(Self::Other)
    }
}

impl Visitor<'_> for Label {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_bytes<E>(self, text: &[u8]) -> Result<Self, E> {
        Ok(Self::of(&String::from_utf8_lossy(text)).unwrap_or(Self::Other))
    }
}
