//! The large measures of a program with threads. Each builds something that the collector's workers must share,
//! and then has that collected while it lives.

use super::Writer;
use crate::case::program::{Constructor, Name, Operand, Statement};
use crate::coverage::threads::{LARGE_FIELDS, MANY_CHILDREN, MANY_OBJECTS, NURSERY_CELLS};
use crate::generate::{Class, Generator};
use crate::subject::Feature;

#[derive(Clone, Copy)]
pub(super) enum Theme {
    /// Several large objects, with small children and with one another for children.
    LargeObjects,
    /// One object with many children, which have children in common.
    Wide,
    /// Lists or lattices side by side, which end in one object.
    Deep,
    /// Churns that fill a nursery, while young objects hang from old ones.
    Nursery,
    /// A program of the usual generator, with whatever theme that has.
    Borrowed(Class),
}

/// They take turns. The dearer ones come less often.
const THEMES: [Theme; 16] = {
    use Class::{CheapPrograms, ModestPrograms};
    use Theme::*;
    [
        LargeObjects,
        Wide,
        Deep,
        Borrowed(CheapPrograms),
        LargeObjects,
        Nursery,
        Wide,
        Borrowed(ModestPrograms),
        LargeObjects,
        Deep,
        Wide,
        Borrowed(CheapPrograms),
        LargeObjects,
        Nursery,
        Deep,
        Borrowed(ModestPrograms),
    ]
};
/// One program in so many has a theme, which gives those about half of the time.
const PERIOD: u64 = 5;
const COSTLY_PERIOD: u64 = 256 * PERIOD;

impl Theme {
    pub(super) fn of(index: u64) -> Option<Self> {
        if index % COSTLY_PERIOD == COSTLY_PERIOD - 1 {
            return Some(Self::Borrowed(Class::CostlyPrograms));
        }
        (index % PERIOD == PERIOD - 1).then(|| THEMES[(index / PERIOD) as usize % THEMES.len()])
    }
}

