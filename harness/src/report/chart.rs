//! The geometry of a line chart over a campaign's time.

use crate::text::grouped;

const WIDTH: f64 = 400.0;
const HEIGHT: f64 = 100.0;

pub(super) struct Chart {
    pub(super) title: &'static str,
    /// For an SVG polyline in a box of 400 by 100.
    pub(super) points: String,
    pub(super) highest: String,
    pub(super) end: String,
}

impl Chart {
    /// `series` holds seconds and values. Returns `None` if there is no line to draw.
    pub(super) fn new(
        title: &'static str,
        series: impl Iterator<Item = (f64, u64)> + Clone,
    ) -> Option<Self> {
        let end = series.clone().last()?.0;
        let highest = series.clone().map(|(_, value)| value).max()?;
        if end <= 0.0 || highest == 0 || series.clone().count() < 2 {
            return None;
        }
        let point = |(seconds, value): (f64, u64)| {
            format!(
                "{:.1},{:.1} ",
                WIDTH * seconds / end,
                HEIGHT * (1.0 - value as f64 / highest as f64)
            )
        };
        let end_label = match end {
            ..120.0 => format!("{end:.1} s"),
            ..7200.0 => format!("{:.0} min", end / 60.0),
            _ => format!("{:.1} h", end / 3600.0),
        };
        Some(Self {
            title,
            points: [(0.0, 0)].into_iter().chain(series).map(point).collect(),
            highest: grouped(highest),
            end: end_label,
        })
    }
}
