//! From the lines of programs to a whole script.

use std::collections::HashSet;

use super::language::{Language, Setting};
use super::verdict::{self, DONE};
use super::vocabulary::{Part, Vocabulary};
use super::writer::{NoScript, Pausing, Writer};
use crate::case::program::{Name, Program, Statement};
use crate::check::Violation;
use crate::loops::{Folder, Syntax};

/// The setting that every language has: how often a program's function is called.
pub(super) const CALLS: &str = "calls";
pub(super) const MOST_CALLS: i64 = 2000;
/// All the calls of a function may cost this much, as [`Function::cost`] counts.
const HOT_COST: usize = 1 << 18;
/// A pause in a large runtime takes about as long as this many lines.
const PAUSE_COST: usize = 1 << 13;

/// One program as code.
pub(crate) struct Function {
    body: String,
    /// What comes before and after its calls, for its settings.
    begin: Vec<String>,
    end: Vec<String>,
    calls: usize,
    pub(crate) objects: usize,
    /// In all its calls.
    pub(super) lines: usize,
    pub(super) pauses: usize,
    /// Roughly, in lines that are run.
    pub(crate) cost: usize,
}

impl Function {
    /// The runtime must still read all of it.
    pub(crate) fn never_called(self) -> Self {
        Self { calls: 0, begin: Vec::new(), end: Vec::new(), ..self }
    }

    pub(super) fn add_line(&mut self, code: &str) {
        self.body = format!("{}\n{code}", self.body);
    }

    pub(super) fn add_check_that_fails(&mut self, language: &Language) {
        let message = verdict::message(Violation::Contents, 1);
        let given = [("found", "1"), ("expected", "2"), ("message", &message)];
        self.add_line(&language.syntax.statement(&language.syntax.check, &given));
    }
}

/// The value that the program gives a setting.
fn value_of(program: &Program, name: &str) -> Option<i64> {
    program.statements.iter().rev().find_map(|statement| match statement {
        Statement::With { setting, value } if setting == name => Some(*value),
        _ => None,
    })
}

/// The settings of the file that the program chooses and the runtime has, with their values.
pub(super) fn chosen<'a>(
    language: &'a Language,
    vocabulary: &'a Vocabulary,
    program: &'a Program,
) -> impl Iterator<Item = (&'a Setting, String)> {
    language.settings.iter().filter_map(|(name, setting)| {
        let value = value_of(program, name)?;
        vocabulary.has(&Part::Setting(name.clone())).then(|| (setting, value.to_string()))
    })
}

/// The programs of a batch as one, which has the settings of the last.
pub(crate) fn joined(programs: &[&Program]) -> Option<Program> {
    let (last, earlier) = programs.split_last()?;
    let emptied = |program: &&Program| {
        let own = program
            .statements
            .iter()
            .filter(|statement| !matches!(statement, Statement::With { .. }));
        let names = (0..program.name_count as u32).map(Name).collect();
        own.cloned().chain([Statement::Collect, Statement::Drop(names)]).collect::<Vec<_>>()
    };
    let statements = earlier.iter().flat_map(emptied).chain(last.statements.iter().cloned());
    Program::repaired(last.settings, statements.collect())
}

