//! The source lines of the points in a subject's code.

use std::collections::HashMap;

use super::protocol::Site;
use crate::fingerprint::fingerprint;
use crate::text::as_word;
use crate::worker::fatal_signals::file_and_offset;
use crate::worker::parent::stack::Symbols;

const OWN_SITES: [(Site, &str); 3] =
    [(Site::START, "start"), (Site::WAIT, "wait"), (Site::EXIT, "exit")];

#[derive(Default)]
pub(super) struct Sites {
    by_code: HashMap<usize, Site>,
    names: HashMap<Site, String>,
}

pub(super) fn named(name: &str) -> Site {
    let own = OWN_SITES.iter().find(|(_, own)| *own == name);
    own.map_or_else(
        || Site((fingerprint(name.as_bytes()) as u32).max(OWN_SITES.len() as u32)),
        |&(site, _)| site,
    )
}

impl Sites {
    pub(super) fn known(&self, code: usize) -> Option<Site> {
        self.by_code.get(&code).copied()
    }

    /// `code` is where a call returns to.
    pub(super) fn learn(&mut self, code: usize, symbols: &mut Symbols) -> Site {
        let line = file_and_offset(std::ptr::without_provenance(code - 1))
            .map(|(file, offset)| symbols.line(file, offset));
        let name = as_word(line.as_deref().unwrap_or("unknown"));
        let site = named(&name);
        self.by_code.insert(code, site);
        self.names.insert(site, name);
        site
    }

    pub(super) fn name(&self, site: Site) -> &str {
        let own = OWN_SITES.iter().find(|&&(own, _)| own == site).map(|&(_, name)| name);
        own.or(self.names.get(&site).map(String::as_str)).unwrap_or("unknown")
    }
}
