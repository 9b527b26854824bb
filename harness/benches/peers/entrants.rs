//! One timed and verified collection by each collector.
#![allow(unsafe_code)]

use std::hint::black_box;
use std::time::Instant;

use jonkers::{Config, Form, Jonkers, Jsw, Limits};

use crate::build::{narrow, wide};
use crate::rivals::{self, Side, Tuning};
use crate::workload::Workload;

/// On a heap of chunks, jsw still has a region of pairs to tell its pointers from.
pub const IDLE_PAIRS: usize = 16;

#[derive(Clone, Copy)]
pub enum Entrant {
    Jonkers(Form),
    Jsw(Form),
    /// `jonkers` with every live chunk threaded, and each phase timed.
    Phases,
    Jonkers32,
    Jsw32,
    /// `jonkers`, with the allowance of dead wood.
    DeadWood,
    Lisp2(Tuning, Gaps),
    Bitmap(Tuning, Gaps),
    Cheney,
    Memcpy,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Gaps {
    Closed,
    /// The lowest are left as dead wood, up to the allowance.
    Left,
}

/// The allowance is this part of the heap, as in HotSpot's serial collector.
const DEAD_WOOD_SHARE: usize = 20;

pub const TUNED: Form = Form::Tuned(Limits::FULL);

pub const ALL: [(&str, Entrant); 18] = [
    ("jonkers", Entrant::Jonkers(TUNED)),
    ("jonkers-plain", Entrant::Jonkers(Form::Plain)),
    ("jsw", Entrant::Jsw(TUNED)),
    ("jsw-plain", Entrant::Jsw(Form::Plain)),
    ("jonkers-phases", Entrant::Phases),
    ("jonkers32", Entrant::Jonkers32),
    ("jsw32", Entrant::Jsw32),
    ("lisp2", Entrant::Lisp2(Tuning::Textbook, Gaps::Closed)),
    ("bitmap", Entrant::Bitmap(Tuning::Textbook, Gaps::Closed)),
    ("cheney", Entrant::Cheney),
    ("memcpy", Entrant::Memcpy),
    ("lisp2-prefetch", Entrant::Lisp2(Tuning::Prefetching, Gaps::Closed)),
    ("bitmap-prefetch", Entrant::Bitmap(Tuning::Prefetching, Gaps::Closed)),
    ("jonkers-dead-wood", Entrant::DeadWood),
    ("lisp2-dead-wood", Entrant::Lisp2(Tuning::Textbook, Gaps::Left)),
    ("bitmap-dead-wood", Entrant::Bitmap(Tuning::Textbook, Gaps::Left)),
    ("lisp2-prefetch-dead-wood", Entrant::Lisp2(Tuning::Prefetching, Gaps::Left)),
    ("bitmap-prefetch-dead-wood", Entrant::Bitmap(Tuning::Prefetching, Gaps::Left)),
];

#[derive(Default)]
pub struct Sample {
    /// Milliseconds for each phase, or for the whole where there are none.
    pub phases: Vec<f64>,
    pub extra_bytes: usize,
}

impl Sample {
    fn time<R>(&mut self, run: impl FnOnce() -> R) -> R {
        let started = Instant::now();
        let result = black_box(run());
        self.phases.push(started.elapsed().as_secs_f64() * 1e3);
        result
    }
}

impl Entrant {
    /// Builds the heap afresh in `memory`, so that every entrant starts with the same caches.
    pub fn run(self, workload: &Workload, memory: &mut [u64], side: &mut Side) -> Sample {
        let (mut sample, config, cells) = (Sample::default(), Config::new(1), workload.cells);
        let with_pairs = config.pairs(workload.pairs + IDLE_PAIRS);
        let allowance = match self {
            Self::DeadWood | Self::Lisp2(_, Gaps::Left) | Self::Bitmap(_, Gaps::Left) => {
                cells / DEAD_WOOD_SHARE
            }
            _ => 0,
        };
        macro_rules! collect {
            ($heap:expr) => {{
                let mut heap = $heap;
                sample.time(|| heap.collect());
                heap.free_pointer()
            }};
        }
        let free = match self {
            Self::Jonkers(form) => {
                collect!(wide::build::<Jonkers>(workload, memory, config.form(form)))
            }
            Self::Jsw(form) => {
                collect!(wide::build::<Jsw>(workload, memory, with_pairs.form(form)))
            }
            Self::DeadWood => {
                collect!(wide::build::<Jonkers>(workload, memory, config.dead_wood(allowance)))
            }
            Self::Phases => {
                let heap = wide::build::<Jonkers>(workload, memory, config);
                let marked = sample.time(|| heap.mark(&mut ()));
                let unthreaded = sample.time(|| marked.unthread(&mut ()));
                sample.time(|| unthreaded.compact(&mut ())).free_pointer()
            }
            Self::Jonkers32 | Self::Jsw32 => {
                let mut memory = vec![1; memory.len()];
                let free = match self {
                    Self::Jonkers32 => {
                        collect!(narrow::build::<Jonkers>(workload, &mut memory, config))
                    }
                    _ => collect!(narrow::build::<Jsw>(workload, &mut memory, with_pairs)),
                };
                workload.verify_narrow(&memory, free);
                return sample;
            }
            Self::Memcpy => {
                wide::build::<Jonkers>(workload, memory, config);
                sample.time(|| side.to_space[..cells].copy_from_slice(&memory[..cells]));
                return sample;
            }
            Self::Lisp2(..) | Self::Bitmap(..) | Self::Cheney => {
                wide::build::<Jonkers>(workload, memory, config);
                // SAFETY: the heap was just built, with one root, and the idle pairs' cells are spare.
                let outcome = sample.time(|| unsafe {
                    match self {
                        Self::Lisp2(tuning, _) => {
                            rivals::lisp2(memory, cells, side, tuning, allowance)
                        }
                        Self::Bitmap(tuning, _) => {
                            rivals::bitmap(memory, cells, side, tuning, allowance)
                        }
                        _ => rivals::cheney(memory, cells, side),
                    }
                });
                sample.extra_bytes = outcome.extra_bytes;
                outcome.free
            }
        };
        match self {
            Self::Cheney => workload.verify_copied(&side.to_space, free),
            _ => workload.verify_slid(memory, free, allowance),
        }
        sample
    }
}
