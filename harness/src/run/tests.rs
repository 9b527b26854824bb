//! Each check must be able to fail. These tests damage the real collector's memory, or what it
//! reports, after one phase, and see the check for that damage fire in that phase.
#![allow(unsafe_code)]

use gcdiff_naive::Kind;

use super::phases::CollectionMode;
use super::*;
use crate::generate::{Collections, Generator};
use crate::subject::{
    Abilities, Algorithm, Arena, Code, Collector, Full, Loaded, Machine, Marking, Phase, Reported,
    Root, RuleLog, Slot, Stored, Token,
};

/// | 0-1 roots | 2-3 junk | 4-7 a | 8-10 b | 11 spare | 12 free | 13 sentinel | 14 p | 16 q | 18 unused |
const CASE: &str = "slack 1 \n roots a a \n junk = chunk 9 \n a = chunk 7 b p \n b = raw 1 2 \n spare = chunk \n p = pair a 5 \n q = pair 0 0";

#[derive(Clone, Copy, Debug)]
enum Damage {
    /// Flips these bits of this cell.
    Flip(isize, u64),
    Write(isize, u64),
    Report(fn(&mut Reported)),
}

struct Saboteur {
    machine: Box<dyn Machine>,
    after: Phase,
    damage: Damage,
    is_done: bool,
}

impl Saboteur {
    fn strike_if(&mut self, phase: Phase) {
        if phase != self.after {
            return;
        }
        self.is_done = true;
        let cell = |index| {
            self.machine.arena().heap::<u64>().cast::<u64>().as_ptr().wrapping_offset(index)
        };
        self.machine.arena().unpoison();
        // SAFETY: the cells are in the arena, and the checks end the case before the collector reads them.
        unsafe {
            match self.damage {
                Damage::Flip(index, bits) => *cell(index) ^= bits,
                Damage::Write(index, bits) => *cell(index) = bits,
                Damage::Report(_) => {}
            }
        }
    }
}

impl Collector for Saboteur {
    fn abilities() -> Abilities {
        unreachable!("it is made from a machine")
    }

    fn new(_: usize, _: usize) -> Self {
        unreachable!("it is made from a machine")
    }

    fn allocate(&mut self, into: Root, kind: Kind, len: usize, token: Token) -> Result<(), Full> {
        let allocated = self.machine.allocate(into, kind, len, token);
        // Only the monitor just before a collection is refused.
        match allocated {
            Err(Full) => self.strike_if(Phase::Before),
            Ok(()) if kind == Kind::Raw => self.strike_if(Phase::Allocate),
            Ok(()) => {}
        }
        allocated
    }

    fn load(&mut self, from: Slot, into: Root) -> Loaded {
        self.machine.load(from, into)
    }

    fn store(&mut self, to: Slot, value: Stored) {
        self.machine.store(to, value);
    }

    fn collect(&mut self) {
        self.machine.collect();
    }
}

impl Machine for Saboteur {
    fn run(&mut self, phase: Phase, marking: Marking, rules: &mut RuleLog) {
        self.machine.run(phase, marking, rules);
        self.strike_if(phase);
    }

    fn collect_whole(&mut self, heartbeat: &Heartbeat) {
        self.machine.collect_whole(heartbeat);
        self.strike_if(Phase::Collect);
    }

    fn reported(&self) -> Reported {
        let mut reported = self.machine.reported();
        if let (true, Damage::Report(falsify)) = (self.is_done, self.damage) {
            falsify(&mut reported);
        }
        reported
    }

    fn arena(&self) -> &Arena {
        self.machine.arena()
    }
}

