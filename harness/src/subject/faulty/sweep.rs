//! Sweeping pairs, from the last to the first.

use super::{Fault, Faulty, MARK};

impl Faulty {
    pub(super) fn sweep(&mut self) {
        let mut head: Option<usize> = None;
        for number in (0..self.geometry.pairs).rev() {
            let pair = self.pair_cell(number);
            let first = self.read(pair);
            let is_kept =
                first & MARK != 0 || self.has(Fault::OldPairMarks) && self.old_pairs[number];
            self.old_pairs[number] = is_kept;
            if is_kept {
                self.write(pair, first & !MARK);
                continue;
            }
            match head {
                Some(next) => self.write(pair, self.pointer(self.pair_cell(next))),
                None if self.has(Fault::UnterminatedList) => {}
                None => self.write(pair, 0),
            }
            head = Some(if self.has(Fault::PairNumber14) { number % (1 << 14) } else { number });
        }
        if self.has(Fault::SweepPastEnd) && head.is_none() && self.geometry.pairs > 0 {
            self.write(self.pair_cell(self.geometry.pairs), 0);
        }
        self.pointers.free_pair = head;
        self.pointers.future_free = None;
    }
}
