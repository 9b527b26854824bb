//! Sequences as scripts. A script has only the helpers, variables and methods that its steps name.

mod steps;
mod style;

use std::collections::BTreeSet;
use std::path::Path;

use steps::StepWriter;
pub(super) use style::{Audience, Label, Measure, Pass, Style};

use crate::case::sequence::{Purpose, Sequence, Step, Variable};
use crate::check::Violation;
use crate::script::invocation::anchored;
use crate::script::language::builtins::Builtins;
use crate::script::language::{Language, Stress, free_words};
use crate::script::template::Template;
use crate::script::verdict::{self, DONE};

const CLEAR: &str = "clear_variables";
/// The calls of the hook that are still to come before it acts.
const LEFT: &str = "left";
/// The leaf at which all others point, in a sequence that ties a cycle.
const BACK: &str = "back";
/// The leaf that points at itself, and so dies only in a collection.
const LITTER: &str = "litter";
/// What was alive after the first lap of a search for leaks, and after the second.
const COUNTS: [&str; 2] = ["before", "after"];

/// The variable that holds a module, where a language needs one: `my_addon` for `./build/my-addon.node`.
fn variable_for(module: &str) -> String {
    let last = if module.contains('/') { Path::new(module).file_stem() } else { None };
    let name = last.map_or(module.into(), |stem| stem.to_string_lossy());
    name.replace(|c: char| !c.is_ascii_alphanumeric(), "_")
}

fn variables_of(sequences: &[&Sequence]) -> BTreeSet<Variable> {
    let steps = || sequences.iter().flat_map(|sequence| sequence.all_steps());
    // A case that someone has edited may read a variable that it never sets.
    let is_read =
        |&variable: &Variable| sequences.len() == 1 && steps().any(|step| step.uses(variable));
    steps().filter_map(Step::target).chain(Variable::all().filter(is_read)).collect()
}

/// The error names a key that the sequence needs and the file lacks.
type Code<T = String> = Result<T, String>;

pub(super) struct Writer<'a> {
    pub(super) language: &'a Language,
    pub(super) builtins: &'a Builtins,
    pub(super) style: Style<'a>,
}

/// What the sequences of one script need together.
struct Needs {
    purpose: Purpose,
    has_hook: bool,
    has_tie: bool,
}