fn sabotage(after: Phase, damage: Damage) -> Option<Divergence> {
    let case = CASE.parse::<Case>().unwrap();
    let subject = "jsw".parse::<Subject>().unwrap();
    let heartbeat = Heartbeat::default();
    let mut reach = Reach::default();
    let mut monitor = Monitor::new(&heartbeat, &mut reach);
    let Form::Heap(case) = case.0 else { panic!() };
    let maker = Maker::Transparent(Algorithm::Jsw, &[CollectionMode::ByPhase], &|blueprint| {
        // Damage goes into the guards at both ends, so neither may be a page.
        let machine = Code::Tuned
            .machine(Algorithm::Jsw, crate::subject::Blueprint { arena: Arena::new, ..blueprint });
        Box::new(Saboteur { machine, after, damage, is_done: false })
    });
    let outcome = play(|| HeapPlayer::new(&case), &subject.abilities, maker, &mut monitor);
    if let Err(Failure::Diverged(divergence)) = outcome { Some(*divergence) } else { None }
}

#[test]
fn every_check_fires_in_its_phase_and_names_the_place() {
    use Damage::*;
    use Phase::*;
    use Violation::*;
    const MARK: u64 = 1;
    const ONE_CELL: u64 = 8;
    let link_to = |slot: u64| slot << 24 | 0xff_fffe;
    let table: &[(Phase, Damage, Violation, &str)] = &[
        (Allocate, Write(10, 1), Dirty, "b[1]"),
        (Allocate, Flip(8, 8), Dirty, "b"),
        (Before, Flip(5, 8), Contents, "a[0], cell 5"),
        (Before, Flip(0, ONE_CELL), Pointer, "root 0, cell 0"),
        (Before, Write(-1, 0x77), StrayWrite, "outside the heap, cell -1"),
        (Before, Report(|reported| reported.free += 1), FreePointer, "the free pointer"),
        (
            Before,
            Report(|reported| reported.free_pair = None),
            FreeList,
            "the head of the free list",
        ),
        (Mark, Flip(4, MARK), Liveness, "a, cell 4"),
        (
            Mark,
            Report(|reported| reported.settled = Some(4)),
            Liveness,
            "the end of the settled chunks",
        ),
        (Mark, Flip(2, MARK), Liveness, "junk, cell 2"),
        (Mark, Flip(14, MARK), Liveness, "p[0], cell 14"),
        (Mark, Flip(16, MARK), Liveness, "q[0], cell 16"),
        (Mark, Write(6, link_to(6)), Thread, "a[1], cell 6"),
        (Mark, Write(8, link_to(1 << 30) | MARK), Thread, "b, cell 8"),
        (Mark, Write(4, 0x35), Thread, "p[0], cell 14"),
        (Mark, Flip(6, 16), Thread, "a[1], cell 6"),
        (Mark, Flip(8, 16), Thread, "b, cell 8"),
        (Mark, Flip(7, 2 * ONE_CELL), Pointer, "a[2], cell 7"),
        (Mark, Flip(9, 4), Contents, "b[0], cell 9"),
        (Mark, Flip(3, 8), StrayWrite, "junk[0], cell 3"),
        (Mark, Write(12, 0x77), StrayWrite, "free space, cell 12"),
        (Mark, Report(|reported| reported.free -= 1), FreePointer, "the free pointer"),
        (Unthread, Flip(8, MARK), Liveness, "b, cell 8"),
        (Unthread, Flip(4, 16), Contents, "a, cell 4"),
        (Unthread, Flip(6, ONE_CELL), Pointer, "a[1], cell 6"),
        (Unthread, Flip(15, MARK), Contents, "p[1], cell 15"),
        (Unthread, Flip(2, 16), Stretch, "junk, cell 2"),
        (Unthread, Flip(11, 8), Stretch, "spare, cell 11"),
        (Unthread, Write(13, 0x77), StrayWrite, "free space, cell 13"),
        (
            Unthread,
            Report(|reported| reported.future_free = Some(8)),
            FreePointer,
            "the future free pointer",
        ),
        (Sweep, Flip(14, MARK), Liveness, "p[0], cell 14"),
        (Sweep, Write(16, 0), FreeList, "q[0], cell 16"),
        (Sweep, Flip(18, MARK), FreeList, "a free pair, cell 18"),
        (Sweep, Flip(3, 8), StrayWrite, "junk[0], cell 3"),
        (Sweep, Write(20, 0x77), StrayWrite, "outside the heap, cell 20"),
        (
            Sweep,
            Report(|reported| reported.free_pair = Some(2)),
            FreeList,
            "the head of the free list",
        ),
        (Compact, Flip(2, MARK), Liveness, "a, cell 2"),
        (Compact, Flip(8, 1 << 63), Contents, "b[1], cell 8"),
        (Compact, Flip(14, ONE_CELL), Contents, "p[0], cell 14"),
        (Compact, Flip(17, 8), StrayWrite, "a free pair, cell 17"),
        (Compact, Report(|reported| reported.free = 12), FreePointer, "the free pointer"),
        (Collect, Flip(3, 8), StrayWrite, "a[0], cell 3"),
        (Collect, Report(|reported| reported.free = 2), FreePointer, "the free pointer"),
    ];
    assert_eq!(sabotage(Mark, Flip(4, 0)), None, "the case must pass when nothing is damaged");
    for &(phase, damage, kind, place) in table {
        let found = sabotage(phase, damage).map(|found| (found.phase, found.kind, found.place));
        assert_eq!(found, Some((phase, kind, place.to_owned())), "{damage:?}");
    }
}

