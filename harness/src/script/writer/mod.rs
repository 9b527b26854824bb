//! Playing a program on the oracle, and writing down a line of code for each thing that it does.
//!
//! Loops are written out in full here, and folded again afterwards.

mod statements;
mod walk;

use gcdiff_naive::{Heap, ObjectId, Oracle, Value};

use super::language::{Language, Style};
use super::template::Template;
use super::vocabulary::{Part, Vocabulary};
use crate::case::program::{
    Constructor, Cursor, Interpreter, Name, Operand, Pause, Played, Program, Statement,
};
use crate::check::Violation;
use crate::limits;

/// An object of more fields than this is made blank and then filled, if its form can do that.
pub(super) const SHORT: usize = 12;
/// New objects of so many of the program's lengths take the place of any that were freed.
const OVERWRITTEN_LENGTHS: usize = 2;
const OVERWRITES: u32 = 64;

/// Why a program has no script.
pub(super) struct NoScript(pub(super) String);

/// Which of a program's pauses its script has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pausing {
    Anywhere,
    /// None inside an expression or an action.
    BetweenStatements,
    /// None at all. The actions of `[actions]` go too, and the runtime's own collections if the file says how.
    Never,
}

/// An object that is made inside the expression that stores it, so that no variable ever holds it.
struct Fresh {
    name: Name,
    id: ObjectId,
    values: Vec<String>,
}

pub(super) struct Writer<'a> {
    language: &'a Language,
    vocabulary: &'a Vocabulary,
    pausing: Pausing,
    pub(super) oracle: Oracle,
    /// For each object, by its number.
    styles: Vec<Style<'a>>,
    first_serial: usize,
    pub(super) lines: Vec<String>,
    /// The number of the statement in progress, and the form that it names.
    number: usize,
    form: Option<&'a str>,
    is_stored_at_once: bool,
    fresh: Option<Fresh>,
    collect_at: u32,
    /// The code of the latest pause, which is also what a pause inside an expression does.
    latest_pause: String,
    /// Whether it matters how long a name holds its object.
    has_links: bool,
    pub(super) pauses: usize,
    pub(super) temporaries: usize,
}

impl<'a> Writer<'a> {
    pub(super) fn write(
        language: &'a Language,
        vocabulary: &'a Vocabulary,
        program: &'a Program,
        pausing: Pausing,
        first_serial: usize,
    ) -> Result<Self, NoScript> {
        let statements = &program.statements;
        if program.name_count > limits::SCRIPT_NAMES {
            return Err(NoScript(format!("a script has at most {} names", limits::SCRIPT_NAMES)));
        }
        if program.extent.statements_run
            + program.extent.named_cells / 16
            + program.extent.copied_cells
            > limits::SCRIPT_LINES
        {
            return Err(too_many_lines());
        }
        let has_link = |statement: &Statement| {
            matches!(
                statement,
                Statement::Finalize { .. }
                    | Statement::New {
                        constructor: Constructor::Weak | Constructor::Ephemeron,
                        ..
                    }
            )
        };
        let mut writer = Self {
            language,
            vocabulary,
            pausing,
            oracle: Heap::new(program.name_count).into(),
            styles: Vec::new(),
            first_serial,
            lines: Vec::new(),
            number: 0,
            form: None,
            is_stored_at_once: false,
            fresh: None,
            collect_at: 0,
            latest_pause: language.pauses.collect.fill(&[]),
            has_links: statements.iter().any(has_link),
            pauses: 0,
            temporaries: 0,
        };
        let numbers = program.numbers();
        let mut cursor = Cursor::default();
        while let Some(index) = cursor.advance(statements) {
            let statement = &statements[index];
            writer.number = numbers[index];
            writer.form =
                if let Statement::New { form, .. } = statement { form.as_deref() } else { None };
            writer.is_stored_at_once = is_stored_at_once(&statements[index..]);
            if statement.admit(&writer.oracle).is_ok() {
                statement.play(&mut writer)?;
            }
        }
        writer.number = numbers[statements.len()];
        writer.end().map(|()| writer)
    }

    fn end(&mut self) -> Played<Self> {
        self.pause(Pause::Collect)?;
        // What that collection has queued may run only then.
        self.yield_to_runtime()?;
        let mut lengths: Vec<usize> =
            self.oracle.objects().iter().rev().map(|object| object.len.min(SHORT)).collect();
        lengths.dedup();
        lengths
            .into_iter()
            .take(OVERWRITTEN_LENGTHS)
            .try_for_each(|len| self.churn(OVERWRITES, len as u32))?;
        self.walk()?;
        (0..self.oracle.roots().len() as u32).try_for_each(|name| self.keep(Name(name)))
    }

    fn yield_to_runtime(&mut self) -> Played<Self> {
        match self.vocabulary.code(&Part::Before, &self.language.pauses.before) {
            Some(before) if self.has_links && self.pausing != Pausing::Never => {
                self.statement(before, &[])
            }
            _ => Ok(()),
        }
    }

    fn line(&mut self, code: String) -> Played<Self> {
        self.lines.push(code);
        if self.lines.len() > limits::SCRIPT_LINES { Err(too_many_lines()) } else { Ok(()) }
    }

    fn statement(&mut self, template: &Template, given: &[(&str, &str)]) -> Played<Self> {
        self.line(self.language.syntax.statement(template, given))
    }

    pub(super) fn variable(&self, name: Name) -> String {
        self.language.syntax.variable(&format!("v{}", name.0))
    }

    pub(super) fn temporary(&mut self, depth: usize) -> String {
        self.temporaries = self.temporaries.max(depth + 1);
        self.language.syntax.variable(&format!("t{depth}"))
    }

