//! A finding on a library as a C program that needs only gcdiff.h: the calls that were made, and the
//! answer that was due.

mod layout;
mod spelling;
mod steps;

use std::process::{Command, Stdio};
use std::rc::Rc;
use std::time::Duration;

use anyhow::Result;
use askama::Template;
use spelling::Spelling;
use steps::{Body, Origin, Step, Steps};

use crate::campaign::Finding;
use crate::case::Form;
use crate::check::Violation;
use crate::execute::Hosted;
use crate::files;
use crate::files::shell_word;
use crate::loops::Folder;
use crate::subject::{Due, OwnWork};
use crate::text::{excerpt, printable};
use crate::worker::parent::child::Owned;

/// A longer program is not compiled to see whether it fails.
const TRIED_LINES: usize = 5000;
const TRIAL_TIME: Duration = Duration::from_secs(20);
/// A program that is to hang has done so after this long.
const HANG_TIME: Duration = Duration::from_millis(500);

#[derive(Template)]
#[template(path = "reproducer.c", escape = "none")]
struct Source {
    comment: Vec<String>,
    kind: Violation,
    is_by_root: bool,
    has_hooks: bool,
    has_dirty_malloc: bool,
    fills_freed: bool,
    is_observed: bool,
    is_ordered: bool,
    checks_addresses: bool,
    variables: &'static str,
    addresses: usize,
    is_hosted: bool,
    is_sanitized: bool,
    settings: usize,
    /// The cases of the switch in `finalizing`.
    finalizers: String,
    body: String,
}

impl Source {
    fn uses(&self, function: &str) -> bool {
        self.body.contains(function) || self.finalizers.contains(function)
    }
}

/// The shortest of a few programs that is seen to fail, or else every call as it was made.
pub(super) fn source(finding: &Finding) -> Result<String> {
    let all = Steps::read(&finding.evidence.calls);
    let mut pruned = all.without_passed_checks();
    if finding.history.is_none() && pruned.bodies.is_empty() {
        pruned.heaps.drain(..pruned.heaps.len().saturating_sub(1));
    }
    let fills_freed = hosted(finding).linkage.fills_freed;
    for fills_freed in [false].into_iter().chain(fills_freed.then_some(true)) {
        let short = render(finding, &pruned, fills_freed)?;
        if fails(finding, &short) == Some(true) {
            return Ok(short);
        }
    }
    let whole = render(finding, &all, fills_freed)?;
    Ok(match fails(finding, &whole) {
        Some(false) => format!(
            "// This did not fail when gcdiff tried it. The finding's `replay` line does.\n{whole}"
        ),
        _ => whole,
    })
}

fn render(finding: &Finding, steps: &Steps, fills_freed: bool) -> Result<String> {
    let Finding { target: subject, divergence, .. } = finding;
    let inside = &subject.abilities.inside;
    let mut spelling = Spelling {
        is_by_root: hosted(finding).linkage.is_by_root,
        is_hosted: inside.is_hosted,
        is_single_use: inside.is_single_use,
        ..Spelling::default()
    };
    let mut folder = Folder::default();
    let mut text = |calls: &Vec<Step>| {
        let mut pieces = Vec::with_capacity(calls.len());
        for calls in calls.chunk_by(|one, next| one.origin == next.origin) {
            let comment = describe(finding, calls[0].origin);
            pieces.extend(
                calls.iter().map(|step| folder.piece(&spelling.step(step), comment.clone())),
            );
        }
        folder.text(pieces, &layout::C)
    };
    let mut heaps: Vec<String> = steps.heaps.iter().map(&mut text).collect();
    let mut bodies: Vec<String> = steps.bodies.iter().map(|body| text(&body.steps)).collect();
    let failed =
        steps.failed_body().map_or(steps.heaps.last(), |body| Some(&steps.bodies[body].steps));
    let last = failed.and_then(|calls| calls.last()).map(|step| step.call);
    let check = steps
        .due
        .and_then(|due| spelling.check(due, last))
        .map(|check| format!("{check} {}", comment(&excerpt(&divergence.expected, 90))));
    match (check, steps.failed_body()) {
        (Some(check), Some(body)) => bodies[body] += &format!("\n{check}"),
        (check, _) => heaps.extend(check),
    }
    let case = |(turn, (body, calls)): (usize, (&Body, &String))| {
        let end = body.end.map_or("assume(0);".into(), |(answers, raises)| {
            format!("return {}, {};", spelling::answers(answers), u8::from(raises))
        });
        let lines = format!("{calls}\n{end}").trim_start().replace('\n', "\n    ");
        format!("case {turn}: assume(id == {});\n    {lines}\n", body.object)
    };
    let finalizers = steps.bodies.iter().zip(&bodies).enumerate().map(case).collect();
    let file = finding.path("c").replace("findings/", "");
    let comments = [
        format!("{}: {}", divergence.signature(), divergence.kind.rule()),
        format!("Build and run: {} && ./a.out", build_line(finding, &file)),
    ];
    let source = Source {
        comment: comments.iter().map(|line| comment(line)).collect(),
        kind: divergence.kind,
        is_by_root: spelling.is_by_root,
        has_hooks: hosted(finding).linkage.has_hooks(),
        has_dirty_malloc: finding.mode.has_dirty_malloc(),
        fills_freed,
        is_observed: subject.abilities.observed,
        is_ordered: subject.abilities.ordered,
        checks_addresses: matches!(steps.due, Some(Due::Addresses)),
        variables: if heaps.iter().any(|heap| heap.contains("second")) {
            ", first, second"
        } else {
            ""
        },
        addresses: spelling.addresses.len(),
        is_hosted: inside.is_hosted,
        is_sanitized: divergence.kind == Violation::Sanitizer,
        settings: inside.settings.len(),
        finalizers,
        body: in_rounds(&heaps),
    };
    Ok(source.render()? + "\n")
}

