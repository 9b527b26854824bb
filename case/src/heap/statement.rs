//! The syntax of one line of a heap. Errors are causes, to which the caller adds the line.

use gcdiff_naive::Kind;

use super::{Setting, keyword};
use crate::syntax::{
    Literal, Values, check_version, code_of, first_word, is_separator, literal, name, number,
    operands, split_at_ascii,
};
use crate::text::excerpt;

const VERSION: u32 = 1;

#[derive(Clone, Copy)]
pub(super) enum Statement<'s> {
    Version,
    Setting(Setting, usize),
    Roots(Values<'s>),
    Object { name: &'s str, kind: Kind, values: Values<'s> },
    Set { object: &'s str, field: u32, value: Literal<'s> },
    Root { slot: u32, value: Literal<'s> },
    Work(u32),
    Collect,
}

impl<'s> Statement<'s> {
    /// Returns `None` for a blank line or a comment.
    pub(super) fn parse(line: &'s str) -> Result<Option<Self>, String> {
        let code = code_of(line)?;
        if let Some((left, right)) = split_at_ascii(code, b'=') {
            let (kind, text) = first_word(right);
            let kind = [Kind::Chunk, Kind::Raw, Kind::Pair]
                .into_iter()
                .find(|&known| keyword(known).eq_ignore_ascii_case(kind));
            let kind = kind.ok_or("expected `chunk`, `raw` or `pair` after `=`")?;
            let name = name(left.trim_matches(is_separator))?;
            return Ok(Some(Self::Object { name, kind, values: Values(text) }));
        }
        let (word, rest) = first_word(code);
        let keyword = word.to_ascii_lowercase();
        Ok(Some(match keyword.as_str() {
            "" => return Ok(None),
            "heap" => check_version("heap", rest, VERSION).map(|_| Self::Version)?,
            "program" => return Err("`program` must be the first statement".into()),
            "roots" => Self::Roots(Values(rest)),
            "collect" => operands(rest, "collect").map(|[]| Self::Collect)?,
            "step" => Self::Work(number(operands::<1>(rest, "step AMOUNT")?[0], u32::MAX)?),
            "set" => {
                let [object, field, value] = operands(rest, "set OBJECT FIELD VALUE")?;
                Self::Set {
                    object: name(object)?,
                    field: number(field, u32::MAX)?,
                    value: literal(value)?,
                }
            }
            "root" => {
                let [slot, value] = operands(rest, "root SLOT VALUE")?;
                Self::Root { slot: number(slot, u32::MAX)?, value: literal(value)? }
            }
            _ => {
                let setting = Setting::ALL.into_iter().find(|setting| setting.keyword() == keyword);
                let setting =
                    setting.ok_or_else(|| format!("`{}` is not a statement", excerpt(word, 40)))?;
                let [value] = operands(rest, &format!("{keyword} NUMBER"))?;
                Self::Setting(setting, number(value, setting.largest())? as usize)
            }
        }))
    }
}
