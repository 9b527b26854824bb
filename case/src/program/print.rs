//! Writing a program's text.

use std::fmt::{self, Display, Formatter};

use super::{Cursor, Moment, Operand, Program, Role, RootOrder, Statement};
use crate::syntax::SHORTEST_RUN;

use crate::text::excerpt;

impl Program {
    /// The statement at `index`, as text.
    pub fn spell(&self, index: usize) -> String {
        let mut statement = self.statements[index].clone();
        let mut words = vec![statement.description().word.to_owned()];
        statement.visit(|role| match role {
            Role::Assigned(name) => words.insert(0, format!("{} =", self.name(*name))),
            Role::Used(name) | Role::MaybeAssigned(Some(name)) | Role::MaybeUsed(Some(name)) => {
                words.push(self.name(*name).into())
            }
            Role::MaybeAssigned(None) | Role::MaybeUsed(None) | Role::MaybeField(None) => {}
            Role::Spot(spot) => words.push(spot.name().into()),
            Role::Names(names) => words.extend(names.iter().map(|&name| self.name(name).into())),
            Role::Value(value) => words.push(self.spell_value(*value)),
            Role::Constructor(constructor) => words.push(constructor.name().into()),
            Role::Fields(fields) => {
                for &(value, count) in fields.runs() {
                    match count as usize {
                        SHORTEST_RUN.. => {
                            words.push(format!("{}*{count}", self.spell_value(value)))
                        }
                        count => words.extend(std::iter::repeat_n(self.spell_value(value), count)),
                    }
                }
            }
            Role::Field(number)
            | Role::MaybeField(Some(number))
            | Role::Length(number)
            | Role::Count(number)
            | Role::Index(number) => words.push(number.to_string()),
            Role::Form(form) => {
                if let (Some(form), Some(constructor)) = (form, words.last_mut()) {
                    *constructor += &format!(":{form}");
                }
            }
            Role::Amount(amount) => words.push(amount.to_string()),
            Role::Word(word) => words.push(word.clone()),
            Role::Switch(switch) => words.push(switch.to_string()),
        });
        words.retain(|word| !word.is_empty());
        words.join(" ")
    }

    fn spell_value(&self, value: Operand) -> String {
        match value {
            Operand::Atom(atom) => atom.to_string(),
            Operand::Word(word) => format!("{word:#x}"),
            Operand::Name(held) => self.name(held).into_owned(),
            Operand::AddressOf(object, 0) => format!("&{}", self.name(object)),
            Operand::AddressOf(object, offset) => format!("&{}{offset:+}", self.name(object)),
        }
    }

    /// Whether the statement at `index` is in the body of a `repeat`.
    pub fn is_in_loop(&self, index: usize) -> bool {
        let mut blocks = Vec::new();
        for statement in &self.statements[..index] {
            if *statement == Statement::End {
                blocks.pop();
            }
            blocks.extend(statement.opens_block().then_some(statement));
        }
        blocks.iter().any(|start| matches!(start, Statement::Repeat(_)))
    }

    /// The number and text of the statement that is running, for a finding.
    pub fn describe(&self, Moment { statement, elapsed }: Moment) -> String {
        let index = statement as usize;
        if index >= self.statements.len() {
            return "the end of the program".into();
        }
        let mut cursor = Cursor::default();
        let run =
            std::iter::from_fn(|| cursor.advance(&self.statements)).take(elapsed as usize + 1);
        let turn = if Program::in_bodies(&self.statements)[index] {
            ", in a finalizer".into()
        } else if self.is_in_loop(index) {
            format!(", in turn {}", run.filter(|&other| other == index).count())
        } else {
            String::new()
        };
        format!("{}, `{}`{turn}", self.number(index), excerpt(&self.spell(index), 60))
    }

    /// As [`Self::describe`], for a program with threads, by the statement's number.
    pub fn describe_numbered(&self, number: usize) -> String {
        let mut numbered =
            (0..self.statements.len()).filter(|&at| self.is_numbered(&self.statements[at]));
        match number.checked_sub(1).map(|earlier| numbered.nth(earlier)) {
            None => "the start".into(),
            Some(None) => "the end".into(),
            Some(Some(index)) => format!("{number}, `{}`", excerpt(&self.spell(index), 60)),
        }
    }

    /// The lines before the statements.
    pub fn header(&self) -> Vec<String> {
        let slack = self.settings.slack.map(|slack| format!("slack {slack}"));
        let order = (self.settings.root_order == RootOrder::CaseLast).then(|| "names last".into());
        [format!("program {}", self.version() as u8)]
            .into_iter()
            .chain(slack)
            .chain(order)
            .collect()
    }

    /// Each statement, indented by its thread and its blocks.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        let mut depth = 0;
        self.statements.iter().enumerate().map(move |(index, statement)| {
            let starts_thread = matches!(statement, Statement::Thread(_));
            if starts_thread || statement.is_of_schedule() {
                depth = 0;
            }
            depth -= usize::from(*statement == Statement::End);
            let line = "  ".repeat(depth) + &self.spell(index);
            depth += usize::from(statement.opens_block() || starts_thread);
            line
        })
    }
}

impl Display for Program {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.header().into_iter().chain(self.lines()).try_for_each(|line| writeln!(f, "{line}"))
    }
}
