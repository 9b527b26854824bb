//! One heap of a subject, of whatever sort. Each call to it moves the heartbeat, and may be logged.

#![allow(unsafe_code)]

use std::mem::{self, ManuallyDrop};
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::NonNull;

use gcdiff_naive::Strength;

use super::{
    Call, CallLog, Choice, Collector, Command, Entry, Full, Heartbeat, Loaded, Machine, Phase,
    Root, Shape, Slot, Stored, Token,
};

pub(crate) struct Instance<'p> {
    heap: SubjectHeap,
    pub(crate) heartbeat: &'p Heartbeat,
    log: Option<&'p dyn CallLog>,
}

pub(crate) enum SubjectHeap {
    Transparent(Box<dyn Machine>),
    /// Dropped only by `destroy`. Destroying a broken heap could crash, and hide what broke it.
    Opaque(ManuallyDrop<Box<dyn Collector>>),
    Lent(Loan),
    /// It is destroyed, or in the middle of a call.
    Absent,
}

/// The heap as a finalizer has lent it. Only [`Instance::while_lent`] makes one.
pub(crate) struct Loan(NonNull<dyn Collector>);

impl<'p> Instance<'p> {
    pub(crate) fn new(
        heap: SubjectHeap,
        heartbeat: &'p Heartbeat,
        log: Option<&'p dyn CallLog>,
    ) -> Self {
        Self { heap, heartbeat, log }
    }

    /// The heap, for a call in which a finalizer may come back to what owns this. Put it back afterwards.
    pub(crate) fn take(&mut self) -> Self {
        Self { heap: mem::replace(&mut self.heap, SubjectHeap::Absent), ..*self }
    }

    /// During `play`, the instance in `owner` makes its calls on `collector`.
    pub(crate) fn while_lent<O, R>(
        owner: &mut O,
        instance: impl Fn(&mut O) -> &mut Self,
        collector: &mut dyn Collector,
        play: impl FnOnce(&mut O) -> R,
    ) -> R {
        instance(owner).heap = SubjectHeap::Lent(Loan(collector.into()));
        let played = panic::catch_unwind(AssertUnwindSafe(|| play(owner)));
        instance(owner).heap = SubjectHeap::Absent;
        played.unwrap_or_else(|panic| panic::resume_unwind(panic))
    }

    #[inline(always)]
    pub(crate) fn is_logged(&self) -> bool {
        self.log.is_some()
    }

    #[inline(always)]
    pub(crate) fn note(&self, entry: impl FnOnce() -> Entry) {
        if let Some(log) = self.log {
            log.add(entry());
        }
    }

    /// The heap, for one call that is blamed on `phase`, and that no reproducer needs.
    #[inline(always)]
    pub(crate) fn unlogged(&mut self, phase: Phase) -> &mut dyn Collector {
        self.heartbeat.enter(phase);
        match &mut self.heap {
            SubjectHeap::Transparent(machine) => &mut **machine,
            SubjectHeap::Opaque(collector) => &mut ***collector,
            // SAFETY: `while_lent` borrows the collector until it has ended the loan.
            SubjectHeap::Lent(Loan(collector)) => unsafe { collector.as_mut() },
            SubjectHeap::Absent => unreachable!("nothing follows `destroy`"),
        }
    }

    #[inline(always)]
    fn call(&mut self, phase: Phase, call: Call) -> &mut dyn Collector {
        self.note(|| Entry::Call(call));
        self.unlogged(phase)
    }

