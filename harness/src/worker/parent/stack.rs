//! Naming the frames that a worker left, and finding the subject's among them.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use addr2line::Loader;

use crate::limits;
use crate::text::{counted, excerpt};

/// What comes before the first dot in their names.
const SYSTEM_LIBRARIES: [&str; 12] = [
    "libc",
    "libm",
    "libpthread",
    "libgcc_s",
    "libstdc++",
    "libc++",
    "libc++abi",
    "libasan",
    "libubsan",
    "linux-vdso",
    "ld-linux-x86-64",
    "ld-linux-aarch64",
];
const SYSTEM_FUNCTIONS: [&str; 14] = [
    "std::",
    "core::",
    "alloc::",
    "hashbrown::",
    "parking_lot",
    "lock_api::",
    "rust_panic",
    "rust_begin_unwind",
    "__rust",
    "__rg_",
    "__asan",
    "__ubsan",
    "__sanitizer",
    "__interceptor",
];
const HARNESS_FUNCTIONS: [&str; 4] =
    ["gcdiff::", "gcdiff_case::", "gcdiff_run_thread", "backtrace::"];
/// Where a sanitizer starts its report. The frames inside these say nothing of the subject.
const REPORTERS: [&str; 3] = ["__asan_report_", "ReportGenericError", "__ubsan_handle_"];
const HANDLER_WORDS: [&str; 7] =
    ["assert", "abort", "fatal", "panic", "fail", "unreachable", "crash"];
/// A function that is on the stack this often is taken to call itself without bound.
const RECURSION: usize = 6;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Owner {
    Harness,
    /// The standard library, libc or a sanitizer.
    System,
    /// Its frames lie among the subject's, and are never shown.
    Scheduler,
    Subject,
}

#[derive(Clone)]
pub(in crate::worker) struct Frame {
    /// Or where that is not known, the file and the offset.
    pub(in crate::worker) function: String,
    /// The source file and line.
    pub(in crate::worker) location: Option<String>,
    owner: Owner,
}

/// From the innermost frame out to the harness's call.
pub(in crate::worker) struct Stack(Vec<Frame>);

/// Shrinking meets the same crash thousands of times.
static NAMED: Mutex<BTreeMap<(PathBuf, u64), Vec<Frame>>> = Mutex::new(BTreeMap::new());

/// The files that have been read for their symbols.
#[derive(Default)]
pub(in crate::worker) struct Symbols(BTreeMap<PathBuf, Option<Loader>>);

impl Symbols {
    fn frames_at(&mut self, file: &Path, offset: u64) -> Vec<Frame> {
        let loader = self.0.entry(file.into()).or_insert_with(|| Loader::new(file).ok());
        frames_at(loader.as_ref(), file, offset)
    }

    /// The subject's own source line there, without its folder, or else the function and the offset.
    pub(in crate::worker) fn line(&mut self, file: &[u8], offset: u64) -> String {
        let frames = self.frames_at(Path::new(OsStr::from_bytes(file)), offset);
        let frame = frames.iter().find(|frame| frame.owner == Owner::Subject).or(frames.last());
        match frame.expect("each address has a frame") {
            Frame { location: Some(location), .. } => {
                location.rsplit('/').next().unwrap_or_default().into()
            }
            Frame { function, .. } if function.contains("+0x") => function.clone(),
            Frame { function, .. } => {
                format!("{}+{offset:#x}", function.rsplit("::").next().unwrap_or_default())
            }
        }
    }
}

