//! `gcdiff language`: print a built-in language file, or check any.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Error, Result};

use super::Status;
use super::console::{note, print};
use super::options::Jobs;
use crate::limits;
use crate::script::{BUILT_IN, Language, Runtime};
use crate::text::{counted, printable};
use crate::worker::protocol::Timeout;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A built-in language (go, java, javascript, lua, php, python, ruby, scheme), or a file to check
    #[arg(value_name = "NAME|FILE")]
    name: PathBuf,
    /// Check a built-in language too: print a sample script, and say what is not tested
    #[arg(long)]
    check: bool,
    /// A runtime to try each part of the file on
    #[arg(last = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Status> {
        let built_in = BUILT_IN.iter().find(|(known, _)| self.name.as_os_str() == *known);
        if let Some((_, source)) = built_in.filter(|_| !self.check && self.command.is_empty()) {
            return print(source.trim_end()).map(|()| Status::Clean);
        }
        let runtime = (!self.command.is_empty())
            .then(|| {
                Runtime::open(
                    &self.name,
                    &self.command,
                    &[],
                    Timeout::of(limits::CALL_TIME),
                    Jobs { jobs: None }.get(),
                )
            })
            .transpose()?;
        let review = match &runtime {
            Some(runtime) => runtime.review(),
            None => Language::load(&self.name)?.review(),
        };
        let (sample, untested) = review.map_err(Error::msg)?;
        print(sample.trim_end())?;
        if !untested.is_empty() {
            note("Not tested:");
        }
        untested.iter().for_each(|gap| note(format_args!("  {}", printable(gap))));
        let failed = runtime.as_ref().map_or(&[][..], |runtime| &runtime.failed_trials);
        let Some((_, first)) = failed.first() else { return Ok(Status::Clean) };
        note(format_args!(
            "The runtime got {} wrong, which `fuzz` reports. The first gave {}",
            counted(failed.len(), "trial"),
            printable(&first.divergence.found)
        ));
        Ok(Status::Diverged)
    }
}
