//! The situations of a heap's collections.

use gcdiff_naive::{Kind, Placed, Value};

use super::Reach;
use crate::case::heap::{Datum, HeapCase, Step};
use crate::check::expectation::Expectation;

/// Sizes are counted in three bands, from each of these on.
const BANDS: [usize; 3] = [1 << 8, 1 << 12, 1 << 16];

named_enum! {
    /// Something about a collection that some real bug needed. Places are those of a sliding
    /// collector with one header cell, whatever the subject is.
    pub(crate) enum Situation {
        SelfPointer = "edge/self-to-moved",
        ForwardEdge = "edge/forward-to-moved",
        BackwardEdge = "edge/backward-to-moved",
        FromUnmoved = "edge/unmoved-to-moved",
        FromFirstSlot = "edge/first-slot-to-moved",
        FromLastSlot = "edge/last-slot-to-moved",
        FromOnlySlot = "edge/only-slot-to-moved",
        SharedTarget = "edge/shared-moved",
        EqualRoots = "edge/equal-roots",
        OnlyThroughLastSlot = "edge/only-through-last-slot",
        PairToMoved = "pair/to-moved",
        ChunkToPair = "pair/from-chunk",
        PairToPair = "pair/to-pair",
        NoFreePair = "pair/none-free",
        ExtremeAtom = "word/extreme-atom",
        RawLookAlike = "word/raw-look-alike",
        DeadToLive = "word/dead-points-to-live",
        Empty = "heap/empty",
        AllLive = "heap/all-live",
        AllDead = "heap/all-dead",
        DeadTail = "heap/dead-tail",
        EmptyFirst = "heap/empty-object-first",
        EmptyLast = "heap/empty-object-last",
        Full = "heap/full",
        OneCellLeft = "heap/one-cell-left",
        TwoCellsLeft = "heap/two-cells-left",
        SplitGap = "heap/split-gap",
        OverlappingMove = "heap/overlapping-move",
        Forced = "history/forced-by-full-heap",
        SurvivorDies = "history/survivor-dies",
        OldToNew = "history/old-points-to-new",
        Length8 = "length/2^8",
        Length12 = "length/2^12",
        Length16 = "length/2^16",
        Gap8 = "gap/2^8",
        Gap12 = "gap/2^12",
        Gap16 = "gap/2^16",
        Offset8 = "offset/2^8",
        Offset12 = "offset/2^12",
        Offset16 = "offset/2^16",
        FanIn8 = "fan-in/2^8",
        FanIn12 = "fan-in/2^12",
        FanIn16 = "fan-in/2^16",
        FanOut8 = "fan-out/2^8",
        FanOut12 = "fan-out/2^12",
        FanOut16 = "fan-out/2^16",
        Depth8 = "depth/2^8",
        Depth12 = "depth/2^12",
        Depth16 = "depth/2^16",
    }
}

impl Reach {
    /// `old_objects` were allocated before the previous collection, and `next` follows this one.
    pub(crate) fn survey(
        &mut self,
        case: &HeapCase,
        expected: &Expectation,
        old_objects: usize,
        next: Option<&Step>,
    ) {
        let mut survey = Survey { case, expected, old_objects, seen: 0 };
        survey.edges();
        survey.garbage();
        survey.ends(next);
        if expected.before.objects().len() >= BANDS[0] {
            survey.depth_and_width();
        }
        self.add(super::FIRST_OF_HEAPS, survey.seen);
    }
}

struct Survey<'a> {
    case: &'a HeapCase,
    expected: &'a Expectation<'a>,
    old_objects: usize,
    /// One bit for each situation.
    seen: u64,
}