impl Stack {
    /// `record` is what `record_stack` wrote.
    pub(in crate::worker) fn read(record: &[u8]) -> Self {
        let mut named = NAMED.lock().unwrap_or_else(PoisonError::into_inner);
        let mut symbols = Symbols::default();
        let addresses = record.split(|&byte| byte == b'\n').filter_map(|line| {
            let (offset, file) = line.split_at_checked(17)?;
            Some((
                Path::new(OsStr::from_bytes(file)),
                u64::from_str_radix(str::from_utf8(offset).ok()?.trim(), 16).ok()?,
            ))
        });
        let frames = addresses.flat_map(|(file, offset)| {
            let name = || symbols.frames_at(file, offset);
            named.entry((file.to_owned(), offset)).or_insert_with(name).clone()
        });
        // A panic is recorded from inside its hook.
        let is_machinery = |frame: &Frame| {
            let unwinds = ["panic", "backtrace", "core::ops::function", "begin_unwind"]
                .iter()
                .any(|word| frame.function.contains(word));
            frame.owner == Owner::Harness || frame.owner == Owner::System && unwinds
        };
        let mut frames: Vec<Frame> = frames
            .filter(|frame| frame.owner != Owner::Scheduler)
            .skip_while(is_machinery)
            .take_while(|frame| frame.owner != Owner::Harness)
            .collect();
        let reports = |frame: &Frame| REPORTERS.iter().any(|name| frame.function.contains(name));
        frames.drain(..frames.iter().rposition(reports).map_or(0, |last| last + 1));
        Self(frames)
    }

    /// The frames of the subject's own code, from the innermost out. If it gave up on purpose, those of
    /// its handler of failed assertions are left out.
    pub(in crate::worker) fn callers(&self, is_on_purpose: bool) -> impl Iterator<Item = &Frame> {
        let own = || self.0.iter().filter(|frame| frame.owner == Owner::Subject);
        let is_handler = |frame: &&Frame| {
            let name = frame
                .function
                .split('(')
                .next()
                .unwrap_or_default()
                .rsplit("::")
                .next()
                .unwrap_or_default()
                .to_ascii_lowercase();
            is_on_purpose
                && (HANDLER_WORDS.iter().any(|word| name.contains(word))
                    || name.split('_').any(|word| ["die", "bug"].contains(&word)))
        };
        own().skip(
            Some(own().take_while(is_handler).count())
                .filter(|&count| count < own().count())
                .unwrap_or(0),
        )
    }

    /// The text of the line at which the subject's innermost frame is.
    pub(in crate::worker) fn source_line(&self) -> Option<String> {
        let (file, line) = self.callers(false).next()?.location.as_ref()?.rsplit_once(':')?;
        Path::new(file)
            .metadata()
            .ok()
            .filter(|about| about.is_file() && about.len() <= limits::SOURCE_BYTES)?;
        let bytes = std::fs::read(file).ok()?;
        let text = crate::text::decode(&bytes);
        Some(excerpt(text.lines().nth(line.parse::<usize>().ok()?.checked_sub(1)?)?.trim(), 200))
    }

    /// The subject's outermost function, in which a thread of its own has started.
    pub(in crate::worker) fn start(&self) -> Option<String> {
        self.callers(false).last().map(|frame| frame.function.clone())
    }

    /// Of the functions that recur, the same one wherever in their cycle the stack ran out.
    pub(in crate::worker) fn recursion(&self) -> Option<&str> {
        let recurs = |frame: &&Frame| {
            self.0.iter().filter(|other| other.function == frame.function).count() >= RECURSION
        };
        let first = self
            .0
            .iter()
            .filter(recurs)
            .min_by_key(|frame| (frame.owner != Owner::Subject, &frame.function));
        first.map(|frame| frame.function.as_str())
    }

    pub(in crate::worker) fn lines(&self) -> Vec<String> {
        let more = match self.0.len().saturating_sub(limits::SHOWN_FRAMES) {
            0 => None,
            _ if self.recursion().is_some() => Some("and so on".into()),
            more => Some(format!("and {}", counted(more, "more frame"))),
        };
        self.0.iter().take(limits::SHOWN_FRAMES).map(Frame::to_string).chain(more).collect()
    }
}

/// Where AddressSanitizer says that a block was freed.
pub(in crate::worker) fn freeing_frames(report: &str) -> Vec<String> {
    let section = report.rsplit_once("\nfreed by thread ").map_or("", |(_, rest)| rest);
    reported_frames(section).iter().map(Frame::to_string).collect()
}

