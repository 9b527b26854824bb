//! Playing a program on the oracle, and writing down a line of code for each thing that it does.
//!
//! Loops are written out in full here, and folded again afterwards.

mod bodies;
mod mortality;
mod sharing;
mod spelling;
mod statements;
mod walk;
mod windows;

use std::ops::Range;
use std::rc::Rc;

pub(super) use bodies::Bodies;
use gcdiff_naive::{Heap, ObjectId, Oracle, Value};
pub(super) use mortality::Fate;
use mortality::Mortality;
use sharing::{History, Sharing, Tenure};
use windows::Windows;

use super::language::{Language, Style};
use super::template::Template;
use super::vocabulary::{Part, Vocabulary};
use crate::case::program::{
    Constructor, Cursor, Interpreter, Name, Operand, Pause, Played, Program, Statement,
};
use crate::limits;
use crate::loops::Folder;
use crate::subject::Aim;

/// An object of more fields than this is made blank and then filled, if its form can do that.
pub(super) const SHORT: usize = 12;
/// New objects of so many of the program's lengths take the place of any that were freed.
const OVERWRITTEN_LENGTHS: usize = 2;
const OVERWRITES: u32 = 64;
/// The serial number of an object that no check tells from others.
const NO_SERIAL: i64 = -1;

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

/// What holds for all the code of one program.
#[derive(Clone, Copy)]
pub(super) struct Brief<'a> {
    pub(super) language: &'a Language,
    pub(super) vocabulary: &'a Vocabulary,
    pub(super) program: &'a Program,
    pub(super) pausing: Pausing,
    /// The aim at leaks, if it has one.
    pub(super) leak_aim: Option<Aim>,
    /// The aim that says what `collect-at` means, if it has one.
    pub(super) stress_aim: Option<Aim>,
}

/// The function that is being written.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Scope {
    Program,
    /// The body of one object's finalizer.
    Body,
    /// A body that serves any number of objects, as it has no serial numbers.
    CommonBody,
}

/// What the writer knows of an object, beside what the oracle does.
#[derive(Clone, Copy)]
struct Known<'a> {
    style: Style<'a>,
    /// What its slot 0 holds, unless this function cannot know.
    serial: Option<i64>,
    tenure: Tenure,
}

/// An object that is made inside the expression that stores it, so that no variable ever holds it.
#[derive(Clone)]
struct Fresh {
    name: Name,
    id: ObjectId,
    values: Vec<String>,
}

#[derive(Clone)]
pub(super) struct Writer<'a> {
    language: &'a Language,
    vocabulary: &'a Vocabulary,
    brief: Brief<'a>,
    scope: Scope,
    /// It has a root for each name, and one more for `self`.
    oracle: Oracle,
    /// For each object, by its number.
    objects: Vec<Known<'a>>,
    pub(super) next_serial: usize,
    pub(super) lines: Vec<String>,
    /// The number of each statement, and the index of the one in progress.
    numbers: Rc<[usize]>,
    index: usize,
    is_stored_at_once: bool,
    fresh: Option<Fresh>,
    /// The code of the latest pause, which is also what a pause inside an expression does.
    latest_pause: String,
    /// Whether it matters how long a name holds its object.
    has_links: bool,
    has_raised: bool,
    pub(super) pauses: usize,
    temporaries: usize,
    windows: Windows,
    sharing: Sharing,
    pub(super) bodies: Bodies,
    /// For each estate, the checks of what a body has left in it. See [`bodies`].
    estates: Vec<String>,
    mortality: Mortality,
}

