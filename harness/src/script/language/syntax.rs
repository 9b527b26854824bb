//! The pieces of code that `[syntax]` can spell.

use super::Syntax;
use crate::check::Violation;
use crate::loops;
use crate::script::template::Template;
use crate::script::verdict;

impl Syntax {
    pub(in crate::script) fn variable(&self, name: &str) -> String {
        self.variable.as_ref().map_or(name.into(), |variable| variable.fill(&[("name", name)]))
    }

    pub(in crate::script) fn assign(&self, name: &str, value: &str) -> String {
        let given = [("name", name), ("value", value)];
        self.assign
            .as_ref()
            .map_or_else(|| format!("{name} = {value}"), |assign| assign.fill(&given))
            + &self.terminator
    }

    pub(in crate::script) fn statement(
        &self,
        template: &Template,
        given: &[(&str, &str)],
    ) -> String {
        template.fill(given) + &self.terminator
    }

    /// The lines that make these variables local, and give them 0.
    pub(in crate::script) fn declarations(&self, variables: &[String]) -> Vec<String> {
        match &self.declare {
            _ if variables.is_empty() => Vec::new(),
            Some(declare) => vec![declare.fill_over(variables, &[]) + &self.terminator],
            None => variables.iter().map(|variable| self.clear(variable)).collect(),
        }
    }

    pub(in crate::script) fn clear(&self, variable: &str) -> String {
        self.assign(variable, &self.boxed(0))
    }

    /// An integer, as a slot or a variable holds it.
    pub(in crate::script) fn boxed(&self, integer: impl ToString) -> String {
        wrapped(&self.boxed, integer.to_string())
    }

    /// The integer that a slot or a variable holds.
    pub(in crate::script) fn unboxed(&self, value: &str) -> String {
        wrapped(&self.unbox, value.into())
    }

    /// Two integers must be equal, or else the statement with this number has broken a rule.
    pub(in crate::script) fn expect(
        &self,
        found: &str,
        expected: &str,
        (kind, statement): (Violation, usize),
    ) -> String {
        let message = verdict::message(kind, statement);
        self.statement(
            &self.check,
            &[("found", found), ("expected", expected), ("message", &message)],
        )
    }

    pub(in crate::script) fn when_not_zero(&self, value: &str, body: &str) -> String {
        let template =
            self.unless_zero.as_ref().expect("a file has it if it has any key that needs it");
        template.fill(&[("value", value), ("body", body)])
    }

    pub(in crate::script) fn when_above(&self, value: &str, limit: &str, body: &str) -> String {
        let template =
            self.if_above.as_ref().expect("a file has it if it has any key that needs it");
        template.fill(&[("value", value), ("limit", limit), ("body", body)])
    }

    pub(in crate::script) fn times(&self, counter: &str, times: &str, body: &str) -> String {
        self.repeat.fill(&[("counter", &self.variable(counter)), ("times", times), ("body", body)])
    }
}

fn wrapped(template: &Option<Template>, value: String) -> String {
    template.as_ref().map(|template| template.fill(&[("value", &value)])).unwrap_or(value)
}

impl loops::Syntax for Syntax {
    fn sum(&self, left: &str, right: &str) -> String {
        let spelled = self.sum.as_ref().map(|sum| sum.fill(&[("left", left), ("right", right)]));
        spelled.unwrap_or_else(|| loops::infix_sum(left, right))
    }

    fn product(&self, left: &str, right: &str) -> String {
        let spelled =
            self.product.as_ref().map(|product| product.fill(&[("left", left), ("right", right)]));
        spelled.unwrap_or_else(|| loops::infix_product(left, right))
    }

    fn counters(&self) -> [String; 3] {
        ["turn", "round", "lap"].map(|name| self.variable(name))
    }

    fn lines(&self, statements: Vec<(String, &str)>) -> String {
        statements.into_iter().map(|(code, _)| code).collect::<Vec<_>>().join("\n")
    }

    fn repeat(&self, counter: &str, turns: usize, body: &str) -> String {
        self.repeat.fill(&[("counter", counter), ("times", &turns.to_string()), ("body", body)])
    }
}
