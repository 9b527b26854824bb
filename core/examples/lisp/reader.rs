//! From text to forms, outside the heap.

use crate::datum::{Immediate, KEYWORDS};
use crate::primitives::PRIMITIVES;

pub enum Form {
    Immediate(Immediate),
    Text(String),
    List(Vec<Form>),
}

/// The forms, and the name of each symbol: the keywords, the primitives, and then the program's.
pub fn read(source: &str) -> Result<(Vec<Form>, Vec<String>), String> {
    let mut symbols: Vec<String> = KEYWORDS
        .iter()
        .chain(PRIMITIVES.iter().map(|(name, _)| name))
        .map(|&name| name.into())
        .collect();
    let (mut enclosing, mut forms, mut rest) = (Vec::new(), Vec::new(), source.trim_start());
    while let Some(first) = rest.chars().next() {
        let len = match first {
            '(' | ')' => 1,
            ';' => rest.find('\n').unwrap_or(rest.len()),
            '"' => rest[1..].find('"').ok_or("a string does not end")? + 2,
            _ => {
                rest.find(|c: char| c.is_whitespace() || "();\"".contains(c)).unwrap_or(rest.len())
            }
        };
        let token = &rest[..len];
        match first {
            ';' => {}
            '(' => enclosing.push(std::mem::take(&mut forms)),
            ')' => {
                let list =
                    std::mem::replace(&mut forms, enclosing.pop().ok_or("a `)` closes nothing")?);
                forms.push(Form::List(list));
            }
            '"' => forms.push(Form::Text(token[1..len - 1].into())),
            _ => forms.push(Form::Immediate(word(token, &mut symbols))),
        }
        rest = rest[len..].trim_start();
    }
    if enclosing.is_empty() { Ok((forms, symbols)) } else { Err("a `(` is not closed".into()) }
}

fn word(token: &str, symbols: &mut Vec<String>) -> Immediate {
    match (token.parse::<i32>(), token.parse()) {
        (Ok(number), _) => Immediate::Number(number),
        (_, Ok(truth)) => Immediate::Truth(truth),
        _ => {
            Immediate::Symbol(symbols.iter().position(|name| name == token).unwrap_or_else(|| {
                symbols.push(token.into());
                symbols.len() - 1
            }))
        }
    }
}
