//! The fuzzer's encoding of a program: a signature, a version, and its statements.
//! docs/reference.md defines it. Any change to what bytes mean needs a new version.

use super::statement::DESCRIPTIONS;
use super::{
    Constructor, Name, Operand, PointKind, Program, Role, RootOrder, Settings, Spot, Statement,
    Version,
};
use crate::encoding::{ByteReader, ByteWriter, DecodeError};
use crate::limits;
use crate::text::as_word;

/// A heap's signature and a version that no heap will have, so these bytes never meant a heap.
pub const SIGNATURE: &[u8] = b"\x9fgcP";

// No statement has one of these codes.
const SLACK: u8 = 22;
const NAMES_LAST: u8 = 23;
/// How many tags there are in each version.
const TAGS: [u8; Version::NEWEST as usize] = [24, 38, 42];

const ATOM: u8 = 0;
const NAME: u8 = 1;
const WORD: u8 = 2;
const ADDRESS: u8 = 3;
const FORMS: u8 = 4;

impl Program {
    /// `bytes` follow the signature.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let (settings, statements) = Self::decode_statements(bytes)?;
        Self::repaired(settings, statements).ok_or(DecodeError::TooLarge)
    }

    /// Decodes what follows the signature, and does not rehearse it.
    fn decode_statements(bytes: &[u8]) -> Result<(Settings, Vec<Statement>), DecodeError> {
        let (mut reader, version) = match bytes {
            [] => (ByteReader(&[]), Version::One),
            &[number, ref body @ ..] => (
                ByteReader(body),
                Version::numbered(number.into()).ok_or(DecodeError::Version(number))?,
            ),
        };
        let mut settings = Settings::default();
        let mut statements = Vec::new();
        while !reader.0.is_empty() {
            match reader.byte() % TAGS[version as usize - 1] {
                SLACK => settings.slack = Some((reader.number() as usize).min(limits::SLACK)),
                NAMES_LAST => settings.root_order = RootOrder::CaseLast,
                _ if statements.len() > limits::STATEMENTS_RUN => {
                    return Err(DecodeError::TooLarge);
                }
                tag => statements.push(reader.statement(tag, version)),
            }
        }
        if version == Version::One {
            rename_self(&mut statements);
        }
        Ok((settings, statements))
    }

    pub fn is_encoded_in(input: &[u8]) -> bool {
        input.starts_with(SIGNATURE)
    }

    /// The settings and statements of a fuzzer's input, if it has a program's signature.
    pub fn unrehearsed(input: &[u8]) -> Option<(Settings, Vec<Statement>)> {
        Self::decode_statements(input.strip_prefix(SIGNATURE)?).ok()
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut writer = ByteWriter([SIGNATURE, &[self.version() as u8]].concat());
        if let Some(slack) = self.settings.slack {
            writer.tagged(SLACK, &[slack as u32]);
        }
        if self.settings.root_order == RootOrder::CaseLast {
            writer.tagged(NAMES_LAST, &[]);
        }
        self.statements.iter().for_each(|statement| writer.statement(statement, self.version()));
        writer.0
    }
}

/// In version 1 the number of `self` is a name like any other.
fn rename_self(statements: &mut [Statement]) {
    let mut has_self = false;
    statements
        .iter_mut()
        .for_each(|statement| statement.visit_names(|name, _| has_self |= *name == Name::SELF));
    if has_self {
        let mut taken = std::collections::HashSet::new();
        statements
            .iter_mut()
            .for_each(|statement| statement.visit_names(|name, _| _ = taken.insert(*name)));
        let unused = (0..)
            .map(Name)
            .find(|name| !taken.contains(name))
            .expect("there are fewer names than numbers");
        statements.iter_mut().for_each(|statement| {
            statement.visit_names(|name, _| {
                if *name == Name::SELF {
                    *name = unused
                }
            })
        });
    }
}

impl ByteWriter {
    fn tagged(&mut self, tag: u8, numbers: &[u32]) {
        self.0.push(tag);
        numbers.iter().for_each(|&number| self.unsigned(number));
    }

