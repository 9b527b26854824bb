//! Reading `.heap` text. A first pass finds the names and the size, so that a case past a limit is
//! refused before it is built.

use std::cell::Cell;
use std::collections::HashMap;
use std::iter;

use gcdiff_naive::{Kind, ObjectId};

use super::builder::{Invalid, Problem};
use super::statement::Statement;
use super::{Builder, Datum, HeapCase, Policy, Settings, Step};
use crate::limits;
use crate::syntax::{Literal, ParseError, Values, error_at};
use crate::text::{self, counted, excerpt, grouped};

pub fn parse(source: &str) -> Result<HeapCase, ParseError> {
    Outline::of(source)?.build(source)
}

/// An error on the line of `step`, or of the roots, in text that parses.
pub fn error_at_step(source: &str, step: Option<usize>, cause: &str) -> ParseError {
    Outline::of(source)
        .map_or_else(|error| error, |outline| error_at(source, outline.line_of(step), cause))
}

#[derive(Default)]
struct Outline<'s> {
    settings: Settings,
    roots: Option<(Values<'s>, usize)>,
    ids: HashMap<&'s str, ObjectId>,
    names: Vec<&'s str>,
    kinds: Vec<Kind>,
    /// The statements that are steps, and their lines.
    steps: Vec<(Statement<'s>, usize)>,
    cells: usize,
    statements: usize,
    collected: bool,
    /// The object that was looked up last.
    latest: Cell<usize>,
}

impl<'s> Outline<'s> {
    fn of(source: &'s str) -> Result<Self, ParseError> {
        // Growing the table would hash every name again.
        let definitions = source
            .bytes()
            .filter(|&byte| byte == b'=')
            .count()
            .min(source.len() / "a=raw\n".len())
            .min(limits::CASE_CELLS);
        let mut outline = Self { ids: HashMap::with_capacity(definitions), ..Self::default() };
        for (text, line) in text::lines(source).zip(1..) {
            let noted = Statement::parse(text).and_then(|parsed| {
                parsed.map_or(Ok(()), |statement| outline.note(statement, line))
            });
            noted.map_err(|cause| error_at(source, line, &cause))?;
        }
        Ok(outline)
    }

    fn note(&mut self, statement: Statement<'s>, line: usize) -> Result<(), String> {
        self.statements += 1;
        match statement {
            Statement::Version if self.statements > 1 => {
                return Err("`heap` must be the first statement".into());
            }
            Statement::Version => {}
            Statement::Setting(setting, _) if self.settings.get(setting).is_some() => {
                return Err(format!("`{}` is given twice", setting.keyword()));
            }
            Statement::Setting(setting, value) => self.settings.set(setting, Some(value)),
            Statement::Roots(_) if self.roots.is_some() => {
                return Err("`roots` is given twice".into());
            }
            Statement::Roots(_) if self.collected => {
                return Err("`roots` must come before the first `collect`".into());
            }
            Statement::Roots(values) => {
                self.cells = values.count()?.saturating_add(self.cells);
                self.roots = Some((values, line));
            }
            Statement::Object { name, kind, values } => {
                if self.ids.insert(name, ObjectId(self.names.len() as u32)).is_some() {
                    return Err(format!("`{}` is defined twice", excerpt(name, 40)));
                }
                self.names.push(name);
                self.kinds.push(kind);
                self.cells = values.count()?.saturating_add(self.cells + 1);
                self.steps.push((statement, line));
            }
            Statement::Set { .. }
            | Statement::Root { .. }
            | Statement::Work(_)
            | Statement::Collect => {
                self.collected |= matches!(statement, Statement::Collect);
                self.cells += 1;
                self.steps.push((statement, line));
            }
        }
        if self.cells > limits::CASE_CELLS {
            return Err(format!(
                "the case has more than the limit of {}",
                counted(limits::CASE_CELLS, "cell")
            ));
        }
        Ok(())
    }

    fn build(&self, source: &str) -> Result<HeapCase, ParseError> {
        let (roots, roots_line) = self
            .roots
            .ok_or_else(|| ParseError { line: 1, cause: "there is no `roots` line".into() })?;
        let mut fields = Vec::new();
        self.resolve_all(roots, Kind::Chunk, &mut fields)
            .map_err(|cause| error_at(source, roots_line, &cause))?;
        if fields.is_empty() {
            return Err(error_at(source, roots_line, "`roots` needs at least one value"));
        }
        let mut builder = Builder::new(self.settings, std::mem::take(&mut fields), Policy::Refuse);
        let mut add = |statement| {
            match statement {
                Statement::Version | Statement::Setting(..) | Statement::Roots(_) => {}
                Statement::Object { kind, values, .. } => {
                    self.resolve_all(values, kind, &mut fields)?;
                    builder.object(kind, fields.drain(..));
                }
                Statement::Set { object, field, value } => {
                    let object = self.id(object)?;
                    builder.step(Step::Set {
                        object,
                        field,
                        value: self.resolve(value, self.kinds[object.index()])?,
                    });
                }
                Statement::Root { slot, value } => {
                    builder.step(Step::Root { slot, value: self.resolve(value, Kind::Chunk)? })
                }
                Statement::Work(amount) => builder.step(Step::Work(amount)),
                Statement::Collect => builder.step(Step::Collect),
            }
            Ok(())
        };
        for &(statement, line) in &self.steps {
            add(statement).map_err(|cause: String| error_at(source, line, &cause))?;
        }
        let mut case = builder.finish().map_err(|Invalid { step, problem }| {
            error_at(source, self.line_of(step), &self.explain(problem))
        })?;
        if !self.names.iter().zip(0..).all(|(name, id)| case.name(ObjectId(id)) == *name) {
            case.names = self.names.iter().copied().collect();
        }
        Ok(case)
    }

    /// The implied last `collect` has no line of its own, and takes the one before.
    fn line_of(&self, step: Option<usize>) -> usize {
        let line = step.and_then(|step| self.steps.get(step).or(self.steps.last()));
        line.map(|&(_, line)| line).or(self.roots.map(|(_, line)| line)).unwrap_or(1)
    }

    /// In a large file the table misses the cache, and the next name is often the next object's.
    fn id(&self, name: &str) -> Result<ObjectId, String> {
        let next = self.latest.get() + 1;
        let id = if self.names.get(next) == Some(&name) {
            Some(ObjectId(next as u32))
        } else {
            self.ids.get(name).copied()
        };
        id.inspect(|id| self.latest.set(id.index()))
            .ok_or_else(|| format!("no object is named `{}`", excerpt(name, 40)))
    }

    fn resolve(&self, literal: Literal, holder: Kind) -> Result<Datum, String> {
        Ok(match literal {
            Literal::Integer(value) if value > i64::MAX.into() && holder != Kind::Raw => {
                return Err(format!("{value} is too large for an atom"));
            }
            Literal::Integer(value) => Datum::Atom(value as i64),
            Literal::Name(name) => Datum::Ref(self.id(name)?),
            Literal::AddressOf(name, offset) => Datum::AddressOf(self.id(name)?, offset),
        })
    }

    fn resolve_all(
        &self,
        values: Values,
        holder: Kind,
        into: &mut Vec<Datum>,
    ) -> Result<(), String> {
        for run in values.runs() {
            let (literal, count) = run?;
            into.extend(iter::repeat_n(self.resolve(literal, holder)?, count));
        }
        Ok(())
    }

    fn explain(&self, problem: Problem) -> String {
        let name = |id: ObjectId| excerpt(self.names[id.index()], 40);
        match problem {
            Problem::Freed(id) => format!("`{}` was freed by an earlier `collect`", name(id)),
            Problem::TooEarly(id) => {
                format!("`{}` is not defined until after the next `collect`", name(id))
            }
            Problem::NoField { object, len } => {
                format!("`{}` has {}, counted from 0", name(object), counted(len, "field"))
            }
            Problem::NoRoot { roots } => {
                format!("the case has {}, counted from 0", counted(roots, "root slot"))
            }
            Problem::PairLength => "a pair has exactly two values".into(),
            Problem::PastMaxSize(max_size) => {
                format!("the chunk is longer than `max-size` {max_size}")
            }
            Problem::PointerInRaw(id) => {
                format!("a raw chunk holds no pointers; `&{}` gives the bits of one", name(id))
            }
            Problem::AddressOutsideRaw(id) => {
                format!("`&{}` can stand only in a raw chunk", name(id))
            }
            Problem::TooMuchWork => format!(
                "the collections and steps, times the heap's cells, pass the limit of {}",
                grouped(limits::CASE_WORK as u64)
            ),
        }
    }
}
