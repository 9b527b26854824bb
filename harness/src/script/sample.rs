//! A script that shows how a language file spells things, for its author to read.

use super::language::Language;
use super::trial::program;
use super::vocabulary::Vocabulary;
use super::writer::Pausing;
use crate::limits;
use crate::subject::Aim;

impl Language {
    /// It has a program with the first form and each table of the file, and one for each way to look for leaks.
    pub(super) fn sample(&self, vocabulary: &Vocabulary) -> Result<String, String> {
        let abilities = vocabulary.abilities(self);
        let inside = &abilities.inside;
        let stress = inside
            .aims
            .iter()
            .find(|aim| !aim.is_at_leaks())
            .map(|aim| format!("with {} 1\n", aim.name()));
        let parts = [
            (
                true,
                "a = chunk 1 2\nrepeat 6\nb = chunk b\nend\nminor\nstep 2\ncollect-at 1\nset a 0 b\nc = get a 1\n",
            ),
            (abilities.weak, "w = weak b\n"),
            (abilities.ephemerons, "e = ephemeron a b\n"),
            (abilities.finalizers, "finalize b\n"),
            (inside.bodies, "d = chunk 3\non-death d\nc = chunk self a\nend\ndrop d\n"),
            (inside.recovers, "fail-at 1\nc = chunk a\nrecover\n"),
        ];
        let whole = parts.into_iter().filter(|&(is_there, _)| is_there).map(|(_, text)| text);
        let of_leaks = [Aim::GarbageDies, Aim::AllDies, Aim::LevelsOff]
            .into_iter()
            .filter(|aim| inside.aims.contains(aim));
        let of_leaks = of_leaks.map(|aim| {
            format!("with {} 1\na = chunk 0\nb = chunk a\nset a 0 b\ndrop b\na = chunk", aim.name())
        });
        let (mut functions, mut serial) = (Vec::new(), limits::FIRST_SERIAL);
        for text in
            [stress.unwrap_or_default() + &whole.collect::<String>()].into_iter().chain(of_leaks)
        {
            let function = self.function(vocabulary, &program(&text), Pausing::Anywhere, serial)?;
            serial += function.objects;
            functions.push(function);
        }
        Ok(self.script(&[format!("A sample of the language `{}`", self.name)], &functions))
    }

    /// A sample script, and what the file leaves untested on any runtime.
    pub(crate) fn review(&self) -> Result<(String, Vec<String>), String> {
        let whole = Vocabulary::default();
        Ok((self.sample(&whole)?, whole.untested(self)))
    }
}
