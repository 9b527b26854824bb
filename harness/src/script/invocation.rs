//! Starting a runtime's command on a script.

use std::env;
use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf, absolute};
use std::process::Command;

use anyhow::{Context, Result};

use super::process::{self, Allowance, Ran};
use super::runtime::{Conditions, Runtime};
use crate::files::{self, shell_word};
use crate::platform::{DIRTY_MALLOC, FIXES_ADDRESSES, Sandbox, fix_addresses};
use crate::text::excerpt;
use crate::worker::parent::{LeakCheck, prepare_sanitizers};

/// Stands in a command for the script's path.
const PATH_MARK: &[u8] = b"{}";

pub(super) fn mark_in(word: &OsString) -> Option<usize> {
    word.as_bytes().windows(PATH_MARK.len()).position(|part| part == PATH_MARK)
}

/// What one run has beside the language's own variables and flags.
#[derive(Default)]
pub(super) struct Invocation<'a> {
    pub(super) variables: Vec<(String, String)>,
    pub(super) flags: Vec<String>,
    /// Variables that list folders. Each gets these entries after the user's own.
    pub(super) searched: Vec<(String, String)>,
    /// With one, the command starts in a scratch folder.
    pub(super) sandbox: Option<&'a Sandbox>,
}

/// A path that leads to the same place from any folder.
pub(super) fn anchored(path: &str) -> String {
    let whole = absolute(path).ok().and_then(|whole| whole.into_os_string().into_string().ok());
    whole.unwrap_or_else(|| path.into())
}

/// Anchors each entry of a list such as `PATH`. Lua puts `;` between them.
fn anchored_list(lists: &[&str]) -> String {
    let between = if lists.iter().any(|list| list.contains(';')) { ";" } else { ":" };
    let entries = lists.iter().filter(|list| !list.is_empty()).flat_map(|list| list.split(between));
    entries.map(anchored).collect::<Vec<_>>().join(between)
}

/// Anchors a word of a command that names a file, as `lib`, `-Ilib` and `--path=lib` do. A word that follows `env` or
/// `exec` may be a program that `PATH` finds, so only a folder is known by a bare name.
fn anchored_word(word: &OsString) -> OsString {
    let Some(text) = word.to_str() else { return word.clone() };
    let starts = [Some(0), text.find('=').map(|at| at + 1), text.starts_with('-').then_some(2)];
    let is_path = |rest: &str| {
        let path = Path::new(rest);
        path.exists()
            && (rest.contains(['/', '.']) || path.is_dir() && on_path(rest.as_ref()).is_none())
    };
    let mut splits = starts.into_iter().flatten().filter_map(|start| text.split_at_checked(start));
    let found = splits.find(|(_, rest)| is_path(rest));
    found.map_or(word.clone(), |(before, path)| format!("{before}{}", anchored(path)).into())
}

fn on_path(program: &Path) -> Option<PathBuf> {
    let folders = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&folders).map(|folder| folder.join(program)).find(|path| path.is_file())
}

impl Runtime {
    /// The programs and other files that its command names.
    pub(crate) fn files(&self) -> Vec<PathBuf> {
        let file = |word: &Path| on_path(word).or_else(|| word.is_file().then(|| word.into()));
        self.command.iter().filter_map(|word| file(word.as_ref())).collect()
    }

    fn variables(&self, invocation: &Invocation, conditions: Conditions) -> Vec<(String, String)> {
        let dirty =
            conditions.has_dirty_malloc.then(|| (DIRTY_MALLOC.0.into(), DIRTY_MALLOC.1.into()));
        let own = self.language.environment.clone().into_iter();
        let is_unset = |(name, _): &(String, String)| {
            invocation.variables.iter().all(|(given, _)| given != name)
        };
        own.chain(dirty).filter(is_unset).chain(invocation.variables.iter().cloned()).collect()
    }

    /// Flags come just before the script.
    fn words(
        &self,
        command: &[OsString],
        invocation: &Invocation,
        conditions: Conditions,
        script: &Path,
    ) -> Vec<OsString> {
        let flags = self.language.flags.iter().map(String::as_str).chain(conditions.extra_flag);
        let flags = flags.chain(invocation.flags.iter().map(String::as_str)).map(OsString::from);
        let with_path = |word: &OsString| {
            mark_in(word).map_or(word.clone(), |at| {
                let (before, after) = word.as_bytes().split_at(at);
                OsString::from_vec(
                    [before, script.as_os_str().as_bytes(), &after[PATH_MARK.len()..]].concat(),
                )
            })
        };
        let marked =
            command.iter().skip(1).position(|word| mark_in(word).is_some()).map(|at| at + 1);
        let mut words: Vec<OsString> = command.iter().map(with_path).collect();
        words.extend((marked.is_none() && mark_in(&command[0]).is_none()).then(|| script.into()));
        let at = marked.unwrap_or(words.len() - 1).max(1).min(words.len());
        words.splice(at..at, flags);
        words
    }

    /// The lines at the top of a script, which say how to run it.
    pub(super) fn header(&self, invocation: &Invocation, conditions: Conditions) -> [String; 2] {
        let file = self.language.file_name();
        let words = self.words(&self.command, invocation, conditions, Path::new(&file));
        // Where the user has set such a variable, ours would hide theirs.
        let searched = invocation.searched.iter().filter(|(name, _)| env::var_os(name).is_none());
        let variables = self.variables(invocation, conditions);
        let shown = searched
            .chain(&variables)
            .map(|(name, value)| format!("{name}={}", shell_word(value)))
            .chain((conditions.has_fixed_addresses && FIXES_ADDRESSES).then(|| "setarch -R".into()))
            .chain(words.iter().map(|word| shell_word(&word.to_string_lossy())));
        [
            format!("It fails in {}", self.version),
            format!("Run: {}", shown.collect::<Vec<_>>().join(" ")),
        ]
    }

    /// `None` if it was told to stop.
    pub(super) fn invoke(
        &self,
        invocation: &Invocation,
        script: &str,
        allowance: Allowance,
        conditions: Conditions,
    ) -> Result<Option<Ran>> {
        let file = self.language.file_name();
        let folder =
            tempfile::tempdir_in(self.folder.path()).context("cannot create a temporary folder")?;
        let path = absolute(folder.path())?.join(&file);
        files::write(&path, script)?;
        let given = match invocation.sandbox {
            Some(_) => self.command.iter().map(anchored_word).collect(),
            None => self.command.clone(),
        };
        let words = self.words(&given, invocation, conditions, &path);
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).envs(self.variables(invocation, conditions));
        for (name, entries) in &invocation.searched {
            command.env(name, anchored_list(&[&env::var(name).unwrap_or_default(), entries]));
        }
        // A builtin's leak shows in the runtime's own count.
        let leak_check = invocation.sandbox.map_or(self.leak_check, |_| LeakCheck::Off);
        prepare_sanitizers(&mut command, true, leak_check);
        if conditions.has_fixed_addresses {
            fix_addresses(&mut command);
        }
        if let Some(sandbox) = invocation.sandbox {
            sandbox.confine(&mut command, &absolute(folder.path())?)?;
        }
        let cannot_run = || format!("cannot run `{}`", excerpt(&words[0].to_string_lossy(), 200));
        let ran =
            process::run(&mut command, allowance, conditions.must_stop).with_context(cannot_run)?;
        Ok(ran
            .map(|ran| Ran { output: ran.output.replace(&*path.to_string_lossy(), &file), ..ran }))
    }
}
