//! Bugs sit where two things meet. A blend makes a crowd of one sort of object in one form, hides
//! something in it, and then has several events and other themes act on those same objects.

use super::composer::{CROWD, Composer, FRESH, MEMBER, OTHER, PLACE, WATCHERS};
use super::mix::Pause;
use super::schedule::Theme;
use crate::case::program::{Constructor, Fields, Name, Operand, Statement};

/// The fields of the chunk that the crowd has for each member.
const NEXT: u32 = 0;
const HELD: u32 = 1;
/// What a turn of a loop over the crowd costs, beside the fields that it allocates.
const TURN_COST: usize = 110;
/// A wide chunk is filled this many children at a time, as each such turn copies all of it.
const BLOCK: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sort {
    Plain,
    Raw,
    Weak,
    Ephemeron,
    Finalized,
    Pinned,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Layout {
    List,
    /// One chunk leads to each member, and nothing else does.
    Wide,
    /// One chunk leads to each member of a list.
    WideList,
}

#[derive(Clone, Copy)]
struct Crowd {
    layout: Layout,
    sort: Sort,
    count: usize,
    /// The fields of each member.
    len: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Event {
    Age,
    Pause,
    /// Each member gets something new.
    Write,
    /// Each member hands what it holds to the next.
    Shift,
    /// Every other member dies.
    Thin,
    /// What is hidden, or some other member, gets something new.
    Touch,
    /// Far more garbage than there are live objects.
    Churn,
    Die,
    Theme,
    /// Several of these, several times.
    Rounds,
}

const EVENTS: [Event; 18] = {
    use Event::*;
    [
        Age, Age, Pause, Pause, Write, Write, Write, Write, Shift, Shift, Thin, Touch, Touch,
        Churn, Die, Theme, Rounds, Rounds,
    ]
};

fn fields(values: impl IntoIterator<Item = (Operand, usize)>) -> Fields {
    values.into_iter().map(|(value, count)| (value, count as u32)).collect()
}

impl Composer<'_> {
    pub(super) fn blend(&mut self) {
        if self.subject.max_len < 2 {
            return self.part(Theme::Ramble);
        }
        let budget = self.left();
        let crowd = self.gather(budget / 3);
        if !self.dice.one_in(3) {
            self.age();
        }
        for _ in 0..self.dice.between(1, 5) {
            let event = self.dice.pick(&EVENTS);
            self.budget += (budget / 3).saturating_sub(self.left());
            self.event(event, crowd);
        }
        self.budget += budget / 4;
        self.pause();
    }

    fn sort(&mut self) -> Sort {
        let subject = self.subject;
        let sorts = [
            (Sort::Plain, true),
            (Sort::Plain, true),
            (Sort::Raw, subject.raw),
            (Sort::Weak, subject.weak),
            (Sort::Ephemeron, subject.ephemerons),
            (Sort::Finalized, subject.finalizers),
            (Sort::Pinned, subject.pins),
        ];
        let open: Vec<Sort> =
            sorts.into_iter().filter_map(|(sort, is_open)| is_open.then_some(sort)).collect();
        self.dice.pick(&open)
    }

    /// Short, middling or long, as a collector tends to treat those apart.
    fn some_len(&mut self, longest: usize) -> usize {
        let (least, most) = self.dice.pick(&[(1, 4), (1, 4), (5, 128), (129, 5000)]);
        self.dice.scaled(least, most).min(longest).min(self.subject.max_len).max(1)
    }

    /// Puts in `name` an object of this sort. If it has a link, that leads to `target`.
    fn make_of(&mut self, name: Name, sort: Sort, len: usize, target: Name) {
        let serial = self.serial();
        let ending_in = |last| fields([(Operand::ZERO, len - 1), (last, 1)]);
        match sort {
            Sort::Raw => self.make(name, Constructor::Raw, ending_in(serial)),
            Sort::Weak => self.make(name, Constructor::Weak, ending_in(Operand::Name(target))),
            Sort::Ephemeron => {
                self.cons(OTHER, serial, 0);
                self.make(
                    name,
                    Constructor::Ephemeron,
                    [target, OTHER].map(Operand::Name).into_iter().collect(),
                );
                self.drop(&[OTHER]);
            }
            Sort::Plain | Sort::Pinned => self.make(name, Constructor::Chunk, ending_in(serial)),
            Sort::Finalized => {
                self.cons(name, serial, 0);
                self.cons(name, Operand::Name(name), len - 1);
                let into = (!self.dice.one_in(3)).then(|| self.free_name());
                self.emit(Statement::Finalize { object: name, into });
            }
        }
    }

    /// Leaves in `MEMBER` something that only the crowd will keep alive, and that weak links see.
    fn make_hidden(&mut self) {
        let sort = self.sort();
        let len = self.some_len(self.left() / 16);
        self.cons(FRESH, Operand::ZERO, 1);
        self.make_of(MEMBER, sort, len, FRESH);
        if sort == Sort::Pinned {
            let name = self.free_name();
            self.emit(Statement::Assign { name, value: Operand::Name(MEMBER) });
            self.emit(Statement::Pin(name));
        }
        for (watcher, is_open) in
            [(Sort::Weak, self.subject.weak), (Sort::Ephemeron, self.subject.ephemerons)]
        {
            if is_open && !self.dice.one_in(3) {
                self.make_of(PLACE, watcher, 1, MEMBER);
                self.make(
                    WATCHERS,
                    Constructor::Chunk,
                    [WATCHERS, PLACE].map(Operand::Name).into_iter().collect(),
                );
            }
        }
        self.make(
            MEMBER,
            Constructor::Chunk,
            [MEMBER, FRESH].map(Operand::Name).into_iter().collect(),
        );
        self.drop(&[FRESH, PLACE]);
    }

    /// What is hidden hangs from the first member that is made, which a list has last.
    fn gather(&mut self, budget: usize) -> Crowd {
        let layout = self.dice.pick(&[Layout::List, Layout::List, Layout::Wide, Layout::WideList]);
        let sort = self.sort();
        let len = self.some_len(budget / 32);
        let mut most = (budget / (len + TURN_COST)).min(self.objects_left() / 16);
        if layout != Layout::List {
            most = most.min((BLOCK * budget).isqrt()).min(self.subject.max_len);
        }
        let count = if self.dice.one_in(4) {
            self.dice.scaled(2, most)
        } else {
            self.dice.scaled(most / 2 + 1, most)
        };
        let block =
            if layout != Layout::List && count * count > budget { BLOCK.min(count) } else { 1 };
        let crowd = Crowd { layout, sort, count: count / block * block, len };
        self.make_hidden();
        self.emit(Statement::Assign { name: PLACE, value: Operand::Name(MEMBER) });
        if layout != Layout::List {
            self.make(CROWD, Constructor::Chunk, fields([(Operand::ZERO, crowd.count)]));
        }
        let is_upwards = self.dice.one_in(2);
        let is_aged_on_the_way = self.dice.one_in(8) && crowd.count / block <= 256;
        self.repeat(crowd.count / block, |composer| {
            let rest = (crowd.count - block) as u32;
            let (first, to_field, from_field) =
                if is_upwards { (0, block as u32, 0) } else { (rest, 0, block as u32) };
            if layout != Layout::List {
                composer.emit(Statement::Copy {
                    to: CROWD,
                    to_field,
                    from: CROWD,
                    from_field,
                    count: rest,
                });
            }
            for field in first..first + block as u32 {
                composer.add_member(crowd, field);
            }
            if is_aged_on_the_way {
                composer.pause();
            }
        });
        if layout == Layout::List {
            self.emit(Statement::Assign { name: CROWD, value: Operand::Name(PLACE) });
        }
        self.drop(&[PLACE, MEMBER]);
        crowd
    }

    fn add_member(&mut self, crowd: Crowd, field: u32) {
        self.make(
            PLACE,
            Constructor::Chunk,
            fields([(Operand::Name(PLACE), 1), (Operand::ZERO, 1)]),
        );
        self.make_of(MEMBER, crowd.sort, crowd.len, PLACE);
        self.set((PLACE, HELD), Operand::Name(MEMBER));
        if crowd.layout != Layout::List {
            self.set((CROWD, field), Operand::Name(PLACE));
        }
        if crowd.layout == Layout::Wide {
            self.drop(&[PLACE]);
        }
    }

    /// Has `body` see each member in `MEMBER`, and its chunk in `PLACE`.
    fn for_each_member(&mut self, crowd: Crowd, turns: usize, body: impl FnOnce(&mut Self)) {
        let last = crowd.count as u32 - 1;
        let pause = self
            .dice
            .one_in(4)
            .then(|| self.mix.pauses.pick(&mut self.dice))
            .filter(|&pause| pause == Pause::Step || turns <= 128);
        // A wide chunk is turned like a wheel, and that costs its length each time.
        let turns = if crowd.layout == Layout::List {
            turns
        } else {
            turns.min(self.left() / (crowd.count + TURN_COST) + 1)
        };
        self.emit(Statement::Assign { name: PLACE, value: Operand::Name(CROWD) });
        self.repeat(turns, |composer| {
            if crowd.layout != Layout::List {
                composer.get(PLACE, (CROWD, last));
                composer.emit(Statement::Copy {
                    to: CROWD,
                    to_field: 1,
                    from: CROWD,
                    from_field: 0,
                    count: last,
                });
                composer.set((CROWD, 0), Operand::Name(PLACE));
            }
            composer.get(MEMBER, (PLACE, HELD));
            body(composer);
            if let Some(pause) = pause {
                composer.pause_by(pause);
            }
            if crowd.layout == Layout::List {
                composer.get(PLACE, (PLACE, NEXT));
            }
        });
        self.drop(&[PLACE, MEMBER, FRESH]);
    }

    fn event(&mut self, event: Event, crowd: Crowd) {
        match event {
            Event::Age => self.age(),
            Event::Pause => self.pause(),
            Event::Write => self.write_to(crowd, crowd.count),
            Event::Touch => {
                let members = self.dice.scaled(1, crowd.count.min(8));
                self.write_to(crowd, members);
            }
            Event::Shift => self.for_each_member(crowd, crowd.count, |composer| {
                composer.set((PLACE, HELD), Operand::Name(WATCHERS));
                composer.emit(Statement::Assign { name: WATCHERS, value: Operand::Name(MEMBER) });
            }),
            Event::Thin => self.for_each_member(crowd, crowd.count / 2, |composer| {
                composer.set((PLACE, HELD), Operand::ZERO);
                if crowd.layout == Layout::List {
                    composer.get(PLACE, (PLACE, NEXT));
                }
            }),
            Event::Churn if self.is_in_loop() => self.pause_by(Pause::Churn),
            Event::Churn => {
                let count = self.dice.scaled(self.budget / 32 + 1, self.budget / 2);
                let len = self.dice.pick(&[0, 1, 2, 6]);
                self.budget += 4 * count;
                self.churn(count * (len + 1), len);
                (0..self.dice.below(4)).for_each(|_| self.emit(Statement::Collect));
            }
            Event::Die if !self.is_in_loop() => {
                self.drop(&[CROWD]);
                (0..self.dice.between(1, 3)).for_each(|_| self.pause());
            }
            Event::Theme if !self.is_in_loop() => {
                // The theme finds a member among the objects that its idioms use.
                self.for_each_member(crowd, 1, |composer| {
                    composer.emit(Statement::Assign { name: Name(0), value: Operand::Name(MEMBER) })
                });
                let theme = self.dice.pick(&[
                    Theme::Marking,
                    Theme::Crowd,
                    Theme::Growth,
                    Theme::Counter,
                    Theme::Ladder,
                    Theme::Ramble,
                ]);
                self.part(theme);
            }
            Event::Rounds if !self.is_in_loop() => {
                let each = crowd.count * (TURN_COST + 32);
                let rounds = self.dice.scaled(2, (self.left() / each).clamp(6, 300));
                self.budget += (rounds * each).saturating_sub(self.left());
                let pause = if self.dice.one_in(2) {
                    Pause::Collect
                } else {
                    self.mix.pauses.pick(&mut self.dice)
                };
                self.repeat(rounds, |composer| {
                    composer.pause_by(pause);
                    let event = composer.dice.pick(&[
                        Event::Write,
                        Event::Write,
                        Event::Shift,
                        Event::Touch,
                    ]);
                    composer.event(event, crowd);
                });
            }
            Event::Die | Event::Theme | Event::Rounds => {}
        }
    }

    /// The first `members` each get a new object of one sort, in a store, a copy or a link.
    fn write_to(&mut self, crowd: Crowd, members: usize) {
        let sort = if self.dice.one_in(2) { Sort::Plain } else { self.sort() };
        let len = if self.dice.one_in(2) { 1 } else { self.some_len(self.left() / members / 2) };
        let anywhere = self.dice.below(crowd.len);
        let field = self.dice.pick(&[0, anywhere, crowd.len - 1, crowd.len - 1]) as u32;
        let is_copied = self.dice.one_in(4);
        let is_kept = self.dice.one_in(2);
        self.for_each_member(crowd, members, |composer| {
            composer.make_of(FRESH, sort, len, PLACE);
            match crowd.sort {
                Sort::Ephemeron => composer.emit(Statement::Link {
                    ephemeron: MEMBER,
                    key: if is_kept { PLACE } else { FRESH },
                    value: Operand::Name(FRESH),
                }),
                Sort::Raw => composer.set((PLACE, HELD), Operand::Name(FRESH)),
                Sort::Plain | Sort::Finalized | Sort::Pinned if is_copied => {
                    composer.cons(FRESH, Operand::Name(FRESH), 0);
                    composer.emit(Statement::Copy {
                        to: MEMBER,
                        to_field: field,
                        from: FRESH,
                        from_field: 0,
                        count: 1,
                    });
                }
                _ => composer.set((MEMBER, field), Operand::Name(FRESH)),
            }
            if crowd.sort == Sort::Weak && is_kept {
                composer.make(
                    WATCHERS,
                    Constructor::Chunk,
                    [WATCHERS, FRESH].map(Operand::Name).into_iter().collect(),
                );
            }
        });
    }
}