impl Survey<'_> {
    fn note(&mut self, situation: Situation, holds: bool) {
        self.seen |= u64::from(holds) << situation as u32;
    }

    /// `lowest` is the situation for the first of the bands.
    fn note_size(&mut self, lowest: Situation, size: usize) {
        if size >= BANDS[0] {
            self.seen |= 1 << (lowest as usize + BANDS.partition_point(|&band| band <= size) - 1);
        }
    }

    fn edges(&mut self) {
        let Expectation { live, survivors, referrers, after, .. } = self.expected;
        for ((source, future), &fan_in) in survivors.iter().zip(after.objects()).zip(referrers) {
            let distance = source.cell - future.cell;
            self.note(Situation::SharedTarget, distance > 0 && fan_in > 1);
            self.note(Situation::OverlappingMove, distance > 0 && distance <= source.len);
            self.note_size(Situation::FanIn8, fan_in as usize);
            if distance > 0 {
                self.note_size(Situation::Length8, source.len);
                self.note_size(Situation::Offset8, future.cell);
            }
            for (field, &value) in live.fields(source.id).iter().enumerate() {
                match value {
                    Value::Atom(_) if source.kind == Kind::Raw => {
                        let is_address =
                            matches!(self.case.fields_of(source.id)[field], Datum::AddressOf(..));
                        self.note(Situation::RawLookAlike, is_address);
                    }
                    Value::Atom(atom) => self.note(Situation::ExtremeAtom, is_extreme(atom)),
                    Value::Ref(id) => {
                        self.edge(*source, distance > 0, field, self.expected.position(id))
                    }
                }
            }
        }
        let mut neighbours = live.roots().windows(2);
        self.note(
            Situation::EqualRoots,
            neighbours.any(|roots| roots[0] == roots[1] && matches!(roots[0], Value::Ref(_))),
        );
    }

    fn edge(&mut self, source: Placed, source_moves: bool, field: usize, target: usize) {
        let is_only_way = self.expected.referrers[target] == 1;
        let future = self.expected.after.objects()[target];
        let target = self.expected.survivors[target];
        let is_last = field + 1 == source.len;
        self.note(Situation::OnlyThroughLastSlot, is_only_way && is_last && field > 0);
        self.note(
            Situation::OldToNew,
            source.id.index() < self.old_objects && target.id.index() >= self.old_objects,
        );
        match (source.kind, target.kind) {
            (Kind::Pair, Kind::Pair) => self.note(Situation::PairToPair, true),
            (_, Kind::Pair) => self.note(Situation::ChunkToPair, true),
            _ if target.cell == future.cell => {}
            (Kind::Pair, _) => self.note(Situation::PairToMoved, true),
            _ => {
                self.note(Situation::SelfPointer, target.cell == source.cell);
                self.note(Situation::ForwardEdge, target.cell > source.cell);
                self.note(Situation::BackwardEdge, target.cell < source.cell);
                self.note(Situation::FromUnmoved, !source_moves);
                self.note(Situation::FromFirstSlot, field == 0 && !is_last);
                self.note(Situation::FromLastSlot, field > 0 && is_last);
                self.note(Situation::FromOnlySlot, source.len == 1);
            }
        }
    }

    fn garbage(&mut self) {
        let expected = self.expected;
        for dead in expected.dead() {
            self.note(Situation::SurvivorDies, dead.id.index() < self.old_objects);
            let mut fields = self.case.fields_of(dead.id).iter();
            self.note(
                Situation::DeadToLive,
                fields.any(|datum| matches!(*datum, Datum::Ref(id) if expected.live.contains(id))),
            );
        }
        for run in expected.stretches.chunk_by(|low, high| low.cell + low.span == high.cell) {
            self.note(Situation::SplitGap, run.len() > 1);
            self.note_size(Situation::Gap8, run.iter().map(|stretch| stretch.span).sum());
        }
    }

    fn ends(&mut self, next: Option<&Step>) {
        let Expectation { before, survivors, stretches, geometry, live, .. } = self.expected;
        let held = before.objects().len();
        let room = geometry.limit() - before.free();
        self.note(Situation::Empty, held == 0);
        self.note(Situation::AllLive, held > 0 && survivors.len() == held);
        self.note(Situation::AllDead, held > 0 && survivors.is_empty());
        self.note(
            Situation::DeadTail,
            !survivors.is_empty()
                && stretches.last().is_some_and(|last| last.cell + last.span == before.free()),
        );
        let is_live_and_empty = |object: Option<&Placed>| {
            object.is_some_and(|object| object.len == 0 && live.contains(object.id))
        };
        self.note(
            Situation::EmptyFirst,
            is_live_and_empty(before.objects().iter().find(|object| object.kind != Kind::Pair)),
        );
        self.note(
            Situation::EmptyLast,
            is_live_and_empty(before.objects().iter().rfind(|object| object.kind != Kind::Pair)),
        );
        self.note(Situation::Full, room == 0);
        self.note(Situation::OneCellLeft, room == 1);
        self.note(Situation::TwoCellsLeft, room == 2);
        self.note(
            Situation::NoFreePair,
            geometry.pairs > 0 && before.free_pairs().next().is_none(),
        );
        if let Some(&Step::New(id)) = next {
            let object = self.case.objects[id.index()];
            self.note(Situation::Forced, object.kind != Kind::Pair && object.len() >= room);
        }
    }

    /// Goes through the graph level by level.
    fn depth_and_width(&mut self) {
        let live = self.expected.live;
        let mut is_met = vec![false; live.objects().len()];
        let mut level = vec![live.roots()];
        let mut next = Vec::new();
        let mut depth = 0;
        while !level.is_empty() {
            for values in level.drain(..) {
                let siblings = next.len();
                for value in values {
                    if let Value::Ref(id) = *value
                        && !std::mem::replace(&mut is_met[self.expected.position(id)], true)
                    {
                        next.push(live.fields(id));
                    }
                }
                self.note_size(Situation::FanOut8, next.len() - siblings);
            }
            depth += usize::from(!next.is_empty());
            std::mem::swap(&mut level, &mut next);
        }
        self.note_size(Situation::Depth8, depth);
    }
}

/// The least or the greatest integer of some width from 16 bits up.
fn is_extreme(atom: i64) -> bool {
    let magnitude = (atom ^ (atom >> 63)) as u64 + 1;
    magnitude >= 1 << 15 && magnitude.is_power_of_two()
}
