//! What another process has used, as /proc tells it.

use std::fs;
use std::time::Duration;

use super::page_bytes;
use crate::platform::Usage;

/// /proc counts time in these.
const CLOCK_TICK: Duration = Duration::from_millis(10);

impl Usage {
    pub(crate) fn of(process: u32) -> Self {
        let read = |path: String| fs::read_to_string(path).unwrap_or_default();
        let mut usage = Self::default();
        let mut unseen = vec![process];
        while let Some(process) = unseen.pop() {
            let stat = read(format!("/proc/{process}/stat"));
            let number =
                |at| fields(&stat).nth(at).and_then(|field| field.parse().ok()).unwrap_or(0);
            usage.time += CLOCK_TICK * (11..=14).map(number).sum::<u32>();
            usage.resident_bytes += page_bytes() * u64::from(number(21));
            for thread in
                fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten()
            {
                let of_thread = |file| read(format!("{}/{file}", thread.path().display()));
                usage.is_running |=
                    matches!(fields(&of_thread("stat")).next(), Some("R" | "D" | "T" | "t"));
                let children = of_thread("children");
                unseen.extend(
                    children.split_whitespace().filter_map(|child| child.parse::<u32>().ok()),
                );
            }
        }
        usage
    }
}

/// The fields of a `stat` file from the state on. The name before them may hold anything.
fn fields(stat: &str) -> impl Iterator<Item = &str> {
    stat.rsplit(')').next().unwrap_or_default().split_whitespace()
}
