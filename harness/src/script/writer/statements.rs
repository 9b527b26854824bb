//! The code for each statement of a program.

use gcdiff_naive::{Kind, ObjectId, Strength, Value};

use super::{Fresh, Known, NO_SERIAL, NoScript, OVERWRITES, Pausing, SHORT, Scope, Tenure, Writer};
use crate::case::program::{
    Constructor, Fields, Interpreter, Name, Operand, Order, Pause, Place, Played, StackWord,
    Statement, ThreadStep, object_of,
};
use crate::check::Violation;
use crate::limits;
use crate::script::language::Style;
use crate::script::template::Template;
use crate::script::vocabulary::Part;

impl<'a> Writer<'a> {
    fn style_for(&self, constructor: Constructor, len: usize) -> Result<Style<'a>, NoScript> {
        let (language, vocabulary) = (self.language, self.vocabulary);
        let of_links = |form, choice: usize| {
            let styles = vocabulary.styles_of(form);
            styles[choice % styles.len()]
        };
        let form = match &self.brief.program.statements[self.index] {
            Statement::New { form, .. } => form.as_deref(),
            _ => None,
        };
        let style = match constructor {
            Constructor::Weak => of_links(&language.weak, len),
            Constructor::Ephemeron => of_links(&language.ephemeron, self.objects.len()),
            _ => form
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

    /// The action of the object's own form, if it has one of this name.
    pub(super) fn action_of(&self, id: ObjectId, action: &str) -> Option<&'a Template> {
        let form = self.style(id).form;
        let part = || Part::FormAction { form: form.name.clone(), action: action.into() };
        form.actions.get(action).filter(|_| self.vocabulary.has(&part()))
    }

    fn general_action(&self, action: &str) -> Option<&'a Template> {
        let Self { language, vocabulary, brief, .. } = self;
        let suits_aim = brief.leak_aim.is_none()
            || language.leaks.as_ref().is_some_and(|leaks| leaks.actions.contains(action));
        let suits_scope =
            self.scope == Scope::Program || vocabulary.has_in_bodies(language, action);
        language.actions.get(action).filter(|_| {
            brief.pausing != Pausing::Never
                && suits_aim
                && suits_scope
                && vocabulary.has(&Part::Action(action.into()))
        })
    }

    fn act(&mut self, action: &str, object: Option<Name>) -> Played<Self> {
        let id = object.map(|object| object_of(&self.oracle, object));
        let own = id.and_then(|id| Some((id, self.action_of(id, action)?)));
        let is_reentrant = own.is_some_and(|(id, _)| {
            self.style(id).is_reentrant() && self.style(id).form.reentrant_actions.contains(action)
        });
        let template = match own {
            Some((id, template)) if self.may_act_on(id, is_reentrant) => template,
            Some(_) => return Ok(()),
            None => match self.general_action(action) {
                Some(template) => template,
                None => return Ok(()),
            },
        };
        own.filter(|_| !is_reentrant).into_iter().for_each(|(id, _)| self.note_disturbance(id));
        self.pauses += 1;
        let syntax = &self.language.syntax;
        let holder = object.map_or(syntax.boxed(0), |object| self.variable(object));
        let len = id.map_or(0, |id| self.oracle.object(id).len + 1).to_string();
        let pause = if self.pauses_anywhere() { &self.latest_pause } else { &syntax.nothing };
        let code =
            syntax.statement(template, &[("object", &holder), ("len", &len), ("pause", pause)]);
        if is_reentrant {
            self.attempt(&code)?;
        }
        if own.is_none() {
            // An action may yield to the runtime.
            self.check_deferred()?;
        }
        self.line(code)
    }

    /// A long object is made blank in a temporary, and then gets its values one by one.
    fn fill_blank(
        &mut self,
        name: Name,
        id: ObjectId,
        blank: &Template,
        fields: &Fields,
    ) -> Played<Self> {
        let holder = self.temporary(0);
        let syntax = &self.language.syntax;
        self.line(
            syntax.assign(&holder, &blank.fill(&[("len", &(fields.len() + 1).to_string())])),
        )?;
        self.store(&holder, id, 0, &syntax.boxed(self.serial(id)))?;
        for (operand, slot) in
            fields.values().zip(1..).filter(|&(operand, _)| operand != Operand::ZERO)
        {
            let value = self.operand(operand);
            self.store(&holder, id, slot, &value)?;
        }
        self.give(name, Value::Ref(id), &holder)?;
        self.line(syntax.clear(&holder))
    }
}

