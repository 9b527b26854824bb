//! What a collector can ask of gcdiff, and tell it, from inside one of its own operations.
//!
//! Each function is about the case that the calling thread is running. On another thread, or outside
//! a case, nothing is wanted and nothing is refused.

#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

use gcdiff_case::program::{Order, Played, Player};
use serde::{Deserialize, Serialize};

pub use super::stack::stack_base;
pub use super::system_memory::system;
use super::system_memory::{self, Block, Owner};
use super::{Abilities, Collector, Heartbeat, Root, Slot, Stored};

/// How the questions of one call are to be answered. Each number counts down to the one that gets a yes,
/// and 0 is never.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Answers {
    pub(crate) collect_at: u32,
    pub(crate) fail_at: u32,
    /// Whether all requests after that one are refused too.
    pub(crate) keeps_failing: bool,
}

impl Player for Answers {
    type Error = std::convert::Infallible;

    fn order(&mut self, order: Order) -> Played<Self> {
        match order {
            Order::CollectAt(question) => self.collect_at = question,
            Order::FailAt(request) => (self.fail_at, self.keeps_failing) = (request, false),
            Order::FailFrom(request) => (self.fail_at, self.keeps_failing) = (request, true),
            Order::Recover => (self.fail_at, self.keeps_failing) = (0, false),
            Order::Raise => {}
        }
        Ok(())
    }
}

/// What happened in one call.
#[derive(Clone, Copy, Default)]
pub(crate) struct Events {
    /// Those that are left for later calls.
    pub(crate) answers: Answers,
    pub(crate) has_collected: bool,
    pub(crate) has_refused: bool,
    pub(crate) gave_up: bool,
}

/// Plays the body of the finalizer with this id on the collector that is lent, and says whether it raises.
pub(crate) type BodyPlayer<'a> = dyn FnMut(u32, &mut dyn Collector) -> bool + 'a;

/// The upper half of a finalizer's id, as one from an earlier case may still run.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SessionId(u32);

thread_local! {
    static EVENTS: Cell<Events> = const { Cell::new(Events { answers: Answers { collect_at: 0, fail_at: 0, keeps_failing: false }, has_collected: false, has_refused: false, gave_up: false }) };
    /// Set only by [`during`], and taken while it is in use.
    static BODY_PLAYER: Cell<Option<NonNull<BodyPlayer<'static>>>> = const { Cell::new(None) };
    /// Set only while the [`Session`] that borrows the heartbeat lives.
    static CURRENT: Cell<Option<(SessionId, NonNull<Heartbeat>)>> = const { Cell::new(None) };
    static DYING_ROOT: Cell<Option<Root>> = const { Cell::new(None) };
    static SETTINGS: RefCell<Vec<i64>> = const { RefCell::new(Vec::new()) };
}

/// For each session, the finalizers that have run where no body could.
static UNPLAYED: Mutex<BTreeMap<SessionId, Vec<u32>>> = Mutex::new(BTreeMap::new());

fn unplayed() -> MutexGuard<'static, BTreeMap<SessionId, Vec<u32>>> {
    UNPLAYED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Whether the case wants a collection now. Ask wherever the runtime might collect inside one of its own
/// operations, and collect if it does.
pub fn wants_collection() -> bool {
    let mut events = EVENTS.get();
    let is_wanted = events.answers.collect_at == 1;
    events.answers.collect_at = events.answers.collect_at.saturating_sub(1);
    events.has_collected |= is_wanted;
    EVENTS.set(events);
    is_wanted
}

/// Counts a request for system memory.
pub(super) fn refuses() -> bool {
    let mut events = EVENTS.get();
    let is_refused = events.answers.fail_at == 1;
    if !(is_refused && events.answers.keeps_failing) {
        events.answers.fail_at = events.answers.fail_at.saturating_sub(1);
    }
    events.has_refused |= is_refused;
    EVENTS.set(events);
    is_refused
}

/// Says that the call now running has given up for want of system memory, and has changed no root or
/// field. An allocation then returns [`Full`](crate::Full), and [`Collector::try_new`] returns `None`.
pub fn gave_up() {
    EVENTS.set(Events { gave_up: true, ..EVENTS.get() });
}

pub(crate) fn has_given_up() -> bool {
    EVENTS.get().gave_up
}

/// This case's value for the one of [`Abilities::setting`] that has this number. It holds from before
/// [`Collector::new`].
pub fn setting(number: usize) -> i64 {
    SETTINGS.with_borrow(|settings| settings.get(number).copied().unwrap_or(0))
}

