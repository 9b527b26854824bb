//! The search for bugs in builtins. Rounds of learning take turns with rounds of tests, and several lanes share both.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;

use super::blame;
use super::catalog::{BuiltinId, Shape};
use super::compose::{Composer, Tactic};
use super::judge::{Judgement, has_grown, is_compared, novelty, texts};
use super::learn::Outcome;
use super::record::Record;
use super::runner::Ending;
use super::steps::Steps;
use super::survey::{Scope, Survey, Surveyor, TRIAL_SIZE};
use super::writer::{Pass, Style};
use crate::case::sequence::{Purpose, Sequence, Step};
use crate::check::{NotRun, Skip};
use crate::generate::dice::Dice;
use crate::script::runtime::{Conditions, Failed, Runtime};
use crate::worker::protocol::Timeout;

/// The most trials in one process.
const TRIALS: usize = 1200;
/// The tests in one process. Their number halves when it dies, and doubles when it does not.
const FEWEST_TESTS: usize = 30;
const MOST_TESTS: usize = 480;
const MOST_DEATHS: usize = 4;
/// Until each builtin has had about this many trials, a test comes with so many more. After that it comes with few.
const EARLY_TRIALS: u64 = 48;
const TRIALS_PER_TEST: [u64; 2] = [16, 1];
/// A builtin that has never succeeded gets this many trials for one of any other.
const STUBBORN: usize = 8;
/// The rounds of tests have these purposes in turn.
const PURPOSES: [Purpose; 7] = {
    use Purpose::*;
    [Results, Leaks, Results, Finalizers, Results, Leaks, Results]
};

/// Hears what comes of each sequence.
pub(crate) trait Observer {
    fn passed(&self);
    fn not_run(&self, reason: &NotRun);
    fn failed(&self, sequence: Sequence, failed: Failed) -> Result<()>;
}

pub(crate) struct Explorer {
    runtime: Arc<Runtime>,
    scope: Scope,
    seed: u64,
    state: Mutex<State>,
}

struct State {
    survey: Survey,
    record: Record,
    rounds: u64,
    /// The tests that are still allowed.
    tests_left: u64,
    /// The trials that are due before the next test. It is below 0 after a round with more.
    trials_due: i64,
    trials: u64,
    /// The place of the builtin that is to be tried next.
    next_builtin: usize,
    test_rounds: usize,
    /// By purpose.
    batch_sizes: [usize; Purpose::ALL.len()],
}

enum Round {
    Learning(Vec<(Shape, Sequence)>),
    Testing(Vec<(Tactic, Sequence)>),
}