impl Interpreter for Writer<'_> {
    type Error = NoScript;

    fn construct(&mut self, name: Name, constructor: Constructor, fields: &Fields) -> Played<Self> {
        let style = self.style_for(constructor, fields.len())?;
        let held: Vec<Value> = fields.values().map(|operand| self.held(operand)).collect();
        let id = self.oracle.allocate(Kind::Chunk, constructor.shape(0).strength, held);
        let serial = Some(self.new_serial());
        self.objects.push(Known { style, serial, tenure: Tenure::Own });
        self.note_birth(id);
        if let Some(blank) = style.form.blank.as_ref().filter(|_| fields.len() > SHORT) {
            self.fill_blank(name, id, blank, fields)?;
            return self.watch(name, id);
        }
        let values: Vec<String> = fields.values().map(|operand| self.operand(operand)).collect();
        if self.is_stored_at_once {
            self.keep(name)?;
            self.oracle.set_root(name.index(), Value::Ref(id));
            self.fresh = Some(Fresh { name, id, values });
            return Ok(());
        }
        let made = self.made(id, &values);
        self.attempt_to_make(&made)?;
        self.give(name, Value::Ref(id), &made)?;
        self.watch(name, id)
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
        if self.is_unsure(id, field) {
            self.read_unsure(&holder, id, field)?;
            return self.assign(name, Operand::ZERO);
        }
        if self.is_in_doubt(id, field) {
            self.check_doubtful(&holder, id, field, 0)?;
            return self.assign(name, Operand::ZERO);
        }
        let Style { form, number } = self.style(id);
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
        if !self.may_store(id, field as usize) {
            return Ok(());
        }
        self.note_store(id, field as usize, self.held(value));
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
        let Style { form, number } = self.style(target);
        let [of_target, of_source] = [target, source].map(|id| self.objects[id.index()].tenure);
        if of_source == Tenure::Opaque
            || !(to_field..to_field + count).all(|field| self.may_store(target, field))
        {
            return Ok(());
        }
        let is_alike = std::ptr::eq(form, self.style(source).form)
            && [of_target, of_source] == [Tenure::Own; 2];
        let bulk = form.copy.as_ref().filter(|_| {
            is_alike && count > 0 && self.vocabulary.has(&Part::Copy(form.name.clone()))
        });
        for turn in 0..count {
            let offset = if to_field > from_field { count - 1 - turn } else { turn };
            if self.is_unsure(source, from_field + offset) {
                self.make_unsure(target, to_field + offset);
            }
            self.note_store(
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
            return self.line(self.language.syntax.clear(&carried));
        };
        self.note_disturbance(target);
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
        self.note_store(id, 0, self.held(Operand::Name(key)));
        self.note_store(id, 1, self.held(value));
        let Style { form, number } = self.style(id);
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

    /// What it would save depends on the collector, so such a finalizer only notes that it has run.
    fn finalize(&mut self, object: Name, _: Option<Name>) -> Played<Self> {
        let id = object_of(&self.oracle, object);
        let style = self.style(id);
        let Some(finalize) = self.language.finalize_of(style.form).filter(|_| {
            self.may_finalize(object)
                && self.vocabulary.has(&Part::Finalize(style.form.name.clone()))
        }) else {
            return Ok(());
        };
        let serial = self.note_finalizer(id, &Part::FinalizerRuns(style.name()));
        self.statement(
            finalize,
            &[("object", &self.variable(object)), ("serial", &serial.to_string())],
        )
    }

    fn order(&mut self, order: Order) -> Played<Self> {
        match order {
            Order::Raise => self.has_raised = self.raise().is_some(),
            Order::CollectAt(count) => return self.collect_at(count),
            Order::FailAt(_) | Order::FailFrom(_) | Order::Recover => self.refuse(order),
        }
        Ok(())
    }

    /// Its objects have the latest object's form, so that they can take the place of one like that.
    fn churn(&mut self, count: u32, len: u32) -> Played<Self> {
        let (language, len) = (self.language, len as usize);
        let first = language.first_style();
        let latest = self.oracle.objects().last().filter(|object| {
            self.oracle.strength(object.id) == Strength::Strong
                && self.objects[object.id.index()].tenure == Tenure::Own
                && count <= OVERWRITES
                && len <= SHORT.min(self.vocabulary.most_fields(self.style(object.id)))
        });
        let Style { form, number } = latest.map_or(first, |object| self.style(object.id));
        let slots = (len + 1).to_string();
        let made = match &form.blank {
            Some(blank) if len > SHORT => blank.fill(&[("len", &slots)]),
            _ => form.make.nth(number).fill_over(
                &vec![language.syntax.boxed(NO_SERIAL); len + 1],
                &[("len", &slots), ("pause", &language.syntax.nothing)],
            ),
        };
        let garbage = language.syntax.assign(&self.temporary(0), &made);
        self.line(language.syntax.times("junk", &count.to_string(), &garbage))
    }

    fn pause(&mut self, pause: Pause) -> Played<Self> {
        let (pauses, vocabulary) = (&self.language.pauses, self.vocabulary);
        let code = match pause {
            Pause::Check => return self.walk(),
            Pause::Act(action, object) => return self.act(action, object),
            _ if !self.pauses_at_all() => None,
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
        let code = code + &self.language.syntax.terminator;
        self.attempt(&code)?;
        self.line(code)
    }

    /// A runtime that is a command has no pins, and a program means the same without them.
    fn pin(&mut self, _: Name) -> Played<Self> {
        Ok(())
    }

    fn unpin(&mut self, _: Name) -> Played<Self> {
        Ok(())
    }

    fn on_death(&mut self, object: Name) -> Played<Self> {
        self.give_body(object)
    }

    fn stack_word(&mut self, _: Name, _: Option<u32>, _: StackWord) -> Played<Self> {
        Err(NoScript("a script cannot put a word on the stack".into()))
    }

    fn thread_step(&mut self, _: ThreadStep) -> Played<Self> {
        Err(NoScript("a script has no threads".into()))
    }
}
