//! Whether a leak that is reported as the runtime ends can be blamed on a program.

use anyhow::Result;

use super::{complaint, programs};
use crate::script::runtime::{Conditions, Runtime, ScriptEnd};
use crate::script::writer::Pausing;
use crate::worker::parent::{LeakCheck, has_leak_sanitizer, is_leak_check_declined};
use crate::worker::protocol::Timeout;

impl Runtime {
    /// Many runtimes free nothing as they end. So reports count only if a plain script gets none.
    pub(super) fn choose_leak_check(&mut self, timeout: Timeout, pausing: Pausing) -> Result<()> {
        let reason = match is_leak_check_declined() {
            true => Some("`detect_leaks=0` is in the environment".into()),
            false => self.obstacle_to_leak_check(timeout, pausing)?,
        };
        self.leak_check = if reason.is_none() { LeakCheck::On } else { LeakCheck::Off };
        self.vocabulary
            .gaps
            .extend(reason.map(|reason| format!("memory that is still out at the end: {reason}")));
        Ok(())
    }

    fn obstacle_to_leak_check(
        &mut self,
        timeout: Timeout,
        pausing: Pausing,
    ) -> Result<Option<String>> {
        self.leak_check = LeakCheck::Announced;
        let plain = programs::plain();
        let function = self.function(&plain, &[], pausing).map_err(anyhow::Error::msg)?;
        let reports_itself =
            self.language.leaks.as_ref().is_some_and(|leaks| !leaks.at_exit.is_empty());
        Ok(match self.run(&plain, &[function], Conditions::plain(timeout))? {
            ScriptEnd::Passed(output) if reports_itself || has_leak_sanitizer(&output) => None,
            ScriptEnd::Failed(failed) => {
                Some(format!("even a plain script ends with {}", complaint(&failed)))
            }
            _ => Some("build the runtime with LeakSanitizer, or give `leaks.at_exit`".into()),
        })
    }
}
