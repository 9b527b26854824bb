//! Sliding, a chunk at a time.

use std::hint::black_box;

use super::{Fault, Faulty, MARK, RAW, SENTINEL, size};

impl Faulty {
    pub(super) fn compact(&mut self) {
        let (roots, free) = (self.geometry.roots, self.pointers.free);
        let (mut scan, mut destination, mut has_moved) = (roots, roots, false);
        while scan < free - usize::from(self.has(Fault::EmptyLast)) {
            let header = self.read(scan);
            let mut span = size(header) + 1;
            if header & MARK != 0 {
                has_moved |= destination != scan;
                self.slide(scan, destination, header);
                let is_padded = self.has(Fault::EmptyRaw)
                    && span == 1
                    && header & RAW != 0
                    && destination != scan;
                destination += span + usize::from(is_padded);
                if self.has(Fault::HeaderAfterMove) {
                    span = size(self.read(scan)) + 1;
                }
            }
            scan = scan.saturating_add(span);
        }
        if self.has(Fault::ReadPastFree) {
            black_box(self.read(free + 1));
        }
        if self.has(Fault::OldFreePointer) {
            destination = destination.max(self.old_free);
        }
        if has_moved || !self.has(Fault::DeadTail) {
            self.pointers.free = destination;
        }
        self.pointers.future_free = None;
        self.old_free = destination;
    }

    fn slide(&mut self, from: usize, to: usize, header: u64) {
        let len = if self.has(Fault::Length12) { size(header) % (1 << 12) } else { size(header) };
        self.write(to, header & !MARK);
        if from == to {
            return;
        }
        for step in 1..=len {
            let field = if self.has(Fault::CopyDownwards) { len + 1 - step } else { step };
            let word = self.read(from + field);
            if self.has(Fault::SentinelInBody) && word == SENTINEL {
                break;
            }
            self.write(to + field, if self.has(Fault::RawUnmarked) { word & !MARK } else { word });
        }
        if self.has(Fault::ClearSource) {
            (from..=from + len).for_each(|cell| self.write(cell, 0));
        }
    }
}
