//! One heap of a subject, of whatever sort. Each call to it moves the heartbeat, and may be logged.

#![allow(unsafe_code)]

use std::mem::{self, ManuallyDrop};
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::NonNull;

use gcdiff_naive::Strength;

#[cfg(feature = "cli")]
use super::Wait;
use super::stack::{Berth, Disguise};
use super::{
    Call, CallLog, Choice, Collector, Command, Entry, Full, Heartbeat, Loaded, Machine, Phase,
    Root, Shape, Slot, Stored, Token, Word,
};

pub(crate) struct Instance<'p> {
    heap: SubjectHeap,
    pub(crate) heartbeat: &'p Heartbeat,
    log: Option<&'p dyn CallLog>,
    pub(crate) disguise: Disguise,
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
        disguise: Disguise,
    ) -> Self {
        Self { heap, heartbeat, log, disguise }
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

    /// Makes one call that is blamed on `phase`, and that no reproducer needs.
    #[inline(always)]
    pub(crate) fn unlogged<R>(
        &mut self,
        phase: Phase,
        work: impl FnOnce(&mut dyn Collector) -> R,
    ) -> R {
        self.heartbeat.enter(phase);
        let heap: &mut dyn Collector = match &mut self.heap {
            SubjectHeap::Transparent(machine) => &mut **machine,
            SubjectHeap::Opaque(collector) => &mut ***collector,
            // SAFETY: `while_lent` borrows the collector until it has ended the loan.
            SubjectHeap::Lent(Loan(collector)) => unsafe { collector.as_mut() },
            SubjectHeap::Absent => unreachable!("nothing follows `destroy`"),
        };
        self.disguise.call(move || work(heap))
    }

    #[inline(always)]
    fn call<R>(
        &mut self,
        phase: Phase,
        call: Call,
        work: impl FnOnce(&mut dyn Collector) -> R,
    ) -> R {
        self.note(|| Entry::Call(call));
        self.unlogged(phase, work)
    }

    #[inline(always)]
    pub(crate) fn perform(&mut self, command: Command) {
        let call = Call::Command(command);
        match command {
            Command::Store { to, value } => {
                self.call(Phase::Store, call, move |heap| heap.store(to, value))
            }
            Command::Collect => self.call(Phase::Collect, call, |heap| heap.collect()),
            Command::Minor => self.call(Phase::Minor, call, |heap| heap.minor()),
            Command::Step(amount) => self.call(Phase::Step, call, move |heap| heap.step(amount)),
            Command::Act(action, object) => {
                self.call(Phase::Act, call, move |heap| heap.act(action, object))
            }
            Command::Copy { to, to_field, from, from_field, count } => {
                self.call(Phase::Copy, call, move |heap| {
                    heap.copy_fields(to, to_field, from, from_field, count)
                })
            }
            Command::Pin(object) => self.call(Phase::Pin, call, move |heap| heap.pin(object)),
            Command::Unpin(object) => self.call(Phase::Pin, call, move |heap| heap.unpin(object)),
            Command::SetEphemeron { ephemeron, key, value } => {
                self.call(Phase::Store, call, move |heap| heap.set_ephemeron(ephemeron, key, value))
            }
            Command::AddFinalizer { object, id } => {
                self.call(Phase::Finalize, call, move |heap| heap.add_finalizer(object, id))
            }
            Command::OnDeath { object, id, dying } => {
                self.call(Phase::Finalize, call, move |heap| heap.on_death(object, id, dying))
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
        let call = Call::Allocate { into, shape, form };
        let made = self.call(Phase::Allocate, call, move |heap| match (shape.strength, form) {
            (_, Some(form)) => heap.allocate_form(into, form, shape.len, token),
            (Strength::Weak, _) => heap.allocate_weak(into, shape.len, token),
            (Strength::Ephemeron, _) => heap.allocate_ephemeron(into, token),
            _ => heap.allocate(into, shape.kind, shape.len, token),
        });
        made.inspect_err(|_| self.note(|| Entry::Chose(Choice::Refused)))
    }

    #[inline]
    pub(crate) fn load(&mut self, from: Slot, into: Root) -> Loaded {
        let disguise = self.disguise;
        self.call(Phase::Read, Call::Load { from, into }, move |heap| {
            disguised(heap.load(from, into), disguise)
        })
    }

    /// In C, that is a load of the root.
    pub(crate) fn strength(&mut self, object: Root) -> Option<Strength> {
        let call = Call::Load { from: Slot::Root(object), into: object };
        self.call(Phase::Read, call, move |heap| heap.strength(object))
    }

    pub(crate) fn used(&mut self) -> usize {
        self.call(Phase::Read, Call::Used, |heap| heap.used())
    }

    pub(crate) fn next_finalized(&mut self, into: Root) -> Option<(u64, Loaded)> {
        let disguise = self.disguise;
        let (id, saved) =
            self.call(Phase::Finalize, Call::NextFinalized { into }, move |heap| {
                heap.next_finalized(into).map(|(id, saved)| (id, disguised(saved, disguise)))
            })?;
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
        let disguise = self.disguise;
        while !fields.is_empty() {
            let end = fields.end.min(fields.start + AT_ONCE);
            let some = mem::replace(&mut fields.start, end)..end;
            let unlike = self.unlogged(Phase::Read, move |heap| {
                let (field, found) = heap.first_unlike(atom, object, some, into)?;
                Some((field, disguised(found, disguise)))
            });
            if unlike.is_some() {
                return unlike;
            }
        }
        None
    }

    /// The object's address plus `bytes`, in disguise. With `is_laid` the word goes straight into its berth.
    pub(crate) fn address(
        &mut self,
        word @ Word { root, field, berth }: Word,
        bytes: i64,
        is_laid: bool,
    ) -> Option<u64> {
        let disguise = self.disguise;
        let given = self.call(Phase::Read, Call::Address { word, bytes, is_laid }, move |heap| {
            let address = heap.address(root, field)?.wrapping_add_signed(bytes as isize);
            if is_laid {
                berth.fill(address);
            }
            Some(disguise.put_on(address as u64))
        });
        given.or_else(|| {
            self.note(|| Entry::Chose(Choice::Refused));
            None
        })
    }

    /// Puts in its berth a word that [`Self::address`] has held back.
    pub(crate) fn lay(&mut self, berth: Berth, disguised: u64) {
        let disguise = self.disguise;
        self.note(|| Entry::Call(Call::Lay(berth)));
        disguise.call(move || berth.fill(disguise.take_off(disguised) as usize));
    }

    pub(crate) fn adopt(&mut self, word @ Word { root, field, .. }: Word, disguised: u64) {
        let disguise = self.disguise;
        self.call(Phase::Store, Call::Adopt(word), move |heap| {
            heap.adopt(root, disguise.take_off(disguised) as usize, field)
        });
    }

    pub(crate) fn empty_berth(&mut self, berth: Berth) {
        self.note(|| Entry::Call(Call::Empty(berth)));
        berth.fill(0);
    }

    #[cfg(feature = "cli")]
    pub(crate) fn safepoint(&mut self) {
        self.call(Phase::Threads, Call::Safepoint, |heap| heap.safepoint())
    }

    /// `what` says what `wait` does.
    #[cfg(feature = "cli")]
    pub(crate) fn blocking(&mut self, what: Wait, wait: &mut dyn FnMut()) {
        self.call(Phase::Threads, Call::Blocking(what), move |heap| heap.blocking(wait))
    }

    #[cfg(feature = "cli")]
    pub(crate) fn detach_blocked(&mut self, wait: &mut dyn FnMut()) {
        self.end(Call::Blocking(Wait::PauseAndDetach), move |heap| heap.detach_blocked(wait))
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
        self.end(Call::Destroy, drop)
    }

    fn end(&mut self, call: Call, work: impl FnOnce(Box<dyn Collector>)) {
        self.note(|| Entry::Call(call));
        self.heartbeat.enter(Phase::Destroy);
        if let SubjectHeap::Opaque(collector) = mem::replace(&mut self.heap, SubjectHeap::Absent) {
            self.disguise.call(move || work(ManuallyDrop::into_inner(collector)));
        }
    }
}

#[inline(always)]
fn disguised(mut found: Loaded, disguise: Disguise) -> Loaded {
    if let Loaded::Object { identity, .. } = &mut found {
        *identity = disguise.put_on(*identity);
    }
    found
}
