//! Programs with threads. Most are short and share a few small objects, as a race needs two threads at the
//! same thing. Each case has its own odds for each idiom, and most are 0. Some are large in one measure.

mod idioms;
mod themes;

use idioms::{IDIOMS, Idiom};
use themes::Theme;

use super::Generator;
use super::dice::Dice;
use crate::case::program::{Constructor, Name, Operand, Program, Settings, Statement};
use crate::subject::Abilities;

struct Writer<'a> {
    dice: Dice,
    generator: &'a Generator,
    subject: &'a Abilities,
    statements: Vec<Statement>,
    weights: Vec<usize>,
    names: usize,
    shared_roots: usize,
    /// Most objects have this many fields, so that threads meet in one size class.
    usual_len: usize,
    /// That of the object that was made last.
    latest_len: usize,
    /// Those that the thread has given something that may be an object, the latest last.
    filled: Vec<Name>,
    thread: u32,
    is_in_loop: bool,
}

impl Generator {
    /// `None` for a program that came out past a limit.
    pub(crate) fn with_threads(&self, index: u64) -> Option<Program> {
        let mut dice = Dice::new(self.seed, index ^ 1 << 63);
        let weight =
            |&(_, most): &(Idiom, usize)| if dice.one_in(2) { 0 } else { dice.between(1, most) };
        let mut writer = Writer {
            weights: IDIOMS.iter().map(weight).collect(),
            names: dice.between(2, 5),
            shared_roots: dice.pick(&[1, 1, 2, 2, 3, 8]),
            usual_len: if dice.one_in(6) { dice.scaled(1, 2000) } else { dice.between(1, 3) },
            dice,
            latest_len: 0,
            generator: self,
            subject: &self.subject,
            statements: Vec::new(),
            filled: Vec::new(),
            thread: 0,
            is_in_loop: false,
        };
        writer.write(Theme::of(index));
        let Writer { mut dice, statements, .. } = writer;
        let slack = dice
            .one_in(4)
            .then(|| dice.scaled(if Theme::of(index).is_some() { 1024 } else { 1 }, 4096));
        let program = Program::repaired(Settings { slack, ..Settings::default() }, statements)?;
        let max_depth = Some(self.max_objects.min(self.subject.max_depth.unwrap_or(usize::MAX)));
        crate::case::fitted_program(&program, &Abilities { max_depth, ..self.subject.clone() })
            .or(Some(program))
    }
}

impl Writer<'_> {
    fn write(&mut self, theme: Option<Theme>) {
        for (setting, range) in &self.subject.inside.settings {
            let span = range.end().abs_diff(*range.start()).min(1 << 32) as usize;
            // The least number of workers has no races among them.
            let least = if theme.is_some() && span > 1 { 2 } else { 1 };
            let value = range.start() + self.dice.scaled(least, span + 1) as i64 - 1;
            self.emit(Statement::With { setting: setting.clone(), value });
        }
        let seed = self.dice.bits() as u32;
        self.emit(Statement::Schedule(seed));
        let most_idioms = self.dice.scaled(3, if theme.is_some() { 8 } else { 40 });
        // With a theme, the race is often among the collector's own threads.
        let threads: &[u32] =
            if theme.is_some() { &[1, 1, 2, 2, 3, 4] } else { &[1, 2, 2, 2, 2, 3, 3, 3, 4, 6] };
        for thread in 0..self.dice.pick(threads) {
            self.thread = thread;
            self.filled.clear();
            self.emit(Statement::Thread(thread));
            if let Some(theme) = theme.filter(|_| thread == 0 || self.dice.one_in(2)) {
                self.theme(theme);
            } else if thread == 0 && self.dice.one_in(2) {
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
        let len = self.len();
        self.construct_of(len, name, constructor, values);
    }

    fn construct_of(
        &mut self,
        len: usize,
        name: Name,
        constructor: Constructor,
        values: &[Operand],
    ) {
        let len = len.max(values.len());
        self.latest_len = len;
        let forms = &self.subject.inside.forms;
        let has_form =
            constructor == Constructor::Chunk && !forms.is_empty() && self.dice.one_in(2);
        let form = has_form.then(|| forms[self.dice.below(forms.len())].0.clone());
        let rest = (Operand::ZERO, (len - values.len()) as u32);
        let fields = values.iter().map(|&value| (value, 1)).chain([rest]).collect();
        self.emit(Statement::New { name, constructor, form, fields });
    }
}
