//! The lines for each step of a sequence.

use super::{Audience, BACK, Code, LEFT, LITTER, Label, Pass, Writer};
use crate::case::sequence::{Act, Purpose, Sequence, Step, Variable};
use crate::check::Violation;
use crate::script::language::Language;

pub(super) struct StepWriter<'a> {
    pub(super) writer: &'a Writer<'a>,
    pub(super) sequence: &'a Sequence,
    pub(super) has_hook: bool,
}

impl StepWriter<'_> {
    pub(super) fn all(&self) -> Code<Vec<String>> {
        let Self { writer, sequence, .. } = self;
        let has_tie = sequence.has(|step| matches!(step, Step::Tie(_)));
        let mut lines = Vec::from_iter(has_tie.then(|| self.new_leaf(BACK)));
        // What undoes the prefixes so far, once their step has run.
        let mut undoing = Vec::new();
        for (place, step) in sequence.steps.iter().enumerate() {
            let is_last = place + 1 == sequence.steps.len();
            match (writer.style.pass, step.code().filter(|_| is_last)) {
                (Pass::Learning | Pass::Reflecting, Some(code)) => lines.push(self.examine(code)),
                _ => lines.extend(self.step(step, place)?),
            }
            undoing.extend(self.undo(step));
            let is_the_end = is_last && matches!(writer.style.audience, Audience::User(_));
            if (is_last || !step.is_prefix()) && !(is_the_end && sequence.turns == 1) {
                lines.append(&mut undoing);
            }
        }
        Ok(lines)
    }

    fn code(&self, code: &str) -> String {
        let writer = self.writer;
        let mut code =
            writer.with_hook(code, self.has_hook && self.sequence.purpose != Purpose::Finalizers);
        for variable in Variable::all().take_while(|_| code.contains("{{")).collect::<Vec<_>>() {
            let placeholder = variable.placeholder();
            if code.contains(&placeholder) {
                code = code.replace(&placeholder, &writer.variable_of(variable));
            }
        }
        code.replace("{{size}}", &self.sequence.size.to_string())
            .replace("{{turn}}", &writer.language.syntax.variable("turn"))
    }

    fn set(&self, variable: &str, value: &str) -> String {
        self.writer.language.syntax.assign(&self.writer.variable(variable), value)
    }

    fn new_leaf(&self, variable: &str) -> String {
        self.set(variable, &self.writer.builtins.leaf.make.replace("{{n}}", "0"))
    }

    /// Points the leaf in the variable at the value, and lets go of that leaf.
    fn close_cycle(&self, leaf: &str, value: &str) -> [String; 2] {
        let writer = self.writer;
        [writer.statement(writer.link(&writer.variable(leaf), value)), self.set(leaf, "0")]
    }

    fn attempt(&self, statement: String) -> String {
        match self.writer.style.catches_errors {
            true => self.writer.builtins.attempt.fill(&[("body", &statement)]),
            false => statement,
        }
    }

    fn examine(&self, code: &str) -> String {
        let writer @ Writer { builtins, language, style } = self.writer;
        let given = [("value", &*self.code(code))];
        match style.pass {
            Pass::Reflecting => language.syntax.statement(&builtins.reflect, &given),
            _ => writer.show(Label::Outcome, &builtins.outcome.fill(&given)),
        }
    }

    fn undo(&self, step: &Step) -> Option<String> {
        let writer = self.writer;
        match step {
            Step::Hook(..) => Some(self.set(LEFT, "0")),
            Step::Stress(_) if writer.style.pass == Pass::Collecting => {
                writer.optional(&writer.stress()?.end)
            }
            _ => None,
        }
    }

    fn step(&self, step: &Step, place: usize) -> Code<Vec<String>> {
        let writer @ Writer { builtins, language: Language { syntax, .. }, style } = self.writer;
        let target = step.target().map(|target| writer.variable_of(target));
        let code = step.code().map(|code| match &target {
            Some(target) => syntax.assign(target, &self.code(code)),
            None => writer.statement(self.code(code)),
        });
        let code = code.unwrap_or_default();
        let mut lines = match step {
            Step::Make(..) => vec![code],
            Step::Call(..) | Step::Change(_) => vec![self.attempt(code)],
            Step::Fill(_) => {
                vec![syntax.times("turn", &self.sequence.size.to_string(), &self.attempt(code))]
            }
            Step::Hook(count, steps) => {
                let body =
                    steps.iter().map(|step| self.step(step, place)).collect::<Code<Vec<_>>>()?;
                let body = Some(body.concat().join("\n")).filter(|body| !body.is_empty());
                let body = body.unwrap_or_else(|| self.set(LEFT, "0"));
                vec![builtins.arm.fill(&[("body", &body)]), self.set(LEFT, &count.to_string())]
            }
            Step::Stress(count) if style.pass == Pass::Collecting => {
                let stress = writer.stress().ok_or("stress")?;
                let template = if count.is_some() { &stress.at } else { &stress.each };
                let count = count.unwrap_or(1).to_string();
                vec![syntax.statement(template.as_ref().ok_or("stress")?, &[("count", &count)])]
            }
            Step::Act(act) => self.act(*act)?,
            Step::Tie(variable) => self.close_cycle(BACK, &writer.variable_of(*variable)).into(),
            Step::Drop(variable) if style.pass != Pass::Hoarding => {
                vec![syntax.assign(&writer.variable_of(*variable), "0")]
            }
            Step::Show(variable) => vec![self.show(*variable, place)],
            Step::Stress(_) | Step::Drop(_) => Vec::new(),
        };
        let hoarded = target.filter(|_| style.pass == Pass::Hoarding);
        lines.extend(
            hoarded.and_then(|target| writer.hold(&target)).map(|code| writer.statement(code)),
        );
        Ok(lines)
    }

    fn act(&self, act: Act) -> Code<Vec<String>> {
        let writer @ Writer { builtins, language: Language { syntax, pauses, .. }, style } =
            self.writer;
        let template = match act {
            Act::Raise => builtins.raise.as_ref(),
            Act::Litter => {
                let closing = self.close_cycle(LITTER, &writer.variable(LITTER));
                return Ok([self.new_leaf(LITTER)].into_iter().chain(closing).collect());
            }
            _ if style.pass != Pass::Collecting => return Ok(Vec::new()),
            Act::Collect => Some(&pauses.collect),
            Act::Minor => pauses.minor.as_ref(),
            Act::Compact => builtins.compact.as_ref(),
            Act::Refill => builtins.refill.as_ref(),
        };
        Ok(vec![syntax.statement(template.ok_or(act.name())?, &[])])
    }

    fn show(&self, variable: Variable, place: usize) -> String {
        let writer = self.writer;
        let text = writer.builtins.text.fill(&[("value", &writer.variable_of(variable))]);
        let earlier =
            self.sequence.steps[..place].iter().filter(|step| matches!(step, Step::Show(_)));
        let Audience::User(texts) = writer.style.audience else {
            return writer.show(Label::Text, &text);
        };
        match texts.get(earlier.count()) {
            Some(expected) => {
                let rule = (Violation::Contents, place + 1);
                writer.language.syntax.expect(&text, &format!("\"{expected}\""), rule)
            }
            None => self.set(BACK, &text),
        }
    }
}
