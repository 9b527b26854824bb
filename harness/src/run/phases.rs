//! Running a built-in collector phase by phase, and reading its memory after each.

use std::mem;
use std::ops::Range;

use gcdiff_naive::{Kind, Placed};

use super::Seen;
use super::driver::Driver;
use crate::check::Violation;
use crate::check::expectation::Expectation;
use crate::check::flaw::{self, Checked, Site, flaw};
use crate::check::memory::{Allowance, Inspection, Memory, Threads, Word, off_limits};
use crate::subject::{
    Algorithm, Arena, Code, Instance, Loaded, Marking, Misstep, Phase, Root, RuleLog, Shape, Slot,
    Token,
};

/// How a second collection in a row is seen to change nothing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Repeat {
    /// In one call, as a runtime would collect, and then all memory is compared.
    Whole,
    /// Phase by phase first. It takes twice as long, and says which phase is to blame.
    ByPhase,
}

/// How the collections of a case are run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CollectionMode {
    /// With every live chunk threaded.
    ByPhase,
    /// By phase, with what will not move left alone.
    Settling,
    /// In the one call that a runtime makes.
    Whole,
}

impl CollectionMode {
    /// Those that can blame a phase come first.
    pub(super) fn open_to(code: Code) -> &'static [Self] {
        match code {
            Code::Tuned | Code::Narrow => &[Self::ByPhase, Self::Settling, Self::Whole],
            Code::Plain => &[Self::ByPhase, Self::Whole],
            Code::Faulty(_) => &[Self::ByPhase],
        }
    }
}

pub(super) struct Phases {
    mode: CollectionMode,
    repeat: Repeat,
    algorithm: Algorithm,
    memory: Memory,
    previous: Memory,
    off_limits: Vec<Range<usize>>,
    threads: Threads,
    allowance: Allowance,
    /// What the latest collection has left, once that has been judged.
    pub(super) dead_wood: usize,
}

impl Phases {
    pub(super) fn new(
        arena: &Arena,
        algorithm: Algorithm,
        mode: CollectionMode,
        repeat: Repeat,
        allowance: usize,
    ) -> Self {
        let memory = || Memory { words: Vec::new(), base: arena.base(), width: arena.width() };
        let previous = memory();
        let mut memory = memory();
        arena.copy_into(&mut memory.words);
        Self {
            mode,
            repeat,
            algorithm,
            memory,
            previous,
            off_limits: Vec::with_capacity(32),
            threads: Vec::new(),
            allowance: Allowance { cells: allowance, refused: 0 },
            dead_wood: 0,
        }
    }

    /// The allocator must refuse whatever does not fit.
    fn check_refusals(&mut self, driver: &mut Driver, expected: &Expectation) -> Checked {
        driver.monitor.heartbeat.enter(Phase::Allocate);
        if let Err(Misstep { call, expected, found }) = driver.heap.machine().probe_api() {
            return flaw(Phase::Allocate, Violation::Refusal, Site::Other(call), expected, found);
        }
        let room = expected.geometry.limit() - expected.before.free();
        let has_no_pair =
            self.algorithm == Algorithm::Jsw && expected.before.free_pairs().next().is_none();
        // A refusal can make dead wood go. So by turns there is none, or the least, or one that needs all
        // the room that there can be, or a cell less.
        let most_room = expected.geometry.limit() - expected.after.free();
        let span = match (expected.collection + expected.survivors.len()) % 6 {
            _ if self.allowance.cells == 0 => room + 1,
            0 => room + 1,
            1 => most_room,
            2 => most_room.saturating_sub(1),
            _ => 0,
        };
        let is_refused = span > room && span - 1 <= expected.geometry.max_size;
        self.allowance.refused = if is_refused { span } else { 0 };
        let too_large =
            [is_refused.then(|| (Kind::Chunk, span - 1)), has_no_pair.then_some((Kind::Pair, 2))];
        for (kind, len) in too_large.into_iter().flatten() {
            if driver
                .heap
                .unlogged(Phase::Allocate, |heap| {
                    heap.allocate(driver.roots.spare(), kind, len, Token::UNTRACKED)
                })
                .is_ok()
            {
                let site = Site::Other("an object that does not fit");
                return flaw(
                    Phase::Allocate,
                    Violation::Room,
                    site,
                    "a refusal",
                    Shape::strong(kind, len).to_string(),
                );
            }
        }
        Ok(())
    }

    /// Only the sentinel's cell may differ afterwards.
    pub(super) fn check_whole_repeat(
        &mut self,
        driver: &mut Driver,
        expected: &Expectation,
    ) -> Checked {
        let free = expected.after.free() + self.dead_wood;
        let pointers = driver.heap.machine().reported();
        driver.heap.machine().collect_whole(driver.monitor.heartbeat);
        self.look(&mut driver.heap);
        let inspection =
            Inspection { memory: &self.memory, expected, phase: Phase::Collect, settled: 0 };
        inspection
            .check_untouched(&self.previous, &[0..free, free + 1..expected.geometry.cells()])?;
        match driver.heap.machine().reported() {
            unchanged if unchanged == pointers => Ok(()),
            changed => inspection
                .check_free_pointer(changed)
                .and_then(|()| inspection.check_free_pairs(changed)),
        }
    }

    fn look(&mut self, heap: &mut Instance) {
        heap.heartbeat.leave();
        mem::swap(&mut self.memory, &mut self.previous);
        heap.machine().arena().copy_into(&mut self.memory.words);
    }

