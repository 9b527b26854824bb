//! A command that runs scripts, as a subject.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::folder::ScriptFolder;
use super::language::Language;
use super::process::{self, Allowance, End};
use super::source::{Function, chosen};
use super::verdict::{self, Judged, Stage};
use super::vocabulary::{Part, Vocabulary};
use super::writer::Pausing;
use crate::case::program::{Program, Statement};
use crate::check::{Cause, Divergence};
use crate::files::{self, shell_word};
use crate::limits;
use crate::subject::Abilities;
use crate::text::excerpt;
use crate::worker::parent::child::fix_addresses;
use crate::worker::parent::{DIRTY_MALLOC, LeakCheck, prepare_sanitizers};
use crate::worker::protocol::Timeout;

/// Stands in a command for the script's path.
const PATH_MARK: &[u8] = b"{}";

fn mark_in(word: &OsString) -> Option<usize> {
    word.as_bytes().windows(PATH_MARK.len()).position(|part| part == PATH_MARK)
}

#[derive(Debug)]
pub(crate) struct Runtime {
    pub(crate) language: Language,
    /// How the user named the language.
    language_name: PathBuf,
    command: Vec<OsString>,
    /// The first line that it prints when asked for its version.
    version: String,
    pub(super) vocabulary: Vocabulary,
    /// What a first, plain script took.
    pub(super) start_time: Duration,
    /// It is on once a plain script has left nothing behind. The runtime's own report counts only then, too.
    pub(crate) leak_check: LeakCheck,
    /// The trials that it gets wrong. Each is a finding.
    pub(crate) failed_trials: Vec<(Program, Failed)>,
    folder: ScriptFolder,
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
    /// Tries each part of the language on the command.
    pub(crate) fn open(
        language_name: &Path,
        command: &[OsString],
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
            version: String::new(),
            start_time: limits::CALL_TIME,
            leak_check: LeakCheck::Off,
            failed_trials: Vec::new(),
            folder: ScriptFolder::new()?,
        };
        runtime.version = runtime
            .ask_version()
            .unwrap_or_else(|| runtime.command[0].to_string_lossy().into_owned());
        runtime.try_all(timeout, jobs)?;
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
                Allowance { time, sleep: time },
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
        format!(
            "--language {} -- {}",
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

    /// The variables of the environment, and the words of the command. Flags come just before the script.
    fn invocation(
        &self,
        first: &Program,
        conditions: Conditions,
        script: &Path,
    ) -> (Vec<(String, String)>, Vec<OsString>) {
        let mut variables = Vec::from_iter(self.language.environment.clone());
        variables.extend(
            conditions.has_dirty_malloc.then(|| ("GLIBC_TUNABLES".into(), DIRTY_MALLOC.into())),
        );
        let flags = self.language.flags.iter().map(String::as_str).chain(conditions.extra_flag);
        let mut flags: Vec<OsString> = flags.map(OsString::from).collect();
        for (setting, value) in chosen(&self.language, &self.vocabulary, first) {
            flags.extend(
                setting.flag.iter().map(|flag| OsString::from(flag.fill(&[("value", &value)]))),
            );
            variables.extend(setting.variables().map(|variable| (variable.clone(), value.clone())));
        }
        let with_path = |word: &OsString| {
            mark_in(word).map_or(word.clone(), |at| {
                let (before, after) = word.as_bytes().split_at(at);
                OsString::from_vec(
                    [before, script.as_os_str().as_bytes(), &after[PATH_MARK.len()..]].concat(),
                )
            })
        };
        let marked =
            self.command.iter().skip(1).position(|word| mark_in(word).is_some()).map(|at| at + 1);
        let mut words: Vec<OsString> = self.command.iter().map(with_path).collect();
        words.extend(
            (marked.is_none() && mark_in(&self.command[0]).is_none()).then(|| script.into()),
        );
        let at = marked.unwrap_or(words.len() - 1).max(1).min(words.len());
        words.splice(at..at, flags);
        (variables, words)
    }

    /// Collecting what a runtime starts with takes less time than making it did.
    fn time_for(&self, function: &Function) -> Duration {
        let pause = self.start_time * limits::SCRIPT_TIME_FACTOR
            + limits::CALL_TIME_PER_CELL * function.objects as u32;
        let [lines, pauses] =
            [function.lines, function.pauses].map(|count| count.try_into().unwrap_or(u32::MAX));
        limits::SCRIPT_TIME_PER_LINE * lines + pause * pauses
    }

    /// Runs the functions in one process, which has the settings of the program `first`.
    pub(crate) fn run(
        &self,
        first: &Program,
        functions: &[Function],
        conditions: Conditions,
    ) -> Result<ScriptEnd> {
        let file = self.language.file_name();
        let (variables, words) = self.invocation(first, conditions, Path::new(&file));
        let shown = variables
            .iter()
            .map(|(name, value)| format!("{name}={}", shell_word(value)))
            .chain(conditions.has_fixed_addresses.then(|| "setarch -R".into()))
            .chain(words.iter().map(|word| shell_word(&word.to_string_lossy())));
        let header = [
            format!("It fails in {}", self.version),
            format!("Run: {}", shown.collect::<Vec<_>>().join(" ")),
        ];
        let script = self.language.script(&header, functions);

        let folder =
            tempfile::tempdir_in(self.folder.path()).context("cannot create a temporary folder")?;
        let path = folder.path().join(&file);
        files::write(&path, &script)?;
        let (variables, words) = self.invocation(first, conditions, &path);
        let mut command = Command::new(&words[0]);
        prepare_sanitizers(command.args(&words[1..]).envs(variables), true, self.leak_check);
        if conditions.has_fixed_addresses {
            fix_addresses(&mut command);
        }
        let base =
            conditions.timeout.base().max(limits::CALL_TIME / 4) * limits::SCRIPT_TIME_FACTOR;
        let allowance = Allowance {
            time: base + functions.iter().map(|function| self.time_for(function)).sum::<Duration>(),
            sleep: base + self.start_time * limits::SCRIPT_SLEEP_STARTS,
        };
        let cannot_run = || format!("cannot run `{}`", excerpt(&words[0].to_string_lossy(), 200));
        let Some(mut ran) =
            process::run(&mut command, allowance, conditions.must_stop).with_context(cannot_run)?
        else {
            return Ok(ScriptEnd::Stopped);
        };
        ran.output = ran.output.replace(&*path.to_string_lossy(), &file);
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
