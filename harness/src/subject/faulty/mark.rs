//! Breadth-first marking, with a queue on the side.

use std::hint::black_box;

use super::{Fault, Faulty, HEADER, LINK, MARK, POINTER, RAW, TYPE, size};

const UNKNOWN_SHAPE: u64 = 0xff_fff8;
const LEAST_ATOM: u64 = 1 << 63;
const QUEUE_ENTRIES: usize = 4096;

/// The slots of a marked object that has yet to be scanned.
#[derive(Clone, Copy)]
struct Grey {
    first: usize,
    len: usize,
    is_raw: bool,
    depth: u32,
}

impl Faulty {
    pub(super) fn mark(&mut self) {
        let mut queue = Vec::new();
        let roots = self.geometry.roots;
        if self.has(Fault::OldPrefix) && self.old_free > roots {
            let first = self.read(roots);
            self.write(roots, first | MARK);
            queue.extend((first & RAW == 0).then_some(Grey {
                first: roots + 1,
                len: size(first),
                is_raw: false,
                depth: 0,
            }));
        }
        let mut previous = 0;
        for root in 0..roots - usize::from(self.has(Fault::LastRoot) && roots >= 3) {
            let word = self.read(root);
            if !(self.has(Fault::EqualRoots) && word == previous) {
                queue.extend(self.visit(root, 0));
            }
            previous = word;
        }
        if self.has(Fault::Recursive) {
            return queue.into_iter().for_each(|grey| self.scan_recursively(grey));
        }
        let (mut next, is_bounded) = (0, self.has(Fault::QueueOverflow));
        while let Some(&grey) = queue.get(next) {
            next += 1;
            let mut found = |grey| {
                if !(is_bounded && queue.len() - next >= QUEUE_ENTRIES) {
                    queue.push(grey);
                }
            };
            self.scan(grey, &mut found);
        }
    }

    fn scan_recursively(&mut self, grey: Grey) {
        let mut children = Vec::new();
        self.scan(grey, &mut |child| children.push(child));
        // The frame of a marker that keeps a few locals.
        let frame = black_box([0u64; 16]);
        children.into_iter().for_each(|child| self.scan_recursively(child));
        black_box(frame);
    }

    fn scan(&mut self, grey: Grey, found: &mut impl FnMut(Grey)) {
        if self.has(Fault::Depth15) && (grey.depth as i16) < 0 {
            return;
        }
        let len = grey.len - usize::from(self.has(Fault::LastSlot) && grey.len >= 3);
        for slot in grey.first..grey.first + len {
            let word = self.read(slot);
            if self.has(Fault::LeastAtom) && word & !MARK == LEAST_ATOM {
                break;
            }
            if grey.is_raw
                && !(self.geometry.roots..self.pointers.free).contains(&self.target(word))
            {
                continue;
            }
            if self.has(Fault::PairCycle) && self.is_pair(slot) && slot != grey.first {
                self.run_along_second_cells(slot);
            }
            if let Some(child) = self.visit(slot, grey.depth) {
                found(child);
            }
        }
    }

    /// Looks ahead for the end of a list, as a marker that takes a list in one go would.
    fn run_along_second_cells(&mut self, mut slot: usize) {
        loop {
            let word = black_box(self.read(slot));
            let pair = self.target(word);
            if word & TYPE != POINTER || !self.is_pair(pair) || self.read(pair) & MARK == 0 {
                return;
            }
            slot = pair + 1;
        }
    }

    fn visit(&mut self, slot: usize, depth: u32) -> Option<Grey> {
        let word = self.read(slot);
        if word & TYPE != POINTER {
            return None;
        }
        let (target, depth) = (self.target(word), depth.wrapping_add(1));
        let first = self.read(target);
        let is_new = first & MARK == 0;
        if self.is_pair(target) {
            self.write(target, first | MARK);
            let again = self.has(Fault::PairRequeued)
                && self.is_pair(slot)
                && (slot - self.pair_cell(0)).is_multiple_of(2);
            return (is_new || again).then_some(Grey {
                first: target,
                len: 2,
                is_raw: false,
                depth,
            });
        }
        if self.has(Fault::SharedFromPair) && self.is_pair(slot) && !is_new {
            return None;
        }
        let linked = if self.has(Fault::Offset17) { slot % (1 << 17) } else { slot };
        self.write_slot(slot, first);
        self.write(target, (linked as u64) << 24 | UNKNOWN_SHAPE | LINK | MARK);
        let is_raw = first & RAW != 0;
        let len = if !is_raw || self.has(Fault::RawScanned) { size(first) } else { 0 };
        (is_new && first & TYPE == HEADER && len > 0).then_some(Grey {
            first: target + 1,
            len,
            is_raw,
            depth,
        })
    }
}