impl Writer<'_> {
    /// The sequences have one purpose, and the same methods and modules.
    pub(super) fn script(&self, header: &[String], sequences: &[&Sequence]) -> Code {
        let Self { language, builtins, style } = self;
        let first = sequences[0];
        let any = |is_it: fn(&Step) -> bool| sequences.iter().any(|sequence| sequence.has(is_it));
        let needs = Needs {
            purpose: first.purpose,
            has_hook: style.pass == Pass::Learning || any(|step| matches!(step, Step::Hook(..))),
            has_tie: any(|step| matches!(step, Step::Tie(_))),
        };
        let main = [self.clearing(sequences), vec![language.main(&self.main(sequences, &needs)?)]]
            .concat()
            .join("\n");
        let class = self.class(first, &needs)?;
        let name = free_words(&builtins.leaf.make).next().unwrap_or_default();
        let has_leaf = |code: &String| free_words(code).any(|word| word == name);
        let mut code = vec![main];
        if code.iter().chain(&language.preamble_with(&builtins.helpers, &code[0])).any(has_leaf) {
            code.insert(0, class);
        }
        let listings = self.module_lines(&builtins.adds, &first.modules);
        let listings = if style.pass == Pass::Reflecting { listings } else { Vec::new() };
        let helpers =
            language.preamble_with(&builtins.helpers, &[&listings[..], &code].concat().join("\n"));
        let named: BTreeSet<&str> =
            code.iter().chain(&helpers).flat_map(|code| free_words(code)).collect();
        let is_needed =
            |module: &&String| named.contains(&***module) && !first.modules.contains(module);
        let stock: Vec<String> = builtins.modules.iter().filter(is_needed).cloned().collect();
        let [stock, given] =
            [&stock, &first.modules].map(|modules| self.module_lines(&builtins.load, modules));
        // A listing must see the runtime as it is before the modules are loaded.
        let (early, late) = if listings.is_empty() { (given, vec![]) } else { (vec![], given) };
        let declaration = self.declaration(sequences, &[&helpers[..], &code].concat().join("\n"));
        let helpers = helpers
            .into_iter()
            .filter(|helper| !stock.contains(helper) && !early.contains(helper))
            .collect();
        Ok(language
            .whole(header, [stock, early, declaration, helpers, listings, late, code].concat()))
    }

    fn module_lines(&self, template: &Option<Template>, modules: &[String]) -> Vec<String> {
        let line = |module: &String| {
            // The script does not run in the user's folder.
            let path = if module.starts_with('.') { anchored(module) } else { module.clone() };
            let given = [("module", &*path), ("name", &variable_for(module))];
            Some(self.language.syntax.statement(template.as_ref()?, &given))
        };
        modules.iter().filter_map(line).collect()
    }

    fn variable(&self, name: &str) -> String {
        self.builtins.variable.fill(&[("name", name)])
    }

    fn variable_of(&self, variable: Variable) -> String {
        self.variable(&variable.letter().to_string())
    }

    /// `code` is all of the script, as helpers name variables too.
    fn declaration(&self, sequences: &[&Sequence], code: &str) -> Vec<String> {
        let is_part = |c: char| c.is_alphanumeric() || c == '_';
        let is_named = |name: &&str| {
            let spelled = self.variable(name);
            code.match_indices(&spelled).any(|(at, _)| {
                !code[..at].ends_with(is_part) && !code[at + spelled.len()..].starts_with(is_part)
            })
        };
        let own = [LEFT, BACK, LITTER].into_iter().chain(COUNTS).filter(is_named).map(String::from);
        let letters =
            variables_of(sequences).into_iter().map(|variable| variable.letter().to_string());
        let used: Vec<String> = letters.chain(own).collect();
        Vec::from_iter((!used.is_empty()).then(|| self.builtins.declare.fill_over(&used, &[])))
    }

    fn class(&self, sequence: &Sequence, needs: &Needs) -> Code {
        let leaf = &self.builtins.leaf;
        let is_mortal = needs.purpose == Purpose::Finalizers;
        let mut methods = Vec::new();
        for name in &sequence.methods {
            let method = leaf.methods.get(name).ok_or(format!("leaf.methods.{name}"))?;
            methods.push(self.with_hook(method, needs.has_hook && !is_mortal));
        }
        if is_mortal && needs.has_hook {
            methods.push(self.with_hook(leaf.finalizer.as_ref().ok_or("leaf.finalizer")?, true));
        }
        let keeps_leaves = matches!(self.style.pass, Pass::Oracle | Pass::Hoarding);
        let at_birth = [
            needs.has_tie.then(|| self.link(&leaf.this, &self.variable(BACK))),
            self.hold(&leaf.this).filter(|_| keeps_leaves),
            leaf.count
                .as_ref()
                .filter(|_| needs.purpose == Purpose::Leaks)
                .map(|code| code.fill(&[])),
        ];
        let at_birth: Vec<String> = at_birth.into_iter().flatten().collect();
        let class = leaf.class.fill_over(&at_birth, &[("methods", &methods.join("\n"))]);
        Ok(class.lines().filter(|line| !line.trim().is_empty()).collect::<Vec<_>>().join("\n"))
    }

    fn link(&self, object: &str, value: &str) -> String {
        self.builtins.leaf.link.fill(&[("object", object), ("value", value)])
    }

    fn hold(&self, value: &str) -> Option<String> {
        Some(self.language.leaks.as_ref()?.hold.as_ref()?.fill(&[("value", value)]))
    }

    fn with_hook(&self, code: &str, is_called: bool) -> String {
        match is_called {
            true => code.replace("{{hook}}", &self.builtins.hook),
            false => {
                code.replace("{{hook}}; ", "").replace("{{hook}}", &self.language.syntax.nothing)
            }
        }
    }

    fn statement(&self, code: String) -> String {
        code + &self.language.syntax.terminator
    }

    fn optional(&self, template: &Option<Template>) -> Option<String> {
        template.as_ref().map(|template| self.language.syntax.statement(template, &[]))
    }

    fn show(&self, label: Label, value: &str) -> String {
        let syntax = &self.language.syntax;
        let show = syntax.show.as_ref().expect("a file that has builtins has it");
        syntax.statement(show, &[("text", label.name()), ("value", value)])
    }

    /// Most of a batch's time goes to compiling it, so its sequences share one function that clears their variables.
    fn clearing(&self, sequences: &[&Sequence]) -> Vec<String> {
        let syntax = &self.language.syntax;
        let variables =
            variables_of(sequences).into_iter().map(|variable| self.variable_of(variable));
        let body: Vec<String> =
            variables.chain([self.variable(BACK)]).map(|name| syntax.assign(&name, "0")).collect();
        let function = syntax.function.fill(&[("name", CLEAR), ("body", &body.join("\n"))]);
        Vec::from_iter(matches!(self.style.audience, Audience::Gcdiff).then_some(function))
    }

    fn main(&self, sequences: &[&Sequence], needs: &Needs) -> Code<Vec<String>> {
        let Self { language: Language { syntax, pauses, .. }, builtins, style } = self;
        let off = self.optional(&pauses.off).filter(|_| style.pass != Pass::Collecting);
        if let Audience::User(_) = style.audience {
            return Ok(off.into_iter().chain(self.turns(sequences[0], needs)?).collect());
        }
        let print = |text: &str| syntax.statement(&syntax.print, &[("text", text)]);
        let mut lines = Vec::from_iter(self.optional(&builtins.settle));
        lines.extend(off);
        for (place, sequence) in sequences.iter().enumerate() {
            lines.push(print(&verdict::marker(place)));
            lines.extend(self.turns(sequence, needs)?);
            // A call that raises must not find an earlier value in its variable. A trial needs no more than that.
            let is_cleared = match style.pass {
                Pass::Collecting | Pass::Oracle => true,
                Pass::Learning | Pass::Reflecting => {
                    sequence.has(|step| matches!(step, Step::Call(Some(_), _)))
                }
                Pass::Hoarding => false,
            };
            lines.extend(is_cleared.then(|| syntax.statement(&syntax.call, &[("name", CLEAR)])));
            lines.extend(self.optional(&builtins.reset).filter(|_| style.pass == Pass::Collecting));
        }
        lines.push(print(DONE));
        Ok(lines)
    }

    /// The steps, in the loops that the sequence asks for.
    fn turns(&self, sequence: &Sequence, needs: &Needs) -> Code<Vec<String>> {
        let syntax = &self.language.syntax;
        let steps = StepWriter { writer: self, sequence, has_hook: needs.has_hook }.all()?;
        let repeated = |times: u32| syntax.times("again", &times.to_string(), &steps.join("\n"));
        if needs.purpose != Purpose::Leaks {
            return Ok(if sequence.turns > 1 { vec![repeated(sequence.turns)] } else { steps });
        }
        let measure = match self.style.measure {
            Measure::Alive => self.builtins.alive.as_ref().ok_or("alive")?,
            Measure::Largest => self.builtins.largest.as_ref().ok_or("largest")?,
        };
        let [before, after] = COUNTS.map(|name| self.variable(name));
        let mut lap = vec![repeated(self.style.lap.max(sequence.turns))];
        lap.extend(self.collect_all().filter(|_| self.style.pass == Pass::Collecting));
        lap.extend([syntax.assign(&before, &after), syntax.assign(&after, &measure.fill(&[]))]);
        let mut lines = vec![syntax.times("lap", "2", &lap.join("\n"))];
        match self.style.audience {
            Audience::Gcdiff => {
                lines.extend([&before, &after].map(|count| self.show(Label::Alive, count)))
            }
            Audience::User(_) => {
                let limit =
                    crate::loops::Syntax::sum(syntax, &before, &self.style.tolerance().to_string());
                let check = syntax.expect(&after, &before, (Violation::Leak, 1));
                lines.push(syntax.when_above(&after, &limit, &check));
            }
        }
        Ok(lines)
    }

    /// What one collection leaves only raises a suspicion, so a short lap ends with just one.
    fn collect_all(&self) -> Option<String> {
        let Language { syntax, pauses, leaks, .. } = self.language;
        let wait = self.optional(&pauses.before);
        let once = [wait.clone(), Some(syntax.statement(&pauses.collect, &[])), wait];
        let once = once.into_iter().flatten().collect::<Vec<_>>().join("\n");
        Some(match leaks.as_ref()?.collections {
            times if self.style.lap > Style::SHORT_LAP => {
                syntax.times("again", &times.to_string(), &once)
            }
            _ => once,
        })
    }

    fn stress(&self) -> Option<&Stress> {
        self.builtins.stress.as_ref().or(self.language.stress.as_ref())
    }
}
