//! The part of `gcdiff fuzz` that calls builtins.

use anyhow::{Context, Result, ensure};

use super::console::note;
use super::options::CaseKind;
use crate::execute::Target;
use crate::script::Runtime;
use crate::script::builtins::{Explorer, Scope};
use crate::text::{excerpt, printable};
use crate::worker::protocol::Timeout;

#[derive(clap::Args)]
pub(super) struct Options {
    /// An expression for a value that gcdiff cannot make by guessing, for builtins; it can be repeated
    #[arg(long, value_name = "CODE", requires = "language", allow_hyphen_values = true)]
    sample: Vec<String>,
    /// Print the builtins that would be called, and call none
    #[arg(long, requires = "language")]
    pub(super) list: bool,
}

/// How a campaign divides its cases between programs and builtins.
pub(super) enum Share {
    /// With the reason why builtins are not tested, where the user may have expected them to be.
    NoBuiltins(Option<String>),
    Half(Explorer),
    All(Explorer),
}

impl Share {
    pub(super) fn explorer(&self) -> Option<&Explorer> {
        if let Self::Half(explorer) | Self::All(explorer) = self { Some(explorer) } else { None }
    }

    /// One sentence for each thing about builtins that is not tested.
    pub(super) fn untested(&self) -> Vec<String> {
        match self {
            Self::NoBuiltins(reason) => {
                reason.iter().map(|reason| format!("builtins: {reason}")).collect()
            }
            Self::Half(explorer) | Self::All(explorer) => explorer.untested(),
        }
    }
}

impl Options {
    /// Looks at the runtime's builtins, if the subject is one and they are wanted.
    pub(super) fn share(
        &self,
        subjects: &[Target],
        (only, without): (Option<CaseKind>, &[String]),
        (seed, cases): (u64, Option<u64>),
        timeout: Timeout,
    ) -> Result<Share> {
        let runtime = subjects.first().and_then(Target::runtime);
        let has_modules = runtime.is_some_and(|runtime| !runtime.modules.is_empty());
        let is_alone = has_modules || only == Some(CaseKind::Builtins);
        let is_needed = is_alone || self.list || !self.sample.is_empty();
        if let Some(only) = only.filter(|&only| only != CaseKind::Builtins) {
            ensure!(
                !is_needed,
                "--module, --sample and --list are for builtins, and not for --only {}",
                only.name()
            );
            return Ok(Share::NoBuiltins(None));
        }
        if runtime.is_none() && !is_needed {
            return Ok(Share::NoBuiltins(None));
        }
        let runtime = runtime.context("--only builtins needs --language")?;
        let scope = Scope { samples: self.sample.clone(), without: without.into() };
        let cases = cases.map_or(u64::MAX, |cases| if is_alone { cases } else { cases / 2 });
        let explorer = match Explorer::new(runtime.clone(), scope, (seed, cases), timeout) {
            Ok(explorer) => explorer,
            Err(error) if is_needed => return Err(error),
            Err(error) => {
                let reason = error.to_string().lines().next().map(|line| excerpt(line, 400));
                return Ok(Share::NoBuiltins(reason));
            }
        };
        for hole in Runtime::sandbox_holes() {
            note(format_args!("warning: {}", printable(&hole)));
        }
        Ok(if is_alone { Share::All(explorer) } else { Share::Half(explorer) })
    }
}
