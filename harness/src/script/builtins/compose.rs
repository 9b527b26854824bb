//! Sequences of the calls that have been learned. Nothing here knows of any particular builtin.
//!
//! A bug needs several things at once, such as an old receiver, dropped arguments and a minor collection. Separate
//! dice would seldom bring them together, so each tactic is one such combination.

use super::catalog::{BuiltinId, Catalog, Learned, Shape, Source, Value};
use super::scene::Scene;
use super::steps::Steps;
use super::survey::Means;
use crate::case::sequence::{Purpose, Step};
use crate::generate::dice::Dice;

/// Containers change their layout at about 4, 8, 16, 32 and 64 entries.
const SIZES: [u32; 16] = [1, 2, 3, 3, 3, 3, 5, 5, 9, 9, 20, 20, 20, 40, 70, 150];
/// For the tactics whose cost grows fastest with the size.
const SMALL_SIZES: [u32; 6] = [1, 2, 3, 3, 5, 9];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Tactic {
    /// The call alone, as it is while it is being learned.
    Trial,
    /// An old holder is given young objects, and a minor collection follows.
    Barrier,
    /// Only the holder or the result is kept through a full collection.
    Survival,
    /// A callback changes what the call is working on, and collects.
    Callback,
    /// Allocations inside the call collect.
    Stress,
    /// The call lets go of an object, whose finalizer does what a callback would.
    Death,
    /// An allocation inside the call collects, and so runs such a finalizer.
    Litter,
    /// Such a finalizer runs while the holder is being freed.
    Teardown,
    Leak,
    /// What the holder was given points back at it.
    Cycle,
}

impl Tactic {
    /// Each is listed as often as it is to be chosen.
    pub(super) fn all_for(purpose: Purpose, means: &Means) -> Vec<Self> {
        use Tactic::*;
        let all: &[Self] = match purpose {
            Purpose::Results => &[
                Barrier, Barrier, Survival, Survival, Callback, Callback, Callback, Callback,
                Stress,
            ],
            Purpose::Finalizers => &[Death, Death, Litter, Litter, Teardown],
            Purpose::Leaks => &[Leak, Leak, Cycle],
        };
        let is_possible = |tactic: &Self| match tactic {
            Stress => means.stress_each || means.stress_at,
            Litter => means.finalizers && means.stress_at,
            Death | Teardown => means.finalizers,
            Leak | Cycle => means.leaks,
            _ => true,
        };
        all.iter().copied().filter(is_possible).collect()
    }
}

pub(super) struct Composer<'a> {
    catalog: &'a Catalog,
    means: &'a Means,
    /// The builtins that have been called.
    called: Vec<BuiltinId>,
    /// Those of them that have called the hook, and those that have been given an object to hold.
    calling_back: Vec<BuiltinId>,
    storing: Vec<BuiltinId>,
}

impl<'a> Composer<'a> {
    pub(super) fn new(catalog: &'a Catalog, means: &'a Means) -> Self {
        let having = |is_it: fn(&Learned) -> bool| {
            let builtins = catalog.builtins().filter(|(_, builtin)| builtin.learned().any(is_it));
            builtins.map(|(id, _)| id).collect()
        };
        Self {
            catalog,
            means,
            called: having(|_| true),
            calling_back: having(|learned| learned.hooks > 0),
            storing: having(|learned| learned.returned.is_some() && learned.shape.may_store()),
        }
    }

    /// The call that a sequence is built around.
    fn focus(&self, tactic: Tactic, dice: &mut Dice) -> Option<&'a Learned> {
        let wants_hooks = tactic == Tactic::Callback || tactic == Tactic::Leak && dice.one_in(3);
        let pool = match tactic {
            _ if dice.one_in(8) => &self.called,
            _ if wants_hooks => &self.calling_back,
            Tactic::Barrier => &self.storing,
            _ => &self.called,
        };
        let builtin = self.catalog.builtin(*dice.choose(pool).or(dice.choose(&self.called))?);
        // The way out of a call that fails is where references leak.
        let wants_error = dice.one_in(if tactic == Tactic::Leak { 3 } else { 12 });
        let has_none =
            if wants_error { builtin.errors.is_empty() } else { builtin.successes.is_empty() };
        let kept = if wants_error != has_none { &builtin.errors } else { &builtin.successes };
        let worth = |learned: &&Learned| match wants_hooks {
            true => learned.hooks.min(2) as usize,
            false => learned.shape.objects().min(2),
        };
        (0..dice.between(1, 4)).filter_map(|_| dice.choose(kept)).max_by_key(worth)
    }

    /// The size and the steps of a sequence.
    pub(super) fn compose(&self, tactic: Tactic, dice: &mut Dice) -> Option<(u32, Vec<Step>)> {
        let focus = self.focus(tactic, dice)?;
        let is_costly = matches!(tactic, Tactic::Stress | Tactic::Leak | Tactic::Cycle);
        let size =
            if is_costly && !dice.one_in(8) { dice.pick(&SMALL_SIZES) } else { dice.pick(&SIZES) };
        let mut shape = Shape::clone(&focus.shape);
        // A trial is content with an empty container.
        let is_made =
            |value: &&mut Value| !matches!(value.source, Source::Atom(_) | Source::Sample(_));
        for value in shape.receiver.iter_mut().chain(shape.arguments.iter_mut().filter(is_made)) {
            if dice.one_in(2) {
                *value = self.catalog.value_of(value.of_type, dice).unwrap_or(value.clone());
            }
        }
        if let Some(last) = shape.last.as_mut().filter(|_| dice.one_in(3)) {
            *last = dice.choose(&self.catalog.lasts)?.clone();
        }
        if dice.one_in(4) {
            self.catalog.vary(&mut shape, dice);
        }
        let scene = Scene::new(Steps::new(self.catalog, dice), self.means, (focus, shape), size);
        Some((size, scene.played(tactic)?))
    }
}
