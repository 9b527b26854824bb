//! Finalizers that run code.
//!
//! A body is a function of its own, written by a writer of its own. It gets the dying object, and a *held* object
//! with what its names had at the `on-death`. What it leaves in its names goes into an *estate*, a small object that
//! the program keeps in a list. Each walk then checks that a slot of an estate is still 0, or else whole.

use std::collections::HashMap;
use std::ops::Range;

use gcdiff_naive::{ObjectId, Value};

use super::{NoScript, Scope, Tenure, Writer};
use crate::case::program::{Access, Name, Played, Statement, end_of, object_of};
use crate::check::Violation;
use crate::check::graph::{Route, spanning_tree};
use crate::limits;
use crate::script::template::Template;
use crate::script::vocabulary::Part;
use crate::subject::Aim;

/// An `on-death` in a loop has a body of its own for this many turns, and then a common one.
const OWN_BODIES: usize = 2;
/// With the estate and its link, these fit the fewest fields that a first form has.
const CAPTURES: usize = 2;
const HEIRS: usize = 2;
/// The slots of an estate, after its serial number.
const EARLIER_ESTATE: usize = 1;
const FIRST_HEIR: usize = 2;

/// The bodies of one program so far.
#[derive(Clone, Default)]
pub(in crate::script) struct Bodies {
    /// The name and the code of each, after those that it names.
    pub(in crate::script) functions: Vec<(String, String)>,
    /// What they may all come to, each time that one is given.
    pub(in crate::script) lines: usize,
    /// How often each `on-death` has been played, by its index.
    turns: HashMap<usize, usize>,
}

/// What the text of a body says of its names. The bodies inside it count too.
#[derive(Default)]
struct Outline {
    mentioned: Vec<Name>,
    /// Those that it may read before it has assigned them.
    free: Vec<Name>,
    assigned: Vec<Name>,
    stores: Vec<(Name, usize)>,
    has_bodies: bool,
}

impl Outline {
    fn of(statements: impl Iterator<Item = Statement>) -> Self {
        let add =
            |names: &mut Vec<Name>, name| names.extend((!names.contains(&name)).then_some(name));
        let mut outline = Self::default();
        for mut statement in statements {
            match statement {
                Statement::Set { object, field, .. } => {
                    outline.stores.push((object, field as usize))
                }
                Statement::Copy { to, to_field, count, .. } => {
                    let fields =
                        (to_field as usize..).take((count as usize).min(limits::LISTED_FIELDS));
                    outline.stores.extend(fields.map(|field| (to, field)));
                }
                Statement::OnDeath(_) => outline.has_bodies = true,
                _ => {}
            }
            let (is_drop, mut assigned) = (matches!(statement, Statement::Drop(_)), None);
            statement.visit_names(|&mut name, access| {
                add(&mut outline.mentioned, name);
                match access {
                    Access::Assigned => assigned = Some(name),
                    Access::Used if is_drop || outline.assigned.contains(&name) => {}
                    Access::Used => add(&mut outline.free, name),
                }
            });
            assigned.into_iter().for_each(|name| add(&mut outline.assigned, name));
        }
        outline
    }
}

/// What one body starts with, and leaves behind.
struct Bequest {
    /// The names that hold an object at its start. The first of them that are not the dying one come in `held`.
    given: Vec<(Name, ObjectId)>,
    captures: Vec<Name>,
    granted: Vec<(ObjectId, usize)>,
    heirs: Vec<Name>,
}

impl Bequest {
    /// The slots of the held object. An estate comes last.
    fn held_len(&self) -> usize {
        1 + self.captures.len() + usize::from(!self.heirs.is_empty())
    }
}

impl<'a> Writer<'a> {
    pub(super) fn name_of_self(&self) -> Name {
        Name(self.brief.program.name_count as u32)
    }

    /// The oracle has no root for [`Name::SELF`], so that takes the name after the program's last.
    pub(super) fn with_self_named(&self, statement: &Statement) -> Statement {
        let mut statement = statement.clone();
        statement.visit_names(|name, _| {
            *name = if *name == Name::SELF { self.name_of_self() } else { *name }
        });
        statement
    }

