//! The HTML pages. The templates escape everything that they are given.

use anyhow::Result;
use askama::Template;

use super::Report;
use super::chart::Chart;
use super::drawing::{Row, Side};
use super::graph_drawing::{Drawing, NodeBox};
use super::interleaving::Timeline;
use super::notation::collections;
use super::trace::Trace;
use crate::campaign::Finding;
use crate::campaign::comparison::Change;
use crate::campaign::group::groups;
use crate::case::{Case, Form};
use crate::check::Divergence;
use crate::execute::Build;
use crate::files::shown;
use crate::limits::DRAWN_COLLECTIONS;
use crate::text::{counted, excerpt, grouped, printable};
use crate::trace::snapshot::{Frame, Graph};

#[derive(Template)]
#[template(path = "report.html")]
struct ReportPage {
    headline: String,
    runs: Vec<String>,
    build: String,
    /// A headline, and what has become of each earlier group that is no finding now.
    comparison: Option<(String, Vec<(String, String)>)>,
    index: Vec<IndexEntry>,
    shortfall: Option<String>,
    counts: (String, Vec<String>),
    ignored: Option<String>,
    charts: Vec<Chart>,
    has_coverage: bool,
    findings: Vec<Section>,
    dismissed: Vec<(String, String)>,
    reach: Vec<(String, String)>,
    /// `None` if the search stopped at its first finding.
    never_reached: Option<String>,
    not_tested: Vec<String>,
    builtins: Option<String>,
    never_called: Vec<String>,
    slow_cases: Vec<String>,
}

/// What a group is, in a line or two.
struct IndexEntry {
    group: String,
    change: Option<String>,
    gist: String,
    signature: String,
    extent: String,
}

impl IndexEntry {
    fn new(report: &Report, finding: &Finding) -> Self {
        Self {
            group: printable(&finding.group),
            change: report
                .comparison
                .as_ref()
                .map(|comparison| comparison.change_of(finding).label()),
            gist: finding.divergence.gist(),
            signature: printable(&finding.divergence.signature()),
            extent: finding.extent(),
        }
    }
}

#[derive(Template)]
#[template(path = "trace.html")]
struct TracePage {
    file: String,
    sections: Vec<Section>,
}

