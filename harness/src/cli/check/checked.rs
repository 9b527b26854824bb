//! What came of the files that `check` has run, as text, JSON and JUnit.

use std::fmt::{self, Display, Formatter};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::campaign::VERSION;
use crate::check::Divergence;
use crate::cli::Status;
use crate::execute::Build;
use crate::files::shown;
use crate::report::json::with_divergence;
use crate::report::junit::{Suite, Test, TestResult};
use crate::text::{counted, printable};

const STALE_MARK: &str =
    "it passes, but is marked with expect-fail; take that line out if the bug is fixed";

named_enum! {
    /// From best to worst.
    pub(super) enum Verdict {
        Passed = "passed",
        Ignored = "ignored",
        ExpectedFailure = "expected-failure",
        UnexpectedPass = "unexpected-pass",
        Diverged = "diverged",
        NotRun = "not-run",
    }
}

impl Verdict {
    pub(super) fn is_clean(self) -> bool {
        self <= Self::ExpectedFailure
    }

    fn phrase(self) -> &'static str {
        match self {
            Self::ExpectedFailure => "failed as expected",
            Self::UnexpectedPass => "passed unexpectedly",
            Self::NotRun => "could not be run",
            other => other.name(),
        }
    }
}

/// How a case has failed on one subject.
pub(super) struct Failure {
    pub(super) divergence: Divergence,
    pub(super) verdict: Verdict,
    /// The seed under which it failed, if it passes under its own schedule.
    pub(super) schedule: Option<u32>,
    pub(super) output: String,
}

impl Failure {
    fn headline(&self) -> String {
        let signature = printable(&self.divergence.signature());
        match self.verdict {
            Verdict::Diverged => format!("{signature}: {}", self.divergence.gist()),
            Verdict::Ignored => format!("ignored {signature}"),
            _ => format!("failed as expected, with {signature}"),
        }
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}", self.divergence)?;
        if let Some(seed) = self.schedule {
            write!(f, "\n  schedule  it passes as it is, and fails with `schedule {seed}`")?;
        }
        self.output.lines().try_for_each(|line| write!(f, "\n  | {}", printable(line)))
    }
}

/// What came of one file.
pub(super) struct Checked {
    pub(super) path: PathBuf,
    pub(super) verdict: Verdict,
    pub(super) failures: Vec<Failure>,
    /// Why it could not be run.
    pub(super) error: Option<String>,
    /// Whether it has marks, and so has had all its rounds at once.
    pub(super) is_marked: bool,
    pub(super) seconds: f64,
}

impl Checked {
    pub(super) fn new(path: &Path) -> Self {
        Self {
            path: path.into(),
            verdict: Verdict::Passed,
            failures: Vec::new(),
            error: None,
            is_marked: false,
            seconds: 0.0,
        }
    }

    pub(super) fn add(&mut self, failure: Failure) {
        self.verdict = self.verdict.max(failure.verdict);
        self.failures.push(failure);
    }

    pub(super) fn give_up(&mut self, cause: String) {
        (self.verdict, self.error) = (Verdict::NotRun, Some(cause));
    }

    pub(super) fn lines(&self, names_passing: bool) -> Vec<String> {
        let failures = self.failures.iter().map(|failure| match failure.verdict {
            Verdict::Diverged => format!("{failure}\n"),
            _ => failure.headline(),
        });
        let pass = match self.verdict {
            Verdict::Passed if names_passing => Some("passed".into()),
            Verdict::UnexpectedPass => Some(STALE_MARK.into()),
            _ => None,
        };
        failures.chain(pass).map(|text| format!("{}: {text}", shown(&self.path))).collect()
    }

    fn json(&self) -> Value {
        let failure = |Failure { divergence, verdict, schedule, output }: &Failure| {
            with_divergence(
                json!({ "verdict": verdict.name(), "schedule": schedule, "output": output }),
                divergence,
            )
        };
        json!({
            "path": self.path.to_string_lossy(),
            "verdict": self.verdict.name(),
            "failures": self.failures.iter().map(failure).collect::<Value>(),
            "error": self.error,
            "seconds": self.seconds,
        })
    }

    fn test(&self) -> Test {
        let worst = self.failures.iter().find(|failure| failure.verdict == self.verdict);
        let headline = worst.map(Failure::headline).or(self.error.clone()).unwrap_or_default();
        let (result, message) = match self.verdict {
            Verdict::Passed => (TestResult::Passed, ""),
            Verdict::Ignored | Verdict::ExpectedFailure => (TestResult::Skipped, &*headline),
            Verdict::UnexpectedPass => (TestResult::Failed, STALE_MARK),
            Verdict::Diverged => (TestResult::Failed, &*headline),
            Verdict::NotRun => (TestResult::NotRun, &*headline),
        };
        let details: Vec<String> = self.failures.iter().map(Failure::to_string).collect();
        Test {
            details: details.join("\n\n"),
            seconds: self.seconds,
            ..Test::new(&shown(&self.path), result, message)
        }
    }
}

pub(super) struct Summary {
    /// One for each subject.
    pub(super) builds: Vec<Build>,
    pub(super) cases: Vec<Checked>,
}

impl Summary {
    fn count(&self, verdict: Verdict) -> usize {
        self.cases.iter().filter(|case| case.verdict == verdict).count()
    }

    pub(super) fn status(&self) -> Status {
        match self.cases.iter().map(|case| case.verdict).max() {
            Some(Verdict::NotRun) | None => Status::Unusable,
            Some(worst) if worst.is_clean() => Status::Clean,
            Some(_) => Status::Diverged,
        }
    }

    pub(super) fn json(&self) -> Value {
        let cases: Value = self.cases.iter().map(Checked::json).collect();
        let mut json = json!({ "version": VERSION, "builds": self.builds, "cases": cases });
        for &verdict in Verdict::ALL {
            json[verdict.name().replace('-', "_")] = self.count(verdict).into();
        }
        json
    }

    pub(super) fn suite(&self) -> Suite {
        Suite {
            command: "check",
            properties: vec![("build", Build::listed(&self.builds))],
            tests: self.cases.iter().map(Checked::test).collect(),
        }
    }
}

impl Display for Summary {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        use Verdict::*;
        let rare = [Ignored, ExpectedFailure, UnexpectedPass, NotRun];
        let shown = [Passed, Diverged]
            .into_iter()
            .chain(rare.into_iter().filter(|&verdict| self.count(verdict) > 0));
        let counts: Vec<String> =
            shown.map(|verdict| format!("{} {}", self.count(verdict), verdict.phrase())).collect();
        let names: Vec<&str> = self.builds.iter().map(|build| build.subject.as_str()).collect();
        write!(
            f,
            "{} on {}: {}.",
            counted(self.cases.len(), "case"),
            printable(&names.join(", ")),
            counts.join(", ")
        )
    }
}
