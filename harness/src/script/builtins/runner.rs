//! Running sequences in the sandbox, many to a process.

use std::ops::Range;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::writer::{Audience, Label, Pass, Style, Writer};
use crate::case::sequence::{Purpose, Sequence, Step};
use crate::check::{Cause, NotRun, Skip};
use crate::limits;
use crate::platform::Sandbox;
use crate::script::invocation::Invocation;
use crate::script::language::builtins::Builtins;
use crate::script::process::{Allowance, End};
use crate::script::runtime::{Conditions, Failed, Runtime};
use crate::script::verdict::{self, DONE, Judged, Stage};
use crate::text::excerpt;
use crate::worker::parent::LeakCheck;
use crate::worker::protocol::Timeout;

/// The processor time of a sequence in a batch, and of one turn in a script of its own, on average.
const SEQUENCE_TIME: Duration = Duration::from_millis(100);
const TURN_TIME: Duration = Duration::from_millis(1);

/// One run of a script.
pub(super) struct Run {
    /// All that it printed.
    pub(super) output: String,
    pub(super) failed: Option<Box<Failed>>,
}

/// How a sequence of a batch has ended.
pub(super) enum Ending {
    Printed(String),
    /// The process crashed in it or after it, and had run the sequences with these places.
    Crashed(Range<usize>, Box<Failed>),
    /// The process ended in it, in a way that is no finding.
    Stuck(NotRun),
    NotRun(NotRun),
}

impl Ending {
    pub(super) fn printed(self) -> Option<String> {
        if let Self::Printed(printed) = self { Some(printed) } else { None }
    }
}

/// The values that a script has printed with this label.
pub(super) fn values(printed: &str, label: Label) -> impl Iterator<Item = &str> {
    printed.lines().filter_map(move |line| {
        let value = line.split_once(label.name())?.1;
        Some(value.strip_prefix([' ', '\t']).unwrap_or(value))
    })
}

/// Why a failure says nothing of the collector, if it does not. Any builtin can be asked for endless work.
pub(super) fn excuse(Failed { divergence, .. }: &Failed) -> Option<NotRun> {
    let reason = match divergence.cause {
        Cause::TimedOut | Cause::Asleep => "a call did not return in time",
        Cause::Runaway => "a call took too much memory",
        Cause::ScriptError | Cause::Killed => "its script ended early, with an error or an exit",
        _ => return None,
    };
    Some(NotRun::Unfit(reason.into()))
}

impl Runtime {
    pub(super) fn builtins(&self) -> Result<&Builtins> {
        let name = &self.language.name;
        self.language.builtins.as_ref().with_context(|| {
            format!("`{name}` has no `[builtins]` in its language file; python, ruby, javascript, lua and php have")
        })
    }

    /// A sequence of these steps, whose leaves have every method.
    pub(super) fn sequence(&self, purpose: Purpose, size: u32, steps: Vec<Step>) -> Sequence {
        let builtins = self.language.builtins.iter();
        let methods = builtins.flat_map(|builtins| builtins.leaf.methods.keys().cloned()).collect();
        Sequence { modules: self.modules.clone(), purpose, size, turns: 1, methods, steps }
    }

    /// One sentence for each thing that the sandbox cannot stop here.
    pub(crate) fn sandbox_holes() -> Vec<String> {
        Sandbox::of_this_kernel().holes()
    }

    /// Returns how long that takes.
    pub(in crate::script) fn load_modules(&self, timeout: Timeout) -> Result<Duration> {
        ensure!(
            self.builtins()?.adds.is_some(),
            "--module needs `builtins.adds` in the language file"
        );
        let is_plain = |c: char| c.is_alphanumeric() || "_-./@:+".contains(c);
        let is_name = |name: &&String| !name.is_empty() && name.chars().all(is_plain);
        if let Some(odd) = self.modules.iter().find(|name| !is_name(name)) {
            bail!(
                "`{}` is no name of a module; one has letters, digits and _-./@:+",
                excerpt(odd, 80)
            );
        }
        let empty = self.sequence(Purpose::Results, 1, Vec::new());
        let style = Style { audience: Audience::User(&[]), ..Style::of_batch(Pass::Oracle) };
        let started = Instant::now();
        let run = self.run_sequences(&[&empty], style, Conditions::plain(timeout))?;
        if let Some(failed) = run.ok().and_then(|run| run.failed) {
            bail!("the command cannot load {}: {}", self.modules.join(" and "), account(&failed));
        }
        Ok(started.elapsed())
    }

