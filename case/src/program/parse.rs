//! Reading a program's text.

use std::collections::{HashMap, HashSet};

use super::problem::Invalid;
use super::statement::{DESCRIPTIONS, Description};
use super::{
    Constructor, Fields, Name, Operand, Program, Role, RootOrder, Settings, Spot, Statement,
    Switch, Version,
};
use crate::Names;
use crate::limits;
use crate::syntax::{
    self, Literal, ParseError, Values, check_version, code_of, error_at, first_word, is_separator,
    literal, operands, split_at_ascii, words,
};
use crate::text::{self, as_word, counted, excerpt};

const NO_ASSIGNMENT: &str =
    "expected one value, or `chunk`, `raw`, `pair`, `weak`, `ephemeron` or `get`, after `=`";

/// Whether the first statement of `source` is `program`.
pub fn is_program(source: &str) -> bool {
    let mut statements = text::lines(source).map(|line| code_of(line).unwrap_or(line));
    let first = statements.find(|code| words(code).next().is_some()).unwrap_or_default();
    first_word(first).0.eq_ignore_ascii_case("program") && !first.contains('=')
}

pub fn parse(source: &str) -> Result<Program, ParseError> {
    let TextReader { settings, statements, lines, spellings, .. } = TextReader::of(source)?;
    let names: Names = spellings.iter().copied().collect();
    let mut program =
        Program::checked(settings, statements).map_err(|Invalid { statement, problem }| {
            error_at(source, lines[statement], &problem.explain(&names))
        })?;
    if !spellings.iter().enumerate().all(|(index, name)| program.names.spell(index) == *name) {
        program.names = names;
    }
    Ok(program)
}

/// An error on the line of the statement at `index`, in text that parses.
pub fn error_at_statement(source: &str, index: usize, cause: &str) -> ParseError {
    let line = |reader: TextReader| reader.lines.get(index).copied().unwrap_or(1);
    TextReader::of(source)
        .map_or_else(|error| error, |reader| error_at(source, line(reader), cause))
}

#[derive(Default)]
struct TextReader<'s> {
    version: Option<Version>,
    settings: Settings,
    statements: Vec<Statement>,
    /// The line of each statement.
    lines: Vec<usize>,
    /// The settings that have been given.
    given: HashSet<String>,
    numbers: HashMap<&'s str, Name>,
    spellings: Vec<&'s str>,
}

impl<'s> TextReader<'s> {
    fn of(source: &'s str) -> Result<Self, ParseError> {
        let mut reader = Self::default();
        for (text, line) in text::lines(source).zip(1..) {
            let read = code_of(text).and_then(|code| reader.line(code));
            let read = read.and_then(|statement| {
                statement.map(|statement| reader.admit(statement)).transpose()
            });
            if let Some(statement) = read.map_err(|cause| error_at(source, line, &cause))? {
                reader.statements.push(statement);
                reader.lines.push(line);
            }
        }
        Ok(reader)
    }

    fn admit(&mut self, statement: Statement) -> Result<Statement, String> {
        if Some(statement.version()) > self.version {
            return Err(needs(statement.version()));
        }
        match &statement {
            Statement::With { setting, .. } if !self.given.insert(setting.clone()) => {
                Err(format!("`{}` is given twice", excerpt(setting, 40)))
            }
            _ => Ok(statement),
        }
    }

    /// Returns `None` for a blank line or a line of the header.
    fn line(&mut self, code: &'s str) -> Result<Option<Statement>, String> {
        if let Some((left, right)) = split_at_ascii(code, b'=') {
            return self.assignment(left.trim_matches(is_separator), right).map(Some);
        }
        let (word, rest) = first_word(code);
        match word.to_ascii_lowercase().as_str() {
            "" => {}
            "program" if self.version.is_some() => {
                return Err("`program` must be the first statement".into());
            }
            "program" => {
                let number = check_version("program", rest, Version::NEWEST as u32)?;
                self.version = Version::numbered(number);
            }
            "slack" if self.settings.slack.is_some() => return Err("`slack` is given twice".into()),
            "slack" => {
                let [slack] = operands(rest, "slack NUMBER")?;
                self.settings.slack = Some(syntax::number(slack, limits::SLACK as u32)? as usize);
            }
            "names"
                if operands(rest, "names last")
                    .is_ok_and(|[at]| at.eq_ignore_ascii_case("last")) =>
            {
                self.settings.root_order = RootOrder::CaseLast
            }
            "names" => return Err("expected `names last`".into()),
            keyword => {
                let description = described(keyword).filter(|description| !assigns(description));
                let description = description.ok_or_else(|| {
                    format!("`{}` is not a statement of a program", excerpt(word, 40))
                })?;
                return self.operands((description.blank)(), rest).map(Some);
            }
        }
        Ok(None)
    }

    fn assignment(&mut self, left: &'s str, right: &'s str) -> Result<Statement, String> {
        let name = self.name(left)?;
        let (word, rest) = first_word(right);
        let (word, form) =
            word.split_once(':').map_or((word, None), |(word, form)| (word, Some(form)));
        if form == Some("") {
            return Err("expected the name of a form after `:`".into());
        }
        let mut statement = match (constructor(word), self.assigning(word)) {
            (Some(constructor), _) => {
                let (form, fields) = (form.map(as_word), Fields::default());
                self.operands(Statement::New { name, constructor, form, fields }, rest)?
            }
            (_, Some(description)) if form.is_none() => {
                self.operands((description.blank)(), rest)?
            }
            _ if words(right).count() == 1 => {
                self.operands(Statement::Assign { name, value: Operand::ZERO }, right)?
            }
            _ if described(word).is_some_and(assigns) && form.is_none() => {
                return Err(needs(Version::Two));
            }
            _ => return Err(NO_ASSIGNMENT.into()),
        };
        statement.visit(|role| {
            if let Role::Assigned(assigned) = role {
                *assigned = name
            }
        });
        Ok(statement)
    }

