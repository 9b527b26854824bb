//! Running the `gcdiff` binary in an empty folder, as a user would.
#![allow(dead_code)]

pub mod library;

use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{fmt, fs, thread};

use serde_json::Value;

pub fn corpus() -> PathBuf {
    beside_tests("corpus")
}

pub fn beside_tests(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(path)
}

/// The bound only keeps a broken run from hanging the tests.
#[track_caller]
pub fn wait_until(mut holds: impl FnMut() -> bool) {
    assert!(
        (0..6000).any(|_| holds() || (thread::sleep(Duration::from_millis(10)), false).1),
        "it never happened"
    );
}

pub fn median(mut values: Vec<u64>) -> u64 {
    values.sort();
    values[values.len() / 2]
}

pub struct Ran {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl fmt::Debug for Ran {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "status {}\n{}\n{}", self.status, self.stdout, self.stderr)
    }
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            status: output
                .status
                .code()
                .or(output.status.signal().map(|signal| 128 + signal))
                .unwrap(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, status, "{self:?}");
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stdout.contains(text), "no `{text}` on standard output: {self:?}");
        self
    }

    #[track_caller]
    pub fn notes(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no `{text}` on standard error: {self:?}");
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
        self
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    #[track_caller]
    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// Runs a line of shell, as a user would paste it.
    pub fn shell(&self, line: &str) -> Command {
        let mut command = Command::new("sh");
        command.args(["-c", line]).current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    /// `arguments` are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_gcdiff"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    #[track_caller]
    pub fn findings(&self, out: &str) -> Vec<Value> {
        self.json(&format!("{out}/report.json"))["findings"].as_array().unwrap().clone()
    }

    /// The phase and kind of each finding, sorted.
    #[track_caller]
    pub fn blamed(&self, out: &str) -> Vec<String> {
        let blame = |finding: &Value| {
            format!("{}/{}", finding["phase"].as_str().unwrap(), finding["kind"].as_str().unwrap())
        };
        let mut blamed: Vec<String> = self.findings(out).iter().map(blame).collect();
        blamed.sort();
        blamed
    }
}

/// Says so past the test runner's capture. In CI nothing may be skipped.
pub fn skip(what: &str) {
    assert!(std::env::var_os("GCDIFF_SKIP_NOTHING").is_none(), "cannot test {what}");
    _ = std::io::Write::write_all(&mut std::io::stderr(), format!("skipped {what}\n").as_bytes());
}

/// Every `step`th of a long list of hunts. `.ci/night` asks for them all.
pub fn sample<T>(step: usize, items: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
    items.into_iter().step_by(if is_night() { 1 } else { step })
}

pub fn is_night() -> bool {
    std::env::var_os("GCDIFF_NIGHT").is_some_and(|value| !value.is_empty())
}