impl<'a> Writer<'a> {
    pub(super) fn write(brief: Brief<'a>, first_serial: usize) -> Result<Self, NoScript> {
        let program = brief.program;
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
                    | Statement::OnDeath(_)
                    | Statement::New {
                        constructor: Constructor::Weak | Constructor::Ephemeron,
                        ..
                    }
            )
        };
        let mut writer = Self::new(brief, Scope::Program, program.numbers().into(), first_serial);
        writer.has_links = program.statements.iter().any(has_link);
        writer.play_with_foresight(0..program.statements.len())?;
        writer.end().map(|()| writer)
    }

    fn new(brief: Brief<'a>, scope: Scope, numbers: Rc<[usize]>, next_serial: usize) -> Self {
        Self {
            language: brief.language,
            vocabulary: brief.vocabulary,
            brief,
            scope,
            oracle: Heap::new(brief.program.name_count + 1).into(),
            objects: Vec::new(),
            next_serial,
            lines: Vec::new(),
            numbers,
            index: 0,
            is_stored_at_once: false,
            fresh: None,
            latest_pause: brief.language.pauses.collect.fill(&[]),
            has_links: false,
            has_raised: false,
            pauses: 0,
            temporaries: 0,
            windows: Windows::default(),
            sharing: Sharing::default(),
            bodies: Bodies::default(),
            estates: Vec::new(),
            mortality: Mortality::default(),
        }
    }

    /// What a body may read, and which objects are worth watching, depend on later statements. So statements
    /// that need to know are played twice. No choice that rests on the first play may change what the oracle does.
    fn play_with_foresight(&mut self, range: Range<usize>) -> Played<Self> {
        let statements = &self.brief.program.statements[range.clone()];
        if self.counts_survivors()
            || statements.iter().any(|one| matches!(one, Statement::OnDeath(_)))
        {
            let mut first = self.clone();
            first.sharing.history = Some(History::default());
            first.play(range.clone())?;
            self.mortality.doomed = first.doomed();
            self.sharing.foresight = first.sharing.history.unwrap_or_default();
        }
        self.play(range)
    }

    fn play(&mut self, range: Range<usize>) -> Played<Self> {
        let statements = &self.brief.program.statements[..range.end];
        let mut cursor = Cursor::from(range.start);
        while let Some(index) = cursor.advance(statements).filter(|_| !self.has_raised) {
            let own;
            let statement = match self.scope {
                Scope::Program => &statements[index],
                Scope::Body | Scope::CommonBody => {
                    own = self.with_self_named(&statements[index]);
                    &own
                }
            };
            self.index = index;
            self.sharing.clock += 1;
            self.is_stored_at_once = self.scope == Scope::Program
                && !self.counts_survivors()
                && is_stored_at_once(&statements[index..]);
            if statement.admit(&self.oracle).is_ok() {
                self.play_in_windows(statement)?;
            }
        }
        self.index = range.end;
        self.close_windows()
    }

    fn end(&mut self) -> Played<Self> {
        if self.brief.leak_aim.is_some() {
            return self.end_for_leaks();
        }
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
        self.names().try_for_each(|name| self.keep(name))
    }

    pub(super) fn names(&self) -> impl Iterator<Item = Name> + use<> {
        (0..self.brief.program.name_count as u32).map(Name)
    }

    /// All the lines as the body of a function, in which these names are local.
    pub(super) fn code(&self, names: impl Iterator<Item = Name>) -> String {
        let syntax = &self.language.syntax;
        let variables: Vec<String> = names
            .map(|name| self.variable(name))
            .chain((0..self.temporaries).map(|depth| syntax.variable(&format!("t{depth}"))))
            .chain((!self.estates.is_empty()).then(|| self.estate()))
            .collect();
        let mut folder = Folder::default();
        let pieces = self.lines.iter().map(|line| folder.piece(line, "".into())).collect();
        let mut code = syntax.declarations(&variables);
        code.push(folder.text(pieces, syntax));
        // Some languages have no empty function.
        if variables.is_empty() && self.lines.is_empty() {
            code = syntax.declarations(&[syntax.variable("t0")]);
        }
        code.join("\n")
    }

    /// Whether the program's pauses are written. One that measures the heap is called too often for that.
    fn pauses_at_all(&self) -> bool {
        self.brief.pausing != Pausing::Never && !self.brief.leak_aim.is_some_and(Aim::measures_heap)
    }

    fn pauses_anywhere(&self) -> bool {
        self.pauses_at_all() && self.brief.pausing == Pausing::Anywhere
    }

    fn yield_to_runtime(&mut self) -> Played<Self> {
        match self.vocabulary.code(&Part::Before, &self.language.pauses.before) {
            Some(before) if self.has_links && self.pauses_at_all() => {
                self.check_deferred()?;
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

    fn variable(&self, name: Name) -> String {
        let is_self = name == self.name_of_self();
        self.language.syntax.variable(&if is_self {
            "dying".into()
        } else {
            format!("v{}", name.0)
        })
    }

    fn temporary(&mut self, depth: usize) -> String {
        self.temporaries = self.temporaries.max(depth + 1);
        self.language.syntax.variable(&format!("t{depth}"))
    }

    fn new_serial(&mut self) -> i64 {
        if self.scope == Scope::CommonBody {
            return NO_SERIAL;
        }
        self.next_serial += 1;
        self.next_serial as i64 - 1
    }

    fn serial(&self, id: ObjectId) -> i64 {
        self.objects[id.index()].serial.unwrap_or(NO_SERIAL)
    }

    fn style(&self, id: ObjectId) -> Style<'a> {
        self.objects[id.index()].style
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
