//! Whether a subject can run a program, and the nearest program that it can.

use std::borrow::Cow;
use std::collections::HashMap;

use gcdiff_naive::{ObjectId, Oracle, Value};

use super::program::{
    Constructor, Fields, Name, Need, Operand, Place, Played, Player, Program, Property, Role,
    Statement, ThreadStep, object_of,
};
use crate::subject::Abilities;

pub(crate) fn is_known_to(constructor: Constructor, subject: &Abilities) -> bool {
    match constructor {
        Constructor::Chunk => true,
        Constructor::Raw => subject.raw,
        Constructor::Pair => subject.pairs || subject.max_len >= 2,
        Constructor::Weak => subject.weak,
        Constructor::Ephemeron => subject.ephemerons,
    }
}

/// What the subject lacks for a statement, whatever its operands are.
fn lacking(statement: &Statement, subject: &Abilities) -> Option<&'static str> {
    let (is_there, what) = match statement.description().needs {
        Need::Nothing => return None,
        Need::Ephemerons => (subject.ephemerons, "ephemerons"),
        Need::Finalizers => (subject.finalizers, "finalizers"),
        Need::Bodies => (subject.inside.bodies, "finalizers that run code"),
        Need::Recovery => (subject.inside.recovers, "promise to recover from refused memory"),
        Need::Threads => (subject.inside.has_threads, "threads"),
        Need::StackScan => (subject.inside.scans_stack, "scan of the stack"),
        Need::BlockedDetach => (
            subject.inside.has_threads && subject.inside.detaches_blocked,
            "promise that a thread may detach while it is blocked",
        ),
    };
    (!is_there).then_some(what)
}

/// What the subject's finalizers lack for a statement of a body.
fn lacking_in_body(statement: &Statement, subject: &Abilities) -> Option<&'static str> {
    let inside = &subject.inside;
    match statement {
        _ if !inside.may_revive && statement.mentions(Name::SELF) => {
            Some("finalizers that see their object")
        }
        _ if !inside.may_allocate && statement.has(Property::Allocates) => {
            Some("finalizers that may allocate")
        }
        _ if !inside.may_collect && statement.has(Property::Collects) => {
            Some("finalizers that may collect")
        }
        Statement::Raise if !inside.may_raise => Some("finalizers that may raise"),
        _ => None,
    }
}

/// Says for each statement what the subject lacks for it.
fn lacks<'a>(
    program: &'a Program,
    subject: &'a Abilities,
) -> impl Iterator<Item = Option<&'static str>> {
    let in_bodies = if program.extent.bodies > 0 {
        Program::in_bodies(&program.statements)
    } else {
        Vec::new()
    };
    program.statements.iter().enumerate().map(move |(index, statement)| {
        lacking(statement, subject).or_else(|| {
            in_bodies
                .get(index)
                .filter(|&&is_inside| is_inside)
                .and_then(|_| lacking_in_body(statement, subject))
        })
    })
}

fn range_of<'a>(
    setting: &str,
    subject: &'a Abilities,
) -> Option<&'a std::ops::RangeInclusive<i64>> {
    subject.inside.settings.iter().find(|(name, _)| name == setting).map(|(_, range)| range)
}

/// Refuses the kinds, lengths and atoms that a subject cannot represent.
struct Admission<'a> {
    subject: &'a Abilities,
    /// The least and the greatest atom that the program stores outside a raw chunk.
    set_atoms: (i64, i64),
}

impl Admission<'_> {
    fn has_none(&self, what: &str) -> Played<Self> {
        Err(format!("{} has no {what}", self.subject.name))
    }

    fn length(&self, len: usize) -> Played<Self> {
        let Abilities { name, max_len, .. } = self.subject;
        if len <= *max_len {
            return Ok(());
        }
        Err(format!("this has {len} fields, and a chunk of {name} has at most {max_len}"))
    }

    fn value(&self, value: Operand) -> Played<Self> {
        let Abilities { name, atom_bits, .. } = self.subject;
        match value {
            Operand::Atom(atom) if !self.subject.atoms().contains(&atom) => {
                Err(format!("the atom {atom} is too wide for the {atom_bits} bits of {name}"))
            }
            _ => Ok(()),
        }
    }
}

