//! A command that runs scripts, as a subject.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::folder::ScriptFolder;
use super::invocation::{Invocation, mark_in};
use super::language::Language;
use super::process::{self, Allowance, End};
use super::source::{Function, chosen};
use super::verdict::{self, Judged, Stage};
use super::vocabulary::{Part, Vocabulary};
use super::writer::Pausing;
use crate::case::program::{Program, Statement};
use crate::check::{Cause, Divergence};
use crate::files::shell_word;
use crate::limits;
use crate::subject::Abilities;
use crate::text::excerpt;
use crate::worker::parent::LeakCheck;
use crate::worker::protocol::Timeout;

#[derive(Debug)]
pub(crate) struct Runtime {
    pub(crate) language: Language,
    /// How the user named the language.
    language_name: PathBuf,
    pub(super) command: Vec<OsString>,
    /// Those that the user has named. With any, only their functions are tested.
    pub(crate) modules: Vec<String>,
    /// The first line that it prints when asked for its version.
    pub(crate) version: String,
    pub(super) vocabulary: Vocabulary,
    /// What a first, plain script took.
    pub(super) start_time: Duration,
    /// It is on once a plain script has left nothing behind. The runtime's own report counts only then, too.
    pub(crate) leak_check: LeakCheck,
    /// The trials that it gets wrong. Each is a finding.
    pub(crate) failed_trials: Vec<(Program, Failed)>,
    pub(super) folder: ScriptFolder,
}

#[derive(Clone, Copy)]
pub(crate) struct Conditions<'a> {
    pub(crate) timeout: Timeout,
    pub(crate) has_dirty_malloc: bool,
    pub(crate) has_fixed_addresses: bool,
    /// It comes with the flags of the settings.
    pub(crate) extra_flag: Option<&'a str>,
    pub(crate) must_stop: &'a dyn Fn() -> bool,
}

impl Conditions<'_> {
    pub(crate) fn plain(timeout: Timeout) -> Self {
        Self {
            timeout,
            has_dirty_malloc: false,
            has_fixed_addresses: false,
            extra_flag: None,
            must_stop: &|| false,
        }
    }
}

pub(crate) enum ScriptEnd {
    /// With what it printed.
    Passed(String),
    Failed(Box<Failed>),
    Stopped,
}

#[derive(Clone, Debug)]
pub(crate) struct Failed {
    pub(crate) stage: Stage,
    pub(crate) divergence: Divergence,
    pub(crate) output: String,
    pub(crate) script: String,
}

impl ScriptEnd {
    pub(crate) fn failure(self) -> Option<Box<Failed>> {
        if let Self::Failed(failed) = self { Some(failed) } else { None }
    }
}

impl Runtime {
    /// Tries each part of the language on the command, or else that the modules load.
    pub(crate) fn open(
        language_name: &Path,
        command: &[OsString],
        modules: &[String],
        timeout: Timeout,
        jobs: usize,
    ) -> Result<Self> {
        let language = Language::load(language_name)?;
        ensure!(
            !command.is_empty(),
            "give the runtime's command after `--`, as in `--language ruby -- ruby`"
        );
        let mut runtime = Self {
            vocabulary: Vocabulary::default(),
            language,
            language_name: language_name.into(),
            command: command.into(),
            modules: modules.into(),
            version: String::new(),
            start_time: limits::CALL_TIME,
            leak_check: LeakCheck::Off,
            failed_trials: Vec::new(),
            folder: ScriptFolder::new()?,
        };
        runtime.version = runtime
            .ask_version()
            .unwrap_or_else(|| runtime.command[0].to_string_lossy().into_owned());
        match modules {
            [] => runtime.try_all(timeout, jobs)?,
            _ => runtime.start_time = runtime.load_modules(timeout)?,
        }
        Ok(runtime)
    }

    /// The runtime need not be the command's first word, as in `env X=1 vm`.
    fn ask_version(&self) -> Option<String> {
        let arguments = Some(&self.language.version).filter(|arguments| !arguments.is_empty())?;
        let words: Vec<&OsString> =
            self.command.iter().take_while(|word| mark_in(word).is_none()).collect();
        let (first, others) = words.split_first()?;
        let time = limits::CALL_TIME * limits::SCRIPT_TIME_FACTOR;
        let ask = |others: &[&OsString]| {
            let mut command = Command::new(first);
            let ran = process::run(
                command.args(others).args(arguments),
                Allowance::new(time, time),
                &|| false,
            );
            ran.ok()?.filter(|ran| matches!(ran.end, End::Exit(status) if status.success()))
        };
        // `go run` takes no flag for its version, and `go` does.
        let ran = ask(others).or_else(|| ask(&[]).filter(|_| self.language.compiled))?;
        // The script is meant to be published, so it must not show a variable of the environment.
        let is_variable =
            |line: &&str| line.split(' ').next().is_some_and(|word| word.contains('='));
        let line = ran.output.lines().next().filter(|line| !is_variable(line))?;
        if line.starts_with(char::is_alphabetic) && !line.starts_with('v') {
            return Some(excerpt(line, 120));
        }
        let program = words.iter().rfind(|word| !word.as_bytes().starts_with(b"-"))?;
        Some(excerpt(&format!("{} {line}", Path::new(program).file_name()?.to_string_lossy()), 120))
    }

