//! The results as a picture, for docs/speed.md.

use std::collections::BTreeMap;

use crate::{FIVE_HEAPS, Times};

const SHOWN: [&str; 6] =
    ["jonkers", "jonkers-plain", "lisp2", "bitmap", "bitmap-prefetch", "cheney"];
const PANEL_WIDTH: usize = 150;
const LABEL_WIDTH: usize = 110;
const ROW_HEIGHT: usize = 22;
const LONGEST_BAR: f64 = 105.0;

/// A panel of bars for each heap, each on its own scale.
pub fn svg(results: &BTreeMap<&str, Times>) -> String {
    let (width, height) =
        (LABEL_WIDTH + PANEL_WIDTH * FIVE_HEAPS.len(), ROW_HEIGHT * (SHOWN.len() + 2));
    let top = |row: usize| ROW_HEIGHT * (row + 1) + 6;
    let mut lines = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="12">"#
        ),
        r#"<rect width="100%" height="100%" fill="white"/><text x="4" y="18">median ms</text>"#
            .into(),
    ];
    lines.extend(
        SHOWN
            .iter()
            .enumerate()
            .map(|(row, name)| format!(r#"<text x="4" y="{}">{name}</text>"#, top(row) + 12)),
    );
    for (panel, (heap, times)) in
        FIVE_HEAPS.iter().filter_map(|heap| Some((heap, results.get(heap)?))).enumerate()
    {
        let (left, slowest) = (
            LABEL_WIDTH + panel * PANEL_WIDTH,
            SHOWN.map(|name| times[name]).into_iter().fold(0.0, f64::max),
        );
        lines.push(format!(r#"<text x="{left}" y="18" font-weight="bold">{heap}</text>"#));
        for (row, name) in SHOWN.iter().enumerate() {
            let (time, y, fill) =
                (times[name], top(row), if row == 0 { "#0b5cad" } else { "#b6bfc9" });
            let (bar, decimals) = (LONGEST_BAR * time / slowest, usize::from(time < 10.0));
            lines.push(format!(
                r#"<rect x="{left}" y="{y}" width="{bar:.1}" height="16" fill="{fill}"/>"#
            ));
            lines.push(format!(
                r#"<text x="{:.1}" y="{}">{time:.decimals$}</text>"#,
                left as f64 + bar + 4.0,
                y + 12
            ));
        }
    }
    lines.join("\n") + "\n</svg>\n"
}
