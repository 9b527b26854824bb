//! The things that a thread does. Each is a few statements that some class of race needs together.

use super::Writer;
use crate::case::program::{Constructor, Name, Operand, Statement};
use crate::generate::program::stack_words;

pub(super) type Idiom = fn(&mut Writer);

/// With the greatest weight that each can get.
pub(super) const IDIOMS: [(Idiom, usize); 23] = [
    (|writer| _ = writer.make(), 8),
    (|writer| writer.publish(), 8),
    (|writer| _ = writer.take(), 8),
    (|writer| writer.unshare(), 4),
    (|writer| writer.get(), 8),
    (|writer| writer.set(), 8),
    (|writer| writer.hang_new(), 8),
    (|writer| writer.move_link(), 8),
    (|writer| writer.drop(), 8),
    (|writer| writer.pause(), 12),
    (|writer| writer.keep_pausing(), 4),
    (|writer| writer.churn(), 6),
    (|writer| writer.cycle(), 4),
    (|writer| writer.list(), 3),
    (|writer| writer.lattice(), 3),
    (|writer| writer.weak(), 6),
    (|writer| writer.finalize(), 4),
    (|writer| writer.repeat(), 2),
    (|writer| writer.emit(Statement::Block), 6),
    (|writer| writer.rejoin(), 4),
    (|writer| writer.emit(Statement::Check), 3),
    (|writer| writer.hide(), 16),
    (|writer| writer.stray(), 4),
];

