//! From the lines of programs to a whole script.

use super::calls::Calls;
use super::language::{Language, Setting};
use super::verdict::{self, DONE};
use super::vocabulary::{Part, Vocabulary};
use super::writer::{Brief, NoScript, Pausing, Writer};
use crate::case::program::{Constructor, Name, Operand, Program, Statement};
use crate::check::Violation;
use crate::subject::Aim;

/// The setting that every language has: how often a program's function is called.
pub(super) const CALLS: &str = "calls";
pub(super) const MOST_CALLS: i64 = 2000;
/// All the calls of a function may cost this much, as [`Function::cost`] counts.
const HOT_COST: usize = 1 << 18;
/// A pause in a large runtime takes about as long as this many lines.
const PAUSE_COST: usize = 1 << 13;
/// An action that a file calls quick takes about as long as this many.
const QUICK_ACTION_COST: usize = 1 << 6;

/// One program as code.
pub(crate) struct Function {
    body: String,
    /// The name and the code of each of its finalizers' bodies.
    finalizers: Vec<(String, String)>,
    /// What comes before and after its calls, for its settings.
    begin: Vec<String>,
    end: Vec<String>,
    calls: Calls,
    /// The serial numbers of the objects that it gives a finalizer, in order.
    pub(super) finalized: Vec<i64>,
    /// How many serial numbers it uses up.
    pub(crate) objects: usize,
    /// At most, in all its calls.
    pub(super) lines: usize,
    pub(super) pauses: usize,
    /// Roughly, in lines that are run.
    pub(crate) cost: usize,
}

impl Function {
    /// The runtime must still read all of it.
    pub(crate) fn never_called(self) -> Self {
        Self { calls: Calls::Times(0), begin: Vec::new(), end: Vec::new(), ..self }
    }

    pub(super) fn add_line(&mut self, code: &str) {
        self.body = format!("{}\n{code}", self.body);
    }

    pub(super) fn add_check_that_fails(&mut self, language: &Language) {
        self.add_line(&check_that_fails(language));
    }

    /// Each of its finalizers does only this.
    pub(super) fn replace_bodies(&mut self, code: &str) {
        self.finalizers.iter_mut().for_each(|(_, body)| *body = code.into());
    }
}