    #[inline(always)]
    pub(crate) fn perform(&mut self, command: Command) {
        let call = Call::Command(command);
        match command {
            Command::Store { to, value } => self.call(Phase::Store, call).store(to, value),
            Command::Collect => self.call(Phase::Collect, call).collect(),
            Command::Minor => self.call(Phase::Minor, call).minor(),
            Command::Step(amount) => self.call(Phase::Step, call).step(amount),
            Command::Act(action, object) => self.call(Phase::Act, call).act(action, object),
            Command::Copy { to, to_field, from, from_field, count } => {
                self.call(Phase::Copy, call).copy_fields(to, to_field, from, from_field, count)
            }
            Command::Pin(object) => self.call(Phase::Pin, call).pin(object),
            Command::Unpin(object) => self.call(Phase::Pin, call).unpin(object),
            Command::SetEphemeron { ephemeron, key, value } => {
                self.call(Phase::Store, call).set_ephemeron(ephemeron, key, value)
            }
            Command::AddFinalizer { object, id } => {
                self.call(Phase::Finalize, call).add_finalizer(object, id)
            }
            Command::OnDeath { object, id, dying } => {
                self.call(Phase::Finalize, call).on_death(object, id, dying)
            }
        }
    }

    #[inline(always)]
    pub(crate) fn allocate(
        &mut self,
        into: Root,
        shape: Shape,
        form: Option<usize>,
        token: Token,
    ) -> Result<(), Full> {
        let heap = self.call(Phase::Allocate, Call::Allocate { into, shape, form });
        let made = match (shape.strength, form) {
            (_, Some(form)) => heap.allocate_form(into, form, shape.len, token),
            (Strength::Weak, _) => heap.allocate_weak(into, shape.len, token),
            (Strength::Ephemeron, _) => heap.allocate_ephemeron(into, token),
            _ => heap.allocate(into, shape.kind, shape.len, token),
        };
        made.inspect_err(|_| self.note(|| Entry::Chose(Choice::Refused)))
    }

    #[inline]
    pub(crate) fn load(&mut self, from: Slot, into: Root) -> Loaded {
        self.call(Phase::Read, Call::Load { from, into }).load(from, into)
    }

    /// In C, that is a load of the root.
    pub(crate) fn strength(&mut self, object: Root) -> Option<Strength> {
        self.call(Phase::Read, Call::Load { from: Slot::Root(object), into: object })
            .strength(object)
    }

    pub(crate) fn used(&mut self) -> usize {
        self.call(Phase::Read, Call::Used).used()
    }

    pub(crate) fn next_finalized(&mut self, into: Root) -> Option<(u64, Loaded)> {
        let (id, saved) =
            self.call(Phase::Finalize, Call::NextFinalized { into }).next_finalized(into)?;
        self.note(|| Entry::Chose(Choice::Finalized(id)));
        Some((id, saved))
    }

    /// The first of these fields that is not `atom`, and what it holds.
    #[inline]
    pub(crate) fn first_unlike(
        &mut self,
        atom: i64,
        object: Root,
        mut fields: Range<usize>,
        into: Root,
    ) -> Option<(usize, Loaded)> {
        // So many loads count as one call, which even a slow subject ends in good time.
        const AT_ONCE: usize = 256;
        self.note(|| {
            Entry::Call(Call::Scan { object, first: fields.start, end: fields.end, atom, into })
        });
        while !fields.is_empty() {
            let end = fields.end.min(fields.start + AT_ONCE);
            let some = mem::replace(&mut fields.start, end)..end;
            if let unlike @ Some(_) =
                self.unlogged(Phase::Read).first_unlike(atom, object, some, into)
            {
                return unlike;
            }
        }
        None
    }

    #[inline]
    pub(crate) fn store(&mut self, to: Slot, value: Stored) {
        self.perform(Command::Store { to, value });
    }

    #[inline]
    pub(crate) fn clear(&mut self, root: Root) {
        self.store(Slot::Root(root), Stored::Atom(0));
    }

    #[inline]
    pub(crate) fn machine(&mut self) -> &mut dyn Machine {
        match &mut self.heap {
            SubjectHeap::Transparent(machine) => &mut **machine,
            _ => unreachable!("only a subject that shows its memory is checked by phase"),
        }
    }

    pub(crate) fn destroy(&mut self) {
        self.note(|| Entry::Call(Call::Destroy));
        self.heartbeat.enter(Phase::Destroy);
        if let SubjectHeap::Opaque(collector) = mem::replace(&mut self.heap, SubjectHeap::Absent) {
            drop(ManuallyDrop::into_inner(collector));
        }
    }
}
