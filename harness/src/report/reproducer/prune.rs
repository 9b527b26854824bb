//! Which calls of a failing run a reproducer can do without.

use super::steps::{Step, Steps};
use crate::subject::{Call, Choice, Command, Root, RootMap, Slot, Stored, Word};

impl Steps {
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
    fn filled_root(&self) -> Option<Root> {
        match (self.call, self.choice) {
            (Call::Allocate { .. }, Some(_))
            | (Call::NextFinalized { .. }, None)
            | (_, Some(Choice::Link(Some(_)))) => None,
            (Call::Load { from, into }, _) => {
                self.object.filter(|_| from != Slot::Root(into)).map(|_| into)
            }
            (
                Call::Allocate { into, .. }
                | Call::NextFinalized { into }
                | Call::Adopt(Word { root: into, .. }),
                _,
            ) => Some(into),
            (Call::Command(Command::Store { to: Slot::Root(root), .. }), _) => Some(root),
            _ => None,
        }
    }

    fn used_roots(&self) -> [Option<Root>; 3] {
        let held = |value| if let Stored::Object(root) = value { Some(root) } else { None };
        match self.call {
            Call::Load { from: Slot::Root(object) | Slot::Field(object, _), .. }
            | Call::Scan { object, .. }
            | Call::Address { word: Word { root: object, .. }, .. }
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
