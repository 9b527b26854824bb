//! The calls of a failing run, and which of them a reproducer can do without.

use crate::subject::host::Answers;
use crate::subject::{Call, Choice, Command, Due, Entry, OwnWork, Root, RootMap, Slot, Stored};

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
    pub(super) answers: Answers,
    pub(super) gave_up: bool,
    /// If bodies ran inside it, how many had begun when it returned.
    pub(super) bodies: Option<usize>,
}

/// A finalizer's body, as it was played.
#[derive(Clone, Default)]
pub(super) struct Body {
    pub(super) object: u32,
    pub(super) steps: Vec<Step>,
    /// What the call around it is answered afterwards, and whether it raises. `None` if it never ended.
    pub(super) end: Option<(Answers, bool)>,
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
    /// In the order in which they began.
    pub(super) bodies: Vec<Body>,
    /// `None` if the last call never returned.
    pub(super) due: Option<Due>,
}

impl Steps {
    pub(super) fn read(mut log: &[u8]) -> Self {
        let mut steps = Self::default();
        let mut origin = (0, None);
        let mut answers = Answers::default();
        let mut open = Vec::new();
        while let Ok((entry, rest)) = postcard::take_from_bytes(log) {
            log = rest;
            if let Entry::Call(Call::Create { .. }) = entry {
                steps.heaps.push(Vec::new());
            }
            let begun = steps.bodies.len();
            let innermost = open.last().copied();

            let latest = steps.calls_in(innermost).and_then(|calls| calls.last_mut());
            match (entry, latest) {
                (Entry::At { statement, own_work }, _) => origin = (statement, own_work),
                (Entry::Failed(due), _) => steps.due = Some(due),
                (Entry::Answers(next), _) => answers = next,
                (Entry::Call(call), _) => {
                    let answers = std::mem::take(&mut answers);
                    let step = Step {
                        call,
                        origin,
                        choice: None,
                        object: None,
                        address: None,
                        kept_as: None,
                        answers,
                        gave_up: false,
                        bodies: None,
                    };
                    let calls = steps.calls_in(innermost).expect("`create` comes first");
                    // A setting is logged after its `create`, and must hold before.
                    calls
                        .insert(calls.len() - usize::from(matches!(call, Call::Setting(..))), step);
                }
                (Entry::BodyBegins(object), _) => {
                    for around in [None].into_iter().chain(open.iter().copied().map(Some)) {
                        if let Some(step) =
                            steps.calls_in(around).and_then(|calls| calls.last_mut())
                        {
                            step.bodies = Some(begun + 1);
                        }
                    }
                    open.push(begun);
                    steps.bodies.push(Body { object, ..Body::default() });
                }
                (Entry::BodyEnds { raises }, _) => {
                    steps.bodies[open.pop().expect("it has begun")].end =
                        Some((std::mem::take(&mut answers), raises))
                }
                (Entry::Answered { mattered, gave_up }, Some(step)) => {
                    step.gave_up = gave_up;
                    if !mattered {
                        step.answers = Answers::default();
                    }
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

    /// Those of this body, or else of the latest heap.
    fn calls_in(&mut self, body: Option<usize>) -> Option<&mut Vec<Step>> {
        match body {
            Some(body) => Some(&mut self.bodies[body].steps),
            None => self.heaps.last_mut(),
        }
    }

    /// The body in which the case failed, if it was in one.
    pub(super) fn failed_body(&self) -> Option<usize> {
        self.bodies.iter().rposition(|body| body.end.is_none())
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
        let pruned = |heap: &[Step], calls: &[Step], has_failed| {
            let roots = heap.iter().find_map(|step| {
                if let Call::Create { roots, .. } = step.call { Some(roots) } else { None }
            });
            // A body may have filled any root but a register.
            roots.map_or(Vec::new(), |roots| {
                without_idle_clears(needed(calls, roots, has_failed), |root| {
                    self.bodies.is_empty() || roots.is_register(root)
                })
            })
        };
        let mut steps = self.clone();
        for (from_end, heap) in steps.heaps.iter_mut().rev().enumerate() {
            *heap = pruned(heap, heap, from_end == 0);
        }
        if let [heap] = &self.heaps[..] {
            for body in &mut steps.bodies {
                body.steps = pruned(heap, &body.steps, body.end.is_none());
            }
        }
        steps
    }
}

/// Goes backwards, and keeps a read if a later call uses the root that it fills.
fn needed(heap: &[Step], roots: RootMap, has_failed: bool) -> Vec<Step> {
    let mut is_used = vec![false; roots.len()];
    let mut kept = Vec::new();
    for (from_end, step) in heap.iter().rev().enumerate() {
        let is_checked = has_failed && from_end == 0
            || step.choice.is_some()
            || step.address.is_some()
            || step.kept_as.is_some()
            || step.is_hosted();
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

fn without_idle_clears(mut heap: Vec<Step>, is_followed: impl Fn(Root) -> bool) -> Vec<Step> {
    let mut written = std::collections::HashSet::new();
    let mut left = heap.len();
    heap.retain(|step| {
        left -= 1;
        match step.call {
            Call::Command(Command::Store { to: Slot::Root(root), value: Stored::Atom(0) }) => {
                written.remove(&root.0) || left == 0 || !is_followed(root) || step.is_hosted()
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
    /// Whether anything happened inside it.
    pub(super) fn is_hosted(&self) -> bool {
        self.answers != Answers::default() || self.bodies.is_some() || self.gave_up
    }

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
                | Command::AddFinalizer { object, .. }
                | Command::OnDeath { object, .. },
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
