//! The steps that each tactic puts around a call.

use super::catalog::{Learned, Shape, Source, TypeId, Value};
use super::compose::Tactic;
use super::steps::{Held, Steps};
use super::survey::Means;
use crate::case::sequence::{Act, Call, Step};

/// One sequence as it is being made.
pub(super) struct Scene<'a> {
    steps: Steps<'a>,
    means: &'a Means,
    focus: &'a Learned,
    /// The focus, as it has been varied.
    shape: Shape,
    size: u32,
    /// The receiver, or else the first argument.
    holder: Option<Held>,
}

impl<'a> Scene<'a> {
    pub(super) fn new(
        steps: Steps<'a>,
        means: &'a Means,
        (focus, shape): (&'a Learned, Shape),
        size: u32,
    ) -> Self {
        Self { steps, means, focus, shape, size, holder: None }
    }

    pub(super) fn played(mut self, tactic: Tactic) -> Option<Vec<Step>> {
        self.play(tactic).map(|()| self.steps.list)
    }

    fn one_in(&mut self, times: usize) -> bool {
        self.steps.dice.one_in(times)
    }

    fn act(&mut self, act: Act) {
        let act = if self.means.has(act) || act == Act::Refill { act } else { Act::Collect };
        self.steps.list.extend(self.means.has(act).then_some(Step::Act(act)));
    }

    fn play(&mut self, tactic: Tactic) -> Option<()> {
        self.prepare_holder()?;
        if let (Tactic::Barrier, Some(holder)) = (tactic, self.holder) {
            return self.store_into_old(holder);
        }
        let start = self.steps.list.len();
        let call = self.prepare_call()?;
        // The second of two equal calls finds its entry there, and replaces it.
        if self.holder.is_some() && self.one_in(4) {
            let arguments = self.steps.list[start..].to_vec();
            self.steps.list.extend([Step::Call(None, call.clone())].into_iter().chain(arguments));
        }
        self.disturb(tactic)?;
        let result = self.steps.finish(call, self.result_type())?;
        let holder = self.holder.unwrap_or(result);
        let kept = match (tactic, self.steps.dice.below(4)) {
            (Tactic::Leak, _) => return Some(()),
            (Tactic::Cycle, choice) => {
                self.steps.list.push(Step::Tie(if choice < 2 { holder.0 } else { result.0 }));
                return Some(());
            }
            (_, 0) => vec![holder],
            (_, 1) => vec![result],
            _ if holder == result => vec![result],
            _ => vec![holder, result],
        };
        self.drop_all_but(&kept);
        match tactic {
            Tactic::Teardown => return self.tear_down(&kept),
            Tactic::Survival if self.one_in(3) => self.act(Act::Compact),
            Tactic::Survival => self.act(Act::Collect),
            _ if self.one_in(4) => self.act(Act::Collect),
            _ => {}
        }
        self.act(Act::Refill);
        kept.into_iter().try_for_each(|held| self.read(held))
    }

    fn drop_all_but(&mut self, kept: &[Held]) {
        let dropped = self.steps.held.iter().filter(|held| !kept.contains(held));
        self.steps.list.extend(dropped.map(|held| Step::Drop(held.0)));
    }

    fn store_into_old(&mut self, holder: Held) -> Option<()> {
        let start = self.steps.list.len();
        // A scan of the stack may keep one young object alive by chance, but not many.
        if self.one_in(2) {
            self.steps.fill(&self.on_holder(), holder)?;
        } else {
            let call = self.prepare_call()?;
            self.steps.list.push(Step::Call(None, call));
        }
        let stores = self.steps.list[start..].to_vec();
        // Where the stores have been done before, they now replace what is there.
        if self.one_in(2) {
            self.steps.list.truncate(start);
        }
        [Act::Collect, Act::Minor, Act::Minor].into_iter().for_each(|act| self.act(act));
        self.steps.list.extend(stores);
        self.drop_all_but(&[holder]);
        self.act(Act::Minor);
        // A full collection meets each freed object, whether or not a method would read it.
        if self.one_in(2) {
            self.act(Act::Collect);
        }
        self.act(Act::Refill);
        self.read(holder)
    }

    /// An error leaves 0 in the variable, so any type will do for it.
    fn result_type(&self) -> TypeId {
        self.focus.returned.unwrap_or(self.steps.catalog.likely[0].of_type)
    }

    fn prepare_holder(&mut self) -> Option<()> {
        let first =
            self.shape.arguments.first().filter(|first| !matches!(first.source, Source::Atom(_)));
        let Some(value) = self.shape.receiver.as_ref().or(first) else { return Some(()) };
        let holder = *self.holder.insert(self.steps.make(value)?);
        for _ in 0..self.steps.dice.pick(&[0, 0, 0, 1, 1, 2]) {
            let call = self.other_call(holder)?;
            self.steps.list.extend(call.map(|call| Step::Call(None, call)));
        }
        Some(())
    }

    /// The focus, with the holder that is there already.
    fn on_holder(&self) -> Shape {
        let mut shape = self.shape.clone();
        if let (None, Some(_)) = (&shape.receiver, self.holder) {
            shape.arguments[0].source = Source::Receiver;
        }
        shape
    }

    fn prepare_call(&mut self) -> Option<Call> {
        self.steps.call_on(&self.on_holder(), self.holder)
    }

    /// Another call on the holder, if its type has any, with its arguments made.
    fn other_call(&mut self, holder: Held) -> Option<Option<Call>> {
        match self.steps.catalog.method_call(holder.1, self.steps.dice) {
            Some(other) => self.steps.call_on(&other.shape, Some(holder)).map(Some),
            None => Some(None),
        }
    }

    /// The prefixes of the call.
    fn disturb(&mut self, tactic: Tactic) -> Option<()> {
        let dice = &mut *self.steps.dice;
        let most_hooks =
            (self.focus.hooks.max(1).saturating_mul(self.size.max(3)) / 3).min(1000) as usize + 1;
        let counts = [1, 1, 2, 3, dice.between(1, most_hooks), dice.between(1, most_hooks)];
        let (count, allocation) = (dice.pick(&counts) as u32, dice.scaled(1, 12) as u32);
        match tactic {
            Tactic::Callback => self.hook(count, tactic)?,
            Tactic::Death => self.hook(count.min(1 + count % 3), tactic)?,
            Tactic::Litter => {
                // What is free to be reused decides which allocations count.
                self.act(Act::Collect);
                self.hook(1, tactic)?;
                self.steps.list.extend([Step::Act(Act::Litter), Step::Stress(Some(allocation))]);
            }
            Tactic::Stress => {
                let is_each = self.means.stress_each && !(self.means.stress_at && self.one_in(2));
                self.steps.list.push(Step::Stress((!is_each).then_some(allocation)));
            }
            Tactic::Leak
                if self.focus.hooks > 0 && self.means.has(Act::Raise) && self.one_in(2) =>
            {
                self.steps.list.push(Step::Hook(count, vec![Step::Act(Act::Raise)]));
            }
            _ => {}
        }
        Some(())
    }

    fn hook(&mut self, count: u32, tactic: Tactic) -> Option<()> {
        // Litter may die before the call, where nothing would catch an error.
        let may_raise = tactic != Tactic::Litter;
        let mut body = self.meddling()?;
        // It may also die inside the runtime's own code for a container, which is no fault of a module.
        if tactic == Tactic::Litter && self.means.has_modules {
            body.retain(|step| !matches!(step, Step::Change(_)));
        }
        let is_idle = body.is_empty();
        let start = self.steps.list.len();
        if is_idle || self.one_in(2) {
            let pause = self.steps.dice.pick(&[
                Act::Collect,
                Act::Collect,
                Act::Collect,
                Act::Minor,
                Act::Compact,
            ]);
            self.act(pause);
        }
        self.act(Act::Refill);
        body.extend(self.steps.list.drain(start..));
        body.extend(
            (may_raise && self.means.has(Act::Raise) && self.one_in(12))
                .then_some(Step::Act(Act::Raise)),
        );
        self.steps.list.push(Step::Hook(count, body));
        Some(())
    }

    /// What a hook does to the objects in play. Their arguments are made beforehand.
    fn meddling(&mut self) -> Option<Vec<Step>> {
        let catalog = self.steps.catalog;
        let has_changes =
            self.steps.held.iter().any(|held| !catalog.of_type(held.1).changes.is_empty());
        let victim = if self.one_in(4) {
            self.steps.dice.choose(&self.steps.held).copied()
        } else {
            self.holder
        };
        Some(match (self.steps.dice.below(8), victim) {
            (0, _) => Vec::new(),
            (1..4, _) if has_changes => self.changes(),
            (4, Some(_)) => vec![Step::Call(None, self.prepare_call()?)],
            (5, Some(victim)) => {
                let known = self
                    .steps
                    .dice
                    .choose(&catalog.of_type(victim.1).full_values)
                    .and_then(Value::maker);
                let filler =
                    known.or_else(|| Some(&*catalog.method_call(victim.1, self.steps.dice)?.shape));
                let Some(filler) = filler else { return Some(Vec::new()) };
                self.steps.fill(filler, victim)?;
                self.steps.list.pop().into_iter().collect()
            }
            (_, Some(victim)) if !catalog.of_type(victim.1).methods.is_empty() => {
                let count = self.steps.dice.between(1, 3);
                let calls =
                    (0..count).map(|_| self.other_call(victim)).collect::<Option<Vec<_>>>()?;
                calls.into_iter().flatten().map(|call| Step::Call(None, call)).collect()
            }
            _ => self.changes(),
        })
    }

    /// One or two for each container.
    fn changes(&mut self) -> Vec<Step> {
        let mut changes = Vec::new();
        let rounds = self.steps.dice.between(1, 2);
        for (variable, of_type) in self.steps.held.repeat(rounds) {
            if let Some(change) =
                self.steps.dice.choose(&self.steps.catalog.of_type(of_type).changes)
            {
                let code = self.steps.numbered(change);
                changes.push(Step::Change(code.replace("{{object}}", &variable.placeholder())));
            }
        }
        changes
    }

    /// The hook can no longer reach what is being freed, so it collects.
    fn tear_down(&mut self, kept: &[Held]) -> Option<()> {
        let (last, others) = kept.split_last()?;
        self.steps.list.extend(others.iter().map(|held| Step::Drop(held.0)));
        let count = self.steps.dice.pick(&[1, 1, 2, self.size]);
        self.steps
            .list
            .extend([Step::Hook(count, vec![Step::Act(Act::Collect)]), Step::Drop(last.0)]);
        Some(())
    }

    /// The text of a module's object seldom has its contents, so its methods are asked for them.
    fn read(&mut self, held: Held) -> Option<()> {
        let catalog = self.steps.catalog;
        self.steps.list.push(Step::Show(held.0));
        let readers = match catalog.made_types.contains(&held.1) {
            true if self.means.has_modules => self.steps.dice.between(1, 4),
            true => 1,
            false => usize::from(self.one_in(4)),
        };
        for _ in 0..readers {
            let candidates = (0..2).filter_map(|_| catalog.method_call(held.1, self.steps.dice));
            let Some(reader) = candidates.min_by_key(|reader| reader.shape.objects()) else {
                continue;
            };
            let call = self.steps.call_on(&reader.shape, Some(held))?;
            let result = self.steps.finish(call, reader.returned?)?;
            self.steps.list.push(Step::Show(result.0));
        }
        Some(())
    }
}
