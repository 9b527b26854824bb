//! Running programs with threads under the scheduler. Each gets a process of its own, so a worker outlives them all.

use std::path::Path;

use anyhow::Result;

use super::worker::Channel;
use super::{Batch, Execution, Executor, Hosted, Monitor, Orders, Properties, Stop, Target};
use crate::case::program::{Program, Statement};
use crate::case::{Case, Form};
use crate::check::{Outcome, Violation};
use crate::generate::Generator;
use crate::shrink::schedule::shrink_with_threads;
use crate::subject::Feature;
use crate::worker::parent::Launch;
use crate::worker::protocol::{Selector, Timeout};
use crate::{limits, rebuild};

pub(super) const PROPERTIES: Properties = Properties {
    batch: 32,
    is_paced: false,
    shares_process: false,
    // Only if the subject has chance of its own.
    may_vary: true,
    has_modes: false,
    has_reproducer: true,
    has_rust_test: false,
    leaves_freed_memory: false,
    shrink_time: limits::SHRINK_TIME,
};

/// The functions that can block or start a thread, and that the scheduler does not replace. One that ends in `_`
/// stands for all that start so.
const UNSCHEDULED: &str = "read readv recv recvfrom recvmsg accept accept4 connect poll ppoll select pselect epoll_wait \
    epoll_pwait eventfd_read timerfd_create signalfd wait waitpid waitid flock lockf semop semtimedop msgrcv mq_ aio_ \
    lio_listio getaddrinfo_a timer_create clone fork posix_spawn posix_spawnp system popen io_uring_ GOMP_ __kmpc_";

pub(super) struct Scheduled<'a>(Channel<'a>);

/// For a Rust subject, the first call builds a copy of this program that has the hooks.
fn own_build(target: &Target, hosted: &Hosted) -> Option<Result<&'static Path, &'static str>> {
    target.profile.rust_type().map(|_| rebuild::scheduled::own(hosted.cargo_flags.as_deref()))
}

/// What to start for such programs, and how to name the subject to it.
pub(super) fn launch(target: &Target, hosted: &Hosted) -> (Launch, Selector) {
    let without = repeats_reports(target, hosted).then_some(Feature::Observer);
    launch_without(without, target, hosted)
}

fn launch_without(
    feature: Option<Feature>,
    target: &Target,
    hosted: &Hosted,
) -> (Launch, Selector) {
    let executable = own_build(target, hosted).and_then(Result::ok).map(Path::to_owned);
    let mut selector = hosted.selector.clone();
    match &mut selector {
        Selector::Named(_, without) => without.extend(feature),
        Selector::Library(path) | Selector::Scheduled(path, _) => {
            let mut abilities = target.abilities.clone();
            feature.into_iter().for_each(|feature| feature.withdraw_from(&mut abilities));
            selector = Selector::Scheduled(path.clone(), abilities.into());
        }
    }
    (Launch { executable, is_scheduled: true, ..Launch::default() }, selector)
}

/// Whether the subject reports an object for each link to it, as it may without threads. Then a second report
/// is no sign of a race.
fn repeats_reports(target: &Target, hosted: &Hosted) -> bool {
    const SHARED_CHILD: &str = "program 2\nthread 0\na = chunk\nb = chunk a a\nc = b\ncollect";
    let try_it = || {
        let case = SHARED_CHILD.parse().expect("it is a program");
        let orders = Orders::new(Timeout::of(limits::CALL_TIME));
        let run = Scheduled::launched(target, hosted, launch_without(None, target, hosted))
            .run(&case, orders);
        run.is_ok_and(|run| {
            run.outcome.divergence().is_some_and(|found| found.kind == Violation::ReportedTwice)
        })
    };
    target.abilities.observed && *hosted.repeats_reports.get_or_init(try_it)
}

/// Whether a case takes another course in another process, though its schedule is the same.
fn has_chance_of_its_own(target: &Target, hosted: &Hosted) -> bool {
    const TRIED_CASES: u64 = 8;
    let generator = Generator::for_abilities(target.abilities.clone(), 0).max_objects(256);
    let [mut one, mut other] = [(); 2].map(|()| Scheduled::new(target, hosted));
    let cases = (0..TRIED_CASES).filter_map(|index| generator.with_threads(index)).map(Case::from);
    let hash = |worker: &mut Scheduled, case: &Case| {
        let run = worker.run(case, Orders::new(Timeout::BRISK)).ok()?;
        let interleaving = run.evidence.snapshots.interleaving?;
        matches!(run.outcome, Outcome::Passed).then_some(interleaving.hash)
    };
    // The search will meet a case that does not pass soon enough.
    cases
        .map_while(|case| Some(hash(&mut one, &case)? != hash(&mut other, &case)?))
        .any(|differs| differs)
}