/// One case on one subject.
#[derive(Default)]
struct Section {
    title: String,
    note: String,
    facts: Vec<(&'static str, String)>,
    /// Labelled blocks of preformatted text.
    listings: Vec<(&'static str, String)>,
    /// The lines of a program, and whether each is where it failed.
    statements: Vec<(String, bool)>,
    timeline: Option<Timeline>,
    graphs: Vec<(String, Vec<Drawing>)>,
    collections: Vec<Collection>,
}

struct Collection {
    title: String,
    phases: Vec<(String, Vec<Row>)>,
}

impl Collection {
    fn new(frames: &[Frame]) -> Self {
        let phase = |frame: &Frame| match frame.pointers {
            Some(_) => (
                frame.title(),
                vec![
                    Row::new(frame, Side::Subject, "subject"),
                    Row::new(frame, Side::Oracle, "oracle"),
                ],
            ),
            None => (
                format!("{}, which the subject did not finish", frame.title()),
                vec![Row::new(frame, Side::Oracle, "oracle")],
            ),
        };
        Self { title: frames[0].collection_title(), phases: frames.iter().map(phase).collect() }
    }
}

pub(super) fn report(report: &Report) -> Result<String> {
    let Report { totals, verdicts, .. } = report;
    let moments = totals.timeline.iter();
    let cases = Chart::new("Cases", moments.clone().map(|moment| (moment.seconds, moment.cases)));
    let coverage = Chart::new("Coverage", moments.map(|moment| (moment.seconds, moment.coverage)));
    let groups = groups(&verdicts.findings);
    let comparison = report.comparison.as_ref().map(|comparison| {
        let gone = comparison
            .entries
            .iter()
            .filter(|entry| entry.change == Change::Fixed || entry.reason.is_some());
        (comparison.headline(), gone.map(|entry| (entry.change.label(), entry.text())).collect())
    });
    let page = ReportPage {
        build: Build::listed(&report.builds),
        comparison,
        index: groups.iter().map(|group| IndexEntry::new(report, group[0])).collect(),
        headline: report.headline(),
        runs: totals
            .runs
            .iter()
            .map(|run| {
                format!(
                    "{} engine, seed {}, on {}",
                    run.engine,
                    run.seed,
                    run.collectors.join(", ")
                )
            })
            .collect(),
        has_coverage: coverage.is_some(),
        charts: cases.into_iter().chain(coverage).collect(),
        shortfall: totals.shortfall.as_deref().map(printable),
        counts: report.counts(),
        ignored: report.ignored(),
        findings: groups.iter().map(|group| finding_section(report, group)).collect(),
        dismissed: report
            .unexplained()
            .into_iter()
            .map(|(path, dismissal)| (shown(path), dismissal.reason()))
            .collect(),
        reach: totals
            .reach
            .iter()
            .filter(|&(_, &count)| count > 0 || !report.was_cut_short)
            .map(|(name, &count)| {
                (name.clone(), if count == 0 { "\u{2717} never".into() } else { grouped(count) })
            })
            .collect(),
        builtins: report.builtins(),
        never_called: totals.never_called().into_iter().map(printable).collect(),
        slow_cases: report.slow_cases(),
        never_reached: (!report.was_cut_short).then(|| totals.never_reached().join(", ")),
        not_tested: totals.not_tested().map(|gap| printable(&gap)).collect(),
    };
    Ok(page.render()?)
}

fn finding_section(report: &Report, group: &[&Finding]) -> Section {
    let finding = group[0];
    let output = finding.evidence.output.lines().map(printable).collect::<Vec<_>>().join("\n");
    let graph = finding.evidence.snapshots.graphs.last();
    let frames = &finding.evidence.snapshots.frames;
    // Cells show more than a graph does, if the failure came in a phase.
    let cells = collections(frames, true)
        .next_back()
        .filter(|_| finding.divergence.phase.is_in_collection());
    let is_program = matches!(finding.case.0, Form::Program(_));
    let listings = [
        ("case", if is_program { String::new() } else { finding.shown_case() }),
        ("group", printable(&finding.group)),
        ("also as", super::group::other_ways(group).join("\n")),
        ("replay", report.replay_command(finding)),
        ("debug", report.debug_command(finding).unwrap_or_default()),
        ("reproducer", finding.reproducer_path().unwrap_or_default()),
        ("script", finding.script().map(|(path, _)| path).unwrap_or_default()),
        ("test", finding.test(&report.verdicts.findings).unwrap_or_default()),
        ("output", output),
    ];
    Section {
        title: finding.divergence.signature(),
        note: finding.extent(),
        facts: finding.divergence.facts(),
        listings: listings.into_iter().filter(|(_, text)| !text.is_empty()).collect(),
        statements: statements(&finding.case, graph),
        timeline: Timeline::of(&finding.case, &finding.evidence.snapshots),
        graphs: graph.filter(|_| cells.is_none()).map(drawn).into_iter().collect(),
        collections: cells.map(Collection::new).into_iter().collect(),
    }
}

fn drawn(graph: &Graph) -> (String, Vec<Drawing>) {
    (graph.heading(), Drawing::of(graph))
}

/// A program's numbered lines, around the statement at which `graph` was taken if it is long.
fn statements(case: &Case, failure: Option<&Graph>) -> Vec<(String, bool)> {
    const SHOWN: usize = 60;
    let Form::Program(program) = &case.0 else { return Vec::new() };
    let failed = failure.map(|graph| graph.moment.statement as usize);
    let first = failed.unwrap_or(0).saturating_sub(SHOWN - 1);
    let header = program.header().into_iter().map(|line| (format!("     {line}"), false));
    let mut lines: Vec<(usize, String)> = program.lines().enumerate().collect();
    let schedule = program.statements.iter().rev().take_while(|last| last.is_of_schedule());
    let end = lines.len() - schedule.count();
    lines.insert(end, (lines.len(), "(the end: walk, collect, walk)".into()));
    let lines = lines.into_iter().skip(first).take(SHOWN);
    let numbered = lines.map(|(index, line)| {
        let is_counted =
            program.statements.get(index).is_some_and(|statement| program.is_numbered(statement));
        let number = if is_counted { program.number(index).to_string() } else { String::new() };
        (format!("{number:>3}  {}", excerpt(&line, 160)), failed == Some(index))
    });
    header.chain(numbered).collect()
}

pub(crate) fn traces(file: String, case: &Case, traces: &[Trace]) -> Result<String> {
    let section = |trace: &Trace| {
        let skipped = trace.collections().count().saturating_sub(DRAWN_COLLECTIONS);
        let left_out =
            trace.collections().nth(skipped).map_or(0, |frames| frames[0].collection - 1);
        let verdict = trace
            .divergence
            .as_ref()
            .map_or("agrees with the oracle".into(), Divergence::signature);
        Section {
            title: trace.collector.clone(),
            note: if left_out == 0 {
                verdict
            } else {
                format!("{verdict}; {} left out", counted(left_out, "earlier collection"))
            },
            facts: trace.divergence.iter().flat_map(Divergence::facts).collect(),
            collections: trace.collections().skip(skipped).map(Collection::new).collect(),
            statements: statements(
                case,
                trace.snapshots.graphs.last().filter(|_| trace.divergence.is_some()),
            ),
            timeline: Timeline::of(case, &trace.snapshots),
            graphs: trace.graphs().iter().map(drawn).collect(),
            ..Section::default()
        }
    };
    Ok(TracePage { file, sections: traces.iter().map(section).collect() }.render()?)
}