    /// Runs `phase`, unless it is [`Phase::Before`], and checks what it leaves.
    fn run_phase(&mut self, driver: &mut Driver, expected: &Expectation, phase: Phase) -> Checked {
        let monitor = &mut *driver.monitor;
        let mut steps = Vec::new();
        self.off_limits.clear();
        if phase != Phase::Before {
            // If the phase never returns, the oracle's side of its picture is already out.
            if let Some(watcher) = &mut monitor.watcher {
                watcher.phase(expected, phase, self.memory.base, None);
            }
            off_limits(expected, phase, self.allowance.cells > 0, &mut self.off_limits);
            let wants_steps = monitor.watcher.as_ref().is_some_and(|watcher| watcher.wants_steps());
            let mut rules =
                RuleLog { counts: monitor.reach.rules(), steps: wants_steps.then(Vec::new) };
            let marking =
                if self.mode == CollectionMode::Settling { Marking::Moving } else { Marking::All };
            // Finding what has settled takes a look at the first cells of garbage.
            let free_space = expected.before.free()..expected.geometry.first_pair();
            let is_settling = (phase, marking) == (Phase::Mark, Marking::Moving);
            driver.heap.machine().arena().poison(if is_settling {
                std::slice::from_ref(&free_space)
            } else {
                &self.off_limits
            });
            monitor.heartbeat.enter(phase);
            match phase {
                Phase::Collect => driver.heap.machine().collect_whole(monitor.heartbeat),
                _ => driver.heap.machine().run(phase, marking, &mut rules),
            }
            driver.heap.machine().arena().unpoison();
            steps = rules.steps.unwrap_or_default();
        }
        self.look(&mut driver.heap);
        let reported = driver.heap.machine().reported();
        let may_leave = self.mode != CollectionMode::ByPhase;
        let leaving = match reported.dead_wood {
            1.. if phase != Phase::Before => {
                Some(self.allowance.judge(expected, phase, reported, may_leave)?)
            }
            _ => None,
        };
        self.dead_wood = reported.dead_wood;
        let adopted = leaving.as_ref().map(|after| expected.leaving(after));
        let expected = adopted.as_ref().unwrap_or(expected);
        let inspection = Inspection {
            memory: &self.memory,
            expected,
            phase,
            settled: reported.settled.unwrap_or(0),
        };
        // A wrong free pointer comes first, as the damage that goes with it takes many forms.
        let checked = inspection
            .check_free_pointer(reported)
            .and_then(|()| inspection.check_settled(self.mode == CollectionMode::Settling))
            .and_then(|()| inspection.check_graph(&mut self.threads))
            .and_then(|()| {
                if matches!(phase, Phase::Unthread | Phase::Sweep) {
                    inspection.check_stretches()
                } else {
                    Ok(())
                }
            })
            .and_then(|()| inspection.check_dead_wood(self.allowance))
            .and_then(|()| inspection.check_free_pairs(reported))
            .and_then(|()| inspection.check_untouched(&self.previous, &self.off_limits));
        if let Some(watcher) = &mut monitor.watcher {
            let flaw = checked.as_ref().err().map(AsRef::as_ref);
            watcher.phase(
                expected,
                phase,
                self.memory.base,
                Some(Seen { memory: &self.memory, reported, steps, flaw }),
            );
        }
        checked
    }

    pub(super) fn allocate(&mut self, driver: &mut Driver, into: Root, object: Placed) -> Checked {
        let Placed { id, kind, len, cell } = object;
        let wrong = |violation, site, expected: String, found: String| {
            flaw(Phase::Allocate, violation, site, expected, found)
        };
        if driver
            .heap
            .unlogged(Phase::Allocate, |heap| heap.allocate(into, kind, len, Token::UNTRACKED))
            .is_err()
        {
            return wrong(
                Violation::Room,
                Site::Object(id),
                format!("{}, which fits", Shape::strong(kind, len)),
                "a refusal".into(),
            );
        }
        let Loaded::Object { identity, kind: found_kind, len: found_len } =
            driver.heap.load(Slot::Root(into), into)
        else {
            return wrong(
                Violation::Dirty,
                Site::Object(id),
                Shape::strong(kind, len).to_string(),
                "an atom".into(),
            );
        };
        if self.memory.decode(identity) != Word::Pointer(cell as isize) {
            return wrong(
                Violation::FreePointer,
                Site::Object(id),
                format!("it at cell {cell}"),
                "it elsewhere".into(),
            );
        }
        if (found_kind, found_len) != (kind, len) {
            return wrong(
                Violation::Dirty,
                Site::Object(id),
                Shape::strong(kind, len).to_string(),
                Shape::strong(found_kind, found_len).to_string(),
            );
        }
        match driver.heap.machine().arena().first_nonzero(object.body()..object.end()) {
            Some((field, bits)) => wrong(
                Violation::Dirty,
                Site::Field(id, field),
                flaw::atom(0, kind),
                format!("the bits {bits:#x}"),
            ),
            None => Ok(()),
        }
    }

    pub(super) fn collect(&mut self, driver: &mut Driver, expected: &Expectation) -> Checked {
        self.check_refusals(driver, expected)?;
        self.run_phase(driver, expected, Phase::Before)?;
        let phases = if self.mode == CollectionMode::Whole {
            &[Phase::Collect]
        } else {
            self.algorithm.phases()
        };
        phases.iter().try_for_each(|&phase| self.run_phase(driver, expected, phase))
    }

    /// Whether the collection that must change nothing needs the oracle and all the checks.
    pub(super) fn repeats_in_full(&self) -> bool {
        self.repeat == Repeat::ByPhase
    }
}