impl<'a> Scheduled<'a> {
    pub(super) fn new(target: &'a Target, hosted: &'a Hosted) -> Self {
        Self::launched(target, hosted, launch(target, hosted))
    }

    fn launched(
        target: &'a Target,
        hosted: &'a Hosted,
        (launch, selector): (Launch, Selector),
    ) -> Self {
        Self(Channel { target, hosted, launch, selector, idle: None })
    }
}

impl<'a> Executor<'a> for Scheduled<'a> {
    fn run(&mut self, case: &Case, orders: Orders) -> Result<Execution> {
        let (mut execution, mut worker) = self.0.run(case, orders)?;
        let evidence = &mut execution.evidence;
        evidence.output = match &evidence.snapshots.interleaving {
            Some(interleaving) => interleaving.output.clone(),
            None => worker.output(),
        };
        self.0.idle = (!worker.has_ended()).then_some(worker);
        Ok(execution)
    }

    fn run_batch(&mut self, batch: &Batch, monitor: &dyn Monitor) -> Result<Stop> {
        self.0.run_batch(batch, monitor).map(|(stop, _)| stop)
    }

    fn take_over(&mut self, target: &'a Target) -> bool {
        std::ptr::eq(self.0.target, target)
    }
}

pub(super) fn untested(target: &Target, hosted: &Hosted) -> Vec<String> {
    let abilities = &target.abilities;
    if !abilities.inside.has_threads {
        return Vec::new();
    }
    let advice = match own_build(target, hosted) {
        Some(built) => built.err(),
        None => (!hosted.linkage.calls_scheduler)
            .then_some("compile with -fsanitize=thread, and link without it"),
    };
    let hookless = advice.map(|advice| {
        format!("races between atomic operations, as threads switch only at locks and between statements: {advice}")
    });
    let is_unscheduled = |import: &&String| {
        // Fortified code calls `__read_chk` for `read`.
        let name = import
            .strip_suffix("_chk")
            .map_or(import.as_str(), |name| name.trim_start_matches('_'));
        UNSCHEDULED
            .split(' ')
            .any(|known| name == known || known.ends_with('_') && name.starts_with(known))
    };
    let calls: Vec<String> = hosted
        .linkage
        .imports
        .iter()
        .filter(is_unscheduled)
        .map(|name| format!("`{name}`"))
        .collect();
    let calls = (!calls.is_empty()).then(|| {
        format!("programs with threads that wait or start a thread in these, which the scheduler does not replace: {}", calls.join(", "))
    });
    let left_out =
        [Feature::Copies, Feature::Pins, Feature::Ephemerons, Feature::Bodies, Feature::Recovery];
    let left_out: Vec<&str> = left_out
        .iter()
        .filter(|feature| feature.is_in(abilities))
        .map(|feature| feature.name())
        .collect();
    let left_out = (!left_out.is_empty())
        .then(|| format!("these together with threads: {}", left_out.join(", ")));
    let always = [
        format!("with threads, objects that lie more than {} branches deep", limits::WALKED_LEVELS),
        "missing fences, as the scheduler runs one thread at a time".into(),
    ];
    let reports = repeats_reports(target, hosted).then(|| {
        "objects that two threads both mark or forward, as it reports one twice with no race: report it only where that succeeds".into()
    });
    let chance = has_chance_of_its_own(target, hosted).then(|| {
        "that a race replays, as the subject does not repeat: one schedule ran differently in two processes. Look for a read of a file, of the process id or of uninitialised memory".into()
    });
    [hookless, calls, left_out, reports, chance].into_iter().flatten().chain(always).collect()
}

/// Returns the simplest case found on which `fails` gives an execution. A schedule shrinks with its program.
pub(crate) fn shrink(
    case: Case,
    must_stop: &dyn Fn() -> bool,
    mut fails: impl FnMut(&Case) -> Option<Execution>,
) -> Case {
    match case.with_threads() {
        Some(program) => shrink_with_threads(program.clone(), must_stop, |case| {
            Some(fails(case)?.evidence.snapshots.interleaving?.departures)
        }),
        None => crate::shrink::shrink(case, must_stop, |case| fails(case).is_some()),
    }
}

/// The same program under the scheduler, if the target's own threads ran freely in it. It loses the statements
/// that cannot stand beside threads.
pub(crate) fn on_one_thread(target: &Target, case: &Case) -> Option<Case> {
    match &case.0 {
        Form::Program(program)
            if target.abilities.inside.has_threads && !program.extent.has_threads =>
        {
            let statements = [&program.statements[..], &[Statement::Schedule(0)]].concat();
            Program::repaired(program.settings, statements).map(Case::from)
        }
        _ => None,
    }
}