    fn statement(&mut self, statement: &Statement, version: Version) {
        let start = self.0.len();
        self.0.push(statement.description().code);
        let mut last_word = None;
        let mut statement = statement.clone();
        statement.visit(|role| match role {
            Role::Assigned(name) | Role::Used(name) => self.unsigned(name.0),
            Role::MaybeAssigned(name) | Role::MaybeUsed(name) => {
                self.unsigned(name.map_or(0, |name| u64::from(name.0) + 1))
            }
            Role::Names(names) => {
                self.unsigned(names.len() as u32);
                names.iter().for_each(|name| self.unsigned(name.0));
            }
            Role::Value(value) => self.operand(*value),
            Role::Constructor(constructor) => self.0[start] += *constructor as u8,
            Role::Fields(fields) => {
                self.unsigned(fields.runs().len() as u32);
                for &(value, count) in fields.runs() {
                    self.operand(value);
                    self.unsigned(count);
                }
            }
            Role::Field(number)
            | Role::Length(number)
            | Role::Count(number)
            | Role::Index(number) => self.unsigned(*number),
            Role::MaybeField(field) => self.unsigned(field.map_or(0, |field| u64::from(field) + 1)),
            Role::Spot(spot) => self.0.push(*spot as u8),
            Role::Amount(amount) => self.signed(*amount),
            Role::Word(word) => last_word = Some(word.as_str()),
            Role::Switch(switch) => {
                let numbers = [switch.thread, switch.statement, switch.visit, switch.to];
                self.tagged(switch.kind as u8, &numbers);
                last_word = Some(switch.site.as_str());
            }
            Role::Form(form) => {
                last_word = (version >= Version::Two).then(|| form.as_deref().unwrap_or_default())
            }
        });
        if let Some(word) = last_word {
            self.unsigned(word.len() as u32);
            self.0.extend(word.bytes());
        }
    }

    fn operand(&mut self, value: Operand) {
        match value {
            Operand::Atom(atom) => {
                self.0.push(ATOM);
                self.signed(atom);
            }
            Operand::Name(name) => self.tagged(NAME, &[name.0]),
            Operand::Word(word) => {
                self.0.push(WORD);
                self.unsigned(word);
            }
            Operand::AddressOf(name, offset) => {
                self.tagged(ADDRESS, &[name.0]);
                self.signed(offset.into());
            }
        }
    }
}

impl ByteReader<'_> {
    /// A word comes after the other operands, wherever the text has it.
    fn statement(&mut self, tag: u8, version: Version) -> Statement {
        let description = DESCRIPTIONS
            .iter()
            .rfind(|description| description.code <= tag)
            .expect("the first code is 0");
        let mut statement = (description.blank)();
        let mut last_word = None;
        statement.visit(|role| match role {
            Role::Assigned(name) | Role::Used(name) => *name = self.name(),
            Role::MaybeAssigned(name) | Role::MaybeUsed(name) => {
                let number =
                    if version == Version::One { self.number().into() } else { self.unsigned() };
                *name = number.checked_sub(1).map(|number| Name(number as u32))
            }
            Role::Names(names) => *names = self.list(Self::name),
            Role::Value(value) => *value = self.operand(),
            Role::Constructor(constructor) => {
                *constructor = Constructor::ALL[usize::from(tag - description.code)]
            }
            Role::Fields(fields) => {
                *fields =
                    self.list(|reader| (reader.operand(), reader.number())).into_iter().collect()
            }
            Role::Field(number)
            | Role::Length(number)
            | Role::Count(number)
            | Role::Index(number) => *number = self.number(),
            Role::MaybeField(field) => {
                *field = self.unsigned().checked_sub(1).map(|field| field as u32)
            }
            Role::Spot(spot) => *spot = Spot::ALL[usize::from(self.byte()) % Spot::ALL.len()],
            Role::Amount(amount) => *amount = self.signed(),
            Role::Switch(switch) => {
                switch.kind = PointKind::ALL[usize::from(self.byte()) % PointKind::ALL.len()];
                [switch.thread, switch.statement, switch.visit, switch.to] =
                    [(); 4].map(|()| self.number());
                last_word = Some(Role::Word(&mut switch.site));
            }
            word @ (Role::Word(_) | Role::Form(_)) => last_word = Some(word),
        });
        let mut text = || String::from_utf8_lossy(&self.list(Self::byte)).into_owned();
        match last_word {
            Some(Role::Word(word)) => *word = as_word(&text()),
            Some(Role::Form(form)) if version >= Version::Two => {
                *form = Some(text()).filter(|text| !text.is_empty()).map(|text| as_word(&text))
            }
            _ => {}
        }
        statement
    }

    /// A count, and that many items or as many as there are bytes for.
    fn list<T>(&mut self, item: fn(&mut Self) -> T) -> Vec<T> {
        (0..self.number()).map_while(|_| (!self.0.is_empty()).then(|| item(self))).collect()
    }

    fn name(&mut self) -> Name {
        Name(self.number())
    }

    fn operand(&mut self) -> Operand {
        match self.byte() % FORMS {
            ATOM => Operand::Atom(self.signed()),
            NAME => Operand::Name(self.name()),
            WORD => {
                let word = self.unsigned();
                word.try_into().map_or(Operand::Word(word), Operand::Atom)
            }
            _ => Operand::AddressOf(self.name(), self.signed() as i32),
        }
    }
}
