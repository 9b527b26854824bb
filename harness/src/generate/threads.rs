//! Programs with threads. They are short and share a few small objects, as a race needs two threads at the
//! same thing. Each case has its own odds for each idiom, and most are 0.

use super::Generator;
use super::dice::Dice;
use crate::case::program::{Constructor, Name, Operand, Program, Settings, Statement};
use crate::subject::Abilities;

type Idiom = fn(&mut Writer);

/// With the greatest weight that each can get.
const IDIOMS: [(Idiom, usize); 21] = [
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
];

struct Writer<'a> {
    dice: Dice,
    subject: &'a Abilities,
    statements: Vec<Statement>,
    weights: Vec<usize>,
    names: usize,
    shared_roots: usize,
    /// Most objects have this many fields, so that threads meet in one size class.
    usual_len: usize,
    /// Those that the thread has given something that may be an object, the latest last.
    filled: Vec<Name>,
    thread: u32,
    is_in_loop: bool,
}

impl Generator {
    pub(crate) fn with_threads(&self, index: u64) -> Program {
        let mut dice = Dice::new(self.seed, index ^ 1 << 63);
        let weight =
            |&(_, most): &(Idiom, usize)| if dice.one_in(2) { 0 } else { dice.between(1, most) };
        let mut writer = Writer {
            weights: IDIOMS.iter().map(weight).collect(),
            names: dice.between(2, 5),
            shared_roots: dice.pick(&[1, 1, 2, 2, 3, 8]),
            usual_len: if dice.one_in(6) { dice.scaled(1, 2000) } else { dice.between(1, 3) },
            dice,
            subject: &self.subject,
            statements: Vec::new(),
            filled: Vec::new(),
            thread: 0,
            is_in_loop: false,
        };
        writer.write();
        let Writer { mut dice, statements, .. } = writer;
        let slack = dice.one_in(4).then(|| dice.scaled(1, 4096));
        let program = Program::repaired(Settings { slack, ..Settings::default() }, statements);
        let program = program.expect("it is far within the limits");
        let max_depth = Some(self.max_objects.min(self.subject.max_depth.unwrap_or(usize::MAX)));
        crate::case::fitted_program(&program, &Abilities { max_depth, ..self.subject.clone() })
            .unwrap_or(program)
    }
}