impl Language {
    /// Serial numbers start at `first_serial`, so that each is unique in its process.
    pub(super) fn function(
        &self,
        vocabulary: &Vocabulary,
        program: &Program,
        pausing: Pausing,
        first_serial: usize,
    ) -> Result<Function, String> {
        let syntax = &self.syntax;
        let mut writer = Writer::write(self, vocabulary, program, pausing, first_serial)
            .map_err(|NoScript(cause)| cause)?;
        let mut variables: Vec<String> =
            (0..program.name_count as u32).map(|name| writer.variable(Name(name))).collect();
        variables.extend((0..writer.temporaries).map(|depth| writer.temporary(depth)));
        let declarations = match &syntax.declare {
            _ if variables.is_empty() => Vec::new(),
            Some(declare) => vec![declare.fill_over(&variables, &[]) + &syntax.terminator],
            None => variables.iter().map(|variable| syntax.assign(variable, "0")).collect(),
        };
        let mut folder = Folder::default();
        let pieces = writer.lines.iter().map(|line| folder.piece(line, "".into())).collect();
        let body = [declarations, vec![folder.text(pieces, syntax)]].concat().join("\n");
        let lines =
            writer.lines.len() + program.extent.churned_objects + program.extent.cells() / 16;
        let cost = lines + writer.pauses * PAUSE_COST;
        // A finalizer of an earlier call would pass for an early one.
        let calls = match value_of(program, CALLS).filter(|_| writer.oracle.finalizers().is_empty())
        {
            Some(calls) => (calls.max(1) as usize).min(HOT_COST / cost.max(1)).max(1),
            None => 1,
        };
        let (mut begin, mut end) = (Vec::new(), Vec::new());
        let off =
            vocabulary.code(&Part::Off, &self.pauses.off).filter(|_| pausing == Pausing::Never);
        begin.extend(off.map(|code| syntax.statement(code, &[])));
        for (setting, value) in
            chosen(self, vocabulary, program).filter(|_| pausing != Pausing::Never)
        {
            begin.extend(
                setting.begin.iter().map(|code| syntax.statement(code, &[("value", &value)])),
            );
            end.extend(setting.end.iter().map(|code| syntax.statement(code, &[("value", &value)])));
        }
        Ok(Function {
            body,
            begin,
            end,
            calls,
            objects: writer.objects(),
            lines: lines * calls,
            pauses: writer.pauses * calls,
            cost: cost * calls,
        })
    }

    /// With several functions, it says which is next before it calls each.
    pub(super) fn script(&self, header: &[String], functions: &[Function]) -> String {
        let syntax = &self.syntax;
        let print = |text: &str| syntax.statement(&syntax.print, &[("text", text)]);
        let is_batch = functions.len() > 1;
        let (mut definitions, mut main) = (Vec::new(), Vec::new());
        for (number, function) in functions.iter().enumerate() {
            let name = if is_batch { format!("program{number}") } else { "program".into() };
            definitions.push(syntax.function.fill(&[("name", &name), ("body", &function.body)]));
            let call = syntax.statement(&syntax.call, &[("name", &name)]);
            main.extend(is_batch.then(|| print(&verdict::marker(number))));
            main.extend(function.begin.iter().cloned());
            main.extend(match function.calls {
                0 => None,
                1 => Some(call),
                calls => Some(syntax.repeat(&syntax.variable("again"), calls, &call)),
            });
            main.extend(function.end.iter().cloned());
            main.extend(
                self.pauses
                    .reset
                    .iter()
                    .filter(|_| is_batch)
                    .map(|reset| syntax.statement(reset, &[])),
            );
        }
        main.push(print(DONE));
        let main = main.join("\n");
        definitions.push(
            syntax.main.as_ref().map_or(main.clone(), |whole| whole.fill(&[("body", &main)])),
        );
        let code = definitions.join("\n");
        let comments = header.iter().map(|line| {
            format!(
                "{} {}",
                syntax.comment,
                crate::text::printable(line).trim_end_matches('\\').replace("?>", "? >")
            )
        });
        // A prelude may have to come first, as PHP's does.
        let prelude =
            Some(syntax.prelude.trim_end().to_owned()).filter(|prelude| !prelude.is_empty());
        prelude
            .into_iter()
            .chain(comments)
            .chain(self.helpers_for(&code))
            .chain([code])
            .collect::<Vec<_>>()
            .join("\n")
            + "\n"
    }

    /// Those that `code` names, each after those that it names itself.
    fn helpers_for(&self, code: &str) -> Vec<String> {
        fn words(code: &str) -> impl Iterator<Item = &str> {
            code.split(|c: char| !c.is_alphanumeric() && c != '_')
        }
        let (mut seen, mut ordered) = (HashSet::new(), Vec::new());
        // A chain of helpers may be as long as the file, so this keeps a stack of its own.
        let mut open = vec![(None, words(code))];
        while let Some((helper, unread)) = open.last_mut() {
            match unread.find_map(|word| self.helpers.get(word).filter(|_| seen.insert(word))) {
                Some(named) => open.push((Some(named), words(named))),
                None => {
                    ordered.extend(helper.map(|helper| helper.trim_end().to_owned()));
                    open.pop();
                }
            }
        }
        ordered
    }
}
