//! A finding on a library as a C program that needs only the library: the calls that were made, and the
//! answer that was due. With threads it needs the scheduler too.

mod hooks;
mod layout;
mod package;
mod prune;
mod spelling;
mod steps;

use std::path::Path;
use std::rc::Rc;

use anyhow::Result;
use askama::Template;
use package::fails;
use spelling::Spelling;
use steps::{Body, Origin, Step, Steps};

use crate::campaign::Finding;
use crate::case::Form;
use crate::case::program::{PointKind, Program, Switch};
use crate::check::Violation;
use crate::execute::Hosted;
use crate::loops::Folder;
use crate::subject::{Call, Due, OwnWork};
use crate::text::{excerpt, printable};
use crate::trace::snapshot::Stop;
use crate::worker::scheduled;

/// The file in the folder of a reproducer with threads.
const FILE_WITH_THREADS: &str = "reproducer.c";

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
    header: String,
    /// For a library that calls the scheduler's hooks, where there is no scheduler.
    thread_hooks: String,
    scans_stack: bool,
    checks_repeats: bool,
    threads: Option<Threads>,
}

struct Threads {
    /// The number and the calls of each.
    bodies: Vec<(u32, String)>,
    /// As the initializers of an array.
    switches: Vec<String>,
    most_points: u64,
}

impl Threads {
    /// `bodies` has the text of each thread of `steps`.
    fn new(program: &Program, stops: &[Stop], steps: &Steps, bodies: &[String]) -> Self {
        let body = |((&thread, calls), text): ((&u32, &Vec<Step>), &String)| {
            let has_ended =
                thread > 0 && calls.last().is_some_and(|last| matches!(last.call, Call::Destroy));
            (!calls.is_empty()).then(|| {
                (
                    thread,
                    if has_ended {
                        format!("{text}\nreturn playing--, NULL;")
                    } else {
                        text.clone()
                    },
                )
            })
        };
        let switch = |Switch { thread, statement, site, kind, visit, to }: &Switch| {
            let stop = stops.iter().find(|stop| stop.switch.site == *site);
            let function = stop.map_or("", |stop| &stop.function);
            format!(
                "{{{thread}, {statement}, {site:?}, {function:?}, {}, {visit}, {to}}}",
                u8::from(*kind == PointKind::Plain)
            )
        };
        Self {
            bodies: steps.threads.iter().zip(&steps.heaps).zip(bodies).filter_map(body).collect(),
            switches: program.switches().map(switch).collect(),
            most_points: scheduled::most_points(program),
        }
    }
}

impl Source {
    /// How a variable is declared that each thread has its own of.
    fn own(&self) -> &'static str {
        if self.threads.is_some() { "static __thread" } else { "static" }
    }

    fn uses(&self, function: &str) -> bool {
        self.body.contains(function) || self.finalizers.contains(function)
    }
}

/// `path` is a file, or with threads a folder.
pub(super) fn write(finding: &Finding, path: &Path) -> Result<()> {
    let file =
        if finding.case.with_threads().is_some() { &path.join(FILE_WITH_THREADS) } else { path };
    package::write(finding, file, &source(finding)?)
}

/// The shortest of a few programs that is seen to fail, or else every call as it was made.
fn source(finding: &Finding) -> Result<String> {
    let all = Steps::read(&finding.evidence.calls);
    // A switch counts the visits to its line, so it needs every call. And the scheduler fills what is freed.
    let has_threads = finding.case.with_threads().is_some();
    let fills_freed = hosted(finding).linkage.fills_freed && !has_threads;
    if !has_threads {
        let mut pruned = all.without_passed_checks();
        if finding.history.is_none() && pruned.bodies.is_empty() {
            pruned.heaps.drain(..std::mem::take(&mut pruned.current));
        }
        for fills_freed in [false].into_iter().chain(fills_freed.then_some(true)) {
            let short = render(finding, &pruned, fills_freed)?;
            if fails(finding, &short) == Some(true) {
                return Ok(short);
            }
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
        scans_stack: inside.scans_stack,
        ..Spelling::default()
    };
    let mut folder = Folder::default();
    let mut text = |thread: Option<u32>, calls: &Vec<Step>| {
        spelling.thread = thread;
        let mut pieces = Vec::with_capacity(calls.len());
        for calls in calls.chunk_by(|one, next| one.origin == next.origin) {
            let comment = describe(finding, calls[0].origin);
            pieces.extend(
                calls.iter().map(|step| folder.piece(&spelling.step(step), comment.clone())),
            );
        }
        folder.text(pieces, &layout::C)
    };
    let mut heaps: Vec<String> = steps
        .heaps
        .iter()
        .enumerate()
        .map(|(index, calls)| text(steps.threads.get(index).copied(), calls))
        .collect();
    let mut bodies: Vec<String> = steps.bodies.iter().map(|body| text(None, &body.steps)).collect();
    let failed = steps
        .failed_body()
        .map_or(steps.heaps.get(steps.current), |body| Some(&steps.bodies[body].steps));
    let last = failed.and_then(|calls| calls.last()).map(|step| step.call);
    let check = steps
        .due
        .and_then(|due| spelling.check(due, last))
        .map(|check| format!("{check} {}", comment(&excerpt(&divergence.expected, 90))));
    match (check, steps.failed_body()) {
        (Some(check), Some(body)) => bodies[body] += &format!("\n{check}"),
        (Some(check), _) if !steps.threads.is_empty() => {
            heaps[steps.current] += &format!("\n{check}")
        }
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
    let stops = finding.evidence.snapshots.interleaving.as_ref().map_or(&[][..], |run| &run.stops);
    let threads =
        finding.case.with_threads().map(|program| Threads::new(program, stops, steps, &heaps));
    let file = if threads.is_some() {
        FILE_WITH_THREADS.into()
    } else {
        finding.path("c").replace("findings/", "")
    };
    let comments = [
        format!("{}: {}", divergence.signature(), divergence.kind.rule()),
        format!("Build and run: {}", package::command(finding, &file)),
    ];
    let source = Source {
        comment: comments.iter().map(|line| comment(line)).collect(),
        kind: divergence.kind,
        is_by_root: spelling.is_by_root,
        has_hooks: hosted(finding).linkage.has_hooks(),
        has_dirty_malloc: finding.mode.has_dirty_malloc(),
        fills_freed,
        is_observed: subject.abilities.observed && threads.is_none(),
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
        header: package::header(),
        thread_hooks: if threads.is_none() {
            hooks::definitions(&hosted(finding).linkage.imports)
        } else {
            String::new()
        },
        scans_stack: inside.scans_stack,
        checks_repeats: threads.is_some()
            && matches!(divergence.kind, Violation::ReportedTwice | Violation::Forwarding),
        threads,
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
        (None, Form::Program(program)) if program.extent.has_threads => {
            program.describe_numbered(statement as usize).replace('`', "")
        }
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