    fn serial(&self, id: ObjectId) -> String {
        (self.first_serial + id.index()).to_string()
    }

    pub(super) fn objects(&self) -> usize {
        self.styles.len()
    }

    /// A compiler may let go of a variable at its last use, and the oracle does so only here.
    fn keep(&mut self, name: Name) -> Played<Self> {
        match (&self.language.syntax.keep, self.oracle.roots()[name.index()]) {
            (Some(keep), Value::Ref(_)) if self.has_links => {
                self.statement(keep, &[("value", &self.variable(name))])
            }
            _ => Ok(()),
        }
    }

    /// Counts a place where a pause could come, and says whether the program wants one there.
    fn wants_pause(&mut self) -> bool {
        let is_wanted = self.collect_at == 1 && self.pausing == Pausing::Anywhere;
        self.collect_at = self.collect_at.saturating_sub(1);
        self.pauses += usize::from(is_wanted);
        is_wanted
    }

    fn pause_in(&mut self, template: &Template) -> String {
        if template.has("pause") && self.wants_pause() {
            self.latest_pause.clone()
        } else {
            self.language.syntax.nothing.clone()
        }
    }

    fn held(&self, operand: Operand) -> Value {
        match operand {
            Operand::Name(name) => self.oracle.roots()[name.index()],
            Operand::Atom(atom) => Value::Atom(atom),
            Operand::Word(_) | Operand::AddressOf(..) => Value::Atom(0),
        }
    }

    fn plain(&self, operand: Operand) -> String {
        match (operand, self.held(operand)) {
            (Operand::Name(name), _) => self.variable(name),
            (_, Value::Atom(atom)) => atom.to_string(),
            (_, Value::Ref(_)) => unreachable!("only a name holds an object"),
        }
    }

    /// The code for a value that is about to be stored, perhaps after a pause.
    fn operand(&mut self, operand: Operand) -> String {
        let after_pause =
            self.vocabulary.code(&Part::AfterPause, &self.language.syntax.after_pause);
        let after_pause = after_pause.filter(|_| operand.name().is_some() && self.wants_pause());
        let value = match self.fresh.take_if(|fresh| operand == Operand::Name(fresh.name)) {
            Some(Fresh { id, values, .. }) => self.made(id, &values),
            None => self.plain(operand),
        };
        after_pause.map_or(value.clone(), |after_pause| {
            after_pause.fill(&[("pause", &self.latest_pause), ("value", &value)])
        })
    }

    fn made(&mut self, id: ObjectId, fields: &[String]) -> String {
        let Style { form, number } = self.styles[id.index()];
        let make = form.make.nth(number);
        let values = [&[self.serial(id)], fields].concat();
        make.fill_over(
            &values,
            &[("len", &values.len().to_string()), ("pause", &self.pause_in(make))],
        )
    }

    /// Fills in what every spelling for one slot of an object has.
    fn at_slot(
        &self,
        template: &Template,
        (holder, id): (&str, ObjectId),
        slot: usize,
        more: &[(&str, &str)],
    ) -> String {
        let [i, n, len] =
            [slot, slot + 1, self.oracle.object(id).len + 1].map(|number| number.to_string());
        template.fill(&[&[("object", holder), ("i", &i), ("n", &n), ("len", &len)], more].concat())
    }

    /// The code that reads a slot, with no pause.
    fn slot(&self, holder: &str, id: ObjectId, slot: usize) -> String {
        let Style { form, number } = self.styles[id.index()];
        self.at_slot(
            form.get.nth(number),
            (holder, id),
            slot,
            &[("pause", &self.language.syntax.nothing)],
        )
    }

    fn store(&mut self, holder: &str, id: ObjectId, slot: usize, value: &str) -> Played<Self> {
        let Style { form, number } = self.styles[id.index()];
        let set = form.set.nth(number);
        let pause = self.pause_in(set);
        self.line(
            self.at_slot(set, (holder, id), slot, &[("value", value), ("pause", &pause)])
                + &self.language.syntax.terminator,
        )
    }

    fn check(&self, found: &str, expected: &str, kind: Violation) -> String {
        let message = super::verdict::message(kind, self.number);
        let syntax = &self.language.syntax;
        syntax.statement(
            &syntax.check,
            &[("found", found), ("expected", expected), ("message", &message)],
        )
    }

    /// The check that a variable holds this value.
    fn check_holds(&self, variable: &str, value: Value, kind: Violation) -> String {
        match value {
            Value::Atom(atom) => self.check(variable, &atom.to_string(), kind),
            Value::Ref(id) => self.check(&self.slot(variable, id, 0), &self.serial(id), kind),
        }
    }
}

fn too_many_lines() -> NoScript {
    NoScript(format!(
        "a script does at most {} things, with each turn of its loops",
        crate::text::grouped(limits::SCRIPT_LINES as u64)
    ))
}

/// Whether the statements start by making a short chunk, storing it once, and dropping it.
fn is_stored_at_once(statements: &[Statement]) -> bool {
    let [
        Statement::New { name, constructor: Constructor::Chunk, fields, .. },
        store,
        Statement::Drop(dropped),
        ..,
    ] = statements
    else {
        return false;
    };
    let fresh = Operand::Name(*name);
    let is_stored_once = match store {
        Statement::Set { object, value, .. } => object != name && *value == fresh,
        Statement::New { name: other, constructor: Constructor::Chunk, fields, .. } => {
            other != name
                && fields.len() <= SHORT
                && fields.values().filter(|&value| value == fresh).count() == 1
        }
        _ => false,
    };
    is_stored_once && fields.len() <= SHORT && dropped.contains(name)
}
