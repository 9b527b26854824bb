//! Unthreading, a chunk or a gap at a time.

use std::hint::black_box;

use super::{Fault, Faulty, LINK, MARK, RAW, SENTINEL, TYPE, header, size};

impl Faulty {
    pub(super) fn unthread(&mut self) {
        let (roots, free) = (self.geometry.roots, self.pointers.free);
        if !self.has(Fault::NoSentinel) {
            self.write(free, SENTINEL);
        }
        let (mut scan, mut destination, mut cuts) = (roots, roots, 0);
        while scan < free {
            if self.read(scan) & MARK != 0 {
                let span = self.undo_thread(scan, destination);
                (scan, destination, cuts) = (scan + span, destination + span, 0);
            } else if !(self.has(Fault::SplitHang) && black_box(cuts) == 2) {
                scan += self.merge_gap(scan);
                cuts += 1;
            }
        }
        if self.has(Fault::AllDead) && free > roots {
            assert!(destination > roots, "the last survivor must end above the roots");
        }
        self.pointers.future_free = Some(destination);
    }

    /// Returns the span of the chunk.
    fn undo_thread(&mut self, chunk: usize, destination: usize) -> usize {
        let mut slots = Vec::new();
        let mut word = self.read(chunk);
        while word & TYPE == LINK {
            let mut slot = (word >> 24) as usize;
            if self.has(Fault::PairLinkScale) && self.is_pair(slot) {
                slot = self.pointer(slot) as usize;
            }
            word = self.read(slot);
            slots.push(slot);
        }
        let span = size(word) + 1;
        for (count, &slot) in slots.iter().enumerate() {
            let is_stale = self.has(Fault::SelfPointer) && (chunk..chunk + span).contains(&slot)
                || self.has(Fault::BackwardSlot) && slot >= chunk + span && !self.is_pair(slot)
                || self.has(Fault::FanIn10) && count >= 1 << 10;
            self.write_slot(slot, self.pointer(if is_stale { chunk } else { destination }));
        }
        if let (true, Some(&last)) = (self.has(Fault::SizeAfterForward), slots.last()) {
            word = header(span - 1, self.read(last) & RAW);
        }
        self.write(chunk, word | MARK);
        span
    }

    /// Makes one stretch from `start` on, and returns its span.
    fn merge_gap(&mut self, start: usize) -> usize {
        let longest = self.geometry.max_size + usize::from(self.has(Fault::SplitLate));
        let mut span = size(self.read(start)) + 1;
        let mut recorded = span;
        loop {
            let next = self.read(start + span);
            if next & MARK != 0 || span + size(next) > longest {
                break;
            }
            let so_far =
                if self.has(Fault::GapRereadsHeader) { size(self.read(start)) + 1 } else { span };
            recorded = so_far + size(next) + 1;
            span += size(next) + 1;
        }
        let size = if self.has(Fault::Gap16) { (recorded - 1) % (1 << 16) } else { recorded - 1 };
        self.write(start, header(size, RAW));
        span
    }
}
