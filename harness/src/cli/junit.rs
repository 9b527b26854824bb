//! `--junit`.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::Status;
use crate::files;
use crate::report::junit::{Suite, Test, TestResult};

#[derive(Clone, clap::Args)]
pub(super) struct JunitFile {
    /// Also write the results to this file, as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

impl JunitFile {
    /// Runs a command. The file tells of an error until that has ended, so that neither a kill nor bad input
    /// leaves the passing tests of an earlier run there.
    pub(super) fn around(
        self,
        command: &'static str,
        run: impl FnOnce() -> Result<(Status, Suite)>,
    ) -> Result<Status> {
        let Some(path) = self.junit else { return run().map(|(status, _)| status) };
        let write_error = |cause: &str| {
            let tests = vec![Test::new(command, TestResult::NotRun, cause)];
            files::write(&path, Suite { command, properties: Vec::new(), tests }.xml()?)
        };
        files::create_folder(path.parent().unwrap_or(Path::new("")))?;
        write_error("gcdiff did not finish")?;
        let (status, mut suite) =
            run().inspect_err(|error| _ = write_error(&format!("{error:#}")))?;
        if status == Status::Diverged && suite.count(TestResult::Failed) == 0 {
            let cause = "a case failed, and triage could not look into it";
            suite.tests.push(Test::new("an unexplained failure", TestResult::Failed, cause));
        }
        files::write(&path, suite.xml()?).map(|()| status)
    }
}
