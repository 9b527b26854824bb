//! Snapshots in words, for tables and drawings.

use std::fmt::{self, Display, Formatter};

use crate::subject::Phase;
use crate::text::counted;
use crate::trace::snapshot::{Content, Frame, Graph, Held, Standing};

impl Frame {
    /// The number of the pair that `cell` is in, and which of its cells it is.
    pub(super) fn pair_of(&self, cell: isize) -> Option<(usize, usize)> {
        let offset = usize::try_from(cell)
            .ok()?
            .checked_sub(self.first_pair)
            .filter(|&offset| offset < 2 * self.pairs)?;
        Some((offset / 2, offset % 2))
    }

    /// "5" for cell 5, "p0" and "p0.1" for the cells of pair 0.
    pub(super) fn address(&self, cell: isize) -> String {
        match self.pair_of(cell) {
            Some((pair, 0)) => format!("p{pair}"),
            Some((pair, half)) => format!("p{pair}.{half}"),
            None => cell.to_string(),
        }
    }

    pub(super) fn spell(&self, held: Held) -> String {
        let content = match held.content {
            Content::Atom(atom) => atom.to_string(),
            Content::Pointer(cell) => format!("-> {}", self.address(cell)),
            Content::Header { size, raw } => {
                format!("{} {size}", if raw { "raw" } else { "chunk" })
            }
            Content::Link(cell) => format!("link {}", self.address(cell as isize)),
            Content::Bits(bits) => format!("{bits:#x}"),
        };
        if held.is_marked { content + " *" } else { content }
    }

    pub(super) fn title(&self) -> String {
        if self.phase == Phase::Before { "before".into() } else { format!("after {}", self.phase) }
    }

    pub(super) fn collection_title(&self) -> String {
        match self.is_repeat {
            true => {
                format!("Collection {}, repeated to see that nothing changes", self.collection - 1)
            }
            false => format!("Collection {}", self.collection),
        }
    }
}

/// The frames of each collection. The repeated one is left out unless the case failed in it.
pub(super) fn collections(
    frames: &[Frame],
    has_failed: bool,
) -> impl DoubleEndedIterator<Item = &[Frame]> {
    frames
        .chunk_by(|a, b| a.collection == b.collection)
        .filter(move |frames| has_failed || !frames[0].is_repeat)
}

impl Graph {
    pub(super) fn heading(&self) -> String {
        match self.omitted_objects {
            0 => self.title.clone(),
            omitted => format!("{} ({} left out)", self.title, counted(omitted, "object")),
        }
    }
}

impl Display for Graph {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        writeln!(f, "{}", self.heading())?;
        let width = self
            .nodes
            .iter()
            .map(|node| split_turn(&node.name).0.chars().count())
            .max()
            .unwrap_or(0)
            .min(60);
        let mark = |is_damaged| if is_damaged { " !!" } else { "" };
        for node in &self.nodes {
            let fields = node.fields.iter().map(|field| {
                format!("[{}] {}{}", field.label, split_turn(&field.text).0, mark(field.is_damaged))
            });
            let omitted =
                (node.omitted_fields > 0).then(|| format!("and {} more", node.omitted_fields));
            let garbage = if node.standing == Standing::Garbage { ", garbage" } else { "" };
            let about = (node.standing != Standing::Roots)
                .then(|| format!("{}{garbage}{}", node.shape, mark(node.is_damaged)));
            let texts = [&node.name].into_iter().chain(node.fields.iter().map(|field| &field.text));
            let of_loops: Vec<&str> = texts
                .filter(|text| split_turn(text).1)
                .map(|text| text.trim_start_matches("-> "))
                .collect();
            let turns = (!of_loops.is_empty()).then(|| format!("({})", of_loops.join(", ")));
            let parts: Vec<String> =
                about.into_iter().chain(fields).chain(omitted).chain(turns).collect();
            writeln!(f, "  {:<width$}   {}", split_turn(&node.name).0, parts.join("   "))?;
        }
        Ok(())
    }
}

/// A name without the turn of its loop, and whether it had one. A row gives those at its end.
fn split_turn(name: &str) -> (&str, bool) {
    name.split_once('#').map_or((name, false), |(name, _)| (name, true))
}
