//! Looking for parts that pass their trials only because they do nothing.

use anyhow::Result;

use super::{Trials, programs};
use crate::script::language::Style;
use crate::script::runtime::{Conditions, ScriptEnd};
use crate::script::vocabulary::Part;
use crate::script::writer::Pausing;

/// So many objects of each style die, as a conservative collector may keep a few.
const DEATHS: usize = 4;
const UNKNOWN_FLAG: &str = "--no-such-flag-of-gcdiff";

impl Trials<'_> {
    /// One sentence for each such part.
    pub(super) fn probe(&self) -> Result<Vec<String>> {
        Ok(self.probe_finalizers()?.into_iter().chain(self.probe_flags()?).collect())
    }

    /// LuaJIT takes a `__gc` for a table, and never calls it.
    fn probe_finalizers(&self) -> Result<Option<String>> {
        let (language, vocabulary) = (&self.runtime.language, &self.runtime.vocabulary);
        let syntax = &language.syntax;
        let (Some(finalizers), Some(unless_zero), Pausing::Anywhere) =
            (&language.finalizers, &syntax.unless_zero, self.pausing)
        else {
            return Ok(None);
        };
        let is_watched = |style: &Style| {
            vocabulary.has_style(*style)
                && vocabulary.has(&Part::Finalize(style.form.name.clone()))
                && (finalizers.finalize.is_some() || style.form.finalize.is_some())
        };
        let styles: Vec<String> = language.styles().filter(is_watched).map(Style::name).collect();
        let die = |style: &String| format!("a = chunk:{style} 1\nfinalize a\n").repeat(DEATHS);
        let deaths: String = styles.iter().map(die).collect();
        let program = programs::program(&format!("{deaths}a = chunk\n{}", "collect\n".repeat(4)));
        let Ok(mut function) = self.runtime.function(&program, &[], self.pausing) else {
            return Ok(None);
        };
        for object in 0..styles.len() * DEATHS {
            let serial = (crate::limits::FIRST_SERIAL + object).to_string();
            let tell =
                syntax.statement(&syntax.print, &[("text", &format!("ran_{}_", object / DEATHS))]);
            let has_run = finalizers.has_run.fill(&[("serial", &serial)]);
            function.add_line(&unless_zero.fill(&[("value", &has_run), ("body", &tell)]));
        }
        let output =
            match self.runtime.run(&program, &[function], Conditions::plain(self.timeout))? {
                ScriptEnd::Passed(output) => output,
                _ => {
                    return Ok(Some(
                        "perhaps finalizers, as the script that asks whether they run has failed"
                            .into(),
                    ));
                }
            };
        let silent = styles
            .iter()
            .enumerate()
            .filter(|(place, _)| !output.contains(&format!("ran_{place}_")));
        let silent: Vec<String> = silent.map(|(_, style)| format!("`{style}`")).collect();
        Ok((!silent.is_empty()).then(|| {
            format!(
                "finalizers on these forms, as none ran when its object died: {}",
                silent.join(", ")
            )
        }))
    }

    /// Bun takes the flags of V8, as it takes any flag.
    fn probe_flags(&self) -> Result<Option<String>> {
        let (language, vocabulary) = (&self.runtime.language, &self.runtime.vocabulary);
        let flagged = language.settings.iter().filter(|&(name, setting)| {
            setting.flag.is_some() && vocabulary.has(&Part::Setting(name.clone()))
        });
        let flagged: Vec<String> = flagged.map(|(name, _)| format!("`{name}`")).collect();
        if flagged.is_empty() {
            return Ok(None);
        }
        let plain = programs::plain();
        let function =
            self.runtime.function(&plain, &[], Pausing::Never).map_err(anyhow::Error::msg)?;
        let conditions =
            Conditions { extra_flag: Some(UNKNOWN_FLAG), ..Conditions::plain(self.timeout) };
        Ok(self.runtime.run(&plain, &[function], conditions)?.failure().is_none().then(|| {
            format!(
                "perhaps these settings, as the command takes flags that it does not know: {}",
                flagged.join(", ")
            )
        }))
    }
}