impl Writer<'_> {
    fn write(&mut self) {
        for (setting, range) in &self.subject.inside.settings {
            let span = range.end().abs_diff(*range.start()).min(1 << 32) as usize;
            let value = range.start() + self.dice.scaled(1, span + 1) as i64 - 1;
            self.emit(Statement::With { setting: setting.clone(), value });
        }
        let seed = self.dice.bits() as u32;
        self.emit(Statement::Schedule(seed));
        let most_idioms = self.dice.scaled(3, 40);
        for thread in 0..self.dice.pick(&[1, 2, 2, 2, 2, 3, 3, 3, 4, 6]) {
            self.thread = thread;
            self.filled.clear();
            self.emit(Statement::Thread(thread));
            if thread == 0 && self.dice.one_in(2) {
                self.publish_chain();
            } else if thread == 0 || self.dice.one_in(3) {
                self.publish();
            }
            (0..self.dice.between(1, most_idioms)).for_each(|_| self.idiom());
        }
    }

    fn idiom(&mut self) {
        let mut left = self.dice.below(self.weights.iter().sum());
        let is_it =
            |&weight: &usize| left.checked_sub(weight).inspect(|&rest| left = rest).is_none();
        IDIOMS[self.weights.iter().position(is_it).unwrap_or(0)].0(self);
    }

    fn emit(&mut self, statement: Statement) {
        self.statements.push(statement);
    }

    /// A name for the next statement to assign.
    fn fresh(&mut self) -> Name {
        let name = Name(self.dice.below(self.names) as u32);
        self.filled.retain(|&other| other != name);
        self.filled.push(name);
        name
    }

    /// A name that may hold an object, and often one that other threads have too.
    fn object(&mut self) -> Name {
        match self.filled.len() {
            0 if self.dice.one_in(3) => self.make(),
            0 => self.take(),
            _ if self.dice.one_in(4) => self.take(),
            count => self.filled[self.dice.below(count)],
        }
    }

    fn value(&mut self) -> Operand {
        match self.filled.len() {
            count @ 1.. if !self.dice.one_in(4) => {
                Operand::Name(self.filled[self.dice.below(count)])
            }
            _ => Operand::Atom(self.dice.below(4) as i64),
        }
    }

    fn field(&mut self) -> u32 {
        if self.dice.one_in(2) { 0 } else { self.dice.below(self.usual_len) as u32 }
    }

    fn len(&mut self) -> usize {
        match self.dice.below(32) {
            0 => self.dice.scaled(1, 8192),
            1..6 => self.dice.scaled(1, 32),
            _ => self.usual_len,
        }
    }

    fn root(&mut self) -> u32 {
        self.dice.below(self.shared_roots) as u32
    }

    /// Its first fields are `values`.
    fn construct(&mut self, name: Name, constructor: Constructor, values: &[Operand]) {
        let len = self.len().max(values.len());
        let forms = &self.subject.inside.forms;
        let has_form =
            constructor == Constructor::Chunk && !forms.is_empty() && self.dice.one_in(2);
        let form = has_form.then(|| forms[self.dice.below(forms.len())].0.clone());
        let rest = (Operand::ZERO, (len - values.len()) as u32);
        let fields = values.iter().map(|&value| (value, 1)).chain([rest]).collect();
        self.emit(Statement::New { name, constructor, form, fields });
    }

    fn make(&mut self) -> Name {
        let is_raw = self.subject.raw && self.dice.one_in(12);
        let values = [self.value(), self.value()];
        let name = self.fresh();
        match is_raw {
            true => self.construct(name, Constructor::Raw, &[Operand::Atom(7)]),
            false => self.construct(name, Constructor::Chunk, &values[..self.usual_len.min(2)]),
        }
        name
    }

    fn share(&mut self, value: Operand) {
        let root = self.root();
        self.emit(Statement::Share { root, value });
    }

    fn publish(&mut self) {
        let name =
            if self.filled.is_empty() || self.dice.one_in(2) { self.make() } else { self.object() };
        self.share(Operand::Name(name));
        self.perhaps_forget(name);
    }

    /// Objects that no name holds, so that a marker takes a while to come to them.
    fn publish_chain(&mut self) {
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

    fn take(&mut self) -> Name {
        let (name, root) = (self.fresh(), self.root());
        self.emit(Statement::Take { name, root });
        name
    }

    fn get(&mut self) {
        let (object, field, name) = (self.object(), self.field(), self.fresh());
        self.emit(Statement::Get { name, object, field });
    }

    fn store(&mut self, object: Name, value: Operand) {
        let field = self.field();
        self.emit(Statement::Set { object, field, value });
    }

    fn set(&mut self) {
        let (object, value) = (self.object(), self.value());
        self.store(object, value);
    }

    fn forget(&mut self, name: Name) {
        self.filled.retain(|&other| other != name);
        self.emit(Statement::Drop(vec![name]));
    }

    fn perhaps_forget(&mut self, name: Name) {
        if self.dice.one_in(2) {
            self.forget(name);
        }
    }

    fn drop(&mut self) {
        let name = self.object();
        self.forget(name);
    }

    /// A name beside the usual ones, for an idiom's own use.
    fn spare(&self, number: usize) -> Name {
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

    fn pause(&mut self) {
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

    fn churn(&mut self) {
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

    fn in_loop(&mut self, most_turns: usize, body: impl FnOnce(&mut Self)) {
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
    fn lattice(&mut self) {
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
            self.emit(Statement::Rejoin);
        }
    }
}
