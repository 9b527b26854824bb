//! The calls of a failing run, as its log has them.

use crate::subject::host::Answers;
use crate::subject::{Call, Choice, Command, Due, Entry, OwnWork};

/// The statement that a call belongs to, or the harness's own work.
pub(super) type Origin = (u32, Option<OwnWork>);

#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) call: Call,
    pub(super) origin: Origin,
    pub(super) choice: Option<Choice>,
    /// The oracle's number for the object that it loaded.
    pub(super) object: Option<u32>,
    /// The word that the case made of that object's identity, and what it added.
    pub(super) address: Option<(i64, i32)>,
    pub(super) kept_as: Option<Variable>,
    pub(super) answers: Answers,
    pub(super) gave_up: bool,
    /// If bodies ran inside it, how many had begun when it returned.
    pub(super) bodies: Option<usize>,
    /// With threads, its numbers among the calls that are the first or the last before another thread makes one.
    pub(super) turns: [Option<u32>; 2],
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
    /// The calls on each heap, from its `create` on, or those of each thread.
    pub(super) heaps: Vec<Vec<Step>>,
    /// With threads, the number of each.
    pub(super) threads: Vec<u32>,
    /// The index of the heap or the thread that the log is about, and at its end, of the one that failed.
    pub(super) current: usize,
    /// In the order in which they began.
    pub(super) bodies: Vec<Body>,
    /// `None` if the last call never returned.
    pub(super) due: Option<Due>,
}

/// Numbers the calls between which the thread changes. An answer is wrong only if the calls came in this order.
#[derive(Default)]
struct Turns {
    /// The index of the thread that made the latest call.
    latest: usize,
    next: u32,
}

impl Turns {
    /// Returns the number of the call that the current thread begins, if it gets one.
    fn begin_call(&mut self, steps: &mut Steps) -> Option<u32> {
        let earlier = std::mem::replace(&mut self.latest, steps.current);
        if steps.threads.is_empty() || earlier == steps.current {
            return None;
        }
        steps.heaps[earlier].last_mut()?.turns[1] = Some(self.next);
        self.next += 2;
        Some(self.next - 1)
    }
}

impl Steps {
    pub(super) fn read(mut log: &[u8]) -> Self {
        let mut steps = Self::default();
        let mut origin = (0, None);
        let mut answers = Answers::default();
        let mut open = Vec::new();
        let mut turns = Turns::default();
        while let Ok((entry, rest)) = postcard::take_from_bytes(log) {
            log = rest;
            match entry {
                Entry::On(thread) => steps.go_on_with(thread),
                Entry::Call(Call::Create { .. }) if steps.threads.is_empty() => steps.add_heap(),
                _ => {}
            }
            if let (Entry::Call(call), false) = (entry, steps.threads.is_empty()) {
                let earlier = steps.heaps[steps.current].last().map_or(0, |step| step.origin.0);
                origin = (if let Call::Statement(number) = call { number } else { earlier }, None);
            }
            let begun = steps.bodies.len();
            let innermost = open.last().copied();

            let latest = steps.calls_in(innermost).and_then(|calls| calls.last_mut());
            match (entry, latest) {
                (Entry::At { statement, own_work }, _) => origin = (statement, own_work),
                (Entry::Failed(due), _) => _ = steps.due.get_or_insert(due),
                (Entry::On(_), _) => {}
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
                        turns: [turns.begin_call(&mut steps), None],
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

    fn add_heap(&mut self) {
        self.current = self.heaps.len();
        self.heaps.push(Vec::new());
    }

    fn go_on_with(&mut self, thread: u32) {
        match self.threads.iter().position(|&known| known == thread) {
            Some(index) => self.current = index,
            None => {
                self.threads.push(thread);
                self.add_heap();
            }
        }
    }

    /// Those of this body, or else of the current heap.
    fn calls_in(&mut self, body: Option<usize>) -> Option<&mut Vec<Step>> {
        match body {
            Some(body) => Some(&mut self.bodies[body].steps),
            None => self.heaps.get_mut(self.current),
        }
    }

    /// The body in which the case failed, if it was in one.
    pub(super) fn failed_body(&self) -> Option<usize> {
        self.bodies.iter().rposition(|body| body.end.is_none())
    }

    fn keep_what_the_check_needs(&mut self) {
        let Some(heap) = self.heaps.get_mut(self.current) else { return };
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
}

impl Step {
    /// Whether anything happened inside it.
    pub(super) fn is_hosted(&self) -> bool {
        self.answers != Answers::default() || self.bodies.is_some() || self.gave_up
    }
}