impl Explorer {
    pub(crate) fn new(
        runtime: Arc<Runtime>,
        scope: Scope,
        (seed, cases): (u64, u64),
        timeout: Timeout,
    ) -> Result<Self> {
        let surveyor = Surveyor {
            runtime: &runtime,
            builtins: runtime.builtins()?,
            scope: &scope,
            conditions: Conditions::plain(timeout),
        };
        let survey = surveyor.survey()?;
        let state = State {
            // Methods can be tried only once a first round has made their receivers.
            trials_due: (3 * TRIALS) as i64,
            survey,
            record: Record::default(),
            rounds: 0,
            tests_left: cases,
            trials: 0,
            next_builtin: 0,
            test_rounds: 0,
            batch_sizes: [2 * FEWEST_TESTS; _],
        };
        Ok(Self { runtime, scope, seed, state: state.into() })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// One sentence for each thing that it cannot test.
    pub(crate) fn untested(&self) -> Vec<String> {
        self.state().survey.gaps.clone()
    }

    /// Whether this entry of [`Scope::without`] names a builtin.
    pub(crate) fn heeds(&self, name: &str) -> bool {
        self.state().survey.heeded.contains(name)
    }

    /// Each builtin that is known so far, and whether a call of it has succeeded.
    pub(crate) fn coverage(&self) -> BTreeMap<String, bool> {
        self.state().survey.catalog.coverage()
    }

    /// Runs one batch. Returns whether there is more to do.
    pub(crate) fn run_round(
        &self,
        conditions: Conditions,
        observer: &dyn Observer,
    ) -> Result<bool> {
        let Some((round, mut dice)) = self.next_round() else { return Ok(false) };
        match round {
            Round::Learning(trials) => self.learn(trials, &mut dice, conditions, observer)?,
            Round::Testing(tests) => self.test(&tests, conditions, observer)?,
        }
        Ok(true)
    }

    fn next_round(&self) -> Option<(Round, Dice)> {
        let state = &mut *self.state();
        state.rounds += 1;
        let mut dice = Dice::new(self.seed, state.rounds);
        let round = match state.tests_left {
            0 => return None,
            _ if state.trials_due > 0 => Round::Learning(self.next_trials(state, &mut dice)),
            _ => Round::Testing(self.next_tests(state, &mut dice)?),
        };
        Some((round, dice))
    }

    fn next_trials(&self, state: &mut State, dice: &mut Dice) -> Vec<(Shape, Sequence)> {
        let State { survey: Survey { catalog, .. }, record, next_builtin, .. } = state;
        let ids: Vec<BuiltinId> = catalog.builtins().map(|(id, _)| id).collect();
        // A small module gains more from many short rounds, as each builds on the last.
        let wanted = TRIALS.min(16 * ids.len()).max(TRIALS / 4);
        let mut trials = Vec::new();
        for _ in 0..wanted {
            let id = ids[*next_builtin % ids.len()];
            *next_builtin += 1;
            for _ in 0..if catalog.builtin(id).successes.is_empty() { STUBBORN } else { 1 } {
                let Some(shape) = catalog.trial(id, dice) else { break };
                let mut steps = Steps::new(catalog, dice);
                let Some(call) = steps.whole_call(&shape) else { continue };
                steps.list.push(Step::Call(None, call));
                let sequence = self.runtime.sequence(Purpose::Results, TRIAL_SIZE, steps.list);
                trials.extend(
                    record.admits(&sequence, Tactic::Trial, dice).then_some((shape, sequence)),
                );
            }
            if trials.len() >= wanted {
                break;
            }
        }
        state.trials += wanted as u64;
        state.trials_due -= wanted as i64;
        trials
    }

    /// `None` if nothing can be called.
    fn next_tests(&self, state: &mut State, dice: &mut Dice) -> Option<Vec<(Tactic, Sequence)>> {
        let State { survey: Survey { catalog, means, .. }, record, test_rounds, .. } = state;
        let (purpose, tactics) = std::iter::repeat_with(|| {
            *test_rounds += 1;
            let purpose = PURPOSES[(*test_rounds - 1) % PURPOSES.len()];
            (purpose, Tactic::all_for(purpose, means))
        })
        .find(|(_, tactics)| !tactics.is_empty())?;
        let composer = Composer::new(catalog, means);
        let wanted = state.batch_sizes[purpose as usize]
            .min(state.tests_left.try_into().unwrap_or(usize::MAX));
        let mut has_composed = false;
        let tests = (0..64 * FEWEST_TESTS.max(wanted)).filter_map(|_| {
            let tactic = dice.pick(&tactics);
            let (size, steps) = composer.compose(tactic, dice)?;
            has_composed = true;
            let sequence = self.runtime.sequence(purpose, size, steps);
            record.admits(&sequence, tactic, dice).then_some((tactic, sequence))
        });
        let tests: Vec<_> = tests.take(wanted).collect();
        let is_early = state.trials < EARLY_TRIALS * catalog.builtins().len() as u64;
        state.tests_left -= tests.len() as u64;
        state.trials_due += (TRIALS_PER_TEST[usize::from(!is_early)] * wanted as u64) as i64;
        (has_composed || is_early).then_some(tests)
    }

    /// A trial is no case, unless it crashes.
    fn learn(
        &self,
        trials: Vec<(Shape, Sequence)>,
        dice: &mut Dice,
        conditions: Conditions,
        observer: &dyn Observer,
    ) -> Result<()> {
        let batch: Vec<&Sequence> = trials.iter().map(|(_, sequence)| sequence).collect();
        let endings = self.runtime.run_all(
            &batch,
            Style::of_batch(Pass::Learning),
            2 * MOST_DEATHS,
            conditions,
        )?;
        let mut newcomers = Vec::new();
        for (place, ((shape, sequence), ending)) in trials.iter().zip(&endings).enumerate() {
            match ending {
                Ending::Printed(printed) => {
                    let learn =
                        |outcome| self.state().survey.catalog.learn(shape.clone(), &outcome, dice);
                    newcomers.extend(Outcome::read(printed).and_then(learn));
                }
                Ending::Stuck(_) => self.state().record.note_setback(sequence, Tactic::Trial),
                Ending::Crashed(..) => self.look_into(
                    (&batch, place),
                    ending,
                    (Tactic::Trial, Style::of_batch(Pass::Learning)),
                    conditions,
                    observer,
                )?,
                Ending::NotRun(_) => {}
            }
        }
        let surveyor = Surveyor {
            runtime: &self.runtime,
            builtins: self.runtime.builtins()?,
            scope: &self.scope,
            conditions,
        };
        let makings = surveyor.makings(&self.state().survey.catalog, &newcomers);
        for (value, listing) in newcomers.iter().zip(surveyor.reflect(makings)?) {
            let survey = &mut self.state().survey;
            surveyor.add_listed(survey, &listing, Some(value.of_type));
            let has_methods = !survey.catalog.of_type(value.of_type).methods.is_empty();
            survey.catalog.made_types.extend(has_methods.then_some(value.of_type));
        }
        self.learn_fillers(&surveyor)
    }

    fn learn_fillers(&self, surveyor: &Surveyor) -> Result<()> {
        let (candidates, makings) = {
            let Survey { catalog, means, .. } = &mut self.state().survey;
            let mut candidates = catalog.take_filler_candidates();
            candidates.retain(|_| means.leaks);
            let makings = surveyor.makings(catalog, &candidates);
            (candidates, makings)
        };
        let fills = surveyor.fills(makings)?;
        let catalog = &mut self.state().survey.catalog;
        for (value, _) in candidates.into_iter().zip(fills).filter(|(_, fills)| *fills) {
            catalog.of_type_mut(value.of_type).full_values.push(value);
        }
        Ok(())
    }

    fn test(
        &self,
        tests: &[(Tactic, Sequence)],
        conditions: Conditions,
        observer: &dyn Observer,
    ) -> Result<()> {
        let batch: Vec<&Sequence> = tests.iter().map(|(_, sequence)| sequence).collect();
        let Some(purpose) = batch.first().map(|first| first.purpose) else { return Ok(()) };
        let first_style = Style::of_batch(Pass::Collecting);
        let endings = self.runtime.run_all(&batch, first_style, MOST_DEATHS, conditions)?;
        let has_died = endings.iter().any(|ending| matches!(ending, Ending::Crashed(..)));
        let next_size = if has_died { batch.len() / 2 } else { batch.len() * 2 };
        self.state().batch_sizes[purpose as usize] = next_size.clamp(FEWEST_TESTS, MOST_TESTS);

        // A result needs its oracle, and what seems to leak needs longer laps.
        let style = match purpose {
            Purpose::Leaks => Style { lap: Style::QUICK_LAP, ..first_style },
            _ => Style::of_batch(Pass::Oracle),
        };
        let runs_again = |&place: &usize| matches!(&endings[place], Ending::Printed(printed) if is_compared(batch[place]) || has_grown(printed, first_style));
        let places: Vec<usize> = (0..batch.len()).filter(runs_again).collect();
        let second_batch: Vec<&Sequence> = places.iter().map(|&place| batch[place]).collect();
        let second_endings = self.runtime.run_all(&second_batch, style, MOST_DEATHS, conditions)?;
        for (place, ((tactic, sequence), ending)) in tests.iter().zip(&endings).enumerate() {
            let second =
                places.binary_search(&place).ok().map(|place| (place, &second_endings[place]));
            match (ending, second) {
                (Ending::NotRun(reason), _) | (_, Some((_, Ending::NotRun(reason)))) => {
                    observer.not_run(reason)
                }
                (Ending::Stuck(reason), _) | (_, Some((_, Ending::Stuck(reason)))) => {
                    self.state().record.note_setback(sequence, *tactic);
                    observer.not_run(reason);
                }
                (_, Some((place, crash @ Ending::Crashed(..)))) => self.look_into(
                    (&second_batch, place),
                    crash,
                    (*tactic, style),
                    conditions,
                    observer,
                )?,
                (Ending::Printed(_), None) => observer.passed(),
                (Ending::Printed(first), Some((_, Ending::Printed(second))))
                    if !has_grown(second, style)
                        && novelty(&texts(second), &texts(first)).is_none() =>
                {
                    observer.passed()
                }
                _ => self.look_into(
                    (&batch, place),
                    ending,
                    (*tactic, first_style),
                    conditions,
                    observer,
                )?,
            }
        }
        Ok(())
    }

    fn look_into(
        &self,
        (batch, place): (&[&Sequence], usize),
        ending: &Ending,
        (tactic, style): (Tactic, Style),
        conditions: Conditions,
        observer: &dyn Observer,
    ) -> Result<()> {
        let stopped = (conditions.must_stop)().then_some(NotRun::Skipped(Skip::Stopped));
        if let Some(reason) =
            stopped.or_else(|| self.state().record.explanation(batch[place], tactic))
        {
            observer.not_run(&reason);
            return Ok(());
        }
        let (sequence, judgement) =
            self.runtime.examine_ending((batch, place), ending, style, conditions)?;
        let note = |explanation| {
            self.state().record.note_suspect(blame::origin(&sequence), tactic, explanation)
        };
        match judgement {
            Judgement::Passed => observer.passed(),
            Judgement::NotRun(reason) => {
                observer.not_run(&reason);
                note(reason);
            }
            Judgement::Failed(failed) => {
                note(NotRun::Unfit("it failed in a builtin that has a finding already".into()));
                observer.failed(sequence, *failed)?;
            }
        }
        Ok(())
    }
}
