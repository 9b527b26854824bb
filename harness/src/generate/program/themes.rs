//! What a costly program spends its budget on. Idioms come before and after, so that the large thing
//! has something to damage.

use super::composer::{CURSOR, Composer, ELEMENT, FRESH};
use super::idioms::Idiom;
use super::mix::{Pause, edge_length};
use super::schedule::Theme;
use crate::case::program::{Constructor, Name, Operand, Statement};
use crate::generate::dice::Odds;

/// The fields of an object of 32 MiB.
const HUGE_LEN: usize = 1 << 22;
/// Fills a nursery of 256 KiB, and fills it again.
const NURSERY_CELLS: usize = 3 << 15;
/// Enough units of work to mark and sweep a small heap.
const WHOLE_CYCLE: u32 = 300;
/// The most idioms in a program, so that it stays quick to shrink and fits a fuzzer's input.
const MOST_IDIOMS: usize = 600;

impl Composer<'_> {
    pub(super) fn compose(&mut self, theme: Theme) {
        for anchor in 0..self.mix.anchors {
            let longest = self.mix.long_len;
            let is_long = theme == Theme::LongObjects && anchor == 0;
            let len = if is_long {
                self.dice.scaled(longest / 4 + 1, longest)
            } else {
                self.len().max(1)
            };
            // A weak holder that grows old while it is empty is a case of its own to a collector.
            let is_weak = anchor > 0 && self.subject.weak && self.dice.one_in(2);
            self.make(
                Name(anchor as u32),
                if is_weak { Constructor::Weak } else { Constructor::Chunk },
                [(Operand::ZERO, len as u32)].into_iter().collect(),
            );
        }
        if !matches!(theme, Theme::Aim(_)) && self.dice.one_in(2) || theme == Theme::HugeNursery {
            self.emit(Statement::Collect);
        }
        let around = self.dice.scaled(1, 12);
        match theme {
            Theme::Ramble | Theme::Nursery | Theme::HugeNursery | Theme::LongObjects => {
                self.ramble(MOST_IDIOMS)
            }
            Theme::Marking => self.marking(),
            Theme::Ladder => self.ladder(),
            Theme::Scramble | Theme::Level | Theme::Deaths | Theme::Aim(_) => {
                return self.part(theme);
            }
            _ => self.between_idioms(around, theme),
        }
        // What the last stores broke shows only after a collection, and after its space is reused.
        self.budget += self.budget / 2;
        (0..self.dice.below(3)).for_each(|_| self.pause());
        if self.dice.one_in(2) {
            self.pause_by(Pause::Churn);
        }
        self.overwrite();
    }

    fn between_idioms(&mut self, idioms: usize, theme: Theme) {
        let budget = self.budget;
        self.budget /= 8;
        self.ramble(idioms);
        self.budget = budget;
        self.part(theme);
        self.budget += budget / 4;
        self.ramble(idioms);
    }

    /// Spends what is left of the budget on one theme, among whatever the names hold.
    pub(super) fn part(&mut self, theme: Theme) {
        match theme {
            Theme::Ramble | Theme::Nursery | Theme::HugeNursery | Theme::LongObjects => {
                self.ramble(MOST_IDIOMS / 16)
            }
            Theme::Marking => self.marking(),
            Theme::Crowd => self.crowd(),
            Theme::Growth if self.dice.one_in(2) => self.growth_from_old(),
            Theme::Growth => self.growth(),
            Theme::Counter => self.counter(),
            Theme::Ladder => self.ladder(),
            Theme::HugeObject => self.huge_object(),
            Theme::Blend => self.blend(),
            Theme::Scramble => {
                let moves = self.dice.between(6, 40);
                self.scramble(moves)
            }
            Theme::Level => self.level(),
            Theme::Deaths => self.deaths(),
            Theme::Aim(aim) => self.aim_at(aim),
        }
    }

    /// Changes come between the steps of one long run, or in short cycles that are each seen to their end.
    fn marking(&mut self) {
        if self.dice.one_in(2) {
            self.give_marker_work();
            return self.ramble(MOST_IDIOMS);
        }
        for _ in 0..MOST_IDIOMS / 32 {
            if self.left() == 0 {
                return;
            }
            let weak = (self.subject.weak && self.dice.one_in(2)).then(|| self.free_name());
            if let Some(name) = weak {
                self.make(name, Constructor::Weak, [Operand::ZERO].into_iter().collect());
            }
            self.give_marker_work();
            let amount = self.dice.scaled(1, 24);
            self.emit(Statement::Step(amount as u32));
            if weak.is_some() && self.dice.one_in(2) {
                self.attempt(Idiom::WeakStore);
            }
            let idioms = self.dice.scaled(1, 4);
            self.ramble(idioms);
            self.emit(Statement::Step(WHOLE_CYCLE));
            self.overwrite();
            self.emit(Statement::Check);
        }
    }

    /// A marker must have some way to go, so the anchors get lists and other things to hold first.
    fn give_marker_work(&mut self) {
        for _ in 0..self.dice.between(1, 4) {
            let anchor = Name(0);
            let turns = self.dice.scaled(1, 12);
            let slot = (anchor, self.field_of(anchor));
            self.get(FRESH, slot);
            self.repeat(turns, |composer| composer.cons(FRESH, Operand::Name(FRESH), 1));
            self.set(slot, Operand::Name(FRESH));
            self.drop(&[FRESH]);
            (0..self.dice.below(4)).for_each(|_| self.idiom());
        }
        self.age();
    }

    /// Old objects in a list, each of which gets a young one before anything is collected.
    fn crowd(&mut self) {
        let list = self.free_name();
        let padding = self.dice.pick(&[1, 2, 7, 15, 31, 63, 70, 70, 130, 200]);
        let most = (self.left() / (padding + 80)).min(self.objects_left() / 5).max(1);
        let count = self.dice.between(most / 2, most).max(1);
        self.drop(&[list]);
        self.repeat(count, |composer| composer.cons(list, Operand::Name(list), padding));
        self.age();
        let field = self.dice.between(1, padding) as u32;
        for _ in 0..self.dice.between(1, 2) {
            // With one young object for all, even a tiny nursery does not fill in between.
            let is_shared = self.dice.one_in(2);
            let padding = self.dice.below(2);
            self.write_to_each(list, count, field, (!is_shared).then_some(padding));
            if self.dice.one_in(4) { self.pause_by(Pause::Collect) } else { self.pause() }
        }
    }

    /// All that the heap grows by hangs straight from old objects, which are then written again.
    fn growth_from_old(&mut self) {
        let list = self.free_name();
        let padding = self.dice.pick(&[30, 60, 100, 100, 120, 120]);
        // Short holders are remembered several at a time, and long ones each by itself.
        let spacing = self.dice.pick(&[1, 15, 70, 70]);
        // Heaps tend to grow at powers of two, and a nursery holds some of the cells back.
        let cells = self.left().next_power_of_two() * 3 / 2;
        let count = (cells / (padding + spacing)).min(self.objects_left() / 6).max(1);
        self.budget += cells / 2 + count * 160;
        self.drop(&[list]);
        self.repeat(count, |composer| composer.cons(list, Operand::Name(list), spacing));
        self.age();
        for padding in [padding, 1] {
            self.write_to_each(list, count, 1, Some(padding));
            self.pause();
        }
    }

    /// Each holder gets a young object with this padding, or without any, they all get the same one.
    fn write_to_each(&mut self, list: Name, count: usize, field: u32, padding: Option<usize>) {
        self.emit(Statement::Assign { name: CURSOR, value: Operand::Name(list) });
        let is_shared = padding.is_none();
        let padding = padding.unwrap_or(1);
        let has_child = padding <= 1 && self.dice.one_in(2);
        let make = |composer: &mut Self| {
            let serial = composer.serial();
            composer.cons(FRESH, serial, padding);
            if has_child {
                composer.cons(FRESH, Operand::Name(FRESH), 0);
            }
        };
        if is_shared {
            make(self);
        }
        self.repeat(count, |composer| {
            if !is_shared {
                make(composer);
            }
            composer.set((CURSOR, field), Operand::Name(FRESH));
            composer.get(CURSOR, (CURSOR, 0));
        });
        self.drop(&[FRESH]);
    }

    /// A list grows from a root or from a field of an old object, with other stores and pauses as it
    /// goes. Heaps tend to grow at powers of two, so ballast may first take it to just below one.
    fn growth(&mut self) {
        let list = self.free_name();
        let padding = self.dice.pick(&[6, 14, 30, 30, 60, 100, 100, 120]);
        let mut cells = self.left();
        let has_ballast = self.dice.one_in(2);
        if has_ballast {
            let power = 1 << cells.max(64).ilog2();
            cells = self.dice.scaled(power / 32, power / 4);
            let constructor = if self.subject.raw { Constructor::Raw } else { Constructor::Chunk };
            self.make(
                ELEMENT,
                constructor,
                [(Operand::ZERO, (power - cells) as u32)].into_iter().collect(),
            );
            self.budget += cells;
        }
        let slot = (!self.dice.one_in(3)).then(|| self.slot()).flatten();
        let count = (cells / padding + 2).min(self.left() / 24).min(self.objects_left() / 2).max(1);
        let rounds = self.dice.scaled(if has_ballast { 16 } else { 1 }, 256).min(count);
        self.mix.pushes = Odds::ALWAYS;
        self.repeat(rounds, |composer| {
            composer.repeat(count / rounds, |composer| match slot {
                Some(slot) => {
                    composer.get(FRESH, slot);
                    composer.cons(FRESH, Operand::Name(FRESH), padding);
                    composer.set(slot, Operand::Name(FRESH));
                    composer.drop(&[FRESH]);
                }
                None => composer.cons(list, Operand::Name(list), padding),
            });
            if let Some(slot) = composer.slot().filter(|&other| Some(other) != slot) {
                composer.store_fresh(slot);
            }
            match composer.dice.below(4) {
                0 if composer.subject.minor => composer.pause_by(Pause::Minor),
                1 if composer.subject.incremental => composer.pause_by(Pause::Step),
                2 if has_ballast => composer.pause_by(Pause::Collect),
                3 if has_ballast => composer.pause(),
                _ => {}
            }
        });
    }

    /// As many collections as it takes to wrap a small counter, with something new or newly dead at
    /// each, or at just those where it wraps.
    fn counter(&mut self) {
        let pause = match self.dice.below(4) {
            0 => self.mix.pauses.pick(&mut self.dice),
            1 if self.subject.minor => Pause::Minor,
            _ => Pause::Collect,
        };
        let each = if pause == Pause::Churn { self.mix.churn_cells / 8 + 64 } else { 48 };
        // A byte is the commonest counter, so any program may reach its end.
        let largest = (self.left() / each)
            .clamp(if pause == Pause::Churn { 16 } else { 256 }, 1 << 16)
            .ilog2() as usize;
        let power = 1usize << self.dice.pick(&[largest, largest, 6, 7, 8, 8, 4]).min(largest);
        self.budget += power * each;
        let list = self.free_name();
        match (self.dice.below(4), self.slot()) {
            // A stamp that is left on a holder comes round again only if nothing renews it.
            (0, Some(slot)) => {
                self.age();
                self.store_fresh(slot);
                let idle = power + self.dice.pick(&[0, 1, 1, 2]) - 1;
                self.repeat(idle, |composer| composer.pause_by(pause));
                self.store_fresh(slot);
                self.pause_by(pause);
                self.overwrite();
                self.emit(Statement::Check);
            }
            (1, _) if power <= 1 << 9 => self.repeat(power + 4, |composer| {
                composer.idiom();
                composer.cons(list, Operand::Name(list), 1);
                composer.pause_by(pause);
            }),
            _ => {
                let idle = power.saturating_sub(self.count_of(pause) + 2);
                self.repeat(idle, |composer| composer.pause_by(pause));
                self.repeat(4, |composer| {
                    composer.objects_of_each_age(list);
                    composer.pause_by(pause);
                    composer.overwrite();
                });
            }
        }
    }

    /// A collector tends to treat short, middling and long objects apart, and those that it has promoted.
    fn objects_of_each_age(&mut self, list: Name) {
        self.idiom();
        for (shortest, longest) in [(1, 8), (130, 600), (2000, 5000)] {
            let padding = self.dice.scaled(shortest, longest);
            if !self.dice.one_in(3) {
                self.victim_len = padding + 1;
                self.cons(list, Operand::Name(list), padding);
            }
        }
        if self.dice.one_in(2) {
            let pause = if self.subject.minor { Pause::Minor } else { Pause::Churn };
            self.repeat(3, |composer| composer.pause_by(pause));
        }
    }

    /// Lengths come at random near round numbers, or one after another.
    fn ladder(&mut self) {
        let list = self.free_name();
        let longest = (self.budget / 8).clamp(4, 1 << 14).min(self.subject.max_len);
        let mut len = self.dice.scaled(longest / 32 + 1, longest);
        let is_in_order = self.dice.one_in(2);
        for _ in 0..MOST_IDIOMS / 4 {
            if self.left() == 0 {
                break;
            }
            len = if is_in_order { len + 1 } else { edge_length(&mut self.dice, longest) };
            self.victim_len = len;
            self.neighbours(list, len);
            if self.dice.one_in(16) {
                self.pause();
            }
        }
    }

    fn huge_object(&mut self) {
        let name = Name(0);
        let len = (HUGE_LEN + self.dice.scaled(1, 1 << 18)).min(self.subject.max_len);
        self.budget += 3 * len;
        let runs = [
            (self.serial(), 1),
            (Operand::ZERO, (len as u32).saturating_sub(2)),
            (self.serial(), 1),
        ];
        self.make(name, Constructor::Chunk, runs.into_iter().collect());
        // It is written while it is young, and then while it is old.
        for pause in [Statement::Collect, Statement::Minor] {
            for field in [len as u32 - 1, self.field_of(name)] {
                let serial = self.serial();
                self.cons(FRESH, serial, 1);
                self.set((name, field), Operand::Name(FRESH));
            }
            self.drop(&[FRESH]);
            self.emit(pause);
            self.churn(NURSERY_CELLS, 30);
            self.emit(Statement::Check);
        }
    }
}
