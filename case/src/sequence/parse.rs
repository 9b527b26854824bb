//! Reading a sequence's text. Code may hold a `#`, so a comment must have a line to itself.

use super::{Act, Call, KEYWORD, Purpose, Sequence, Step, VERSION, Variable};
use crate::limits;
use crate::syntax::{
    ParseError, check_version, error_at, first_word, is_separator, number, operands, words,
};
use crate::text::{self, excerpt, grouped};

/// The lines that say something, with their numbers.
fn statements(source: &str) -> impl Iterator<Item = (&str, usize)> {
    let is_space = |c: char| c.is_whitespace() || c == '\u{feff}';
    let lines = text::lines(source).map(move |line| line.trim_matches(is_space)).zip(1..);
    lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#'))
}

/// Whether the first statement of `source` is `builtins`.
pub fn is_sequence(source: &str) -> bool {
    statements(source).next().is_some_and(|(first, _)| {
        first_word(first).0.eq_ignore_ascii_case(KEYWORD) && !first.contains('=')
    })
}

pub fn parse(source: &str) -> Result<Sequence, ParseError> {
    let mut reader = Reader {
        sequence: Sequence {
            modules: Vec::new(),
            purpose: Purpose::Results,
            size: 1,
            turns: 1,
            methods: Vec::new(),
            steps: Vec::new(),
        },
        hook: None,
    };
    let mut last = 1;
    for (count, (text, line)) in statements(source).enumerate() {
        let read = match first_word(text) {
            _ if text.contains(char::REPLACEMENT_CHARACTER) => {
                Err("the text is not UTF-8 or UTF-16; save the file as UTF-8".into())
            }
            _ if count > limits::SEQUENCE_LINES || text.len() > limits::SEQUENCE_LINE_BYTES => {
                Err(format!(
                    "a case of builtins has at most {} lines, of {} bytes each",
                    grouped(limits::SEQUENCE_LINES as u64),
                    grouped(limits::SEQUENCE_LINE_BYTES as u64)
                ))
            }
            (_, rest) if count == 0 => check_version(KEYWORD, rest, VERSION).map(drop),
            _ => reader.line(text),
        };
        read.map_err(|cause| error_at(source, line, &cause))?;
        last = line;
    }
    match (reader.hook, reader.sequence.steps.is_empty()) {
        (Some(_), _) => Err(error_at(source, last, "a `hook` has no `end`")),
        (None, true) => Err(error_at(source, last, "a case of builtins needs a step")),
        (None, false) => Ok(reader.sequence),
    }
}

struct Reader {
    sequence: Sequence,
    /// The one that has not ended yet.
    hook: Option<(u32, Vec<Step>)>,
}

impl Reader {
    fn line(&mut self, text: &str) -> Result<(), String> {
        let Self { sequence, hook } = self;
        let (first, rest) = first_word(text);
        let keyword = first.to_ascii_lowercase();
        match &*keyword {
            "module" => sequence.modules.push(operands::<1>(rest, "module NAME")?[0].into()),
            "for" => {
                let usage = "for results|finalizers|leaks";
                let [name] = operands(rest, usage)?;
                let purpose = Purpose::ALL.iter().find(|one| one.name().eq_ignore_ascii_case(name));
                sequence.purpose = *purpose.ok_or(format!("expected `{usage}`"))?;
            }
            "size" => sequence.size = count(&keyword, rest)?,
            "turns" => sequence.turns = count(&keyword, rest)?,
            "methods" => sequence.methods.extend(words(rest).map(String::from)),
            "hook" if hook.is_some() => return Err("a `hook` cannot be inside another".into()),
            "hook" => *hook = Some((count(&keyword, rest)?, Vec::new())),
            "end" => {
                let [] = operands(rest, "end")?;
                let (count, body) = hook.take().ok_or("`end` ends no `hook`")?;
                sequence.steps.push(Step::Hook(count, body));
            }
            _ => match (step(&keyword, rest)?, hook) {
                (Step::Act(Act::Raise), None) => return Err("only a `hook` can `raise`".into()),
                (Step::Stress(_) | Step::Tie(_) | Step::Show(_), Some(_)) => {
                    return Err(format!("`{keyword}` cannot be inside a `hook`"));
                }
                (step, Some((_, body))) => body.push(step),
                (step, None) => sequence.steps.push(step),
            },
        }
        Ok(())
    }
}

fn step(keyword: &str, rest: &str) -> Result<Step, String> {
    let operand = || variable(operands::<1>(rest, &format!("{keyword} VARIABLE"))?[0]);
    if let Some(value) = rest.trim_start().strip_prefix('=') {
        let (how, rest) = first_word(value);
        return match &*how.to_ascii_lowercase() {
            "make" => Ok(Step::Make(variable(keyword)?, code(rest)?)),
            "call" => Ok(Step::Call(Some(variable(keyword)?), call(rest)?)),
            _ => Err("expected `make` or `call` after `=`".into()),
        };
    }
    Ok(match keyword {
        "call" => Step::Call(None, call(rest)?),
        "fill" => Step::Fill(call(rest)?),
        "change" => Step::Change(code(rest)?),
        "stress" if rest.trim_matches(is_separator).is_empty() => Step::Stress(None),
        "stress" => Step::Stress(Some(count(keyword, rest)?)),
        "tie" => Step::Tie(operand()?),
        "drop" => Step::Drop(operand()?),
        "show" => Step::Show(operand()?),
        _ => {
            let act = Act::ALL.iter().find(|act| act.name() == keyword);
            let act = act.ok_or_else(|| format!("`{}` is no step", excerpt(keyword, 40)))?;
            let [] = operands(rest, keyword)?;
            Step::Act(*act)
        }
    })
}

fn count(keyword: &str, rest: &str) -> Result<u32, String> {
    let [word] = operands(rest, &format!("{keyword} NUMBER"))?;
    Some(number(word, limits::SEQUENCE_COUNT)?)
        .filter(|&count| count > 0)
        .ok_or_else(|| format!("`{keyword}` counts from 1"))
}

fn variable(word: &str) -> Result<Variable, String> {
    Variable::all()
        .find(|variable| word.eq_ignore_ascii_case(&variable.letter().to_string()))
        .ok_or_else(|| format!("a variable is a letter other than n, not `{}`", excerpt(word, 40)))
}

fn code(text: &str) -> Result<String, String> {
    Some(text.trim().to_owned()).filter(|code| !code.is_empty()).ok_or("expected some code".into())
}

fn call(text: &str) -> Result<Call, String> {
    let (builtin, rest) = first_word(text);
    let code =
        code(rest).map_err(|_| "expected a builtin's name, and then the code of its call")?;
    Ok(Call { builtin: builtin.into(), code })
}