/// The subject's frames in the stack that a sanitizer has printed after the first line of `section`.
pub(in crate::worker) fn reported_frames(section: &str) -> Vec<Frame> {
    let frames = section
        .lines()
        .skip(1)
        .map_while(|line| line.trim().strip_prefix('#')?.splitn(3, ' ').nth(2))
        .flat_map(|text| {
            // It names the function if it has a symbolizer, and otherwise the file and an offset.
            let unnamed = text
                .trim()
                .strip_prefix('(')
                .and_then(|rest| rest.split(')').next()?.rsplit_once("+0x"));
            match unnamed.and_then(|(file, offset)| {
                Some((Path::new(file), u64::from_str_radix(offset, 16).ok()?))
            }) {
                Some((file, offset)) => frames_at(Loader::new(file).ok().as_ref(), file, offset),
                None => {
                    let text = text.split(" (BuildId: ").next().unwrap_or_default();
                    let text = text.trim().trim_start_matches("in ");
                    let (function, location) = text.rsplit_once(' ').unwrap_or((text, ""));
                    // With no source line, the place is `(FILE+OFFSET)`.
                    let file = location.rsplit('/').next().unwrap_or_default();
                    vec![Frame {
                        function: excerpt(function, 200),
                        location: Some(excerpt(location, 300)),
                        owner: owner(file, function, location),
                    }]
                }
            }
        });
    frames
        .take_while(|frame| frame.owner != Owner::Harness)
        .filter(|frame| frame.owner == Owner::Subject)
        .take(limits::SHOWN_FRAMES / 2)
        .collect()
}

/// The function at an address, after those that were inlined there.
fn frames_at(loader: Option<&Loader>, file: &Path, offset: u64) -> Vec<Frame> {
    // What is preloaded may be named by a link.
    let target = file.starts_with("/proc").then(|| file.read_link().ok()).flatten();
    let file_name =
        target.as_deref().unwrap_or(file).file_name().unwrap_or_default().to_string_lossy();
    let symbol = loader.and_then(|loader| loader.find_symbol(offset));
    let symbol = symbol.map(|name| demangled(name, None));
    let frame = |function: Option<String>, location: Option<String>| {
        // A compiler names its copies of a function `mark.part.0` and the like.
        let function = function.or(symbol.clone()).map(|name| match name.split_once('.') {
            Some((stem, _)) if !stem.is_empty() && !name.contains(':') => stem.into(),
            _ => name,
        });
        let owner = owner(
            &file_name,
            function.as_deref().unwrap_or_default(),
            location.as_deref().unwrap_or_default(),
        );
        let function = excerpt(&function.unwrap_or(format!("{file_name}+{offset:#x}")), 200);
        Frame { function, location: location.map(|location| excerpt(&location, 300)), owner }
    };
    let mut frames = Vec::new();
    let mut inlined = loader.and_then(|loader| loader.find_frames(offset).ok());
    while let Some(next) = inlined.as_mut().and_then(|inlined| inlined.next().ok()?) {
        let function =
            next.function.and_then(|name| Some(demangled(&name.raw_name().ok()?, name.language)));
        let location = next.location.and_then(|at| Some(format!("{}:{}", at.file?, at.line?)));
        frames.push(frame(function, location));
    }
    if frames.is_empty() { vec![frame(None, None)] } else { frames }
}

fn demangled(symbol: &str, language: Option<addr2line::gimli::DwLang>) -> String {
    let name = addr2line::demangle_auto(symbol.into(), language);
    if symbol.starts_with("_R") { without_type_arguments(&name) } else { name.into_owned() }
}

