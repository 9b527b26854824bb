//! What each statement means: what its names must hold, and the operations that it comes down to.

use gcdiff_naive::{Kind, Object, Oracle, Strength, Value};

use super::problem::{Mismatch, Problem};
use super::{Constructor, Fields, Name, Operand, Spot, Statement};
use crate::limits;

/// A field of the object that a name holds.
pub type Place = (Name, u32);

/// Lists each operation once, for both traits below.
macro_rules! operations {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $type:ty),*);)*) => {
        /// Something that carries a program out: the oracle, a subject beside it, or the writer of a script.
        /// It must say what it does for each operation, so a new one cannot be skipped in silence.
        pub trait Interpreter {
            type Error;

            $($(#[$doc])* fn $name(&mut self, $($argument: $type),*) -> Played<Self>;)*
        }

        /// Something that only looks at a program, as a count of its pauses does. It is shown the operations
        /// that it has a method for.
        #[allow(unused_variables)]
        pub trait Player {
            type Error;

            $($(#[$doc])* fn $name(&mut self, $($argument: $type),*) -> Result<(), Self::Error> {
                Ok(())
            })*
        }

        impl<P: Player> Interpreter for P {
            type Error = P::Error;

            $(#[inline(always)] fn $name(&mut self, $($argument: $type),*) -> Played<Self> {
                Player::$name(self, $($argument),*)
            })*
        }
    };
}

operations! {
    fn construct(name: Name, constructor: Constructor, fields: &Fields);
    fn assign(name: Name, value: Operand);
    fn get(name: Name, from: Place);
    fn set(to: Place, value: Operand);
    fn copy(to: Place, from: Place, count: u32);
    fn link(ephemeron: Name, key: Name, value: Operand);
    fn finalize(object: Name, into: Option<Name>);
    /// The body is the block that the statement opens.
    fn on_death(object: Name);
    fn order(order: Order);
    fn pin(name: Name);
    fn unpin(name: Name);
    fn churn(count: u32, len: u32);
    fn pause(pause: Pause);
    fn thread_step(step: ThreadStep);
    /// With no field, the word comes from the address of the object itself.
    fn stack_word(object: Name, field: Option<u32>, word: StackWord);
}

pub type Played<I> = Result<(), <I as Interpreter>::Error>;

/// How gcdiff is to answer the subject from here on. Questions and requests count from 1.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// The finalizer that is running ends with an error.
    Raise,
    CollectAt(u32),
    FailAt(u32),
    FailFrom(u32),
    Recover,
}

/// An operation that changes no name and no field.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pause<'a> {
    Minor,
    Step(u32),
    Collect,
    Act(&'a str, Option<Name>),
    Check,
}

/// What only a program with threads does. A number is that of a shared root.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ThreadStep {
    /// What follows is another thread's, whose names all hold 0.
    Begin,
    Share(u32, Operand),
    Take(Name, u32),
    Block,
    Rejoin,
    /// As `Rejoin`, but the thread detaches while it is blocked.
    Leave,
}

/// What is put on the stack, for a collector that scans it. A number is the bytes that are added to the address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StackWord {
    /// It takes the place of the name's root, until a statement mentions the name.
    Hidden(Spot),
    /// It keeps nothing that the program needs.
    Stray(i64),
    /// A stray word that is held back until a `collect` has ended, so that it may lead to what that freed.
    Stale(i64),
}

impl Statement {
    /// `repeat` and `end` are the [`Cursor`](super::Cursor)'s business. Settings and the schedule hold from the start.
    #[inline(always)]
    pub fn play<I: Interpreter>(&self, player: &mut I) -> Played<I> {
        match *self {
            Self::New { name, constructor, ref fields, .. } => {
                player.construct(name, constructor, fields)
            }
            Self::Assign { name, value } => player.assign(name, value),
            Self::Get { name, object, field } => player.get(name, (object, field)),
            Self::Set { object, field, value } => player.set((object, field), value),
            Self::Drop(ref names) => {
                names.iter().try_for_each(|&name| player.assign(name, Operand::ZERO))
            }
            Self::Copy { to, to_field, from, from_field, count } => {
                player.copy((to, to_field), (from, from_field), count)
            }
            Self::Link { ephemeron, key, value } => player.link(ephemeron, key, value),
            Self::Finalize { object, into } => player.finalize(object, into),
            Self::Pin(name) => player.pin(name),
            Self::Unpin(name) => player.unpin(name),
            Self::Churn { count, len } => player.churn(count, len),
            Self::Minor => player.pause(Pause::Minor),
            Self::Step(amount) => player.pause(Pause::Step(amount)),
            Self::Collect => player.pause(Pause::Collect),
            Self::Act { ref action, object } => player.pause(Pause::Act(action, object)),
            Self::Check => player.pause(Pause::Check),
            Self::OnDeath(object) => player.on_death(object),
            Self::Raise => player.order(Order::Raise),
            Self::CollectAt(question) => player.order(Order::CollectAt(question)),
            Self::FailAt(request) => player.order(Order::FailAt(request)),
            Self::FailFrom(request) => player.order(Order::FailFrom(request)),
            Self::Recover => player.order(Order::Recover),
            Self::Thread(_) => player.thread_step(ThreadStep::Begin),
            Self::Share { root, value } => player.thread_step(ThreadStep::Share(root, value)),
            Self::Take { name, root } => player.thread_step(ThreadStep::Take(name, root)),
            Self::Block => player.thread_step(ThreadStep::Block),
            Self::Rejoin => player.thread_step(ThreadStep::Rejoin),
            Self::Leave => player.thread_step(ThreadStep::Leave),
            Self::Hide { object, spot, field } => {
                player.stack_word(object, field, StackWord::Hidden(spot))
            }
            Self::Stray { object, bytes, field } => {
                player.stack_word(object, field, StackWord::Stray(bytes))
            }
            Self::Stale { object, bytes, field } => {
                player.stack_word(object, field, StackWord::Stale(bytes))
            }
            Self::Repeat(_)
            | Self::End
            | Self::With { .. }
            | Self::Switch(_)
            | Self::Schedule(_) => Ok(()),
        }
    }