impl Player for Admission<'_> {
    type Error = String;

    fn construct(&mut self, _: Name, constructor: Constructor, fields: &Fields) -> Played<Self> {
        match constructor {
            Constructor::Raw if !self.subject.raw => return self.has_none("raw chunks"),
            Constructor::Weak if !self.subject.weak => return self.has_none("weak chunks"),
            Constructor::Ephemeron if !self.subject.ephemerons => {
                return self.has_none("ephemerons");
            }
            Constructor::Raw => return self.length(fields.len()),
            Constructor::Ephemeron => {}
            Constructor::Pair if self.subject.pairs => {}
            _ => self.length(fields.len())?,
        }
        fields.runs().iter().try_for_each(|&(value, _)| self.value(value))
    }

    fn assign(&mut self, _: Name, value: Operand) -> Played<Self> {
        self.value(value)
    }

    /// A raw chunk takes any word, and only the rehearsal knows what is stored into.
    fn set(&mut self, _: Place, value: Operand) -> Played<Self> {
        let (least, greatest) = self.set_atoms;
        if [least, greatest].map(Operand::Atom).contains(&value) {
            self.value(value)
        } else {
            Ok(())
        }
    }

    fn link(&mut self, _: Name, _: Name, value: Operand) -> Played<Self> {
        self.value(value)
    }

    fn churn(&mut self, _: u32, len: u32) -> Played<Self> {
        self.length(len as usize)
    }

    fn thread_step(&mut self, step: ThreadStep) -> Played<Self> {
        if let ThreadStep::Share(_, value) = step { self.value(value) } else { Ok(()) }
    }
}

/// Counts the stores of each object, and stops at one that may have too many referrers.
struct Referrers<'a> {
    oracle: &'a Oracle,
    stores: &'a mut HashMap<ObjectId, usize>,
    most: usize,
}

struct Crowded;

impl Referrers<'_> {
    fn count(&mut self, value: Value, fields: u32) -> Played<Self> {
        let Value::Ref(id) = value else { return Ok(()) };
        let stored = self.stores.entry(id).or_default();
        *stored += fields as usize;
        let roots = self.oracle.roots();
        let names = || roots.iter().filter(|&&root| root == value).count() + 1;
        let is_crowded = *stored + roots.len() > self.most && *stored + names() > self.most;
        if is_crowded { Err(Crowded) } else { Ok(()) }
    }

    fn store(&mut self, value: Operand, fields: u32) -> Played<Self> {
        let Operand::Name(name) = value else { return Ok(()) };
        self.count(self.oracle.roots()[name.index()], fields)
    }
}

impl Player for Referrers<'_> {
    type Error = Crowded;

    fn construct(&mut self, _: Name, _: Constructor, fields: &Fields) -> Played<Self> {
        fields.runs().iter().try_for_each(|&(value, fields)| self.store(value, fields))
    }

    fn assign(&mut self, _: Name, value: Operand) -> Played<Self> {
        self.store(value, 0)
    }

    fn get(&mut self, _: Name, (object, field): Place) -> Played<Self> {
        self.count(self.oracle.fields(object_of(self.oracle, object))[field as usize], 0)
    }

    fn set(&mut self, _: Place, value: Operand) -> Played<Self> {
        self.store(value, 1)
    }

    fn copy(&mut self, _: Place, (from, first): Place, count: u32) -> Played<Self> {
        let source = &self.oracle.fields(object_of(self.oracle, from))[first as usize..];
        source[..count as usize].iter().try_for_each(|&value| self.count(value, 1))
    }

    fn link(&mut self, _: Name, key: Name, value: Operand) -> Played<Self> {
        self.store(Operand::Name(key), 1).and_then(|()| self.store(value, 1))
    }
}

/// With threads, each object has one more field, for its serial number.
fn as_seen_by<'a>(program: &Program, subject: &'a Abilities) -> Cow<'a, Abilities> {
    if program.extent.has_threads && subject.inside.has_threads {
        return Cow::Owned(Abilities {
            max_len: subject.max_len.saturating_sub(1),
            pairs: false,
            ..subject.clone()
        });
    }
    Cow::Borrowed(subject)
}

/// Says why the subject cannot run the program, if it cannot, and at which statement.
pub(crate) fn misfit(program: &Program, subject: &Abilities) -> Option<(usize, String)> {
    let subject = &*as_seen_by(program, subject);
    let mut admission = Admission { subject, set_atoms: program.outcome.set_atoms };
    program.statements.iter().zip(lacks(program, subject)).enumerate().find_map(
        |(index, (statement, lack))| {
            let admitted = match (lack, statement) {
                (Some(what), _) => admission.has_none(what),
                (_, Statement::With { setting, value }) => match range_of(setting, subject) {
                    Some(range) if !range.contains(value) => Err(format!(
                        "`{setting}` of {} is from {} to {}",
                        subject.name,
                        range.start(),
                        range.end()
                    )),
                    _ => Ok(()),
                },
                _ => statement.play(&mut admission),
            };
            Some((index, admitted.err()?))
        },
    )
}

