//! Playing a program on the oracle, and writing down a line of code for each thing that it does.
//!
//! Loops are written out in full here, and folded again afterwards.

use gcdiff_naive::{Finalizer, Heap, Kind, ObjectId, Oracle, Strength, Value};

use super::language::{Language, Style};
use super::template::Template;
use super::trial::Vocabulary;
use crate::case::program::{
    Constructor, Cursor, Fields, Name, Operand, Order, Pause, Place, Played, Player, Program,
    Statement, object_of,
};
use crate::check::Violation;
use crate::limits;
use crate::loops::Syntax;

/// An object of more fields than this is made blank and then filled, if its form can do that.
const SHORT: usize = 12;
/// New objects of so many of the program's lengths take the place of any that were freed.
const OVERWRITTEN_LENGTHS: usize = 2;
const OVERWRITES: u32 = 64;

/// Why a program has no script.
pub(super) struct TooLong(pub(super) String);

/// An object that is made inside the expression that stores it, so that no variable ever holds it.
struct Fresh {
    name: Name,
    id: ObjectId,
    values: Vec<String>,
}

pub(super) struct Writer<'a> {
    pub(super) language: &'a Language,
    vocabulary: &'a Vocabulary,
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
        first_serial: usize,
    ) -> Result<Self, TooLong> {
        let statements = &program.statements;
        if program.name_count > limits::SCRIPT_NAMES {
            return Err(TooLong(format!("a script has at most {} names", limits::SCRIPT_NAMES)));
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
        let numbers: Vec<usize> = statements
            .iter()
            .scan(0, |number, statement| {
                *number += usize::from(*statement != Statement::End);
                Some(*number)
            })
            .collect();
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
        writer.number = program.len() + 1;
        writer.end().map(|()| writer)
    }

    fn end(&mut self) -> Played<Self> {
        self.pause(Pause::Collect)?;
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

    pub(super) fn line(&mut self, code: String) -> Played<Self> {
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

    pub(super) fn serial(&self, id: ObjectId) -> String {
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
        let is_wanted = self.collect_at == 1;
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
        let after_pause = self.language.syntax.after_pause.as_ref().filter(|_| {
            self.vocabulary.has_pause_inside && operand.name().is_some() && self.wants_pause()
        });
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
    pub(super) fn slot(&self, holder: &str, id: ObjectId, slot: usize) -> String {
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

    pub(super) fn check(&self, found: &str, expected: &str, kind: Violation) -> String {
        let message = super::verdict::message(kind, self.number);
        let syntax = &self.language.syntax;
        syntax.statement(
            &syntax.check,
            &[("found", found), ("expected", expected), ("message", &message)],
        )
    }

    /// The check that a variable holds this value.
    pub(super) fn check_holds(&self, variable: &str, value: Value, kind: Violation) -> String {
        match value {
            Value::Atom(atom) => self.check(variable, &atom.to_string(), kind),
            Value::Ref(id) => self.check(&self.slot(variable, id, 0), &self.serial(id), kind),
        }
    }

    fn style_for(&self, constructor: Constructor, len: usize) -> Result<Style<'a>, TooLong> {
        let language = self.language;
        let of_links = |form: &'a Option<_>, numbers: &[usize]| Style {
            form: form.as_ref().expect("the program fits the subject"),
            number: numbers[len % numbers.len()],
        };
        let style = match constructor {
            Constructor::Weak => of_links(&language.weak, &self.vocabulary.weak),
            Constructor::Ephemeron => {
                let numbers = &self.vocabulary.ephemerons;
                Style {
                    number: numbers[self.styles.len() % numbers.len()],
                    ..of_links(&language.ephemeron, numbers)
                }
            }
            _ => {
                let named = self.form.and_then(|name| self.vocabulary.forms.get(name));
                let named =
                    named.map(|&(form, number)| Style { form: &language.forms[form], number });
                named
                    .filter(|style| len <= style.form.most_fields())
                    .unwrap_or(Style { form: &language.forms[0], number: 0 })
            }
        };
        match style.form.most_fields() {
            most if len > most => Err(TooLong(format!(
                "this sort of object has no `blank`, so it has at most {most} fields"
            ))),
            _ => Ok(style),
        }
    }

    fn give(&mut self, name: Name, value: Value, code: &str) -> Played<Self> {
        self.keep(name)?;
        self.oracle.set_root(name.index(), value);
        self.line(self.language.syntax.assign(&self.variable(name), code))
    }

    fn act(&mut self, action: &str, object: Option<Name>) -> Played<Self> {
        let id = object.map(|object| object_of(&self.oracle, object));
        let own = id.and_then(|id| {
            let form = self.styles[id.index()].form;
            form.actions.get(action).filter(|_| !self.vocabulary.lacks(&form.name, action))
        });
        let general =
            self.language.actions.get(action).filter(|_| !self.vocabulary.lacks("", action));
        let Some(template) = own.or(general) else { return Ok(()) };
        self.pauses += 1;
        let holder = object.map_or("0".into(), |object| self.variable(object));
        let len = id.map_or(0, |id| self.oracle.object(id).len + 1).to_string();
        self.statement(
            template,
            &[("object", &holder), ("len", &len), ("pause", &self.latest_pause.clone())],
        )
    }
}

fn too_many_lines() -> TooLong {
    TooLong(format!(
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

impl Player for Writer<'_> {
    type Error = TooLong;

    fn construct(&mut self, name: Name, constructor: Constructor, fields: &Fields) -> Played<Self> {
        let style = self.style_for(constructor, fields.len())?;
        let held: Vec<Value> = fields.values().map(|operand| self.held(operand)).collect();
        let id = self.oracle.allocate(Kind::Chunk, constructor.shape(0).strength, held);
        self.styles.push(style);
        if let Some(blank) = style.form.blank.as_ref().filter(|_| fields.len() > SHORT) {
            let holder = self.temporary(0);
            let syntax = &self.language.syntax;
            self.line(
                syntax.assign(&holder, &blank.fill(&[("len", &(fields.len() + 1).to_string())])),
            )?;
            self.store(&holder, id, 0, &self.serial(id))?;
            for (operand, slot) in
                fields.values().zip(1..).filter(|&(operand, _)| operand != Operand::ZERO)
            {
                let value = self.operand(operand);
                self.store(&holder, id, slot, &value)?;
            }
            self.give(name, Value::Ref(id), &holder)?;
            return self.line(syntax.assign(&holder, "0"));
        }
        let values: Vec<String> = fields.values().map(|operand| self.operand(operand)).collect();
        if self.is_stored_at_once {
            self.keep(name)?;
            self.oracle.set_root(name.index(), Value::Ref(id));
            self.fresh = Some(Fresh { name, id, values });
            return Ok(());
        }
        let made = self.made(id, &values);
        self.give(name, Value::Ref(id), &made)
    }

    fn assign(&mut self, name: Name, value: Operand) -> Played<Self> {
        self.fresh.take_if(|fresh| fresh.name == name);
        self.give(name, self.held(value), &self.plain(value))
    }

    fn get(&mut self, name: Name, (object, field): Place) -> Played<Self> {
        let (id, field) = (object_of(&self.oracle, object), field as usize);
        let holder = self.variable(object);
        let is_strong = self.oracle.strength(id) == Strength::Strong;
        if !is_strong {
            self.oracle.assess();
        }
        if self.oracle.is_in_doubt(id, field) {
            self.check_doubtful(&holder, id, field, 0)?;
            return self.assign(name, Operand::ZERO);
        }
        let Style { form, number } = self.styles[id.index()];
        let pause = self.pause_in(form.get.nth(number));
        let value = self.oracle.fields(id)[field];
        self.give(
            name,
            value,
            &self.at_slot(form.get.nth(number), (&holder, id), field + 1, &[("pause", &pause)]),
        )?;
        self.line(self.check_holds(
            &self.variable(name),
            value,
            if is_strong { Violation::Contents } else { Violation::WeakDangling },
        ))
    }

    fn set(&mut self, (object, field): Place, value: Operand) -> Played<Self> {
        let id = object_of(&self.oracle, object);
        self.oracle.set_field(id, field as usize, self.held(value));
        let value = self.operand(value);
        self.store(&self.variable(object), id, field as usize + 1, &value)
    }

    fn copy(
        &mut self,
        (to, to_field): Place,
        (from, from_field): Place,
        count: u32,
    ) -> Played<Self> {
        let [target, source] = [to, from].map(|name| object_of(&self.oracle, name));
        let [to, from] = [to, from].map(|name| self.variable(name));
        let [to_field, from_field, count] =
            [to_field, from_field, count].map(|number| number as usize);
        let Style { form, number } = self.styles[target.index()];
        let is_alike = std::ptr::eq(form, self.styles[source.index()].form);
        let bulk = form.copy.as_ref().filter(|_| {
            is_alike && count > 0 && !self.vocabulary.lacks(&form.name, super::trial::COPY)
        });
        for turn in 0..count {
            let offset = if to_field > from_field { count - 1 - turn } else { turn };
            self.oracle.set_field(
                target,
                to_field + offset,
                self.oracle.fields(source)[from_field + offset],
            );
            if bulk.is_none() {
                // A spelling of `set` may have its object in pieces by the time that it takes its value.
                let carried = self.temporary(0);
                self.line(
                    self.language
                        .syntax
                        .assign(&carried, &self.slot(&from, source, from_field + offset + 1)),
                )?;
                self.store(&to, target, to_field + offset + 1, &carried)?;
            }
        }
        let Some(bulk) = bulk else {
            let carried = self.temporary(0);
            return self.line(self.language.syntax.assign(&carried, "0"));
        };
        let [from_i, from_n, count] =
            [from_field + 1, from_field + 2, count].map(|number| number.to_string());
        let more = [("from", &*from), ("from_i", &from_i), ("from_n", &from_n), ("count", &count)];
        self.line(
            self.at_slot(bulk.nth(number), (&to, target), to_field + 1, &more)
                + &self.language.syntax.terminator,
        )
    }

    fn link(&mut self, ephemeron: Name, key: Name, value: Operand) -> Played<Self> {
        let id = object_of(&self.oracle, ephemeron);
        self.oracle.set_field(id, 0, self.held(Operand::Name(key)));
        self.oracle.set_field(id, 1, self.held(value));
        let Style { form, number } = self.styles[id.index()];
        let (value, pause) = (self.operand(value), self.pause_in(form.set.nth(number)));
        self.statement(
            form.set.nth(number),
            &[
                ("object", &self.variable(ephemeron)),
                ("key", &self.variable(key)),
                ("value", &value),
                ("pause", &pause),
            ],
        )
    }

    /// What it would save depends on the collector, so a script's finalizer only notes that it has run.
    fn finalize(&mut self, object: Name, _: Option<Name>) -> Played<Self> {
        let id = object_of(&self.oracle, object);
        let form = self.styles[id.index()].form;
        let general =
            self.language.finalizers.as_ref().and_then(|finalizers| finalizers.finalize.as_ref());
        let Some(finalize) = form
            .finalize
            .as_ref()
            .or(general)
            .filter(|_| !self.vocabulary.lacks(&form.name, super::trial::FINALIZE))
        else {
            return Ok(());
        };
        self.oracle.set_finalizer(id, Finalizer::Barred);
        self.statement(
            finalize,
            &[("object", &self.variable(object)), ("serial", &self.serial(id))],
        )
    }

    fn order(&mut self, order: Order) -> Played<Self> {
        if let Order::CollectAt(question) = order {
            self.collect_at = question;
        }
        Ok(())
    }

    /// Its objects have the latest object's form, so that they can take the place of one like that.
    fn churn(&mut self, count: u32, len: u32) -> Played<Self> {
        let (language, len) = (self.language, len as usize);
        let first = Style { form: &language.forms[0], number: 0 };
        let latest = self.oracle.objects().last().filter(|object| {
            self.oracle.strength(object.id) == Strength::Strong
                && count <= OVERWRITES
                && len <= SHORT
        });
        let Style { form, number } = latest.map_or(first, |object| self.styles[object.id.index()]);
        let slots = (len + 1).to_string();
        let made = match &form.blank {
            Some(blank) if len > SHORT => blank.fill(&[("len", &slots)]),
            _ => form.make.nth(number).fill_over(
                &vec!["-1".into(); len + 1],
                &[("len", &slots), ("pause", &language.syntax.nothing)],
            ),
        };
        let garbage = language.syntax.assign(&self.temporary(0), &made);
        self.line(language.syntax.repeat(
            &language.syntax.variable("junk"),
            count as usize,
            &garbage,
        ))
    }

    fn pause(&mut self, pause: Pause) -> Played<Self> {
        let (pauses, vocabulary) = (&self.language.pauses, self.vocabulary);
        let code = match pause {
            Pause::Check => return self.walk(),
            Pause::Act(action, object) => return self.act(action, object),
            Pause::Collect => Some(pauses.collect.fill(&[])),
            Pause::Minor => {
                pauses.minor.as_ref().filter(|_| vocabulary.has_minor).map(|minor| minor.fill(&[]))
            }
            Pause::Step(amount) => pauses
                .step
                .as_ref()
                .filter(|_| vocabulary.has_step)
                .map(|step| step.fill(&[("amount", &limits::step(amount, 0).to_string())])),
        };
        let Some(code) = code else { return Ok(()) };
        self.pauses += 1;
        if let Some(before) = pauses.before.as_ref().filter(|_| self.has_links) {
            self.statement(before, &[])?;
        }
        self.latest_pause = code.clone();
        self.line(code + &self.language.syntax.terminator)
    }
}
