//! The words that one thread of a program has on the stack.

use crate::case::program::{Name, StackWord, Statement};
use crate::subject::stack::Berth;
use crate::subject::{Instance, Root, Word};

/// A word that stands in for the root of a name.
struct Hidden {
    name: Name,
    word: Word,
    disguised: u64,
}

#[derive(Default)]
pub(super) struct StackWords {
    hidden: Vec<Hidden>,
    /// The stray words that wait for the end of a `collect`, in disguise.
    held_back: Vec<(Berth, u64)>,
    strays: usize,
}

impl StackWords {
    #[inline]
    pub(super) fn hides_any(&self) -> bool {
        !self.hidden.is_empty()
    }

    /// A hidden name that the statement mentions, or with no statement, any.
    pub(super) fn hidden_from(&self, statement: Option<&Statement>) -> Option<Name> {
        let mut names = self.hidden.iter().map(|hidden| hidden.name);
        names.find(|&name| statement.is_none_or(|statement| statement.mentions(name)))
    }

    /// `root` is the name's. Says whether there is a word now: its spot may be taken, or the subject may give none.
    pub(super) fn add(
        &mut self,
        heap: &mut Instance,
        (name, root): (Name, Root),
        field: Option<u32>,
        sort: StackWord,
    ) -> bool {
        let in_berth = |berth| Word { root, field: field.map(|field| field as usize), berth };
        match sort {
            StackWord::Hidden(spot) => {
                let is_free =
                    |&berth: &Berth| self.hidden.iter().all(|other| other.word.berth != berth);
                let Some(word) = Berth::at(spot).find(is_free).map(in_berth) else { return false };
                let Some(disguised) = heap.address(word, 0, true) else { return false };
                self.hidden.push(Hidden { name, word, disguised });
                heap.clear(root);
            }
            StackWord::Stray(bytes) | StackWord::Stale(bytes) => {
                let berth = Berth::of_stray(self.strays);
                let is_laid = sort == StackWord::Stray(bytes);
                let Some(disguised) = heap.address(in_berth(berth), bytes, is_laid) else {
                    return false;
                };
                self.strays += 1;
                self.held_back.retain(|&(other, _)| other != berth);
                self.held_back.extend((!is_laid).then_some((berth, disguised)));
            }
        }
        true
    }

    /// Puts the name's object back in its root, if it is hidden.
    pub(super) fn bring_back(&mut self, heap: &mut Instance, name: Name) {
        if let Some(hidden) = self.hidden.iter().find(|hidden| hidden.name == name) {
            heap.adopt(hidden.word, hidden.disguised);
        }
        self.forget(heap, name);
    }

    /// For a name that is about to be overwritten.
    pub(super) fn forget(&mut self, heap: &mut Instance, name: Name) {
        for hidden in self.hidden.extract_if(.., |hidden| hidden.name == name) {
            heap.empty_berth(hidden.word.berth);
        }
    }

    /// Comes after a `collect`. Says whether any word was held back for that.
    pub(super) fn lay_stale(&mut self, heap: &mut Instance) -> bool {
        let has_any = !self.held_back.is_empty();
        self.held_back.drain(..).for_each(|(berth, disguised)| heap.lay(berth, disguised));
        has_any
    }

    /// Comes before garbage is judged, which the strays would keep.
    pub(super) fn remove_strays(&mut self, heap: &mut Instance) {
        let berths = (0..std::mem::take(&mut self.strays)).map(Berth::of_stray);
        berths.take(Berth::STRAYS).for_each(|berth| heap.empty_berth(berth));
        self.held_back.clear();
    }
}
