//! From recipes to the steps of a sequence.

use super::catalog::{Catalog, Shape, Source, TypeId, Value};
use crate::case::sequence::{Call, Step, Variable};
use crate::generate::dice::Dice;

/// So few numbers are given to leaves that an argument often equals an element.
const SERIALS: usize = 4;

/// A variable and the type of its value.
pub(super) type Held = (Variable, TypeId);

/// Each of its methods gives `None` once the variables have run out.
pub(super) struct Steps<'a> {
    pub(super) catalog: &'a Catalog,
    pub(super) dice: &'a mut Dice,
    pub(super) list: Vec<Step>,
    /// Every variable that has been given a value.
    pub(super) held: Vec<Held>,
}

impl<'a> Steps<'a> {
    pub(super) fn new(catalog: &'a Catalog, dice: &'a mut Dice) -> Self {
        Self { catalog, dice, list: Vec::new(), held: Vec::new() }
    }

    fn variable(&mut self, of_type: TypeId) -> Option<Held> {
        let held = (Variable::all().nth(self.held.len())?, of_type);
        self.held.push(held);
        Some(held)
    }

    pub(super) fn numbered(&mut self, code: &str) -> String {
        code.replace("{{n}}", &self.dice.below(SERIALS).to_string())
    }

    /// Makes the value in a variable of its own.
    pub(super) fn make(&mut self, value: &Value) -> Option<Held> {
        match &value.source {
            Source::Atom(code) | Source::Sample(code) => {
                let (held, code) = (self.variable(value.of_type)?, self.numbered(code));
                self.list.push(Step::Make(held.0, code));
                Some(held)
            }
            Source::Result(shape) => {
                let call = self.whole_call(shape)?;
                self.finish(call, value.of_type)
            }
            Source::Filled(shape) => {
                let receiver = self.make(shape.receiver.as_ref()?)?;
                self.fill(shape, receiver).map(|()| receiver)
            }
            Source::Receiver => None,
        }
    }

    /// Makes the call, and keeps its result.
    pub(super) fn finish(&mut self, call: Call, of_type: TypeId) -> Option<Held> {
        let held = self.variable(of_type)?;
        self.list.push(Step::Call(Some(held.0), call));
        Some(held)
    }

    pub(super) fn receiver(&mut self, shape: &Shape) -> Option<Option<Held>> {
        shape.receiver.as_ref().map_or(Some(None), |receiver| self.make(receiver).map(Some))
    }

    /// Makes the receiver and the arguments, and returns the call that is still to be made.
    pub(super) fn whole_call(&mut self, shape: &Shape) -> Option<Call> {
        let receiver = self.receiver(shape)?;
        self.call_on(shape, receiver)
    }

    /// The same, on a receiver that is there already.
    pub(super) fn call_on(&mut self, shape: &Shape, receiver: Option<Held>) -> Option<Call> {
        let operands = shape.arguments.iter().map(|argument| self.operand(argument, receiver));
        let operands = operands.collect::<Option<Vec<_>>>()?;
        let call = self.spell(shape, receiver, operands);
        Some(Call { code: self.numbered(&call.code), ..call })
    }

    /// Each turn has samples of its own, with the turn's number.
    pub(super) fn fill(&mut self, shape: &Shape, receiver: Held) -> Option<()> {
        let operands = shape.arguments.iter().map(|argument| match &argument.source {
            Source::Sample(code) => Some(code.replace("{{size}}", "2")),
            _ => self.operand(argument, Some(receiver)),
        });
        let operands = operands.collect::<Option<Vec<_>>>()?;
        let call = self.spell(shape, Some(receiver), operands);
        self.list.push(Step::Fill(Call { code: call.code.replace("{{n}}", "{{turn}}"), ..call }));
        Some(())
    }

    pub(super) fn operand(&mut self, value: &Value, receiver: Option<Held>) -> Option<String> {
        Some(match &value.source {
            Source::Atom(code) => code.to_string(),
            Source::Receiver => receiver?.0.placeholder(),
            _ => self.make(value)?.0.placeholder(),
        })
    }

    pub(super) fn spell(
        &self,
        shape: &Shape,
        receiver: Option<Held>,
        mut operands: Vec<String>,
    ) -> Call {
        operands.extend(shape.last.as_deref().map(String::from));
        let nth = |place: usize| operands.get(place).map_or("", String::as_str);
        let more: String = operands.iter().map(|operand| format!(", {operand}")).collect();
        let code = shape
            .spelling
            .replace("{{receiver}}", &receiver.map(|held| held.0.placeholder()).unwrap_or_default())
            .replace("{{arguments}}", &operands.join(", "))
            .replace("{{more}}", &more)
            .replace("{{first}}", nth(0))
            .replace("{{second}}", nth(1));
        Call { builtin: self.catalog.builtin(shape.builtin).name.clone(), code }
    }
}