impl Writer<'_> {
    pub(super) fn make(&mut self) -> Name {
        let is_raw = self.subject.raw && self.dice.one_in(12);
        let values = [self.value(), self.value()];
        let name = self.fresh();
        match is_raw {
            true => self.construct(name, Constructor::Raw, &[Operand::Atom(7)]),
            false => self.construct(name, Constructor::Chunk, &values[..self.usual_len.min(2)]),
        }
        name
    }

    pub(super) fn share(&mut self, value: Operand) {
        let root = self.root();
        self.emit(Statement::Share { root, value });
    }

    pub(super) fn publish(&mut self) {
        let name =
            if self.filled.is_empty() || self.dice.one_in(2) { self.make() } else { self.object() };
        self.share(Operand::Name(name));
        self.perhaps_forget(name);
    }

    /// Objects that no name holds, so that a marker takes a while to come to them.
    pub(super) fn publish_chain(&mut self) {
        let head = self.make();
        self.in_loop(8, |writer| {
            let links = [Operand::Name(head); 2];
            let count = writer.dice.between(1, 2);
            writer.construct(head, Constructor::Chunk, &links[..count])
        });
        (0..self.shared_roots.min(2) as u32)
            .for_each(|root| self.emit(Statement::Share { root, value: Operand::Name(head) }));
        self.forget(head);
    }

    fn unshare(&mut self) {
        self.share(Operand::ZERO);
    }

    pub(super) fn take(&mut self) -> Name {
        let (name, root) = (self.fresh(), self.root());
        self.emit(Statement::Take { name, root });
        name
    }

    fn get(&mut self) {
        let (object, field, name) = (self.object(), self.field(), self.fresh());
        self.emit(Statement::Get { name, object, field });
    }

    pub(super) fn store(&mut self, object: Name, value: Operand) {
        let field = self.field();
        self.emit(Statement::Set { object, field, value });
    }

    fn set(&mut self) {
        let (object, value) = (self.object(), self.value());
        self.store(object, value);
    }

    pub(super) fn forget(&mut self, name: Name) {
        self.filled.retain(|&other| other != name);
        self.emit(Statement::Drop(vec![name]));
    }

    pub(super) fn perhaps_forget(&mut self, name: Name) {
        if self.dice.one_in(2) {
            self.forget(name);
        }
    }

    fn drop(&mut self) {
        let name = self.object();
        self.forget(name);
    }

    /// A name beside the usual ones, for an idiom's own use.
    pub(super) fn spare(&self, number: usize) -> Name {
        Name((self.names + number) as u32)
    }

    /// Only an older object leads to a new one.
    fn hang_new(&mut self) {
        let (holder, value, new) = (self.object(), self.value(), self.spare(0));
        self.construct(new, Constructor::Chunk, &[value]);
        self.store(holder, Operand::Name(new));
        self.forget(new);
    }

    /// The only link to an object goes from one place to another, behind a marker's back.
    fn move_link(&mut self) {
        let (from, field, name) = (self.object(), self.field(), self.fresh());
        self.emit(Statement::Get { name, object: from, field });
        self.emit(Statement::Set { object: from, field, value: Operand::ZERO });
        if self.dice.one_in(2) {
            let to = self.object();
            self.store(to, Operand::Name(name));
            self.perhaps_forget(name);
        }
    }

    pub(super) fn pause(&mut self) {
        let actions = self.subject.offered_actions();
        let pause = match self.dice.below(6) {
            0 | 1 if self.subject.minor => Statement::Minor,
            1..=3 if self.subject.incremental => Statement::Step(self.dice.scaled(1, 32) as u32),
            4 if !actions.is_empty() => {
                let object = self.dice.one_in(2).then(|| self.object());
                Statement::Act { action: self.dice.pick(&actions).into(), object }
            }
            _ => Statement::Collect,
        };
        self.emit(pause);
    }

    /// The other threads run between its pauses.
    fn keep_pausing(&mut self) {
        self.in_loop(6, |writer| {
            writer.pause();
            writer.emit(Statement::Block);
        });
    }

    pub(super) fn churn(&mut self) {
        let len = self.len();
        let most = if self.is_in_loop { 16 } else { self.dice.pick(&[16, 16, 256, 4096]) };
        let count = self.dice.scaled(1, most.min((1 << 17) / len)) as u32;
        self.emit(Statement::Churn { count, len: len as u32 });
    }

    fn cycle(&mut self) {
        let first = self.make();
        let second = if self.dice.one_in(3) { first } else { self.spare(0) };
        if second != first {
            self.construct(second, Constructor::Chunk, &[Operand::Name(first)]);
        }
        self.emit(Statement::Set { object: first, field: 0, value: Operand::Name(second) });
        self.share(Operand::Name(second));
        self.forget(second);
    }

    pub(super) fn in_loop(&mut self, most_turns: usize, body: impl FnOnce(&mut Self)) {
        if self.is_in_loop {
            return body(self);
        }
        let turns = self.dice.scaled(2, most_turns.min((1 << 14) / self.usual_len)) as u32;
        self.is_in_loop = true;
        self.emit(Statement::Repeat(turns));
        body(self);
        self.emit(Statement::End);
        self.is_in_loop = false;
    }

    fn list(&mut self) {
        let head = self.make();
        self.in_loop(128, |writer| {
            writer.construct(head, Constructor::Chunk, &[Operand::Name(head)])
        });
    }

    /// Tracers that share the work come to one object by two ways.
    pub(super) fn lattice(&mut self) {
        let (top, left, right) = (self.make(), self.spare(0), self.spare(1));
        self.in_loop(32, |writer| {
            writer.construct(left, Constructor::Chunk, &[Operand::Name(top)]);
            writer.construct(right, Constructor::Chunk, &[Operand::Name(top)]);
            writer.construct(top, Constructor::Chunk, &[Operand::Name(left), Operand::Name(right)]);
        });
        self.emit(Statement::Drop(vec![left, right]));
    }

    fn weak(&mut self) {
        if self.subject.weak {
            let (target, name) = (self.object(), self.fresh());
            self.construct(name, Constructor::Weak, &[Operand::Name(target)]);
            self.share(Operand::Name(name));
            self.perhaps_forget(target);
        }
    }

    fn finalize(&mut self) {
        let object = self.make();
        if self.subject.inside.bodies && (!self.subject.finalizers || self.dice.one_in(2)) {
            self.statements.extend([Statement::OnDeath(object), Statement::End]);
        } else if self.subject.finalizers {
            self.emit(Statement::Finalize { object, into: None });
        }
        self.perhaps_forget(object);
    }

    fn repeat(&mut self) {
        if !self.is_in_loop {
            self.in_loop(12, |writer| (0..writer.dice.between(1, 3)).for_each(|_| writer.idiom()));
        }
    }

    fn rejoin(&mut self) {
        if self.thread > 0 {
            self.filled.clear();
            let is_blocked = self.subject.inside.detaches_blocked && self.dice.one_in(2);
            self.emit(if is_blocked { Statement::Leave } else { Statement::Rejoin });
        }
    }

    /// The word stays on the stack while this thread waits or pauses, and the others collect.
    fn hide(&mut self) {
        if !self.subject.inside.scans_stack {
            return;
        }
        let name = if self.dice.one_in(4) { self.object() } else { self.make() };
        let hide = stack_words::hidden(&mut self.dice, name, self.latest_len);
        self.emit(hide);
        match self.dice.below(4) {
            0 => self.pause(),
            1 => self.churn(),
            2 => self.emit(Statement::Block),
            _ => {}
        }
    }

    fn stray(&mut self) {
        if self.subject.inside.scans_stack {
            let name = self.make();
            let stray = stack_words::stray(&mut self.dice, name, self.latest_len);
            self.emit(stray);
            self.perhaps_forget(name);
        }
    }
}
