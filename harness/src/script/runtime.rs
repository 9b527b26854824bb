//! A command that runs scripts, as a subject.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::language::Language;
use super::process::{self, End};
use super::source::{Function, chosen};
use super::trial::Vocabulary;
use super::verdict::{self, Failed};
use crate::case::program::{Moment, Program, Statement};
use crate::check::Divergence;
use crate::files;
use crate::limits;
use crate::report::shell_word;
use crate::text::excerpt;
use crate::worker::{DIRTY_MALLOC, Timeout, prepare_sanitizers};

/// Stands in a command for the script's path.
const PATH_MARK: &[u8] = b"{}";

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
}

#[derive(Clone, Copy)]
pub(crate) struct Conditions<'a> {
    pub(crate) timeout: Timeout,
    pub(crate) has_dirty_malloc: bool,
    pub(crate) must_stop: &'a dyn Fn() -> bool,
}

pub(crate) enum Outcome {
    Passed,
    Failed {
        /// Its place in the batch.
        program: usize,
        divergence: Box<Divergence>,
        output: String,
    },
    Stopped,
}

impl Runtime {
    /// Tries each part of the language on the command, and leaves out those that fail.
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
            vocabulary: Vocabulary::whole(&language),
            language,
            language_name: language_name.into(),
            command: command.into(),
            version: String::new(),
            start_time: limits::CALL_TIME,
        };
        runtime.version = runtime
            .ask_version()
            .unwrap_or_else(|| runtime.command[0].to_string_lossy().into_owned());
        runtime.vocabulary = runtime.try_all(timeout, jobs)?;
        Ok(runtime)
    }

    fn ask_version(&self) -> Option<String> {
        let arguments = Some(&self.language.version).filter(|arguments| !arguments.is_empty())?;
        let ran = process::run(
            Command::new(&self.command[0]).args(arguments),
            limits::CALL_TIME * limits::SCRIPT_TIME_FACTOR,
            &|| false,
        )
        .ok()??;
        let line = ran
            .output
            .lines()
            .next()
            .filter(|_| matches!(ran.end, End::Exit(status) if status.success()))?;
        let program = Path::new(&self.command[0]).file_name()?.to_string_lossy();
        Some(excerpt(
            &if line.starts_with(char::is_alphabetic) && !line.starts_with('v') {
                line.into()
            } else {
                format!("{program} {line}")
            },
            120,
        ))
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
    ) -> Result<Function, String> {
        self.language.function(
            &self.vocabulary,
            program,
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
        has_dirty_malloc: bool,
        script: &Path,
    ) -> (Vec<(String, String)>, Vec<OsString>) {
        let mut variables = Vec::from_iter(
            has_dirty_malloc.then(|| ("GLIBC_TUNABLES".into(), DIRTY_MALLOC.into())),
        );
        let mut flags = Vec::new();
        for (name, setting) in self
            .language
            .settings
            .iter()
            .filter(|(name, _)| self.vocabulary.settings.contains(*name))
        {
            let Some(value) = chosen(first, name).map(|value| value.to_string()) else { continue };
            flags.extend(
                setting.flag.iter().map(|flag| OsString::from(flag.fill(&[("value", &value)]))),
            );
            variables
                .extend(setting.variable.iter().map(|variable| (variable.clone(), value.clone())));
        }
        let mark_in = |word: &OsString| {
            word.as_bytes().windows(PATH_MARK.len()).position(|part| part == PATH_MARK)
        };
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
        limits::SCRIPT_TIME_PER_LINE * function.lines as u32 + pause * function.pauses as u32
    }

    /// Runs the functions in one process, which has the settings of the program `first`.
    pub(crate) fn run(
        &self,
        first: &Program,
        functions: &[Function],
        conditions: Conditions,
    ) -> Result<Outcome> {
        let file = format!("script.{}", self.language.extension);
        let (variables, words) =
            self.invocation(first, conditions.has_dirty_malloc, Path::new(&file));
        let shown = variables
            .iter()
            .map(|(name, value)| format!("{name}={}", shell_word(value)))
            .chain(words.iter().map(|word| shell_word(&word.to_string_lossy())));
        let header = [
            format!("It fails in {}", self.version),
            format!("Run: {}", shown.collect::<Vec<_>>().join(" ")),
        ];
        let script = self.language.script(&header, functions);

        let folder = tempfile::tempdir().context("cannot create a temporary folder")?;
        let path = folder.path().join(&file);
        files::write(&path, &script)?;
        let (variables, words) = self.invocation(first, conditions.has_dirty_malloc, &path);
        let mut command = Command::new(&words[0]);
        prepare_sanitizers(command.args(&words[1..]).envs(variables), true);
        let time = conditions.timeout.base().max(limits::CALL_TIME / 4)
            * limits::SCRIPT_TIME_FACTOR
            + functions.iter().map(|function| self.time_for(function)).sum::<Duration>();
        let cannot_run = || format!("cannot run `{}`", excerpt(&words[0].to_string_lossy(), 200));
        let Some(mut ran) =
            process::run(&mut command, time, conditions.must_stop).with_context(cannot_run)?
        else {
            return Ok(Outcome::Stopped);
        };
        ran.output = ran.output.replace(&*path.to_string_lossy(), &file);
        let Some(Failed { program, statement, mut divergence, mut output }) =
            verdict::judge(&self.language.name, ran)
        else {
            return Ok(Outcome::Passed);
        };
        if let (Some(number), [_]) = (statement, functions) {
            let statements = first
                .statements
                .iter()
                .enumerate()
                .filter(|(_, statement)| **statement != Statement::End);
            let index = statements.map(|(index, _)| index).nth(number.saturating_sub(1));
            divergence.statement = Some(index.map_or_else(
                || first.describe(Moment { statement: first.statements.len() as u32, elapsed: 0 }),
                |index| format!("{number}, `{}`", excerpt(&first.spell(index), 80)),
            ));
        }
        divergence.script = Some(script);
        output.truncate(output.floor_char_boundary(limits::OUTPUT_BYTES));
        Ok(Outcome::Failed {
            program: program.min(functions.len() - 1),
            divergence: divergence.into(),
            output,
        })
    }
}