/// A failure that needs many heaps in one process repeats the same few.
fn in_rounds(heaps: &[String]) -> String {
    let rounds =
        |period| heaps.chunks_exact(period).take_while(|round| *round == &heaps[..period]).count();
    match (1..=heaps.len() / 3)
        .map(|period| (period, rounds(period)))
        .find(|&(period, rounds)| rounds > 2 && 2 * period * rounds > heaps.len())
    {
        Some((period, rounds)) => {
            let round = heaps[..period].join("\n").replace('\n', "\n    ");
            format!(
                "for (int round = 0; round < {rounds}; round++) {{\n    {round}\n}}\n{}",
                heaps[period * rounds..].join("\n")
            )
        }
        None => heaps.join("\n"),
    }
}

fn describe(finding: &Finding, (statement, own_work): Origin) -> Rc<str> {
    let text = match (own_work, &finding.case.0) {
        (Some(OwnWork::Filling | OwnWork::Overfilling), _) => {
            "new objects over the freed space".into()
        }
        (Some(OwnWork::Repeating), _) => "one more collection".into(),
        (Some(OwnWork::Emptying), _) => "emptying the heap".into(),
        (None, Form::Program(program)) if finding.history.before.is_empty() => {
            match statement as usize {
                index if index < program.statements.len() => excerpt(&program.spell(index), 50),
                _ => "the end".into(),
            }
        }
        _ => String::new(),
    };
    text.into()
}

/// A backslash at the end of a line would carry the comment on.
fn comment(text: &str) -> String {
    format!("// {}", printable(text)).trim_end_matches([' ', '\\']).replace("??", "? ?")
}

fn hosted(finding: &Finding) -> &Hosted {
    finding.target.hosted().expect("only a library has a reproducer")
}

fn build_line(finding: &Finding, file: &str) -> String {
    let Some(library) = hosted(finding).library() else { return String::new() };
    let library = shell_word(&library.to_string_lossy());
    format!("{} -I. {} {library}", hosted(finding).linkage.compiler_line(), shell_word(file))
}

/// `None` if it could not be tried.
fn fails(finding: &Finding, source: &str) -> Option<bool> {
    let folder = tempfile::tempdir().ok().filter(|_| source.lines().count() <= TRIED_LINES)?;
    files::write(&folder.path().join("case.c"), source).ok()?;
    files::write(&folder.path().join("gcdiff.h"), crate::subject::library::HEADER).ok()?;
    let run = |command: &mut Command, time| {
        let quiet = command
            .current_dir(&folder)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        Owned::spawn(quiet).and_then(|mut child| child.wait_at_most(time)).ok()
    };
    run(Command::new("sh").arg("-c").arg(build_line(finding, "case.c")), TRIAL_TIME)?
        .filter(|status| status.success())?;
    let is_hang = finding.divergence.kind == Violation::Hang;
    let status = run(
        &mut Command::new(folder.path().join("a.out")),
        if is_hang { HANG_TIME } else { TRIAL_TIME },
    )?;
    status.map(|status| !status.success()).or(is_hang.then_some(true))
}
