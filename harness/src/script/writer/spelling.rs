//! The code for one value, one slot or one check.

use gcdiff_naive::{ObjectId, Value};

use super::{Fresh, Writer};
use crate::case::program::{Operand, Played};
use crate::check::Violation;
use crate::script::language::Style;
use crate::script::template::Template;
use crate::script::vocabulary::Part;

impl Writer<'_> {
    pub(super) fn pause_in(&mut self, template: &Template) -> String {
        if template.has("pause") && self.wants_pause() {
            self.latest_pause.clone()
        } else {
            self.language.syntax.nothing.clone()
        }
    }

    pub(super) fn held(&self, operand: Operand) -> Value {
        match operand {
            Operand::Name(name) => self.oracle.roots()[name.index()],
            Operand::Atom(atom) => Value::Atom(atom),
            Operand::Word(_) | Operand::AddressOf(..) => Value::Atom(0),
        }
    }

    pub(super) fn plain(&self, operand: Operand) -> String {
        match (operand, self.held(operand)) {
            (Operand::Name(name), _) => self.variable(name),
            (_, Value::Atom(atom)) => self.language.syntax.boxed(atom),
            (_, Value::Ref(_)) => unreachable!("only a name holds an object"),
        }
    }

    /// The code for a value that is about to be stored, perhaps after a pause.
    pub(super) fn operand(&mut self, operand: Operand) -> String {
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

    pub(super) fn made(&mut self, id: ObjectId, fields: &[String]) -> String {
        let Style { form, number } = self.style(id);
        let make = form.make.nth(number);
        let values = [&[self.language.syntax.boxed(self.serial(id))], fields].concat();
        make.fill_over(
            &values,
            &[("len", &values.len().to_string()), ("pause", &self.pause_in(make))],
        )
    }

    /// Fills in what every spelling for one slot of an object has.
    pub(super) fn at_slot(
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
        let Style { form, number } = self.style(id);
        self.at_slot(
            form.get.nth(number),
            (holder, id),
            slot,
            &[("pause", &self.language.syntax.nothing)],
        )
    }

    pub(super) fn store(
        &mut self,
        holder: &str,
        id: ObjectId,
        slot: usize,
        value: &str,
    ) -> Played<Self> {
        let Style { form, number } = self.style(id);
        let set = form.set.nth(number);
        let pause = self.pause_in(set);
        let code = self.at_slot(set, (holder, id), slot, &[("value", value), ("pause", &pause)])
            + &self.language.syntax.terminator;
        if self.style(id).is_reentrant() {
            self.attempt(&code)?;
        }
        self.line(code)
    }

    /// The check that two integers are equal.
    pub(super) fn check(&self, found: &str, expected: i64, kind: Violation) -> String {
        self.language.syntax.expect(found, &expected.to_string(), (kind, self.numbers[self.index]))
    }

    /// The check that a variable or a slot holds this value.
    pub(super) fn check_holds(&self, code: &str, value: Value, kind: Violation) -> String {
        let syntax = &self.language.syntax;
        match value {
            Value::Atom(atom) => self.check(&syntax.unboxed(code), atom, kind),
            Value::Ref(id) => match self.objects[id.index()].serial {
                Some(serial) => self.check(&syntax.unboxed(&self.slot(code, id, 0)), serial, kind),
                None => self.touch(code),
            },
        }
    }

    /// A use of a value of which nothing is known.
    pub(super) fn touch(&self, code: &str) -> String {
        let syntax = &self.language.syntax;
        let keep = syntax.keep.as_ref().expect("a language with finalizers has it");
        syntax.statement(keep, &[("value", code)])
    }
}
