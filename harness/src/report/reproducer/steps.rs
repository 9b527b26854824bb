//! The calls of a failing run, and which of them a reproducer can do without.

use crate::subject::{Call, Choice, Command, Due, Entry, OwnWork, Root, Slot, Stored};

/// The statement that a call belongs to, or the harness's own work.
pub(super) type Origin = (u32, Option<OwnWork>);

#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) call: Call,
    pub(super) origin: Origin,
    pub(super) choice: Option<Choice>,
    /// The oracle's number for the object that it loaded.
    object: Option<u32>,
    /// The word that the case made of that object's identity, and what it added.
    pub(super) address: Option<(i64, i32)>,
    pub(super) kept_as: Option<Variable>,
}

named_enum! {
    /// Where the check at the end finds the answer of an earlier load.
    pub(super) enum Variable {
        First = "first",
        Second = "second",
        Watched = "watched",
    }
}

#[derive(Clone, Default)]
pub(super) struct Steps {
    /// The calls on each heap, from its `create` on.
    pub(super) heaps: Vec<Vec<Step>>,
    /// `None` if the last call never returned.
    pub(super) due: Option<Due>,
}

impl Steps {
    pub(super) fn read(mut log: &[u8]) -> Self {
        let mut steps = Self::default();
        let mut origin = (0, None);
        while let Ok((entry, rest)) = postcard::take_from_bytes(log) {
            log = rest;
            if let Entry::Call(Call::Create { .. }) = entry {
                steps.heaps.push(Vec::new());
            }
            match (entry, steps.heaps.last_mut().and_then(|heap| heap.last_mut())) {
                (Entry::At { statement, own_work }, _) => origin = (statement, own_work),
                (Entry::Failed(due), _) => steps.due = Some(due),
                (Entry::Call(call), _) => {
                    let step = Step {
                        call,
                        origin,
                        choice: None,
                        object: None,
                        address: None,
                        kept_as: None,
                    };
                    steps.heaps.last_mut().expect("`create` comes first").push(step);
                }
                (Entry::Chose(choice), Some(step)) => step.choice = Some(choice),
                (Entry::Loaded(object), Some(step)) => step.object = Some(object),
                (Entry::Address { word, offset }, Some(step)) => {
                    step.address = Some((word, offset))
                }
                (_, None) => {}
            }
        }
        steps.keep_what_the_check_needs();
        steps
    }

    fn keep_what_the_check_needs(&mut self) {
        let Some(heap) = self.heaps.last_mut() else { return };
        let mut keep = |object: u32, variable| {
            if let Some(step) =
                heap.iter_mut().rfind(|step| step.object == Some(object) && step.kept_as.is_none())
            {
                step.kept_as = Some(variable);
            }
        };
        let pair = match self.due {
            Some(Due::SameIdentity(object)) => [object, object],
            Some(Due::Distinct(first, second) | Due::Ascending(first, second)) => [first, second],
            Some(Due::Reported { object, .. }) => {
                keep(object, Variable::Watched);
                return;
            }
            Some(Due::Forwarded(object)) => {
                keep(object, Variable::Second);
                let collection = heap
                    .iter()
                    .rposition(|step| matches!(step.call, Call::Command(Command::Collect)));
                let before = heap[..collection.unwrap_or(0)]
                    .iter_mut()
                    .rfind(|step| step.object == Some(object));
                if let Some(step) = before {
                    step.kept_as = Some(Variable::Watched);
                }
                return;
            }
            _ => return,
        };
        keep(pair[1], Variable::Second);
        keep(pair[0], Variable::First);
    }

    /// Leaves out the reads that only checked something, and held.
    pub(super) fn without_passed_checks(&self) -> Self {
        let last = self.heaps.len().saturating_sub(1);
        let pruned =
            |(index, heap): (usize, &Vec<Step>)| without_idle_clears(needed(heap, index == last));
        Self { heaps: self.heaps.iter().enumerate().map(pruned).collect(), due: self.due }
    }
}

/// Goes backwards, and keeps a read if a later call uses the root that it fills.
fn needed(heap: &[Step], has_failed: bool) -> Vec<Step> {
    let Some(Call::Create { roots, .. }) = heap.first().map(|step| step.call) else {
        return Vec::new();
    };
    let mut is_used = vec![false; roots.len()];
    let mut kept = Vec::new();
    for (from_end, step) in heap.iter().rev().enumerate() {
        let is_checked = has_failed && from_end == 0
            || step.choice.is_some()
            || step.address.is_some()
            || step.kept_as.is_some();
        let filled = step.filled_root();
        let is_needed = match step.call {
            Call::Load { .. }
            | Call::Command(Command::Store { to: Slot::Root(_), value: Stored::Object(_) }) => {
                filled.is_some_and(|root| is_used[root.0] || !roots.is_register(root))
            }
            Call::Scan { .. } | Call::Used => false,
            _ => true,
        };
        if is_checked || is_needed {
            if let Some(Root(root)) = filled {
                is_used[root] = false;
            }
            step.used_roots().into_iter().flatten().for_each(|Root(root)| is_used[root] = true);
            kept.push(*step);
        }
    }
    kept.reverse();
    kept
}

fn without_idle_clears(mut heap: Vec<Step>) -> Vec<Step> {
    let mut written = std::collections::HashSet::new();
    let mut left = heap.len();
    heap.retain(|step| {
        left -= 1;
        match step.call {
            Call::Command(Command::Store { to: Slot::Root(root), value: Stored::Atom(0) }) => {
                written.remove(&root.0) || left == 0
            }
            _ => {
                written.extend(step.filled_root().map(|root| root.0));
                true
            }
        }
    });
    heap
}

impl Step {
    fn filled_root(&self) -> Option<Root> {
        match (self.call, self.choice) {
            (Call::Allocate { .. }, Some(_))
            | (Call::NextFinalized { .. }, None)
            | (_, Some(Choice::Link(Some(_)))) => None,
            (Call::Load { from, into }, _) => {
                self.object.filter(|_| from != Slot::Root(into)).map(|_| into)
            }
            (Call::Allocate { into, .. } | Call::NextFinalized { into }, _) => Some(into),
            (Call::Command(Command::Store { to: Slot::Root(root), .. }), _) => Some(root),
            _ => None,
        }
    }

    fn used_roots(&self) -> [Option<Root>; 3] {
        let held = |value| if let Stored::Object(root) = value { Some(root) } else { None };
        match self.call {
            Call::Load { from: Slot::Root(object) | Slot::Field(object, _), .. }
            | Call::Scan { object, .. }
            | Call::Command(
                Command::Pin(object)
                | Command::Unpin(object)
                | Command::Act(_, Some(object))
                | Command::AddFinalizer { object, .. },
            ) => [Some(object), None, None],
            Call::Command(Command::Store { to: Slot::Root(_), value }) => [held(value), None, None],
            Call::Command(Command::Store { to: Slot::Field(object, _), value }) => {
                [Some(object), held(value), None]
            }
            Call::Command(Command::Copy { to, from, .. }) => [Some(to), Some(from), None],
            Call::Command(Command::SetEphemeron { ephemeron, key, value }) => {
                [Some(ephemeron), Some(key), held(value)]
            }
            _ => [None; 3],
        }
    }
}
