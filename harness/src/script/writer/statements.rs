//! The code for each statement of a program.

use gcdiff_naive::{Finalizer, Kind, Strength, Value};

use super::{Fresh, NoScript, OVERWRITES, Pausing, SHORT, Writer};
use crate::case::program::{
    Constructor, Fields, Interpreter, Name, Operand, Order, Pause, Place, Played, ThreadStep,
    object_of,
};
use crate::check::Violation;
use crate::limits;
use crate::loops::Syntax;
use crate::script::language::Style;
use crate::script::vocabulary::Part;

impl<'a> Writer<'a> {
    fn style_for(&self, constructor: Constructor, len: usize) -> Result<Style<'a>, NoScript> {
        let (language, vocabulary) = (self.language, self.vocabulary);
        let of_links = |form, choice: usize| {
            let styles = vocabulary.styles_of(form);
            styles[choice % styles.len()]
        };
        let style = match constructor {
            Constructor::Weak => of_links(&language.weak, len),
            Constructor::Ephemeron => of_links(&language.ephemeron, self.styles.len()),
            _ => self
                .form
                .and_then(|name| language.style_named(name))
                .filter(|&style| {
                    vocabulary.has_style(style) && len <= vocabulary.most_fields(style)
                })
                .unwrap_or(language.first_style()),
        };
        match vocabulary.most_fields(style) {
            most if len > most => {
                let key = if style.form.blank.is_none() { ", and no `blank`" } else { " here" };
                let form = &style.form.name;
                Err(NoScript(format!(
                    "the form `{form}` of `{}` has at most {most} fields{key}",
                    language.name
                )))
            }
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
            let part = || Part::FormAction { form: form.name.clone(), action: action.into() };
            form.actions.get(action).filter(|_| self.vocabulary.has(&part()))
        });
        let general = self.language.actions.get(action).filter(|_| {
            self.pausing != Pausing::Never && self.vocabulary.has(&Part::Action(action.into()))
        });
        let Some(template) = own.or(general) else { return Ok(()) };
        self.pauses += 1;
        let holder = object.map_or("0".into(), |object| self.variable(object));
        let len = id.map_or(0, |id| self.oracle.object(id).len + 1).to_string();
        let pause = match self.pausing {
            Pausing::Anywhere => self.latest_pause.clone(),
            _ => self.language.syntax.nothing.clone(),
        };
        self.statement(template, &[("object", &holder), ("len", &len), ("pause", &pause)])
    }
}

impl Interpreter for Writer<'_> {
    type Error = NoScript;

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
            is_alike && count > 0 && self.vocabulary.has(&Part::Copy(form.name.clone()))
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
            .filter(|_| self.vocabulary.has(&Part::Finalize(form.name.clone())))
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
        let first = language.first_style();
        let latest = self.oracle.objects().last().filter(|object| {
            self.oracle.strength(object.id) == Strength::Strong
                && count <= OVERWRITES
                && len <= SHORT.min(self.vocabulary.most_fields(self.styles[object.id.index()]))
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
            _ if self.pausing == Pausing::Never => None,
            Pause::Collect => Some(pauses.collect.fill(&[])),
            Pause::Minor => {
                vocabulary.code(&Part::Minor, &pauses.minor).map(|minor| minor.fill(&[]))
            }
            Pause::Step(amount) => vocabulary
                .code(&Part::Step, &pauses.step)
                .map(|step| step.fill(&[("amount", &limits::step(amount, 0).to_string())])),
        };
        let Some(code) = code else { return Ok(()) };
        self.pauses += 1;
        self.yield_to_runtime()?;
        self.latest_pause = code.clone();
        self.line(code + &self.language.syntax.terminator)
    }

    /// A runtime that is a command has no pins, and a program means the same without them.
    fn pin(&mut self, _: Name) -> Played<Self> {
        Ok(())
    }

    fn unpin(&mut self, _: Name) -> Played<Self> {
        Ok(())
    }

    fn on_death(&mut self, _: Name) -> Played<Self> {
        Err(NoScript("a script has no finalizers that run code".into()))
    }

    fn thread_step(&mut self, _: ThreadStep) -> Played<Self> {
        Err(NoScript("a script has no threads".into()))
    }
}