/// The nearest program that the subject can run, or `None` if that is this one.
pub(crate) fn fitted(program: &Program, subject: &Abilities) -> Option<Program> {
    let most_objects = subject.max_depth.unwrap_or(usize::MAX);
    // No path is longer than the objects that get a name.
    let is_within_bounds = |program: &Program| {
        program.extent.named_objects <= most_objects && !crowds(program, subject.most_references())
    };
    if is_within_bounds(program) {
        misfit(program, subject)?;
    }
    let subject = &*as_seen_by(program, subject);
    let mut statements = program.statements.clone();
    let mut lacks = lacks(program, subject);
    super::program::retain_with_blocks(&mut statements, |_| lacks.next().flatten().is_none());
    let statements = statements.into_iter().map(|statement| fit(statement, subject));
    let mut program = Program::repaired(program.settings, statements.collect())?;
    while !is_within_bounds(&program) {
        program = Program::repaired(program.settings, halved(program.statements))?;
    }
    Some(program)
}

/// Whether an object may get more than `most` referrers. A field counts from when it is stored to,
/// as the subject may keep its holder long after that has died.
fn crowds(program: &Program, most: usize) -> bool {
    if program.extent.stores() + program.name_count <= most {
        return false;
    }
    // What a name holds may then depend on the subject, so all the stores might be of one object.
    let depends_on_subject = |statement: &Statement| {
        statement.has(Property::DependsOnSubject)
            || matches!(
                statement,
                Statement::Finalize { into: Some(_), .. }
                    | Statement::New {
                        constructor: Constructor::Weak | Constructor::Ephemeron,
                        ..
                    }
            )
    };
    if program.statements.iter().any(depends_on_subject) {
        return true;
    }
    let mut stores = HashMap::new();
    let mut is_crowded = false;
    program.heap_after(usize::MAX, |oracle, index| {
        let statement = &program.statements[index];
        is_crowded = is_crowded
            || statement.admit(oracle).is_ok()
                && statement.play(&mut Referrers { oracle, stores: &mut stores, most }).is_err();
    });
    is_crowded
}

fn fit(mut statement: Statement, subject: &Abilities) -> Statement {
    if let Statement::With { setting, value } = &mut statement
        && let Some(range) = range_of(setting, subject)
    {
        *value = (*value).clamp(*range.start(), *range.end());
    }
    let mut made = Constructor::Chunk;
    statement.visit(|role| match role {
        Role::Constructor(constructor) => {
            if !is_known_to(*constructor, subject) {
                *constructor = Constructor::Chunk;
            }
            made = *constructor;
        }
        Role::Fields(fields) if !matches!(made, Constructor::Pair | Constructor::Ephemeron) => {
            *fields = fields.truncated(subject.max_len)
        }
        Role::Length(len) => *len = subject.max_len.min(*len as usize) as u32,
        _ => {}
    });
    if made != Constructor::Raw {
        statement.map_values(|value| match value {
            Operand::Atom(atom) => Operand::Atom(subject.nearest_atom(atom)),
            Operand::Name(_) => value,
            Operand::Word(_) | Operand::AddressOf(..) => Operand::ZERO,
        });
    }
    statement
}

/// Halves every loop, or with none left to halve, the program.
fn halved(mut statements: Vec<Statement>) -> Vec<Statement> {
    let mut kept = statements.len() / 2;
    for index in 0..statements.len() {
        if let Statement::Repeat(times @ 2..) = &mut statements[index] {
            *times /= 2;
            kept = statements.len();
        }
    }
    statements.truncate(kept);
    statements
}

#[cfg(test)]
mod tests {
    use crate::case::Case;
    use crate::subject::Abilities;

    #[test]
    fn what_a_finalizer_may_save_counts_towards_the_referrers() {
        let subject = Abilities::new("counted").finalizers().max_referrers(100);
        let is_kept = |finalize: &str| {
            let text = format!(
                "program 1\nr = 1\na = chunk 0\nset a 0 a\n{finalize}\ndrop a\ncollect\nb = chunk r*200"
            );
            text.parse::<Case>().unwrap().fitted(&subject).is_none()
        };
        assert_eq!((is_kept("finalize a"), is_kept("finalize a r")), (true, false));
    }
}