/// Rust's v0 mangling names each instance, as in `<gc::Heap<Node>>::mark::<Leaf>`. One bug is in all of them.
fn without_type_arguments(name: &str) -> String {
    let (mut kept, mut depth) = (String::new(), 0);
    for c in name.replace("->", "").chars() {
        match c {
            '<' if depth > 0 => depth += 1,
            '<' if kept.ends_with(|c: char| c.is_alphanumeric() || "_:".contains(c)) => {
                kept.truncate(kept.trim_end_matches(':').len());
                depth = 1;
            }
            '>' if depth > 0 => depth -= 1,
            _ if depth == 0 => kept.push(c),
            _ => {}
        }
    }
    match kept.strip_prefix('<').filter(|_| !kept.contains(" as ")) {
        Some(method) => method.replacen('>', "", 1),
        None => kept,
    }
}

fn is_system_library(file: &str) -> bool {
    let (name, _) = file.split_once('.').unwrap_or((file, ""));
    let is_library = file.contains(".so") || file.ends_with(".dylib");
    is_library
        && (SYSTEM_LIBRARIES.contains(&name)
            || name == "libclang_rt"
            || name.starts_with("libsystem_"))
}

fn owner(file: &str, function: &str, location: &str) -> Owner {
    let starts =
        |text: &str, prefixes: &[&str]| prefixes.iter().any(|prefix| text.starts_with(prefix));
    let path = function.trim_start_matches(['<', '&']);
    let is_system = |path| starts(path, &SYSTEM_FUNCTIONS);
    let is_named_by_system = match path.split_once(" as ") {
        // A user may implement a trait of their own for `Vec`, and the system does so for `usize`.
        Some((own, of)) => is_system(of) && (is_system(own) || !own.contains("::")),
        None => is_system(path),
    };
    if file.contains("gcdiff_scheduler") {
        Owner::Scheduler
    } else if starts(path, &HARNESS_FUNCTIONS)
        || location.starts_with(concat!(env!("CARGO_MANIFEST_DIR"), "/src/"))
    {
        Owner::Harness
    } else if is_system_library(file) || is_named_by_system || is_in_std(location) {
        Owner::System
    } else {
        Owner::Subject
    }
}

pub(in crate::worker) fn is_in_std(location: &str) -> bool {
    ["/rustc/", "/rust/deps/", "library/"].iter().any(|prefix| location.starts_with(prefix))
        || location.contains("/lib/rustlib/src/")
}

impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.function)?;
        self.location.as_ref().map_or(Ok(()), |location| write!(f, " at {location}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn instances_of_one_function_have_one_name() {
        for (name, kept) in [
            ("v::mark::<v::Node>", "v::mark"),
            ("<v::Heap<fn() -> u8>>::mark::<v::Leaf>::{closure#0}", "v::Heap::mark::{closure#0}"),
            (
                "<alloc::vec::Vec<v::Node> as v::Trace>::trace",
                "<alloc::vec::Vec as v::Trace>::trace",
            ),
        ] {
            assert_eq!(without_type_arguments(name), kept);
        }
    }

    #[test]
    fn a_user_s_trait_on_a_system_s_type_is_the_subject_s() {
        let is_subject_s = |function| owner("gc", function, "") == Owner::Subject;
        assert!(is_subject_s("<core::cell::Cell<usize> as v::Trace>::trace"));
        assert!(is_subject_s("<v::Gc as core::ops::drop::Drop>::drop"));
        assert!(!is_subject_s("<usize as core::slice::SliceIndex>::index"));
        assert!(!is_subject_s("<alloc::vec::Vec<T> as core::ops::drop::Drop>::drop"));
    }

    #[test]
    fn the_frames_that_freed_a_block_are_the_subject_s_alone() {
        let report = "\nfreed by thread T0 here:
    #0 0x7f01 in free (/usr/lib/libclang_rt.asan-x86_64.so+0xd3932) (BuildId: 2c54aa)
    #1 0x7f02 in sweep /src/gc.c:41:5\n";
        assert_eq!(freeing_frames(report), ["sweep at /src/gc.c:41:5"]);
    }
}