#[test]
fn a_divergence_speaks_in_the_names_of_the_case() {
    let found = sabotage(Phase::Unthread, Damage::Write(14, 0x29)).unwrap();
    assert_eq!(found.expected, "a pointer to a (cell 2)");
    assert_eq!(found.found, "the atom 5, marked");
    assert_eq!(found.path.as_deref(), Some("root 0 -> a[2] -> p[0]"));
    assert_eq!(found.signature(), "jsw/unthread/pointer");
}

#[test]
#[ignore = "takes long"]
fn a_short_run_reaches_every_rule_and_situation() {
    const CASES: u64 = 52 * 1024;
    let mut reach = Reach::default();
    let subjects = Subject::built_in();
    let generators = subjects.each_ref().map(|subject| Generator::new(subject, 1));
    let mut run = |subject: &Subject, generator: &Generator, index| {
        let heartbeat = Heartbeat::default();
        let mut monitor = Monitor { turn: Some(index), ..Monitor::new(&heartbeat, &mut reach) };
        subject.run(&generator.case(index), &mut monitor).unwrap();
    };
    for index in 0..CASES {
        // Five shares no factor with the periods of the large cases, so each subject gets some.
        let turn = (index % 5 % 4) as usize;
        run(&subjects[turn], &generators[turn], index);
    }
    for subject in Subject::built_in_with_dead_wood() {
        let generator = Generator::new(&subject, 1).max_objects(64);
        (0..2000).for_each(|index| run(&subject, &generator, index));
    }
    let tricolor: Subject = "tricolor".parse().unwrap();
    let programs = Generator::new(&tricolor, 1).collections(Collections::Programs);
    (0..5000).for_each(|index| run(&tricolor, &programs, index));
    let counting = crate::fixtures::in_c::library("counting").unwrap().unwrap();
    let counting = crate::subject::library::load(&counting).unwrap();
    let programs =
        Generator::new(&counting, 1).collections(Collections::Programs).max_objects(1000);
    (0..2000).for_each(|index| run(&counting, &programs, index));
    let mut rare = Vec::new();
    for (name, &count) in Reach::names().zip(&reach.0) {
        let floor = match name {
            // These need a second library, and so another process. tests/stack.rs holds their floor.
            _ if name.starts_with("threads/") || name.starts_with("stack/") => continue,
            // Only the few heaps of several chunks can reach this.
            "tuned/chunk-waits" => 10,
            _ if name.ends_with("/2^16") || name.ends_with("32-MiB") => 1,
            _ if name.ends_with("/2^12") || name.contains("2^8-") || name.contains("MiB") => 3,
            _ if name.contains("2^") || name.contains("KiB") => 20,
            _ => 40,
        };
        if count < floor {
            rare.push(format!("{name} was reached {count} times, and its floor is {floor}"));
        }
    }
    assert!(rare.is_empty(), "{rare:#?}");
}
