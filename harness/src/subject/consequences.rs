//! What follows from a subject's abilities: the values that it can hold, and whether they make sense together.

use std::ops::RangeInclusive;

use gcdiff_naive::Kind;

use super::{Abilities, Width};

/// The most registers that hold one object at a time.
const OWN_REFERRERS: usize = 3;

impl Abilities {
    pub(crate) fn atoms(&self) -> RangeInclusive<i64> {
        let spare_bits = i64::BITS - self.atom_bits.clamp(1, i64::BITS);
        i64::MIN >> spare_bits..=i64::MAX >> spare_bits
    }

    #[inline]
    pub(crate) fn nearest_atom(&self, atom: i64) -> i64 {
        atom.clamp(*self.atoms().start(), *self.atoms().end())
    }

    /// What a field of a `holder` keeps of these bits.
    #[inline]
    pub(crate) fn kept(&self, bits: i64, holder: Kind) -> i64 {
        if self.width == Width::Narrow && holder == Kind::Raw { (bits as u32).into() } else { bits }
    }

    /// How many references to one object a case may make, besides those in the harness's registers.
    pub(crate) fn most_references(&self) -> usize {
        self.max_referrers.map_or(usize::MAX, |most| most.saturating_sub(OWN_REFERRERS))
    }

    /// The number of the form with this name, if that can have `len` fields.
    pub(crate) fn form_for(&self, name: &str, len: usize) -> Option<usize> {
        self.inside
            .forms
            .iter()
            .position(|(known, lengths)| known == name && lengths.contains(&len))
    }

    /// An action that is left out loses its name, so that the others keep their numbers.
    pub(crate) fn leave_out(&mut self, name: &str) {
        self.actions.iter_mut().filter(|action| *action == name).for_each(String::clear);
        // An adapter knows its forms and settings by their numbers, and a script by their names.
        if self.runs_scripts() {
            self.inside.settings.retain(|(setting, _)| setting != name);
            self.inside.aims.retain(|aim| aim.name() != name);
            self.inside.reentrant.retain(|(form, _)| form != name);
            self.inside
                .reentrant
                .iter_mut()
                .for_each(|(_, actions)| actions.retain(|action| action != name));
            self.inside.forms.retain(|(form, _)| form != name);
        }
        if self.offered_actions().is_empty() {
            self.actions.clear();
        }
    }

    /// What [`Self::leave_out`] can take.
    #[cfg(feature = "cli")]
    pub(crate) fn optional_names(&self) -> Vec<&str> {
        let mut names = self.offered_actions();
        if self.runs_scripts() {
            names.extend(self.inside.settings.iter().map(|(name, _)| name.as_str()));
            names.extend(self.inside.forms.iter().map(|(name, _)| name.as_str()));
        }
        names
    }

    pub(crate) fn offered_actions(&self) -> Vec<&str> {
        self.actions.iter().map(String::as_str).filter(|name| !name.is_empty()).collect()
    }

    pub(crate) fn leaves_no_garbage(&self) -> bool {
        self.exact || self.precise
    }

    /// Whether gcdiff must keep its addresses off the stack.
    pub(crate) fn is_conservative(&self) -> bool {
        self.inside.scans_stack || self.inside.is_nearly_precise
    }

    #[inline]
    pub(crate) fn kind_for(&self, kind: Kind) -> Kind {
        if kind == Kind::Pair && !self.pairs { Kind::Chunk } else { kind }
    }

    /// Says what makes no sense in the declaration, if anything.
    pub(crate) fn contradiction(&self) -> Option<String> {
        let cause = if !(1..=i64::BITS).contains(&self.atom_bits) {
            format!("atom_bits is {}, and must be from 1 to 64", self.atom_bits)
        } else if self.max_len == 0 {
            "max_len is 0, so no chunk can hold a reference".into()
        } else if self.most_references() == 0 {
            format!(
                "max_referrers must be over {OWN_REFERRERS}, as gcdiff's own roots hold that many"
            )
        } else if self.collections == 0 {
            "it needs at least one collection".into()
        } else if self.exact && !self.drops && !self.free_pointer {
            "it promises `exact`, which cannot be checked without `drops` or `free_pointer`".into()
        } else if (1..self.actions.len()).any(|at| {
            !self.actions[at].is_empty() && self.actions[..at].contains(&self.actions[at])
        }) {
            "two of its actions have one name".into()
        } else if let Some(name) =
            misdeclared(&self.inside.forms).or(misdeclared(&self.inside.settings))
        {
            format!("`{name}` is declared twice, or its least is above its most")
        } else if self.is_conservative() && self.leaves_no_garbage() {
            let instead = self.interface.spell("GCDIFF_NEARLY_PRECISE", "`nearly_precise()`");
            format!(
                "stray words may keep garbage, so it can promise {instead}, and not {}",
                self.garbage_promise()
            )
        } else if self.inside.may_revive && !self.inside.bodies {
            "its finalizers may revive, but it has no `on_death`".into()
        } else {
            return None;
        };
        Some(format!("{}: {cause}", self.name))
    }
}

fn misdeclared<T: PartialOrd>(ranges: &[(String, RangeInclusive<T>)]) -> Option<&String> {
    let is_wrong = |&(at, (name, range)): &(usize, &(String, RangeInclusive<T>))| {
        range.is_empty() || ranges[..at].iter().any(|(other, _)| other == name)
    };
    ranges.iter().enumerate().find(is_wrong).map(|(_, (name, _))| name)
}
