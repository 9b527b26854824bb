//! What LeakSanitizer says as a process ends.

use super::stack::{Frame, reported_frames};
use crate::check::{Divergence, Violation};
use crate::subject::Phase;

const REPORT: &str = "==ERROR: LeakSanitizer: ";
/// A block that only other lost blocks lead to is an indirect leak. A lost cycle has nothing else.
const SECTIONS: [&str; 2] = ["Direct leak of ", "Indirect leak of "];

/// The largest leak, named by the first function on its stack that is no allocator.
pub(crate) fn leak_in(collector: &str, phase: Phase, output: &str) -> Option<Divergence> {
    let (_, report) = output.split_once(REPORT)?;
    let section = SECTIONS.iter().find_map(|start| Some(report.split_once(start)?.1))?;
    let frames = reported_frames(section);
    let is_allocator = |frame: &&Frame| frame.function.to_ascii_lowercase().contains("alloc");
    let maker = frames.iter().find(|frame| !is_allocator(frame)).or(frames.last());
    let size = section.split(" allocated from").next().unwrap_or_default();
    let found = format!("a LeakSanitizer report: {}", crate::text::excerpt(size, 60));
    Some(Divergence {
        origin: Some(maker.map_or("exit".into(), |frame| frame.function.clone())),
        place: maker.map(Frame::to_string).unwrap_or_default(),
        backtrace: frames.iter().map(Frame::to_string).collect(),
        ..Divergence::of_call(collector, phase, Violation::Leak, found)
    })
}

/// For the output of a process that ran with [`LeakCheck::Announced`](super::LeakCheck::Announced).
pub(crate) fn has_leak_sanitizer(output: &str) -> bool {
    ["AddressSanitizer", "LeakSanitizer"]
        .iter()
        .any(|name| output.contains(&format!("Available flags for {name}")))
}

/// Whether the user's own options turn it off.
pub(crate) fn is_leak_check_declined() -> bool {
    let mut options =
        ["ASAN_OPTIONS", "LSAN_OPTIONS"].into_iter().filter_map(|name| std::env::var(name).ok());
    options.any(|all| {
        all.split([':', ',', ' ']).any(|one| matches!(one, "detect_leaks=0" | "detect_leaks=false"))
    })
}

pub(crate) fn before_leak_report(output: &str) -> &str {
    output.split_once(REPORT).map_or(output, |(before, _)| before)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leak_is_named_by_what_asked_for_the_memory() {
        let report = "==7==ERROR: LeakSanitizer: detected memory leaks\n
Direct leak of 56 byte(s) in 1 object(s) allocated from:
    #0 0x7f01 in malloc (/usr/lib/libclang_rt.asan-x86_64.so+0xd3932)
    #1 0x7f02 in vm_realloc /src/memory.c:9:3
    #2 0x7f03 in new_table /src/table.c:41:5\n";
        let leak = leak_in("vm", Phase::Script, report).unwrap();
        assert_eq!(leak.signature(), "vm/script/leak@new_table");
        assert!(leak_in("vm", Phase::Script, "Direct leak of words").is_none());
    }
}