    pub(super) fn estate(&self) -> String {
        self.language.syntax.variable("estate")
    }

    pub(super) fn raise(&self) -> Option<&'a Template> {
        self.vocabulary.code(&Part::Raise, &self.language.bodies.as_ref()?.raise)
    }

    /// A body leaves the finalizers of the program's objects alone.
    pub(super) fn may_finalize(&self, object: Name) -> bool {
        let is_own = self.objects[object_of(&self.oracle, object).index()].tenure == Tenure::Own;
        let suits_aim = match self.brief.leak_aim {
            None => true,
            // Garbage with finalizers outlives a cycle, so a sound runtime may take it for live and let it pile up.
            Some(Aim::CollectsItself) => false,
            // A finalizer that need not run may keep its object.
            Some(_) => self.language.leaks.as_ref().is_some_and(|leaks| leaks.finalizers),
        };
        suits_aim && (is_own || object == self.name_of_self())
    }

    pub(super) fn give_body(&mut self, object: Name) -> Played<Self> {
        let id = object_of(&self.oracle, object);
        let style = self.style(id);
        let spellings = self.vocabulary.on_death(self.language, style.form);
        let Some(spellings) = spellings.filter(|_| self.may_finalize(object)) else {
            return Ok(());
        };
        // Only the first spelling promises to run. A length chooses, as that stays while other statements shrink away.
        let spelling = spellings.nth(if self.brief.leak_aim.is_some() {
            0
        } else {
            self.oracle.object(id).len - 1
        });
        let statements = &self.brief.program.statements;
        let range = self.index + 1..end_of(statements, self.index);
        let outline =
            Outline::of(statements[range.clone()].iter().map(|one| self.with_self_named(one)));
        let bequest = self.bequeath(id, !spelling.has("no_self"), &outline);
        let serial = self.note_finalizer(id, &Part::BodyRuns(style.name()));
        let name = self.write_body(range, &outline, &bequest, serial)?;

        let syntax = &self.language.syntax;
        let mut values: Vec<String> =
            bequest.captures.iter().map(|&name| self.variable(name)).collect();
        if !bequest.heirs.is_empty() {
            let empty = self.row([vec![self.estate()], vec![syntax.boxed(0); HEIRS]].concat()).0;
            self.line(syntax.assign(&self.estate(), &empty))?;
            values.push(self.estate());
        }
        let held = self.held_object(id, values)?;
        let given = [
            ("object", &*self.variable(object)),
            ("serial", &serial.to_string()),
            ("name", &name),
            ("held", &held),
            ("no_self", &syntax.boxed(0)),
        ];
        self.statement(spelling, &given)
    }

    /// It rests on the body's text alone, so that both plays of the program agree on it.
    fn bequeath(&mut self, dying: ObjectId, sees_self: bool, outline: &Outline) -> Bequest {
        let own_name = self.name_of_self();
        let mut given = Vec::from_iter(sees_self.then_some((own_name, dying)));
        let mut captures = Vec::new();
        // A held object that leads to the dying one may keep that for ever, and so the heap would grow.
        let most = if self.brief.leak_aim.is_some_and(Aim::measures_heap) { 0 } else { CAPTURES };
        for &name in outline.free.iter().filter(|&&name| name != own_name) {
            match self.oracle.roots()[name.index()] {
                Value::Ref(id) if id == dying => given.extend(sees_self.then_some((name, id))),
                Value::Ref(id) if captures.len() < most => {
                    captures.push(name);
                    given.push((name, id));
                }
                _ => {}
            }
        }
        for &(_, id) in given.iter().filter(|(name, _)| outline.mentioned.contains(name)) {
            self.spare(Value::Ref(id));
        }
        let slot_of = |&(holder, field): &(Name, usize)| {
            given.iter().find(|&&(name, _)| name == holder).map(|&(_, id)| (id, field))
        };
        let granted: Vec<_> = outline
            .stores
            .iter()
            .filter_map(slot_of)
            .filter(|&(id, field)| self.set_aside(id, field))
            .collect();
        // What the body leaves elsewhere may be a closure or an error, which keeps all the body's variables.
        if !granted.is_empty() || outline.has_bodies {
            self.spare(Value::Ref(dying));
        }
        // An estate is one more such place, so a program that looks for leaks has none.
        let has_estate = self.is_plain_program();
        let heirs = outline.assigned.iter().rev().take(if has_estate { HEIRS } else { 0 });
        Bequest { granted, heirs: heirs.copied().collect(), given, captures }
    }

    /// Adds the body's function unless there is one like it, and the checks of its estate. Returns its name.
    fn write_body(
        &mut self,
        range: Range<usize>,
        outline: &Outline,
        bequest: &Bequest,
        serial: i64,
    ) -> Result<String, NoScript> {
        let turns = self.bodies.turns.entry(self.index).or_default();
        *turns += 1;
        let is_common = *turns > OWN_BODIES || self.scope == Scope::CommonBody;
        let scope = if is_common { Scope::CommonBody } else { Scope::Body };
        let mut body = Self::new(self.brief, scope, self.numbers.clone(), self.next_serial);
        body.bodies = std::mem::take(&mut self.bodies);
        body.index = self.index;
        if !is_common && self.is_plain_program() {
            body.line(body.check(&self.language.has_run(serial), 0, Violation::FinalizedTwice))?;
        }
        body.receive(self, outline, bequest)?;
        body.play_with_foresight(range)?;
        body.walk()?;
        if !bequest.heirs.is_empty() {
            body.fill_estate(bequest)?;
        }
        if let Some(raise) = body.raise().filter(|_| body.has_raised) {
            body.statement(raise, &[])?;
        }
        let code = body
            .code(outline.mentioned.iter().copied().filter(|&name| name != self.name_of_self()));
        let lines = body.lines.len();
        if !bequest.heirs.is_empty() {
            let checks = body.checks_of_estate(bequest)?;
            self.estates.push(match self.bodies_have_own_thread() && !checks.is_empty() {
                // Only that note orders the body's stores before these reads.
                true => self.language.syntax.when_not_zero(
                    &self.language.syntax.boxed(self.language.has_run(serial)),
                    &checks,
                ),
                false => checks,
            });
            self.temporaries = self.temporaries.max(body.temporaries);
        }
        (self.bodies, self.next_serial) = (body.bodies, body.next_serial);
        self.pauses += body.pauses;
        self.bodies.lines += lines;
        self.name_for(code)
    }

    fn name_for(&mut self, code: String) -> Result<String, NoScript> {
        let Bodies { functions, lines, .. } = &mut self.bodies;
        if *lines > limits::SCRIPT_LINES {
            return Err(super::too_many_lines());
        }
        if let Some((name, _)) = functions.iter().find(|(_, known)| *known == code) {
            return Ok(name.clone());
        }
        if functions.len() == limits::SCRIPT_BODIES {
            return Err(NoScript(format!(
                "a script has at most {} different bodies",
                limits::SCRIPT_BODIES
            )));
        }
        let name = format!("finalizer{}", self.next_serial);
        self.next_serial += 1;
        functions.push((name.clone(), code));
        Ok(name)
    }

    /// The first lines of a body.
    fn receive(&mut self, outer: &Self, outline: &Outline, bequest: &Bequest) -> Played<Self> {
        let (syntax, own_name) = (&self.language.syntax, self.name_of_self());
        let originals: Vec<ObjectId> = bequest.given.iter().map(|&(_, id)| id).collect();
        let copies = self.import(outer, &originals, &bequest.granted);
        for (&(name, _), copy) in bequest.given.iter().zip(copies) {
            self.oracle.set_root(name.index(), copy);
            let source = match bequest.captures.iter().position(|&captured| captured == name) {
                Some(place) => self.in_row(&syntax.variable("held"), bequest.held_len(), 1 + place),
                None if name == own_name => continue,
                None => self.variable(own_name),
            };
            self.line(syntax.assign(&self.variable(name), &source))?;
        }
        if outline.mentioned.contains(&own_name)
            && self.oracle.roots()[own_name.index()] == Value::Atom(0)
        {
            self.line(syntax.clear(&self.variable(own_name)))?;
        }
        Ok(())
    }

    /// Each heir that holds an object at the body's end, with its slot of the estate.
    fn inherited(&self, bequest: &Bequest) -> Vec<(usize, Name, ObjectId)> {
        let holding = |(slot, &name): (usize, &Name)| match self.oracle.roots()[name.index()] {
            Value::Ref(id) => Some((slot, name, id)),
            Value::Atom(_) => None,
        };
        (FIRST_HEIR..).zip(&bequest.heirs).filter_map(holding).collect()
    }

    fn fill_estate(&mut self, bequest: &Bequest) -> Played<Self> {
        let (syntax, len) = (&self.language.syntax, bequest.held_len());
        for (slot, heir, _) in self.inherited(bequest) {
            let estate = self.temporary(0);
            self.line(
                syntax.assign(&estate, &self.in_row(&syntax.variable("held"), len, len - 1)),
            )?;
            let set = self.language.first_style().form.set.nth(0);
            let code = self.at_row(set, (&estate, FIRST_HEIR + HEIRS), slot, &self.variable(heir));
            self.line(code + &syntax.terminator)?;
        }
        Ok(())
    }

    /// They are the program's to run, with the estate in the first temporary.
    fn checks_of_estate(&mut self, bequest: &Bequest) -> Result<String, NoScript> {
        let syntax = &self.language.syntax;
        let tree = spanning_tree(&self.oracle, &|_| Route::Strong);
        let [estate, heir] = [0, 1].map(|depth| self.temporary(depth));
        let mut checks = Vec::new();
        for (slot, _, id) in self.inherited(bequest) {
            self.lines = vec![self.check_holds(&heir, Value::Ref(id), Violation::RevivedDamaged)];
            self.descend(&tree, heir.clone(), id, 2)?;
            checks.push(syntax.assign(&heir, &self.in_row(&estate, FIRST_HEIR + HEIRS, slot)));
            checks.push(syntax.when_not_zero(&heir, &self.lines.join("\n")));
        }
        Ok(checks.join("\n"))
    }

    pub(super) fn walk_estates(&mut self) -> Played<Self> {
        let Some(oldest) = self.estates.iter().position(|checks| !checks.is_empty()) else {
            return Ok(());
        };
        let (syntax, cursor) = (&self.language.syntax, self.temporary(0));
        let mut next = self.estate();
        for place in (oldest..self.estates.len()).rev() {
            self.line(syntax.assign(&cursor, &next))?;
            if !self.estates[place].is_empty() {
                self.line(self.estates[place].clone())?;
            }
            next = self.in_row(&cursor, FIRST_HEIR + HEIRS, EARLIER_ESTATE);
        }
        Ok(())
    }

    /// The code for an object of the first form that the oracle does not have, and its serial number.
    pub(super) fn row(&mut self, fields: Vec<String>) -> (String, i64) {
        let (syntax, serial) = (&self.language.syntax, self.new_serial());
        let values = [vec![syntax.boxed(serial)], fields].concat();
        let given = [("len", &*values.len().to_string()), ("pause", &syntax.nothing)];
        (self.language.first_style().form.make.nth(0).fill_over(&values, &given), serial)
    }

    fn in_row(&self, row: &str, len: usize, slot: usize) -> String {
        self.at_row(self.language.first_style().form.get.nth(0), (row, len), slot, "")
    }

    fn at_row(
        &self,
        template: &Template,
        (row, len): (&str, usize),
        slot: usize,
        value: &str,
    ) -> String {
        let [i, n, len] = [slot, slot + 1, len].map(|number| number.to_string());
        let pause = &self.language.syntax.nothing;
        template.fill(&[
            ("object", row),
            ("i", &i),
            ("n", &n),
            ("len", &len),
            ("value", value),
            ("pause", pause),
        ])
    }
}
