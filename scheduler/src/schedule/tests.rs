use super::*;

const SITE: Site = Site(7);
const LOCK: Event = Event::At(64);
const MILLISECOND: Time = SECOND / 1000;

/// The program's thread 0, which has the turn, and two threads of the collector.
fn three_threads(policy: Policy) -> Schedule {
    // SAFETY: a log starts as zeros.
    let log = Box::leak(Box::new(unsafe { std::mem::zeroed::<Log>() }));
    let mut schedule = Schedule::with_policy(policy, log, 1_000_000);
    (0..3).for_each(|_| _ = schedule.add_thread());
    schedule
}

fn by_default() -> Schedule {
    three_threads(Policy::listed(&[]))
}

impl Schedule {
    fn go(&mut self, reason: Reason) -> Result<usize, Stall> {
        self.choose(SITE, reason).inspect(|&next| self.running = next)
    }

    fn wait_for(&mut self, event: Event, span: Option<Time>) -> Result<usize, Stall> {
        self.begin_wait(event, span.map(|span| self.now + span));
        self.go(Reason::Yield)
    }
}

#[test]
fn by_default_a_thread_runs_until_it_yields() {
    let mut schedule = by_default();
    let reasons = [Reason::Step, Reason::Yield, Reason::Statement, Reason::Yield, Reason::Yield];
    assert_eq!(reasons.map(|reason| schedule.go(reason).unwrap()), [0, 1, 1, 2, 0]);
}

#[test]
fn a_listed_switch_applies_at_its_visit_alone() {
    let point = Point { thread: 0, statement: 0, site: SITE, is_plain: 0, visit: 1 };
    let mut schedule = three_threads(Policy::listed(&[Handover { point, to: 101 }]));
    assert_eq!([(); 3].map(|()| schedule.go(Reason::Step).unwrap()), [0, 2, 2]);
}

#[test]
fn the_longest_waiter_wakes_first_and_none_left_is_a_deadlock() {
    let mut schedule = by_default();
    assert_eq!([(); 2].map(|()| schedule.wait_for(LOCK, None)), [Ok(1), Ok(2)]);
    assert_eq!(schedule.wake(LOCK, 1), 1);
    assert_eq!(schedule.wait_for(LOCK, None), Ok(0));
    assert_eq!(schedule.wait_for(LOCK, Some(2 * FOREVER)), Err(Stall::Deadlock));
}

#[test]
fn a_timer_fires_while_other_threads_poll_however_far_off_it_is() {
    for span in [MILLISECOND, 3600 * SECOND] {
        let mut schedule = by_default();
        let mut next = schedule.wait_for(LOCK, Some(span));
        while matches!(next, Ok(1 | 2)) {
            next = schedule.go(Reason::Yield);
        }
        assert_eq!((next, schedule.threads[0].has_timed_out), (Ok(0), true));
        assert!(schedule.now >= SECOND + span);
    }
}

#[test]
fn a_seed_fires_a_short_timer_early_and_never_a_long_one() {
    let fired = |span| {
        let fires = |&seed: &u64| {
            let mut schedule = three_threads(Policy::seeded(seed));
            schedule.wait_for(LOCK, Some(span)).unwrap();
            (0..500).for_each(|_| _ = schedule.go(Reason::Statement));
            schedule.threads[0].has_timed_out
        };
        (0..200).filter(fires).count()
    };
    assert!(fired(10 * MILLISECOND) > 20);
    assert_eq!(fired(SECOND), 0);
}

#[test]
fn timers_alone_are_a_deadlock_and_yields_alone_a_livelock() {
    let mut schedule = by_default();
    let waits = std::iter::repeat_with(|| schedule.wait_for(LOCK, Some(MILLISECOND)));
    let (count, stall) = waits.enumerate().find(|(_, next)| next.is_err()).unwrap();
    assert!(count > 5000 && stall == Err(Stall::Deadlock));
    let mut schedule = by_default();
    let stall = std::iter::repeat_with(|| schedule.go(Reason::Yield)).find(Result::is_err);
    assert_eq!(stall, Some(Err(Stall::Livelock)));
}
