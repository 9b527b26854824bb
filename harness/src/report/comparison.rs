//! What has changed since earlier reports, as text.

use std::fmt::{self, Display, Formatter};

use crate::campaign::comparison::{Change, Comparison, Entry};
use crate::execute::Build;
use crate::files::shown;
use crate::text::{grouped, printable};

impl Change {
    pub(super) fn label(self) -> String {
        self.name().replace('-', " ")
    }
}

impl Entry {
    pub(super) fn text(&self) -> String {
        let reason = self.reason.as_ref().map_or(String::new(), |reason| format!(" ({reason})"));
        printable(&format!("{}{reason}", self.group))
    }
}

impl Comparison {
    pub(super) fn headline(&self) -> String {
        let since = self.since.iter().map(|(folder, builds)| match &builds[..] {
            [] => shown(folder),
            builds => format!("{} ({})", shown(folder), Build::listed(builds)),
        });
        let counts =
            [Change::Fixed, Change::StillThere, Change::New, Change::Unknown].map(|change| {
                let count = self.entries.iter().filter(|entry| entry.change == change).count();
                (count > 0 || change != Change::Unknown)
                    .then(|| format!("{} {}", grouped(count as u64), change.label()))
            });
        let counts: Vec<String> = counts.into_iter().flatten().collect();
        format!("Since {}: {}.", since.collect::<Vec<_>>().join(", "), counts.join(", "))
    }
}

impl Display for Comparison {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(&self.headline())?;
        self.entries
            .iter()
            .try_for_each(|entry| write!(f, "\n  {:<12} {}", entry.change.label(), entry.text()))
    }
}