impl Writer<'_> {
    pub(super) fn theme(&mut self, theme: Theme) {
        // The usual idioms leave this name alone, so what it holds lives to the end.
        let top = self.spare(2);
        self.construct_of(1, top, Constructor::Chunk, &[]);
        match theme {
            Theme::LargeObjects => self.large_objects(top),
            Theme::Wide => self.wide(top),
            Theme::Deep => self.deep(top),
            Theme::Nursery => self.nursery(top),
            Theme::Borrowed(class) => return self.borrow(class),
        }
        self.emit(Statement::Drop(vec![self.spare(0), self.spare(1)]));
        self.share(Operand::Name(top));
        self.emit(Statement::Collect);
        // A count that went wrong may show only once the objects die, or others take their place.
        for _ in 0..self.dice.below(4) {
            match self.dice.below(5) {
                0 => self.emit(Statement::Set { object: top, field: 0, value: Operand::ZERO }),
                1 => self.emit(Statement::Churn { count: 2, len: self.latest_len as u32 }),
                _ => self.pause(),
            }
        }
    }

    /// A number on a log scale around `usual`, and smaller more often.
    fn around(&mut self, usual: usize, most_times: usize) -> usize {
        let most = if self.dice.one_in(8) { most_times * usual } else { 2 * usual };
        self.dice.scaled(usual / 4, most).min(self.generator.max_objects).max(1)
    }

    /// `top` takes in these, beside what it had.
    fn gather(&mut self, top: Name, parts: &[Name]) {
        let values: Vec<Operand> =
            [&top].into_iter().chain(parts).copied().map(Operand::Name).collect();
        self.construct_of(0, top, Constructor::Chunk, &values);
    }

    fn large_objects(&mut self, top: Name) {
        let (large, child) = (self.spare(0), self.spare(1));
        let mut len = self.around(2 * LARGE_FIELDS, 16);
        self.construct_of(1, child, Constructor::Chunk, &[]);
        for _ in 0..self.dice.between(2, 5) {
            if self.dice.one_in(3) {
                len = self.around(2 * LARGE_FIELDS, 4);
            }
            match self.dice.below(6) {
                0 if self.subject.raw => self.construct_of(len, large, Constructor::Raw, &[]),
                1 => self.construct_of(len, large, Constructor::Chunk, &[Operand::Name(top)]),
                _ => {
                    self.construct_of(len, large, Constructor::Chunk, &[Operand::Name(child)]);
                    let field = self.dice.pick(&[len - 1, len / 2]) as u32;
                    self.emit(Statement::Set { object: large, field, value: Operand::Name(child) });
                    if self.dice.one_in(2) {
                        self.construct_of(1, child, Constructor::Chunk, &[]);
                    }
                }
            }
            // With two ways to it, two tracers may each come to it first.
            if self.dice.one_in(2) {
                self.construct_of(1, child, Constructor::Chunk, &[Operand::Name(large)]);
                self.gather(top, &[child]);
            }
            self.gather(top, &[large]);
        }
        self.latest_len = len;
    }

    fn wide(&mut self, top: Name) {
        let (child, common) = (self.spare(0), self.spare(1));
        let children = self.around(MANY_CHILDREN, 4);
        let family = self.dice.pick(&[2, 2, 4, children]);
        // Fields far apart may be the work of different tracers.
        let stride = self.dice.pick(&[1, 1, 1, 16]);
        self.construct_of(children * stride, top, Constructor::Chunk, &[]);
        for number in 0..children {
            if number % family == 0 {
                self.construct_of(self.usual_len.min(8), common, Constructor::Chunk, &[]);
            }
            self.construct_of(1, child, Constructor::Chunk, &[Operand::Name(common)]);
            self.emit(Statement::Set {
                object: top,
                field: (number * stride) as u32,
                value: Operand::Name(child),
            });
        }
    }

    fn deep(&mut self, top: Name) {
        let (left, right) = (self.spare(0), self.spare(1));
        let turns = self.around(MANY_OBJECTS / 2, 8) as u32;
        let [to_left, to_right] = [left, right].map(Operand::Name);
        // They go on side by side, lean on each other, or cross at each step.
        let links: [&[Operand]; 2] = match self.dice.below(3) {
            0 => [&[to_left], &[to_right]],
            1 => [&[to_left], &[to_left, to_right]],
            _ => [&[to_right, to_left], &[to_left, to_right]],
        };
        self.construct_of(1, left, Constructor::Chunk, &[]);
        self.emit(Statement::Assign { name: right, value: to_left });
        self.emit(Statement::Repeat(turns));
        self.construct_of(0, left, Constructor::Chunk, links[0]);
        self.construct_of(0, right, Constructor::Chunk, links[1]);
        self.emit(Statement::End);
        self.gather(top, &[left, right]);
    }

    fn nursery(&mut self, top: Name) {
        let young = self.spare(0);
        let len = self.dice.pick(&[14, 30, 60, 120]);
        let count = self.around(NURSERY_CELLS, 8).div_ceil(len + 1) as u32;
        self.share(Operand::Name(top));
        self.pause();
        let turns = self.dice.between(1, 3) as u32;
        self.emit(Statement::Repeat(turns));
        self.emit(Statement::Get { name: young, object: top, field: 0 });
        self.construct(young, Constructor::Chunk, &[Operand::Name(young)]);
        self.emit(Statement::Set { object: top, field: 0, value: Operand::Name(young) });
        self.emit(Statement::Drop(vec![young]));
        self.emit(Statement::Churn { count, len: len as u32 });
        self.emit(Statement::End);
    }

    /// It shares what it has made before each collection, so that the other threads meet it there.
    fn borrow(&mut self, class: Class) {
        let mut subject = self.subject.clone();
        for feature in [
            Feature::Pins,
            Feature::Ephemerons,
            Feature::Bodies,
            Feature::CollectAt,
            Feature::Recovery,
            Feature::Levels,
        ] {
            feature.withdraw_from(&mut subject);
        }
        subject.inside.settings.clear();
        let generator = Generator { subject, ..self.generator.clone() };
        let Some(program) = generator.program_of(class, self.dice.below(1 << 30) as u64) else {
            return;
        };
        let mut latest = None;
        for statement in program.statements {
            match (&statement, latest) {
                (&Statement::New { name, .. }, _) => latest = Some(name),
                (Statement::Collect | Statement::Minor, Some(name)) => {
                    self.share(Operand::Name(name))
                }
                _ => {}
            }
            self.emit(statement);
        }
    }
}