/// Call this from the finalizer that [`Collector::on_death`] gave this id. gcdiff plays its body at once,
/// through `collector`, and returns whether the finalizer is now to end with an error.
pub fn finalizing(id: u64, collector: &mut dyn Collector) -> bool {
    let session = SessionId((id >> 32) as u32);
    let is_own = CURRENT.get().is_some_and(|(current, _)| current == session);
    if let Some(mut player) = is_own.then(|| BODY_PLAYER.take()).flatten() {
        // SAFETY: `during` borrows the player for as long as it is in the cell, and taking it from there
        // makes this its only user.
        let raises = unsafe { player.as_mut()(id as u32, collector) };
        BODY_PLAYER.set(Some(player));
        return raises;
    }
    let is_running = unplayed().get_mut(&session).map(|ids| ids.push(id as u32)).is_some();
    if let Some(dying) = DYING_ROOT.get().filter(|_| is_own && is_running) {
        collector.store(Slot::Root(dying), Stored::Atom(0));
    }
    false
}

pub(super) fn owner() -> Option<Owner> {
    let (session, heartbeat) = CURRENT.get()?;
    // SAFETY: see `CURRENT`. No session is ever leaked.
    let heartbeat = unsafe { heartbeat.as_ref() };
    Some(Owner { session, phase: heartbeat.read().phase(), moment: heartbeat.moment() })
}

/// Makes one call to the subject, in which it gets these answers and its finalizers run their bodies.
pub(crate) fn during<R>(
    answers: Answers,
    player: Option<&mut BodyPlayer>,
    call: impl FnOnce() -> R,
) -> (R, Events) {
    struct Restore(Option<NonNull<BodyPlayer<'static>>>, Events);
    impl Drop for Restore {
        fn drop(&mut self) {
            BODY_PLAYER.set(self.0);
            EVENTS.set(self.1);
        }
    }
    // SAFETY: only the lifetime changes, and `Restore` takes the pointer away before that ends.
    let player = player.map(|player| unsafe {
        std::mem::transmute::<NonNull<BodyPlayer<'_>>, NonNull<BodyPlayer<'static>>>(player.into())
    });
    let _restore = Restore(
        BODY_PLAYER.replace(player),
        EVENTS.replace(Events { answers, ..Events::default() }),
    );
    (call(), EVENTS.get())
}

/// Replaces the answers of the call now running, as a body has its own, and returns the old ones.
pub(crate) fn swap_answers(answers: Answers) -> Answers {
    EVENTS.replace(Events { answers, ..EVENTS.get() }).answers
}

/// One heap's dealings with its host, on the thread that calls it.
pub(crate) struct Session<'p>(SessionId, PhantomData<&'p Heartbeat>);

impl<'p> Session<'p> {
    /// A setting that is not among `chosen` has its least value.
    pub(crate) fn begin(
        subject: &Abilities,
        chosen: &[(&str, i64)],
        heartbeat: &'p Heartbeat,
    ) -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(1);
        let session = SessionId(NEXT.fetch_add(1, Relaxed));
        SETTINGS.set(Self::settings(subject, chosen));
        EVENTS.set(Events::default());
        CURRENT.set(Some((session, heartbeat.into())));
        if subject.inside.bodies {
            unplayed().insert(session, Vec::new());
        }
        Self(session, PhantomData)
    }

    fn settings(subject: &Abilities, chosen: &[(&str, i64)]) -> Vec<i64> {
        let value = |(name, range): &(String, std::ops::RangeInclusive<i64>)| {
            chosen
                .iter()
                .rfind(|(other, _)| other == name)
                .map_or(*range.start(), |&(_, value)| value.clamp(*range.start(), *range.end()))
        };
        subject.inside.settings.iter().map(value).collect()
    }

    /// The id that the subject gets for this object's finalizer.
    pub(crate) fn id_of(&self, object: u32) -> u64 {
        u64::from(self.0.0) << 32 | u64::from(object)
    }

    pub(crate) fn expect_dying_in(&self, root: Root) {
        DYING_ROOT.set(Some(root));
    }

    pub(crate) fn take_unplayed(&self) -> Vec<u32> {
        unplayed().get_mut(&self.0).map(std::mem::take).unwrap_or_default()
    }

    /// From here on, a finalizer does nothing.
    pub(crate) fn ignore_finalizers(&self) {
        unplayed().remove(&self.0);
    }

    /// The system memory that is out, the earliest first.
    pub(crate) fn blocks(&self) -> Vec<Block> {
        system_memory::blocks_of(self.0)
    }
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        self.ignore_finalizers();
        system_memory::forget(self.0);
        CURRENT.set(None);
        DYING_ROOT.set(None);
    }
}