    /// Checks what does not depend on the heap.
    pub(super) fn check_form(&self) -> Result<(), Problem> {
        let is_for_raw = |value| matches!(value, Operand::Word(_) | Operand::AddressOf(..));
        match *self {
            Self::New { constructor, form: Some(_), .. } if constructor != Constructor::Chunk => {
                Err(Problem::FormOfOther)
            }
            Self::CollectAt(0) | Self::FailAt(0) | Self::FailFrom(0) => Err(Problem::CountsFromOne),
            Self::New { constructor: Constructor::Raw, .. } => Ok(()),
            Self::New { constructor, ref fields, .. } => match (constructor, fields.runs()) {
                (Constructor::Pair | Constructor::Ephemeron, _) if fields.len() != 2 => {
                    Err(Problem::NotTwoValues)
                }
                (Constructor::Ephemeron, [(Operand::Atom(_), _), ..]) => Err(Problem::AtomAsKey),
                (_, runs) if runs.iter().any(|&(value, _)| is_for_raw(value)) => {
                    Err(Problem::OnlyInRaw)
                }
                _ => Ok(()),
            },
            Self::Share { root, .. } | Self::Take { root, .. } if root >= limits::SHARED_ROOTS => {
                Err(Problem::NoSharedRoot)
            }
            Self::Assign { value, .. } | Self::Link { value, .. } | Self::Share { value, .. }
                if is_for_raw(value) =>
            {
                Err(Problem::OnlyInRaw)
            }
            _ => Ok(()),
        }
    }

    /// Checks that the names hold what the statement needs, and says which does not.
    #[inline]
    pub fn admit(&self, oracle: &Oracle) -> Result<(), (Name, Mismatch)> {
        let held = |name: Name| match oracle.roots()[name.index()] {
            Value::Ref(id) => Ok(oracle.object(id)),
            Value::Atom(_) => Err((name, Mismatch::Atom)),
        };
        let require =
            |name, holds: bool, mismatch| if holds { Ok(()) } else { Err((name, mismatch)) };
        let up_to = |name, end: u64| -> Result<Object, _> {
            let object = held(name)?;
            require(name, end <= object.len as u64, Mismatch::Short(object.len)).map(|()| object)
        };
        let regular = |name, end| {
            let Object { id, kind, .. } = up_to(name, end)?;
            let is_regular = kind == Kind::Chunk && oracle.strength(id) == Strength::Strong;
            require(name, is_regular, Mismatch::NotRegular).map(|()| id)
        };
        let raw_word = |value| match value {
            Operand::Name(name) => require(name, held(name).is_err(), Mismatch::ObjectInRaw),
            Operand::AddressOf(name, _) => held(name).map(drop),
            Operand::Atom(_) | Operand::Word(_) => Ok(()),
        };
        match *self {
            Self::New { constructor: Constructor::Raw, ref fields, .. } => {
                fields.runs().iter().try_for_each(|&(value, _)| raw_word(value))
            }
            Self::New { constructor: Constructor::Ephemeron, ref fields, .. } => {
                fields.runs()[0].0.name().map_or(Ok(()), |key| held(key).map(drop))
            }
            Self::Get { object, field, .. } => up_to(object, u64::from(field) + 1).map(drop),
            Self::Set { object: name, field, value } => {
                let object = up_to(name, u64::from(field) + 1)?;
                if object.kind == Kind::Raw {
                    return raw_word(value);
                }
                require(
                    name,
                    matches!(value, Operand::Atom(_) | Operand::Name(_)),
                    Mismatch::NotRaw,
                )?;
                require(
                    name,
                    oracle.strength(object.id) != Strength::Ephemeron,
                    Mismatch::Ephemeron,
                )
            }
            Self::Copy { to, to_field, from, from_field, count } => {
                regular(to, u64::from(to_field) + u64::from(count))?;
                regular(from, u64::from(from_field) + u64::from(count)).map(drop)
            }
            Self::Link { ephemeron, key, .. } => {
                let is_ephemeron = oracle.strength(held(ephemeron)?.id) == Strength::Ephemeron;
                require(ephemeron, is_ephemeron, Mismatch::NotEphemeron)?;
                held(key).map(drop)
            }
            Self::Finalize { object, .. } | Self::OnDeath(object) => {
                let is_first = !oracle.finalizers().contains_key(&regular(object, 1)?);
                require(object, is_first, Mismatch::HasFinalizer)
            }
            Self::Hide { object, field, .. }
            | Self::Stray { object, field, .. }
            | Self::Stale { object, field, .. } => {
                up_to(object, field.map_or(0, |field| u64::from(field) + 1)).map(drop)
            }
            Self::Pin(name) | Self::Act { object: Some(name), .. } => held(name).map(drop),
            _ => Ok(()),
        }
    }
}
