//! What goes with a reproducer so that it builds anywhere, and trying whether it fails.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::Result;

use super::hosted;
use crate::campaign::Finding;
use crate::check::Violation;
use crate::files::{self, shell_word};
use crate::subject::library::HEADER;
use crate::worker::parent::SCHEDULER;
use crate::worker::parent::child::Owned;

/// A longer program is not compiled to see whether it fails.
const TRIED_LINES: usize = 5000;
const TRIAL_TIME: Duration = Duration::from_secs(20);
/// A program that is to hang has done so after this long.
const HANG_TIME: Duration = Duration::from_millis(500);
/// As build.rs names it.
const SCHEDULER_FILE: &str = "libgcdiff_scheduler.so";
const RUN: &str = "LD_LIBRARY_PATH=. ./a.out";

/// The scheduler comes first, so that its functions hide the system's.
fn libraries(finding: &Finding) -> Vec<&str> {
    let own = hosted(finding).linkage.files.iter().map(|(name, _)| name.as_str());
    finding.case.with_threads().map(|_| SCHEDULER_FILE).into_iter().chain(own).collect()
}

/// Writes the program as `file`, and a copy of each library beside it.
pub(super) fn write(finding: &Finding, file: &Path, source: &str) -> Result<()> {
    files::create_folder(file.parent().unwrap_or(file))?;
    files::write(file, source)?;
    if finding.case.with_threads().is_some() {
        files::write(&file.with_file_name(SCHEDULER_FILE), SCHEDULER)?;
    }
    for (name, path) in &hosted(finding).linkage.files {
        // A build during the night may have removed it, and the program's first lines still say what it needs.
        if let Ok(library) = std::fs::read(path) {
            files::write(&file.with_file_name(name), library)?;
        }
    }
    Ok(())
}

fn build_line(finding: &Finding, file: &str) -> String {
    let libraries: Vec<String> =
        libraries(finding).iter().map(|name| shell_word(&format!("./{name}"))).collect();
    let threads = if finding.case.with_threads().is_some() { " -pthread -ldl" } else { "" };
    format!(
        "{} -g {} {}{threads}",
        hosted(finding).linkage.compiler_line(),
        shell_word(file),
        libraries.join(" ")
    )
}

pub(super) fn command(finding: &Finding, file: &str) -> String {
    format!("{} && {RUN}", build_line(finding, file))
}

/// The declarations of gcdiff.h as one line.
pub(super) fn header() -> String {
    let mut pieces = HEADER.split("/*");
    let first = pieces.next().unwrap_or_default().to_owned();
    let code = pieces
        .fold(first, |code, piece| code + piece.split_once("*/").map_or("", |(_, rest)| rest));
    let declaration = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        ["#define", name @ ("GCDIFF_NONE" | "GCDIFF_SHARED"), ref value @ ..] => {
            Some(format!("static const size_t {name} = {};", value.join(" ")))
        }
        [] | ["extern", ..] | ["}"] => None,
        ref words => (!words[0].starts_with('#')).then(|| words.join(" ")),
    };
    code.lines().filter_map(declaration).collect::<Vec<_>>().join(" ")
}

/// `None` if it could not be tried.
pub(super) fn fails(finding: &Finding, source: &str) -> Option<bool> {
    let folder = tempfile::tempdir().ok().filter(|_| source.lines().count() <= TRIED_LINES)?;
    write(finding, &folder.path().join("case.c"), source).ok()?;
    let run = |line: &str, time| {
        let mut shell = Command::new("sh");
        shell
            .args(["-c", line])
            .current_dir(&folder)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        Owned::spawn(&mut shell).and_then(|mut child| child.wait_at_most(time)).ok()
    };
    run(&build_line(finding, "case.c"), TRIAL_TIME)?.filter(|status| status.success())?;
    // The scheduler ends a hang by itself.
    let is_hang =
        finding.divergence.kind == Violation::Hang && finding.case.with_threads().is_none();
    let status = run(RUN, if is_hang { HANG_TIME } else { TRIAL_TIME })?;
    status.map(|status| !status.success()).or(is_hang.then_some(true))
}