    /// What `NAME = WORD ...` means. In an earlier version than its own, the word is a name.
    fn assigning(&self, word: &str) -> Option<&'static Description> {
        let version = self.version.unwrap_or(Version::One);
        described(word).filter(|description| assigns(description) && description.since <= version)
    }

    /// Fills in the operands that follow a statement's word.
    fn operands(&mut self, mut statement: Statement, text: &'s str) -> Result<Statement, String> {
        check_operand_count(&mut statement, text)?;
        let mut left = words(text);
        let mut read = |role| -> Result<(), String> {
            let mut next = || left.next().unwrap_or_default();
            match role {
                Role::Assigned(_) | Role::Constructor(_) | Role::Form(_) => {}
                Role::Used(name) => *name = self.name(next())?,
                Role::MaybeAssigned(name) | Role::MaybeUsed(name) => {
                    *name = left.next().map(|word| self.name(word)).transpose()?
                }
                Role::Names(names) => {
                    *names = left.by_ref().map(|word| self.name(word)).collect::<Result<_, _>>()?
                }
                Role::Value(value) => *value = self.operand(literal(next())?)?,
                Role::Fields(fields) => *fields = self.fields(Values(text))?,
                Role::Field(number)
                | Role::Length(number)
                | Role::Count(number)
                | Role::Index(number) => *number = syntax::number(next(), u32::MAX)?,
                Role::MaybeField(field) => {
                    *field = left.next().map(|word| syntax::number(word, u32::MAX)).transpose()?
                }
                Role::Spot(spot) => *spot = Spot::parse(next())?,
                Role::Amount(amount) => {
                    *amount = match self.operand(literal(next())?)? {
                        Operand::Atom(atom) => atom,
                        _ => return Err("expected an integer of 64 bits".into()),
                    }
                }
                Role::Word(word) => *word = as_word(next()),
                Role::Switch(switch) => **switch = Switch::parse(text)?,
            }
            Ok(())
        };
        let mut outcome = Ok(());
        statement.visit(|role| {
            if outcome.is_ok() {
                outcome = read(role)
            }
        });
        outcome.map(|()| statement)
    }

    fn fields(&mut self, values: Values<'s>) -> Result<Fields, String> {
        if values.count()? >= limits::CASE_CELLS {
            return Err(format!(
                "the object has more than the limit of {}",
                counted(limits::CASE_CELLS, "cell")
            ));
        }
        // A name that is repeated 0 times does not appear.
        let runs = values.runs().filter(|run| !matches!(run, Ok((_, 0))));
        runs.map(|run| run.and_then(|(value, count)| Ok((self.operand(value)?, count as u32))))
            .collect()
    }

    fn operand(&mut self, literal: Literal<'s>) -> Result<Operand, String> {
        Ok(match literal {
            Literal::Integer(value) => {
                value.try_into().map_or(Operand::Word(value as u64), Operand::Atom)
            }
            Literal::Name(name) => Operand::Name(self.name(name)?),
            Literal::AddressOf(name, offset) => Operand::AddressOf(self.name(name)?, offset),
        })
    }

    fn name(&mut self, word: &'s str) -> Result<Name, String> {
        if let Some(&name) = self.numbers.get(word) {
            return Ok(name);
        }
        if self.version >= Some(Version::Two) && word.eq_ignore_ascii_case("self") {
            return Ok(Name::SELF);
        }
        if constructor(word).is_some() || self.assigning(word).is_some() {
            return Err(format!("`{word}` is a keyword, so it cannot be a name"));
        }
        let name = Name(self.spellings.len() as u32);
        self.spellings.push(syntax::name(word)?);
        self.numbers.insert(word, name);
        Ok(name)
    }
}

fn needs(version: Version) -> String {
    format!("this needs `program {}` as the first line", version as u8)
}

fn constructor(word: &str) -> Option<Constructor> {
    Constructor::ALL
        .iter()
        .copied()
        .find(|constructor| constructor.name().eq_ignore_ascii_case(word))
}

fn described(word: &str) -> Option<&'static Description> {
    DESCRIPTIONS
        .iter()
        .find(|description| !word.is_empty() && description.word.eq_ignore_ascii_case(word))
}

/// Whether it is written `NAME = WORD ...`.
fn assigns(description: &Description) -> bool {
    let mut assigns = false;
    (description.blank)().visit(|role| assigns |= matches!(role, Role::Assigned(_)));
    assigns
}

fn check_operand_count(statement: &mut Statement, text: &str) -> Result<(), String> {
    let mut least = 0;
    let mut most = 0usize;
    statement.visit(|role| {
        let (needed, allowed) = match role {
            Role::Assigned(_) | Role::Constructor(_) | Role::Form(_) => (0, 0),
            Role::MaybeAssigned(_) | Role::MaybeUsed(_) | Role::MaybeField(_) => (0, 1),
            Role::Names(_) => (1, usize::MAX),
            Role::Fields(_) | Role::Switch(_) => (0, usize::MAX),
            _ => (1, 1),
        };
        least += needed;
        most = most.saturating_add(allowed);
    });
    let counted = if most == usize::MAX { least } else { most + 1 };
    if (least..=most).contains(&words(text).take(counted).count()) {
        return Ok(());
    }
    let description @ Description { word, usage, .. } = statement.description();
    let start = if assigns(description) { "NAME = " } else { "" };
    Err(format!("expected `{}`", format!("{start}{word} {usage}").trim_end()))
}