    pub(crate) fn abilities(&self) -> Abilities {
        self.vocabulary.abilities(&self.language)
    }

    pub(crate) fn untested(&self) -> Vec<String> {
        self.vocabulary.untested(&self.language)
    }

    /// As [`Language::review`], with what this runtime lacks.
    pub(crate) fn review(&self) -> Result<(String, Vec<String>), String> {
        Ok((self.language.sample(&self.vocabulary)?, self.untested()))
    }

    /// Whether the failure is the compiler's refusal of a script, which says nothing of the collector.
    pub(crate) fn has_not_compiled(&self, failed: &Failed) -> bool {
        self.language.compiled
            && failed.stage == Stage::Start
            && failed.divergence.cause == Cause::ScriptError
    }

    /// Whether what one program has changed can be undone before the next.
    pub(super) fn can_reset(&self) -> bool {
        self.vocabulary.has(&Part::Reset)
    }

    /// How many programs one process runs in a search.
    pub(crate) fn batch(&self) -> usize {
        if self.can_reset() { self.language.batch } else { 1 }
    }

    /// What follows the cases in the command that replays them.
    pub(crate) fn arguments(&self) -> String {
        let words: Vec<String> =
            self.command.iter().map(|word| shell_word(&word.to_string_lossy())).collect();
        let modules: String =
            self.modules.iter().map(|module| format!(" --module={}", shell_word(module))).collect();
        format!(
            "--language {}{modules} -- {}",
            shell_word(&self.language_name.to_string_lossy()),
            words.join(" ")
        )
    }

    /// The error says why the program can have no script.
    pub(crate) fn function(
        &self,
        program: &Program,
        earlier: &[Function],
        pausing: Pausing,
    ) -> Result<Function, String> {
        self.language.function(
            &self.vocabulary,
            program,
            pausing,
            limits::FIRST_SERIAL + earlier.iter().map(|function| function.objects).sum::<usize>(),
        )
    }

    /// Whether the statement is a setting that holds for a whole process.
    pub(crate) fn is_of_process(&self, statement: &Statement) -> bool {
        matches!(statement, Statement::With { setting, .. } if self.language.settings.get(setting).is_some_and(|setting| setting.is_of_process()))
    }

    /// Collecting what a runtime starts with takes less time than making it did.
    fn time_for(&self, function: &Function) -> Duration {
        let pause = self.start_time * limits::SCRIPT_TIME_FACTOR
            + limits::CALL_TIME_PER_CELL * function.objects as u32;
        let [lines, pauses] =
            [function.lines, function.pauses].map(|count| count.try_into().unwrap_or(u32::MAX));
        limits::SCRIPT_TIME_PER_LINE * lines + pause * pauses
    }

    /// For a script whose own statements may take `work`.
    pub(super) fn allowance(&self, timeout: Timeout, work: Duration) -> Allowance {
        let base = timeout.base().max(limits::CALL_TIME / 4) * limits::SCRIPT_TIME_FACTOR;
        Allowance::new(base + work, base + self.start_time * limits::SCRIPT_SLEEP_STARTS)
    }

    /// Runs the functions in one process, which has the settings of the program `first`.
    pub(crate) fn run(
        &self,
        first: &Program,
        functions: &[Function],
        conditions: Conditions,
    ) -> Result<ScriptEnd> {
        let mut invocation = Invocation::default();
        for (setting, value) in chosen(&self.language, &self.vocabulary, first) {
            invocation
                .flags
                .extend(setting.flag.iter().map(|flag| flag.fill(&[("value", &value)])));
            let variables = setting.variables().map(|variable| (variable.clone(), value.clone()));
            invocation.variables.extend(variables);
        }
        let script = self.language.script(&self.header(&invocation, conditions), functions);
        let work = functions.iter().map(|function| self.time_for(function)).sum();
        let allowance = self.allowance(conditions.timeout, work);
        let Some(ran) = self.invoke(&invocation, &script, allowance, conditions)? else {
            return Ok(ScriptEnd::Stopped);
        };
        let Some(Judged { stage, statement, mut divergence, mut output }) =
            verdict::judge(&self.language, self.leak_check, &script, &ran)
        else {
            return Ok(ScriptEnd::Passed(ran.output));
        };
        if let (Some(number), [_]) = (statement, functions) {
            divergence.statement = Some(first.describe_numbered(number));
        }
        output.truncate(output.floor_char_boundary(limits::OUTPUT_BYTES));
        let stage = match stage {
            Stage::Program(place) => Stage::Program(place.min(functions.len() - 1)),
            stage => stage,
        };
        Ok(ScriptEnd::Failed(Failed { stage, divergence, output, script }.into()))
    }
}