    fn allowance_for(&self, sequences: &[&Sequence], style: Style, timeout: Timeout) -> Allowance {
        let turns = |sequence: &&Sequence| match sequence.purpose {
            Purpose::Leaks => 2 * style.lap.max(sequence.turns),
            _ => sequence.turns,
        };
        let most_turns = sequences.iter().map(turns).max().unwrap_or(0);
        let work = SEQUENCE_TIME * sequences.len() as u32 + TURN_TIME * most_turns;
        let allowance =
            self.allowance(timeout, self.start_time * limits::SCRIPT_TIME_FACTOR + work);
        // A batch names each sequence as it starts, so a hang shows long before the batch's time is up.
        match (style.audience, style.pass) {
            (Audience::User(_), _) | (_, Pass::Reflecting) => allowance,
            (_, Pass::Learning) => allowance.with_silence(timeout.base() / 4),
            _ => allowance
                .with_silence(timeout.base().max(limits::CALL_TIME) / 2 + TURN_TIME * most_turns),
        }
    }

    pub(super) fn run_sequences(
        &self,
        sequences: &[&Sequence],
        style: Style,
        conditions: Conditions,
    ) -> Result<Result<Run, NotRun>> {
        let (language, builtins) = (&self.language, self.builtins()?);
        let searched = builtins.search.clone().into_iter().filter(|_| !self.modules.is_empty());
        let invocation = Invocation {
            variables: builtins.environment.clone().into_iter().collect(),
            flags: Vec::new(),
            searched: searched.collect(),
            sandbox: Some(Sandbox::of_this_kernel()),
        };
        let header = self.header(&invocation, conditions);
        let script = match (Writer { language, builtins, style }).script(&header, sequences) {
            Ok(script) => script,
            Err(key) => {
                let cause =
                    format!("it needs `{}`, which the language file lacks", excerpt(&key, 60));
                return Ok(Err(NotRun::Unfit(cause)));
            }
        };
        let allowance = self.allowance_for(sequences, style, conditions.timeout);
        let Some(mut ran) = self.invoke(&invocation, &script, allowance, conditions)? else {
            return Ok(Err(NotRun::Skipped(Skip::Stopped)));
        };
        // A script for the user spends no line on saying so.
        if matches!((style.audience, &ran.end), (Audience::User(_), End::Exit(status)) if status.success())
        {
            ran.output += &format!("\n{DONE}\n");
        }
        // A runtime's account of its own crash can take long, or wait for a lock that `malloc` still holds.
        if !matches!(ran.end, End::Exit(_)) && verdict::has_begun_to_die(&ran.output) {
            ran.end = End::Exit(ExitStatus::from_raw(libc::SIGABRT));
        }
        let failed = verdict::judge(language, LeakCheck::Off, &script, &ran).map(|judged| {
            let Judged { stage, statement, mut divergence, mut output } = judged;
            let step = statement.and_then(|number| sequences[0].steps.get(number.checked_sub(1)?));
            divergence.statement =
                step.filter(|step| matches!(step, Step::Show(_))).map(Step::to_string);
            output.truncate(output.floor_char_boundary(limits::OUTPUT_BYTES));
            Failed { stage, divergence, output, script }.into()
        });
        Ok(Ok(Run { output: ran.output, failed }))
    }

    /// Runs each sequence, and starts a new process after each death, up to `most_deaths`.
    pub(super) fn run_all(
        &self,
        sequences: &[&Sequence],
        style: Style,
        most_deaths: usize,
        conditions: Conditions,
    ) -> Result<Vec<Ending>> {
        let mut endings = Vec::with_capacity(sequences.len());
        let mut deaths = 0;
        // A syntax error loses a whole script, so then half as many are tried, until its sequence is alone.
        let mut most = sequences.len();
        while endings.len() < sequences.len() {
            let start = endings.len();
            let batch = &sequences[start..sequences.len().min(start + most)];
            let run = match deaths < most_deaths {
                true => self.run_sequences(batch, style, conditions)?,
                false => Err(NotRun::Unfit("too many others in its batch had failed".into())),
            };
            let Run { output, failed } = match run {
                Ok(run) => run,
                Err(reason) => {
                    endings.resize_with(sequences.len(), || Ending::NotRun(reason.clone()));
                    break;
                }
            };
            let last = match failed.as_ref().map(|failed| failed.stage) {
                Some(Stage::Start) if batch.len() > 1 => {
                    most = batch.len() / 2;
                    continue;
                }
                Some(Stage::Program(place)) => place.min(batch.len() - 1),
                _ => batch.len() - 1,
            };
            let lost = || Ending::NotRun(NotRun::Unfit("its batch printed too much".into()));
            endings.resize_with(start + last + 1, lost);
            for (place, printed) in verdict::sections(&output).filter(|(place, _)| *place <= last) {
                endings[start + place] = Ending::Printed(printed.into());
            }
            if let Some(failed) = failed {
                (deaths, most) = (deaths + 1, sequences.len());
                endings[start + last] = match excuse(&failed) {
                    Some(reason) => Ending::Stuck(reason),
                    None => Ending::Crashed(start..start + last + 1, failed),
                };
            }
        }
        Ok(endings)
    }
}

/// How a script failed, and the start of what it printed.
pub(super) fn account(Failed { divergence, output, .. }: &Failed) -> String {
    let lines = output.lines().take(20).map(|line| format!("\n  | {}", excerpt(line, 200)));
    excerpt(&divergence.found, 400) + &lines.collect::<String>()
}