pub(super) fn check_that_fails(language: &Language) -> String {
    language.syntax.expect("1", "2", (Violation::Contents, 1))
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
        vocabulary
            .has(&Part::of_setting(name, setting, value))
            .then(|| (setting, setting.text_for(value)))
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

/// The program after a list of so many objects, which stays alive.
pub(crate) fn with_ballast(program: &Program, objects: u32) -> Option<Program> {
    let name = Name(program.name_count as u32);
    let link = |next| Statement::New {
        name,
        constructor: Constructor::Chunk,
        fields: [next].into_iter().collect(),
        form: None,
    };
    let ballast = [
        link(Operand::Atom(0)),
        Statement::Repeat(objects),
        link(Operand::Name(name)),
        Statement::End,
    ];
    let mut statements = program.statements.clone();
    let start = statements
        .iter()
        .take_while(|statement| matches!(statement, Statement::With { .. }))
        .count();
    statements.splice(start..start, ballast);
    Program::repaired(program.settings, statements)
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
        let is_chosen =
            |&aim: &Aim| value_of(program, aim.name()).is_some() && vocabulary.offers(self, aim);
        let aims = || Aim::ALL.iter().copied().filter(is_chosen);
        let leak_aim = aims().find(|aim| aim.is_at_leaks());
        let stress_aim = aims().find(|aim| !aim.is_at_leaks());
        let brief = Brief { language: self, vocabulary, program, pausing, leak_aim, stress_aim };
        let writer = Writer::write(brief, first_serial).map_err(|NoScript(cause)| cause)?;
        let body = writer.code(writer.names());
        let bytes =
            writer.bodies.functions.iter().map(|(_, code)| code.len()).fold(body.len(), usize::max);
        if let Some(longest) = self.longest.filter(|&longest| bytes > longest) {
            return Err(format!(
                "a function of `{}` has at most {longest} bytes, as `longest` says",
                self.name
            ));
        }
        let lines = writer.lines.len()
            + writer.bodies.lines
            + program.extent.churned_objects
            + program.extent.cells() / 16;
        let measures_heap = leak_aim.is_some_and(Aim::measures_heap);
        let cost =
            lines + writer.pauses * if measures_heap { QUICK_ACTION_COST } else { PAUSE_COST };
        let calls = match (leak_aim.filter(|_| pausing != Pausing::Never), value_of(program, CALLS))
        {
            (Some(aim), _) => Calls::for_leaks(
                self,
                vocabulary,
                aim,
                writer.fates(),
                program.number(program.statements.len()),
            ),
            // A finalizer of an earlier call would pass for an early one.
            (None, Some(calls)) if writer.finalized().is_empty() => {
                Calls::Times((calls.max(1) as usize).min(HOT_COST / cost.max(1)).max(1))
            }
            _ => Calls::Times(1),
        };
        let ([usual_calls, most_calls], [usual_collections, most_collections]) =
            (calls.counts(), calls.collections(self));
        let [begin, end] = self.around(vocabulary, program, pausing);
        Ok(Function {
            body,
            begin,
            end,
            calls,
            objects: writer.next_serial - first_serial,
            lines: most_calls * if measures_heap { cost } else { lines },
            pauses: most_collections + if measures_heap { 0 } else { writer.pauses * most_calls },
            cost: cost * usual_calls + usual_collections * PAUSE_COST,
            finalized: writer.finalized(),
            finalizers: writer.bodies.functions,
        })
    }

    /// The statements that come before a program's calls, and after them.
    fn around(
        &self,
        vocabulary: &Vocabulary,
        program: &Program,
        pausing: Pausing,
    ) -> [Vec<String>; 2] {
        let syntax = &self.syntax;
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
        [begin, end]
    }

    /// With several functions, it says which is next before it calls each. A compiled one always does, which
    /// shows that its compiler has taken it.
    pub(super) fn script(&self, header: &[String], functions: &[Function]) -> String {
        let syntax = &self.syntax;
        let print = |text: &str| syntax.statement(&syntax.print, &[("text", text)]);
        let is_batch = functions.len() > 1;
        let (mut definitions, mut main) = (Vec::new(), Vec::new());
        for (number, function) in functions.iter().enumerate() {
            let name = if is_batch { format!("program{number}") } else { "program".into() };
            definitions
                .extend(function.finalizers.iter().map(|(name, body)| self.finalizer(name, body)));
            definitions.push(syntax.function.fill(&[("name", &name), ("body", &function.body)]));
            let (calls, caller) = function.calls.code(self, &name);
            definitions.extend(caller);
            main.extend((is_batch || self.compiled).then(|| print(&verdict::marker(number))));
            main.extend(function.begin.iter().cloned());
            main.extend(calls);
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
        definitions.push(self.main(&main));
        let code = definitions.join("\n");
        self.whole(header, [self.preamble_for(&code), vec![code]].concat())
    }

    pub(super) fn main(&self, statements: &[String]) -> String {
        let body = statements.join("\n");
        self.syntax.main.as_ref().map(|main| main.fill(&[("body", &body)])).unwrap_or(body)
    }

    /// A script of this code, under `header` as a comment.
    pub(super) fn whole(&self, header: &[String], code: Vec<String>) -> String {
        let syntax = &self.syntax;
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
        prelude.into_iter().chain(comments).chain(code).collect::<Vec<_>>().join("\n") + "\n"
    }

    fn finalizer(&self, name: &str, body: &str) -> String {
        let bodies = self.bodies.as_ref().expect("only a file that has them gives an object one");
        let [dying, held] = ["dying", "held"].map(|name| self.syntax.variable(name));
        bodies.function.fill(&[("name", name), ("self", &dying), ("held", &held), ("body", body)])
    }
}
