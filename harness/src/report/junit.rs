//! JUnit XML, which most CI services show as a list of tests.

use anyhow::Result;
use askama::Template;

use super::Report;
use super::group::GroupText;
use super::summary::Conclusion;
use crate::campaign::comparison::Change;
use crate::campaign::group::groups;
use crate::campaign::triage::Dismissal;
use crate::execute::Build;
use crate::files::shown;
use crate::text::{counted, printable};

named_enum! {
    /// Each but the first is the name of an element.
    pub(crate) enum TestResult {
        Passed = "passed",
        Skipped = "skipped",
        Failed = "failure",
        NotRun = "error",
    }
}

pub(crate) struct Test {
    pub(crate) name: String,
    pub(crate) result: TestResult,
    pub(crate) message: String,
    pub(crate) details: String,
    pub(crate) seconds: f64,
}

impl Test {
    pub(crate) fn new(name: &str, result: TestResult, message: &str) -> Self {
        Self {
            name: name.into(),
            result,
            message: message.into(),
            details: String::new(),
            seconds: 0.0,
        }
    }
}

#[derive(Template)]
#[template(path = "junit.xml")]
pub(crate) struct Suite {
    /// The command, such as `check`.
    pub(crate) command: &'static str,
    pub(crate) properties: Vec<(&'static str, String)>,
    pub(crate) tests: Vec<Test>,
}

impl Suite {
    pub(crate) fn count(&self, result: TestResult) -> usize {
        self.tests.iter().filter(|test| test.result == result).count()
    }

    fn seconds(&self) -> f64 {
        self.tests.iter().fold(0.0, |sum, test| sum + test.seconds)
    }

    pub(crate) fn xml(&self) -> Result<String> {
        Ok(self.render()? + "\n")
    }
}

/// The template escapes markup. XML also has characters that it cannot hold at all, so those are spelled out.
fn legal(text: &str) -> String {
    let lines: Vec<String> = text.split('\n').map(printable).collect();
    lines.join("\n").replace('\u{fffe}', "\\u{fffe}").replace('\u{ffff}', "\\u{ffff}")
}

impl Report {
    /// One test for the run itself, and one for each group. A group's test has the same name once it is fixed.
    pub(crate) fn suite(&self, command: &'static str) -> Suite {
        let run = Test {
            details: Conclusion(self).to_string(),
            seconds: self.totals.seconds,
            ..match &self.totals.shortfall {
                Some(shortfall) => Test::new(command, TestResult::NotRun, shortfall),
                None => Test::new(command, TestResult::Passed, ""),
            }
        };
        let groups = groups(&self.verdicts.findings);
        let failing = groups.iter().map(|group| {
            let divergence = &group[0].divergence;
            let message = format!("{}: {}", divergence.signature(), divergence.gist());
            let details = GroupText { report: self, group }.to_string();
            Test { details, ..Test::new(&group[0].group, TestResult::Failed, &message) }
        });
        let entries = self.comparison.iter().flat_map(|comparison| &comparison.entries);
        let earlier = entries.filter_map(|entry| match entry.change {
            Change::Fixed => Some(Test::new(&entry.group, TestResult::Passed, "")),
            Change::Unknown if groups.iter().all(|group| group[0].group != entry.group) => {
                Some(Test::new(&entry.group, TestResult::Skipped, entry.reason.as_deref()?))
            }
            _ => None,
        });
        let ignored = self.verdicts.ignored.iter().map(|(identity, &count)| {
            Test::new(identity, TestResult::Skipped, &format!("ignored {}", counted(count, "time")))
        });
        let unread =
            self.verdicts.dismissed.iter().filter_map(|(path, dismissal)| match dismissal {
                Dismissal::NotReplayed(cause) => {
                    Some(Test::new(&shown(path), TestResult::NotRun, cause))
                }
                Dismissal::Passes => None,
            });
        let seeds = self.totals.runs.iter().map(|run| ("seed", run.seed.to_string()));
        Suite {
            command,
            properties: [("build", Build::listed(&self.builds))].into_iter().chain(seeds).collect(),
            tests: [run]
                .into_iter()
                .chain(failing)
                .chain(earlier)
                .chain(ignored)
                .chain(unread)
                .collect(),
        }
    }
}
